"""dump and apply."""

import json

import pytest
import yaml
from harness import STANDARD_KEYS, large_metabase, metabase_xml, run

SITE = "/LM/W3SVC/1"
FORMATS = pytest.mark.parametrize("form", [[], ["--json"]], ids=["yaml", "json"])
AWKWARD = ["no", "007", "1e3", "null", "~", "", " padded ", "a: b", "# c", "*d", "0x1F", "y",
           "1_000", "12:30:45", "2026-01-01", ".inf", "<<", "=", "tab\tline\nend\r", 'q"\\',
           "\x7f\x85\x9b\u2028\ufeff\u202e", "é\U0001f600", "true"]


def dump(daemon, *arguments):
    return json.loads(daemon.mbctl("dump", "--json", *arguments).stdout)


def apply(daemon, text, *arguments):
    return json.loads(daemon.mbctl("apply", "-", "--json", *arguments, input=text).stdout)


def without_secrets(keys):
    return {path: {name: value for name, value in values.items()
                   if (value["value"] if isinstance(value, dict) else value) is not None}
            for path, values in keys.items()}


def test_the_shape_of_a_dump(daemon):
    daemon.mbctl("batch", input="".join(f"set /LM/W3SVC/2/ROOT {line}\n" for line in [
        "DontLog TRUE", "AccessFlags 513", "SSLCertHash 0010", "UNCPassword hunter2",
        "HttpErrors", "70001 --type MULTISZ a b"]))
    expected = {"/LM/W3SVC/2/ROOT": {
        "KeyType": "IIsWebVirtualDir", "Path": "/srv/blog", "DontLog": True, "AccessFlags": 513,
        "SSLCertHash": "0010", "UNCPassword": None, "HttpErrors": [],
        "UnknownName_70001": {"id": 70001, "type": "MULTISZ", "user_type": 1, "attributes": 0,
                              "value": ["a", "b"]}}}
    assert dump(daemon, "lm/w3svc/2/root") == expected
    assert yaml.safe_load(daemon.mbctl("dump", "/LM/W3SVC/2/ROOT").stdout) == expected


@FORMATS
def test_a_real_dump_changes_nothing_and_fills_an_empty_metabase(make_daemon, real, form):
    daemon = make_daemon((real / "MetaBase.xml").read_bytes())
    number = daemon.status()["change_number"]
    text = daemon.mbctl("dump", *form).stdout
    for same in (text, daemon.mbctl("dump", "--reveal", *form).stdout):
        assert daemon.mbctl("apply", "-", "--prune", "/", input=same).stdout == "Nothing changed.\n"
    assert daemon.status()["change_number"] == number
    empty = make_daemon(metabase_xml({}))
    empty.mbctl("apply", "-", input=text)
    assert dump(empty) == without_secrets(dump(daemon))


@FORMATS
def test_text_stays_text(make_daemon, form):
    daemon, empty = make_daemon(), make_daemon(metabase_xml({}))
    keys = {f"/LM/{number}": {"ServerComment": text} for number, text in enumerate(AWKWARD)}
    keys["/LM/a: b #c"] = {"ServerBindings": ["no", "007"]}
    keys["/LM" + ("/" + "x" * 250) * 5] = {"ServerComment": "deep"}
    apply(daemon, json.dumps(keys))
    text = daemon.mbctl("dump", *form).stdout
    assert keys.items() <= (json.loads if form else yaml.safe_load)(text).items()
    assert '"1e3"' in text
    apply(empty, text)
    assert dump(empty) == dump(daemon)


def test_unquoted_text_stays_text(daemon):
    apply(daemon, f"{SITE}:\n  ServerComment: 007\n  ServerBindings: [no, 1e3]\n")
    assert dump(daemon)[SITE].items() >= {"ServerComment": "007",
                                          "ServerBindings": ["no", "1e3"]}.items()


def test_what_the_api_would_refuse_is_no_obstacle(make_daemon):
    odd = {"KeyType": "NoSuchType", "MaxConnections": "many", "NoSuchName": "x"}
    daemon = make_daemon(metabase_xml({**STANDARD_KEYS, "/LM/Odd": odd}))
    daemon.mbctl("set", SITE, 70001, 1, "--type", "DWORD", "--attributes", "VOLATILE")
    assert not apply(daemon, daemon.mbctl("dump").stdout, "--prune", "/")["changed"]


def test_apply_says_what_it_changed_and_is_idempotent(daemon):
    text = f"{SITE}: {{ServerComment: Store, AccessFlags: AccessRead|AccessScript}}"
    changes = (f'~ {SITE}  ServerComment: "Shop" -> "Store"\n'
               f"+ {SITE}  AccessFlags: AccessRead | AccessScript\n")
    assert daemon.mbctl("apply", "-", "--dry-run", input=text).stdout == (
        changes + "Dry run: 2 changes would be made.\n")
    assert daemon.mbctl("apply", "-", input=text).stdout == changes + "Made 2 changes.\n"
    assert daemon.mbctl("apply", "-", input=text).stdout == "Nothing changed.\n"


