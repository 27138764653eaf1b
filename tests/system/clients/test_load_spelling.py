"""What config prints for a file that was loaded: its own spelling, in its own order."""

import json
import random
import tomllib

import pytest
import yaml
from harness import OTHER_USER, needs_root
from harness.scopes import PROD, SHOP


def load(daemon, form, text, *arguments, path=SHOP, status=0):
    return daemon.mbctl("load", path, "-", "--format", form, *arguments, input=text, status=status)


def printed(daemon, form, path=SHOP):
    return daemon.mbctl("config", path, "--format", form).stdout


AS_WRITTEN = [
    ("yaml", 'debug: no\nmode: 0644\nratio: 0.10\nland: "NO"\nday: 2026-01-02\nok: True\n'
             'volumes:\n  - mode: 0600\n    value: "yes"\n  - off\n'),
    ("yaml", "on:\n  push: 1\ncodes:\n  404: a\n  \"500\": b\nlist:\n  - 1: a\n"),
    ("toml", 'z = 0o644\nbig = 1_000\nratio = 0.10\nday = 2026-01-02\ntext = "2026-01-02"\n'
             'far = [inf, 1e3, 07:32:00]\n\n[b.a]\n"x.y" = true\n\n'
             '[[r]]\nat = 2026-01-02 03:04:05Z\n'),
    ("env", "Z=1\nnode.role=primary\nDEBUG=true\nWIN='C:\\new\\t'\n"),
    ("docker", "Z=a b # c\nnode.role=\"x\"\nA=it's $HOME\n"),
    ("ini", "[mysqld]\nmax_connections = 100\n!includedir d/\nbind = 'a b'\n"),
    ("ini", '[Service]\nEnvironment = "A=b c"\nEnvironment = "D=e f"\n'),
    ("ini", '[Service]\nEnvironment =\nEnvironment = A=b C=d\nEnvironment = "E=f g"\n'),
    ("conf", "port = 5432\ndata_directory = '/srv/pg'\nssl = on\nauto_explain.log = 'it''s'\n"
             "include = 'a'\nwork_mem = 4MB\ninclude = 'b'\n"),
    ("conf", 'save 900 1\nsave ""\ninclude a\nsave 5 5\ntitle "a b"\nuser a on #5e88 ~*\n'
             'rename-command CONFIG ""\nmotd "a\\nb"\n'),
    ("conf", "X11Forwarding yes\n\nMatch Address 10.0.0.0/8\nX11Forwarding no\n\n"
             "Match User a\nBanner none\n\nMatch Address 10.0.0.0/8\nBanner /b\n"),
    ("properties", "z=1\nhosts[0]=a\nhosts[1]=b\ns[0].db.port=1\ns[0].t[0]=x\ngap[1]=a\na.b=c\n"),
]


@pytest.mark.parametrize("form, text", AS_WRITTEN, ids=range(len(AS_WRITTEN)))
def test_a_file_is_printed_as_it_was_written(daemon, form, text):
    load(daemon, form, text)
    daemon.save()
    daemon.crash_and_restart()
    assert printed(daemon, form) == text
    assert load(daemon, form, text).stdout == "Nothing changed.\n"


