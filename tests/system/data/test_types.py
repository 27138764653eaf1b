"""Every type and constraint at its edges, by every route, in the global schema and in a scope."""

import json
import random
import socket
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor
from xml.sax.saxutils import quoteattr

import pytest

from harness import BUILD, OTHER_USER, PATIENCE, encode, needs_root, refused, replace_once, run
from harness.api import export, id_of, import_, number

APP = "/apps/a"

# `good` has each text with what it is in JSON. A refusal of `bad` mentions `expected`.
Case = namedtuple("Case", "definition good bad expected")


def as_typed(*values):
    return [(value, json.dumps(value, ensure_ascii=False, separators=(",", ":")))
            for value in values]


def itself(*texts):
    return [(text, text) for text in texts]


CASES = {
    "whole": Case(["int"], itself("-9223372036854775808", "9223372036854775807")
                  + [("+007", "7"), (" 0 ", "0")],
                  ["9223372036854775808", "-9223372036854775809", "", "1.0", "0x1", "+-1"],
                  "expected an int"),
    "ranged": Case(["int", "MIN", -5, "MAX", 0], itself("-5", "0"), ["-6", "1"], "from -5 to 0"),
    "real": Case(["float"], itself("1.10", "1.7976931348623157e308", "0.1000000000000000000001")
                 + [("-.5", "-0.5"), ("+05.E-3", "5.0E-3")],
                 ["1.8e308", "nan", "inf", "1,5", "0x1p3", ".", "1e"], "expected a float"),
    "share": Case(["float", "MAX", "1e0"], itself("1.0", "-1e300"), ["1.0000001"], "at most 1e0"),
    "switch": Case(["boolean"], [("Yes", "true"), ("off", "false"), ("1", "true")],
                   ["2", "y", ""], "expected a bool"),
    "wait": Case(["duration"], as_typed("0", "0s", "1h30m", "1.5s", "9223372036854775807ns"),
                 ["5", "00", "-1s", "1M", "1s1h", "0.5ns", "106752d"], "expected a duration"),
    "pause": Case(["duration", "MIN", "1s", "MAX", "1h"], as_typed("1000ms", "60m"),
                  ["999ms", "1h1ns"], "from 1s to 1h"),
    "room": Case(["size"], as_typed("512", "10MiB", "2 g", "18446744073709551615", "512Mi",
                                    "1.5G", "1T"),
                 ["18446744073709551616", "17179869184G", "-1", "1.5", "1.G", "1i", "K"],
                 "expected a size"),
    "quota": Case(["size", "MIN", "1.5Ki", "MAX", "1T"], as_typed("1536", "1024G"),
                  ["1535", "1.4999K", "1024.1G"], "from 1.5Ki to 1T"),
    "word": Case(["string", "PATTERN", r"\w+r"], as_typed("Müller"), ["a r"], "the pattern"),
    "blob": Case(["json"], itself("null", '""', "1" + "0" * 400, "[" * 64 + "]" * 64,
                                  r'{"\u0000":"a\u0000\\"}')
                 + [(' [ 1,\n"a \\" b" ] ', '[1,"a \\" b"]')],
                 ["", "text", "[1,]", "0010", "1 2", '1 "', r'"\ud800"', "[" * 65 + "]" * 65],
                 "expected JSON"),
    "level": Case(["string", "CHOICE", "debug", "CHOICE", "a | <b>"], as_typed("debug", "a | <b>"),
                  ["Debug", "", "a", "debug "], "expected one of debug, a | <b>"),
    "code": Case(["string", "PATTERN", r'a|a.|"\d+\t'], as_typed("a", "aé", '"1\t'),
                 ["ba", "abc", "a\n", ""], "matches the pattern"),
    "zones": Case(["list", "CHOICE", "eu", "CHOICE", "us", "CHOICE", "x1", "PATTERN", "[a-z]+"],
                  as_typed(["us", "eu", "us"], []), [["eu", "uk"], ["eu", "x1"]], "item 2"),
}
GOOD = [(name, *pair) for name, case in CASES.items() for pair in case.good]
BAD = [(name, value, case.expected) for name, case in CASES.items() for value in case.bad]


