"""Trials in a share. TRIALS_FULL=1 kills each program at each stage, and outlasts the minute."""

import itertools
import os
import time

import pytest
from harness import ReplyError, refused
from harness.api import id_of, number
from harness.consumers import DEMO, Server, load_demo, serving_hosts, states, wait_for_states
from harness.etcd import Proxy
from harness.scopes import BLOG, PROD, SHOP
from harness.sharing import settle, wait_until_listed
from harness.trials import Clock, fail, follow, on_trial, steps, try_out, wait_for_trials
from harness.waiting import wait_for

FULL = bool(os.environ.get("TRIALS_FULL"))


def wait_until_over(*hosts):
    for host in hosts:
        wait_for_trials(host.daemon)


def test_a_bad_value_on_trial_is_undone_as_soon_as_a_host_fails(hosts):
    fleet = a, b = serving_hosts(hosts, 2)
    for name, value in ("workers", 1000), ("fail_after", 0.3):
        before = settle(*fleet, name="demo", path=DEMO)
        a.daemon.mbctl("set", DEMO, name, value, "--for", "1h")
        wait_for_trials(a.daemon)
        assert settle(*fleet, name="demo", path=DEMO) == before
        for host in fleet:
            wait_for_states(host.daemon, "well")
            assert host.server.ask() == "Hello" and host.daemon.status()["attention"] == []
    assert steps(b.client) == ["begins", "undoes"] * 2
    assert "has failed after it" in b.client("LOG", DEMO)[0]["message"]


def test_a_failure_on_a_read_only_host_ends_it_too(hosts):
    a, reader = hosts.add(), hosts.add()
    a.create()
    reader.join("READONLY")
    kept = try_out(a.client, (SHOP, "port", 1))
    try_out(a.client, (PROD, "port", 1))
    settle(a, reader)
    with refused("ACCESS_DENIED", "read-only"):
        reader.client("CONFIRM", number(reader.client))
    consumer = reader.daemon.connect()
    fail(consumer, PROD, follow(consumer, PROD))
    wait_for_trials(a.daemon, kept)
    assert settle(a, reader)[PROD]["port"] == "443"
    assert a.client("LOG", PROD)[0]["message"].startswith("on b, app (user ")


def test_it_is_undone_once_whatever_the_clocks_say_and_without_its_host(hosts):
    a, ahead, behind = hosts.add(), hosts.add(start=False), hosts.add(start=False)
    a.create()
    for host, offset in (ahead, "+2d"), (behind, "-2d"):
        Clock(host.daemon).set(offset)
        host.daemon.start()
        host.join()
    long = try_out(a.client, (SHOP, "path", "/long"))
    position = a.position()
    try_out(a.client, (PROD, "port", 1), seconds=1)
    a.kill_agent()
    a.daemon.kill()
    for host in ahead, behind:
        host.daemon.wait_for(lambda host=host: steps(host.client)[-1:] == ["undoes"], "the undo")
    a.daemon.start()
    a.daemon.wait_for(lambda: "is overdue" in repr(a.daemon.status()["attention"]), "attention")
    assert a.client.get(PROD, "port") == "1"
    a.start_agent()
    wait_for_trials(a.daemon, long)
    data = settle(a, ahead, behind)
    assert (data[PROD]["port"], data[SHOP]["path"], a.position()) == ("443", "/long", position + 2)
    assert "overdue" not in repr(a.daemon.status()["attention"])
    behind.daemon.mbctl("confirm", *on_trial(behind.daemon))
    settle(a, ahead, behind)
    assert steps(a.client) == ["begins", "begins", "undoes", "confirms"]


