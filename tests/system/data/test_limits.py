"""Each limit from just below and just above, under a cap on memory and time."""

import os
import random

import pytest

from harness import OTHER_USER, ReplyError, encode, metabase_xml, refused
from harness.resources import KIB, MIB, start_capped
from harness.sample import BLOG, SERVICE, SHOP, keys_with, retitled

ACCESS = [{"path": "/", "users": ["nobody"], "allow": ["read", "write"]}]


@pytest.fixture
def limited(make_daemon):
    def make(xml=metabase_xml(), **limits):
        config = {"limits": limits, "access": ACCESS}
        return start_capped(make_daemon(xml, config=config, start=False))
    return make


def past(limit):
    return pytest.raises(ReplyError, match=f"limits.{limit}")


def check_edit_is_past(daemon, limit, content):
    before = daemon.client.dump()
    assert daemon.save_buffer(content)["result"] in ("rejected", "partial")
    daemon.wait_for_log(f"limits.{limit}")
    assert daemon.client.dump() == before


def check_connection_is_past(daemon, limit, user=None):
    with past(limit):
        daemon.connect(protocol=2, user=user).receive()


def folder_size(folder, pattern="*"):
    try:
        return sum(path.stat().st_size for path in folder.glob(pattern))
    except FileNotFoundError:
        return folder_size(folder, pattern)