def items(value):
    return value if isinstance(value, list) else [value]


def attribute(name, value):
    """A list has an item a line, while a line end in a string is escaped."""
    text = quoteattr("\n".join(items(value)))
    return f"{name}={text.replace('&#10;', chr(10)) if isinstance(value, list) else text}"


def set_scope(client, *words, path=APP):
    handle = client.open("/")
    try:
        return client("SETSCOPE", handle, path, *words)
    finally:
        client("CLOSEKEY", handle)


def config(client, path=APP, *options):
    return json.loads(client("GETCONFIG", 0, path, *options))


@pytest.fixture
def client(daemon):
    client = daemon.connect()
    client.add(APP)
    return client


@pytest.fixture(params=["global", "scope"])
def define(request, client):
    """define({name: the words from the type on})"""
    def define(definitions):
        words = [word for name, rest in definitions.items() for word in ("PROPERTY", name, *rest)]
        if request.param == "scope":
            return set_scope(client, *words)
        return client("SETSCHEMA", "DESCRIBE", *words)
    return define


@pytest.fixture
def typed(define):
    define({name: case.definition for name, case in CASES.items()})


def test_the_api(client, typed):
    for name, value, in_json in GOOD:
        client.put(APP, name, *items(value))
        assert client.get(APP, name) == value
        assert f'"{name}":{in_json}' in client("GETCONFIG", 0, APP)
        assert client.record(APP, name).type == ("MULTISZ" if name == "zones" else "STRING")
    before = number(client)
    for name, value, expected in BAD:
        with refused("INVALID_DATA", name, expected):
            client.put(APP, name, *items(value))
        with refused("INVALID_DATA", name, expected):
            client.commit(("SETDATA", "LAST", APP, name, *items(value)))
        with refused("EXECABORT", name, expected):
            client.pipeline([("MULTI",), ("PUT", APP, name, *items(value)), ("EXEC",)])
    assert number(client) == before


def with_rows(text, rows):
    """The file, with a key for each row."""
    keys = "".join(f'<IIsConfigObject Location="{APP}/{i}" {attribute(name, value)}/>\n'
                   for i, (name, value, _) in enumerate(rows))
    return replace_once(text, "</MBProperty>", keys + "</MBProperty>")


def assert_has_good_rows(client):
    assert [client.get(f"{APP}/{i}", name) for i, (name, _, _) in enumerate(GOOD)] == [
        value for _, value, _ in GOOD]


def assert_reports_bad_rows(problems):
    messages = {problem["path"]: problem["message"] for problem in problems}
    for i, (_, _, expected) in enumerate(BAD):
        assert expected in messages[f"{APP}/{i}"]


def test_hand_edits_and_restarts(daemon, client, typed):
    daemon.save()
    daemon.save_buffer(with_rows(daemon.read(), GOOD))
    assert_has_good_rows(client)
    assert_has_good_rows(daemon.crash_and_restart().client)
    daemon.save()
    assert_has_good_rows(daemon.restart().client)


def test_bad_hand_edits(daemon, client, typed):
    daemon.save()
    daemon.save_buffer(with_rows(daemon.read(), BAD))
    assert_reports_bad_rows(daemon.status()["last_edit"]["problems"])
    assert not any(client.dump(APP).values())


def test_imports(client, typed):
    text = export(client, APP).decode()
    for row in BAD:
        with refused("INVALID_DATA", row[0], row[2]):
            import_(client, with_rows(text, [row]), APP, APP)
    import_(client, with_rows(text, GOOD), APP, APP)
    assert_has_good_rows(client)


def test_restores(daemon, client, typed):
    import_(client, with_rows(export(client, APP).decode(), GOOD), APP, APP)
    client("BACKUP", "b")
    client.commit(("DELETECHILDKEYS", "LAST", APP))
    assert client("RESTORE", "b")["problems"] == []
    assert_has_good_rows(client)

    client.commit(("DELETECHILDKEYS", "LAST", APP))
    client("BACKUP", "bad")
    file = daemon.dir / "MetaBack/bad.MD0"
    file.write_text(with_rows(file.read_text(), BAD))
    with refused("INVALID_DATA", "whole", "expected an int", "--force"):
        client("RESTORE", "bad")
    assert_reports_bad_rows(client("RESTORE", "bad", "FORCE")["problems"])
    with refused("INVALID_DATA", "whole", "expected an int"):
        config(client, f"{APP}/0")


