"""diff of two keys, the parts of lists and JSON, promote, and the secrets of a copy."""

import json
import random

import pytest
from harness import OTHER_USER, needs_root
from harness.api import change, number
from harness.scopes import APPS, BLOG, PROD, SHOP, with_keys

STAGING = f"{SHOP}/staging"
TYPES = {"size": "size", "ratio": "float", "on": "bool", "routes": "json"}


def make_shop(make_daemon, **options):
    daemon = make_daemon(with_keys(APPS), **options)
    change(daemon.client, [("MAKEKEY", STAGING), ("SETDATA", 0, STAGING, "port", 443), *(
        ("SETSCOPE", 0, SHOP, "PROPERTY", name, kind) for name, kind in TYPES.items())])
    return daemon


@pytest.fixture
def shop(make_daemon):
    return make_shop(make_daemon)


def put_both(daemon, name, staging, prod):
    for key, value in ((STAGING, staging), (PROD, prod)):
        daemon.client.put(key, name, *(value if isinstance(value, list) else [value]))


def diff(daemon, *options, **keywords):
    return daemon.mbctl("diff", STAGING, PROD, *options, **keywords).stdout.splitlines()


def test_values_are_compared_and_not_spellings(shop):
    for name, one, same, other in [
            ("db.timeout", "1m", "60s", "61s"), ("size", "1KiB", "1024", "1025"),
            ("ratio", "0.50", "5e-1", "5e-2"), ("ratio", "-0.0", "0", "0.001"),
            ("ratio", "120", "1.20E2", "-120"), ("on", "yes", "1", "no"),
            ("port", "+443", "443", "4430"),
            ("routes", '{"a": 1.0, "b": "\\u00e9"}', '{"b":"é","a":1}', '{"a":"1","b":"é"}'),
            ("routes", "9007199254740993", "9007199254740993.0", "9007199254740992")]:
        put_both(shop, name, one, other)
        assert [each["property"] for each in shop.client("COMPARE", 0, STAGING, 0, PROD)] == [name]
        put_both(shop, name, one, same)
        assert shop.client("COMPARE", 0, STAGING, 0, PROD) == []


def test_inherited_default_hidden_and_missing_values(shop):
    assert diff(shop, "--exit-code") == []
    shop.client.put(PROD, "level", "debug")
    diff(shop, "--exit-code", status=8)
    shop.client.put(PROD, "path", "/srv")
    shop.client.put(PROD, "on", "no")
    shop.mbctl("hide", PROD, "location")
    assert diff(shop) == ['~ level: "info" (default) -> "debug"', '- location: "eu"', "+ on: no"]
    assert json.loads("".join(diff(shop, "--json")))[2] == {
        "property": "on", "result": "different", "new": False}
    assert '~ port: 443 -> "http"' in shop.mbctl("diff", PROD, BLOG).stdout
    assert "Did you mean /apps/shop/prod?" in shop.mbctl(
        "diff", STAGING, f"{SHOP}/prd", status=3).stderr
    shop.save()
    from_file = shop.mbctl("--file", shop.file, "diff", STAGING, PROD)
    assert from_file.stdout.splitlines() == diff(shop)


def test_only_the_parts_that_differ_are_shown(shop):
    old = '{"routes": [{"to": "a"}, {"to": "b", "wait": 5}], "x.y": 1, "n": 1.0}'
    new = '{"n": 1, "routes": [0, {"to": "a"}, {"to": "b", "wait": 10}], "z": [null]}'
    parts = ["    + .routes[0]: 0", "    ~ .routes[2].wait: 5 -> 10", '    - ."x.y": 1',
             "    + .z: [null]"]
    put_both(shop, "routes", old, new)
    put_both(shop, "hosts", ["a", "b", "c"], ["a", "x", "c"])
    assert diff(shop) == ["~ hosts:", '    - "b"', '    + "x"', "~ routes:", *parts]
    assert shop.mbctl("promote", PROD, STAGING, "routes").stdout.splitlines()[1:-1] == parts
    assert shop.mbctl("log", "-n", 1).stdout.splitlines()[2:] == ["  " + line for line in parts]
    [logged] = json.loads(shop.mbctl("log", "-n", 1, "--json").stdout)[0]["changes"]
    assert logged["parts"][1] == {"place": ".routes[2].wait", "old": "5", "new": "10"}


def test_the_parts_of_a_list_lead_from_one_to_the_other_by_the_shortest_way(shop):
    def common(one, other):
        row = [0] * (len(other) + 1)
        for item in one:
            before, row = row, [0]
            for j, each in enumerate(other):
                row.append(before[j] + 1 if item == each else max(row[j], before[j + 1]))
        return row[-1]

    rng = random.Random(1)
    for _ in range(60):
        old, new = (rng.choices("abc", k=rng.randrange(9)) for _ in range(2))
        change(shop.client, [("SETDATA", 0, STAGING, "hosts", *old),
                             ("SETDATA", 0, PROD, "hosts", *new)])
        parts = [part for each in shop.client("COMPARE", 0, STAGING, 0, PROD)
                 for part in each["parts"]]
        gone = {int(part["place"][1:-1]) for part in parts if part["old"]}
        result = [item for index, item in enumerate(old) if index not in gone]
        for part in parts:
            if part["new"]:
                result.insert(int(part["place"][1:-1]), part["new"])
        assert result == new and len(parts) == len(old) + len(new) - 2 * common(old, new)


