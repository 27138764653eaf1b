"""Running the programs that were built."""

import os
import re
import subprocess
from pathlib import Path

from .waiting import PATIENCE

ROOT = Path(__file__).resolve().parents[3]
BUILD = Path(os.environ.get("METABASE_BUILD", ROOT / "build")).resolve()

# A program that is given no socket must not find the system's.
NO_SOCKET = "/nonexistent/metabase.sock"
SANITIZER_REPORT = re.compile(r"(ERROR|WARNING|SUMMARY): \w+Sanitizer|: runtime error: ")


def program(name):
    return BUILD / "bin" / name


def environment(socket=NO_SOCKET, **extra):
    """Ours, without what would tie a program to the machine's own services."""
    foreign = ("NOTIFY_SOCKET", "JOURNAL_STREAM", "LISTEN_", "WATCHDOG_")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}
    added = {name: str(value) for name, value in extra.items()}
    return {**kept, "METABASE_SOCKET": str(socket), **added}


def check_no_sanitizer_report(output):
    if isinstance(output, bytes):
        output = output.decode(errors="replace")
    assert not SANITIZER_REPORT.search(output or ""), output


def run(name, *arguments, socket=NO_SOCKET, status=0, user=None, env=None, **options):
    """Runs a built program (or any, by its absolute path) and checks its exit status.

    `status=None` accepts any. Other options go to subprocess.run; `text=False` gives bytes.
    """
    defaults = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "timeout": PATIENCE}
    if options.get("text", True):
        defaults["encoding"] = "utf-8"
    if "input" not in options:
        defaults["stdin"] = subprocess.DEVNULL
    if user:
        defaults.update(user.popen_arguments())
    result = subprocess.run([program(name), *map(str, arguments)],
                            env=environment(socket, **(env or {})), **{**defaults, **options})
    check_no_sanitizer_report(result.stderr)
    assert status in (None, result.returncode), (result.returncode, result.stdout, result.stderr)
    return result
