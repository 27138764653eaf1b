"""edit --format yaml."""

import re

import pytest
from harness import program
from harness.folders import config_of
from harness.terminal import Terminal

SHOP, PROD = "/apps/shop", "/apps/shop/prod"


@pytest.fixture(autouse=True)
def shop(daemon):
    daemon.mbctl("load", SHOP, "-", "--secret", "token",
                 input="port: 80\ndb: {host: a, timeout: 30s}\ntoken: x\n")
    daemon.mbctl("load", PROD, "-", input="port: 443\ndb: {host: b}\ntoken: hunter2\n")


def edit(daemon, editor, *options, path=PROD, **more):
    return daemon.mbctl("edit", path, "--format", "yaml", *options,
                        env={"VISUAL": editor, "TMPDIR": daemon.home}, **more)


def meanwhile(name, value):
    return f"{program('mbctl')} set {PROD} {name} {value}; "


def test_it_opens_the_own_values_and_commits_what_was_edited(daemon):
    assert edit(daemon, "cat").stdout == "port: 443\ndb:\n  host: b\nNothing changed.\n"
    edit(daemon, meanwhile("db.host", "c") + meanwhile("db.timeout", "1s") + "sed -i /port/d")
    assert config_of(daemon, PROD) == {
        "port": 80, "db": {"host": "c", "timeout": "1s"}, "token": "hunter2"}
    edit(daemon, "echo 'debug: true' >>", path=SHOP)
    assert config_of(daemon, PROD)["debug"] is True
    daemon.mbctl("add", f"{PROD}/web1")
    edit(daemon, "echo 'port: 1' >>", path=f"{PROD}/web1")
    assert config_of(daemon, f"{PROD}/web1")["port"] == 1
    assert not list(daemon.home.glob("mbctl-edit-*"))


@pytest.mark.parametrize("editor", ["sed -i s/443/1/", "sed -i /port/d"])
def test_a_value_that_both_changed_is_a_conflict(daemon, editor):
    errors = edit(daemon, meanwhile("port", 2) + editor, status=1).stderr
    assert "port has changed meanwhile" in errors and config_of(daemon, PROD)["port"] == 2
    edit(daemon, "true", "--force", "--resume", re.search(r"kept in (.*)", errors)[1])
    assert config_of(daemon, PROD)["port"] in (1, 80)


def test_a_mistake_keeps_the_text_and_a_terminal_can_mend_it(daemon):
    errors = edit(daemon, "sed -i s/443/many/", status=6).stderr
    assert "values.yaml:1:1: " in errors and "--format yaml --resume" in errors
    edit(daemon, "true >", status=6)
    with Terminal(daemon, "edit", PROD, "--format", "yaml", TMPDIR=daemon.home,
                  VISUAL="sed -i 's/many/1/; s/443/many/'") as terminal:
        terminal.answer("[E]dit again", "e")
        terminal.finish()
    assert config_of(daemon, PROD)["port"] == 1
