"""Cached readers beside writers, each in a process of its own. See programs/stale_reads.c."""

import struct

import pytest

from harness import BUILD, PATIENCE

SUBJECTS = ["inherited", "deleted", "renamed"]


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
