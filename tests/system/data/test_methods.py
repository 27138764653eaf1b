"""The result and the errors of the commands that read and change the tree."""

import re

import pytest
from harness import ROOT, large_metabase, refused
from harness.api import changes_in, commands, feed, number, subtree
from harness.sample import BLOG, BLOG_ROOT, SERVICE, SHOP, SHOP_ROOT

CHANGING = [
    ("SETDATA", "Realm", "x"), ("SETRECORD", "Realm", "-", "-", "-", "x"),
    ("DELETEDATA", "ServerComment"), ("DELETEALLDATA",),
    ("DELETEKEY",), ("DELETECHILDKEYS",), ("RENAMEKEY", "9"),
    ("SETLASTCHANGETIME", 1), ("COPYKEY", "LAST", BLOG),
    ("COPYDATA", "LAST", BLOG),
]
READING = [("GETDATA", "Path"), ("GETRECORD", "Path"), ("GETALLDATA",), ("ENUMDATA", 0),
           ("ENUMKEYS",), ("GETCHILDPATHS",), ("GETDATAPATHS", "Path"), ("DUMP",),
           ("GETDATASETNUMBER",), ("GETLASTCHANGETIME",), ("OPENKEY", "READ", 0)]


def names(records):
    return [record[1] for record in records]


def test_the_protocol_page_has_a_row_for_each_command(client):
    page = (ROOT / "docs/reference/protocol.md").read_text()
    tables = re.findall(r"^\| Request \| Reply \|\n((?:\|.*\n)+)", page, re.MULTILINE)
    rows = re.findall(r"^\| `([^`]+)`", "".join(tables), re.MULTILINE)
    docs = commands(client)
    assert sorted(row.replace("\\|", "|") for row in rows) == sorted(
        entry["syntax"] for entry in docs.values())
    assert all(entry["summary"] and entry["group"] for entry in docs.values())
    assert client("COMMAND", "COUNT") == len(docs) == len(client("COMMAND", "LIST"))


def test_connection_commands(client):
    assert (client("PING"), client("PING", "a"), client("ECHO", "b\r\n")) == ("PONG", "a", "b\r\n")
    assert client("CLIENT", "SETNAME", "shop") == client("SELECT", 0) == "OK"
    assert client("CLIENT", "GETNAME") == "shop"
    assert "keys:7" in client("INFO").split()
    with refused("ERR"):
        client("SELECT", 1)
    with refused("NOPROTO"):
        client("HELLO", 4)
    assert client("QUIT") == "OK"
    with pytest.raises(ConnectionError):
        client.receive()


def test_timeout_bounds_the_wait_of_a_put(daemon, client):
    daemon.client.open(SHOP, "READ")
    client("TIMEOUT", 0)
    with refused("PATH_BUSY"):
        client.put(SHOP, "Realm", "x")


def test_reads_need_a_key_and_a_handle(client):
    for name, *rest in READING:
        with refused("PATH_NOT_FOUND"):
            client(name, 0, "/LM/absent", *rest)
        with refused("INVALID_HANDLE"):
            client(name, 12345, SHOP, *rest)
        with refused("ERR"):
            client(name)


def test_changes_need_a_key_and_a_write_handle(client):
    before = client.dump()
    for access, path, code in [("WRITE", "/LM/absent", "PATH_NOT_FOUND"),
                               ("READ", SHOP, "ACCESS_DENIED"),
                               ("SNAPSHOT", SHOP, "ACCESS_DENIED")]:
        for name, *rest in CHANGING:
            handle = client.open("/", access)
            with refused(code):
                client(name, handle, path, *rest)
            client("ABORTKEY", handle)
    assert client.dump() == before


def test_records_are_listed_and_filtered(client):
    own = client("GETALLDATA", 0, SHOP)
    assert names(own) == ["KeyType", "MaxConnections", "ServerComment", "ServerBindings"]
    assert [client("ENUMDATA", 0, SHOP, index) for index in range(4)] == own
    with refused("DATA_NOT_FOUND"):
        client("ENUMDATA", 0, SHOP, 4)
    assert names(client("GETALLDATA", 0, SHOP, "TYPE", "MULTISZ")) == ["ServerBindings"]
    assert client("GETALLDATA", 0, SHOP, "INHERIT", "USERTYPE", "IIS_MD_UT_FILE") == [
        [6016, "AccessFlags", "DWORD", 2, 1, 1, 1, "AccessRead", SERVICE]]


def test_read_options(client):
    assert client.get(f"{SHOP}/a/b", "ServerComment", "INHERIT") is None
    assert client.get(f"{SHOP}/a/b", "ServerComment", "INHERIT", "PARTIAL_PATH") == "Shop"
    default = client.record("/LM", "ConnectionTimeout", "DEFAULT")
    assert (default.value, default.marks) == (120, 64)
    client("PUTRECORD", SHOP, "Realm", "-", "-", "INHERIT | INSERT_PATH", "in <%INSERT_PATH%>")
    assert client.get(SHOP, "Realm") == "in <%INSERT_PATH%>"
    handle = client.open(SERVICE, "READ")
    inserted = client.get("1/ROOT", "Realm", "INHERIT", "INSERT_PATH", handle=handle)
    assert inserted.rstrip("/") == "in /1/ROOT"


