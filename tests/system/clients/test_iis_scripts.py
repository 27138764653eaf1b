"""adsutil, iisback and iiscnfg."""

import shlex
import socket

import pytest

from harness import ROOT, run

NO_PATH = "The path requested could not be found.\nErrNumber: -2147024893 (0x80070003)\n"
EXISTS = "ErrNumber: -2147024713 (0x800700B7)\n"
NOT_VALID = "ErrNumber: -2147463162 (0x80005006)\n"
NO_SITE = NO_PATH + "Error Trying To GET the Object (GetObject Failed): w3svc/9\n"
NO_PROPERTY = NOT_VALID + "Error Trying To GET the property: (Get Method Failed) "


@pytest.fixture
def say(daemon, folder):
    return lambda line, status=0: daemon.run(*shlex.split(line), status=status, cwd=folder).stdout


def line(name, rest):
    return f"{name:32}: {rest}\n"


def test_get_and_set(say, client):
    assert say(r"adsutil get '\W3svc\1/servercomment'") == line("servercomment", '(STRING) "Shop"')
    assert say("adsutil GET /w3svc/ConnectionTimeout") == line("ConnectionTimeout", "(INTEGER) 120")
    assert say("adsutil get w3svc/AccessRead") == line("AccessRead", "(BOOLEAN) True")
    assert say("adsutil set w3svc/AllowKeepAlive false") == line("AllowKeepAlive",
                                                                 "(BOOLEAN) False")
    assert say("adsutil set w3svc/LogFileDirectory %x%") == line("LogFileDirectory",
                                                                 '(EXPANDSZ) "%x%"')
    assert say("adsutil set w3svc/2/ServerBindings :80: :81:") == line("ServerBindings",
                                                                       '(LIST) ":80:" ":81:"')
    assert say("adsutil get w3svc/2/ServerBindings") == line(
        "ServerBindings", '(LIST)  (2 Items)\n  ":80:"\n  ":81:"\n')
    assert client.get("/LM/W3SVC/2", "ServerBindings") == [":80:", ":81:"]


@pytest.mark.parametrize("name, items", [
    ("MimeMap", [".a,text/a", ".b,text/b"]),
    ("HttpCustomHeaders", ["X-Tab: a\tb", r"X-Folder: C:\temp"]),
])
def test_the_lines_of_get_can_be_handed_to_set(daemon, say, client, name, items):
    client.put("/LM/W3SVC/1/ROOT", name, *items)
    lines = say(f"adsutil get w3svc/1/root/{name}").splitlines()[1:]
    daemon.run("adsutil", "set", f"w3svc/2/root/{name}", *lines)
    assert client.get("/LM/W3SVC/2/ROOT", name) == items


@pytest.mark.parametrize("text", ["<configuration><oops", "", "<configuration/>"])
def test_an_import_names_its_file(daemon, folder, text):
    (folder / "bad.xml").write_text(text)
    result = daemon.run(*"iiscnfg /import /f bad.xml /sp /LM/A /dp /LM/A".split(), status=1,
                        cwd=folder)
    assert "iiscnfg: bad.xml" in result.stderr and "iiscnfg: the file" not in result.stderr


def test_secrets_and_control_characters_are_not_printed(say, client):
    client.put("/LM/W3SVC/1", "ServerComment", "a\tb\u009b2J")
    output = say("adsutil set w3svc/1/AnonymousUserPass hush") + say("adsutil enum_all w3svc")
    assert output.count(line("AnonymousUserPass", '(STRING) "**********"')) == 2
    assert r'"a\tb\u009b2J"' in output and "hush" not in output
    assert client.get("/LM/W3SVC/1", "AnonymousUserPass") == "hush"


