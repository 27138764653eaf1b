"""Hosts that share a subtree: each is a daemon and an agent, and etcd is real."""

import json
import shutil
import signal
import subprocess
import threading
import uuid

from .programs import check_no_sanitizer_report, environment
from .releases import build_release
from .scopes import APPS, SHOP, with_keys
from .waiting import PATIENCE, wait_for

KEY = "0123456789abcdef" * 4


class Host:
    def __init__(self, name, daemon, settings):
        self.name, self.daemon, self.settings = name, daemon, settings
        self.log_file = daemon.home / "agent.log"
        self.agent = None

    @property
    def client(self):
        return self.daemon.client

    @property
    def agent_log(self):
        return self.log_file.read_text(errors="replace") if self.log_file.exists() else ""

    def start_agent(self, user=None, **settings):
        assert self.agent is None
        self.settings.update(settings)
        file = self.daemon.home / "mbshare.yaml"
        file.write_text(json.dumps({"host": self.name, **self.settings}, default=str))
        with self.log_file.open("ab") as log:
            self.agent = subprocess.Popen(
                [self.daemon.programs / "mbshare", "--config", file], stdin=subprocess.DEVNULL,
                stdout=log, stderr=log, env=environment(self.daemon.socket),
                **(user.popen_arguments() if user else {}))
        return self

    def kill_agent(self):
        status = self.agent.poll()
        self.agent.kill()
        self.agent.wait()
        self.agent = None
        assert status is None, self.agent_log

    def stop_agent(self):
        self.agent.send_signal(signal.SIGTERM)
        assert self.agent.wait(PATIENCE) == 0, self.agent_log
        self.agent = None

    def share(self, name="shop"):
        """Its entry in STATUS, or None."""
        return next((each for each in self.daemon.status()["shares"] if each["name"] == name), None)

    def position(self, name="shop"):
        return self.share(name)["position"]

    def wait_for_state(self, state, *words, name="shop"):
        def reached():
            share = self.share(name)
            return share["state"] == state and all(word in share["problem"] for word in words)
        self.daemon.wait_for(reached, f"{self.name} to be {state} {words}")

    def create(self, *options, name="shop", path=SHOP, key=KEY):
        self.wait_for_agent()
        return self.client("SHARECREATE", name, path, key, *options)

    def join(self, *options, name="shop", key=KEY):
        self.wait_for_agent()
        return self.client("SHAREJOIN", name, key, *options)

    def wait_for_agent(self):
        wait_for(lambda: "runs as the host" in self.agent_log, "the agent to start")

    def data(self, path=SHOP):
        return self.client.dump(path, "REVEAL")


class Hosts:
    """Makes hosts under a prefix of their own, so that tests can use one etcd."""

    def __init__(self, make_daemon, etcd):
        self.make_daemon, self.etcd = make_daemon, etcd
        self.prefix = f"/{uuid.uuid4().hex}"
        self.all = []

    def add(self, xml=None, agent=None, **options):
        """The first has the applications of harness.scopes, unless `xml` says otherwise."""
        daemon = self.make_daemon(xml or with_keys("" if self.all else APPS), **options)
        settings = {"etcd": self.etcd.urls, "prefix": self.prefix, **(agent or {})}
        number = len(self.all)
        self.all.append(Host("abcdefgh"[number] if number < 8 else f"h{number}", daemon, settings))
        return self.all[-1].start_agent()

    def add_released(self, **options):
        """A host of release 1.1.0."""
        build = build_release("1.1.0", "metabased", "mbshare", "mbctl")
        return self.add(programs=build / "bin", **options)

    def clone(self, image, **options):
        """Boots a host from a copy of another's data folder."""
        host = self.add(start=False, **options)
        shutil.copytree(image.daemon.dir, host.daemon.dir, dirs_exist_ok=True)
        host.daemon.start()
        return host

    def sharing(self, count=2, **options):
        """That many hosts that share SHOP."""
        first, *others = hosts = [self.add(**options) for _ in range(count)]
        first.create()
        for host in others:
            host.join()
        for host in hosts:
            host.wait_for_state("following")
        return hosts

    def key(self, rest, name="shop"):
        return f"{self.prefix}/{name}/{rest}"

    def log_key(self, sequence):
        return self.key(f"log/{sequence:020}")

    def finish(self):
        for host in self.all:
            print(f"The agent of {host.name}:\n{host.agent_log}")
            if host.agent:
                host.agent.send_signal(signal.SIGCONT)
                host.kill_agent()
            check_no_sanitizer_report(host.agent_log)


def settle(*hosts, name="shop", path=SHOP):
    """Waits until they are at one position, and checks that they are equal there."""
    wait_for(lambda: len({host.position(name) for host in hosts}) == 1, "the hosts to be level")
    first, *others = (host.data(path) for host in hosts)
    assert all(other == first for other in others)
    return first


def listed(host, name="shop"):
    """The hosts as this one sees them, by name."""
    return {each["name"]: each for each in host.client("SHARESTATUS", name)["hosts"]}


def wait_until_listed(*hosts):
    def are_listed():
        seen = listed(hosts[0])
        return all(seen.get(host.name, {}).get("state") == "following" for host in hosts)
    wait_for(are_listed, "the hosts' reports")
    wait_for(lambda: hosts[0].name in listed(hosts[-1]), "the first host's report")


class Writer(threading.Thread):
    """Counts up in a key of its own until the block ends. A refusal fails the test."""

    def __init__(self, host, pause=0.005):
        super().__init__()
        self.client, self.path = host.daemon.connect(), f"{SHOP}/{host.name}"
        self.count, self.failure, self.is_done = 0, None, threading.Event()
        self.pause = pause
        host.daemon.mbctl("add", self.path)

    def run(self):
        try:
            while not self.is_done.wait(self.pause):
                self.client.put(self.path, "path", self.count + 1)
                self.count += 1
        except Exception as failure:
            self.failure = failure

    def go_on(self):
        reached = self.count + 5
        wait_for(lambda: self.failure or self.count >= reached, "more writes")
        assert self.failure is None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.is_done.set()
        self.join()
        assert self.failure is None
