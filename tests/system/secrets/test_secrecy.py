"""Today's definition decides what is a secret, whatever the past says."""

import re

import pytest

from harness import OTHER_USER, needs_root, refused
from harness.api import change, export, id_of, import_, number
from harness.scopes import APPS, PROD, SHOP, with_keys

PASSWORD = "open-sesame"
PLAIN = ("SETSCOPE", 0, SHOP, "PROPERTY", "pw", "string")
SECURE = (*PLAIN, "ATTRIBUTES", "INHERIT|SECURE")


def commit(client, *requests):
    client.commit(*((name, "LAST", *rest) for name, _, *rest in requests), path="/apps")


def below_apps(request):
    return (*request[:2], request[2].removeprefix("/apps"), *request[3:])


@pytest.fixture
def daemon(make_daemon):
    """Version 2 and the backup `plain` have pw as a plain value. Since then it is a secret."""
    daemon = make_daemon(with_keys(APPS), config={"access": [
        {"path": "/apps", "users": [OTHER_USER.uid], "allow": ["write"]}]})
    commit(daemon.client, below_apps((*PLAIN, "DEFAULT", PASSWORD)))
    daemon.client.put(PROD, "pw", PASSWORD)
    daemon.save()
    daemon.client("BACKUP", "plain")
    daemon.plain_export = export(daemon.client, SHOP)
    commit(daemon.client, below_apps(SECURE))
    daemon.secured = number(daemon.client)
    return daemon


def is_secret(client):
    return any(each["name"] == "pw" and each["attributes"] & 4
               for each in client("GETSCOPE", 0, SHOP)["properties"])


def the_past(client, *options):
    return repr([client("LOG", "/apps", *options), client("CHANGES", 1, PROD, 0, *options),
                 client("DIFF", 1, 2, "/apps", *options),
                 client("DIFF", 2, "MEMORY", "/apps", *options)])


@needs_root
@pytest.mark.parametrize("afterwards", [
    [], [("DELETEKEY", 0, "shop")], [("RENAMEKEY", 0, "shop", "store")],
    [("DELETEDATA", 0, "shop/prod", "pw"), ("SETSCOPE", 0, "shop", "REMOVE", "pw")]])
def test_earlier_clear_text_is_for_those_who_may_see_secrets(daemon, client, afterwards):
    commit(client, *afterwards)
    for _ in ("running", "restarted"):
        assert PASSWORD not in the_past(daemon.connect(user=OTHER_USER), "REVEAL")
        assert PASSWORD not in the_past(daemon.client)
        assert PASSWORD in the_past(daemon.client, "REVEAL")
        daemon.restart()


@needs_root
def test_a_scope_that_moved_first_hides_its_old_place_too(daemon, client):
    change(client, [("MAKEKEY", "/apps/old"), ("SETSCOPE", 0, "/apps/old", "NEW", "key", "string"),
                    ("SETDATA", 0, "/apps/old", "key", "moved-text")])
    change(client, [("RENAMEKEY", 0, "/apps/old", "new")])
    change(client, [("SETSCOPE", 0, "/apps/new", "SECURE", "key")])
    assert "moved-text" not in the_past(daemon.connect(user=OTHER_USER))


def new_scope(path, *attributes):
    return [("MAKEKEY", path), ("SETSCOPE", 0, path, "PROPERTY", "key", "string", *attributes)]


SECRET_BY_A_DETOUR = {
    "old path reused": [[("RENAMEKEY", 0, "/apps/a", "b")], new_scope("/apps/a"),
                        [("SETSCOPE", 0, "/apps/b", "SECURE", "key")]],
    "key moved to another scope": [new_scope("/apps/b"),
                                   [("COPYKEY", 0, "/apps/a/x", 0, "/apps/b/x", "MOVE")],
                                   [("SETSCOPE", 0, "/apps/b", "SECURE", "key")]],
    "unset before the move": [[("DELETEDATA", 0, "/apps/a/x", "key")],
                              [("RENAMEKEY", 0, "/apps/a", "b")], new_scope("/apps/a"),
                              [("SETSCOPE", 0, "/apps/b", "SECURE", "key")]],
    "moved and made secret at once": [[("DELETEDATA", 0, "/apps/a/x", "key"),
                                       ("DELETEDATA", 0, "/apps/a", "key")],
                                      [("RENAMEKEY", 0, "/apps/a", "b"),
                                       ("SETSCOPE", 0, "/apps/b", "SECURE", "key")],
                                      new_scope("/apps/a")],
}


