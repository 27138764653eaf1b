"""A metabase that IIS 6 wrote, with its own schema and with the built-in one."""

import pytest

from harness.sample import SERVICE, SHOP


@pytest.fixture(params=["own schema", "built-in schema"])
def iis(request, make_daemon, real):
    schema = (real / "MBSchema.xml").read_bytes() if request.param == "own schema" else None
    return make_daemon((real / "MetaBase.xml").read_bytes(), schema=schema)


def test_it_loads_and_a_save_changes_only_what_changed(iis):
    assert "warning" not in iis.log.lower() and iis.status()["attention"] == []
    assert len(iis.client.get("/LM/MimeMap", "MimeMap")) == 320
    assert iis.client.get(SHOP, "ConnectionTimeout", "INHERIT") == 120

    before = iis.read().splitlines(keepends=True)
    iis.client.upload(iis.file.read_bytes())
    assert iis.client("CHECK") == []
    iis.client.put(SERVICE, "ConnectionTimeout", 90)
    iis.save()
    after = iis.read().splitlines(keepends=True)
    changed = [new.strip() for old, new in zip(before, after, strict=True) if old != new]
    assert [line.partition("=")[0] for line in changed] == [
        "ChangeNumber", "HistoryMajorVersionNumber", "ConnectionTimeout"]
    assert changed[1:] == ['HistoryMajorVersionNumber="71"', 'ConnectionTimeout="90"']


def test_it_is_edited_live_and_recovered(iis):
    iis.client.put("/LM", "EnableEditWhileRunning", 1)
    iis.save()
    outcome = iis.edit('\tConnectionTimeout="120"', '\tConnectionTimeout="45"')
    assert (outcome["result"], outcome["applied"]) == ("applied", 1)
    before = iis.client.dump()
    assert before[SERVICE]["ConnectionTimeout"] == 45
    assert iis.crash_and_restart().client.dump() == before