def test_defaults(client, define):
    for name, value, expected in BAD:
        with refused("INVALID_DATA", name, "default", expected):
            define({name: [*CASES[name].definition, "DEFAULT", "\n".join(items(value))]})
    define({f"p{i}": [*CASES[name].definition, "DEFAULT", "\n".join(items(value))]
            for i, (name, value, _) in enumerate(GOOD)})
    for i, (_, value, _) in enumerate(GOOD):
        assert client.get(APP, f"p{i}", "DEFAULT") == value


def test_a_refusal_never_quotes_a_secret(client, define):
    define({name: [*case.definition, "ATTRIBUTES", "SECURE"] for name, case in CASES.items()})
    for name, text in [*((name, "debugg") for name in CASES), ("ranged", "4711")]:
        reply, = client.pipeline([("PUT", APP, name, text)], check=False)
        assert "INVALID_DATA" in str(reply)
        assert text not in str(reply) and "did you mean" not in str(reply)


@pytest.mark.parametrize("words, cause", [
    (["real"], "a type is"),
    (["int", "MIN", 2, "MAX", 1], "above the maximum"),
    (["duration", "MIN", 5], "the minimum: expected a duration"),
    (["json", "MAX", 5], "can have a range"),
    (["int", "CHOICE", 1], "only a string or a list"),
    (["string", "CHOICE", "a\nb"], "a choice cannot"),
    (["string", "PATTERN", "a("], "missing closing parenthesis"),
])
def test_bad_definitions(client, words, cause):
    with refused("INVALID_DATA", "name", cause):
        client("SETSCHEMA", "PROPERTY", "name", *words)
    with refused("INVALID_DATA", "name", cause):
        set_scope(client, "PROPERTY", "name", *words)


def test_the_rules_are_described_and_outlast_the_daemon(daemon, client, define):
    new = {change["name"]: change["new"] for change in define(
        {name: case.definition for name, case in CASES.items()})}
    assert (new["pause"]["min_text"], new["pause"]["max_text"]) == ("1s", "1h")
    assert (new["zones"]["choices"], new["zones"]["pattern"]) == (["eu", "us", "x1"], "[a-z]+")
    for restart in (daemon.crash_and_restart, daemon.restart):
        client = restart().client
        found = client("GETSCHEMA")["properties"] + client("GETSCOPE", 0, APP)["properties"]
        assert {each["name"]: each for each in found if each["name"] in CASES} == new
        with refused("INVALID_DATA", "did you mean debug?"):
            client.put(APP, "level", "debgu")


def test_a_string_is_narrowed_if_its_values_fit(client, define):
    define({"wait": ["string"]})
    client.put(APP, "wait", "1m")
    for words in (["int"], ["duration", "MAX", "59s"], ["string", "CHOICE", "1s"]):
        with refused("INVALID_DATA", "would break", APP):
            define({"wait": words})
    define({"wait": ["duration"]})
    assert client.get(APP, "wait") == "1m"


def test_bool_is_a_dword_only_in_the_global_schema(client):
    client("SETSCHEMA", "PROPERTY", "Shared", "bool")
    set_scope(client, "PROPERTY", "own", "BOOL")
    for name, stored in (("Shared", 1), ("own", "On")):
        client.put(APP, name if name == "own" else id_of(client, name), "On")
        assert client.get(APP, name) == stored


