"""Guards on the wire: what they are asked, and what becomes of their answers."""

import shutil
import signal

import pytest

from harness import OTHER_USER, ReplyError, needs_root, refused
from harness.api import changes_in, export, number
from harness.scopes import APPS, BLOG, PROD, SHOP, with_keys

LONG = 60000


@pytest.fixture
def daemon(make_daemon):
    return make_daemon(with_keys(APPS))


def guard_of(daemon, path, timeout=LONG, **options):
    guard = daemon.connect(**options)
    guard("GUARD", path, timeout)
    return guard


def is_asked(daemon):
    return any(guard["deciding"] for guard in daemon.status()["guards"])


def answer(guard, reason=None):
    proposal = guard("PROPOSAL", LONG)
    guard(*(("REFUSE", proposal["handle"], reason) if reason else ("APPROVE", proposal["handle"])))
    return proposal


@pytest.mark.threads
def test_a_guard_sees_the_tree_as_it_would_be_and_nobody_else_does(daemon, client):
    guard, before = guard_of(daemon, PROD), number(client)
    client("ANNOTATE", "why")
    client.send("PUT", SHOP, "path", "/new")
    proposal = guard("PROPOSAL", LONG)
    assert changes_in(proposal["transaction"]) == [("set", SHOP, "path", "/srv", "/new")]
    assert proposal["transaction"]["message"] == "why" and not proposal["dry_run"]
    assert guard.get("", "path", "INHERIT", handle=proposal["handle"]) == "/new"
    assert guard.get(PROD, "path", "INHERIT") == daemon.client.get(SHOP, "path") == "/srv"
    daemon.client.put(BLOG, "port", "elsewhere")
    guard("APPROVE", proposal["handle"])
    assert client.receive() == "OK" and number(client) == before + 2
    assert daemon.status()["guards"][0]["result"] == "approved"


def test_a_refusal_changes_nothing(daemon, client):
    guard, before = guard_of(daemon, SHOP), number(client)
    client.send("PUT", PROD, "port", 1)
    answer(guard, "not\r\n+OK today")
    with refused("REFUSED", SHOP, "today"):
        client.receive()
    assert daemon.status()["guards"][0]["result"] == "refused" and not daemon.status()["attention"]
    client = daemon.crash_and_restart().client
    assert client.get(PROD, "port") == "443" and number(client) == before


def test_it_is_not_asked_about_what_it_cannot_see(daemon, client):
    guard = guard_of(daemon, PROD)
    client.put(SHOP, "port", 1)
    client.add(f"{SHOP}/test")
    client.put("/apps", "KeyType", "IIsWebServer")
    assert guard("PROPOSAL", 0) is None


@pytest.mark.parametrize("is_node_only", [True, False])
def test_it_is_asked_about_its_key_or_the_one_that_stands_in(daemon, client, is_node_only):
    mine, other = f"{PROD}/mine", f"{PROD}/other"
    guard = daemon.connect()
    guard("GUARD", SHOP, LONG, "NEAREST", "prod/mine", *["NODE_ONLY"] * is_node_only)

    def is_asked_about(*operation):
        since = number(client)
        client.send("CHANGE", " ".join(operation))
        daemon.wait_for(lambda: client.has_reply() or daemon_asks())
        asked = daemon_asks() and answer(guard)
        assert client.receive()["total"] > 0 and number(client) > since
        return bool(asked)

    def daemon_asks():
        return any(each["deciding"] for each in onlooker("STATUS")["guards"])

    onlooker = daemon.connect()
    assert is_asked_about("SETDATA 0", PROD, "port 1")
    assert is_asked_about("MAKEKEY", other) != is_node_only
    assert is_asked_about("MAKEKEY", mine)
    assert not is_asked_about("SETDATA 0", other, "port 2")
    assert is_asked_about("SETDATA 0", mine.upper(), "port 3")
    assert not is_asked_about("SETDATA 0", PROD, "port 4")
    assert is_asked_about("SETDATA 0", SHOP, "path /new")
    assert is_asked_about("MAKEKEY", f"{mine}/below") != is_node_only
    assert is_asked_about("DELETEKEY 0", mine)
    assert is_asked_about("SETDATA 0", other, "port 5") != is_node_only


