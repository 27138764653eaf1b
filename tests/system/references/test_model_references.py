"""Random work on references and required values, against a plain evaluator.

The evaluator says whether each transaction is admitted, what each key then reads, and which
watchers hear of it. METABASE_MODEL_SEEDS and METABASE_MODEL_STEPS make the runs more and longer.

A tree is {path: {name: value}}. A value is text, a Reference, or None for a null.
"""

import copy
import os
import random
import re
from collections import namedtuple
from urllib.parse import quote

import pytest

from harness import ReplyError
from harness.api import change, feed, number
from harness.references import SECRET, commit, define, errors

SEEDS = int(os.environ.get("METABASE_MODEL_SEEDS", "3"))
STEPS = int(os.environ.get("METABASE_MODEL_STEPS", "40")) * 5

SCOPES = ["/apps/a", "/apps/b"]
PATHS = [scope + rest for scope in SCOPES for rest in ("", "/x", "/y", "/x/1", "/x/2")]
NAMES = ["text", "more", "count", "token", "must", "usual"]
DEFINITIONS = {"count": ("int",), "token": ("string", *SECRET), "must": ("string", "REQUIRED"),
               "usual": ("string", "DEFAULT", "7")}

Reference = namedtuple("Reference", "text")


class Missing(Exception):
    pass


class Broken(Exception):
    pass


def in_force(tree, path, name):
    while path in tree:
        if name in tree[path]:
            return tree[path][name]
        path = path.rpartition("/")[0]
    return "7" if name == "usual" else None


def evaluate(tree, path, name, outer=()):
    def replace(found):
        where, source, fallback, encodes = found.groups()
        exists = (where or path) in tree and in_force(tree, where or path, source) is not None
        text = evaluate(tree, where or path, source, (*outer, (path, name))) if exists else None
        if fallback is not None and not text:
            text = fallback
        if text is None:
            raise Missing
        return quote(text, safe="") if encodes else text

    value = in_force(tree, path, name)
    if not isinstance(value, Reference):
        return value
    if (path, name) in outer:
        raise Broken
    text = re.sub(r"\$\{(?:(/[^:]*):)?(\w+)(?::-([^|}]*))?(\|url)?\}", replace, value.text)
    if name == "count" and not (re.fullmatch(r"\d+", text) and int(text) < 1 << 63):
        raise Broken
    return text


def outcome(tree, path, name):
    """The text, None, Missing or Broken."""
    try:
        text = evaluate(tree, path, name)
    except (Missing, Broken) as failure:
        return type(failure)
    return Missing if text is None and name == "must" else text


def verdict(old, new):
    """Whether the change is admitted, or None where it depends on which keys a result names."""
    is_sure = True
    for path in new:
        results = {name: outcome(new, path, name) for name in NAMES}
        lacking = [name for name in NAMES if results[name] is Missing]
        if any(results[name] is Broken for name in NAMES):
            return False
        if not lacking or any(other.startswith(f"{path}/") for other in new):
            continue
        if path not in old:
            is_sure &= set(old) <= set(new)
            continue
        before = {name: outcome(old, path, name) for name in NAMES}
        if Missing not in before.values() or any(isinstance(before[name], str) for name in lacking):
            return False
    return is_sure or None


def random_reference(chance):
    def placeholder():
        where = f"{chance.choice(PATHS)}:" if chance.random() < 0.5 else ""
        fallback = f":-{chance.choice(['', '5', 'z z'])}" if chance.random() < 0.3 else ""
        return f"${{{where}{chance.choice(NAMES)}{fallback}{'|url' * (chance.random() < 0.2)}}}"
    return Reference("".join(chance.choice(["", "", "1"]) + placeholder()
                             for _ in range(chance.choice([1, 1, 2]))))


