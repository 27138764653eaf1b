"""What hosts know of each other: who is live, who has a change, and what `share wait` says."""

import contextlib
import glob
import json
import os
import signal
import socket

import pytest

from harness.consumers import has_tried
from harness.etcd import Link, Proxy, hang_up
from harness.scopes import PROD, SHOP
from harness.sharing import KEY, listed, settle, wait_until_listed
from harness.waiting import PATIENCE, wait_for

NAMESAKE = "another host reports under this name"


def wait(host, *options, status=0):
    return host.daemon.mbctl("share", "wait", "shop", *options, status=status)


def missing(host, *options):
    return wait(host, "--timeout", 0, *options, status=1).stderr


def problem_of(name, viewer):
    return listed(viewer).get(name, {}).get("problem", "")


@pytest.fixture
def pair(hosts):
    made = hosts.sharing()
    wait_until_listed(*made)
    return made


def test_an_agent_that_stops_says_so_and_is_not_waited_for(pair):
    a, b = pair
    b.stop_agent()
    a.client.put(PROD, "port", 1)
    result = wait(a, "--timeout", 0)
    assert "1 host has reached" in result.stdout and "not waiting for b" in result.stderr
    assert "shut down" in a.daemon.mbctl("share", "status").stdout
    assert "only 1 live host, and not 2" in missing(a, "--hosts", 2)
    b.start_agent()
    assert "2 hosts have reached position 1" in wait(a, "--hosts", 2).stdout
    assert b.client.get(PROD, "port") == "1"


def test_a_host_without_its_daemon_is_shown_to_the_others_only(pair):
    a, b = pair
    b.daemon.stop()
    wait_for(lambda: "daemon is not running" in problem_of("b", a), "b's report")
    assert "b: its daemon is not" in a.daemon.mbctl("share", "status", status=1).stdout
    assert "b (position -, offline)" in missing(a)
    assert "This host has reached position 0" in wait(a, "--self").stdout
    assert a.daemon.status()["attention"] == []
    b.stop_agent()
    wait(a, "--timeout", 0)
    b.daemon.start()
    b.start_agent()
    wait(a, "--hosts", 2)


def test_a_lost_host_is_waited_for_until_it_is_forgotten_or_expires(hosts):
    a, b, c = hosts.sharing(3)
    c.stop_agent()
    c.start_agent(expire_seconds=3)
    wait_until_listed(a, b, c)
    b.kill_agent()
    c.kill_agent()
    a.client.put(PROD, "port", 1)
    assert "b (position 0" in missing(a)
    assert "no longer lists b" in a.daemon.mbctl("share", "forget", "shop", "b").stdout
    assert "did not list b" in a.daemon.mbctl("share", "forget", "shop", "b").stdout
    assert "1 host has reached" in wait(a).stdout and list(listed(a)) == ["a"]
    assert "a host's name" in a.daemon.mbctl("share", "forget", "shop", "", status=None).stderr
    assert "mbshare is not running" in missing(b, "--self")


@pytest.mark.parametrize("offset", ["-6m", "+1d"])
def test_a_wrong_clock_makes_no_host_live_or_gone(hosts, monkeypatch, offset):
    libraries = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    if not libraries:
        pytest.skip("libfaketime is not installed")
    a = hosts.add()
    with monkeypatch.context() as wrong:
        wrong.setenv("LD_PRELOAD", libraries[0])
        wrong.setenv("FAKETIME", offset)
        wrong.setenv("FAKETIME_DONT_FAKE_MONOTONIC", "1")
        wrong.setenv("FAKETIME_FORCE_MONOTONIC_FIX", "0")
        wrong.setenv("ASAN_OPTIONS", "verify_asan_link_order=0", prepend=":")
        b = hosts.add()
    a.create()
    b.join()
    wait_until_listed(a, b)
    assert abs(listed(a)["a"]["time"] - listed(a)["b"]["time"]) > 330e6
    for writer, other in ((a, b), (b, a)):
        wait(writer, "--hosts", 2)
        other.agent.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, other.agent.pid, os.WSTOPPED)
        writer.client.put(PROD, "port", writer.position() + 1)
        assert f"{other.name} (position" in missing(writer)
        other.agent.send_signal(signal.SIGCONT)


