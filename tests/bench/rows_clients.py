"""Rows for what programs do through the library and mbctl."""

import json
import os
import socket
import subprocess
import threading
import time
from functools import partial
from statistics import median
from typing import Callable, Iterable

from lab import Lab, run
from report import Row, rate, seconds
from rows import Rows, interleave
from servers import Daemon, Failure, resp
from sites import LARGE, SMALL, site_path

APP = "/LM/App"
SETTINGS, STARTS, VALUES, LINES = 200, 21, 10_000, 100_000


def pipeline(daemon: Daemon, requests: Iterable[tuple[object, ...]]) -> float:
    """The time for all the replies. Encoding the requests does not count."""
    data = "".join(resp(*map(str, words)) for words in [*requests, ("QUIT",)]).encode()
    with socket.socket(socket.AF_UNIX) as connection:
        began = time.perf_counter()
        connection.connect(daemon.address)
        sender = threading.Thread(target=connection.sendall, args=(data,))
        sender.start()
        replies = b"".join(iter(partial(connection.recv, 1 << 20), b""))
        elapsed = time.perf_counter() - began
        sender.join()
    if b"\r\n-" in b"\r\n" + replies:
        raise Failure("a pipelined request was refused")
    return elapsed


def add_app(daemon: Daemon, path: str, properties: Iterable[object]) -> None:
    pipeline(daemon, [("OPENKEY", 0, "/", "WRITE", 5000), ("ADDKEY", "LAST", path),
                      *(("SETRECORD", "LAST", path, name, "DWORD", 1, 1, number)
                        for number, name in enumerate(properties)), ("CLOSEKEY", "LAST")])


def app_start(lab: Lab) -> Rows:
    daemon, home = lab.daemon(SMALL), lab.folder()
    names = [f"Setting{number}" for number in range(SETTINGS)]
    daemon.call("SETSCHEMA", *(word for name in names for word in ("PROPERTY", name, "DWORD")))
    add_app(daemon, APP, names)
    daemon.settle()
    (home / "profile").write_text("user-db:user\n")
    env = {name: str(home) for name in ("HOME", "XDG_CONFIG_HOME")}
    env.update(PATH=os.environ["PATH"], DCONF_PROFILE=str(home / "profile"),
               XDG_RUNTIME_DIR=str(lab.folder()))
    dconf = lab.build / "bench/probe_dconf"
    run("dbus-run-session", "--", dconf, "fill", env=env)

    def starts(*command: object) -> float:
        return median(float(json.loads(run(*command, env=env))["median"]) for _ in range(STARTS))

    ours, theirs = interleave(
        lab, partial(starts, lab.build / "bench/probe_clients", daemon.address, "start"),
        partial(starts, dconf, "start"))
    yield Row("a new process connects and reads 200 settings", seconds, ours, "dconf", theirs,
              at_most=1)


def hits(lab: Lab) -> Rows:
    daemon = lab.daemon(VALUES)
    add_app(daemon, APP, [])
    counts = [[int(word) for word in
               run(lab.build / "bench/probe_clients", daemon.address, "misses").split()]
              for _ in range(lab.rounds)]
    yield Row("cache hits over 10,000 values, beside writes", "{:,.0f}".format,
              [reads - misses for reads, misses in counts], "reads",
              [reads for reads, _ in counts], at_least=0.99)


def threads(lab: Lab) -> Rows:
    daemon, count = lab.daemon(VALUES), min(len(os.sched_getaffinity(0)), 4)

    def hit_rate(number: int) -> float:
        return lab.probe("clients", daemon.address, "threads", number).rate

    many, one = interleave(lab, partial(hit_rate, count), partial(hit_rate, 1))
    yield Row(f"cached `mb_get`, {count} threads on one client", rate, many, "1 thread", one,
              at_least=0.8 * count)


def batch(lab: Lab) -> Rows:
    daemon, file = lab.daemon(LARGE), lab.folder() / "lines"

    def changes() -> list[tuple[str, str, str]]:
        daemon.settle()
        text = f"v{daemon.call('GETSYSTEMCHANGENUMBER')}"
        return [(site_path(number // 2) + "/ROOT" * (number % 2),
                 ("ServerComment", "AppFriendlyName")[number % 2], text) for number in range(LINES)]

    def by_mbctl() -> float:
        file.write_text("".join(f"set {' '.join(change)}\n" for change in changes()))
        with file.open() as lines:
            began = time.perf_counter()
            if subprocess.run([lab.build / "bin/mbctl", "--socket", daemon.address, "batch"],
                              stdin=lines).returncode:
                raise Failure("mbctl batch failed")
            return time.perf_counter() - began

    def by_wire() -> float:
        top = "/LM/W3SVC"
        return pipeline(daemon, [
            ("OPENKEY", 0, top, "WRITE", 5000),
            *(("SETDATA", "LAST", path[len(top):], *rest) for path, *rest in changes()),
            ("CLOSEKEY", "LAST")])

    ours, theirs = interleave(lab, by_mbctl, by_wire)
    yield Row("`mbctl batch` of 100,000 lines", seconds, ours, "pipelined `SETDATA`", theirs,
              at_most=1.5)


def enumdata(lab: Lab) -> Rows:
    daemon = lab.daemon(SMALL)
    for count in (1000, 4000):
        add_app(daemon, f"{APP}{count}", range(200_000, 200_000 + count))
    daemon.settle()

    def listing_time(count: int, options: str) -> float:
        requests = [("ENUMDATA", 0, f"{APP}{count}", index, *options.split())
                    for index in range(count)]
        return pipeline(daemon, requests * 20) / 20

    for options in ("", "INHERIT", "INHERIT TYPE DWORD"):
        many, few = interleave(lab, partial(listing_time, 4000, options),
                               partial(listing_time, 1000, options))
        yield Row(f"`{f'ENUMDATA {options}'.strip()}` over 4,000 values", seconds, many,
                  "over 1,000", few, at_most=5)


GROUPS: dict[str, Callable[[Lab], Rows]] = {
    "app-start": app_start,
    "hits": hits,
    "threads": threads,
    "batch": batch,
    "enumdata": enumdata,
}
