"""Keys, values and inheritance."""

import pytest

from harness import ReplyError, metabase_xml, refused, replace_once
from harness.sample import BLOG, SERVICE, SHOP, SHOP_ROOT, value_in

AWKWARD = ["", " ", "  two  spaces ", "a\tb", "a\nb", "a\r\nb", "\n\t\t\tx", "<&>\"'", "&amp;",
           "]]>", "--", "%windir%\\x", "é€😀", "\u0085\u2028", "49634462", "TRUE"]


def test_names_ignore_case_and_keep_it(client):
    client.add("/LM/Über/ΣΟΦΙΑ")
    client.put("/lm/üBER/σοφια", "ServerComment", "found")
    assert client("ENUMKEYS", 0, "/LM/ÜBER") == ["ΣΟΦΙΑ"]
    assert client.dump("/LM")["/LM/Über/ΣΟΦΙΑ"] == {"ServerComment": "found"}
    with refused("ALREADY_EXISTS"):
        client.add("/LM/über")
    for path in ("LM/W3SVC/1", "/LM/W3SVC/1/", "\\LM\\W3SVC\\1\\", "/lm\\w3svc/1"):
        assert client.get(path, "ServerComment") == "Shop"


def test_a_name_has_at_most_255_characters(daemon):
    daemon.client.add("/LM/" + "é" * 255)
    with pytest.raises(ReplyError, match="255"):
        daemon.client.add("/LM/" + "é" * 256)
    assert daemon.restart().client.exists("/LM/" + "É" * 255)


def test_missing_keys_and_values(client):
    with refused("PATH_NOT_FOUND"):
        client("GETDATA", 0, "/LM/Nowhere", "ServerComment")
    with refused("PATH_NOT_FOUND"):
        client.put("/LM/Nowhere", "ServerComment", "x")
    with refused("DATA_NOT_FOUND"):
        client("GETDATA", 0, SHOP, "ConnectionTimeout")


def test_adding_and_deleting_keys(client):
    client.add(f"{SERVICE}/3/ROOT/images", "IIsWebDirectory")
    assert client("ENUMKEYS", 0, SERVICE) == ["1", "2", "3"]
    assert client.get(f"{SERVICE}/3/ROOT/images", "KeyType") == "IIsWebDirectory"
    client.delete(SHOP)
    assert client("ENUMKEYS", 0, SERVICE) == ["2", "3"]
    assert not client.exists(SHOP_ROOT)


def test_inheritance_takes_the_nearest_value(client):
    assert client.get(SHOP_ROOT, "ConnectionTimeout", "INHERIT") == 120
    client.put(SHOP, "ConnectionTimeout", 30)
    record = client.record(SHOP_ROOT, "ConnectionTimeout", "INHERIT")
    assert (record.value, record.origin, record.marks & 1) == (30, SHOP, 1)
    assert client.get(BLOG, "ConnectionTimeout", "INHERIT") == 120
    assert client.get(SHOP_ROOT, "ServerBindings", "INHERIT") is None


def test_a_nearer_value_that_is_not_inherited_hides_a_farther_one(client):
    client("PUTRECORD", SHOP, "ConnectionTimeout", "DWORD", 1, 0, 30)
    assert client.get(SHOP, "ConnectionTimeout", "INHERIT") == 30
    assert client.get(SHOP_ROOT, "ConnectionTimeout", "INHERIT") is None


def test_properties_by_name_id_and_flag(client):
    assert client.get(SHOP, "servercomment") == client.get(SHOP, 1015) == "Shop"
    client.put(SHOP, "accessscript", "TRUE")
    record = client.record(SHOP, "AccessFlags")
    assert (record.value, record.text) == (513, "AccessRead | AccessScript")
    client.put(SHOP, "AccessRead", "FALSE")
    assert [client.get(SHOP, name) for name in ("AccessRead", "AccessScript", 6016)] == [0, 1, 512]
    assert client.get(SERVICE, "AccessFlags") == 1


def test_bad_names_and_values_are_refused(client):
    before = client.dump()
    with refused("INVALID_DATA", "ConnectionTimeout"):
        client.put(SHOP, "ConectionTimeout", 1)
    with refused("INVALID_DATA", "AccessScript"):
        client.put(SHOP, "AccessFlags", "AccessRead | AccessScrip")
    for name, value in [("ConnectionTimeout", "soon"), ("ConnectionTimeout", 2 ** 31),
                        ("MaxConnections", 2 ** 32), ("MaxConnections", ""), ("PingInterval", 0),
                        ("ServerAutoStart", "perhaps"), ("SSLCertHash", "abc"), (70001, 5)]:
        with refused("INVALID_DATA"):
            client.put(SHOP, name, value)
    assert client.dump() == before


