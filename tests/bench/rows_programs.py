"""Consumers and guards."""

import ctypes
import os
import subprocess
import time
from functools import partial
from pathlib import Path
from socket import socket
from statistics import median
from typing import Callable

from lab import Lab
from report import Row, rate, seconds
from rows import Rows, interleave, writes
from rows_writes import connect, exchange, pipelined_rate
from servers import Daemon, Failure, resp, wait_for
from sites import SMALL

APP, GUARDS, SAMPLES = "/apps/shop", 100, 200
FEW_HOSTS, MANY_HOSTS, RESTARTS = 10, 1000, 7
IN_MOVED_TO = 0x80


def load_app(lab: Lab, daemon: Daemon) -> None:
    settings = "".join(f"setting{number}: value {number}\n" for number in range(50))
    subprocess.run([lab.build / "bin/mbctl", "--socket", daemon.address, "load", APP, "-",
                    "--format", "yaml"], input=settings, text=True, check=True,
                   stdout=subprocess.DEVNULL)


def watch_renames(lab: Lab, folder: Path) -> int:
    libc = ctypes.CDLL(None, use_errno=True)
    events: int = libc.inotify_init()
    if events < 0 or libc.inotify_add_watch(events, bytes(folder), IN_MOVED_TO) < 0:
        raise Failure(f"cannot watch {folder}")
    lab.callback(os.close, events)
    return events


def median_time(work: Callable[[str], object]) -> float:
    times = []
    for _ in range(SAMPLES):
        time.sleep(0.002)
        began = time.perf_counter()
        work(str(time.time_ns()))
        times.append(time.perf_counter() - began)
    return median(times)


def render(lab: Lab) -> Rows:
    plain, followed, folder = lab.daemon(SMALL), lab.daemon(SMALL), lab.folder()
    out, copy = folder / "config.yaml", lab.folder() / "config.yaml"
    for daemon in (plain, followed):
        load_app(lab, daemon)
    renderer = subprocess.Popen([lab.build / "bin/mbctl", "--socket", followed.address, "render",
                                 APP, "--out", out, "--watch"], stderr=subprocess.DEVNULL)
    lab.callback(renderer.wait)
    lab.callback(renderer.terminate)
    wait_for(out.exists, "the first file")
    events, text = watch_renames(lab, folder), out.read_bytes()
    writer, other = lab.enter_context(connect(followed)), lab.enter_context(connect(plain))

    def until_replaced(value: str) -> None:
        exchange(writer, resp("PUT", APP, "setting0", value).encode(), 1)
        os.read(events, 4096)

    def write_both(value: str) -> None:
        exchange(other, resp("PUT", APP, "setting0", value).encode(), 1)
        file = os.open(f"{copy}.new", os.O_WRONLY | os.O_CREAT)
        os.write(file, text)
        os.fsync(file)
        os.close(file)
        os.rename(f"{copy}.new", copy)

    ours, floor = interleave(lab, partial(median_time, until_replaced),
                             partial(median_time, write_both))
    yield Row("from a `PUT` to the replaced file", seconds, ours,
              "a `PUT`, and writing and syncing the file", floor, at_most=2)


def guarded(lab: Lab) -> Rows:
    daemons = lab.daemon(SMALL), lab.daemon(SMALL)
    for number in range(GUARDS):
        guard = lab.enter_context(connect(daemons[0]))
        exchange(guard, resp("GUARD", f"/LM/W3SVC/other{number}", "1000").encode(), 1)
        guard.sendall(resp("PROPOSAL", "3600000").encode())

    def write_time(daemon: Daemon) -> float:
        return writes(lab, daemon, SMALL).median

    ours, alone = interleave(lab, *(partial(write_time, daemon) for daemon in daemons))
    yield Row(f"durable `PUT` beside {GUARDS} guards", seconds, ours, "none", alone, at_most=1.1)
    ours, alone = interleave(lab, *(partial(pipelined_rate, daemon, "PUT") for daemon in daemons))
    yield Row("the same, 200 deep", rate, ours, "none", alone, at_least=0.91)


