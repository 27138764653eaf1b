"""The manual's programs and files, taken from its pages and run against the daemon."""

import json
import os
import re
import shutil
import signal

import pytest

from harness import BUILD, ROOT
from harness.links import blocks
from harness.scopes import BLOG, PROD, SHOP, definitions, with_keys

EXAMPLE = ROOT / "client/example"


@pytest.fixture
def shop(daemon):
    daemon.mbctl("load", SHOP, EXAMPLE / "shop.yaml")
    daemon.mbctl("load", PROD, "-", input="db: {host: db1}")
    return daemon


def test_the_c_program_follows_a_live_edit_and_a_restart(shop):
    shop.mbctl("schema", "apply", EXAMPLE / "shop-schema.yaml")
    program = shop.spawn(BUILD / "example/shop", f"{PROD}/web1")
    printed = [program.stdout.readline()]
    shop.mbctl("set", SHOP, "db.timeout", "1m30s")
    printed.append(program.stdout.readline())
    shop.save()
    shop.edit('"10MiB"', '"2K"')
    printed.append(program.stdout.readline())
    assert "out of range" in shop.mbctl("set", SHOP, "db.timeout", "1h", status=None).stderr
    shop.restart().mbctl("set", PROD, "debug", "on")
    printed.append(program.stdout.readline())
    guide = (ROOT / "docs/start/application-guide.md").read_text()
    promised = re.findall(r"`(port .*?)`", guide)
    assert "".join(printed).splitlines() == promised


def test_the_loop_for_other_languages(shop):
    if not (shutil.which("redis-cli") and shutil.which("jq")):
        pytest.skip("redis-cli or jq is not installed")
    [loop] = blocks("guides/other-languages.md", "bash")
    program = shop.spawn("/bin/bash", "-c", loop, start_new_session=True)
    try:
        assert json.loads(program.stdout.readline())["db"] == {"host": "db1", "timeout": "30s"}
        shop.restart().mbctl("set", SHOP, "port", 443)
        assert json.loads(program.stdout.readline())["port"] == 443
    finally:
        os.killpg(program.pid, signal.SIGKILL)


def test_the_xml_of_a_scope(make_daemon):
    [keys] = [block for block in blocks("reference/metabase-xml.md", "xml") if BLOG in block]
    daemon = make_daemon(with_keys(keys))
    assert definitions(daemon.client, BLOG) == {"location": "string", "path": "list",
                                                "port": "string"}
    assert daemon.client("GETCONFIG", 0, BLOG) == '{"location":"eu","port":"https"}'
    assert daemon.client("GETCONFIG", 0, f"{BLOG}/test") == '{"port":"http"}'
