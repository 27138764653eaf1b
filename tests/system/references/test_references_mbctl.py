"""References, required values and renames, as users meet them in mbctl."""

import json
import shutil

import pytest
import yaml

from harness import run, wait_for
from harness.consumers import wait_for_states
from harness.folders import config_of, read_files, write_files
from harness.references import BLOG, DB, DB_PROD, DB_TEST, PROD, SHOP, TEST, URL, build
from harness.releases import build_release

PROMETHEUS = """\
global:
  scrape_interval: 15s
scrape_configs:
  - job_name: node
    honor_labels: yes
    static_configs:
      - targets: ["localhost:9100", !ref "${/apps/db/prod:host}:9100"]
    relabel_configs:
      - source_labels: [__address__]
        regex: ^(.*):\\d+$
        target_label: instance
        replacement: ${1}
      - target_label: price
        replacement: $$5
  - job_name: shop
    metrics_path: /internal/metrics
    basic_auth:
      username: prometheus
      password: !ref ${/apps/db/prod:password}
    static_configs:
      - targets: ["shop:8080"]
"""


@pytest.fixture
def daemon(make_daemon):
    daemon = make_daemon()
    build(daemon.client)
    return daemon


def out(daemon, *arguments, **options):
    return daemon.mbctl(*arguments, **options).stdout


def as_json(daemon, *arguments):
    return json.loads(out(daemon, "--json", *arguments))


def test_one_set_reaches_those_who_use_it_and_a_guard_can_refuse_it(daemon, folder):
    daemon.mbctl("load", "/apps/proxy", "-", input="upstream: !ref ${/apps/db/prod:host}")
    logs = {key: folder / f"{key.replace('/', '_')}.log" for key in (PROD, BLOG, TEST)}
    for key, log in logs.items():
        daemon.spawn("mbctl", "exec", key, "--restart", "--health", f"test -s {log}", "--",
                     "sh", "-c", f'echo "$DB_HOST$SERVER" >> {log}; exec sleep 600')
    file = folder / "proxy.yaml"
    daemon.spawn("mbctl", "render", "/apps/proxy", "--out", file, "--guard",
                 "--check", "! grep bad {}")
    wait_for_states(daemon, *["well"] * 4)
    assert "check" in daemon.mbctl("set", DB_PROD, "host", "bad", status=6).stderr
    assert f'~ {BLOG}  server (result): "db1:5432" -> "db2:5432"' in out(
        daemon, "set", DB_PROD, "host", "db2")
    wait_for(lambda: all("db2" in each.read_text() for each in (logs[PROD], logs[BLOG], file)),
             "the new host")
    daemon.mbctl("consumers", "--wait")
    assert [log.read_text().split() for log in logs.values()] == [
        ["db1", "db2"], ["db1:5432", "db2:5432"], ["localhost"]]


def test_one_field_of_prometheus_is_a_secret(daemon, folder):
    promtool = shutil.which("promtool") or pytest.skip("promtool is not installed")
    key, file = "/apps/prometheus", folder / "prometheus.yml"
    assert "secret" not in daemon.mbctl("load", key, "-", input=PROMETHEUS).stderr
    daemon.crash_and_restart()
    assert out(daemon, "load", key, "-", input=PROMETHEUS) == "Nothing changed.\n"
    daemon.mbctl("render", key, "--out", file, status=5)
    daemon.mbctl("render", key, "--out", file, "--reveal", "--mode", "600",
                 "--check", f"{promtool} check config {{}}")
    assert yaml.safe_load(file.read_text()) == yaml.safe_load(
        PROMETHEUS.replace("!ref ", "").replace("${/apps/db/prod:host}", "db1")
        .replace("${/apps/db/prod:password}", "p@ss/wörd"))
    plan = out(daemon, "load", key, "-", "--dry-run", input=PROMETHEUS.replace(":8080", ":81"))
    assert 'targets[0]: "shop:81"' in plan and "p@ss" not in plan
    daemon.mbctl("dump", key, "--to", folder / "git")
    written = read_files(folder / "git")["apps/prometheus/values.yaml"]
    assert 'password: !ref "${/apps/db/prod:password}"' in written and '"${1}"' in written


def test_a_secret_that_cannot_be_opened_never_reaches_a_program(daemon, make_daemon, folder):
    daemon.mbctl("set", BLOG, "server", "--ref", "x${/apps/db/prod:password}")
    daemon.save()
    elsewhere = make_daemon(xml=daemon.read())
    file = folder / "blog.json"
    for command in (("exec", BLOG, "--", "touch", file), ("render", BLOG, "--out", file),
                    ("render", BLOG, "--out", file, "--reveal")):
        assert "server" in elsewhere.mbctl(*command, status=None).stderr and not file.exists()