def requests_by_route(daemon, client):
    changed = export(client, PROD).replace(b'"443"', b'"1"')
    client.put(PROD, "port", 2)
    client("BACKUP", "b")
    client.put(PROD, "port", 443)
    draft = [("OPENKEY", 0, SHOP, "WRITE", 0), ("DELETEKEY", "LAST", "prod")]
    return {
        "close": [*draft, ("CLOSEKEY", "LAST")],
        "dry close": [*draft, ("PENDING", "LAST", "DRYRUN")],
        "multi": [("MULTI",), ("PUT", BLOG, "port", "x"), ("PUT", PROD, "port", 1), ("EXEC",)],
        "putif": [("PUTIF", number(client), PROD, "port", 1)],
        "import": [("UPLOAD", changed), ("IMPORT", PROD, PROD)],
        "dry import": [("UPLOAD", changed), ("IMPORT", PROD, PROD, "DRYRUN")],
        "restore": [("RESTORE", "b")],
        "undo": [("UNDO", number(client))],
        "default": [draft[0], ("SETSCOPE", "LAST", "", "PROPERTY", "n", "int", "DEFAULT", 1),
                    ("CLOSEKEY", "LAST")],
        "schema": [("SETSCHEMA", "PROPERTY", "Extra", "DWORD")],
    }


@pytest.mark.parametrize("route", ["close", "dry close", "multi", "putif", "import", "dry import",
                                   "restore", "undo", "default", "schema"])
def test_every_route_asks(daemon, client, route):
    *first, last = requests_by_route(daemon, client)[route]
    guard, before = guard_of(daemon, PROD), number(client)
    client.pipeline(first)
    client.send(*last)
    assert answer(guard, "no")["dry_run"] == route.startswith("dry")
    with refused("REFUSED"):
        client.receive()
    assert number(client) == before


def test_an_approved_dry_run_commits_nothing(daemon, client):
    guard, before = guard_of(daemon, PROD), number(client)
    client.upload(export(client, PROD).replace(b'"443"', b'"1"'))
    client.send("IMPORT", PROD, PROD, "DRYRUN")
    answer(guard)
    assert client.receive()["total"] == 1 and number(client) == before


def test_a_guard_reads_a_new_schemas_names(daemon, client):
    guard = guard_of(daemon, "/LM")
    client.send("SETSCHEMA", "PROPERTY", "Extra", "DWORD", "DEFAULT", 7)
    assert guard.get("", "Extra", "DEFAULT", handle=guard("PROPOSAL", LONG)["handle"]) == 7


@pytest.mark.threads
def test_a_refused_hand_edit_is_kept_as_an_error_file(daemon, client):
    guard = guard_of(daemon, PROD)
    edited = daemon.read().replace('"443"', '"1"').replace('"http"', '"ftp"')
    edit = daemon.await_edit(lambda: (daemon.write(edited), answer(guard, "port 1 is taken")))
    assert edit["result"] == "rejected" and "port 1 is taken" in edit["problems"][0]["message"]
    assert (client.get(PROD, "port"), client.get(BLOG, "port")) == ("443", "http")
    assert 'port="ftp"' in daemon.error_files()[0].read_text() and daemon.status()["attention"]


@pytest.mark.threads
@pytest.mark.parametrize("extra_keys", [0, 3000])
def test_two_changes_that_fail_together_do_not_both_commit(daemon, client, extra_keys):
    client.add(f"{SHOP}/a")
    client.add(f"{SHOP}/b")
    guard, writers = guard_of(daemon, SHOP), {"a": daemon.connect(), "b": daemon.connect()}
    for name, writer in writers.items():
        writer.pipeline([("OPENKEY", 0, f"{SHOP}/{name}", "WRITE", 0),
                         ("SETDATA", "LAST", "", "port", 80),
                         *(("ADDKEY", "LAST", index) for index in range(extra_keys))])
    for writer in writers.values():
        writer.send("CLOSEKEY", "LAST")
    for _ in writers:
        handle = guard("PROPOSAL", LONG)["handle"]
        clash = guard.get("a", "port", handle=handle) == guard.get("b", "port", handle=handle)
        guard(*(("REFUSE", handle, "one port, two hosts") if clash else ("APPROVE", handle)))
    assert sorted(isinstance(w.read_reply(), ReplyError) for w in writers.values()) == [False, True]


