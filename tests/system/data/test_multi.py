"""MULTI, a body and EXEC are one transaction: all of it or none."""

import shutil

import pytest
from harness import (OTHER_USER, ReplyError, as_map, encode, large_metabase, needs_root, refused,
                     run)
from harness.api import feed, number
from harness.sample import BLOG, BLOG_ROOT, SERVICE, SHOP, SHOP_ROOT

RETITLE = ("PUT", SHOP, "ServerComment", "Store")
RETITLE_BLOG = ("PUT", BLOG, "ServerComment", "Diary")
LONG_READ = ("DUMP", 0, SERVICE)


def attempt(client, *body):
    """The replies to the body and to EXEC, errors among them."""
    opened, *replies = client.pipeline([("MULTI",), *body, ("EXEC",)], check=False)
    assert opened == "OK"
    return replies


def transact(client, *body):
    *queued, replies = client.pipeline([("MULTI",), *body, ("EXEC",)])[1:]
    assert queued == ["QUEUED"] * len(body)
    return replies


def send_body(client, *body):
    """Leaves the answer to EXEC unread."""
    client.pipeline([("MULTI",), *body])
    client.send("EXEC")


def titles(client):
    return client.get(SHOP, "ServerComment"), client.get(BLOG, "ServerComment")


@pytest.mark.parametrize("protocol", [2, 3])
def test_a_body_is_one_durable_transaction(daemon, protocol):
    client, since = daemon.connect(protocol), number(daemon.client)
    client.pipeline([("MULTI",), ("PUT", SHOP.lower(), "ServerComment", "Stall"), RETITLE_BLOG,
                     RETITLE, ("GETRECORD", 0, SHOP, "ServerComment"), ("GETSCHEMA", "Path")])
    assert titles(daemon.client) == ("Shop", "Blog")
    *written, record, schema = client("EXEC")
    assert written == ["OK"] * 3 and record[6:] == ["Store", None, None]
    assert isinstance(schema, dict) == (protocol == 3) and as_map(schema)["properties"]
    assert feed(daemon.client, since) == [[("set", SHOP, "ServerComment", "Shop", "Store"),
                                           ("set", BLOG, "ServerComment", "Blog", "Diary")]]
    assert titles(daemon.crash_and_restart().client) == ("Store", "Diary")


@pytest.mark.threads
def test_reads_see_the_earlier_writes(client):
    timeout = ("GETDATA", 0, SHOP_ROOT, "ConnectionTimeout", "INHERIT")
    assert transact(client, timeout, ("PUT", SERVICE, "ConnectionTimeout", 30), timeout,
                    ("PUT", SHOP, "AccessWrite", "TRUE"), ("PUT", SHOP, "AccessScript", "TRUE"),
                    ("GETDATA", 0, SHOP, "AccessFlags"), ("PING",)) == [
        120, "OK", 30, "OK", "OK", 515, "PONG"]
    reads = [LONG_READ, ("GETDATAPATHS", 0, "/", "Realm"), ("ENUMKEYS", 0, SERVICE),
             ("GETCHILDPATHS", 0, SHOP), ("GETALLDATA", 0, BLOG), ("ENUMDATA", 0, BLOG, 0),
             ("GETDATASETNUMBER", 0, BLOG)]
    _, dump, *rest = transact(client, ("PUT", BLOG, "Realm", "new"), *reads)
    assert dump[1] == client(*LONG_READ)[1] and rest == client.pipeline(reads[1:])


def test_a_body_that_changes_nothing_takes_no_number(client):
    before = number(client)
    assert transact(client) == []
    assert transact(client, RETITLE, ("PUT", SHOP, "ServerComment", "Shop")) == ["OK", "OK"]
    assert number(client) == before


def test_discard_and_commands_out_of_place(client):
    assert client.pipeline([("MULTI",), RETITLE, ("DISCARD",)]) == ["OK", "QUEUED", "OK"]
    for command in ("EXEC", "DISCARD"):
        with refused("ERR", f"{command} without MULTI"):
            client(command)
    assert str(attempt(client, ("MULTI",), RETITLE)[0]) == "ERR MULTI calls can not be nested"
    assert titles(client) == ("Shop", "Blog")


def test_a_request_that_is_not_queued_aborts_the_body(client):
    snapshot, before = client.open(BLOG, "SNAPSHOT"), client.dump()
    for wrong in (("FROB",), ("PUT", SHOP), ("MULTI",), ("WATCH", SHOP), ("EXEC", "now"),
                  ("DISCARD", "now"), ("HELLO", 2), ("OPENKEY", 0, BLOG, "WRITE", 0),
                  ("SETDATA", 0, BLOG, "Realm", "x"), ("CLOSEKEY", snapshot), ("SAVEDATA",),
                  ("GETDATA", snapshot, "", "KeyType"), ("GETCACHED", SHOP, "KeyType"),
                  ("CHANGES", 1, "/", 0), ("SETSCHEMA", "CLASS", "Mine"), ("UNDO", 1)):
        first, refusal, last, outcome = attempt(client, RETITLE, wrong, RETITLE_BLOG)
        assert (first, last) == ("QUEUED", "QUEUED") and isinstance(refusal, ReplyError), wrong
        assert str(outcome) == "EXECABORT Transaction discarded because of previous errors."
    assert client.dump() == before
    assert transact(client, RETITLE) == ["OK"]


