"""A base with its overrides comes out as a plain merge of the files would have it."""

import json
import os
import random

import pytest
import yaml
from harness import OTHER_USER, needs_root, refused
from harness.scopes import PROD, SHOP, definitions

WEB = f"{PROD}/web"
SEEDS = int(os.environ.get("MERGE_SEEDS", 25))


def load(daemon, path, text, *arguments, status=0):
    return daemon.mbctl("load", path, "-", *arguments, input=text, status=status)


def config(daemon, path):
    return json.loads(daemon.client("GETCONFIG", 0, path))


def exactly(value):
    """Python takes 1, 1.0 and True for equal."""
    return json.dumps(value, sort_keys=True)


def merged(base, override):
    """RFC 7386."""
    if not isinstance(override, dict):
        return override
    result = dict(base) if isinstance(base, dict) else {}
    for name, value in override.items():
        if value is None:
            result.pop(name, None)
        else:
            result[name] = merged(result.get(name), value)
    return result


# The base, the override, and whether it needs --define.
PAIRS = [
    ("LogLevel: {Default: Info, Acme.Db: Warn}", "LogLevel: {Default: Debug}", False),
    ("LogLevel: {Default: Info}", "LogLevel: {Acme.Db: Warn}", True),
    ("L: {Acme: a, Acme.Db: b, '404': c, 'http://x/y': d}", "L: {Acme: null, '404': e}", False),
    ("a.b: {c: 1, d.e: {f: 2}}", "a.b: {d.e: {f: 3}}", False),
    ("env: []", "env: [{name: A, value: b}]", False),
    ("ports: []", "ports: [80, 443]", False),
    ("ports: [a]", "ports: [80, true]", True),
    ("{probe: {path: /up}, ns: web, x: 1}", "{probe: null, ns: null}", False),
    ("probe: {path: /up}", "probe: {path: null}", False),
    ("probe: {path: /up}", "probe: {}", False),
    ("{a: {}, b: null, c: []}", "{a: {x.y: 1}, b: {x: {z: 2}}, c: {x: 3}}", False),
    ("{ratio: 1, mem: 1G, ttl: 30s}", "{ratio: 0.5, mem: 512Mi, ttl: 0}", False),
    ("cpu: 1", "cpu: 500m", True),
    ("{debug: true, ttl: 30s, mem: 1G}", "{debug: auto, ttl: 30, mem: lots}", True),
    ("a: {b: 1}", "a: 5", True),
    ("a: 5", "a: {b: 1}", True),
]


@pytest.mark.parametrize("base, override, defines", PAIRS)
def test_a_pair_merges(daemon, base, override, defines):
    options = ["--define"] * defines
    load(daemon, SHOP, base)
    if defines:
        assert "--define" in load(daemon, PROD, override, status=6).stderr
    load(daemon, PROD, override, *options)
    expected = {SHOP: yaml.safe_load(base)}
    expected[PROD] = merged(expected[SHOP], yaml.safe_load(override))
    for path, text in ((SHOP, base), (PROD, override)):
        assert exactly(yaml.safe_load(daemon.mbctl("config", path).stdout)) == exactly(
            expected[path])
        for prune in ([], ["--prune"]):
            assert load(daemon, path, text, *options, *prune).stdout == "Nothing changed.\n"


KEYS = ["a", "b", "c", "Acme", "Acme.Db", "404", "x y", "k8s.io/name", "ü"]
LEAVES = [0, 7, -3, 0.5, 2.0, True, False, "", "text", "80", "true", "null", "30s", "0", "1G",
          "500m", "a\nb", 2**70, None, None, [], {}, ["x"], ["80"], [80, 443], [{"n": None}]]


def document(chance, depth=0):
    return {key: document(chance, depth + 1) if depth < 3 and chance.random() < 0.4
            else chance.choice(LEAVES)
            for key in chance.sample(KEYS[:4] if chance.random() < 0.7 else KEYS, 3)}


def test_random_overrides_merge_and_last(daemon):
    expected = {}
    for seed in range(SEEDS):
        chance = random.Random(seed)
        scope, files = f"/apps/app{seed}", {}
        for path in (scope, f"{scope}/a", f"{scope}/b", f"{scope}/a/c", f"{scope}/a/c/d"):
            file = files[path] = document(chance)
            expected[path] = file if path == scope else merged(
                expected[path.rpartition("/")[0]], file)
            load(daemon, path, json.dumps(file), "--define")
        path = chance.choice(list(files))
        again = load(daemon, path, json.dumps(files[path]), "--define")
        assert again.stdout == "Nothing changed.\n", (path, files)

    def check():
        for path, wanted in expected.items():
            assert exactly(config(daemon, path)) == exactly(wanted), path

    check()
    daemon.restart()
    check()
    daemon.save()
    daemon.restart()
    check()
    path = f"/apps/app{SEEDS - 1}/a/c/d"
    from_file = daemon.mbctl("--file", daemon.file, "config", path, "--json").stdout
    assert exactly(json.loads(from_file)) == exactly(expected[path])
    assert daemon.mbctl("adopt", daemon.file, "--dry-run").stdout == "Nothing would change.\n"


