"""The protocol, as a stock client and as raw bytes."""

import shutil

import pytest

from harness import OTHER_USER, ReplyError, as_map, encode, refused, run
from harness.sample import SERVICE, SHOP


@pytest.mark.parametrize("protocol", ["-2", "-3"])
def test_redis_cli_reads_and_writes_under_a_handle(daemon, protocol):
    if not (redis_cli := shutil.which("redis-cli")):
        pytest.skip("no redis-cli")

    def ask(*words, script=""):
        result = run(redis_cli, protocol, "-s", daemon.socket, *words, input=script)
        return result.stdout.splitlines()
    assert ask("GETDATA", 0, SHOP, "ConnectionTimeout", "INHERIT") == ["120"]
    assert ask("GETDATA", 0, SHOP, "ServerBindings") == [":80:", ":8080:shop.example.com"]
    handle, *replies = ask(script=f'OPENKEY 0 {SHOP} WRITE 1000\n'
                                  'SETDATA LAST / ServerComment "The store"\nCLOSEKEY LAST\n')
    assert int(handle) > 0 and replies == ["OK", "OK"]
    assert daemon.client.get(SHOP, "ServerComment") == "The store"


def test_maps_follow_the_version_agreed(daemon):
    client = daemon.connect(protocol=2)
    flat = client("STATUS")
    assert isinstance(flat, list) and as_map(flat)["pid"] == daemon.pid
    with refused("NOPROTO"):
        client("HELLO", 4)
    assert client("HELLO", 3)["proto"] == 3
    assert client("STATUS")["pid"] == daemon.pid


def test_a_bad_command_leaves_the_connection_usable(client):
    with refused("ERR", "unknown command"):
        client("FROB\r\n+OK")
    for request in (["GETDATA"], ["OPENKEY", 0, "/", "SIDEWAYS", 0], ["PING", 1, 2, 3]):
        with refused("ERR"):
            client(*request)
    client.socket.sendall(b"ping\r\n")
    assert client.receive() == "PONG"


@pytest.mark.parametrize("typed, word", [
    (r'"The store"', "The store"), (r"'The store'", "The store"), ('""', ""), ("''", ""),
    (r'"a\"b\\c\n\r\t\b\a\q"', 'a"b\\c\n\r\t\b\aq'), (r'"\x41\xc3\xA9\x4g\x"', "A\xe9x4gx"),
    (r"'C:\new\'s \"'", "C:\\new's \\\""), (r"C:\new", "C:\\new"), ('ab"c d"', "abc d"),
    ('"it\'s"', "it's")])
def test_words_on_a_line_are_quoted_as_in_redis(client, typed, word):
    client.socket.sendall(f'"ECHO"\t{typed}\r\nECHO {typed}\n'.encode())
    assert [client.receive(), client.receive()] == [word, word]


@pytest.mark.parametrize("typed", ['"open', "'open", '"a"b', "'a'b", r'"a\"', '"a\\', "Bob's"])
def test_unbalanced_quotes_write_nothing(daemon, client, typed):
    client.socket.sendall(f"PUT {SHOP} ServerComment {typed}\n".encode())
    with refused("ERR", "Protocol error: unbalanced quotes in request"):
        client.receive()
    assert daemon.client.get(SHOP, "ServerComment") == "Shop"


def test_broken_framing_ends_the_connection(daemon):
    for junk in (b"*1\r\n$-5\r\n", b"*x\r\n", b"*1\r\n:1\r\n", b"*1\r\n$4\r\nPINGxx"):
        client = daemon.connect()
        client.socket.sendall(junk)
        with refused("ERR", "Protocol error"):
            client.receive()
        with pytest.raises(ConnectionError):
            client.receive()


@pytest.mark.threads
def test_pipelined_requests_are_answered_in_order_and_see_each_other(client):
    requests = [request for value in range(50) for request in (
        ("PUT", SHOP, "MaxConnections", value), ("GETDATA", 0, SHOP, "MaxConnections"))]
    assert client.pipeline(requests) == [reply for value in range(50) for reply in ("OK", value)]


def test_a_request_may_arrive_a_byte_at_a_time(daemon, client):
    for byte in encode("GETDATA", 0, SERVICE, "ConnectionTimeout"):
        client.socket.sendall(bytes([byte]))
        assert daemon.client("PING") == "PONG"
    assert client.receive() == 120


def test_a_stranger_can_read_neither_the_socket_nor_the_files(make_daemon):
    daemon = make_daemon(xml=None)
    with pytest.raises((ReplyError, ConnectionError, PermissionError)):
        daemon.connect(user=OTHER_USER)("GETDATA", 0, "/LM", "KeyType")
    for path in (daemon.file, daemon.history_file(*daemon.history()[0])):
        assert run(shutil.which("cat"), path, user=OTHER_USER, status=1).stdout == ""
