"""state/, or the whole data folder, is put back from a copy, while stopped or while running."""

import fcntl
import os
import shutil
import subprocess

import pytest

from harness import Client, refused, run
from harness.api import feed, number
from harness.sample import BLOG, SHOP, SHOP_ROOT, retitled

# Each puts `copy` back as `$name`.
RESTORES = {
    "replaced": "rm -rf $name && cp -a ../copy $name",
    "overwritten": "cp -a ../copy/. $name",
    "new times": "cp -r ../copy/. $name",
    "tar": "tar -C ../copy -c . | tar -C $name -x",
    "swapped": "mv $name ../aside && mv ../copy $name",
    "journal alone": "cp -a ../copy/journal-* $name",
}


def shell(daemon, command):
    subprocess.run(command, shell=True, check=True, cwd=daemon.dir,
                   env={**os.environ, "name": "state"})


def titles(daemon):
    return [daemon.client.get(key, "ServerComment") for key in (SHOP, BLOG)]


def copy_state(daemon):
    daemon.client.put(SHOP, "MaxConnections", 1)
    shell(daemon, "cp -a state ../copy")


@pytest.mark.parametrize("later", ["write", "edit", "offline edit"])
@pytest.mark.parametrize("how", [how for how in RESTORES if how != "journal alone"])
def test_a_file_that_is_ahead_of_state_is_the_truth(daemon, how, later):
    daemon.save_buffer(retitled(daemon.read(), "Diary", old="Blog"))
    daemon.save()
    shell(daemon, "cp -a state ../copy")
    if later == "write":
        daemon.client.put(SHOP, "ServerComment", "Store")
    elif later == "edit":
        daemon.save_buffer(retitled(daemon.read()))
    else:
        daemon.stop()
        daemon.write(retitled(daemon.read()))
        daemon.start()
    last = number(daemon.client)
    daemon.stop() if later == "write" else daemon.kill()
    shell(daemon, RESTORES[how])
    assert titles(daemon.start()) == ["Store", "Diary"]
    assert number(daemon.client) > last
    assert titles(daemon.crash_and_restart()) == ["Store", "Diary"]


@pytest.mark.parametrize("how", [*RESTORES, "whole folder", "state lost"])
def test_a_watcher_from_after_the_copy_is_told_that_changes_are_lost(daemon, how):
    daemon.client.put(BLOG, "MaxConnections", 1)
    daemon.save()
    copy_state(daemon)
    shell(daemon, "cp -a . ../whole")
    copied = number(daemon.client)
    for value in range(2, 5):
        daemon.client.put(SHOP, "MaxConnections", value)
    seen = number(daemon.client)
    daemon.kill()
    shell(daemon, {**RESTORES, "whole folder": "rm -rf ./* && cp -a ../whole/. .",
                   "state lost": "rm -rf state"}[how])
    daemon.start()
    for value in range(10):
        daemon.client.put(BLOG, "ServerComment", value)
    for restart in (daemon.restart, daemon.crash_and_restart):
        with refused("CHANGES_LOST"):
            feed(daemon.client, seen)
        assert how == "state lost" or len(feed(daemon.client, copied)) == 10
        restart()


def test_numbers_stay_consecutive_across_ordinary_restarts(daemon):
    for restart in (daemon.restart, daemon.crash_and_restart) * 2:
        before = number(daemon.client)
        daemon.client.put(SHOP, "MaxConnections", before)
        assert number(restart().client) == before + 1


@pytest.mark.threads
@pytest.mark.parametrize("how", RESTORES)
def test_no_write_is_lost_when_state_is_put_back_under_the_daemon(daemon, how):
    copy_state(daemon)
    daemon.client.put(SHOP, "ServerComment", "Store")
    daemon.client.put(SHOP_ROOT, "UNCPassword", "sesame")
    shell(daemon, RESTORES[how])
    daemon.client.put(BLOG, "ServerComment", "Diary")
    assert titles(daemon.crash_and_restart()) == ["Store", "Diary"]
    assert daemon.client.get(SHOP_ROOT, "UNCPassword") == "sesame"


def test_an_edit_that_meets_a_replaced_journal_is_applied(daemon):
    copy_state(daemon)
    daemon.client.put(BLOG, "ServerComment", "Diary")
    shell(daemon, RESTORES["journal alone"])
    daemon.save_buffer(retitled(daemon.read()))
    assert titles(daemon.crash_and_restart()) == ["Store", "Diary"]


def test_another_daemons_state_does_not_come_back_after_a_crash(daemon, make_daemon):
    other = make_daemon()
    for value in range(5):
        other.client.put(SHOP, "ServerComment", value)
    daemon.client.put(SHOP_ROOT, "UNCPassword", "sesame")
    shell(daemon, f"cp -a {other.dir}/state ../copy && " + RESTORES["swapped"])
    daemon.client.put(BLOG, "ServerComment", "Diary")
    assert titles(daemon.crash_and_restart()) == ["Shop", "Diary"]
    assert daemon.client.get(SHOP_ROOT, "UNCPassword") == "sesame"


def swap_folder(daemon):
    shutil.copytree(daemon.dir, daemon.home / "copy", ignore=shutil.ignore_patterns("*.sock"))
    daemon.client.put(SHOP, "ServerComment", "Store")
    daemon.dir.rename(daemon.home / "aside")
    return daemon.home / "copy"


