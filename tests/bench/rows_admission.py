"""Rows on changes that take long to judge, which must not hold up readers."""

import time
from functools import partial
from typing import Callable

import redis  # type: ignore

from lab import Lab
from report import Row, seconds
from rows import Rows, interleave, save_change
from servers import Daemon, Failure
from sites import MEDIUM

APP = "/apps/shop"
Work = Callable[[], None]


def commit(daemon: Daemon, requests: list[tuple[object, ...]]) -> None:
    for request in [("OPENKEY", 0, "/", "WRITE", 5000), *requests, ("CLOSEKEY", "LAST")]:
        daemon.call(*request)


def with_values(lab: Lab, count: int) -> tuple[Daemon, Work]:
    daemon = lab.daemon(MEDIUM)
    definition = ("SETSCOPE", "LAST", APP, "PROPERTY", "text", "string")
    commit(daemon, [("ADDKEY", "LAST", APP), definition, *(
        request for number in range(count) for request in (
            ("ADDKEY", "LAST", f"{APP}/{number}"),
            ("SETDATA", "LAST", f"{APP}/{number}", "text", f"{number:08}abcdefgh" * 100)))])

    def add_pattern() -> None:
        operation = f'SETSCOPE 0 {APP} PROPERTY text string PATTERN "([a-z]|[0-9])+"'
        if b"INVALID_DATA" in repr(daemon.call("CHANGE", operation)).encode():
            raise Failure("the pattern was refused")
        commit(daemon, [definition])

    return daemon, add_pattern


def with_names(lab: Lab, count: int) -> tuple[Daemon, Work]:
    daemon = lab.daemon(MEDIUM)
    commit(daemon, [("ADDKEY", "LAST", APP), ("SETSCOPE", "LAST", APP, *(
        word for number in range(2 * count)
        for word in ("PROPERTY", f"service.component.setting{number:04}", "string")))])

    def misspell() -> None:
        """On a new connection, as mbctl would, and all at once."""
        connection = daemon.connect()
        connection.send_packed_command(connection.pack_commands(
            [("PUT", APP, f"service.compnent.seting{number:04}", "x") for number in range(count)]))
        for _ in range(count):
            try:
                connection.read_response()
            except redis.ResponseError:
                continue
            raise Failure("an unknown name was accepted")
        connection.disconnect()

    return daemon, misspell


def time_of(work: Work) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def longest_read(lab: Lab, daemon: Daemon, work: Work) -> float:
    daemon.settle()
    return lab.wire(daemon, daemon.read, MEDIUM, during=work).longest


def judging(make: Callable[[Lab, int], tuple[Daemon, Work]], count: int, name: str,
            lab: Lab) -> Rows:
    (daemon, work), (_, tenth) = make(lab, count), make(lab, count // 10)

    def save_for_as_long(duration: float) -> None:
        """The longest of many reads grows with their number, so both sides get the same time."""
        end = time.monotonic() + duration
        save_change(daemon)
        while time.monotonic() < end:
            save_change(daemon)

    ours, theirs = interleave(lab, partial(time_of, work), partial(time_of, tenth))
    yield Row(name, seconds, ours, "a tenth", theirs, at_most=12)
    ours, theirs = interleave(
        lab, partial(longest_read, lab, daemon, work),
        partial(longest_read, lab, daemon, partial(save_for_as_long, min(ours))))
    yield Row("longest read meanwhile", seconds, ours, "during saves", theirs, at_most=3)


GROUPS: dict[str, Callable[[Lab], Rows]] = {
    "pattern": partial(judging, with_values, 10_000, "a new pattern over 10,000 values of 1.6 KB"),
    "unknown": partial(judging, with_names, 1000, "1,000 unknown names against 2,000"),
}
