"""Cached readers beside writers, each in a process of its own. See programs/stale_reads.c.

The library keeps values, and the daemon the text of GETCONFIG.
"""

import ctypes
import errno
import json
import os
import signal
import struct

import pytest

from harness import BUILD, OTHER_USER, PATIENCE, needs_root
from harness import references, refused
from harness.references import DB, DB_PROD, PROD, SECRET, SHOP, commit, define, put, refer

SUBJECTS = ["inherited", "deleted", "renamed", "result"]
SYS_PROCESS_MRELEASE = 448
NEVER_OUTDATED = BUILD / "tests/stale"  # see stale_daemon.c


class Race:
    def __init__(self, daemon, board):
        self.daemon, self.board, self.processes = daemon, board, []
        board.write_bytes(bytes(40))
        daemon.client.put("/LM/W3SVC", "ConnectionTimeout", 0)
        daemon.client.add("/LM/W3SVC/1/ROOT/g0")
        daemon.client.add("/LM/W3SVC/2/ROOT/g0")
        daemon.client.put("/LM/W3SVC/2", "MaxConnections", 0)
        commit(daemon.client, ("MAKEKEY", "/apps/shop/prod"), define("/apps/shop", "most", "int"),
               define("/apps/shop", "limit", "int"), refer("/apps/shop", "limit", "${most}"),
               refer("/apps/shop/prod", "most", "${/LM/W3SVC/2:MaxConnections:-0}"))

    def start(self, *roles):
        self.processes += [self.daemon.spawn(BUILD / "tests/stale_reads", role, self.board)
                           for role in roles]
        return self.processes[-1]

    def progress(self):
        """The rounds read, and the acknowledged generation of each subject."""
        return struct.unpack_from("5I", self.board.read_bytes(), 4)

    def await_generations(self, count):
        def reached():
            for process in self.processes:
                assert process.poll() is None, process.stderr.read()
            return all(now >= then + count for now, then in zip(self.progress()[1:], before))
        before = self.progress()[1:]
        self.daemon.wait_for(reached, "the writers to get on")

    def stop(self):
        """What the readers found stale."""
        with self.board.open("r+b") as board:
            board.write(struct.pack("I", 1))
        outputs = [process.communicate(timeout=PATIENCE) for process in self.processes]
        assert [process.returncode for process in self.processes] == [0] * len(outputs), outputs
        return "".join(output for output, _ in outputs).split()


@pytest.fixture
def race(daemon, folder):
    return Race(daemon, folder / "board")


def test_no_read_is_stale(race, daemon):
    race.start("reader", "reader", "config_reader", *SUBJECTS)
    for restart in [daemon.restart, daemon.crash_and_restart] * 2:
        race.await_generations(20)
        restart()
    race.await_generations(20)
    assert race.stop() == []


def test_each_kind_of_read_is_stale_without_invalidation(race, daemon):
    race.start("frozen_reader")
    daemon.wait_for(lambda: race.progress()[0] > 0, "the reader to fill its cache")
    race.start(*SUBJECTS)
    race.await_generations(3)
    assert sorted(race.stop()) == sorted(SUBJECTS)


def test_a_configuration_is_stale_without_invalidation(make_daemon, folder):
    race = Race(make_daemon(programs=NEVER_OUTDATED), folder / "board")
    race.start("config_reader")
    race.daemon.wait_for(lambda: race.progress()[0] > 0, "the daemon to keep the texts")
    race.start(*SUBJECTS)
    race.await_generations(3)
    assert race.stop() == ["inherited", "result"]


SITE, LEAF = "/LM/W3SVC/1", "/LM/W3SVC/1/ROOT/g0"


def ask(reader, name):
    print(LEAF, name, file=reader.stdin, flush=True)
    return reader.stdout.readline().strip()


def prepare_reader(race, held, **options):
    """A reader with the leaf's ConnectionTimeout, 1, in its cache or only prefetched."""
    daemon = race.daemon
    daemon.client.put(SITE, "ConnectionTimeout", 1)
    reader = daemon.spawn(BUILD / "tests/stale_reads", "told_reader", race.board, **options)
    if held == "cached":
        assert ask(reader, "ConnectionTimeout") == "1"
    else:
        assert ask(reader, "AccessFlags").isdigit() and ask(reader, "MaxConnections").isdigit()
    return reader


def batch(*lines):
    return lambda daemon: daemon.mbctl("batch", input="\n".join(lines))


def write_after(restart):
    return lambda daemon: getattr(daemon, restart)().client.put(SITE, "ConnectionTimeout", 2)


