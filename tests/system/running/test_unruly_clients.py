"""A client that stalls, floods or never reads costs bounded memory and delays no other."""

import resource

import pytest

from harness import encode, large_metabase
from harness.resources import KIB, MIB, memory, start_capped
from harness.sample import BLOG, SERVICE, SHOP, retitled

FLOOD = 128 * MIB


@pytest.fixture
def daemon(make_daemon):
    limits = {"output_bytes": MIB, "request_bytes": MIB}
    return start_capped(make_daemon(config={"limits": limits}, start=False))


def check_flood_is_contained(daemon, flooder, request):
    """Sends without reading until the daemon takes no more, and works beside it meanwhile."""
    before = memory(daemon, "VmHWM")
    burst, sent, refusals = request * (256 * KIB // len(request)), 0, 0
    flooder.socket.setblocking(False)
    while sent < FLOOD and refusals < 50:
        try:
            sent += flooder.socket.send(burst[sent % len(burst):])
            refusals = 0
        except BlockingIOError:
            refusals += 1
        except ConnectionError:
            break
        assert daemon.client.get(BLOG, "ServerComment") == "Blog"
    assert daemon.client.put(BLOG, "MaxConnections", 7) == "OK"
    assert memory(daemon, "VmHWM") - before < 48 * MIB


def test_stalled_clients(daemon):
    request = encode("ECHO", "x" * 1000)
    stalled = {cut: daemon.connect() for cut in (1, 3, 9, 16, 500, len(request) - 1)}
    for cut, client in stalled.items():
        client.socket.sendall(request[:cut])
    assert daemon.client.put(SHOP, "ServerComment", "Store") == "OK"
    for cut, client in stalled.items():
        client.socket.sendall(request[cut:])
        assert client.receive() == "x" * 1000


def test_a_client_that_never_reads(daemon, client):
    client.put(SHOP, "Realm", "x" * (256 * KIB))
    check_flood_is_contained(daemon, client, encode("GETDATA", 0, SHOP, "Realm"))
    daemon.stop()


def test_a_client_that_floods_while_it_waits_for_a_lock(daemon, client):
    daemon.connect().open(SHOP)
    client.send("OPENKEY", 0, SHOP, "WRITE", 600_000)
    check_flood_is_contained(daemon, client, encode("ECHO", "x" * KIB))
    client.close()
    daemon.wait_for_counter("lock_waiters", 0)


@pytest.mark.threads
def test_clients_that_leave_before_their_replies(daemon):
    for value in range(20):
        with daemon.connect() as client:
            client.socket.sendall(encode("PUT", SHOP, "MaxConnections", value)
                                  + encode("SAVEDATA") + encode("DUMP", 0, "/"))
    daemon.wait_for_counter("clients", 1)
    assert daemon.client.put(SHOP, "MaxConnections", 99) == "OK"


def test_a_thousand_clients(daemon):
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    if most < 1200:
        pytest.skip("too few descriptors")
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    clients = [daemon.connect() for _ in range(1000)]
    assert daemon.counter("clients") == 1001
    for value, client in enumerate(clients):
        client.send("ECHO", value)
    assert [int(client.receive()) for client in clients] == list(range(1000))
    daemon.client.put(SHOP, "ServerComment", "Store")
    daemon.save()


def test_a_large_metabase_is_paged_edited_and_recovered(make_daemon):
    daemon = start_capped(make_daemon(large_metabase(2000), start=False))
    assert len(daemon.client("ENUMKEYS", 0, SERVICE)) == 2002
    assert daemon.save_buffer(retitled(daemon.read(), old="Site 2500"))["applied"] == 1
    keys = daemon.crash_and_restart().client.dump(SERVICE)
    assert (len(keys), keys[f"{SERVICE}/2500"]["ServerComment"]) == (4005, "Store")
