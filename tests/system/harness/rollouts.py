"""Starting and watching rollouts."""

import os
import threading
from contextlib import contextmanager

import pytest

from .consumers import DEMO

FULL = bool(os.environ.get("ROLLOUTS_FULL"))
UNDER_WAY = "preparing", "rolling", "committing", "ending"
long_form = pytest.mark.skipif(not FULL, reason="ROLLOUTS_FULL=1 runs it")


def store(daemon, name, value, draft="d", path=DEMO):
    daemon.mbctl("set", path, name, value, "--draft", draft)


def roll_out(daemon, *options, draft="d"):
    return daemon.spawn("mbctl", "draft", "rollout", draft, *options)


def latest(daemon):
    """The last rollout that it knows of, or an empty map."""
    return (daemon.client("ENUMROLLOUTS") or [{}])[-1]


def member_states(daemon):
    return [member["state"] for member in latest(daemon).get("members", [])]


def wait_for_end(daemon, **options):
    daemon.wait_for(lambda: latest(daemon)["state"] not in UNDER_WAY, "the end", **options)
    return latest(daemon)


def drafts(daemon):
    return [each["name"] for each in daemon.client("ENUMDRAFTS")]


@contextmanager
def steady_client(askers):
    """Keeps asking all. Gives (index, answer) for each change of an answer; None is no answer."""
    news, last, done = [], {}, threading.Event()

    def keep_asking():
        while not done.wait(0.02):
            for index, ask in enumerate(askers):
                answer = ask()
                answer = answer if isinstance(answer, str) else None
                if last.get(index, "") != answer:
                    news.append((index, answer))
                last[index] = answer

    thread = threading.Thread(target=keep_asking)
    thread.start()
    try:
        yield news
    finally:
        done.set()
        thread.join()