def test_a_truth_keeps_its_spelling(daemon):
    load(daemon, SHOP, "DEBUG=true", "--format=env")
    for text in ("DEBUG=false\n", "DEBUG=0\n"):
        load(daemon, PROD, text, "--format=env")
        assert daemon.mbctl("config", PROD, "--format=env").stdout == text


def test_an_indexed_list_is_replaced_whole(daemon):
    load(daemon, SHOP, "hosts[0]=a\nhosts[1]=b\n", "--format=properties")
    load(daemon, PROD, "hosts[0]=c\n", "--format=properties")
    assert config(daemon, PROD) == {"hosts": ["c"]}


@needs_root
@pytest.mark.parametrize("form, base", [("properties", "hosts[0]=a"), ("yaml", "hosts: [a]")])
def test_commas_give_the_items_of_a_list_as_in_spring(daemon, form, base):
    daemon.mbctl("load", SHOP, "-", "--format", form, input=base)
    daemon.mbctl("load", PROD, "-", "--format", "properties", input="hosts=b, c d")
    printed = daemon.mbctl("config", PROD, "--format", "properties").stdout
    assert printed == "hosts[0]=b\nhosts[1]=c d\n"


def test_an_override_needs_no_right_on_the_base(make_daemon):
    daemon = make_daemon(config={"access": [
        {"path": PROD, "users": [OTHER_USER.uid], "allow": ["write"]}]})
    load(daemon, SHOP, "{a: null, b: 1, c: 2}")
    daemon.mbctl("add", PROD)
    daemon.mbctl("load", PROD, "-", input="{a: x, b: null}", user=OTHER_USER)
    assert config(daemon, PROD) == {"a": "x", "c": 2}


def test_an_empty_section_is_filled(daemon):
    load(daemon, SHOP, "[db-10.11]\n", "--format=ini")
    load(daemon, PROD, "[db-10.11]\nport = 1\n", "--format=ini")
    assert config(daemon, PROD) == {"db-10.11": {"port": 1}}


def test_a_guess_widens_and_says_so(daemon, client):
    load(daemon, SHOP, "{cpu: 1, ratio: 1, port: null, tag: '80', pin: null}", "--secret", "pin")
    said = load(daemon, PROD, "{cpu: 500m, ratio: 0.5, port: 80, tag: 1, pin: x}",
                "--define").stderr
    assert "cpu has changed from int to json" in said
    assert definitions(client, SHOP) == {"cpu": "json", "ratio": "float", "port": "int",
                                         "tag": "json", "pin": "string"}
    assert exactly(config(daemon, SHOP)) == exactly(
        {"cpu": 1, "ratio": 1, "port": None, "tag": "80", "pin": None})
    load(daemon, "/apps/env", "WORKERS=4", "--format=env")
    load(daemon, "/apps/env/prod", "WORKERS=auto", "--format=env", "--define")
    assert client.get("/apps/env/prod", "WORKERS") == "auto"


def test_set_widens_and_decides_too(daemon, client):
    load(daemon, SHOP, "{ratio: 1, ns: null, pin: null, blob: null}", "--secret", "pin")
    daemon.mbctl("add", PROD)
    for name, text in dict(ratio="0.5", ns="web", pin="a b", blob='"text"').items():
        daemon.mbctl("set", PROD, name, text)
    assert definitions(client, SHOP) == {"ratio": "float", "ns": "string", "pin": "string",
                                         "blob": "json"}
    assert (client.get(PROD, "pin"), config(daemon, SHOP)["ns"]) == ("a b", None)
    assert "ratio: (hidden)" in load(daemon, PROD, "ratio: null").stdout.replace("0.5 -> ", "")


@pytest.mark.parametrize("route", ["file", "dump", "hand"])
def test_a_declared_type_never_changes(daemon, client, route):
    load(daemon, SHOP, "{n: 1, map: {}}")
    if route == "hand":
        daemon.save()
        daemon.edit('Type="int"', 'Type="float"')
    else:
        dumped = daemon.mbctl("schema", "dump", SHOP).stdout
        daemon.mbctl("schema", "apply", "-", input=dumped.replace("type: int", "type: float")
                     if route == "dump" else f"{{scope: {SHOP}, properties: {{n: {{type: int}}}}}}")
    before = definitions(client, SHOP)
    assert "schema apply" in load(daemon, PROD, "n: many", "--define", status=6).stderr
    assert definitions(client, SHOP) == before


