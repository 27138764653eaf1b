"""Scopes in MetaBase.xml and MBSchema.xml, edited by hand."""

import re
import shutil
from xml.etree import ElementTree

import pytest

from harness import refused, replace_file, replace_once
from harness.api import number, subtree
from harness.scopes import APPS, BLOG, PROD, SHOP, definitions, with_keys

PORT = '<Definition Name="port" Type="int" Max="65535"/>'
END = "</MBProperty>"


@pytest.fixture
def daemon(make_daemon):
    daemon = make_daemon(with_keys(APPS))
    daemon.save()
    return daemon


def block(text, path):
    return re.search(rf'<IIsConfigObject\s+Location ?="{path}".*?</IIsConfigObject>', text, re.S)[0]


def messages(edit):
    return "\n".join(problem["message"] for problem in edit["problems"])


def applied(edit):
    assert edit["result"] == "applied", edit
    return True


def test_an_override_is_one_line(daemon, client):
    before = daemon.read()
    client.put(PROD, "db.timeout", "45s")
    daemon.save()
    assert block(daemon.read(), PROD) == block(before, PROD).replace(
        "\t\tport", '\t\tdb.timeout="45s"\n\t\tport')
    assert block(daemon.read(), SHOP) == block(before, SHOP)


def test_any_name_survives_the_file(make_daemon, daemon, client):
    names = ["server string", "404", "$schema", "a<b&\"c'", "größe", "xmlns", "Custom", "x:y",
             "http_proxy", "HTTP_PROXY", "LOCATION_"]
    client.commit(("SETSCOPE", "LAST", SHOP, *(word for name in names
                                               for word in ("PROPERTY", name, "string"))),
                  *(("SETDATA", "LAST", PROD, name, f"{name}\n.") for name in names))
    assert client.dump(PROD)[PROD] == {"port": "443", **{name: f"{name}\n." for name in names}}
    daemon.save()
    other = make_daemon(ElementTree.tostring(ElementTree.fromstring(daemon.read())))
    assert other.client.dump(PROD) == client.dump(PROD)
    assert definitions(other.client, SHOP) == definitions(client, SHOP)


def test_each_scope_checks_its_own_values(daemon, client):
    assert applied(daemon.edit('port="http"', 'port="gopher"'))
    edit = daemon.edit('port="443"', 'port="gopher"')
    assert edit["result"] == "rejected" and edit["problems"][0]["property"] == "port"
    assert (client.get(BLOG, "port"), client.get(PROD, "port")) == ("gopher", "443")


def test_a_setting_is_added_with_its_definition(daemon, client):
    text = daemon.read().replace(PORT, PORT + '<Definition Name="cache" Type="size"/>')
    assert applied(daemon.save_buffer(text.replace('port="443"', 'port="443" cache="1MiB"')))
    assert client.get(PROD, "cache") == "1MiB"
    daemon.save()
    assert '<Definition Name="cache" Type="size"/>' in daemon.schema_file.read_text()


def test_a_secret_typed_in_clear_is_sealed(daemon, client):
    assert applied(daemon.edit('port="443"', 'port="443" token="hush"'))
    assert client.get(PROD, "token") == "hush"
    daemon.save()
    assert not [path for path in daemon.dir.rglob("*.xml") if b"hush" in path.read_bytes()]


def test_a_new_type_carries_over_what_programs_wrote(daemon, client):
    stale = daemon.read()
    client.put(PROD, "port", 444)
    assert applied(daemon.save_buffer(stale.replace('Type="int" Max="65535"', 'Type="string"')))
    assert client.get(PROD, "port") == "444" and daemon.status()["last_edit"]["problems"] == []
    client.put(PROD, "port", "https")


def test_a_definition_that_a_programs_value_breaks_is_held_back(daemon, client):
    stale = daemon.read().replace('"65535"', '"9000"').replace('"30s"', '"1s"')
    client.put(PROD, "port", 9001)
    edit = daemon.save_buffer(stale)
    [problem] = edit["problems"]
    assert (edit["result"], problem["path"], problem["property"]) == ("partial", PROD, "port")
    assert client.get(SHOP, "db.timeout") == "1s"
    client.put(PROD, "port", 9002)


def test_a_stale_buffer_is_read_by_todays_definitions(daemon, client):
    stale = daemon.read().replace('port="443"', 'port="444" retries="3"')
    client.commit(("SETSCOPE", "LAST", SHOP, "PROPERTY", "port", "string",
                   "PROPERTY", "retries", "int"))
    daemon.save()
    assert applied(daemon.save_buffer(stale)) and daemon.status()["last_edit"]["problems"] == []
    assert client.dump(PROD) == {PROD: {"port": "444", "retries": "3"}}
    client.put(PROD, "retries", 4)
    daemon.save_buffer(stale + "\n")
    assert client.get(PROD, "retries") == "4" and definitions(client, SHOP)["port"] == "string"


