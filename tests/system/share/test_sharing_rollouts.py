"""Rollouts in a share, host by host. ROLLOUTS_FULL=1 takes ten hosts, and every kill."""

import shutil
import signal
import subprocess
from functools import partial

import pytest

from harness import PATIENCE, ROOT, wait_for
from harness.consumers import (DEMO, Server, ask, free_port, health_check, serving_hosts, states,
                               wait_for_states)
from harness.etcd import Link, Proxy
from harness.rollouts import (FULL, UNDER_WAY, drafts, latest, long_form, member_states, roll_out,
                              steady_client, store, wait_for_end)
from harness.sharing import settle

EXAMPLE = ROOT / "client/example/nginx"
NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
MINUTE = 60


def finish(command, status):
    out, error = command.communicate(timeout=3 * PATIENCE)
    assert command.returncode == status, (out, error)
    return out + error


def try_bad_draft(fleet, askers, good, words, path):
    """The first host by name is the only one to suffer, and it is not the one that drives."""
    daemon = fleet[-1].daemon
    logs = [host.client("LOG", path) for host in fleet]
    with steady_client(askers) as news:
        said = finish(roll_out(daemon, "--bake", "1m"), 6)
        wait_for(lambda: askers[0]() == good and states(fleet[0].daemon) == ["well"], "recovery")
    assert "on a, " in said and words in said and "Wave 2" not in said
    assert {each for each in news if each[0] > 0} == {(i, good) for i in range(1, len(fleet))}
    assert member_states(daemon) == ["failed"] + ["waiting"] * (len(fleet) - 1)
    assert [host.client("LOG", path) for host in fleet] == logs and drafts(daemon) == ["d"]
    daemon.mbctl("draft", "drop", "d")


def test_a_good_draft_goes_in_waves_and_a_bad_one_reaches_one_host(hosts):
    fleet = serving_hosts(hosts, 10 if FULL else 2)
    daemon, askers = fleet[-1].daemon, [host.server.ask for host in fleet]
    store(daemon, "greeting", "Good")
    with steady_client(askers) as news:
        said = finish(roll_out(daemon, "--bake", "1s" if FULL else "0s"), 0)
        wait_for(lambda: sum(answer == "Good" for _, answer in news) == len(fleet), "all answers")
    order = [index for index, answer in news if answer == "Good"]
    assert order[0] == 0 and set(order[:3]) == set(range(min(3, len(fleet))))
    assert ("Wave 2 of 3: b, c\n" if FULL else "Wave 2 of 2: b\n") in said
    assert settle(*fleet, name="demo", path=DEMO)[DEMO]["greeting"] == "Good"
    for host in fleet:
        wait_for_states(host.daemon, "well")
        assert (host.server.restarts, latest(host.daemon)["state"]) == (1, "committed")

    for name, value, words in [("workers", 1000, "cannot start 1000 workers"),
                               ("fail_after", 2 if FULL else 0.5, "error: 500")]:
        store(daemon, name, value)
        try_bad_draft(fleet, askers, "Good", words, DEMO)
    assert [host.server.restarts for host in fleet] == [3] + [1] * (len(fleet) - 1)


def test_a_consumer_that_starts_on_a_released_host_can_go_back(hosts):
    host, = serving_hosts(hosts, 1)
    store(host.daemon, "greeting", "New")
    command = roll_out(host.daemon, "--bake", "1h")
    host.server.wait_for_answer("New")
    newcomer = host.daemon.spawn("mbctl", "exec", DEMO, "--restart", "--",
                                 "sh", "-c", '[ "$GREETING" = Hello ] && exec sleep 600')
    assert "back on its last good settings" in finish(command, 6)
    wait_for_states(host.daemon, "well", "well")
    assert newcomer.poll() is None


