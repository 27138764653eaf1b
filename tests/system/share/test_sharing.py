"""Shares while all is well: what travels, what stays, and what a writer is told."""

import json
import re
import threading

import pytest

from harness import OTHER_USER, ReplyError, api, as_map, needs_root, refused, wait_for
from harness.api import changes_in, export, id_of, import_, number
from harness.scopes import APPS, AWKWARD, BLOG, PROD, SHOP, definitions, with_keys
from harness.sharing import KEY, Writer, settle

SITE = "/LM/W3SVC/1"
VOLATILE_PID = ("SETSCOPE", "LAST", "", "PROPERTY", "pid", "int", "ATTRIBUTES", "VOLATILE")


@pytest.fixture
def pair(hosts):
    return hosts.sharing()


def behind(host):
    """Without its agent it hears nothing, as if it had yet to. It has one again for its write."""
    host.kill_agent()
    host.wait_for_state("offline")
    return host


@pytest.mark.threads
def test_a_write_reaches_watchers_the_log_and_the_file_of_every_host(pair):
    a, b = pair
    watcher = b.daemon.connect()
    watcher.send("CHANGES", number(b.client), PROD, 60000)
    a.client("CLIENT", "SETNAME", "deploy")
    a.client("ANNOTATE", AWKWARD)
    a.client.put(SHOP, "path", AWKWARD)
    _, (transaction,) = watcher.receive()
    assert changes_in(transaction) == [("set", SHOP, "path", "/srv", AWKWARD)]
    for entry in (transaction, a.client("LOG", SHOP)[0], b.daemon.restart().client("LOG", SHOP)[0]):
        assert [entry[name] for name in ("host", "program", "route", "message")] == [
            "a", "deploy", "api", AWKWARD]
    assert "touch ran" in b.daemon.read() and " on a  via api" in b.daemon.mbctl("log").stdout
    assert json.loads(b.daemon.mbctl("log", "-n1", "--json").stdout)[0]["host"] == "a"
    a.stop_agent()
    b.stop_agent()


def test_every_kind_of_change_travels(pair):
    a, b = pair
    a.client.commit(("ADDKEY", "LAST", "new/deep", "IIsWebServer"),
                    ("SETDATA", "LAST", "new/deep", "ServerBindings", ":80:", ":81:"),
                    ("SETSCOPE", "LAST", "", "PROPERTY", "workers", "int"),
                    ("SETDATA", "LAST", "", "workers", 4),
                    ("SETRECORD", "LAST", "new", 70100, "BINARY", 2, 1, "00ff"),
                    ("DELETEDATA", "LAST", "", "path"), path=SHOP)
    settle(a, b)
    b.client.commit(("RENAMEKEY", "LAST", "prod", "live"), ("RENAMEKEY", "LAST", "new", "NEW"),
                    ("SETLASTCHANGETIME", "LAST", "", 1234567), path=SHOP)
    assert list(settle(a, b)) == [SHOP, f"{SHOP}/live", f"{SHOP}/NEW", f"{SHOP}/NEW/deep"]
    assert {"kind": "rename", "path": f"{SHOP}/live", "from": PROD} in a.client("LOG",
                                                                                SHOP)[0]["changes"]
    assert a.client("GETLASTCHANGETIME", 0, SHOP) == 1234567
    assert definitions(a.client, SHOP) == definitions(b.client, SHOP)
    a.client("UNDO", number(a.client))
    assert PROD in settle(a, b)


def test_secrets_open_everywhere_and_etcd_sees_nothing(own_etcd):
    hosts = own_etcd()
    planted = ["planted-value", "planted-secret", "planted-key", "planted-message", "planted_name",
               "planted-failure", "planted-first"]
    a, b = hosts.add(), hosts.add()
    a.client.put(SHOP, "path", "planted-first")
    a.create()
    b.join()
    a.client("ANNOTATE", "planted-message")
    a.client.commit(("ADDKEY", "LAST", "planted-key"),
                    ("SETDATA", "LAST", "", "path", "planted-value"),
                    ("SETSCOPE", "LAST", "", "PROPERTY", "planted_name", "int"),
                    ("SETDATA", "LAST", "", "token", "planted-secret"), path=SHOP)
    b.client("REPORT", SHOP, "/etc/x", "planted-failure")
    settle(a, b)
    wait_for(lambda: "planted-failure" in a.daemon.mbctl("share", "status", status=None).stdout)
    assert b.client.get(SHOP, "token") == "planted-secret"
    b.daemon.save()
    assert "planted-secret" not in b.daemon.read()
    files = b"".join(file.read_bytes() for file in hosts.etcd.home.rglob("*") if file.is_file())
    assert hosts.log_key(1).encode() in files
    assert [text for text in [*planted, SHOP, KEY] if text.encode() in files] == []
    assert not any(KEY.encode() in file.read_bytes() for file in b.daemon.dir.rglob("*")
                   if file.is_file())


