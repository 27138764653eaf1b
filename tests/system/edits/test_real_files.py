"""A metabase that IIS 6 wrote, with its own schema and with the built-in one."""

import re

import pytest

from harness import replace_once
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


def test_it_takes_a_live_edit_and_one_while_stopped_and_keeps_every_other_byte(iis):
    def bookkeeping_of(text):
        return re.findall(r'\t(?:ChangeNumber|HistoryMajorVersionNumber)="\d+"', text)

    edits = [('\tConnectionTimeout="120"', '\tConnectionTimeout="45"'),
             ('\tServerComment="Default Web Site"', '\tServerComment="Größe &amp; more"')]
    expected = iis.read()
    iis.client.put("/LM", "EnableEditWhileRunning", 1)
    iis.save()
    assert iis.edit(*edits[0])["result"] == "applied"
    assert iis.client.get(SERVICE, "ConnectionTimeout") == 45
    iis.stop()
    iis.write(replace_once(iis.read(), *edits[1]))
    assert iis.start().client.get(SHOP, "ServerComment") == "Größe & more"
    assert iis.status()["attention"] == []
    iis.client.put(SERVICE, "ConnectionTimeout", 46)
    iis.save()

    edits += [('\tConnectionTimeout="45"', '\tConnectionTimeout="46"'),
              ('EnableEditWhileRunning="0"', 'EnableEditWhileRunning="1"')]
    edits += zip(bookkeeping_of(expected), bookkeeping_of(iis.read()), strict=True)
    for old, new in edits:
        expected = replace_once(expected, old, new)
    assert iis.file.read_bytes() == expected.encode()
