"""What is measured. Each function is a group of rows that can be asked for by its name."""

import time
from functools import partial
from typing import Callable, Iterator

from lab import REAL_FILE, Editor, Lab, Timing, redis_benchmark, time_commands
from report import Row, rate, seconds, size
from servers import Daemon, Exchange, Failure, Server, one_core, wait_for
from sites import HUGE, LARGE, MEDIUM, SMALL, site_path

Rows = Iterator[Row]
WATCHERS = 1000


def interleave(lab: Lab, *sides: Callable[[], float]) -> list[list[float]]:
    """Runs each side once a round, in an order that reverses from round to round."""
    figures: list[list[float]] = [[] for _ in sides]
    for number in range(lab.rounds):
        for side, kept in list(zip(sides, figures))[::-1 if number % 2 else 1]:
            kept.append(side())
    return figures


def read_time(lab: Lab, server: Server, sites: int) -> float:
    return lab.wire(server, server.read, sites).median


def writes(lab: Lab, server: Server, sites: int, clients: int = 1) -> Timing:
    return lab.wire(server, server.write, sites, clients)


def floor_time(lab: Lab, mode: str) -> float:
    return lab.probe("floor", mode, *([] if mode == "trip" else [lab.folder() / "file"])).median


def xmlwf_time(lab: Lab) -> float:
    return time_commands(("xmlwf", lab.sites_file(LARGE)))


def floors(lab: Lab) -> Rows:
    works = {"trip": "socket round trip", "overwrite": "synced overwrite",
             "append": "synced append"}
    figures = interleave(lab, *(partial(floor_time, lab, mode) for mode in works))
    for work, times in zip(works.values(), figures):
        yield Row(work, seconds, times)


def cached(lab: Lab) -> Rows:
    daemon = lab.daemon(MEDIUM)
    ours, dconf = interleave(lab, lambda: lab.probe("library", daemon.address, "repeated").rate,
                             lambda: lab.dconf("read").rate)
    yield Row("repeated `mb_get`, inherited, 100 keys", rate, ours, "dconf", dconf, at_least=10)


def typed(lab: Lab) -> Rows:
    daemon = lab.daemon(MEDIUM)
    daemon.call("SETSCHEMA", "PROPERTY", "Patience", "duration", "ATTRIBUTES", "INHERIT")
    daemon.call("PUT", "/LM/W3SVC", "Patience", "1h30m")
    ours, text = interleave(lab, lambda: lab.probe("library", daemon.address, "duration").rate,
                            lambda: lab.probe("library", daemon.address, "text").rate)
    yield Row("repeated `mb_get_duration`, 100 keys", rate, ours, "`mb_get`", text, at_least=0.95)


def uncached(lab: Lab) -> Rows:
    daemon, redis, store = lab.daemon(MEDIUM), lab.redis(MEDIUM), lab.etcd(SMALL)
    ours, *others = interleave(
        lab, lambda: lab.probe("library", daemon.address, "first", MEDIUM).median,
        lambda: lab.dconf("read").median, lambda: read_time(lab, redis, MEDIUM),
        lambda: read_time(lab, store, SMALL))
    for peer, theirs in zip(("dconf", "Redis", "etcd"), others):
        yield Row("first `mb_get` of a key", seconds, ours, peer, theirs)


def gets(work: str, clients: int, depth: int, count: int, lab: Lab) -> Rows:
    daemon, redis = lab.daemon(LARGE), lab.redis(LARGE)
    ours, theirs = interleave(lab, *(partial(redis_benchmark, server, LARGE, clients, depth, count)
                                     for server in (daemon, redis)))
    if b"keyspace_misses:0\r" not in redis.call("INFO", "stats"):
        raise Failure("Redis was asked for keys that it lacks")
    yield Row(f"`GETDATA`, {work}", rate, ours, "Redis", theirs, at_least=1)


