"""CHANGE: a list of operations, committed whole or answered with every problem."""

import threading

import pytest

from harness import refused
from harness.api import change, changes_in, encode_all, number
from harness.scopes import APPS, BLOG, PROD, SHOP, definitions, with_keys
from harness.users import OTHER_USER, needs_root


@pytest.fixture
def daemon(make_daemon):
    return make_daemon(with_keys(APPS), config={"access": [
        {"path": PROD, "users": [OTHER_USER.uid], "allow": ["write"]}]})


def problems(outcome):
    return [(each["operation"], each["code"], each["rule"]) for each in outcome["problems"]]


def test_keys_definitions_and_values_are_one_transaction(client):
    operations = [("MAKEKEY", "/apps/new/prod"),
                  ("SETSCOPE", 0, "/apps/new", "NEW", "port", "int", "MAX", 99),
                  ("SETSCHEMA", "PROPERTY", "Degrees", "DWORD"),
                  ("SETDATA", 0, "/apps/new/prod", "port", 80), ("SETDATA", 0, "/LM", "Degrees", 3)]
    start = number(client)
    planned = change(client, operations, "DRYRUN")
    assert (planned["number"], number(client)) == (0, start)

    made = change(client, operations, "MESSAGE", "Why")
    assert made["number"] == number(client) == start + 1
    assert {**made, "number": 0, "fallbacks": []} == planned
    assert [each["name"] for each in made["definitions"]] == ["Degrees", "port"]
    assert (client.get("/apps/new/prod", "port"), client.get("/LM", "Degrees")) == ("80", 3)
    assert client("LOG", "/")[0]["message"] == "Why"
    assert change(client, operations) == {
        "number": 0, "total": 0, "changes": [], "problems": [], "definitions": [], "results": [],
        "total_results": 0}


@pytest.mark.parametrize("padding", [0, 400], ids=["on the loop", "on a worker"])
def test_every_problem_is_tied_to_its_operation(client, padding):
    start = number(client)
    outcome = change(client, [
        ("SETDATA", 0, SHOP, "path", "/good"),
        ("SETDATA", 0, PROD, "port", 70000),
        ("SETDATA", 0, PROD, "prot", 1),
        ("DELETEDATA", 0, PROD, "path"),
        ("SETDATA", 0, "/apps/none", "Path", "x"),
        ("GETDATA", 0, SHOP, "port"),
        ("SETDATA", 7, SHOP, "port", 1),
        ("IFNODATA", SHOP, "port"),
        ("SETDATA", 0, "/LM", "ConnectionTimeout", "soon"),
        *[("SETDATA", 0, SHOP, "location", "eu")] * padding])
    assert sorted(problems(outcome)) == [
        (2, "INVALID_DATA", "type"), (3, "INVALID_DATA", "name"), (4, "DATA_NOT_FOUND", ""),
        (5, "PATH_NOT_FOUND", ""), (6, "ERR", ""), (7, "INVALID_HANDLE", ""),
        (8, "CONFLICT", "condition"), (9, "INVALID_DATA", "type")]
    assert (outcome["number"], outcome["changes"], number(client)) == (0, [], start)


def test_a_definition_is_blamed_for_the_values_that_it_breaks(client):
    client("SETSCHEMA", "PROPERTY", "Degrees", "DWORD")
    client.put("/LM", "Degrees", 30)
    outcome = change(client, [("SETSCOPE", 0, SHOP, "PROPERTY", "level", "string"),
                              ("SETSCOPE", 0, SHOP, "PROPERTY", "port", "int", "MAX", 500),
                              ("SETSCOPE", 0, BLOG, "PROPERTY", "port", "int"),
                              ("SETSCHEMA", "PROPERTY", "Degrees", "DWORD", "MAX", 5)])
    assert sorted((each["operation"], each["path"]) for each in outcome["problems"]) == [
        (2, SHOP), (3, BLOG), (4, "/LM")]


