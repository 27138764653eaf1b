"""References on the wire: their results, what admission refuses, and every route that has one."""

import json
import resource
import threading

import pytest

from harness import OTHER_USER, ReplyError, needs_root, refused
from harness.api import change, changes_in, export, feed, import_, number, summary
from harness.references import (BLOG, DB, DB_PROD, DB_TEST, PROD, SECRET, SHOP, TEST, URL, build,
                                commit, define, errors, put, refer, refusal)
from harness.sharing import settle

PROD_URL = "postgres://shop:p%40ss%2Fw%C3%B6rd@db1/shop"
RESULT, NO_RESULT, HIDDEN = 8192, 16384, 2
LONG = 60000


@pytest.fixture
def daemon(make_daemon):
    daemon = make_daemon()
    build(daemon.client)
    return daemon


def read(client, path, name):
    return client.get(path, name, "INHERIT")


def config(client, path, *options):
    return json.loads(client("GETCONFIG", 0, path, *options))


def test_every_kind_of_read_gives_the_result_at_the_key_that_is_read(client):
    assert read(client, PROD, "url") == PROD_URL
    assert read(client, TEST, "url") == "postgres://shop:test@localhost/shop"
    assert config(client, PROD, "REVEAL")["url"] == PROD_URL
    assert config(client, PROD) == {"url": "(secret)",
                                    "db": {"user": "shop", "host": "db1", "password": "(secret)"}}
    record = client("GETRECORD", 0, BLOG, "server")
    assert (record[5] & RESULT, record[6], record[9]) == (
        RESULT, "db1:5432", "${/apps/db/prod:host}:${/apps/db:port}")
    assert [record] == client("GETALLDATA", 0, BLOG) == [client("ENUMDATA", 0, BLOG, 0)]
    assert [record] == client("DUMP", 0, BLOG)[1][0][1]
    assert [record] == client("SEARCH", 0, BLOG, "port")[0][0][1]
    assert client("FETCH", BLOG, "server", "PREFETCH")[::2] == [record, []]
    before = client("GETDATASETNUMBER", 0, BLOG)
    client.put(DB, "port", 1)
    assert client("GETDATASETNUMBER", 0, BLOG) != before


@pytest.mark.parametrize("name, text, expected", [
    ("label", ["$$5 $x ${db.user}$"], "$5 $x shop$"),
    ("label", ["$${db.user} ${ db.user }"], "${db.user} shop"),
    ("label", ["${db.port:-no $$ port}"], "no $ port"),
    ("label", ["${nothing:-a b|url}${nothing|url:-/}${db.user:-x}"], "a%20b%2Fshop"),
    ("label", ["${\\apps\\DB:PORT}"], "5432"),
    ("label", ["${/LM:EnableEditWhileRunning}"], "1"),
    ("db.port", ["${/apps/db:port}"], 5432),
    ("hosts", ["a", "${db.host}", "$$b", "${nothing:-}"], ["a", "localhost", "$b"]),
    ("extra", ['[{"${a}": "\\"${db.host}\\"", "re": "$${1}", "n": 1.10}]'],
     [{"${a}": '"localhost"', "re": "${1}", "n": 1.1}]),
    ("extra", ["${/apps/db:port}"], 5432),
    ("extra", ["${db.host}"], "localhost"),
    ("extra", ["${nothing:-[1]}"], [1]),
])
def test_the_forms_of_a_reference(daemon, client, name, text, expected):
    commit(client, refer(TEST, name, *text))
    for step in (lambda: None, daemon.crash_and_restart):
        step()
        value = config(daemon.client, TEST)
        for part in name.split("."):
            value = value[part]
        assert value == expected


