"""Shares when programs die, the network fails, and etcd loses or refuses things."""

import contextlib
import signal

import pytest

from harness import ReplyError, refused, wait_for
from harness.api import changes_in
from harness.etcd import Proxy
from harness.scopes import BLOG, PROD, SHOP
from harness.sharing import KEY, settle, wait_until_listed

QUICK = {"timeout_ms": 700, "check_seconds": 1}


@pytest.fixture
def proxy(hosts):
    with Proxy(hosts.etcd.urls[0]) as made:
        yield made


@pytest.fixture
def pair(hosts, proxy):
    """The first reaches etcd through the proxy, and either's disk can be held."""
    a = hosts.add(agent={"etcd": [proxy.url], **QUICK}, preload="hold_sync")
    b = hosts.add(preload="hold_sync")
    a.create()
    b.join()
    a.client.put(SHOP, "port", 1)
    settle(a, b)
    return a, b


def times_written(host, value):
    return sum(changes_in(entry)[0][-1] == value for entry in host.client("LOG", PROD))


@contextlib.contextmanager
def held_disk(host):
    (host.daemon.home / "slow").touch()
    try:
        yield lambda: wait_for((host.daemon.home / "held").exists, "the sync to be held")
    finally:
        (host.daemon.home / "slow").unlink()


def test_without_etcd_reads_and_local_writes_go_on_across_a_restart(pair, proxy):
    a, b = pair
    proxy.mode = "refuse"
    b.client.put(SHOP, "port", 2)
    with refused("UNAVAILABLE", proxy.url):
        a.client.put(PROD, "port", 9)
    a.daemon.crash_and_restart()
    a.client.put(BLOG, "path", 1)
    assert a.client.get(SHOP, "port") == "1"
    a.daemon.wait_for(
        lambda: "the share shop is offline" in "".join(a.daemon.status()["attention"]))
    assert "cannot be listed" in a.daemon.mbctl("share", "status", status=1).stdout
    proxy.mode = "pass"
    a.client.put(PROD, "path", "/back")
    data = settle(a, b)
    assert (data[SHOP]["port"], data[PROD]["port"]) == ("2", "443")
    a.wait_for_state("following")


@pytest.mark.threads
def test_a_lost_answer_is_unknown_and_the_change_arrives_once(pair, proxy):
    a, b = pair
    proxy.mode = "drop_replies"
    writer = a.daemon.connect()
    writer.send("PUT", PROD, "port", 7)
    a.client.put(BLOG, "path", 1)
    assert not writer.has_reply() and a.client.get(PROD, "port") == "443"
    with refused("OUTCOME_UNKNOWN"):
        writer.receive()
    with refused("UNAVAILABLE"):
        writer.put(PROD, "port", 8)
    b.daemon.wait_for(lambda: b.client.get(PROD, "port") == "7")
    proxy.mode = "pass"
    assert settle(a, b)[PROD]["port"] == "7" and times_written(a, "7") == 1
    assert a.client("LOG", PROD)[0]["host"] == "a"


def test_the_library_passes_both_errors_on(pair, proxy):
    a, _ = pair
    proxy.mode = "drop_replies"
    for code in ("OUTCOME_UNKNOWN", "UNAVAILABLE"):
        assert f'"{code}"' in a.daemon.mbctl("set", PROD, "port", 7, "--json", status=1).stderr


def test_lost_answers_are_settled_by_sending_again(hosts, proxy):
    a, b = hosts.add(agent={"etcd": [proxy.url]}), hosts.add()
    a.create()
    b.join()
    proxy.drop_rate = 0.3
    for port in range(1, 21):
        a.client.put(PROD, "port", port)
    assert proxy.dropped > 0 and settle(a, b) and a.position() == 20


def test_a_silent_connection_is_given_up_for_another(hosts, proxy):
    a = hosts.add()
    b = hosts.add(agent={"etcd": [proxy.url, *hosts.etcd.urls], **QUICK})
    a.create()
    b.join()
    a.client.put(SHOP, "port", 1)
    settle(a, b)
    proxy.mode = "silent"
    a.client.put(SHOP, "port", 2)
    settle(a, b)
    b.client.put(SHOP, "port", 3)
    assert settle(a, b)[SHOP]["port"] == "3"