def test_set_scope_reports_and_removes(client):
    assert client("GETSCOPE", 0, APP) == {"scope": None, "properties": [], "share": ""}
    set_scope(client, "PROPERTY", "b", "int", "PROPERTY", "a b/é", "list", "FLAT",
              "PROPERTY", "c", "bool", "ATTRIBUTES", 0)
    scope = client("GETSCOPE", 0, "/APPS/a/no/such/key")
    assert scope["scope"] == APP
    assert [(each["name"], each["type"], each["attributes"], each["flat"])
            for each in scope["properties"]] == [
        ("a b/é", "list", 1, 1), ("b", "int", 1, 0), ("c", "bool", 0, 0)]
    client.add(f"{APP}/prod")
    client.put(f"{APP}/prod", "b", 1)
    before = number(client)
    assert set_scope(client, "PROPERTY", "b", "int", "REMOVE", "b", "REMOVE", "absent",
                     "REMOVE", "c", "PROPERTY", "c", "bool", "ATTRIBUTES", 0) == []
    assert number(client) == before
    assert set_scope(client, "REMOVE", "c") == [
        {"name": "c", "old": scope["properties"][2], "new": None}]


@pytest.mark.parametrize("path, words, code, cause", [
    (APP, ["PROPERTY", "b", "int", "FLAG", "f", 1], "ERR", "FLAG"),
    (APP, ["PROPERTY", "b"], "ERR", "incomplete"),
    (APP, ["PROPERTY", " b", "int"], "INVALID_DATA", "cannot be a name"),
    (APP, ["PROPERTY", "b" * 257, "int"], "LIMIT_EXCEEDED", "256"),
    ("/apps/none", [], "PATH_NOT_FOUND", "/apps/none"),
    ("/", [], "INVALID_DATA", "the root"),
])
def test_set_scope_is_all_or_nothing(client, path, words, code, cause):
    handle = client.open("/")
    with refused(code, cause):
        client("SETSCOPE", handle, path, "PROPERTY", "a", "int", *words)
    assert client("GETSCOPE", handle, path)["scope"] is None


def test_set_scope_is_charged_to_the_draft(make_daemon):
    client = make_daemon(config={"limits": {"transaction_bytes": 1024}}).client
    with refused("LIMIT_EXCEEDED", "transaction_bytes"):
        client("SETSCOPE", client.open("/"), "/LM/W3SVC/1", "PROPERTY", "a", "int",
               "DESCRIPTION", "x" * 2000)


def fill(client, values, flat=()):
    set_scope(client, *(word for name in values
                        for word in ("PROPERTY", name, "int", *["FLAT"] * (name in flat))))
    client.commit(*(("SETDATA", "LAST", APP, name, value) for name, value in values.items()))


def test_config_nests_names_in_the_order_of_their_definitions(client):
    names = ["db.pool.size", "db.host", "db-x", "log", "log.level", "a..b", "db.", "x.y", "x.y.z",
             "x.w", "db.host.com", 'q"\\']
    fill(client, dict.fromkeys(names, 1), flat=["db.host.com"])
    assert client("GETCONFIG", 0, APP) == (
        '{"db":{"pool":{"size":1},"host":1},"db-x":1,"log":1,"log.level":1,"a..b":1,"db.":1,'
        r'"x.y":1,"x.y.z":1,"x":{"w":1},"db.host.com":1,"q\"\\":1}')


def test_config_loses_no_name(client):
    def flattened(pairs):
        assert len(pairs) == len(dict(pairs))
        return {name + suffix: leaf for name, value in pairs for suffix, leaf in (
            [(f".{inner}", leaf) for inner, leaf in value.items()]
            if isinstance(value, dict) else [("", value)])}

    chance = random.Random(1)
    for _ in range(20):
        values = {"".join(chance.choices("ab..-", k=chance.randint(1, 6))): i for i in range(40)}
        fill(client, values, flat=chance.sample(list(values), 5))
        assert json.loads(client("GETCONFIG", 0, APP), object_pairs_hook=flattened) == values
        client.commit(("DELETEKEY", "LAST", APP), ("ADDKEY", "LAST", APP))