def test_only_declared_json_is_replaced_whole(daemon):
    daemon.mbctl("schema", "apply", "-",
                 input=f"{{scope: {SHOP}, properties: {{m: {{type: json}}}}}}")
    load(daemon, SHOP, "m: {a: 1, b: 2}")
    assert "replaces all" in load(daemon, PROD, "m: {b: 3}").stderr
    assert config(daemon, PROD) == {"m": {"b": 3}}


def test_names_keep_their_order_and_parts_through_a_schema_file(daemon):
    text = "z: 1\nlevel:\n  org.acme: warn\n  a: b\nb: 2\n"
    load(daemon, SHOP, text)
    dumped = daemon.mbctl("schema", "dump", SHOP).stdout
    assert daemon.mbctl("schema", "apply", "-", input=dumped).stdout == "Nothing changed.\n"
    daemon.mbctl("schema", "apply", "-", input=dumped.replace(SHOP, "/apps/copy"))
    daemon.mbctl("apply", "-", input=daemon.mbctl("dump", SHOP).stdout.replace(SHOP, "/apps/copy"))
    assert daemon.mbctl("config", "/apps/copy").stdout == text


@pytest.fixture
def hidden(daemon):
    load(daemon, SHOP, "{db: {host: a, password: b}, hosts: [a], pin: '1', port: 80}",
         "--secret", "db.password", "--secret", "pin")
    load(daemon, PROD, "{db: null, hosts: null, pin: null}")
    daemon.mbctl("add", WEB)
    return daemon


def test_no_read_gives_what_a_null_hides(hidden, client):
    load(hidden, SHOP, "db: {added: later}")
    hidden.mbctl("schema", "apply", "-",
                 input=f"{{scope: {SHOP}, properties: {{db.size: {{type: int, default: 5}}}}}}")
    for path in (PROD, WEB):
        for name in ("db", "db.host", "db.password", "db.added", "db.size", "hosts", "pin"):
            for command in ("GETDATA", "GETRECORD"):
                with refused("DATA_NOT_FOUND", f"hidden by a null at {PROD}"):
                    client(command, 0, path, name, "INHERIT", "DEFAULT")
        assert [each[1] for each in client("GETALLDATA", 0, path, "INHERIT")] == ["port"]
        assert client("ENUMDATA", 0, path, 0, "INHERIT")[1] == "port"
        assert client("FETCH", path, "port", "INHERIT", "PREFETCH")[2][::4] == ["port"]
        assert json.loads(client("GETCONFIG", 0, path, "REVEAL")) == {"port": 80}
        assert hidden.mbctl("exec", path, "--", "sh", "-c", "echo ${DB_HOST-no}").stdout == "no\n"
    assert client("GETALLDATA", 0, PROD) == []
    with refused("DATA_NOT_FOUND"):
        client("ENUMDATA", 0, PROD, 0)
    hidden.mbctl("set", WEB, "db.host", "mine")
    assert config(hidden, WEB) == {"db": {"host": "mine"}, "port": 80}


def test_people_see_a_null_and_can_take_it_back(hidden):
    assert ["db", PROD, "(hidden)"] in [
        line.split() for line in hidden.mbctl("show", WEB).stdout.splitlines()]
    assert f"{PROD}  hosts: (hidden)" in hidden.mbctl("log", PROD).stdout
    assert "port: (hidden)" in hidden.mbctl("hide", PROD, "port", "--dry-run").stdout
    assert config(hidden, WEB) == {"port": 80}
    hidden.mbctl("hide", PROD, "port")
    assert config(hidden, WEB) == {}
    hidden.mbctl("rollback", "--change", hidden.status()["change_number"])
    hidden.mbctl("unset", PROD, "hosts")
    hidden.mbctl("set", PROD, "pin", "2")
    assert config(hidden, WEB) == {"hosts": ["a"], "pin": "(secret)", "port": 80}
    assert "in no scope" in hidden.mbctl("hide", "/LM", "Path", status=6).stderr
    assert "port" in hidden.mbctl("hide", PROD, "prot", status=6).stderr


@pytest.mark.parametrize("route", ["dump", "json", "export", "cp", "backup"])
def test_a_null_travels(hidden, tmp_path, route):
    other = f"{SHOP}/other"
    if route == "export":
        hidden.mbctl("export", PROD, tmp_path / "prod.xml")
        hidden.mbctl("import", tmp_path / "prod.xml", PROD, other)
    elif route == "cp":
        hidden.mbctl("cp", PROD, other)
    elif route == "backup":
        hidden.mbctl("cp", PROD, other)
        hidden.client("BACKUP", "kept", "PASSWORD", "word")
        hidden.mbctl("rm", "-r", other)
        hidden.client("RESTORE", "kept", "PASSWORD", "word")
    else:
        dumped = hidden.mbctl("dump", PROD, *["--json"] * (route == "json")).stdout
        hidden.mbctl("apply", "-", input=dumped.replace(PROD, other))
    assert config(hidden, other) == {"port": 80}


