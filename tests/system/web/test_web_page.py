"""The console in Chromium, against a real daemon."""

import shutil
import subprocess

import pytest

from harness import OTHER_USER, PATIENCE, ROOT, large_metabase, needs_root
from harness.sample import BLOG, SERVICE, SHOP, SHOP_ROOT
from harness.sharing import listed, settle
from harness.web import row

APP, PROD = "/apps/shop", "/apps/shop/prod"


@pytest.fixture
def shop(daemon):
    daemon.mbctl("schema", "apply", ROOT / "client/example/shop-schema.yaml")
    daemon.mbctl("load", APP, ROOT / "client/example/shop.yaml")
    daemon.client.add(PROD)
    daemon.client.put(PROD, "db.host", "db1")
    return daemon


def test_browsing_the_real_file(real, make_daemon, browse):
    daemon = make_daemon((real / "MetaBase.xml").read_bytes(),
                         schema=(real / "MBSchema.xml").read_bytes())
    page = browse(daemon)
    for path in ("/LM", SERVICE, SHOP, SHOP_ROOT):
        page.click(f'#tree [title="{path}"] .label')
    page.wait_for_text("h1", "ROOT")
    assert page.driver.current_url == f"http://{page.web.address}/#/keys{SHOP_ROOT}"
    records = daemon.client("GETALLDATA", 0, SHOP_ROOT, "INHERIT")
    for section, inherited in ((".own", False), (".inherited", True)):
        assert set(page.texts(f"{section} .name")) == {
            record[1] for record in records if bool(record[8]) == inherited}
    assert page.texts(row("ScriptMaps") + " .origin") == [f"from {SERVICE}"]
    assert page.texts(row("Path") + " .value") == [daemon.client.get(SHOP_ROOT, "Path")]
    assert page.texts(".default .setting")
    page.driver.refresh()
    page.wait_for_text("#tree [aria-selected=true]", "ROOT")


def test_editing_each_type(daemon, client, browse):
    typed = {"int": "-9223372036854775808", "float": "1e-3", "string": "  two  words ",
             "duration": "1h30m", "size": "10MiB", "json": '[{"a": null}]', "DWORD": "4294967295",
             "EXPANDSZ": "%HOME%"}
    definitions = [word for kind in (*typed, "bool", "list", "BINARY")
                   for word in ("PROPERTY", f"a.{kind}", kind)]
    client.add(APP)
    client.commit(("SETSCOPE", "LAST", "", *definitions,
                   "PROPERTY", "level", "string", "CHOICE", "info", "CHOICE", "warn",
                   "PROPERTY", "token", "string", "ATTRIBUTES", "SECURE"),
                  ("SETDATA", "LAST", "", "a.list", "one", "two\nlines"), path=APP)
    client("PUTRECORD", SHOP, "AccessFlags", "-", "-", "-", 0x40000001)
    client("PUTRECORD", SHOP, 99999, "DWORD", 2, "INHERIT", 1)
    page = browse(daemon)

    def choose(name, *labels):
        page.press(f"Edit {name}")
        for label in labels:
            page.press(label)

    page.go_to_key(APP)
    for kind, text in typed.items():
        page.edit(f"a.{kind}", text)
    page.edit("a.BINARY", "00 ff")
    choose("a.bool", "true")
    page.accept()
    choose("level")
    page.click("option[value=warn]")
    page.accept()
    choose("a.list", "Add an item")
    page.keys("three")
    page.click('dialog [aria-label="Remove the item"]')
    page.accept()
    page.go_to_key(SHOP)
    choose("AccessFlags", "AccessRead", "AccessWrite")
    page.accept()
    page.press("Set a value")
    page.keys("serverautostart", "ENTER")
    page.press("TRUE")
    page.accept()
    page.edit("UnknownName_99999", "2")
    page.press("Unset MaxConnections")
    page.driver.refresh()  # the changes outlast this
    page.go_to_key(APP)
    page.edit("token", "hunter2")
    assert "hunter2" not in page.driver.execute_script("return JSON.stringify(sessionStorage)")
    page.commit("Every type")

    expected = {**typed, "DWORD": 4294967295, "bool": "true", "BINARY": "00ff",
                "list": ["two\nlines", "three"]}
    assert {kind: client.get(APP, f"a.{kind}") for kind in expected} == expected
    assert [client.get(APP, name) for name in ("level", "token")] == ["warn", "hunter2"]
    assert (client.get(SHOP, "AccessFlags"), client.get(SHOP, "ServerAutoStart")) == (0x40000002, 1)
    assert client("GETRECORD", 0, SHOP, 99999)[2:7] == ["DWORD", 2, 1, 8, 2]
    [entry] = client("LOG", "/", "COUNT", 1)
    assert (entry["message"], entry["total"]) == ("Every type", 17)
    page.wait_for_text(row("token", ".own"), "•••")
    assert "hunter2" not in page.driver.page_source
    page.press("Reveal token")
    page.wait_for_text(row("token"), "hunter2")
    client.put(APP, "token", "hunter3")
    page.wait_for_text(row("token"), "hunter3")


