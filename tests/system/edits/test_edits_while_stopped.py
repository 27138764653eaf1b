"""A start takes from a file only what a live edit would, and tells of what programs lose by it."""

import re
import shutil

import pytest

from harness import major_of, metabase_xml, refused, replace_file, replace_once
from harness.sample import SERVICE
from harness.scopes import definitions, with_keys

APP, PROD, END = "/apps/a", "/apps/a/prod", "</MBProperty>"
KEYS = """<IIsConfigObject Location="/apps/a"
\t\tdb.host="localhost"
\t\tlevel="info"
\t\tname="abc"
\t\tpin="1234"
\t\tport="80"
\t\tpw="hunter2"
\t\tx="1"
\t\ty="2"
\t>
\t<Definition Name="db.host" Type="string"/>
\t<Definition Name="level" Type="string" Enum="debug|info"/>
\t<Definition Name="name" Type="string"/>
\t<Definition Name="pin" Type="string" Attributes="INHERIT | SECURE" Pattern="[0-9]+"/>
\t<Definition Name="port" Type="int" Max="65535"/>
\t<Definition Name="pw" Type="string" Attributes="INHERIT | SECURE"/>
\t<Definition Name="x" Type="int"/>
\t<Definition Name="y" Type="int"/>
</IIsConfigObject>
<IIsConfigObject Location="/apps/a/prod"
\t\tdb.host="db1"
\t>
</IIsConfigObject>
"""


def added(text):
    return 'db.host="db1"', f'db.host="db1" {text}'


def new_key(attributes):
    return END, f'<IIsConfigObject Location="/apps/a/test" {attributes}/>\n{END}'


# What to replace by what, and the name that the status must have.
MISTAKES = {
    "misspelt name": ('db.host="db1"', 'db.hots="db2"', "db.hots"),
    "misspelt global name": ('ConnectionTimeout="120"', 'ConectionTimeout="5"', "ConectionTimeout"),
    "secret made plain": ('"pw" Type="string" Attributes="INHERIT | SECURE"', '"pw" Type="string"',
                          "pw"),
    "type that a value breaks": ('"name" Type="string"', '"name" Type="int"', "name"),
    "maximum that a value breaks": ('Max="65535"', 'Max="10"', "port"),
    "override above the maximum": (*added('port="70000"'), "port"),
    "override outside the choices": (*added('level="loud"'), "level"),
    "override of another type": (*added('port="http"'), "port"),
    "secret that breaks its pattern": (*added('pin="letters"'), "pin"),
    "placeholder for a secret": (*added('pw="(secret)"'), "pw"),
    "bad value on a new key": (*new_key('port="70000"'), "port"),
    "unreadable new global value": ('ConnectionTimeout="120"',
                                    'ConnectionTimeout="120" CGITimeout="soon"', "CGITimeout"),
}


@pytest.fixture
def make(make_daemon):
    def make():
        daemon = make_daemon(with_keys(KEYS))
        daemon.save()
        return daemon
    return make


@pytest.fixture
def daemon(make):
    return make()


def attention(daemon):
    return "\n".join(daemon.status()["attention"])


def values(daemon, *names, path=APP):
    return [daemon.client.get(path, name, "INHERIT") for name in names]


def state(daemon):
    return (daemon.client.dump(), daemon.client("GETSCOPE", 0, APP)["properties"],
            values(daemon, "pw", "pin", path=PROD))


def start_on(daemon, text, ending="stop"):
    getattr(daemon, ending)()
    daemon.write(text)
    return daemon.start()


def files_with(daemon, text):
    return [path for path in daemon.dir.rglob("*") if path.is_file() and text in path.read_bytes()]


