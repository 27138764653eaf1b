"""Consumers: a small HTTP server under `mbctl exec --restart --health`, on one host or many."""

import http.client
import shutil
import socket
import sys
from contextlib import closing

import pytest

from .programs import ROOT
from .waiting import wait_for

DEMO = "/apps/demo"
SERVER = ROOT / "client/example/demo-server.py"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def ask(port, host="localhost"):
    """The text of the answer, or the exception."""
    try:
        with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=20)) as connection:
            connection.request("GET", "/", headers={"Host": host})
            return connection.getresponse().read().decode().strip()
    except (OSError, http.client.HTTPException) as error:
        return error


def health_check(port):
    curl = shutil.which("curl") or pytest.skip("curl is not installed")
    return f"{curl} --noproxy '*' -fsS http://127.0.0.1:{port}/"


def states(daemon):
    return [consumer["state"] for consumer in daemon.status()["consumers"]]


def wait_for_states(daemon, *wanted):
    daemon.wait_for(lambda: states(daemon) == list(wanted), f"the consumers to be {wanted}")


def has_tried(daemon):
    """Whether it has a consumer that has made an attempt, with whatever result."""
    return bool({"well", "failed"} & {*states(daemon)})


def load_demo(daemon):
    daemon.mbctl("load", DEMO, SERVER.with_suffix(".yaml"))


class Server:
    """The demonstration server, on the settings at DEMO."""

    def __init__(self, daemon, *options):
        self.daemon, self.options, self.port = daemon, options, free_port()
        self.log_file = daemon.home / f"server-{self.port}.log"
        self.start()

    def start(self):
        with self.log_file.open("ab") as log:
            self.process = self.daemon.spawn(
                "mbctl", "exec", DEMO, "--restart", "--health", health_check(self.port),
                *self.options, "--", sys.executable, "-S", SERVER, self.port,
                stdout=log, stderr=log)

    def stop(self):
        self.process.terminate()
        self.process.wait()

    @property
    def restarts(self):
        """For a change, and not to go back."""
        return self.log_file.read_text().count("restarting")

    def ask(self):
        return ask(self.port)

    def wait_for_answer(self, text, **options):
        wait_for(lambda: self.ask() == text, f"the answer {text!r}", **options)


def serving_hosts(hosts, count, **options):
    """That many hosts that share DEMO as `demo`. Each has a `server`, which is well."""
    first, *others = made = [hosts.add(**options) for _ in range(count)]
    load_demo(first.daemon)
    first.create(name="demo", path=DEMO)
    for host in others:
        host.join(name="demo")
    for host in made:
        host.server = Server(host.daemon)
    for host in made:
        wait_for_states(host.daemon, "well")
    wait_for(lambda: first.daemon.mbctl("consumers", status=None).stdout.count(DEMO) == count,
             "the hosts' reports")
    return made
