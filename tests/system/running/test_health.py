"""Consumers that fail after a change, and go back to their last good settings."""

import json
import os
import re
import signal
import subprocess

import pytest

from harness import OTHER_USER, PATIENCE, needs_root, wait_for
from harness.api import number
from harness.consumers import DEMO, Server, load_demo, serving_hosts, states, wait_for_states
from harness.scopes import APPS, PROD, with_keys


@pytest.fixture
def daemon(make_daemon):
    daemon = make_daemon(with_keys(APPS))
    load_demo(daemon)
    return daemon


def complaint(daemon):
    wait_for_states(daemon, "failed")
    [sentence] = daemon.status()["attention"]
    return sentence


def undo(daemon):
    """Does what the status says."""
    daemon.mbctl(*re.search(r"`mbctl (rollback.*?)`", complaint(daemon))[1].split())


def test_a_bad_value_leaves_every_host_serving(hosts):
    fleet = a, b, c = serving_hosts(hosts, 3)
    a.daemon.mbctl("set", DEMO, "greeting", "Good")
    for host in (a, b):
        host.daemon.mbctl("consumers", DEMO, "--wait")
    listed = json.loads(b.daemon.mbctl("consumers", "--json").stdout)
    assert sorted((each["host"], each["path"]) for each in listed) == [
        (host.name, DEMO) for host in fleet]
    assert [host.server.ask() for host in fleet] == ["Good"] * 3

    for name, value, words in [("workers", 1000, "cannot start 1000 workers"),
                               ("fail_after", 0.5, "error: 500")]:
        a.daemon.mbctl("set", DEMO, name, value)
        for host in fleet:
            said = complaint(host.daemon)
            assert words in said and f"after change {number(host.client)}:" in said
            host.server.wait_for_answer("Good")

        def failures(*command, words=words):
            return a.daemon.mbctl(*command, "--timeout", 0, status=1).stderr.count(words)
        wait_for(lambda: failures("consumers", "--wait") == 3, "the reports")
        assert failures("share", "wait", "demo") == 3
        restarts = [host.server.restarts for host in fleet]
        undo(c.daemon)
        c.daemon.mbctl("consumers", "--wait")
        assert [host.server.restarts for host in fleet] == restarts
        assert [host.server.ask() for host in fleet] == ["Good"] * 3

    b.daemon.kill()
    wait_for(lambda: "b does not follow the share" in a.daemon.mbctl(
        "consumers", status=None).stderr, "the host that cannot tell")


def test_it_stays_back_through_restarts_until_a_change_that_concerns_it(daemon):
    server = Server(daemon)
    wait_for_states(daemon, "well")
    daemon.client.put(DEMO, "workers", 1000)
    said, culprit = complaint(daemon), number(daemon.client)
    daemon.client.add(f"{DEMO}/below")
    daemon.crash_and_restart()
    assert complaint(daemon) == said and server.restarts == 1

    server.stop()
    server.start()
    daemon.wait_for(lambda: daemon.status()["attention"] == [said], "the same complaint")
    server.wait_for_answer("Hello")

    daemon.client.put(DEMO, "greeting", "Later")
    daemon.wait_for(lambda: f"changes {culprit} to" in repr(daemon.status()["attention"]))
    undo(daemon)
    server.wait_for_answer("Later")
    wait_for_states(daemon, "well")


def test_slow_harm_is_found_behind_a_later_change(daemon, client, folder):
    process = daemon.spawn("mbctl", "exec", DEMO, "--restart", "--timeout", 300, "--health",
                           "[ $WORKERS = 4 ] || [ ! -e later ]", "--", "sh", "-c",
                           "echo $WORKERS $GREETING; exec cat", cwd=folder)
    for name, value, line in [("workers", 4, "4 Hello"), ("workers", 5, "5 Hello"),
                              ("greeting", "Hi", "5 Hi")]:
        client.put(DEMO, name, value)
        assert process.stdout.readline().strip() == line
        wait_for_states(daemon, "well")
    (folder / "later").touch()
    assert [process.stdout.readline().strip() for _ in range(2)] == ["5 Hello", "4 Hello"]
    assert f"after change {number(client) - 1}:" in complaint(daemon)


def test_a_crash_needs_no_health_check_and_shows_no_secret(daemon, client):
    client.put(PROD, "token", "old-hush")
    process = daemon.spawn(
        "mbctl", "exec", PROD, "--prefix", "S_", "--restart", "--", "sh", "-c",
        'echo $S_TOKEN; case $S_TOKEN in new*) echo "not $S_TOKEN" >&2; exit 3;; esac; exec cat')
    assert process.stdout.readline() == "old-hush\n"
    client.put(PROD, "token", "new-hush")
    assert [process.stdout.readline() for _ in range(2)] == ["new-hush\n", "old-hush\n"]
    assert "exited with 3: not (secret);" in complaint(daemon)
    assert "not new-hush\n" in process.communicate()[1] and process.returncode == 0


def test_with_nothing_to_go_back_to(daemon, folder):
    process = daemon.spawn("mbctl", "exec", DEMO, "--restart", "--timeout", 200, "--health",
                           "ls ready", "--", "sh", "-c", "read line; echo $line >&2; exit 5",
                           cwd=folder)
    assert "ready" in complaint(daemon) and "rollback" not in complaint(daemon)
    (folder / "ready").touch()
    wait_for_states(daemon, "well")
    process.communicate("farewell\n")
    assert process.returncode == 5 and "farewell" in complaint(daemon)


