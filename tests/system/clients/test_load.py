"""load and config: names, types, secrets and overrides."""

import json

import pytest
import yaml
from harness import run
from harness.scopes import PROD, SHOP, definitions

SETTINGS = """
db: {host: localhost, port: 5432, timeout: 30s, password: hunter2}
hosts: [a, b]
path: /srv
extra:
"""


def load(daemon, text, *arguments, path=SHOP, status=0):
    return daemon.mbctl("load", path, "-", *arguments, input=text, status=status)


def config(daemon, *arguments, path=SHOP):
    return json.loads(daemon.mbctl("config", path, "--json", *arguments).stdout)


@pytest.fixture
def shop(daemon):
    load(daemon, SETTINGS, "--secret", "db.password")
    return daemon


INFERRED = [
    ("-5", "int", -5), ("9223372036854775807", "int", 2**63 - 1),
    ("9223372036854775808", "json", 2**63), ("0.25", "float", 0.25), ("2.0", "float", 2.0),
    ("1.0e-07", "float", 1e-7), ("!!float 1e3", "float", 1000.0), ("true", "bool", True),
    ("False", "bool", False), ("10MiB", "size", "10MiB"), ("1h30m", "duration", "1h30m"),
    ('"8080"', "string", "8080"), ("!!str 1", "string", "1"), ("''", "string", ""),
    *[(text, "string", text) for text in "007 1.10 no 1m 1e3 0x1F +5 -0 1_000 2026-01-01".split()],
    ("~", "json", None), ("{}", "json", {}), ("[]", "list", []), ("[a, '1']", "list", ["a", "1"]),
    ("[80, 1.10]", "json", [80, "1.10"]), ("['']", "json", [""]), ("[' a']", "json", [" a"]),
    ('["a\\nb"]', "json", ["a\nb"]), ('"a\\0\\e"', "json", "a\0\x1b"),
    ('"\\r\\t"', "string", "\r\t"),
    ("{'': 1}", "json", {"": 1}), ("{a.b: 1, a: {b: 2}}", "json", {"a.b": 1, "a": {"b": 2}}),
    ("512Mi", "size", "512Mi"), ("1.5G", "size", "1.5G"),
]


def test_inference_never_changes_a_value(daemon, client):
    text = "".join(f"v{i}: {row[0]}\n" for i, row in enumerate(INFERRED))
    printed = load(daemon, text).stdout
    types, values = definitions(client, SHOP), config(daemon)
    assert [(row[0], types[f"v{i}"], values[f"v{i}"]) for i, row in enumerate(INFERRED)] == INFERRED
    assert yaml.safe_load(daemon.mbctl("config", SHOP).stdout) == yaml.safe_load(text)
    assert load(daemon, daemon.mbctl("config", SHOP).stdout).stdout == "Nothing changed.\n"
    assert ["v0", "int", "-5"] in [line.split() for line in printed.splitlines()]


def test_json_numbers_keep_their_spelling(daemon):
    load(daemon, '{"a": 1.10, "b": [1e400, 123456789012345678901234567890], "c": 1E3}')
    assert "".join(daemon.mbctl("config", SHOP, "--json").stdout.split()) == (
        '{"a":1.10,"b":[1e400,123456789012345678901234567890],"c":1E3}')
    assert load(daemon, daemon.mbctl("config", SHOP).stdout).stdout == "Nothing changed.\n"


def test_top_level_keys_are_names_however_they_are_spelled(daemon, client):
    document = {"server string": 1, "$schema": 2, "404": 3, "a.b": 4, "c.d": {"e": 5}, "é": 6,
                "Port": 7, "port": 8, "Location": 9, "log": 1, "log.level": 2, ".": 3, "<<": 4,
                "M": {"x": 1}, "m": {"x": 2, "y": 3}, "KeyType": "mine", "1002": 5}
    load(daemon, json.dumps(document))
    assert config(daemon) == yaml.safe_load(daemon.mbctl("config", SHOP).stdout) == document
    load(daemon, "PORT: 1\nport: 2\nPort: 3")
    assert [config(daemon)[name] for name in ("PORT", "port", "Port")] == [1, 2, 3]
    dumped = daemon.mbctl("dump", SHOP).stdout
    assert daemon.mbctl("apply", "-", "--prune", SHOP, input=dumped).stdout == "Nothing changed.\n"
    daemon.mbctl("apply", "-", input=f"{SHOP}: {{Port: 2, port: 3}}")
    assert [config(daemon)[name] for name in ("PORT", "port", "Port")] == [1, 3, 2]