@pytest.fixture
def nginx_fleet(hosts, folder):
    """Each host's nginx has a port and a folder of its own, which sed puts into the shared text."""
    if not (NGINX and shutil.which("j2")):
        pytest.skip("needs nginx and j2cli")
    fleet, servers = [hosts.add() for _ in range(10 if FULL else 2)], []
    fleet[0].daemon.mbctl("schema", "apply", EXAMPLE / "schema.yaml")
    fleet[0].daemon.mbctl("batch", input="""
        set /web listen 127.0.0.1:1
        set /web run_dir /RUN
        add /web/shop
        set /web/shop domains shop.example.com""")
    fleet[0].create(name="web", path="/web")
    try:
        for host in fleet:
            home, host.port = folder / f"nginx-{host.name}", free_port()
            home.mkdir()
            if host is not fleet[0]:
                host.join(name="web")
            render = ("render", "/web", "--out", home / "nginx.conf", "--with",
                      f"j2 -f json {EXAMPLE}/nginx.conf.j2 | sed -e 's|/RUN|{home}|' "
                      f"-e 's|127.0.0.1:1;|127.0.0.1:{host.port};|' "
                      f"-e 's|127.0.0.1:2;|unix:{home}/socket;|'")
            host.daemon.mbctl(*render)
            servers.append(subprocess.Popen([NGINX, "-e", "stderr", "-c", home / "nginx.conf",
                                             "-g", "daemon off;"]))
            wait_for(lambda: ask(host.port) == "Hello", "nginx")
            host.daemon.spawn("mbctl", *render, "--watch", "--health", health_check(host.port),
                              "--reload", f"echo >> {home}/reloads; kill -HUP {servers[-1].pid}")
            host.reloads = home / "reloads"
        for host in fleet:
            wait_for_states(host.daemon, "well")
        yield fleet
    finally:
        for server in servers:
            server.terminate()
            server.wait()


def test_the_same_with_nginx(nginx_fleet):
    daemon = nginx_fleet[-1].daemon
    askers = [partial(ask, host.port) for host in nginx_fleet]
    good = "Hello"
    if FULL:
        store(daemon, "greeting", good := "Good", path="/web")
        finish(roll_out(daemon, "--bake", "1s"), 0)
        settle(*nginx_fleet, name="web", path="/web")
        for host in nginx_fleet:
            wait_for_states(host.daemon, "well")
            assert (ask(host.port), host.reloads.read_text()) == (good, "\n")
    store(daemon, "listen", "127.0.0.1:2", path="/web")
    try_bad_draft(nginx_fleet, askers, good, "curl", "/web")


def kill_consumer(host):
    host.server.process.kill()
    host.server.process.wait()
    wait_for(lambda: not isinstance(host.server.ask(), str), "the server to end")
    host.server.start()


def kill_agent(host):
    host.kill_agent()
    host.start_agent()


def kill_etcd(etcd):
    etcd.stop()
    etcd.start()


# The first host is the first wave, and the last drives.
VICTIMS = {
    "mbctl": lambda hosts, command: command.kill(),
    "consumer": lambda hosts, command: kill_consumer(hosts.all[0]),
    "daemon": lambda hosts, command: hosts.all[0].daemon.crash_and_restart(),
    "driver": lambda hosts, command: hosts.all[-1].daemon.crash_and_restart(),
    "agent": lambda hosts, command: kill_agent(hosts.all[0]),
    "drivers-agent": lambda hosts, command: kill_agent(hosts.all[-1]),
    "etcd": lambda hosts, command: kill_etcd(hosts.etcd),
}
STAGES = {
    "guards": None,
    "survey": lambda rollout: rollout,
    "first-wave": lambda rollout: rollout.get("wave") == 1,
    "bake": lambda rollout: "baking" in [each["state"] for each in rollout.get("members", [])],
    "last-wave": lambda rollout: rollout.get("wave") == 2,
    "commit": None,
    "commit-sent": None,
    "going-back": lambda rollout: rollout.get("wave") == 2,
}
KILLS = [(victim, stage) for victim in VICTIMS for stage in STAGES
         ] if FULL else [("driver", "first-wave")]