def ways_back(daemon):
    commands = re.findall(r"`mbctl (rollback[^`]*)`", attention(daemon))
    return [command.split() for command in commands]


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_start_takes_what_a_live_edit_takes_and_leaves_the_same_base(make, mistake):
    old, new, name = MISTAKES[mistake]
    live, stopped = make(), make()

    def edited(daemon):
        return replace_once(replace_once(daemon.read(), old, new), 'x="1"', 'x="5"')

    def check(x, y):
        assert state(stopped) == state(live)
        assert values(stopped, "x", "y") == [x, y]
        assert values(stopped, "db.host", "level", "name", "port", "pw", "pin", path=PROD) == [
            "db1", "info", "abc", "80", "hunter2", "1234"]
        assert stopped.client.get(SERVICE, "ConnectionTimeout") == 120
        assert name in attention(stopped)

    buffers = {daemon: edited(daemon) for daemon in (live, stopped)}
    assert live.save_buffer(buffers[live])["result"] == "partial"
    start_on(stopped, buffers[stopped])
    check("5", "2")
    assert new.split()[0] in stopped.error_files()[0].read_text()
    for daemon, text in buffers.items():
        buffers[daemon] = replace_once(text, 'y="2"', 'y="6"')
        assert daemon.save_buffer(buffers[daemon])["result"] == "partial"
    check("5", "6")
    stopped.crash_and_restart()
    check("5", "6")
    stopped.save_buffer(replace_once(buffers[stopped], new, old))
    stopped.wait_for(lambda: attention(stopped) == "", "the notice to end")


@pytest.mark.parametrize("origin", ["no base", "another machine", "crash"])
def test_no_kind_of_start_takes_a_bad_value(daemon, origin):
    text = replace_once(daemon.read(), 'db.host="db1"', 'db.hots="db2" port="70000" x="7"')
    if origin == "no base":
        text = re.sub(r'(VersionNumber=")\d+', r"\g<1>500", text)
    elif origin == "another machine":
        text = re.sub(r'(ChangeNumber=")\d+', r"\g<1>777", text)
    start_on(daemon, text, "kill" if origin == "crash" else "stop")
    assert values(daemon, "db.host", "port", "x", path=PROD) == ["db1", "80", "7"]
    assert "db.hots" in attention(daemon) and "port" in attention(daemon)


def test_a_whole_file_from_elsewhere_keeps_names_that_the_schema_lacks(daemon):
    start_on(daemon, replace_once(metabase_xml(major=500), '"120"', '"120" Colour="green"'))
    assert attention(daemon) == "" and not daemon.client.exists(APP)
    daemon.client.put(SERVICE, "MaxConnections", 7)
    daemon.save()
    assert 'Colour="green"' in daemon.read()


def undo_while_stopped(daemon):
    buffer = daemon.read()
    daemon.edit('x="1"', 'x="5"')
    daemon.client.put(APP, "y", "99")
    start_on(daemon, buffer)


@pytest.mark.parametrize("way", [0, 1])
def test_an_undo_while_stopped_names_what_programs_wrote_and_how_to_get_it_back(daemon, way):
    undo_while_stopped(daemon)
    assert values(daemon, "x", "y") == ["1", "2"]
    assert re.search(r"/apps/a: y: .*99", attention(daemon)) and ": x:" not in attention(daemon)
    daemon.mbctl("status", status=1)
    daemon.crash_and_restart().restart().mbctl(*ways_back(daemon)[way])
    assert values(daemon, "y") == ["99"] and attention(daemon) == ""


def test_the_version_with_dropped_writes_is_kept_while_the_notice_stands(daemon):
    undo_while_stopped(daemon)
    command = ways_back(daemon)[-1]
    kept = daemon.history_file(*map(int, command[-1].split(".")))
    daemon.client.put("/LM", "MaxHistoryFiles", 1)
    for number in range(3):
        daemon.client.put(APP, "x", number)
        daemon.restart()
    assert 'y="99"' in kept.read_text() and ways_back(daemon)[-1] == command
    daemon.save()
    assert attention(daemon) == ""
    daemon.client.put(APP, "x", 9)
    daemon.save()
    assert not kept.exists()


