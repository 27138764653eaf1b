"""What a large file does otherwise: bases as differences, and saves without a checkpoint."""

import re
import shutil

import pytest

from harness import replace_once
from harness.files import large_metabase, parse_keys
from harness.sample import BLOG, SHOP, retitled

SITE = "/LM/W3SVC/1500"
LARGE = large_metabase(3000)


@pytest.fixture
def large(make_daemon):
    daemon = make_daemon(LARGE)
    change_and_save(daemon, 1)
    return daemon


def change_and_save(daemon, number):
    daemon.client.put(SHOP, "MaxConnections", number)
    daemon.save()


def files_in(folder):
    return {(path, path.stat().st_mtime_ns): path.stat().st_size
            for path in folder.rglob("*") if path.is_file()}


def models(daemon):
    return list(daemon.dir.glob("state/bases/model-*"))


def test_a_save_writes_the_text_only_to_the_file_and_the_history(large):
    before = files_in(large.dir)
    change_and_save(large, 2)
    written = sum(size for (path, time), size in files_in(large.dir).items()
                  if (path, time) not in before and not re.match("journal|MBSchema", path.name))
    assert written < 2.02 * len(LARGE)


def test_edits_add_little_to_state_and_each_minor_comes_back(large):
    for number in range(1000, 1012):
        large.edit(f'"Site {number}"', '"Edited"')
    assert sum(files_in(large.dir / "state/bases").values()) < 1.5 * len(LARGE)
    shutil.rmtree(large.history_dir)
    large.client("RESTOREHISTORY", "2.3")
    assert [large.client.get(f"/LM/W3SVC/{number}", "ServerComment")
            for number in (1002, 1003)] == ["Edited", "Site 1003"]


def test_a_stale_buffer_keeps_its_base_whatever_happens_to_the_history(large):
    buffer = large.read()
    change_and_save(large, 2)
    for path in large.history_dir.iterdir():
        path.write_text("overwritten")
    large.crash_and_restart()
    assert large.save_buffer(retitled(buffer))["result"] == "applied"
    assert large.client.get(SHOP, "MaxConnections") == 2


def test_a_copy_of_a_minor_is_taken_at_a_start(large):
    large.save_buffer(retitled(large.read()))
    minor = large.history_file(2, 1).read_text()
    change_and_save(large, 2)
    large.stop()
    shutil.rmtree(large.history_dir)
    large.write(minor)
    assert large.start().client.get(SHOP, "MaxConnections") == 1


@pytest.mark.parametrize("harm", [lambda path: path.unlink(),
                                  lambda path: path.write_text(LARGE.replace("Site", "Harm"))])
def test_the_history_stands_in_for_a_lost_model(large, harm):
    buffer = large.read()
    change_and_save(large, 2)
    harm(*models(large))
    assert large.save_buffer(retitled(buffer))["applied"] == 1
    change_and_save(large, 3)
    shutil.rmtree(large.history_dir)
    large.crash_and_restart()
    assert large.save_buffer(retitled(large.read(), "Diary", old="Blog"))["applied"] == 1


def test_a_model_goes_with_its_last_base(make_daemon):
    daemon = make_daemon(LARGE, config={"limits": {"base_bytes": 0}})
    change_and_save(daemon, 1)
    first = models(daemon)
    daemon.save_buffer(daemon.read().replace('"Site ', '"Place '))
    daemon.save()
    assert len(models(daemon)) == 1 and models(daemon) != first


@pytest.mark.parametrize("journal", ["kept", "deleted"])
def test_what_was_saved_survives_a_crash(large, journal):
    change_and_save(large, 2)
    number = large.client("GETSYSTEMCHANGENUMBER")
    large.kill()
    for path in large.dir.glob("state/journal-*") if journal == "deleted" else ():
        path.unlink()
    assert large.start().client.get(SHOP, "MaxConnections") == 2
    assert large.client("GETSYSTEMCHANGENUMBER") >= number
    large.client.put(BLOG, "MaxConnections", 3)
    assert large.crash_and_restart().client.get(SHOP, "MaxConnections") == 2
    assert large.client.get(BLOG, "MaxConnections") == 3


def test_a_journal_that_is_damaged_before_the_last_save_is_reported_and_read_on(large):
    large.client.put(SHOP, "ServerComment", "Harm this")
    large.mbctl("schema", "apply", "-", input="properties: {zport: {type: DWORD}}")
    large.client.put(SHOP, "MaxConnections", 2)
    large.client("ADOPT")  # counts as a save, and takes no checkpoint
    large.kill()
    for path in large.dir.glob("state/journal-*"):
        path.write_bytes(path.read_bytes().replace(b"Harm this", b"Harm done"))
    large.start().client.put(SHOP, "zport", 1)
    assert large.client.get(SHOP, "MaxConnections") == 1
    assert "damaged" in " ".join(large.status()["attention"])
    assert list(large.dir.glob("state/journal-*.damaged"))


def test_numbers_are_not_used_again_when_the_journal_ends_before_the_last_save(large):
    large.client.put(SHOP, "MaxConnections", 2)
    number = large.client("GETSYSTEMCHANGENUMBER")
    large.kill()
    for path in large.dir.glob("state/journal-*"):
        path.unlink()
    assert large.start().client("GETSYSTEMCHANGENUMBER") > number