def test_a_bad_value_a_conflict_and_a_guard_are_shown_in_place(shop, client, browse):
    page = browse(shop)
    page.go_to_key(PROD)
    page.press("Edit port")
    page.type("dialog input", "70000\n")
    page.wait_for_text("dialog .notice", "65535")
    page.type("dialog input", "666")
    page.accept()

    page.press("Edit db.host")
    client.put(PROD, "db.host", "theirs")
    page.wait_for_text(row("db.host"), "theirs")  # behind the dialog, which rests on db1
    page.type("dialog textarea", "mine")
    page.accept()
    page.review()
    page.wait_for_text(".commit [aria-disabled=true]")
    page.wait_for_text(".edit .notice", "It is now theirs")
    assert client.get(PROD, "db.host") == "theirs"
    page.press("Use mine")

    guard = shop.connect()
    guard("GUARD", PROD, 60000)
    page.press("Commit 2 changes")
    guard("REFUSE", guard("PROPOSAL", 60000)["handle"], "port 666 is reserved")
    page.wait_for_text(".notice.bad", "port 666 is reserved")
    page.press("Discard the edit of port")
    page.press("Commit 1 change")
    guard("APPROVE", guard("PROPOSAL", 60000)["handle"])
    page.wait_for_text(".toast", "Committed 1 change")
    assert (client.get(PROD, "db.host"), client.get(PROD, "port", "INHERIT")) == ("mine", "8080")


def test_adding_comparing_and_deleting_keys(shop, client, browse):
    page = browse(shop)
    page.go_to_key(APP)
    page.press("New key")
    page.keys("staging", "ENTER")
    page.wait_for_text("h1", "staging")
    page.edit("db.timeout", "1s")
    page.commit()
    page.go_to_key(APP)
    page.click('main a[href^="#/compare"]')
    page.wait_for_text(".summary", "2 of 5 values differ")
    assert page.texts(".differs .value") == ["db1", "1s"]
    page.press("Only differences")
    assert page.texts("tbody th") == ["db.host", "db.timeout"]
    page.go_to_key(PROD)
    page.press("Delete key")
    page.commit()
    assert client("ENUMKEYS", 0, APP) == ["staging"]
    page.wait_until_gone(f'#tree [title="{PROD}"]')


def test_the_timeline_undoes_and_versions_compare(daemon, client, browse):
    daemon.mbctl("set", SHOP, "ServerComment", "Store", "-m", "Rename it")
    daemon.save()
    for title in range(30):
        client.put(BLOG, "ServerComment", title)
    page = browse(daemon)
    page.go("#/timeline", "Timeline")
    page.click(".entry:nth-of-type(2) .button")
    page.wait_for_text("dialog", "cannot be undone")
    page.press("Close")
    page.press("Show older")
    page.wait_for_text(".entry", "Rename it")
    page.click(".entry:nth-of-type(31) .button")
    page.wait_for_text("dialog ins", "Shop")
    page.press("Undo")
    page.wait_for_text(".entry:first-of-type ins", "Shop")
    assert client.get(SHOP, "ServerComment") == "Shop"

    page.go("#/versions", "Versions")
    assert page.texts("main ins") == ["Shop", "29"]
    page.go("#/versions?from=1.0&to=2.0", "Versions")
    page.wait(lambda: page.texts("main :is(del, ins)") == ["Shop", "Store"], "the difference")


