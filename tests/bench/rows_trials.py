"""Rows on trials, which must cost nothing to those who write elsewhere."""

from typing import Callable

from lab import Lab
from report import Row, seconds
from rows import Rows, interleave, writes
from rows_references import APP, change
from servers import Daemon, Failure, resp
from sites import MEDIUM, SMALL

TRIALS = 1000


def with_keys(lab: Lab, trials: int) -> Daemon:
    daemon = lab.daemon(MEDIUM)
    change(daemon, [("MAKEKEY", APP), ("SETSCOPE", "0", APP, "PROPERTY", "level", "string"),
                    *(("MAKEKEY", f"{APP}/{number}") for number in range(TRIALS))])
    for number in range(trials):
        daemon.call("CHANGE", resp("SETDATA", "0", f"{APP}/{number}", "level", "debug"),
                    "FOR", 3600)
    if len(daemon.call("ENUMTRIALS", APP, "SHOW", 0)) != trials:
        raise Failure("the trials were refused")
    daemon.call("SAVEDATA")
    daemon.settle()
    return daemon


def elsewhere(lab: Lab) -> Rows:
    beside, alone = with_keys(lab, TRIALS), with_keys(lab, 0)
    ours, theirs = interleave(lab, lambda: writes(lab, beside, SMALL).median,
                              lambda: writes(lab, alone, SMALL).median)
    yield Row(f"write beside {TRIALS:,} trials", seconds, ours, "beside none", theirs, at_most=1.1)


GROUPS: dict[str, Callable[[Lab], Rows]] = {"trial-elsewhere": elsewhere}
