"""mbctl exec: the environment, and the command's life under --restart."""

import contextlib
import json
import os
import pty
import shutil
import signal
import sys

import pytest

from harness import program, wait_for
from harness.consumers import has_tried
from harness.scopes import APPS, AWKWARD, BLOG, PROD, SHOP, with_keys

SHOW = (sys.executable, "-c", "import json, os; print(json.dumps([os.getpid(), {**os.environ}]))")

# Says when it starts and which signals come. SIGUSR2 ends it with 9, and SIGTERM with 3.
SERVER = """
import os, signal, sys
awaited = {signal.SIGTERM, signal.SIGHUP, signal.SIGUSR2, signal.SIGWINCH, signal.SIGINT,
           signal.SIGTTIN, signal.SIGTTOU, signal.SIGCONT}
assert not signal.pthread_sigmask(signal.SIG_BLOCK, awaited)
print("start", os.environ["S_PORT"], flush=True)
while True:
    number = signal.sigwait(awaited)
    print(number.name, flush=True)
    if number == signal.SIGINT and "draining" in sys.argv:
        signal.sigwait({signal.SIGUSR2})
        sys.exit(4)
    if number == signal.SIGUSR2 or (number == signal.SIGTERM and "stubborn" not in sys.argv):
        sys.exit(9 if number == signal.SIGUSR2 else 3)
"""


@pytest.fixture
def daemon(make_daemon):
    return make_daemon(with_keys(APPS))


def serve(daemon, *options, path=PROD, words=()):
    process = daemon.spawn("mbctl", "exec", path, "--prefix", "S_", "--restart", *options, "--",
                           sys.executable, "-c", SERVER, *words)
    expect(process, "start 443")
    return process


def expect(process, *lines):
    assert [process.stdout.readline().strip() for _ in lines] == list(lines)


def test_it_becomes_the_command_with_the_settings(daemon, client, folder):
    client.put(PROD, "token", "hush")
    client.put(PROD, "location", AWKWARD)
    process = daemon.spawn("mbctl", "exec", PROD, "--prefix", "S_", "--", *SHOW, cwd=folder)
    pid, variables = json.loads(process.communicate()[0])
    assert pid == process.pid and "PATH" in variables and not (folder / "ran").exists()
    assert {name: value for name, value in variables.items() if name.startswith("S_")} == {
        "S_DB_TIMEOUT": "30s", "S_HOSTS": '["a b","c"]', "S_LEVEL": "info", "S_PATH": "/srv",
        "S_LOCATION": AWKWARD, "S_PORT": "443", "S_TOKEN": "hush"}


def test_a_setting_replaces_an_inherited_variable(daemon):
    daemon.mbctl("load", "/apps/n", "-", "--format", "yaml", input="db: {id: 9007199254740993}")
    shown = daemon.mbctl("exec", "/apps/n", "--", "env", env={"DB_ID": "old"}).stdout
    assert [line for line in shown.split() if "DB_ID" in line] == ["DB_ID=9007199254740993"]


@pytest.mark.parametrize("document, words", [
    ("path: /x", "would replace PATH"), ("ld: {preload: x.so}", "would replace LD_PRELOAD"),
    ("db: {host: a}\ndb_host: b", "both be the variable DB_HOST"),
    pytest.param("text: " + "x" * 140000, "too long", id="long")])
def test_what_cannot_be_an_environment(daemon, document, words):
    daemon.mbctl("load", "/apps/n", "-", "--format", "yaml", input=document)
    result = daemon.mbctl("exec", "/apps/n", "--", "echo", "ran", status=6)
    assert words in result.stderr and result.stdout == ""


def test_exit_statuses(daemon):
    daemon.mbctl("exec", "/apps/gone", "--", "true", status=3)
    for options in ((), ("--restart",)):
        daemon.mbctl("exec", BLOG, "--prefix", "B_", *options, "--", "sh", "-c", "exit 42",
                     status=42)
        daemon.mbctl("exec", BLOG, "--prefix", "B_", *options, "--", "/absent", status=127)


def test_one_restart_for_a_transaction_that_changes_what_it_sees(daemon, client):
    process = serve(daemon)
    client.put(SHOP, "port", 1)
    client.add(f"{PROD}/below")
    client.commit(("SETDATA", "LAST", PROD, "port", 2), ("SETDATA", "LAST", SHOP, "path", "/x"))
    expect(process, "SIGTERM", "start 2")
    for number in (signal.SIGHUP, signal.SIGWINCH, signal.SIGTTIN, signal.SIGTTOU, signal.SIGCONT,
                   signal.SIGUSR2):
        process.send_signal(number)
        expect(process, number.name)
    assert process.wait() == 9


def test_a_command_that_will_not_end_is_killed_for_a_restart(daemon, client):
    process = serve(daemon, "--timeout", "50", words=["stubborn"])
    client.put(PROD, "port", 1)
    expect(process, "SIGTERM", "start 1")


