"""Locks, waiting, and handles as transactions."""

import os
import pwd
import subprocess

import pytest

from harness import refused
from harness.sample import BLOG, SERVICE, SHOP, SHOP_ROOT

pytestmark = pytest.mark.threads

FOR_EVER = 600_000


def waiter(daemon, path, access):
    """A new client whose OPENKEY is in the queue."""
    client, waiting = daemon.connect(), daemon.counter("lock_waiters")
    client.send("OPENKEY", 0, path, access, FOR_EVER)
    daemon.wait_for_counter("lock_waiters", waiting + 1)
    return client


def kill_owner_of(client):
    """Hands the connection to a process of its own, and kills that."""
    with subprocess.Popen(["sleep", "600"], pass_fds=[client.socket.fileno()]) as owner:
        client.close()
        owner.kill()


def test_the_master_handle_only_reads_and_is_never_blocked(daemon, client):
    with refused("ACCESS_DENIED"):
        client("SETDATA", 0, SHOP, "ServerComment", "Store")
    daemon.connect().open("/")
    assert client.get(SHOP, "ServerComment") == "Shop"


def test_paths_are_relative_to_the_handle(client):
    service = client.open(SERVICE, "READ")
    shop = client("OPENKEY", service, "1", "READ", 0)
    assert client.get("ROOT", "Path", handle=shop) == "/srv/shop"
    assert client.get("", "ConnectionTimeout", "INHERIT", handle=shop) == 120
    with refused("PATH_NOT_FOUND"):
        client("OPENKEY", shop, "2", "READ", 0)


def test_a_handle_locks_ancestors_and_descendants_but_no_siblings(daemon, client):
    client.add(f"{SERVICE}/10")
    other = daemon.connect()
    for held in ("READ", "WRITE"):
        handle = client.open(SHOP, held)
        for wanted in ("READ", "WRITE"):
            for path in ("/", SERVICE, SHOP.lower(), SHOP_ROOT):
                if held == wanted == "READ":
                    other("CLOSEKEY", other.open(path, wanted))
                    continue
                with refused("PATH_BUSY"):
                    other.open(path, wanted)
            for path in (BLOG, f"{SERVICE}/10"):
                other("CLOSEKEY", other.open(path, wanted))
        client("CLOSEKEY", handle)


def test_a_time_out_names_the_holder(daemon, client):
    daemon.connect().open(SHOP)
    user = pwd.getpwuid(os.geteuid()).pw_name
    with refused("PATH_BUSY", SHOP, "writ", str(os.getpid()), user):
        client.open(SERVICE, "READ", 30)
    client("TIMEOUT", 30)
    with refused("PATH_BUSY", SHOP):
        client.put(SHOP_ROOT, "Path", "/srv")
    assert daemon.counter("lock_waiters") == 0


def test_waiters_are_served_in_arrival_order(daemon, client):
    handle = client.open(SHOP, "READ")
    queue = [waiter(daemon, SHOP, access) for access in ("WRITE", "READ", "WRITE")]
    client("CLOSEKEY", handle)
    for served, next_in_line in enumerate(queue, 1):
        handle = next_in_line.receive()
        assert daemon.counter("lock_waiters") == len(queue) - served
        next_in_line("CLOSEKEY", handle)


def test_a_waiter_delays_neither_strangers_nor_the_client_it_waits_for(daemon, client):
    first = client.open(SHOP, "READ")
    writer = waiter(daemon, SHOP, "WRITE")
    daemon.client.put(BLOG, "ServerComment", "Diary")
    second = client.open(SHOP_ROOT, "READ")
    client.pipeline([("CLOSEKEY", first), ("CLOSEKEY", second)])
    assert writer.receive() > 0


def test_waiting_for_oneself_is_refused_at_once(client):
    for held in ("READ", "WRITE"):
        handle = client.open(SHOP, held)
        for path in (SERVICE, SHOP, SHOP_ROOT):
            with refused("PATH_BUSY"):
                client.open(path, "WRITE", FOR_EVER)
        client("CLOSEKEY", handle)