@pytest.mark.parametrize("command, output", [
    ("get w3svc/1/ConnectionTimeout",
     'The parameter "ConnectionTimeout" is not set at this node.\n'),
    ("delete w3svc/2/MaxConnections", 'The parameter "MaxConnections" is not set at this node.\n'),
    ("get w3svc/9/ServerComment", NO_SITE),
    ("set w3svc/9/ServerComment x", NO_SITE),
    ("enum w3svc/9", NO_SITE),
    ("delete w3svc/9", NO_SITE),
    ("copy w3svc/9 w3svc/8", NO_SITE),
    ("create w3svc/1", EXISTS + "Error creating the object: w3svc/1\n"),
    ("move w3svc/1 w3svc/2", EXISTS),
    ("move w3svc/1 w3svc/1/root", EXISTS),
    ("copy w3svc/1 w3svc/1/root", EXISTS),
    ("get w3svc/1/Nonsense", NO_PROPERTY + "Nonsense\n"),
    ("set w3svc/1/Nonsense 1", NO_PROPERTY + "Nonsense\n"),
    ("set w3svc/1/ROOT/ServerBindings :80:", NO_PROPERTY + "ServerBindings\n"),
    ("stop_server w3svc/9", NO_SITE),
    ("stop_server w3svc/1/ROOT", NOT_VALID),
    ("start_server w3svc", NOT_VALID),
    ("appcreateinproc w3svc/9", NO_SITE),
    ("appunload w3svc/9", NO_SITE),
    ("appcreateinproc /", NO_PROPERTY + "AppRoot\n"),
    ("set w3svc/1/ServerComment a ''", "ErrNumber: -2147024883 (0x8007000D)\n"),
    ("set w3svc/1/MaxConnections many", "ErrNumber: -2147024883 (0x8007000D)\n"),
])
def test_adsutil_fails_as_on_iis_and_changes_nothing(say, client, command, output):
    before = client.dump()
    assert say(f"adsutil {command}", status=1) == output
    assert client.dump() == before


def test_enum_and_find(say):
    lines = say("adsutil enum W3svc").splitlines(keepends=True)
    assert lines[0] == line("KeyType", '(STRING) "IIsWebService"')
    bits = lines[lines.index(line("AccessFlags", "(INTEGER) 1")) + 1:-2]
    assert {line("AccessRead", "(BOOLEAN) True"), line("AccessWrite", "(BOOLEAN) False")} < {*bits}
    assert lines[-2:] == ["[/W3svc/1]\n", "[/W3svc/2]\n"]
    assert say("adsutil enum /p") == "[/W3SVC]\n"
    assert say("adsutil enumall /P /w3svc/").split() == ["[/w3svc/1]", "[/w3svc/1/ROOT]",
                                                         "[/w3svc/2]", "[/w3svc/2/ROOT]"]
    assert "[/w3svc/2/ROOT]\n" + line("KeyType", '(STRING) "IIsWebVirtualDir"') in say(
        "adsutil enum_all w3svc/2")
    assert say("adsutil find path") == "Property path found at:\nW3SVC/1/ROOT\nW3SVC/2/ROOT\n"
    assert say("adsutil find w3svc/2/Path") == "Property Path found at:\nW3SVC/2/ROOT\n"


def test_keys_are_created_copied_moved_and_deleted(say, client):
    assert say("adsutil create_vserv w3svc/3") == 'created "w3svc/3"\n'
    say("adsutil create_vdir w3svc/3/a/b")
    say("adsutil create w3svc/3/c IIsWebFile")
    say("adsutil copy w3svc/1 w3svc/10")
    say("adsutil move w3svc/3/a w3svc/10/ROOT/a")
    assert say("adsutil delete w3svc/10/servercomment") == 'deleted property "servercomment"\n'
    assert say("adsutil delete w3svc/2") == 'deleted path "w3svc/2"\n'
    keys = client.dump("/LM/W3SVC")
    assert keys["/LM/W3SVC/3"] == {"KeyType": "IIsWebServer"}
    assert keys["/LM/W3SVC/3/c"] == {"KeyType": "IIsWebFile"}
    assert keys["/LM/W3SVC/10/ROOT/a/b"] == {"KeyType": "IIsWebVirtualDir"}
    assert keys["/LM/W3SVC/10"] | {"ServerComment": "Shop"} == keys["/LM/W3SVC/1"]
    assert "ServerComment" not in keys["/LM/W3SVC/10"]
    assert not {"/LM/W3SVC/2", "/LM/W3SVC/3/a"} & keys.keys()


