"""A new key for secrets, by mbctl rekey or by a credential."""

import json
import re
import shutil
import threading

import pytest

from harness import OTHER_USER, ROOT, needs_root, refused, replace_once
from harness.api import export, import_, number
from harness.obstacles import read_only
from harness.sample import BLOG_ROOT, SHOP, SHOP_ROOT, value_in
from harness.scopes import PROD
from harness.scopes import SHOP as SHARED
from harness.sharing import settle

NAME, SECRET = "UNCPassword", "correct horse"
FIRST, SECOND = "the first credential, of 32 bytes or more", "another one, which is just as long"


@pytest.fixture
def keeper(daemon):
    daemon.client.put(SHOP_ROOT, NAME, SECRET)
    daemon.save()
    return daemon


def sealed(daemon):
    return value_in(daemon.file, SHOP_ROOT, NAME)


def key_file(daemon):
    return daemon.dir / "state" / "key"


def secret_of(daemon, path=SHOP_ROOT):
    return daemon.client.get(path, NAME)


def restart_with(daemon, current=None, previous=None):
    if daemon.process:
        daemon.stop()
    folder = daemon.home / "credentials"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, text in (("metabase.key", current), ("metabase.key.old", previous)):
        if text is not None:
            (folder / name).write_text(text)
    daemon.env["CREDENTIALS_DIRECTORY"] = folder
    return daemon.start()


def copy_of(daemon, make_daemon):
    copy = make_daemon(None, start=False)
    shutil.copytree(daemon.dir, copy.dir, dirs_exist_ok=True)
    return copy


def assert_sealed(daemon, *paths):
    for path in paths or (SHOP_ROOT,):
        with refused("SEALED"):
            secret_of(daemon, path)


def test_a_dry_run_counts_and_changes_nothing(keeper):
    before = key_file(keeper).read_bytes(), keeper.read(), number(keeper.client)
    assert "1 secret would be sealed" in keeper.mbctl("rekey", "--dry-run").stdout
    assert (key_file(keeper).read_bytes(), keeper.read(), number(keeper.client)) == before


@pytest.mark.parametrize("then", ["go on", "restart", "crash_and_restart"])
def test_all_that_was_sealed_before_opens_and_is_no_change(keeper, then):
    client, old_text, buffer = keeper.client, sealed(keeper), keeper.read()
    client("BACKUP", "before")
    exported = export(client, SHOP)
    client.put(BLOG_ROOT, NAME, "first")
    client.put(BLOG_ROOT, NAME, "second")
    change = number(client)
    done = json.loads(keeper.mbctl("--json", "rekey", "-m", "yearly").stdout)
    assert (done["secrets"], done["keys"], done["number"]) == (2, 2, change + 1)
    new_text = sealed(keeper)
    assert new_text != old_text
    client = keeper.client if then == "go on" else getattr(keeper, then)().client
    entry = client("LOG", "/", "COUNT", 1)[0]
    assert (entry["route"], entry["message"], entry["total"]) == ("rekey", "yearly", 0)

    client.put(SHOP_ROOT, NAME, SECRET)
    assert import_(client, exported, SHOP, SHOP)["total"] == 0
    assert client("DIFF", "2.0", "MEMORY", SHOP)["total"] == 0
    assert number(client) == change + 1
    assert client("UNDO", change)["total"] == 1 and secret_of(keeper, BLOG_ROOT) == "first"
    assert client("RESTORE", "before")["total"] == 1
    assert client("RESTOREHISTORY", "2.0")["total"] == 0
    edit = keeper.save_buffer(replace_once(buffer, '"Shop"', '"Store"'))
    assert (edit["result"], edit["applied"], edit["problems"]) == ("applied", 1, [])
    keeper.save()
    assert (sealed(keeper), secret_of(keeper)) == (new_text, SECRET)
    keeper.mbctl("status")


def test_a_stale_buffer_changes_a_secret_without_a_conflict(keeper):
    buffer = replace_once(keeper.read(), sealed(keeper), "typed")
    keeper.mbctl("rekey")
    edit = keeper.save_buffer(buffer)
    assert (edit["result"], edit["problems"], secret_of(keeper)) == ("applied", [], "typed")