OVERRIDES = [
    ("env", "DEBUG=true\n", "DEBUG=0\n"),
    ("yaml", "debug: no\n", "debug: yes\n"),
    ("yaml", "debug: no\n", 'debug: "yes"\n'),
    ("yaml", "tag: latest\n", "tag: 1.10\n"),
    ("yaml", "debug: no\n", 'debug: "no"\n'),
    ("yaml", 'debug: "no"\n', "debug: no\n"),
    ("yaml", "a: null\n", "a: 0644\n"),
    ("yaml", "a: 1\n", "a: 0644\n"),
    ("yaml", "a: 0.5\n", "a: 0.10\n"),
    ("yaml", 'a:\n  - no\n  - "no"\n', 'a:\n  - "no"\n  - no\n'),
    ("yaml", "volumes: []\n", "volumes:\n  - mode: 0644\n"),
    ("toml", "a = [2026-01-02, 0xff]\n", 'a = ["2026-01-02", 0xff]\n'),
    ("ini", "Environment = A=b\n", "Environment = A=b\nEnvironment = C=d\n"),
    ("ini", "Run = a\nRun = b\n", "Run =\nRun = c\n"),
    ("ini", "Run =\nRun = a\n", 'Run = "b c"\n'),
    ("conf", "Port 22\n", "Port 23\nPort 24\n"),
    ("conf", "timeout = 0\n", "timeout = 5min\n"),
    ("yaml", "ttl: 30s\n", "ttl: 0\n"),
    ("toml", 'ttl = "30s"\n', "ttl = 0\n"),
    ("toml", 'ssl = "prefer"\n', "ssl = false\n"),
    ("toml", "mode = 0o644\n", "mode = 0o600\n"),
    ("ini", "Environment = A=b\n", 'Environment = "A=b c"\n'),
    ("ini", "password = a\n", 'password = "a#b"\n'),
    ("conf", "requirepass a\n", 'requirepass "a b"\n'),
    ("conf", "save 9 1\nsave 5 5\n", 'save ""\n'),
    ("ini", "After = a\nAfter = b\n", "After =\n"),
    ("conf", 'save ""\n', "save 900 1\n"),
    ("conf", "search_path = public\n", "search_path = '\"$user\", public'\n"),
    ("properties", "hosts[0]=a\nhosts[1]=b\n", "hosts[0]=c\n"),
    ("yaml", "rate: 0.5\n", "rate: 1e-3\n"),
    ("yaml", "flag: true\n", "flag: no\n"),
    ("toml", "a = 1\n", "a = 0x00_FF\n"),
    ("toml", "a = [1.5]\n", "a = [+1_000.5e-3, 0b01, -1_0]\n"),
    ("ini", 'level = "a b"\n', "level = E_ALL & ~E_NOTICE\n"),
    ("ini", "a = 10M\n", "a = 0644\n"),
    ("ini", 'a = "x"\n', "a = 'y'\n"),
    ("ini", "ExecStop = a ; b\n", 'ExecStop = "c" ; d  # e\n'),
    ("conf", 'bind "a"\n', "bind a b\n"),
    ("conf", "ssl = on\n", "ssl = 'off'\n"),
    ("conf", "a = 'x'\n", "a = y\n"),
]


@pytest.mark.parametrize("form, base, override", OVERRIDES, ids=range(len(OVERRIDES)))
def test_an_override_keeps_its_own_spelling(daemon, form, base, override):
    load(daemon, form, base)
    load(daemon, form, override, "--define", path=PROD)
    assert (printed(daemon, form), printed(daemon, form, PROD)) == (base, override)
    assert load(daemon, form, override, path=PROD).stdout == "Nothing changed.\n"


OTHER_KINDS = [("8080", '"8081"'), ("true", '"false"'), ("true", '"yes"'), ("0.5", '"0.70"'),
               ('"1G"', '"1000"'), ('"30s"', '"0"'), ("true", "0"), ("1", "2")]


@pytest.mark.parametrize("form, read", [("yaml", yaml.safe_load), ("json", json.loads),
                                        ("toml", tomllib.loads)])
def test_a_guessed_type_changes_no_kind_of_value(daemon, tmp_path, form, read):
    def file(side):
        line = {"yaml": "v{}: {}", "json": '"v{}": {}', "toml": "v{} = {}"}[form]
        lines = [line.format(i, pair[side]) for i, pair in enumerate(OTHER_KINDS)]
        return "{" + ",".join(lines) + "}" if form == "json" else "\n".join(lines)

    load(daemon, form, file(0))
    load(daemon, form, file(1), path=PROD)
    assert load(daemon, form, file(1), path=PROD).stdout == "Nothing changed.\n"
    daemon.mbctl("dump", SHOP, "--to", tmp_path / "git")
    wanted = repr(read(file(1)))  # since 0 == False
    assert repr(read(printed(daemon, form, PROD))) == wanted
    assert repr(json.loads(printed(daemon, "json", PROD))) == wanted
    from_folder = daemon.mbctl("config", PROD, "--file", tmp_path / "git").stdout
    assert repr(yaml.safe_load(from_folder)) == wanted
    load(daemon, form, file(0), path=PROD)
    assert printed(daemon, form, PROD) == printed(daemon, form)


