"""Starts servers and probes for one group of rows, and ends them afterwards."""

import csv
import json
import os
import shutil
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Callable, NamedTuple, Optional, TypeVar

from servers import SITE, Daemon, Etcd, Exchange, Failure, Redis, RespServer, Server, write_synced
from sites import write_sites

REAL_FILE = Path("../shared/real/MetaBase.xml")
AnyServer = TypeVar("AnyServer", bound=Server)


class Timing(NamedTuple):
    median: float
    p99: float
    longest: float
    rate: float


def run(*command: object, env: Optional[dict[str, str]] = None) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True, env=env)
    if done.returncode:
        raise Failure(f"{words[0]} failed: {(done.stderr or done.stdout)[-500:].strip()}")
    return done.stdout


def time_commands(*commands: tuple[object, ...]) -> float:
    began = time.perf_counter()
    for command in commands:
        run(*command)
    return time.perf_counter() - began


def redis_benchmark(server: RespServer, sites: int, clients: int, depth: int, count: int) -> float:
    """redis-benchmark fails at the first error reply."""
    words = [word.replace(SITE, "__rand_int__") for word in server.read_words]
    output = run("redis-benchmark", "-s", server.address, "-r", sites, "-c", clients, "-P", depth,
                 "-n", count, "--csv", *words)
    return float(list(csv.reader(output.splitlines()))[-1][1])


class Lab(ExitStack):
    def __init__(self, build: Path, scratch: Path, rounds: int) -> None:
        super().__init__()
        self.build, self.scratch, self.rounds = build, scratch, rounds

    def folder(self) -> Path:
        folder = Path(tempfile.mkdtemp(dir=self.scratch))
        self.callback(shutil.rmtree, folder)
        return folder

    def sites_file(self, sites: int) -> Path:
        file = self.scratch / f"{sites}.xml"
        if not file.exists():
            write_sites(file, sites)
            run("sync", file)
        return file

    def own(self, server: AnyServer) -> AnyServer:
        self.callback(server.kill)
        return server

    def new_daemon(self, file: Path) -> Daemon:
        return self.own(Daemon(self.folder(), self.build / "bin/metabased", file.read_bytes()))

    def daemon_on(self, file: Path) -> Daemon:
        daemon = self.new_daemon(file)
        daemon.start()
        daemon.settle()
        return daemon

    def daemon(self, sites: int) -> Daemon:
        return self.daemon_on(self.sites_file(sites))

    def real_daemon(self) -> Daemon:
        return self.daemon_on(REAL_FILE)

    def redis(self, sites: int) -> Redis:
        server = self.own(Redis(self.folder()))
        server.start()
        server.fill(sites)
        return server

    def etcd(self, sites: int) -> Etcd:
        server = self.own(Etcd(self.folder()))
        server.start()
        for number in range(sites):
            server.put(number)
        return server

    def probe(self, name: str, *arguments: object) -> Timing:
        return Timing(**json.loads(run(self.build / f"bench/probe_{name}", *arguments)))

    def dconf(self, mode: str) -> Timing:
        home = self.folder()
        (home / "profile").write_text("user-db:user\n")
        env = {name: str(home) for name in ("HOME", "XDG_CONFIG_HOME")}
        env.update(PATH=os.environ["PATH"], DCONF_PROFILE=str(home / "profile"),
                   XDG_RUNTIME_DIR=str(self.folder()))
        probe = self.build / "bench/probe_dconf"
        return Timing(**json.loads(run("dbus-run-session", "--", probe, mode, env=env)))

    def wire(self, server: Server, exchange: Exchange, sites: int, clients: int = 1,
             during: Callable[[], object] = lambda: time.sleep(0.5)) -> Timing:
        command = [str(self.build / "bench/probe_wire"), server.address, str(clients), str(sites)]
        with subprocess.Popen([*command, *exchange], stdout=subprocess.PIPE, text=True) as probe:
            assert probe.stdout
            try:
                probe.stdout.readline()
                during()
            finally:
                probe.terminate()
            report = probe.stdout.read()
        if probe.returncode:
            raise Failure(f"probe_wire failed against {server.command[0]}")
        return Timing(**json.loads(report))


class Editor:
    """Changes one line of a daemon's file as editors do, by renaming a new file over it."""

    def __init__(self, daemon: Daemon, path: str) -> None:
        self.daemon, self.path, self.count = daemon, path, 0
        self.draft = daemon.folder / "draft"
        daemon.call("PUT", "/LM", "EnableEditWhileRunning", 1)
        daemon.call("PUT", path, "ServerComment", self.comment().decode())
        daemon.call("SAVEDATA")

    def comment(self) -> bytes:
        return b"Edit number %d." % self.count

    def prepare(self) -> None:
        self.daemon.settle()
        old = self.comment()
        self.count += 1
        write_synced(self.draft, self.daemon.file.read_bytes().replace(old, self.comment()))

    def save(self) -> float:
        """Returns the time from the rename to the reply that tells of it."""
        connection = self.daemon.connection
        since = self.daemon.call("GETSYSTEMCHANGENUMBER")
        connection.send_command("CHANGES", since, self.path, 30_000)
        began = time.perf_counter()
        self.draft.rename(self.daemon.file)
        connection.can_read(timeout=30)
        elapsed = time.perf_counter() - began
        connection.read_response()
        if self.daemon.call("GETDATA", 0, self.path, "ServerComment") != self.comment():
            raise Failure("the edit was not applied")
        return elapsed

    def edit(self) -> float:
        self.prepare()
        return self.save()