def test_a_definition_stays_while_a_value_uses_it(daemon, client):
    stale = re.sub(r'<Definition Name="(level|token)".*', "", daemon.read())
    client.put(PROD, "level", "debug")
    assert "still uses it" in messages(daemon.save_buffer(stale))
    assert "level" in definitions(client, SHOP) and "token" not in definitions(client, SHOP)


def test_removing_a_scope_and_undoing_that_in_the_editor(daemon, client):
    text, before = daemon.read(), (client.dump(), definitions(client, BLOG))
    assert applied(daemon.edit(block(text, BLOG), "")) and not client.exists(BLOG)
    assert applied(daemon.save_buffer(text))
    assert (client.dump(), definitions(client, BLOG)) == before


@pytest.mark.parametrize("running", [True, False])
@pytest.mark.parametrize("slip", ["Definition is gone", "not SECURE"])
def test_an_edit_that_cannot_mean_what_it_says_gets_a_warning(daemon, client, slip, running):
    client.put("/LM/W3SVC/1", "AnonymousUserPass", "secret")
    daemon.save()
    text = (daemon.read().replace("AnonymousUserPass=", "Realm=") if slip == "not SECURE"
            else re.sub(r'<Definition\s+Name="port"[^>]*>', "", daemon.read()))
    if running:
        assert slip in messages(daemon.save_buffer(text))
        is_refused = slip == "not SECURE"
        assert (slip in messages(daemon.edit('port="443"', 'port="444"'))) == is_refused
        assert client.get("/LM/W3SVC/1", "AnonymousUserPass") == "secret"
    else:
        daemon.stop()
        daemon.write(text)
        daemon.start().wait_for_log(slip)
    assert "port" in definitions(daemon.client, SHOP)


def test_moving_a_scope(daemon, client):
    before = subtree(client, SHOP), definitions(client, SHOP)
    assert applied(daemon.save_buffer(daemon.read().replace(SHOP, "/apps/store")))
    assert (subtree(client, "/apps/store"), definitions(client, "/apps/store")) == before
    assert not client.exists(SHOP)


def test_a_block_copied_below_its_scope_makes_no_second_one(daemon, client):
    copied = block(daemon.read(), SHOP).replace(SHOP, f"{SHOP}/test")
    assert applied(daemon.edit(END, copied + END))
    assert client("GETSCOPE", 0, f"{SHOP}/test")["scope"] == SHOP
    assert client.dump(f"{SHOP}/test")[f"{SHOP}/test"] == client.dump(SHOP)[SHOP]
    client.put(PROD, "port", 1)
    daemon.save()
    assert "Definition" not in block(daemon.read(), f"{SHOP}/test")


@pytest.mark.parametrize("old, new, cause", [
    ('Type="duration"', 'Type="time"', "the Type is"),
    ('Max="65535"', 'Mux="65535"', "did you mean Max"),
    (PORT, PORT * 2, "defined twice"),
    (END, f'<IIsConfigObject Location="{PROD}/a"><Definition Name="x" Type="int"/>'
          f'</IIsConfigObject>{END}', "do not nest"),
    (END, f'<IIsConfigObject Location="/apps">{PORT}</IIsConfigObject>{END}', "do not nest"),
])
def test_a_bad_definition_is_refused_with_its_place(daemon, client, old, new, cause):
    before = number(client)
    daemon.write(replace_once(daemon.read(), old, new))
    checked = daemon.mbctl("check", daemon.file, status=None)
    assert re.search(rf"MetaBase.xml:\d+:\d+: .*{cause}", checked.stdout + checked.stderr)
    client.pipeline([("RELOAD",)], check=False)
    assert number(client) == before and daemon.error_files()


def test_a_scope_may_come_after_its_keys(make_daemon, daemon):
    text = with_keys(block(APPS, PROD).replace('"443"', '"443" path="/p" token="hush"')
                     + block(APPS, SHOP))
    other = make_daemon(text)
    assert other.client.dump(PROD, "REVEAL")[PROD] == {"port": "443", "path": "/p", "token": "hush"}
    assert "unknown" not in other.log


@pytest.mark.parametrize("running", [True, False])
def test_a_template_needs_no_definitions(daemon, client, running):
    defined = definitions(client, SHOP)
    template = re.sub(r"<Definition .*", "", daemon.read()).replace('"443"', '"444"')
    if running:
        assert applied(daemon.save_buffer(template))
    else:
        daemon.stop()
        daemon.write(template)
        client = daemon.start().client
    assert client.get(PROD, "port") == "444" and definitions(client, SHOP) == defined