# What happens, and what the leaf then inherits.
EVENTS = {
    "origin": (batch(f"set {SITE.lower()} ConnectionTimeout 2"), "2"),
    "between": (batch(f"set {SITE}/ROOT ConnectionTimeout 2"), "2"),
    "own": (batch(f"set {LEAF} ConnectionTimeout 2"), "2"),
    "unset": (batch(f"unset {SITE} ConnectionTimeout"), "0"),
    "blocked": (batch(f"set {SITE}/ROOT ConnectionTimeout 2 --attributes 0"), "DATA_NOT_FOUND"),
    "removed": (batch(f"rm -r {SITE}"), "0"),
    "renamed": (batch(f"mv {SITE} {SITE}0"), "0"),
    "replaced": (batch("set /LM/W3SVC/2 ConnectionTimeout 2", f"mv {SITE} {SITE}0",
                       f"mv /LM/W3SVC/2 {SITE}"), "2"),
    "large": (batch(f"set {SITE} ConnectionTimeout 2",
                    *(f"add /LM/many/{number}" for number in range(2001))), "2"),
    "restart": (write_after("restart"), "2"),
    "crash": (write_after("crash_and_restart"), "2"),
}


@pytest.mark.parametrize("held", ["cached", "prefetched"])
@pytest.mark.parametrize("event", EVENTS)
def test_an_event_ends_what_a_reader_holds(race, daemon, held, event):
    reader = prepare_reader(race, held)
    happen, expected = EVENTS[event]
    happen(daemon)
    assert ask(reader, "ConnectionTimeout") == expected


@pytest.mark.parametrize("held", ["cached", "prefetched"])
def test_a_write_elsewhere_does_not(race, daemon, held):
    reader = prepare_reader(race, held)
    daemon.client.put("/LM/W3SVC/2", "ConnectionTimeout", 2)
    before = daemon.counter("requests")
    assert ask(reader, "ConnectionTimeout") == "1"
    assert daemon.counter("requests") == before + 1


def test_a_null_ends_what_a_reader_holds_of_its_map(race, daemon):
    daemon.mbctl("load", SITE, "-", input="db: {port: 1}")
    daemon.mbctl("hide", LEAF, "db")
    reader = daemon.spawn(BUILD / "tests/stale_reads", "told_reader", race.board)
    assert ask(reader, "db.port") == "DATA_NOT_FOUND"
    daemon.mbctl("unset", LEAF, "db")
    assert ask(reader, "db.port") != "DATA_NOT_FOUND"
    daemon.mbctl("hide", LEAF, "db")
    assert ask(reader, "db.port") == "DATA_NOT_FOUND"


@needs_root
@pytest.mark.parametrize("held", ["cached", "prefetched"])
def test_new_access_rules_end_what_a_reader_holds(make_daemon, folder, held):
    def may_read(path):
        return {"access": [{"path": path, "users": [OTHER_USER.uid], "allow": ["read"]}]}

    daemon = make_daemon(config=may_read(SITE))
    race = Race(daemon, folder / "board")
    race.board.chmod(0o666)
    reader = prepare_reader(race, held, **OTHER_USER.popen_arguments())
    daemon.configure(may_read("/LM/W3SVC/2"))
    daemon.client("RELOAD")
    assert ask(reader, "ConnectionTimeout") == "ACCESS_DENIED"


def kill_and_reap(daemon):
    """As earlyoom does: takes the private memory before the process has got to its exit."""
    libc = ctypes.CDLL(None, use_errno=True)
    process = os.pidfd_open(daemon.pid)
    try:
        if libc.syscall(SYS_PROCESS_MRELEASE, process, 0) and ctypes.get_errno() != errno.EINVAL:
            pytest.skip("needs process_mrelease")
        # On our core and at the lowest priority, it seldom runs before the reaping is done.
        cores = os.sched_getaffinity(0)
        os.sched_setscheduler(daemon.pid, os.SCHED_IDLE, os.sched_param(0))
        for pid in (0, daemon.pid):
            os.sched_setaffinity(pid, {min(cores)})
        os.kill(daemon.pid, signal.SIGKILL)
        libc.syscall(SYS_PROCESS_MRELEASE, process, 0)
        os.sched_setaffinity(0, cores)
    finally:
        os.close(process)
    assert daemon.wait_for_exit() == -signal.SIGKILL


def test_no_read_is_stale_after_the_daemon_was_reaped(race, daemon):
    reader = race.start("asked_reader")
    for generation in range(8):
        daemon.client.put("/LM/W3SVC", "ConnectionTimeout", generation)
        print(file=reader.stdin, flush=True)
        assert reader.stdout.readline() == f"{generation}\n"
        kill_and_reap(daemon)
        daemon.start()


def config(client, *options, handle=0, path=PROD):
    return json.loads(client("GETCONFIG", handle, path, *options))


def kept_config(daemon, client, *options):
    made = config(client, *options)
    hits = daemon.counter("config_cache_hits")
    assert config(client, *options) == made and daemon.counter("config_cache_hits") == hits + 1
    return made


def build_shop(daemon):
    references.build(daemon.client)
    commit(daemon.client, refer(SHOP, "label", "${/apps/later/prod:label:-none}"))
    return daemon


