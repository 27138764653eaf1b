"""Buffers that were opened before something else happened: another edit, or a program's write."""

import os
import re
import shlex

import pytest

from harness import OTHER_USER, key_xml, needs_root, refused, replace_once
from harness.api import export, number
from harness.sample import appended, kept_errors
from harness.scopes import APPS, BLOG, PROD, SHOP, with_keys
from harness.sharing import settle

SITE, LIVE, STORE = "/LM/W3SVC/1", "/apps/shop/live", "/apps/store"

IN_SHOP, ALSO_IN_SHOP = ('"8080"', '"1"'), ('"/srv"', '"/new"')
IN_BLOG, IN_SITE, IN_OTHER_SITE = ('"http"', '"ftp"'), ('"Shop"', '"Mine"'), ('"Blog"', '"Log"')
PLACES = {IN_SHOP: (SHOP, "port"), ALSO_IN_SHOP: (SHOP, "path"), IN_BLOG: (BLOG, "port"),
          IN_SITE: (SITE, "ServerComment"), IN_OTHER_SITE: ("/LM/W3SVC/2", "ServerComment")}


@pytest.fixture
def daemon(make_daemon):
    return make_daemon(with_keys(APPS))


def changed(text, *edits):
    for old, new in edits:
        text = replace_once(text, old, new)
    return text


def in_effect(daemon):
    return {edit for edit, place in PLACES.items() if f'"{daemon.client.get(*place)}"' == edit[1]}


def attention(daemon):
    return " ".join(daemon.status()["attention"])


def take_other_reading(daemon):
    daemon.mbctl(*shlex.split(re.search(r"`mbctl (rollback[^`]*)`", attention(daemon))[1]))
    assert not attention(daemon)


@pytest.mark.parametrize("between", ["nothing", "save", "restart", "crash"])
@pytest.mark.parametrize("first, second, both_stay", [
    (IN_SHOP, IN_BLOG, True), (IN_SITE, IN_SHOP, True),
    (IN_SHOP, ALSO_IN_SHOP, False), (IN_SITE, IN_OTHER_SITE, False)])
def test_a_second_buffer_gets_one_reading_and_a_command_for_the_other(daemon, first, second,
                                                                      both_stay, between):
    opened = daemon.read()
    daemon.save_buffer(changed(opened, first))
    {"nothing": daemon.status, "save": daemon.save, "restart": daemon.restart,
     "crash": daemon.crash_and_restart}[between]()
    before = number(daemon.client)
    edit = daemon.save_buffer(changed(opened, second))
    assert edit["result"] == ("partial" if both_stay else "applied")
    assert number(daemon.client) == before + 1
    assert in_effect(daemon) == ({first, second} if both_stay else {second})
    assert PLACES[first][1] in attention(daemon) and changed(opened, second) in kept_errors(daemon)
    daemon.client.put(PROD, "port", 7)
    daemon.restart().mbctl("status", status=1)
    take_other_reading(daemon)
    assert in_effect(daemon) == ({second} if both_stay else {first, second})
    assert daemon.client.get(PROD, "port") == "7"


def test_neither_buffer_undoes_the_other_however_often_it_is_saved(daemon):
    opened = daemon.read()
    mine, theirs = changed(opened, IN_SHOP), changed(opened, IN_BLOG)
    for text in (mine, theirs, mine, theirs, theirs + "\n", mine, mine + "\n"):
        daemon.save_buffer(text)
        assert in_effect(daemon) >= {IN_SHOP} and (IN_BLOG in in_effect(daemon) or text == mine)
    daemon.save_buffer(changed(mine, ALSO_IN_SHOP))
    daemon.save_buffer(changed(theirs, IN_SITE))
    assert in_effect(daemon.crash_and_restart()) == {IN_SHOP, ALSO_IN_SHOP, IN_BLOG, IN_SITE}


def test_one_command_undoes_several_lacked_edits_and_their_keys(daemon, client):
    opened = daemon.read()
    daemon.edit(*IN_SHOP)
    daemon.edit('port="1"', 'port="2"')
    daemon.save_buffer(appended(daemon.read(), key_xml(f"{SHOP}/new/deep", {"port": 3})))
    daemon.save_buffer(changed(opened, IN_BLOG))
    assert (client.get(SHOP, "port"), client.get(f"{SHOP}/new/deep", "port")) == ("2", "3")
    take_other_reading(daemon)
    assert client.get(SHOP, "port") == "8080" and not client.exists(f"{SHOP}/new")
    assert in_effect(daemon) == {IN_BLOG}


