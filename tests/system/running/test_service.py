"""What systemd expects of the daemon, played by the real protocols."""

import os
import re
import shlex
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest

from harness import PATIENCE, environment, needs_root, program

LAUNCHER = shlex.split(os.environ.get("METABASE_LAUNCHER", ""))


@pytest.fixture
def listen(folder):
    """listen(name) is a datagram socket in the test's folder."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as receiver:
        def bind(name):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            receiver.bind(str(folder / name))
            receiver.settimeout(PATIENCE)
            return receiver
        yield bind


def receive_until(receiver, **wanted):
    """The messages up to the first with these fields, each as a dict."""
    messages, deadline = [], time.monotonic() + PATIENCE
    while not messages or not wanted.items() <= messages[-1].items():
        assert time.monotonic() < deadline, messages
        lines = receiver.recv(1 << 16).decode().splitlines()
        messages.append(dict(line.split("=", 1) for line in lines))
    return messages


def launch_activated(make_daemon, *options, **settings):
    daemon = make_daemon(start=False, **settings)
    passed = [f"--setenv={name}" for name in daemon.env]
    daemon.prefix = ["systemd-socket-activate", "--listen", daemon.socket, *passed, *options]
    daemon.launch()
    daemon.wait_for_log("Listening on")
    return daemon


@pytest.mark.threads
def test_start_reload_and_stop_are_announced(make_daemon, listen):
    manager = listen("notify")
    daemon = make_daemon(start=False, env={"NOTIFY_SOCKET": manager.getsockname()})
    daemon.launch()
    assert receive_until(manager, READY="1")[-1]["STATUS"]
    assert daemon.connect().get("/LM/W3SVC", "ConnectionTimeout") == 120

    daemon.signal(signal.SIGHUP)
    assert int(receive_until(manager, RELOADING="1")[-1]["MONOTONIC_USEC"]) > 0
    receive_until(manager, READY="1")

    daemon.signal(signal.SIGTERM)
    receive_until(manager, STOPPING="1")
    assert daemon.wait_for_exit() == 0


def test_the_watchdog_is_fed(make_daemon, listen):
    manager = listen("notify")
    daemon = launch_activated(make_daemon, env={"NOTIFY_SOCKET": manager.getsockname(),
                                                "WATCHDOG_USEC": 100_000})
    daemon.connect()
    receive_until(manager, READY="1")
    for _ in range(3):
        assert "EXTEND_TIMEOUT_USEC" not in receive_until(manager, WATCHDOG="1")[-1]
    manager.close()


def test_the_first_client_starts_the_daemon_and_the_socket_outlives_it(make_daemon):
    daemon = launch_activated(make_daemon)
    inode = daemon.socket.stat().st_ino
    assert not daemon.history_dir.exists()
    assert daemon.connect().get("/LM/W3SVC/1", "ServerComment") == "Shop"
    daemon.stop()
    assert daemon.socket.stat().st_ino == inode


def launch_on(listener, daemon):
    """Unlike systemd-socket-activate, leaves the socket in our hands as well."""
    hand_over = ["sh", "-c", 'LISTEN_PID=$$ LISTEN_FDS=1 exec "$@" 3<&0 </dev/null', "sh"]
    with daemon.log_file.open("ab") as log:
        daemon.process = subprocess.Popen(
            [*hand_over, *LAUNCHER, program("metabased"), "--config", daemon.config_file],
            stdin=listener, stderr=log, env=environment())


def test_a_client_waits_through_a_crash(make_daemon):
    daemon = make_daemon(start=False)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(daemon.socket))
        listener.listen()
        launch_on(listener, daemon)
        daemon.connect().put("/LM/W3SVC", "ConnectionTimeout", 90)
        daemon.kill()
        waiting = daemon.connect(protocol=2)
        waiting.send("GETDATA", 0, "/LM/W3SVC", "ConnectionTimeout")
        launch_on(listener, daemon)
        assert waiting.receive() == 90


def test_two_passed_sockets_are_refused(make_daemon, folder):
    daemon = launch_activated(make_daemon, "--listen", folder / "second")
    daemon.wait_for_log("second as")
    daemon.connect(protocol=2)
    assert daemon.wait_for_exit() == 1
    assert "must pass one listening Unix socket" in daemon.log


@needs_root
def test_journal_entries_have_fields(make_daemon, listen, folder):
    if subprocess.call(["unshare", "--mount", "true"]) != 0:
        pytest.skip("needs a mount namespace")
    journal = listen("run/systemd/journal/socket")
    daemon = make_daemon(start=False, prefix=[
        "unshare", "--mount", "sh", "-c", 'mount -n --bind "$0" /run && exec "$@"', folder / "run"])
    stream = daemon.log_file.stat()
    daemon.env["JOURNAL_STREAM"] = f"{stream.st_dev}:{stream.st_ino}"
    daemon.start()
    receive_until(journal, METABASE_EVENT="STARTED", PRIORITY="6")

    line = daemon.read().split('MaxConnections="100"')[0].count("\n") + 1
    daemon.edit('MaxConnections="100"', 'MaxConnections="many"')
    entry = receive_until(journal, MESSAGE_ID="61e1d5afa5c74d3e9d94f721ae2734a9")[-1]
    assert entry.items() >= {
        "PRIORITY": "3", "METABASE_FILE": str(daemon.file), "METABASE_LINE": str(line),
        "METABASE_PATH": "/LM/W3SVC/1", "METABASE_PROPERTY": "MaxConnections"}.items()
    assert entry["MESSAGE"].startswith(f"{daemon.file}:{line}:")
    assert daemon.log == ""


def test_the_tests_run_under_the_filter_of_the_service(daemon):
    if not LAUNCHER or Path(LAUNCHER[0]).name != "confine":
        pytest.skip("tests/run.py sets the filter up")
    assert re.search(r"^Seccomp:\s+2", Path(f"/proc/{daemon.pid}/status").read_text(), re.M)
    assert subprocess.call([*LAUNCHER, "chroot", "/", "true"], cwd=daemon.home) == -signal.SIGSYS
