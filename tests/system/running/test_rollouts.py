"""Rollouts on one machine, consumer by consumer."""

import json
import os
import pwd
import signal

import pytest

from harness import BUILD, OTHER_USER, PATIENCE, User, needs_root, refused
from harness.api import change
from harness.consumers import DEMO, Server, load_demo, states, wait_for_states
from harness.rollouts import (drafts, latest, long_form, member_states, roll_out, store,
                              wait_for_end)
from harness.scopes import APPS, BLOG, PROD, SHOP, with_keys

HOUR = 3600000
APP = f"app (user {pwd.getpwuid(os.getuid()).pw_name})"


@pytest.fixture
def daemon(make_daemon):
    return make_daemon(with_keys(APPS))


class Program:
    """A consumer that speaks only when it is told to."""

    def __init__(self, daemon, *options, path=PROD, name="app", user=None):
        self.client, self.words = daemon.connect(user=user), ("FOLLOW", path, name)
        self.options = options
        self.settings = self.client(*self.words, 0, *options)
        self.say()

    def say(self, *report, wait=0):
        since = "SINCE", self.settings["version"]
        return self.client(*self.words, wait, *since, *report, *self.options)

    def take(self):
        """Waits for other settings, and gives them."""
        while not (news := self.say("CHECKING", wait=1000)):
            pass
        self.settings = news
        return json.loads(news["config"])


def start(daemon, waves="1,100%", bake=0, draft="d"):
    return daemon.client("ROLLOUT", draft, waves, bake)["id"]


def wait_for_members(daemon, *wanted):
    daemon.wait_for(lambda: member_states(daemon) == list(wanted), f"the members to be {wanted}")


def test_only_a_released_wave_sees_the_draft_and_the_commit_changes_nothing(daemon, client):
    first, second = Program(daemon), Program(daemon)
    Program(daemon, path=BLOG)
    store(daemon, "port", 1, path=PROD)
    start(daemon)
    assert first.take()["port"] == 1
    assert (first.settings["rollout"], first.settings["on_trial"]) == ("d", 1)
    assert second.say() is None and json.loads(client("GETCONFIG", 0, PROD))["port"] != 1
    assert json.loads(first.client("GETCONFIG", 0, PROD))["port"] != 1
    assert member_states(daemon) == ["checking", "waiting"]
    assert "wave 1 of 2, on 1 of 2 consumers" in daemon.mbctl("status").stdout
    assert "metabase_rollouts 1\n" in daemon.mbctl("metrics").stdout

    client.put(PROD, "path", "/other")
    assert (first.take()["path"], second.take()["path"]) == ("/other", "/other")
    assert [json.loads(each.settings["config"])["port"] == 1
            for each in (first, second)] == [True, False]
    first.say()
    assert second.take()["port"] == 1 and drafts(daemon) == ["d"]
    second.say()
    ended = wait_for_end(daemon)
    entry = client("LOG", PROD, "COUNT", 1)[0]
    assert (ended["state"], ended["number"], entry["draft"]) == ("committed", entry["number"], "d")
    assert first.say() is None and second.say() is None and drafts(daemon) == []
    assert daemon.counter("committed_rollouts") == 1


def test_a_consumer_is_reached_through_a_reference(daemon):
    daemon.mbctl("load", "/apps/site", "-", "--format", "yaml", input="url: none\n")
    daemon.mbctl("set", "/apps/site", "url", "--ref", f"http://shop:${{{PROD}:port}}")
    program = Program(daemon, path="/apps/site")
    store(daemon, "port", 7, path=PROD)
    start(daemon)
    assert program.take()["url"] == "http://shop:7"
    daemon.mbctl("save")
    assert json.loads(daemon.client("GETCONFIG", 0, "/apps/site"))["url"] == "http://shop:443"
    saved = daemon.mbctl("--file", daemon.dir / "MetaBase.xml", "get", PROD, "port")
    assert saved.stdout == "443\n"


def test_a_consumer_that_would_get_nothing_new_is_not_the_first_wave(daemon, client):
    client("CHANGE", f"MAKEKEY {SHOP}/test")
    Program(daemon)
    affected = Program(daemon, path=f"{SHOP}/test")
    daemon.mbctl("set", f"{SHOP}/test", "retries", 3, "--define", "--draft", "d")
    start(daemon)
    assert affected.take()["retries"] == 3 and latest(daemon)["total"] == 1