# What happens, and a piece of the text that it leads to.
CONFIG_EVENTS = {
    "own": ([put(PROD, "db.port", 4711)], "4711"),
    "inherited": ([put(SHOP, "db.user", "clerk")], "//clerk:"),
    "null": ([put(PROD, "url", "-"), ("SETNULL", 0, PROD, "db.user")], '"-"'),
    "definition": ([define(SHOP, "mode", "string", "DEFAULT", "calm")], "calm"),
    "source": ([put(DB_PROD, "host", "db2")], "@db2/"),
    "secret source": ([put(DB_PROD, "password", "hunter2")], ":hunter2@"),
    "above the source": ([("DELETEDATA", 0, DB_PROD, "host"), put(DB, "host", "db3")], "@db3/"),
    "new source": ([("MAKEKEY", "/apps/later/prod"), define("/apps/later", "label"),
                    put("/apps/later", "label", "late")], '"late"'),
}


@pytest.mark.parametrize("invalidates", [True, False])
def test_an_event_ends_a_kept_configuration(make_daemon, invalidates):
    daemon = build_shop(make_daemon(**({} if invalidates else {"programs": NEVER_OUTDATED})))
    for event, (operations, piece) in sorted(CONFIG_EVENTS.items(), key=lambda e: e[0] == "null"):
        assert piece not in json.dumps(kept_config(daemon, daemon.client, "REVEAL"))
        commit(daemon.client, *operations)
        assert (piece in json.dumps(config(daemon.client, "REVEAL"))) == invalidates, event


def test_a_write_elsewhere_leaves_a_configuration_kept(daemon):
    kept_config(build_shop(daemon), daemon.client)
    commit(daemon.client, put(references.TEST, "db.host", "other"))
    config(daemon.client)
    assert daemon.counter("config_cache_hits") == 2


def test_a_new_schema_ends_a_kept_configuration(daemon):
    daemon.client("SETSCHEMA", "PROPERTY", "Mood", "STRING", "DEFAULT", "calm",
                  "CLASS", "Moody", "HAS", "Mood")
    daemon.client.add("/moody")
    daemon.client.put("/moody", "KeyType", "Moody")
    assert config(daemon.client, path="/moody")["Mood"] == "calm"
    daemon.client("SETSCHEMA", "PROPERTY", "Mood", "STRING", "DEFAULT", "wild")
    assert config(daemon.client, path="/moody")["Mood"] == "wild"


def test_each_tree_has_its_own_configuration(daemon):
    client, writer, guard = build_shop(daemon).client, daemon.connect(), daemon.connect()

    def host(reader, handle=0):
        texts = [config(reader, "REVEAL", handle=handle) for _ in range(2)]
        assert texts[0] == texts[1]
        return texts[0]["url"].split("@")[1]

    past = f"change:{client('GETSYSTEMCHANGENUMBER')}"
    snapshot = client("OPENKEY", 0, "/", "SNAPSHOT", 0)
    commit(client, put(DB_PROD, "host", "db2"))
    earlier = client("OPENKEY", 0, "/", "SNAPSHOT", 0, "AT", past)
    guard("GUARD", "/", 60_000)
    copy = writer("OPENKEY", 0, "/", "WRITE", 5000)
    for name in ("db3", "db4"):
        writer("SETDATA", copy, DB_PROD, "host", name)
        assert [host(writer, copy), host(client), host(client, snapshot), host(client, earlier)] \
            == [f"{each}/shop" for each in (name, "db2", "db1", "db1")]
    writer.send("CLOSEKEY", copy)
    proposal = guard("PROPOSAL", 60_000)["handle"]
    assert [host(client), host(guard, proposal), host(client)] \
        == ["db2/shop", "db4/shop", "db2/shop"]


@needs_root
def test_a_kept_configuration_gives_nobody_more_than_their_rights(make_daemon):
    def rules(source):
        return {"access": [{"path": path, "users": [OTHER_USER.uid], "allow": allow}
                           for path, allow in ((SHOP, ["read", "secrets"]), (DB, source),
                                               ("/apps/later", ["read"])) if allow]}

    def reload(*source):
        daemon.configure(rules(list(source)))
        daemon.client("RELOAD")
        assert "wörd" in str(kept_config(daemon, daemon.client, "REVEAL"))

    daemon = build_shop(make_daemon(config=rules(["read"])))
    user = daemon.connect(user=OTHER_USER)
    reload("read", "secrets")
    assert "wörd" in str(kept_config(daemon, user, "REVEAL"))
    assert "wörd" not in str(kept_config(daemon, user))
    reload("read")
    with refused("ACCESS_DENIED"):
        config(user, "REVEAL")
    assert "db1" in str(kept_config(daemon, user))
    commit(daemon.client, define(DB, "host", "string", *SECRET))
    assert "db1" not in str(kept_config(daemon, user))
    reload()
    with refused("ACCESS_DENIED"):
        config(user)


@pytest.mark.parametrize("most", [0, 50_000])
def test_kept_configurations_stay_within_their_limit(make_daemon, most):
    daemon = build_shop(make_daemon(config={"limits": {"config_cache_bytes": most}}))
    for number in range(50):
        config(daemon.client, "PARTIAL_PATH", path=f"{PROD}/{number}")
        config(daemon.client)
    assert most * 3 // 4 <= daemon.counter("config_cache_bytes") <= most
    assert daemon.counter("config_cache_hits") == (49 if most else 0)