def test_a_list_can_be_an_item_or_a_json_value_and_no_text(client):
    commit(client, define(DB, "pool", "list"), put(DB, "pool", "x", 'y"'),
           refer(TEST, "hosts", "a", "${/apps/db:pool}"), refer(TEST, "extra", "${hosts}"))
    assert read(client, TEST, "hosts") == config(client, TEST)["extra"] == ["a", "x", 'y"']
    assert "is a list" in refusal(client, refer(TEST, "label", "${hosts}"))


def test_text_that_is_not_set_as_a_reference_stays_text(daemon, client):
    client.put(TEST, "label", "${db.host} $$")
    commit(client, refer(TEST, "db.user", "${label}"))
    assert read(daemon.restart().client, TEST, "db.user") == "${db.host} $$"


@pytest.mark.parametrize("operations, words", [
    ([refer(TEST, "label", "${db.host")], "not closed"),
    ([refer(TEST, "label", "plain")], "single quotes"),
    ([refer(TEST, "label", "${}")], "needs a name"),
    ([refer(TEST, "label", "${/apps/db}")], "followed by a name"),
    ([refer(TEST, "label", "${db.host|upper}")], "only |url"),
    ([refer(TEST, "label", "${a:-${b}}")], "cannot hold another"),
    ([refer(TEST, "extra", "[${db.host}]")], "JSON that has them in its strings"),
    ([refer("/LM", "Realm", "${a}")], "only a scope's property"),
    ([refer(TEST, "label", "${db.hots}")], "db.hots is not defined"),
    ([refer(TEST, "label", "${/apps/dv:host}")], "does not exist"),
    ([refer(TEST, "db.port", "${db.host}")], f"{TEST}: db.port: its result: "),
    ([refer(TEST, "label", "x${label}")], "circular: label -> label"),
    ([("DELETEDATA", 0, DB, "port")], f"{BLOG}: server: the key would be incomplete"),
    ([("DELETEKEY", 0, DB)], None),
    ([("RENAMEKEY", 0, DB_PROD, "live")], None),
    ([("SETNULL", 0, TEST, "db.user")], f"{TEST}: url: the key would be incomplete"),
    ([define(BLOG, "server", "int")], f"{BLOG}: server: its result: "),
    ([refer(DB, "port", "${/apps/blog:server}")], None),
    ([define(SHOP, "note", "string", "ATTRIBUTES", "VOLATILE"), refer(TEST, "label", "${note}")],
     "VOLATILE"),
])
def test_what_would_break_a_reference_is_refused(client, operations, words):
    before = number(client)
    if words:
        assert words in refusal(client, *operations)
    for options in ((), ("DRYRUN",)):
        problems = errors(change(client, operations, *options))
        assert problems and all(problem["operation"] for problem in problems)
    assert number(client) == before


def test_every_route_is_refused_alike(daemon, client):
    commit(client, refer(TEST, "db.port", "${label}"), put(TEST, "label", "1"))
    with refused("INVALID_DATA", "db.port"):
        client.put(TEST, "label", "one")
    with refused("INVALID_DATA", "db.port"):
        client.commit(("SETDATA", "LAST", TEST, "label", "one"))
    with refused("INVALID_DATA", "db.port"):
        client.pipeline([("MULTI",), ("PUT", TEST, "label", "one"), ("EXEC",)])
    with refused("INVALID_DATA", "db.port"):
        import_(client, export(client, TEST).replace(b'label="1"', b'label="one"'), TEST, TEST)
    daemon.save()
    edit = daemon.save_buffer(daemon.read().replace('label="1"', 'label="one"')
                              .replace('"localhost"', '"near"'))
    assert edit["result"] == "partial" and "db.port" in json.dumps(edit["problems"])
    assert (read(client, TEST, "db.port"), read(client, TEST, "db.host")) == ("1", "near")


def test_pipelined_writes_keep_their_order_around_a_source(client):
    commit(client, refer(TEST, "db.port", "${label}"), put(TEST, "label", "1"))
    slots = (DB_TEST, "host"), (TEST, "label")
    replies = client.pipeline([("PUT", *slot, value) for value in "2x3" for slot in slots],
                              check=False)
    assert [isinstance(reply, ReplyError) for reply in replies] == [0, 0, 0, 1, 0, 0]
    assert read(client, TEST, "db.port") == read(client, DB_TEST, "host") == "3"


