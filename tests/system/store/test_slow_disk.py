"""The loop never waits for the disk, and a sync never waits for the history."""

import contextlib
import mmap
import signal
import socket

import pytest
from harness import ReplyError, refused, replace_once
from harness.api import changes_in, feed, number
from harness.obstacles import held_save
from harness.resp import encode
from harness.sample import BLOG, SERVICE, SHOP, retitled

pytestmark = pytest.mark.threads


@contextlib.contextmanager
def held_write(daemon, request=("PUT", SHOP, "ServerComment", "Market")):
    """Holds a write in its sync, and yields the client that awaits the reply."""
    writer = daemon.connect()
    (daemon.home / "slow").touch()
    writer.send(*request)
    daemon.wait_for((daemon.home / "held").exists, "the sync to begin")
    try:
        yield writer
    finally:
        (daemon.home / "slow").unlink()


def counters_of(daemon):
    """The page by which clients' caches learn of changes."""
    with daemon.connect() as client:
        client.send("COUNTERS")
        descriptor, = socket.recv_fds(client.socket, 4096, 1)[1]
    with open(descriptor, "rb") as file:
        return mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)


@pytest.fixture
def slow(make_daemon):
    return make_daemon(preload="hold_sync")


def test_a_write_is_invisible_and_unanswered_until_it_is_synced(slow):
    with held_write(slow) as writer:
        assert slow.connect().get(SHOP, "ServerComment") == "Shop"
        with refused("PATH_BUSY"):
            slow.client.open(SHOP, "READ", 20)
        assert not writer.has_reply()
    assert writer.receive() == "OK"
    assert slow.client.get(SHOP, "ServerComment") == "Market"


def test_a_timer_fires_during_a_sync_with_nothing_else_to_wake_the_loop(slow):
    watcher, since = slow.connect(), slow.client("GETSYSTEMCHANGENUMBER")
    watcher.send("CHANGES", since, BLOG, 1000)
    slow.wait_for_counter("watchers", 1)
    with held_write(slow):
        assert watcher.receive() == [since, []]


def test_writes_that_arrive_during_a_sync_share_the_next(slow):
    paths = [f"/LM/{each}" for each in range(8)]
    slow.client.commit(*(("ADDKEY", "LAST", path) for path in paths))
    writers, syncs = [slow.connect() for _ in paths], slow.counter("syncs")
    with held_write(slow):
        for writer, path in zip(writers, paths):
            writer.send("PUT", path, "ServerComment", path)
        slow.wait_for(lambda: len(slow.client("HANDLES")) == 1 + len(paths), "all to be waiting")
    assert [writer.receive() for writer in writers] == ["OK"] * len(paths)
    assert slow.counter("syncs") == syncs + 2


def send_writes(daemon, *writes):
    """Returns their client once they are all under way."""
    client, before = daemon.connect(), len(daemon.client("HANDLES"))
    client.socket.sendall(b"".join(encode("PUT", *write) for write in writes))
    daemon.wait_for(lambda: len(daemon.client("HANDLES")) == before + len(writes),
                    "the writes to be under way")
    return client


# All build on the held write. The first changes nothing, and the second is refused.
CHAINED = [(SHOP, "ServerComment", "Market"), (SHOP, "MaxConnections", "many"),
           (SHOP, "ServerComment", "Mall"), (SERVICE, "AccessWrite", "TRUE"),
           (SHOP, "AccessScript", "TRUE")]


def codes(client, count):
    replies = [client.read_reply() for _ in range(count)]
    return [reply.code if isinstance(reply, ReplyError) else reply for reply in replies]


def test_nobody_sees_writes_that_build_on_each_other_before_their_sync(slow):
    watcher, since, before = slow.connect(), number(slow.client), slow.client.dump()
    watcher.send("CHANGES", since, SHOP, 60000)
    slow.wait_for_counter("watchers", 1)
    with counters_of(slow) as counters:
        untouched = counters[:]
        with held_write(slow) as first:
            second = send_writes(slow, *CHAINED)
            second.send("GETDATA", 0, SHOP, "ServerComment")
            assert slow.client.dump() == before
            assert number(slow.client) == since
            assert feed(slow.client, since) == slow.client("LOG", "/", "SINCE", since) == []
            slow.save()
            assert "Market" not in slow.read()
            assert counters[:] == untouched
            assert not any(client.has_reply() for client in (first, second, watcher))
        assert first.receive() == "OK"
        assert counters[:] != untouched
    assert codes(second, 6) == ["OK", "INVALID_DATA", "OK", "OK", "OK", "Mall"]
    assert changes_in(watcher.receive()[1][0]) == [("set", SHOP, "ServerComment", "Shop", "Market")]