def test_a_read_handle_under_ones_own_write_handle_sees_its_changes(client):
    writing = client.open(SHOP)
    client("SETDATA", writing, "ROOT", "Path", "/one")
    reading = client("OPENKEY", writing, "ROOT", "READ", 0)
    assert client.get("", "Path", handle=reading) == "/one"
    client("SETDATA", writing, "ROOT", "Path", "/two")
    assert client.get("", "Path", handle=reading) == "/two"
    with refused("ACCESS_DENIED"):
        client("SETDATA", reading, "", "Path", "/three")


def test_changes_appear_together_on_closing(daemon, client):
    before, number = client.dump(), client("GETSYSTEMCHANGENUMBER")
    handle = client.open(SHOP)
    client("SETDATA", handle, "", "ServerComment", "Store")
    client("ADDKEY", handle, "ROOT/images")
    assert client.get("", "ServerComment", handle=handle) == "Store"
    assert daemon.client.dump() == before
    client("CLOSEKEY", handle)
    assert daemon.client.get(SHOP, "ServerComment") == "Store"
    assert daemon.client.exists(f"{SHOP_ROOT}/images")
    assert len(client("CHANGES", number, "/", 0)[1]) == 1


def test_siblings_commit_without_undoing_each_other(daemon):
    writers = {path: daemon.connect() for path in (SHOP, BLOG)}
    for path, writer in writers.items():
        writer("SETDATA", writer.open(path), "", "MaxConnections", 7)
    for writer in writers.values():
        writer.send("CLOSEKEY", "LAST")
    assert [writer.receive() for writer in writers.values()] == ["OK", "OK"]
    assert [daemon.client.get(path, "MaxConnections") for path in writers] == [7, 7]


def test_aborting_discards(client):
    handle = client.open(SHOP)
    client("SETDATA", handle, "", "ServerComment", "Store")
    client("ABORTKEY", handle)
    assert client.get("", "ServerComment", handle=client.open(SHOP)) == "Shop"
    with refused("INVALID_HANDLE"):
        client("CLOSEKEY", handle)


def test_a_killed_holder_frees_its_handle_and_loses_its_changes(daemon, client):
    client("SETDATA", client.open(SHOP), "", "ServerComment", "Store")
    heir = waiter(daemon, SHOP, "WRITE")
    kill_owner_of(client)
    assert heir.get("", "ServerComment", handle=heir.receive()) == "Shop"


def test_a_killed_waiter_frees_its_place_and_its_handles(daemon, client):
    daemon.client.open(SHOP, "READ")
    client.open(BLOG)
    client.send("OPENKEY", 0, SHOP, "WRITE", FOR_EVER)
    client.send("PUT", SHOP, "ServerComment", "from the grave")
    daemon.wait_for_counter("lock_waiters", 1)
    heirs = [waiter(daemon, SHOP, "READ"), waiter(daemon, BLOG, "WRITE")]
    kill_owner_of(client)
    assert all(heir.receive() > 0 for heir in heirs)
    assert daemon.counter("lock_waiters") == 0


def test_a_key_deleted_while_awaited_is_not_found(daemon, client):
    handle = client.open(SERVICE)
    late = waiter(daemon, SHOP, "WRITE")
    client.pipeline([("DELETEKEY", handle, "1"), ("CLOSEKEY", handle)])
    with refused("PATH_NOT_FOUND"):
        late.receive()
    assert daemon.counter("handles") == 0


def test_a_failed_change_fails_the_handle(client):
    for code, path, value in [("INVALID_DATA", "", "many"), ("PATH_NOT_FOUND", "nowhere", 1)]:
        handle = client.open(SHOP)
        client("SETDATA", handle, "", "ServerComment", "Store")
        with refused(code):
            client("SETDATA", handle, path, "MaxConnections", value)
        with refused(code):
            client("CLOSEKEY", handle)
        with refused("INVALID_HANDLE"):
            client("CLOSEKEY", handle)
        assert client.get(SHOP, "ServerComment") == "Shop"


