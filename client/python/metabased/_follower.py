"""The thread that takes up each change, and tells the daemon how the program fares with it.

Each FOLLOW is a whole report, so after a restart of the daemon or a fork it is simply sent again.
"""

import _thread
import logging
import os
import threading
import traceback
from contextlib import suppress
from contextvars import ContextVar
from typing import Any, Callable, Optional

from ._callback import Callback
from ._connection import Connection, Error, Target, as_map, connect, error_from, pauses
from ._snapshot import Snapshot, without_secrets

WAIT_MS = 15_000
CATCH_UP_SECONDS = 5
MOST_MESSAGE = 4096

log = logging.getLogger("metabased")
followers: set["Follower"] = set()
# The new settings, in a callback and in what it gives to asyncio.to_thread.
called_with: ContextVar[Optional[Snapshot]] = ContextVar("called_with", default=None)


class Follower:
    def __init__(self, target: Target, publish: Callable[[Snapshot], None]) -> None:
        self.callbacks: list[Callback] = []
        self._target, self._publish = target, publish
        self._report: tuple[str, ...] = ()
        connection, first = connect(target, self._read_first)
        self._good = Snapshot(first["config"])
        self._report = ("SINCE", first["version"])
        self._trying: tuple[Snapshot, tuple[str, ...]] = self._good, self._report
        self._without_draft = first  # the last good reply that was no rollout's
        self._is_muddled = False  # a callback has failed to go back
        self._start(connection)

    def _request(self, wait_ms: int) -> tuple[object, ...]:
        return ("FOLLOW", self._target.path, self._target.name, wait_ms, "TYPED", "REVEAL",
                *self._report)

    def _read_first(self, connection: Connection) -> dict[str, Any]:
        reply = as_map(connection.call(*self._request(0)))
        if reply["error"]:
            raise error_from(reply["error"])
        return reply

    def _start(self, connection: Connection) -> None:
        self._connection = connection
        self._turn = threading.Condition()
        self._is_waiting = False  # in a FOLLOW that nobody has interrupted
        self._asked = self._answered = 0  # calls of catch_up
        self._number = 0  # of the last change that it has seen
        self._calling: Optional[int] = None  # the thread that is to finish a callback
        self._publish(self._good)
        followers.add(self)
        # Under gevent, a threading.Thread that ends after a fork prints a traceback.
        _thread.start_new_thread(self._run, (connection,))

    def restart_in_child(self) -> None:
        """Callbacks that the fork has cut short run again, unless it was one that forked."""
        self._connection.close()
        if self._calling == threading.get_ident():
            self._good, self._report = self._trying
        self.callbacks = [each for each in self.callbacks if not each.loop]
        self._start(Connection(self._target))

    def close(self) -> None:
        if self in followers:
            with self._turn:
                followers.discard(self)
                self._interrupt()
                self._turn.notify_all()

    def catch_up(self, number: int) -> None:
        """Waits until reads reflect that change, unless that would wait for the caller."""
        if self not in followers:
            return
        with self._turn:
            ticket = self._asked = self._asked + 1
            self._interrupt()
            self._turn.wait_for(lambda: self._answered >= ticket or self._number >= number > 0
                                or self._waits_for_caller(), CATCH_UP_SECONDS)

    def _waits_for_caller(self) -> bool:
        return self._calling == threading.get_ident() or (
            self._calling is not None and called_with.get() is self._trying[0])

    def _interrupt(self) -> None:
        """Any request ends the wait of a FOLLOW."""
        if self._is_waiting:
            self._is_waiting = False
            with suppress(Error):
                self._connection.send("PING")

    def _runs_on(self, connection: Connection) -> bool:
        """Under gevent, the parent's thread lives on in a child."""
        return self in followers and self._connection is connection

    def _run(self, connection: Connection) -> None:
        pause, trouble = pauses(), None
        while self._runs_on(connection):
            try:
                self._follow(connection)
                pause, trouble = pauses(), None
            except Exception as error:  # the thread must outlive whatever the client raises
                if not trouble and self._runs_on(connection):
                    self._warn_of(trouble := str(error))
                with self._turn:
                    self._is_waiting, self._number = False, 0
                    connection.close()
                # To lose the connection ends a rollout, and the daemon may not be back to say so.
                if "ROLLOUT" in self._report[2:3] and self._runs_on(connection):
                    self._take_up({**self._without_draft, "number": 0}, self._answered)
                with self._turn:
                    self._turn.wait(next(pause))
        connection.close()

    def _warn_of(self, trouble: str) -> None:
        log.warning("keeping the last good settings of %s: %s", self._target.path, trouble)

    def _follow(self, connection: Connection) -> None:
        with self._turn:
            if not self._runs_on(connection):
                return
            asked = self._asked
            connection.send(*self._request(0 if asked > self._answered else WAIT_MS))
            self._is_waiting = True
        while (reply := connection.receive()) == "PONG":
            pass
        with self._turn:
            self._is_waiting = False
        if reply and self._runs_on(connection):
            self._take_up(as_map(reply), asked)
        else:
            self._announce(asked, self._number)

    def _announce(self, asked: int, number: int) -> None:
        with self._turn:
            self._answered, self._number = asked, number
            self._turn.notify_all()

    def _take_up(self, reply: dict[str, Any], asked: int) -> None:
        since = ("SINCE", reply["version"], *(["ROLLOUT"] if reply["rollout"] else []))
        now, failure = self._good, error_from(reply["error"]).message
        try:
            now = now if failure else Snapshot(reply["config"])
        except ValueError as error:  # Python limits the digits of an integer
            failure = str(error)
        self._trying = now, since
        self._publish(now)
        self._announce(asked, reply["number"])
        if failure:
            self._warn_of(failure)
        elif now._config != self._good._config or self._is_muddled:
            failure = self._try(now)
        if failure:
            self._report = (*since, "FAILED", failure[:MOST_MESSAGE])
        else:
            self._good, self._report = now, since
            if not reply["rollout"]:
                self._without_draft = reply

    def _try(self, now: Snapshot) -> str:
        """Says why it has gone back, if it has."""
        called_with.set(now)
        callbacks, self._is_muddled = list(self.callbacks), False
        for count, callback in enumerate(callbacks, 1):
            if failure := self._call(callback, now, self._good):
                self._publish(self._good)
                for called in callbacks[:count]:
                    self._is_muddled |= bool(self._call(called, self._good, now))
                return failure
        return ""

    def _call(self, callback: Callback, now: Snapshot, before: Snapshot) -> str:
        with self._turn:
            self._calling = callback.thread or threading.get_ident()
            self._turn.notify_all()
        try:
            callback(now, before)
            return ""
        except BaseException as error:  # such as CancelledError, which would end the thread
            log.error("a callback for %s has failed\n%s", self._target.path,
                      without_secrets(traceback.format_exc().rstrip(), now, before))
            summary = "".join(traceback.format_exception_only(type(error), error))
            return without_secrets(summary.rstrip(), now, before)
        finally:
            self._calling = None


def restart_in_child() -> None:
    for follower in list(followers):
        follower.restart_in_child()


os.register_at_fork(after_in_child=restart_in_child)
