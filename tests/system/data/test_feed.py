"""The change feed and the log."""

import os
import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import ReplyError, key_xml, refused
from harness.api import changes_in, feed, number, summary
from harness.sample import BLOG, SERVICE, SHOP, SHOP_ROOT, appended


def test_changes_come_in_order_by_transaction(client):
    since = number(client)
    client.commit(("SETDATA", "LAST", SHOP, "ServerComment", "between"),
                  ("SETDATA", "LAST", SHOP, "ServerComment", "Store"),
                  ("DELETEDATA", "LAST", SHOP, "MaxConnections"))
    client.put(BLOG, "Realm", "elsewhere")
    client.add(f"{SHOP}/new", "IIsWebDirectory")
    client.delete(f"{SHOP}/new")
    first, second, third = feed(client, since, SHOP)
    assert sorted(first) == [("set", SHOP, "ServerComment", "Shop", "Store"),
                             ("unset", SHOP, "MaxConnections", 100, None)]
    assert second == [("add", f"{SHOP}/new"),
                      ("set", f"{SHOP}/new", "KeyType", None, "IIsWebDirectory")]
    assert third == [("unset", f"{SHOP}/new", "KeyType", "IIsWebDirectory", None),
                     ("delete", f"{SHOP}/new")]
    assert client("CHANGES", since, "/LM/W3SVC/10", 0) == [number(client), []]


def test_inherited_changes_are_seen_unless_shadowed(client):
    since = number(client)
    client.put(SERVICE, "ConnectionTimeout", 5)
    client.put(SERVICE, "MaxConnections", 7)
    client.put(SHOP, "ServerBindings", ":81:")
    client.put(SHOP, "ConnectionTimeout", 6)
    client.put(SERVICE, "ConnectionTimeout", 4)
    assert feed(client, since, SHOP_ROOT) == [[("set", SERVICE, "ConnectionTimeout", 120, 5)],
                                              [("set", SHOP, "ConnectionTimeout", None, 6)]]


def test_a_definition_that_hides_or_uncovers_an_inherited_value_is_seen(daemon, client):
    client.add("/a/b/c")
    client("PUTRECORD", "/a", "Path", "-", "-", 1, "/srv")
    for form, value in [(("PROPERTY", "path", "string"), None), (("REMOVE", "path"), "/srv")]:
        since, watcher = number(client), daemon.connect()
        watcher.send("CHANGES", since, "/a/b/c", 20_000)
        client.commit(("SETSCOPE", "LAST", "/a/b", *form))
        assert client.get("/a/b/c", "Path", "INHERIT") == value
        assert len(watcher.receive()[1]) == len(client("CHANGES", since, "/a/b/c", 0)[1]) == 1


def test_a_watcher_waits_for_its_path_and_hears_of_the_shutdown(daemon, client):
    client.send("CHANGES", number(client), SHOP, 60000)
    daemon.wait_for_counter("watchers", 1)
    daemon.client.put(BLOG, "Realm", "elsewhere")
    daemon.client.put(SHOP, "ServerState", 2)
    resume, (transaction,) = client.receive()
    assert changes_in(transaction) == [("set", SHOP, "ServerState", None, 2)]
    assert client("CHANGES", resume, SHOP, 1) == [resume, []]
    client.send("CHANGES", resume, SHOP, 60000)
    daemon.wait_for_counter("watchers", 1)
    daemon.stop()
    with refused("SHUTTING_DOWN"):
        client.receive()


@pytest.mark.parametrize("restart", ["restart", "crash_and_restart"])
def test_a_watcher_resumes_after_a_restart(daemon, restart):
    since = number(daemon.client)
    daemon.client.put(SHOP, "Realm", "a")
    getattr(daemon, restart)().client.put(SHOP, "Realm", "b")
    assert feed(daemon.client, since) == [[("set", SHOP, "Realm", None, "a")],
                                          [("set", SHOP, "Realm", "a", "b")]]
    with refused("CHANGES_LOST"):
        daemon.client("CHANGES", number(daemon.client) + 1, "/", 0)


def test_the_exact_edge_of_retention(make_daemon):
    daemon = make_daemon(config={"limits": {"log_bytes": 16384, "journal_bytes": 16384}})
    first = number(daemon.client)
    for count in range(100):
        daemon.client.put(SHOP, "Realm", f"{count:0500}")
    for _ in range(2):
        daemon.save()
        oldest = daemon.status()["oldest_change_number"]
        assert first < oldest < first + 100
        with refused("CHANGES_LOST"):
            daemon.client("CHANGES", oldest - 1, "/", 0)
        numbers = [oldest]
        while page := daemon.client("CHANGES", numbers[-1], "/", 0)[1]:
            numbers += [transaction["number"] for transaction in page]
        assert numbers == list(range(oldest, first + 101))
        daemon.restart()