def test_a_hand_edit_and_a_restart_need_no_reload(daemon, browse):
    vim = shutil.which("vim") or pytest.skip("no vim")
    page = browse(daemon)
    page.go_to_key(SHOP)
    subprocess.run([vim, "-es", "-N", "-u", "NONE", "-i", "NONE", "-c", '%s/"Shop"/"Store"/', "-c",
                    '%s/"100"/"many"/', "-c", "wq", daemon.file], check=True, timeout=PATIENCE,
                   stdin=subprocess.DEVNULL)
    page.wait_for_text(row("ServerComment"), "Store")
    page.wait_for_text(".alarm", "1")
    line = daemon.read().split('"many"')[0].count("\n") + 1
    daemon.connect().open(BLOG)
    page.go("#/status", "Status")
    page.wait_for_text('[aria-label="Last hand edit"] tbody tr', f"{line}:")
    page.wait_for_text('[aria-label="Handles"] tbody tr', BLOG)

    page.go_to_key(SHOP)
    page.edit("MaxConnections", "7")
    daemon.stop()
    page.wait_for_text("#banner", "Waiting for the daemon")
    assert page.texts(row("ServerComment"))
    daemon.start().client.put(SHOP, "ServerComment", "Back")
    page.wait_for_text(row("ServerComment"), "Back")
    daemon.client("SETSCHEMA", "PROPERTY", "Motto", "STRING", "DESCRIPTION", "Said often")
    daemon.client.put(SHOP, "Motto", "Onward")
    page.wait_for_text(row("Motto"), "Said often")
    page.commit()
    assert daemon.client.get(SHOP, "MaxConnections") == 7


def test_a_share_shows_its_hosts_and_says_when_it_cannot_be_changed(hosts, browse):
    a, b = hosts.sharing()
    page = browse(a.daemon)
    b.client.put(APP, "port", 1)
    settle(a, b)
    page.go("#/timeline", "Timeline")
    page.wait_for_text(".entry:first-of-type .byline", "on b")
    page.go("#/status", "Status")
    page.wait(lambda: page.texts(".share td .name") == ["a", "b"], "both hosts")
    b.client("REPORT", APP, "nginx.conf", "no such port")
    page.wait(lambda: listed(a)["b"]["problem"], "b's report")
    page.skip(2)
    page.wait_for_text(".share table", "no such port")
    b.stop_agent()
    page.skip(2)
    page.wait_for_text(".share table", "shut down")
    assert page.texts(".attention li") == ["The host b of the share shop has shut down"]
    assert page.texts(".alarm") == ["1"]
    b.start_agent()
    page.go_to_key(APP)
    page.edit("port", "2")
    a.kill_agent()
    a.wait_for_state("offline")
    page.submit()
    page.wait_for_text(".notice.bad", "mbshare is not running")
    a.start_agent().wait_for_state("following")
    page.commit()
    b.daemon.wait_for(lambda: b.client.get(APP, "port") == "2", "the other host to follow")