def test_released_and_iis_tools_read_results(daemon):
    old = build_release("1.1.0", "mbctl") / "bin/mbctl"
    assert daemon.run(old, "get", BLOG, "server").stdout == "db1:5432\n"
    assert "db1:5432" in daemon.run(old, "show", BLOG).stdout
    assert yaml.safe_load(daemon.run(old, "config", PROD, "--reveal").stdout) == config_of(
        daemon, PROD)
    daemon.mbctl("cp", BLOG, "/LM/blog")
    assert '"db1:5432"' in daemon.run("adsutil", "ENUM", "blog").stdout


def test_people_see_references(daemon):
    before = daemon.status()["change_number"]
    daemon.mbctl("batch", input=f"set {TEST} hosts --ref a '${{db.host}}'\n"
                                f"set {TEST} n --define --ref '${{/apps/db:port}}'")
    assert config_of(daemon, TEST)["n"] == 5432
    assert out(daemon, "get", TEST, "hosts") == "a\nlocalhost\n"
    assert "--define" in daemon.mbctl("set", TEST, "m", "--ref", "${n}", status=6).stderr
    for command in ("log", TEST), ("watch", TEST, "--since", before, "-n", 1), ("diff", PROD, TEST):
        assert '!ref ["a", "${db.host}"] = ["a", "localhost"]' in out(daemon, *command)
        assert '{"ref": ["a", "${db.host}"], "result": ["a", "localhost"]}' in out(
            daemon, "--json", *command)
    assert f"(secret) {URL}" in " ".join(out(daemon, "show", PROD).split())
    assert as_json(daemon, "show", PROD)["url"]["ref"] == URL
    assert {(each["path"], each["property"])
            for each in as_json(daemon, "find", "--uses", DB_PROD, "host")} == {
        (BLOG, "server"), (PROD, "db.host"), (PROD, "url")}
    assert as_json(daemon, "set", DB_PROD, "host", "x", "--dry-run")["total_results"] == 3
    daemon.mbctl("set", TEST, "db.password", "--ref", "hunter2${db.user}")
    assert "hunter2" not in "".join(out(daemon, *command, *option) for option in ((), ("--json",))
                                    for command in (("show", TEST), ("log",), ("dump",)))


@pytest.mark.parametrize("option", [(), ("--json",)])
def test_dump_and_apply_keep_references(daemon, option):
    daemon.mbctl("load", TEST, "-", input="hosts: [$a, no, !ref '${db.host}']\n"
                                          "extra: [{a: !ref '${db.host}', b: $$, c: no}]")
    dump, config = out(daemon, "dump", "/apps", *option), out(daemon, "config", TEST)
    assert out(daemon, "apply", "-", input=dump) == "Nothing changed.\n"
    daemon.mbctl("batch", input=f"set {PROD} db.host x\nset {PROD} db.password x\n"
                                f"unset {TEST} hosts\nunset {TEST} extra")
    daemon.mbctl("apply", "-", input=dump)
    assert (out(daemon, "dump", "/apps", *option), out(daemon, "config", TEST)) == (dump, config)
    assert config_of(daemon, TEST)["hosts"] == ["$a", "no", "localhost"]


@pytest.mark.parametrize("command, text, words", [
    (("load", TEST), "hosts: !ref [a]", "1:8: !ref goes before one text"),
    (("load", TEST), "!ref a: b", "expected a name"),
    (("load", TEST), "label: !ref x", "1:1: "),
    (("apply",), "/apps/blog: !ref {}", "!ref goes before one text"),
    (("schema", "apply"), "properties: {a: {type: string, default: !ref x}}", "not supported"),
])
def test_a_tag_in_the_wrong_place(daemon, command, text, words):
    assert words in daemon.mbctl(*command, "-", input=text, status=6).stderr


def test_a_new_name_gets_the_type_of_its_source(daemon):
    daemon.mbctl("load", "/apps/new", "-", input="""
        port: !ref ${/apps/db:port}
        host: !ref ${/apps/db/prod:host}
        again: !ref ${port}
        list: [a]
        copy: !ref ${list}
        text: !ref ${port}${port}
        maybe: !ref ${nothing:-true}
        password: !ref ${/apps/db/prod:password}""")
    assert [each["type"] for each in yaml.safe_load(out(daemon, "schema", "dump", "/apps/new"))[
        "properties"].values()] == "int string int list list string bool string".split()
    assert out(daemon, "get", "/apps/new", "host") == "db1\n"


