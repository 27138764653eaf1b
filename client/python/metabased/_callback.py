"""Runs a callback where it was registered: on that asyncio loop, or else on the calling thread."""

import asyncio
import concurrent.futures
import inspect
import threading
from typing import Callable, Optional

from ._snapshot import Snapshot

Function = Callable[[Snapshot, Snapshot], object]

NEEDS_LOOP = "register an async callback from within its running event loop"


class Callback:
    def __init__(self, function: Function) -> None:
        if not callable(function):
            raise TypeError("a callback must be callable")
        self._function = function
        self.loop: Optional[asyncio.AbstractEventLoop] = None
        self.thread: Optional[int] = None  # the loop's
        try:
            self.loop, self.thread = asyncio.get_running_loop(), threading.get_ident()
        except RuntimeError:
            if inspect.iscoroutinefunction(function):
                raise TypeError(NEEDS_LOOP) from None

    def __call__(self, now: Snapshot, before: Snapshot) -> None:
        """Returns once it has finished, or its loop has."""
        if not self.loop:
            if inspect.iscoroutine(self._function(now, before)):
                raise TypeError(NEEDS_LOOP)
        elif not self.loop.is_closed():
            future = asyncio.run_coroutine_threadsafe(self._watch(now, before), self.loop)
            while not future.done():
                if self.loop.is_closed():
                    return
                concurrent.futures.wait([future], timeout=1)
            if not future.cancelled():
                future.result().result()

    async def _watch(self, now: Snapshot, before: Snapshot) -> "asyncio.Task[None]":
        """The end of a loop cancels this too, which tells it from a callback that has failed."""
        task = asyncio.create_task(self._on_loop(now, before))
        await asyncio.wait([task])
        return task

    async def _on_loop(self, now: Snapshot, before: Snapshot) -> None:
        result = self._function(now, before)
        if inspect.isawaitable(result):
            await result
