"""One browser for all the tests of the page, and one console for those that can share it."""

import contextlib
import itertools
import shutil
import tempfile
from pathlib import Path

import pytest

from harness import Daemon, metabase_xml
from harness.references import SECRET, commit, define, put
from harness.web import Page, Web, start_chromium

NUMBERS = itertools.count(1)


@pytest.fixture(scope="session")
def chromium():
    driver = start_chromium()
    yield driver
    driver.quit()


@pytest.fixture
def browse(chromium, make_daemon):
    """browse(daemon, *arguments of mbweb). It ends before the daemons do."""
    with contextlib.ExitStack() as cleanup:
        def start(daemon, *arguments, **options):
            web = cleanup.enter_context(Web(daemon.socket, *arguments, **options))
            cleanup.callback(daemon.stop)  # or mbweb would sit out its wait for a change
            page = Page(chromium, web)
            cleanup.callback(page.leave)
            return page
        yield start


@pytest.fixture(scope="module")
def common():
    """A daemon and its mbweb."""
    with contextlib.ExitStack() as cleanup:
        home = Path(tempfile.mkdtemp(prefix="metabase-"))
        cleanup.callback(shutil.rmtree, home)
        daemon = Daemon(home / "daemon", metabase_xml())
        cleanup.callback(daemon.finish)
        web = cleanup.enter_context(Web(daemon.start().socket))
        cleanup.callback(daemon.stop)
        yield daemon, web


@pytest.fixture
def page(chromium, common):
    """The common console. `page.top` is a path that no other test uses."""
    daemon, web = common
    opened = Page(chromium, web)
    opened.daemon, opened.client = daemon, daemon.connect()
    opened.top = f"/app{next(NUMBERS)}"
    yield opened
    opened.leave()


@pytest.fixture
def app(page):
    """A scope, and its key prod."""
    top, prod = page.top, f"{page.top}/prod"
    commit(page.client, ("MAKEKEY", prod), define(top, "port", "int", "DEFAULT", 80),
           define(top, "host"), define(top, "text"), define(top, "hosts", "list"),
           define(top, "token", "string", *SECRET), put(top, "host", "base"),
           put(prod, "host", "db1"), put(prod, "port", 443))
    return top, prod