def test_a_second_buffer_with_a_mistake_undoes_nothing_either(daemon):
    opened = daemon.read()
    daemon.edit(*IN_BLOG)
    daemon.save_buffer(changed(opened, ('"8080"', '"eighty"')))
    daemon.save_buffer(changed(opened, IN_SHOP))
    assert in_effect(daemon) == {IN_BLOG, IN_SHOP} and "--other-reading" in attention(daemon)


def test_a_second_buffer_that_changes_one_of_the_same_values(daemon, client):
    opened = daemon.read()
    daemon.save_buffer(changed(opened, IN_SHOP, ALSO_IN_SHOP))
    daemon.save_buffer(changed(opened, ('"8080"', '"2"')))
    take_other_reading(daemon)
    assert (client.get(SHOP, "port"), client.get(SHOP, "path")) == ("2", "/new")


def test_an_edit_made_while_stopped_is_an_earlier_edit_too(daemon):
    opened = daemon.read()
    daemon.stop()
    daemon.write(changed(opened, IN_SHOP))
    daemon.start().save_buffer(changed(opened, IN_BLOG))
    assert in_effect(daemon) == {IN_SHOP, IN_BLOG} and attention(daemon)


@pytest.mark.parametrize("second, both_stay", [(IN_BLOG, True), (ALSO_IN_SHOP, False)])
def test_an_earlier_edit_is_found_after_the_log_has_lost_it(daemon, second, both_stay):
    opened = daemon.read()
    daemon.edit(*IN_SHOP)
    edited = number(daemon.client)
    daemon.client.put(PROD, "port", 7)
    daemon.stop()
    for segment in (daemon.dir / "state").glob("journal-*"):
        segment.unlink()
    assert daemon.start().status()["oldest_change_number"] >= edited
    daemon.save()  # dismisses the missing journal
    daemon.save_buffer(changed(opened, second))
    assert in_effect(daemon) == ({IN_SHOP, second} if both_stay else {second})
    take_other_reading(daemon)
    assert in_effect(daemon) == ({second} if both_stay else {IN_SHOP, second})


@needs_root
def test_edits_of_two_users_both_stay(daemon):
    opened, theirs = daemon.read(), daemon.dir / "theirs"
    daemon.edit(*IN_SHOP)
    theirs.write_text(changed(opened, ALSO_IN_SHOP))
    os.chown(theirs, OTHER_USER.uid, OTHER_USER.gid)
    daemon.await_edit(lambda: theirs.replace(daemon.file))
    assert in_effect(daemon) == {IN_SHOP, ALSO_IN_SHOP} and attention(daemon)


@pytest.mark.parametrize("files", [
    [[IN_SHOP], []], [[IN_SHOP], [IN_SHOP, IN_BLOG], [IN_BLOG]],
    [[IN_SHOP, ALSO_IN_SHOP], [IN_SHOP, IN_BLOG]], [[IN_SHOP], [('"8080"', '"2"'), IN_BLOG]]],
    ids=["undo", "undo of the first", "undo of a part", "another value"])
def test_other_changes_of_mind_need_no_attention(daemon, client, files):
    opened = daemon.read()
    for edits in files:
        assert daemon.save_buffer(changed(opened, *edits))["result"] == "applied"
    assert in_effect(daemon) == set(files[-1]) & set(PLACES) and not attention(daemon)
    with refused("INVALID_DATA", "two ways"):
        client("UNDO", number(client), "MERGE")


# Moves