def test_hosts_that_a_new_share_has_left_behind_are_failures(pair):
    a, b = pair
    a.client.put(PROD, "port", 1)
    settle(a, b)
    a.create("REPLACE", "FORCE", key=KEY[::-1])
    assert "b (position -, stopped): its report does not open" in missing(a)
    b.wait_for_state("frozen")
    assert "b (position 1, frozen)" in missing(b, "--self")
    b.join("REPLACE", key=KEY[::-1])
    wait(a, "--hosts", 2)


@pytest.mark.parametrize("is_clone", [False, True])
def test_two_hosts_of_one_name_are_a_failure(hosts, pair, is_clone):
    a, b = pair
    twin = hosts.add(agent={"host": "b"})
    if is_clone:
        b.stop_agent()
        for host in (b, twin):
            # As on two machines from one image, each daemon sees its folder at the same path.
            host.daemon.stop()
            host.daemon.prefix = ["env", "-C", host.daemon.home]
            host.daemon.config_file.write_text(
                f"dir: /proc/self/cwd/data\nsocket: {host.daemon.socket}\n")
            host.daemon.start()
        b.start_agent()
        wait(a, "--hosts", 2)
    twin.join()

    def is_noticed():
        if is_clone:
            a.client.put(PROD, "port", a.position() + 1)
        return NAMESAKE in problem_of("b", a)
    wait_for(is_noticed, "the report of a namesake")
    assert NAMESAKE in missing(a)
    if not is_clone:
        a.client.put(PROD, "port", 1)
        b.wait_for_state("following", NAMESAKE)
        assert NAMESAKE in missing(a) and NAMESAKE in missing(b)


class RepeatingProxy(Proxy):
    """Delivers requests once more, as a member does that was paused while they were resent."""

    def __init__(self, url):
        self.requests = []
        super().__init__(url)

    def _forward_requests(self, client, server):
        request = bytearray()
        self.requests.append(request)
        with contextlib.suppress(OSError):
            while data := client.recv(65536):
                request += data
                server.sendall(data)
        hang_up(client, server)

    def repeat(self, request):
        with socket.create_connection(self._target, PATIENCE) as server:
            server.sendall(request)
            assert any(is_reply for _, is_reply in self._pieces(server))


def test_a_report_that_etcd_gets_late_does_no_harm(hosts):
    with RepeatingProxy(hosts.etcd.urls[0]) as proxy:
        a, b = hosts.add(), hosts.add(agent={"etcd": [proxy.url]})
        a.create()
        b.join()
        wait_until_listed(a, b)
        late = [each for each in proxy.requests if hosts.key("hosts/b").encode() in each][-1]
        b.client("REPORT", SHOP, "app", "newer")
        wait_for(lambda: "newer" in problem_of("b", a), "the next report")
        proxy.repeat(late)
        assert "newer" in problem_of("b", a)
        b.client("REPORT", SHOP, "app")
        wait(a, "--hosts", 2)
        assert NAMESAKE not in b.agent_log + b.daemon.log and b.daemon.status()["attention"] == []


def test_a_host_is_waited_for_while_it_catches_up_over_a_slow_link(hosts, pair):
    a, b = pair
    b.stop_agent()
    a.client.commit(*[step for n in range(40) for step in (
                        ("ADDKEY", "LAST", f"k{n}"),
                        ("SETDATA", "LAST", f"k{n}", "path", "x" * 20000))], path=SHOP)
    with Proxy(hosts.etcd.urls[0], down=Link(200_000)) as proxy:
        b.start_agent(etcd=[proxy.url])
        wait_for(lambda: listed(a)["b"]["live"], "b's report")
        assert "b (position 0" in missing(a)


def test_restarts_raise_no_alarm_of_a_namesake(pair):
    a, b = pair
    b.kill_agent()
    b.daemon.restart()
    b.start_agent()
    a.client.put(PROD, "port", 1)
    wait(a, "--hosts", 2)
    assert NAMESAKE not in b.daemon.log


def test_a_guard_is_not_waited_for_with_a_change_that_it_does_not_see(pair, folder):
    a, b = pair
    out = folder / "out.json"
    b.daemon.spawn("mbctl", "render", PROD, "--out", out, "--guard")
    wait_for(lambda: has_tried(b.daemon), "the first file")
    a.client.put(PROD, "port", 667)
    wait(a, "--hosts", 2)
    assert "667" in out.read_text()
    a.client.commit(("ADDKEY", "LAST", "below"), path=PROD)
    wait(a, "--hosts", 2)


