"""Reading the tree as it was: --at, and the log's filters."""

import json
import os
import random
import re
import shutil
from datetime import datetime, timezone

import pytest
from harness import OTHER_USER, ReplyError, needs_root, refused
from harness.api import change, changes_in, number
from harness.scopes import APPS, BLOG, PROD, SHOP, with_keys
from harness.sharing import settle

SEEDS = range(int(os.environ.get("METABASE_PAST_SEEDS", 2)))
STEPS = 70
KEYS = [SHOP, PROD, f"{PROD}/web", f"{SHOP}/Test ü", f"{SHOP}/test Ü", BLOG, "/apps/moved",
        "/apps/moved/prod", "/plain"]


@pytest.fixture
def shop(make_daemon):
    return make_daemon(with_keys(APPS))


def open_at(client, when, path="/"):
    return client("OPENKEY", 0, path, "SNAPSHOT", 0, "AT", f"change:{when}")


def read_all(client, handle):
    requests = [("DUMP", handle, "/", "REVEAL")]
    for key in KEYS:
        requests += [("GETCONFIG", handle, key, "REVEAL"), ("GETSCOPE", handle, key),
                     ("GETALLDATA", handle, key, "INHERIT", "NULLS", "REVEAL"),
                     ("GETRECORD", handle, key, "Tuning", "INHERIT", "DEFAULT")]
    return [reply.code if isinstance(reply, ReplyError) else reply
            for reply in client.pipeline(requests, check=False)]


def random_operations(rng):
    key, other = rng.choice(KEYS), rng.choice(KEYS)
    name = rng.choice(["port", "path", "token", "level", "extra", "Tuning"])
    return rng.choice([
        [("MAKEKEY", key), ("SETDATA", 0, key, name, rng.randrange(99))],
        [("MAKEKEY", key), ("SETDATA", 0, key, name, rng.randrange(99))],
        [("SETDATA", 0, key, "hosts", *rng.sample("abcde", 3))],
        [("SETREFERENCE", 0, key, "path", rng.choice(
            ["${port}", "${token:-none}", f"${{{other}:port:-none}}"]))],
        [("DELETEDATA", 0, key, name)],
        [("SETNULL", 0, key, name)],
        [("DELETEKEY", 0, rng.choice(KEYS[1:]))],
        [("COPYKEY", 0, key, 0, other, *rng.choice([(), ("MOVE",), ("OVERWRITE",)]))],
        [("RENAMEKEY", 0, KEYS[3], rng.choice(["Test ü", "test Ü"]))],
        [("SETSCOPE", 0, rng.choice([SHOP, BLOG]), "PROPERTY", rng.choice(["port", "extra"]),
          rng.choice(["int", "string", "json"]), "DEFAULT", rng.randrange(9))],
        [("SETSCOPE", 0, SHOP, "REMOVE", "extra")],
        [("SETSCHEMA", "PROPERTY", "Tuning", rng.choice(["int", "STRING", "json"]),
          "ATTRIBUTES", "INHERIT", "DEFAULT", rng.randrange(9))],
    ])


def take_a_step(daemon, rng, step):
    client = daemon.client
    rare = {15: daemon.restart, 25: lambda: client("REKEY"), 35: daemon.crash_and_restart,
            45: lambda: client("RESTOREHISTORY", 2),
            55: lambda: (daemon.save(), daemon.edit("</MBProperty>", (
                '<IIsConfigObject Location="/by/hand"></IIsConfigObject></MBProperty>')))}
    if step in rare:
        rare[step]()
    elif step % 10 == 9:
        client.pipeline([("UNDO", number(client))], check=False)
    else:
        while not change(client, random_operations(rng))["number"]:
            pass


@pytest.mark.parametrize("seed", SEEDS)
def test_every_change_number_reads_as_it_did(shop, seed):
    daemon, rng, seen = shop, random.Random(seed), {}
    for step in range(STEPS):
        seen[number(daemon.client)] = read_all(daemon.client, 0)
        take_a_step(daemon, rng, step)
    assert len(seen) > STEPS * 0.8 and len(list(daemon.dir.glob("state/journal-*"))) > 2
    for then, expected in seen.items():
        handle = open_at(daemon.client, then)
        assert read_all(daemon.client, handle) == expected, then
        daemon.client("CLOSEKEY", handle)