def test_a_type_and_its_values_change_together(client):
    outcome = change(client, [("SETSCOPE", 0, BLOG, "PROPERTY", "port", "int"),
                              ("SETDATA", 0, BLOG, "port", 80)])
    assert outcome["problems"] == [] and definitions(client, BLOG)["port"] == "int"


def test_a_global_type_and_its_values_change_together_too(client):
    client("SETSCHEMA", "PROPERTY", "Degrees", "DWORD")
    client.put("/LM", "Degrees", 30)
    retype = ("SETSCHEMA", "PROPERTY", "Degrees", "STRING")
    assert problems(change(client, [("MAKEKEY", "/LM/a"), retype])) == [(2, "INVALID_DATA", "type")]
    outcome = change(client, [("SETDATA", 0, "/LM", "Degrees", 31), retype])
    assert problems(outcome) == [(1, "INVALID_DATA", "type")]
    assert change(client, [retype, ("SETDATA", 0, "/LM", "Degrees", "warm")])["problems"] == []
    assert client.get("/LM", "Degrees") == "warm"


def test_new_leaves_a_definition_and_secure_changes_only_that(client):
    outcome = change(client, [("SETSCOPE", 0, SHOP, "NEW", "port", "string", "SECURE", "port")])
    [changed] = outcome["definitions"]
    assert changed["new"] == {**changed["old"], "attributes": changed["old"]["attributes"] | 4}
    assert {each["rule"] for each in outcome["problems"]} == {"secret"}
    assert client.get(PROD, "port") == "443"


def test_lines_and_uploads_are_operations_too(client):
    client("CHANGE", f'SETDATA 0 {SHOP} path "a b"\n\nSETDATA 0 {PROD} port 1')
    client.upload(encode_all([("SETDATA", 0, PROD, "path", "x\ny")]))
    client("CHANGE", "", "UPLOADED")
    assert [client.get(*each) for each in ((SHOP, "path"), (PROD, "port"), (PROD, "path"))] == [
        "a b", "1", "x\ny"]
    with refused("ERR", "operation 2"):
        client("CHANGE", f'SETDATA 0 {SHOP} path c\nSETDATA 0 {SHOP} path "open')
    with refused("ERR", "only an operation"):
        client("MAKEKEY", "/a")
    assert client.get(SHOP, "path") == "a b"


@pytest.mark.parametrize("condition, holds", [
    (("IFKEY", PROD), True), (("IFKEY", "/new"), False), (("IFNOKEY", "/new"), True),
    (("IFNOKEY", PROD), False),
    (("IFDATA", PROD, "port", 443), True), (("IFDATA", PROD, "port", 1), False),
    (("IFDATA", PROD, "path", "/srv"), False), (("IFDATA", SHOP, "hosts", "a b", "c"), True),
    (("IFNODATA", PROD, "path"), True), (("IFNODATA", PROD, "port"), False),
])
def test_conditions_are_about_the_tree_before(client, condition, holds):
    outcome = change(client, [("MAKEKEY", "/new"), ("SETDATA", 0, PROD, "port", 1), condition])
    assert problems(outcome) == ([] if holds else [(3, "CONFLICT", "condition")])
    assert client.get(PROD, "port") == ("1" if holds else "443")


def test_unchanged_sees_removed_keys_and_those_below(client):
    since = number(client)
    client.commit(("DELETEKEY", "LAST", PROD))
    outcome = change(client, [("IFUNCHANGED", 0, path, since, *more) for path, *more in (
        (SHOP,), (PROD,), (f"{SHOP}/test",), ("/apps", "SUBTREE"), (BLOG, "SUBTREE"))])
    assert sorted(each["operation"] for each in outcome["problems"]) == [2, 4]