def add_sites(client, count):
    client.commit(*(("ADDKEY", "LAST", f"/LM/Sites/{each}", "IIsWebServer")
                    for each in range(count)))


@pytest.mark.threads
def test_a_large_transaction_wakes_only_the_watchers_that_it_concerns(daemon, client):
    add_sites(client, 1)
    since = number(client)
    concerned = ["/", "/lm/sites", "/LM/Sites/7", BLOG, f"{BLOG}/none"]
    watchers = {path: daemon.connect() for path in [*concerned, SHOP, "/LM/Sites/0", "/LM/none"]}
    for path, watcher in watchers.items():
        watcher.send("CHANGES", since, path, 60000)
    daemon.wait_for_counter("watchers", len(watchers))
    client.open("/")
    client.pipeline([("SETDATA", "LAST", BLOG, "Realm", "a"),
                     *(("ADDKEY", "LAST", f"/LM/Sites/{each}", "IIsWebServer")
                       for each in range(1, 1100))])
    # In the turn after the commit, one that was woken in vain would be reading the journal.
    assert client.pipeline([("CLOSEKEY", "LAST"), ("STATUS",)])[1]["counters"]["watchers"] == 3
    for path in concerned:
        assert [each["number"] for each in watchers.pop(path).receive()[1]] == [since + 1]
    client.put("/LM", "Realm", "b")
    for watcher in watchers.values():
        assert [each["number"] for each in watcher.receive()[1]] == [since + 2]


@pytest.mark.threads
@pytest.mark.parametrize("limits", [{}, {"output_bytes": 65536}])
def test_catching_up_over_many_pages_leaves_out_what_was_shadowed_then(make_daemon, limits):
    daemon = make_daemon(config={"limits": limits})
    chance, start = random.Random(3), number(daemon.client)
    chain, values, requests, expected = ["/LM", SERVICE, SHOP, SHOP_ROOT], {}, [], []
    for count in range(1, 1501):
        path = chance.choices([*chain, BLOG], [5, 2, 2, 1, 1])[0]
        old = values.pop(path, None)
        if old and chance.random() < 0.9:
            requests += [("OPENKEY", 0, path, "WRITE", 5000), ("DELETEDATA", "LAST", "", "Realm"),
                         ("CLOSEKEY", "LAST")]
        else:
            values[path] = f"{count:0200}"
            requests.append(("PUT", path, "Realm", values[path]))
        if path != BLOG and not any(key in values for key in chain[chain.index(path) + 1:]):
            expected.append(start + count)
    daemon.client.pipeline(requests)

    def seen(connect, since):
        numbers = []
        while (page := connect()("CHANGES", since, SHOP_ROOT, 0))[1]:
            since = page[0]
            numbers += [transaction["number"] for transaction in page[1]]
        return numbers

    daemon.restart()
    assert 256 < len(expected) < 1000
    assert seen(lambda: daemon.client, start) == expected
    assert seen(lambda: daemon.client, expected[99]) == expected[100:]
    assert seen(daemon.connect, expected[-300]) == expected[-299:]


@pytest.mark.parametrize("limits, keeps", [
    ({"log_transactions": 10, "log_seconds": 0}, True),
    ({"log_transactions": 0, "log_seconds": 3600}, True),
    ({"log_transactions": 0, "log_seconds": 0}, False),
    ({"log_most_bytes": 32768}, False),
    ({"log_most_bytes": 32768, "log_bytes": 1 << 24}, False)])
def test_one_large_move_does_not_erase_the_log(make_daemon, limits, keeps):
    daemon = make_daemon(config={"limits": {
        "log_bytes": 16384, "journal_bytes": 16384, "log_most_bytes": 1 << 20, **limits}})
    client = daemon.client
    add_sites(client, 1100)
    since, before = number(client), client.dump("/LM/Sites")
    client.put(SHOP, "Realm", "earlier")
    daemon.mbctl("mv", "/LM/Sites", "/LM/Moved")
    for count in range(3):
        client.put(BLOG, "Realm", f"{count:020000}")
        daemon.save()
    client = daemon.restart().client
    if keeps:
        assert len(client("LOG", "/", "SINCE", since, "SHOW", 0)) == 5
        daemon.mbctl("rollback", "--change", since + 2)
        assert client.dump("/LM/Sites") == before
    else:
        assert daemon.status()["oldest_change_number"] >= since + 2
        assert sum(path.stat().st_size for path in daemon.dir.glob("state/journal-*")) < 65536


