"""Shares over a slow link, through a restart that logs every host out, and with new certificates.

LINKS_FULL=1 runs them at the sizes of a real fleet, with the agent's default times.
"""

import contextlib
import os
import signal

import pytest

from harness import wait_for
from harness.etcd import Link, Proxy, make_certificate
from harness.scopes import BLOG, PROD, SHOP
from harness.sharing import KEY, Writer, settle

FULL = bool(os.environ.get("LINKS_FULL"))
LONG = 200
# Bits a second, and the bytes of each of some writes. Each case outlasts a member's part of the
# time-out.
CASES = ([(20e6, [500_000] * 12), (20e6, [1_000_000] * 6), (2e6, [600_000]), (2e6, [60_000] * 10)]
         if FULL else [(4e6, [200_000] * 3)])
TIMES = {} if FULL else {"timeout_ms": 900, "check_seconds": 1}
full_only = pytest.mark.skipif(not FULL, reason="needs LINKS_FULL=1")


@pytest.fixture
def line(hosts):
    """Three endpoints behind one link, which is fast until a test slows it."""
    up, down = Link(), Link()
    with contextlib.ExitStack() as cleanup:
        yield [cleanup.enter_context(Proxy(hosts.etcd.urls[0], up=up, down=down))
               for _ in range(3)]


@pytest.fixture
def pair(hosts, line):
    """The second host is behind the line, and has yet to join."""
    near = hosts.add()
    near.create()
    return near, hosts.add(agent={"etcd": [proxy.url for proxy in line], **TIMES})


def write(host, sizes):
    for number, size in enumerate(sizes):
        host.client.add(f"{SHOP}/{number}")
        host.client.put(f"{SHOP}/{number}", "path", "x" * size)


def wait_until_level(near, far):
    wait_for(lambda: far.position() == near.position(), "the far host to catch up", LONG)
    settle(near, far)


@pytest.mark.parametrize("way", ["catching up", "watching", "joining"])
@pytest.mark.parametrize("speed, sizes", CASES, ids=lambda each: str(each)[:8])
def test_a_slow_link_carries_everything_once(pair, line, way, speed, sizes):
    near, far = pair
    link = line[0].down
    if way != "joining":
        far.join()
        for port in range(1, 10):  # by then it is watching
            near.client.put(PROD, "port", port)
            settle(near, far)
    if way == "catching up":
        far.kill_agent()
    link.bits_per_second = speed
    write(near, sizes)
    if way == "catching up":
        far.start_agent()
    if way == "joining":
        far.join()
    wait_until_level(near, far)
    assert sum(sizes) < link.bytes < 1.2 * sum(sizes)


def test_what_is_written_while_a_host_catches_up_comes_only_once(pair, line):
    near, far = pair
    link = line[0].down
    far.join()
    far.kill_agent()
    write(near, [500_000] * 5)
    link.bits_per_second = 8e6
    far.start_agent()
    wait_for(lambda: link.bytes > 1_700_000)
    near.client.put(PROD, "path", "x" * 300_000)
    wait_until_level(near, far)
    assert link.bytes < 2_950_000
    near.client.put(PROD, "port", 1)
    settle(near, far)


@pytest.mark.parametrize("way", ["catching up", "joining"])
def test_a_link_that_breaks_costs_one_piece(pair, line, way):
    near, far = pair
    link, size = line[0].down, 1_000_000
    if way == "catching up":
        far.join()
        far.kill_agent()
    write(near, [size] * 2)
    link.bits_per_second = 20e6
    if way == "catching up":
        far.start_agent()
    else:
        far.wait_for_agent()
        joiner = far.daemon.connect()
        joiner.send("SHAREJOIN", "shop", KEY)
    wait_for(lambda: link.bytes > 1.6 * size)
    for proxy in line:
        proxy.mode = "refuse"
    if way == "catching up":
        far.wait_for_state("offline", "etcd at")
    else:
        assert joiner.read_reply().code == "UNAVAILABLE"
    for proxy in line:
        proxy.mode = "pass"
    if way == "joining":
        far.join()
    wait_until_level(near, far)
    assert link.bytes < 2 * size + 512 * 1024


@pytest.mark.parametrize("speed, size", [
    (4e6, 400_000), pytest.param(2e6, 600_000, marks=full_only),
    pytest.param(300e3, 600_000, marks=full_only, id="longer than the daemon waits in silence")])
def test_a_slow_write_gets_through_beside_another_hosts_writes(pair, line, speed, size):
    near, far = pair
    write(near, [1])
    far.join()
    link = line[0].up
    link.bits_per_second = speed
    writer = far.daemon.connect()
    writer.send("PUT", PROD, "path", "x" * size)
    for part in (0.3, 0.9):
        wait_for(lambda: link.bytes > part * size or writer.has_reply(), "the upload", LONG)
        near.client.put(SHOP + "/0", "port", near.position() + 1)
    wait_for(writer.has_reply, "the write", LONG)
    assert writer.receive() == "OK"
    assert len(settle(near, far)[PROD]["path"]) == size
    assert link.bytes < 2.2 * size  # one that fits in a request is sent in it first


