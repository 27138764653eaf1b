"""Requests to the daemon. None is sent twice: a bare Redis connection has no retries."""

import time
from contextlib import contextmanager
from typing import Any, Callable, Iterator, NamedTuple, Sequence, TypeVar

import redis  # type: ignore

ANSWER_SECONDS = 60
PASSING = ("DISCONNECTED", "SHUTTING_DOWN", "UNAVAILABLE")
RESP2 = {} if redis.__version__.startswith("4.") else {"protocol": 2}

Result = TypeVar("Result")


class Error(Exception):
    """`code` is one of the daemon's, such as INVALID_DATA, or else DISCONNECTED."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message

    def __str__(self) -> str:
        return self.message


class Target(NamedTuple):
    socket: str
    path: str
    name: str
    timeout: float


def error_from(line: str) -> Error:
    code, _, message = line.partition(" ")
    return Error(code, message) if code.isupper() else Error("ERR", line)  # redis strips ERR


def as_map(reply: Sequence[Any]) -> dict[str, Any]:
    return dict(zip(reply[::2], reply[1::2]))


class Connection:
    def __init__(self, target: Target) -> None:
        self._socket = target.socket
        self._redis = redis.UnixDomainSocketConnection(
            path=target.socket, socket_timeout=ANSWER_SECONDS, client_name=target.name,
            decode_responses=True, encoding_errors="backslashreplace", **RESP2)

    def send(self, *words: object) -> None:
        with self._own_errors():
            self._redis.send_command(*words)

    def receive(self) -> Any:
        with self._own_errors():
            return self._redis.read_response()

    def call(self, *words: object) -> Any:
        self.send(*words)
        return self.receive()

    def close(self) -> None:
        """In a forked child, this leaves the parent's connection open."""
        self._redis.disconnect()

    @contextmanager
    def _own_errors(self) -> Iterator[None]:
        try:
            yield
        except redis.ResponseError as error:
            raise error_from(str(error)) from None
        except (redis.RedisError, OSError) as error:
            message = f"no answer from metabased at {self._socket}: {error}"
            raise Error("DISCONNECTED", message) from None


def pauses() -> Iterator[float]:
    yield from (0.02, 0.05, 0.1, 0.2, 0.5)
    while True:
        yield 1


def connect(target: Target, read: Callable[[Connection], Result]) -> tuple[Connection, Result]:
    """Makes the first request of a new connection, and waits for a daemon that is away."""
    deadline, pause = time.monotonic() + target.timeout, pauses()
    while True:
        connection = Connection(target)
        try:
            return connection, read(connection)
        except Error as error:
            connection.close()
            left = deadline - time.monotonic()
            if error.code not in PASSING or left <= 0:
                raise
        time.sleep(min(next(pause), left))