def test_every_reading_verb_takes_at(shop):
    verbs = [("get", PROD, "port"), ("get", f"{PROD}/web", "port", "--nearest"), ("show", PROD),
             ("config", PROD), ("config", PROD, "--format", "env"), ("dump", SHOP),
             ("diff", SHOP, PROD)]
    then = number(shop.client)
    before = [shop.mbctl(*verb).stdout for verb in verbs]
    shop.mbctl("mv", SHOP, "/apps/store")
    shop.mbctl("set", "/apps/store/prod", "port", 444)
    assert [shop.mbctl(*verb, "--at", then).stdout for verb in verbs] == before
    assert "there was no key /apps/store at change" in shop.mbctl(
        "show", "/apps/store", "--at", then, status=3).stderr


def test_config_nests_by_the_global_definitions_of_the_time(shop):
    shop.client("SETSCHEMA", "PROPERTY", "tuning", "json")
    change(shop.client, [("MAKEKEY", "/plain"), ("SETDATA", 0, "/plain", "tuning", '{"a":1}')])
    then, verb = number(shop.client), ("config", "/plain", "--format", "properties")
    before = shop.mbctl(*verb).stdout
    shop.client("SETSCHEMA", "PROPERTY", "tuning", "STRING")
    assert shop.mbctl(*verb, "--at", then).stdout == before


def test_another_hosts_changes_are_wound_back_too(hosts):
    a, b = hosts.add(with_keys(APPS)), hosts.add()
    a.client.put(PROD, "token", "first")
    a.create()
    b.join()
    settle(a, b)
    then, expected = number(b.client), read_all(b.client, 0)
    a.client.put(PROD, "token", "second")
    a.daemon.mbctl("mv", PROD, f"{SHOP}/live")
    settle(a, b)
    assert read_all(b.client, open_at(b.client, then)) == expected != read_all(b.client, 0)
    b.daemon.mbctl("promote", f"{SHOP}/live", SHOP, "token")
    settle(a, b)
    assert a.client.get(SHOP, "token") == "second"


def test_a_reference_has_the_result_of_its_time_and_todays_secrecy(shop):
    shop.client.put(BLOG, "port", "hunter2")
    assert change(shop.client, [("SETREFERENCE", 0, SHOP, "path", "${/apps/blog:port}/${port}")])
    then = number(shop.client)
    shop.client.put(BLOG, "port", "later")
    assert shop.mbctl("get", PROD, "path", "--at", then).stdout == "hunter2/443\n"
    reference = '!ref "${/apps/blog:port}/${port}"'
    assert shop.mbctl("diff", PROD, "--at", then).stdout == \
        f'~ path: {reference} = "hunter2/443" -> {reference} = "later/443"\n'
    assert change(shop.client, [("SETSCOPE", 0, BLOG, "SECURE", "port")])["number"]
    for verb in (("config", PROD), ("show", PROD), ("dump", SHOP), ("diff", PROD), ("diff",)):
        assert "hunter2" not in shop.mbctl(*verb, "--at", then).stdout
    assert shop.mbctl("get", PROD, "path", "--at", then, "--reveal").stdout == "hunter2/443\n"


def test_diff_compares_moments(shop):
    then = number(shop.client)
    shop.client.put(SHOP, "db.timeout", "45s")
    shop.client.put(SHOP, "db.timeout", "1m")
    assert shop.mbctl("diff", PROD, "--at", then).stdout == '~ db.timeout: "30s" -> "1m"\n'
    assert shop.mbctl("diff", "--at", then + 1).stdout == f'~ {SHOP}  db.timeout: "45s" -> "1m"\n'
    assert shop.mbctl("diff", PROD, "--at", then, "--at", then + 1).stdout == (
        '~ db.timeout: "30s" -> "45s"\n')