def test_a_renderer_that_does_not_use_the_value_tests_nothing(daemon, folder):
    def render(name, *before):
        daemon.spawn("mbctl", "render", PROD, "--watch", "--out", folder / name,
                     "--with", f"grep -o '\"{name}\":[^,}}]*'")
        wait_for_states(daemon, *before, "well")

    store(daemon, "port", 1, path=PROD)
    render("path")
    assert "affects no consumer" in daemon.mbctl("draft", "rollout", "d", status=6).stderr
    wait_for_states(daemon, "well")
    render("port", "well")
    last = Program(daemon)
    start(daemon, bake=HOUR)
    wait_for_members(daemon, "unchanged", "baking", "waiting")
    assert (folder / "port").read_text() == '"port":1\n' and last.say() is None


def test_a_consumer_whose_settings_stay_the_same_tests_nothing(daemon, client):
    """All that the draft changes for the first is a secret that it does not ask for."""
    client.put(PROD, "token", "old")
    first, second, last = Program(daemon), Program(daemon, "REVEAL"), Program(daemon, "REVEAL")
    change(client, [("SETDATA", 0, PROD, "token", "new"), ("ADDKEY", 0, f"{BLOG}/new")],
           "DRAFT", "d")
    start(daemon, bake=HOUR)
    daemon.wait_for(lambda: first.say() is None and member_states(daemon)[:1] == ["unchanged"])
    assert second.take()["token"] == "new" and last.say() is None


def test_a_second_try_waits_until_the_first_is_given_up(daemon, client):
    program = Program(daemon)
    store(daemon, "port", 1, path=PROD)
    first = start(daemon)
    program.take()
    client("STOPROLLOUT", first)
    wait_for_end(daemon)
    start(daemon)
    daemon.wait_for(lambda: latest(daemon)["wave"] == 1)
    assert [program.take()["port"] for _ in range(2)] == [443, 1]
    program.say()
    assert wait_for_end(daemon)["state"] == "committed"


@pytest.mark.parametrize("is_committing", [False, True])
def test_it_ends_with_the_daemon(daemon, client, is_committing):
    program = Program(daemon)
    store(daemon, "port", 1, path=PROD)
    start(daemon)
    program.take()
    if is_committing:
        client("OPENKEY", 0, PROD, "WRITE", 0)
        program.say()
        daemon.wait_for(lambda: latest(daemon)["state"] == "committing")
    daemon.restart()
    assert json.loads(Program(daemon).settings["config"])["port"] != 1 and drafts(daemon) == ["d"]


def test_silence_is_not_health(daemon):
    """It was well, but is not heard once the bake is over. The daemon asks then."""
    first, second = Program(daemon), Program(daemon)
    store(daemon, "port", 1, path=PROD)
    start(daemon, bake=200)
    first.take()
    assert first.say(wait=HOUR) is None
    assert member_states(daemon) == ["baking", "waiting"] and second.say() is None
    first.say()
    wait_for_members(daemon, "well", "checking")