@pytest.mark.parametrize("victim", ["daemon", "agent", "both"])
@pytest.mark.parametrize("step", ["queued", "taken", "sent", "applied", "journaling", "arriving"])
def test_a_kill_at_each_step_of_a_commit(pair, proxy, step, victim):
    a, b = pair
    host = b if step == "arriving" else a
    writer = a.daemon.connect()
    with contextlib.ExitStack() as stack:
        if step in ("queued", "taken"):
            a.agent.send_signal(signal.SIGSTOP)
        if step == "queued":  # behind a check that the agent has taken
            ahead = a.daemon.connect()
            a.client.send("PUT", SHOP + "/other", "port", 1)
            a.client.read_reply()
            ahead.send("PUT", PROD, "port", 443)
        elif step in ("sent", "applied"):
            proxy.mode = "silent" if step == "sent" else "drop_replies"
        elif step != "taken":
            wait_until_held = stack.enter_context(held_disk(host))
        accepted = proxy.accepted
        writer.send("PUT", PROD, "port", 7)
        if step == "sent":
            wait_for(lambda: proxy.accepted > accepted)
        elif step == "applied":
            b.daemon.wait_for(lambda: b.client.get(PROD, "port") == "7")
        elif step in ("journaling", "arriving"):
            wait_until_held()
        else:
            a.daemon.wait_for(lambda: len(a.client("HANDLES")) == 1 + (step == "queued"))
        if victim != "agent":
            host.daemon.kill()
        if victim != "daemon":
            host.kill_agent()
    proxy.mode = "pass"
    try:
        answer = writer.receive()
    except (ReplyError, ConnectionError) as error:
        answer = getattr(error, "code", "OUTCOME_UNKNOWN")
    if victim != "agent":
        host.daemon.start()
    if victim != "daemon":
        host.start_agent()
    a.agent.send_signal(signal.SIGCONT)
    for each in pair:
        each.wait_for_state("following")
        each.client.put(SHOP, "path", each.name)
    settle(a, b)
    allowed = {"OK": [1], "UNAVAILABLE": [0], "OUTCOME_UNKNOWN": [0, 1]}[answer]
    if step in ("applied", "journaling", "arriving"):
        allowed = [count for count in allowed if count == 1]
    assert times_written(a, "7") == times_written(b, "7") and times_written(a, "7") in allowed


def test_a_disk_that_fails_after_etcd_has_the_change(pair):
    a, b = pair
    (a.daemon.home / "fail").touch()
    with refused("OUTCOME_UNKNOWN", "etcd has the change"):
        a.client.put(PROD, "port", 7)
    b.daemon.wait_for(lambda: b.client.get(PROD, "port") == "7")
    assert settle(a, b)[PROD]["port"] == "7" and times_written(a, "7") == 1


@pytest.mark.parametrize("end", ["synced", "failed", "killed"])
def test_a_write_goes_ahead_while_another_hosts_is_being_journaled(pair, end):
    a, b = pair
    wait_until_listed(a, b)  # just after a join, a write may still wait for the sync
    a.client.add(f"{SHOP}/test")
    settle(a, b)
    writer = b.daemon.connect()
    with held_disk(b) as wait_until_held:
        a.client.put(f"{SHOP}/test", "port", 6)
        wait_until_held()
        writer.send("PUT", PROD, "port", 7)
        a.daemon.wait_for(lambda: a.client.get(PROD, "port") == "7")
        assert not writer.has_reply() and b.client.get(PROD, "port") == "443"
        if end == "failed":
            (b.daemon.home / "fail").touch()
        if end == "killed":
            b.daemon.kill()
    if end == "killed":
        b.daemon.start()
    else:
        reply = writer.read_reply()
        assert reply == "OK" if end == "synced" else reply.code == "OUTCOME_UNKNOWN"
    assert settle(a, b)[f"{SHOP}/test"]["port"] == "6"
    assert times_written(a, "7") == times_written(b, "7") == 1