def test_volatile_values_stay_local_and_need_no_etcd(pair):
    a, b = pair
    a.client.commit(("SETSCOPE", "LAST", "", "PROPERTY", "pid", "int", "ATTRIBUTES", "VOLATILE"),
                    path=SHOP)
    settle(a, b)
    behind(b).client.put(PROD, "pid", 2)
    b.client.put(PROD, "pid", 2)
    a.client.commit(("SETDATA", "LAST", "", "pid", 1), ("SETDATA", "LAST", "", "port", 1),
                    path=PROD)
    b.start_agent().daemon.wait_for(lambda: b.client.get(PROD, "port") == "1")
    assert (a.client.get(PROD, "pid"), b.client.get(PROD, "pid")) == ("1", "2")
    a.client.commit(("DELETEDATA", "LAST", "prod", "pid"),
                    ("SETSCOPE", "LAST", "", "REMOVE", "pid"), path=SHOP)
    assert "pid" not in settle(a, b)[PROD]


@pytest.mark.threads
def test_handles_keep_what_they_saw_and_a_writer_gets_a_conflict(pair):
    a, b = pair
    reader, other = b.daemon.connect(), b.daemon.connect()
    reading = reader.open(PROD, "READ")
    a.client.put(SHOP, "path", "/new")
    b.daemon.wait_for(lambda: b.client.get(SHOP, "path") == "/new")
    assert reader.get("", "path", "INHERIT", handle=reading) == "/srv"
    reader("CHANGEPERMISSIONS", reading, "WRITE", 0)
    reader("SETDATA", reading, "", "port", 1)
    assert [change["property"] for change in reader("PENDING", reading)["changes"]] == ["port"]
    with refused("CONFLICT", PROD, "another host"):
        reader("CLOSEKEY", reading)

    a.client.add(f"{SHOP}/test")
    settle(a, b)
    writing = other.open(PROD)
    other("SETDATA", writing, "", "port", 2)
    a.client.put(f"{SHOP}/test", "port", 3)
    settle(a, b)
    other("CLOSEKEY", writing)
    assert settle(a, b)[PROD]["port"] == "2"


def test_a_handle_above_a_share_still_commits_local_keys(pair):
    a, b = pair
    writer = b.daemon.connect()
    handle = writer.open("/")
    writer("SETDATA", handle, SITE, "ServerComment", "mine")
    a.client.put(SHOP, "port", 1)
    settle(a, b)
    writer("CLOSEKEY", handle)
    assert (b.client.get(SITE, "ServerComment"), b.client.get(SHOP, "port")) == ("mine", "1")


@pytest.mark.parametrize("requests", [
    [("PUT", SHOP, "port", 8080)],
    [("MULTI",), ("PUT", SHOP, "port", 8080), ("EXEC",)],
    [("UPLOAD", "{export}"), ("IMPORT", SHOP, SHOP)],
], ids=["put", "multi", "import"])
def test_a_write_that_changes_nothing_on_a_host_that_is_behind_is_not_lost(pair, requests):
    a, b = pair
    content = export(b.client, SHOP)
    behind(b)
    a.client.put(SHOP, "port", 1)
    requests = [[content if word == "{export}" else word for word in each] for each in requests]
    with refused("UNAVAILABLE", "mbshare"):
        b.client.pipeline(requests)
    for each in requests:
        b.client.send(*each)
    b.start_agent()
    for _ in requests:
        b.client.receive()
    assert settle(a, b)[SHOP]["port"] == "8080"


