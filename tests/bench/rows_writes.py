"""Writes that share a sync, the cost of a read, and watchers."""

import socket
import time
from functools import partial
from statistics import median
from typing import Callable, Iterable

from lab import Lab, redis_benchmark
from report import Row, rate, seconds
from rows import Rows, interleave
from servers import SITE, Daemon, Failure, RespServer, resp, wait_for
from sites import LARGE, MEDIUM, SMALL, site_path

WATCHERS, CHANGES, BACKLOG = 900, 5_000, 100_000


def exchange(client: socket.socket, requests: bytes, replies: int) -> None:
    """For requests whose replies have one line each."""
    client.sendall(requests)
    while replies > 0:
        received = client.recv(1 << 20)
        if not received or b"-" in received:
            raise Failure(f"a wrong reply, or none: {received[:200]!r}")
        replies -= received.count(b"\n")


def connect(server: RespServer) -> socket.socket:
    client = socket.socket(socket.AF_UNIX)
    client.connect(server.address)
    return client


def send_all(server: RespServer, requests: Iterable[tuple[str, ...]], depth: int) -> float:
    """Returns the rate."""
    encoded = [resp(*words).encode() for words in requests]
    pieces = [encoded[start:start + depth] for start in range(0, len(encoded), depth)]
    joined = [(b"".join(piece), len(piece)) for piece in pieces]
    with connect(server) as client:
        began = time.perf_counter()
        for piece, count in joined:
            exchange(client, piece, count)
        return len(encoded) / (time.perf_counter() - began)


def pipelined_rate(server: RespServer, command: str) -> float:
    first = time.time_ns()
    return send_all(server, ((command, site_path(number % SMALL), "ServerComment",
                              str(first + number)) for number in range(40_000)), 200)


def put_pipelined(lab: Lab) -> Rows:
    ours, theirs = interleave(lab, partial(pipelined_rate, lab.daemon(SMALL), "PUT"),
                              partial(pipelined_rate, lab.redis(SMALL), "HSET"))
    yield Row("durable `PUT`, 200 deep", rate, ours, "Redis", theirs, at_least=1)


def put_one_key(lab: Lab) -> Rows:
    def write_rate(server: RespServer) -> float:
        request, ending = server.write
        return lab.wire(server, (request.replace(SITE, "0" * len(SITE)), ending), SMALL, 16).rate

    ours, theirs = interleave(lab, partial(write_rate, lab.daemon(SMALL)),
                              partial(write_rate, lab.redis(SMALL)))
    yield Row("durable `PUT`, 16 clients on one key", rate, ours, "Redis", theirs, at_least=1.5)


def cpu_for(server: RespServer, work: Callable[[], object]) -> float:
    before = server.cpu_seconds()
    work()
    return server.cpu_seconds() - before


def cpu_of_paced_reads(server: RespServer, burst: int) -> float:
    """A burst is reads one after the other. Between bursts the server has time to fall asleep."""
    count = 2_000
    requests = [resp(*server.read_words).replace(SITE, f"{number:012}").encode()
                for number in range(count)]

    def read() -> None:
        for number, request in enumerate(requests):
            if number % burst == 0:
                time.sleep(0.0002)
            client.sendall(request)
            if not client.recv(256).endswith(server.read[1].encode()):
                raise Failure("a wrong reply")

    with connect(server) as client:
        return cpu_for(server, read) / count


def read_cpu(lab: Lab) -> Rows:
    servers = lab.daemon(MEDIUM), lab.redis(MEDIUM)
    for work, burst in (("single", 1), ("in pairs", 2), ("in bursts of 20", 20)):
        ours, theirs = interleave(lab, *(partial(cpu_of_paced_reads, server, burst)
                                         for server in servers))
        yield Row(f"CPU for a read, {work}", seconds, ours, "Redis", theirs, at_most=1)

    def back_to_back(server: RespServer) -> float:
        return cpu_for(server, lambda: redis_benchmark(server, MEDIUM, 1, 1, 20_000)) / 20_000

    ours, theirs = interleave(lab, *(partial(back_to_back, server) for server in servers))
    yield Row("CPU for a read, back to back", seconds, ours, "Redis", theirs, at_most=1)


