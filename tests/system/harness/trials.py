"""Beginning and ending trials on the wire, and a daemon's clock that a test can set."""

import glob

import pytest

from .api import change
from .files import replace_file

LONG = 3600  # for a trial that the test ends by other means


def try_out(client, *operations, seconds=LONG):
    """Gives the trial's change number. An operation that starts with a path sets a value."""
    outcome = change(client, [("SETDATA", 0, *each) if each[0].startswith("/") else each
                              for each in operations], "FOR", seconds)
    assert outcome["trial"]["number"] == outcome["number"], outcome
    return outcome["number"]


def on_trial(daemon):
    return [trial["number"] for trial in daemon.status()["trials"]]


def wait_for_trials(daemon, *numbers):
    daemon.wait_for(lambda: on_trial(daemon) == list(numbers), f"the trials to be {numbers}")


def steps(client, path="/"):
    """Those of trials in the log, oldest first."""
    return [entry["trial"]["step"] for entry in client("LOG", path)[::-1] if "trial" in entry]


def follow(client, path, *options):
    """Makes the connection a consumer, and gives its settings."""
    return client("FOLLOW", path, "app", 0, *options)


def fail(client, path, settings, *options):
    return follow(client, path, "SINCE", settings["version"], "FAILED", "it broke", *options)


class Clock:
    """Is the daemon's from its next start."""

    def __init__(self, daemon):
        libraries = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
        if not libraries:
            pytest.skip("libfaketime is not installed")
        self.file = daemon.home / "clock"
        self.set("+0")
        daemon.env.update(LD_PRELOAD=libraries[0], FAKETIME_TIMESTAMP_FILE=self.file,
                          FAKETIME_NO_CACHE=1, FAKETIME_DONT_FAKE_MONOTONIC=1,
                          FAKETIME_FORCE_MONOTONIC_FIX=0, NO_FAKE_STAT=1)
        daemon.add_asan_option("verify_asan_link_order=0")

    def set(self, offset):
        replace_file(self.file, offset)
