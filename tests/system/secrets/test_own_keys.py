"""What an ordinary user may do with their own keys, and whom the log names."""

import json
import os
import pwd
import subprocess
from pathlib import Path

import pytest
from harness import OTHER_USER, environment, needs_root, program, refused
from harness.api import change, export, feed, number
from harness.scopes import APPS, BLOG, PROD, SHOP, with_keys

pytestmark = needs_root


def rule(path, *allow, **more):
    return {"path": path, "users": [OTHER_USER.uid], "allow": list(allow), **more}


@pytest.fixture
def with_rules(make_daemon):
    return lambda *rules: make_daemon(with_keys(APPS), config={"access": list(rules)})


def as_guest(daemon, *arguments, **options):
    return daemon.mbctl(*arguments, user=OTHER_USER, **options)


def test_the_key_of_a_rule_is_created_with_its_missing_parents(with_rules):
    keys = [f"/teams/{name}/app" for name in "abcde"]
    daemon = with_rules(*(rule(key, "write") for key in [*keys, "/apps/new"]))
    guest = daemon.connect(user=OTHER_USER)
    as_guest(daemon, "add", keys[0])
    as_guest(daemon, "add", f"{keys[1]}/prod")
    as_guest(daemon, "load", keys[2], "-", input="port: 80")
    as_guest(daemon, "cp", keys[2], keys[3])
    as_guest(daemon, "import", "-", keys[2], keys[4], input=export(guest, keys[2]).decode())
    guest.pipeline([("OPENKEY", 0, "/apps/new", "WRITE", 0, "ITSELF"), ("ADDKEY", "LAST", ""),
                    ("CLOSEKEY", "LAST")])
    assert all(daemon.client.exists(key) for key in [*keys, "/apps/new"])
    for command in (("add", "/teams/f"), ("set", "/teams/a", "Realm", "x"), ("rm", keys[0])):
        as_guest(daemon, *command, status=5)


def test_a_rule_for_one_key_covers_no_key_below(with_rules):
    daemon = with_rules(rule(SHOP, "write", "secrets", subtree=False))
    guest, since = daemon.connect(user=OTHER_USER), number(daemon.client)
    change(daemon.client, [("SETDATA", 0, PROD, "path", "hidden"), ("SETDATA", 0, SHOP, "port", 1)])
    assert feed(guest, since, SHOP) == [[("set", SHOP, "port", "8080", "1")]]
    as_guest(daemon, "set", SHOP, "token", "mine")
    as_guest(daemon, "load", SHOP, "-", input="port: 2")
    as_guest(daemon, "rollback", "--change", number(guest))
    assert "token: mine" in as_guest(daemon, "config", SHOP, "--reveal").stdout
    assert as_guest(daemon, "exec", SHOP, "--prefix=X", "--", "printenv", "XPORT").stdout == "1\n"
    for verb in (("show", SHOP), ("dump", SHOP), ("log", SHOP), ("dump", SHOP, "--at", since + 1)):
        said = as_guest(daemon, *verb).stdout
        assert "port" in said and "hidden" not in said
    for verb in (("get", PROD, "path"), ("set", PROD, "port", 1), ("add", f"{SHOP}/new"),
                 ("rm", PROD), ("export", SHOP, "-"), ("find", "path", SHOP),
                 ("diff", "--path", SHOP), ("cp", SHOP, SHOP, "--merge")):
        as_guest(daemon, *verb, status=5)
    for request in (("SEARCH", 0, SHOP, "hid"), ("GUARD", SHOP, 1), ("EDIT", SHOP, 0)):
        with refused("ACCESS_DENIED", "not all the keys below"):
            guest(*request)
    for operation in (("SETSCOPE", 0, SHOP, "PROPERTY", "path", "int"), ("PRUNE", SHOP, "KEYS"),
                      ("DELETECHILDKEYS", 0, SHOP), ("IFUNCHANGED", 0, SHOP, since, "SUBTREE")):
        assert [each["code"] for each in change(guest, [operation])["problems"]] == [
            "ACCESS_DENIED"]


def test_a_rule_for_one_key_opens_its_secrets_and_no_others(with_rules):
    daemon = with_rules(rule(SHOP, "read"), rule(SHOP, "secrets", subtree=False),
                        rule("/mine", "write", "secrets"))
    change(daemon.client, [("SETDATA", 0, SHOP, "token", "base"), ("MAKEKEY", f"{SHOP}/test"),
                           ("SETDATA", 0, PROD, "token", "hunter2")])
    guest = daemon.connect(user=OTHER_USER)
    assert guest.get(f"{SHOP}/test", "token", "INHERIT") == "base"
    assert "hunter2" not in as_guest(daemon, "dump", SHOP, "--reveal").stdout
    assert b'token="' not in export(guest, SHOP, "PASSWORD", "mine")
    as_guest(daemon, "cp", SHOP, "/mine", status=5)