def test_a_write_does_not_go_ahead_of_a_change_to_what_it_read(pair):
    a, b = pair
    writer = b.daemon.connect()
    handle = writer.open(PROD)
    writer("SETDATA", handle, "", "port", 444)
    with held_disk(b) as wait_until_held:
        a.client.put(PROD, "port", 6)
        wait_until_held()
        writer.send("CLOSEKEY", handle)
        for _ in range(10):
            assert b.client.get(PROD, "port") == "443" and a.client.get(PROD, "port") == "6"
    assert writer.read_reply().code == "CONFLICT"
    assert settle(a, b)[PROD]["port"] == "6"


@pytest.mark.parametrize("way_out", ["leave", "stop"])
def test_a_write_that_hangs_does_not_bar_the_way_out(pair, way_out):
    a, _ = pair
    a.agent.send_signal(signal.SIGSTOP)
    writer = a.daemon.connect()
    writer.send("PUT", PROD, "port", 7)
    a.daemon.wait_for(lambda: a.client("HANDLES"))
    if way_out == "stop":
        a.daemon.stop()
    else:
        a.client("SHARELEAVE", "shop")
        a.client.put(PROD, "port", 8)
    assert writer.read_reply().code in ("OUTCOME_UNKNOWN", "UNAVAILABLE", "SHUTTING_DOWN")


def recover(leader, *others):
    """The documented steps."""
    leader.create("REPLACE")
    for host in others:
        host.wait_for_state("frozen", "created anew", "share join shop --replace")
        host.join("REPLACE")
    for host in (leader, *others):
        host.client.put(SHOP, "path", host.name)
    return settle(leader, *others)


def test_a_wiped_etcd_freezes_the_hosts_and_deletes_nothing(own_etcd):
    hosts = own_etcd()
    a, b = hosts.sharing(agent=QUICK)
    a.client.put(PROD, "port", 1)
    data = settle(a, b)
    hosts.etcd.wipe()
    for host in (a, b):
        host.wait_for_state("frozen", "no longer has it", "share create shop /apps/shop --replace")
    b.kill_agent()
    assert "frozen" in b.daemon.crash_and_restart().status()["attention"][0] and b.data() == data
    with refused("UNAVAILABLE", "frozen"):
        b.client.put(PROD, "port", 2)
    assert recover(a, b.start_agent())[PROD]["port"] == "1"


def test_an_etcd_that_is_restored_and_written_past_its_old_revision(own_etcd, folder):
    hosts = own_etcd()
    a, asleep, lagging = hosts.sharing(3, agent=QUICK)
    lagging.kill_agent()
    hosts.etcd.snapshot(folder / "old.db")
    for port in (1, 2, 3):
        a.client.put(PROD, "port", port)
    data = settle(a, asleep)
    revision = hosts.etcd.revision()
    asleep.kill_agent()
    hosts.etcd.restore(folder / "old.db")
    a.wait_for_state("frozen", "gone back")
    lagging.start_agent().wait_for_state("following")
    for port in range(100, 110 + revision):
        lagging.client.put(SHOP, "port", port)
    asleep.start_agent()
    for host in (a, asleep):
        host.wait_for_state("frozen", "differs")
        assert host.data() == data
    assert recover(a, asleep, lagging)[PROD]["port"] == "3"
    assert f'"{port}"' in (lagging.daemon.dir / "MetaBack" / "share-shop.MD0").read_text()


def test_a_share_thaws_when_etcd_has_its_history_again(hosts):
    a, b = hosts.sharing(agent=QUICK)
    a.client.put(PROD, "port", 1)
    settle(a, b)
    b.kill_agent()
    b.start_agent(prefix=hosts.prefix + "-typo").wait_for_state("frozen")
    for port in (None, 2):
        if port:
            b.kill_agent()
            b.start_agent(prefix=hosts.prefix + "-typo").wait_for_state("frozen")
            a.client.put(PROD, "port", port)
        b.kill_agent()
        b.start_agent(prefix=hosts.prefix).wait_for_state("following")
        settle(a, b)