def put1(lab: Lab) -> Rows:
    daemon, redis = lab.daemon(SMALL), lab.redis(SMALL)
    timings: list[Timing] = []

    def our_rate() -> float:
        timings.append(writes(lab, daemon, SMALL))
        return timings[-1].rate

    ours, theirs, floor = interleave(
        lab, our_rate, lambda: writes(lab, redis, SMALL).rate,
        lambda: floor_time(lab, "trip") + floor_time(lab, "overwrite"))
    work = "durable `PUT`, 1 client"
    yield Row(work, rate, ours, "Redis", theirs, at_least=1)
    yield Row(work, seconds, [timing.median for timing in timings], "floor", floor)


def put16(lab: Lab) -> Rows:
    daemon, redis = lab.daemon(SMALL), lab.redis(SMALL)
    ours, theirs = interleave(lab, lambda: writes(lab, daemon, SMALL, 16).rate,
                              lambda: writes(lab, redis, SMALL, 16).rate)
    yield Row("durable `PUT`, 16 clients", rate, ours, "Redis", theirs, at_least=1.5)


def put_others(lab: Lab) -> Rows:
    daemon, store = lab.daemon(SMALL), lab.etcd(SMALL)
    ours, *others = interleave(lab, lambda: writes(lab, daemon, SMALL).rate,
                               lambda: writes(lab, store, SMALL).rate,
                               lambda: lab.dconf("write").rate)
    for peer, theirs in zip(("etcd", "dconf"), others):
        yield Row("durable `PUT`, 1 client", rate, ours, peer, theirs)


def scale(lab: Lab) -> Rows:
    large, small = lab.daemon(LARGE), lab.daemon(SMALL)

    def row(work: str, exchange: Exchange) -> Row:
        ours, theirs = interleave(lab, lambda: lab.wire(large, exchange, LARGE).median,
                                  lambda: lab.wire(small, exchange, SMALL).median)
        return Row(f"{work} at 100,000 keys", seconds, ours, "at 100", theirs, at_most=1.2)

    with one_core(large, small):
        reads = row("uncached read", Daemon.read)
    yield reads
    yield row("write", Daemon.write)


def start_up(lab: Lab, sites: int) -> tuple[float, float, float]:
    """The time of a first start, the memory after it, and the time of a restart."""
    with Lab(lab.build, lab.scratch, lab.rounds) as own:
        daemon = own.new_daemon(lab.sites_file(sites))
        first, resident = daemon.start(), daemon.resident_bytes()
        daemon.stop()
        again = daemon.start()
    return first, resident, again


def start(lab: Lab) -> Rows:
    first, _, again, xmlwf = zip(*((*start_up(lab, LARGE), xmlwf_time(lab))
                                   for _ in range(lab.rounds)))
    yield Row("first start, large file", seconds, first, "`xmlwf`", xmlwf, at_most=2)
    yield Row("restart, large file", seconds, again, "`xmlwf`", xmlwf, at_most=2)


