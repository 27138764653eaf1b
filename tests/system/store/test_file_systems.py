"""Saving where the data folder is no plain local one: split, mounted, or short of system calls."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from harness import refused
from harness.obstacles import held_save
from harness.sample import BLOG, SHOP, kept_errors, retitled, value_in

WITHOUT_LINKS = ["exchange links", "exchange noreplace links"]
FALLBACKS = ["exchange", "exchange noreplace", *WITHOUT_LINKS]


@pytest.fixture
def elsewhere(folder):
    """A folder on another file system."""
    if not Path("/dev/shm").is_dir() or Path("/dev/shm").stat().st_dev == folder.stat().st_dev:
        pytest.skip("/dev/shm is not another file system")
    path = Path(tempfile.mkdtemp(prefix="metabase-", dir="/dev/shm"))
    yield path
    shutil.rmtree(path)


def lacking(make_daemon, features, **options):
    return make_daemon(preload="plain_disk", env={"DISK_LACKS": features}, **options)


def files_in(path):
    return sorted(each.name for each in path.iterdir() if each.is_file())


def save_a_change(daemon, title="Diary"):
    daemon.client.put(BLOG, "ServerComment", title)
    daemon.save()
    assert value_in(daemon.file, BLOG, "ServerComment") == title


def displace_a_writer(daemon):
    """Gives MetaBase.xml, opened as by the shell's `>`, once a save has replaced it."""
    writers = []
    daemon.await_edit(lambda: writers.append(daemon.file.open("w")))
    save_a_change(daemon)
    return writers[0]


@pytest.mark.parametrize("moved", ["History", "MetaBase.xml"])
@pytest.mark.parametrize("restart", [None, "restart", "crash_and_restart"])
def test_a_displaced_writer_reaches_an_error_file_on_another_file_system(
        elsewhere, make_daemon, moved, restart):
    daemon = make_daemon(start=False)
    daemon.history_dir.mkdir()
    (daemon.dir / moved).symlink_to(shutil.move(daemon.dir / moved, elsewhere))
    edited = retitled(daemon.start().read())
    with displace_a_writer(daemon) as writer:
        writer.write(edited[:100])
        writer.flush()
        if restart:
            getattr(daemon, restart)()
        save_a_change(daemon, "Journal")
        writer.write(edited[100:])
    assert kept_errors(daemon) == [edited]
    save_a_change(daemon, "Log")
    assert kept_errors(daemon) == [edited]
    assert not daemon.error_files()[0].is_symlink()
    assert files_in(daemon.dir) == ["MBSchema.xml", "MetaBase.xml"]
    assert files_in(elsewhere) in ([], ["MetaBase.xml"])


def test_a_writer_that_ends_while_stopped_is_collected_without_symlinks(elsewhere, make_daemon):
    daemon = lacking(make_daemon, "symlinks", start=False)
    daemon.history_dir.symlink_to(elsewhere)
    edited = retitled(daemon.start().read())
    with displace_a_writer(daemon) as writer:
        daemon.wait_for_log("MetaBaseError.unfinished-")
        daemon.stop()
        writer.write(edited)
    assert edited in kept_errors(daemon.start())
    assert files_in(daemon.dir) == ["MBSchema.xml", "MetaBase.xml"]


@pytest.mark.parametrize("features", FALLBACKS)
def test_each_fallback_saves_both_files(make_daemon, features):
    daemon = lacking(make_daemon, features)
    daemon.file.chmod(0o640)
    daemon.client("SETSCHEMA", "PROPERTY", "Workers", "DWORD")
    save_a_change(daemon)
    assert b"Workers" in daemon.schema_file.read_bytes()
    assert daemon.file.stat().st_mode & 0o777 == 0o640
    assert files_in(daemon.dir) == ["MBSchema.xml", "MetaBase.xml"]
    assert (daemon.history(), daemon.error_files()) == ([(1, 0), (2, 0)], [])
    assert daemon.status()["attention"] == []
    assert features not in WITHOUT_LINKS or not (daemon.home / "missing").exists()


@pytest.mark.parametrize("features", FALLBACKS)
def test_each_fallback_fills_an_empty_folder_and_a_gap(make_daemon, features):
    daemon = lacking(make_daemon, features, xml=None)
    daemon.await_edit(daemon.file.unlink)
    daemon.save()
    assert files_in(daemon.dir) == ["MBSchema.xml", "MetaBase.xml"]


@pytest.mark.parametrize("features", FALLBACKS)
def test_each_fallback_keeps_a_displaced_writer(make_daemon, features):
    daemon = lacking(make_daemon, features)
    edited = retitled(daemon.read())
    with displace_a_writer(daemon) as writer:
        writer.write(edited)
    assert kept_errors(daemon) == [edited]


@pytest.mark.parametrize("features, in_place", [
    ("exchange", True), ("exchange", False), *((each, True) for each in WITHOUT_LINKS)])
def test_an_edit_that_meets_a_fallback_survives(make_daemon, features, in_place):
    daemon = lacking(make_daemon, features)
    daemon.client.put(BLOG, "ServerComment", "Diary")
    edited = retitled(daemon.read())
    with held_save(daemon, "before", "MetaBase.xml") as saver:
        (daemon.file.write_text if in_place else daemon.write)(edited)
    saver.read_reply()
    daemon.wait_for(lambda: daemon.client.get(SHOP, "ServerComment") == "Store")
    save_a_change(daemon)
    assert value_in(daemon.file, SHOP, "ServerComment") == "Store"


@pytest.mark.parametrize("features", ["", *FALLBACKS])
def test_a_bind_mounted_file_gets_advice(make_daemon, features):
    daemon = lacking(make_daemon, features, start=False)
    mount = ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" "$0" && exec "$@"', daemon.file]
    if subprocess.run([*mount, "true"], stderr=subprocess.DEVNULL).returncode != 0:
        pytest.skip("needs the right to mount")
    daemon.prefix = mount
    before = daemon.start().read()
    with refused("DISK_ERROR", "bind-mount the folder"):
        save_a_change(daemon)
    assert any("bind-mount the folder" in concern for concern in daemon.status()["attention"])
    assert daemon.read() == before
    assert daemon.crash_and_restart().client.get(BLOG, "ServerComment") == "Diary"