def test_a_swapped_data_folder_is_locked_watched_and_listened_in(make_daemon):
    daemon = make_daemon(start=False)
    daemon.socket = daemon.dir / "metabase.sock"
    daemon.configure({})
    swap_folder(daemon.start()).rename(daemon.dir)
    daemon.client.put(BLOG, "ServerComment", "Diary")
    with Client(daemon.socket, 3, None) as newcomer:
        assert newcomer("PING") == "PONG"
    assert str(daemon.pid) in run("metabased", "--dir", daemon.dir, status=1).stderr
    daemon.edit('"120"', '"90"')
    assert titles(daemon.crash_and_restart()) == ["Store", "Diary"]


def test_a_swapped_folder_that_another_daemon_holds_is_not_written(daemon):
    copy = swap_folder(daemon)
    held = os.open(copy, os.O_RDONLY)
    fcntl.flock(held, fcntl.LOCK_EX)
    copy.rename(daemon.dir)
    with refused("DISK_ERROR", "another metabased"):
        daemon.client.put(BLOG, "ServerComment", "Diary")
    assert daemon.status()["attention"]
    os.close(held)
    daemon.wait_for(lambda: not daemon.status()["attention"])
    daemon.client.put(BLOG, "ServerComment", "Journal")
    assert titles(daemon.crash_and_restart()) == ["Store", "Journal"]


def test_an_older_segment_that_is_put_back_loses_nothing(daemon):
    copy_state(daemon)
    daemon.client.put(SHOP, "ServerComment", "Store")
    for letter in "ab":
        daemon.client.put(SHOP_ROOT, "Path", letter * 40_000)
    shell(daemon, RESTORES["tar"])
    daemon.client.put(BLOG, "ServerComment", "Diary")
    assert titles(daemon.crash_and_restart()) == ["Store", "Diary"]


def test_a_copy_that_has_no_journal_yet_is_noticed_without_its_stamp(daemon):
    daemon.stop()
    shell(daemon, "cp -a . ../whole && rm ../whole/state/stamp")
    daemon.start().client.put(SHOP, "ServerComment", "Store")
    seen = number(daemon.client)
    daemon.stop()
    shell(daemon, "rm state/journal-* && cp -a ../whole/. .")
    assert number(daemon.start().client) > seen


def test_writes_that_only_the_history_has_need_attention_until_the_rollback(daemon):
    copy_state(daemon)
    daemon.client.put(SHOP, "ServerComment", "Store")
    daemon.file.chmod(0o444)
    daemon.stop(status=None)
    daemon.file.chmod(0o644)
    shell(daemon, RESTORES["replaced"])
    assert "mbctl rollback 2" in " ".join(daemon.start().status()["attention"])
    daemon.client.put(BLOG, "ServerComment", "Diary")
    daemon.mbctl("rollback", 2, BLOG)
    assert "mbctl rollback 2" in " ".join(daemon.status()["attention"])
    daemon.mbctl("rollback", 2)
    assert (titles(daemon), daemon.status()["attention"]) == (["Store", "Blog"], [])
    assert daemon.crash_and_restart().status()["attention"] == []


def block(daemon, folder):
    """Puts a plain file in the folder's place, so that it cannot be made again."""
    daemon.client.put(SHOP, "ServerComment", "Store")
    daemon.client.put(SHOP_ROOT, "UNCPassword", "sesame")
    folder.rename(daemon.home / "aside")
    folder.touch()
    with refused("DISK_ERROR"):
        daemon.client.put(BLOG, "ServerComment", "Refused")


def check_nothing_is_lost(daemon):
    assert titles(daemon) == ["Store", "Blog"]
    assert daemon.client.get(SHOP_ROOT, "UNCPassword") == "sesame"
    assert daemon.status()["attention"] == []


each_folder = pytest.mark.parametrize("name", ["data/state", "data"])


@each_folder
def test_a_folder_is_written_again_once_nothing_is_in_the_way(daemon, name):
    block(daemon, daemon.home / name)
    with refused("DISK_ERROR"):
        daemon.save()
    attention = daemon.status()["attention"]
    assert attention and len(attention) == len(set(attention))
    assert "DISK_FAILED" in daemon.log
    (daemon.home / name).unlink()
    daemon.wait_for(lambda: not daemon.status()["attention"])
    assert daemon.log.count("writing them again") == 1
    check_nothing_is_lost(daemon.crash_and_restart())


@each_folder
def test_a_stop_writes_a_folder_that_is_gone(daemon, name):
    block(daemon, daemon.home / name)
    (daemon.home / name).unlink()
    check_nothing_is_lost(daemon.restart())


@each_folder
def test_a_stop_that_cannot_keep_acknowledged_writes_fails(daemon, name):
    block(daemon, daemon.home / name)
    daemon.stop(status=1)
    assert "acknowledged writes may be lost" in daemon.log


@pytest.mark.threads
@pytest.mark.parametrize("command", ["rm -rf ../data", "mv ../data ../aside", "rm -rf ./*"])
def test_a_data_folder_that_is_gone_is_written_again_unasked(make_daemon, command):
    daemon = make_daemon(start=False)
    daemon.socket = daemon.dir / "metabase.sock"
    daemon.configure({})
    daemon.dir.chmod(0o710)
    daemon.start().client.put(SHOP, "ServerComment", "Store")
    daemon.client.put(SHOP_ROOT, "UNCPassword", "sesame")
    shell(daemon, f"{command} || test -d state")  # a round may write it again before rm is done
    daemon.wait_for(lambda: daemon.file.exists() and daemon.schema_file.exists())
    daemon.wait_until_saved()
    assert "writing them again" in daemon.log
    assert daemon.dir.stat().st_mode & 0o777 == 0o710
    daemon.mbctl("status")
    daemon.edit('"120"', '"90"')
    check_nothing_is_lost(daemon.crash_and_restart())