def large_transaction(daemon: Daemon) -> None:
    text = str(time.time_ns())
    send_all(daemon, [("OPENKEY", "0", "/LM/W3SVC", "WRITE", "5000"),
                      *(("SETDATA", "LAST", f"{number:012}", "ServerComment", text)
                        for number in range(CHANGES)),
                      ("CLOSEKEY", "LAST")], CHANGES + 2)


def event_delay(daemon: Daemon, before: Callable[[], object]) -> float:
    """From sending a write, just after `before`, until its watcher has it."""
    path, watcher = site_path(LARGE - 1), daemon.connect()
    waiting = daemon.counter("watchers")
    watcher.send_command("CHANGES", daemon.call("GETSYSTEMCHANGENUMBER"), path, 60_000)
    wait_for(lambda: daemon.counter("watchers") > waiting, "the watcher to wait")
    before()
    began = time.perf_counter()
    daemon.call("PUT", path, "ServerComment", time.time_ns())
    watcher.read_response()
    delay = time.perf_counter() - began
    watcher.disconnect()
    return delay


def large_with_watchers(lab: Lab) -> Rows:
    watched, alone = lab.daemon(LARGE), lab.daemon(LARGE)
    since = watched.call("GETSYSTEMCHANGENUMBER")
    for number in range(WATCHERS):
        connection = watched.connect()
        lab.callback(connection.disconnect)
        connection.send_command("CHANGES", since, site_path(CHANGES + number), 600_000)
    wait_for(lambda: watched.counter("watchers") == WATCHERS, "the watchers to wait")

    def cpu(daemon: Daemon) -> float:
        def work() -> None:
            large_transaction(daemon)
            daemon.settle()
        return cpu_for(daemon, work)

    ours, theirs = interleave(lab, partial(cpu, watched), partial(cpu, alone))
    yield Row("CPU for 5,000 changes, 900 watchers elsewhere", seconds, ours, "with none", theirs,
              at_most=1.5)
    late, usual = interleave(
        lab, partial(event_delay, watched, partial(large_transaction, watched)),
        lambda: median(event_delay(watched, lambda: None) for _ in range(9)))
    yield Row("the next event after them", seconds, late, "usual delay", usual, at_most=10)


def catch_up_time(daemon: Daemon, count: int) -> float:
    end = int(daemon.call("GETSYSTEMCHANGENUMBER"))
    since = end - count
    with connect(daemon) as client:
        began = time.perf_counter()
        while since < end:
            # Only the reply's first number is read, so that the time is not Python's.
            client.sendall((resp("CHANGES", str(since), site_path(0), "0") + "PING\r\n").encode())
            reply = b""
            while not reply.endswith(b"+PONG\r\n"):
                reply += client.recv(1 << 20)
            if not reply.startswith(b"*2\r\n:"):
                raise Failure(f"a wrong reply: {reply[:200]!r}")
            since = int(reply[5:reply.index(b"\r", 5)])
        return time.perf_counter() - began


def catch_up(lab: Lab) -> Rows:
    mixed, plain = lab.daemon(SMALL), lab.daemon(SMALL)
    for daemon in (mixed, plain):
        send_all(daemon, (("PUT", "/LM/W3SVC" if daemon is mixed and number % 100 == 0
                           else site_path(0), "MaxConnections", str(number + 1))
                          for number in range(BACKLOG)), 200)
        daemon.settle()
    ours, none, tenth = interleave(lab, partial(catch_up_time, mixed, BACKLOG),
                                   partial(catch_up_time, plain, BACKLOG),
                                   partial(catch_up_time, mixed, BACKLOG // 10))
    work = "catching up over 100,000, 1 in 100 on an ancestor"
    yield Row(work, seconds, ours, "with none", none, at_most=2)
    yield Row(work, seconds, ours, "over 10,000", tenth, at_most=12)


GROUPS: dict[str, Callable[[Lab], Rows]] = {
    "put-pipelined": put_pipelined,
    "put-one-key": put_one_key,
    "read-cpu": read_cpu,
    "large-watched": large_with_watchers,
    "catch-up": catch_up,
}
