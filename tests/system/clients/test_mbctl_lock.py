"""mbctl lock, when it is signalled or loses its handle."""

import os
import select
import signal
import sys

import pytest
from harness import PATIENCE, program
from harness.sample import SHOP
from harness.terminal import Terminal

# Names each signal that it gets, and ends when it has read a line.
PATIENT = [sys.executable, "-c", """
import os, select, signal
signals, wake = os.pipe2(os.O_NONBLOCK)
signal.set_wakeup_fd(wake)
for name in "HUP INT QUIT TERM USR1 ALRM RTMIN".split():
    signal.signal(getattr(signal, "SIG" + name), lambda *_: None)
print("ready", flush=True)
while signals in select.select([signals, 0], [], [])[0]:
    print(signal.Signals(os.read(signals, 1)[0]).name, flush=True)
os._exit(42)
"""]


def line_from(pipe):
    assert select.select([pipe], [], [], PATIENCE)[0]
    return pipe.readline()


def finish(lock):
    errors = lock.communicate("\n", timeout=PATIENCE)[1]
    return lock.returncode, errors


@pytest.fixture
def lock(daemon):
    process = daemon.spawn("mbctl", "lock", SHOP, "--", *PATIENT)
    assert line_from(process.stdout) == "ready\n"
    return process


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGINT", "SIGQUIT", "SIGUSR1", "SIGALRM",
                                  "SIGRTMIN"])
def test_a_signal_is_passed_on_and_the_lock_lasts(daemon, lock, name):
    if signal.getsignal(getattr(signal, name)) == signal.SIG_IGN:
        pytest.skip(f"the tests were started with {name} ignored")
    lock.send_signal(getattr(signal, name))
    assert line_from(lock.stdout) == f"{name}\n"
    daemon.mbctl("--timeout", 0, "set", SHOP, "ServerComment", "x", status=4)
    assert finish(lock) == (42, "")
    assert daemon.client("HANDLES") == []


def test_a_command_that_a_signal_ends_gives_the_shells_status(daemon):
    lock = daemon.spawn("mbctl", "lock", SHOP, "--", "sh", "-c", "echo ready; exec cat")
    line_from(lock.stdout)
    lock.terminate()
    assert lock.wait(PATIENCE) == 128 + signal.SIGTERM


def test_the_command_does_not_outlive_a_killed_mbctl(lock):
    lock.kill()
    assert line_from(lock.stdout) == ""


def test_what_nohup_ignores_stays_ignored(daemon):
    assert daemon.run("/usr/bin/nohup", program("mbctl"), "lock", SHOP, "--", "sh", "-c",
                      "kill -HUP $PPID $$; echo alive").stdout == "alive\n"


@pytest.mark.parametrize("cause", ["break", "stop", "kill"])
def test_a_lost_lock_is_reported_while_the_command_runs(daemon, lock, cause):
    if cause == "break":
        daemon.client("BREAKHANDLE", daemon.client("HANDLES")[0]["handle"])
    else:
        getattr(daemon, cause)()
    assert f"the lock on {SHOP} is lost" in line_from(lock.stderr)
    assert lock.poll() is None
    status, errors = finish(lock)
    assert status == 1 and "the lock was lost" in errors


def test_the_command_has_the_terminal(daemon):
    with Terminal(daemon, "lock", SHOP, "--", *PATIENT) as terminal:
        terminal.expect("ready")
        os.kill(terminal.process.pid, signal.SIGTERM)
        terminal.answer("SIGTERM", "")
        terminal.finish(42)