@needs_root
@pytest.mark.parametrize("steps", SECRET_BY_A_DETOUR.values(), ids=SECRET_BY_A_DETOUR)
def test_a_value_that_became_a_secret_is_hidden_wherever_it_stood(daemon, client, steps):
    change(client, [*new_scope("/apps/a"), ("MAKEKEY", "/apps/a/x"),
                    ("SETDATA", 0, "/apps/a/x", "key", "moved-text"),
                    ("SETDATA", 0, "/apps/a", "key", "still-plain")])
    change(client, [("SETDATA", 0, "/apps/a/x", "key", "moved-text-2")])
    for step in steps:
        assert change(client, step)["number"]
    change(client, [*new_scope("/apps/c"), ("SETDATA", 0, "/apps/c", "key", "unrelated")])
    change(client, [("SETDATA", 0, "/apps/c", "key", "later")])
    for _ in ("running", "restarted"):
        past = the_past(daemon.connect(user=OTHER_USER))
        assert "moved-text" not in past and "unrelated" in past
        daemon.restart()


@needs_root
@pytest.mark.parametrize("path", ["/apps/a", "/apps/\u00e4"], ids=["ASCII", "not ASCII"])
def test_a_global_value_that_a_scope_made_secret_stays_hidden(daemon, client, path):
    change(client, [("MAKEKEY", path), ("SETDATA", 0, path, "Realm", "moved-text")])
    change(client, [("SETSCOPE", 0, path, "PROPERTY", "Realm", "string", "ATTRIBUTES", 5)])
    change(client, [("RENAMEKEY", 0, path, "b")])
    for _ in ("running", "replayed"):
        assert "moved-text" not in the_past(daemon.connect(user=OTHER_USER))
        daemon.crash_and_restart()


@needs_root
def test_the_default_of_a_moved_secret_is_hidden(daemon, client):
    change(client, new_scope("/apps/a", "DEFAULT", "moved-text"))
    change(client, [("RENAMEKEY", 0, "/apps/a", "b")])
    change(client, [*new_scope("/apps/a"), *new_scope("/apps/b", "ATTRIBUTES", 5)])
    assert "moved-text" not in the_past(daemon.connect(user=OTHER_USER))


def test_a_replayed_journal_remembers_a_removed_secret_at_any_path(daemon, client):
    path = "/apps/\u00e4"
    change(client, new_scope(path, "ATTRIBUTES", 5))
    change(client, [("DELETEKEY", 0, path)])
    daemon.crash_and_restart()
    [problem] = change(daemon.client, new_scope(path))["problems"]
    assert "was a secret" in problem["message"]


def test_another_scope_keeps_the_past_of_its_plain_property(client):
    for path in ("/apps/a", "/apps/b"):
        change(client, [*new_scope(path), ("SETDATA", 0, path, "key", f"first of {path}")])
        change(client, [("SETDATA", 0, path, "key", "second")])
    change(client, [("SETSCOPE", 0, "/apps/a", "SECURE", "key")])
    assert "first of /apps/b" in the_past(client) and "first of /apps/a" not in the_past(client)


@needs_root
def test_the_log_confirms_no_guess_at_a_secret(daemon, client):
    user = daemon.connect(user=OTHER_USER)
    change(user, [("MAKEKEY", "/apps/mine"), ("SETSCOPE", 0, "/apps/mine", "NEW", "pw", "string")])
    for guess in (PASSWORD, "wrong", "last"):
        user.put("/apps/mine", "pw", guess)
    assert all(guess in repr(user("LOG", "/apps/mine")) for guess in (PASSWORD, "wrong"))