def test_an_undo_that_races_another_host_loses_no_write(hosts):
    a, b = hosts.sharing(2)
    for turn in range(200 if FULL else 12):
        a.client.put(PROD, "port", 443)
        try_out(a.client, (PROD, "port", 1))
        settle(a, b)
        consumer, [theirs] = a.daemon.connect(), on_trial(b.daemon)
        failure = ("FOLLOW", PROD, "app", 0, "SINCE", follow(consumer, PROD)["version"],
                   "FAILED", "it broke")
        rival = [("PUT", PROD, "port", 1), ("CONFIRM", theirs)][turn % 2]
        for client, request in [(consumer, failure), (b.client, rival)][::turn // 2 % 2 or -1]:
            client.send(*request)
        answer = b.client.read_reply()
        wait_until_over(a, b)
        consumer.close()
        port = settle(a, b)[PROD]["port"]
        assert port == ("443" if isinstance(answer, ReplyError) else "1"), (rival, answer)


def test_trials_follow_joins_snapshots_new_keys_and_other_ids(hosts):
    a, asleep = hosts.sharing(2, agent={"snapshot_entries": 3})
    late = hosts.add()
    late.daemon.mbctl("schema", "add-property", "Other", "DWORD")
    for host in a, late:
        host.daemon.mbctl("schema", "add-property", "Colour", "STRING")
    a.client.put(PROD, "token", "planted")
    a.client.put(PROD, id_of(a.client, "Colour"), "red")
    before = settle(a, asleep)
    asleep.stop_agent()
    try_out(a.client, (PROD, "token", "tried"), (PROD, id_of(a.client, "Colour"), "blue"),
            (PROD, "port", 1))
    try_out(a.client, (SHOP, "path", "/tried"))
    key = "second-key-" * 4
    for host in a, asleep:
        host.client("SHAREADDKEY", "shop", key)
    a.client("SHAREREKEY", "shop")
    for port in [1, 2, 8080] * 4:
        a.client.put(SHOP, "port", port)
    a.client.put(PROD, "port", 1)
    wait_for(lambda: not hosts.etcd.get(hosts.log_key(4)), "the log to be trimmed")
    asleep.start_agent()
    late.daemon.mbctl("add", PROD)
    try_out(late.client, (PROD, "ServerComment", "its own"))
    late.join("REPLACE", key=key)
    first, second = late.client("ENUMTRIALS", "/")
    assert (first["total"], first["number"]) == (2, second["number"])
    for words in ["confirm"], ["rollback", "--change"]:
        assert "--id" in late.daemon.mbctl(*words, first["number"], status=None).stderr
    late.daemon.mbctl("confirm", second["number"], "--id", second["id"])
    above = try_out(late.client, (PROD, id_of(late.client, "Colour"), "green"))
    wait_for(lambda: a.position() == asleep.position() == late.position(), "the hosts to be level")
    assert not any(b"planted" in value for value in hosts.etcd.get(hosts.prefix).values())
    asleep.daemon.mbctl("rollback", "--change", on_trial(asleep.daemon)[0], "--id", first["id"])
    wait_for_trials(late.daemon, above)
    late.client("UNDO", above)
    wait_until_over(a)
    before[PROD]["port"], before[SHOP]["path"] = "1", "/tried"
    assert a.data() == before


def test_a_hand_edit_that_asks_for_the_tried_value_keeps_it_on_every_host(hosts):
    a, b = hosts.sharing(2)
    b.client.put("/LM", "EnableEditWhileRunning", 1)
    b.daemon.save()
    text = b.daemon.read().replace('"443"', '"1"')
    trial = try_out(a.client, (PROD, "port", 1), (SHOP, "port", 2), (SHOP, "path", "/tried"))
    settle(a, b)
    b.daemon.save_buffer(text)
    b.daemon.kill()
    b.daemon.write(text.replace('"8080"', '"2"'))
    b.daemon.start()
    assert steps(b.client) == ["begins", "keeps"]  # a start changes no share
    b.wait_for_state("following")
    b.daemon.mbctl("reload")
    settle(a, b)
    a.client("UNDO", trial)
    data = settle(a, b)
    assert (data[PROD]["port"], data[SHOP]["port"], data[SHOP]["path"]) == ("1", "2", "/srv")


def test_a_trial_has_one_home(hosts):
    a, b = hosts.add(), hosts.add()
    own = try_out(a.client, (PROD, "port", 1), (BLOG, "path", 1))
    with refused("CONFLICT", "on trial"):
        a.create()
    a.client("UNDO", own)
    a.create()
    b.join()
    try_out(a.client, (PROD, "port", 2))
    settle(a, b)
    b.client("SHARELEAVE", "shop")
    b.client("UNDO", *on_trial(b.daemon))
    assert (a.client.get(PROD, "port"), b.client.get(PROD, "port")) == ("2", "443")


def test_a_host_of_the_last_release_keeps_trials_out_or_stops(hosts):
    a, old = hosts.add(), hosts.add_released()
    a.create()
    old.join()
    wait_until_listed(a, old)
    with refused("UNAVAILABLE", "a trial is unknown to the older release on b; upgrade"):
        try_out(a.client, (PROD, "port", 1))
    old.kill_agent()
    a.client("SHAREFORGET", "shop", "b")
    try_out(a.client, (PROD, "port", 1))
    old.start_agent().wait_for_state("stopped")
    assert old.client.get(PROD, "port") == "443"


VICTIMS = "mbctl", "consumer", "daemon", "agent", "etcd"
# A step is "asked" while etcd cannot be heard, and "sent" once etcd has it and the answer is lost.
# It is "syncing" on its way to the disk.
STAGES = ["beginning asked", "beginning syncing", "open", "undo sent", "undo syncing",
          "confirmation sent", "confirmation syncing"]


class Fleet:
    """Two hosts with a server each. The first reaches etcd through a proxy, and has a slow disk."""

    def __init__(self, hosts, proxy):
        self.etcd, self.proxy = hosts.etcd, proxy
        self.hosts = a, b = [hosts.add(agent={"etcd": [proxy.url]}, preload="hold_sync"),
                             hosts.add()]
        load_demo(a.daemon)
        a.create(name="demo", path=DEMO)
        b.join(name="demo")
        for host in self.hosts:
            host.server = Server(host.daemon)

    def kill(self, victim, command):
        a = self.hosts[0]
        if victim == "mbctl":
            command.kill()
        elif victim == "consumer":
            a.server.process.kill()
            a.server.process.wait()
            a.server = Server(a.daemon)
        elif victim == "daemon":
            a.daemon.kill()
        elif victim == "agent":
            a.kill_agent()
        else:
            self.etcd.stop()

    def mend(self, victim):
        a = self.hosts[0]
        (a.daemon.home / "slow").unlink(missing_ok=True)
        (a.daemon.home / "held").unlink(missing_ok=True)
        self.proxy.mode = "pass"
        self.proxy.cut()
        if victim == "daemon":
            a.daemon.start()
        elif victim == "agent":
            a.start_agent()
        elif victim == "etcd":
            self.etcd.start()

    def entries(self):
        return self.hosts[1].position("demo")

    def hold(self, how, step):
        """Has the first host take the step, as far as that."""
        a = self.hosts[0]
        entries = self.entries()
        if how == "syncing":
            (a.daemon.home / "slow").touch()
        else:
            self.proxy.mode = "drop_replies"
        dropped, command = self.proxy.dropped, step()
        if how == "asked":
            wait_for(lambda: self.proxy.dropped > dropped, "a request")
            return command
        wait_for(lambda: self.entries() > entries, "etcd to have it")
        if how == "syncing":
            wait_for((a.daemon.home / "held").exists, "the sync")
        return command

    def run(self, victim, stage, greeting):
        a, b = self.hosts
        step, _, how = stage.partition(" ")
        before, taken = self.settle(), len(steps(b.client))

        def begin():
            return a.daemon.spawn("mbctl", "set", DEMO, "greeting", greeting, "--for",
                                  "1h" if step in ("undo", "confirmation") else "1s")

        def end():
            if step == "confirmation":
                return a.daemon.spawn("mbctl", "confirm", trial)
            consumer = a.daemon.connect()
            fail(consumer, DEMO, follow(consumer, DEMO))
            consumer("REPORT", DEMO, "app")
            consumer.close()
            return command

        command = self.hold(how, begin) if step == "beginning" else begin()
        if step != "beginning":
            assert command.wait() == 0
        if step in ("undo", "confirmation"):
            [trial] = on_trial(a.daemon)
            wait_for(lambda: on_trial(b.daemon), "the trial to arrive")
            command = self.hold(how, end)
        self.kill(victim, command)
        self.mend(victim)
        command.wait()
        if how == "asked" and command.returncode != 0:
            # This write comes after whatever etcd may yet take of that.
            a.wait_for_state("following", name="demo")
            a.daemon.mbctl("set", DEMO, "workers", 4 + len(steps(b.client)) % 50)
            settle(a, b, name="demo", path=DEMO)
            if len(steps(b.client)) == taken:
                assert self.settle() == before
                return
        last = "confirms" if step == "confirmation" else "undoes"
        wait_for(lambda: steps(b.client)[taken:] == ["begins", last], "its end")
        assert self.settle() == (greeting if step == "confirmation" else before), (victim, stage)
        assert steps(a.client) == steps(b.client) and len(steps(b.client)) == taken + 2

    def settle(self):
        """Gives the greeting, once the hosts and their servers agree and no trial is open."""
        for host in self.hosts:
            host.wait_for_state("following", name="demo")
        greeting = settle(*self.hosts, name="demo", path=DEMO)[DEMO]["greeting"]
        for host in self.hosts:
            assert on_trial(host.daemon) == []
            host.server.wait_for_answer(greeting)
            host.daemon.wait_for(lambda host=host: states(host.daemon) == ["well"], "its server")
        return greeting


@pytest.mark.parametrize("kills", [list(itertools.product([victim], STAGES)) for victim in VICTIMS]
                         if FULL else [list(zip(VICTIMS, STAGES[1:]))],
                         ids=VICTIMS if FULL else ["each"])
def test_whatever_is_killed_all_hosts_end_alike(own_etcd, kills):
    hosts = own_etcd()
    with Proxy(hosts.etcd.urls[0]) as proxy:
        fleet = Fleet(hosts, proxy)
        for turn, (victim, stage) in enumerate(kills):
            fleet.run(victim, stage, f"Hello {turn}")


@pytest.mark.skipif(not FULL, reason="it takes over a minute; TRIALS_FULL=1 runs it")
def test_checks_go_on_for_as_long_as_the_trial(hosts):
    [a] = serving_hosts(hosts, 1)
    began = time.monotonic()
    a.daemon.mbctl("set", DEMO, "fail_after", 65, "--for", "1h")
    a.daemon.wait_for(lambda: on_trial(a.daemon) == [], "the failure", timeout=120)
    assert time.monotonic() - began > 65
    a.server.wait_for_answer("Hello")