def test_the_log_stays_bounded_and_a_host_comes_back_from_behind_it(own_etcd):
    hosts = own_etcd()
    a, b = hosts.sharing(agent={"snapshot_entries": 5})
    b.client.commit(("SETSCOPE", "LAST", "", "PROPERTY", "pid", "int", "ATTRIBUTES", "VOLATILE"),
                    path=SHOP)
    b.client.put(SHOP, "pid", 5)
    wait_for(lambda: a.position() == b.position())
    b.kill_agent()
    a.client.delete(PROD)
    a.client.put(SHOP, "token", "hush")
    a.client.put(SHOP, "path", "x" * 600000)
    a.client.put(SHOP, "path", "short")

    def is_trimmed():
        for _ in range(5):
            a.client.put(SHOP, "hosts", "x" * 20000, a.position())
        return not hosts.etcd.get(hosts.key("blob/e/"))
    wait_for(is_trimmed, "three snapshots")
    assert len({key.split("/")[-2] for key in hosts.etcd.get(hosts.key("blob/"))}) <= 2
    assert hosts.log_key(5) not in hosts.etcd.get(hosts.key("log/"))
    hosts.etcd.compact()
    b.start_agent().daemon.wait_for(lambda: b.position() == a.position())
    assert b.data() == {SHOP: {**a.data()[SHOP], "pid": "5"}}
    assert "catch up with the share shop" in b.client("LOG", SHOP)[0]["message"]
    assert PROD in (b.daemon.dir / "MetaBack" / "share-shop.MD0").read_text()
    hosts.etcd.compact()
    a.client.put(SHOP, "port", 1)
    b.daemon.wait_for(lambda: b.client.get(SHOP, "port") == "1")


def test_a_transaction_of_20_mib_beside_another_hosts_writes(own_etcd):
    hosts = own_etcd()
    a, b = hosts.sharing()
    a.client.add(f"{SHOP}/big")
    settle(a, b)
    writer, letters = a.daemon.connect(), [chr(65 + index) for index in range(20)]
    handle = writer.open(f"{SHOP}/big")
    for letter in letters:
        writer("ADDKEY", handle, letter)
        writer("SETDATA", handle, letter, "path", letter * (1 << 20))
    writer.send("CLOSEKEY", handle)
    wait_for(lambda: a.client("HANDLES"))
    while b.position() < 4 and not writer.has_reply():
        b.client.put(PROD, "port", b.position())
    assert writer.receive() == "OK"
    c = hosts.add()
    c.join()
    for host in (b, c):
        host.daemon.wait_for(lambda: host.position() == a.position())
        assert all(host.client.get(f"{SHOP}/big/{letter}", "path") == letter * (1 << 20)
                   for letter in letters)
    for host in (a, b, c):
        host.daemon.kill()  # a stop would save it


@pytest.mark.parametrize("end", ["lost answer", "crash", "saved over", "undone", "typo"])
def test_a_hand_edit_that_arrives_late_is_not_applied_twice(pair, proxy, end):
    a, b = pair
    a.daemon.save()
    proxy.mode = "drop_replies"
    a.daemon.write(a.daemon.read().replace('"443"', '"444"'))
    wait_for(lambda: b.client.get(PROD, "port") == "444", "etcd to take it")
    if end == "crash":
        a.daemon.kill()
        a.daemon.start()
    a.daemon.wait_for(lambda: "hand edit" in str(a.daemon.status()["attention"]))
    if end == "saved over":
        a.client.put(BLOG, "path", 9)
        a.daemon.restart()
    if end == "typo":
        buffer = a.daemon.read()
        a.daemon.save_buffer(buffer.replace('"444"', '"444'))
    if end == "undone":
        a.daemon.edit('"444"', '"443"')
    b.client.put(PROD, "port", 5)
    proxy.mode = "pass"
    proxy.cut()
    settle(a, b)
    if end == "typo":
        a.daemon.save_buffer(buffer)
    a.daemon.wait_for(lambda: not a.daemon.status()["attention"], "the edit to count as applied")
    assert a.daemon.edit('"Shop"', '"Mine"')["applied"] == 1
    assert settle(a, b)[PROD]["port"] == "5"