def test_each_host_logs_in_once_after_a_restart_of_etcd(own_etcd, folder):
    # Checking all passwords takes etcd much longer than a request may.
    count, cost, times = (60, 10, {}) if FULL else (4, 12, {"timeout_ms": 300})
    hosts = own_etcd(members=3 if FULL else 1, flags=[
        "--bcrypt-cost", cost,
        *(["--heartbeat-interval", 100, "--election-timeout", 1000] if FULL else [])])
    etcd = hosts.etcd
    (folder / "password").write_text("pass word\n")
    fleet = hosts.sharing(count, agent={"user": "agent", "password_file": folder / "password"})
    etcd.enable_auth("agent", "pass word", hosts.prefix + "/")
    etcd.stop()
    for host in fleet:
        if times:
            host.kill_agent()
            host.start_agent(**times)
        host.wait_for_state("offline")
    for member in etcd.members:
        member.start()
    wait_for(lambda: all(host.share()["state"] == "following" for host in fleet), "them all", LONG)
    assert etcd.logins() == count
    for host in fleet[:4]:
        wait_for(lambda: host.client.pipeline([("PUT", SHOP, "path", host.name)],
                                              check=False) == ["OK"])
    settle(*fleet)
    assert etcd.logins() == count


def test_a_wrong_password_is_tried_ever_less_often(own_etcd, folder):
    hosts = own_etcd()
    hosts.etcd.enable_auth("agent", "right", hosts.prefix + "/")
    (folder / "password").write_text("wrong\n")
    host = hosts.add(agent={"user": "agent", "password_file": folder / "password"})
    host.wait_for_agent()
    before = hosts.etcd.logins()
    for reply in host.client.pipeline([("SHAREJOIN", "shop", KEY)] * 30, check=False):
        assert "password_file" in reply.message
    assert 1 <= hosts.etcd.logins() - before <= 5


def test_a_renewed_certificate_is_taken_up_without_a_restart(own_etcd):
    hosts = own_etcd(tls=True)
    etcd = hosts.etcd
    etcd.enable_auth("agent", None, hosts.prefix + "/")
    a, b = hosts.sharing(agent={"ca": etcd.ca, "cert": etcd.cert, "key": etcd.key})

    def writes(port):
        return a.client.pipeline([("PUT", SHOP, "port", port)], check=False) == ["OK"]

    assert writes(1)
    # Another user shows which certificate an open connection has.
    etcd.ctl("user", "add", "renewed", "--no-password")
    etcd.ctl("user", "grant-role", "renewed", "agent")
    make_certificate(etcd.home, "client", "renewed")
    etcd.ctl("user", "delete", "agent")
    wait_for(lambda: writes(2), "the new certificate")

    etcd.stop()
    make_certificate(etcd.home, "ca", "Next authority", signed=False)
    make_certificate(etcd.home, "server", "root")
    make_certificate(etcd.home, "client", "renewed")
    etcd.start()
    wait_for(lambda: writes(3), "the new authority")
    assert settle(a, b)[SHOP]["port"] == "3"


@pytest.mark.parametrize("count", [1, 5])
def test_a_far_host_gets_its_turn_beside_those_that_never_pause(hosts, line, count):
    near, far = hosts.sharing(count), hosts.add(agent={"etcd": [line[0].url]})
    far.join()
    line[0].up.bits_per_second = 100_000
    with contextlib.ExitStack() as cleanup:
        writers = [cleanup.enter_context(Writer(host, pause=0)) for host in near]
        for port in range(1, 3):
            for writer in writers:
                writer.go_on()
            far.client.put(PROD, "port", port)
    assert settle(*near, far)[PROD]["port"] == "2"


def test_a_read_only_host_that_keeps_losing_writes_nothing_to_etcd(hosts, line):
    near, far = hosts.sharing(1)[0], hosts.add(agent={"etcd": [line[0].url]})
    far.join("READONLY")
    line[0].up.bits_per_second = 100_000
    with Writer(near, pause=0) as writer:
        writer.go_on()
        far.client.send("PUT", PROD, "port", 443)
        for _ in range(5):
            writer.go_on()
            assert not hosts.etcd.get(hosts.key("starved"))
        wait_for(lambda: writer.count > 500 or far.client.has_reply(), "many lost races")
        assert not hosts.etcd.get(hosts.key("starved"))
    assert far.client.receive() == "OK"


def test_a_hung_agent_is_offline_but_an_idle_or_slow_one_is_not(hosts, line):
    near, far = hosts.add(), hosts.add(agent={"etcd": [line[0].url]})
    near.create()
    hung = hosts.add(agent={"check_seconds": 3600})
    idle = hosts.add(agent={"check_seconds": 3600})
    near.create(name="blog", path=BLOG)
    far.join()
    for host in (idle, hung):
        host.join(name="blog")
    line[0].down.bits_per_second = 300_000
    write(near, [1_000_000])
    hung.agent.send_signal(signal.SIGSTOP)

    def is_noticed():
        assert far.share()["state"] == idle.share("blog")["state"] == "following"
        return hung.share("blog")["state"] == "offline"
    wait_for(is_noticed, "the silence to be noticed", LONG)
    assert "silent" in hung.daemon.status()["attention"][0] and far.position() < near.position()
    hung.agent.send_signal(signal.SIGCONT)
    hung.wait_for_state("following", name="blog")
