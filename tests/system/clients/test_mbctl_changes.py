"""What all of mbctl's changing commands have in common: dry runs, secrets, --force and --json."""

import json
import re

import pytest
from harness import OTHER_USER, needs_root, refused, run
from harness.api import number
from harness.scopes import PROD, SHOP, definitions
from harness.sharing import KEY

SITE = "/LM/W3SVC/1"
URL = "pg://shop:hunter2@db/shop"
FORMATS = ["yaml", "json", "env", "ini", "properties"]


def load(daemon, text, *arguments, path=SHOP, **options):
    return daemon.mbctl("load", path, "-", *arguments, input=text, **options)


def config(daemon, path=SHOP):
    return json.loads(daemon.mbctl("config", path, "--json", "--reveal").stdout)


def define(daemon, properties, *arguments, **options):
    document = json.dumps({"scope": SHOP, "properties": properties})
    return daemon.mbctl("schema", "apply", "-", *arguments, input=document, **options)


@pytest.fixture
def shop(daemon):
    load(daemon, "host: localhost\npw: development", "--secret", "pw")
    load(daemon, "host: db1\npw: production", path=PROD)
    return daemon


# Each of these would change the tree or the schema, on the fixture of test_a_dry_run.
CHANGES = {
    "set": (f"{SITE} Realm new", ""),
    "unset": (f"{SITE} ServerComment", ""),
    "add": (f"{SITE}/new", ""),
    "rm": (f"-r {SITE}", ""),
    "cp": (f"{SITE} /LM/W3SVC/3", ""),
    "mv": (f"{SITE} /LM/W3SVC/3", ""),
    "promote": (f"/LM/W3SVC/2 {SITE} ServerComment", ""),
    "load": ("/apps/new -", "port: 1"),
    "batch": ("", f"add {SITE}/new"),
    "apply": ("-", f"{SITE}/new: {{}}"),
    "edit": (SITE, ""),
    "rollback": ("1", ""),
    "restore": ("before", ""),
    "import": (f"{{folder}}/before.xml {SITE}", ""),
    "adopt": ("{folder}/before.xml", ""),
    "schema add-property": ("ShopPort DWORD", ""),
    "schema add-class": ("Shop", ""),
    "schema apply": ("-", "scope: /apps/new\nproperties: {port: {type: int}}"),
}
TRIED_ELSEWHERE = {"confirm": "it needs a trial; see test_trials.py",
                   "hide": "it needs a scope; see test_load_overrides.py",
                   "schema rename": "it needs a scope; see test_references_mbctl.py",
                   "share": "join needs an etcd; create and leave change no key or value",
                   "draft commit": "it needs a draft; see test_drafts.py",
                   "rekey": "it lists no changes; see test_rekey.py"}
EXEMPT = {
    **dict.fromkeys(["get", "show", "ls", "tree", "find", "config", "dump", "watch", "log",
                     "history", "diff", "backups", "schema", "schema dump", "status", "check",
                     "metrics", "consumers", "draft", "draft list", "draft show", "help",
                     "trials"],
                    "it only reads"),
    **dict.fromkeys(["exec", "render", "export"], "it reads, and writes only what it is told to"),
    **dict.fromkeys(["lock", "handles"], "it takes or breaks a lock, and commits nothing"),
    **dict.fromkeys(["save", "backup"], "it writes a copy of the tree, which stays as it is"),
    **dict.fromkeys(["guard", "guard forget", "draft drop", "draft stop"],
                    "it changes no key or value"),
    "draft rollout": "it begins with draft commit --dry-run",
    "reload": "it hastens what the daemon does anyway; check and adopt --dry-run look ahead",
}


