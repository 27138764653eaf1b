"""Scopes through the API: names, copies, exports, backups and undo."""

import pytest

from harness import OTHER_USER, ReplyError, needs_root, refused
from harness.api import export, feed, id_of, import_, number, subtree
from harness.scopes import APPS, BLOG, PROD, SHOP, definitions, with_keys


@pytest.fixture
def daemon(make_daemon):
    return make_daemon(with_keys(APPS))


def copy(client, source, destination, *options):
    client.commit(("COPYKEY", "LAST", source, "LAST", destination, *options))


def refused_copy(client, command, source, destination, text):
    handle = client.open("/")
    with refused("INVALID_DATA", text):
        client(command, handle, source, handle, destination)
    with refused("INVALID_DATA", text):
        client("CLOSEKEY", handle)


def test_a_name_means_what_its_scope_says(client):
    client.put(BLOG, "PORT", "ftp")
    with refused("INVALID_DATA", "port"):
        client.put(PROD, "port", "ftp")
    with refused("INVALID_DATA", "65535"):
        client.put(PROD, "port", "65536")
    assert client.dump(BLOG) == {BLOG: {"path": "7", "port": "ftp"}}
    assert client.get(PROD, "location", "INHERIT") == "eu"
    assert client.get(f"{PROD}/web1", "port", "INHERIT", "PARTIAL_PATH") == "443"
    assert client.get(PROD, "level", "INHERIT", "DEFAULT") == "info"
    assert client.get("/LM/W3SVC/1/ROOT", "path") == "/srv/shop"
    client.put(PROD, id_of(client, "ServerComment"), "the schema's ids still work")
    with refused("INVALID_DATA", "did you mean db.timeout"):
        client.put(PROD, "db.timout", "1s")
    with refused("INVALID_DATA", "mbctl load"):
        client.put("/apps", "db.timeout", "1s")


@pytest.mark.parametrize("name, value", [("maxConnections", 50), ("realm", "a"),
                                         ("connectionTimeout", 5), ("AccessRead", "TRUE")])
def test_a_name_that_only_the_schema_has_is_unknown_in_a_scope(daemon, client, name, value):
    for request in (("PUT", PROD, name, value), ("GETDATA", 0, PROD, name, "INHERIT", "DEFAULT")):
        with refused("INVALID_DATA", "unknown property", "set --define", "--global"):
            client(*request)
    client.add(f"{SHOP}/site", "IIsWebServer")
    client.put(f"{SHOP}/site", name, value)


def test_a_global_value_that_is_stored_in_a_scope_stays_within_reach(daemon, client):
    client.put(PROD, id_of(client, "Realm"), "a")
    client.put(PROD, "realm", "a")
    with refused("INVALID_DATA", "--global"):
        client.put(PROD, "realm", "b")
    assert client("GETDATAPATHS", 0, SHOP, "realm") == [PROD]
    daemon.save()
    assert daemon.edit('Value="a"', 'Value="c"')["result"] == "applied"
    assert daemon.edit(f'"{PROD}"', f'"{SHOP}/live"')["result"] == "applied"
    assert client.get(f"{SHOP}/live", "realm") == "c"
    client.commit(("DELETEDATA", "LAST", f"{SHOP}/live", "realm"))


def test_hints_come_from_the_scope_and_a_flood_of_typos_gets_few(client):
    with pytest.raises(ReplyError) as refusal:
        client.put(PROD, "ServerComent", "x")
    assert "did you mean" not in str(refusal.value)
    replies = client.pipeline([("PUT", PROD, "prot", 1)] * 1000, check=False)
    assert all("unknown property 'prot'" in str(reply) for reply in replies)
    assert 0 < sum("did you mean port" in str(reply) for reply in replies) < 1000


def test_a_scope_hides_the_schemas_name(client):
    client.put("/apps", "Path", "/global")
    path_id = client.record("/apps", "Path").id
    inherited = [record[1] for record in client("GETALLDATA", 0, PROD, "INHERIT")]
    assert "path" in inherited and "Path" not in inherited
    with refused("INVALID_DATA", "means something else"):
        client.put(PROD, path_id, "/by/number")
    assert client("GETDATAPATHS", 0, "/apps", "path") == ["/apps", BLOG, SHOP]
    assert client("GETDATAPATHS", 0, "/", "db.timeout") == [SHOP]


