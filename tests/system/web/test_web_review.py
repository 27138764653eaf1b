"""Editing and reviewing in Chromium: what the page says will happen is what happens."""

import json

from harness import OTHER_USER, needs_root
from harness.api import change
from harness.references import commit, define, put, refer
from harness.sharing import listed, settle
from harness.web import row


def test_the_review_shows_what_takes_over_and_all_that_a_deletion_takes(page, app):
    top, prod = app
    page.client.put(prod, "token", "hunter2")
    page.go_to_key(prod)
    page.press("Unset host")
    page.press("Unset port")
    page.review()
    assert page.texts(".edit ins") == ["base", "80"]
    assert page.texts(".edit .remark") == [f"then inherited from {top}", "then the default"]

    page.go_to_key(top)
    page.press("Delete key")
    page.wait_for_text("dialog", "discards 2 edits")
    assert page.texts("dialog li") == [f"{prod}: host", f"{prod}: port"]
    page.press("Discard them and delete")
    page.review()
    page.wait_for_texts(".loss", ["Deletes 2 keys, 3 values, 1 secret, 5 definitions"])
    assert "db1" in page.texts(".below del") and "hunter2" not in page.driver.page_source
    page.client.add(f"{prod}/late")
    page.wait_for_text(".loss", "3 keys")
    page.press("Use mine")
    page.commit()
    assert not page.client.exists(top)


def test_a_deletion_of_more_than_is_listed_is_not_understated(page, app):
    _, prod = app
    commit(page.client, *(("MAKEKEY", f"{prod}/many/{n}") for n in range(1001)))
    page.go_to_key(prod)
    page.press("Delete key")
    page.review()
    page.wait_for_text(".loss", "Deletes at least")
    assert page.texts(".rest") == ["These are the first 1,000 of 1,005 changes."]


def test_a_difference_far_into_a_value_is_shown(page, app):
    top, prod = app
    items = [f"web{n}" for n in range(20)]
    commit(page.client, put(top, "text", "x" * 500 + "base" + "y" * 500), put(top, "hosts", *items),
           put(prod, "text", "x" * 500 + "PROD" + "y" * 500), put(prod, "hosts", *items, "last"))
    page.go(f"#/compare?key={top}&key={prod}", "Compare")
    assert page.texts("[data-name=text] mark") == ["base", "PROD"]
    assert page.texts("[data-name=hosts] ins") == ["last"]

    page.go_to_key(prod)
    page.press("Edit text")
    page.keys("RIGHT", "!")
    page.accept()
    page.press("Edit hosts")
    page.type("dialog .row:nth-child(15) textarea", "other")
    page.accept()
    page.review()
    assert page.texts(".edit mark") == ["!"]
    assert page.texts(".part .value") == ["web14", "other"]
    page.client.put(prod, "text", "x" * 500 + "THEIRS" + "y" * 500)
    page.wait_for_text(".edit .notice", "Changed meanwhile")
    assert page.texts(".edit mark")[0].startswith("THEIRS")


def test_characters_that_cannot_be_seen_are_spelled_out(page, app):
    top, prod = app
    family = "\U0001f469\u200d\U0001f467"
    change(page.client, [
        put(prod, "host", "db1 "), put(prod, "text", f"\u202emoc.live {family}"),
        put(prod, "hosts", "web\u200d1", "a\u00a0b"), ("MAKEKEY", f"{top}/pr\u200bod")],
        "DRAFT", "unseen")
    page.go("#/drafts?name=unseen", "unseen")
    page.wait_for_text("main ins")
    assert sorted(page.texts("main :is(ins li, ins > span.value)")) == [
        f"U+202Emoc.live {family}", "aU+00A0b", "db1␣", "webU+200D1"]
    assert f"{top}/prU+200Bod" in page.texts(".where")
    page.client("DROPDRAFT", "unseen")


def test_keys_that_someone_else_adds_or_deletes_meanwhile(page, app):
    top, prod = app
    page.go_to_key(top)
    page.press("New key")
    page.keys("new", "ENTER")
    page.wait_for_text("h1", "new")
    page.edit("port", "1001")
    page.go_to_key(prod)
    page.edit("text", "kept")
    commit(page.client, ("MAKEKEY", f"{top}/new"), put(f"{top}/new", "port", 2002),
           ("DELETEKEY", 0, prod))
    page.review()
    page.wait_for_text(".notice", "It is now 2002")
    page.wait_for_text(".notice", "Deleted meanwhile")
    page.press("Use mine")
    page.press("Use their key")
    page.go_to_key(top)
    page.press("New key")
    page.keys("prod", "ENTER")
    page.wait_for_text("h1", "prod")
    page.commit()
    assert (page.client.get(f"{top}/new", "port"), page.client.get(prod, "text")) == (
        "1001", "kept")