def test_only_a_new_key_or_a_base_may_be_incomplete(client):
    new = f"{SHOP}/new"
    commit(client, ("MAKEKEY", new), define(DB, "host", "string", "REQUIRED"))
    for path in (SHOP, new):
        with refused("DATA_NOT_FOUND", "is incomplete", "url", "db.password"):
            config(client, path)
        assert "url" not in config(client, path, "INCOMPLETE")
    with refused("DATA_NOT_FOUND", "is incomplete", "host: it is required"):
        config(client, DB)
    assert client("GETALLDATA", 0, new, "INHERIT")
    assert [(each["severity"], each["path"], each["property"], each.get("source"))
            for each in client("CHECKKEY", 0, "/apps", "SUBTREE")] == [
        ("warning", DB, "host", None),
        ("warning", SHOP, "url", "db.password"), ("warning", SHOP, "url", "db.host"),
        ("error", new, "url", "db.password"), ("error", new, "url", "db.host")]
    assert "required" in refusal(client, ("DELETEDATA", 0, DB_TEST, "host"))
    assert "required" in refusal(client, ("SETNULL", 0, DB_TEST, "host"))
    assert f"{DB_TEST}: password" in refusal(
        client, define(DB, "password", "string", *SECRET, "REQUIRED"))
    with refused("INVALID_DATA", "required"):
        client.commit(("DELETEDATA", "LAST", DB_TEST, "host"))
    client.put(new, "db.host", "one at a time")
    client.put(new, "db.password", "x")
    assert client("CHECKKEY", 0, new) == []
    assert "incomplete" in refusal(client, ("DELETEDATA", 0, new, "db.password"))


def test_a_full_list_of_lacks_still_has_an_error(client):
    commit(client, *(("MAKEKEY", f"{SHOP}/base{i}/leaf") for i in range(600)),
           *(put(f"{SHOP}/base{i}/leaf", name, "x") for i in range(600)
             for name in ("db.host", "db.password")))
    assert [each["severity"] for each in client("CHECKKEY", 0, SHOP, "SUBTREE")] == [
        "warning"] * 1000
    client.add(f"{SHOP}/new")
    *others, last = client("CHECKKEY", 0, SHOP, "SUBTREE")
    assert (len(others), last["severity"], last["path"]) == (999, "error", f"{SHOP}/new")


def test_a_move_that_leaves_its_own_sources_behind_is_refused(client):
    commit(client, refer(BLOG, "server", "${/apps/blog:name}"), define(BLOG, "name"),
           put(BLOG, "name", "x"))
    assert "does not exist" in refusal(client, ("RENAMEKEY", 0, BLOG, "journal"))


def test_a_plan_and_the_feed_list_the_results_that_change(daemon, client):
    before, watcher = number(client), daemon.connect()
    watcher.send("CHANGES", before, BLOG, LONG)
    daemon.wait_for_counter("watchers", 1)
    results = [("set", BLOG, "server", "db1:5432", "db2:5432"),
               ("set", PROD, "url", None, None), ("set", PROD, "db.host", "db1", "db2")]
    plan = change(client, [put(DB_PROD, "host", "db2")], "DRYRUN")
    assert sorted(map(summary, plan["results"]), key=str) == sorted(results, key=str)
    client.put(DB_PROD, "host", "db2")
    assert [changes_in(each) for each in watcher.receive()[1]] == [results[:1]]
    for step in (lambda: None, daemon.crash_and_restart):
        step()
        client = daemon.client
        assert feed(client, before, TEST) == []
        assert ("set", PROD, "url", PROD_URL, PROD_URL.replace("db1", "db2")) in feed(
            client, before, PROD, "REVEAL")[0]
    assert client("LOG", BLOG, "SINCE", before) == []
    assert changes_in(client("LOG", BLOG, "INHERITED")[0]) == results[:1]