def test_every_verb_has_a_dry_run_or_a_reason():
    verbs = set(run("mbctl", "__complete", "--", "mbctl ").stdout.split("\n")[2:-1])
    verbs |= {f"{verb} {inner}" for verb in verbs
              for inner in re.findall(rf"^  {verb} ([a-z-]+)", run("mbctl", "--help").stdout, re.M)}
    assert verbs >= {*CHANGES, *TRIED_ELSEWHERE}
    for verb in verbs:
        has_dry_run = re.search(r"^ +--dry-run", run("mbctl", *verb.split(), "--help").stdout, re.M)
        assert bool(has_dry_run) == (verb in CHANGES or verb in TRIED_ELSEWHERE), verb
        assert has_dry_run or verb in EXEMPT, verb


@pytest.mark.parametrize("verb", CHANGES)
def test_a_dry_run_shows_what_the_command_then_does(daemon, folder, verb):
    daemon.mbctl("backup", "before")
    daemon.mbctl("export", "/", folder / "before.xml")
    daemon.client.put(SITE, "ServerComment", "Later")
    arguments, text = CHANGES[verb]
    editor = {"VISUAL": "sed -i s/Later/Edited/", "TMPDIR": str(folder)}

    def attempt(*more):
        return json.loads(daemon.mbctl(*verb.split(), *arguments.format(folder=folder).split(),
                                       "--json", *more, input=text, env=editor).stdout)

    before = number(daemon.client)
    planned = attempt("--dry-run")
    assert planned["dry_run"] and planned["changed"] and "number" not in planned
    assert number(daemon.client) == before
    done = attempt(*[] if verb.startswith("schema") else ["--show", 100])
    assert done["changes"] == planned["changes"] != []
    assert done["number"] == number(daemon.client) == before + 1


def test_a_dry_run_of_joining_a_share(hosts, folder):
    hosts.sharing(1)
    host = hosts.add()
    host.wait_for_agent()
    host.daemon.mbctl("add", f"{SHOP}/mine")
    (folder / "key").write_text(KEY)
    (folder / "key").chmod(0o600)
    join = ["share", "join", "shop", "--key-file", folder / "key"]
    before = number(host.client)
    host.daemon.mbctl(*join, "--dry-run", status=1)
    planned = json.loads(host.daemon.mbctl(*join, "--replace", "--dry-run", "--json").stdout)
    assert {"kind": "delete", "path": f"{SHOP}/mine"} in planned["changes"]
    assert number(host.client) == before and host.daemon.status()["shares"] == []
    host.daemon.mbctl(*join, "--replace")
    assert not host.client.exists(f"{SHOP}/mine")


def test_json_gives_no_change_number_of_another_host(hosts):
    both = hosts.add(), hosts.add()
    load(both[0].daemon, "a: x\nb: x")
    both[0].create()
    both[1].join()
    told = []
    for turn in range(6):
        # Every other turn sets what is there, and must not claim the other host's change.
        texts = f"first{turn}", f"second{turn // 2}"
        writers = [host.daemon.spawn("mbctl", "--json", "set", SHOP, name, text)
                   for host, name, text in zip(both, "ab", texts)]
        told.append([json.loads(writer.communicate()[0]) for writer in writers][1].get("number"))
    log = json.loads(both[1].daemon.mbctl("log", SHOP, "--json", "-n", 100).stdout)
    written = {entry["number"]: entry["changes"][0].get("new") for entry in log}
    assert [each and written[each] for each in told] == [
        "second0", None, "second1", None, "second2", None]


def test_one_line_of_a_batch_is_no_dry_run(daemon):
    said = daemon.mbctl("batch", input=f"add {SITE}/new --dry-run", status=2).stderr
    assert "one line of a batch" in said and not daemon.client.exists(f"{SITE}/new")


def test_each_line_of_a_batch_sees_those_before_it(daemon):
    daemon.mbctl("batch", input=f"rm {SITE}/ROOT\nrm {SITE}\ncp /LM/W3SVC/2 {SITE}\n")
    assert daemon.client.get(SITE, "ServerComment") == "Blog"
    said = daemon.mbctl("batch", input="add /a/b\nrm /a\ncp /LM /a\n", status=1).stderr
    assert "<stdin>:2: /a has keys below it" in said and "<stdin>:3: /a exists already" in said


