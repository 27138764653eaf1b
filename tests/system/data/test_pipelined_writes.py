"""PUTs that share a sync behave as if each had waited for the one before."""

import random
import socket

import pytest
from harness import ReplyError
from harness.api import feed, number
from harness.resp import encode
from harness.sample import BLOG, SERVICE, SHOP, SHOP_ROOT

pytestmark = pytest.mark.threads


def outcomes(client, requests):
    return [reply.code if isinstance(reply, ReplyError) else reply
            for reply in client.pipeline(requests, check=False)]


def counting(count):
    return [("PUT", SHOP, "MaxConnections", value) for value in range(1, count + 1)]


def as_bytes(requests):
    return b"".join(encode(*request) for request in requests)


def test_a_pipeline_shares_syncs_and_each_write_is_a_transaction(daemon, client):
    since, syncs = number(client), daemon.counter("syncs")
    assert client.pipeline(counting(200)) == ["OK"] * 200
    assert daemon.counter("syncs") - syncs < 20
    assert feed(client, since) == [[("set", SHOP, "MaxConnections", old or 100, old + 1)]
                                   for old in range(200)]
    assert daemon.crash_and_restart().client.get(SHOP, "MaxConnections") == 200


def test_replies_keep_their_order(client):
    since = number(client)
    requests, expected = zip(
        (("PUT", SHOP, "Realm", "a"), "OK"),
        (("PUT", "/LM/none", "Realm", "a"), "PATH_NOT_FOUND"),
        (("PUT", SHOP, "Realm", "a"), "OK"),
        (("PUT", SHOP, "MaxConnections", "many"), "INVALID_DATA"),
        (("NONSENSE",), "ERR"),
        (("PUT", BLOG, "ServerComment", "Blog"), "OK"),
        (("PUT", SHOP, "ServerComment", "Store"), "OK"),
        (("PUT", SHOP, "ServerComment", "Shop"), "OK"),
        (("PUT", SHOP), "ERR"),
        (("GETDATA", 0, SHOP, "Realm"), "a"),
        (("PUT", SHOP, "Realm", "b"), "OK"),
        (("GETSYSTEMCHANGENUMBER",), since + 4))
    assert outcomes(client, requests) == list(expected)


def test_a_flag_builds_on_the_writes_before_it_here_and_above(client):
    client.pipeline([("PUT", SERVICE, "AccessWrite", "TRUE"), ("PUT", SHOP, "AccessScript", "TRUE"),
                     ("PUT", SHOP.lower(), "AccessRead", "FALSE"),
                     ("PUT", SHOP_ROOT, "AccessExecute", "TRUE")])
    assert [client.get(path, "AccessFlags") for path in (SERVICE, SHOP, SHOP_ROOT)] == [3, 514, 518]


def test_a_condition_sees_the_write_before_it(client):
    since = number(client)
    assert outcomes(client, [("PUT", SHOP, "Realm", "a"), ("PUTIF", since, SHOP, "Realm", "b"),
                             ("PUTIF", since + 1, SHOP, "Realm", "c"),
                             ("PUT", SHOP, "Realm", "d")]) == ["OK", "CONFLICT", "OK", "OK"]
    assert [change[3:] for change, in feed(client, since)] == [(None, "a"), ("a", "c"), ("c", "d")]


def test_a_change_of_the_schema_holds_from_its_place_on(client):
    write = ("PUT", SHOP, "Degrees", 19)
    before, unknown, _, after = outcomes(client, [
        ("PUT", SHOP, "Realm", "a"), write, ("SETSCHEMA", "PROPERTY", "Degrees", "DWORD"), write])
    assert (before, unknown, after) == ("OK", "INVALID_DATA", "OK")
    assert client.get(SHOP, "Degrees") == 19


def test_a_limit_counts_the_writes_under_way(make_daemon):
    client = make_daemon(config={"limits": {"key_values": 16}}).client
    room = 16 - len(client.dump()[BLOG])
    writes = [("PUTRECORD", BLOG, 70000 + each, "DWORD", "-", "-", 1) for each in range(room + 1)]
    assert outcomes(client, writes) == ["OK"] * room + ["LIMIT_EXCEEDED"]


@pytest.mark.parametrize("seed", [1, 2])
def test_a_pipeline_gives_what_single_requests_give(make_daemon, seed):
    chance = random.Random(seed)

    def request():
        path = chance.choice([SERVICE, SHOP, SHOP.lower(), SHOP_ROOT, BLOG, f"{BLOG}/new"])
        flag = chance.choice(["AccessRead", "AccessWrite", "AccessScript"])
        if chance.random() < 0.9:
            return [("PUT", path, *chance.choice([
                (flag, chance.choice(["TRUE", "FALSE"])), ("Realm", chance.choice("ab")),
                ("MaxConnections", chance.choice([1, 2, "many"]))]))]
        return chance.choice([
            [("GETDATA", 0, path, "AccessFlags", "INHERIT")],
            [("MULTI",), ("PUT", path, flag, "TRUE"), ("DISCARD",)],
            [("OPENKEY", 0, BLOG, "WRITE", 0),
             (chance.choice(["ADDKEY", "DELETEKEY"]), "LAST", "new"), ("CLOSEKEY", "LAST")]])

    requests = [each for _ in range(200) for each in request()]

    def history(pipelines):
        client = make_daemon().client
        since = number(client)
        replies = [reply for pipeline in pipelines for reply in outcomes(client, pipeline)]
        return ([reply for each, reply in zip(requests, replies) if each[0] != "OPENKEY"],
                feed(client, since), client.dump())

    assert history([requests]) == history([each] for each in requests)


@pytest.mark.parametrize("ending, last", [
    (b"", []), (encode("QUIT"), ["OK"]), (b"*x\r\n", ["ERR"])])
def test_a_client_that_has_finished_sending_gets_every_reply(daemon, client, ending, last):
    client.socket.sendall(as_bytes(counting(3000)) + ending)
    client.socket.shutdown(socket.SHUT_WR)
    assert [client.receive() for _ in range(3000)] == ["OK"] * 3000
    assert [getattr(reply := client.read_reply(), "code", reply) for _ in last] == last
    with pytest.raises(ConnectionResetError):
        client.receive()
    assert daemon.client.get(SHOP, "MaxConnections") == 3000
