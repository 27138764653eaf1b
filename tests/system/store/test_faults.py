"""kill -9, a full disk and a damaged journal."""

import contextlib
import errno
import itertools
import os
import random
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import Client, ReplyError, parse_keys, refused, replace_once
from harness.obstacles import held_save
from harness.sample import BLOG, SERVICE, SHOP, kept_errors, retitled

KILL_ROUNDS = int(os.environ.get("METABASE_KILL_ROUNDS", "5"))


def check_files_parse(daemon):
    for path in [daemon.file, *daemon.history_dir.glob("MetaBase_*")]:
        assert SHOP in parse_keys(path.read_bytes())


def count_up(socket, site, acknowledged):
    """Writes each number to two keys in one transaction, until the daemon dies."""
    with contextlib.suppress(ConnectionError), Client(socket) as client:
        for number in itertools.count(acknowledged[site] + 1):
            client.commit(("SETDATA", "LAST", "", "MaxConnections", number),
                          ("SETDATA", "LAST", "ROOT", "Path", number), path=site)
            acknowledged[site] = number


def keep_saving(socket):
    with contextlib.suppress(ConnectionError), Client(socket) as client:
        while True:
            try:
                client("SAVEDATA")
            except ReplyError as error:
                assert error.code == "FILE_CHANGED"


def sign(daemon, mark):
    """A hand edit of a key that nobody locks. It adds a key, so no later edit hides its loss."""
    element = f'<IIsConfigObject Location="/Edits/{mark}"/>\n</MBProperty>'
    daemon.write(replace_once(daemon.read(), "</MBProperty>", element))


@pytest.mark.threads
def test_nothing_acknowledged_is_lost_to_kill_9(daemon):
    chance = random.Random(9)
    acknowledged = {SHOP: 100, BLOG: 100}

    def await_more_writes():
        goal = {site: number + chance.randint(1, 6) for site, number in acknowledged.items()}
        daemon.wait_for(lambda: all(acknowledged[site] >= goal[site] for site in goal))

    daemon.client.add("/Edits")
    daemon.save()
    for done in range(KILL_ROUNDS):
        with ThreadPoolExecutor(3) as pool:
            jobs = [pool.submit(count_up, daemon.socket, site, acknowledged)
                    for site in acknowledged] + [pool.submit(keep_saving, daemon.socket)]
            try:
                await_more_writes()
                sign(daemon, done)
                await_more_writes()
            finally:
                daemon.kill()
        for job in jobs:
            job.result()

        check_files_parse(daemon)
        client = daemon.start().client
        for site, number in acknowledged.items():
            recovered = client.get(site, "MaxConnections")
            assert recovered in (number, number + 1)
            assert client.get(f"{site}/ROOT", "Path") == str(recovered)
            acknowledged[site] = recovered
        unapplied = set(range(done + 1)) - set(map(int, client("ENUMKEYS", 0, "/Edits")))
        assert all(f'"/Edits/{mark}"' in "".join(kept_errors(daemon)) for mark in unapplied)


@pytest.mark.parametrize("moment, name", [
    ("before", "MetaBase.bak"), ("after", "MetaBase.bak"), ("after", "MBSchema_"),
    ("after", "MetaBase_"), ("before", "MetaBase.xml"), ("after", "MetaBase.xml")])
def test_a_kill_in_the_middle_of_a_save(make_daemon, moment, name):
    daemon = make_daemon(preload="hold_rename")
    daemon.client.put(SHOP, "ServerComment", "Store")
    with held_save(daemon, moment, name):
        daemon.client.put(BLOG, "ServerComment", "Diary")
        before = daemon.client.dump()
        daemon.kill()
    check_files_parse(daemon)
    assert daemon.start().client.dump() == before
    assert daemon.restart().client.dump() == before
    assert daemon.error_files() == []


@pytest.fixture
def on_small_disk(make_daemon):
    daemon = make_daemon(start=False)
    content = daemon.read()
    mount = ["mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", daemon.dir]
    if subprocess.run(mount, capture_output=True).returncode != 0:
        pytest.skip("cannot mount a tmpfs")
    try:
        daemon.write(content)
        yield daemon.start()
    finally:
        if daemon.process:
            daemon.kill()
        subprocess.run(["umount", daemon.dir], check=True)


def fill_disk(daemon):
    filler = daemon.dir / "filler"
    with filler.open("wb", buffering=0) as file, pytest.raises(OSError) as caught:
        while True:
            file.write(bytes(1 << 16))
    assert caught.value.errno == errno.ENOSPC
    return filler


def test_a_full_disk_refuses_writes_until_there_is_room(on_small_disk):
    daemon, client = on_small_disk, on_small_disk.client
    client.put(SHOP, "ServerComment", "Store")
    filler = fill_disk(daemon)
    # The journal may have room of its own to use up first.
    with refused("DISK_ERROR", "space"):
        for number in range(100):
            before = client.dump()
            client.put(SHOP, "Realm", random.Random(number).randbytes(1 << 17).hex())
    assert client.dump() == before
    with refused("DISK_ERROR", "space"):
        daemon.save()
    assert daemon.status()["attention"]
    check_files_parse(daemon)

    filler.unlink()
    client.put(BLOG, "ServerComment", "Diary")
    before[BLOG]["ServerComment"] = "Diary"
    assert daemon.crash_and_restart().client.dump() == before
    daemon.save()
    assert "Diary" in daemon.read()


def test_an_edit_made_on_a_full_disk_is_not_lost(on_small_disk):
    daemon = on_small_disk
    edited = retitled(daemon.read(), "Shed")
    filler = fill_disk(daemon)
    with daemon.file.open("r+") as file:
        file.write(edited)
    daemon.client.pipeline([("RELOAD",)], check=False)
    filler.unlink()
    daemon.wait_for(lambda: daemon.client.get(SHOP, "ServerComment") == "Shed")
    assert daemon.crash_and_restart().client.get(SHOP, "ServerComment") == "Shed"


def journal_after_three_writes(daemon):
    for key, text in [(SERVICE, "first write"), (SHOP, "second write"), (BLOG, "third write")]:
        daemon.client.put(key, "Realm", text)
    daemon.kill()
    return max((daemon.dir / "state").glob("journal-*"))


def test_a_torn_tail_is_dropped(daemon):
    journal = journal_after_three_writes(daemon)
    content = journal.read_bytes()
    journal.write_bytes(content[:content.index(b"third write")].ljust(len(content), b"\0"))
    daemon.start()
    assert [daemon.client.get(key, "Realm") for key in (SHOP, BLOG)] == ["second write", None]
    assert list(journal.parent.glob("*.damaged")) == []
    daemon.client.put(BLOG, "Realm", "fourth write")
    assert daemon.crash_and_restart().client.get(BLOG, "Realm") == "fourth write"


def test_damage_in_the_middle_is_reported_and_the_file_kept(daemon):
    journal = journal_after_three_writes(daemon)
    damaged = journal.read_bytes().replace(b"second write", b"second wrote")
    journal.write_bytes(damaged)
    daemon.start().wait_for_log("damaged")
    assert [path.read_bytes() for path in journal.parent.glob("*.damaged")] == [damaged]
    assert [daemon.client.get(key, "Realm") for key in (SERVICE, SHOP)] == ["first write", None]
    daemon.client.put(SHOP, "Realm", "fourth write")
    assert daemon.crash_and_restart().client.get(SHOP, "Realm") == "fourth write"