def test_text_that_xml_cannot_carry_is_refused(client):
    for text in (b"a\0b", b"a\x01b", b"\xff", b"\xed\xa0\x80", "\uffff".encode()):
        with refused("INVALID_DATA"):
            client.put(SHOP, "ServerComment", text)
        with refused("INVALID_DATA"):
            client.put(SHOP, "ServerBindings", ":80:", text)
        with refused("INVALID_DATA"):
            client.add(b"/LM/" + text)


def test_what_is_accepted_comes_back_from_the_file_alone(daemon, make_daemon):
    client = daemon.client
    for number, text in enumerate(AWKWARD):
        key = f"{SERVICE}/{100 + number}"
        client.add(key, "IIsWebServer")
        client.put(key, "ServerComment", text)
        client("PUTRECORD", key, 70001, "STRING", 2, 1, text)
        assert client.get(key, "ServerComment") == text
        # An awkward name or list item may be refused, but never altered.
        listed, = client.pipeline([("PUT", key, "ServerBindings", text, "x", text)], check=False)
        assert listed != "OK" or client.get(key, "ServerBindings") == [text, "x", text]
        client.pipeline([("OPENKEY", 0, key, "WRITE", 0), ("ADDKEY", "LAST", text),
                         ("CLOSEKEY", "LAST")], check=False)
    client.put(SHOP, "SecureBindings")
    client.put(SHOP, "SSLCertHash", "00ff10")
    client.put(SHOP, "AccessFlags", 0x80000001)
    client.put(SHOP, "MaxConnections", 2 ** 32 - 1)
    client("PUTRECORD", SHOP, "ConnectionTimeout", "STRING", 2, 0, "no number")
    before = client("DUMP", 0, "/")[1]
    assert daemon.restart().client("DUMP", 0, "/")[1] == before
    assert make_daemon(daemon.read()).client("DUMP", 0, "/")[1] == before


def test_volatile_values_never_reach_the_disk(daemon):
    daemon.client.put(SHOP, "ServerState", 2)
    daemon.client("PUTRECORD", SHOP, 70001, "STRING", 1, "VOLATILE", "fleeting")
    daemon.client.put(SHOP, "ServerComment", "Store")
    daemon.save()
    assert daemon.client.get(SHOP, "ServerState") == 2
    assert value_in(daemon.file, SHOP, "ServerState") is None
    daemon.kill()
    files = [path for path in daemon.dir.rglob("*") if path.is_file()]
    assert [path for path in files if b"fleeting" in path.read_bytes()] == []
    assert daemon.start().client.get(SHOP, "ServerState") is None


def test_setting_what_is_there_is_no_change(daemon, client):
    number = client("GETSYSTEMCHANGENUMBER")
    client.put(SHOP, "ServerComment", "Shop")
    client.commit(("SETDATA", "LAST", SHOP, "MaxConnections", 1),
                  ("SETDATA", "LAST", SHOP, "MaxConnections", 100))
    assert client("GETSYSTEMCHANGENUMBER") == number
    assert daemon.status()["pending_changes"] == 0


def test_a_comment_belongs_to_the_key_that_follows(make_daemon):
    shop = f'<IIsWebServer\tLocation ="{SHOP}"'
    daemon = make_daemon(replace_once(metabase_xml(), shop, f"<!-- the till -->\n{shop}"))
    daemon.client.add(f"{SERVICE}/0", "IIsWebServer")
    daemon.save()
    assert f"<!-- the till -->\n{shop}" in daemon.read()
    assert daemon.edit("the till", "the counter")["result"] == "applied"
    daemon.save()
    assert f"<!-- the counter -->\n{shop}" in daemon.read()
    daemon.client.delete(SHOP)
    daemon.save()
    assert "the counter" not in daemon.read()


def test_change_numbers_have_64_bits(make_daemon):
    daemon = make_daemon(metabase_xml().replace('ChangeNumber="1"', f'ChangeNumber="{2 ** 40}"'))
    daemon.client.put(SHOP, "ServerComment", "Store")
    assert daemon.restart().client("GETSYSTEMCHANGENUMBER") > 2 ** 40