def run_until(stage, daemon, bake="1s"):
    """Gives the command, and what lets it go on. A guard holds it at the start and at the end."""
    guard = daemon.connect()
    guard("GUARD", DEMO, 60000)
    command = roll_out(daemon, "--waves", "1,100%", "--bake", bake)

    def approve(handle):
        try:
            guard("APPROVE", handle)
        except (OSError, EOFError, AssertionError):  # its daemon was the victim
            pass

    def go_on(handle):
        approve(handle)
        guard.close()

    handle = guard("PROPOSAL", 20000)["handle"]
    if stage.startswith("commit"):
        approve(handle)
        handle = guard("PROPOSAL", 60000)["handle"]
    if stage in ("guards", "commit"):
        return command, partial(go_on, handle)
    go_on(handle)
    if STAGES[stage]:
        daemon.wait_for(lambda: STAGES[stage](latest(daemon)), stage)
    if stage == "going-back":
        daemon.client("STOPROLLOUT", latest(daemon)["id"])
    return command, lambda: None


def test_a_failure_on_another_host_ends_a_commit_that_waits_for_a_guard(hosts):
    first, driver = serving_hosts(hosts, 2)
    store(driver.daemon, "greeting", "New")
    command, _ = run_until("commit", driver.daemon, bake="0s")
    first.server.stop()
    assert "on a, " in finish(command, 6)
    driver.server.wait_for_answer("Hello")
    assert drafts(driver.daemon) == ["d"]


def test_a_commit_that_waits_for_the_agent_can_be_stopped(hosts):
    host, = serving_hosts(hosts, 1)
    store(host.daemon, "greeting", "New")
    command, go_on = run_until("commit", host.daemon, bake="0s")
    host.kill_agent()
    go_on()
    host.client("STOPROLLOUT", latest(host.daemon)["id"])
    host.start_agent()
    finish(command, 6)
    assert wait_until_alike([host]) == "Hello"


def wait_until_alike(fleet):
    """Gives the greeting that the tree has on every host, and that every server answers with."""
    wait_for(lambda: not any(latest(host.daemon).get("state") in UNDER_WAY for host in fleet),
             "the rollout to end everywhere", timeout=MINUTE)
    for host in fleet:
        host.wait_for_state("following", name="demo")
    fleet[-1].client.put(DEMO, "workers", 4)  # no change, but it brings this host up to date
    greeting = settle(*fleet, name="demo", path=DEMO)[DEMO]["greeting"]
    for host in fleet:
        host.server.wait_for_answer(greeting)
        wait_for_states(host.daemon, "well")
        assert drafts(host.daemon) == (["d"] if greeting == "Hello" else [])
    return greeting


@pytest.mark.parametrize("victim, stage", KILLS)
def test_after_any_kill_all_hosts_have_the_change_or_none(request, victim, stage):
    hosts = (request.getfixturevalue("own_etcd")() if victim == "etcd"
             else request.getfixturevalue("hosts"))
    fleet = serving_hosts(hosts, 3 if FULL else 2)
    store(fleet[-1].daemon, "greeting", "New")
    command, go_on = run_until(stage, fleet[-1].daemon)
    VICTIMS[victim](hosts, command)
    go_on()
    said = command.communicate(timeout=MINUTE)
    greeting = wait_until_alike(fleet)
    assert greeting in {0: ["New"], 6: ["Hello"]}.get(command.returncode, ["Hello", "New"]), said
    print(f"OUTCOME {victim} {stage}: {command.returncode} {greeting} {said[1][:150]!r}")