def test_a_change_of_a_reference_has_its_result_and_its_text(client):
    before = number(client)
    commit(client, refer(BLOG, "server", "${/apps/db/test:host}"))
    for transaction in client("CHANGES", before, BLOG, 0)[1][0], client("LOG", BLOG)[0]:
        (only,) = transaction["changes"]
        assert (only["old"][6], only["new"][6], only["new"][9]) == (
            "db1:5432", "db9", "${/apps/db/test:host}")


def test_a_past_result_is_hidden_once_its_source_is_a_secret(client):
    before = number(client)
    client.put(DB_PROD, "host", "confidential")
    commit(client, ("SETSCOPE", 0, DB, "SECURE", "host"))
    assert "confidential" not in str([client("CHANGES", before, "/", 0), client("LOG", "/"),
                                      client("LOG", BLOG, "INHERITED"), config(client, BLOG)])


@pytest.mark.threads
@pytest.mark.parametrize("route", ["PUT", "CHANGE", "edit"])
def test_a_guard_of_a_dependent_key_decides(daemon, client, route):
    guard, bystander = daemon.connect(), daemon.connect()
    guard("GUARD", BLOG, LONG)
    bystander("GUARD", TEST, LONG)
    daemon.save()
    for host, verdict in (("bad", ("REFUSE", "no")), ("good", ("APPROVE",))):
        if route == "edit":
            daemon.write(daemon.history_file(*daemon.history()[-1]).read_text()
                         .replace('"db1"', f'"{host}"'))
        else:
            client.send(*(("PUT", DB_PROD, "host", host) if route == "PUT" else
                          ("CHANGE", f"SETDATA 0 {DB_PROD} host {host}")))
        proposal = guard("PROPOSAL", LONG)
        assert guard.get("", "server", handle=proposal["handle"]) == f"{host}:5432"
        assert changes_in(proposal["transaction"]) == [
            ("set", BLOG, "server", "db1:5432", f"{host}:5432")]
        guard(verdict[0], proposal["handle"], *verdict[1:])
        if route != "edit":
            assert isinstance(client.read_reply(), ReplyError) == (host == "bad")
        elif host == "bad":
            daemon.wait_for(daemon.error_files, "the refusal")
    daemon.wait_for(lambda: read(daemon.client, BLOG, "server") == "good:5432", "the commit")
    assert bystander("PROPOSAL", 0) is None


def test_handles_see_their_sources_and_two_writers_cannot_break_one_together(daemon, client):
    other = daemon.connect()
    writing, snapshot = client.open(TEST), client.open(BLOG, "SNAPSHOT")
    reading = client.open(BLOG, "READ")
    client("SETREFERENCE", writing, "", "label", "${/apps/db/test:host}")
    other.commit(("DELETEDATA", "LAST", "test", "host"), ("SETDATA", "LAST", "", "port", 1),
                 path=DB)
    assert client.get("", "label", handle=writing) == "db9"
    assert client.get("", "server", handle=snapshot) == "db1:5432"
    assert client.get("", "server", handle=reading) == "db1:1"
    with refused("INVALID_DATA", "incomplete"):
        client("CLOSEKEY", writing)


@pytest.mark.threads
def test_racing_writers_never_leave_a_reference_broken(daemon, client):
    commit(client, put(DB_TEST, "host", "1"))
    steps = [f"SETREFERENCE 0 {TEST} db.port ${{{DB_TEST}:host}}", f"SETDATA 0 {TEST} db.port 2"]
    done = threading.Event()

    def write(requests):
        with daemon.connect() as writer:
            while not done.is_set():
                writer.pipeline(requests, check=False)

    writers = [threading.Thread(target=write, args=(requests,)) for requests in (
        [("CHANGE", each) for each in steps],
        [("PUT", DB_TEST, "host", value) for value in ("x", "y", "1", "3", "4")])]
    for writer in writers:
        writer.start()
    try:
        for _ in range(300):
            since = number(client)
            client("CHANGES", since, "/apps", LONG)
            assert client("CHECKKEY", 0, TEST) == []
    finally:
        done.set()
        for writer in writers:
            writer.join()