@pytest.mark.parametrize("form", ["env", "docker", "properties"])
def test_a_plus_stays_in_a_format_that_has_only_text(daemon, form):
    load(daemon, form, "PHONE=112\n")
    load(daemon, form, "PHONE=+4930123\n", path=PROD)
    assert printed(daemon, form, PROD) == "PHONE=+4930123\n"


def test_a_spelling_needs_no_define_and_goes_with_a_copy(daemon):
    load(daemon, "yaml", "tag: latest\n")
    for text in ("tag: 1.10\n", 'tag: "1.10"\n', "tag: 1.10\n"):
        load(daemon, "yaml", text, path=PROD)
        assert printed(daemon, "yaml", PROD) == text
    daemon.mbctl("cp", PROD, f"{SHOP}/test")
    load(daemon, "yaml", 'tag: "1.10"\n', path=f"{SHOP}/a,b")
    daemon.mbctl("add", f"{SHOP}/a,b/c")
    assert printed(daemon, "yaml", f"{SHOP}/test") == "tag: 1.10\n"
    assert printed(daemon, "yaml", f"{SHOP}/a,b/c") == 'tag: "1.10"\n'


def test_a_timer_is_known_by_its_name(daemon, tmp_path):
    text = "[Timer]\nOnCalendar = *-*-* 6:00\n"
    (tmp_path / "a.timer").write_text(text)
    daemon.mbctl("load", SHOP, tmp_path / "a.timer")
    assert printed(daemon, "ini") == text


def test_many_dates(daemon):
    days = ", ".join(f"{year}-01-02" for year in range(1000, 2000))
    text = f'days = [{days}, "2026-01-02"]\n'
    load(daemon, "toml", text)
    assert printed(daemon, "toml") == text


def test_a_spelling_has_a_limit(daemon):
    text = "a: [" + 'no, "no", ' * 17000 + "]"
    assert "more than 64 KiB" in load(daemon, "yaml", text, status=6).stderr


BARE = "debug: no\npin: 0644\nall:\n  - on\n  - \"on\"\n"


def test_a_spelling_stays_with_its_value(daemon, tmp_path):
    def shown(path=SHOP):
        return daemon.mbctl("config", path, "--reveal").stdout

    load(daemon, "yaml", BARE)
    load(daemon, "yaml", "{}", "--secret", "pin")
    daemon.save()
    version = daemon.status()["major"]
    assert daemon.read().count("Spelling=") == 3 and "0644" not in daemon.read()
    assert "another spelling" in load(daemon, "yaml", 'debug: "no"').stdout
    assert shown() == BARE.replace("no", '"no"')
    daemon.mbctl("rollback", "--change", daemon.client("GETSYSTEMCHANGENUMBER"))
    assert shown() == BARE
    load(daemon, "json", '{"debug": "no", "pin": "0644"}')
    assert yaml.safe_load(shown()) == {"debug": "no", "pin": "0644", "all": [True, "on"]}
    daemon.mbctl("rekey")
    daemon.mbctl("rollback", version)
    daemon.mbctl("apply", "-", input=daemon.mbctl("dump", SHOP, "--reveal").stdout)
    load(daemon, "env", "debug=no")
    daemon.mbctl("mv", SHOP, "/moved")
    (tmp_path / "password").write_text("open sesame")
    options = (tmp_path / "out.xml", "--password-file", tmp_path / "password")
    daemon.mbctl("export", "/moved", *options)
    daemon.mbctl("import", *options, "/moved", "/imported")
    daemon.restart()
    assert (shown("/moved"), shown("/imported")) == (BARE, BARE)


