"""Rows on what many applications cost."""

import itertools
from pathlib import Path
from statistics import median
from typing import Callable

from lab import Lab
from report import Row, seconds
from rows import Rows, interleave
from rows_files import mbctl
from servers import Daemon

SCOPES, PROPERTIES, REPEATS = 1000, 200, 9


def load_time(lab: Lab, daemon: Daemon, file: Path, name: str) -> float:
    """The scope is removed again, so that each load meets the same tree."""
    def once() -> float:
        elapsed = mbctl(lab, daemon, "load", f"/apps/{name}", file)
        mbctl(lab, daemon, "rm", f"/apps/{name}")
        return elapsed

    return median(once() for _ in range(REPEATS))


def settings_file(daemon: Daemon, names: int) -> Path:
    file = daemon.folder / f"config{names}.yaml"
    values = ("8080", "some text", "30s", "[a, b]")
    file.write_text("".join(f"part{part}:\n" + "".join(f"  setting{i}: {values[i % 4]}\n"
                                                       for i in range(20))
                            for part in range(names // 20)))
    return file


def load_many_names(lab: Lab) -> Rows:
    daemon = lab.daemon(1)
    large, small = settings_file(daemon, 10 * PROPERTIES), settings_file(daemon, PROPERTIES)
    ours, theirs = interleave(lab, lambda: load_time(lab, daemon, large, "large"),
                              lambda: load_time(lab, daemon, small, "small"))
    yield Row("`mbctl load` of 2,000 names", seconds, ours, "200 names", theirs, at_most=12)


def load_one_more(lab: Lab) -> Rows:
    full, empty = lab.daemon(1), lab.daemon(1)
    file = settings_file(full, PROPERTIES)
    for number in range(SCOPES):
        mbctl(lab, full, "load", f"/apps/app{number}", file)
    full.call("SAVEDATA")
    full.settle()
    ours, theirs = interleave(lab, lambda: load_time(lab, full, file, "more"),
                              lambda: load_time(lab, empty, file, "first"))
    yield Row("`mbctl load` of 200 properties, beside 1,000 such scopes", seconds, ours,
              "the first", theirs, at_most=2)


def apply_time(lab: Lab, keys: int) -> Callable[[], float]:
    daemon, counter = lab.daemon(1), itertools.count()
    folder = daemon.folder / "config"
    scope = folder / "apps/shop"
    scope.mkdir(parents=True)
    settings_file(daemon, 20).rename(scope / "values.yaml")
    for number in range(1, keys):
        (scope / f"host{number}").mkdir()
        (scope / f"host{number}/values.yaml").write_text(
            "part0:\n" + "".join(f"  setting{i}: {number}\n" for i in range(0, 20, 4)))
    mbctl(lab, daemon, "apply", folder)

    def once() -> float:
        (scope / "host1/values.yaml").write_text(f"part0: {{setting0: {next(counter)}}}\n")
        return mbctl(lab, daemon, "apply", folder)

    return lambda: median(once() for _ in range(5))


def apply_folder(lab: Lab) -> Rows:
    ours, theirs = interleave(lab, apply_time(lab, 1000), apply_time(lab, 100))
    yield Row("`mbctl apply` of a folder of 1,000 keys, with one change", seconds, ours, "100 keys",
              theirs, at_most=12)


GROUPS: dict[str, Callable[[Lab], Rows]] = {
    "load": load_one_more,
    "folder": apply_folder,
    "names": load_many_names,
}
