"""apply, check and --file with a folder."""

import json
import os

import pytest
from harness import OTHER_USER, needs_root, run
from harness.folders import SHOP_FILES, config_of, read_files, write_files

SHOP, PROD, STAGING = "/apps/shop", "/apps/shop/prod", "/apps/shop/staging"
BASE, OVERRIDE = "apps/shop/values.yaml", "apps/shop/prod/values.yaml"
SCHEMA, SECRETS = "apps/shop/schema.yaml", "apps/shop/prod/secrets.yaml"
TYPES = ("properties:\n  port: {type: int, max: 65535}\n  db.host: {type: string}\n"
         "  db.timeout: {type: duration}\n")
ROT13 = ("--decrypt", "tr a-z n-za-m")
PASSWORD = "qo: {cnffjbeq: uhagre2}\n"  # db: {password: hunter2}


@pytest.fixture
def config(folder):
    return write_files(folder / "config", SHOP_FILES)


def number(daemon):
    return daemon.client("GETSYSTEMCHANGENUMBER")


def test_a_folder_is_one_transaction_and_a_second_run_is_none(daemon, config):
    before = number(daemon)
    plan = daemon.mbctl("apply", config, "--dry-run", "--exit-code", status=8).stdout
    assert '+ /apps/shop/prod  db.host: "db-of-production"' in plan
    assert number(daemon) == before
    daemon.mbctl("apply", config)
    assert config_of(daemon, PROD) == {
        "port": 8080, "db": {"host": "db-of-production", "timeout": "30s"}}
    assert daemon.mbctl("apply", config).stdout == "Nothing changed.\n"
    daemon.mbctl("apply", config, "--dry-run", "--exit-code")
    assert number(daemon) == before + 1
    assert daemon.client("LOG", SHOP)[0]["route"] == "folder"


def test_a_setting_its_type_and_its_value_change_together(daemon, config):
    daemon.mbctl("apply", write_files(config, {SCHEMA: TYPES}))
    write_files(config, {SCHEMA: TYPES.replace("duration", "int") + "  debug: {type: bool}\n",
                         BASE: "port: 80\ndb: {timeout: 30}\ndebug: false\n"})
    before = number(daemon)
    daemon.mbctl("apply", config, "--dry-run")
    daemon.mbctl("apply", config)
    assert number(daemon) == before + 1
    assert config_of(daemon, SHOP) == {"port": 80, "db": {"timeout": 30}, "debug": False}


def test_what_the_folder_lacks_goes_but_for_secrets_and_other_scopes(daemon, config):
    daemon.mbctl("load", "/apps/blog", "-", input="port: http\n")
    write_files(config, {SCHEMA: TYPES + "  token: {type: string, secure: true}\n"
                                         "  pid: {type: int, volatile: true}\n"
                                         "  old: {type: int}\n"})
    daemon.mbctl("apply", config)
    daemon.client.put(PROD, "token", "hunter2")
    daemon.client.put(SHOP, "pid", 7)
    daemon.mbctl("set", SHOP, "--global", "Realm", "kept")
    write_files(config, {OVERRIDE: None, "apps/shop/staging/values.yaml": None,
                         BASE: "port: 1\ntoken:\n",
                         SCHEMA: "properties: {port: {type: int}, token: {type: string}, "
                                 "pid: {type: int, volatile: true}}\n"})
    assert "token: it is kept, since it is a secret" in daemon.mbctl("apply", config).stderr
    assert daemon.client("ENUMKEYS", 0, SHOP) == ["prod"]
    assert config_of(daemon, PROD) == {"port": 1, "token": "hunter2", "pid": 7}
    assert daemon.mbctl("get", SHOP, "Realm").stdout == "kept\n"
    assert config_of(daemon, "/apps/blog") == {"port": "http"}
    assert "old" not in daemon.mbctl("schema", "dump", SHOP).stdout
    write_files(config, {OVERRIDE: "token:\n"})
    assert daemon.mbctl("apply", config).stdout == "Nothing changed.\n"


def test_a_file_of_no_bytes_makes_a_key_and_empties_none(daemon, config):
    write_files(config, {"apps/shop/test/values.yaml": ""})
    daemon.mbctl("apply", config)
    daemon.mbctl("apply", config)
    write_files(config, {OVERRIDE: ""})
    assert "write {}" in daemon.mbctl("apply", config, status=6).stderr


def test_a_key_that_is_no_scope_takes_no_scope_away(daemon, folder):
    daemon.mbctl("load", "/apps/blog", "-", input="port: http\n")
    config = write_files(folder / "config", {"apps/values.yaml": "{}\n"})
    assert daemon.mbctl("apply", config, "--overwrite").stdout == "Nothing changed.\n"