@pytest.mark.parametrize("extra", [(), (LONG_READ,)], ids=["on the loop", "on a worker"])
def test_a_request_that_fails_takes_the_others_back(client, extra):
    before = client.dump()
    for code, *wrong in (("INVALID_DATA", "PUT", BLOG, "MaxConnections", "many"),
                         ("INVALID_DATA", "PUT", BLOG, "NoSuchName", 1),
                         ("PATH_NOT_FOUND", "PUT", "/LM/absent", "Realm", "x"),
                         ("CONFLICT", "PUTIF", number(client) + 1, BLOG, "Realm", "x"),
                         ("DATA_NOT_FOUND", "GETDATA", 0, BLOG, "Realm")):
        with refused("EXECABORT", code, f"request 2, {wrong[0]}"):
            transact(client, RETITLE, wrong, RETITLE_BLOG, *extra)
    assert client.dump() == before and client("HANDLES") == []


def test_a_body_that_only_reads_has_its_errors_in_place(client):
    missing, title = transact(client, ("GETDATA", 0, BLOG, "Realm"),
                              ("GETDATA", 0, BLOG, "ServerComment"))
    assert (missing.code, title) == ("DATA_NOT_FOUND", "Blog")


def test_putif_makes_the_whole_body_conditional(client):
    body = [RETITLE, RETITLE_BLOG, ("PUTIF", number(client), SHOP, "MaxConnections", 1)]
    assert transact(client, *body) == ["OK"] * 3
    with refused("EXECABORT", "CONFLICT"):
        transact(client, *body)


def test_a_refused_watch_never_leads_to_a_write(client):
    with refused("ERR", "PUTIF"):
        client("WATCH", SHOP)
    assert titles(client) == ("Shop", "Blog")
    with refused("EXECABORT", "WATCH"):
        transact(client, RETITLE)
    assert titles(client) == ("Shop", "Blog")
    assert transact(client, RETITLE) == ["OK"]
    client.pipeline([("WATCH", SHOP), ("UNWATCH",)], check=False)
    assert transact(client, RETITLE_BLOG) == ["OK"]


def test_a_lost_connection_commits_nothing(daemon):
    holder, queuing, quitting, waiting = (daemon.connect() for _ in range(4))
    queuing.pipeline([("MULTI",), RETITLE])
    assert quitting.pipeline([("MULTI",), RETITLE, ("QUIT",)])[-1] == "OK"
    holder.open(BLOG)
    send_body(waiting, RETITLE, RETITLE_BLOG)
    daemon.wait_for_counter("lock_waiters", 1)
    for client in (queuing, quitting, waiting):
        client.close()
    daemon.wait_for_counter("clients", 2)
    holder("CLOSEKEY", "LAST")
    daemon.client.put(SERVICE, "Realm", "behind any waiter")
    assert titles(daemon.client) == ("Shop", "Blog")


def test_the_locks_are_taken_together(daemon, client):
    holder, other = daemon.connect(), daemon.connect()
    holder.open(BLOG_ROOT)
    client("TIMEOUT", 0)
    with refused("PATH_BUSY", BLOG_ROOT):
        transact(client, RETITLE, RETITLE_BLOG)
    assert transact(client, RETITLE, ("GETDATA", 0, BLOG, "ServerComment")) == ["OK", "Blog"]
    client("TIMEOUT", 600_000)
    send_body(client, ("PUT", SHOP, "Realm", "x"), RETITLE_BLOG)
    daemon.wait_for_counter("lock_waiters", 1)
    with refused("PATH_BUSY", f"{BLOG} is awaited"):
        other.open(f"{BLOG}/beside")
    holder.put(SHOP, "Realm", "the waiter holds nothing yet")
    holder("CLOSEKEY", "LAST")
    assert client.receive() == ["OK", "OK"] and client.get(SHOP, "Realm") == "x"


def test_a_handle_of_its_own_connection_is_refused_at_once(client):
    client("TIMEOUT", 600_000)
    client.open(BLOG, "READ")
    with refused("PATH_BUSY", "this same connection"):
        transact(client, RETITLE, RETITLE_BLOG)