def test_a_scope_may_have_the_name_key_type(daemon, client):
    client.commit(("SETSCOPE", "LAST", SHOP, "PROPERTY", "keytype", "string"),
                  ("ADDKEY", "LAST", f"{SHOP}/site", "IIsWebServer"),
                  ("SETDATA", "LAST", f"{SHOP}/site", "keytype", "rsa"))
    daemon.save()
    assert daemon.mbctl("--file", daemon.file, "get", f"{SHOP}/site", "keytype").stdout == "rsa\n"
    assert f'<IIsWebServer\tLocation ="{SHOP}/site"' in daemon.read()


@pytest.mark.parametrize("options", [(), ("MOVE",)])
def test_definitions_go_along_with_their_key(daemon, client, options):
    client.put(PROD, "token", "hush")
    before, defined = subtree(client, SHOP, "REVEAL"), definitions(client, SHOP)
    copy(client, SHOP, "/apps/store", *options)
    client = daemon.crash_and_restart().client
    assert subtree(client, "/apps/store", "REVEAL") == before
    assert definitions(client, "/apps/store") == defined
    assert definitions(client, SHOP) == ({} if options else defined)


def test_a_copy_to_where_the_name_means_something_else_is_refused(client):
    before = client.dump()
    refused_copy(client, "COPYKEY", PROD, f"{BLOG}/prod", "its type is string, not int")
    refused_copy(client, "COPYDATA", PROD, BLOG, "its type is string, not int")
    refused_copy(client, "COPYKEY", PROD, "/elsewhere", "not defined here")
    refused_copy(client, "COPYKEY", "/LM/W3SVC/1", f"{SHOP}/site", "means something else")
    refused_copy(client, "COPYKEY", BLOG, f"{SHOP}/blog", "inside the scope /apps/shop")
    refused_copy(client, "COPYKEY", BLOG, SHOP, "/apps/shop/prod: port")
    assert client.dump() == before


def test_a_copy_must_pass_the_constraints_where_it_lands(client):
    client.commit(("ADDKEY", "LAST", "/apps/low"),
                  ("SETSCOPE", "LAST", "/apps/low", "PROPERTY", "port", "int", "MAX", "100"))
    refused_copy(client, "COPYKEY", PROD, "/apps/low/prod", "100")
    client.put(PROD, "port", 80)
    copy(client, PROD, "/apps/low/prod")
    assert client.get("/apps/low/prod", "port") == "80"


@pytest.mark.parametrize("source, destination, scope", [
    (SHOP, SHOP, SHOP), (SHOP, "/x/y", "/x/y"), ("/apps", "/apps", SHOP),
    (PROD, PROD, SHOP), (PROD, "/x/y", "/x/y")])
def test_an_export_takes_its_definitions_to_another_daemon(make_daemon, client, source,
                                                           destination, scope):
    client.put(PROD, "token", "hush")
    other = make_daemon().client
    content = export(client, source, "PASSWORD", "pw")
    import_(other, content, source, destination, "PASSWORD", "pw")
    assert subtree(other, destination, "REVEAL") == subtree(client, source, "REVEAL")
    assert other("GETSCOPE", 0, scope)["scope"] == scope
    assert definitions(other, scope) == definitions(client, SHOP)
    assert import_(other, content, source, destination, "PASSWORD", "pw")["total"] == 0


def test_an_export_with_inherited_values(make_daemon, client):
    other = make_daemon().client
    import_(other, export(client, PROD, "INHERITED"), PROD, "/alone", "INHERITED")
    assert other.dump("/alone")["/alone"] == {**client.dump(SHOP)[SHOP], "port": "443"}


def test_an_import_into_another_scope_is_refused(client):
    with refused("INVALID_DATA", "its type is string, not int"):
        import_(client, export(client, PROD), PROD, f"{BLOG}/prod")
    with refused("INVALID_DATA", "inside the scope"):
        import_(client, export(client, SHOP), SHOP, f"{BLOG}/shop")


