"""Shares and MetaBase.xml: hand edits, starts, and a state/ that is damaged or put back."""

import re
import shutil
import signal

import pytest

from harness import key_xml, refused, replace_once
from harness.sample import appended
from harness.scopes import APPS, PROD, SHOP, with_keys
from harness.sharing import settle

SITE = "/LM/W3SVC/1"


@pytest.fixture
def pair(hosts):
    both = hosts.sharing()
    for host in both:
        host.daemon.save()
    return both


def edited(host, *pairs):
    text = host.daemon.read()
    for old, new in pairs:
        text = replace_once(text, old, new)
    return text


LOCAL, SHARED = ('"Shop"', '"Mine"'), ('"443"', '"444"')


def values(host):
    return host.client.get(SITE, "ServerComment"), host.client.get(PROD, "port")


@pytest.mark.threads
def test_an_edit_is_split_and_its_comments_travel(pair):
    a, b = pair
    comment = ('<IIsConfigObject\tLocation ="/apps/shop/prod"',
               '<!-- why -->\n<IIsConfigObject\tLocation ="/apps/shop/prod"')
    edit = b.daemon.save_buffer(edited(b, LOCAL, SHARED, comment))
    assert (edit["result"], edit["applied"]) == ("applied", 3)
    settle(a, b)
    assert (values(a), values(b)) == (("Shop", "444"), ("Mine", "444"))
    assert [a.client("LOG", SHOP)[0][name] for name in ("route", "host")] == ["edit", "b"]
    a.daemon.save()
    assert "<!-- why -->" in a.daemon.read()


@pytest.mark.parametrize("made", ["while running", "while stopped"])
def test_a_reload_finds_a_skipped_edit_that_was_saved_over(pair, made):
    a, b = pair
    b.kill_agent()
    if made == "while running":
        b.daemon.save_buffer(edited(b, LOCAL, SHARED))
    else:
        b.daemon.stop()
        b.daemon.write(edited(b, LOCAL, SHARED))
        b.daemon.start()
    b.client.put(SITE, "ServerComment", "Later")
    b.daemon.restart()
    assert '"444"' not in b.daemon.read()
    assert "`mbctl reload` tries" in str(b.daemon.status()["attention"])
    with refused("INVALID_DATA", "cannot be changed now"):
        b.client("RELOAD")
    b.start_agent().wait_for_state("following")
    b.client("RELOAD")
    settle(a, b)
    assert values(b) == ("Later", "444") and not b.daemon.status()["attention"]
    a.client.put(PROD, "port", 5)
    settle(a, b)
    b.client("RELOAD")
    assert b.daemon.edit('"Later"', '"Last"')["applied"] == 1
    assert values(b) == ("Last", "5")


def test_skipped_edits_wait_their_turn_through_later_edits(pair):
    a, b = pair
    b.kill_agent()
    for round_, change in enumerate([SHARED, LOCAL, ('"/srv"', '"/x"'), ('"443"', '"445"')]):
        b.daemon.save_buffer(edited(b, change))
        b.client.put(SITE, "MaxConnections", round_)
        b.daemon.restart()
    assert str(b.daemon.status()["attention"]).count("was skipped") == 3
    b.start_agent().wait_for_state("following")
    with refused("INVALID_DATA", "conflict", "444"):
        b.client("RELOAD")
    assert settle(a, b)[SHOP]["path"] == "/x" and values(b) == ("Mine", "445")
    assert len(b.daemon.status()["attention"]) == 1


def test_a_later_save_of_its_buffer_stands_for_a_skipped_edit(pair):
    a, b = pair
    b.kill_agent()
    buffer = edited(b, LOCAL, SHARED)
    b.daemon.save_buffer(buffer)
    b.daemon.restart()
    b.start_agent().wait_for_state("following")
    b.daemon.save_buffer(buffer.replace('"444"', '"445"').replace('"Mine"', '"Final"'))
    b.client("RELOAD")
    settle(a, b)
    assert values(b) == ("Final", "445") and not b.daemon.status()["attention"]


