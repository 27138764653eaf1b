"""Writes Python's values as one transaction."""

import json
from contextlib import closing
from datetime import timedelta
from typing import Any, Mapping, Optional

from ._connection import Connection, Error, Target, as_map, connect

MICROSECONDS_IN = {"h": 3_600_000_000, "m": 60_000_000, "s": 1_000_000, "ms": 1000, "us": 1}


def duration_text(duration: timedelta) -> str:
    rest = abs(duration) // timedelta(microseconds=1)
    text = "-" if duration < timedelta() else ""
    for unit, size in MICROSECONDS_IN.items():
        count, rest = divmod(rest, size)
        text += f"{count}{unit}" if count else ""
    return text or "0s"


def text_of(name: str, value: object) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, timedelta):
        return duration_text(value)
    if isinstance(value, (int, float)):
        return json.dumps(value)
    raise TypeError(f"{name} cannot take a {type(value).__name__}")


def operation(path: str, name: str, kind: Optional[str], value: object) -> list[str]:
    if value is None:
        return ["DELETEDATA", "0", path, name]
    if kind == "json":
        items = [json.dumps(value, ensure_ascii=False)]
    elif kind in ("list", "MULTISZ", "MIMEMAP", None) and isinstance(value, (list, tuple)):
        items = [text_of(name, item) for item in value]
    else:
        items = [text_of(name, value)]
    return ["SETDATA", "0", path, name, *items]


def encode(words: list[str]) -> bytes:
    encoded = (word.encode() for word in words)
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(w), w) for w in encoded)


def read_kinds(connection: Connection, path: str) -> dict[str, str]:
    scope = as_map(connection.call("GETSCOPE", 0, path, "GLOBAL"))
    return {each["name"].lower(): each["type"] for each in map(as_map, scope["properties"])}


def commit(target: Target, values: Mapping[str, Any], message: str) -> int:
    """On a connection of its own, so that a broken one is found out before the change is sent."""
    connection, kinds = connect(target, lambda opened: read_kinds(opened, target.path))
    with closing(connection):
        operations = b"".join(encode(operation(target.path, name, kinds.get(name.lower()), value))
                              for name, value in values.items())
        try:
            outcome = as_map(connection.call("CHANGE", operations, "MESSAGE", message, "SHOW", 0))
        except Error as error:
            if error.code != "DISCONNECTED":
                raise
            raise Error("OUTCOME_UNKNOWN",
                        f"the change may or may not have been made: {error}") from None
    errors = [each for each in map(as_map, outcome["problems"]) if each["severity"] == "error"]
    if errors:
        raise Error(errors[0]["code"], "; ".join(map(describe, errors)))
    return int(outcome["number"])


def describe(problem: dict[str, Any]) -> str:
    return ": ".join(filter(None, (problem["path"], problem["property"], problem["message"])))