def test_only_reads_and_removes_nothing_of_the_siblings(daemon, config):
    daemon.mbctl("apply", config)
    write_files(config, {OVERRIDE: "[broken", SECRETS: "?", BASE: "port: 1\n",
                         "apps/shop/staging/values.yaml": "{}", "apps/blog/values.yml": ""})
    daemon.mbctl("apply", config, "--only", "/APPS/shop/staging")
    assert config_of(daemon, STAGING) == {"port": 1}
    assert config_of(daemon, PROD) == {"port": 1, "db": {"host": "db-of-production"}}
    assert "has no key /apps/shop/stage" in daemon.mbctl(
        "apply", config, "--only", "/apps/shop/stage", status=6).stderr


@pytest.mark.parametrize("schema", [
    None, TYPES, TYPES + "  db.password: {type: string}\n"], ids=["none", "lacks", "plain"])
def test_what_is_decrypted_is_a_secret(daemon, config, schema):
    write_files(config, {SECRETS: PASSWORD, **({SCHEMA: schema} if schema else {})})
    result = daemon.mbctl("apply", config, *ROT13)
    assert config_of(daemon, PROD)["db"]["password"] == "hunter2"
    daemon.save()
    assert "hunter2" not in result.stdout + result.stderr
    assert not any(b"hunter2" in file.read_bytes() for file in daemon.dir.rglob("*")
                   if file.is_file())
    again = daemon.mbctl("apply", config, *ROT13)
    assert (again.stdout, again.stderr) == ("Nothing changed.\n", "")
    assert "secrets.yaml is left out" in daemon.mbctl(
        "apply", config, "--dry-run", "--exit-code").stderr


def test_a_blank_in_the_base_holds_the_place_of_a_secret(daemon, config):
    write_files(config, {SECRETS: PASSWORD, BASE: "port: 1\ndb: {host: a, password: }\n"})
    daemon.mbctl("apply", config, *ROT13)
    assert daemon.mbctl("apply", config, *ROT13).stdout == "Nothing changed.\n"
    daemon.mbctl("apply", config, "--dry-run", "--exit-code")
    assert config_of(daemon, PROD)["db"]["password"] == "hunter2"


@pytest.mark.parametrize("options, said", [
    ((), "it takes --decrypt"), (("--decrypt", "cat; false"), "exited with status 1"),
    (("--decrypt", "true"), "printed no values"),
    (("--decrypt", "echo 'db: {password: !hunter2 x}'"), "starts with ! in quotes"),
    (("--decrypt", "echo 'db: {password:hunter2}'"), "a colon needs a space")])
def test_without_its_secrets_nothing_is_applied(daemon, config, options, said):
    before = number(daemon)
    errors = daemon.mbctl("apply", write_files(config, {SECRETS: PASSWORD}), *options,
                          status=6).stderr
    assert said in errors and "hunter2" not in errors and number(daemon) == before


def test_a_command_can_have_the_name_of_the_file(daemon, config, folder):
    sops = write_files(folder, {"sops": '#!/bin/sh\ntr a-z n-za-m < "$2"\n'}) / "sops"
    sops.chmod(0o755)
    write_files(config, {SECRETS: PASSWORD})
    for command in (f"{sops} -d", f"sh {sops} -d {{}} </dev/null"):
        assert "hunter2" in run("mbctl", "--file", config, "config", PROD, "--reveal",
                                "--decrypt", command).stdout


def test_check_needs_no_daemon_and_places_every_error(config):
    assert run("mbctl", "check", config).stdout == ""
    assert json.loads(run("mbctl", "--json", "--file", config, "config", STAGING).stdout) == {
        "port": 8081, "db": {"host": "localhost", "timeout": "30s"}}
    write_files(config, {SCHEMA: TYPES, BASE: "debug: true\nport: 70000\n",
                         OVERRIDE: "db:\n  hots: x\n", "apps/shop/staging/values.yaml": "a: [\n"})
    problems = json.loads(run("mbctl", "--json", "check", config, status=6).stdout)
    assert [(os.path.relpath(each["file"], config), each["line"], each["column"])
            for each in problems] == [(OVERRIDE, 2, 3), ("apps/shop/staging/values.yaml", 2, 1),
                                      (BASE, 1, 1), (BASE, 2, 1)]
    assert "Did you mean db.host?" in run("mbctl", "check", config, status=6).stdout
    assert f"{config}/{BASE}:2:1: " in run("mbctl", "--file", config, "ls", status=6).stderr


