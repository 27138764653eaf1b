"""Reading and changing with mbctl, its exit statuses, --json and --file."""

import json

import pytest
from harness import OTHER_USER, STANDARD_KEYS, metabase_xml, needs_root, run

SITE = "/LM/W3SVC/1"


def out(daemon, *arguments, **options):
    return daemon.mbctl(*arguments, **options).stdout


def as_json(daemon, *arguments, **options):
    return json.loads(out(daemon, "--json", *arguments, **options))


def test_get_prints_each_type_bare(daemon):
    daemon.mbctl("set", SITE, "SSLCertHash", "00FF")
    for name, text, value in [
            ("connectiontimeout", "120\n", 120), ("AccessFlags", "AccessRead\n", 1),
            ("AccessRead", "TRUE\n", True), ("1015", "Shop\n", "Shop"),
            ("SSLCertHash", "00ff\n", "00ff"),
            ("ServerBindings", ":80:\n:8080:shop.example.com\n",
             [":80:", ":8080:shop.example.com"])]:
        assert out(daemon, "get", SITE, name) == text
        assert as_json(daemon, "get", SITE, name) == value


def test_get_local_and_default(daemon):
    daemon.mbctl("get", SITE, "ConnectionTimeout", "--local", status=3)
    daemon.mbctl("get", "/LM", "AccessFlags", status=3)
    assert out(daemon, "get", "/LM", "AccessFlags", "--default") == "AccessRead\n"


def test_listings(daemon):
    assert out(daemon, "ls", "lm\\w3svc\\") == "1\n2\n"
    assert as_json(daemon, "ls", f"{SITE}/ROOT") == []
    assert as_json(daemon, "find", "Path") == [f"{SITE}/ROOT", "/LM/W3SVC/2/ROOT"]
    assert out(daemon, "find", "Path", SITE) == f"{SITE}/ROOT\n"
    assert out(daemon, "tree", "/lm/w3svc", "--depth", 1) == (
        "/LM/W3SVC  (IIsWebService)\n  1  (IIsWebServer)\n  2  (IIsWebServer)\n")
    assert as_json(daemon, "tree") == [
        {"path": path, "key_type": values["KeyType"]} for path, values in STANDARD_KEYS.items()]


def test_show_names_the_key_that_each_value_comes_from(daemon):
    shown = as_json(daemon, "show", SITE)
    assert (shown["ConnectionTimeout"]["value"], shown["ConnectionTimeout"]["from"]) == (
        120, "/LM/W3SVC")
    assert out(daemon, "show", "/LM/W3SVC/2", "--local") == (
        "PROPERTY       FROM         VALUE\n"
        "KeyType        /LM/W3SVC/2  IIsWebServer\n"
        "ServerComment  /LM/W3SVC/2  Blog\n")


def test_set_and_unset(daemon):
    daemon.mbctl("set", SITE, "ServerComment", "--", "--json")
    assert out(daemon, "get", SITE, "ServerComment") == "--json\n"
    daemon.mbctl("set", SITE, "ServerComment", "a\tb\n")
    assert out(daemon, "get", SITE, "ServerComment") == "a\tb\n\n"
    daemon.mbctl("set", SITE, "ServerComment", status=2)
    assert as_json(daemon, "set", SITE, "ServerBindings")["ok"] is True
    assert as_json(daemon, "get", SITE, "ServerBindings") == []
    daemon.mbctl("set", SITE, "ServerBindings", "--stdin", input=":1:\r\n:2:\r\n")
    assert as_json(daemon, "get", SITE, "ServerBindings") == [":1:", ":2:"]
    daemon.mbctl("set", SITE, 70001, 5, status=6)
    daemon.mbctl("set", SITE, 70001, 5, "--type=dword", "--attributes", "INHERIT")
    assert out(daemon, "get", f"{SITE}/ROOT", 70001) == "5\n"
    daemon.mbctl("unset", SITE, 70001)
    daemon.mbctl("unset", SITE, 70001, status=3)


def test_conditional_set(daemon):
    number = as_json(daemon, "status")["change_number"]
    daemon.mbctl("set", SITE, "ServerComment", "First", "--if-unchanged", number)
    late = daemon.mbctl("set", SITE, "ServerComment", "Late", "--if-unchanged", number, "--json",
                        status=1)
    assert json.loads(late.stderr)["error"]["code"] == "CONFLICT"
    assert out(daemon, "get", SITE, "ServerComment") == "First\n"