@pytest.mark.parametrize("beside", ["a volatile value", "a local value", "an import"])
def test_nor_is_such_a_write_lost_beside_other_changes(pair, beside):
    a, b = pair
    a.client.commit(VOLATILE_PID, path=SHOP)
    settle(a, b)
    file = export(b.client, "/apps")

    def write():
        if beside == "a volatile value":
            b.client.commit(("SETDATA", "LAST", "", "port", 8080),
                            ("SETDATA", "LAST", "", "pid", 5), path=SHOP)
        elif beside == "a local value":
            b.client.commit(("SETDATA", "LAST", SHOP, "port", 8080),
                            ("SETDATA", "LAST", "/LM", "ServerComment", "x"), path="/")
        else:
            import_(b.client, file, "/apps", "/apps")
    behind(b)
    with refused("UNAVAILABLE"):
        write()
    b.start_agent().wait_for_state("following")
    write()
    assert b.position() == a.position() == 1
    if beside != "an import":
        where = (SHOP, "pid") if beside == "a volatile value" else ("/LM", "ServerComment")
        assert b.client.get(*where) in ("5", "x")


@pytest.mark.parametrize("other", [("pid", 5), ("port", 443)])
def test_a_change_to_one_share_sets_nothing_in_another(hosts, other):
    a = hosts.add()
    a.client.commit(VOLATILE_PID, path=SHOP)
    a.create()
    a.create(name="blog", path=BLOG)
    with refused("INVALID_DATA", "both the share"):
        a.client.commit(("SETDATA", "LAST", "blog", "path", 2),
                        ("SETDATA", "LAST", "shop/prod", *other), path="/apps")


def test_a_condition_is_tested_against_what_other_hosts_did(pair):
    a, b = pair
    seen = number(behind(b).client)
    a.client.put(SHOP, "port", 1)
    b.client.send("PUTIF", seen, SHOP, "port", 8080)
    b.start_agent()
    with refused("CONFLICT", "has changed since"):
        b.client.receive()


