"""What another route has written is never overwritten unseen."""

import re
import shutil

import pytest
from harness import replace_file, replace_once
from harness.folders import SHOP_FILES, config_of, write_files

SHOP, PROD = "/apps/shop", "/apps/shop/prod"
OVERRIDE = "apps/shop/prod/values.yaml"


@pytest.fixture
def config(folder):
    return write_files(folder / "config", SHOP_FILES)


@pytest.mark.parametrize("fix, said", [
    (("set", PROD, "db.host", "db2"), "db.host: drift: set by"),
    (("set", PROD, "port", "1"), "port: drift: set by"),
    (("unset", PROD, "db.host"), "db.host: drift: removed by"),
    (("add", f"{PROD}/web1"), "web1: drift: the key was added by"),
    (("rm", PROD), "prod: drift: the key was removed by"),
])
def test_drift_is_named_and_refused_until_overwrite(daemon, config, fix, said):
    daemon.mbctl("apply", config)
    applied = daemon.client.dump(SHOP)
    daemon.mbctl(*fix, "-m", "Night")
    fixed, number = daemon.client.dump(SHOP), daemon.client("GETSYSTEMCHANGENUMBER")
    who = rf"{said} \S+ at \d+-\d+-\d+ [\d:]+ \(change {number}, via api\): Night"
    for options, status in ((("--dry-run",), 1), (("--dry-run", "--exit-code"), 8), ((), 1)):
        result = daemon.mbctl("apply", config, *options, status=status)
        assert re.search(who, result.stderr) and result.stderr.count("--overwrite") == 1
        assert ("would be made" in result.stdout) == bool(options)
    assert daemon.client.dump(SHOP) == fixed
    assert re.search(who, daemon.mbctl("apply", config, "--overwrite").stderr)
    assert daemon.client.dump(SHOP) == applied
    daemon.mbctl("apply", write_files(config, {OVERRIDE: "db: {host: db3}\nport: 2\n"}))


def test_a_hand_edit_and_a_definition_drift_too(daemon, config):
    write_files(config, {"apps/shop/schema.yaml": "properties: {port: {type: int}, db.host: "
                                                  "{type: string}, db.timeout: {type: duration}}"})
    daemon.mbctl("apply", config)
    daemon.save()
    replace_file(daemon.file, replace_once(daemon.read(), '"30s"', '"5s"'))
    daemon.wait_for(lambda: config_of(daemon, SHOP)["db"]["timeout"] == "5s")
    daemon.mbctl("schema", "apply", "-",
                 input=f"scope: {SHOP}\nproperties: {{port: {{type: int, min: 1}}}}")
    errors = daemon.mbctl("apply", config, status=1).stderr
    assert re.search(r"schema.yaml:1:14: /apps/shop: port: drift: defined by", errors)
    assert re.search(r"values.yaml:4:3: /apps/shop: db.timeout: drift: .* via hand edit", errors)


@pytest.mark.parametrize("restart", ["crash_and_restart", "restart"])
def test_what_an_apply_has_found_equal_is_the_folders(daemon, folder, restart):
    daemon.mbctl("load", SHOP, "-", input="port: 1\n")
    daemon.mbctl("dump", SHOP, "--to", folder / "old")
    new = write_files(shutil.copytree(folder / "old", folder / "new"),
                      {"apps/shop/values.yaml": "port: 2\n"})
    number = daemon.client("GETSYSTEMCHANGENUMBER")
    daemon.mbctl("apply", folder / "old", "--dry-run")
    daemon.mbctl("apply", new, status=1)
    assert daemon.mbctl("apply", folder / "old").stdout == "Nothing changed.\n"
    getattr(daemon, restart)()
    assert daemon.client("GETSYSTEMCHANGENUMBER") == number
    daemon.mbctl("apply", new)


def test_a_secret_that_the_folder_only_names_stays_anothers(daemon, config):
    secret = "apps/shop/prod/secrets.yaml"
    daemon.mbctl("apply", write_files(config, {secret: "token: one"}), "--decrypt", "cat")
    daemon.client.put(PROD, "token", "two")
    for blank in ("(secret)", ""):
        daemon.mbctl("apply", write_files(config, {secret: f"token: {blank}"}), "--decrypt", "cat")
    errors = daemon.mbctl("apply", write_files(config, {secret: "token: one"}), "--decrypt", "cat",
                          status=1).stderr
    assert "token: drift" in errors and "two" not in errors