@needs_root
def test_a_restricted_user_gets_their_part(make_daemon, browse):
    daemon = make_daemon(config={"access": [
        {"path": path, "users": [OTHER_USER.uid], "allow": [right]} for path, right in
        ((SHOP, "write"), (BLOG, "read"), (SHOP_ROOT, "read"), ("/no", "read"))]})
    daemon.client.put(SHOP, "AnonymousUserPass", "hunter2")
    page = browse(daemon, user=OTHER_USER)
    page.wait_for_text(row("ConnectionTimeout"), f"from {SERVICE}")
    assert page.texts('#tree [aria-level="1"]') == [SHOP, BLOG, "/no"]
    assert not page.texts('[aria-label="Reveal AnonymousUserPass"]')
    page.edit("ServerComment", "Mine")
    page.commit()
    assert daemon.client("LOG", SHOP)[0]["user"] == "nobody"
    page.go_to_key(BLOG)
    assert "read-only" in page.texts(".title")[0] and not page.texts(".actions button")
    page.go("#/keys/LM", "Not yours to see")
    page.go("#/status", "Status")
    page.wait_for_text(".notice", "Nothing about your keys needs attention")
    page.go("#/timeline", "Timeline")
    page.click(".entry:first-of-type .button")
    page.wait_for_text("dialog ins", "Shop")
    page.press("Undo")
    page.wait_for_text(".entry:first-of-type ins", "Shop")
    assert daemon.client.get(SHOP, "ServerComment") == "Shop"
    page.go("#/search?q=KeyType", "Search")
    page.wait_for_text(".lead", "4 keys with")


def test_markup_stays_text(daemon, client, browse):
    markup = '<img src=x onerror="alert(1)">&amp;'
    path = f"/{markup} ?#%41/.."
    client("ANNOTATE", markup)
    client("CLIENT", "SETNAME", "<img>")
    client.add(path)
    client.commit(("SETSCOPE", "LAST", "", "PROPERTY", "text", "string", "DESCRIPTION", markup),
                  ("SETDATA", "LAST", "", "text", markup), path=path)
    client.open(path, "READ")
    page = browse(daemon)

    def check(*selectors):
        for selector in selectors:
            page.wait_for_text(selector, markup)
        assert len(page.texts("img")) == 1  # the logo

    page.type("#search", markup)
    check(".hit .path", ".hit .value", "mark")
    page.click(".hit:last-child a")
    check(".crumbs", ".description", ".setting .value", "#tree")
    page.press("Edit text")
    check("dialog .path")
    page.type("dialog textarea", f"<b>{markup}")
    page.accept()
    page.click('main a[href^="#/compare"]')
    check("thead", "td")
    for view, selectors in (("review", ["del", "ins"]), ("timeline", ["h3", ".where"]),
                            ("versions", ["ins"]), ("status", ["td"])):
        page.go(f"#/{view}", view.title())
        check(*selectors)


def test_a_long_list_of_keys_by_keyboard_in_a_narrow_window(make_daemon, browse, chromium):
    daemon = make_daemon(large_metabase(150))
    chromium.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
        "width": 380, "height": 700, "deviceScaleFactor": 1, "mobile": False})
    try:
        page = browse(daemon, "--read-only")
        page.wait_for_text("h1", "The root")
        page.keys("TAB", "TAB", "ENTER", "DOWN", "RIGHT")
        page.wait_for_text("#tree a", "W3SVC")
        page.keys("DOWN", "RIGHT")
        page.wait_for_text("#tree .more")
        assert len(page.texts('#tree [aria-level="4"]:not(.more)')) == 100
        page.keys("END", "ENTER")
        page.wait_until_gone("#tree .more")
        page.keys("END", "ENTER")
        page.wait_for_text(row("ServerComment"), "Blog")
        assert not page.texts(".actions button")
        page.keys("/", "site 11")
        page.wait_for_text(".lead", "50 keys with “site 11”")
        page.keys("DOWN", "DOWN", "ENTER")
        page.wait_for_text("h1", "1101")
        assert chromium.execute_script("return [...document.querySelectorAll('body, main')]"
                                       ".every(each => each.scrollWidth <= each.clientWidth)")
    finally:
        chromium.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_without_the_token_the_page_shows_nothing(daemon, browse):
    page = browse(daemon)
    page.driver.execute_script("localStorage.clear()")
    page.driver.refresh()
    page.wait_for_text("main", "needs its token")
    assert page.texts("#tree a") == []
    page.driver.get(page.web.url)
    page.wait_for_text("#tree a", "LM")