@pytest.mark.parametrize("source", [PROD, "/anywhere"])
def test_a_hand_written_import_needs_no_definitions(client, source):
    content = with_keys(f'<IIsConfigObject Location="{source}" port="81" path="/p" token="t"/>')
    import_(client, content.encode(), source, PROD)
    assert client.dump(PROD, "REVEAL") == {PROD: {"port": "81", "path": "/p", "token": "t"}}
    with refused("INVALID_DATA", "65535"):
        import_(client, content.replace('"81"', '"70000"').encode(), source, PROD)


def test_editing_an_export_from_inside_a_scope(client):
    original = export(client, PROD)
    client.upload(original + original.replace(b'port="443"', b'port="444" level="debug"'))
    assert client("EDIT", PROD, len(original))["problems"] == []
    assert client.dump(PROD) == {PROD: {"port": "444", "level": "debug"}}


@pytest.mark.parametrize("way_back", ["backup", "version", "undo"])
def test_a_removed_scope_comes_back(daemon, client, way_back):
    client.put(PROD, "token", "hush")
    before = client.dump("/", "REVEAL"), definitions(client, SHOP), definitions(client, BLOG)
    daemon.save()
    client("BACKUP", "b")
    client.commit(("DELETEKEY", "LAST", SHOP), ("COPYKEY", "LAST", BLOG, "LAST", SHOP))
    client = daemon.crash_and_restart().client
    client(*{"backup": ("RESTORE", "b"), "version": ("RESTOREHISTORY", "2"),
             "undo": ("UNDO", number(client))}[way_back])
    assert (client.dump("/", "REVEAL"), definitions(client, SHOP),
            definitions(client, BLOG)) == before


def test_a_rollback_inside_a_scope_follows_todays_types(daemon, client):
    client.commit(("SETSCOPE", "LAST", SHOP, "PROPERTY", "port", "string"))
    client.put(PROD, "port", "https")
    client("RESTOREHISTORY", "1", "PATH", PROD)
    assert client.get(PROD, "port") == "443" and definitions(client, SHOP)["port"] == "string"


def test_undo_does_not_leave_a_value_without_its_definition(client):
    client.commit(("SETSCOPE", "LAST", SHOP, "PROPERTY", "workers", "int"))
    defining = number(client)
    client.commit(("SETSCOPE", "LAST", SHOP, "PROPERTY", "port", "int"))
    widening = number(client)
    client.put(PROD, "workers", 4)
    client.put(PROD, "port", 70000)
    for change in (defining, widening):
        with refused("CONFLICT", PROD):
            client("UNDO", change)
    client.commit(("DELETEALLDATA", "LAST", PROD))
    client("UNDO", defining)
    assert "workers" not in definitions(client, SHOP)


def test_the_log_names_values_whose_scope_is_gone(daemon, client):
    start = number(client)
    client.put(PROD, "port", 1)
    client.delete(SHOP)
    assert feed(daemon.restart().client, start)[0] == [("set", PROD, "port", "443", "1")]
    assert "definition of port" in daemon.mbctl("log").stdout


def test_a_watcher_below_hears_of_a_new_default(client):
    start = number(client)
    client.commit(("SETSCOPE", "LAST", SHOP, "PROPERTY", "other", "int"))
    assert feed(client, start, PROD) == []
    client.commit(("SETSCOPE", "LAST", SHOP, "PROPERTY", "other", "int", "DEFAULT", "1"))
    assert feed(client, start, PROD) == [[("text", SHOP)]]


@needs_root
def test_a_pattern_cannot_probe_a_secret(make_daemon):
    rule = {"path": SHOP, "users": ["nobody"], "allow": ["read", "write"]}
    daemon = make_daemon(with_keys(APPS), config={"access": [rule]})
    daemon.client.put(SHOP, "token", "hush")
    user = daemon.connect(user=OTHER_USER)
    original = export(user, SHOP)
    for guess in (b"h.*", b"x.*"):
        probe = original.replace(b'Name="token"', b'Name="token" Pattern="%s"' % guess)
        with refused("ACCESS_DENIED"):
            import_(user, probe, SHOP, SHOP, "MERGE")
        user.upload(original + probe)
        with refused("ACCESS_DENIED"):
            user("EDIT", SHOP, len(original))