def test_values_that_differ_in_too_many_parts_are_shown_whole(shop):
    put_both(shop, "hosts", [f"a{i}" for i in range(600)], [f"b{i}" for i in range(600)])
    [line] = diff(shop)
    assert '"a599"] -> ["b0"' in line


@needs_root
def test_secrets_are_compared_only_for_those_who_may_read_both(make_daemon):
    shop = make_shop(make_daemon, config={"access": [
        {"path": SHOP, "users": [OTHER_USER.uid], "allow": ["read"]},
        {"path": STAGING, "users": [OTHER_USER.uid], "allow": ["write", "secrets"]}]})
    for prod, verdict in (("one", "= token: the secrets are equal"),
                          ("two", "~ token: the secrets differ")):
        put_both(shop, "token", "one", prod)
        assert diff(shop) == [verdict]
        assert diff(shop, user=OTHER_USER) == ["? token: (secret) and (secret) are not compared"]
        assert diff(shop, "--reveal", user=OTHER_USER) == [
            '? token: "one" and (secret) are not compared']
    assert diff(shop, "--reveal") == ['~ token: "one" -> "two"']
    shop.mbctl("promote", PROD, STAGING, "token", user=OTHER_USER, status=5)
    shop.mbctl("promote", STAGING, PROD, "port", user=OTHER_USER, status=5)
    shop.mbctl("diff", STAGING, BLOG, user=OTHER_USER, status=5)


def test_a_plain_value_does_not_give_an_equal_secret_away(shop):
    change(shop.client, [("SETSCOPE", 0, BLOG, "PROPERTY", "token", "string"),
                         ("SETDATA", 0, BLOG, "token", "hunter2"),
                         ("SETDATA", 0, PROD, "token", "hunter2")])
    for options in ((), ("--json",)):
        assert "hunter2" not in shop.mbctl("diff", BLOG, PROD, *options).stdout
    shop.client.put(PROD, "token", "other")
    assert "--force" in shop.mbctl("promote", PROD, BLOG, "token", status=6).stderr


def test_promote_gives_the_names_given_and_no_others(shop):
    client = shop.client
    for name, staging, prod in (("port", 1, 2), ("token", "s", "p"), ("size", "1M", "2M")):
        put_both(shop, name, staging, prod)
    for name, value in (("path", "/prod"), ("level", "debug"), ("on", "yes")):
        client.put(PROD, name, value)
    shop.mbctl("hide", STAGING, "location")
    names, before = ("port", "path", "level", "on", "location", "db.timeout"), number(client)
    assert "5 changes would" in shop.mbctl("promote", STAGING, PROD, *names, "--dry-run").stdout
    assert "did you mean port" in shop.mbctl("promote", STAGING, PROD, "path", "prot",
                                             status=6).stderr
    assert number(client) == before
    shop.mbctl("promote", STAGING, PROD, *names)
    assert diff(shop) == ['~ size: "1M" -> "2M"', "~ token: the secrets differ"]
    assert number(client) == before + 1 and "db.timeout" not in client.dump(PROD)[PROD]
    assert shop.mbctl("promote", STAGING, PROD, *names).stdout == "Nothing changed.\n"
    shop.mbctl("batch", input=f"promote {STAGING} {PROD} token")
    assert client.get(PROD, "token") == "s"
    shop.mbctl("hide", STAGING, "db")
    assert "such as db.timeout" in shop.mbctl("promote", STAGING, PROD, "db", status=6).stderr


def test_promote_copies_a_reference_as_a_reference(shop):
    change(shop.client, [("SETREFERENCE", 0, STAGING, "path", "/srv/${port}"),
                         ("SETDATA", 0, PROD, "path", "/srv/443")])
    assert diff(shop) == []
    shop.mbctl("promote", STAGING, PROD, "path")
    shop.client.put(PROD, "port", 1)
    assert shop.client.get(PROD, "path") == "/srv/1"
    assert shop.mbctl("promote", STAGING, PROD, "path").stdout == "Nothing changed.\n"


def test_promote_converts_to_another_scopes_type(shop):
    shop.mbctl("promote", PROD, BLOG, "port")
    assert json.loads(shop.client("GETCONFIG", 0, BLOG))["port"] == "443"
    assert "expected an int" in shop.mbctl("promote", PROD, BLOG, "path", status=6).stderr


@pytest.mark.parametrize("own", [PROD, SHOP])
def test_no_copy_gives_a_key_another_keys_secret_unasked(shop, folder, own):
    shop.client.put(own, "token", "production")
    shop.client.put(STAGING, "token", "staging")
    shop.mbctl("export", STAGING, folder / "staging.xml")
    before = number(shop.client)
    for command in [(verb, STAGING, PROD, how) for verb in ("cp", "mv")
                    for how in ("--merge", "--overwrite")] + [
                        ("import", folder / "staging.xml", STAGING, PROD, "--merge")]:
        assert f"{PROD}: token" in shop.mbctl(*command, status=6).stderr
    shop.mbctl("batch", input=f"cp {STAGING} {PROD} --merge", status=6)
    assert number(shop.client) == before
    shop.mbctl("cp", STAGING, f"{SHOP}/new")
    shop.mbctl("cp", STAGING, f"{SHOP}/new", "--merge")
    shop.mbctl("cp", STAGING, PROD, "--merge", "--force")
    assert shop.client.get(PROD, "token") == "staging"
