"""The loop never waits for the disk, and a sync never waits for the history."""

import contextlib
import signal

import pytest
from harness import refused
from harness.obstacles import held_save
from harness.sample import BLOG, SHOP

pytestmark = pytest.mark.threads


@contextlib.contextmanager
def held_write(daemon):
    """Holds a PUT on the shop in its sync, and yields the client that awaits the reply."""
    writer = daemon.connect()
    (daemon.home / "slow").touch()
    writer.send("PUT", SHOP, "ServerComment", "Market")
    daemon.wait_for((daemon.home / "held").exists, "the sync to begin")
    try:
        yield writer
    finally:
        (daemon.home / "slow").unlink()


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
    paths = [f"/LM/{number}" for number in range(8)]
    slow.client.commit(*(("ADDKEY", "LAST", path) for path in paths))
    writers, syncs = [slow.connect() for _ in paths], slow.counter("syncs")
    with held_write(slow):
        for writer, path in zip(writers, paths):
            writer.send("PUT", path, "ServerComment", path)
        slow.wait_for(lambda: len(slow.client("HANDLES")) == 1 + len(paths), "all to be waiting")
    assert [writer.receive() for writer in writers] == ["OK"] * len(paths)
    assert slow.counter("syncs") == syncs + 2


def test_a_stop_during_a_sync_answers_and_saves_that_write(slow):
    with held_write(slow) as writer:
        slow.signal(signal.SIGTERM)
        slow.wait_for(lambda: not slow.socket.exists(), "the stop to begin")
    assert writer.receive() == "OK"
    assert slow.wait_for_exit() == 0
    assert 'ServerComment="Market"' in slow.read()


def test_writes_go_on_while_a_save_is_held(make_daemon):
    daemon = make_daemon(preload="hold_rename")
    daemon.client.put(SHOP, "ServerComment", "Market")
    with held_save(daemon, "before", "MetaBase_") as saver:
        daemon.client.put(BLOG, "ServerComment", "Diary")
        assert not saver.has_reply()
    assert saver.receive() == "OK"