def test_so_does_an_adoption_of_it(pair):
    _, b = pair
    b.kill_agent()
    buffer = edited(b, LOCAL, SHARED)
    b.daemon.save_buffer(buffer)
    b.client.put("/LM", "EnableEditWhileRunning", 0)
    b.daemon.restart()
    b.start_agent().wait_for_state("following")
    b.daemon.write(buffer.replace('"Mine"', '"Final"'))
    b.daemon.mbctl("adopt", status=6)
    b.client("RELOAD")
    assert values(b)[0] == "Final"


@pytest.mark.threads
def test_upkeep_goes_on_while_an_edit_waits_for_etcd_and_a_crash_repeats_no_part(hosts):
    a, = hosts.sharing(1, config={"limits": {"journal_bytes": 16384}})
    a.daemon.save()
    a.agent.send_signal(signal.SIGSTOP)
    a.daemon.write(edited(a, LOCAL, SHARED))
    a.daemon.wait_for(lambda: values(a)[0] == "Mine")
    assert a.client("BACKUP", "meanwhile") == 0
    a.client.put(SITE, "ServerComment", "x" * 20000)
    a.daemon.wait_for(lambda: b"x" * 20000 in (a.daemon.dir / "state/checkpoint").read_bytes())
    assert a.daemon.status()["last_edit"] is None
    a.daemon.crash_and_restart()
    assert values(a) == ("x" * 20000, "443") and a.daemon.status()["attention"]


@pytest.mark.threads
def test_a_backup_under_the_share_lock_does_not_wait_for_a_hand_edit(hosts):
    a, b = hosts.add(), hosts.add(with_keys(APPS.replace('"8080"', '"1"')))
    a.create()
    guard = b.daemon.connect()
    guard("GUARD", SITE, 60000)
    b.daemon.write(edited(b, LOCAL))
    proposal = guard("PROPOSAL", 60000)
    b.join("REPLACE")
    assert b.client.get(SHOP, "port") == "8080"
    b.daemon.await_edit(lambda: guard("APPROVE", proposal["handle"]))
    assert values(b)[0] == "Mine"


def test_a_part_waits_through_other_files_and_their_error_files(pair):
    a, b = pair
    b.client.put("/LM", "MaxErrorFiles", 1)
    b.daemon.save()
    b.kill_agent()
    b.daemon.save_buffer(edited(b, SHARED))
    for number in range(3):
        b.daemon.save_buffer(f"<configuration>{number}</configuration>")
    b.client.put(SITE, "MaxConnections", 1)
    b.daemon.restart()
    b.start_agent().wait_for_state("following")
    b.client("RELOAD")
    assert settle(a, b)[PROD]["port"] == "444"


@pytest.mark.parametrize("later", ["a save", "a typo", "nothing"])
def test_deleting_its_error_file_fails_no_reload(pair, later):
    _, b = pair
    b.kill_agent()
    b.daemon.save_buffer(edited(b, LOCAL, SHARED))
    if later != "nothing":
        b.daemon.restart()
    if later == "a typo":
        text = b.daemon.read()
        b.daemon.save_buffer("<configuration/>")
        b.daemon.save_buffer(text)
    b.daemon.error_files()[0].unlink()
    b.start_agent().wait_for_state("following")
    b.client("RELOAD")
    b.client("RELOAD")
    assert values(b) == ("Mine", "444" if later == "nothing" else "443")
    assert not b.daemon.status()["attention"]


def test_a_save_on_request_gives_a_skipped_edit_up(pair):
    a, b = pair
    b.kill_agent()
    b.daemon.save_buffer(edited(b, SHARED))
    b.daemon.save()
    b.start_agent().wait_for_state("following")
    b.client("RELOAD")
    assert settle(a, b)[PROD]["port"] == "443" and not b.daemon.status()["attention"]


