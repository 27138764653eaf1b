"""libmetabase against the real daemon. The scenarios are in programs/library_*.c."""

import re

import pytest

from harness import BUILD, PATIENCE, ROOT, check_no_sanitizer_report

CALLS, RULES = BUILD / "tests/library_calls", BUILD / "tests/library_rules"


def follow(daemon, driver):
    """Does what the driver asks for, until it ends."""
    for line in driver.stdout:
        if line == "await_watcher\n":
            daemon.wait_for_counter("watchers", 1)
        else:
            getattr(daemon, line.strip())()
        print(file=driver.stdin, flush=True)
    errors = driver.stderr.read()
    check_no_sanitizer_report(errors)
    assert driver.wait(PATIENCE) == 0, errors


@pytest.mark.parametrize("scenario", [
    "values", "records", "keys", "handles", "batches", "batches_under_a_handle", "long_lists",
    "changes", "history", "backups", "any_request", "references"])
def test_calls(daemon, scenario):
    daemon.run(CALLS, scenario)


@pytest.mark.parametrize("scenario", ["guarding", "requiring", "reporting", "following"])
def test_guards(daemon, scenario):
    daemon.run(BUILD / "tests/library_guards", scenario)


def test_a_small_limit_on_requests(make_daemon):
    make_daemon(config={"limits": {"request_bytes": 1024}}).run(CALLS, "small_requests")


def names_in(*patterns):
    return {name for pattern in patterns for path in ROOT.glob(pattern)
            for name in re.findall(r"\b(mb_\w+) ?\(", path.read_text())}


def test_the_scenarios_call_every_function():
    """Until it is released, it is enough that mbctl calls a function."""
    sources = "".join(path.read_text() for path in ROOT.glob("tests/system/programs/*.[ch]"))
    uncalled = names_in("client/lib/metabase.h") - set(re.findall(r"\bmb_\w+", sources))
    assert uncalled & names_in("tests/system/library_abi.txt") == set()
    assert uncalled - names_in("client/mbctl/**/*.c") == set()


@pytest.mark.parametrize("scenario", [
    "restart", "watching", "forking", "from_descriptor", "no_system_call", "what_is_cached",
    "writes_elsewhere_leave_the_cache", "prefetching", "starting",
    *(pytest.param(name, marks=pytest.mark.threads)
      for name in ("threads", "sharing", "sharing_with_a_thread_that_waits"))])
def test_rules(daemon, scenario):
    follow(daemon, daemon.spawn(RULES, scenario))


def test_a_blocking_wait_outlasts_a_restart(daemon):
    driver = daemon.spawn(RULES, "waiting")
    daemon.wait_for_counter("watchers", 1)
    daemon.restart().client.put("/LM/W3SVC/1", "MaxConnections", 7)
    follow(daemon, driver)