def test_the_controls_change_only_what_is_touched(page, app):
    top, _ = app
    commit(page.client, put(top, "text", "a\r\nb\nc\r\nd"),
           define(top, "modes", "list", "CHOICE", "x", "CHOICE", "y"), put(top, "modes"),
           define(top, "level", "string", "CHOICE", "x"), define(top, "debug", "bool"))
    page.go_to_key(top)
    for name in ("modes", "text"):
        page.press(f"Edit {name}")
        page.accept()
    for name in ("level", "debug"):
        page.press(f"Edit {name}")
        page.press("Add to edits")
        assert page.texts("dialog form:invalid")
        page.press("Cancel")
    assert page.texts("#pending") == [""]

    page.press("Edit text")
    page.keys("LEFT", "1", "DOWN", "DOWN", "DOWN", "END", "2")
    page.driver.execute_cdp_cmd("Input.insertText", {"text": "\n3"})
    page.accept()
    page.press("Edit token")
    assert page.script("return document.querySelector('dialog textarea').offsetWidth") > 400
    page.press("Cancel")
    page.press("Edit hosts")
    page.driver.execute_cdp_cmd("Input.insertText", {"text": "one\ntwo\nthree\n"})
    page.keys("TAB", "ENTER", "ENTER", "ENTER", "TAB", "ENTER")  # up to the top, and one down
    page.accept()
    page.commit()
    assert page.client.get(top, "text") == "1a\r\nb\nc\r\nd2\r\n3"
    assert page.client.get(top, "hosts") == ["one", "three", "two"]


def test_a_commit_that_waits_cannot_be_discarded_and_its_refusal_is_shown_anywhere(page, app):
    _, prod = app
    with page.daemon.connect() as guard:
        guard("GUARD", prod, 60000)
        page.go_to_key(prod)
        page.edit("port", "666")
        page.submit()
        proposal = guard("PROPOSAL", 60000)
        page.wait_for_text(".commit", "can no longer be discarded")
        assert not page.texts(".edit button, .commit .button:not(.primary, [hidden])")
        page.go_to_key(prod)
        page.wait_for_text("#pending", "Committing 1 edit")
        assert not page.texts('[aria-label^="Edit"], [aria-label^="Discard"]')
        guard("REFUSE", proposal["handle"], "666 is reserved")
        page.wait_for_text("#pending", "666 is reserved")
        page.review()
        page.wait_for_text(".commit", "666 is reserved")


def test_the_message_goes_with_its_edits_and_the_keyboard_reaches_the_review(page, app):
    _, prod = app

    def is_leaving_questioned():
        return page.script("return !dispatchEvent(new Event('beforeunload', {cancelable: true}))")

    page.go_to_key(prod)
    assert not is_leaving_questioned()
    page.edit("port", "1")
    assert is_leaving_questioned()
    page.keys("r")
    page.wait_for_text(".commit input:focus")
    page.keys("Dropped")
    page.press("Discard the edit of port")
    page.go_to_key(prod)
    page.edit("port", "2")
    page.edit("token", "hunter2")
    page.driver.refresh()
    page.wait_for_text("#pending", "1 edit")
    page.keys("TAB", "TAB", "ENTER")
    page.wait_for_text(".commit input:focus")
    page.wait_for_text(".notice", f"Your edit of token at {prod} was lost")
    page.keys("Kept")
    page.driver.refresh()
    page.wait_for_text(".commit:has(input:focus) [aria-disabled=false]")
    page.keys("ENTER")
    page.wait_for_text("main:focus h1", "prod")
    assert page.client("LOG", prod, "COUNT", 1)[0]["message"] == "Kept"


def test_a_reload_names_the_edits_that_it_cannot_keep(page, app):
    _, prod = app
    page.go_to_key(prod)
    page.edit("token", "hunter2")
    assert "hunter2" not in page.script("return JSON.stringify([sessionStorage, localStorage])")
    page.driver.refresh()
    page.wait_for_text("#pending", "A reload has lost 1 edit")
    page.review()
    page.wait_for_text(".notice", f"Your edit of token at {prod} was lost")
    page.press("Dismiss")
    page.wait_for_text(".blank", "No edits")

    page.go_to_key(prod)
    page.script("sessionStorage.filler = 'x'.repeat((5 << 20) - 4000)")
    page.edit("port", "1")
    page.press("Edit text")
    page.driver.execute_cdp_cmd("Input.insertText", {"text": "x" * 4000})
    page.accept()
    page.driver.refresh()
    page.wait_for_texts("#pending > span", ["1 edit not yet committed", "A reload has lost 1 edit"])
    page.commit()
    assert page.client.get(prod, "port") == "1"


