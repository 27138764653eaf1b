"""The tables of results, and their rows."""

import os
import platform
import re
from pathlib import Path
from statistics import median
from typing import Callable, NamedTuple, Optional, Sequence

from lab import run

HEADER = ("| Row | Work | Ours | Compared with | Ratio | Spread | Target | Holds |\n"
          "|---|---|---|---|---|---|---|---|")

# What a user cares about most. The first row of each of these groups opens the results.
MAIN_GROUPS = ["cached", "app-start", "get16", "put1", "put16", "put-pipelined", "shared-write",
               "start", "edit", "memory"]


def seconds(value: float) -> str:
    for unit, scale in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if value >= scale:
            return f"{value / scale:.{1 if value >= 10 * scale else 2}f} {unit}"
    return f"{value * 1e9:.0f} ns"


def rate(value: float) -> str:
    return f"{value:,.0f}/s"


def size(value: float) -> str:
    return f"{value / 1e6:.1f} MB"


class Row(NamedTuple):
    """Each list has a figure for each round. The ratio is ours over theirs."""

    work: str
    unit: Callable[[float], str]
    ours: Sequence[float]
    peer: str = ""
    theirs: Sequence[float] = ()
    at_least: Optional[float] = None
    at_most: Optional[float] = None

    def verdict(self, ratio: float) -> list[str]:
        if self.at_least is not None:
            return [f"≥ {self.at_least:g}", "yes" if ratio >= self.at_least else "**no**"]
        if self.at_most is not None:
            return [f"≤ {self.at_most:g}", "yes" if ratio <= self.at_most else "**no**"]
        return ["", ""]

    def comparison(self) -> list[str]:
        if not self.theirs:
            spread = f"{self.unit(min(self.ours))} to {self.unit(max(self.ours))}"
            return ["", "", spread, "", ""]
        ratios = [ours / theirs for ours, theirs in zip(self.ours, self.theirs)]
        return [f"{self.peer}: {self.unit(median(self.theirs))}", f"{median(ratios):.2f}",
                f"{min(ratios):.2f} to {max(ratios):.2f}", *self.verdict(median(ratios))]

    def line(self, name: str) -> str:
        return table_line(name, self.work, self.unit(median(self.ours)), *self.comparison())


def table_line(name: str, *cells: str) -> str:
    return "| " + " | ".join([f"`{name}`", *cells, *[""] * (7 - len(cells))]) + " |"


def tables(lines: dict[str, list[str]]) -> str:
    """Each group's lines go into two tables, as docs/reference/performance.md has them."""
    main = [lines[name][0] for name in MAIN_GROUPS if name in lines]
    others = [line for name, group in lines.items()
              for line in (group[1:] if name in MAIN_GROUPS else group)]
    return "\n\n".join("\n".join([f"### {title}\n", HEADER, *rows])
                       for title, rows in (("Main rows", main), ("Other rows", others)) if rows)


def hardware(scratch: Path) -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    file_system = run("df", "--output=fstype", scratch).split()[-1]
    return (f"{model[1] if model else platform.machine()}, {len(os.sched_getaffinity(0))} cores, "
            f"{memory:.0f} GiB, Linux {platform.release()}, {file_system}; "
            f"load average {os.getloadavg()[0]:.1f} at the start.")