@pytest.mark.parametrize("made", ["offline", "while stopped", "after a crash", "for a reload"])
def test_an_edit_that_has_waited_never_overrides_another_host(pair, made):
    a, b = pair
    if made == "for a reload":
        b.client.put("/LM", "EnableEditWhileRunning", 0)
        b.daemon.save()
    b.kill_agent()
    text = edited(b, SHARED, ('"/srv"', '"/b"'))
    if made in ("offline", "for a reload"):
        b.daemon.save_buffer(text)
    else:
        (b.daemon.stop if made == "while stopped" else b.daemon.kill)()
        b.daemon.write(text)
        b.daemon.start()
    a.client.put(PROD, "port", 5)
    b.start_agent().wait_for_state("following")
    for _ in range(2):
        with refused("INVALID_DATA", "conflict", "444"):
            b.client("RELOAD")
    data = settle(a, b)
    assert (data[PROD]["port"], data[SHOP]["path"]) == ("5", "/b")
    assert b.daemon.status()["attention"]


@pytest.mark.parametrize("numbers", ["the same", "others"])
@pytest.mark.parametrize("how", ["running", "stop", "kill"])
def test_another_hosts_older_file_does_not_take_the_share_back(hosts, how, numbers):
    a, b = hosts.add(), hosts.add()
    if numbers == "others":
        a.client.put(SITE, "MaxConnections", 1)
    a.create()
    a.daemon.save()
    older = a.daemon.read()
    a.client.put(PROD, "port", 5)
    b.join()
    b.daemon.save()
    same = [re.search(r'(?s)ChangeNumber="\d+".*?MajorVersionNumber="\d+"', text)[0]
            for text in (older, b.daemon.read())]
    assert (same[0] == same[1]) == (numbers == "the same")
    if how == "running":
        b.daemon.save_buffer(older)
    else:
        getattr(b.daemon, how)()
        b.daemon.write(older)
        b.daemon.start()
    assert b.daemon.status()["attention"]
    b.wait_for_state("following")
    b.daemon.mbctl("reload", status=None)
    b.daemon.edit(*LOCAL)
    assert settle(a, b)[PROD]["port"] == "5"


def test_adopt_fails_if_the_file_is_not_in_force_in_a_share(pair, folder):
    a, b = pair
    (folder / "same.xml").write_text(edited(b, LOCAL))
    (folder / "differs.xml").write_text(edited(b, SHARED))
    b.daemon.mbctl("adopt", folder / "same.xml")
    for words in (["--dry-run"], ["--json"], []):
        assert SHOP in b.daemon.mbctl("adopt", folder / "differs.xml", *words, status=6).stderr
    assert values(b) == ("Shop", "443")
    b.daemon.mbctl("import", folder / "differs.xml", SHOP, SHOP)
    b.daemon.mbctl("adopt", folder / "differs.xml")
    assert settle(a, b)[PROD]["port"] == "444"


def test_edits_on_two_hosts_at_once_both_apply(pair):
    a, b = pair
    for round_ in range(5):
        texts = (edited(a, ('"/srv"' if round_ == 0 else f'"/{round_ - 1}"', f'"/{round_}"')),
                 edited(b, ('"30s"' if round_ == 0 else f'"{round_}m"', f'"{round_ + 1}m"')))
        before = [host.daemon.status()["last_edit"] for host in pair]
        for host, text in zip(pair, texts):
            host.daemon.write(text)
        for host, last in zip(pair, before):
            host.daemon.wait_for(lambda: host.daemon.status()["last_edit"] != last)
            assert host.daemon.status()["last_edit"]["result"] == "applied"
        data = settle(a, b)[SHOP]
        assert (data["path"], data["db.timeout"]) == (f"/{round_}", f"{round_ + 1}m")


