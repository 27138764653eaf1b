"""Shares, through three members of etcd with TLS."""

import select
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from typing import Callable, Sequence

from lab import Lab, run
from report import Row, rate, seconds, size
from rows import Rows, interleave, writes
from rows_writes import connect
from servers import Daemon, Failure, Server, free_ports, resp, wait_for
from sites import MEDIUM, SMALL, site_path

SHARE, KEY, MEMBERS, MANY = "/LM/W3SVC", "k" * 32, 3, 50


class Member(Server):
    def answers(self) -> bool:
        return "ready to serve client requests" in (self.folder / "log").read_text()


class Agent(Server):
    def answers(self) -> bool:
        return "runs as the host" in (self.folder / "log").read_text()


class Cluster:
    def __init__(self, lab: Lab) -> None:
        self.lab, self.agents = lab, list[Agent]()
        keys = lab.folder()
        self.ca = keys / "etcd.pem"
        run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1",
            "-nodes", "-subj", "/CN=etcd", "-addext", "subjectAltName=IP:127.0.0.1",
            "-keyout", keys / "etcd.key", "-out", self.ca)
        ports = [free_ports() for _ in range(MEMBERS)]
        self.urls = [f"https://127.0.0.1:{client}" for client, _ in ports]
        peers = [f"http://127.0.0.1:{peer}" for _, peer in ports]
        self.members = [self.member(keys, peers, number) for number in range(MEMBERS)]
        with ThreadPoolExecutor(MEMBERS) as pool:
            list(pool.map(Member.start, self.members))

    def member(self, keys: Path, peers: list[str], number: int) -> Member:
        folder, url, peer = self.lab.folder(), self.urls[number], peers[number]
        return self.lab.own(Member(folder, url, [
            "etcd", "--name", f"m{number}", "--data-dir", str(folder / "data"),
            "--listen-client-urls", url, "--advertise-client-urls", url,
            "--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
            "--initial-cluster", ",".join(f"m{each}={peers[each]}" for each in range(MEMBERS)),
            "--cert-file", str(self.ca), "--key-file", str(keys / "etcd.key")]))

    def add_host(self, sites: int = SMALL) -> Daemon:
        daemon, number = self.lab.new_daemon(self.lab.sites_file(sites)), len(self.agents)
        daemon.start()
        self.agents.append(self.lab.own(Agent(self.lab.folder(), "", [
            str(self.lab.build / "bin/mbshare"), "--socket", daemon.address, "--host", f"h{number}",
            "--etcd", self.urls[number % MEMBERS], "--ca", str(self.ca)])))
        self.agents[-1].start()
        daemon.call(*(("SHAREJOIN", "web", KEY, "REPLACE") if number
                      else ("SHARECREATE", "web", SHARE, KEY)))
        return daemon

    def plain_time(self, watched: bool) -> float:
        return self.lab.probe("etcd", self.ca, *self.urls[:1 + watched]).median

    def idle_cpu(self, seconds_: float) -> float:
        before = sum(member.cpu_seconds() for member in self.members)
        time.sleep(seconds_)
        return sum(member.cpu_seconds() for member in self.members) - before


def level(hosts: Sequence[Daemon]) -> None:
    def position(host: Daemon) -> int:
        status = host.call("STATUS")
        share = status[status.index(b"shares") + 1][0]
        return int(share[share.index(b"position") + 1])
    wait_for(lambda: len({position(host) for host in hosts}) == 1, "the hosts to be level")


def time_until_seen(writer: Daemon, readers: Sequence[Daemon], samples: int) -> float:
    """From sending a PUT until the last of the readers has told its watcher."""
    level([writer, *readers])
    path, times = site_path(0), []
    sender, watchers = connect(writer), [connect(reader) for reader in readers]
    for _ in range(samples):
        for reader, watcher in zip(readers, watchers):
            watcher.sendall(resp("CHANGES", str(reader.call("GETSYSTEMCHANGENUMBER")), path,
                                 "30000").encode())
        time.sleep(0.002)
        value, began = str(time.time_ns()), time.perf_counter()
        sender.sendall(resp("PUT", path, "ServerComment", value).encode())
        for watcher in watchers:
            select.select([watcher], [], [])
        times.append(time.perf_counter() - began)
        if sender.recv(4096) != b"+OK\r\n" or not all(value.encode() in each.recv(65536)
                                                      for each in watchers):
            raise Failure("a host did not get the write")
    for each in (sender, *watchers):
        each.close()
    return median(times)