def test_the_file_has_the_reference_and_an_edit_can_set_one(daemon, client):
    daemon.save()
    assert f'<Custom Name="url" Ref="{URL}"/>' in daemon.read()
    assert daemon.edit('Ref="postgres:', 'Ref="pg:')["result"] == "applied"
    assert daemon.edit('<Custom Name="server" Ref=', '<Custom Name="server" Value=')[
        "result"] == "applied"
    assert read(client, BLOG, "server").startswith("${")
    commit(client, refer(BLOG, "server", "${/apps/db:port}"),
           refer(TEST, "db.password", "literal-${db.user}"))
    daemon.save()
    assert "literal" not in daemon.read()
    daemon.stop()
    daemon.write(daemon.read().replace('port="5432"', 'port="6"'))
    daemon.start()
    assert read(daemon.client, BLOG, "server") == "6"
    assert read(daemon.client, TEST, "url") == "pg://shop:literal-shop@localhost/shop"
    assert "literal" not in str(daemon.client("GETALLDATA", 0, TEST))
    assert daemon.client("GETRECORD", 0, PROD, "db.password")[9] == "${/apps/db/prod:password}"
    assert not [path for path in daemon.dir.rglob("*")
                if path.is_file() and b"literal" in path.read_bytes()]


def test_copies_undo_backups_exports_and_a_new_key_keep_references(daemon, client):
    client("BACKUP", "b", "PASSWORD", "word")
    commit(client, ("COPYKEY", 0, PROD, 0, f"{SHOP}/copy"))
    import_(client, export(client, PROD), PROD, f"{SHOP}/imported")
    client.put(PROD, "db.host", "fixed")
    client("UNDO", number(client))
    client("REKEY")
    client = daemon.restart().client
    client.put(DB_PROD, "host", "db2")
    client.put(DB_PROD, "password", "new")
    for name in ("prod", "copy", "imported"):
        assert read(client, f"{SHOP}/{name}", "url") == "postgres://shop:new@db2/shop"
    client("RESTORE", "b", "PASSWORD", "word")
    assert read(client, PROD, "url") == PROD_URL


def test_the_past_a_comparison_and_a_promotion(client):
    then = number(client)
    client.put(DB_PROD, "host", "localhost")
    past = client("OPENKEY", 0, BLOG, "SNAPSHOT", 0, "AT", f"change:{then}")
    assert client.get("", "server", handle=past) == "db1:5432"
    assert "db.host" not in [each["property"] for each in client("COMPARE", 0, PROD, 0, TEST)]
    commit(client, ("PROMOTE", 0, PROD, 0, TEST, "db.host"))
    client.put(DB_PROD, "host", "db3")
    assert read(client, TEST, "db.host") == "db3"


def test_who_uses_a_value(client):
    def uses(path, name):
        return sorted((key, record[1]) for key, record in client("GETUSES", path, name))

    client.add(f"{PROD}/web1")
    assert uses(DB_PROD, "host") == [(BLOG, "server"), (PROD, "db.host"), (PROD, "url")]
    assert uses(SHOP, "db.user") == [(SHOP, "url")]
    assert uses(DB, "host") == uses(DB_TEST, "host") == uses(BLOG, "server") == []


