"""The life of a change in Chromium: drafts, and the consumers that take it up."""

from harness import OTHER_USER, needs_root
from harness.api import change
from harness.references import commit, define, put, refer
from harness.resp import refused
from harness.scopes import SHOP
from harness.sharing import settle
from harness.web import row


def actions(page):
    return page.texts(".heading .tools button")


def test_edits_are_saved_as_a_draft_which_is_read_and_committed(page, app):
    top, prod = app
    commit(page.client, define(top, "url"), refer(prod, "url", "//${host}"))
    change(page.client, [put(prod, "host", "rival")], "DRAFT", "taken")
    page.go_to_key(prod)
    page.press("Unset host")
    page.edit("token", "hunter2")
    page.review()
    page.press("Save as a draft")
    page.type("[name=name]", "taken")
    page.submit("Move the database")
    page.wait_for_text(".commit .notice.bad", "Nothing was saved")
    page.type("[name=name]", "pr/412\n")
    page.wait_for_text("h1", "pr/412")
    assert page.client.get(prod, "host") == "db1" and page.texts("#pending") == [""]

    page.go("#/drafts", "Drafts")
    page.wait_for_text('[data-name="pr/412"]', f"2 changes in {prod}")
    page.press("pr/412")
    page.wait_for_text(".change", f"then inherited from {top}")
    assert page.texts(".results ins") == ["//base"] and "hunter2" not in page.driver.page_source
    with page.daemon.connect() as guard:
        guard("GUARD", prod, 60000)
        page.press("Commit")
        page.click("dialog .primary")
        guard("REFUSE", guard("PROPOSAL", 60000)["handle"], "not on a Friday")
        page.wait_for_text("dialog .notice", "not on a Friday")
    page.click("dialog .primary")
    page.wait_for_text(".entry:first-of-type", "draft pr/412, proposed by")
    assert [page.client.get(prod, name) for name in ("url", "token")] == ["//base", "hunter2"]

    page.go("#/drafts?name=taken", "taken")
    page.wait_for_text(".notice.bad", f"{prod}: host: it has changed since")
    assert actions(page) == ["Drop"] and page.texts("main ins") == ["rival"]
    page.press("Drop")
    page.click("dialog .primary")
    page.wait_for_text(".blank", "No drafts")


def test_a_draft_shows_its_definitions_and_is_not_swapped_under_its_reader(page):
    name = page.top[1:]
    change(page.client, [("SETSCHEMA", "PROPERTY", "Motto", "STRING", "DEFAULT", "Onward")],
           "DRAFT", name)
    page.go(f"#/drafts?name={name}", name)
    assert "Onward" in page.texts(".part ins")
    page.client("DROPDRAFT", name)
    change(page.client, [("MAKEKEY", page.top)], "DRAFT", name)
    page.wait_for_text(".blank", "No such draft")
    with refused("ERR", "only for a DRYRUN"):
        page.client("COMMITDRAFT", name, "UNGUARDED")
    page.client("DROPDRAFT", name)


@needs_root
def test_a_proposer_in_a_share_stores_a_draft_and_watches_the_consumers(hosts, browse):
    a, b = hosts.sharing(config={"access": [
        {"path": SHOP, "users": [OTHER_USER.uid], "allow": ["propose"]}]})
    a.client.put(SHOP, "port", 1)
    change(a.client, [put(SHOP, "port", 3)], "DRAFT", "theirs")
    page = browse(a.daemon, user=OTHER_USER)
    page.wait_for_text(".title", "drafts only")
    page.edit("port", "2")
    page.review()
    assert page.texts(".ways label:has(:enabled)") == ["Save as a draft"]
    page.type("[name=name]", "mine")
    page.submit()
    page.wait_for_text(".notice", "not commit it")
    assert actions(page) == ["Drop"] and page.texts("main ins") == ["2"]
    page.go("#/drafts?name=theirs", "theirs")
    assert actions(page) == []

    page.go_to_key(SHOP)
    assert settle(a, b)[SHOP]["port"] == "1"
    b.client("COMMITDRAFT", "mine")
    page.wait_for_text(row("port") + " .value", "2")
    a.client("REPORT", SHOP, "one.conf")
    b.client("REPORT", SHOP, "<b>two.conf", "no such port")
    page.click("main [href^='#/consumers']")
    page.wait_for_text(".summary", "2 consumers: 1 failed, 1 well")
    assert "<b>two.conf" in page.texts(".host[data-name=b]")[0]
    assert page.texts(".host td .said") == ["", "(its message is for those who may see secrets)"]


def test_a_failed_consumer_offers_to_undo_the_change(page, app):
    _, prod = app
    page.go(f"#/consumers?path={prod}", "Consumers")
    page.wait_for_text(".blank", "No consumers")
    with page.daemon.connect() as program:
        def follow(*report):
            return program("FOLLOW", prod, "shop", 0, *report)

        since = "SINCE", follow()["version"]
        follow(*since)
        page.wait_for_texts(".host td .badge", ["well"])
        bad = commit(page.client, put(prod, "port", 666))["number"]
        follow("SINCE", follow(*since)["version"], "FAILED", "port in use")
        page.wait_for_text(".host td", "port in use")
        page.press(f"Undo {bad}")
        page.click("dialog .primary")
        page.wait_for_text(".toast", "undone")
    assert page.client.get(prod, "port") == "443"