def test_a_renderer_is_waited_for_and_its_failure_is_one(pair, folder):
    a, b = pair
    out, gate = folder / "out.json", folder / "gate"
    gate.touch()
    check = f"while [ ! -e {gate} ]; do sleep 0.02; done; ! grep -q 666 {{}}"
    b.daemon.spawn("mbctl", "render", PROD, "--format", "json", "--out", out, "--check", check,
                   "--watch")
    wait_for(lambda: has_tried(b.daemon), "the first file")
    a.client.commit(("ADDKEY", "LAST", "elsewhere"), path=SHOP)
    wait(a, "--hosts", 2)
    gate.unlink()
    try:
        a.client.put(PROD, "port", 666)
        wait_for(lambda: listed(a)["b"]["position"] == 2, "b's report")
        assert "yet to take the change up" in missing(a)
        assert "yet to take the change up" in missing(b, "--self")
    finally:
        gate.touch()
    wait_for(lambda: "does not follow" in missing(a), "the failure")
    assert a.daemon.status()["attention"] == []
    a.client.put(PROD, "port", 667)
    wait(a)
    assert "667" in out.read_text()


def test_settings_that_exec_cannot_pass_on_are_a_failure(pair):
    a, b = pair
    program = b.daemon.spawn("mbctl", "exec", PROD, "--prefix", "SHOP_", "--restart", "--", "cat")
    wait_for(lambda: has_tried(b.daemon) or program.poll() is not None, "the program")
    assert program.poll() is None, program.stderr.read()
    a.client.put(PROD, "port", 1)
    wait(a, "--hosts", 2)
    a.client.commit(("DELETEKEY", "LAST", "prod"), path=SHOP)
    wait_for(lambda: "does not follow /apps/shop/prod after change" in missing(a), "the failure")


@pytest.mark.parametrize("is_inherited", [False, True])
def test_a_program_is_waited_for_after_a_change_too_large_for_the_feed(pair, is_inherited):
    a, b = pair
    program = b.daemon.connect()

    def take_up():
        follow = ("FOLLOW", PROD, "app", 0, "BARE", *([] if is_inherited else ["SUBTREE"]))
        program(*follow, "SINCE", program(*follow)["version"])

    take_up()
    keys = [("ADDKEY", "LAST", f"k{n}") for n in range(2100)]
    if is_inherited:
        a.client.commit(("SETDATA", "LAST", "", "path", "/new"), *keys, path=SHOP)
    else:
        a.client.commit(*keys, path=PROD)
    settle(a, b)
    assert "yet to take the change up" in missing(b, "--self")
    take_up()
    wait(b, "--self", "--timeout", 0)


def test_a_report_without_a_lease_is_given_one(hosts, pair):
    def leases():
        listing = json.loads(hosts.etcd.ctl("get", "-w", "json", "--prefix", hosts.key("hosts/")))
        return [bool(each.get("lease")) for each in listing["kvs"]]
    hosts.etcd.put(hosts.key("hosts/z"), "junk")
    assert leases() == [True, True, False]
    assert "z (position -, stopped): its report does not open" in missing(pair[0])
    assert leases() == [True, True, True]


def test_a_host_of_the_last_release_shares_but_holds_back_a_change_of_key(hosts, folder):
    a, old = hosts.add(), hosts.add_released()
    a.create()
    old.join()
    a.client.put(PROD, "port", 1)
    old.client.put(PROD, "port", 2)
    wait_until_listed(a, old)
    for host in (a, old):
        assert "2 hosts have reached position 2" in wait(host).stdout
        assert list(listed(host)) == ["a", "b"]
    a.client("SHAREADDKEY", "shop", KEY[::-1])
    refusal = a.daemon.mbctl("share", "rekey", "shop", "--force", status=None)
    assert refusal.returncode and "a change of key is unknown to the older release on b" in (
        refusal.stderr)
    old.stop_agent()
    a.daemon.mbctl("share", "forget", "shop", "b")
    a.daemon.mbctl("share", "rekey", "shop")
    a.client.put(PROD, "port", 3)
    old.start_agent().wait_for_state("stopped")
    assert (old.position(), old.client.get(PROD, "port")) == (2, "2")