def test_a_rename_moves_values_and_references(daemon, client):
    commit(client, ("RENAMEDATA", DB, "host", "server.name"), ("RENAMEDATA", DB, "password", "key"),
           ("RENAMEDATA", SHOP, "db.host", "host"), ("RENAMEDATA", SHOP, "url", "dsn"),
           ("RENAMEDATA", SHOP, "gone", "dsn", "IF_DEFINED"))
    client = daemon.crash_and_restart().client
    assert read(client, PROD, "dsn") == PROD_URL and read(client, DB_TEST, "server.name") == "db9"
    assert client("GETRECORD", 0, BLOG, "server")[9] == (
        "${/apps/db/prod:server.name}:${/apps/db:port}")
    assert "defined already" in refusal(client, ("RENAMEDATA", SHOP, "dsn", "host"))
    assert "unknown" in refusal(client, ("RENAMEDATA", SHOP, "url", "other"))


def test_a_rename_to_what_no_reference_can_name_is_refused(client):
    for name in ("a:-b", "db.user|url", "db.user}", "/apps/db:port"):
        assert "could not name" in refusal(client, ("RENAMEDATA", SHOP, "db.host", name))
    commit(client, ("RENAMEDATA", SHOP, "label", "a:-b"))


@pytest.mark.parametrize("start, words", [("x" * 9000, "limits.value_bytes"), ("", "look-ups")],
                         ids=["long", "empty"])
def test_a_chain_that_doubles_is_refused_under_a_memory_cap(daemon, client, start, words):
    if "libasan" not in open(f"/proc/{daemon.pid}/maps").read():
        size = int(open(f"/proc/{daemon.pid}/statm").read().split()[0]) * resource.getpagesize()
        resource.prlimit(daemon.pid, resource.RLIMIT_AS, (size + (256 << 20),) * 2)
    problems = errors(change(client, [
        *(define(BLOG, f"v{step}") for step in range(31)), put(BLOG, "v0", start),
        *(refer(BLOG, f"v{step + 1}", f"${{v{step}}}" * 2) for step in range(30))]))
    assert {problem["code"] for problem in problems} == {"LIMIT_EXCEEDED"}
    assert any(words in problem["message"] for problem in problems)
    assert int(open(f"/proc/{daemon.pid}/status").read().split("VmHWM:")[1].split()[0]) < 1 << 20


def test_a_long_chain_and_a_flood_of_results_are_refused(make_daemon):
    client = make_daemon(config={"limits": {"transaction_bytes": 1 << 20}}).client
    build(client)
    chain = [define(BLOG, f"v{step}") for step in range(34)] + [put(BLOG, "v0", "x")] + [
        refer(BLOG, f"v{step + 1}", f"${{v{step}}}") for step in range(33)]
    assert "more than 32 references" in refusal(client, *chain)
    commit(client, *chain[:-1])
    commit(client, *(each for host in range(100) for each in (
        ("MAKEKEY", f"{BLOG}/h{host}"),
        refer(f"{BLOG}/h{host}", "server", "${/apps/db/test:host}"))))
    with refused("LIMIT_EXCEEDED", "limits.transaction_bytes"):
        client.put(DB_TEST, "host", "x" * 20000)


def as_user(make_daemon, *rules):
    daemon = make_daemon(config={"access": [
        {"path": path, "users": [OTHER_USER.uid], "allow": rights} for path, rights in rules]})
    build(daemon.client)
    return daemon, daemon.connect(user=OTHER_USER)