@pytest.mark.parametrize("route", ["live", "after a crash", "mbctl edit"])
def test_what_programs_wrote_moves_with_the_key(daemon, client, route):
    opened = export(client, "/apps").decode() if route == "mbctl edit" else daemon.read()
    moved = opened.replace(f'"{SHOP}', f'"{STORE}')
    client.put(SHOP, "port", 1234)
    client.put(PROD, "token", "hush")
    client.commit(("DELETEDATA", "LAST", "", "path"), ("ADDKEY", "LAST", "prod/eu/west"),
                  ("SETSCOPE", "LAST", "", "PROPERTY", "added", "int"),
                  ("SETDATA", "LAST", "prod/eu/west", "added", 5), path=SHOP)
    expected = {path.replace(SHOP, STORE): values
                for path, values in client.dump(SHOP, "REVEAL").items()}
    if route == "mbctl edit":
        client.upload((opened + moved).encode())
        assert client("EDIT", "/apps", len(opened.encode()))["problems"] == []
    elif route == "live":
        assert daemon.save_buffer(moved)["problems"] == []
    else:
        daemon.kill()
        daemon.write(moved)
        client = daemon.start().client
    assert client.dump(STORE, "REVEAL") == expected and not client.exists(SHOP)
    if route != "mbctl edit":
        assert daemon.crash_and_restart().save_buffer(changed(moved, IN_BLOG))["applied"] == 1
        assert daemon.client.dump(STORE, "REVEAL") == expected and not attention(daemon)


def test_a_deleted_child_and_a_volatile_value_move_too(daemon, client):
    moved = daemon.read().replace(f'"{SITE}', '"/LM/W3SVC/9')
    client.commit(("DELETEKEY", "LAST", "ROOT"), path=SITE)
    client.put(SITE, "ServerState", 2)
    assert daemon.save_buffer(moved)["problems"] == []
    assert client.get("/LM/W3SVC/9", "ServerState") == 2
    assert not client.exists("/LM/W3SVC/9/ROOT") and not client.exists(SITE)


def test_a_move_that_changes_the_same_value_wins_and_shows_both(daemon, client):
    client.put(SHOP, "port", 1234)
    edit = daemon.save_buffer(changed(daemon.read(), IN_SHOP).replace(f'"{SHOP}', f'"{STORE}'))
    (problem,) = edit["problems"]
    assert "1234" in problem["message"] and client.get(STORE, "port") == "1"
    assert not client.exists(SHOP)


def test_a_write_that_the_move_waits_for_moves_too(daemon, client):
    guard, writer = daemon.connect(), daemon.connect()
    guard("GUARD", SHOP, 60000)
    writer.send("PUT", PROD, "port", 1234)
    guard("PROPOSAL", 60000)
    daemon.await_edit(lambda: (daemon.write(changed(daemon.read(), (PROD, LIVE))), guard.close()))
    assert client.get(LIVE, "port") == "1234" and not client.exists(PROD)


def test_a_move_whose_new_place_refuses_a_write_does_not_happen(daemon, client):
    client.put(PROD, "level", "debug")
    edit = daemon.edit(PROD, f"{BLOG}/prod")
    assert edit["result"] == "rejected" and not client.exists(f"{BLOG}/prod")
    assert client.dump(PROD)[PROD] == {"port": "443", "level": "debug"}


@pytest.mark.parametrize("ports", [(80,), (443, 443)], ids=["another key", "two alike"])
def test_writes_never_go_to_a_key_that_is_only_a_guess(daemon, client, ports):
    text = replace_once(daemon.read(), key_xml(PROD, {"port": 443}).replace("\tL", " L")
                        .replace(" =", "="),
                        "".join(key_xml(f"{SHOP}/{i}", {"port": p}) for i, p in enumerate(ports)))
    client.put(PROD, "port", 1234)
    client.put(PROD, "token", "hush")
    assert "not removed" in str(daemon.save_buffer(text)["problems"])
    data = client.dump(SHOP, "REVEAL")
    assert data[PROD] == {"port": "1234", "token": "hush"}
    assert data[f"{SHOP}/0"] == {"port": str(ports[0])}
    assert "1234" in attention(daemon) and "token" in attention(daemon)
    assert "hush" not in attention(daemon) + daemon.log


def renamed(text, names):
    return re.sub("|".join(names), lambda found: names[found[0]], text)


NEXT, OLD = f"{SHOP}/next", f"{SHOP}/old"
NEW_SHOP = f'<IIsConfigObject Location="{SHOP}" w="1"><Definition Name="w" Type="int"/>' \
    "</IIsConfigObject>"