def test_prune_removes_what_the_file_lacks_under_its_path(daemon):
    daemon.mbctl("batch", input=f"add {SITE}/É/x\nadd {SITE}/ß\nadd {SITE}/old/deep\n"
                                f"set {SITE} AnonymousUserPass hunter2\n")
    before = dump(daemon)
    apply(daemon, f"{SITE}: {{servercomment: Shop, AnonymousUserPass: }}\n"
                  f"{SITE}/é/x:\n{SITE}/ss:\n", "--prune", SITE)
    assert dump(daemon, SITE) == {SITE: {"ServerComment": "Shop", "AnonymousUserPass": None},
                                  f"{SITE}/ss": {}, f"{SITE}/É": {}, f"{SITE}/É/x": {}}
    assert dump(daemon)["/LM/W3SVC/2"] == before["/LM/W3SVC/2"]


def test_dump_and_apply_cross_pages(make_daemon):
    daemon = make_daemon(large_metabase(1100))
    keys = dump(daemon)
    assert len(keys) == len(STANDARD_KEYS) + 2200
    assert not apply(daemon, json.dumps(keys), "--prune", "/")["changed"]
    sparse = {"/LM/W3SVC/2099": {"ServerComment": "Last"}, "/LM/W3SVC/9999": {}}
    assert [change["kind"] for change in apply(daemon, json.dumps(sparse))["changes"]] == [
        "set", "add"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_files_from_windows(daemon, encoding):
    text = f"---\r\n{SITE}:\r\n  ServerComment: Café\r\n---\r\n"
    options = {"utf-16-be": ["--encoding=UTF-16BE"], "cp1252": ["--encoding=cp1252"]}
    daemon.mbctl("apply", "-", *options.get(encoding, []), input=text.encode(encoding), text=False)
    assert dump(daemon)[SITE]["ServerComment"] == "Café"


@pytest.mark.parametrize("content, said", [
    (b"", "1:1: the file is empty"),
    (b"- /LM", "1:1: expected a map"),
    (b"/a: {}\n/A: {}", '2:1: "/A" is given twice, first on line 1'),
    (b"/a: {}\na/: {}", "this key is also on line"),
    (b"/a: {Path: x, path: y}", '1:15: "path" is given twice'),
    (b"/a: &x {}\n/b: *x", "2:5: aliases are not supported"),
    (b"/a: {}\n---\n/b: {}", "3:1: a second document"),
    (b"/a: " + b"[" * 100, "nested more than 16 deep"),
    (b'{"/a": ' + b"[" * 100, "nested more than 16 deep"),
    (b"/a:\n\tPath: x", "2:1: YAML takes spaces here"),
    ("# é€\U0001f600\n/a:\n\tPath: x".encode(), "3:1: YAML takes spaces here"),
    ("/é:\r\n  Path: é\r\n\tRealm: x".encode(), "3:1: YAML takes spaces here"),
    (b"/a:\n  Path: caf\xe9", "2:12: the byte 0xe9 is not UTF-8"),
    (b'/a: {Path: "\\0"}', "1:12: text cannot hold a NUL"),
    (b"/a: {Path: !vault x}", "1:12: the tag !vault"),
    (b"/a:\n  b:\n    Path: x", "2:3: b is a map without a value"),
    (b'{"/a": {},\n "/b" {}}', "2:7: did not find expected ',' or '}'"),
    (b'{"/a": {}} {}', "1:12: did not find expected <document start>")])
def test_a_bad_file_is_refused_before_any_connection(content, said):
    assert said in run("mbctl", "apply", "-", input=content, text=False, status=6).stderr.decode()


def test_a_long_file_goes_in_whole_or_fails_at_its_line(daemon):
    before = dump(daemon)
    lines = [f"/LM/Many/{number}: {{MaxConnections: {number}}}\n" for number in range(1200)]
    bad = "".join(lines).replace(": 987}", ": many}")
    assert "<stdin>:988:16: " in daemon.mbctl("apply", "-", input=bad, status=6).stderr
    assert dump(daemon) == before
    apply(daemon, "".join(lines))
    assert dump(daemon) == {**before, "/LM/Many": {}, **yaml.safe_load("".join(lines))}
    daemon.mbctl("apply", "-", "--prune", "/LM/Many", input=lines[0])
    assert list(dump(daemon, "/LM/Many")) == ["/LM/Many", "/LM/Many/0"]


def test_a_bad_value_has_its_place_and_nothing_is_applied(daemon):
    before = dump(daemon)
    text = json.dumps({"/LM/A": {"Path": "x"}, SITE: {"MaxConnections": "many"}}, indent=2)
    error = json.loads(daemon.mbctl("apply", "-", "--json", input=text, status=6).stderr)["error"]
    assert (error["file"], error["line"], error["column"]) == ("<stdin>", 6, 5)
    assert dump(daemon) == before


def test_a_new_key_is_spelt_as_in_the_file_and_not_as_in_prune(daemon, client):
    daemon.mbctl("apply", "-", "--prune", "/LM/new", input="/LM/New/x: {}")
    assert "New" in client("ENUMKEYS", 0, "/LM")
