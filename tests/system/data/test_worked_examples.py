"""Four stories of history numbering, step by step."""

import pytest

from harness import major_of, metabase_xml, refused, replace_once
from harness.obstacles import held_save
from harness.sample import SHOP, retitled, value_in

A, B, C = "ServerComment", "ConnectionTimeout", "MaxConnections"


@pytest.mark.threads
def test_live_edits(daemon):
    assert daemon.history() == [(1, 0)]
    daemon.edit(f'{C}="100"', f'{C}="4"')
    assert daemon.client.get(SHOP, C) == 4
    assert daemon.history() == [(1, 0), (1, 1)]

    daemon.write(daemon.read())
    daemon.client("RELOAD")
    assert daemon.history() == [(1, 0), (1, 1)]

    daemon.edit(f'{C}="4"', f'{C}="5"')
    assert daemon.history()[2:] == [(1, 2)]
    assert major_of(daemon.read()) == 1

    daemon.save()
    assert daemon.history()[3:] == [(2, 0)]
    assert major_of(daemon.read()) == 2

    daemon.edit(f'{C}="5"', f'{C}="3"')
    assert daemon.history()[4:] == [(2, 1)]
    files = [daemon.history_file(*version) for version in daemon.history()]
    assert [value_in(file, SHOP, C) for file in files] == ["100", "4", "5", "5", "3"]
    assert all(daemon.history_file(*version, "MBSchema").exists() for version in daemon.history())


def test_roll_over(make_daemon):
    daemon = make_daemon(metabase_xml(major=9999999999))
    old = retitled(metabase_xml(major=2), "Old")
    daemon.history_file(2).write_text(old)

    daemon.client.put(SHOP, A, 3)
    daemon.save()
    assert major_of(daemon.read()) == 1

    daemon.client.put(SHOP, B, 3)
    daemon.save()
    assert major_of(daemon.read()) == 3
    assert daemon.history() == [(1, 0), (2, 0), (3, 0), (9999999999, 0)]
    assert daemon.history_file(2).read_text() == old


def test_stale_buffer(make_daemon):
    daemon = make_daemon(metabase_xml(major=4))
    buffer = daemon.read()
    daemon.client.put(SHOP, C, 7)
    daemon.save()
    assert daemon.history() == [(4, 0), (5, 0)]

    daemon.save_buffer(retitled(buffer))
    assert [daemon.client.get(SHOP, name) for name in (A, C)] == ["Store", 7]
    assert [value_in(daemon.history_file(4, 1), SHOP, name) for name in (A, C)] == ["Store", "100"]


def test_race(make_daemon):
    daemon = make_daemon(metabase_xml(major=7), preload="hold_rename")
    daemon.client.put(SHOP, C, 2)
    with held_save(daemon, "before", "MetaBase_") as saver:
        daemon.write(replace_once(daemon.read(), f'{C}="100"', f'{C}="1"'))
    with refused("FILE_CHANGED"):
        saver.receive()
    assert value_in(daemon.history_file(8), SHOP, C) == "2"
    assert value_in(daemon.file, SHOP, C) == "1"
    daemon.wait_for(lambda: daemon.client.get(SHOP, C) == 1)
    daemon.wait_until_saved()
    assert value_in(daemon.file, SHOP, C) == "1"