@needs_root
def test_a_value_that_is_secure_by_its_own_attribute_is_a_secret_too(daemon, client):
    comment = id_of(client, "ServerComment")
    client.put("/apps", "ServerComment", "own-text")
    daemon.save()
    old = daemon.read()
    client("PUTRECORD", "/apps", comment, "STRING", 1, 5, "own-text")
    assert "own-text" not in the_past(daemon.connect(user=OTHER_USER))
    client.add("/apps/o")
    client.put("/apps/o", "ServerComment", "own-text")
    change(client, [("DELETEDATA", 0, "/apps/o", "ServerComment")])
    client("PUTRECORD", "/apps/o", comment, "STRING", 1, 5, "own-text")
    change(client, [("RENAMEKEY", 0, "/apps/o", "p")])
    assert "own-text" not in the_past(daemon.connect(user=OTHER_USER))
    daemon.save()
    daemon.save_buffer(old.replace("own-text", "typed-text"))
    [kept] = daemon.error_files()
    assert "typed-text" not in kept.read_text()


def test_a_secret_under_a_mistyped_location_is_sealed_in_the_error_file(daemon):
    daemon.save()
    daemon.edit("</MBProperty>",
                '<IIsConfigObject Location="/apps/shpo/prod" pw="typed-text"/></MBProperty>')
    [kept] = daemon.error_files()
    assert "typed-text" not in kept.read_text() and "/apps/shpo/prod" in kept.read_text()


def test_sealed_text_in_a_file_is_no_plain_value_under_any_name(daemon, client):
    daemon.save()
    sealed = re.search(r'pw="(\w+)"', daemon.read())[1]
    with refused("INVALID_DATA", "sealed text"):
        import_(client, export(client, SHOP).replace(b' Attributes="INHERIT | SECURE"', b""),
                SHOP, "/apps/new")
    renamed = daemon.read().replace('"pw" Type="string" Attributes="INHERIT | SECURE"',
                                    '"word" Type="string"').replace('pw="', 'word="')
    assert daemon.save_buffer(renamed)["skipped"]
    assert client.get(PROD, "pw") == PASSWORD and sealed not in repr(client("LOG", "/apps"))


def adopt(daemon, *options):
    daemon.client.upload(daemon.history_file(2).read_bytes())
    return daemon.client("ADOPT", "UPLOADED", *options)


GOING_BACK = {
    "rollback": lambda daemon, *options: daemon.client("RESTOREHISTORY", 2, *options),
    "restore": lambda daemon, *options: daemon.client("RESTORE", "plain", *options),
    "adopt": adopt,
    "import": lambda daemon, *options: import_(daemon.client, daemon.plain_export, SHOP, SHOP,
                                               *options),
}


@pytest.mark.parametrize("go_back", GOING_BACK.values(), ids=GOING_BACK)
@pytest.mark.parametrize("removed", [False, True])
def test_going_back_leaves_it_a_secret_unless_forced(daemon, client, go_back, removed):
    client.put(PROD, "pw", "newer")
    if removed:
        client.delete(SHOP)
    assert "stays a secret" in go_back(daemon)["problems"][0]["message"]
    assert is_secret(client) and client.get(PROD, "pw") == PASSWORD
    go_back(daemon, "FORCE")
    assert not is_secret(client) and client.get(PROD, "pw") == PASSWORD


def test_undo_makes_it_plain_only_by_force(daemon, client):
    with refused("INVALID_DATA", "pw", "--force"):
        client("UNDO", daemon.secured)
    client("UNDO", daemon.secured, "FORCE")
    assert not is_secret(client)


REMOVALS = {
    "its definition": [("DELETEDATA", 0, "shop/prod", "pw"),
                       ("SETSCOPE", 0, "shop", "REMOVE", "pw")],
    "its scope": [("DELETEKEY", 0, "shop")],
}