@pytest.mark.parametrize("options", [(), ("--json",)])
def test_a_dump_takes_spellings_to_another_machine(make_daemon, options):
    here, there = make_daemon(), make_daemon()
    unit = 'Environment = "A=b c"\n'
    load(here, "yaml", BARE + "mounts:\n  - mode: 0600\n", "--secret", "pin")
    load(here, "yaml", 'debug: "no"\npin: 0755\n', path=PROD)
    load(here, "ini", "Environment = A=b\n", path="/apps/unit")
    load(here, "ini", unit, path="/apps/unit/prod")
    for scope in (SHOP, "/apps/unit"):
        there.mbctl("schema", "apply", "-", input=here.mbctl("schema", "dump", scope).stdout)
    dump = here.mbctl("dump", "/apps", "--reveal", *options).stdout
    there.mbctl("apply", "-", input=dump)
    for path in (SHOP, PROD):
        assert (there.mbctl("config", path, "--reveal").stdout ==
                here.mbctl("config", path, "--reveal").stdout)
    assert printed(there, "ini", "/apps/unit/prod") == unit
    for text in (dump, here.mbctl("dump", "/apps", *options).stdout):
        again = there.mbctl("apply", "-", "--prune", "/apps", input=text)
        assert again.stdout == "Nothing changed.\n"


def test_a_spelling_in_a_file_of_keys_is_checked(daemon):
    load(daemon, "yaml", BARE)
    for key, more in ((SHOP, "spelling: a b"), (SHOP, "spelling: [a]"),
                      (SHOP, "spelling: 'yaml:b', id: 5"), ("/other", "spelling: 'yaml:b'")):
        text = f"{key}: {{debug: {{value: x, {more}}}}}"
        assert "<stdin>:1:" in daemon.mbctl("apply", "-", input=text, status=None).stderr
    assert printed(daemon, "yaml") == BARE


def test_a_folder_keeps_spellings(make_daemon, tmp_path):
    here, there = make_daemon(), make_daemon()
    load(here, "yaml", BARE + "mem: 1G\n")
    load(here, "yaml", 'debug: "no"\npin: 0755\nmem: 1000\n', path=PROD)
    here.mbctl("dump", SHOP, "--to", tmp_path / "git")
    there.mbctl("apply", tmp_path / "git")
    assert there.mbctl("dump", SHOP).stdout == here.mbctl("dump", SHOP).stdout
    assert printed(there, "yaml") == BARE + "mem: 1G\n"


def test_a_hand_edit_ends_only_the_spelling_of_what_it_changes(daemon):
    load(daemon, "yaml", "tag: 1.10\ndebug: no\n")
    daemon.save()
    daemon.edit('Value="1.10"', 'Value="1.20"')
    assert printed(daemon, "yaml") == 'tag: "1.20"\ndebug: no\n'
    daemon.save()
    assert daemon.read().count("Spelling=") == 1 and 'tag="1.20"' in daemon.read()


def test_a_new_spelling_is_rendered(daemon, tmp_path):
    file = tmp_path / "out.yaml"
    load(daemon, "yaml", "debug: no\n")
    daemon.spawn("mbctl", "render", SHOP, "--out", file, "--format", "yaml", "--watch")
    daemon.wait_for(lambda: file.exists() and file.read_text() == "debug: no\n")
    load(daemon, "yaml", 'debug: "no"\n')
    daemon.wait_for(lambda: file.read_text() == 'debug: "no"\n')


def test_apply_widens_a_guessed_int(daemon):
    load(daemon, "yaml", "ratio: 1\n")
    daemon.mbctl("apply", "-", input=f"{PROD}: {{ratio: 0.5}}\n{SHOP}/test: {{ratio: 0.25}}")
    assert printed(daemon, "json", PROD).split() == ["{", '"ratio":', "0.5", "}"]