def test_variables_in_an_env_file(daemon):
    def load(key, text, *options):
        return daemon.mbctl("load", key, "-", "--format", "env", *options, input=text)

    said = load("/apps/env", """
        URL="pg://${USER}:${PASS}@${HOST:-h$}/${OTHER}$$ \\${USER} $USER"
        USER=me
        PASS=hunter2
        HOST=
        SINGLE='${USER}'
        NESTED=${OTHER:-${USER}}
        OWN=${OWN}:/x""", "--secret", "PASS").stderr
    assert "a reference: URL;" in said and "looks like" not in said
    expected = {"URL": "pg://me:hunter2@h$/${OTHER}$$ ${USER} $USER", "USER": "me", "HOST": "",
                "PASS": "hunter2", "SINGLE": "${USER}", "NESTED": "${OTHER:-${USER}}",
                "OWN": "${OWN}:/x"}
    assert config_of(daemon, "/apps/env") == expected
    for options in (), ("--reveal",):
        printed = out(daemon, "config", "/apps/env", "--format", "env", *options)
        assert load("/apps/env", printed, "--prune").stdout == "Nothing changed.\n"
    load(TEST, 'LABEL=${DB_HOST}\nHOSTS=["${DB_USER}","$"]\nEXTRA={"$a":"${DB_USER}"}')
    config = config_of(daemon, TEST)
    assert (config["label"], config["hosts"], config["extra"]) == (
        "localhost", ["shop", "$"], {"$a": "shop"})


@pytest.mark.parametrize("option", [(), ("--json",)])
def test_load_shows_no_plain_password_through_a_result(daemon, option):
    said = "".join(out(daemon, "load", "/apps/plain", "-", *option, input=text) for text in (
        "token: hunter2\nheader: !ref Bearer ${token}\nall: [a, !ref '${token}']",
        "token: hunter3"))
    assert "header" in said and "hunter" not in said


@pytest.mark.parametrize("form", ["yaml", "json", "toml", "env"])
def test_loading_what_config_printed_keeps_references_and_secrets(daemon, form):
    def load(key, text, *options, **more):
        return daemon.mbctl("load", key, "-", "--format", form, *options, input=text, **more)

    daemon.mbctl("load", SHOP, "-", input="debug: true")
    daemon.mbctl("load", PROD, "-", input="""
        db: {user: shop, port: !ref '${/apps/db:port}'}
        debug: !ref ${nothing:-yes}
        hosts: [a, !ref '${db.host}']
        extra: [{job: one, n: 1.10, auth: !ref '${url}'}]""")
    dump = out(daemon, "dump", "/apps")
    for options in (), ("--reveal",):
        printed = out(daemon, "config", PROD, "--format", form, *options)
        assert load(PROD, printed, "--prune").stdout == "Nothing changed.\n"
    for key, text, name in ((PROD, printed.replace("one", "two"), "extra"),
                            (PROD, printed.replace("postgres:", "pg:"), "url"),
                            (TEST, printed, "url")):
        said = load(key, text, status=6).stderr
        assert f"{name} is a reference, and this would put its secret" in said
        assert "p%40ss" not in said
    assert out(daemon, "dump", "/apps") == dump
    load(PROD, printed.replace("5432", "1").replace("one", "two"), "--force")
    config = config_of(daemon, PROD)
    assert (config["db"]["port"], config["extra"][0]["job"]) == (1, "two")


def test_an_incomplete_key(daemon, folder):
    daemon.mbctl("schema", "add-property", "host", "string", "--scope", DB, "--required",
                 "--overwrite")
    assert "Required:" in out(daemon, "schema", "host", DB)
    dump = out(daemon, "schema", "dump", DB)
    assert "required: true" in dump
    assert out(daemon, "schema", "apply", "-", input=dump) == "Nothing changed.\n"
    partial = daemon.mbctl("config", SHOP, status=3)
    assert "user: shop" in partial.stdout and f"{SHOP} lacks url: " in partial.stderr
    assert "lacks host" in daemon.mbctl("show", DB).stderr
    assert out(daemon, "check", "/apps").count("warning") == 3
    new = f"{DB}/new"
    daemon.mbctl("add", new)
    for command in (("exec", new, "--", "true"), ("exec", f"{new}/x", "--nearest", "--", "true"),
                    ("render", new, "--out", folder / "f.json"),
                    ("render", new, "--out", folder / "f", "--with", "cat")):
        assert "incomplete" in daemon.mbctl(*command, status=3).stderr
    assert f"\n{new}: host: it is required" in out(daemon, "check", DB, status=6)
    daemon.save()
    line = daemon.read().split(f'"{new}"')[0].count("\n") + 1
    for file in daemon.file, shutil.copy(daemon.file, folder):
        assert f"MetaBase.xml:{line}:" in out(daemon, "check", file, status=6)
    daemon.mbctl("export", BLOG, folder / "blog.xml")
    assert "warning" in out(daemon, "check", folder / "blog.xml")