def test_pipelined_writes_are_decided_one_by_one(daemon, client):
    guard = guard_of(daemon, PROD)
    for path, port in [(BLOG, "a"), (PROD, 1), (PROD, 2), (BLOG, "b"), (PROD, 3)]:
        client.send("PUT", path, "port", port)
    seen = [changes_in(answer(guard, why)["transaction"])[0][3:] for why in (None, "no", None)]
    assert seen == [("443", "1"), ("1", "2"), ("1", "3")]
    assert [client.read_reply() == "OK" for _ in range(5)] == [True, True, False, True, True]


def test_all_guards_must_approve(daemon, client):
    outer, inner = guard_of(daemon, "/apps"), guard_of(daemon, PROD)
    client.send("PUT", PROD, "port", 1)
    late = outer("PROPOSAL", LONG)
    answer(inner, "no")
    with refused("REFUSED", PROD):
        client.receive()
    with refused("INVALID_HANDLE", "too late"):
        outer("APPROVE", late["handle"])


def test_silence_refuses(daemon, client):
    guard_of(daemon, PROD, timeout=50)
    with refused("REFUSED", "did not answer within 50 ms"):
        client.put(PROD, "port", 1)
    assert "did not answer" in daemon.log


def test_a_guard_that_dies_while_deciding_guards_nothing(daemon, client):
    guard = guard_of(daemon, PROD)
    client.send("PUT", PROD, "port", 1)
    guard("PROPOSAL", LONG)
    guard.close()
    assert client.receive() == "OK" and f"{PROD} is no longer guarded" in daemon.log
    assert daemon.status()["guards"] == []


def test_a_writer_that_dies_leaves_the_guard_free(daemon, client):
    guard, writer = guard_of(daemon, SHOP), daemon.connect()
    writer.send("PUT", PROD, "port", 1)
    daemon.wait_for(lambda: is_asked(daemon))
    writer.close()
    answer(guard, "no")
    client.send("PUT", PROD, "port", 2)
    answer(guard)
    assert client.receive() == "OK"


def test_a_guard_that_writes_gets_an_error(daemon, client):
    guard = guard_of(daemon, PROD)
    with refused("ACCESS_DENIED", "guard cannot write"):
        guard.put(PROD, "port", 2)
    guard.put(BLOG, "port", "idle")
    opened = guard.open(BLOG)
    guard("SETDATA", opened, "", "port", "early")
    client.send("PUT", PROD, "port", 1)
    handle = guard("PROPOSAL", LONG)["handle"]
    for request in [("PUT", PROD, "port", 3), ("OPENKEY", 0, PROD, "WRITE", LONG),
                    ("SETDATA", handle, "", "port", 3), ("CLOSEKEY", opened)]:
        with refused("ACCESS_DENIED"):
            guard(*request)
    guard("APPROVE", handle)
    assert client.receive() == "OK"


def test_force_passes_guards_and_the_log_says_so(daemon, client):
    guard_of(daemon, PROD)
    daemon.mbctl("set", PROD, "port", 1, "--force", "-m", "outage")
    assert client("LOG", PROD)[0]["message"] == f"outage; forced past the guard of {PROD}"
    daemon.mbctl("rollback", "--change", number(client), "--force")
    assert client.get(PROD, "port") == "443" and daemon.log.count("forced past") == 2


def test_to_force_a_conflict_passes_no_guard(daemon, client):
    opened = export(client, PROD)
    client.put(PROD, "port", 7)
    guard = guard_of(daemon, PROD)
    client.upload(opened + opened.replace(b'"443"', b'"1"'))
    client.send("EDIT", PROD, len(opened), "FORCE")
    answer(guard, "no")
    with refused("REFUSED"):
        client.receive()


def test_a_verdict_on_another_handle_leaves_it_open(client):
    handle = client.open(BLOG)
    with refused("INVALID_HANDLE", "not from PROPOSAL"):
        client("APPROVE", handle)
    assert client("GETHANDLEINFO", handle)["access"] == "write"