def test_either_file_can_bring_the_scopes_to_a_new_folder(make_daemon, daemon, client):
    plain = re.sub(r"<Definition .*", "", daemon.read())
    for other in (make_daemon(plain, schema=daemon.schema_file.read_bytes()),
                  make_daemon(daemon.read())):
        other.save()
        assert other.client.dump() == client.dump()
        assert definitions(other.client, SHOP) == definitions(client, SHOP)
        assert PORT in other.schema_file.read_text()
        other.mbctl("status")


def test_a_start_keeps_a_good_value_over_a_typo(daemon):
    daemon.stop()
    daemon.write(daemon.read().replace('port="443"', 'port="70000"'))
    assert daemon.start().client.get(PROD, "port") == "443"
    daemon.mbctl("status", status=1)


def edit_schema(daemon, old, new):
    replace_file(daemon.schema_file, replace_once(daemon.schema_file.read_text(), old, new))


@pytest.mark.parametrize("way", ["reload", "start", "start with both files"])
def test_an_edit_of_the_schema_file(daemon, way):
    if way != "reload":
        daemon.stop()
    edit_schema(daemon, PORT, '<!-- mine --><Definition Type="string" Name="port"/>')
    edit_schema(daemon, "</DatabaseMeta>", '<Scope Location="/apps/new"><Definition Name="n" '
                'Type="int"/></Scope></DatabaseMeta>')
    if way == "start with both files":
        daemon.write(daemon.read().replace('"443"', '"444"'))
    if way == "reload":
        daemon.client("RELOAD")
    else:
        daemon.start()
    daemon.save()
    client = daemon.restart().client
    assert client.get(PROD, "port") == ("444" if "both" in way else "443")
    assert definitions(client, SHOP)["port"] == "string"
    assert definitions(client, "/apps/new") == {"n": "int"}
    assert '<Definition Name="port" Type="string"/>' in block(daemon.read(), SHOP)
    client.commit(("SETSCOPE", "LAST", SHOP, "PROPERTY", "later", "int"))
    daemon.save()
    assert '<!-- mine --><Definition Type="string" Name="port"/>' in daemon.schema_file.read_text()
    daemon.mbctl("status")


def test_a_schema_edit_that_values_do_not_fit_is_kept_as_an_error_file(daemon, client):
    edit_schema(daemon, 'Max="65535"', 'Max="100"')
    with refused("INVALID_DATA", "port"):
        client("RELOAD")
    client.put(PROD, "port", 9000)
    daemon.mbctl("status", status=1)


def test_a_stale_schema_buffer_keeps_later_definitions(daemon, client):
    stale = daemon.schema_file.read_text().replace('Max="65535"', 'Max="9000"')
    client.commit(("SETSCOPE", "LAST", SHOP, "PROPERTY", "later", "int"))
    client.delete(BLOG)
    daemon.save()
    assert BLOG not in daemon.schema_file.read_text()
    replace_file(daemon.schema_file, stale)
    client("RELOAD")
    assert "later" in definitions(client, SHOP) and not client.exists(BLOG)
    with refused("INVALID_DATA", "9000"):
        client.put(PROD, "port", 9001)


def test_the_files_alone_are_enough(daemon, client):
    before = client.dump()
    daemon.stop()
    shutil.rmtree(daemon.dir / "state")
    assert daemon.start().client.dump() == before


@pytest.mark.parametrize("old, new", [
    ('<Definition Name="path" Type="int"/>', '<Definition Name="path" Type="list"/>'),
    ('Name="path" Type="int"', 'Name="path" Type="int" Attributes="INHERIT | SECURE"'),
    ('<Definition Name="path"', '<Definition Name="PATH" Type="int"/><Definition Name="path"'),
])
@pytest.mark.parametrize("written", ["8", None])
def test_a_new_definition_replays_no_old_value(daemon, client, old, new, written):
    stale = daemon.read().replace(old, new, 1)
    client.commit(("SETDATA", "LAST", BLOG, "path", written) if written else
                  ("DELETEDATA", "LAST", BLOG, "path"))
    daemon.save_buffer(stale)
    assert client.get(BLOG, "path") == written


def test_a_new_scope_replays_no_old_value_of_the_schemas_name(daemon, client):
    root = "/LM/W3SVC/1/ROOT"
    stale = daemon.read().replace(
        "</IIsWebVirtualDir>", '<Definition Name="path" Type="string"/></IIsWebVirtualDir>', 1)
    client.put(root, "Path", "/later")
    assert applied(daemon.save_buffer(stale))
    assert client.dump(root)[root] == {"KeyType": "IIsWebVirtualDir", "path": "/later"}


