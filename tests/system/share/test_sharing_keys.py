"""Changing a share's key, and evicting a host by it."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

from harness import refused
from harness.scopes import PROD, SHOP
from harness.sharing import KEY, listed, settle, wait_until_listed
from harness.waiting import wait_for

SECOND, THIRD = "second-key-" * 4, "third-key-" * 4


def give(key, *hosts):
    for host in hosts:
        host.client("SHAREADDKEY", "shop", key)


def rekey(host, *options, status=0):
    return host.daemon.mbctl("share", "rekey", "shop", *options, status=status)


@contextlib.contextmanager
def writing(*hosts):
    """Each host adds keys with a secret until the block ends. Gives the list of those added."""
    done, added = threading.Event(), []

    def write(host, lane):
        client, count = host.daemon.connect(), 0
        while not done.is_set():
            name = f"{lane}-{count}"
            client.commit(("ADDKEY", "LAST", name), ("SETDATA", "LAST", name, "token", name),
                          path=f"{SHOP}/{lane}")
            added.append(f"{SHOP}/{lane}/{name}")
            count += 1

    lanes = [(host, f"{host.name}{number}") for host in hosts for number in range(2)]
    for host, lane in lanes:
        host.client.commit(("ADDKEY", "LAST", lane), path=SHOP)
        settle(*hosts)
    with ThreadPoolExecutor(len(lanes)) as pool:
        writers = [pool.submit(write, *each) for each in lanes]
        try:
            yield added
        finally:
            done.set()
            for writer in writers:
                writer.result()


def let_grow(added):
    goal = len(added) + 20
    wait_for(lambda: len(added) >= goal, "more writes")


def test_the_key_changes_and_a_host_is_evicted_under_continuous_writes(hosts, folder):
    a, b, c, away = hosts.sharing(4)
    wait_until_listed(a, b, c, away)
    (folder / "second.key").write_text(SECOND + "\n")
    away.stop_agent()
    with writing(a, b) as added:
        let_grow(added)
        for host in (a, b, c, away):
            host.daemon.mbctl("share", "add-key", "shop", "--key-file", folder / "second.key")
        assert "Evicted" not in rekey(a).stdout
        let_grow(added)
        away.start_agent()
        a.daemon.mbctl("share", "wait", "shop", "--hosts", 4)
        give(THIRD, a, b, away)
        wait_for(lambda: "missing on c\n" in rekey(b, "--timeout", 0, status=None).stderr)
        assert "Evicted c." in rekey(b, "--force", "--timeout", 0).stdout
        c.wait_for_state("stopped", "evicted")
        late = hosts.add()
        late.join(key=THIRD)
        let_grow(added)
    a.client.put(PROD, "port", 9)
    data = settle(a, b, away, late)
    assert all(data[path]["token"] == path.rsplit("/")[-1] for path in added)
    assert c.client.get(PROD, "port") == "443" and "evicted" in c.daemon.status()["attention"][0]
    assert "host a changed the key of the share shop" in b.daemon.log
    for host in (a, b, away):
        assert "has stopped" not in host.daemon.log and "frozen" not in host.daemon.log
    wait_for(lambda: "evicted" in listed(a)["c"]["problem"], "c's report")
    assert "c (position" in a.daemon.mbctl("share", "wait", "shop", "--timeout", 0, status=1).stderr
    a.daemon.mbctl("share", "forget", "shop", "c")
    c.stop_agent()
    c.start_agent()
    assert "4 hosts have" in a.daemon.mbctl("share", "wait", "shop", "--hosts", 4).stdout
    for key in (KEY, SECOND):
        with refused("WRONG_PASSWORD"):
            c.join("REPLACE", key=key)
    give(THIRD, c)
    assert settle(a, c) == data
    c.wait_for_state("following")


def test_a_host_that_missed_two_changes_needs_only_the_last_key(hosts):
    a, b = hosts.sharing()
    wait_until_listed(a, b)
    b.stop_agent()
    for key in (SECOND, THIRD):
        give(key, a)
        a.daemon.restart()
        rekey(a)
        a.client.put(PROD, "token", key)
    b.daemon.restart()
    b.start_agent().wait_for_state("stopped", "evicted")
    give(THIRD, b)
    assert settle(a, b)[PROD]["token"] == THIRD
    b.daemon.restart().client.put(PROD, "port", 1)
    assert settle(a, b)[PROD]["port"] == "1"


def test_a_key_that_was_given_up_is_never_used_again(hosts):
    a, late, reader = hosts.add(), hosts.add(), hosts.add()
    a.create()
    assert "no new key" in rekey(a, status=None).stderr
    give(SECOND, a)
    rekey(a)
    late.join(key=SECOND)
    for host in (a, late):
        with refused("INVALID_DATA", "given up this key"):
            give(KEY, host)
        give(SECOND, host)
        with refused("DATA_NOT_FOUND", "no new key"):
            host.client("SHAREREKEY", "shop")
    with refused("INVALID_DATA", "32 to 4096 bytes"):
        give("short", a)
    reader.join("READONLY", key=SECOND)
    give(THIRD, reader)
    with refused("ACCESS_DENIED", "read-only"):
        reader.client("SHAREREKEY", "shop", "FORCE")


def test_a_share_that_is_started_anew_remembers_the_keys_that_it_gave_up(hosts):
    def move(*movers):
        hosts.prefix += "-wiped"
        for host in movers:
            host.stop_agent()
            host.start_agent(prefix=hosts.prefix).wait_for_state("frozen")

    a, behind = hosts.sharing()
    behind.stop_agent()
    give(SECOND, a)
    rekey(a, "--force", "--timeout", 0)
    move(a)
    with refused("INVALID_DATA", "given up this key"):
        a.create("REPLACE", "FORCE", key=KEY)
    give(THIRD, a)
    a.create("REPLACE", key=THIRD)
    late = hosts.add()
    late.join(key=THIRD)
    for host in (a, late):
        host.daemon.restart()
        for key in (KEY, SECOND):
            with refused("INVALID_DATA", "given up this key"):
                give(key, host)
    late.client.put(PROD, "port", 1)
    assert settle(a, late)[PROD]["port"] == "1"

    move(a)
    behind.start_agent(prefix=hosts.prefix).create("REPLACE", key=KEY)
    with refused("INVALID_DATA", "given up this key"):
        a.join("REPLACE", key=KEY)
