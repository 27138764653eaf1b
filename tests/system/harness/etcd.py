"""A real etcd on loopback, and a proxy that stands for a bad network before it."""

import base64
import contextlib
import json
import os
import random
import re
import shutil
import signal
import socket
import subprocess
import threading
import time
import urllib.request
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from .waiting import PATIENCE, wait_for

LOOPBACK = "127.0.0.1"
ROOT_PASSWORD = "root-password"


def reserve_port(port=0):
    """A socket that is bound but does not listen.

    Connections to its port are refused, and the kernel gives the port to nobody who asks for a free
    one. A server that sets SO_REUSEADDR, as etcd does, can still listen there.
    """
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind((LOOPBACK, port))
    return holder


def etcd_environment():
    """etcd reads its options from variables too."""
    return {name: value for name, value in os.environ.items()
            if not name.startswith("ETCD") and not name.lower().endswith("_proxy")}


def make_certificate(folder, name, common_name, signed=True):
    """Makes NAME.pem and NAME.key, signed by the folder's ca.pem, or else an authority."""
    leaf = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE",
            "-addext", f"subjectAltName=IP:{LOOPBACK}",
            "-addext", "extendedKeyUsage=serverAuth,clientAuth"]
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                    "ec_paramgen_curve:prime256v1", "-nodes", "-days", "2", "-subj",
                    f"/CN={common_name}", "-keyout", f"{name}.key", "-out", f"{name}.pem",
                    *(leaf if signed else [])], cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.pem", folder / f"{name}.key"


class Member:
    def __init__(self, cluster, name):
        self.cluster, self.name = cluster, name
        self.data_dir = cluster.home / name
        self.log_file = cluster.home / f"{name}.log"
        self.process = None
        self.is_paused = False
        self._ports = reserve_port(), reserve_port()
        self.port, peer_port = (holder.getsockname()[1] for holder in self._ports)
        self.url = f"{'https' if cluster.tls else 'http'}://{LOOPBACK}:{self.port}"
        self.peer_url = f"http://{LOOPBACK}:{peer_port}"

    def __del__(self):
        for holder in self._ports:
            holder.close()

    def identity(self):
        peers = ",".join(f"{each.name}={each.peer_url}" for each in self.cluster.members)
        return ["--name", self.name, "--data-dir", str(self.data_dir), "--initial-cluster", peers,
                "--initial-advertise-peer-urls", self.peer_url]

    def start(self):
        """Does not wait: see Etcd.wait_until_healthy."""
        if self.process:
            return self
        home = self.cluster.home
        tls = ["--cert-file", home / "server.pem", "--key-file", home / "server.key",
               "--trusted-ca-file", home / "ca.pem", "--client-cert-auth"]
        with open(self.log_file, "ab") as log:
            self.process = subprocess.Popen(
                ["etcd", *self.identity(), "--listen-peer-urls", self.peer_url,
                 "--listen-client-urls", self.url, "--advertise-client-urls", self.url,
                 "--heartbeat-interval", "30", "--election-timeout", "300", "--bcrypt-cost", "4",
                 *(tls if self.cluster.tls else []), *self.cluster.flags],
                stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=etcd_environment())
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()
        self.process, self.is_paused = None, False

    def pause(self):
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED)
        self.is_paused = True

    def resume(self):
        self.process.send_signal(signal.SIGCONT)
        self.is_paused = False

    def logins(self):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"{self.url}/metrics", timeout=PATIENCE) as page:
            return int(re.search(r'^grpc_server_started_total{grpc_method="Authenticate".* (\d+)$',
                                 page.read().decode(), re.MULTILINE)[1])

    def is_healthy(self):
        assert self.process.poll() is None, self.log_file.read_text()[-3000:]
        with socket.socket() as probe:
            if probe.connect_ex((LOOPBACK, self.port)) != 0:
                return False
        return self.cluster.run_ctl([self], "--command-timeout=1s", "get", "health").returncode == 0