def test_a_null_is_edited_by_hand(hidden):
    hidden.mbctl("set", PROD, "db.host", "")
    hidden.save()
    hidden.edit('db.host=""', "")
    hidden.edit('<Custom Name="hosts" Null="TRUE"/>', '<Custom Name="port" Null="true"/>')
    assert config(hidden, WEB) == {"hosts": ["a"]}
    hidden.edit('Name="port" Null="true"', 'Name="port" Value="81"')
    hidden.edit('Name="db" Null="TRUE"', 'Name="db.host" Value=""')
    hidden.edit('Name="db.host" Value=""', 'Name="db.host" Null="TRUE"')
    wanted = {"db": {"password": "(secret)"}, "hosts": ["a"], "port": 81}
    assert config(hidden, WEB) == wanted
    assert hidden.status()["attention"] == []
    hidden.mbctl("hide", PROD, "port")
    hidden.mbctl("set", PROD, "db.host", "b")
    hidden.save()
    assert hidden.mbctl("--file", hidden.file, "dump", PROD).stdout == hidden.mbctl(
        "dump", PROD).stdout


@pytest.mark.parametrize("path", [SHOP, PROD])
def test_a_blank_leaves_a_secret_as_it_is(daemon, path):
    load(daemon, SHOP, "password: base", "--secret", "password")
    load(daemon, path, "password: own")
    assert "left as it is" in load(daemon, path, "password:", "--prune").stderr
    assert daemon.client.get(path, "password") == "own"
    load(daemon, path, "password:", "--force")
    assert config(daemon, path).get("password") is None


@pytest.mark.parametrize("path, text", [(SHOP, "db: sqlite"), (PROD, "db: sqlite"),
                                        (PROD, "db: null"), (PROD, "db: {password: {a: 1}}")])
def test_another_shape_removes_a_secret_only_by_force(daemon, path, text):
    load(daemon, SHOP, "db: {host: h, password: base}", "--secret", "db.password")
    load(daemon, path, "db: {password: own}")
    assert "remove the secret db.password" in load(daemon, path, text, "--define", status=6).stderr
    assert daemon.client.get(path, "db.password") == "own"
    load(daemon, path, text, "--define", "--force")
    assert "own" not in daemon.mbctl("config", path, "--reveal").stdout


def test_a_map_in_place_of_a_secret_has_secrets(daemon):
    load(daemon, SHOP, "creds: abc", "--secret", "creds")
    assert "zzz" not in load(daemon, PROD, "creds: {user: u, code: zzz}", "--define").stdout
    assert config(daemon, PROD) == {"creds": {"user": "(secret)", "code": "(secret)"}}


def test_a_value_over_a_map_covers_what_the_base_gains_later(daemon):
    load(daemon, SHOP, "b: {c: 1}")
    load(daemon, PROD, "b: x", "--define")
    load(daemon, SHOP, "b: {c: 1, e: 3}")
    assert config(daemon, PROD) == {"b": "x"} and config(daemon, SHOP) == {"b": {"c": 1, "e": 3}}


def test_a_name_in_another_case_is_said_or_is_a_name_of_its_own(daemon):
    load(daemon, SHOP, "env: {HTTP_PROXY: a}")
    assert "is taken for env.HTTP_PROXY" in load(daemon, PROD, "env: {http_proxy: b}").stderr
    load(daemon, f"{SHOP}/helm", "env: {http_proxy: b}", "--define")
    assert config(daemon, f"{SHOP}/helm") == {"env": {"HTTP_PROXY": "a", "http_proxy": "b"}}


@pytest.mark.parametrize("text, is_refused", [
    ("[mysqld]\nx = 1\n[server]\nx = 2\n[mysqld]\ny = 1\nx = 3\n", True),
    ("[mysqld]\nx = 1\n[client]\n!include a.cnf\n[mysqld]\ny = 3\n", True),
    ("[Peer]\nKey = a\nAllowed = x\n[Peer]\nKey = b\nAllowed = y\n", True),
    ("[client]\nx = 2\n[mysqld]\nx = 1\n[server]\nz = 2\n[mysqld]\nx = 3\n", False),
])
def test_sections_are_joined_only_where_that_keeps_the_meaning(daemon, text, is_refused):
    result = load(daemon, SHOP, text, "--format", "ini", status=6 if is_refused else 0)
    assert ("make them one section" in result.stderr) == is_refused


def test_a_description_for_systemd_has_no_comment(daemon):
    load(daemon, SHOP, "[Unit]\nDescription=a ; b\n", "--format", "ini")
    assert "Description = a ; b\n" in daemon.mbctl("config", SHOP, "--format", "ini").stdout
