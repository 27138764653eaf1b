"""Writing to disk: the steps, what triggers them, and what gets in their way."""

import os

import pytest

from harness import OTHER_USER, major_of, metabase_xml, needs_root, refused, replace_once
from harness.obstacles import flocked, held_save, read_only, record_locked
from harness.sample import BLOG, SHOP, kept_errors, keys_with, retitled, value_in


def identity(path):
    status = path.stat()
    return status.st_ino, status.st_mtime_ns, status.st_size


def change_and_save(daemon, times=1):
    for _ in range(times):
        daemon.client.put(SHOP, "MaxConnections", daemon.client.get(SHOP, "MaxConnections") + 1)
        daemon.save()


def test_nothing_pending_touches_no_file(daemon):
    def files():
        return {path: identity(path) for path in [*daemon.dir.rglob("*.xml"), daemon.dir]}
    change_and_save(daemon)
    before = files()
    daemon.save()
    assert files() == before


@pytest.mark.threads
def test_a_save_replaces_the_file_and_leaves_a_pair(daemon):
    schema = identity(daemon.schema_file)
    change_and_save(daemon)
    assert major_of(daemon.read()) == 2
    assert value_in(daemon.file, SHOP, "MaxConnections") == "101"
    assert daemon.history_file(2).read_bytes() == daemon.file.read_bytes()
    assert not daemon.history_file(2).samefile(daemon.file)
    assert daemon.history_file(2, 0, "MBSchema").read_bytes() == daemon.schema_file.read_bytes()
    assert identity(daemon.schema_file) == schema
    assert sorted(path.name for path in daemon.dir.iterdir() if path.is_file()) == [
        "MBSchema.xml", "MetaBase.xml"]
    status = daemon.status()
    assert (status["major"], status["pending_changes"], status["attention"]) == (2, 0, [])


def test_an_open_handle_neither_blocks_a_save_nor_gets_into_it(daemon, client):
    client.put(BLOG, "ServerComment", "Diary")
    client("SETDATA", client.open("/"), SHOP, "ServerComment", "Store")
    daemon.save()
    assert [value_in(daemon.file, key, "ServerComment") for key in (SHOP, BLOG)] == [
        "Shop", "Diary"]


def test_writes_go_on_during_a_save_and_stay_pending(make_daemon):
    daemon = make_daemon(preload="hold_rename")
    daemon.client.put(SHOP, "ServerComment", "early")
    with held_save(daemon, "before", "MetaBase_") as saver:
        daemon.client.put(SHOP, "ServerComment", "late")
    assert saver.receive() == "OK"
    assert value_in(daemon.file, SHOP, "ServerComment") == "early"
    daemon.save()
    assert value_in(daemon.file, SHOP, "ServerComment") == "late"


def test_numbers_that_history_has_are_skipped(daemon):
    strays = [daemon.history_file(2), daemon.history_file(3, 7),
              daemon.history_file(4, 0, "MBSchema")]
    for stray in strays:
        stray.write_text("stray")
    change_and_save(daemon)
    assert major_of(daemon.read()) == 5
    assert [stray.read_text() for stray in strays] == ["stray"] * 3


@pytest.mark.parametrize("obstacle, code", [
    (flocked, "FILE_LOCKED"), (record_locked, "FILE_LOCKED"), (read_only, "FILE_READ_ONLY")])
def test_an_obstacle_is_reported_and_the_save_retried(daemon, obstacle, code):
    before = identity(daemon.file)
    with obstacle(daemon.file):
        with refused(code):
            change_and_save(daemon)
        assert identity(daemon.file) == before
        for kept in (daemon.dir / "MetaBase.bak", daemon.history_file(2)):
            assert value_in(kept, SHOP, "MaxConnections") == "101"
        status = daemon.status()
        assert (status["last_save"]["result"], status["file_current"]) == (code, 0)
        assert status["attention"]
    daemon.wait_until_saved()
    assert daemon.file.read_bytes() == daemon.history_file(2).read_bytes()
    assert daemon.history() == [(1, 0), (2, 0)]
    assert not (daemon.dir / "MetaBase.bak").exists()
    assert daemon.status()["attention"] == []


