"""Rollouts through a share of many hosts."""

import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from typing import Callable

from lab import Lab, run, time_commands
from report import Row, seconds
from rows import Rows
from rows_sharing import MANY, SHARE, Cluster, level
from servers import Daemon, Failure, wait_for

APP, SAMPLES = f"{SHARE}/shop", 3


class Host:
    """Its command says when it has started, and its check says when it fails."""

    def __init__(self, lab: Lab, daemon: Daemon, key: str) -> None:
        self.daemon, self.key, self.folder = daemon, key, lab.folder()
        self.mbctl = str(lab.build / "bin/mbctl"), "--socket", daemon.address
        self.consumer = subprocess.Popen(
            [*self.mbctl, "exec", key, "--restart", "--health",
             "[ ! -e broken ] || { rm broken; echo failed > /proc/$PPID/fd/1; false; }", "--",
             "sh", "-c", "echo started; exec sleep 600"],
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, cwd=self.folder)
        lab.callback(self.consumer.wait)
        lab.callback(self.consumer.terminate)
        self.expect(b"started\n")

    def expect(self, start: bytes) -> float:
        for line in self.consumer.stdout or ():
            if line.startswith(start):
                return time.perf_counter()
        raise Failure(f"the consumer did not say {start!r}")

    def is_well(self) -> bool:
        return b"well" in self.daemon.call("CONSUMERS", self.key)[1][0]

    def restart_time(self) -> float:
        """From when mbctl has the new settings, so that neither the write nor the read counts."""
        with ThreadPoolExecutor() as pool:
            put = pool.submit(self.daemon.call, "PUT", self.key, "own", time.time_ns())
            began = self.expect(b"mbctl: restarting")
            elapsed = self.expect(b"started\n") - began
            put.result()
        return elapsed


def rollout(lab: Lab) -> Rows:
    cluster = Cluster(lab)
    daemons = [cluster.add_host() for _ in range(MANY)]
    mbctl = str(lab.build / "bin/mbctl"), "--socket", daemons[-1].address
    settings = lab.folder() / "settings.yaml"
    settings.write_text("common: none\nown: none\n")
    run(*mbctl, "load", APP, settings)
    run(*mbctl, "add", f"{APP}/first")
    level(daemons)
    first = Host(lab, daemons[0], f"{APP}/first")
    for daemon in daemons[1:]:
        Host(lab, daemon, APP)

    plain = time_commands((*mbctl, "set", APP, "common", "plain"), (*mbctl, "consumers", "--wait"))
    run(*mbctl, "set", APP, "common", "good", "--draft", "good")
    ours = time_commands((*mbctl, "draft", "rollout", "good", "--bake", "0s"))
    yield Row(f"a rollout to {MANY} hosts in 3 waves, beyond its bakes", seconds, [ours],
              "a `set`, until all are known to be well", [plain])

    first.expect(b"started\n")
    first.expect(b"started\n")
    run(*mbctl, "set", APP, "common", "bad", "--draft", "bad")
    backs, restarts = [], []
    for _ in range(SAMPLES):
        with subprocess.Popen([*mbctl, "draft", "rollout", "bad"], stdout=subprocess.DEVNULL,
                              stderr=subprocess.DEVNULL):
            first.expect(b"started\n")
            wait_for(first.is_well, "the first check")
            (first.folder / "broken").touch()
            began = first.expect(b"failed\n")
            backs.append(first.expect(b"started\n") - began)
        level(daemons)
        wait_for(first.is_well, "the host to be well again")
        restarts.append(first.restart_time())
    yield Row("from a failed check until that host runs on its last good settings", seconds,
              [median(backs)], "a plain restart", [median(restarts)], at_most=3)


GROUPS: dict[str, Callable[[Lab], Rows]] = {"rollout": rollout}