@pytest.mark.parametrize("text", [LARGE, large_metabase(3)], ids=["large", "small"])
@pytest.mark.parametrize("harm", ["deleted", "cut", "hole"])
def test_hand_edits_outlast_the_loss_of_their_journal(make_daemon, text, harm):
    daemon = make_daemon(text)
    change_and_save(daemon, 1)
    daemon.edit('"Shop"', '"Store"')
    daemon.client.put(SHOP, "ServerComment", "Later")
    daemon.edit('"Blog"', '"Diary"')
    daemon.client.put(SHOP, "MaxConnections", 2)
    number = daemon.client("GETSYSTEMCHANGENUMBER")
    daemon.kill()
    for path in daemon.dir.glob("state/journal-*"):
        content = path.read_bytes()
        path.unlink()
        if harm != "deleted":
            path.write_bytes(content.partition(b"Diary")[0] if harm == "cut"
                             else content.replace(b"Diary", b"Dairy"))
    daemon.start().wait_for_log("the journal is")
    for client in (start().client for start in (lambda: daemon, daemon.crash_and_restart)):
        assert client.get(SHOP, "ServerComment") == ("Store" if harm == "deleted" else "Later")
        assert client.get(BLOG, "ServerComment") == "Diary"
        assert client("GETSYSTEMCHANGENUMBER") > number
        assert "damaged or missing" in " ".join(daemon.status()["attention"])
    daemon.mbctl("save")
    assert '"Diary"' in daemon.read()
    assert daemon.crash_and_restart().status()["attention"] == []


@pytest.mark.parametrize("beside", ["nothing", "an unsaved definition", "an edit that needs it"])
def test_an_edit_of_the_schema_outlasts_the_loss_of_its_journal(daemon, beside):
    change_and_save(daemon, 1)
    if "definition" in beside:
        daemon.client("SETSCHEMA", "PROPERTY", "Extra", "DWORD")
    schema = daemon.dir / "MBSchema.xml"
    schema.write_text(schema.read_text().replace("MaxConnections", "MostConnections"))
    daemon.client("RELOAD")
    if "edit" in beside:
        daemon.edit('MaxConnections="1"', 'MostConnections="7"')
    daemon.kill()
    for path in daemon.dir.glob("state/journal-*"):
        path.unlink()
    daemon.start()
    if beside == "nothing":
        assert daemon.client.get(SHOP, "MostConnections") == 1
    else:
        assert "not applied in full" in " ".join(daemon.status()["attention"])
        daemon.save()
        kept = 'MostConnections="7"' if "edit" in beside else '"MostConnections"'
        assert any(kept in file.read_text() for file in daemon.error_files())


def test_a_missing_journal_is_reported_although_the_checkpoint_has_the_last_save(daemon):
    change_and_save(daemon, 1)
    daemon.client.put(SHOP, "MaxConnections", 2)
    number = daemon.client("GETSYSTEMCHANGENUMBER")
    daemon.kill()
    for path in daemon.dir.glob("state/journal-*"):
        path.unlink()
    assert daemon.start().client("GETSYSTEMCHANGENUMBER") > number
    assert "damaged or missing" in " ".join(daemon.status()["attention"])


def test_the_file_stands_in_when_the_journal_and_the_saved_version_are_gone(large):
    large.kill()
    for path in [*large.dir.glob("state/journal-*"), *models(large), *large.history_dir.iterdir()]:
        path.unlink()
    assert large.start().client.get(SHOP, "MaxConnections") == 1


def test_a_stop_and_the_first_save_after_a_crash_take_a_checkpoint(large):
    checkpoint = large.dir / "state/checkpoint"
    first = checkpoint.read_bytes()
    large.restart()
    second = checkpoint.read_bytes()
    change_and_save(large, 2)
    assert first != second == checkpoint.read_bytes()
    change_and_save(large.crash_and_restart(), 3)
    assert checkpoint.read_bytes() != second


def test_a_site_is_rolled_back_to_the_last_save_past_an_edit(large):
    large.edit('"Site 1500"', '"Edited"')
    large.client.put(SITE, "MaxConnections", 5)
    large.client("RESTOREHISTORY", 2, "PATH", SITE)
    assert large.client.get(SITE, "ServerComment") == "Site 1500"
    assert large.client.get(SITE, "MaxConnections") is None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_export_of_a_site_keeps_the_envelope(make_daemon, tmp_path, encoding):
    text = replace_once(LARGE, 'ChangeNumber="1"', 'ChangeNumber="1" SessionKey="00ff"')
    daemon = make_daemon(text.replace("V64", "V54").replace("\n", "\r\n").encode(encoding))
    change_and_save(daemon, 1)
    daemon.mbctl("export", SITE, tmp_path / "site.xml")
    exported = (tmp_path / "site.xml").read_bytes()
    assert list(parse_keys(exported)) == [".", SITE, f"{SITE}/ROOT"]
    text = exported.decode(encoding)
    assert "V54" in text and 'SessionKey="00ff"' in text
    assert text.count("\n") == text.count("\r\n")
