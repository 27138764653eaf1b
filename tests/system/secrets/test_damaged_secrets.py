"""Sealed text that an editor has damaged, ours and that of Windows."""

import pytest

from harness import ReplyError, metabase_xml, replace_once
from harness.api import import_
from harness.sample import SHOP_ROOT, keys_with, value_in

FROM_WINDOWS = b"IcDb".hex() + "500000000600000040000000" + bytes(range(72)).hex()

SLIPS = {
    "digit deleted": lambda text: text[:90] + text[91:],
    "first digit deleted": lambda text: text[1:],
    "wrapped": lambda text: text[:70] + "\n\t\t\t" + text[70:],
    "cut short": lambda text: text[:100],
}


@pytest.fixture(params=["hunter2", FROM_WINDOWS], ids=["ours", "from Windows"])
def daemon(request, make_daemon):
    daemon = make_daemon(metabase_xml(keys_with(SHOP_ROOT, UNCPassword=request.param)))
    daemon.client.put(SHOP_ROOT, "Path", "/srv/store")
    daemon.save()
    return daemon


def secret(daemon):
    return daemon.mbctl("get", SHOP_ROOT, "UNCPassword", "--reveal", status=None).stdout


def after(slip, daemon):
    sealed = value_in(daemon.file, SHOP_ROOT, "UNCPassword")
    return replace_once(daemon.read(), sealed, slip(sealed))


@pytest.mark.parametrize("slip", SLIPS.values(), ids=SLIPS)
def test_neither_an_import_nor_an_edit_takes_it(daemon, slip):
    before, content = secret(daemon), after(slip, daemon)
    with pytest.raises(ReplyError, match="UNCPassword.*damaged"):
        import_(daemon.client, content.encode(), SHOP_ROOT, SHOP_ROOT)
    problems = daemon.save_buffer(content)["problems"]
    assert [problem["property"] for problem in problems] == ["UNCPassword"]
    assert secret(daemon) == before
    assert "damaged" in daemon.mbctl("status", status=1).stdout


@pytest.mark.parametrize("slip", SLIPS.values(), ids=SLIPS)
def test_a_start_does_not_take_it(daemon, slip):
    before = secret(daemon)
    daemon.stop()
    daemon.write(after(slip, daemon))
    assert secret(daemon.start()) == before
    assert "UNCPassword" in daemon.mbctl("status", status=1).stdout


def test_upper_case_is_no_change(daemon):
    assert daemon.save_buffer(after(str.upper, daemon))["result"] == "unchanged"
