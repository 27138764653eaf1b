"""The life of a change in Chromium: drafts, trials, rollouts, and the consumers that take it up."""

from harness import OTHER_USER, needs_root
from harness.api import change, id_of
from harness.consumers import DEMO, Server, load_demo, serving_hosts, wait_for_states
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
    change(page.client, [put(prod, "host", "rival"), ("DELETEDATA", 0, prod, "url")],
           "DRAFT", "taken")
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
    page.press("Reveal token")
    page.wait_for_texts("dialog ins", ["hunter2"])
    page.press("Close")
    page.wait(lambda: "hunter2" not in page.driver.page_source, "the secret to go")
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
    assert not page.texts("[aria-label^=Reveal]")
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
    prod = f"{SHOP}/prod"
    commit(a.client, ("MAKEKEY", prod), put(SHOP, "port", 1), put(prod, "port", 3),
           define(SHOP, "url"), refer(prod, "url", ":${port}"))
    change(a.client, [("DELETEDATA", 0, prod, "port")], "DRAFT", "theirs")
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
    assert actions(page) == [] and page.texts("main ins") == ["1", ":1"]
    assert page.texts(".change .remark") == [f"then inherited from {SHOP}"]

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


def test_the_consumers_of_a_host_that_does_not_follow_are_not_simply_well(hosts, browse):
    a, b = hosts.sharing()
    b.client("REPORT", SHOP, "one.conf")
    a.client("SETSCHEMA", "PROPERTY", "Colour", "STRING")
    b.client("SETSCHEMA", "PROPERTY", "Colour", "DWORD")
    a.client.put(SHOP, id_of(a.client, "Colour"), "red")
    page = browse(b.daemon)
    page.go("#/consumers", "Consumers")
    page.wait_for_text(".host[data-name=b] .notice", "In the share shop, this host is stopped")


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


def commit_for(page, duration):
    page.review()
    page.press("Commit for a time")
    page.type("[name=duration]", duration)
    page.submit()


def test_a_commit_for_a_time_counts_down_and_is_confirmed_or_undone(page, app):
    _, prod = app
    page.script("const now = Date.now; Date.now = () => now() + 36e5")  # another machine's clock
    page.go_to_key(prod)
    page.edit("port", "1")
    commit_for(page, "a while")
    page.wait_for_text(".commit .notice.bad", "Expected a duration")
    commit_for(page, "10m")
    page.wait_for_text(row("port") + " [role=timer]", "undone in 9m")
    shown = page.texts("#ongoing [role=timer]")
    page.wait(lambda: page.texts("#ongoing [role=timer]") != shown, "the countdown to move")
    page.press("Confirm")
    page.wait_for_texts("dialog :is(del, ins)", ["443", "1"])
    page.click("dialog .primary")
    page.wait_until_gone("[role=timer]")
    assert page.client("ENUMTRIALS", prod) == [] and page.client.get(prod, "port") == "1"

    change(page.client, [put(prod, "host", "db2")], "DRAFT", "brief")
    page.go("#/drafts?name=brief", "brief")
    page.press("Commit")
    page.type("dialog input", "1s\n")
    page.wait_for_text(".toast", "Committed the draft")
    page.wait(lambda: page.client.get(prod, "host") == "db1", "the deadline")
    page.go(f"#/timeline?path={prod}", "Timeline")
    page.wait_for_text(".entry:first-of-type", "undoes the trial of change")
    page.wait_for_text(".entry", "confirms the trial of change")


def test_the_undo_of_a_trial_says_what_has_to_stay(page, app):
    top, _ = app
    change(page.client, [("MAKEKEY", f"{top}/new")], "FOR", 600)
    page.client.put(f"{top}/new", "port", 1)
    page.press("Undo now")
    page.wait_for_text("dialog .notice.warn", "what later changes rest on stays")
    page.click("dialog .primary")
    page.wait_for_text(".toast", "Nothing was left to undo")
    assert page.client("ENUMTRIALS", top) == [] and page.client.get(f"{top}/new", "port") == "1"