def test_a_slow_stop_is_followed_by_the_latest_settings(daemon, client):
    process = serve(daemon, "--timeout", "60000", words=["stubborn"])
    client.put(PROD, "port", 1)
    expect(process, "SIGTERM")
    client.put(PROD, "port", 2)
    process.send_signal(signal.SIGUSR2)
    expect(process, "SIGUSR2", "start 2")


def test_a_command_that_survives_sigint_is_still_restarted(daemon, client):
    process = serve(daemon, "--timeout", "300")
    process.send_signal(signal.SIGINT)
    expect(process, "SIGINT")
    for port in (1, 2):
        client.put(PROD, "port", port)
        assert f"start {port}\n" in process.stdout


def test_a_command_that_is_ending_at_sigint_is_not_restarted(daemon, client):
    process = serve(daemon, "--timeout", "60000", words=["draining"])
    process.send_signal(signal.SIGINT)
    expect(process, "SIGINT")
    client.put(PROD, "port", 1)
    assert "restarting" in process.stderr.readline()
    process.send_signal(signal.SIGUSR2)
    assert process.communicate()[0] == "" and process.returncode == 4


def test_job_control_at_a_terminal(daemon):
    """A job that reads in the background stops, and so does one at ^Z; `fg` continues both."""
    script = ('set -m; "$@" & wait $!; echo "stopped $?"; fg >/dev/null; echo "stopped $?"; '
              'fg >/dev/null; echo "ended $?"')
    ours, theirs = pty.openpty()
    os.set_blocking(ours, False)
    shown = bytearray()

    def shows(text):
        with contextlib.suppress(BlockingIOError):
            shown.extend(os.read(ours, 4096))
        return text.encode() in shown

    with open(ours, "wb", buffering=0) as keyboard, open(theirs, "rb") as terminal:
        daemon.spawn(shutil.which("setsid"), "--ctty", "bash", "-c", script, "bash",
                     program("mbctl"), "exec", PROD, "--prefix", "S_", "--restart", "--", "sh",
                     "-c", 'read a; echo "got $a" >&2; read a; exit 7',
                     stdin=terminal, stdout=theirs, stderr=theirs)
        for text, keys in ((f"stopped {128 + signal.SIGTTIN}", b"a\n"), ("got a", b"\x1a"),
                           (f"stopped {128 + signal.SIGTSTP}", b"b\n"), ("ended 7", b"")):
            wait_for(lambda text=text: shows(text), text)
            keyboard.write(keys)


def test_a_stop_during_a_restart_starts_nothing(daemon, client):
    process = serve(daemon, "--timeout", "60000", words=["stubborn"])
    client.put(PROD, "port", 1)
    expect(process, "SIGTERM")
    process.terminate()
    expect(process, "SIGTERM")
    process.send_signal(signal.SIGUSR2)
    assert process.communicate()[0] == "SIGUSR2\n" and process.returncode == 9


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_the_command_outlasts_the_daemon(daemon, end):
    process = serve(daemon)
    getattr(daemon, end)()
    process.send_signal(signal.SIGHUP)
    expect(process, "SIGHUP")
    daemon.start().wait_for(lambda: has_tried(daemon), "it to report again")
    daemon.client.put(PROD, "port", 1)
    expect(process, "SIGTERM", "start 1")
    process.terminate()
    assert process.wait() == 3


def test_the_command_outlasts_its_key(daemon, client):
    process = serve(daemon)
    client.delete(PROD)
    daemon.wait_for(lambda: daemon.status()["attention"])
    client.add(PROD)
    expect(process, "SIGTERM", "start 8080")
    assert daemon.status()["attention"] == []


def test_nearest(daemon, client):
    process = serve(daemon, "--nearest", path=f"{PROD}/web1")
    client.commit(("ADDKEY", "LAST", "web1"), ("SETDATA", "LAST", "web1", "port", 1), path=PROD)
    expect(process, "SIGTERM", "start 1")


def test_nearest_forgives_only_the_last_name(daemon):
    arguments = ("exec", f"{SHOP}/prdo/web1", "--prefix", "S_")
    said = daemon.mbctl(*arguments, "--nearest", "echo", "ran", status=3)
    assert f"no key {SHOP}/prdo" in said.stderr and said.stdout == ""
    assert daemon.mbctl(*arguments, "--nearest=2", "printenv", "S_PORT").stdout == "8080\n"


@pytest.mark.parametrize("option", ["--nearest", "--nearest=3"])
def test_a_follower_stays_when_the_parent_of_its_key_goes(daemon, client, option):
    process = serve(daemon, option, path=f"{PROD}/web1")
    daemon.mbctl("mv", PROD, f"{SHOP}/live")
    daemon.wait_for(lambda: daemon.status()["attention"])
    client.put(f"{SHOP}/live", "port", 1)
    daemon.mbctl("mv", f"{SHOP}/live", PROD)
    expect(process, "SIGTERM", "start 1")
