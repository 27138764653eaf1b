"""What a program holds: a mapping that is always current."""

import os
import sys
from typing import (TYPE_CHECKING, Any, ItemsView, Iterator, KeysView, Mapping, NoReturn, Optional,
                    TypeVar, Union, ValuesView)

from ._callback import Callback, Function
from ._connection import Target
from ._follower import Follower
from ._snapshot import Snapshot
from ._update import commit

SOCKET = "/run/metabase/metabase.sock"

AnyFunction = TypeVar("AnyFunction", bound=Function)


class Settings(Mapping[str, Any]):
    """The settings in force at a key, by their whole names. Any thread may use it."""

    if TYPE_CHECKING:
        def __getitem__(self, name: str) -> Any: ...
    else:
        # The slot holds the dict's own method. One written in Python would take twice as long.
        __slots__ = ("__getitem__", "_now", "_values", "_target", "_follower")

    def __init__(self, target: Target) -> None:
        self._target = target
        self._follower = Follower(target, self._publish)

    def _publish(self, now: Snapshot) -> None:
        self._now, self._values = now, now._values
        setattr(self, "__getitem__", now._values.__getitem__)

    # Mapping's own two take several times as long.
    def get(self, name: str, default: Any = None) -> Any:
        return self._values.get(name, default)

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def snapshot(self) -> Snapshot:
        """The present settings, which no later change alters."""
        return self._now

    def on_change(self, callback: AnyFunction) -> AnyFunction:
        """Has callback(now, before) called after each change. It can be used as a decorator.

        If one raises, the settings go back, the callbacks that ran are told of that too, and the
        daemon lists the program as failed. One that is registered within a running asyncio loop
        runs on that loop, and may be async. Others run on a thread of the package.
        """
        self._follower.callbacks.append(Callback(callback))
        return callback

    def update(self, values: Mapping[str, Any], *, message: str = "") -> int:
        """Sets values on the key in one transaction. None removes the key's own value.

        Returns the change number, or 0 if nothing changed. It is never sent twice: if the answer
        is lost, the Error has the code OUTCOME_UNKNOWN.
        """
        number = commit(self._target, values, message)
        self._follower.catch_up(number)
        return number

    def close(self) -> None:
        """Stops following. The last settings can still be read."""
        self._follower.close()

    def __enter__(self) -> "Settings":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[str]:
        return iter(self._now)

    def __len__(self) -> int:
        return len(self._now)

    # Mapping's own views would see a change halfway through a loop.
    def keys(self) -> KeysView[str]:
        return self._now.keys()

    def items(self) -> ItemsView[str, Any]:
        return self._now.items()

    def values(self) -> ValuesView[Any]:
        return self._now.values()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a copy of the settings would not stay current: use snapshot()")

    def __repr__(self) -> str:
        return f"<Settings of {self._target.path}: {self._now!r}>"


def program_name() -> str:
    script = sys.argv[0].removesuffix("/__main__.py") if sys.argv else ""
    return "python" if script in ("", "-", "-c", "-m") else os.path.basename(script)


def follow(path: str, *, name: Optional[str] = None,
           socket: Union[str, "os.PathLike[str]", None] = None, timeout: float = 10) -> Settings:
    """Reads the settings in force at a key, and keeps them current. Raises Error if it cannot.

    `name` is the program's in the log and among the consumers. `timeout` is how many seconds this
    and update() wait for a daemon that is away.
    """
    name = name or program_name()
    socket = socket or os.environ.get("METABASE_SOCKET") or SOCKET
    return Settings(Target(os.path.abspath(socket), os.fspath(path), name, timeout))
