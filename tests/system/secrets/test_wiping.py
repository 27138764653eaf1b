"""Once a request is answered, no clear secret of it is left in the daemon's memory."""

import os
import re
from pathlib import Path

import pytest
from harness import encode, metabase_xml
from harness.api import number
from harness.resources import KIB, MIB
from harness.sample import SHOP, SHOP_ROOT

NAME = "UNCPassword"
PIECE = "Zq7-swordfish-"
SECRET = PIECE * 8  # an allocator writes over the start of what is freed
PUT, GET = ("PUT", SHOP_ROOT, NAME, SECRET), ("GETDATA", 0, SHOP_ROOT, NAME)
FILLER = ("ECHO", "x" * (100 * KIB))
PAGE = os.sysconf("SC_PAGE_SIZE")
LARGEST_MAPPING = 1024 * MIB  # a larger one is a sanitizer's shadow


def holds(daemon, text):
    """Searches all that the daemon can write to, freed memory included."""
    process = Path(f"/proc/{daemon.pid}")
    try:
        memory = (process / "mem").open("rb", buffering=0)
    except PermissionError:
        pytest.skip("the daemon's memory cannot be read")
    with memory, (process / "pagemap").open("rb", buffering=0) as pages:
        for bounds in re.findall(r"^(\w+)-(\w+) rw", (process / "maps").read_text(), re.MULTILINE):
            start, end = (int(bound, 16) for bound in bounds)
            if end - start > LARGEST_MAPPING:
                continue
            entries = os.pread(pages.fileno(), (end - start) // PAGE * 8, start // PAGE * 8)
            for used in re.finditer(rb"[\x40-\xff]+", entries[7::8]):  # present or swapped
                try:
                    if text.encode() in os.pread(memory.fileno(), len(used[0]) * PAGE,
                                                 start + used.start() * PAGE):
                        return True
                except OSError:
                    pass  # it was unmapped meanwhile
    return False


def check_wiped(daemon):
    daemon.client("PING")
    assert holds(daemon, "/srv/shop"), "the search does not reach the heap"
    daemon.wait_for(lambda: not holds(daemon, PIECE), "the secret to be wiped")


REQUESTS = {
    "a write": [PUT],
    "a read": [PUT, GET],
    "a write under a handle": [("OPENKEY", 0, SHOP, "WRITE", 0),
                               ("SETDATA", "LAST", "ROOT", NAME, SECRET),
                               ("PENDING", "LAST", "REVEAL")],
    "a list": [("PUTRECORD", SHOP, 77777, "MULTISZ", 1, "SECURE", *[SECRET] * 50),
               ("GETDATA", 0, SHOP, 77777)],
    "binary data": [("PUTRECORD", SHOP, 77777, "BINARY", 1, "SECURE", SECRET.encode().hex()),
                    ("GETDATA", 0, SHOP, 77777)],
    "an inserted path": [("PUTRECORD", SHOP, 77777, "STRING", 1, "SECURE|INSERT_PATH", SECRET),
                         ("GETDATA", 0, SHOP, 77777, "INSERT_PATH")],
    "buffers that grow": [("ECHO", "x" * KIB), PUT, GET, ("ECHO", "x" * (10 * KIB)),
                          ("PUT", SHOP_ROOT, NAME, SECRET * 1000), GET],
    "revealing reads": [PUT, ("GETALLDATA", 0, SHOP_ROOT, "REVEAL"), ("DUMP", 0, "/", "REVEAL"),
                        ("GETCACHED", SHOP_ROOT, NAME, "REVEAL"), ("LOG", "/", "REVEAL"),
                        ("DIFF", 1, "MEMORY", "/", "REVEAL")],
    "a body": [("MULTI",), PUT, GET, ("EXEC",)],
    "a long body": [("MULTI",), PUT, GET, FILLER, ("EXEC",)],
    "a discarded body": [("MULTI",), PUT, ("DISCARD",)],
    "a password": [("BACKUP", "b", "PASSWORD", SECRET), ("RESTORE", "b", "PASSWORD", SECRET)],
    "an upload": [("UPLOAD", metabase_xml({"/a": {NAME: SECRET}})), ("UPLOAD", FILLER[1]),
                  ("UPLOAD",)],
}
FAILING = {
    "a refused write": [("PUT", "/LM/absent", NAME, SECRET), ("PUT", SHOP, NAME, SECRET, SECRET)],
    "an unknown command": [("AUTH", SECRET)],
    "a refused body": [("MULTI",), PUT, ("FROB",), PUT],
    "a failed body": [("MULTI",), PUT, GET, ("GETDATA", 0, SHOP, "Realm"), ("EXEC",)],
}


@pytest.mark.parametrize("what", [*REQUESTS, *FAILING])
def test_requests_on_a_connection_that_stays(daemon, client, what):
    client.pipeline({**REQUESTS, **FAILING}[what], check=what in REQUESTS)
    check_wiped(daemon)


def test_a_line_and_the_feed(daemon, client):
    since = number(client)
    client.socket.sendall(f'PUT {SHOP_ROOT} {NAME} "{SECRET}"\r\n'.encode())
    assert client.receive() == "OK"
    assert SECRET in repr(client("CHANGES", since, SHOP, 0, "REVEAL"))
    check_wiped(daemon)


def test_while_a_later_request_waits(daemon, client):
    client.socket.sendall(encode(*PUT) + encode(*GET)
                          + encode("CHANGES", number(client) + 1, SHOP, 600_000))
    assert [client.receive(), client.receive()] == ["OK", SECRET]
    check_wiped(daemon)


def test_input_that_shifts(daemon, client):
    request = encode(*PUT)
    client.socket.sendall(encode("ECHO", "x" * KIB) + request[:-2])
    client.receive()
    client.socket.sendall(request[-2:])
    assert client.receive() == "OK"
    check_wiped(daemon)


def test_what_a_lost_connection_leaves(daemon):
    halfway, queuing, uploading, deaf = (daemon.connect() for _ in range(4))
    halfway.socket.sendall(encode(*PUT)[:-2])
    queuing.pipeline([("MULTI",), PUT])
    uploading("UPLOAD", SECRET)
    deaf.put(SHOP_ROOT, NAME, SECRET * 5000)
    deaf.socket.sendall(encode(*GET) * 4)
    daemon.wait_for(deaf.has_reply, "a reply that stays unread")
    assert holds(daemon, PIECE)
    for client in (halfway, queuing, uploading, deaf):
        client.close()
    daemon.wait_for_counter("clients", 1)
    check_wiped(daemon)