def test_the_later_of_two_edits_of_one_value_wins_and_says_so(pair):
    a, b = pair
    a.daemon.edit('"443"', '"1"')
    settle(a, b)
    (problem,) = b.daemon.edit('"443"', '"2"')["problems"]
    assert "the edit wins" in problem["message"] and settle(a, b)[PROD]["port"] == "2"


@pytest.mark.parametrize("restart", [False, True])
def test_in_an_outage_the_local_part_applies_and_reload_brings_the_rest(pair, restart):
    a, b = pair
    b.kill_agent()
    edit = b.daemon.save_buffer(edited(b, LOCAL, SHARED))
    (problem,) = edit["problems"]
    assert (edit["result"], problem["property"]) == ("partial", "port") and problem["line"] > 0
    assert "mbshare" in problem["message"] and values(b) == ("Mine", "443")
    assert '"444"' in b.daemon.error_files()[0].read_text()
    assert "hand edit" in b.daemon.status()["attention"][0]
    b.client.put(SITE, "ServerComment", "A program's")
    if restart:
        b.daemon.crash_and_restart()
    a.client.put(PROD, "path", "/elsewhere")
    b.start_agent().wait_for_state("following")
    b.client("RELOAD")
    assert settle(a, b)[PROD] == {"port": "444", "path": "/elsewhere"}
    assert values(b)[0] == "A program's" and b.daemon.status()["attention"] == []


@pytest.mark.parametrize("old, new", [("/LM/W3SVC/2/ROOT", f"{SHOP}/moved"), (PROD, "/LM/moved")],
                         ids=["in", "out"])
def test_a_move_across_the_edge_of_a_share_loses_no_key(hosts, old, new):
    a, b = hosts.sharing()
    b.client.commit(("DELETEDATA", "LAST", "", "port"), ("SETDATA", "LAST", "", 6001, "r"),
                    path=PROD)
    b.client.commit(("DELETEDATA", "LAST", "", "Path"), path="/LM/W3SVC/2/ROOT")
    b.daemon.save()
    b.kill_agent()
    assert b.daemon.edit(f'"{old}"', f'"{new}"')["skipped"] > 0
    assert b.client.exists(old)
    b.start_agent().wait_for_state("following")
    b.client("RELOAD")
    assert b.client.exists(new) and not b.client.exists(old)
    settle(a, b)


def test_an_edit_cannot_remove_a_share(pair):
    a, b = pair
    text = b.daemon.read()
    start = text.index('<IIsConfigObject\tLocation ="/apps/shop"')
    edit = b.daemon.save_buffer(text[:start] + text[text.index("</MBProperty>"):])
    assert "share leave shop" in edit["problems"][0]["message"] and PROD in settle(a, b)


def test_a_definition_edited_in_either_file_travels(pair):
    a, b = pair
    b.daemon.edit('"65535"', '"9000"')
    b.daemon.save()
    b.daemon.schema_file.write_text(replace_once(b.daemon.schema_file.read_text(), '"9000"',
                                                 '"8999"'))
    b.client("RELOAD")
    settle(a, b)
    with refused("INVALID_DATA", "8999"):
        a.client.put(SHOP, "port", 9000)


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_a_start_leaves_an_edit_of_a_share_for_reload(pair, end):
    a, b = pair
    getattr(b.daemon, end)()
    b.daemon.write(edited(b, LOCAL, SHARED))
    a.client.put(SHOP, "port", 1)
    b.daemon.start()
    assert "never changes a share" in b.daemon.status()["attention"][0]
    assert settle(a, b)[PROD]["port"] == "443" and values(b)[0] == "Mine"
    b.client("RELOAD")
    data = settle(a, b)
    assert (data[PROD]["port"], data[SHOP]["port"]) == ("444", "1")
    assert b.daemon.status()["attention"] == []