def test_a_change_larger_than_a_request_goes_in_whole(make_daemon):
    daemon = make_daemon(config={"limits": {"request_bytes": 1024}})
    before = number(daemon.client)
    load(daemon, "".join(f"name{i}: {i}\n" for i in range(300)))
    assert len(config(daemon)) == 300 and number(daemon.client) == before + 1


def test_an_error_names_a_property_however_short(daemon):
    load(daemon, "x: 1")
    assert f"{SHOP}: x: expected" in daemon.mbctl("set", SHOP, "x", "many", status=6).stderr


@pytest.mark.parametrize("form", FORMATS)
def test_the_placeholder_is_not_stored_in_a_new_scope(shop, form):
    text = shop.mbctl("config", PROD, "--format", form).stdout
    result = load(shop, text, "--format", form, path="/apps/copy")
    assert "a secret with no value" in result.stderr
    assert list(config(shop, "/apps/copy").values()) == ["db1"]
    shop.mbctl("set", "/apps/copy", "pw", "--stdin", input="hunter2")
    assert "hunter2" not in shop.mbctl("show", "/apps/copy").stdout


def test_the_placeholder_replaces_no_plain_value_and_no_part_of_one(daemon):
    load(daemon, "pw: plain")
    assert "left as it is" in load(daemon, "pw: (secret)", "--prune").stderr
    assert "<stdin>:1:1: " in load(daemon, "users: [{pw: (secret)}]", status=6).stderr
    assert config(daemon) == {"pw": "plain"}


@pytest.mark.parametrize("command, text", [
    (f"set {PROD} pw (secret)", ""), (f"set {PROD} pw --stdin", "(secret)\n"),
    (f"set {PROD} pw --stdin", ""), (f"set {PROD} PW --stdin", "\ufeff"),
    ("apply -", f"{PROD}: {{pw: (secret)}}"), ("batch", f"set {PROD} pw (secret)")])
def test_nothing_becomes_a_secret_by_accident(shop, command, text):
    shop.mbctl(*command.split(), input=text, status=6)
    assert config(shop, PROD)["pw"] == "production"


def test_empty_input_spares_every_kind_of_secret_but_empties_a_plain_value(shop):
    define(shop, {"keys": {"type": "list", "secure": True}})
    for target in ([SHOP, "keys"], [SITE, "AnonymousUserPass"], [SITE, 6021],
                   [SITE, 70001, "--type", "STRING", "--attributes", "SECURE"]):
        assert "is empty" in shop.mbctl("set", *target, "--stdin", input="", status=6).stderr
    shop.mbctl("set", PROD, "host", "--stdin", input="")
    shop.mbctl("set", PROD, "pw", "")
    assert config(shop, PROD) == {"host": "", "pw": ""}


@pytest.mark.parametrize("command, text", [
    (f"load {PROD} - --prune", "{}"), (f"apply - --prune {PROD}", f"{PROD}: {{}}"),
    (f"apply - --prune {SHOP}", f"{SHOP}: {{host: localhost}}"), ("apply - --prune /apps", "{}")])
def test_prune_leaves_secrets_alone(shop, command, text):
    assert "pw" in shop.mbctl(*command.split(), input=text).stderr
    assert config(shop, PROD)["pw"] == "production" and config(shop)["pw"] == "development"
    shop.mbctl("get", PROD, "host", "--local", status=3)


def test_prune_leaves_the_definition_of_a_secret_alone(shop):
    define(shop, {"token": {"type": "string", "secure": True}, "unused": {"type": "int"}})
    assert "token" in define(shop, {}, "--prune").stderr
    assert set(definitions(shop.client, SHOP)) == {"host", "pw", "token"}