def test_a_secret_prints_only_with_reveal(daemon):
    daemon.mbctl("set", SITE, "AnonymousUserPass", "--stdin", input="hunter2\n")
    assert "--reveal" in daemon.mbctl("get", SITE, "AnonymousUserPass", status=5).stderr
    assert out(daemon, "get", SITE, "AnonymousUserPass", "--reveal") == "hunter2\n"
    for command in (["show", SITE], ["dump"], ["log"], ["diff"], ["--json", "log"]):
        assert "hunter2" not in out(daemon, *command)
        assert "hunter2" in out(daemon, *command, "--reveal")


def test_add_and_rm(daemon):
    daemon.mbctl("add", "/LM/W3SVC/3/ROOT/app", "IIsWebVirtualDir")
    assert out(daemon, "get", "/LM/W3SVC/3/ROOT/app", "KeyType") == "IIsWebVirtualDir\n"
    daemon.mbctl("add", "/LM/W3SVC/3", status=1)
    assert "-r" in daemon.mbctl("rm", "/LM/W3SVC/3", status=1).stderr
    daemon.mbctl("rm", "/LM/W3SVC/3/ROOT/app")
    daemon.mbctl("rm", "-r", "/LM/W3SVC/3")
    daemon.mbctl("rm", "/LM/W3SVC/3", status=3)
    daemon.mbctl("rm", "-r", "/", status=6)
    assert out(daemon, "ls", "/LM/W3SVC") == "1\n2\n"


def test_cp_and_mv(daemon):
    daemon.mbctl("cp", SITE, "/LM/W3SVC/3")
    assert out(daemon, "get", "/LM/W3SVC/3/ROOT", "Path") == "/srv/shop\n"
    for command in ("cp", "mv"):
        assert "--merge" in daemon.mbctl(command, "/LM/W3SVC/2", "/LM/W3SVC/3", status=1).stderr
    daemon.mbctl("cp", "/LM/W3SVC/2", "/LM/W3SVC/3", "--merge")
    assert out(daemon, "get", "/LM/W3SVC/3", "MaxConnections") == "100\n"
    daemon.mbctl("mv", "/LM/W3SVC/2", "/LM/W3SVC/3", "--overwrite")
    daemon.mbctl("get", "/LM/W3SVC/3", "MaxConnections", status=3)
    daemon.mbctl("mv", "/LM/W3SVC/3", "/LM/Old/blog")
    daemon.mbctl("mv", "/LM/Old/blog", "/LM/Old/Blog")
    assert (out(daemon, "ls", "/LM/W3SVC"), out(daemon, "ls", "/LM/Old")) == ("1\n", "Blog\n")


def test_batch_is_one_transaction(daemon):
    daemon.mbctl("batch", "-m", "New site", input="\ufeff" + "\r\n".join([
        "# a comment", "", "add /LM/W3SVC/3 IIsWebServer",
        """set /LM/W3SVC/3 ServerComment "It's \\"new\\"" # why""",
        "cp /LM/W3SVC/1/ROOT /LM/W3SVC/3/ROOT", r"set /LM/W3SVC/3/ROOT Path \\host\a\ b"]))
    (transaction,) = as_json(daemon, "log", "/LM/W3SVC/3", "-n", 1)
    assert transaction["message"] == "New site"
    values = {change.get("property"): change.get("new") for change in transaction["changes"]}
    assert (values["ServerComment"], values["Path"]) == ('It\'s "new"', r"\\host\a b")


@pytest.mark.parametrize("line, status, said", [
    (f"set {SITE} MaxConnections many", 6, "<stdin>:2: "),
    ("unset /LM/W3SVC/9 ServerComment", 3, "<stdin>:2: "),
    (f"set {SITE} ServerComment 'open", 2, "<stdin>:2:31: "),
    ("save", 2, "but not save")])
def test_a_bad_line_stops_the_whole_batch(daemon, line, status, said):
    result = daemon.mbctl("batch", input=f"set {SITE} ServerComment New\n{line}\n", status=status)
    assert said in result.stderr
    assert out(daemon, "get", SITE, "ServerComment") == "Shop\n"