@needs_root
@pytest.mark.parametrize("removal", REMOVALS.values(), ids=REMOVALS)
@pytest.mark.parametrize("stop", ["restart", "crash_and_restart"])
def test_removing_it_and_defining_it_again_takes_force_and_the_right(daemon, removal, stop):
    commit(daemon.connect(user=OTHER_USER), *removal)
    getattr(daemon, stop)()
    user = daemon.connect(user=OTHER_USER)
    for name in ("pw", "PW"):
        with refused("INVALID_DATA", "was a secret"):
            commit(user, ("ADDKEY", 0, "shop/x"),
                   ("SETSCOPE", 0, "shop", "PROPERTY", name, "string"))
    again = [("MAKEKEY", SHOP), PLAIN]
    assert [each["code"] for each in change(user, again, "FORCE")["problems"]] == ["ACCESS_DENIED"]
    assert change(user, [("MAKEKEY", SHOP), SECURE], "DRYRUN")["problems"] == []
    assert change(daemon.client, again, "FORCE")["number"] and not is_secret(daemon.client)
    change(user, [("SETSCOPE", 0, SHOP, "REMOVE", "pw")])
    assert change(user, again)["number"]


def test_a_scope_above_or_below_is_no_way_round(client):
    outcome = change(client, [("DELETEKEY", 0, SHOP), ("MAKEKEY", PROD),
                              ("SETSCOPE", 0, PROD, "PROPERTY", "pw", "string")])
    assert [(each["operation"], each["rule"]) for each in outcome["problems"]] == [(3, "secret")]
    assert change(client, [("SETSCOPE", 0, "/apps/blog", "NEW", "pw", "string")])["number"]


def test_force_opens_the_values_and_never_leaves_their_hex(daemon, client):
    assert change(client, [PLAIN], "FORCE")["problems"] == []
    assert client.record(PROD, "pw").value == PASSWORD
    [warning] = change(client, [SECURE])["problems"]
    assert warning["path"] == PROD and "change it" in warning["message"]

    daemon.save()
    client.upload(daemon.read().replace(' Attributes="INHERIT | SECURE"', "").encode())
    with refused("INVALID_DATA", "sealed text"):
        client("ADOPT", "UPLOADED", "FORCE")


def test_a_global_secret_stays_one_without_a_value(client):
    client("SETSCHEMA", "PROPERTY", "Pin", "STRING", "ATTRIBUTES", "SECURE")
    with refused("INVALID_DATA", "Pin", "--force"):
        client("SETSCHEMA", "PROPERTY", "Pin", "STRING")
    assert change(client, [("SETSCHEMA", "PROPERTY", "Pin", "STRING")], "FORCE")["number"]


def test_a_file_with_a_plain_record_of_a_global_secret_has_it_sealed(client):
    file = with_keys('<IIsConfigObject Location="/a"><Custom Name="UNCPassword" ID="3003"'
                     ' Value="open" Type="STRING" UserType="IIS_MD_UT_FILE" Attributes="INHERIT"/>'
                     '</IIsConfigObject>')
    import_(client, file.encode(), "/a", "/a")
    assert client.record("/a", "UNCPassword").value is None
    assert client.get("/a", "UNCPassword") == "open"


def put(path, text, name="key"):
    return [("SETDATA", 0, path, name, text)]


def secure(path, name="key"):
    return [("SETSCOPE", 0, path, "SECURE", name)]


def copy(source, destination):
    return [("COPYKEY", 0, source, 0, destination)]


def rename(path, old, new):
    return [("RENAMEDATA", path, old, new)]


A, B, C, OTHER = "/apps/a", "/apps/b", "/apps/c", "/apps/other"
TRAVELS = {
    "copied, and the source made again": [
        copy(A, B), [("DELETEKEY", 0, A)], new_scope(A) + put(A, "x"), secure(B)],
    "copied, and the source replaced": [copy(A, B), put(A, "x"), secure(B)],
    "the source replaced afterwards": [copy(A, B), secure(B), put(A, "x")],
    "the copy replaced": [copy(A, B), secure(A), put(B, "x")],
    "a copy of a copy": [copy(A, B), copy(B, C), put(A, "x"), put(B, "x"), secure(C)],
    "copied on afterwards": [copy(A, B), secure(A), copy(B, C), put(B, "x"), put(C, "x")],
    "promoted": [new_scope(B), [("PROMOTE", 0, A, 0, B, "key")], put(A, "x"), secure(B)],
    "its values copied": [new_scope(B) + [("SETSCOPE", 0, B, "NEW", "url", "string")],
                          [("COPYDATA", 0, A, 0, B)], put(A, "x"), secure(B)],
    "renamed first": [rename(A, "key", "word"), rename(A, "word", "pin"), new_scope(A),
                      secure(A, "pin")],
    "renamed afterwards": [secure(A), rename(A, "key", "word")],
    "renamed in the copy": [copy(A, B), rename(B, "key", "word"), put(A, "x"), secure(B, "word")],
    "the copy renamed afterwards": [copy(A, B), secure(A), rename(B, "key", "word"),
                                    put(B, "x", "word")],
}