def test_a_copy_merges_into_a_key_that_exists(say, client):
    say("adsutil create_vserv w3svc/3")
    say("adsutil set w3svc/3/ServerComment New")
    say("adsutil set w3svc/3/ServerSize 2")
    say("adsutil create_vdir w3svc/3/ROOT/mine")
    say("adsutil copy w3svc/1 w3svc/3")
    keys = client.dump("/LM/W3SVC")
    assert keys["/LM/W3SVC/3"] == keys["/LM/W3SVC/1"] | {"ServerSize": 2}
    assert keys["/LM/W3SVC/3/ROOT"] == keys["/LM/W3SVC/1/ROOT"]
    assert "/LM/W3SVC/3/ROOT/mine" in keys


def test_server_commands(say, client):
    assert say("adsutil get w3svc/1/ServerState") == line("ServerState", "(INTEGER) 4")
    states = {"start": 2, "stop": 4, "pause": 6, "continue": 2}
    for number, (verb, state) in enumerate(states.items(), 1):
        before = client("GETSYSTEMCHANGENUMBER")
        say(f"adsutil {verb}_server w3svc/1")
        assert client("GETSYSTEMCHANGENUMBER") == before + 1
        assert client.get("/LM/W3SVC/1", "ServerCommand") == number
        assert say("adsutil get w3svc/1/ServerState") == line("ServerState", f"(INTEGER) {state}")


def test_a_key_without_a_type_is_a_server_unless_it_lies_in_one(say):
    for path, status in (("w3svc/3", 0), ("w3svc/1/ROOT/plain", 1)):
        say(f"adsutil create {path}")
        say(f"adsutil stop_server {path}", status=status)


def test_applications(say, client):
    before = client.dump()
    for isolation, kind in enumerate(["inproc", "outproc", "poolproc"]):
        say(f"adsutil appcreate{kind} w3svc/1/root")
        assert client.dump()["/LM/W3SVC/1/ROOT"] == before["/LM/W3SVC/1/ROOT"] | {
            "AppRoot": "/LM/W3SVC/1/ROOT", "AppIsolated": isolation}
    created = client.dump()
    for verb in ("unload", "disable", "enable"):
        assert say(f"adsutil app{verb} w3svc/1/root").startswith(f"Nothing to {verb}")
    assert say("adsutil appgetstatus w3svc/1/root") == "Application Status: 0\n"
    assert client.dump() == created
    for _ in range(2):
        say("adsutil appdelete w3svc/1/root")
        assert client.dump() == before
    assert say("adsutil appgetstatus w3svc/1/root") == "Application Status: 2\n"


@pytest.mark.parametrize("clean", [str, lambda text: text.strip(' "')])
def test_the_lines_of_a_list_can_be_set_again(say, daemon, client, clean):
    items = client.get("/LM/W3SVC/1", "ServerBindings")
    lines = [clean(text) for text in say("adsutil get w3svc/1/ServerBindings").splitlines()[1:]]
    for more in ([], [":81:"]):
        daemon.run("adsutil", "set", "w3svc/2/ServerBindings", *lines, *more)
        assert client.get("/LM/W3SVC/2", "ServerBindings") == items + more
    say("adsutil set w3svc/2/ServerBindings ''")
    assert client.get("/LM/W3SVC/2", "ServerBindings") == []


@pytest.mark.parametrize("extra", [
    "//nologo", "//B //T:60", "-s:localhost", "-S:.", "/s 127.0.0.1",
    f"-s:{socket.gethostname()}", f"/s {socket.gethostname().upper().partition('.')[0]}"])
def test_host_options_and_this_machine_are_passed_over(say, daemon, client, extra):
    for number, words in enumerate(["{} set {} {}", "set {1} {0} {2}", "set {1} {2} {0}"]):
        arguments = words.format(extra, "w3svc/2/ServerBindings", f":{number}:").split()
        assert daemon.run("adsutil", *arguments).stderr == ""
        assert client.get("/LM/W3SVC/2", "ServerBindings") == [f":{number}:"]
    assert "Backup a version 0" in say(f"iisback {extra} /backup /b a {extra}")
    say(f"iiscnfg /save {extra}")