def test_a_fetched_answer_is_a_record_with_its_stamps(client):
    record = client("GETRECORD", 0, SHOP, "ServerComment")
    answer, (clock, property_id, key) = client("FETCH", SHOP, "ServerComment")
    assert (answer, property_id) == (record, 1015)
    assert client("GETCACHED", SHOP, "ServerComment") == [record, []]
    client.put(SHOP, "ServerComment", "Store")
    assert client("FETCH", SHOP, "ServerComment")[1] == [clock + 1, property_id, key]
    assert client("FETCH", SHOP, "Realm")[0].code == "DATA_NOT_FOUND"


def test_paths_are_listed_relative_to_the_handle(client):
    handle = client.open(SERVICE, "READ")
    assert client("ENUMKEYS", handle, "") == ["1", "2"]
    assert client("GETCHILDPATHS", handle, "1") == ["/1/ROOT"]
    assert client("GETDATAPATHS", handle, "", "Path") == ["/1/ROOT", "/2/ROOT"]
    assert client("GETDATAPATHS", 0, SHOP, "ConnectionTimeout") == []


def test_pages_add_up_to_the_whole(make_daemon):
    client = make_daemon(large_metabase(600)).client
    for request in (("ENUMKEYS", 0, SERVICE), ("GETCHILDPATHS", 0, SERVICE),
                    ("GETDATAPATHS", 0, "/", "Path")):
        paged = client(*request, "COUNT", 250)
        assert len(paged) == 250
        while page := client(*request, "AFTER", paged[-1].rpartition("/")[2]
                             if request[0] == "GETCHILDPATHS" else paged[-1], "COUNT", 250):
            paged += page
        assert paged == client(*request) and len(paged) == 602
    at, keys, more = client("DUMP", 0, "/", "KEYSONLY")
    assert (at, len(keys), more) == (number(client), 200, 1)
    assert all(names(records) == ["KeyType"] for _, records in keys)
    assert len(client.dump()) == 1207


def test_paging_goes_on_after_a_key_that_is_gone(client):
    client.delete(SHOP)
    assert client("ENUMKEYS", 0, SERVICE, "AFTER", "1") == ["2"]
    assert [key for key, _ in client("DUMP", 0, "/", "AFTER", SHOP_ROOT)[1]] == [BLOG, BLOG_ROOT]


def test_a_snapshot_blocks_nobody_and_stays_as_it_was(daemon, client):
    before = client("DUMP", 0, "/")
    snapshot = client.open("/", "SNAPSHOT")
    daemon.client.delete(SHOP)
    assert client("DUMP", snapshot, "/") == before != client("DUMP", 0, "/")
    assert client("GETHANDLEINFO", snapshot) == {
        "path": "/", "access": "snapshot", "number": before[0]}


def test_changing_permissions(daemon, client):
    handle, other = client.open(SHOP, "READ"), daemon.client.open(SHOP, "READ")
    with refused("PATH_BUSY"):
        client("CHANGEPERMISSIONS", handle, "WRITE", 0)
    client.send("CHANGEPERMISSIONS", handle, "WRITE", 20000)
    daemon.wait_for_counter("lock_waiters", 1)
    daemon.client("CLOSEKEY", other)
    assert client.receive() == "OK"
    client("SETDATA", handle, "", "Realm", "x")
    assert changes_in(client("PENDING", handle)) == [("set", SHOP, "Realm", None, "x")]
    assert daemon.client.get(SHOP, "Realm") is None
    client("CHANGEPERMISSIONS", handle, "READ", 0)
    assert daemon.client.get(SHOP, "Realm") == "x"
    assert client("GETHANDLEINFO", handle)["access"] == "read"


def test_conditional_writes(daemon):
    client, seen = daemon.client, number(daemon.client)
    client.put(SHOP_ROOT, "Realm", "a change below does not count")
    assert client("PUTIF", seen, SHOP, "ServerComment", "first") == "OK"
    with refused("CONFLICT"):
        client("PUTIF", seen, SHOP, "Realm", "second")
    with refused("CONFLICT"):
        client.commit(("SETDATA", "LAST", BLOG, "Realm", "x"), ("IFUNCHANGED", "LAST", SHOP, seen))
    assert client.get(BLOG, "Realm") is None
    assert client.commit(("IFUNCHANGED", "LAST", SHOP, number(client))) == ["OK"]
    with refused("CONFLICT"):
        daemon.restart().client("PUTIF", seen, SHOP, "Realm", "after a restart")


def test_last_never_falls_back_on_an_earlier_handle(client):
    client.open(SHOP)
    replies = client.pipeline([("OPENKEY", 0, "/absent", "WRITE", 0),
                               ("SETDATA", "LAST", "", "Realm", "x"), ("CLOSEKEY", "LAST")], False)
    assert [reply.code for reply in replies] == ["PATH_NOT_FOUND"] + 2 * ["INVALID_HANDLE"]