def test_a_load_is_one_transaction_and_a_second_changes_nothing(daemon):
    number = daemon.status()["change_number"]
    assert "Dry run" in load(daemon, SETTINGS, "--dry-run").stdout
    assert not daemon.client.exists("/apps")
    load(daemon, SETTINGS, "--secret", "db.password")
    assert load(daemon, SETTINGS, "--secret", "db.password").stdout == "Nothing changed.\n"
    assert daemon.status()["change_number"] == number + 1


def test_overrides(shop):
    load(shop, "db.port: '1'\nDB: {Host: db1}\nextra: {a: [1]}", path=PROD)
    assert config(shop, path=PROD) == {
        "db": {"host": "db1", "port": "1", "timeout": "30s", "password": "(secret)"},
        "hosts": ["a", "b"], "path": "/srv", "extra": {"a": [1]}}
    assert config(shop, "--nearest=2", path=f"{PROD}/web/7") == config(shop, path=PROD)
    assert shop.mbctl("get", f"{PROD}/web/7", "db.host", "--nearest=2").stdout == "db1\n"
    shop.mbctl("config", f"{PROD}/web/7", "--nearest", status=3)
    shop.mbctl("get", f"{PROD}/web/7", "db.host", "--nearest", status=3)
    shop.mbctl("config", PROD, "--nearest=far", status=2)
    assert shop.mbctl("get", f"{PROD}/web7", "db.host", "--nearest").stdout == "db1\n"
    shop.mbctl("config", f"{PROD}/web7", status=3)
    load(shop, "DB_PORT=2\nHOSTS='[\"c\"]'\n", "--format=env", "--prune", path=PROD)
    assert shop.mbctl("dump", PROD).stdout.count("\n") == 4
    assert config(shop, path=PROD)["db"]["port"] == 2
    assert load(shop, "db:\n").stdout == "Nothing changed.\n"


def test_every_mistake_is_reported_and_nothing_changes(shop):
    errors = load(shop, "db:\n  hots: a\n  port: b\n  timeout: 5\nhosts: c\npath:\npath: d\n",
                  "--json", path=PROD, status=6).stderr
    errors = json.loads(errors)["error"]["errors"]
    assert [(each["line"], each["column"]) for each in errors] == [
        (2, 3), (3, 3), (4, 3), (5, 1), (7, 1)]
    assert "db.host" in errors[0]["hint"]
    assert not shop.client.exists(PROD)
    load(shop, "db: {hots: a}", "--define", path=PROD)
    assert config(shop, path=PROD)["db"]["hots"] == "a" and "hots" not in config(shop)["db"]


def test_prune_keeps_what_is_not_the_scopes_and_distrusts_an_empty_file(shop):
    shop.mbctl("set", SHOP, "1015", "kept")
    assert "no settings" in load(shop, "", "--prune", status=6).stderr
    load(shop, "path: /", "--prune")
    assert config(shop) == {"path": "/", "db": {"password": "(secret)"}}
    assert shop.client.get(SHOP, "ServerComment") == "kept"


