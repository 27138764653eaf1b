"""A change that another host keeps coming before is planned again only if that touches its reads.

A guard holds each plan up, so that the other host's write comes first every time.
"""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.api import change, export, import_, number
from harness.scopes import PROD, SHOP
from harness.sharing import settle
from harness.waiting import PATIENCE

pytestmark = pytest.mark.threads

OLD, BUSY = f"{SHOP}/old", f"{SHOP}/busy"
PORTS = [("SETDATA", 0, SHOP, "port", 7), ("SETDATA", 0, PROD, "port", 7)]


@pytest.fixture
def pair(hosts):
    a, b = hosts.sharing()
    for path in (OLD, BUSY):
        a.client.add(path)
        a.client.put(path, "db.timeout", "1s")
    settle(a, b)
    return a, b


def plans(pair, run, related=None):
    """How many plans `run` needs. A write comes before each, and `related` before the second."""
    a, b = pair
    guard, count, deadline = a.daemon.connect(), 0, time.monotonic() + PATIENCE
    guard("GUARD", PROD, 60000)
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(run, a.daemon.connect())
        while not result.done() and count < 5 and time.monotonic() < deadline:
            if proposal := guard("PROPOSAL", 20):
                count += 1
                b.client.put(BUSY, "db.timeout", f"{b.position()}s")
                if related and count == 2:
                    assert not change(b.client, [related])["problems"]
                settle(a, b)
                guard("APPROVE", proposal["handle"])
        guard.close()
    settle(a, b)
    return count, result.result()


def test_edits_imports_and_rollbacks_pass_an_unrelated_writer(pair, folder):
    a, b = pair

    def passes(*words):
        assert plans(pair, lambda _: a.daemon.mbctl(*words))[0] == 2, words

    xml = export(a.client, SHOP)
    edited = xml.replace(b'"443"', b'"444"').replace(b'"/srv"', b'"/new"').replace(
        OLD.encode(), f"{SHOP}/moved".encode())
    assert plans(pair, lambda client: (client("UPLOAD", xml + edited),
                                       client("EDIT", SHOP, len(xml))))[0] == 2
    assert (b.client.get(PROD, "port"), b.client.get(f"{SHOP}/moved", "db.timeout")) == (
        "444", "1s")
    passes("rollback", "--change", number(a.client))
    assert b.client.get(PROD, "port") == "443" and OLD in b.data()
    merged = edited.replace(BUSY.encode(), f"{SHOP}/idle".encode()).replace(
        b'db.timeout="30s"', b"")
    assert plans(pair, lambda client: import_(client, merged, SHOP, SHOP, "MERGE"))[0] == 2
    assert b.client.get(PROD, "port") == "444"
    (folder / "keys.json").write_text(json.dumps(
        {SHOP: {"port": 1}, PROD: {"port": 2}, BUSY: {"db.timeout": None}}))
    passes("apply", folder / "keys.json", "--prune", SHOP)
    assert set(b.data()) == {SHOP, PROD, BUSY}


def test_conditions_removals_and_definitions_pass_an_unrelated_writer(pair):
    a, b = pair
    operations = [("IFDATA", PROD, "port", 443), ("IFNODATA", PROD, "path"), ("IFKEY", BUSY),
                  ("IFNOKEY", f"{SHOP}/new"), ("IFUNCHANGED", 0, SHOP, number(a.client)),
                  ("IFUNCHANGED", 0, OLD, number(a.client), "SUBTREE"), *PORTS,
                  ("COPYKEY", 0, OLD, 0, f"{SHOP}/copy"), ("DELETEKEY", 0, OLD)]
    count, outcome = plans(pair, lambda client: change(client, operations))
    assert (count, outcome["problems"]) == (2, [])
    assert b.client.get(PROD, "port") == "7" and OLD not in b.data()
    assert plans(pair, lambda client: client("SETSCHEMA", "PROPERTY", "Fresh", "DWORD"))[0] == 2


@pytest.mark.parametrize("operation, related, is_refused", [
    (("IFDATA", OLD, "db.timeout", "1s"), ("SETDATA", 0, OLD, "db.timeout", "2s"), True),
    (("IFNOKEY", f"{OLD}/new"), ("ADDKEY", 0, f"{OLD}/new"), True),
    (("IFUNCHANGED", 0, OLD, "NOW"), ("SETDATA", 0, OLD, "db.timeout", "2s"), True),
    (("IFUNCHANGED", 0, OLD, "NOW", "SUBTREE"), ("ADDKEY", 0, f"{OLD}/new"), True),
    (("DELETEKEY", 0, OLD, "LEAF"), ("ADDKEY", 0, f"{OLD}/new"), True),
    (("PRUNE", OLD, "KEYS"), ("ADDKEY", 0, f"{OLD}/new"), False),
], ids=["a value", "no key", "a key", "a subtree", "a removal", "a prune"])
def test_a_related_write_is_still_seen(pair, operation, related, is_refused):
    a, b = pair
    operation = [number(a.client) if word == "NOW" else word for word in operation]
    _, outcome = plans(pair, lambda client: change(client, [operation, *PORTS]), related)
    assert bool(outcome["problems"]) == is_refused
    assert b.client.get(PROD, "port") == ("443" if is_refused else "7")
    assert is_refused or f"{OLD}/new" not in b.data()