def write_until_trimmed(hosts, host, sequence):
    def is_trimmed():
        for _ in range(4):
            host.client.put(SHOP, "path", f"/{host.position()}" + "x" * 500)
        return not hosts.etcd.get(hosts.log_key(sequence))
    wait_for(is_trimmed, "two snapshots")


def test_an_edit_whose_entry_has_been_trimmed_is_not_applied_twice(hosts, proxy):
    a = hosts.add(agent={"etcd": [proxy.url], **QUICK})
    b = hosts.add(agent={"snapshot_entries": 3})
    a.create()
    b.join()
    a.client.put(SHOP, "port", 1)
    a.daemon.save()
    proxy.mode = "drop_replies"
    assert a.daemon.edit('"443"', '"444"')["skipped"] == 1
    b.daemon.wait_for(lambda: b.client.get(PROD, "port") == "444")
    b.client.put(PROD, "port", 443)
    write_until_trimmed(hosts, b, 2)
    a.kill_agent()
    proxy.mode = "pass"
    a.start_agent()
    settle(a, b)
    with refused("INVALID_DATA", "answer to this edit was lost"):
        a.client("RELOAD")
    assert settle(a, b)[PROD]["port"] == "443"


def test_a_host_that_slept_through_a_restore_and_a_trim_keeps_its_writes(own_etcd, folder):
    hosts = own_etcd()
    asleep, behind, busy = hosts.sharing(3, agent={"snapshot_entries": 3, **QUICK})
    behind.client.put(PROD, "port", 1)
    settle(asleep, behind, busy)
    for host in (behind, busy):
        host.kill_agent()
    hosts.etcd.snapshot(folder / "old.db")
    asleep.client.put(PROD, "port", 2)
    asleep.kill_agent()
    hosts.etcd.restore(folder / "old.db")
    busy.start_agent().wait_for_state("following")
    write_until_trimmed(hosts, busy, 3)
    asleep.start_agent().wait_for_state("frozen", "differs")
    assert asleep.client.get(PROD, "port") == "2" and asleep.daemon.status()["attention"]
    behind.start_agent()
    assert settle(behind, busy)[PROD]["port"] == "1" and not behind.daemon.status()["attention"]


def test_a_late_move_keeps_what_others_had_put_in_the_key(pair, proxy):
    a, b = pair
    a.daemon.save()
    b.client.put(PROD, "path", "theirs")
    settle(a, b)
    proxy.mode = "drop_replies"
    a.daemon.edit(PROD + '"', SHOP + '/live"')
    proxy.mode = "pass"
    proxy.cut()
    a.daemon.wait_for(lambda: not a.daemon.status()["attention"], "the edit to count as applied")
    assert a.daemon.edit('"Shop"', '"Mine"')["applied"] == 1
    data = settle(a, b)
    assert PROD not in data and data[SHOP + "/live"] == {"path": "theirs", "port": "443"}


def test_after_one_write_has_timed_out_the_next_hold_no_lock(hosts, proxy):
    a = hosts.add(agent={"etcd": [proxy.url], "timeout_ms": 2500})
    a.create()
    a.client.put(SHOP, "port", 1)
    proxy.mode = "silent"
    with pytest.raises(ReplyError):
        a.client.put(SHOP, "port", 2)
    a.wait_for_state("offline")
    a.agent.send_signal(signal.SIGSTOP)
    with refused("UNAVAILABLE", "etcd at"):
        a.client.put(SHOP, "port", 3)
    a.agent.send_signal(signal.SIGCONT)
    proxy.mode = "pass"
    proxy.cut()
    a.wait_for_state("following")
    a.client.put(SHOP, "port", 4)