def test_secrets(daemon):
    assert "db.password" in load(daemon, SETTINGS, "--secret", "db.pasword", status=6).stderr
    result = load(daemon, SETTINGS + "url: pg://u:hunter2@h/d\ntoken_file: /t\n", "--dry-run")
    assert result.stderr.endswith("add --secret db.password --secret url\n")
    assert "hunter2" not in result.stdout
    load(daemon, SETTINGS)
    apply_schema(daemon, f"scope: {SHOP}\nproperties:\n"
                 "  db.password: {type: string, pattern: h.*}")
    assert "still in clear" in load(daemon, SETTINGS, "--secret", "db.password").stderr
    assert "h.*" in daemon.mbctl("schema", "db.password", SHOP).stdout
    daemon.save()
    assert "hunter2" not in daemon.read()
    for form in ("yaml", "json", "env", "ini", "properties"):
        text = daemon.mbctl("config", SHOP, "--format", form).stdout
        assert load(daemon, text, "--format", form, "--prune").stdout == "Nothing changed.\n"
    assert config(daemon, "--reveal")["db"]["password"] == "hunter2"


def test_the_other_verbs_know_the_scope(shop):
    shop.mbctl("set", SHOP, "hosts", "--stdin", input="x\ny\n")
    shop.mbctl("set", SHOP, "extra", '[0.1,\n 100000000000000000000]')
    shown = json.loads(shop.mbctl("show", SHOP, "--json").stdout)
    assert [shown[name]["value"] for name in ("hosts", "extra", "db.port")] == [
        ["x", "y"], [0.1, 10**20], 5432]
    assert shop.mbctl("get", SHOP, "db.port", "--json").stdout == "5432\n"
    assert shop.mbctl("find", "db.port", "/apps").stdout == f"{SHOP}\n"
    assert "as text" in shop.mbctl("apply", "-", input=f"{SHOP}: {{extra: [5]}}", status=6).stderr
    completed = shop.mbctl("__complete", "--", f"mbctl get {SHOP} db.p").stdout
    assert completed.split() == ["words", "db.p", "db.password", "db.port"]
    shop.save()
    assert config(shop) == json.loads(
        run("mbctl", "--file", shop.file, "config", SHOP, "--json").stdout)


@pytest.mark.parametrize("text", ["port: 1", "db: {host: a}", "a: &a {}\nb: *a", "A=1\nB=2"])
def test_apply_points_to_load(daemon, text):
    assert "mbctl load" in daemon.mbctl("apply", "-", input=text, status=6).stderr


@pytest.mark.parametrize("words, text", [("rm -r /lm", ""), ("mv /LM /old", ""),
                                         ("batch", "rm -r /LM"), ("apply - --prune /", "{}")])
def test_removing_the_computer_warns(daemon, words, text):
    assert daemon.mbctl(*words.split(), input=text).stderr.count("live editing") == 1


SCHEMA = f"""scope: {SHOP}
properties:
  hosts: {{type: list, pattern: "[a-z]+", default: [a, b]}}
  level: {{type: string, enum: [debug, "1"], default: "1", description: How much}}
  Level: {{type: json, default: '{{"a": 1}}', inherit: false}}
  wait.for: {{type: duration, min: 1s, max: 1h, flat: true}}
  z: {{type: int, min: -5, max: 0, secure: true}}
"""


def apply_schema(daemon, text, *arguments, status=0):
    return daemon.mbctl("schema", "apply", "-", *arguments, input=text, status=status)


def test_a_scopes_schema_file_round_trips(daemon):
    apply_schema(daemon, SCHEMA, "--dry-run")
    assert not daemon.client.exists("/apps")
    apply_schema(daemon, SCHEMA)
    assert config(daemon) == {"hosts": ["a", "b"], "level": "1", "Level": {"a": 1}}
    for form in ([], ["--json"]):
        dumped = daemon.mbctl("schema", "dump", PROD, *form).stdout
        assert yaml.safe_load(dumped) == yaml.safe_load(SCHEMA)
        assert apply_schema(daemon, dumped, "--prune").stdout == "Nothing changed.\n"
    completed = daemon.mbctl("__complete", "--", f"mbctl set {SHOP} level d").stdout
    assert completed.split() == ["words", "d", "debug"]