def test_a_hand_edit_widens_a_guessed_int(daemon):
    load(daemon, "yaml", "ratio: 1\npin: 7\n", "--secret", "pin")
    load(daemon, "yaml", "ratio: 2\n", path=PROD)
    daemon.save()
    buffer = daemon.read()
    daemon.mbctl("set", SHOP, "ratio", "3")
    daemon.save_buffer(buffer.replace('ratio="2"', 'ratio="0.5"'))
    assert [daemon.client.get(key, "ratio") for key in (SHOP, PROD)] == ["3", "0.5"]
    daemon.save()
    assert 'Name="ratio" Type="float"' in daemon.read() and not daemon.error_files()
    assert 'Name="pin" Type="int"' in daemon.read()


def test_a_hand_edit_widens_no_type_that_has_been_declared_since(daemon):
    load(daemon, "yaml", "ratio: 1\n")
    daemon.save()
    buffer = daemon.read()
    daemon.mbctl("schema", "apply", "-",
                 input=json.dumps({"scope": SHOP, "properties": {"ratio": {"type": "int"}}}))
    daemon.save_buffer(buffer.replace('ratio="1"', 'ratio="0.5"'))
    assert daemon.client.get(SHOP, "ratio") == "1"
    daemon.wait_for(daemon.error_files)


def test_a_secret_size_without_a_unit_is_a_number(daemon):
    load(daemon, "yaml", "a: 1G\n", "--secret", "a")
    load(daemon, "yaml", "a: 5\n")
    assert daemon.mbctl("config", SHOP, "--reveal").stdout == "a: 5\n"


def test_text_that_is_set_stays_text(daemon):
    load(daemon, "yaml", "land: SE\ndebug: true\nmode: 0644\n")
    for name, value in (("land", "NO"), ("debug", "off"), ("mode", "a: b")):
        daemon.mbctl("set", SHOP, name, value)
    assert yaml.safe_load(printed(daemon, "yaml")) == {"land": "NO", "debug": False, "mode": "a: b"}


def test_a_secret_leaves_no_text_in_the_layout(daemon):
    load(daemon, "yaml", "a: 0731\nb: [0732]\n", "--secret", "a", "--secret", "b")
    load(daemon, "yaml", "b: [0733]\n", "--define", path=PROD)
    assert "073" not in daemon.mbctl("schema", "dump", SHOP).stdout


@needs_root
def test_the_spelling_of_a_secret_takes_the_right_to_see_it(make_daemon):
    daemon = make_daemon(config={"access": [
        {"path": SHOP, "users": [OTHER_USER.uid], "allow": ["read"]}]})
    load(daemon, "toml", "pin = 12_345\nmode = 0o644\n")
    load(daemon, "toml", "", "--secret", "pin")
    reader = daemon.connect(user=OTHER_USER)
    assert len(daemon.client("GETSPELLINGS", 0, SHOP)) == 4
    assert reader("GETSPELLINGS", 0, SHOP) == ["mode", "toml:0o###"]
    assert "##_" not in daemon.mbctl("export", SHOP, "-", user=OTHER_USER, status=None).stdout


def test_a_definition_holds_no_text_of_a_value(daemon):
    load(daemon, "yaml", "pin: 0644\nusers: [{password: 0123}]\n")
    load(daemon, "yaml", 'pin: "0755"\n', path=PROD)
    dump = daemon.mbctl("schema", "dump", SHOP).stdout
    assert "pin" in dump
    assert not [text for text in ("0644", "0755", "0123", "prod") if text in dump]


def test_text_that_was_not_bare_is_quoted(daemon):
    load(daemon, "yaml", "tag: 1.10\ncountry: no\npin: 0000\n", "--secret", "pin")
    load(daemon, "json", '{"tag": "1.20", "country": "NO"}', path=PROD)
    daemon.mbctl("set", SHOP, "pin", "012345")
    daemon.mbctl("mv", PROD, f"{SHOP}/moved")
    text = daemon.mbctl("config", f"{SHOP}/moved", "--reveal").stdout
    assert yaml.safe_load(text) == {"tag": "1.20", "country": "NO", "pin": "012345"}


