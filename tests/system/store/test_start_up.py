"""What a start makes of the folder that it finds, and how signals end a run."""

import shutil
import signal

import pytest

from harness import major_of, metabase_xml, refused, replace_once, run
from harness.obstacles import flocked, held_save
from harness.sample import (BLOG, BLOG_ROOT, SERVICE, SHOP, appended, kept_errors, keys_with,
                            retitled, value_in, without)
from harness.scopes import APPS, with_keys

UNUSABLE = {"malformed": retitled(metabase_xml(), "a & b"), "empty": "", "missing": None}


def titles(daemon):
    return [daemon.client.get(key, "ServerComment") for key in (SHOP, BLOG)]


def blog_titles_in_history(daemon):
    return [value_in(daemon.history_file(*version), BLOG, "ServerComment")
            for version in daemon.history()]


def check_watchers_learn(daemon, number, name):
    reply, = daemon.client.pipeline([("CHANGES", number, SHOP, 0)], check=False)
    if isinstance(reply, Exception):
        assert reply.code == "CHANGES_LOST"
    else:
        assert name in [change.get("property") for each in reply[1] for change in each["changes"]]


def test_an_empty_folder_gets_the_starter_files(make_daemon):
    daemon = make_daemon(xml=None)
    assert daemon.status()["live_editing"] == 1
    assert daemon.status()["attention"] == []
    assert daemon.history() == [(major_of(daemon.read()), 0)]
    assert daemon.schema_file.exists()
    assert (daemon.dir / "state").stat().st_mode & 0o077 == 0


def test_a_first_start_copies_the_file_with_its_secrets_sealed(make_daemon):
    daemon = make_daemon(metabase_xml(keys_with(SHOP, AnonymousUserPass="open sesame"), major=70))
    assert daemon.history()[0] == (70, 0)
    assert b"open sesame" not in daemon.history_file(70).read_bytes()
    assert daemon.client.get(SHOP, "AnonymousUserPass") == "open sesame"