def test_a_start_leaves_a_definition_in_a_share_for_reload(pair):
    a, b = pair
    b.daemon.stop()
    b.daemon.schema_file.write_text(replace_once(b.daemon.schema_file.read_text(), ' Max="65535"',
                                                 ' Max="8999"'))
    assert "never changes a share" in b.daemon.start().status()["attention"][0]
    b.client.put(SHOP, "port", 9000)
    b.client.put(SHOP, "port", 80)
    b.client("RELOAD")
    settle(a, b)
    with refused("INVALID_DATA", "8999"):
        a.client.put(SHOP, "port", 9000)


@pytest.mark.parametrize("how", ["start", "start without a version", "adopt"])
def test_an_old_file_does_not_take_the_share_back_with_its_next_edit(pair, how):
    a, b = pair
    old = b.daemon.read()
    a.client.put(PROD, "port", 1)
    settle(a, b)
    b.daemon.save()
    if how == "start without a version":
        old = old.replace("HistoryMajorVersionNumber", "Other")
    if how == "adopt":
        b.daemon.save_buffer(old)
        b.client("ADOPT")
        assert not b.daemon.status()["file_current"]
    else:
        b.daemon.stop()
        b.daemon.write(old)
        b.daemon.start()
    b.daemon.crash_and_restart()
    assert b.daemon.edit(*LOCAL)["applied"] == 1
    assert settle(a, b)[PROD]["port"] == "1"
    b.daemon.save()
    assert '"443"' not in b.daemon.read()


def test_an_older_copy_of_state_catches_up(pair, folder):
    a, b = pair
    shutil.copytree(b.daemon.dir / "state", folder / "copy")
    b.client.put(PROD, "port", 1)
    b.client.add(f"{SHOP}/new")
    b.daemon.stop()
    shutil.rmtree(b.daemon.dir / "state")
    shutil.copytree(folder / "copy", b.daemon.dir / "state")
    b.daemon.start()
    assert settle(a, b)[PROD]["port"] == "1"


@pytest.mark.parametrize("lost", ["journal-*", "checkpoint"])
def test_a_host_with_a_damaged_state_takes_its_values_from_etcd(pair, lost):
    a, b = pair
    b.daemon.edit('"443"', '"1"')
    b.client.put(SHOP, "port", 2)
    b.daemon.kill()
    for file in (b.daemon.dir / "state").glob(lost):
        file.unlink()
    b.daemon.write(b.daemon.read().replace('"/srv"', '"/never shared"') if lost == "checkpoint"
                   else b.daemon.read())
    b.daemon.start()
    b.wait_for_state("following")
    data = settle(a, b)
    assert (data[PROD]["port"], data[SHOP]["port"], data[SHOP]["path"]) == ("1", "2", "/srv")
    b.client.put(SHOP, "port", 3)


def test_a_host_that_has_lost_its_key_joins_again(pair):
    a, b = pair
    b.daemon.stop()
    (b.daemon.dir / "state" / "key").unlink()
    b.daemon.start()
    b.wait_for_state("stopped", "share join shop")
    b.join()
    b.client.put(SHOP, "port", 1)
    settle(a, b)


def test_a_key_that_moves_into_a_share_keeps_its_path_until_it_has_arrived(hosts):
    a, b = hosts.sharing()
    old, new = "/LM/old", f"{SHOP}/moved"
    b.client.commit(("ADDKEY", "LAST", "old"), ("SETDATA", "LAST", "old", 6001, "r"), path="/LM")
    b.daemon.save()
    b.kill_agent()
    before = b.client.dump(old)
    text = appended(edited(b, (f'"{old}"', f'"{new}"')), key_xml(old, {"ServerComment": "new"}))
    assert b.daemon.save_buffer(text)["skipped"] > 0
    assert b.client.dump(old) == before
    b.start_agent().wait_for_state("following")
    b.client("RELOAD")
    assert b.client.dump(old) == {old: {"ServerComment": "new"}}
    settle(a, b)
    assert a.client.get(new, 6001) == "r"