def test_deleting_values(client):
    with refused("DATA_NOT_FOUND"):
        client.commit(("DELETEDATA", "LAST", SHOP, "ConnectionTimeout"))
    client.commit(("DELETEDATA", "LAST", SHOP, "ServerComment"),
                  ("DELETEALLDATA", "LAST", SHOP, "TYPE", "DWORD"),
                  ("DELETEALLDATA", "LAST", SHOP_ROOT, "USERTYPE", 2),
                  ("DELETECHILDKEYS", "LAST", BLOG))
    keys = client.dump()
    assert list(keys[SHOP]) == ["KeyType", "ServerBindings"]
    assert list(keys[SHOP_ROOT]) == ["KeyType"]
    assert keys[BLOG]["ServerComment"] == "Blog" and BLOG_ROOT not in keys


def test_copying_and_moving_values(client):
    client.commit(("COPYDATA", "LAST", SHOP, "LAST", BLOG, "INHERIT", "TYPE", "DWORD"))
    assert client.get(BLOG, "MaxConnections") == client.get(SHOP, "MaxConnections") == 100
    assert (client.get(BLOG, "ConnectionTimeout"), client.get(BLOG, "ServerComment")) == (
        120, "Blog")
    client.commit(("COPYDATA", "LAST", SHOP_ROOT, "LAST", BLOG_ROOT, "MOVE", "USERTYPE", 2))
    assert (client.get(SHOP_ROOT, "Path"), client.get(BLOG_ROOT, "Path")) == (None, "/srv/shop")
    with refused("PATH_NOT_FOUND"):
        client.commit(("COPYDATA", "LAST", SHOP, "LAST", "/LM/absent"))


def test_copying_and_moving_keys(client):
    shop, blog = subtree(client, SHOP), subtree(client, BLOG)
    client.commit(("COPYKEY", "LAST", SHOP, "LAST", "/LM/a/b"),
                  ("COPYKEY", "LAST", BLOG, "LAST", "/LM/a/b"))
    assert subtree(client, "/LM/a/b") == {key: {**shop[key], **blog[key]} for key in shop}
    client.commit(("COPYKEY", "LAST", BLOG, "LAST", SHOP, "OVERWRITE", "MOVE"))
    assert subtree(client, SHOP) == blog and not client.exists(BLOG)
    with refused("INVALID_DATA"):
        client.commit(("COPYKEY", "LAST", SHOP, "LAST", f"{SHOP}/inside", "MOVE"))
    target = client.open("/LM/a")
    with refused("ACCESS_DENIED"):
        client("COPYKEY", 0, SHOP, target, "c", "MOVE")


def test_renaming(client):
    shop, since = subtree(client, SHOP), number(client)
    for name, code in (("2", "ALREADY_EXISTS"), ("a/b", "INVALID_DATA"), ("", "INVALID_DATA")):
        with refused(code):
            client.commit(("RENAMEKEY", "LAST", SHOP, name))
    client.commit(("RENAMEKEY", "LAST", SHOP, "shop"))
    assert subtree(client, f"{SERVICE}/shop") == shop and not client.exists(SHOP)
    assert {("rename", f"{SERVICE}/shop"), ("add", f"{SERVICE}/shop"), ("delete", SHOP)} <= {
        change[:2] for change in feed(client, since)[0]}
    client.commit(("RENAMEKEY", "LAST", f"{SERVICE}/shop", "Shop"))
    assert client("ENUMKEYS", 0, SERVICE) == ["2", "Shop"]


def test_data_set_numbers_follow_the_effective_values(client):
    def data_set(path):
        return client("GETDATASETNUMBER", 0, path)

    for path in (f"{SHOP}/a", f"{SHOP}/b", f"{BLOG}/a"):
        client.add(path)
    before = data_set(f"{SHOP}/a")
    assert before == data_set(f"{SHOP}/b") != data_set(f"{BLOG}/a")
    client.put(SERVICE, "ConnectionTimeout", 5)
    assert data_set(f"{SHOP}/a") != before


def test_last_change_times(daemon, client):
    client.commit(("SETLASTCHANGETIME", "LAST", SHOP, 1000), ("SETLASTCHANGETIME", "LAST", BLOG, 7))
    assert client("GETLASTCHANGETIME", 0, SHOP) == 1000
    client.put(SHOP, "Realm", "x")
    time = client("LOG", SHOP)[0]["time"]
    client = daemon.crash_and_restart().client
    assert [client("GETLASTCHANGETIME", 0, path) for path in (SHOP, BLOG)] == [time, 7]


def test_an_empty_argument_clears_a_list(client):
    client.put(SHOP, "ServerBindings", "")
    assert client.get(SHOP, "ServerBindings") == []
    with refused("INVALID_DATA"):
        client("PUTRECORD", SHOP, "ServerBindings", "MULTISZ", "-", "-", "")