def test_a_folder_keeps_references_and_check_says_what_it_lacks(daemon, make_daemon, folder):
    top = folder / "git"
    daemon.mbctl("dump", "/apps", "--to", top)
    assert '!ref "${/apps/db/prod:password}"' in read_files(top)["apps/shop/prod/values.yaml"]
    assert out(daemon, "apply", top, "--overwrite") == "Nothing changed.\n"
    assert "a secret need not be" in run("mbctl", "check", top).stdout
    assert "outside what --only" in run("mbctl", "check", top, "--only", BLOG).stdout
    write_files(top, {"apps/blog/values.yaml": "\nserver: !ref ${/apps/db:prot}"})
    assert f"blog/values.yaml:2:1: {BLOG}: server: its source" in run(
        "mbctl", "check", top, status=6).stdout

    top = write_files(folder / "other", {
        "apps/a/values.yaml": "n: !ref ${/apps/z:n}\nhost: !ref ${/apps/db/test:host}",
        "apps/z/values.yaml": "n: text"})
    assert "outside the folder" in run("mbctl", "check", top).stdout
    daemon.mbctl("apply", top)
    assert [out(daemon, "get", "/apps/a", name) for name in ("n", "host")] == ["text\n", "db9\n"]


def test_check_finds_a_mistake_behind_what_a_folder_may_lack(folder):
    names = [f"key{i}" for i in range(30)]
    top = write_files(folder / "git", {
        "apps/a/schema.yaml": "properties:\n  url: {type: string}\n" + "".join(
            f"  {name}: {{type: string, secure: true, required: true}}\n" for name in names),
        **{f"apps/a/host{i}/values.yaml": "{}" for i in range(35)},
        "apps/a/z/values.yaml": "url: !ref ${key1}${/apps/b:its source x has no value}${hots}"})
    said = run("mbctl", "check", top, status=6).stdout.splitlines()
    (mistake,) = [line for line in said if "warning" not in line]
    assert mistake.endswith("z/values.yaml:1:1: /apps/a/z: url: its source hots is not defined")


def test_check_passes_a_folder_that_has_a_part_of_a_scope(daemon, folder):
    top = write_files(folder / "git", {"apps/shop/new/values.yaml": "label: !ref ${db.user}"})
    assert "may inherit it" in run("mbctl", "check", top).stdout
    daemon.mbctl("apply", top)
    assert out(daemon, "get", f"{SHOP}/new", "label") == "shop\n"
    top = write_files(folder / "whole", {"apps/new/values.yaml": "label: !ref ${db.user}"})
    assert "db.user is not defined" in run("mbctl", "check", top, status=6).stdout


def test_edit_keeps_references(daemon):
    def edit(editor):
        return daemon.mbctl("edit", PROD, "--format", "yaml",
                            env={"VISUAL": editor, "TMPDIR": daemon.home})

    edit("echo 'label: !ref ${db.host}' >>")
    edit("sed -i s,prod:host,test:host,")
    config = config_of(daemon, PROD)
    assert (config["label"], config["db"]["password"]) == ("db9", "p@ss/wörd")
    edit("sed -i 's/^label:.*/label: db9/'")
    assert "label: db9" in out(daemon, "dump", PROD)


def test_a_rename_in_a_folder_is_no_drift(make_daemon, folder):
    daemon = make_daemon()
    schema = "properties:\n  %s: {type: string%s}\n  %s: {type: string, secure: true%s}"
    top = write_files(folder / "git", {"apps/db/schema.yaml": schema % ("host", "", "pw", ""),
                                       "apps/db/values.yaml": "host: a",
                                       "apps/db/test/values.yaml": "host: b"})
    daemon.mbctl("apply", top)
    daemon.mbctl("set", DB, "pw", "hunter2")
    daemon.mbctl("load", BLOG, "-", input="dsn: !ref ${/apps/db:host}/${/apps/db:pw}")
    write_files(top, {
        "apps/db/schema.yaml": schema % ("name", ", renamed_from: host",
                                         "key", ", renamed_from: pw"),
        "apps/db/values.yaml": "name: a2", "apps/db/test/values.yaml": "name: b"})
    daemon.mbctl("set", DB_TEST, "host", "by hand")
    assert daemon.mbctl("apply", top, status=1).stderr.count("drift: ") == 1
    daemon.mbctl("set", DB_TEST, "host", "b")
    daemon.mbctl("apply", top)
    assert config_of(daemon, BLOG) == {"dsn": "a2/hunter2"}
    assert out(daemon, "apply", top) == "Nothing changed.\n"
    assert "Dry run: 7" in out(daemon, "schema", "rename", DB, "name", "server", "--dry-run")
    daemon.mbctl("schema", "rename", DB_TEST, "name", "server")
    assert config_of(daemon, BLOG) == {"dsn": "a2/hunter2"}
