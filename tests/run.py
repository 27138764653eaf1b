"""run.py BUILD THREAD_BUILD: all tests on the first build, and those marked `threads` on the other.

Closes with one line that counts them all.
"""

import os
import re
import shlex
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

CORES = len(os.sched_getaffinity(0))
SERVICE = Path("conf/systemd/metabased.service.in")


def run_unit_program(program: Path) -> Counter[str]:
    result = subprocess.run([program], stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                            encoding="utf-8", errors="replace")
    summary = re.search(r"Checks: (\d+), Failures: (\d+), Errors: (\d+)", result.stdout)
    checks, failures, errors = map(int, summary.groups()) if summary else (0, 0, 0)
    failed = failures + errors or int(result.returncode != 0 or checks == 0)
    report = f"FAILED\n{result.stdout}" if failed else f"{checks} checks"
    skips = re.findall(r"^SKIPPED .*", result.stdout, re.MULTILINE)
    print(f"{program.name}: {report}", *skips, sep="\n  ", flush=True)
    return Counter(passed=checks - failures - errors, failed=failed, skipped=len(skips))


def run_unit_tests(build: Path) -> Counter[str]:
    programs = [build / "tests" / path.stem for path in sorted(Path("tests/unit").glob("test_*.c"))]
    with ThreadPoolExecutor(CORES) as pool:
        return sum(pool.map(run_unit_program, programs), Counter())


def system_calls(name: str) -> set[str]:
    if not name.startswith("@"):
        return {name}
    listing = subprocess.check_output(["systemd-analyze", "syscall-filter", name], text=True)
    members = re.findall(r"^\s+([@\w-]+)$", listing, re.MULTILINE)
    return {call for member in members for call in system_calls(member)}


def calls_of_the_service() -> set[str]:
    allowed: set[str] = set()
    for negated, names in re.findall(r"^SystemCallFilter=(~?)(.*)", SERVICE.read_text(), re.M):
        calls = {call for name in names.split() for call in system_calls(name)}
        allowed = allowed - calls if negated else allowed | calls
    return allowed


def launcher(build: Path) -> str:
    """Holds each daemon to the service's filter. LeakSanitizer needs ptrace besides."""
    calls = calls_of_the_service() | {"ptrace"}
    return shlex.join([str(build / "tests" / "confine"), ",".join(sorted(calls))])


def run_system_tests(build: Path, *selection: str) -> Counter[str]:
    report = build / "system-tests.xml"
    report.unlink(missing_ok=True)
    # The tests spend much of their time waiting, so there are more workers than cores.
    command = [sys.executable, "-m", "pytest", "tests/system", "-q", "-ra", f"-n{2 * CORES}",
               "-pno:cacheprovider", f"--junitxml={report}", *selection]
    environment = {"METABASE_LAUNCHER": launcher(build), **os.environ, "METABASE_BUILD": str(build)}
    status = subprocess.call(command, env=environment)

    counts: Counter[str] = Counter()
    for case in ElementTree.parse(report).iter("testcase") if report.exists() else ():
        marks = {child.tag for child in case}
        counts["failed" if marks & {"failure", "error"} else
               "skipped" if "skipped" in marks else "passed"] += 1
    counts["failed"] = counts["failed"] or int(status != 0)
    return counts


def main(build: Path, thread_build: Path) -> int:
    os.environ.setdefault("UBSAN_OPTIONS", "print_stacktrace=1")
    counts = run_unit_tests(build)
    counts += run_system_tests(build)
    counts += run_system_tests(thread_build, "-m", "threads")
    skipped = f", {counts['skipped']} skipped" if counts["skipped"] else ""
    print(f"{counts['passed']} passed, {counts['failed']} failed{skipped}")
    return int(counts["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main(*(Path(argument).resolve() for argument in sys.argv[1:])))