def test_a_value_that_the_script_host_would_take_is_not_dropped_silently(daemon):
    result = daemon.run("adsutil", "set", "w3svc/DefaultDoc", "a.htm", "//cdn/b.htm")
    assert "argument 4 begins with //" in result.stderr


def test_the_documented_stand_ins_for_iisweb_and_iisvdir(say, client):
    for text in (ROOT / "docs/start/coming-from-iis.md").read_text().splitlines():
        if text.startswith("adsutil "):
            say(text)
    assert client.get("/LM/W3SVC/7", "ServerState") == 2
    assert client.get("/LM/W3SVC/7/ROOT/images", "Path") == "/srv/images"


def test_adsutil_on_a_file_from_iis(make_daemon, real):
    daemon = make_daemon((real / "MetaBase.xml").read_bytes())
    assert daemon.run("adsutil", "get", "w3svc/1/ServerComment").stdout == (
        'ServerComment                   : (STRING) "Default Web Site"\n')


def test_iisback(say, client):
    before = client.dump()
    assert say("iisback /backup") == "Backup SampleBackup version 0 has been CREATED.\n"
    say("iisback /backup /b a /v 3")
    say("iisback /backup /b a /v 3", status=1)
    say("iisback /B a /Overwrite /v 3 /backup")
    say("iisback /backup /b a /v next_version /e sesame")
    client.delete("/LM/W3SVC/1")
    say("iisback /restore /b a /e wrong", status=1)
    assert say("iisback /restore /b a /e sesame") == "Backup a version 4 has been RESTORED.\n"
    assert client.dump() == before
    say("iisback /delete /b a /v HIGHEST_VERSION")
    rows = say("iisback /list").splitlines()[2:]
    assert sorted(row.split()[:2] for row in rows) == [["SampleBackup", "0"], ["a", "3"]]


def test_iiscnfg(say, daemon, client):
    say("iiscnfg /export /f site.xml /sp /LM/W3SVC/1 /children /inherited")
    say("iiscnfg /import /f site.xml /sp /LM/W3SVC/1 /dp /LM/W3SVC/3 /inherited")
    assert client.get("/LM/W3SVC/3", "ConnectionTimeout") == 120
    assert not client.exists("/LM/W3SVC/3/ROOT")
    client.put("/LM/W3SVC/2", "ServerSize", 2)
    say("iiscnfg /import /f site.xml /sp /LM/W3SVC/1 /dp /LM/W3SVC/2 /children /merge")
    assert client.get("/LM/W3SVC/2/ROOT", "Path") == "/srv/shop"
    assert client.get("/LM/W3SVC/2", "ServerSize") == 2
    assert "/ROOT" not in say("iiscnfg /export /f /dev/stdout /sp /LM/W3SVC/1")
    say("iiscnfg /save")
    assert "/LM/W3SVC/3" in daemon.read()


@pytest.mark.parametrize("command, status, complaint", [
    ("iisback /list /s other", 2, "another machine"),
    ("iisback /s /list", 2, "/s needs the name"),
    ("adsutil get w3svc/KeyType -s:other", 2, "another machine"),
    ("adsutil set w3svc/DefaultDoc a /s other", 2, "another machine"),
    ("adsutil appdelet a", 2, "try APPDELETE"),
    ("iiscnfg /copy", 2, "another machine"),
    ("iisback /delete /b a", 2, "/delete needs /v"),
    ("iisback /backup /v 10000", 2, "0 to 9999"),
    ("iisback /backup /b", 2, "/b needs a value"),
    ("iiscnfg /save /merge", 2, "does not take /merge"),
    ("iiscnfg /import /f /nonexistent /sp a /dp b", 1, "cannot read /nonexistent"),
    ("adsutil gte a", 2, "try GET"),
    ("adsutil delete /", 2, "the path is empty"),
    ("adsutil get w3svc/KeyType", 1, "cannot connect"),
])
def test_refusals(command, status, complaint):
    assert complaint in run(*command.split(), status=status).stderr