@pytest.mark.parametrize("goes_on", [False, True])
def test_when_a_sync_fails_so_do_all_that_built_on_it(slow, goes_on):
    since, expected = number(slow.client), slow.client.dump()
    with held_write(slow) as first:
        second = send_writes(slow, *CHAINED)
        third = send_writes(slow, (SHOP, "AccessExecute", "TRUE"))
        (slow.home / "fail").touch()
    assert codes(first, 1) + codes(second, 5) + codes(third, 1) == ["DISK_ERROR"] * 7
    assert (slow.client.dump(), number(slow.client)) == (expected, since)
    if goes_on:
        second.put(SHOP, "ServerComment", "Mall")
        expected[SHOP]["ServerComment"] = "Mall"
        assert feed(slow.client, since) == [[("set", SHOP, "ServerComment", "Shop", "Mall")]]
    assert slow.crash_and_restart().client.dump() == expected


def test_other_writers_and_read_handles_take_their_turn_among_puts(slow):
    opener, late = slow.connect(), slow.connect()
    with held_write(slow):
        send_writes(slow, (SHOP, "ServerComment", "Mall"))
        opener.send("OPENKEY", 0, SHOP, "READ", 60000)
        slow.wait_for(lambda: len(slow.client("HANDLES")) == 3, "the reader to wait")
        late.send("PUT", SHOP, "ServerComment", "Late")
        slow.wait_for(lambda: len(slow.client("HANDLES")) == 4, "the last writer to wait")
    handle = opener.receive()
    assert opener.get("", "ServerComment", handle=handle) == "Mall"
    opener("CLOSEKEY", handle)
    assert late.receive() == "OK"


def test_the_writes_of_a_client_that_has_gone_still_end_and_free_their_locks(slow):
    clients = slow.counter("clients")
    with held_write(slow) as first:
        second = send_writes(slow, *CHAINED)
        second.send("PING")
        first.close()
        second.close()
        slow.wait_for_counter("clients", clients)
    handle = slow.client.open(SHOP, "READ", 60000)
    assert slow.client.get("", "ServerComment", handle=handle) == "Mall"


def test_a_stop_answers_and_saves_a_pipeline_under_way(slow):
    with held_write(slow):
        writer = send_writes(slow, *CHAINED)
        slow.signal(signal.SIGTERM)
        slow.wait_for(lambda: not slow.socket.exists(), "the stop to begin")
    assert codes(writer, 5) == ["OK", "INVALID_DATA", "OK", "OK", "OK"]
    assert slow.wait_for_exit() == 0
    assert 'ServerComment="Mall"' in slow.read()


def test_a_stop_during_a_sync_answers_and_saves_that_write(slow):
    with held_write(slow) as writer:
        slow.signal(signal.SIGTERM)
        slow.wait_for(lambda: not slow.socket.exists(), "the stop to begin")
    assert writer.receive() == "OK"
    assert slow.wait_for_exit() == 0
    assert 'ServerComment="Market"' in slow.read()


@pytest.mark.parametrize("event", ["disconnect", "stop", "kill"])
def test_an_adoption_is_recorded_whatever_happens_during_its_commit(slow, event):
    foreign = replace_once(retitled(slow.read()), 'VersionNumber="1"', 'VersionNumber="70"')
    slow.save_buffer(foreign)
    assert slow.status()["attention"]
    with held_write(slow, ["ADOPT"]) as writer:
        if event == "disconnect":
            clients = slow.counter("clients")
            writer.close()
            slow.wait_for_counter("clients", clients - 1)
        elif event == "stop":
            slow.signal(signal.SIGTERM)
            slow.wait_for(lambda: not slow.socket.exists(), "the stop to begin")
        else:
            slow.kill()
    if event == "stop":
        assert writer.receive()["total"] == 1
        assert slow.wait_for_exit() == 0
    if event != "disconnect":
        slow.start()
    slow.wait_for(lambda: not slow.status()["attention"], "the notice to end")
    assert slow.client.get(SHOP, "ServerComment") == "Store"
    if event != "kill":
        assert (slow.read(), slow.status()["major"]) == (foreign, 70)


def test_writes_go_on_while_a_save_is_held(make_daemon):
    daemon = make_daemon(preload="hold_rename")
    daemon.client.put(SHOP, "ServerComment", "Market")
    with held_save(daemon, "before", "MetaBase_") as saver:
        daemon.client.put(BLOG, "ServerComment", "Diary")
        assert not saver.has_reply()
    assert saver.receive() == "OK"