def incompressible(seed, size):
    return random.Random(seed).randbytes(size // 2).hex()


def test_file_bytes(limited, make_daemon):
    def of_size(size, title):
        return retitled(metabase_xml(), title).ljust(size, "\n")
    most = 2 * MIB
    daemon = limited(of_size(most, "Shop"), file_bytes=most)
    assert daemon.save_buffer(of_size(most, "Store"))["result"] == "applied"
    check_edit_is_past(daemon, "file_bytes", of_size(most + 1, "Market"))
    daemon.client.upload(bytes(most))
    with past("file_bytes"):
        for _ in range(3):
            daemon.client("UPLOAD", bytes(most))

    too_large = make_daemon(start=False)
    os.truncate(too_large.file, 256 * MIB + 1)
    assert "limits.file_bytes" in too_large.start_refused()


def test_path_depth(limited):
    daemon = limited()
    daemon.client.add("/a" * 64)
    with past("path_depth"):
        daemon.client.add("/b" * 65)
    with past("path_depth"):
        daemon.client.commit(("ADDKEY", "LAST", "b/c"), path="/a" * 63)
    with past("path_depth"):
        daemon.client.commit(("COPYKEY", "LAST", "/a", "LAST", "/LM/a"))
    check_edit_is_past(daemon, "path_depth", metabase_xml(keys_with("/b" * 65)))
    assert daemon.restart().client.exists("/a" * 64)


def test_name_length(limited):
    daemon = limited(name_length=8)
    daemon.client.add("/" + "é" * 8)
    with past("name_length"):
        daemon.client.add("/" + "e" * 9)
    with past("name_length"):
        daemon.client.commit(("RENAMEKEY", "LAST", BLOG, "e" * 9))
    check_edit_is_past(daemon, "name_length", metabase_xml(keys_with("/" + "e" * 9)))


def test_value_bytes(limited):
    daemon = limited()
    daemon.client.put(SHOP, "ServerComment", "x" * MIB)
    daemon.client.put(SHOP, "SSLCertHash", "ab" * MIB)
    for name, *values in [("ServerComment", "x" * (MIB + 1)), ("SSLCertHash", "ab" * (MIB + 1)),
                          ("ServerBindings", "x" * (MIB // 2), "y" * (MIB // 2 + 1))]:
        with past("value_bytes"):
            daemon.client.put(SHOP, name, *values)
    check_edit_is_past(daemon, "value_bytes", retitled(daemon.read(), "y" * (MIB + 1), "Blog"))
    assert daemon.restart().client.get(SHOP, "ServerComment") == "x" * MIB


def test_key_values(limited):
    daemon = limited(key_values=8)
    daemon.client.add("/full")
    daemon.client.pipeline(("PUTRECORD", "/full", 70000 + n, "DWORD", 1, 0, n) for n in range(8))
    daemon.client("PUTRECORD", "/full", 70000, "DWORD", 1, 0, 99)
    with past("key_values"):
        daemon.client("PUTRECORD", "/full", 70008, "DWORD", 1, 0, 8)
    crowded = keys_with(SHOP, ServerSize=1, MaxBandwidth=1, CGITimeout=1, Realm="a", DefaultDoc="a")
    check_edit_is_past(daemon, "key_values", metabase_xml(crowded))


def test_request_bytes(limited):
    daemon = limited(request_bytes=4 * KIB)
    text = "x" * (4 * KIB - (len(encode("ECHO", "x" * 1000)) - 1000))
    assert daemon.client("ECHO", text) == text
    for request in (encode("ECHO", text + "x"), b"*1\r\n$999999999\r\n", b"*999999999\r\n",
                    b"x" * (4 * KIB + 1)):
        client = daemon.connect()
        client.socket.sendall(request)
        with past("request_bytes"):
            client.receive()


def test_transaction_bytes(limited):
    def fill(size):
        daemon.client.commit(*[("SETDATA", "LAST", key, "Realm", "x" * (size // 2))
                               for key in (SHOP, BLOG)])
    daemon = limited(transaction_bytes=64 * KIB)
    with past("transaction_bytes"):
        fill(64 * KIB + 2)
    assert daemon.client.get(SHOP, "Realm") is None
    fill(62 * KIB)
    assert len(daemon.client.get(BLOG, "Realm")) == 31 * KIB


def test_output_bytes(limited):
    daemon = limited(output_bytes=64 * KIB)
    daemon.client.put(SHOP, "Realm", "x" * (63 * KIB))
    daemon.client.put(BLOG, "Realm", "x" * (65 * KIB))
    replies = daemon.connect().pipeline([("GETDATA", 0, SHOP, "Realm")] * 50)
    assert replies == ["x" * (63 * KIB)] * 50
    with past("output_bytes"):
        daemon.connect().get(BLOG, "Realm")


def test_handles_per_client(limited):
    daemon = limited()
    handles = daemon.client.pipeline([("OPENKEY", 0, SHOP, "READ", 0)] * 256)
    with past("handles_per_client"):
        daemon.client.open(SHOP, "READ")
    daemon.connect().open(SHOP, "READ")
    daemon.client("CLOSEKEY", handles[0])
    assert daemon.client.open(SHOP, "READ") not in handles


def test_clients(limited):
    daemon = limited(clients=3)
    others = [daemon.connect(), daemon.connect()]
    check_connection_is_past(daemon, "clients")
    others[0].close()
    daemon.wait_for_counter("clients", 2)
    assert daemon.connect()("PING") == "PONG"


def test_clients_per_user(limited):
    daemon = limited(clients_per_user=2)
    theirs = [daemon.connect(user=OTHER_USER) for _ in range(2)]
    check_connection_is_past(daemon, "clients_per_user", OTHER_USER)
    theirs[0].close()
    daemon.wait_for_counter("clients", 2)
    assert [daemon.connect(user=user)("PING") for user in (OTHER_USER, None, None)] == ["PONG"] * 3


def test_handles_per_user(limited):
    daemon = limited(handles_per_user=2)
    first, second = (daemon.connect(user=OTHER_USER) for _ in range(2))
    first.open(SHOP, "READ")
    second.open(SHOP, "READ")
    with past("handles_per_user"):
        second.open(SHOP, "READ")
    first.close()
    daemon.wait_for_counter("handles", 1)
    assert second.open(SHOP, "READ") > 0


def test_bytes_per_user(limited):
    daemon = limited(bytes_per_user=64 * KIB)
    first, second = (daemon.connect(user=OTHER_USER) for _ in range(2))
    first.upload(bytes(63 * KIB))
    with past("bytes_per_user"):
        second.upload(bytes(2 * KIB))
    with past("bytes_per_user"):
        second.commit(("SETDATA", "LAST", SHOP, "Realm", "x" * (2 * KIB)))
    first("UPLOAD")
    assert second.put(SHOP, "Realm", "x" * (60 * KIB)) == "OK"


def test_hold_seconds(limited):
    daemon = limited(hold_seconds=1)
    holder, waiter = (daemon.connect(user=OTHER_USER) for _ in range(2))
    holder.put(SHOP, "ServerComment", "in time")
    ours = daemon.client.open(BLOG)
    waiter.send("OPENKEY", 0, BLOG, "READ", 600_000)
    theirs = holder.open(SHOP)
    holder("SETDATA", theirs, "", "ServerComment", "too late")
    daemon.connect().open(SHOP, "WRITE", 600_000)
    with refused("INVALID_HANDLE"):
        holder("CLOSEKEY", theirs)
    with refused("PATH_BUSY"):
        waiter.receive()
    assert daemon.client("CLOSEKEY", ours) == "OK"
    assert daemon.client.get(SHOP, "ServerComment") == "in time"


@pytest.mark.threads
def test_journal_bytes_and_log_bytes_hold_while_the_file_cannot_be_written(limited):
    daemon = limited(journal_bytes=64 * KIB, log_bytes=64 * KIB)
    daemon.file.chmod(0o444)
    first = daemon.client("GETSYSTEMCHANGENUMBER")

    def write(numbers):
        for number in numbers:
            daemon.client.put(SHOP, "Realm", incompressible(number, 8 * KIB))
    write(range(3))
    assert len(daemon.client("CHANGES", first, SERVICE, 0)[1]) == 3
    write(range(3, 300))
    daemon.wait_for(lambda: folder_size(daemon.dir / "state", "journal-*") < 1536 * KIB)
    with refused("CHANGES_LOST"):
        daemon.client("CHANGES", first, SERVICE, 0)
    assert daemon.crash_and_restart().client.get(SHOP, "Realm") == incompressible(299, 8 * KIB)


@pytest.mark.parametrize("room, result", [(16 * KIB, "applied"), (KIB, "rejected")])
def test_base_bytes(limited, room, result):
    daemon = limited(metabase_xml(keys_with("/LM", MaxHistoryFiles=1)), base_bytes=room)
    buffer = daemon.read()
    for value in range(3):
        daemon.client.put(SHOP, "MaxConnections", value)
        daemon.save()
    assert daemon.history() == [(4, 0)]
    assert daemon.save_buffer(retitled(buffer))["result"] == result
