"""SEARCH and GETRIGHTS, on the wire."""

import pytest

from harness import OTHER_USER, STANDARD_KEYS, large_metabase, needs_root, refused
from harness.sample import BLOG, BLOG_ROOT, SERVICE, SHOP, SHOP_ROOT


def pages(client, text, *options, path="/", handle=0):
    after = ()
    while True:
        hits, last = client("SEARCH", handle, path, text, *options, *after)
        yield hits
        if last is None:
            return
        after = ("AFTER", last)


def found(client, text, *options, **where):
    """{path: the names of the values that match}"""
    return {path: [record[1] for record in records]
            for page in pages(client, text, *options, **where) for path, records in page}


def test_names_and_values_match_in_any_case(client):
    client.add("/Ärger/ΣΟΦΟΣ")
    client.put(SHOP, "Realm", "Straße ÉTÉ")
    for text, expected in {
        "w3svc": {SERVICE: []},
        "äRG": {"/Ärger": []},
        "σοφος": {"/Ärger/ΣΟΦΟΣ": []},
        "ße été": {SHOP: ["Realm"]},
        "SHOP": {SHOP: ["ServerComment", "ServerBindings"], SHOP_ROOT: ["Path"]},
        "servercomm": {SHOP: ["ServerComment"], BLOG: ["ServerComment"]},
        "\u212aeytype": dict.fromkeys(STANDARD_KEYS, ["KeyType"]),  # the sign for kelvin
        "120": {SERVICE: ["ConnectionTimeout"]},
        "accessread": {SERVICE: ["AccessFlags"]},
        ":80::8080": {},
        "nowhere": {},
    }.items():
        assert found(client, text) == expected, text


def test_a_path_matches_where_it_reaches_into_the_name(client):
    for text, expected in {"svc/2": [BLOG], "\\w3svc\\2\\": [BLOG], "2/ro": [BLOG_ROOT],
                           "/lm/w3svc": [SERVICE], "/root": [SHOP_ROOT, BLOG_ROOT]}.items():
        assert list(found(client, text)) == expected, text


def test_names_in_different_scopes_are_told_apart(client):
    for path, name in (("/a", "colour"), ("/b", "weight")):
        client.add(path)
        client.commit(("SETSCOPE", "LAST", "", "PROPERTY", name, "int"),
                      ("SETDATA", "LAST", "", name, 1), path=path)
    assert found(client, "weight") == {"/b": ["weight"]}


def test_a_secret_is_found_by_its_name_alone(daemon, client):
    client.put(SHOP, "AnonymousUserPass", "hunter2")
    daemon.save()
    sealed = daemon.read().split('AnonymousUserPass="')[1][:16]
    assert found(client, "hunter") == found(client, sealed) == {}
    [[(path, [record])]] = pages(client, "AnonymousUserPass")
    assert (path, record[6]) == (SHOP, None)


def test_pages_under_a_handle_leave_out_nothing(client):
    handle = client.open(SERVICE, "SNAPSHOT")
    whole = found(client, "KeyType", handle=handle)
    assert list(whole) == ["/", "/1", "/1/ROOT", "/2", "/2/ROOT"]
    assert found(client, "KeyType", "COUNT", 1, handle=handle) == whole


@pytest.mark.threads
def test_one_request_looks_at_only_a_part_of_a_large_tree(client):
    for number in range(12):
        client.add(f"/big/{number:02}")
        client.put(f"/big/{number:02}", "Realm", f"{'x' * 500_000} {number}.")
    counts = [len(page) for page in pages(client, " 11.")]
    assert counts[:2] == [0, 0] and sum(counts) == 1


def test_a_page_has_a_hundred_hits(make_daemon):
    client = make_daemon(large_metabase(150)).client
    assert [len(page) for page in pages(client, "site 1")] == [100, 50]


def test_bad_requests_are_explained(client):
    for words, code, cause in (
            (("/", ""), "INVALID_DATA", "1 to 1024 bytes"),
            (("/", "x" * 1025), "INVALID_DATA", "1 to 1024 bytes"),
            (("/", "a\0"), "INVALID_DATA", "NUL"),
            (("/", "a", "COUNT", 0), "INVALID_DATA", "COUNT"),
            ((SHOP, "a", "AFTER", BLOG), "INVALID_DATA", "AFTER"),
            (("/absent", "a"), "PATH_NOT_FOUND", "/absent")):
        with refused(code, cause):
            client("SEARCH", 0, *words)
    assert found(client, b"\xff\xc3") == {}


@needs_root
def test_users_learn_their_own_rights_and_no_others(make_daemon):
    daemon = make_daemon(config={"access": [
        {"path": SHOP, "users": [OTHER_USER.uid], "allow": ["write"]},
        {"path": "/LM", "users": [12345], "allow": ["read"]},
        {"path": BLOG, "groups": [OTHER_USER.gid], "allow": ["secrets"]}]})
    assert daemon.connect(user=OTHER_USER)("GETRIGHTS") == {
        "user": "nobody", "administrator": 0,
        "rules": [{"path": SHOP, "subtree": 1, "read": 1, "propose": 1, "write": 1, "secrets": 0},
                  {"path": BLOG, "subtree": 1, "read": 0, "propose": 0, "write": 0, "secrets": 1}]}
    assert daemon.client("GETRIGHTS") == {
        "user": "root", "administrator": 1,
        "rules": [{"path": "/", "subtree": 1, "read": 1, "propose": 1, "write": 1, "secrets": 1}]}