@needs_root
@pytest.mark.parametrize("rights, status", [(["read", "write", "secrets"], 0),
                                            (["read", "write"], 5)])
def test_force_makes_a_secret_plain_for_a_user_who_may_read_it(make_daemon, rights, status):
    daemon = make_daemon(config={"access": [{"path": SHOP, "users": ["nobody"], "allow": rights}]})
    load(daemon, "pw: hunter2", "--secret", "pw")
    plain = {"pw": {"type": "string"}}
    refused = define(daemon, plain, user=OTHER_USER, status=status or 6)
    assert status or "--force" in refused.stderr
    define(daemon, plain, "--force", user=OTHER_USER, status=status)
    assert ("hunter2" in daemon.mbctl("show", SHOP).stdout) == (status == 0)


@pytest.mark.parametrize("form", [[], ["--json"]], ids=["text", "json"])
@pytest.mark.parametrize("before, after, options", [
    ("a: 1", f"url: {URL}", []), ("a: 1", "password: hunter2", ["--dry-run"]),
    ("url: none", f"url: {URL}", []), (f"url: {URL}", "url: none", []),
    (f"url: {URL}", "a: 1", ["--prune"]), ("urls: [a]", f"urls: [a, '{URL}']", []),
    ("users: [{password: hunter2}]", "users: [{name: a}]", []),
    ("pin: hunter2", "pin: hunter2", ["--secret", "pin"])])
def test_load_prints_no_password(daemon, form, before, after, options):
    load(daemon, before)
    result = load(daemon, after, *options, *form)
    assert "hunter2" not in result.stdout + result.stderr
    assert json.loads(result.stdout)["changed"] if form else " change" in result.stdout


@pytest.mark.parametrize("command", ["log", "diff", "watch / --since 2 -n 1",
                                     "rollback --change 3 --force --dry-run"])
def test_json_hides_the_value_that_became_a_secret(daemon, command):
    load(daemon, "pin: hunter2")
    daemon.mbctl("save")
    load(daemon, "pin: hunter2", "--secret", "pin")
    for form in ([], ["--json"]):
        printed = daemon.mbctl(*command.split(), *form).stdout
        assert "pin" in printed and "hunter2" not in printed


def test_global_reaches_a_property_that_the_scope_lacks(daemon):
    load(daemon, "host: a\n'1014': 7")
    daemon.mbctl("set", SHOP, "MaxConnections", 50, status=6)
    daemon.mbctl("set", SHOP, "maxconnections", 50, "--global")
    daemon.mbctl("batch", input=f"add {PROD}\nset {PROD} AccessWrite TRUE --global")
    assert daemon.mbctl("get", PROD, "MaxConnections", "--global").stdout == "50\n"
    assert daemon.mbctl("get", PROD, "AccessFlags", "--global").stdout == "AccessWrite\n"
    assert daemon.mbctl("find", "MaxConnections", SHOP, "--global").stdout == f"{SHOP}\n"
    assert config(daemon) == {"host": "a", "1014": 7}
    daemon.mbctl("unset", SHOP, "MaxConnections", "--global")
    daemon.mbctl("get", SHOP, "MaxConnections", "--global", status=3)
    daemon.mbctl("set", SHOP, "host", "b", "--global", status=3)


@pytest.mark.parametrize("form", [[], ["--json"]], ids=["yaml", "json"])
def test_a_global_value_in_a_scope_goes_through_dump_and_apply(make_daemon, form):
    daemon, other = make_daemon(), make_daemon()
    load(daemon, "host: a")
    daemon.mbctl("batch", input=f"set {SHOP} MaxConnections 50 --global\n"
                                f"set {SHOP} ServerBindings :80: :81: --global\n"
                                f"add {PROD} IIsWebServer\nset {PROD} ServerComment typed\n")
    text = daemon.mbctl("dump", SHOP, *form).stdout
    assert daemon.mbctl("apply", "-", "--prune", SHOP, input=text).stdout == "Nothing changed.\n"
    other.mbctl("schema", "apply", "-", input=daemon.mbctl("schema", "dump", SHOP).stdout)
    other.mbctl("apply", "-", input=text)
    assert other.mbctl("dump", SHOP, *form).stdout == text
    other.mbctl("apply", "-", input=f"{SHOP}/b: {{ServerComment: c, KeyType: IIsWebServer}}")
    other.mbctl("apply", "-", input=f"{SHOP}: {{ConnectionTimeout: 5}}", status=6)