@long_form
@pytest.mark.parametrize("loss", ["driver", "link", "etcd", "hang"])
def test_hosts_go_back_within_a_minute_of_a_loss(own_etcd, loss):
    hosts = own_etcd()
    first, driver = fleet = serving_hosts(hosts, 2)
    with Proxy(hosts.etcd.urls[0]) as link:
        first.stop_agent()
        first.start_agent(etcd=[link.url])
        wait_for(lambda: link.accepted and first.share("demo")["state"] == "following")
        wait_for(lambda: driver.daemon.mbctl("consumers", status=None).stdout.count("well") == 2)
        store(driver.daemon, "greeting", "New")
        command = roll_out(driver.daemon, "--bake", "3s")
        first.server.wait_for_answer("New")
        if loss == "driver":
            driver.kill_agent()
            driver.daemon.kill()
        elif loss == "link":
            link.mode = "silent"
        elif loss == "etcd":
            hosts.etcd.stop()
        else:
            first.agent.send_signal(signal.SIGSTOP)
        first.server.wait_for_answer("Hello", timeout=MINUTE)
        finish(command, 7 if loss == "driver" else 6)
        assert driver.server.restarts == 0
        if loss == "driver":
            driver.daemon.start()
            driver.start_agent()
        link.mode = "pass"
        link.cut()
        hosts.etcd.start()
        first.agent.send_signal(signal.SIGCONT)
        assert wait_until_alike(fleet) == "Hello" and first.server.restarts == 2


class LosingLink(Link):
    """Once it is given a proxy, that loses the answer to the next entry."""
    proxy = None

    def send(self, target, data):
        if self.proxy and b"/demo/log/0" in data:
            self.proxy.mode, self.proxy = "drop_replies", None
        super().send(target, data)


@long_form
@pytest.mark.parametrize("status", [0, 1])
def test_a_commit_that_etcd_does_not_answer_is_not_called_a_failure(hosts, status):
    first, driver = fleet = serving_hosts(hosts, 2)
    with Proxy(hosts.etcd.urls[0], up=LosingLink()) as link:
        driver.stop_agent()
        driver.start_agent(etcd=[link.url])
        wait_for(lambda: link.accepted and driver.share("demo")["state"] == "following")
        store(driver.daemon, "greeting", "New")
        command, go_on = run_until("commit", driver.daemon)
        link.up.proxy = link
        go_on()
        driver.daemon.wait_for(lambda: latest(driver.daemon)["state"] == "ending", timeout=MINUTE)
        if status:
            assert "draft list" in finish(command, status)
        link.mode = "pass"
        link.cut()
        assert wait_until_alike(fleet) == "New" and first.server.restarts == 1
        assert command.wait(PATIENCE) == status and latest(driver.daemon)["state"] == "committed"


@long_form
def test_a_host_without_consumers_may_restart_meanwhile(hosts):
    idle, _, driver = fleet = serving_hosts(hosts, 3)
    idle.server.stop()
    store(driver.daemon, "greeting", "New")
    command = roll_out(driver.daemon, "--bake", "3s")
    idle.daemon.wait_for(lambda: latest(idle.daemon).get("wave") == 1)
    idle.daemon.crash_and_restart()
    assert "Wave 1 of 2: b" in finish(command, 0) and wait_until_alike(fleet[1:]) == "New"


@long_form
def test_a_long_bake_outlasts_the_lease_and_another_host_stops_it(hosts):
    first, driver = fleet = serving_hosts(hosts, 2)
    store(driver.daemon, "greeting", "New")
    command = roll_out(driver.daemon, "--waves", "1,2", "--bake", "45s")
    driver.server.wait_for_answer("New", timeout=70)
    assert "wave 2 of 2" in first.daemon.mbctl("status").stdout
    newcomer = Server(first.daemon)
    newcomer.wait_for_answer("New")
    first.daemon.mbctl("draft", "stop", "d")
    assert "on a, user" in finish(command, 6) and wait_for_end(driver.daemon)["state"] == "stopped"
    newcomer.wait_for_answer("Hello")
    newcomer.stop()
    assert wait_until_alike(fleet) == "Hello"


@long_form
def test_a_host_that_does_not_answer_keeps_it_from_starting(hosts):
    silent, driver = serving_hosts(hosts, 2)
    store(driver.daemon, "greeting", "New")
    silent.kill_agent()
    assert "no answer from a;" in finish(roll_out(driver.daemon), 6)
    driver.daemon.mbctl("share", "forget", "demo", "a")
    assert "Wave 1 of 1: b" in finish(roll_out(driver.daemon, "--bake", "0s"), 0)