def edit(lab: Lab) -> Rows:
    editor = Editor(lab.daemon(LARGE), site_path(LARGE // 2))

    def quiet_xmlwf() -> float:
        editor.daemon.settle()
        return xmlwf_time(lab)

    ours, theirs = interleave(lab, editor.edit, quiet_xmlwf)
    yield Row("live edit, large file", seconds, ours, "`xmlwf`", theirs, at_most=2.5)


def edit_real(lab: Lab) -> Rows:
    editor = Editor(lab.real_daemon(), "/LM/W3SVC/1")

    def copy_time() -> float:
        editor.daemon.settle()
        copy = lab.folder() / "copy"
        return time_commands(("cp", REAL_FILE, copy), ("sync", copy))

    ours, theirs = interleave(lab, editor.edit, copy_time)
    yield Row("live edit, real file", seconds, ours, "`cp` and `sync`", theirs, at_most=5)


def save_change(daemon: Daemon) -> None:
    daemon.call("PUT", site_path(0), "ServerComment", time.time_ns())
    daemon.call("SAVEDATA")


def reads_during(lab: Lab, work: str, editor: Editor, sites: int) -> Timing:
    daemon = editor.daemon

    def edit_to_the_end() -> None:
        edits = daemon.counter("edits")
        editor.save()
        wait_for(lambda: daemon.counter("edits") > edits, "the edit to reach the history")

    actions: dict[str, Callable[[], object]] = {
        "save": lambda: save_change(daemon), "live edit": edit_to_the_end,
        "dump": lambda: lab.probe("library", daemon.address, "dump")}
    if work == "live edit":
        editor.prepare()
    timing = lab.wire(daemon, daemon.read, sites, during=actions[work])
    daemon.settle()
    return timing


def busy(work: str, lab: Lab) -> Rows:
    large, tenth = (Editor(lab.daemon(sites), site_path(sites // 2)) for sites in (LARGE, MEDIUM))
    loaded, smaller, quiet = zip(*(
        (reads_during(lab, work, large, LARGE), reads_during(lab, work, tenth, MEDIUM),
         read_time(lab, large.daemon, LARGE)) for _ in range(lab.rounds)))
    yield Row(f"reads during a {work}, 99th percentile", seconds, [each.p99 for each in loaded],
              "idle median", quiet, at_most=10)
    yield Row(f"longest read during a {work}", seconds, [each.longest for each in loaded],
              "a tenth of the tree", [each.longest for each in smaller])


def memory(lab: Lab) -> Rows:
    daemon = lab.daemon(LARGE)
    file = [lab.sites_file(LARGE).stat().st_size]
    yield Row("memory, large file", size, [daemon.resident_bytes()], "the file", file, at_most=2.5)
    editor = Editor(daemon, site_path(LARGE // 2))
    for _ in range(3):
        save_change(daemon)
        editor.edit()
    yield Row("the same after saves and edits", size, [daemon.resident_bytes()], "the file", file,
              at_most=2.5)


def memory_real(lab: Lab) -> Rows:
    yield Row("memory, real file", size, [lab.real_daemon().resident_bytes()], "empty Redis",
              [lab.redis(0).resident_bytes()], at_most=0.5)


def watchers(lab: Lab) -> Rows:
    watched, alone = lab.daemon(MEDIUM), lab.daemon(MEDIUM)
    since = watched.call("GETSYSTEMCHANGENUMBER")
    for number in range(WATCHERS):
        connection = watched.connect()
        lab.callback(connection.disconnect)
        connection.send_command("CHANGES", since, site_path(SMALL + number), 600_000)
    wait_for(lambda: watched.counter("watchers") == WATCHERS, "the watchers to wait")
    ours, theirs = interleave(lab, lambda: writes(lab, watched, SMALL).median,
                              lambda: writes(lab, alone, SMALL).median)
    if watched.counter("watchers") != WATCHERS:
        raise Failure("some watchers stopped waiting")
    yield Row("write with 1,000 watchers", seconds, ours, "with none", theirs, at_most=1.2)


def huge(lab: Lab) -> Rows:
    works = (("first start", seconds), ("memory", size), ("restart", seconds))
    tenfold, large = zip(*((start_up(lab, HUGE), start_up(lab, LARGE)) for _ in range(lab.rounds)))
    for (work, unit), ours, theirs in zip(works, zip(*tenfold), zip(*large)):
        yield Row(f"{work}, ten times the large file", unit, ours, "large file", theirs, at_most=12)


def idle(lab: Lab) -> Rows:
    daemon, redis = lab.daemon(SMALL), lab.redis(SMALL)
    writes(lab, daemon, SMALL)
    daemon.settle()
    before = redis.cpu_seconds()
    yield Row("CPU time in 10 s of idleness", seconds, [daemon.cpu_during(10)], "Redis",
              [redis.cpu_seconds() - before])


GROUPS: dict[str, Callable[[Lab], Rows]] = {
    "floors": floors,
    "cached": cached,
    "typed": typed,
    "uncached": uncached,
    "get1": partial(gets, "1 client", 1, 1, 20_000),
    "get16": partial(gets, "16 clients", 16, 1, 60_000),
    "get16x64": partial(gets, "16 clients, 64 deep", 16, 64, 512_000),
    "put1": put1,
    "put16": put16,
    "put-others": put_others,
    "scale": scale,
    "start": start,
    "edit": edit,
    "edit-real": edit_real,
    "busy-save": partial(busy, "save"),
    "busy-edit": partial(busy, "live edit"),
    "busy-dump": partial(busy, "dump"),
    "memory": memory,
    "memory-real": memory_real,
    "watchers": watchers,
    "huge": huge,
    "idle": idle,
}