def test_undo_within_ones_rights(with_rules):
    daemon = with_rules(rule(PROD, "write"), rule(BLOG, "write"))
    client = daemon.client

    def undo(operations, *options, status=0):
        made = change(client, operations)["number"]
        return as_guest(daemon, "rollback", "--change", made, *options, status=status)

    client.add("/apps/other")
    busy = daemon.connect()
    busy.open("/apps/other")
    undo([("SETDATA", 0, PROD, "port", 1), ("SETDATA", 0, BLOG, "port", "x")])
    assert (client.get(PROD, "port"), client.get(BLOG, "port")) == ("443", "http")
    said = undo([("SETDATA", 0, PROD, "port", 1), ("SETDATA", 0, SHOP, "port", 1)], status=5)
    assert SHOP not in said.stderr
    client.put(PROD, "token", "leaked")
    undo([("SETDATA", 0, PROD, "token", "new")], status=5)
    client.put(PROD, "port", 9000)
    unfit = change(client, [("SETDATA", 0, PROD, "port", 2)])["number"]
    change(client, [("SETSCOPE", 0, SHOP, "PROPERTY", "port", "int", "MAX", 99)])
    as_guest(daemon, "rollback", "--change", unfit, "--force", status=1)
    assert client.get(PROD, "port") == "2"


def test_the_status_is_that_of_ones_own_keys(with_rules):
    daemon = with_rules(rule(SHOP, "read"))
    for path, name in ((PROD, "mine"), (BLOG, "theirs")):
        other = daemon.connect()
        other("GUARD", path, 1000, "NAME", f"guard-{name}")
        other.close()
    daemon.wait_for(lambda: len(daemon.status()["attention"]) == 2)
    daemon.save_buffer("<not xml")
    said = as_guest(daemon, "status", status=1).stdout
    assert "guard-mine" in said and "Change number" in said
    assert not any(word in said for word in ("theirs", BLOG, str(daemon.dir), "hand edit"))
    daemon.client("FORGETGUARD", "guard-mine")
    as_guest(daemon, "status")


LOGIN = pwd.getpwuid(1)


def set_after_login(daemon, port, steps):
    """Each step is Python that runs in a child of the last. A login sets the audit id likewise."""
    def chain(rest):
        return (f"import os, subprocess, sys\n{rest[0]}\nsubprocess.run(%r, check=True)" % (
            ["/usr/bin/python3", "-c", chain(rest[1:])] if rest[1:] else
            [str(program("mbctl")), "set", PROD, "port", str(port)]))
    subprocess.run(["/usr/bin/python3", "-c", chain(steps)], check=True,
                   env=environment(daemon.socket, SUDO_USER="mallory", SUDO_UID=5))
    return json.loads(daemon.mbctl("log", "--json", "-n", 1).stdout)[0]


def test_the_log_names_the_person_behind_sudo(with_rules):
    if not Path("/proc/self/loginuid").exists() or Path("/proc/self/loginuid").read_text() != str(
            2**32 - 1):
        pytest.skip("needs a process with no audit id yet")
    daemon = with_rules(rule(SHOP, "write"))
    log_in = f"os.write(os.open('/proc/self/loginuid', os.O_WRONLY), b'{LOGIN.pw_uid}')"
    shell = f"{log_in}; os.setresuid({LOGIN.pw_uid}, 0, 0)"
    become = f"os.setresuid(*[{OTHER_USER.uid}] * 3)"
    guest = pwd.getpwuid(OTHER_USER.uid).pw_name
    made = [set_after_login(daemon, port, steps) for port, steps in enumerate([
        ["pass"], [shell, "os.setuid(0)"], [shell, become], [become, log_in]])]
    assert [(each["user"], each.get("login")) for each in made] == [
        ("root", None), ("root", LOGIN.pw_name), (guest, LOGIN.pw_name), (guest, None)]
    daemon.crash_and_restart()
    assert f"{LOGIN.pw_name} as root (mbctl" in daemon.mbctl("log").stdout
    for user, places in ((LOGIN.pw_name, (2, 1)), (guest, (3, 2)), (os.geteuid(), (1, 0))):
        found = json.loads(daemon.mbctl("log", PROD, "--json", "--user", user).stdout)
        assert [each["number"] for each in found] == [made[place]["number"] for place in places]