def test_a_retry_after_further_commits_is_a_full_save(daemon):
    with flocked(daemon.file):
        with refused("FILE_LOCKED"):
            change_and_save(daemon)
        daemon.client.put(SHOP, "ServerComment", "Store")
    daemon.wait_until_saved()
    assert value_in(daemon.file, SHOP, "ServerComment") == "Store"
    assert major_of(daemon.read()) > 2


def test_clocks_do_not_decide_what_is_newer(make_daemon):
    daemon = make_daemon(metabase_xml(keys_with("/LM", EnableEditWhileRunning=0)))
    os.utime(daemon.file, (2 ** 32, 2 ** 32))
    change_and_save(daemon)

    times, edited = daemon.file.stat(), retitled(daemon.read(), "Shed")
    daemon.file.write_text(edited)
    os.utime(daemon.file, ns=(times.st_atime_ns, times.st_mtime_ns))
    with refused("FILE_CHANGED"):
        change_and_save(daemon)
    assert daemon.read() == edited
    assert daemon.status()["last_save"]["result"] == "FILE_CHANGED"


@pytest.mark.parametrize("in_place", [True, False])
def test_an_edit_between_the_check_and_the_replacement_survives(make_daemon, in_place):
    daemon = make_daemon(preload="hold_rename")
    daemon.client.put(BLOG, "ServerComment", "Diary")
    with held_save(daemon, "before", "MetaBase.xml") as saver:
        (daemon.file.write_text if in_place else daemon.write)(retitled(daemon.read()))
    saver.read_reply()
    daemon.wait_for(lambda: daemon.client.get(SHOP, "ServerComment") == "Store")
    daemon.save()
    assert [value_in(daemon.file, key, "ServerComment") for key in (SHOP, BLOG)] == [
        "Store", "Diary"]


def test_an_edit_displaced_just_before_a_crash_survives(make_daemon):
    daemon = make_daemon(preload="hold_rename")
    daemon.client.put(BLOG, "ServerComment", "Diary")
    edited = retitled(daemon.read())
    with held_save(daemon, "before", "MetaBase.xml"):
        daemon.write(edited)
        (daemon.home / "after").write_text("MetaBase.xml")
    daemon.wait_for((daemon.home / "held").exists)
    daemon.crash_and_restart()
    assert daemon.client.get(BLOG, "ServerComment") == "Diary"
    assert daemon.client.get(SHOP, "ServerComment") == "Store" or edited in kept_errors(daemon)


@needs_root
def test_mode_owner_and_symlink_survive(make_daemon):
    daemon = make_daemon(start=False)
    target = daemon.file.rename(daemon.home / "elsewhere.xml")
    daemon.file.symlink_to(target)
    target.chmod(0o664)
    os.chown(target, OTHER_USER.uid, OTHER_USER.gid)
    change_and_save(daemon.start())
    status = target.stat()
    assert daemon.file.is_symlink()
    assert value_in(target, SHOP, "MaxConnections") == "101"
    assert (status.st_mode & 0o7777, status.st_uid, status.st_gid) == (
        0o664, OTHER_USER.uid, OTHER_USER.gid)
    daemon.await_edit(lambda: target.write_text(retitled(daemon.read())))
    assert daemon.client.get(SHOP, "ServerComment") == "Store"


def test_ten_pairs_are_kept_by_default(daemon):
    change_and_save(daemon, 11)
    assert daemon.history() == [(major, 0) for major in range(3, 13)]
    assert len(list(daemon.history_dir.glob("MBSchema_*"))) == 10