@pytest.mark.threads
def test_puts_on_every_host_at_once_are_all_applied_in_one_order(hosts):
    three = hosts.sharing(3)

    def write(host, index):
        client = host.daemon.connect()
        for round_ in range(10):
            client.put(SHOP if round_ % 2 else PROD, "path", f"{host.name}{index}{round_}")

    threads = [threading.Thread(target=write, args=(host, index)) for host in three
               for index in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    settle(*three)
    logs = [[(entry["host"], changes_in(entry)) for entry in host.client("LOG", SHOP, "COUNT", 60)]
            for host in three]
    assert logs[0] == logs[1] == logs[2] and three[0].position() == 60
    assert len({changes[0][4] for _, changes in logs[0]}) == 60


def test_what_no_share_can_take_is_refused(pair):
    a, _ = pair
    before = number(a.client)
    with refused("INVALID_DATA", "both the share shop", BLOG):
        a.client.commit(("SETDATA", "LAST", SHOP, "port", 1), ("SETDATA", "LAST", BLOG, "path", 1))
    for request in [("DELETEKEY", "LAST", SHOP), ("DELETEKEY", "LAST", "/apps"),
                    ("RENAMEKEY", "LAST", SHOP, "Shop"), ("RENAMEKEY", "LAST", "/apps", "other")]:
        with refused("INVALID_DATA", "share leave shop"):
            a.client.commit(request)
    for path, words in [("/apps", "do not nest"), (PROD, "do not nest"), ("/absent", "/absent")]:
        with pytest.raises(ReplyError, match=words):
            a.create(name="second", path=path)
    with refused("ALREADY_EXISTS", "shop"):
        a.create(path=BLOG)
    for name in ("", "a/b", "x" * 64, "ü"):
        with refused("INVALID_DATA", "name"):
            a.create(name=name, path=BLOG)
    with refused("INVALID_DATA", "32"):
        a.create(name="blog", path=BLOG, key="short")
    assert number(a.client) == before


def test_shares_are_apart_from_each_other(hosts):
    a, b = hosts.sharing()
    a.create(name="blog", path=BLOG, key=KEY[::-1])
    b.join("READONLY", name="blog", key=KEY[::-1])
    with refused("INVALID_DATA", "both the share"):
        a.client.commit(("SETDATA", "LAST", SHOP, "port", 1), ("SETDATA", "LAST", BLOG, "path", 1))
    with refused("ACCESS_DENIED", "read-only"):
        b.client.put(BLOG, "path", 2)
    a.client.put(BLOG, "path", 3)
    assert settle(a, b, name="blog", path=BLOG)[BLOG]["path"] == "3" and a.position() == 0


def test_joining_keeps_or_backs_up_what_differs(hosts):
    a = hosts.add()
    same, other = hosts.add(with_keys(APPS)), hosts.add(with_keys(APPS.replace('"443"', '"444"')))
    with refused("DATA_NOT_FOUND", "no share named shop"):
        same.join()
    a.create()
    with refused("ALREADY_EXISTS", "etcd has"):
        same.create()
    with refused("WRONG_PASSWORD", "not the key"):
        same.join(key=KEY[::-1])
    assert same.share() is None and same.join()["changes"] == 0
    with refused("CONFLICT", f"{PROD}: port"):
        other.join()
    assert other.client.get(PROD, "port") == "444" and other.share() is None
    assert other.join("REPLACE")["backup"] == "share-shop"
    settle(a, same, other)
    other.client("SHARELEAVE", "shop")
    other.client("RESTORE", "share-shop")
    assert (other.client.get(PROD, "port"), a.client.get(PROD, "port")) == ("444", "443")
    wait_for(lambda: [host["name"] for host in a.client("SHARESTATUS", "shop")["hosts"]] == ["a",
                                                                                             "b"])


def test_definitions_travel_by_name(hosts):
    a, b = hosts.add(), hosts.add()
    a.client("SETSCHEMA", "PROPERTY", "Colour", "STRING", "PROPERTY", "Modes", "DWORD", "FLAG",
             "Fast", 1,
             "CLASS", "Widget", "HAS", "Colour", "HAS", "Modes")
    b.client("SETSCHEMA", "PROPERTY", "Size", "DWORD", "PROPERTY", "Colour", "STRING")
    b.client.put("/LM", "Size", 7)
    a.client.put(SITE, "Colour", "red")
    a.create(path=SITE)
    b.join("REPLACE")
    assert a.client.record(SITE, "Colour").id == b.client.record("/LM", "Size").id
    a.client.commit(("ADDKEY", "LAST", "w", "Widget"), ("SETDATA", "LAST", "w", "Fast", "TRUE"),
                    path=SITE)
    b.client.put(SITE, "Size", 8)
    data = settle(a, b, path=SITE)
    assert data[f"{SITE}/w"] == {"KeyType": "Widget", "Modes": 1} and data[SITE]["Size"] == 8
    b.client.commit(("DELETEDATA", "LAST", "", "Colour"), path=SITE)
    assert "Colour" not in settle(a, b, path=SITE)[SITE]
    assert b.daemon.restart().client.get("/LM", "Size") == 7 and b.data(SITE) == a.data(SITE)
    assert b.daemon.status()["attention"] == []


@pytest.mark.parametrize("mine, words", [
    (("DWORD",), "DWORD here, and as STRING"),
    (("STRING", "ATTRIBUTES", "SECURE"), "other attributes"),
], ids=["type", "attributes"])
def test_a_clash_of_definitions_stops_a_host_until_it_is_mended(pair, mine, words):
    a, b = pair
    a.client("SETSCHEMA", "PROPERTY", "Colour", "STRING")
    b.client("SETSCHEMA", "PROPERTY", "Colour", *mine)
    for name, value in [("port", 1), (id_of(a.client, "Colour"), "red"), ("port", 2)]:
        a.client.put(SHOP, name, value)
    b.wait_for_state("stopped", "entry 2, from a", "Colour", words)
    assert b.client.get(SHOP, "port") == "1" and words in b.daemon.status()["attention"][0]
    with refused("UNAVAILABLE", "stopped", words):
        b.client.put(SHOP, "port", 3)
    wait_for(lambda: words in a.daemon.mbctl("share", "status", status=None).stdout)
    assert "b (position 1, stopped)" in a.daemon.mbctl("share", "wait", "shop", "--timeout", 0,
                                                       status=1).stderr
    api.change(b.client, [("SETSCHEMA", "PROPERTY", "Colour", "STRING")], "FORCE")
    assert settle(a, b)[SHOP]["Colour"] == "red"
    b.wait_for_state("following")


def test_a_host_that_has_stopped_goes_on_once_the_value_is_taken_back(pair):
    a, b = pair
    a.client("SETSCHEMA", "PROPERTY", "Colour", "STRING")
    b.client("SETSCHEMA", "PROPERTY", "Colour", "DWORD")
    a.client.put(SHOP, id_of(a.client, "Colour"), "red")
    b.wait_for_state("stopped", "Colour")
    a.client.commit(("DELETEDATA", "LAST", "", id_of(a.client, "Colour")), path=SHOP)
    b.wait_for_state("following")
    b.client.put(SHOP, "port", 1)
    settle(a, b)


def test_rules_that_are_widened_on_one_host_travel_with_the_value(pair):
    a, b = pair
    for index, (kind, narrow, wide, local, new, never) in enumerate([
        ("DWORD", ("MIN", 1, "MAX", 10), ("MIN", 5, "MAX", 99), "1", "50", "100"),
        ("duration", ("MIN", "1m"), ("MIN", "1s"), "1h", "5s", "1ms"),
        ("STRING", ("CHOICE", "red"), ("CHOICE", "blue"), "red", "blue", "green"),
        ("STRING", ("PATTERN", r"(a)\1"), ("PATTERN", r"(b)\1"), "aa", "bb", "ab"),
    ]):
        name = f"Rule{index}"
        a.client("SETSCHEMA", "PROPERTY", name, kind, *wide)
        b.client("SETSCHEMA", "PROPERTY", name, kind, *narrow)
        b.client.put("/LM", name, local)
        a.client.put(SHOP, id_of(a.client, name), new)
        assert str(settle(a, b)[SHOP][name]) == new
        b.client.put("/", name, local)
        with refused("INVALID_DATA"):
            b.client.put("/LM", name, never)
    assert not b.daemon.restart().status()["attention"]


@pytest.mark.threads
def test_large_changes_get_through_beside_an_unrelated_writer(pair, folder):
    a, b = pair
    with Writer(b, pause=0) as writer:
        for round_ in range(3):
            writer.go_on()
            (folder / "many.json").write_text(json.dumps(
                {f"name{index}": round_ for index in range(900)}))
            a.daemon.mbctl("load", SHOP, folder / "many.json")
        schema = a.daemon.mbctl("schema", "dump", SHOP).stdout
        for round_ in range(3):
            writer.go_on()
            (folder / "schema.yaml").write_text(schema.replace("65535", f"6000{round_}"))
            a.daemon.mbctl("schema", "apply", folder / "schema.yaml")
        a.daemon.save()
        edit = a.daemon.save_buffer(re.sub(r'(name\d+)="2"', r'\1="3"', a.daemon.read()))
        assert (edit["result"], edit["applied"]) == ("applied", 900)
    with refused("INVALID_DATA", "60002"):
        a.client.put(SHOP, "port", 60003)
    data = settle(a, b)
    assert (data[SHOP]["name899"], data[writer.path]["path"]) == ("3", str(writer.count))


@pytest.mark.parametrize("operation, theirs", [
    (("SETSCOPE", 0, SHOP, "PROPERTY", "port", "int", "MAX", 9000), (PROD, "port", 9999)),
    (("SETDATA", 0, PROD, "port", 443), (PROD, "port", 5)),
    (("IFDATA", PROD, "port", 443), (PROD, "port", 5)),
], ids=["a redefined value", "a value that it leaves as it was", "a condition"])
def test_a_change_that_is_planned_again_still_sees_related_writes(pair, operation, theirs):
    a, b = pair
    guard, writer = a.daemon.connect(), a.daemon.connect()
    guard("GUARD", SHOP, 60000)
    writer.send("CHANGE", "\n".join(" ".join(map(str, words)) for words in (
        ("SETDATA", 0, SHOP, "path", "/new"), operation)))
    for write in [(SHOP, "db.timeout", "1s"), theirs]:
        proposal = guard("PROPOSAL", 60000)
        b.client.put(*write)
        settle(a, b)
        guard("APPROVE", proposal["handle"])
        guard("APPROVE", guard("PROPOSAL", 60000)["handle"])
    guard.close()
    problems = writer.receive()["problems"]
    data = settle(a, b)
    assert (data[SHOP]["path"], data[PROD]["port"]) == (
        ("/srv", str(theirs[-1])) if problems else ("/new", "443"))
    assert bool(problems) == (operation[0] != "SETDATA")


@pytest.mark.parametrize("change", ["rename", "define", "flags", "no flags", "rename at a start"])
def test_a_host_cannot_give_a_shared_value_another_meaning(pair, change):
    a, b = pair
    a.client("SETSCHEMA", "PROPERTY", "Modes", "DWORD", "FLAG", "Fast", 1, "FLAG", "Safe", 2)
    a.client.put(PROD, id_of(a.client, "Modes"), "Fast")
    a.client("PUTRECORD", PROD, 70100, "STRING", 1, 0, "x")
    settle(a, b)
    b.daemon.save()
    if change == "rename at a start":
        b.daemon.stop()
    if "rename" in change:
        b.daemon.schema_file.write_text(b.daemon.schema_file.read_text().replace("Modes", "Ways"))
    if change == "rename at a start":
        b.daemon.start()
        assert "unset it before" in str(b.daemon.status())
    with refused("INVALID_DATA", "unset it before"):
        b.client(*{"define": ("SETSCHEMA", "PROPERTY", "Mine", "STRING", "ID", 70100, "USERTYPE", 1,
                              "ATTRIBUTES", 0),
                   "no flags": ("SETSCHEMA", "PROPERTY", "Modes", "DWORD"),
                   "flags": ("SETSCHEMA", "PROPERTY", "Modes", "DWORD", "FLAG", "Fast", 2, "FLAG",
                             "Safe", 1)}.get(change, ["RELOAD"]))
    b.client("SETSCHEMA", "PROPERTY", "Modes", "DWORD", "FLAG", "Fast", 1, "FLAG", "Safe", 2,
             "FLAG", "Quiet", 4)
    settle(a, b)


def test_a_host_joins_whatever_the_definitions_once_were(hosts):
    a, b = hosts.add(), hosts.add()
    a.client("SETSCHEMA", "PROPERTY", "Colour", "STRING", "PROPERTY", "Gone", "STRING")
    a.client.put(PROD, id_of(a.client, "Colour"), "red")
    a.create()
    a.client.add(PROD + "/old")
    a.client.put(PROD + "/old", id_of(a.client, "Gone"), "x")
    a.client.delete(PROD + "/old")
    a.client.commit(("DELETEDATA", "LAST", "", "Colour"), path=PROD)
    a.client("SETSCHEMA", "PROPERTY", "Colour", "DWORD")
    a.client.put(PROD, id_of(a.client, "Colour"), 3)
    b.client("SETSCHEMA", "PROPERTY", "Gone", "DWORD")
    b.join()
    assert settle(a, b)[PROD]["Colour"] == 3


def test_joining_again_never_goes_back_and_stays_read_only(pair):
    a, b = pair
    b.join("READONLY")
    reader, joiner = b.daemon.connect(), b.daemon.connect()
    handle = reader.open(SHOP, "READ")
    joiner.send("SHAREJOIN", "shop", KEY, "REPLACE")
    b.daemon.wait_for(lambda: len(b.client("HANDLES")) == 2, "the join to wait for its lock")
    a.client.delete(PROD)
    settle(a, b)
    reader("CLOSEKEY", handle)
    joined = joiner.receive()
    assert (joined["position"], joined["changes"], joined["read_only"]) == (1, 0, 1)


def test_a_handle_goes_on_after_its_share_is_left(hosts):
    a = hosts.add()
    a.create()
    a.create(name="blog", path=BLOG)
    writer = a.daemon.connect()
    handle = writer.open(PROD)
    writer("SETDATA", handle, "", "port", 7)
    a.client("SHARELEAVE", "shop")
    writer("CLOSEKEY", handle)
    assert a.client.get(PROD, "port") == "7"


def test_leaving_lets_no_overtaken_change_past_a_guard(pair):
    a, b = pair
    guard, writer = b.daemon.connect(), b.daemon.connect()
    guard("GUARD", SHOP, 60000)
    handle = writer.open(PROD)
    writer("SETDATA", handle, "", "port", 1)
    writer.send("CLOSEKEY", handle)
    proposal = guard("PROPOSAL", 60000)
    a.client.delete(PROD)
    settle(a, b)
    b.client("SHARELEAVE", "shop")
    while proposal:
        guard("APPROVE", proposal["handle"])
        proposal = guard("PROPOSAL", 200)
    with refused("CONFLICT"):
        writer.receive()
    assert not b.client.exists(PROD)


def test_two_hosts_with_one_name_are_told(hosts):
    a, b = hosts.add(), hosts.add(agent={"host": "a"})
    a.create()
    b.join()
    ports = iter(range(1, 60000))

    def both_know():
        a.client.put(SHOP, "port", next(ports))
        return all("under this name" in str(host.daemon.status()["attention"]) for host in (a, b))
    wait_for(both_know, "the warning")
    assert "under this name" in a.daemon.mbctl("share", "status", status=1).stdout


def test_a_create_that_fails_leaves_no_key_file(pair, folder):
    a, _ = pair
    a.daemon.mbctl("share", "create", "part", PROD, "--key-file", folder / "key", status=None)
    assert not (folder / "key").exists() and a.share("part") is None


def test_a_local_limit_stops_a_host_until_it_is_raised(hosts):
    a, b = hosts.add(), hosts.add(config={"limits": {"value_bytes": 100}})
    a.create()
    b.join()
    a.client.put(SHOP, "path", "x" * 101)
    a.client.put(SHOP, "path", "short")
    b.wait_for_state("stopped", "limits.value_bytes")
    b.daemon.configure({})
    b.client("RELOAD")
    settle(a, b)
    assert len(b.client("LOG", SHOP, "COUNT", 2)[1]["changes"][0]["new"][6]) == 101


def test_guards_are_asked_on_the_writing_host_alone(pair):
    a, b = pair
    guard = a.daemon.connect()
    guard("GUARD", SHOP, 60000)
    writer = a.daemon.connect()
    writer.send("PUT", PROD, "port", 1)
    guard("REFUSE", guard("PROPOSAL", 60000)["handle"], "no")
    with refused("REFUSED"):
        writer.receive()
    assert a.position() == 0
    guard.send("PROPOSAL", 60000, "SINCE", number(a.client))
    b.client.put(PROD, "port", 2)
    assert guard.receive() is None and a.client.get(PROD, "port") == "2"


def test_a_guard_is_asked_again_if_another_host_got_in_before_etcd(pair):
    a, b = pair
    a.client.add(f"{SHOP}/test")
    settle(a, b)
    guard, writer = behind(b).daemon.connect(), b.daemon.connect()
    guard("GUARD", SHOP, 60000)
    a.client.put(f"{SHOP}/test", "port", 1)
    writer.send("PUT", PROD, "port", 1)
    first = guard("PROPOSAL", 60000)["handle"]
    assert guard.get("test", "port", handle=first) is None
    guard("APPROVE", first)
    b.start_agent()
    second = guard("PROPOSAL", 60000)["handle"]
    assert guard.get("test", "port", handle=second) == "1"
    guard("REFUSE", second, "two on one port")
    with refused("REFUSED", "two on one port"):
        writer.receive()
    assert settle(a, b)[PROD]["port"] == "443"


def test_going_back_leaves_a_share_unless_it_is_aimed_there(pair):
    a, b = pair
    a.daemon.save()
    version, old = a.daemon.status()["major"], a.daemon.read()
    a.client("BACKUP", "before")
    a.client.put(SHOP, "port", 1)
    for request in [("RESTORE", "before"), ("RESTOREHISTORY", version), ("ADOPT", "UPLOADED"),
                    ("RESTOREHISTORY", version, "PATH", "/apps")]:
        a.client.put(BLOG, "path", 8)
        a.client.upload(old.encode())
        (problem,) = a.client(*request)["problems"]
        assert problem["path"] == SHOP and "left as it is" in problem["message"]
        assert (a.client.get(BLOG, "path"), a.client.get(SHOP, "port")) == ("7", "1")
    a.client("RESTOREHISTORY", version, "PATH", SHOP)
    assert settle(a, b)[SHOP]["port"] == "8080"
    import_(b.client, export(b.client, PROD), PROD, f"{SHOP}/copy")
    assert f"{SHOP}/copy" in settle(a, b)


@needs_root
def test_each_host_has_its_own_rules_and_the_agent_needs_no_rights(hosts):
    rules = [{"path": PROD, "users": [OTHER_USER.uid], "allow": ["read", "write"]}]
    a, b = hosts.add(config={"access": rules}), hosts.add(config={"share_user": OTHER_USER.uid})
    b.kill_agent()
    b.start_agent(user=OTHER_USER)
    a.create()
    b.join()
    guest = a.daemon.connect(user=OTHER_USER)
    guest.put(PROD, "port", 1)
    b.client.put(SHOP, "port", 2)
    settle(a, b)
    with refused("ACCESS_DENIED", "share_user"):
        guest("SHAREREPORT", "shop")
    agent = b.daemon.connect(user=OTHER_USER)
    for request in [("GETDATA", 0, PROD, "port"), ("SHARELEAVE", "shop"), ("PUT", PROD, "port", 3)]:
        with refused("ACCESS_DENIED"):
            agent(*request)


def test_a_second_agent_is_refused(pair):
    with refused("ALREADY_EXISTS", str(pair[0].agent.pid)):
        pair[0].client("SHAREJOB", "other", "", 0)


def test_metrics_have_each_share(pair):
    a, b = pair
    a.client.put(SHOP, "port", 1)
    settle(a, b)
    text = behind(b).daemon.mbctl("metrics").stdout
    for line in ['metabase_share_state{share="shop",state="offline"} 1',
                 'metabase_share_position{share="shop"} 1',
                 'metabase_share_state{share="shop",state="following"} 0']:
        assert line in text.splitlines()
    assert SHOP not in text and as_map(b.daemon.connect(2)("METRICS"))["shares"]


def test_mbctl_share_from_start_to_end(hosts, folder):
    a, b = hosts.add(), hosts.add()
    key, copy = folder / "shop.key", folder / "copy.key"
    for host in (a, b):
        host.wait_for_agent()
    made = a.daemon.mbctl("share", "create", "shop", SHOP, "--key-file", key)
    assert "made a new key" in made.stderr and key.stat().st_mode & 0o777 == 0o600
    copy.write_text(KEY)
    assert "not the key" in b.daemon.mbctl("share", "join", "shop", "--key-file", copy,
                                           status=5).stderr
    copy.write_bytes(key.read_text().replace("\n", " \r\n").encode("utf-16"))
    assert "at position 0" in b.daemon.mbctl("share", "join", "shop", "--key-file", copy).stdout
    b.daemon.mbctl("set", PROD, "db.timeout", "45s")
    wait_for(lambda: "2 hosts have reached position 1" in b.daemon.mbctl("share", "wait",
                                                                         "shop").stdout)
    assert a.client.get(PROD, "db.timeout") == "45s"
    (status,) = json.loads(b.daemon.mbctl("share", "status", "--json").stdout)
    assert [(host["name"], host["position"], host["state"]) for host in status["hosts"]] == [
        ("a", 1, "following"), ("b", 1, "following")]
    assert "Share: shop at /apps/shop: following, position 1" in a.daemon.mbctl("status").stdout
    a.kill_agent()
    b.client.put(PROD, "port", 1)
    assert "a (position 1" in b.daemon.mbctl("share", "wait", "shop", "--timeout", 100,
                                             status=1).stderr
    assert "mbshare is not running" in a.daemon.mbctl("set", PROD, "port", 2, status=1).stderr
    a.daemon.mbctl("share", "leave", "shop")
    a.daemon.mbctl("set", PROD, "port", 2)
    assert "no shares" in a.daemon.restart().mbctl("share", "status").stdout


@pytest.mark.parametrize("words", [
    [], ["make"], ["create", "shop", SHOP], ["join", "--key-file", "k"],
    ["leave", "shop", "--replace"],
    ["create", "shop", SHOP, "--key-file", "k", "--read-only"], ["wait"]])
def test_mbctl_share_explains_its_use(daemon, words):
    daemon.mbctl("share", *words, status=2)
