"""Data folders as kill -9 left them: released/1 has version 1 of every format, and released/2 has
scopes, the types that are stored as text, and bases that are differences. released/2-shares has
a host's folder with a share, and what etcd held when that host was one entry behind.
released/2-unlabelled has files that do not state their encodings: MetaBase.xml in Windows-1252, and
MBSchema.xml in UTF-16 without a byte-order mark. released/2-loaded has scopes that `load` made,
and in loads.json each file with what `config` then printed. released/3 has two applications with
references, nulls, spellings, a folder's marks, a draft and a trial: one in the checkpoint, and one
only in the journal. released/3-shares has the same in a share, with a change of key and a rollout.

They never change. A release that changes a format adds a folder, and still opens these.
"""

import json
import shutil
import time
from pathlib import Path

import pytest

from harness import metabase_xml, refused
from harness.sharing import settle
from harness.trials import Clock

RELEASED = Path(__file__).parents[1] / "released"
SHOP = "/LM/Shop"
APP, PROD = "/apps/shop", "/apps/shop/prod"
THIRD_MADE_AT = 1798884219
TEXTS = {"int": "-5", "float": "0.25", "duration": "1h30m", "size": "10MiB",
         "json": '[{"a": null}]', "boolean": "yes"}


def copy_of(make_daemon, version):
    daemon = make_daemon(xml=None, start=False)
    shutil.copytree(RELEASED / version, daemon.dir, dirs_exist_ok=True)
    return daemon


@pytest.fixture
def old(make_daemon):
    return copy_of(make_daemon, "1").start()


@pytest.fixture
def second(make_daemon):
    return copy_of(make_daemon, "2")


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


def test_the_past_reaches_back_to_the_last_change_of_the_schema(old):
    assert "/LM/Old:" in old.mbctl("dump", "--at", 4).stdout
    assert "goes back only to change 4" in old.mbctl("dump", "--at", 3, status=3).stderr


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


def check_scopes(client, **own):
    assert json.loads(client("GETCONFIG", 0, PROD, "REVEAL")) == {
        "hosts": ["a b", "c|d"], "server name.x": "shop", **own,
        "my": {**TEXTS, "int": -5, "float": 0.25, "json": [{"a": None}], "boolean": True}}
    assert (client.get(APP, "PORT"), client.get(APP, "port", "DEFAULT")) == ("twin", "80")
    assert client.record(APP, "port", "DEFAULT").id == 4226028198
    assert client.get("/apps/blog", "port") == "http"
    assert {kind: client.get("/LM", f"Any_{kind}") for kind in TEXTS} == TEXTS
    for name, text in [("port", 0), ("port", 65536), ("hosts", "c"), ("server name.x", "1"),
                       ("my.size", "x"), ("Any_int", 10), ("Zone", "asia")]:
        with refused("INVALID_DATA", name):
            client.put(PROD, name, text)


def test_version_2_opens_whole(second):
    log = second.start().client("LOG", "/")
    assert [entry["route"] for entry in log][-5:] == ["schema", "api", "edit", "api", "schema"]
    for _ in range(2):
        check_scopes(second.client, port=444, workers=8, token="second secret")
        assert second.client("GETSCHEMA", "Later")["properties"][0]["min_text"] == "1s"
        assert (second.status()["attention"], second.error_files()) == ([], [])
        assert not list(second.dir.rglob("*.damaged"))
        second.restart()
    assert '<Definition Name="workers"' in second.schema_file.read_text()


def test_a_buffer_finds_a_base_that_is_a_difference(second):
    buffer = second.read().replace('Title="first"', 'Title="x"')
    shutil.rmtree(second.history_dir)
    second.start().save()
    assert second.save_buffer(buffer)["applied"] == 1
    check_scopes(second.client, port=444, workers=8, token="second secret")


@pytest.mark.parametrize("request_", [
    ("RESTOREHISTORY", "2.0"), ("RESTORE", "plain"),
    ("RESTORE", "locked", "PASSWORD", "a password")])
def test_history_and_backups_restore_their_scopes(second, request_):
    second.start().client.delete("/apps")
    second.client(*request_)
    check_scopes(second.client, port=443, token="open sesame")