def shared_write(lab: Lab) -> Rows:
    cluster, local = Cluster(lab), lab.daemon(SMALL)
    hosts = [cluster.add_host()]
    ours, theirs = interleave(lab, lambda: writes(lab, hosts[0], SMALL).median,
                              lambda: cluster.plain_time(False) + writes(lab, local, SMALL).median)
    yield Row("shared `PUT`", seconds, ours, "etcd's put and a local `PUT`", theirs, at_most=1.5)
    hosts.append(cluster.add_host())
    ours, theirs = interleave(lab, partial(time_until_seen, hosts[0], hosts[1:], 200),
                              partial(cluster.plain_time, True))
    yield Row("until another host has it", seconds, ours, "etcd's put to watch", theirs, at_most=2)

    def write_rate(clients: int) -> float:
        level(hosts)
        return writes(lab, hosts[0], SMALL, clients).rate

    ours, theirs = interleave(lab, partial(write_rate, 16), partial(write_rate, 1))
    yield Row("shared `PUT`, 16 clients on one host", rate, ours, "1 client", theirs, at_least=4)
    hosts.append(cluster.add_host())
    slowest = []

    def rate_of_all() -> float:
        level(hosts)
        with ThreadPoolExecutor(len(hosts)) as pool:
            rates = [each.rate for each in pool.map(lambda host: writes(lab, host, SMALL), hosts)]
        slowest.append(min(rates))
        return sum(rates)

    ours, theirs = interleave(lab, rate_of_all, partial(write_rate, 1))
    yield Row("shared `PUT`, 1 client on each of 3 hosts", rate, ours, "on 1 host", theirs,
              at_least=1)
    yield Row("the slowest of those hosts", rate, slowest, "all 3", ours, at_least=0.25)


def shared_read(lab: Lab) -> Rows:
    cluster, local = Cluster(lab), lab.daemon(MEDIUM)
    host = cluster.add_host(MEDIUM)
    for member in cluster.members:
        member.kill()

    def cached_rate(daemon: Daemon) -> float:
        return lab.probe("library", daemon.address, "repeated").rate

    ours, theirs = interleave(lab, partial(cached_rate, host), partial(cached_rate, local))
    yield Row("repeated `mb_get` in a share, etcd down", rate, ours, "no share", theirs,
              at_least=0.95)


def many_hosts(lab: Lab) -> Rows:
    few, many = Cluster(lab), Cluster(lab)
    pair, hosts = [few.add_host() for _ in range(2)], [many.add_host() for _ in range(MANY)]
    ours, theirs = interleave(lab, partial(time_until_seen, hosts[0], hosts[1:], 20),
                              partial(time_until_seen, pair[0], pair[1:], 20))
    yield Row(f"until the last of {MANY} hosts has a write", seconds, ours, "of 2", theirs)

    def etcd_cpu(cluster: Cluster, daemons: list[Daemon]) -> float:
        """Reports are a part of it."""
        before = sum(member.cpu_seconds() for member in cluster.members)
        began = time.monotonic()
        time_until_seen(daemons[0], daemons[1:], 20)
        time.sleep(max(0.0, began + 2 - time.monotonic()))
        return sum(member.cpu_seconds() for member in cluster.members) - before

    ours, theirs = interleave(lab, partial(etcd_cpu, many, hosts), partial(etcd_cpu, few, pair))
    yield Row(f"etcd's CPU time for 20 writes in 2 s, {MANY} hosts", seconds, ours, "2 hosts",
              theirs)
    time.sleep(2)
    with ThreadPoolExecutor(2) as pool:
        idle = list(pool.map(Cluster.idle_cpu, (many, few), (20, 20)))
    yield Row(f"etcd's CPU time in 20 s of idleness, {MANY} hosts", seconds, idle[:1], "2 hosts",
              idle[1:])
    yield Row(f"etcd's memory, {MANY} hosts", size,
              [sum(member.resident_bytes() for member in many.members)],
              "2 hosts", [sum(member.resident_bytes() for member in few.members)])
    yield Row("memory of an agent", size, [many.agents[-1].resident_bytes()])


GROUPS: dict[str, Callable[[Lab], Rows]] = {
    "shared-write": shared_write,
    "shared-read": shared_read,
    "many-hosts": many_hosts,
}
