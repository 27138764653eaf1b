"""Search, the timeline, the past and the status in Chromium."""

import datetime
import signal

from harness.api import number
from harness.references import commit, define, put
from harness.scopes import SHOP
from harness.sharing import listed
from harness.trials import Clock
from harness.web import row


def test_search_trims_its_text_and_says_when_a_key_has_more_matches(page):
    names = [f"name{n}" for n in range(11)]
    commit(page.client, ("MAKEKEY", page.top), *(define(page.top, name) for name in names),
           *(put(page.top, name, "needle") for name in names[1:]))
    page.type("#search", " needle ")
    page.wait_for_text(".hit", "These are its first 8")
    page.press("Show all that match at this key")
    page.wait_for_texts(".setting .name", names[1:])


def test_the_timeline_stays_where_it_is(page):
    top = page.top
    commit(page.client, ("MAKEKEY", top), define(top, "port", "int"))
    page.client.pipeline([("PUT", top, "port", port) for port in range(40)])
    page.go(f"#/timeline?path={top}", "Timeline")
    first = page.texts(".entry")[0]
    page.client.put(top, "port", 99)
    page.wait_for_text(".news", "1 newer change")
    assert page.texts(".entry")[0] == first
    page.press("Show 1 newer change")
    page.wait_for_text(".entry:first-of-type ins", "99")

    page.press("Show older")
    page.click(".entry:nth-of-type(35) .past a")
    page.wait_for_text(".notice", "as it was after change")
    assert page.texts(row("port") + " .value") == ["5"] and not page.texts("main button")
    page.driver.back()
    page.wait_for_text(".entry:nth-of-type(35)")
    assert 0 < page.script("return document.querySelector('.entry:nth-of-type(35) .past')"
                           ".getBoundingClientRect().top") < page.script("return innerHeight")


def test_the_timeline_filters_and_tells_what_changed(page):
    top, client = page.top, page.client
    client.add(top)
    client("PUTRECORD", top, 99999, "DWORD", 1, 0, 7)
    client("PUTRECORD", top, 99999, "DWORD", 2, "INHERIT", 7)
    client.put(top, "Realm", "a")
    page.go(f"#/timeline?path={top}", "Timeline")
    assert page.texts(".changed :is(del, ins)") == [
        "7 (user type 1, no attributes)", "7 (user type 2, INHERIT)"]
    page.type("[name=property]", "realm\n")
    page.wait_for_texts(".entry .name", ["Realm"])
    entry = client("LOG", top)[0]
    day = datetime.date.fromtimestamp(entry["time"] / 1e6)
    one_day = datetime.timedelta(1)
    for query, is_found in ((f"user={entry['user']}&from={day}&until={day}", True),
                            ("user=nobody", False), (f"until={day - one_day}", False),
                            (f"from={day + one_day}", False)):
        page.go(f"#/timeline?path={top}&{query}", "Timeline")
        page.wait_for_text("main:not([aria-busy])", "Realm" if is_found else "these filters")
    for view in ("timeline", "versions"):
        page.go(f"#/{view}?path={top}/typo", view.title())
        page.wait_for_text("main .said", f"there is no key {top}/typo")

    before = number(client)
    client.delete(top)
    page.go(f"#/keys{top}?at={before}", top[1:])
    page.wait_for_text(row("Realm"), "a")


def test_an_old_token_does_no_harm_and_the_picker_finds_any_key(page):
    commit(page.client, *(("MAKEKEY", f"{page.top}/site{n:03}") for n in range(150)))
    page.driver.get("about:blank")
    page.driver.get(f"http://{page.web.address}/#token={'0' * 32}")
    page.wait_for_text("#tree a", "LM")
    assert page.script("return localStorage.token") == page.web.token
    page.go("#/compare", "Compare")
    page.type(".picker input", f"{page.top}/SITE14")
    expected = [f"{page.top}/site{n}" for n in range(140, 150)]
    options = "return [...document.querySelectorAll('option')].map(each => each.value)"
    page.wait(lambda: page.script(options) == expected, "the suggestions")


def test_a_daemon_that_hangs_is_not_live(page):
    page.script("const set = setTimeout; setTimeout = (action, ms) => set(action, ms / 3)")
    page.client.add(page.top)  # which ends the wait that has the slow timer
    page.go("#/status", "Status")
    page.wait_for_text(".notice.good")
    page.daemon.signal(signal.SIGSTOP)
    try:
        page.wait_for_text("#identity", "Offline")
        assert not page.texts(".notice.good")
    finally:
        page.daemon.signal(signal.SIGCONT)
    page.wait_for_text("#identity", "Live")


def test_a_host_is_silent_by_the_timer_of_the_page_and_not_by_its_own_clock(hosts, browse):
    a, b = hosts.sharing()
    b.daemon.stop()
    clock = Clock(b.daemon)
    clock.set("-1h")
    b.daemon.start()
    b.wait_for_state("following")
    a.client.put(SHOP, "port", 1)
    a.daemon.wait_for(lambda: listed(a)["b"]["position"] == a.position(), "b's report")
    page = browse(a.daemon)
    page.go("#/status", "Status")
    page.wait_for_text(".share td", "not heard yet")
    assert page.texts(".notice") == ["Waiting to hear from the other hosts…"]

    clock.set("+1h")
    a.client.put(SHOP, "port", 2)
    page.wait(lambda: listed(a)["b"]["position"] == a.position(), "b's report")
    b.kill_agent()
    page.skip(2)
    page.wait_for_text(".notice.good")
    page.skip(150)
    page.wait_for_text(".attention", "The host b of the share shop has been silent for 2 min")