@pytest.fixture
def unlabelled(make_daemon):
    return copy_of(make_daemon, "2-unlabelled").start()


def title_and_motto(daemon):
    return daemon.client.get("/LM", "Title"), daemon.client.get("/LM", "Motto")


def test_files_that_lacked_their_encoding_get_it_and_stay_editable(unlabelled):
    released = RELEASED / "2-unlabelled"
    assert title_and_motto(unlabelled) == ("Thé", "très")
    assert unlabelled.status()["attention"] == []
    schema = unlabelled.schema_file.read_bytes()
    assert schema == b"\xff\xfe" + (released / "MBSchema.xml").read_bytes()
    text = unlabelled.file.read_bytes()
    assert text == (released / "MetaBase.xml").read_bytes().replace(
        b"?>", b' encoding="windows-1252"?>')

    assert unlabelled.save_buffer(text.replace(b"Th\xe9", b"Mat\xe9"))["applied"] == 1
    unlabelled.schema_file.write_bytes(schema.decode("utf-16").replace("Größe", "Maß")
                                       .encode("utf-16"))
    unlabelled.mbctl("reload")
    unlabelled.restart()
    assert title_and_motto(unlabelled) == ("Maté", "très")
    assert unlabelled.client("GETSCHEMA", "Motto")["properties"][0]["description"] == "Maß"
    assert b'SessionKey="00ff"' in unlabelled.file.read_bytes()
    assert len(unlabelled.error_files()) == 1


@pytest.mark.parametrize("command, values", [
    ("rollback 2", ("Café €", "süß")), ("restore before", ("Café €", "süß")),
    ("adopt History/MetaBaseError_0000000001.xml", ("Crème", "süß"))])
def test_versions_backups_and_error_files_that_lack_their_encoding_open(unlabelled, command,
                                                                        values):
    unlabelled.restart()
    unlabelled.mbctl(*command.split(), cwd=unlabelled.dir)
    assert title_and_motto(unlabelled) == values


def test_an_edit_that_no_release_accepted_is_not_labelled(make_daemon):
    daemon = copy_of(make_daemon, "2-unlabelled")
    edit = daemon.file.read_bytes().replace(b"Th\xe9", "Чай".encode("cp1251"))
    daemon.file.write_bytes(edit)
    daemon.start().wait_for_log("0xd7 is not UTF-8")
    daemon.restart()
    assert title_and_motto(daemon) == ("Thé", "très")
    assert edit in [path.read_bytes() for path in daemon.error_files()]


def new_and_old_host(hosts, version):
    """Their daemons have yet to start."""
    for key, value in json.loads((RELEASED / version / "etcd.json").read_text()).items():
        hosts.etcd.put(key.replace("/metabase", hosts.prefix, 1), bytes.fromhex(value))
    new, old = hosts.add(xml=metabase_xml(), start=False), hosts.add(start=False)
    old.daemon.file.unlink()
    shutil.copytree(RELEASED / version / "data", old.daemon.dir, dirs_exist_ok=True)
    return new, old


def test_a_share_goes_on_from_the_folder_and_from_etcd(hosts):
    new, old = new_and_old_host(hosts, "2-shares")
    new.daemon.start(), old.daemon.start()
    assert new.join()["position"] == 3
    live = settle(new, old)[APP + "/live"]
    assert (live["Colour"], live["token"]) == ("red", "second secret")
    assert new.client.get(APP, "token") == "open sesame"
    assert [(each["host"], each["message"]) for each in old.client("LOG", APP)[1:3]] == [
        ("b", ""), ("a", "paint it")]
    old.client.put(APP, "port", 1)
    assert settle(new, old)[APP]["port"] == "1"


