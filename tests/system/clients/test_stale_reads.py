"""Cached readers beside writers, each in a process of its own. See programs/stale_reads.c."""

import ctypes
import errno
import os
import signal
import struct

import pytest

from harness import BUILD, OTHER_USER, PATIENCE, needs_root
from harness.references import commit, define, refer

SUBJECTS = ["inherited", "deleted", "renamed", "result"]
SYS_PROCESS_MRELEASE = 448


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
    race.start("reader", "reader", *SUBJECTS)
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