def test_a_server_that_drains_has_not_failed(daemon, folder):
    process = daemon.spawn("mbctl", "exec", DEMO, "--restart", "--health",
                           "[ ! -e draining ] || { touch checked; false; }", "--", "sh", "-c",
                           "trap 'touch draining' TERM; echo; read a; read a; exit 1", cwd=folder)
    process.stdout.readline()
    wait_for_states(daemon, "well")
    process.terminate()
    wait_for((folder / "checked").exists, "a check that fails")
    process.communicate()
    wait_for_states(daemon)


def test_both_streams_keep_their_order_in_one_file(daemon, folder):
    with (folder / "log").open("w") as log:
        daemon.mbctl("exec", DEMO, "--restart", "--", "sh", "-c",
                     "for n in $(seq 500); do echo $n; echo $n >&2; done; seq 99999 >&2",
                     stdout=log, stderr=log)
    assert (folder / "log").read_text().split() == [
        str(n) for n in [*sorted(list(range(1, 501)) * 2), *range(1, 100000)]]


def test_a_command_whose_reader_has_gone_gets_sigpipe(daemon):
    process = daemon.spawn("mbctl", "exec", DEMO, "--restart", "--", "yes",
                           stderr=subprocess.STDOUT)
    process.stdout.close()
    assert process.wait(PATIENCE) in (128 + signal.SIGPIPE, -signal.SIGPIPE)


@pytest.mark.parametrize("option", ["--reload", "--health"])
def test_a_file_goes_back_and_stays_so_in_the_next_run(daemon, client, folder, option):
    out = folder / "out.env"

    def start():
        return daemon.spawn("mbctl", "render", DEMO, "--out", out, "--watch", "--timeout", 500,
                            option, f"[ -e forgiven ] || ! grep 1000 {out}", cwd=folder)

    process = start()
    wait_for_states(daemon, "well")
    good = out.read_text()
    client.put(DEMO, "workers", 1000)
    said = complaint(daemon)
    assert "WORKERS=1000" in said and f"change {number(client)}:" in said
    assert out.read_text() == good
    process.kill()
    daemon.restart()
    process = start()
    assert complaint(daemon) == said and out.read_text() == good
    (folder / "forgiven").touch()
    process.send_signal(signal.SIGHUP)
    wait_for_states(daemon, "well")
    assert "1000" in out.read_text() and not list(folder.glob(".*"))


def test_a_guard_goes_back_too_and_lets_the_undo_through(daemon, client, folder):
    out = folder / "out.env"
    daemon.spawn("mbctl", "render", f"{DEMO}/web1", "--nearest", "--guard", "--out", out, "--check",
                 "! grep 666 {}", "--timeout", 500, "--health", f"! grep 1000 {out}")
    wait_for_states(daemon, "well")
    daemon.mbctl("load", f"{DEMO}/web1", "-", input="workers: 1000")
    assert f"{DEMO}/web1 after change {number(client)}:" in complaint(daemon)
    assert "WORKERS=4" in out.read_text()
    daemon.mbctl("set", f"{DEMO}/web1", "workers", 666, status=6)
    undo(daemon)
    wait_for_states(daemon, "well")


def test_health_needs_a_consumer(daemon, folder):
    daemon.mbctl("exec", DEMO, "--health", "true", "--", "true", status=2)
    daemon.mbctl("render", DEMO, "--health", "true", "--out", folder / "a.env", status=2)


@pytest.mark.skipif("METABASE_LONG" not in os.environ, reason="takes a minute; set METABASE_LONG")
def test_the_watch_ends_and_silence_is_not_health(daemon, client, folder):
    def start(*options):
        return daemon.spawn("mbctl", "exec", DEMO, "--restart", *options, "--", "sh", "-c",
                            "echo $WORKERS; read a; exit 3", cwd=folder)

    processes = plain, checked, stopped = start(), start("--health", "date +%s >> times"), start()
    wait_for_states(daemon, "well", "well", "well")
    client.put(DEMO, "workers", 5)
    for process in processes:
        assert [process.stdout.readline() for _ in range(2)] == ["4\n", "5\n"]
    wait_for_states(daemon, "well", "well", "well")
    stopped.send_signal(signal.SIGSTOP)
    daemon.wait_for(lambda: sorted(states(daemon)) == ["silent", "well", "well"], timeout=60)
    assert "is silent" in daemon.mbctl("consumers", "--wait", "--timeout", 0, status=1).stderr
    assert plain.communicate()[0] == "" and plain.returncode == 3
    wait_for(lambda: len(set((folder / "times").read_text().split())) >= 60, timeout=60)
    uptime = daemon.status()["uptime_seconds"]
    daemon.wait_for(lambda: daemon.status()["uptime_seconds"] > uptime + 5)
    assert len(set((folder / "times").read_text().split())) < 65
    assert checked.communicate()[0] == "" and checked.returncode == 3


@needs_root
def test_an_ordinary_user_runs_a_hundred(make_daemon):
    rule = {"path": DEMO, "users": [OTHER_USER.uid], "allow": ["read"]}
    daemon = make_daemon(config={"access": [rule]})
    load_demo(daemon)
    processes = [daemon.spawn("mbctl", "exec", DEMO, "--restart", "--", "sh", "-c",
                              "echo $WORKERS; exec cat", **OTHER_USER.popen_arguments())
                 for _ in range(100)]
    assert {process.stdout.readline() for process in processes} == {"4\n"}
    daemon.client.put(DEMO, "workers", 5)
    assert {process.stdout.readline() for process in processes} == {"5\n"}
    listing = daemon.mbctl("consumers", "--wait", user=OTHER_USER).stdout
    assert listing.count("well") == 100
    daemon.wait_for_counter("clients", 101)