def test_pruning_goes_by_time_and_spares_other_files(daemon):
    change_and_save(daemon, 3)
    others = [daemon.history_dir / name
              for name in ("notes.txt", "MetaBase_1_0.xml", daemon.history_file(1).name + "~")]
    for path in others:
        path.write_text("mine")
    for path in [*others, daemon.history_file(3), daemon.history_file(3, 0, "MBSchema")]:
        os.utime(path, (1, 1))
    daemon.client.put("/LM", "MaxHistoryFiles", 4)
    daemon.save()
    assert daemon.history() == [(1, 0), (2, 0), (4, 0), (5, 0)]
    assert not daemon.history_file(3, 0, "MBSchema").exists()
    assert all(path.exists() for path in others)


def stamp_ahead(paths):
    """In reverse, since the order in which the stamps were set must not count."""
    for path in sorted(paths, reverse=True):
        os.utime(path, (path.stat().st_mtime + 365 * 86400,) * 2)


@pytest.mark.parametrize("majors", [(1, 2, 3, 4, 5), (3, 4)])
def test_versions_stamped_in_the_future_do_not_outlast_newer_ones(daemon, majors):
    daemon.client.put("/LM", "MaxHistoryFiles", 5)
    change_and_save(daemon, 4)
    stamp_ahead(daemon.history_file(major) for major in majors)
    for newest in range(6, 11):
        change_and_save(daemon)
        kept = list(range(newest - 4, newest + 1))
        assert [major for major, _ in daemon.history()] == kept
        assert [version["major"] for version in daemon.client("ENUMHISTORY")] == kept


def test_strays_from_the_future_are_as_old_as_their_arrival(daemon):
    daemon.client.put("/LM", "MaxHistoryFiles", 3)
    strays = [daemon.history_file(major) for major in (500, 501, 502)]
    for stray in strays:
        stray.write_text("stray")
    stamp_ahead(strays)
    change_and_save(daemon, 4)
    assert daemon.history() == [(3, 0), (4, 0), (5, 0)]