def test_references_their_dependents_and_incomplete_keys(page, app):
    top, prod = app
    commit(page.client, define(top, "url"), define(top, "dsn"), put(prod, "token", "hunter2"),
           refer(prod, "dsn", "${token}@${host}"))
    page.go_to_key(prod)
    page.press("Edit url")
    page.press("Build it from other values")
    page.type("dialog textarea", "${hots}\n")
    page.wait_for_text("dialog .notice", "hots")
    page.type("dialog textarea", "http://${host}/")
    page.accept()
    page.commit()
    page.wait_for_texts(row("url") + " :is(.value, .reference)", ["http://db1/", "http://${host}/"])
    page.press("What depends on host")
    page.wait(lambda: sorted(page.texts("dialog .name")) == ["dsn", "url"], "both uses")
    page.press("Close")
    page.edit("host", "db2")
    page.edit("dsn", "${token}@${host}/shop")
    page.review()
    assert page.texts(".results ins") == ["http://db2/"]
    assert "hunter2" not in page.driver.page_source
    page.commit()
    assert page.client.get(prod, "dsn") == "hunter2@db2/shop"

    commit(page.client, define(top, "region", "string", "REQUIRED"), put(prod, "region", "eu"),
           ("MAKEKEY", f"{top}/new"))
    page.go_to_key(f"{top}/new")
    page.wait_for_text(".notice.bad", "region: it is required")
    page.go_to_key(prod)
    page.press("Unset region")
    page.review()
    page.wait_for_text(".edit .notice.bad", "required")
    assert page.texts(".commit [aria-disabled=true]")


def test_compare_goes_by_meaning_and_promotes_what_was_seen(page, app):
    top, prod = app
    test, other = f"{top}/test", f"{top}-other"
    commit(page.client, ("MAKEKEY", test), ("MAKEKEY", other), define(top, "debug", "bool"),
           define(top, "map", "json"), define(top, "any", "json"), define(other, "debug"),
           put(test, "debug", "false"), put(prod, "debug", "off"), put(other, "debug", "false"),
           put(test, "map", '{"a": [1, 2]}'), put(prod, "map", '{"a":[1,2]}'),
           put(test, "any", "true"), put(prod, "any", json.dumps("true")),
           put(test, "token", "same"), put(prod, "token", "same"))
    page.go(f"#/compare?key={test}&key={other}", "Compare")
    assert page.texts("[data-name=debug] .differs .remark") == ["(bool)", "(string)"]
    page.go(f"#/compare?key={test}&key={prod}", "Compare")
    page.wait_for_texts("tr:has(.differs) th", ["any", "host", "port"])
    for name in ("host", "port"):
        page.press(f"Promote {name} from {test} to {prod}")
    page.review()
    assert page.texts(".edit ins") == ["base", "80"]
    page.client.put(top, "host", "moved")
    page.wait_for_text(".edit .notice", "Changed meanwhile")
    page.press("Use mine")
    page.commit()
    assert [page.client.get(prod, name) for name in ("host", "port", "any")] == [
        "moved", "80", '"true"']


@needs_root
def test_an_ordinary_user_promotes_and_undoes_in_a_share(hosts, browse):
    top = "/apps/shop"
    test, prod = f"{top}/one", f"{top}/two"
    a, b, c = hosts.sharing(3, config={"access": [
        {"path": path, "users": [OTHER_USER.uid], "allow": [right]}
        for path, right in ((test, "read"), (prod, "write"))]})
    commit(a.client, ("MAKEKEY", test), ("MAKEKEY", prod), put(top, "port", 1),
           put(test, "port", 2))
    page = browse(a.daemon, user=OTHER_USER)
    page.go(f"#/compare?key={test}&key={prod}", "Compare")
    page.press(f"Promote port from {test} to {prod}")
    page.review()
    assert page.texts(".edit :is(del, ins, .remark)") == ["1", "2", f"was inherited from {top}"]
    page.commit()
    assert settle(a, b)[prod] == {"port": "2"}
    page.go(f"#/timeline?path={prod}", "Timeline")
    page.click(".entry:first-of-type .button")
    page.wait_for_texts("dialog :is(del, ins, .remark)", ["2", "1", f"then inherited from {top}"])
    page.press("Undo")
    page.wait_for_text(".toast", "undone")
    assert settle(a, b)[prod] == {}

    page.go("#/status", "Status")
    page.wait_for_text(".notice.good", "Nothing about your keys")
    page.wait(lambda: listed(a)["b"]["position"] == a.position(), "b's report")
    c.stop_agent()
    page.skip(2)
    page.wait_for_texts(".attention li", ["The host c of the share shop has shut down"])
    b.kill_agent()
    a.client.put(prod, "port", 3)
    page.skip(2)
    page.wait_for_texts(".share td:nth-child(3)", [str(a.position()), str(b.position()), ""])
    assert page.texts(".share td .badge.warn") == ["shut down"]  # b's report may take a moment
    page.skip(5)
    page.wait_for_text(".attention", "The host b of the share shop has not reported")
    assert page.texts(".share td .badge.warn") == ["silent", "1 behind", "shut down"]


def test_a_dry_run_says_what_a_key_has_without_its_own_value(page, app):
    top, prod = app
    outcome = change(page.client, [
        ("DELETEDATA", 0, prod, "host"), refer(top, "host", "on-${port}"), put(prod, "text", "x"),
        put(top, "port", 1)], "DRYRUN")
    assert sorted((path, record[1], record[6], record[8]) for path, record in outcome["fallbacks"]
                  ) == [(top, "port", "80", None), (prod, "host", "on-443", top)]