class Etcd:
    """With `tls` it demands a client certificate: `cert` and `key`, which `ca` signed."""

    def __init__(self, home, members=1, tls=False, flags=()):
        for needed in ("etcd", "etcdctl", *(["openssl"] if tls else [])):
            if not shutil.which(needed):
                pytest.skip(f"{needed} is not installed")
        self.home, self.tls, self.flags = Path(home), tls, [str(flag) for flag in flags]
        self.home.mkdir(parents=True, exist_ok=True)
        self.members = [Member(self, f"member{number}") for number in range(members)]
        self.urls = [member.url for member in self.members]
        self.ca = self.cert = self.key = None
        self._has_auth = self._snapshot_has_auth = False
        if tls:
            self.ca, _ = make_certificate(self.home, "ca", "Test authority", signed=False)
            make_certificate(self.home, "server", "root")
            self.cert, self.key = make_certificate(self.home, "client", "client")

    def start(self):
        try:
            for member in self.members:
                member.start()
            self.wait_until_healthy()
        except BaseException:
            self.stop()
            raise
        return self

    def stop(self):
        for member in self.members:
            member.kill()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    def _running(self):
        return [member for member in self.members if member.process and not member.is_paused]

    def wait_until_healthy(self):
        """Until each member that runs serves a linearizable read."""
        for member in self._running():
            wait_for(member.is_healthy, f"etcd at {member.url}")

    def run_ctl(self, members, *arguments, input=None):
        login = ["--user", f"root:{ROOT_PASSWORD}"] if self._has_auth else []
        if self.tls:
            login = ["--cacert", self.ca, "--cert", self.home / "server.pem",
                     "--key", self.home / "server.key"]
        return subprocess.run(
            ["etcdctl", "--endpoints", ",".join(member.url for member in members), *login,
             *map(str, arguments)],
            input=input.encode() if isinstance(input, str) else input or b"",
            capture_output=True, timeout=PATIENCE, env=etcd_environment())

    def ctl(self, *arguments, input=None):
        """Runs etcdctl as root, and gives its output as text."""
        result = self.run_ctl(self._running() or self.members, *arguments, input=input)
        assert result.returncode == 0, (arguments, result.stderr)
        return result.stdout.decode(errors="surrogateescape")

    def get(self, prefix):
        pairs = json.loads(self.ctl("get", "-w", "json", "--prefix", "--", prefix)).get("kvs", [])
        return {base64.b64decode(pair["key"]).decode(): base64.b64decode(pair.get("value", ""))
                for pair in pairs}

    def put(self, key, value):
        self.ctl("put", "--", key, *([] if value else [""]), input=value)

    def delete(self, key):
        self.ctl("del", "--", key)

    def revision(self):
        return json.loads(self.ctl("get", "-w", "json", "health"))["header"]["revision"]

    def compact(self):
        self.ctl("compact", "--physical", self.revision())

    def logins(self):
        """How many the running members have been asked for since they started."""
        return sum(member.logins() for member in self._running())

    def _empty(self):
        self.stop()
        for member in self.members:
            shutil.rmtree(member.data_dir, ignore_errors=True)

    def wipe(self):
        """Starts again under the same names and ports, without keys or users."""
        self._empty()
        self._has_auth = False
        self.start()

    def snapshot(self, path):
        result = self.run_ctl(self._running()[:1], "snapshot", "save", path)
        assert result.returncode == 0, result.stderr
        self._snapshot_has_auth = self._has_auth

    def restore(self, path):
        self._empty()
        for member in self.members:
            self.ctl("snapshot", "restore", path, *member.identity())
        self._has_auth = self._snapshot_has_auth
        self.start()

    def enable_auth(self, user, password, prefix):
        """Lets `user` read and write under `prefix`. With TLS, `cert` then names that user."""
        self.ctl("user", "add", f"root:{ROOT_PASSWORD}")
        self.ctl("user", "grant-role", "root", "root")
        self.ctl("user", "add", *([f"{user}:{password}"] if password else [user, "--no-password"]))
        self.ctl("role", "add", user)
        self.ctl("role", "grant-permission", user, "--prefix", "readwrite", prefix)
        self.ctl("user", "grant-role", user, user)
        self.ctl("auth", "enable")
        self._has_auth = True
        if self.tls:
            make_certificate(self.home, "client", user)


def hang_up(*sockets):
    for each in sockets:
        with contextlib.suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)