@pytest.mark.threads
def test_opposite_orders_neither_deadlock_nor_mix(daemon):
    rounds, writers = 40, [daemon.connect() for _ in range(4)]
    for index, writer in enumerate(writers):
        keys, extra = (SHOP, BLOG) if index % 2 else (BLOG, SHOP), [LONG_READ] * (index // 2)
        writer.socket.sendall(b"".join(encode(*request) for turn in range(rounds) for request in (
            ("MULTI",), *(("PUT", key, "Realm", f"{index}.{turn}") for key in keys), *extra,
            ("EXEC",))))
    for _ in range(rounds):
        shop, blog = transact(daemon.client, *(("GETDATA", 0, key, "Realm", "DEFAULT")
                                               for key in (SHOP, BLOG)))
        assert shop == blog or isinstance(shop, ReplyError) and isinstance(blog, ReplyError)
        for index, writer in enumerate(writers):
            assert [writer.receive() for _ in range(4 + index // 2)][-1][:2] == ["OK", "OK"]


@pytest.mark.threads
def test_a_large_body(client):
    keys = [f"/LM/many/{index}" for index in range(3000)]
    client.commit(*(("ADDKEY", "LAST", key) for key in keys))
    before = number(client)
    assert transact(client, *(("PUT", key, "Realm", key) for key in keys)) == ["OK"] * len(keys)
    assert number(client) == before + 1 and client.get(keys[-1], "Realm") == keys[-1]


@pytest.mark.parametrize("limit", ["multi_bytes", "transaction_bytes", "output_bytes",
                                   pytest.param("bytes_per_user", marks=needs_root)])
def test_limits(make_daemon, limit):
    access = [{"path": "/", "users": [OTHER_USER.uid], "allow": ["write"]}]
    daemon = make_daemon(config={"limits": {limit: 65536}, "access": access})
    client = daemon.connect(user=OTHER_USER if limit == "bytes_per_user" else None)

    def body(*keys):
        return [request for key in keys for request in (
            ("PUT", key, "Realm", "x" * 40_000), ("GETDATA", 0, key, "Realm"))]

    replies = attempt(client, *body(SHOP, BLOG))
    assert isinstance(replies[-1], ReplyError) and f"limits.{limit}" in repr(replies)
    assert client.get(SHOP, "Realm") is None
    for key in (SHOP, BLOG):
        assert transact(client, *body(key))[0] == "OK"


@needs_root
def test_another_users_body_cannot_run_for_ever(make_daemon):
    access = [{"path": "/", "users": [OTHER_USER.uid], "allow": ["write"]}]
    daemon = make_daemon(large_metabase(5000),
                         config={"limits": {"hold_seconds": 1}, "access": access})
    with refused("LIMIT_EXCEEDED", "limits.hold_seconds"):
        transact(daemon.connect(user=OTHER_USER), RETITLE,
                 *[("GETDATAPATHS", 0, "/", "Realm")] * 50_000)
    assert titles(daemon.client) == ("Shop", "Blog")


def test_the_plain_pipeline_of_python_redis(daemon):
    redis = pytest.importorskip("redis")
    metabase = redis.Redis(unix_socket_path=str(daemon.socket), decode_responses=True)

    def execute(*body):
        pipeline = metabase.pipeline()
        for request in body:
            pipeline.execute_command(*request)
        return pipeline.execute()

    for wrong in (("PUT", BLOG, "MaxConnections", "many"), ("GETDATA", 0, BLOG, "Realm"),
                  ("OPENKEY", 0, BLOG, "WRITE", 0)):
        with pytest.raises(redis.ResponseError):
            execute(RETITLE, wrong)
    assert titles(daemon.client) == ("Shop", "Blog")
    assert execute(RETITLE, RETITLE_BLOG, ("GETDATA", 0, SHOP, "ServerComment")) == [
        "OK", "OK", "Store"]
    with pytest.raises(redis.ResponseError, match="PUTIF"):
        metabase.transaction(lambda pipeline: pipeline.execute_command("PING"), SHOP)
    metabase.connection_pool.disconnect()


@pytest.mark.parametrize("protocol", ["-2", "-3"])
def test_redis_cli(daemon, protocol):
    if not (redis_cli := shutil.which("redis-cli")):
        pytest.skip("no redis-cli")
    script = (f"MULTI\nPUT {BLOG} ServerComment Diary\nDISCARD\nMULTI\n"
              f'PUT {SHOP} ServerComment "The store"\nGETDATA 0 {SHOP} ServerComment\nEXEC\n')
    assert run(redis_cli, protocol, "-s", daemon.socket, input=script).stdout.splitlines() == [
        "OK", "QUEUED", "OK", "OK", "QUEUED", "QUEUED", "OK", "The store"]
    assert titles(daemon.client) == ("The store", "Blog")


def test_a_body_may_be_lines(client):
    client.socket.sendall(f"multi\r\n\r\nput {SHOP} ServerComment 'A b'\r\nexec\r\n".encode())
    assert [client.receive() for _ in range(3)] == ["OK", "QUEUED", ["OK"]]
    assert client.get(SHOP, "ServerComment") == "A b"
