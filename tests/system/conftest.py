"""Fixtures for the tests that drive the real programs over a real socket and real files."""

import contextlib
import itertools
import shutil
import signal
import tempfile
import threading
from pathlib import Path

import pytest

pytest.register_assert_rewrite("harness")

from harness import ROOT, Daemon, metabase_xml  # noqa: E402
from harness.etcd import Etcd  # noqa: E402
from harness.sharing import Hosts  # noqa: E402

MOST_SECONDS = 240


def can_handle_signals():
    return threading.current_thread() is threading.main_thread()


def pytest_configure(config):
    config.addinivalue_line("markers", "threads: also runs under ThreadSanitizer")
    # The programs would inherit what nohup or a shell has us ignore. A handler is not inherited.
    for name in ("SIGHUP", "SIGINT", "SIGQUIT", "SIGTSTP", "SIGTTIN", "SIGTTOU"):
        if can_handle_signals() and signal.getsignal(signal.Signals[name]) == signal.SIG_IGN:
            signal.signal(signal.Signals[name], lambda *_: None)


@pytest.fixture(autouse=True)
def deadline():
    """A test that waits for a line which never comes fails, and does not hang the run."""
    if can_handle_signals():
        signal.signal(signal.SIGALRM, lambda *_: pytest.fail(f"no end after {MOST_SECONDS} s"))
        signal.alarm(MOST_SECONDS)
    yield
    signal.alarm(0)


@pytest.fixture
def folder():
    """Unlike tmp_path, short enough for a socket and within reach of other users."""
    path = Path(tempfile.mkdtemp(prefix="metabase-"))
    path.chmod(0o755)
    yield path
    shutil.rmtree(path)


@pytest.fixture
def make_daemon(folder):
    """make_daemon(xml=the standard keys, start=True, **options of Daemon).

    `xml=None` leaves the folder empty. Each daemon is stopped and checked when the test ends.
    """
    numbers = itertools.count(1)

    def finish(daemon):
        print(daemon.log)
        daemon.finish()

    with contextlib.ExitStack() as cleanup:
        def make(xml=metabase_xml(), start=True, **options):
            daemon = Daemon(folder / f"daemon{next(numbers)}", xml, **options)
            cleanup.callback(finish, daemon)
            return daemon.start() if start else daemon
        yield make


@pytest.fixture
def daemon(make_daemon):
    """Running, on harness.STANDARD_KEYS at major version 1, with live editing on."""
    return make_daemon()


@pytest.fixture
def client(daemon):
    return daemon.connect()


@pytest.fixture
def real():
    """The folder with a MetaBase.xml and an MBSchema.xml that IIS 6 wrote."""
    path = ROOT.parent / "shared" / "real"
    if not (path / "MetaBase.xml").exists():
        pytest.skip(f"no real IIS files in {path}")
    return path


@pytest.fixture(scope="session")
def common_etcd(tmp_path_factory):
    with Etcd(tmp_path_factory.mktemp("etcd")) as etcd:
        yield etcd


@pytest.fixture
def hosts(make_daemon, common_etcd):
    """Makes hosts that share through an etcd which the test must leave as it is."""
    made = Hosts(make_daemon, common_etcd)
    yield made
    made.finish()


@pytest.fixture
def own_etcd(make_daemon, folder):
    """own_etcd(**options of Etcd) gives the same with an etcd that is the test's own."""
    with contextlib.ExitStack() as cleanup:
        def make(**options):
            made = Hosts(make_daemon, cleanup.enter_context(Etcd(folder / "etcd", **options)))
            cleanup.callback(made.finish)
            return made
        yield make
