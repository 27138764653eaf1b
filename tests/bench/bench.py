"""Measures metabased beside its peers, and prints the results in Markdown."""

import argparse
import importlib
import resource
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import redis  # type: ignore

from lab import REAL_FILE, Lab
from report import hardware, table_line, tables
from servers import Failure

GROUPS = {name: group for file in sorted(Path(__file__).parent.glob("rows*.py"))
          for name, group in importlib.import_module(file.stem).GROUPS.items()}


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", type=Path, required=True, help="the build folder")
    parser.add_argument("--dir", type=Path, required=True, help="where the servers keep files")
    parser.add_argument("--rounds", type=int, required=True)
    parser.add_argument("--rows", default="", help="names with commas between; all by default")
    options = parser.parse_args()
    options.rows = options.rows.replace(",", " ").split() or list(GROUPS)
    for name in options.rows:
        if name not in GROUPS:
            parser.error(f"there is no row {name}; the rows are {', '.join(GROUPS)}")
    if options.rounds < 1:
        parser.error("there must be at least one round")
    return options


def measure(name: str, lab: Lab, lines: list[str]) -> bool:
    """The tables come only at the end, so each line also goes to standard error, as progress."""
    def add(line: str) -> None:
        lines.append(line)
        print(line, file=sys.stderr)

    if name.endswith("-real") and not REAL_FILE.exists():
        add(table_line(name, f"skipped: there is no {REAL_FILE}"))
        return True
    try:
        with lab:
            for row in GROUPS[name](lab):
                add(row.line(name))
    except (Failure, OSError, subprocess.TimeoutExpired, redis.RedisError) as error:
        add(table_line(name, "failed"))
        hint = "; run `make bench-deps`" if isinstance(error, FileNotFoundError) else ""
        print(f"{name}: {error}{hint}", file=sys.stderr)
        return False
    return True


def main() -> int:
    options = parse_options()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with tempfile.TemporaryDirectory(prefix="metabase-bench-", dir=options.dir) as folder:
        scratch = Path(folder).resolve()
        machine = hardware(scratch)
        lines: dict[str, list[str]] = {name: [] for name in options.rows}
        measured = [measure(name, Lab(options.build.resolve(), scratch, options.rounds), group)
                    for name, group in lines.items()]
    print(f"{machine} Rounds: {options.rounds}.\n\n{tables(lines)}")
    return 0 if all(measured) else 1


if __name__ == "__main__":
    sys.exit(main())