def test_a_program_gets_its_variables_as_they_were_written(daemon):
    load(daemon, "env", "node.role=primary\nDEBUG=true\nA=`two words` # note\nB=`a`b\n")
    load(daemon, "env", "DEBUG=0\n", path=PROD)
    lines = daemon.mbctl("exec", PROD, "--", "/usr/bin/env").stdout.splitlines()
    assert {"node.role=primary", "DEBUG=0", "A=two words", "B=`a`b"} <= set(lines)
    assert "node.role will not be read by sh" in daemon.mbctl("config", SHOP, "--format",
                                                              "env").stderr


def test_yaml_is_printed_as_spring_reads_it(daemon):
    text = ("logging: {level: {org.acme: WARN}}\nciphers: [a, b]\nnone: []\n"
            "routes: [{id: 1, to: [x], '[/a]': b}]\n")
    load(daemon, "yaml", text)
    assert printed(daemon, "properties") == (
        "logging.level.org.acme=WARN\nciphers[0]=a\nciphers[1]=b\nnone=\n"
        "routes[0].id=1\nroutes[0].to[0]=x\nroutes[0][/a]=b\n")
    load(daemon, "properties", "ciphers[1]=d\nciphers[0]=c\nlogging.level.org.acme=INFO",
         path=PROD)
    merged = json.loads(printed(daemon, "json", PROD))
    assert (merged["ciphers"], merged["logging"]) == (["c", "d"], {"level": {"org.acme": "INFO"}})


@pytest.mark.parametrize("form, text", [
    ("yaml", "port: 1\n---\nspring.config:\n  activate: {on-profile: prod}\nport: 2\n"),
    ("properties", "port=1\n#---\nspring.config.activate.on-profile=prod\nport=2\n")])
def test_one_of_several_documents_is_chosen(daemon, form, text):
    assert "1 at line 1 (port), 2 at line 3 (profile prod)" in load(daemon, form, text,
                                                                    status=6).stderr
    assert "has 2 documents" in load(daemon, form, text, "--document", 3, status=6).stderr
    load(daemon, form, text, "--document", 0, status=2)
    load(daemon, form, text, "--document", 1)
    load(daemon, form, text, "--document", 2, "--define", path=PROD)
    assert [daemon.mbctl("get", key, "port").stdout for key in (SHOP, PROD)] == ["1\n", "2\n"]


def test_a_description_is_no_layout(daemon):
    load(daemon, "ini", "a = b\n")
    schema = {"scope": SHOP, "properties": {"a": {"type": "string",
                                                  "description": "Written in quotes."}}}
    daemon.mbctl("schema", "apply", "-", input=json.dumps(schema))
    assert printed(daemon, "ini") == "a = b\n"


@pytest.mark.parametrize("form, text", [("toml", "a: [null]"), ("toml", f"a: {2**64}"),
                                        ("docker", 'a: "x\\ny"'), ("conf", "a: [x, y]"),
                                        ("conf", "a b: c")])
def test_what_a_new_format_cannot_hold_is_refused(daemon, form, text):
    load(daemon, "yaml", text)
    assert not daemon.mbctl("config", SHOP, "--format", form, status=6).stdout


def random_value(generator, depth):
    kind = generator.randrange(5 if depth < 4 else 2)
    if kind == 0:
        return "".join(generator.choices("a.\"'\\\n\x7f\0é\U0001f600\u2028 #", k=3))
    if kind == 1:
        return generator.choice([True, 0, -2**63, 1.0, 1e-7, 1e300, "inf", "2026-01-02", "1"])
    if kind == 2:
        return [random_value(generator, depth + 1) for _ in range(generator.randrange(3))]
    keys = generator.sample(["a", "b", "c.d", "e f", "1", "é", '"'], generator.randrange(4))
    return {key: random_value(generator, depth + 1) for key in keys}


def test_random_documents_come_back_as_toml(daemon):
    generator = random.Random(5)
    document = {f"k{i}": random_value(generator, 0) for i in range(200)}
    load(daemon, "json", json.dumps(document), path="/source")
    load(daemon, "toml", printed(daemon, "toml", "/source"))
    assert (json.dumps(tomllib.loads(printed(daemon, "toml")), sort_keys=True)
            == json.dumps(document, sort_keys=True))