def test_a_long_batch_reports_every_bad_line(daemon):
    lines = [f"set {SITE} MaxConnections {number}" for number in range(20000)]
    bad = {1: f"add {SITE}", 8192: f"set {SITE} MaxConnections many", 8193: f"rm {SITE}",
           8194: f"unset {SITE} Realm", 20000: "set /LM/W3SVC/9 MaxConnections 1"}
    for number, line in bad.items():
        lines[number - 1] = line
    result = daemon.mbctl("batch", input="\n".join(lines), status=1)
    assert [int(line.split(":")[2]) for line in result.stderr.splitlines()
            if "<stdin>" in line] == list(bad)
    assert out(daemon, "get", SITE, "MaxConnections") == "100\n"


def test_changes_lock_no_more_than_they_need(daemon):
    daemon.client("OPENKEY", 0, "/LM/W3SVC/2", "WRITE", 0)
    for command in (["add", f"{SITE}/a/b"], ["cp", "/LM/W3SVC/2/ROOT", f"{SITE}/c"],
                    ["mv", f"{SITE}/c", f"{SITE}/a/c"], ["rm", "-r", f"{SITE}/a"]):
        daemon.mbctl("--timeout", 0, *command)
    daemon.mbctl("--timeout", 0, "apply", "-", input=f"{SITE}/x: {{}}\n{SITE}/y: {{}}\n")
    busy = daemon.mbctl("--timeout", 0, "set", "/LM/W3SVC/2", "ServerComment", "x", status=4)
    assert "pid" in busy.stderr


@needs_root
def test_a_user_works_within_a_subtree(make_daemon):
    daemon = make_daemon(config={"access": [
        {"path": SITE, "users": ["nobody"], "allow": ["read", "write"]}]})
    daemon.mbctl("add", f"{SITE}/app/v1", user=OTHER_USER)
    assert f"{SITE}/app/v1" in out(daemon, "dump", SITE, user=OTHER_USER)
    daemon.mbctl("get", "/LM/W3SVC/2", "ServerComment", user=OTHER_USER, status=5)


def test_lock_holds_a_handle_while_the_command_runs(daemon):
    mbctl = daemon.mbctl("--version").args[0]
    (held,) = json.loads(out(daemon, "lock", "--read", SITE, "--", mbctl, "--json", "handles"))
    assert (held["path"], held["access"], held["waiting"]) == (SITE, "read", False)
    daemon.mbctl("lock", SITE, mbctl, "--timeout", 0, "unset", SITE, "ServerComment", status=4)
    daemon.mbctl("lock", SITE, "--", "/nonexistent", status=127)
    assert as_json(daemon, "handles") == []


def test_handles_break(daemon):
    handle = daemon.client("OPENKEY", 0, SITE, "WRITE", 0)
    assert out(daemon, "handles").splitlines()[1].split()[:3] == [str(handle), "write", "held"]
    daemon.mbctl("handles", "--break", handle)
    daemon.mbctl("--timeout", 0, "set", SITE, "ServerComment", "Free")


@pytest.mark.parametrize("arguments, status, code", [
    (["add", SITE], 1, "ALREADY_EXISTS"), (["gte"], 2, "USAGE"),
    (["get", "/LM/None", "Path"], 3, "PATH_NOT_FOUND"),
    (["set", SITE, "MaxConnections", "many"], 6, "INVALID_DATA"),
    (["--socket", "/nonexistent/socket", "ls"], 7, "NO_DAEMON")])
def test_errors_in_json(daemon, arguments, status, code):
    result = daemon.mbctl(*arguments, "--json", status=status)
    error = json.loads(result.stderr)["error"]
    assert (result.stdout, error["code"], error["status"]) == ("", code, status)


def test_file_answers_without_a_daemon_and_writes_nothing(folder):
    file = folder / "MetaBase.xml"
    file.write_text(metabase_xml())
    assert run("mbctl", "--file", file, "get", SITE, "ConnectionTimeout").stdout == "120\n"
    for command in (["ls"], ["tree"], ["show", SITE], ["find", "Path"], ["dump"],
                    ["schema", "Path"], ["export", SITE, "-"]):
        assert json.loads(run("mbctl", *command, "--json", "--file", file).stdout)
    run("mbctl", "--file", file, "set", SITE, "ServerComment", "x", status=2)
    assert list(folder.iterdir()) == [file]
    file.write_text("<configuration>\n<oops")
    assert f"{file}:2:" in run("mbctl", "--file", file, "ls", status=6).stderr
    run("mbctl", "--file", folder / "missing.xml", "ls", status=6)