@needs_root
def test_a_user_with_only_the_dependents_learns_nothing_of_the_source(make_daemon):
    daemon, user = as_user(make_daemon, (BLOG, ["read", "write", "secrets"]))
    before = number(user)
    daemon.client("ANNOTATE", "db2 is new")
    daemon.client.put(DB_PROD, "host", "db2")
    for request in (("GETDATA", 0, BLOG, "server"), ("GETCONFIG", 0, BLOG)):
        with refused("ACCESS_DENIED"):
            user(*request)
    assert user("GETALLDATA", 0, BLOG)[0][5] & (NO_RESULT | HIDDEN) == NO_RESULT | HIDDEN
    assert feed(user, before, BLOG) == []
    told = [user("DUMP", 0, BLOG), user("LOG", BLOG, "INHERITED", "REVEAL"), export(user, BLOG),
            user("CHECKKEY", 0, BLOG), user("CHANGES", 1, BLOG, 0, "REVEAL"),
            change(user, [put(BLOG, "server", "mine")], "DRYRUN", "REVEAL"),
            change(user, [("IFDATA", BLOG, "server", "db2:5432")])["problems"][0]["code"]]
    assert "db1" not in str(told) and "db2" not in str(told) and told[-1] == "CONFLICT"
    assert len({refusal(user, refer(BLOG, "server", text)) for text in (
        "${/apps/db:port}", "${/apps/db:nothing:-x}", "${/apps/nowhere:port}",
        "${missing}${/apps/db:port}")}) == 1
    assert "may not read" in refusal(user, define(BLOG, "server", "string", "PATTERN", "db2.*"))


@needs_root
def test_a_user_with_only_the_source_learns_nothing_of_its_dependents(make_daemon):
    daemon, user = as_user(make_daemon, (DB, ["read", "write", "secrets"]))
    told = [change(user, [put(DB_PROD, "host", "db2")]), user("GETUSES", DB_PROD, "host"),
            refusal(user, ("DELETEDATA", 0, DB_PROD, "host")), user("CHANGES", 1, DB, 0),
            refusal(user, ("RENAMEDATA", DB, "host", "name"))]
    assert told[0]["total_results"] == 0
    guard = daemon.connect()
    guard("GUARD", BLOG, LONG)
    user.send("PUT", DB_PROD, "host", "db3")
    guard("REFUSE", guard("PROPOSAL", LONG)["handle"], "the blog says no")
    told.append(user.read_reply())
    assert told[-1].code == "REFUSED"
    assert not any(word in str(told) for word in ("blog", "shop", "server", "url"))


@needs_root
def test_a_result_takes_the_right_to_each_of_its_secrets(make_daemon):
    daemon, user = as_user(make_daemon, ("/apps", ["read", "write"]), (TEST, ["secrets"]),
                           (PROD, ["secrets"]))
    assert read(user, TEST, "url") == config(user, TEST, "REVEAL")["url"]
    before = number(user)
    daemon.client.put(DB_PROD, "password", "changed")
    with refused("ACCESS_DENIED"):
        read(user, PROD, "url")
    with refused("ACCESS_DENIED"):
        config(user, PROD, "REVEAL")
    assert "changed" not in str([user("GETALLDATA", 0, PROD, "INHERIT", "REVEAL"),
                                 user("CHANGES", before, PROD, 0, "REVEAL")[1][0]["changes"],
                                 user("COMPARE", 0, PROD, 0, TEST, "REVEAL")])
    for name in ("label", "db.password"):
        assert errors(change(user, [refer(TEST, name, "${/apps/db/prod:password}")]))[0][
            "code"] == "ACCESS_DENIED"


@needs_root
def test_whether_a_result_changes_confirms_no_guess_of_a_secret(make_daemon):
    daemon, user = as_user(make_daemon, ("/apps", ["read", "write"]), (PROD, ["secrets"]))
    told = []
    for guess in ("p@ss/wörd", "wrong"):
        key = f"{PROD}/{len(told)}"
        daemon.client.add(key)
        before, guessing = number(user), put(key, "db.password", guess)
        plan = change(user, [guessing], "DRYRUN")
        commit(user, guessing)
        told.append((plan["total_results"], [len(each) for each in feed(user, before, key)]))
    assert told == [(1, [2])] * 2


