"""Rows on reading the past, which must follow what has changed and not the size of the tree."""

import time
from functools import partial
from statistics import median
from typing import Callable

from lab import Lab
from report import Row, seconds
from rows import Rows, interleave, save_change
from rows_admission import longest_read
from rows_files import mbctl
from rows_scopes import PROPERTIES, settings_file
from servers import Daemon
from sites import LARGE, MEDIUM

APP, CHANGES, REPEATS = "/apps/shop", 1000, 15


def with_history(lab: Lab, sites: int) -> tuple[Daemon, Callable[[], float]]:
    daemon = lab.daemon(sites)
    mbctl(lab, daemon, "load", APP, settings_file(daemon, PROPERTIES))
    then = daemon.call("GETSYSTEMCHANGENUMBER")
    connection = daemon.connect()
    connection.send_packed_command(connection.pack_commands(
        [("PUT", APP, "part0.setting0", number) for number in range(CHANGES)]))
    for _ in range(CHANGES):
        connection.read_response()
    connection.disconnect()
    daemon.call("SAVEDATA")
    daemon.settle()
    return daemon, lambda: median(mbctl(lab, daemon, "config", APP, "--at", then)
                                  for _ in range(REPEATS))


def config_at(lab: Lab) -> Rows:
    (_, beside_many), (_, alone) = with_history(lab, LARGE), with_history(lab, 1)
    ours, theirs = interleave(lab, beside_many, alone)
    yield Row(f"`mbctl config --at`, 1,000 changes back, beside {LARGE:,} sites", seconds, ours,
              "beside one", theirs, at_most=1.5)


def reads_meanwhile(lab: Lab) -> Rows:
    daemon, read_the_past = with_history(lab, MEDIUM)

    def for_a_while(work: Callable[[], object]) -> None:
        end = time.monotonic() + 0.3
        while time.monotonic() < end:
            work()

    ours, theirs = interleave(lab, *(
        partial(longest_read, lab, daemon, partial(for_a_while, work))
        for work in (read_the_past, partial(save_change, daemon))))
    yield Row("longest read during `mbctl config --at`", seconds, ours, "during saves", theirs,
              at_most=3)


GROUPS: dict[str, Callable[[Lab], Rows]] = {
    "past": config_at,
    "past-busy": reads_meanwhile,
}