REUSES = {
    "a new scope": ({SHOP: STORE}, NEW_SHOP, {SHOP: {"w": "1"}}),
    "a new key": ({PROD: OLD}, key_xml(PROD, {"path": "/new"}), {PROD: {"path": "/new"}}),
    "a swap": ({SHOP: BLOG, BLOG: SHOP}, "", {}),
    "a promotion": ({PROD: OLD, NEXT: PROD}, "", {}),
}


@pytest.fixture
def staged(daemon):
    """With a key beside production that has the same names."""
    daemon.client.commit(("ADDKEY", "LAST", "next"), ("SETDATA", "LAST", "next", "port", 444),
                         path=SHOP)
    daemon.save()
    return daemon


@pytest.mark.parametrize("route", ["live", "while stopped", "mbctl edit"])
@pytest.mark.parametrize("reuse", REUSES)
def test_writes_move_with_a_key_whose_path_is_reused(staged, reuse, route):
    daemon, client, (names, element, added) = staged, staged.client, REUSES[reuse]
    opened = export(client, "/apps").decode() if route == "mbctl edit" else daemon.read()
    text = appended(renamed(opened, names), element)
    for write in ((SHOP, "port", 1), (PROD, "port", 2), (PROD, "level", "debug"),
                  (NEXT, "level", "info"), (BLOG, "port", "ftp")):
        client.put(*write)
    expected = {renamed(path, names): values for path, values in client.dump("/apps").items()}
    if route == "mbctl edit":
        client.upload((opened + text).encode())
        assert client("EDIT", "/apps", len(opened.encode()))["problems"] == []
    elif route == "live":
        assert daemon.save_buffer(text)["problems"] == []
        daemon.save_buffer(text + "\n")
    else:
        daemon.stop()
        daemon.write(text)
        daemon.start()
    assert daemon.client.dump("/apps") == expected | added and not attention(daemon)


@pytest.mark.parametrize("names, element", [
    ({PROD: NEXT, NEXT: PROD}, ""), ({PROD: OLD}, key_xml(PROD, {"port": 9})),
    ({PROD: OLD, '"443"': '"9"'}, ""), ({PROD: OLD}, key_xml(LIVE, {"port": 443}))],
    ids=["a swap of keys or of values", "a copy or a move", "its only value changed", "two copies"])
def test_a_write_without_a_certain_place_stays_and_needs_attention(staged, names, element):
    text = appended(renamed(staged.read(), names), element)
    staged.client.put(PROD, "port", 1234)
    staged.client.put(PROD, "level", "debug")
    staged.save_buffer(text)
    assert staged.client.dump(PROD)[PROD] == {"port": "1234", "level": "debug"}
    told = attention(staged.restart())
    assert "1234" in told and "debug" in told and "mbctl set" in told


def test_a_write_to_a_key_that_another_replaces_needs_attention(staged):
    text = re.sub(rf'(?s)<\w+\sLocation ?="{PROD}".*?</\w+>', "", staged.read())
    staged.client.put(PROD, "level", "debug")
    staged.save_buffer(renamed(text, {NEXT: PROD}))
    assert staged.client.get(PROD, "port") == "444" and "debug" in attention(staged)


def test_moving_a_key_that_a_program_removed_needs_attention(daemon, client):
    client.commit(("DELETEKEY", "LAST", "prod"), path=SHOP)
    daemon.edit(PROD, LIVE)
    assert f"{PROD}: a program had removed it" in attention(daemon)


def test_a_promotion_happens_whole_or_not_at_all(staged):
    staged.client.put(PROD, "level", "debug")
    before = staged.client.dump("/apps")
    staged.save_buffer(renamed(staged.read(), {PROD: f'{OLD}" nosuch="1', NEXT: PROD}))
    assert staged.client.dump("/apps") == before and attention(staged)


def test_writes_move_out_of_a_share(hosts):
    a, b = hosts.sharing()
    a.client.commit(("DELETEDATA", "LAST", "", "port"), ("SETDATA", "LAST", "", 2021, "r"),
                    ("SETDATA", "LAST", "", 1013, 1), path=PROD)
    a.daemon.save()
    settle(a, b)
    b.client.put(PROD, 1013, 1234)
    settle(a, b)
    assert a.daemon.edit(f'"{PROD}"', '"/LM/moved"')["problems"] == []
    assert a.client.get("/LM/moved", 1013) == 1234 and PROD not in settle(a, b)