def test_the_old_key_opens_nothing_that_is_written_afterwards(keeper, make_daemon):
    old_key = key_file(keeper).read_bytes()
    keeper.mbctl("rekey")
    keeper.client("BACKUP", "after")
    exported = export(keeper.client, SHOP)
    keeper.client.put(BLOG_ROOT, NAME, "only in the journal")
    keeper.kill()
    thief = copy_of(keeper, make_daemon)
    key_file(thief).write_bytes(old_key)
    assert_sealed(thief.start(), SHOP_ROOT, BLOG_ROOT)
    for take in (lambda: thief.client("RESTORE", "after"),
                 lambda: import_(thief.client, exported, SHOP, SHOP)):
        take()
        assert_sealed(thief)
    assert secret_of(keeper.start(), BLOG_ROOT) == "only in the journal"


def test_a_backup_with_a_password_still_travels(keeper, make_daemon):
    keeper.mbctl("rekey")
    content = export(keeper.client, SHOP, "PASSWORD", "sesame")
    other = make_daemon()
    other.mbctl("rekey")
    import_(other.client, content, SHOP, SHOP, "PASSWORD", "sesame")
    assert secret_of(other.restart()) == SECRET


def test_watchers_guards_and_handles_notice_nothing(keeper):
    guard, writer, watcher = keeper.connect(), keeper.connect(), keeper.connect()
    handle = writer("OPENKEY", 0, BLOG_ROOT, "WRITE", 0)
    writer("SETDATA", handle, "", NAME, "under way")
    guard("GUARD", SHOP, 60000)
    since = number(watcher)
    watcher.send("CHANGES", since, "/", 60000)
    keeper.mbctl("rekey")
    assert keeper.client("CHANGES", since, "/", 0)[1] == []
    writer("CLOSEKEY", handle)
    assert [each["route"] for each in watcher.receive()[1]] == ["api"]
    assert secret_of(keeper.crash_and_restart(), BLOG_ROOT) == "under way"


def test_it_ends_no_notice(keeper):
    keeper.edit('"120"', '"many"')
    keeper.mbctl("rekey")
    keeper.mbctl("status", status=1)


def test_a_file_that_cannot_be_replaced_gets_the_key_later(keeper):
    old_text = sealed(keeper)
    with read_only(keeper.file):
        assert "the new key is in use" in keeper.mbctl("rekey", status=1).stderr
        keeper.kill()
    keeper.start().save()
    assert sealed(keeper) != old_text and secret_of(keeper) == SECRET


def test_a_deleted_key_file_is_written_again_with_every_key(keeper):
    keeper.mbctl("rekey")
    key_file(keeper).unlink()
    keeper.save()
    assert keeper.restart().client("RESTOREHISTORY", "2.0")["total"] == 0
    assert secret_of(keeper) == SECRET


@needs_root
def test_it_is_for_administrators(make_daemon):
    rule = {"path": "/", "users": [OTHER_USER.uid], "allow": ["write", "secrets"]}
    with refused("ACCESS_DENIED"):
        make_daemon(config={"access": [rule]}).connect(user=OTHER_USER)("REKEY")


def test_the_keys_have_a_limit(keeper):
    keeper.client("BACKUP", "first")
    while keeper.client("REKEY")["keys"] < 256:
        pass
    for words in ((), ("DRYRUN",)):
        with refused("LIMIT_EXCEEDED"):
            keeper.client("REKEY", *words)
    assert keeper.restart().client("RESTORE", "first")["total"] == 0
    keeper.client("BACKUP", "way-out", "PASSWORD", "sesame")
    keeper.stop()
    key_file(keeper).unlink()
    keeper.start().client("RESTORE", "way-out", "PASSWORD", "sesame")
    assert keeper.client("REKEY")["keys"] == 2 and secret_of(keeper) == SECRET


@pytest.mark.threads
def test_writers_and_readers_go_on_meanwhile(keeper):
    client = keeper.connect()
    thread = threading.Thread(target=lambda: [client("REKEY") for _ in range(8)])
    thread.start()
    turn = 0
    while thread.is_alive() or not turn:
        turn += 1
        keeper.client.put(BLOG_ROOT, NAME, str(turn))
        assert import_(keeper.client, export(keeper.client, "/"), "/", "/")["total"] == 0
    assert secret_of(keeper.crash_and_restart(), BLOG_ROOT) == str(turn)
    assert keeper.client("REKEY", "DRYRUN")["keys"] == 9