@needs_root
@pytest.mark.parametrize("steps", TRAVELS.values(), ids=TRAVELS)
def test_text_that_has_travelled_is_hidden_and_other_scopes_keep_their_past(daemon, client, steps):
    for path, text in ((A, "travelled"), (OTHER, "unrelated")):
        change(client, new_scope(path) + put(path, text))
        assert change(client, [("SETSCOPE", 0, path, "NEW", "url", "string"),
                               ("SETREFERENCE", 0, path, "url", "db://${key}")])["number"]
    change(client, copy(OTHER, "/apps/another"))
    change(client, put(OTHER, "later") + put("/apps/another", "later"))
    daemon.save()
    first = number(client)
    for step in steps:
        assert change(client, step)["number"], step
    for stop in (daemon.crash_and_restart, daemon.restart, None):
        user = daemon.connect(user=OTHER_USER)
        past = repr([user("LOG", "/apps", "REVEAL"), user("CHANGES", 1, "/apps", 0),
                     [user("DIFF", f"change:{each}", "MEMORY", "/apps")
                      for each in range(first, number(user))],
                     daemon.client("RESTOREHISTORY", 3, "DRYRUN")])
        assert "travelled" not in past and "'unrelated" in past and "db://unrelated" in past
        if stop:
            stop()


@needs_root
def test_a_plain_copy_shows_what_it_has_now_and_confirms_no_guess(daemon, client):
    user = daemon.connect(user=OTHER_USER)
    for step in (new_scope(A) + put(A, "travelled"), copy(A, B), secure(B)):
        change(client, step)
    assert user.get(A, "key") == "travelled"
    replaced = change(user, put(A, "second"))["number"]
    assert "travelled" not in repr(daemon.client("UNDO", replaced, "DRYRUN"))
    change(user, put(A, "third"))
    assert "second" in repr(user("LOG", A))
    change(user, put(A, "travelled"))
    assert repr(user("LOG", A)).count("travelled") == 1


@needs_root
def test_the_results_of_a_reference_that_became_a_secret_are_hidden(daemon, client):
    change(client, [*new_scope(A), *put(A, "source"), ("SETSCOPE", 0, A, "NEW", "url", "string"),
                    ("SETREFERENCE", 0, A, "url", "db://${key}")])
    change(client, put(A, "second"))
    assert change(client, secure(A, "url"))["number"]
    assert "db://s" not in the_past(daemon.connect(user=OTHER_USER), "REVEAL")


def test_a_draft_that_goes_back_shows_no_more_than_the_log(daemon, client):
    change(client, new_scope(A) + put(A, "travelled"))
    daemon.mbctl("cp", A, B)
    daemon.mbctl("set", B, "url", "--define", "--ref", "db://${key}")
    client("BACKUP", "early")
    replaced = change(client, put(B, "x"))["number"]
    change(client, secure(A))
    daemon.mbctl("rollback", "--change", replaced, "--draft", "undo")
    daemon.mbctl("restore", "early", "--draft", "restore")
    for name in ("undo", "restore"):
        for words in (["show", name], ["commit", name, "--dry-run"]):
            shown = daemon.mbctl("draft", *words).stdout
            assert "url (result)" in shown and "travelled" not in shown


def test_a_copy_by_way_of_a_draft_is_followed_too(daemon, client):
    change(client, new_scope(A) + put(A, "travelled"))
    daemon.mbctl("cp", A, B, "--draft", "copy")
    daemon.mbctl("draft", "commit", "copy")
    change(client, put(A, "x"))
    change(client, secure(B))
    assert "travelled" not in daemon.crash_and_restart().mbctl("log", "/").stdout