def test_the_log_says_who_did_what_and_why(daemon, client):
    since = number(client)
    client("CLIENT", "SETNAME", "deploy")
    client("ANNOTATE", "a new name")
    client.commit(("SETDATA", "LAST", SHOP, "Realm", "a"), ("SETDATA", "LAST", BLOG, "Realm", "b"))
    daemon.edit('"Blog"', '"Diary"')
    edit, write = daemon.restart().client("LOG", "/", "SINCE", since, "SHOW", 1)
    assert [write[name] for name in ("uid", "pid", "program", "route", "message", "total")] == [
        os.geteuid(), os.getpid(), "deploy", "api", "a new name", 2]
    assert len(write["changes"]) == 1 and edit["route"] == "edit"

    def numbers(path, *options):
        return [entry["number"] for entry in daemon.client("LOG", path, *options)]

    assert numbers("/", "COUNT", 1) == [edit["number"]]
    assert numbers("/", "SINCETIME", write["time"] + 1) == [edit["number"]]
    assert numbers("/", "BEFORE", edit["number"], "COUNT", 1) == [write["number"]]
    assert numbers(SHOP, "SINCE", since) == [write["number"]]


class Replica:
    """A copy of the tree that hears of nothing but the feed."""

    def __init__(self, client):
        self.number, self.keys = number(client), client.dump()

    def follow(self, client, most=None):
        resume, transactions = client("CHANGES", self.number, "/", 0)
        for transaction in transactions[:most]:
            assert transaction["number"] > self.number
            self.number = transaction["number"]
            for change in transaction["changes"]:
                self.apply(*summary(change))
        if most is None:
            self.number = resume
        return transactions

    def apply(self, kind, path, name=None, old=None, new=None):
        if kind == "add":
            assert path not in self.keys and (path.rpartition("/")[0] or "/") in self.keys
            self.keys[path] = {}
        elif kind == "delete":
            assert self.keys.pop(path) == {}
        elif kind in ("set", "unset"):
            assert self.keys[path].pop(name, None) == old
            if kind == "set":
                self.keys[path][name] = new


def write_at_random(client, seed):
    chance = random.Random(seed)

    def key():
        return "/".join([BLOG, *chance.choices("abc", k=chance.randint(1, 2))])

    def request():
        return chance.choice([
            ("ADDKEY", "LAST", key()), ("ADDKEY", "LAST", key(), "IIsWebDirectory"),
            ("SETDATA", "LAST", key(), "Realm", chance.random()), ("DELETEKEY", "LAST", key()),
            ("SETDATA", "LAST", key(), "DefaultDoc", chance.random()),
            ("DELETEDATA", "LAST", key(), "Realm"), ("RENAMEKEY", "LAST", key(), key()[-1]),
            ("COPYKEY", "LAST", key(), "LAST", key(), *chance.choice([[], ["MOVE"]]))])

    for _ in range(30):
        try:
            client.commit(*(request() for _ in range(chance.randint(1, 2))))
        except ReplyError as error:
            assert error.code in ("PATH_NOT_FOUND", "DATA_NOT_FOUND", "ALREADY_EXISTS",
                                  "INVALID_DATA", "LIMIT_EXCEEDED")


@pytest.mark.threads
@pytest.mark.parametrize("seed", [1, 2])
def test_an_interrupted_watcher_rebuilds_the_tree(daemon, seed):
    chance, replica = random.Random(seed), Replica(daemon.client)
    for turn in range(6):
        with ThreadPoolExecutor() as pool:
            writers = [pool.submit(write_at_random, daemon.connect(), chance.random())
                       for _ in range(2)]
            daemon.save_buffer(appended(daemon.read(), key_xml(f"{SHOP}/{turn}", {"Realm": turn})))
            for _ in range(chance.randint(0, 3)):
                with daemon.connect() as watcher:
                    replica.follow(watcher, most=chance.randint(1, 10))
            for writer in writers:
                writer.result()
        chance.choice([daemon.stop, daemon.kill])()
        if chance.random() < 0.5:
            daemon.write(appended(daemon.read(), key_xml(f"/LM/offline{turn}", {"Realm": "x"})))
        daemon.start().save()
    while replica.follow(daemon.client):
        pass
    assert replica.keys == daemon.client.dump()
    assert all(f"{SHOP}/{turn}" in replica.keys for turn in range(6))


def test_a_change_of_the_schema_reaches_every_watcher(client):
    since = number(client)
    client("SETSCHEMA", "PROPERTY", "Degrees", "DWORD", "DEFAULT", 19)
    assert [each["route"] for each in client("CHANGES", since, SHOP, 0)[1]] == ["schema"]


def test_a_condition_on_a_change_to_come_is_a_conflict(client):
    with refused("CONFLICT"):
        client("PUTIF", number(client) + 1, SHOP, "ServerComment", "Market")