@pytest.mark.parametrize("stored, text, form, changes", [
    ('{"a": [1, 2]}', "x: {a: [1,2]}", "yaml", False), ('"\\u0041"', "x: A", "yaml", False),
    ("[1.0]", "x: [1]", "yaml", True), ('["1"]', "x: [1]", "yaml", True),
    ('{"a":1,"b":2}', "x: {b: 2, a: 1}", "yaml", True),
    ("[100000000000000000001]", "x: [100000000000000000002]", "yaml", True),
    ('"80"', "x=80", "env", False), ("null", "x=", "env", False), ('""', "x=null", "env", True),
    ('"\\"a\\""', "x='\"a\"'", "env", False), ('"\\"a\\""', "x=a", "env", True),
    ("[1, {}]", "x=1\nx={}", "ini", False), ("[1, 2]", "x=1\nx=3", "ini", True)])
def test_load_leaves_json_that_means_the_same(daemon, stored, text, form, changes):
    define(daemon, {"x": {"type": "json"}})
    daemon.mbctl("set", SHOP, "x", stored)
    assert json.loads(load(daemon, text, "--format", form, "--json").stdout)["changed"] == changes


def test_only_load_leaves_another_spelling(daemon):
    load(daemon, "debug: true")
    daemon.mbctl("set", SHOP, "debug", "yes")
    assert load(daemon, "debug: true").stdout == "Nothing changed.\n"
    assert daemon.mbctl("get", SHOP, "debug").stdout == "yes\n"


def test_only_a_dry_run_may_leave_the_guards_out(client):
    with refused("ERR"):
        client("CHANGE", f"ADDKEY 0 {PROD}\n", "UNGUARDED")
    assert not client.exists(PROD)


def test_a_value_is_refused_if_its_type_has_changed_since_it_was_written(daemon):
    load(daemon, "x: text")
    [problem] = daemon.client("CHANGE", f"LOADDATA {SHOP} x json '' '' [1]\n")["problems"]
    assert (problem["code"], config(daemon)) == ("CONFLICT", {"x": "text"})


def test_empty_input_spares_a_secret_that_is_named_by_its_id(daemon):
    load(daemon, "pw: hush", "--secret", "pw")
    [definition] = daemon.client("GETSCOPE", 0, SHOP)["properties"]
    assert "empty" in daemon.mbctl("set", SHOP, definition["id"], "--stdin", input="",
                                   status=6).stderr
    assert daemon.client.get(SHOP, "pw") == "hush"


def test_a_dump_applies_where_its_secret_is_not_defined(daemon):
    load(daemon, "a: x")
    daemon.mbctl("apply", "-", input=f"{SHOP}:\n  a: y\n  pw:\n")
    assert daemon.client.get(SHOP, "a") == "y"


def test_a_scope_in_the_wrong_place_is_one_error(daemon):
    load(daemon, "a: x\nb: x")
    said = daemon.mbctl("cp", SHOP, f"{SHOP}/inner", status=6).stderr
    assert len(said.splitlines()) == 1 and "scope" in said


def test_a_blank_at_the_end_of_a_secret_is_kept_and_told_of(shop):
    assert shop.mbctl("set", PROD, "pw", "--stdin", input="a\r\n").stderr == ""
    assert "empty line" in shop.mbctl("set", PROD, "pw", "--stdin", input="b\n\n").stderr
    assert config(shop, PROD)["pw"] == "b\n"
