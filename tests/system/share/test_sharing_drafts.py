"""Drafts in a share."""

import shutil

from harness import ReplyError, refused
from harness.api import change
from harness.scopes import BLOG, PROD, SHOP
from harness.sharing import settle, wait_until_listed
from harness.waiting import wait_for


def store(host, name, *settings):
    outcome = change(host.client, [("SETDATA", 0, *each) for each in settings], "DRAFT", name)
    assert outcome["problems"] == []
    return outcome["draft"]


def names(host):
    return sorted(each["name"] for each in host.client("ENUMDRAFTS"))


def test_a_draft_that_two_hosts_end_at_once_ends_once(hosts):
    a, b = hosts.sharing(2)
    for turn in range(8):
        store(a, "d", (PROD, "port", turn))
        settle(a, b)
        position = a.position()
        a.client.send("COMMITDRAFT", "d")
        b.client.send("DROPDRAFT" if turn % 4 == 3 else "COMMITDRAFT", "d")
        replies = [host.client.read_reply() for host in (a, b)]
        loser, = (each for each in replies if isinstance(each, ReplyError))
        assert loser.code in ("CONFLICT", "DATA_NOT_FOUND")
        assert (settle(a, b)[PROD]["port"] == str(turn)) == ("OK" not in replies)
        assert a.position() == position + 1 and names(a) == names(b) == []
    for host in (a, b):
        entry = host.client("LOG", PROD, "COUNT", 1)[0]
        assert (entry["draft"], entry["proposer"]) == ("d", entry["user"])
    for host, path in ((a, PROD), (b, SHOP)):
        host.client.send("CHANGE", f"SETDATA 0 {path} path /a", "DRAFT", "one")
    assert sum(isinstance(host.client.read_reply(), ReplyError) for host in (a, b)) == 1


def test_drafts_follow_joins_snapshots_new_keys_and_lost_state(hosts):
    a, asleep = hosts.sharing(2, agent={"snapshot_entries": 3})
    late = hosts.add()
    late.daemon.mbctl("schema", "add-property", "Other", "DWORD")
    for host in (a, late):
        host.daemon.mbctl("schema", "add-property", "Colour", "STRING")
    store(a, "dropped", (PROD, "port", 1))
    settle(a, asleep)
    asleep.stop_agent()
    store(a, "kept", (PROD, "token", "planted"))
    a.daemon.mbctl("set", PROD, "Colour", "red", "--global", "--draft", "global")
    a.client("DROPDRAFT", "dropped")
    key = "second-key-" * 4
    for host in (a, asleep):
        host.client("SHAREADDKEY", "shop", key)
    a.client("SHAREREKEY", "shop")
    for port in range(12):
        a.client.put(SHOP, "port", port)
    wait_for(lambda: not hosts.etcd.get(hosts.log_key(4)), "the log to be trimmed")
    asleep.start_agent()
    late.join(key=key)
    late.daemon.stop()
    shutil.rmtree(late.daemon.dir / "state")
    late.daemon.start()
    late.join(key=key)
    settle(a, asleep, late)
    assert names(a) == ["global", "kept"]
    assert a.client("ENUMDRAFTS") == asleep.client("ENUMDRAFTS") == late.client("ENUMDRAFTS")
    assert not any(b"planted" in value for value in hosts.etcd.get(hosts.prefix).values())
    assert '"red"' in asleep.daemon.mbctl("draft", "show", "global").stdout
    assert "does not define" in asleep.daemon.mbctl("draft", "commit", "global", status=1).stderr
    late.daemon.mbctl("draft", "commit", "global")
    settle(a, asleep, late)
    asleep.daemon.mbctl("draft", "commit", "kept")
    wait_for(lambda: names(a) == [], "the commits to arrive")
    assert a.client.get(PROD, "token") == "planted"
    assert a.daemon.mbctl("get", PROD, "Colour", "--global").stdout == "red\n"


def test_a_draft_has_one_home(hosts, folder):
    a, reader = hosts.add(), hosts.add()
    store(a, "early", (PROD, "path", "/early"))
    a.create()
    reader.join("READONLY")
    spanning = change(a.client, [("SETDATA", 0, path, "path", 1) for path in (PROD, BLOG)],
                      "DRAFT", "d")
    assert spanning["problems"][0]["rule"] == "share"
    a.daemon.mbctl("dump", "/apps", "--to", folder / "git")
    for file, old, new in (("shop/prod", "443", "444"), ("blog", "7", "8")):
        values = folder / "git/apps" / file / "values.yaml"
        values.write_text(values.read_text().replace(old, new))
    a.daemon.mbctl("apply", folder / "git", "--overwrite", "--draft", "d")
    settle(a, reader)
    assert names(a) == ["d", "d", "early"] and names(reader) == ["d"]
    with refused("INVALID_DATA", "2 drafts are named d"):
        a.client("COMMITDRAFT", "d")
    with refused("ACCESS_DENIED", "read-only"):
        reader.client("DROPDRAFT", "d")
    a.daemon.mbctl("draft", "commit", "early")
    assert settle(a, reader)[PROD]["path"] == "/early"
    reader.client("SHARELEAVE", "shop")
    reader.daemon.mbctl("draft", "commit", "d")
    assert (reader.client.get(PROD, "port"), a.client.get(PROD, "port")) == ("444", "443")
    for draft in a.client("ENUMDRAFTS"):
        a.daemon.mbctl("draft", "commit", "d", "--id", draft["id"])
    # What a folder's draft has written is no drift.
    a.daemon.mbctl("unset", PROD, "path")
    values.write_text(values.read_text().replace("8", "9"))
    a.daemon.mbctl("apply", folder / "git")


def test_a_draft_expires_on_every_host_without_its_own(hosts):
    a, b = hosts.sharing(2, config={"limits": {"draft_seconds": 1}})
    store(a, "d", (PROD, "port", 1))
    wait_for(lambda: b.position() >= 1, "the draft to arrive")
    a.kill_agent()
    b.daemon.wait_for_log("has expired")
    a.daemon.restart()
    a.start_agent()
    settle(a, b)
    assert names(a) == [] and a.position() == 2


def test_a_host_of_the_last_release_keeps_drafts_out_or_stops(hosts):
    a, old = hosts.add(), hosts.add_released()
    a.create()
    old.join()
    wait_until_listed(a, old)
    with refused("UNAVAILABLE", "a draft is unknown to the older release on b; upgrade"):
        store(a, "d", (PROD, "port", 1))
    old.kill_agent()
    a.client("SHAREFORGET", "shop", "b")
    store(a, "d", (PROD, "port", 1))
    old.start_agent().wait_for_state("stopped")
    assert old.client.get(PROD, "port") == "443"
