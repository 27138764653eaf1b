"""Cached readers beside writers, each in a process of its own. See programs/stale_reads.c."""

import ctypes
import errno
import os
import signal
import struct

import pytest

from harness import BUILD, PATIENCE

SUBJECTS = ["inherited", "deleted", "renamed"]
SYS_PROCESS_MRELEASE = 448


class Race:
    def __init__(self, daemon, board):
        self.daemon, self.board, self.processes = daemon, board, []
        board.write_bytes(bytes(32))
        daemon.client.put("/LM/W3SVC", "ConnectionTimeout", 0)
        daemon.client.add("/LM/W3SVC/1/ROOT/g0")
        daemon.client.add("/LM/W3SVC/2/ROOT/g0")

    def start(self, *roles):
        self.processes += [self.daemon.spawn(BUILD / "tests/stale_reads", role, self.board)
                           for role in roles]
        return self.processes[-1]

    def progress(self):
        """The rounds read, and the acknowledged generation of each subject."""
        return struct.unpack_from("4I", self.board.read_bytes(), 4)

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
