"""A site that is commented out in the file is not its neighbour's."""

from harness import key_xml, replace_once
from harness.api import export
from harness.files import STANDARD_KEYS
from harness.sample import BLOG, SERVICE, SHOP, SHOP_ROOT

BLOCK = "".join(key_xml(path, STANDARD_KEYS[path]) for path in (SHOP, SHOP_ROOT))
COMMENT = f"<!--\n{BLOCK}-->\n"


def test_the_neighbour_neither_shows_it_nor_takes_it_along(daemon):
    assert daemon.edit(BLOCK, COMMENT)["result"] == "applied"
    daemon.save()
    assert b"/srv/shop" not in export(daemon.client, BLOG)
    assert "shop" not in daemon.mbctl("log", BLOG).stdout
    assert COMMENT.encode() in export(daemon.client, SERVICE)
    daemon.mbctl("rm", "-r", BLOG)
    daemon.crash_and_restart().save()
    assert daemon.read().count(COMMENT) == 1

    daemon.save_buffer(replace_once(daemon.read(), COMMENT, BLOCK))
    daemon.save()
    assert "<!--" not in daemon.read()
    assert daemon.client.get(SHOP_ROOT, "Path") == "/srv/shop"