def test_harmless_failures_do_not_fail_the_handle(client):
    handle = client.open(SHOP)
    client("SETDATA", handle, "", "ServerComment", "Store")
    with refused("ALREADY_EXISTS"):
        client("ADDKEY", handle, "ROOT")
    with refused("DATA_NOT_FOUND"):
        client("DELETEDATA", handle, "", "ConnectionTimeout")
    with refused("PATH_NOT_FOUND"):
        client("GETDATA", handle, "nowhere", "Path")
    client("CLOSEKEY", handle)
    assert client.get(SHOP, "ServerComment") == "Store"


def test_a_handle_belongs_to_its_connection(daemon, client):
    handle = client.open(SHOP)
    with refused("INVALID_HANDLE"):
        daemon.client("SETDATA", handle, "", "ServerComment", "Store")
    with refused("INVALID_HANDLE"):
        daemon.client("CLOSEKEY", handle)
    assert client("CLOSEKEY", handle) == "OK"


def test_handle_numbers_are_never_reused(daemon):
    handles = []
    for restart in (daemon.restart, daemon.crash_and_restart, daemon.crash_and_restart):
        handles += [daemon.connect().open(SHOP, "READ") for _ in range(3)]
        restart()
    assert len(set(handles)) == len(handles)
    assert all(0 < handle < 2 ** 53 for handle in handles)


def test_a_handle_on_a_key_itself_adds_or_deletes_it_beside_other_writers(daemon, client):
    daemon.connect().open(SHOP)
    with refused("PATH_NOT_FOUND"):
        client("OPENKEY", 0, f"{SERVICE}/9/ROOT", "WRITE", 0, "ITSELF")
    with refused("ERR", "for a write handle"):
        client("OPENKEY", 0, f"{SERVICE}/9", "READ", 0, "ITSELF")
    adding = client("OPENKEY", 0, f"{SERVICE.lower()}/New", "WRITE", 0, "ITSELF")
    with refused("PATH_BUSY"):
        daemon.connect()("OPENKEY", 0, f"{SERVICE}/NEW", "WRITE", 0, "ITSELF")
    client.pipeline([("ADDKEY", adding, "ROOT"), ("CLOSEKEY", adding),
                     ("OPENKEY", 0, BLOG, "WRITE", 0, "ITSELF"), ("DELETEKEY", "LAST", ""),
                     ("CLOSEKEY", "LAST")])
    assert "New" in daemon.crash_and_restart().client("ENUMKEYS", 0, SERVICE)
    with refused("PATH_NOT_FOUND"):
        daemon.client("ENUMKEYS", 0, BLOG)


@pytest.mark.parametrize("was_deleted", [False, True])
def test_a_handle_whose_key_is_missing_finds_nothing(client, was_deleted):
    for name, *rest in [
            ("GETDATA", "Path"), ("GETALLDATA",), ("ENUMKEYS",), ("DUMP",), ("GETCHILDPATHS",),
            ("GETDATAPATHS", "Path"), ("GETCONFIG",), ("GETLASTCHANGETIME",),
            ("SETDATA", "Path", "x"), ("DELETEDATA", "Path"), ("DELETEALLDATA",), ("DELETEKEY",),
            ("DELETECHILDKEYS",), ("SETLASTCHANGETIME", 1), ("COPYKEY", "LAST", "copy"),
            ("COPYDATA", "LAST", ""), ("IFUNCHANGED", 1)]:
        handle = client("OPENKEY", 0, BLOG if was_deleted else "/LM/New", "WRITE", 0, "ITSELF")
        if was_deleted:
            client("DELETEKEY", handle, "")
        assert bool(client("PENDING", handle)["total"]) == was_deleted
        if (name, was_deleted) != ("IFUNCHANGED", True):  # that one asks about memory
            with refused("PATH_NOT_FOUND"):
                client(name, handle, "", *rest)
        client("ABORTKEY", handle)