def stamp(time):
    moment = datetime.fromtimestamp(time // 10**6, timezone.utc)
    return moment.strftime("%Y-%m-%dT%H:%M:%S") + f".{time % 10**6:06}Z"


def test_a_time_takes_the_last_change_up_to_it(shop):
    for port in (1, 2):
        shop.client.put(PROD, "port", port)
    second, first = (each["time"] for each in shop.client("LOG", PROD))
    for when, port in ((stamp(first - 1), "443"), (stamp(first), "1"), (stamp(second - 1), "1"),
                       (stamp(second)[:19] + "Z", "2"), ("0s", "2"), ("2999-01-01", "2")):
        assert shop.mbctl("get", PROD, "port", "--at", when).stdout == f"{port}\n"
    assert "goes back only to change 1, or 20" in shop.mbctl(
        "get", PROD, "port", "--at", "3 weeks", status=3).stderr
    assert "the latest is 3" in shop.mbctl("show", PROD, "--at", 9, status=3).stderr
    assert "--at takes" in shop.mbctl("show", PROD, "--at", "soon", status=2).stderr


def test_beyond_its_reach_the_log_says_how_far_it_goes(make_daemon):
    daemon = make_daemon(with_keys(APPS), config={"limits": {
        "log_bytes": 16384, "journal_bytes": 16384, "log_transactions": 0, "log_seconds": 0}})
    for count in range(30):
        daemon.client.put(PROD, "path", f"{count} " + "x" * 2000)
    daemon.restart()
    for when in (1, "1h"):
        said = daemon.mbctl("config", PROD, "--at", when, status=3).stderr
        oldest = int(re.search(r"goes back only to change (\d+), or 20", said)[1])
        assert daemon.mbctl("get", PROD, "path", "--at", oldest).stdout.startswith(f"{oldest - 2} ")


def test_a_volatile_value_is_not_made_up(shop):
    change(shop.client, [("SETSCOPE", 0, SHOP, "PROPERTY", "load", "int", "ATTRIBUTES", "VOLATILE"),
                         ("SETDATA", 0, PROD, "load", 1)])
    then = number(shop.client)
    shop.client.put(PROD, "load", 2)
    for verb in (("get", PROD, "load"), ("config", PROD)):
        assert "VOLATILE" in shop.mbctl(*verb, "--at", then, status=3).stderr
    assert "(not known)" in shop.mbctl("show", PROD, "--at", then).stdout
    with refused("INVALID_DATA", "VOLATILE"):
        shop.client.commit(("COPYKEY", open_at(shop.client, then), PROD, "LAST", f"{SHOP}/old"))


def test_a_snapshot_of_the_past_stays_in_the_past(shop):
    client, then = shop.client, number(shop.client)
    client.delete(PROD)
    past = open_at(client, then, SHOP)
    inner = client("OPENKEY", past, "prod", "SNAPSHOT", 0)
    assert client("GETHANDLEINFO", inner)["number"] == then
    client.commit(("COPYKEY", inner, "", "LAST", PROD))
    assert client.get(PROD, "port") == "443"
    for request in ((0, SHOP, "WRITE"), (past, "prod", "SNAPSHOT")):
        with refused("ERR", "AT is for"):
            client("OPENKEY", *request, 0, "AT", f"change:{then}")
    with refused("INVALID_DATA", "a moment is"):
        client("OPENKEY", 0, SHOP, "SNAPSHOT", 0, "AT", then)


@needs_root
@pytest.mark.parametrize("scope", [SHOP, "/apps/store"])
def test_todays_rights_and_secrets_apply(make_daemon, scope):
    daemon = make_daemon(with_keys(APPS), config={"access": [
        {"path": SHOP, "users": [OTHER_USER.uid], "allow": ["read"]}]})
    client = daemon.client
    change(client, [("SETSCOPE", 0, SHOP, "PROPERTY", "pin", "string", "DEFAULT", "hunter1"),
                    ("SETSCOPE", 0, SHOP, "PROPERTY", "pins", "list"),
                    ("SETDATA", 0, PROD, "pin", "hunter2"),
                    ("SETDATA", 0, PROD, "pins", "hunter3")])
    then = number(client)
    expected = [client("GETCONFIG", 0, key) for key in (SHOP, PROD)]
    client.put(PROD, "pins", "hunter3", "hunter4")
    if scope != SHOP:
        daemon.mbctl("mv", SHOP, scope)
    assert change(client, [("SETSCOPE", 0, scope, "PROPERTY", name, kind, "ATTRIBUTES",
                            "INHERIT | SECURE") for name, kind in (("pin", "string"),
                                                                   ("pins", "list"))])["number"]
    past = open_at(client, then)
    assert [client("GETCONFIG", past, key, "REVEAL") for key in (SHOP, PROD)] == expected
    assert "hunter" not in repr([client("GETCONFIG", past, PROD), client("DUMP", past, "")])

    guest = daemon.connect(user=OTHER_USER)
    past = open_at(guest, then, SHOP)
    replies = guest.pipeline([
        ("GETSCOPE", past, ""), ("GETDATA", past, "", "pin", "DEFAULT"),
        ("GETDATA", past, "prod", "pin"), ("GETCONFIG", past, "prod"), ("SEARCH", past, "", "hunt"),
        ("GETCONFIG", past, "", "REVEAL"), ("DUMP", past, "", "REVEAL"), ("LOG", SHOP, "REVEAL"),
        ("COMPARE", past, "", past, "prod", "REVEAL"),
        ("DIFF", f"change:{then - 1}", f"change:{then}", SHOP, "REVEAL"),
        ("DIFF", f"change:{then}", f"change:{then + 1}", SHOP, "REVEAL")], check=False)
    assert "hunter" not in repr(replies) and '"pin":"(secret)"' in replies[3]
    with refused("ACCESS_DENIED"):
        open_at(guest, then, BLOG)


@needs_root
def test_the_past_counts_against_the_quota(make_daemon):
    daemon = make_daemon(with_keys(APPS), config={"limits": {"bytes_per_user": 100_000}, "access": [
        {"path": SHOP, "users": [OTHER_USER.uid], "allow": ["read"]}]})
    for letter in "ab":
        daemon.client.put(SHOP, "path", letter * 60_000)
    guest, then = daemon.connect(user=OTHER_USER), number(daemon.client) - 1
    first = open_at(guest, then, SHOP)
    for request in ((0, SHOP, "SNAPSHOT", 0, "AT", f"change:{then}"), (first, "", "SNAPSHOT", 0)):
        with refused("LIMIT_EXCEEDED", "bytes_per_user"):
            guest("OPENKEY", *request)
    guest("CLOSEKEY", first)
    assert open_at(guest, then, SHOP)


def logged(daemon, *arguments):
    return [[(each["path"], each.get("property")) for each in transaction["changes"]]
            for transaction in json.loads(daemon.mbctl("log", "--json", *arguments).stdout)]


def test_the_log_is_filtered_by_property_and_time(shop):
    change(shop.client, [("SETDATA", 0, SHOP, "db.timeout", "1s"), ("SETDATA", 0, PROD, "port", 1)])
    middle = shop.client("LOG", "/")[0]
    shop.client.put(BLOG, "port", "x")
    shop.mbctl("hide", PROD, "db")
    assert logged(shop, "--property", "PORT") == [[(BLOG, "port")], [(PROD, "port")]]
    assert logged(shop, PROD, "--property", "db.timeout") == [[(PROD, "db")]]
    assert logged(shop, "--property", "db")[-1] == [(SHOP, "db.timeout")]
    for when in (middle["number"], stamp(middle["time"])):
        assert logged(shop, "--until", when) == [[(SHOP, "db.timeout"), (PROD, "port")]]
    shop.client.put("/LM/W3SVC", "AccessScript", "TRUE")
    shop.client.put("/LM/W3SVC", "AccessScript", "FALSE")
    assert logged(shop, "--property", "AccessScript")[0] == [("/LM/W3SVC", "AccessFlags")]


def test_inherited_adds_what_reached_the_key_at_the_time(shop):
    client = shop.client
    client.put(SHOP, "port", 1)
    client.commit(("DELETEDATA", "LAST", PROD, "port"))
    client.put(SHOP, "port", 2)
    client.put(PROD, "port", 3)
    client.put(SHOP, "port", 4)
    client.put(BLOG, "port", 5)
    expected = [[("set", PROD, "port", None, "3")], [("set", SHOP, "port", "1", "2")],
                [("unset", PROD, "port", "443", None)]]
    assert [changes_in(each) for each in client("LOG", PROD, "INHERITED")] == expected
    pages, before = [], 99
    while page := client("LOG", PROD, "INHERITED", "COUNT", 1, "BEFORE", before):
        pages.append(changes_in(page[0]))
        before = page[0]["number"]
    assert pages == expected
    assert len(logged(shop, PROD, "--inherited")) == 3 and len(logged(shop, PROD)) == 2


def test_the_past_reaches_across_numbers_that_a_start_skipped(shop, make_daemon):
    shop.client.put(PROD, "port", 1)
    shop.stop()
    copy = make_daemon(xml=None, start=False)
    shutil.copytree(shop.dir, copy.dir, dirs_exist_ok=True)
    copy.start().client.put(PROD, "port", 2)
    for when, port in ((1, "443"), (2, "1"), (number(copy.client) - 1, "1")):
        assert copy.mbctl("get", PROD, "port", "--at", when).stdout == f"{port}\n"
    assert "skipped" in copy.mbctl("get", PROD, "port", "--at", 3, status=3).stderr