def test_a_hand_edit_waits_for_a_writer_that_waits_for_a_guard(daemon, client):
    guard, writer = guard_of(daemon, PROD), daemon.connect()
    reading = client("OPENKEY", 0, BLOG, "READ", 0)
    writer.send("PUT", PROD, "path", "/new")
    first = guard("PROPOSAL", LONG)["handle"]

    def edit_and_answer():
        daemon.write(daemon.read().replace('"443"', '"1"').replace('"http"', '"ftp"'))
        with refused("PATH_BUSY"):  # this outlasts the second that an edit gives other writers
            client("OPENKEY", 0, PROD, "READ", 1500)
        client("CLOSEKEY", reading)
        guard("APPROVE", first)
        answer(guard)

    assert daemon.await_edit(edit_and_answer)["result"] == "applied"
    assert (client.get(PROD, "port"), client.get(PROD, "path")) == ("1", "/new")


@pytest.mark.threads
@pytest.mark.parametrize("waiter", ["edit", "edit behind a writer", "schema edit"])
def test_upkeep_goes_on_while_a_hand_edit_waits(make_daemon, waiter):
    daemon = make_daemon(with_keys(APPS), config={"limits": {"journal_bytes": 16384}})
    daemon.client.put(BLOG, "port", "first")
    daemon.save()
    guard, other, client = guard_of(daemon, PROD), daemon.connect(), daemon.client
    if waiter == "edit behind a writer":
        other.send("PUT", PROD, "path", "/new")
        daemon.wait_for(lambda: is_asked(daemon))
    if waiter == "schema edit":
        daemon.schema_file.write_text(daemon.schema_file.read_text().replace('"65535"', '"9999"'))
        other.send("RELOAD")
    else:
        daemon.write(daemon.read().replace('"443"', '"1"').replace('"Shop"', '"Mine"'))

    def is_held_up():
        client.send("OPENKEY", 0, "/LM/W3SVC/1", "READ", 0)
        handle = client.read_reply()
        return isinstance(handle, ReplyError) or client("CLOSEKEY", handle) != "OK"

    daemon.wait_for(lambda: is_asked(daemon) and is_held_up())
    assert client("BACKUP", "meanwhile") == 0
    if waiter != "schema edit":  # that one locks the whole tree
        checkpoint = daemon.dir / "state" / "checkpoint"
        client.put(BLOG, "port", "x" * 20000)
        daemon.wait_for(lambda: checkpoint.read_bytes().count(b"x") >= 20000, "a checkpoint")
        shutil.rmtree(daemon.dir / "state")
        client.put(BLOG, "port", "last")
    for _ in range(1 + ("writer" in waiter)):
        answer(guard)
    daemon.wait_for(lambda: (daemon.status()["last_edit"] or {}).get("result") == "applied")
    if waiter != "schema edit":
        client = daemon.crash_and_restart().client
        assert (client.get(PROD, "port"), client.get(BLOG, "port")) == ("1", "last")


def test_a_question_that_a_forced_change_overtakes_is_asked_again(daemon, client):
    client.add(f"{SHOP}/test")
    guard = guard_of(daemon, SHOP)
    client.send("PUT", PROD, "port", 1)
    first = guard("PROPOSAL", LONG)["handle"]
    daemon.mbctl("set", f"{SHOP}/test", "port", 1, "--force")
    guard("APPROVE", first)
    again = guard("PROPOSAL", LONG)["handle"]
    assert guard.get("test", "port", handle=again) == "1" and not client.has_reply()


def test_a_stop_is_no_consent(daemon, client):
    guard_of(daemon, PROD)
    client.send("PUT", PROD, "port", 1)
    daemon.wait_for(lambda: is_asked(daemon))
    daemon.signal(signal.SIGTERM)
    assert daemon.wait_for_exit() == 0
    assert daemon.start().client.get(PROD, "port") == "443"