@pytest.mark.parametrize("write", ["set", "add", "unset", "new key"])
@pytest.mark.parametrize("file", ["template", "history", "no base", "another machine"])
def test_every_file_that_drops_a_write_needs_attention(make_daemon, file, write):
    text = with_keys(KEYS)
    if file == "template":
        text = re.sub(r'(ChangeNumber|HistoryMajorVersionNumber)="\d+"', "", text)
    daemon = make_daemon(text)
    daemon.mbctl(*{"set": ("set", APP, "y", 99), "add": ("set", PROD, "y", 99),
                   "unset": ("unset", PROD, "db.host"), "new key": ("add", APP + "/new")}[write])
    before = daemon.client.dump()
    daemon.stop()
    if file in ("no base", "another machine"):
        major = 500 if file == "no base" else major_of(daemon.read())
        text = re.sub(r'(VersionNumber=")\d+', rf"\g<1>{major}", text)
        text = re.sub(r'(ChangeNumber=")\d+', r"\g<1>777", text)
    daemon.write(daemon.history_file(1).read_text() if file == "history" else text)
    assert daemon.start().client.dump() != before and APP in attention(daemon)
    kept = daemon.history_dir.glob("[!.]*")  # a save may be renaming its temporary file
    assert not any(b"hunter2" in path.read_bytes() for path in kept)
    daemon.mbctl(*ways_back(daemon)[0])
    assert daemon.client.dump() == before and attention(daemon) == ""


def test_changing_a_write_that_the_file_shows_needs_no_attention(daemon):
    daemon.client.put(APP, "y", "99")
    daemon.restart()
    start_on(daemon, replace_once(daemon.read(), 'y="99"', 'y="3"'))
    assert values(daemon, "y") == ["3"] and attention(daemon) == ""


def test_going_back_over_hand_edits_alone_needs_no_attention(daemon):
    buffer = daemon.read()
    daemon.edit('x="1"', 'x="5"')
    start_on(daemon, buffer)
    assert values(daemon, "x") == ["1"] and attention(daemon) == ""


def test_two_buffers_of_different_scopes_both_stay(daemon):
    buffer = daemon.read()
    start_on(daemon, replace_once(buffer, 'x="1"', 'x="5"'))
    start_on(daemon, replace_once(buffer, '"120"', '"45"'))
    assert values(daemon, "x") == ["5"] and ": x:" in attention(daemon)
    daemon.restart().mbctl(*ways_back(daemon)[0])
    assert values(daemon, "x") == ["1"] and daemon.client.get(SERVICE, "ConnectionTimeout") == 45


def test_a_copy_of_an_earlier_minor_is_no_second_buffer(daemon):
    buffer = daemon.read()
    first = replace_once(buffer, '"120"', '"45"')
    for text in (first, buffer, replace_once(buffer, 'x="1"', 'x="5"'), first):
        start_on(daemon, text)
    assert values(daemon, "x") == ["1"] and daemon.client.get(SERVICE, "ConnectionTimeout") == 45


def test_a_mistake_and_a_dropped_write_are_both_told(daemon):
    daemon.client.put(APP, "y", "99")
    text = replace_once(with_keys(KEYS), *added('port="70000"'))
    start_on(daemon, re.sub(r'(VersionNumber=")\d+', r"\g<1>500", text)).restart()
    assert "99" in attention(daemon) and "port" in attention(daemon)


@pytest.mark.parametrize("since", ["kept", "removed"])
def test_a_rollback_to_before_a_secret_leaves_it_secret(daemon, since):
    old = daemon.history_file(major_of(daemon.read()))
    daemon.client.commit(("SETSCOPE", "LAST", APP, "PROPERTY", "name", "string", "ATTRIBUTES",
                          "INHERIT | SECURE"))
    daemon.client.put(APP, "name", "second")
    if since == "removed":
        daemon.mbctl("unset", APP, "name")
        daemon.client.commit(("SETSCOPE", "LAST", APP, "REMOVE", "name"))
    daemon.stop()
    shutil.copy(old, daemon.file)
    assert values(daemon.start(), "name") == ["abc"]
    assert "second" not in attention(daemon)
    assert "abc" not in daemon.mbctl("show", APP).stdout
    daemon.wait_for(lambda: '"abc"' not in daemon.read(), "the save that seals the value")
    assert daemon.edit('x="1"', 'x="5"')["result"] == "applied"
    daemon.client.put(APP, "name", "third")
    daemon.save()
    assert '"abc"' not in daemon.read()
    assert files_with(daemon, b"third") == []