ENDINGS = {
    "failure": (lambda daemon, program: program.say("FAILED", "no such port"),
                "failed", f"{APP} has failed: no such port"),
    "exit": (lambda daemon, program: program.client.close(), "failed", f"{APP} has ended"),
    "conflict": (lambda daemon, program: daemon.client.put(PROD, "port", 2),
                 "failed", "port: it has changed since the draft was stored"),
    "drop": (lambda daemon, program: daemon.client("DROPDRAFT", "d"), "failed", "dropped"),
    "stop": (lambda daemon, program: daemon.mbctl("draft", "stop", "d"), "stopped", "has stopped"),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_those_who_saw_the_draft_go_back(daemon, ending):
    act, state, words = ENDINGS[ending]
    first, second, last = Program(daemon), Program(daemon), Program(daemon)
    store(daemon, "port", 1, path=PROD)
    command = roll_out(daemon, "--waves", "2,100%", "--bake", "1h", "--json")
    assert first.take()["port"] == second.take()["port"] == 1
    act(daemon, second)
    out, error = command.communicate(timeout=PATIENCE)
    ended = [line for line in map(json.loads, out.splitlines()) if "state" in line][-1]
    assert (command.returncode, ended["state"]) == (6, state) and words in ended["reason"], error
    assert first.take()["port"] != 1 and first.settings["rollout"] == ""
    assert ending == "conflict" or last.say() is None
    assert drafts(daemon) == ([] if ending == "drop" else ["d"])
    assert daemon.counter("failed_rollouts") == (state == "failed")


@pytest.mark.parametrize("number, status", [(signal.SIGINT, 6), (signal.SIGKILL, -9)])
def test_it_ends_with_mbctl_unless_it_is_detached(daemon, number, status):
    program = Program(daemon)
    store(daemon, "port", 1, path=PROD)
    command = roll_out(daemon)
    program.take()
    command.send_signal(number)
    assert command.wait(PATIENCE) == status and program.take()["port"] != 1
    assert wait_for_end(daemon)["state"] == "stopped"
    starter = daemon.connect()
    starter("ROLLOUT", "d", "1", 0, "DETACHED")
    starter.close()
    assert program.take()["port"] == 1
    program.say()
    assert wait_for_end(daemon)["state"] == "committed"


def test_what_is_refused_before_anyone_sees_it(daemon, client):
    Program(daemon, path=BLOG)
    store(daemon, "port", 1, path=PROD)
    for _ in range(20):
        start(daemon)
        assert wait_for_end(daemon)["state"] == "refused"
    assert len(client("ENUMROLLOUTS")) == 16
    assert "affects no consumer" in daemon.mbctl("draft", "rollout", "d", status=6).stderr
    program = Program(daemon)
    for waves in ("", "0", "1,", "101%", "x", "2,1", "100%,5", "-1", "1.5%",
                  ",".join(map(str, range(1, 34)))):
        with refused("INVALID_DATA", "wave"):
            start(daemon, waves)
    daemon.mbctl("draft", "rollout", "d", "--bake", "soon", status=2)
    daemon.mbctl("draft", "rollout", "d", "--bake", "25h", status=6)
    daemon.mbctl("draft", "rollout", "none", status=3)
    daemon.mbctl("draft", "stop", "d", status=3)

    guard = daemon.connect()
    guard("GUARD", SHOP, 20000)
    command = roll_out(daemon)
    guard("REFUSE", guard("PROPOSAL", 20000)["handle"], "not today")
    assert "not today" in command.communicate(timeout=PATIENCE)[1] and command.returncode == 6
    guard.close()
    daemon.wait_for(lambda: not daemon.status()["guards"])
    assert program.say() is None

    store(daemon, "path", "/new", draft="e", path=PROD)
    start(daemon)
    program.take()
    with refused("PATH_BUSY", "already"):
        start(daemon)
    assert "another rollout" in daemon.mbctl("draft", "rollout", "e", status=6).stderr
    client.put(PROD, "path", "/newer")
    assert "has changed since" in daemon.mbctl("draft", "rollout", "e", status=6).stderr


def test_a_guard_that_refuses_the_commit_sends_all_back(daemon):
    program, guard = Program(daemon), daemon.connect()
    store(daemon, "port", 1, path=PROD)
    start(daemon)
    program.take()
    guard("GUARD", SHOP, 20000)
    program.say()
    proposal = guard("PROPOSAL", 20000)
    assert latest(daemon)["state"] == "committing"
    guard("REFUSE", proposal["handle"], "too late")
    assert "too late" in wait_for_end(daemon)["reason"] and program.take()["port"] != 1


@pytest.mark.parametrize("obstacle", ["guard", "lock"])
@pytest.mark.parametrize("ending", ["failure", "stop"])
def test_a_commit_that_waits_is_given_up(daemon, obstacle, ending):
    program, other = Program(daemon), daemon.connect()
    store(daemon, "port", 1, path=PROD)
    start(daemon)
    program.take()
    other(*{"guard": ("GUARD", SHOP, 60000), "lock": ("OPENKEY", 0, PROD, "WRITE", 0)}[obstacle])
    program.say()
    daemon.wait_for(lambda: latest(daemon)["state"] == "committing")
    act, state, _ = ENDINGS[ending]
    act(daemon, program)
    assert wait_for_end(daemon)["state"] == state
    assert program.take()["port"] != 1 and drafts(daemon) == ["d"]


@needs_root
def test_rights(make_daemon):
    lead, stranger = User(65533, 65533), User(65532, 65532)

    def access(*allow):
        return {"access": [{"path": SHOP, "users": [OTHER_USER.uid], "allow": ["propose"]},
                           {"path": SHOP, "users": [lead.uid], "allow": list(allow)},
                           {"path": BLOG, "users": [stranger.uid], "allow": ["write"]}]}

    daemon = make_daemon(with_keys(APPS), config=access("write"))
    proposer, leader, other = (daemon.connect(user=each) for each in (OTHER_USER, lead, stranger))
    daemon.client.put(PROD, "token", "old")
    blind, trusted = Program(daemon, user=OTHER_USER), Program(daemon, "REVEAL")
    change(proposer, [("SETDATA", 0, PROD, "port", 1), ("SETDATA", 0, PROD, "token", "hush")],
           "DRAFT", "d")
    with refused("ACCESS_DENIED"):
        proposer("ROLLOUT", "d", "100%", 0)
    with refused("DATA_NOT_FOUND"):
        other("ROLLOUT", "d", "100%", 0)
    number = leader("ROLLOUT", "d", "100%", 0)["id"]
    assert blind.take()["port"] == 1 and "hush" not in blind.settings["config"]
    assert trusted.take()["token"] == "hush"
    assert other("ENUMROLLOUTS") == other("STATUS")["rollouts"] == []
    with refused("DATA_NOT_FOUND"):
        other("STOPROLLOUT", number)
    with refused("ACCESS_DENIED"):
        proposer("STOPROLLOUT", number)
    trusted.say("FAILED", "hush is wrong")
    assert "hush is wrong" in wait_for_end(daemon)["reason"]
    assert leader("ENUMROLLOUTS")[0]["reason"] == f"{APP} has failed" and "hush" not in daemon.log

    # One that cannot see the only change is no test of it, and the commit has today's rights.
    for each in (blind, trusted):
        each.take()
        each.say()
    store(daemon, "token", "next", draft="e", path=PROD)
    leader("ROLLOUT", "e", "1", 0)
    assert trusted.take()["token"] == "next" and latest(daemon)["total"] == 1
    daemon.configure(access("read"))
    daemon.client("RELOAD")
    trusted.say()
    assert "may not change" in wait_for_end(daemon)["reason"] and len(drafts(daemon)) == 2


@needs_root
def test_a_reader_takes_no_part_through_a_key_that_it_may_not_read(make_daemon):
    rule = {"path": "/apps", "users": [OTHER_USER.uid], "allow": ["read"], "subtree": False}
    daemon = make_daemon(with_keys(APPS), config={"access": [rule]})
    outsider = Program(daemon, "BARE", "NEAREST", "shop/prod", path="/apps", user=OTHER_USER)
    program = Program(daemon)
    store(daemon, "port", 1, path=PROD)
    start(daemon, "100%")
    program.take()
    outsider.say("FAILED", "I object")
    program.say()
    assert wait_for_end(daemon)["state"] == "committed"


def test_exec_restarts_once_and_never_returns_to_a_draft_that_has_ended(daemon, folder):
    load_demo(daemon)
    broken, starts = folder / "broken", folder / "starts"
    daemon.spawn("mbctl", "exec", DEMO, "--restart", "--timeout", 300, "--health",
                 f'[ ! -e {broken} ] && [ "$(tail -n 1 {starts})" = "$GREETING" ]', "--",
                 "sh", "-c", f'echo "$GREETING" >> {starts}; exec sleep 600')
    wait_for_states(daemon, "well")
    store(daemon, "greeting", "Good")
    assert "Wave 1 of 1: sh" in daemon.mbctl("draft", "rollout", "d", "--bake", "0s").stdout
    wait_for_states(daemon, "well")
    store(daemon, "greeting", "Doubtful")
    start(daemon, bake=HOUR)
    wait_for_members(daemon, "baking")
    daemon.mbctl("draft", "stop", "d")
    daemon.wait_for(lambda: len(starts.read_text().split()) == 4 and states(daemon) == ["well"])
    broken.touch()
    daemon.wait_for(lambda: len(starts.read_text().split()) >= 5)
    assert starts.read_text().split()[:4] == ["Hello", "Good", "Doubtful", "Good"]
    assert starts.read_text().count("Doubtful") == 1


def test_without_its_daemon_the_library_gives_up_a_draft_but_not_one_that_was_committed(daemon):
    program = daemon.spawn(BUILD / "tests/library_guards", "printing")
    ports = (json.loads(line)["port"] for line in program.stdout)
    assert next(ports) == 443
    store(daemon, "port", 1, path=PROD)
    daemon.mbctl("draft", "rollout", "d", "--bake", "0s")
    wait_for_states(daemon, "well")
    store(daemon, "port", 2, path=PROD)
    start(daemon, bake=HOUR)
    wait_for_members(daemon, "baking")
    daemon.kill()
    assert [next(ports) for _ in range(3)] == [1, 2, 1]
    daemon.start()
    wait_for_states(daemon, "well")
    daemon.client.put(PROD, "port", 3)
    assert next(ports) == 3


def test_a_renderer_that_is_stopped_leaves_no_draft_behind(daemon, folder):
    file, loaded = folder / "file", folder / "loaded"
    render = ("mbctl", "render", PROD, "--watch", "--out", file, "--with", "cat",
              "--reload", f"cp {file} {loaded}")
    renderer = daemon.spawn(*render)
    wait_for_states(daemon, "well")
    store(daemon, "port", 1, path=PROD)
    start(daemon, bake=HOUR)
    wait_for_members(daemon, "baking")
    renderer.terminate()
    assert renderer.wait(PATIENCE) == -signal.SIGTERM
    assert json.loads(loaded.read_text())["config"]["port"] == 443
    assert wait_for_end(daemon)["state"] == "failed"
    daemon.mbctl("draft", "commit", "d")
    daemon.spawn(*render)
    wait_for_states(daemon, "well")
    assert json.loads(loaded.read_text())["config"]["port"] == 1


@pytest.mark.parametrize("kind", ["exec", "render"])
def test_a_bake_ends_with_a_check(daemon, folder, kind):
    """The check fails from just before that, when none is due."""
    load_demo(daemon)
    file, first = folder / "file", folder / "first"
    sees_old = '[ "$GREETING" = Hello ]' if kind == "exec" else f"grep -q Hello {file}"
    health = (f'{sees_old} || {{ [ -e {first} ] || date +%s%3N > {first}; '
              f'[ $(($(date +%s%3N) - $(cat {first}))) -lt 900 ]; }}')
    daemon.spawn("mbctl", kind, DEMO, "--health", health, *{
        "exec": ("--restart", "--", "sleep", 600),
        "render": ("--watch", "--out", file, "--with", "cat")}[kind])
    wait_for_states(daemon, "well")
    store(daemon, "greeting", "Slowly bad")
    start(daemon, bake=900)
    assert "the health check" in wait_for_end(daemon)["reason"] and drafts(daemon) == ["d"]


@long_form
def test_checks_go_on_for_as_long_as_the_rollout(daemon):
    load_demo(daemon)
    server = Server(daemon)
    wait_for_states(daemon, "well")
    store(daemon, "fail_after", 65)
    start(daemon, bake=HOUR)
    assert "error: 500" in wait_for_end(daemon, timeout=90)["reason"]
    server.wait_for_answer("Hello")


@long_form
def test_a_consumer_that_hangs_ends_it(daemon):
    program = Program(daemon)
    store(daemon, "port", 1, path=PROD)
    start(daemon, bake=1000)
    program.take()
    program.say()
    assert wait_for_end(daemon, timeout=60)["reason"] == f"{APP} has fallen silent"


@long_form
def test_a_consumer_whose_daemon_stays_dead_goes_back(daemon):
    load_demo(daemon)
    server = Server(daemon)
    wait_for_states(daemon, "well")
    store(daemon, "greeting", "New")
    command = roll_out(daemon)
    wait_for_members(daemon, "baking")
    daemon.kill()
    assert command.wait(PATIENCE) == 7
    server.wait_for_answer("Hello", timeout=60)
    daemon.start()
    daemon.mbctl("draft", "commit", "d")
    server.wait_for_answer("New")