def test_pruning_spares_what_is_named_and_every_secret(client):
    change(client, [("MAKEKEY", f"{SHOP}/old/a"), ("MAKEKEY", f"{SHOP}/test"),
                    ("SETDATA", 0, PROD, "token", "hush")])
    outcome = change(client, [("PRUNE", SHOP, "KEYS"), ("MAKEKEY", f"{SHOP}/test"),
                              ("SETDATA", 0, SHOP, "port", 8080), ("KEEPDATA", SHOP, "path")])
    assert [(each["severity"], each["path"], each["property"]) for each in outcome["problems"]] == [
        ("warning", PROD, "token")]
    assert {key: sorted(values) for key, values in client.dump(SHOP).items()} == {
        SHOP: ["path", "port"], PROD: ["token"], f"{SHOP}/test": []}

    outcome = change(client, [("PRUNE", SHOP, "DEFINITIONS"), ("PRUNE", SHOP, "VALUES"),
                              ("KEEPDATA", SHOP, "path"), ("DELETEDATA", 0, PROD, "token"),
                              ("SETSCOPE", 0, SHOP, "NEW", "hosts", "list")])
    assert sorted(definitions(client, SHOP)) == ["hosts", "path", "token"]
    assert sorted(each["property"] for each in outcome["problems"]) == ["path", "token"]


def test_only_the_named_keys_are_locked_and_a_dry_run_locks_none(daemon, client):
    other = daemon.connect()
    other.open(PROD)
    client("TIMEOUT", 0)
    assert change(client, [("MAKEKEY", f"{SHOP}/test"), ("SETDATA", 0, BLOG, "path", 1)])["number"]
    assert change(client, [("SETDATA", 0, PROD, "port", 1)], "DRYRUN")["total"] == 1
    with refused("PATH_BUSY"):
        change(client, [("SETDATA", 0, PROD, "port", 1)])


def test_a_parent_that_goes_meanwhile_is_made_again_under_a_lock(daemon, client):
    other, outcomes = daemon.connect(), []
    handle = other.open("/apps")
    waiter = threading.Thread(target=lambda: outcomes.append(
        change(daemon.connect(), [("MAKEKEY", f"{PROD}/web1")])))
    waiter.start()
    daemon.wait_for_counter("lock_waiters", 1)
    other("DELETEKEY", handle, "shop")
    other("CLOSEKEY", handle)
    waiter.join()
    assert changes_in(outcomes[0]) == [("add", SHOP), ("add", PROD), ("add", f"{PROD}/web1")]


def test_thousands_of_keys_are_one_lock(client):
    outcome = change(client, [("MAKEKEY", f"{SHOP}/{index}") for index in range(1500)], "SHOW", 0)
    assert (outcome["total"], outcome["changes"]) == (1500, [])


@needs_root
def test_an_ordinary_user_learns_and_locks_nothing_outside(daemon, client):
    user = daemon.connect(user=OTHER_USER)
    client.open(BLOG)
    outcome = change(user, [("SETDATA", 0, BLOG, "path", "x"), ("IFKEY", "/apps/none"),
                            ("SETSCHEMA", "CLASS", "Mine"), ("SETDATA", 0, PROD, "port", 70000)])
    assert problems(outcome) == [(1, "ACCESS_DENIED", "right"), (2, "ACCESS_DENIED", "right"),
                                 (3, "ACCESS_DENIED", "right"), (4, "INVALID_DATA", "type")]
    assert problems(change(user, [("DELETEKEY", 0, PROD)])) == [(1, "ACCESS_DENIED", "right")]
    assert change(user, [("SETDATA", 0, PROD, "port", 1)])["number"]


def test_a_condition_on_a_value_that_the_schema_lacks(client):
    client("PUTRECORD", "/LM", 99999, "DWORD", 1, "INHERIT", 1)
    assert change(client, [("IFDATA", "/LM", 99999, 1)])["problems"] == []
    [problem] = change(client, [("IFDATA", "/LM", 99999, 2)])["problems"]
    assert problem["code"] == "CONFLICT"