def test_bases_stamped_in_the_future_do_not_outlast_newer_ones(make_daemon):
    daemon = make_daemon(config={"limits": {"base_bytes": len(metabase_xml()) * 7 // 2}})
    bases = daemon.dir / "state/bases"
    change_and_save(daemon, 3)
    stamp_ahead(bases.iterdir())
    change_and_save(daemon, 4)
    assert sorted(major_of(path.read_text()) for path in bases.iterdir()) == [5, 6, 7, 8]


def test_pruning_spares_the_base_of_the_file_on_disk(daemon):
    daemon.client.put("/LM", "MaxHistoryFiles", 2)
    with read_only(daemon.file):
        for _ in range(4):
            with refused("FILE_READ_ONLY"):
                change_and_save(daemon)
        assert daemon.history()[0] == (1, 0)
        assert len(daemon.history()) <= 3


def test_history_can_be_turned_off_but_not_under_live_editing(daemon):
    daemon.client.put("/LM", "EnableHistory", 0)
    daemon.save()
    assert daemon.history() == [(1, 0), (2, 0)]
    daemon.wait_for_log("EnableHistory")
    daemon.client.put("/LM", "EnableEditWhileRunning", 0)
    daemon.client.put("/LM", "EnableHistory", 0)
    change_and_save(daemon)
    assert daemon.history() == [(1, 0), (2, 0)]
    assert value_in(daemon.file, SHOP, "MaxConnections") == "101"


def test_a_save_is_due_a_minute_after_a_change(daemon):
    assert daemon.status()["save_in_seconds"] is None
    daemon.client.put(SHOP, "ServerComment", "Store")
    assert 30 < daemon.status()["save_in_seconds"] <= 60


@pytest.mark.threads
def test_the_timer_saves(make_daemon):
    daemon = make_daemon(config={"save_delay_seconds": 1})
    daemon.client.put(SHOP, "ServerComment", "Store")
    daemon.wait_until_saved()
    assert value_in(daemon.file, SHOP, "ServerComment") == "Store"


def test_a_stream_of_changes_puts_the_save_off_but_not_for_ever(make_daemon):
    daemon = make_daemon(config={"save_delay_seconds": 1})

    def saved_after_more_changes():
        daemon.client.pipeline(("PUT", SHOP, "MaxConnections", value) for value in range(8))
        return daemon.status()["last_save"]
    first_change = daemon.client("GETSYSTEMCHANGENUMBER")
    saved = daemon.wait_for(saved_after_more_changes)
    began = daemon.client("CHANGES", first_change, "/", 0)[1][0]["time"]
    assert saved["time"] - began > 1_900_000


def test_a_schema_change_reaches_its_own_file(daemon):
    daemon.client("SETSCHEMA", "PROPERTY", "Colour", "STRING", "IN", "IIsWebServer")
    daemon.client.put(SHOP, "Colour", "green")
    daemon.save()
    assert b"Colour" in daemon.schema_file.read_bytes()
    assert b"Colour" in daemon.history_file(2, 0, "MBSchema").read_bytes()
    assert b"Colour" not in daemon.history_file(1, 0, "MBSchema").read_bytes()
    assert daemon.restart().client.get(SHOP, "Colour") == "green"


@pytest.mark.parametrize("at_start", [False, True])
def test_a_hand_edit_of_the_schema_is_merged(daemon, at_start):
    daemon.client("SETSCHEMA", "PROPERTY", "Colour", "STRING", "DEFAULT", "verdigris")
    daemon.save()
    daemon.client("SETSCHEMA", "PROPERTY", "Weight", "DWORD")
    if at_start:
        daemon.kill()
    daemon.schema_file.write_text(replace_once(daemon.schema_file.read_text(), "verdigris", "red"))
    if at_start:
        daemon.start()
    else:
        daemon.client("RELOAD")
    assert daemon.client.get(SHOP, "Colour", "DEFAULT") == "red"
    assert daemon.client.put(SHOP, "Weight", 5) == "OK"


def test_a_blocked_schema_file_is_retried_without_saving_the_metabase(daemon, client):
    client("SETSCHEMA", "PROPERTY", "Workers", "DWORD")
    with read_only(daemon.schema_file):
        with refused("FILE_READ_ONLY"):
            daemon.save()
        history = daemon.history()
        client.put(SHOP, "ServerComment", "Market")
    daemon.wait_for(lambda: daemon.status()["schema_current"], "the retry")
    assert daemon.history() == history
    assert daemon.status()["pending_changes"] == 1


def test_the_base_of_an_ignored_edit_is_not_pruned(daemon, client):
    client.put("/LM", "EnableEditWhileRunning", 0)
    client.put("/LM", "MaxHistoryFiles", 2)
    daemon.save()
    buffer = retitled(daemon.read())
    change_and_save(daemon)
    assert daemon.save_buffer(buffer)["result"] == "ignored"
    for number in range(3):
        client.put(BLOG, "MaxConnections", number)
        with refused("FILE_CHANGED"):
            daemon.save()
    assert (major_of(buffer), 0) in daemon.history()


def test_nothing_of_a_file_without_a_base_reaches_the_next_save(daemon):
    foreign = replace_once(daemon.read(), 'HistoryMajorVersionNumber="1"',
                           'HistoryMajorVersionNumber="777" SessionKey="ffff"')
    assert daemon.save_buffer(foreign)["result"] == "rejected"
    daemon.save()
    assert "ffff" not in daemon.read()


def test_our_own_file_stays_editable_when_markup_takes_it_past_the_limit(make_daemon):
    daemon = make_daemon(config={"limits": {"file_bytes": 400_000}})
    daemon.client.put(BLOG, "ServerComment", "&" * 100_000)
    daemon.save()
    assert daemon.file.stat().st_size > 400_000
    assert daemon.save_buffer(retitled(daemon.read(), "A longer name"))["result"] == "applied"


def test_status_names_the_file_that_is_still_blocked(daemon, client):
    client("SETSCHEMA", "PROPERTY", "Workers", "DWORD")
    with read_only(daemon.schema_file):
        with read_only(daemon.file), refused("FILE_READ_ONLY", "MetaBase.xml"):
            daemon.save()
        daemon.wait_for(lambda: daemon.status()["file_current"], "the retry")
        [concern] = daemon.status()["attention"]
        assert concern.startswith("MBSchema.xml is read-only")
