"""Rows on references, which must cost nothing to those who do not change their sources."""

import time
from functools import partial
from typing import Callable, Iterable

from lab import Lab
from report import Row, rate, seconds
from rows import Rows, interleave, save_change, writes
from rows_admission import longest_read, time_of
from servers import Daemon, Failure, resp
from sites import MEDIUM, SMALL

DB, APP, HOSTS = "/apps/db", "/apps/shop", 10_000


def change(daemon: Daemon, operations: Iterable[tuple[str, ...]]) -> None:
    text = "".join(resp(*operation) for operation in operations).encode()
    for start in range(0, len(text), 1 << 19):
        daemon.call("UPLOAD", text[start:start + (1 << 19)])
    if daemon.call("CHANGE", "", "UPLOADED", "SHOW", 0)[1] == 0:
        raise Failure("the references were refused")


def with_hosts(lab: Lab, count: int) -> Daemon:
    """Each host has a reference of its own to one value, with a result of its own."""
    daemon = lab.daemon(MEDIUM)
    change(daemon, [
        ("MAKEKEY", DB), ("SETSCOPE", "0", DB, "PROPERTY", "host", "string"),
        ("SETDATA", "0", DB, "host", "db0"), ("MAKEKEY", APP),
        ("SETSCOPE", "0", APP, "PROPERTY", "url", "string"),
        *(operation for number in range(count) for operation in (
            ("MAKEKEY", f"{APP}/{number}"),
            ("SETREFERENCE", "0", f"{APP}/{number}", "url", f"pg://${{{DB}:host}}/{number}")))])
    daemon.call("SAVEDATA")
    daemon.settle()
    return daemon


def cached(lab: Lab) -> Rows:
    """The probe reads Patience at the sites, so a scope there defines that name."""
    daemons = [lab.daemon(MEDIUM), lab.daemon(MEDIUM)]
    for daemon, value in zip(daemons, (("SETREFERENCE", "${hours}h30m"), ("SETDATA", "1h30m"))):
        change(daemon, [
            ("SETSCOPE", "0", "/LM/W3SVC", "PROPERTY", "Patience", "duration", "PROPERTY", "hours",
             "int"), ("SETDATA", "0", "/LM/W3SVC", "hours", "1"),
            (value[0], "0", "/LM/W3SVC", "Patience", value[1])])

    def read_rate(daemon: Daemon) -> float:
        return lab.probe("library", daemon.address, "text").rate

    ours, theirs = interleave(lab, *(partial(read_rate, daemon) for daemon in daemons))
    yield Row("repeated `mb_get` of a reference", rate, ours, "of plain text", theirs,
              at_least=0.91)


def elsewhere(lab: Lab) -> Rows:
    beside, alone = with_hosts(lab, HOSTS), with_hosts(lab, 0)
    ours, theirs = interleave(lab, lambda: writes(lab, beside, SMALL).median,
                              lambda: writes(lab, alone, SMALL).median)
    yield Row(f"write beside {HOSTS:,} references", seconds, ours, "beside none", theirs,
              at_most=1.1)


def source(lab: Lab) -> Rows:
    many, tenth = with_hosts(lab, HOSTS), with_hosts(lab, HOSTS // 10)

    def set_source(daemon: Daemon) -> None:
        daemon.call("PUT", DB, "host", time.time_ns())

    def for_a_while(work: Callable[[Daemon], None]) -> None:
        end = time.monotonic() + 0.3
        while time.monotonic() < end:
            work(many)

    ours, theirs = interleave(lab, *(partial(time_of, partial(set_source, daemon))
                                     for daemon in (many, tenth)))
    yield Row(f"write of a source with {HOSTS:,} dependents", seconds, ours, "with a tenth", theirs,
              at_most=12)
    ours, theirs = interleave(lab, *(partial(longest_read, lab, many, partial(for_a_while, work))
                                     for work in (set_source, save_change)))
    yield Row("longest read meanwhile", seconds, ours, "during saves", theirs, at_most=3)


GROUPS: dict[str, Callable[[Lab], Rows]] = {
    "reference-cached": cached,
    "reference-elsewhere": elsewhere,
    "reference-source": source,
}