@pytest.mark.parametrize("way", ["edit", "start", "adopt"])
def test_versions_and_saves_of_a_template_have_the_definitions(daemon, way):
    template = re.sub(r"<Definition .*", "", daemon.read())
    if way == "edit":
        daemon.save_buffer(template)
    elif way == "start":
        daemon.stop()
        daemon.write(template)
        daemon.start()
    else:
        daemon.save_buffer(re.sub(r'VersionNumber="\d+"', 'VersionNumber="77"', template))
        daemon.client("ADOPT")
    assert PORT in daemon.history_file(*daemon.history()[-1]).read_text()
    daemon.crash_and_restart().save()
    assert PORT in daemon.read()


def test_borrowed_definitions_cannot_nest_scopes(daemon):
    daemon.stop()
    daemon.write(with_keys(f'<IIsConfigObject Location="{SHOP}" port="1"/>'
                           f'<IIsConfigObject Location="{PROD}">{PORT}</IIsConfigObject>'))
    assert daemon.start().client.get(PROD, "port") == "443"
    assert "do not nest" in daemon.log


def test_an_id_does_not_bring_in_a_name_that_the_scope_hides(make_daemon):
    other = make_daemon(with_keys(APPS + f'<IIsConfigObject Location="{BLOG}/a"><Custom Name="x" '
                                  'ID="3001" Type="STRING" Value="/p"/></IIsConfigObject>'))
    assert other.client.dump(f"{BLOG}/a") == {f"{BLOG}/a": {}}
    assert "means something else in this scope" in other.log


def test_a_twin_keeps_its_id_when_the_first_spelling_goes(make_daemon):
    twins = '<Definition Name="n" Type="int"/><Definition Name="N" Type="int"/>'
    other = make_daemon(with_keys(f'<IIsConfigObject Location="/a" N="1">{twins}'
                                  '</IIsConfigObject>'))
    other.client.commit(("SETSCOPE", "LAST", "/a", "REMOVE", "n"))
    other.save()
    assert make_daemon(other.read()).client.record("/a", "N") == other.client.record("/a", "N")


def test_a_start_does_not_repeat_a_schema_edit_that_applied_in_part(daemon, client):
    edit_schema(daemon, PORT, "")
    edit_schema(daemon, 'Name="path" Type="int"', 'Name="path" Type="size"')
    with refused("INVALID_DATA", "still uses it"):
        client("RELOAD")
    client.commit(("SETSCOPE", "LAST", BLOG, "PROPERTY", "path", "string"))
    assert definitions(daemon.crash_and_restart().client, BLOG)["path"] == "string"
    daemon.mbctl("status", status=1)


def test_a_secret_survives_an_attempt_to_make_it_plain(daemon, client):
    client.put(PROD, "token", "hush")
    daemon.save()
    assert "cannot become a plain" in messages(daemon.edit(' Attributes="INHERIT | SECURE"', ""))
    assert client.get(PROD, "token") == "hush"


def test_a_value_is_removed_in_the_edit_that_gives_its_name_to_a_scope(daemon, client):
    root = "/LM/W3SVC/1/ROOT"
    stale = daemon.read().replace('Path="/srv/shop"', "").replace(
        "</IIsWebVirtualDir>", '<Definition Name="path" Type="string"/></IIsWebVirtualDir>', 1)
    client.put(root, "Path", "/later")
    assert "the edit wins" in messages(daemon.save_buffer(stale))
    assert client.get(root, "path") is None


def test_a_value_that_stops_being_json_loses_its_quotes(daemon, client):
    client.commit(("SETSCOPE", "LAST", SHOP, "PROPERTY", "word", "json"),
                  ("SETDATA", "LAST", PROD, "word", '"hello"'))
    daemon.save()
    assert applied(daemon.edit('Name="word" Type="json"', 'Name="word" Type="string"'))
    assert client.get(PROD, "word") == "hello"


def test_the_schema_file_follows_a_new_spelling_of_a_scope(daemon):
    daemon.client("CHANGE", "MAKEKEY /mine\nSETSCOPE 0 /mine NEW port int\n")
    daemon.save()
    daemon.client("CHANGE", "RENAMEKEY 0 /mine Mine\n")
    daemon.client("CHANGE", "SETSCOPE 0 /Mine NEW host string\n")
    daemon.save()
    assert b'<Scope Location="/Mine">' in daemon.schema_file.read_bytes()
