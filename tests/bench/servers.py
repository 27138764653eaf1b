"""The servers under measurement, each in a folder and on a socket of its own."""

import os
import socket
import subprocess
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Callable, Iterator

import redis  # type: ignore

from sites import TIMEOUT_VALUE, site_path

PATIENCE_SECONDS = 60
SITE, VALUE = "@" * 12, "#" * 12  # probe_wire fills these in
Exchange = tuple[str, str]  # a request, and how its reply ends


class Failure(Exception):
    """A measurement could not be made."""


def wait_for(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise Failure(f"gave up waiting for {what}")
        time.sleep(0.0005)


def resp(*words: str) -> str:
    return f"*{len(words)}\r\n" + "".join(f"${len(word)}\r\n{word}\r\n" for word in words)


class Server:
    read: Exchange
    write: Exchange

    def __init__(self, folder: Path, address: str, command: list[str]) -> None:
        self.folder, self.address, self.command = folder, address, command

    def answers(self) -> bool:
        raise NotImplementedError

    def start(self) -> float:
        """Returns the time until the first answer."""
        with (self.folder / "log").open("a") as log:
            began = time.perf_counter()
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log)
        wait_for(lambda: self.is_running() and self.answers(), self.command[0])
        return time.perf_counter() - began

    def is_running(self) -> bool:
        if self.process.poll() is not None:
            raise Failure(f"{self.command[0]} ended: {(self.folder / 'log').read_text()[-500:]}")
        return True

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait(PATIENCE_SECONDS)

    def kill(self) -> None:
        if hasattr(self, "process"):
            self.process.kill()
            self.process.wait()

    def cpu_seconds(self) -> float:
        # The clock's id is what clock_getcpuclockid(3) gives, which Python lacks.
        return time.clock_gettime(~self.process.pid << 3 | 2)

    def cpu_during(self, seconds: float) -> float:
        before = self.cpu_seconds()
        time.sleep(seconds)
        return self.cpu_seconds() - before

    def settle(self) -> None:
        wait_for(lambda: self.cpu_during(0.15) < 0.002, "the server to be idle")

    def resident_bytes(self) -> float:
        self.settle()
        pages = Path(f"/proc/{self.process.pid}/statm").read_text().split()[1]
        return int(pages) * os.sysconf("SC_PAGE_SIZE")


@contextmanager
def one_core(*servers: Server) -> Iterator[None]:
    """Keeps the servers' loops, and the probes started meanwhile, on one core.

    Waking another core can cost several times a whole round trip, and the scheduler may place the
    two sides of a row differently.
    """
    cores, pids = os.sched_getaffinity(0), [0, *(server.process.pid for server in servers)]
    try:
        for pid in pids:
            os.sched_setaffinity(pid, {min(cores)})
        yield
    finally:
        for pid in pids:
            os.sched_setaffinity(pid, cores)


class RespServer(Server):
    first_request: tuple[str, ...]
    read_words: tuple[str, ...]

    def connect(self) -> Any:
        return redis.UnixDomainSocketConnection(self.address, socket_timeout=PATIENCE_SECONDS)

    def call(self, *words: object) -> Any:
        self.connection.send_command(*words)
        return self.connection.read_response()

    def answers(self) -> bool:
        self.connection = self.connect()
        try:
            self.call(*self.first_request)
        except redis.ConnectionError:
            return False
        return True


class Daemon(RespServer):
    first_request = ("GETDATA", "0", "/LM/W3SVC", "ConnectionTimeout")
    read_words: tuple[str, ...] = (
        "GETDATA", "0", f"/LM/W3SVC/{SITE}", "ConnectionTimeout", "INHERIT")
    read = resp(*read_words), f":{TIMEOUT_VALUE}\r\n"
    write = resp("PUT", f"/LM/W3SVC/{SITE}", "ServerComment", VALUE), "+OK\r\n"

    def __init__(self, folder: Path, program: Path, contents: bytes) -> None:
        address = str(folder / "socket")
        self.file = folder / "data" / "MetaBase.xml"
        self.file.parent.mkdir()
        write_synced(self.file, contents)
        super().__init__(folder, address,
                         [str(program), "--dir", str(self.file.parent), "--socket", address])

    def settle(self) -> None:
        """A daemon that waits for the disk uses no CPU, so the history worker is asked first.

        It takes one job at a time, and a backup that is not there is a job that changes nothing.
        """
        try:
            self.call("DELETEBACKUP", "no-such-backup")
        except redis.ResponseError as error:
            if "NOT_FOUND" not in str(error):
                raise
        super().settle()

    def written_bytes(self) -> int:
        """All that it has passed to write calls, whether to files or to sockets."""
        words = Path(f"/proc/{self.process.pid}/io").read_text().split()
        return int(words[words.index("wchar:") + 1])

    def counter(self, name: str) -> int:
        status = self.call("STATUS")
        counters = status[status.index(b"counters") + 1]
        return int(counters[counters.index(name.encode()) + 1])


class Redis(RespServer):
    first_request = ("PING",)
    read_words: tuple[str, ...] = ("HGET", f"/LM/W3SVC/{SITE}", "ConnectionTimeout")
    read = resp(*read_words), f"\r\n{TIMEOUT_VALUE}\r\n"
    write = resp("HSET", f"/LM/W3SVC/{SITE}", "ServerComment", VALUE), ":0\r\n"

    def __init__(self, folder: Path) -> None:
        address = str(folder / "socket")
        super().__init__(folder, address, [
            "redis-server", "--port", "0", "--unixsocket", address, "--dir", str(folder),
            "--save", "", "--appendonly", "yes", "--appendfsync", "always",
            "--auto-aof-rewrite-percentage", "0"])

    def fill(self, sites: int) -> None:
        pipeline = redis.Redis(unix_socket_path=self.address).pipeline(transaction=False)
        for number in range(sites):
            path = site_path(number)
            pipeline.hset(path, mapping={"ConnectionTimeout": TIMEOUT_VALUE, "ServerComment": "-"})
            pipeline.hset(f"{path}/ROOT", "Path", f"/srv/www/site{number}")
        pipeline.execute()


def http_post(path: str, body: str) -> str:
    return f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n{body}"


def free_ports() -> tuple[int, int]:
    with socket.create_server(("127.0.0.1", 0)) as one:
        with socket.create_server(("127.0.0.1", 0)) as other:
            return one.getsockname()[1], other.getsockname()[1]


class Etcd(Server):
    # Keys and values are base64, which any twelve digits are.
    read = http_post("/v3/kv/range", f'{{"key":"{SITE}"}}'), '"count":"1"}'
    write = http_post("/v3/kv/put", f'{{"key":"{SITE}","value":"{VALUE}"}}'), '"}}'

    def __init__(self, folder: Path) -> None:
        ports = free_ports()
        self.url, peer = (f"http://127.0.0.1:{port}" for port in ports)
        super().__init__(folder, str(ports[0]), [
            "etcd", "--name", "bench", "--data-dir", str(folder / "data"),
            "--listen-client-urls", self.url, "--advertise-client-urls", self.url,
            "--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
            "--initial-cluster", f"bench={peer}"])

    def put(self, number: int, value: str = "MTIw") -> None:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        body = f'{{"key":"{number:012}","value":"{value}"}}'.encode()
        direct.open(f"{self.url}/v3/kv/put", body, PATIENCE_SECONDS).close()

    def answers(self) -> bool:
        try:
            self.put(0)
        except OSError:
            return False
        return True


def write_synced(file: Path, contents: bytes) -> None:
    with file.open("wb") as output:
        output.write(contents)
        output.flush()
        os.fsync(output.fileno())
