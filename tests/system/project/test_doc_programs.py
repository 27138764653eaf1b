"""The manual's programs and files, taken from its pages and run against the daemon."""

import re
import sys

import pytest

from harness import BUILD, ROOT
from harness.scopes import BLOG, PROD, SHOP, definitions, with_keys

EXAMPLE = ROOT / "client/example"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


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


def test_the_python_programs(shop):
    pytest.importorskip("redis")
    follow, write = blocks("guides/other-languages.md", "python")
    program = shop.spawn(sys.executable, "-c", follow)
    assert program.stdout.readline() == "8080 False {'host': 'db1', 'timeout': '30s'}\n"
    shop.save()
    shop.edit('debug="false"', 'debug="yes"')
    edited = program.stdout.readline()
    assert edited == "8080 True {'host': 'db1', 'timeout': '30s'}\n"
    shop.restart().run(sys.executable, "-c", follow.partition("def ")[0] + write)
    assert next(line for line in program.stdout
                if line != edited) == "443 True {'host': 'db1', 'timeout': '45s'}\n"


def test_the_xml_of_a_scope(make_daemon):
    [keys] = [block for block in blocks("reference/metabase-xml.md", "xml") if BLOG in block]
    daemon = make_daemon(with_keys(keys))
    assert definitions(daemon.client, BLOG) == {"location": "string", "path": "list",
                                                "port": "string"}
    assert daemon.client("GETCONFIG", 0, BLOG) == '{"location":"eu","port":"https"}'
    assert daemon.client("GETCONFIG", 0, f"{BLOG}/test") == '{"port":"http"}'