def daemon_with_hosts(lab: Lab, count: int) -> Daemon:
    """Each of `count` hosts has a key and a guarding renderer. The key `spare` has none."""
    daemon, folder = lab.daemon(SMALL), lab.folder()
    mbctl = [str(lab.build / "bin/mbctl"), "--socket", daemon.address]
    hosts = [f"host{number}" for number in range(count)]
    load_app(lab, daemon)
    subprocess.run([*mbctl, "batch"], text=True, check=True, stdout=subprocess.DEVNULL,
                   input="".join(f"add {APP}/{host}\n" for host in [*hosts, "spare"]))
    for host in hosts:
        out = folder / f"{host}.yaml"
        renderer = subprocess.Popen([*mbctl, "render", f"{APP}/{host}", "--out", str(out),
                                     "--nearest", "--guard"], stderr=subprocess.DEVNULL)
        lab.callback(renderer.wait)
        lab.callback(renderer.terminate)
    wait_for(lambda: len(list(folder.glob("host*.yaml"))) == count, "every host's first file")
    return daemon


def neighbours(lab: Lab) -> Rows:
    writers = [lab.enter_context(connect(daemon_with_hosts(lab, count)))
               for count in (MANY_HOSTS, FEW_HOSTS)]

    def write(writer: socket, host: str, value: str) -> None:
        exchange(writer, resp("PUT", f"{APP}/{host}", "setting0", value).encode(), 1)

    for host, title in [("spare", f"durable `PUT` beside {MANY_HOSTS:,} hosts' guards"),
                        ("host0", "the same, to a host whose own guard is asked")]:
        many, few = interleave(lab, *(partial(median_time, partial(write, writer, host))
                                      for writer in writers))
        yield Row(title, seconds, many, f"beside {FEW_HOSTS}", few, at_most=1.5)


def going_back(lab: Lab) -> Rows:
    """The command says when it has started, and the check says when it fails."""
    daemon = lab.daemon(SMALL)
    load_app(lab, daemon)
    consumer = subprocess.Popen(
        [lab.build / "bin/mbctl", "--socket", daemon.address, "exec", APP, "--restart", "--health",
         "[ ! -e broken ] || { rm broken; echo failed > /proc/$PPID/fd/1; false; }", "--",
         "sh", "-c", "echo started; exec sleep 600"],
        stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, cwd=(folder := lab.folder()))
    lab.callback(consumer.wait)
    lab.callback(consumer.terminate)
    writer = lab.enter_context(connect(daemon))

    def expect(line: bytes) -> float:
        if not consumer.stdout or consumer.stdout.readline() != line:
            raise Failure(f"the consumer did not say {line!r}")
        return time.perf_counter()

    def wait_until_well() -> None:
        subprocess.run([lab.build / "bin/mbctl", "--socket", daemon.address, "consumers", "--wait"],
                       check=True, stdout=subprocess.DEVNULL)

    def restart() -> float:
        wait_until_well()
        began = time.perf_counter()
        exchange(writer, resp("PUT", APP, "setting0", str(time.time_ns())).encode(), 1)
        return expect(b"started\n") - began

    def go_back() -> float:
        restart()
        wait_until_well()
        (folder / "broken").touch()
        began = expect(b"failed\n")
        took = expect(b"started\n") - began
        exchange(writer, resp("PUT", APP, "setting0", str(time.time_ns())).encode(), 1)
        expect(b"started\n")
        return took

    expect(b"started\n")
    back, plain = interleave(lab, lambda: median(go_back() for _ in range(RESTARTS)),
                             lambda: median(restart() for _ in range(RESTARTS)))
    yield Row("from a failed check until the command runs on its last good settings", seconds, back,
              "from a `PUT` until it is restarted", plain, at_most=3)


GROUPS: dict[str, Callable[[Lab], Rows]] = {
    "render": render,
    "going-back": going_back,
    "guarded": guarded,
    "neighbours": neighbours,
}