def test_a_secret_keeps_its_lines_and_is_not_erased_by_a_slip(daemon, browse, folder):
    (folder / "app.yaml").write_text("key: old\n")
    daemon.mbctl("load", APP, folder / "app.yaml", "--secret", "key")
    page = browse(daemon)
    page.go_to_key(APP)
    page.press("Edit key")
    page.press("Add to edits")
    page.wait_for_text("dialog", "cancel to leave things")
    page.click("dialog textarea")
    page.driver.execute_cdp_cmd("Input.insertText", {"text": "BEGIN\nAAAA\nEND\n"})
    assert page.driver.execute_script(
        "return getComputedStyle(document.querySelector('dialog textarea')).webkitTextSecurity"
    ) == "disc"
    page.accept()
    page.commit()
    assert daemon.client.get(APP, "key") == "BEGIN\nAAAA\nEND\n"


def test_names_that_differ_in_case_stay_apart(daemon, browse, folder):
    (folder / "app.yaml").write_text("http_proxy: lower\nHTTP_PROXY: upper\npath: 1h30m\n")
    daemon.mbctl("load", APP, folder / "app.yaml")
    daemon.client.add(PROD)
    page = browse(daemon)
    page.go_to_key(PROD)
    page.edit("http_proxy", "one")
    page.edit("HTTP_PROXY", "two")
    page.press("Set a value")
    page.keys("Path", "ENTER")
    page.press("s")
    page.accept()
    page.commit()
    assert daemon.client.dump(PROD)[PROD] == {
        "http_proxy": "one", "HTTP_PROXY": "two", "path": "1h30m"}
    page.go(f"#/compare?key={APP}&key={PROD}", "Compare")
    page.wait_for_text(".summary", "2 of 3 values")


def test_values_survive_when_someone_else_adds_their_key(shop, browse):
    page = browse(shop)
    page.go_to_key(APP)
    page.press("New key")
    page.keys("stage", "TAB", "IIsWebServer", "ENTER")
    page.wait_for_text("h1", "stage")
    page.edit("port", "7")
    shop.client.add(APP + "/stage")
    page.review()
    page.press("Use their key")
    page.commit()
    assert shop.client.dump(APP)[APP + "/stage"] == {"KeyType": "IIsWebServer", "port": "7"}


def test_a_null_is_shown_and_can_be_unset(shop, client, browse):
    shop.mbctl("hide", PROD, "port")
    page = browse(shop)
    page.go_to_key(PROD)
    page.wait_for_text(row("port", ".own"), "hidden by a null")
    page.click('[aria-label="Unset port"]')
    page.commit()
    page.wait_for_text(row("port", ".inherited"), "8080")


def test_a_reference_is_shown_as_one_and_stays_one(shop, browse):
    shop.mbctl("set", APP, "url", "--define", "--ref", "//${db.host}")
    shop.client.put(PROD, "db.password", "hunter2")
    shop.mbctl("set", APP, "dsn", "--define", "--ref", "x:${db.password}")
    page = browse(shop)
    page.go_to_key(APP)
    page.wait_for_text(row("dsn") + " .remark", "no result")
    page.go_to_key(PROD)
    assert page.texts(row("url") + " :is(.value, .reference)") == ["//db1", "//${db.host}"]
    page.press("Edit url")
    page.accept()
    page.commit()
    shop.client.put(PROD, "db.host", "db2")
    assert shop.client.get(PROD, "url") == "//db2"
    page.go_to_key(PROD)
    page.edit("url", "${db.host}/x")
    page.commit()
    assert shop.client.get(PROD, "url") == "db2/x"
    page.go_to_key(PROD)
    page.press("Edit url")
    page.press("Build it from other values")
    page.accept()
    page.commit()
    shop.client.put(PROD, "db.host", "db3")
    assert shop.client.get(PROD, "url") == "db2/x"