@pytest.mark.parametrize("has_state", [True, False])
def test_loaded_scopes_print_as_they_did_and_take_their_files_again(make_daemon, has_state):
    daemon = copy_of(make_daemon, "2-loaded/data")
    if not has_state:
        shutil.rmtree(daemon.dir / "state")
    daemon.start()
    for each in json.loads((RELEASED / "2-loaded/loads.json").read_text()):
        path = each["path"]
        for form, text in each["printed"].items():
            assert daemon.mbctl("config", path, "--format", form).stdout == text, (path, form)
        assert daemon.mbctl("load", path, "-", "--format", each["format"], "--define", "--prune",
                            input=each["file"]).stdout == "Nothing changed.\n", path
        dumped = daemon.mbctl("schema", "dump", path).stdout
        assert daemon.mbctl("schema", "apply", "-", input=dumped).stdout == "Nothing changed.\n"
    daemon.mbctl("load", "/apps/env", "-", "--format=env", input="A=1")
    assert daemon.mbctl("config", "/apps/env", "--format=env").stdout.startswith("A=1\nDEBUG=")


def start_after(seconds, daemon):
    """Drafts and trials end, so the clock is set to that long after the folder was made."""
    Clock(daemon).set(f"{THIRD_MADE_AT + seconds - int(time.time()):+}")
    return daemon.start()


def check_application(daemon, app, user):
    assert daemon.mbctl("config", f"{app}/prod", "--reveal").stdout == (
        f"port: 8080\ndebug: no\nmode: 0644\ndb:\n  host: db2\n  user: {user}\n"
        f'url: "postgres://{user}@db2"\nzone: eu\ntoken: open sesame\n'
        f'login: "{user}:open%20sesame"\n')
    assert "zone" in daemon.mbctl("unset", app, "zone", status=6).stderr


@pytest.mark.parametrize("name", ["saved", "unsaved"])
def test_version_3_opens_whole(make_daemon, folder, name):
    daemon, app = start_after(60, copy_of(make_daemon, "3")), f"/apps/{name}"
    for _ in range(2):
        check_application(daemon, app, "tried")
        assert "was plain" not in daemon.mbctl("log", "-n", 100).stdout
        assert "keeper of /guarded" in daemon.mbctl("status", status=None).stdout
        assert daemon.error_files() == [] and not list(daemon.dir.rglob("*.damaged"))
        daemon.restart()

    daemon.mbctl("dump", app, "--to", folder / "git")
    (folder / f"git{app}/prod/values.yaml").write_text("db: {host: db1}\nratio: null\n")
    refusal = daemon.mbctl("apply", folder / "git", status=None).stderr
    assert "db.host" in refusal and "drift" in refusal
    daemon.mbctl("draft", "commit", name)
    assert [daemon.client.get(f"{app}/prod", each) for each in ("port", "token")] == [
        "443", "drafted"]


def test_trials_of_version_3_are_undone(make_daemon):
    daemon = start_after(2 * 3600, copy_of(make_daemon, "3"))
    check_application(daemon, "/apps/saved", "shop")
    check_application(daemon, "/apps/unsaved", "shop")


def test_a_backup_of_version_3_restores_under_its_earlier_key(make_daemon):
    daemon = start_after(2 * 3600, copy_of(make_daemon, "3"))
    daemon.client.delete("/apps")
    daemon.mbctl("restore", "plain", "--force")
    check_application(daemon, "/apps/saved", "tried")


def test_a_share_of_version_3_goes_on_with_its_drafts_and_trials(hosts):
    new, old = new_and_old_host(hosts, "3-shares")
    start_after(60, new.daemon), start_after(60, old.daemon)
    new.join(key="fedcba9876543210" * 4)
    assert settle(new, old)[PROD]["level"] == "debug"
    for host, name in ((new, "snapshot"), (old, "entry")):
        assert host.client.get(APP, f"{name}_url") == "eu:open sesame"
        assert "hosts" not in json.loads(host.client("GETCONFIG", 0, f"{APP}/{name}"))
        [trial] = host.client("ENUMTRIALS", f"{APP}/{name}")
        host.daemon.mbctl("rollback", "--change", trial["number"], "--id", trial["id"])
        assert "port" not in settle(new, old)[f"{APP}/{name}"]
        assert name in host.daemon.mbctl("draft", "list").stdout
    new.daemon.mbctl("draft", "commit", "snapshot")
    assert settle(new, old)[PROD]["token"] == "snapshot"