def test_drift_outlasts_the_log_and_what_was_applied_does_too(make_daemon, config):
    daemon = make_daemon(config={"limits": {"log_bytes": 16384, "journal_bytes": 16384}})
    daemon.mbctl("apply", config)
    daemon.mbctl("unset", PROD, "db.host")

    def is_forgotten():
        daemon.client.put("/LM", "Realm", str(daemon.client("GETSYSTEMCHANGENUMBER")) * 1000)
        return not daemon.client("LOG", SHOP)
    daemon.wait_for(is_forgotten)
    daemon.crash_and_restart()
    write_files(config, {"apps/shop/staging/values.yaml": "port: 1\n"})
    [error, _] = daemon.mbctl("apply", config, status=1).stderr.splitlines()
    assert error.endswith("db.host: drift: removed longer ago than the log goes back")
    daemon.mbctl("apply", write_files(config, {OVERRIDE: "{}"}))


def test_a_write_that_comes_while_apply_waits_is_drift(daemon, config):
    daemon.mbctl("apply", config)
    writer = daemon.connect()
    handle = writer("OPENKEY", 0, PROD, "WRITE", 0)
    apply = daemon.spawn("mbctl", "apply", config, "--timeout", 60000)
    daemon.wait_for(lambda: any(each["waiting"] for each in daemon.client("HANDLES")))
    writer("SETDATA", handle, "/", "db.host", "db2")
    writer("CLOSEKEY", handle)
    assert "drift" in apply.communicate()[1] and apply.returncode == 1
    assert config_of(daemon, PROD)["db"]["host"] == "db2"


def test_a_draft_does_not_take_over_a_later_fix_by_converting_it(daemon, config):
    schema = "properties: {port: {type: %s}, db.host: {type: string}, db.timeout: {type: duration}}"
    daemon.mbctl("apply", write_files(config, {"apps/shop/schema.yaml": schema % "int"}))
    daemon.mbctl("apply", write_files(config, {"apps/shop/schema.yaml": schema % "string"}),
                 "--draft", "pr")
    daemon.client.put(PROD, "port", 99)
    assert "port: drift" in daemon.mbctl("draft", "show", "pr").stdout
    assert "port: drift" in daemon.mbctl("draft", "commit", "pr", status=1).stderr
    daemon.mbctl("unset", PROD, "port")
    daemon.mbctl("draft", "commit", "pr")
    assert config_of(daemon, PROD)["port"] == "8080"


def test_what_a_draft_has_found_equal_is_the_folders_once_it_is_committed(daemon, config):
    staging = "apps/shop/staging/values.yaml"
    daemon.mbctl("apply", config)
    daemon.client.put(PROD, "db.host", "db2")
    daemon.client.put(f"{SHOP}/staging", "port", 2)
    write_files(config, {OVERRIDE: "db: {host: db2}", staging: "port: 2",
                         "apps/shop/new/values.yaml": "{}"})
    daemon.mbctl("apply", config, "--draft", "pr")
    daemon.client.put(f"{SHOP}/staging", "port", 3)
    write_files(config, {OVERRIDE: "db: {host: db3}"})
    assert "db.host: drift" in daemon.mbctl("apply", config, status=1).stderr
    daemon.restart()
    daemon.mbctl("draft", "commit", "pr")
    daemon.crash_and_restart()
    errors = daemon.mbctl("apply", config, status=1).stderr
    assert "staging: port: drift" in errors and "db.host" not in errors


def test_a_draft_tells_its_reviewer_of_the_drift_that_it_overwrites(daemon, config):
    daemon.mbctl("apply", config)
    daemon.client.put(PROD, "db.host", "db2")
    daemon.client.add(f"{PROD}/web1")
    daemon.mbctl("apply", config, "--draft", "pr", "--overwrite", "-m", "Why")
    assert (f"Why; overwrites drift in {PROD} db.host, {PROD}/web1\n"
            in daemon.mbctl("draft", "show", "pr").stdout)