def test_the_undo_of_a_trial_that_a_later_one_has_replaced_does_not_say_it_stays(page, app):
    top, _ = app
    for port in (1, 2):
        change(page.client, [("SETDATA", 0, top, "port", port)], "FOR", 1200 // port)
    page.press("Undo now")
    page.wait_for_text("dialog .notice.warn", "will not come back")
    page.click("dialog .primary")
    page.wait_for_text(".toast", "Nothing was left to undo")
    assert len(page.client("ENUMTRIALS", top)) == 1 and page.client.get(top, "port") == "2"


@needs_root
def test_an_ordinary_user_ends_a_trial_in_a_share_as_far_as_their_rights_go(hosts, browse):
    mine, theirs = f"{SHOP}/mine", f"{SHOP}/theirs"
    a, b = hosts.sharing(config={"access": [
        {"path": path, "users": [OTHER_USER.uid], "allow": [right]}
        for path, right in ((mine, "write"), (theirs, "read"))]})
    commit(b.client, ("MAKEKEY", mine), ("MAKEKEY", theirs), put(SHOP, "port", 1))
    for path in (mine, theirs):
        change(b.client, [put(path, "port", 2)], "FOR", 600)
    page = browse(a.daemon, user=OTHER_USER)
    page.go("#/status", "Status")
    page.wait_for_texts(".trial .path", [mine, theirs])
    assert page.texts(".trial button") == ["Confirm", "Undo now"]
    page.press("Undo now")
    page.wait_for_texts("dialog :is(del, ins, .remark)", ["2", "1", f"then inherited from {SHOP}"])
    page.click("dialog .primary")
    page.wait_for_texts(".trial .path", [theirs])
    assert settle(a, b)[mine] == {}


def roll_out(page, waves, bake):
    page.press("Roll out")
    page.type("[name=waves]", waves)
    page.type("[name=bake]", bake + "\n")


def test_a_rollout_is_watched_stopped_and_seen_through(daemon, browse):
    load_demo(daemon)
    servers = [Server(daemon), Server(daemon)]
    daemon.mbctl("set", DEMO, "greeting", "Hi", "--draft", "hi")
    page = browse(daemon)
    page.go("#/drafts?name=hi", "hi")
    wait_for_states(daemon, "well", "well")
    roll_out(page, "1,100%", "soon")
    page.wait_for_text("dialog .notice", "Expected a duration")
    page.type("[name=bake]", "1h\n")
    page.wait_for_texts(".wave .badge", ["baking", "waiting"])
    assert sorted(server.ask() for server in servers) == ["Hello", "Hi"] and actions(page) == []
    page.go_to_key(DEMO)
    page.wait_for_text("#ongoing", "wave 1 of 2, on 1 of 2 consumers")
    page.click("#ongoing a")
    page.press("Stop")
    page.wait_for_text(".rollout .notice", "has stopped it")

    wait_for_states(daemon, "well", "well")
    roll_out(page, "1,100%", "100ms")
    page.wait_for_text(".rollout header", "committed")
    assert len(page.texts(".wave.passed")) == 2 and daemon.client.get(DEMO, "greeting") == "Hi"
    page.go("#/drafts", "Drafts")
    page.wait_for_texts("[aria-label=Rollouts] .badge", ["committed", "stopped"])


@needs_root
def test_an_ordinary_user_sees_a_bad_rollout_stop_at_one_host(hosts, browse):
    a, _ = serving_hosts(hosts, 2, config={"access": [
        {"path": DEMO, "users": [OTHER_USER.uid], "allow": ["write", "secrets"]}]})
    a.daemon.mbctl("set", DEMO, "workers", 1000, "--draft", "more")
    page = browse(a.daemon, user=OTHER_USER)
    page.go("#/drafts?name=more", "more")
    roll_out(page, "1,100%", "1m")
    page.wait_for_text(".rollout .notice.bad", "cannot start 1000 workers")
    assert page.texts(".wave .badge") == ["failed", "waiting"]
    assert sorted(page.texts(".wave .name")) == ["a", "b"]
    page.wait(lambda: actions(page) == ["Roll out", "Commit", "Drop"], "the draft to be free")
