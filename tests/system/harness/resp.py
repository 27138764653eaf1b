"""A small RESP2 and RESP3 client."""

import contextlib
import select
import socket
from collections import namedtuple

import pytest

from .waiting import PATIENCE

Record = namedtuple("Record", "id name type user_type attributes marks value text origin")


class ReplyError(Exception):
    def __init__(self, line):
        super().__init__(line)
        self.code, _, self.message = line.partition(" ")


@contextlib.contextmanager
def refused(code, *words):
    """Expects an error reply with this code, whose sentence has these words."""
    with pytest.raises(ReplyError) as caught:
        yield caught
    assert caught.value.code == code, caught.value
    for word in words:
        assert word in caught.value.message


def encode(*words):
    parts = [word if isinstance(word, bytes) else str(word).encode() for word in words]
    return b"*%d\r\n" % len(parts) + b"".join(b"$%d\r\n%s\r\n" % (len(p), p) for p in parts)


def as_map(reply):
    """A map in either version of the protocol."""
    return reply if isinstance(reply, dict) else dict(zip(reply[::2], reply[1::2]))


class Client:
    """client("GETDATA", 0, path, name) is one round trip. Strings come back as str."""

    def __init__(self, path, protocol=3, user=None):
        self.unread = bytearray()
        self.socket = socket.socket(socket.AF_UNIX)
        try:
            if user:
                user.connect(self.socket, str(path))
            else:
                self.socket.connect(str(path))
            self.socket.settimeout(PATIENCE)
            if protocol == 3:
                self("HELLO", 3)
        except BaseException:
            self.close()
            raise

    def close(self):
        self.socket.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def __call__(self, *words):
        self.send(*words)
        return self.receive()

    def send(self, *words):
        self.socket.sendall(encode(*words))

    def receive(self):
        reply = self.read_reply()
        if isinstance(reply, ReplyError):
            raise reply
        return reply

    def pipeline(self, requests, check=True):
        """All the replies. Without `check`, errors are among them instead of being raised."""
        requests = list(requests)
        replies = []
        for start in range(0, len(requests), 1000):
            batch = requests[start:start + 1000]
            self.socket.sendall(b"".join(encode(*request) for request in batch))
            replies += [self.read_reply() for _ in batch]
        for reply in replies:
            if check and isinstance(reply, ReplyError):
                raise reply
        return replies

    def has_reply(self):
        return bool(self.unread or select.select([self.socket], [], [], 0)[0])

    def read_reply(self):
        while (end := self.unread.find(b"\r\n")) < 0:
            self._fill()
        line = self._take(end)
        kind, rest = line[0], line[1:]
        if kind == "+":
            return rest
        if kind == "-":
            return ReplyError(rest)
        if kind == "_" or (kind in "$*" and rest == "-1"):
            return None
        if kind == ":":
            return int(rest)
        if kind == "$":
            return self._take(int(rest))
        if kind == "=":
            return self._take(int(rest))[len("txt:"):]
        if kind in "*~":
            return [self.read_reply() for _ in range(int(rest))]
        assert kind == "%", f"not a reply: {line!r}"
        return as_map([self.read_reply() for _ in range(2 * int(rest))])

    def _fill(self):
        data = self.socket.recv(1 << 16)
        if not data:
            raise ConnectionResetError("the daemon closed the connection")
        self.unread += data

    def _take(self, size):
        while len(self.unread) < size + 2:
            self._fill()
        assert self.unread[size:size + 2] == b"\r\n"
        text = self.unread[:size].decode(errors="surrogateescape")
        del self.unread[:size + 2]
        return text

    def get(self, path, name, *options, handle=0):
        """The value, or None if there is no such key or value."""
        try:
            return self("GETDATA", handle, path, name, *options)
        except ReplyError as error:
            if error.code not in ("DATA_NOT_FOUND", "PATH_NOT_FOUND"):
                raise
            return None

    def record(self, path, name, *options, handle=0):
        return Record(*self("GETRECORD", handle, path, name, *options)[:len(Record._fields)])

    def put(self, path, name, *values):
        return self("PUT", path, name, *values)

    def open(self, path, access="WRITE", timeout=0):
        return self("OPENKEY", 0, path, access, timeout)

    def commit(self, *requests, path="/"):
        """One transaction. The requests name its handle as "LAST"."""
        opening = ("OPENKEY", 0, path, "WRITE", 5000)
        return self.pipeline([opening, *requests, ("CLOSEKEY", "LAST")])[1:-1]

    def add(self, path, *key_type):
        self.commit(("ADDKEY", "LAST", path, *key_type))

    def delete(self, path):
        self.commit(("DELETEKEY", "LAST", path))

    def exists(self, path):
        reply, = self.pipeline([("ENUMKEYS", 0, path, "COUNT", 1)], check=False)
        if isinstance(reply, ReplyError) and reply.code != "PATH_NOT_FOUND":
            raise reply
        return not isinstance(reply, ReplyError)

    def dump(self, path="/", *options):
        """{path: {property: value}}, of the keys' own values."""
        keys, after, more = {}, (), True
        while more:
            _, page, more = self("DUMP", 0, path, *after, *options)
            for key, records in page:
                keys[key] = {record[1]: record[6] for record in records}
                after = ("AFTER", key)
        return keys

    def upload(self, data):
        """Fills the transfer buffer."""
        self("UPLOAD")
        for start in range(0, len(data), 1 << 19):
            self("UPLOAD", data[start:start + (1 << 19)])

    def download(self):
        pieces = iter(lambda: self("DOWNLOAD"), "")
        return b"".join(piece.encode(errors="surrogateescape") for piece in pieces)