class Link:
    """One direction of a slow line, which all its connections share."""

    def __init__(self, bits_per_second=None):
        self.bits_per_second, self.bytes = bits_per_second, 0
        self._lock, self._free = threading.Lock(), 0

    def send(self, target, data):
        step = 4096 if self.bits_per_second else len(data)
        for start in range(0, len(data), step):
            piece = data[start:start + step]
            with self._lock:
                self.bytes += len(piece)
                # A sleep that ran over is made up for.
                self._free = end = (max(self._free, time.monotonic() - 0.02)
                                    + 8 * len(piece) / (self.bits_per_second or float("inf")))
            if end > time.monotonic():
                time.sleep(max(0, end - time.monotonic()))
            target.sendall(piece)


class Proxy:
    """Forwards TCP to `url`. A new `mode` holds for the present connections too.

    pass          forwards both ways
    drop_replies  forwards requests, and no reply to them. In cleartext, HTTP/2's own frames still
                  pass, so that a request of any size arrives. With TLS nothing comes back, so only
                  a connection that is already open carries a request.
    silent        accepts, and forwards nothing
    refuse        refuses connections, and closes the present ones

    In "pass", `drop_rate` is the chance that a new connection is closed in place of a reply.
    `dropped` counts the connections that have lost a reply, and `accepted` all of them.
    Requests go over the link `up`, and replies over `down`.
    """

    MODES = "pass", "drop_replies", "silent", "refuse"

    def __init__(self, url, seed=0, up=None, down=None):
        self.up, self.down = up or Link(), down or Link()
        target = urlsplit(url)
        self._target = target.hostname, target.port
        self._is_tls = target.scheme == "https"
        self._holder = reserve_port()
        self._port = self._holder.getsockname()[1]
        self._random = random.Random(seed)
        self._lock = threading.Lock()
        self._sockets = set()
        self._listener = self._acceptor = None
        self.url = f"{target.scheme}://{LOOPBACK}:{self._port}"
        self.drop_rate = 0
        self.accepted = self.dropped = 0
        self.mode = "pass"

    @property
    def mode(self):
        return self._mode

    @mode.setter
    def mode(self, mode):
        assert mode in self.MODES
        self._mode = mode
        if mode == "refuse" and self._listener:
            hang_up(self._listener)
            self._acceptor.join()
            self._listener.close()
            self._listener = None
            self.cut()
        elif mode != "refuse" and not self._listener:
            self._listener = reserve_port(self._port)
            self._listener.listen(128)
            self._acceptor = threading.Thread(target=self._accept, daemon=True)
            self._acceptor.start()

    def cut(self):
        with self._lock:
            hang_up(*self._sockets)

    def close(self):
        self.mode = "refuse"
        self._holder.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                self.accepted += 1
                with self._lock:
                    self._sockets.add(client)
                is_doomed = self._random.random() < self.drop_rate
                threading.Thread(target=self._serve, args=(client, is_doomed), daemon=True).start()

    def _serve(self, client, is_doomed):
        with client, socket.socket() as server:
            if server.connect_ex(self._target) == 0:
                for each in (client, server):
                    each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                requests = threading.Thread(target=self._forward_requests, args=(client, server),
                                            daemon=True)
                requests.start()
                with contextlib.suppress(OSError):
                    self._forward_replies(server, client, is_doomed)
                hang_up(client, server)
                requests.join()
            with self._lock:
                self._sockets.remove(client)

    def _forward_requests(self, client, server):
        # A stream with a gap is of no use, so a connection that has lost bytes stays that way.
        has_gap = False
        with contextlib.suppress(OSError):
            while data := client.recv(65536):
                has_gap |= self._mode == "silent"
                if not has_gap:
                    self.up.send(server, data)
        hang_up(client, server)

    def _pieces(self, server):
        """What the server sends, each piece with whether it may be part of a reply."""
        if self._is_tls:
            while data := server.recv(65536):
                yield data, True
            return
        with server.makefile("rb") as stream:
            while len(header := stream.read(9)) == 9:
                # HTTP/2's frames DATA, HEADERS and CONTINUATION.
                is_reply = header[3] in (0, 1, 9)
                yield header + stream.read(int.from_bytes(header[:3], "big")), is_reply

    def _forward_replies(self, server, client, is_doomed):
        is_silent = is_dropping = False
        for data, is_reply in self._pieces(server):
            is_silent |= self._mode == "silent"
            if is_reply and not is_dropping and (is_doomed or self._mode == "drop_replies"):
                is_dropping = True
                with self._lock:
                    self.dropped += 1
                if is_doomed:
                    return
            if not is_silent and not (is_reply and is_dropping):
                self.down.send(client, data)