def test_references_in_a_share_stay_in_it_and_follow_on_every_host(hosts):
    a, b = hosts.sharing()
    commit(a.client, refer(PROD, "path", "/srv/${port}/${/apps/shop:location}"))
    assert "must stay within" in refusal(a.client, refer(PROD, "path", "${/apps/blog:port}"))
    settle(a, b)
    commit(b.client, ("MAKEKEY", "/apps/local"), define("/apps/local", "copy"),
           refer("/apps/local", "copy", "${/apps/shop/prod:path}"))
    before, guard = number(b.client), b.daemon.connect()
    guard("GUARD", "/apps/local", LONG)
    guard.send("PROPOSAL", LONG, "SINCE", before)
    a.client.put(SHOP, "location", "us")
    assert guard.receive() is None
    assert feed(b.client, before, "/apps/local") == [
        [("set", "/apps/local", "copy", "/srv/443/eu", "/srv/443/us")]]
    commit(a.client, refer(BLOG, "port", "${/apps/shop:location}"))
    with refused("INVALID_DATA", "must stay within"):
        a.create(name="blog", path=BLOG)


def test_a_source_that_another_host_takes_away_needs_attention(hosts):
    def attention():
        return [each for each in b.daemon.status()["attention"] if "references" in each]

    a, b = hosts.sharing()
    commit(a.client, put(PROD, "path", "1"))
    settle(a, b)
    commit(b.client, ("MAKEKEY", "/apps/local/web"), define("/apps/local", "copy", "int"),
           refer("/apps/local", "copy", "${/apps/shop/prod:path}"))
    for harm in (put(PROD, "path", "one"), ("DELETEKEY", 0, PROD)):
        commit(a.client, harm)
        settle(a, b)
        assert "no result (/apps/local: copy)" in attention()[0]
        commit(a.client, ("MAKEKEY", PROD), put(PROD, "path", "2"))
        settle(a, b)
        assert attention() == []


@pytest.mark.parametrize("text", ["${/apps/db:prot}", "${server}"])
def test_a_broken_reference_at_a_first_start_needs_attention(make_daemon, text):
    xml = f"""<configuration><MBProperty><IIsConfigObject Location="{BLOG}">
        <Definition Name="server" Type="string"/><Custom Name="server" Ref="{text}"/>
        </IIsConfigObject></MBProperty></configuration>"""
    daemon = make_daemon(xml=xml)
    for step in (lambda: None, daemon.crash_and_restart):
        step()
        (sentence,) = daemon.status()["attention"]
        assert f"no result ({BLOG}: server)" in sentence
    daemon.client.put(BLOG, "server", "plain")
    assert daemon.status()["attention"] == []


def test_a_key_that_is_only_incomplete_needs_no_attention(daemon, client):
    client.add(f"{SHOP}/new")
    assert daemon.restart().status()["attention"] == []


def test_two_hosts_cannot_break_a_reference_together(hosts):
    a, b = hosts.sharing()
    commit(a.client, ("MAKEKEY", f"{SHOP}/source"), put(f"{SHOP}/source", "path", "1"))
    settle(a, b)
    for _ in range(15):
        commit(a.client, put(PROD, "port", 2), put(f"{SHOP}/source", "path", "1"))
        settle(a, b)
        a.client.send("CHANGE", f"SETREFERENCE 0 {PROD} port ${{{SHOP}/source:path}}")
        b.client.send("PUT", f"{SHOP}/source", "path", "one")
        a.client.read_reply(), b.client.read_reply()
        settle(a, b)
        assert a.client("CHECKKEY", 0, PROD) == b.client("CHECKKEY", 0, PROD) == []


def test_a_reference_is_not_sent_to_a_host_that_would_misread_it(hosts):
    a = hosts.add()
    a.create()
    old = hosts.add_released()
    old.join()
    old.wait_for_state("following")
    a.daemon.wait_for(lambda: len(a.client("SHARESTATUS", "shop")["hosts"]) == 2, "its report")
    for operation in (refer(PROD, "path", "${port}"), define(SHOP, "path", "string", "REQUIRED")):
        with refused("UNAVAILABLE", old.name):
            change(a.client, [operation])
