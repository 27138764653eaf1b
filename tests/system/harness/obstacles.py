"""Things that get in the way of a save."""

import contextlib
import fcntl

from .files import replace_file


@contextlib.contextmanager
def flocked(path):
    with path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


@contextlib.contextmanager
def record_locked(path):
    """Closing any descriptor of the file drops this kind of lock, so do not read it meanwhile."""
    with path.open("r+b") as file:
        fcntl.lockf(file, fcntl.LOCK_EX)
        yield


@contextlib.contextmanager
def read_only(path):
    path.chmod(0o444)
    yield
    path.chmod(0o644)


@contextlib.contextmanager
def held_save(daemon, moment, name):
    """Starts a save and holds it "before" or "after" it renames a file to `name`...

    The daemon needs preload="hold_rename". Yields the client that awaits the save's reply.
    """
    held = daemon.home / "held"
    saver = daemon.connect()
    replace_file(daemon.home / moment, name)
    saver.send("SAVEDATA")
    daemon.wait_for(held.exists, f"the save to reach {name}")
    try:
        yield saver
    finally:
        held.unlink()