def random_operation(chance, tree):
    """Changes the tree, and gives the operation that does the same."""
    path, name, dice = chance.choice(sorted(tree)), chance.choice(NAMES), chance.random()
    absent = [each for each in PATHS if each not in tree and each.rpartition("/")[0] in tree]
    if dice < 0.1 and absent:
        path = chance.choice(absent)
        tree[path] = {}
        return "ADDKEY", 0, path
    if dice < 0.14 and path not in SCOPES:
        for each in [each for each in tree if f"{each}/".startswith(f"{path}/")]:
            del tree[each]
        return "DELETEKEY", 0, path
    if dice < 0.3 and tree[path]:
        name = chance.choice(sorted(tree[path]))
        del tree[path][name]
        return "DELETEDATA", 0, path, name
    if dice < 0.35:
        tree[path][name] = None
        return "SETNULL", 0, path, name
    if dice < 0.62:
        tree[path][name] = random_reference(chance)
        return "SETREFERENCE", 0, path, name, tree[path][name].text
    tree[path][name] = chance.choice(["1", "2", "3"] + ["", "a/b", "${x}"] * (name != "count"))
    return "SETDATA", 0, path, name, tree[path][name]


def send(chance, client, operations):
    """Whether it was committed."""
    try:
        if len(operations) == 1 and operations[0][0] == "SETDATA" and chance.random() < 0.6:
            client.put(*operations[0][2:])
        elif chance.random() < 0.4:
            client.commit(*((command, "LAST", *rest) for command, _, *rest in operations))
        else:
            return not errors(change(client, operations))
    except ReplyError as error:
        assert error.code == "INVALID_DATA", error
        return False
    return True


def check_reads(client, tree):
    slots = [(path, name) for path in tree for name in NAMES]
    replies = client.pipeline([("GETDATA", 0, *slot, "INHERIT", "DEFAULT") for slot in slots],
                              check=False)
    for slot, reply in zip(slots, replies):
        expected = outcome(tree, *slot)
        if isinstance(expected, str):
            assert reply == expected, slot
        else:
            assert isinstance(reply, ReplyError) and reply.code == "DATA_NOT_FOUND", slot


def check_feed(client, since, old, new):
    """A key's watcher hears of each result that changes there, with the new text last."""
    for path in set(old) & set(new):
        heard = {each[2]: each for changes in feed(client, since, path, "REVEAL")
                 for each in changes if len(each) == 5 and f"{path}/".startswith(f"{each[1]}/")}
        for name in NAMES:
            before, after = outcome(old, path, name), outcome(new, path, name)
            was, now = in_force(old, path, name), in_force(new, path, name)
            if isinstance(now, Reference) and was == now and isinstance(after, str):
                own_changes = any(old.get(key, {}).get(name, 0) != new[key].get(name, 0)
                                  for key in new)
                if before != after:
                    assert name in heard and (own_changes or heard[name][4] == after), (path, name)
                elif name in heard and not own_changes:
                    assert heard[name][3] == heard[name][4], (path, name)  # it became a secret


@pytest.mark.parametrize("seed", range(SEEDS))
def test_the_daemon_does_what_the_evaluator_says(daemon, seed):
    chance = random.Random(seed)
    tree = {scope: {"must": "1", "text": "2"} for scope in SCOPES}
    commit(daemon.client, *(operation for scope in SCOPES for operation in (
        ("MAKEKEY", scope), *(define(scope, name, *DEFINITIONS.get(name, ())) for name in NAMES),
        *(("SETDATA", 0, scope, name, text) for name, text in tree[scope].items()))))
    admitted = 0
    for step in range(STEPS):
        client, new = daemon.client, copy.deepcopy(tree)
        operations = [random_operation(chance, new) for _ in range(chance.choice([1, 1, 1, 2, 3]))]
        since, expected = number(client), verdict(tree, new)
        is_committed = send(chance, client, operations)
        assert expected in (None, is_committed), (step, operations, tree)
        if step % 97 == 96:
            (daemon.restart if step % 2 else daemon.crash_and_restart)()
        if is_committed:
            check_feed(daemon.client, since, tree, new)
            tree, admitted = new, admitted + 1
        check_reads(daemon.client, tree)
    assert STEPS / 4 < admitted < STEPS
