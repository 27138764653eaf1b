"""released/1 is a data folder in version 1 of every format, as kill -9 left it.

It never changes. A release that changes a format adds a folder beside it, and still opens this one.
"""

import shutil
from pathlib import Path

import pytest

RELEASED = Path(__file__).parent / "released" / "1"
SHOP = "/LM/Shop"


@pytest.fixture
def old(make_daemon):
    daemon = make_daemon(xml=None, start=False)
    shutil.copytree(RELEASED, daemon.dir, dirs_exist_ok=True)
    return daemon.start()


def check_memory(client):
    assert client("ENUMKEYS", 0, "/LM") == ["Größe", "Shop"]
    assert client.get(SHOP, "Title", "INHERIT") == "edited"
    assert client.get(SHOP, "Hosts") == ["a.example", "b b.example"]
    assert client.get(SHOP, "Workers") == 8
    assert client.get("/LM", "Workers", "DEFAULT") == 4
    assert client.get(SHOP, "Spare") == 0
    assert client.get(SHOP, "Password") == "second secret"
    assert client("GETRECORD", 0, SHOP, 70100)[2:7] == ["BINARY", 2, 1, 8, "00ff"]
    assert client.get(SHOP, "State") is None


def test_the_unsaved_journal_is_recovered_and_then_saved(old):
    check_memory(old.client)
    assert old.status()["attention"] == []
    assert old.error_files() == []
    old.restart()
    check_memory(old.client)
    assert "<!-- the shop -->" in old.read()
    assert "Workers" in old.schema_file.read_text()


def test_the_log_still_tells_who_changed_what(old):
    log = old.client("LOG", "/")
    assert [(entry["number"], entry["route"]) for entry in log] == [
        (6, "start"), (5, "api"), (4, "schema"), (3, "edit"), (2, "api")]
    assert (log[1]["program"], log[1]["message"]) == ("redis-cli", "not yet saved")
    assert {"kind": "touch", "path": SHOP, "time": 1234567890000000} in log[1]["changes"]
    assert {"kind": "rename", "path": "/LM/Größe", "from": "/LM/Old"} in log[1]["changes"]
    assert (log[3]["changes"][0]["old"][6], log[3]["changes"][0]["new"][6]) == ("first", "edited")


def test_a_buffer_from_before_still_finds_its_base(old):
    old.save_buffer(old.history_file(1).read_text().replace('"/LM/Shop"', '"/LM/Shop" Title="x"'))
    assert old.client.get(SHOP, "Title") == "x"
    assert old.client.get("/LM", "Title") == "edited"


@pytest.mark.parametrize("request_", [
    ("RESTOREHISTORY", 2), ("RESTORE", "plain"), ("RESTORE", "locked", "PASSWORD", "a password")])
def test_history_and_backups_restore_with_their_secret(old, request_):
    old.client(*request_)
    assert old.client("ENUMKEYS", 0, "/LM") == ["Old", "Shop"]
    assert old.client.get("/LM", "Title") == "first"
    assert old.client.get(SHOP, "Password") == "open sesame"