def test_each_host_of_a_share_has_keys_of_its_own(hosts):
    a, b = hosts.add(), hosts.add()
    a.create()
    b.join("READONLY")
    a.client.put(SHARED, "token", SECRET)
    settle(a, b)
    position = a.position()
    for host in (a, b):
        host.daemon.save()
        old_text = re.search(r'token="\w+"', host.daemon.read())[0]
        host.daemon.mbctl("rekey")
        assert old_text not in host.daemon.read()
    b.daemon.crash_and_restart()
    restart_with(a.daemon, FIRST)
    for host in (a, b):
        host.wait_for_state("following")
    assert a.position() == position
    a.client.put(PROD, "token", "later")
    settle(a, b)
    assert [b.client.get(path, "token") for path in (SHARED, PROD)] == [SECRET, "later"]
    b.daemon.mbctl("status")


# Credentials

def test_with_a_credential_the_folder_alone_opens_nothing(keeper, make_daemon):
    keeper.client("BACKUP", "before")
    old_key = key_file(keeper).read_bytes()[-32:]
    assert old_key not in key_file(restart_with(keeper, FIRST)).read_bytes()
    keeper.wait_until_saved()
    assert keeper.client("RESTORE", "before")["total"] == 0 and secret_of(keeper) == SECRET
    keeper.mbctl("status")
    keeper.stop()
    assert not [path for path in keeper.dir.rglob("*")
                if path.is_file() and old_key in path.read_bytes()]
    thief = copy_of(keeper, make_daemon).start()
    assert_sealed(thief)
    thief.client("RESTORE", "before")
    assert_sealed(thief)
    assert secret_of(restart_with(make_daemon(keeper.read(), start=False), FIRST)) == SECRET


def test_a_released_key_file_is_wrapped_too(make_daemon):
    daemon = make_daemon(None, start=False)
    shutil.copytree(ROOT / "tests/system/released/2", daemon.dir, dirs_exist_ok=True)
    old_key = key_file(daemon).read_bytes()[-32:]
    secrets = restart_with(daemon, FIRST).client("REKEY", "DRYRUN")
    assert secrets["secrets"] > 0 and old_key not in key_file(daemon).read_bytes()
    assert daemon.restart().client("REKEY", "DRYRUN") == secrets


@pytest.mark.parametrize("spoil", [lambda key: key, lambda key: key[:16] + b"checksum" + key[24:]])
def test_a_key_file_that_was_set_aside_is_taken_in(keeper, spoil):
    keeper.stop()
    key_file(keeper).with_name("key-1.damaged").write_bytes(spoil(key_file(keeper).read_bytes()))
    key_file(keeper).unlink()
    assert secret_of(restart_with(keeper, FIRST)) == SECRET
    assert list(keeper.dir.glob("state/key*")) == [key_file(keeper)]
    assert_sealed(restart_with(keeper))


@pytest.mark.parametrize("rekeyed", [False, True])
def test_the_credential_is_changed(make_daemon, rekeyed):
    daemon = restart_with(make_daemon(start=False), FIRST)
    daemon.client.put(SHOP_ROOT, NAME, SECRET)
    daemon.client("BACKUP", "before")
    if rekeyed:
        daemon.mbctl("rekey")
    restart_with(daemon, SECOND, previous=FIRST).wait_until_saved()
    before = number(daemon.client)
    assert number(daemon.restart().client) == before
    assert restart_with(daemon, SECOND).client("RESTORE", "before")["total"] == 0
    assert secret_of(daemon) == SECRET
    daemon.mbctl("status")
    daemon.stop()
    assert_sealed(restart_with(copy_of(daemon, make_daemon), FIRST))
    assert secret_of(restart_with(make_daemon(daemon.read(), start=False), SECOND)) == SECRET


@pytest.mark.parametrize("wrong", [None, SECOND])
def test_a_start_without_the_right_credential_loses_nothing(keeper, make_daemon, wrong):
    restart_with(keeper, FIRST).mbctl("rekey")
    assert_sealed(restart_with(keeper, wrong))
    assert "metabase.key.old" in keeper.mbctl("status", status=1).stdout
    keeper.client.put(BLOG_ROOT, NAME, "meanwhile")
    keeper.mbctl("rekey")
    restart_with(keeper, FIRST, previous=wrong)
    assert (secret_of(keeper), secret_of(keeper, BLOG_ROOT)) == (SECRET, "meanwhile")
    keeper.stop()
    assert_sealed(restart_with(copy_of(keeper, make_daemon), wrong), SHOP_ROOT, BLOG_ROOT)


def test_an_empty_credential_stops_the_start(keeper):
    keeper.stop()
    (keeper.home / "metabase.key").touch()
    keeper.env["CREDENTIALS_DIRECTORY"] = keeper.home
    assert "metabase.key is empty" in keeper.start_refused()