def test_check_reports_every_problem(folder):
    file = folder / "site.xml"
    file.write_text(metabase_xml())
    assert run("mbctl", "check", file).stdout == ""
    text = metabase_xml().replace("ServerComment", "ServerComent", 1).replace('"120"', '"soon"')
    file.write_text(text)
    lines = [text[:text.index(word)].count("\n") + 1 for word in ("soon", "ServerComent")]
    reported = run("mbctl", "check", file, status=6).stdout.splitlines()
    assert [line.split(":")[:2] for line in reported] == [[str(file), str(n)] for n in lines]
    problems = json.loads(run("mbctl", "check", "-", "--json", input=text, status=6).stdout)
    assert [problem["line"] for problem in problems] == lines
    run("mbctl", "check", "-", input="", status=6)


def test_check_chooses_its_schema(daemon, folder):
    daemon.mbctl("schema", "add-property", "ShopPort", "DWORD", "--class", "IIsWebServer")
    daemon.mbctl("set", SITE, "ShopPort", 80)
    daemon.mbctl("save")
    (folder / "copy.xml").write_text(daemon.read())
    run("mbctl", "check", daemon.file)
    daemon.mbctl("check", folder / "copy.xml")
    run("mbctl", "check", folder / "copy.xml", status=6)


def test_schema_definitions(daemon):
    daemon.mbctl("schema", "add-class", "Shop", "ServerComment")
    add = ["schema", "add-property", "ShopMode", "DWORD", "--inherit", "--class", "Shop",
           "--flag", "ShopOpen=1", "--default", 1]
    assert "ShopMode" in as_json(daemon, *add)["names"]
    assert out(daemon, *add) == "Nothing changed.\n"
    assert "--overwrite" in daemon.mbctl(*add, "--max", 7, status=1).stderr
    daemon.mbctl(*add, "--max", 7, "--overwrite")
    (mode,) = as_json(daemon, "schema", "shopmode")["properties"]
    assert (mode["attributes"], mode["max"], mode["default"], mode["classes"]) == (
        1, 7, 1, ["Shop"])
    assert "ShopOpen = 1" in out(daemon, "schema", "ShopMode")
    assert "ServerComment" in out(daemon, "schema", "Shop")
    assert "\nShopMode " in out(daemon, "schema")
    assert "\nShop " in out(daemon, "schema", "--classes")


SHOP_SCHEMA = """\
classes:
  Shop: {description: A shop, properties: [ServerComment, ShopHosts]}
properties:
  ShopHosts: {type: MULTISZ, default: [a, b], inherit: yes}
  ShopPort: {type: DWORD, max: 65535, classes: [Shop]}
"""


def test_an_empty_entry_of_a_schema_file_counts_as_absent(daemon):
    full = "classes:\n  Shop:\n    description:\nproperties:\n  Port: {type: DWORD, max: null}\n"
    daemon.mbctl("schema", "apply", "-", input=full)
    bare = "classes: {Shop: {}}\nproperties: {Port: {type: DWORD}}\n"
    assert out(daemon, "schema", "apply", "-", input=bare) == "Nothing changed.\n"


def test_schema_apply(daemon):
    for old, new, said in [("max:", "mux:", "<stdin>:5:27: "), ("DWORD", "WORD", "<stdin>:5:3: ")]:
        bad = daemon.mbctl("schema", "apply", "-", input=SHOP_SCHEMA.replace(old, new), status=6)
        assert said in bad.stderr
    daemon.mbctl("schema", "apply", "-", "--dry-run", input=SHOP_SCHEMA)
    daemon.mbctl("schema", "Shop", status=3)
    assert sorted(as_json(daemon, "schema", "apply", "-", input=SHOP_SCHEMA)["names"]) == [
        "Shop", "ShopHosts", "ShopPort"]
    assert out(daemon, "schema", "apply", "-", input=SHOP_SCHEMA) == "Nothing changed.\n"
    assert out(daemon, "get", "/LM", "ShopHosts", "--default") == "a\nb\n"
    assert {"ServerComment", "ShopHosts", "ShopPort"} <= set(
        as_json(daemon, "schema", "Shop")["classes"][0]["properties"])


def test_the_root_cannot_be_removed(daemon):
    for options in ((), ("-r",)):
        assert "cannot be removed" in daemon.mbctl("rm", "/", *options, status=6).stderr