def test_config_has_what_is_in_force(daemon, client):
    set_scope(client, "PROPERTY", "a", "int", "DEFAULT", 1, "PROPERTY", "b", "int",
              "PROPERTY", "own", "int", "ATTRIBUTES", 0, "PROPERTY", "long", "string")
    client.add(f"{APP}/prod")
    for name in ("b", "own", id_of(client, "ServerComment")):
        client.put(APP, name, 2)
    assert config(client) == {"a": 1, "b": 2, "own": 2}
    assert config(client, f"{APP}/prod") == config(client, f"{APP}/x", "PARTIAL_PATH") == {
        "a": 1, "b": 2}
    with refused("PATH_NOT_FOUND"):
        config(client, f"{APP}/x")
    snapshot = client.open(APP, "SNAPSHOT")
    long = "x" * 100_000  # for a worker
    replies = client.pipeline([("MULTI",), ("PUT", APP, "long", long), ("GETCONFIG", 0, APP),
                               ("EXEC",)])
    assert json.loads(replies[-1][1]) == config(client) == {"a": 1, "b": 2, "own": 2, "long": long}
    assert client("GETCONFIG", snapshot, "prod") == '{"a":1,"b":2}'


def test_config_from_a_file(daemon, client):
    fill(client, {"db.port": 5})
    daemon.save()
    ours, theirs = socket.socketpair()
    with ours, theirs, ThreadPoolExecutor() as pool:
        server = pool.submit(run, "metabased", "--file", daemon.file, "--fd", theirs.fileno(),
                             pass_fds=[theirs.fileno()])
        ours.settimeout(PATIENCE)
        ours.sendall(encode("GETCONFIG", 0, APP))
        reply = ours.recv(100)
        ours.close()
        server.result()
    assert reply == b'$17\r\n{"db":{"port":5}}\r\n'


def test_config_outside_a_scope(client):
    client("SETSCHEMA", "CLASS", "Room", "PROPERTY", "heat.to", "int", "DEFAULT", 18, "IN", "Room")
    client.add("/LM/W3SVC/room", "Room")
    client("PUTRECORD", "/LM/W3SVC/room", 90001, "BINARY", 1, 0, "00ff")
    client.put("/LM/W3SVC/room", "DontLog", "yes")
    assert config(client, "/LM/W3SVC/room") == {
        "AccessFlags": 1, "ConnectionTimeout": 120, "DontLog": True, "KeyType": "Room",
        "UnknownName_90001": "00ff", "heat": {"to": 18}}


@needs_root
def test_secrets_need_their_right(make_daemon):
    daemon = make_daemon(config={"access": [
        {"path": APP, "users": [OTHER_USER.uid], "allow": ["write"]}]})
    daemon.client.add(APP)
    guest = daemon.connect(user=OTHER_USER)
    secret = ["PROPERTY", "pin", "int", "ATTRIBUTES", "SECURE"]
    guest.commit(("SETSCOPE", "LAST", "", *secret), ("SETDATA", "LAST", "", "pin", 7), path=APP)
    assert config(guest) == config(daemon.client) == {"pin": "(secret)"}
    assert config(daemon.client, APP, "REVEAL") == {"pin": 7}
    with refused("ACCESS_DENIED", "pin"):
        config(guest, APP, "REVEAL")
    with refused("ACCESS_DENIED"):
        guest.commit(("SETSCOPE", "LAST", "", *secret, "MAX", 5), path=APP)


def test_config_names_a_secret_that_does_not_open(client, make_daemon):
    set_scope(client, "PROPERTY", "pin", "int", "ATTRIBUTES", "SECURE")
    client.put(APP, "pin", 7)
    other = make_daemon().client
    import_(other, export(client, APP), APP, APP)
    assert config(other) == {"pin": "(secret)"}
    with refused("SEALED", APP, "pin"):
        config(other, APP, "REVEAL")


@pytest.mark.parametrize("scenario", [
    "alone", "config", pytest.param("shared", marks=pytest.mark.threads)])
def test_the_library(daemon, client, scenario):
    set_scope(client, *"""PROPERTY count int PROPERTY ratio float PROPERTY debug bool
        PROPERTY wait duration PROPERTY room size DEFAULT 10MiB PROPERTY unset size
        PROPERTY hosts list PROPERTY pin int ATTRIBUTES INHERIT|SECURE""".split())
    for name, value in dict(count=-2**63, ratio=".25", debug="on", wait="1h30m", hosts=1,
                            pin=1234).items():
        client.put(APP, name, value)
    daemon.run(BUILD / "tests/library_types", scenario)
