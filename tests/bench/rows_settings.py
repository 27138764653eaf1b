"""Rows on a key's whole configuration: many who read it, and many who follow it."""

import re
import socket
import struct
import time
from base64 import b64decode
from functools import partial
from statistics import median
from typing import Callable, Sequence

from lab import Lab, redis_benchmark
from report import Row, rate, seconds
from rows import Rows, interleave
from rows_references import APP, change
from rows_writes import connect
from servers import Daemon, Etcd, Failure, resp, wait_for
from sites import SMALL

KEY, CONSUMERS, COMMITS = f"{APP}/prod", 1000, 3


def with_settings(lab: Lab, names: int) -> Daemon:
    """KEY inherits them all, in groups of ten."""
    daemon = lab.daemon(SMALL)
    kinds = [("string", "db1.example.com"), ("int", "5432"), ("duration", "1m30s"),
             ("bool", "true")]
    settings = [(f"group{number // 10}.setting{number}", *kinds[number % len(kinds)])
                for number in range(names)]
    change(daemon, [
        ("MAKEKEY", KEY),
        ("SETSCOPE", "0", APP, *(word for name, kind, _ in settings
                                 for word in ("PROPERTY", name, kind))),
        *(("SETDATA", "0", APP, name, text) for name, _, text in settings)])
    daemon.settle()
    return daemon


def config(lab: Lab) -> Rows:
    for names, count in ((200, 60_000), (2000, 15_000)):
        daemon, redis = with_settings(lab, names), lab.redis(0)
        daemon.read_words, redis.read_words = ("GETCONFIG", "0", KEY), ("GET", KEY)
        redis.call("SET", KEY, daemon.call(*daemon.read_words))
        ours, theirs = interleave(lab, *(partial(redis_benchmark, server, 1, 16, 1, count)
                                         for server in (daemon, redis)))
        yield Row(f"`GETCONFIG` of {names:,} names, 16 clients", rate, ours, "Redis", theirs,
                  at_least=1)


def receive_until(client: socket.socket, piece: bytes) -> bytes:
    received = b""
    while piece not in received:
        more = client.recv(1 << 16)
        if not more or (received + more).startswith(b"-"):
            raise Failure(f"a wrong reply, or none: {(received + more)[:200]!r}")
        received += more
    return received


def consumers_time(daemon: Daemon, clients: Sequence[socket.socket]) -> float:
    text = str(time.time_ns())
    began = time.perf_counter()
    daemon.call("PUT", KEY, "group0.setting0", text)
    replies = [receive_until(client, b"}\r\n") for client in clients]
    elapsed = time.perf_counter() - began
    if not all(text.encode() in reply for reply in replies):
        raise Failure("a consumer was not given the change")
    follow(daemon, clients, replies)
    return elapsed


def follow(daemon: Daemon, clients: Sequence[socket.socket], replies: Sequence[bytes]) -> None:
    for client, reply in zip(clients, replies):
        version = re.findall(r"\d+-\d+-\d+", reply.decode())[0]
        client.sendall(resp("FOLLOW", KEY, "shop", "15000", "SINCE", version).encode())
    daemon.settle()
    wait_for(lambda: daemon.counter("watchers") == len(clients), "the consumers to wait")


def watch(store: Etcd, key: bytes) -> socket.socket:
    """By gRPC, which is etcd at its quickest. The frames are those of RFC 9113."""
    def frame(kind: int, flags: int, stream: int, payload: bytes) -> bytes:
        return len(payload).to_bytes(3, "big") + struct.pack(">BBI", kind, flags, stream) + payload

    def sized(data: bytes) -> bytes:
        return bytes([len(data)]) + data

    fields = {b":method": b"POST", b":scheme": b"http", b":path": b"/etcdserverpb.Watch/Watch",
              b":authority": b"localhost", b"content-type": b"application/grpc"}
    headers = b"".join(b"\0" + sized(name) + sized(text) for name, text in fields.items())
    request = b"\x0a" + sized(b"\x0a" + sized(key))  # create_request { key }
    settings, acknowledgement = frame(4, 0, 0, b""), frame(4, 1, 0, b"")
    client = socket.create_connection(("127.0.0.1", int(store.address)))
    client.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + settings + frame(1, 4, 1, headers)
                   + frame(0, 0, 1, struct.pack(">BI", 0, len(request)) + request))
    client.recv(1 << 16)
    client.sendall(acknowledgement)
    return client


def watchers_time(store: Etcd, clients: Sequence[socket.socket]) -> float:
    value = str(time.time_ns() // 1000)
    piece = b64decode(value)
    store.settle()
    began = time.perf_counter()
    store.put(0, value)
    for client in clients:
        receive_until(client, piece)
    return time.perf_counter() - began


def consumers(lab: Lab) -> Rows:
    daemon, store = with_settings(lab, 200), lab.etcd(1)
    followers = [lab.enter_context(connect(daemon)) for _ in range(CONSUMERS)]
    watchers = [lab.enter_context(watch(store, b64decode(f"{0:012}"))) for _ in range(CONSUMERS)]
    for client in followers:
        client.sendall(resp("FOLLOW", KEY, "shop", "0").encode())
    follow(daemon, followers, [receive_until(client, b"}\r\n") for client in followers])
    ours, theirs = interleave(
        lab, lambda: median(consumers_time(daemon, followers) for _ in range(COMMITS)),
        lambda: median(watchers_time(store, watchers) for _ in range(COMMITS)))
    yield Row("from a `PUT` until 1,000 consumers have 200 settings", seconds, ours,
              "etcd's put to 1,000 watchers", theirs, at_most=1)


GROUPS: dict[str, Callable[[Lab], Rows]] = {
    "config": config,
    "consumers": consumers,
}