def test_a_full_quota_refuses_writes_and_says_what_to_do(own_etcd):
    hosts = own_etcd(flags=["--quota-backend-bytes", 1 << 20])
    a, b = hosts.sharing()
    acknowledged = None
    with pytest.raises(ReplyError) as caught:
        for index in range(1000):
            a.client.put(SHOP, "path", f"{index}" + "x" * 100000)
            acknowledged = index
    assert "alarm disarm" in caught.value.message
    # Until the alarm is up, etcd may apply a write and refuse it too. This host then catches up.
    wait_for(lambda: "NOSPACE" in hosts.etcd.ctl("alarm", "list"))
    wait_for(lambda: not hosts.etcd.get(hosts.log_key(a.position() + 1)))
    with refused("UNAVAILABLE", "quota"):
        a.client.put(SHOP, "port", 1)
    a.wait_for_state("following", "quota")
    hosts.etcd.flags.clear()
    hosts.etcd.stop()
    hosts.etcd.start().ctl("alarm", "disarm")
    a.client.put(PROD, "port", 2)
    data = settle(a, b)
    late = caught.value.code == "OUTCOME_UNKNOWN"
    assert data[SHOP]["port"] == "8080" and int(
        data[SHOP]["path"].rstrip("x")) in {acknowledged, acknowledged + late}


def test_an_expired_token_is_renewed(own_etcd, folder):
    hosts = own_etcd(flags=["--auth-token-ttl", 1, "--logger", "zap"])
    hosts.etcd.enable_auth("agent", "pass word", hosts.prefix + "/")
    (folder / "password").write_text("pass word\n")
    a, b = hosts.sharing(agent={"user": "agent", "password_file": folder / "password"})
    a.client.put(SHOP, "port", 1)
    log = hosts.etcd.members[0].log_file
    wait_for(lambda: log.read_text().count('"user-name":"agent","token"') >= 2, "tokens to expire")
    a.client.put(SHOP, "port", 2)
    hosts.etcd.stop()  # which ends the watches, and forgets all tokens
    hosts.etcd.start()
    b.client.put(SHOP, "port", 3)
    assert settle(a, b)[SHOP]["port"] == "3"


def test_tls_with_a_certificate_and_a_role(own_etcd):
    hosts = own_etcd(tls=True)
    etcd = hosts.etcd
    etcd.enable_auth("agent", None, hosts.prefix + "/shop/")
    a, b = hosts.sharing(agent={"ca": etcd.ca, "cert": etcd.cert, "key": etcd.key})
    b.client.put(SHOP, "port", 1)
    settle(a, b)
    with refused("UNAVAILABLE", "role"):
        a.create(name="blog", path=BLOG)


def flipped(value, index):
    return value[:index] + bytes([value[index] ^ 1]) + value[index + 1:]


@pytest.mark.parametrize("alter", [
    lambda entries: flipped(entries[1], len(entries[1]) - 20),
    lambda entries: flipped(entries[1], 100),
    lambda entries: flipped(entries[1], 50), lambda entries: flipped(entries[1], 10),
    lambda entries: entries[1][:-1], lambda entries: entries[0], lambda entries: entries[2],
    lambda entries: b"junk",
], ids=["body", "previous", "hash", "id", "cut", "earlier", "later", "junk"])
def test_a_tampered_entry_stops_a_host_and_is_never_applied(hosts, alter):
    a, b = hosts.sharing(agent=QUICK)
    b.kill_agent()
    for port in (1, 2, 3):
        a.client.put(PROD, "port", port)
    entries = list(hosts.etcd.get(hosts.key("log/")).values())
    hosts.etcd.put(hosts.log_key(2), alter(entries))
    b.start_agent().wait_for_state("stopped", "entry 2", "altered")
    assert b.client.get(PROD, "port") == "1"
    hosts.etcd.put(hosts.log_key(2), entries[1])
    assert settle(a, b)[PROD]["port"] == "3"


def test_a_tampered_head_or_snapshot_is_refused(hosts):
    a, b = hosts.add(agent=QUICK), hosts.add()
    a.create()
    ((key, piece),) = hosts.etcd.get(hosts.key("blob/")).items()
    hosts.etcd.put(key, flipped(piece, 30))
    with refused("INVALID_DATA", "the snapshot", "altered"):
        b.join()
    head = hosts.etcd.get(hosts.key("head"))[hosts.key("head")]
    hosts.etcd.put(hosts.key("head"), flipped(head, 31))
    a.wait_for_state("stopped", "the head", "altered")
    hosts.etcd.put(hosts.key("head"), b"MBSHARE\x09")
    a.wait_for_state("stopped", "later release")
    a.create("REPLACE", "FORCE", key=KEY[::-1])
    b.join(key=KEY[::-1])
    settle(a, b)