def test_secure_taken_out_with_a_new_password_leaves_it_in_no_version(daemon):
    text = replace_once(daemon.read(), *MISTAKES["secret made plain"][:2])
    start_on(daemon, re.sub(r'\tpw="\w+"', '\tpw="brand new"', text))
    assert values(daemon, "pw") == ["brand new"] and "pw" in attention(daemon)
    assert "brand new" not in daemon.mbctl("show", APP).stdout
    daemon.restart()
    assert files_with(daemon, b"brand new") == []


def test_a_dropped_write_is_not_shown_if_the_file_makes_it_a_secret(daemon):
    daemon.client.put(APP, "name", "was plain")
    text = replace_once(with_keys(KEYS), '"name" Type="string"',
                        '"name" Type="string" Attributes="INHERIT | SECURE"')
    start_on(daemon, re.sub(r'(VersionNumber=")\d+', r"\g<1>500", text))
    assert ": name:" in attention(daemon) and "was plain" not in attention(daemon) + daemon.log


def test_a_rollback_over_a_rekey_drops_nothing(daemon):
    old = daemon.read()
    daemon.mbctl("rekey")
    start_on(daemon, old)
    assert values(daemon, "pw") == ["hunter2"] and attention(daemon) == ""


def test_a_first_start_tells_of_a_secret_whose_definition_is_plain(daemon, make_daemon):
    other = make_daemon(replace_once(daemon.read(), *MISTAKES["secret made plain"][:2]))
    assert re.search("pw: [^;]*SECURE", attention(other))


def test_a_rollback_brings_back_a_scope_below_one_that_took_its_place(daemon):
    old, before = daemon.read(), state(daemon)
    daemon.client.delete(APP)
    daemon.client.commit(("SETSCOPE", "LAST", "/apps", "PROPERTY", "port", "string"))
    assert state(start_on(daemon, old)) == before


def define_weight(daemon):
    daemon.client("SETSCHEMA", "PROPERTY", "Weight", "DWORD", "MAX", 123)
    daemon.client.put(SERVICE, "Weight", 50)
    daemon.stop()
    replace_file(daemon.schema_file, replace_once(daemon.schema_file.read_text(), '"123"', '"10"'))


def test_a_schema_that_values_break_is_refused_as_on_a_reload(daemon):
    define_weight(daemon)
    assert "Weight" in attention(daemon.start())
    daemon.restart().client.put(SERVICE, "Weight", 100)


def test_a_definition_and_its_value_change_together_in_the_two_files(daemon):
    define_weight(daemon)
    daemon.write(replace_once(daemon.read(), '"50"', '"5"'))
    assert daemon.start().client.get(SERVICE, "Weight") == 5 and attention(daemon) == ""
    with refused("INVALID_DATA"):
        daemon.client.put(SERVICE, "Weight", 11)


def test_a_scope_that_changes_in_both_files_keeps_both_edits(daemon):
    daemon.stop()
    replace_file(daemon.schema_file, replace_once(daemon.schema_file.read_text(), '"y" Type="int"',
                                                  '"y" Type="float"'))
    daemon.write(replace_once(daemon.read(), '"x" Type="int"', '"x" Type="string"'))
    for _ in range(2):
        types = definitions(daemon.start().client, APP)
        assert (types["x"], types["y"], attention(daemon)) == ("string", "float", "")
        daemon.stop()


@pytest.mark.parametrize("mistake", ["misspelt name", "type that a value breaks",
                                     "override above the maximum", "override outside the choices",
                                     "override of another type", "secret that breaks its pattern",
                                     "unreadable new global value"])
def test_at_a_first_start_what_does_not_fit_is_kept_and_needs_attention(make_daemon, mistake):
    old, new, name = MISTAKES[mistake]
    daemon = make_daemon(replace_once(with_keys(KEYS), old, new))
    assert name in attention(daemon)
    assert name in attention(daemon.restart())
    assert "pin" in name or new.split()[-1] in daemon.read()