def test_starting_and_stopping_leaves_the_file_untouched(make_daemon):
    daemon = make_daemon(start=False)
    before = daemon.file.stat()
    daemon.start().restart().crash_and_restart().stop()
    after = daemon.file.stat()
    assert (after.st_ino, after.st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
    assert daemon.history() == [(1, 0)]


def test_an_offline_edit_is_the_truth_and_the_next_base(daemon):
    number = daemon.client("GETSYSTEMCHANGENUMBER")
    daemon.stop()
    daemon.write(without(retitled(daemon.read()), BLOG_ROOT))
    daemon.start()
    assert titles(daemon) == ["Store", "Blog"] and not daemon.client.exists(BLOG_ROOT)
    assert value_in(daemon.history_file(1, 1), SHOP, "ServerComment") == "Store"
    check_watchers_learn(daemon, number, "ServerComment")
    daemon.edit('"Store"', '"Shop"')
    assert titles(daemon) == ["Shop", "Blog"]


def test_the_classic_rollback(daemon):
    daemon.client.put(BLOG, "ServerComment", "Diary")
    number = daemon.client("GETSYSTEMCHANGENUMBER")
    daemon.stop()
    shutil.copy(daemon.history_file(1), daemon.file)
    assert titles(daemon.start()) == ["Shop", "Blog"]
    assert daemon.client("GETSYSTEMCHANGENUMBER") > number
    daemon.client.put(SHOP, "ServerComment", "Store")
    daemon.save()
    assert blog_titles_in_history(daemon) == ["Blog", "Diary", "Blog"]


def test_a_rollback_to_an_earlier_minor_becomes_the_base(daemon):
    daemon.save_buffer(retitled(daemon.read()))
    daemon.stop()
    shutil.copy(daemon.history_file(1), daemon.file)
    assert titles(daemon.start()) == ["Shop", "Blog"]
    assert value_in(daemon.history_file(1, 2), SHOP, "ServerComment") == "Shop"
    daemon.save_buffer(retitled(daemon.read()))
    assert titles(daemon) == ["Store", "Blog"]


def test_a_stale_buffer_saved_while_stopped_is_merged(daemon):
    buffer = daemon.read()
    daemon.client.put(BLOG, "ServerComment", "Diary")
    daemon.stop()
    daemon.write(retitled(buffer))
    assert titles(daemon.start()) == ["Store", "Diary"]


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_a_foreign_file_is_the_truth_and_the_displaced_state_is_kept(daemon, ending):
    daemon.client.put(BLOG, "ServerComment", "Diary")
    number = daemon.client("GETSYSTEMCHANGENUMBER")
    getattr(daemon, ending)()
    shutil.rmtree(daemon.history_dir)
    daemon.write(retitled(metabase_xml(major=500)))
    assert titles(daemon.start()) == ["Store", "Blog"]
    assert "Diary" in blog_titles_in_history(daemon)
    assert daemon.client("GETSYSTEMCHANGENUMBER") > number


@pytest.mark.threads
def test_an_edit_after_a_crash_is_merged(daemon):
    daemon.client.put(BLOG, "ServerComment", "Diary")
    daemon.kill()
    daemon.write(retitled(daemon.read()))
    assert titles(daemon.start()) == ["Store", "Diary"]


def test_an_edit_after_a_stop_that_could_not_save_is_merged(daemon):
    daemon.client.put(BLOG, "ServerComment", "Diary")
    with flocked(daemon.file):
        daemon.stop(status=None)
    daemon.write(retitled(daemon.read()))
    assert titles(daemon.start()) == ["Store", "Diary"]


def test_recovery_needs_no_history(make_daemon):
    daemon = make_daemon(metabase_xml(keys_with("/LM", EnableEditWhileRunning=0, EnableHistory=0)))
    daemon.client.put(SHOP, "MaxConnections", 7)
    daemon.save()
    daemon.client.put(BLOG, "ServerComment", "Diary")
    daemon.kill()
    if daemon.history_dir.exists():
        shutil.rmtree(daemon.history_dir)
    daemon.write(retitled(daemon.read()))
    assert titles(daemon.start()) == ["Store", "Diary"]


def test_a_crash_does_not_replay_an_applied_edit(daemon):
    daemon.save_buffer(retitled(daemon.read()))
    daemon.client.put(SHOP, "ServerComment", "Market")
    assert titles(daemon.crash_and_restart()) == ["Market", "Blog"]


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_vanished_volatile_values_reach_watchers(daemon, ending):
    daemon.client.put(SHOP, "ServerState", 2)
    number = daemon.client("GETSYSTEMCHANGENUMBER")
    getattr(daemon, ending)()
    check_watchers_learn(daemon.start(), number, "ServerState")
    daemon.client.put(SHOP, "ServerComment", "Store")
    assert daemon.client("GETSYSTEMCHANGENUMBER") > number


@pytest.mark.parametrize("state", UNUSABLE)
def test_an_unusable_file_gives_way_to_the_last_good_state(daemon, state):
    daemon.client.put(BLOG, "ServerComment", "Diary")
    daemon.stop()
    daemon.file.unlink()
    if UNUSABLE[state] is not None:
        daemon.write(UNUSABLE[state])
    assert titles(daemon.start()) == ["Shop", "Diary"]
    assert daemon.status()["attention"]
    assert state == "missing" or kept_errors(daemon) == [UNUSABLE[state]]
    daemon.stop()
    assert value_in(daemon.file, BLOG, "ServerComment") == "Diary"


@pytest.mark.parametrize("state", ["malformed", "empty"])
def test_with_no_good_state_it_refuses_and_changes_nothing(make_daemon, state):
    daemon = make_daemon(UNUSABLE[state], start=False)
    assert "MetaBase.xml" in daemon.start_refused()
    files = [path for path in daemon.dir.rglob("*") if path.is_file() and path.name != "lock"]
    assert files == [daemon.file]
    assert daemon.read() == UNUSABLE[state]


def test_what_the_schema_lacks_is_kept_as_written(make_daemon):
    xml = metabase_xml(keys_with(SERVICE, Colour="green", ConnectionTimeout="soon"))
    gadget = '<Gadget\tLocation ="/LM/ZGadget"\n\t\tKnob="11"\n\t>\n</Gadget>\n'
    daemon = make_daemon(appended(xml, gadget))
    for word in ("Colour", "ConnectionTimeout", "Gadget"):
        daemon.wait_for_log(word)
    daemon.client.put(SERVICE, "MaxConnections", 7)
    daemon.crash_and_restart().save()
    for text in ('Colour="green"', 'ConnectionTimeout="soon"', 'MaxConnections="7"', gadget):
        assert text in daemon.read()
    assert daemon.save_buffer(retitled(daemon.read()))["result"] == "applied"


def test_a_second_daemon_names_the_first(daemon):
    for socket in (daemon.socket, daemon.home / "second.sock"):
        result = run("metabased", "--dir", daemon.dir, "--socket", socket, status=None)
        assert result.returncode > 0 and str(daemon.pid) in result.stderr
    assert daemon.connect()("PING") == "PONG"


@pytest.mark.threads
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_saves_what_is_committed_and_exits(daemon, client, number):
    client.put(BLOG, "ServerComment", "Diary")
    client("SETDATA", client.open(SHOP), "", "MaxConnections", 7)
    daemon.write(retitled(daemon.read(), "Journal", old="Blog"))
    daemon.signal(number)
    assert daemon.wait_for_exit() == 0
    assert major_of(daemon.read()) == 2
    assert value_in(daemon.file, BLOG, "ServerComment") == "Journal"
    assert value_in(daemon.file, SHOP, "MaxConnections") == "100"
    assert not daemon.socket.exists()


def test_a_second_sigterm_does_not_spoil_the_save(make_daemon):
    daemon = make_daemon(preload="hold_rename")
    daemon.client.put(BLOG, "ServerComment", "Diary")
    (daemon.home / "before").write_text("MetaBase_")
    daemon.signal(signal.SIGTERM)
    daemon.wait_for((daemon.home / "held").exists)
    daemon.signal(signal.SIGTERM)
    (daemon.home / "held").unlink()
    assert daemon.wait_for_exit() == 0
    assert value_in(daemon.file, BLOG, "ServerComment") == "Diary"


def test_sigterm_during_a_save_saves_what_came_after_it(make_daemon):
    daemon = make_daemon(preload="hold_rename")
    daemon.client.put(BLOG, "ServerComment", "Diary")
    with held_save(daemon, "before", "MetaBase_"):
        daemon.client.put(BLOG, "ServerComment", "Journal")
        daemon.signal(signal.SIGTERM)
    assert daemon.wait_for_exit() == 0
    assert value_in(daemon.file, BLOG, "ServerComment") == "Journal"


def test_sighup_reloads(make_daemon):
    daemon = make_daemon(metabase_xml(keys_with("/LM", EnableEditWhileRunning=0)))
    daemon.write(retitled(daemon.read()))
    daemon.signal(signal.SIGHUP)
    daemon.wait_for(lambda: titles(daemon) == ["Store", "Blog"])


def test_reload_says_when_a_part_was_not_applied(daemon):
    daemon.write(replace_once(daemon.read(), '"120"', '"soon"'))
    with refused("INVALID_DATA"):
        daemon.client("RELOAD")


def test_a_buffer_that_was_applied_before_is_no_rollback(daemon, client):
    buffer = retitled(daemon.read())
    daemon.save_buffer(buffer)
    client.put(BLOG, "MaxConnections", 4)
    daemon.stop()
    daemon.write(buffer)
    assert daemon.start().client.get(BLOG, "MaxConnections") == 4


@pytest.mark.parametrize("pattern", ["state", "state/journal-*", "state/checkpoint",
                                     "state/key"])
def test_state_that_is_deleted_while_running_is_written_again(daemon, client, pattern):
    client.put(SHOP, "AnonymousUserPass", "kept")
    for path in daemon.dir.glob(pattern):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    client("RELOAD")
    daemon.wait_for_log("have been deleted")
    daemon.wait_for(lambda: (daemon.dir / "state" / "checkpoint").exists(), "the checkpoint")
    assert daemon.crash_and_restart().client.get(SHOP, "AnonymousUserPass") == "kept"


def test_a_deleted_newest_segment_is_made_up_for(daemon, client):
    for letter in "ab":
        client.put(SHOP, "ServerComment", letter * 30_000)
    _, newest = sorted((daemon.dir / "state").glob("journal-*"))
    newest.unlink()
    client("RELOAD")
    assert daemon.crash_and_restart().client.get(SHOP, "ServerComment") == "b" * 30_000


def test_a_first_start_keeps_an_error_file_for_each_of_the_two_files(make_daemon):
    daemon = make_daemon(with_keys(APPS))
    daemon.save()
    daemon.stop()
    shutil.rmtree(daemon.dir / "state")
    schema = daemon.dir / "MBSchema.xml"
    schema.write_text(replace_once(schema.read_text(), 'Max="65535"', 'Max="65534"'))
    daemon.write(replace_once(daemon.read(), '"8080"', '"eighty"'))
    assert sorted(kept_errors(daemon.start())) == sorted([daemon.read(), schema.read_text()])