def test_what_else_a_repository_has_is_passed_over(daemon, config):
    write_files(config, dict.fromkeys(
        ("README.md", ".git/values.yaml", ".github/ci.yml", "compose.yaml", "docs/mkdocs.yml",
         "apps/shop/README.md", "apps/shop/values.yaml~", "apps/shop/.values.yaml.swp",
         "apps/shop/values.yaml.orig", "apps/shop/gone/#values.yaml#"), "[no settings"))
    write_files(config, {"apps/shop/blank/values.yaml": "# nothing yet\n",
                         "apps/shop/eu/web1/values.yaml": "{}\n"})
    (config / "apps/shop/empty").mkdir()
    (config / "apps/shop/canary").symlink_to("prod")
    (config / "apps/shop/.#values.yaml").symlink_to("ann@host.1")
    daemon.mbctl("apply", config)
    assert daemon.client("ENUMKEYS", 0, SHOP) == ["blank", "canary", "eu", "prod", "staging"]
    assert config_of(daemon, f"{SHOP}/canary") == config_of(daemon, PROD)


@pytest.mark.parametrize("name, content, said", [
    ("apps/shop/test/values.yml", "", "call it values.yaml"),
    ("apps/blog/Values.yaml", "", "call it values.yaml"),
    ("apps/shop/secrets.yaml.age", "", "call it secrets.yaml"),
    ("apps/shop/test.yaml", "", "a key has a folder of its own"),
    ("apps/shop/PROD/values.yaml", "", "the same key as"),
    ("APPS/shop/test/values.yaml", "", "under another spelling"),
    ("apps/shop/a%2Fb/values.yaml", "", "have a slash"),
    ("apps/shop/prod/schema.yaml", TYPES, "scopes do not nest"),
    (SCHEMA, "scope: /apps/blog\n" + TYPES, "lies in the folder of /apps/shop"),
    (OVERRIDE, "port: 1\n---\nport: 2\n", "a second document"),
    ("values.yaml", "", "the root cannot be a scope"),
    ("apps/shop/secrets.yaml", "-> ../../../outside.yaml", "leads out of the folder"),
    ("apps/shop/test", "-> ../../..", "leads out of the folder"),
    ("apps/shop/test", "-> ..", "a folder that it is in"),
    ("apps/shop/test", "-> missing", "No such file"),
])
def test_what_would_be_misread_is_refused(config, name, content, said):
    (config.parent / "outside.yaml").write_text("port: 1\n")
    if content.startswith("-> "):
        (config / name).symlink_to(content[3:])
    else:
        write_files(config, {name: content})
    assert said in run("mbctl", "check", config, status=6).stdout


def test_a_plan_shows_nothing_that_looks_like_a_password(daemon, config):
    write_files(config, {OVERRIDE: "db: {host: 'pg://ann:hunter2@db'}\n"})
    for options in ((), ("--json",)):
        assert "hunter2" not in daemon.mbctl("apply", config, "--dry-run", *options).stdout
    daemon.mbctl("apply", config)
    assert "hunter2" not in daemon.mbctl(
        "apply", "-", input=f"{PROD}: {{db.host: 'pg://bob:hunter2@db'}}").stdout


@needs_root
def test_an_ordinary_user_applies_within_their_rights(make_daemon, config):
    daemon = make_daemon(config={"access": [
        {"path": SHOP, "users": [OTHER_USER.uid], "allow": ["read", "write"]}]})
    daemon.mbctl("add", "/apps")
    daemon.mbctl("apply", config, user=OTHER_USER)
    write_files(config, {"apps/blog/values.yaml": "port: 1\n"})
    daemon.mbctl("apply", config, user=OTHER_USER, status=5)


@needs_root
def test_a_missing_right_is_named_once_for_each_key(make_daemon, config):
    daemon = make_daemon(config={"access": [
        {"path": SHOP, "users": [OTHER_USER.uid], "allow": ["read"]}]})
    daemon.mbctl("apply", config)
    said = daemon.mbctl("apply", config, user=OTHER_USER, status=5).stderr
    assert said.count(f"may not change {SHOP}\n") == said.count(f"may not change {PROD}\n") == 1


def test_dump_writes_the_scopes_and_no_secret(daemon, config, folder):
    daemon.mbctl("apply", write_files(config, {SECRETS: PASSWORD}), *ROT13)
    (folder / "new/.git").mkdir(parents=True)
    assert "left out 1 secret" in daemon.mbctl("dump", "/", "--to", folder / "new").stdout
    files = read_files(folder / "new")
    assert files.pop(SCHEMA) == daemon.mbctl("schema", "dump", SHOP).stdout
    assert files == {**SHOP_FILES, OVERRIDE: "db:\n  host: db-of-production\n"}
    assert "not empty" in daemon.mbctl("dump", SHOP, "--to", config, status=6).stderr
    daemon.mbctl("dump", "/LM", "--to", folder / "none", status=3)
    assert not (folder / "none").exists()
    daemon.mbctl("dump", PROD, "--to", folder / "part")
    assert list(read_files(folder / "part")) == [OVERRIDE]
    for name in ("new", "part"):
        assert daemon.mbctl("apply", folder / name).stdout == "Nothing changed.\n"
