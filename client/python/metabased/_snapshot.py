"""One state of a key's settings, as Python's values."""

import json
import re
from datetime import timedelta
from typing import Any, Iterator, Mapping, NoReturn

PLACEHOLDER = "(secret)"


class Values(dict[str, Any]):
    withheld: frozenset[str]

    def __missing__(self, name: str) -> NoReturn:
        if name in self.withheld:
            raise KeyError(f"{name} is a secret, and this user lacks the right `secrets`")
        raise KeyError(name)


def value_of(entry: dict[str, Any]) -> Any:
    value = entry["value"]
    if value is not None and entry["type"] == "duration":
        return timedelta(microseconds=value // 1000)
    if value is not None and entry["type"] == "float":
        return float(value)
    return value


def texts_in(value: Any) -> Iterator[str]:
    """The ways in which a message is likely to quote it."""
    if isinstance(value, (list, dict)):
        for item in value.values() if isinstance(value, dict) else value:
            yield from texts_in(item)
    elif isinstance(value, str):
        for text in (value, *map(str.strip, value.splitlines())):  # a traceback may indent lines
            yield from (text, repr(text)[1:-1], repr(text.encode())[2:-1], json.dumps(text)[1:-1])
    elif value is not None and not isinstance(value, bool):
        yield str(value)


class Snapshot(Mapping[str, Any]):
    """The settings at one moment, by their whole names. Printing it shows no secret."""

    __slots__ = ("_config", "_values", "_secrets")

    def __init__(self, config: str) -> None:
        entries = json.loads(config)
        self._config = config
        self._values = Values((each["name"], value_of(each)) for each in entries if "value" in each)
        self._secrets = frozenset(each["name"] for each in entries if "secret" in each)
        self._values.withheld = self._secrets.difference(self._values)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr({name: PLACEHOLDER if name in self._secrets else value
                     for name, value in self._values.items()})


def without_secrets(message: str, *snapshots: Snapshot) -> str:
    secrets = {text for snapshot in snapshots for name in snapshot._secrets
               for text in texts_in(snapshot.get(name)) if text}
    longest_first = sorted(secrets, key=len, reverse=True)
    pattern = "|".join(map(re.escape, longest_first))
    return re.sub(pattern, PLACEHOLDER, message) if secrets else message