@pytest.mark.parametrize("is_deciding", [True, False])
def test_a_stop_is_no_consent_to_a_hand_edit(daemon, client, is_deciding):
    guard_of(daemon, PROD)
    daemon.write(daemon.read().replace('"443"', '"1"'))
    daemon.wait_for(lambda: not is_deciding or is_asked(daemon))
    daemon.signal(signal.SIGTERM)
    assert daemon.wait_for_exit() == 0
    assert daemon.start().client.get(PROD, "port") == "443" and daemon.status()["attention"]
    assert 'port="1"' in daemon.error_files()[0].read_text()


@pytest.mark.parametrize("file", ["MetaBase.xml", "MBSchema.xml"])
@pytest.mark.parametrize("end", ["stop", "refusal and stop", "refusal and crash"])
def test_a_reload_that_was_refused_is_not_repeated_by_a_start(daemon, client, file, end):
    client.put("/LM", "EnableEditWhileRunning", 0)
    daemon.save()
    guard, path = guard_of(daemon, PROD), daemon.dir / file
    path.write_text(path.read_text().replace('Max="65535"', 'Max="9999"'))
    client.send("RELOAD")
    daemon.wait_for(lambda: is_asked(daemon))
    if "refusal" in end:
        answer(guard, "no")
        assert "refused: no" in str(client.read_reply())
    (daemon.crash_and_restart if "crash" in end else daemon.restart)()
    daemon.mbctl("set", PROD, "port", 10000, "--force")
    assert daemon.status()["attention"]
    assert any('Max="9999"' in kept.read_text() for kept in daemon.dir.rglob("*Error*"))


def test_an_edit_elsewhere_is_applied_at_a_stop(daemon, client):
    guard_of(daemon, PROD)
    daemon.write(daemon.read().replace('"http"', '"ftp"'))
    daemon.signal(signal.SIGTERM)
    assert daemon.wait_for_exit() == 0
    assert daemon.start().client.get(BLOG, "port") == "ftp"


def test_a_guard_can_wait_for_commits_too(daemon, client):
    guard, since = guard_of(daemon, PROD), number(client)
    guard.send("PROPOSAL", 10 * LONG, "SINCE", since)
    daemon.mbctl("set", PROD, "port", 1, "--force")
    assert guard.receive() is None


@needs_root
def test_rights(make_daemon):
    def rule(path, *rights):
        return {"path": path, "users": ["nobody"], "allow": list(rights)}

    daemon = make_daemon(with_keys(APPS),
                         config={"access": [rule(PROD, "read", "write"), rule(BLOG, "read")]})
    with refused("ACCESS_DENIED"):
        guard_of(daemon, BLOG, user=OTHER_USER)
    guard, client = guard_of(daemon, PROD, user=OTHER_USER), daemon.connect()
    with refused("ACCESS_DENIED"):
        guard("PASSGUARDS", "ON")
    client.pipeline([("MULTI",), ("PUT", PROD, "token", "hush"),
                     ("PUT", "/LM/W3SVC/1", "ServerComment", "private")])
    client.send("EXEC")
    proposal = guard("PROPOSAL", LONG, "REVEAL")
    assert "hush" not in str(proposal) and "private" not in str(proposal)
    with refused("ACCESS_DENIED"):
        guard.get("", "token", handle=proposal["handle"])
    guard("APPROVE", proposal["handle"])
    client.receive()
    daemon.configure({"access": [rule(PROD, "read")]})
    client("RELOAD")
    assert client.put(PROD, "port", 1) == "OK" and "may no longer change" in daemon.log


def test_keys_come_and_go_beside_an_open_question(daemon, client):
    guard_of(daemon, PROD)
    client.send("PUT", PROD, "port", 1)
    daemon.wait_for(lambda: is_asked(daemon))
    at_once = ("--timeout", 0)
    daemon.mbctl("add", "/apps/new/deep", *at_once)
    daemon.mbctl("cp", BLOG, "/apps/copy", *at_once)
    daemon.mbctl("load", "/loaded/app", "-", *at_once, input="workers: 4")
    daemon.mbctl("apply", "-", *at_once, input="/apps/applied: {KeyType: IIsWebServer}")
    daemon.mbctl("rm", "-r", BLOG, *at_once)
    assert sorted(daemon.client("ENUMKEYS", 0, "/apps")) == ["applied", "copy", "new", "shop"]
    assert daemon.client.get("/loaded/app", "workers") == "4" and is_asked(daemon)