def test_schema_apply_narrows_shows_and_prunes(shop):
    narrow = f"scope: {SHOP}\nproperties:\n  db.port: {{type: int, max: %s}}\n"
    errors = apply_schema(shop, narrow % 10 + "  a: {type: int, id: 5}\n  b: {type: time}\n",
                          status=6).stderr
    assert all(f"<stdin>:{line}:" in errors for line in (3, 4, 5))
    assert "do not nest" in apply_schema(shop, narrow.replace(SHOP, PROD) % 9999, status=6).stderr
    shop.mbctl("unset", SHOP, "path")
    result = apply_schema(shop, narrow % 9999, "--prune")
    assert sorted(result.stdout.splitlines()) == [
        "  guessed: true -> false", "  max: (none) -> 9999", "Defined db.port", "Removed path"]
    assert "hosts: it is kept" in result.stderr


def test_global_properties_take_the_same_rules(daemon):
    daemon.mbctl("schema", "add-property", "Wait", "duration", "--min", "1s")
    daemon.mbctl("schema", "add-property", "Tone", "string", "--enum", "a", "--enum", "b",
                 "--pattern", ".")
    assert "Minimum:" in daemon.mbctl("schema", "Wait").stdout
    assert apply_schema(daemon, "properties: {Tone: {type: string, enum: [a]}}").stdout == (
        "Defined Tone\n  pattern: . -> (none)\n  enum: [a, b] -> [a]\n")


def retype(daemon, name, definition, status=0):
    document = json.dumps({"scope": SHOP, "properties": {name: definition}})
    return daemon.mbctl("schema", "apply", "-", input=document, status=status)


@pytest.mark.parametrize("secret", [False, True])
@pytest.mark.parametrize("value, own_type", [('say "hi"', "string"), (["a b", "c"], "list"),
                                             (5, "int"), (True, "bool"), ("30s", "duration")])
def test_a_value_keeps_its_meaning_to_json_and_back(daemon, value, own_type, secret):
    load(daemon, json.dumps({"x": value}), *(("--secret", "x") if secret else ()))
    for new_type in ("json", own_type):
        retype(daemon, "x", {"type": new_type, "secure": secret})
        assert config(daemon, "--reveal") == {"x": value}
        assert definitions(daemon.client, SHOP) == {"x": new_type}


@pytest.mark.parametrize("value", [None, {"": 1}, [1]])
def test_json_that_a_narrower_type_cannot_hold_is_refused(daemon, value):
    load(daemon, json.dumps({"x": [value, 1]}))
    load(daemon, json.dumps({"x": value}))
    for new_type in ("string", "list"):
        assert "unset it first" in retype(daemon, "x", {"type": new_type}, status=6).stderr


def test_an_override_does_not_lose_its_zeros(shop):
    assert "leading zero" in load(shop, 'db: {port: "0042"}', path=PROD, status=6).stderr


@pytest.mark.parametrize("base, override, words", [
    ("redis: {host: a}", "redis: {}", "changes none of the values of redis.*"),
    ('password: ""', "password: RealOne", "--secret password")])
def test_an_override_that_may_surprise_says_so(daemon, base, override, words):
    load(daemon, base)
    result = load(daemon, override, path=PROD)
    assert words in result.stderr and "RealOne" not in result.stdout


def test_making_a_secret_does_not_show_it(daemon):
    load(daemon, "pin: first")
    load(daemon, "pin: hunter2", path=PROD)
    result = load(daemon, "pin: first", "--secret", "pin")
    assert "still in clear" in result.stderr and "hunter2" not in result.stdout


@pytest.mark.parametrize("text, form, name", [('[a.b]\nk = "v"\n', "ini", "a.b.k"),
                                              ("http_proxy=x\n", "env", "HTTP_PROXY")])
def test_describing_a_property_keeps_its_name_and_layout(daemon, text, form, name):
    load(daemon, text, "--format", form)
    retype(daemon, name, {"type": "string", "description": "What it is for."})
    assert daemon.mbctl("config", SHOP, "--format", form).stdout == text
    assert len(definitions(daemon.client, SHOP)) == 1


def test_a_settings_file_is_no_schema_file(daemon):
    assert "mbctl load" in daemon.mbctl("schema", "apply", "-", input=SETTINGS, status=6).stderr
