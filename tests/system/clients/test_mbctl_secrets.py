"""mbctl and secrets that cannot be opened."""

import json

import pytest
from harness import BUILD, metabase_xml
from harness.api import number
from harness.sample import SHOP_ROOT, keys_with

NAME = "UNCPassword"
SEALED = b"mbSl".hex()


@pytest.fixture
def keyless(daemon):
    daemon.client.put(SHOP_ROOT, NAME, "hunter2")
    daemon.client.add(f"{SHOP_ROOT}/below")
    daemon.stop()
    (daemon.dir / "state" / "key").unlink()
    return daemon.start()


@pytest.mark.parametrize("form", [[], ["--json"]], ids=["text", "json"])
def test_get_prints_nothing_and_gives_the_cause(keyless, form):
    for source in ([], ["--file", keyless.file]):
        result = keyless.mbctl("get", f"{SHOP_ROOT}/below", NAME, "--reveal", *form, *source,
                               status=1)
        assert result.stdout == "" and f"{SHOP_ROOT}: {NAME} cannot be opened" in result.stderr


@pytest.mark.parametrize("command", [["show", SHOP_ROOT], ["dump"], ["log"], ["diff", 1],
                                     ["watch", "--since", 1, "-n", 1]], ids=lambda words: words[0])
def test_a_listing_is_whole_and_fails(keyless, command):
    keyless.mbctl(*command)
    text, as_json = (keyless.mbctl(*command, "--reveal", *form, status=1)
                     for form in ([], ["--json"]))
    for result in (text, as_json):
        assert NAME in result.stdout and f"{NAME} cannot be opened" in result.stderr
        assert result.stdout.count(SEALED) == result.stdout.count("sealed")
    assert json.loads(as_json.stdout) and '"value": null' in as_json.stdout


def test_what_windows_sealed_is_no_value_and_no_fault(make_daemon):
    daemon = make_daemon(metabase_xml(keys_with(SHOP_ROOT, UNCPassword=b"IcDb".hex() + "5a" * 44)))
    result = daemon.mbctl("get", SHOP_ROOT, NAME, "--reveal", status=1)
    assert result.stdout == "" and "Windows" in result.stderr
    result = daemon.mbctl("show", SHOP_ROOT, "--reveal")
    assert "(cannot be opened)" in result.stdout and "Windows" in result.stderr


@pytest.mark.parametrize("route", ["import", "restore", "rollback", "undo"])
def test_it_takes_force_to_replace_a_secret_that_opens(keyless, route):
    file = keyless.home / "export.xml"
    keyless.mbctl("export", SHOP_ROOT, file)
    keyless.mbctl("backup", "keyless")
    keyless.client.put(SHOP_ROOT, NAME, "works")
    command = {"import": ["import", file, SHOP_ROOT], "restore": ["restore", "keyless"],
               "rollback": ["rollback", 2],
               "undo": ["rollback", "--change", number(keyless.client)]}[route]
    assert "--force" in keyless.mbctl(*command, status=1).stderr
    assert keyless.client.get(SHOP_ROOT, NAME) == "works"
    keyless.mbctl(*command, "--force")
    keyless.mbctl("get", SHOP_ROOT, NAME, "--reveal", status=1)


def test_the_library(keyless):
    keyless.run(BUILD / "tests/library_calls", "unopened_secrets")
