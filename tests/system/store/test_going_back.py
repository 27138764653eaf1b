"""Differences, undoing, history and backups, on the wire."""

from harness import refused
from harness.api import changes_in, feed, number
from harness.sample import BLOG, SHOP

RETITLED = ("set", SHOP, "ServerComment", "Shop", "Store")
REVERTED = ("set", SHOP, "ServerComment", "Store", "Shop")


def backups(client, *name):
    return sorted((each["name"], each["version"]) for each in client("ENUMBACKUPS", *name))


def test_versions_are_listed_and_compared(daemon, client):
    client.put(SHOP, "ServerComment", "Store")
    daemon.save()
    client.put(BLOG, "Realm", "x")
    assert [(each["major"], each["minor"], each["size"]) for each in client("ENUMHISTORY")] == [
        (major, 0, daemon.history_file(major).stat().st_size) for major in (1, 2)]
    assert changes_in(client("DIFF", "1.0", "2", "/")) == [RETITLED]
    assert changes_in(client("DIFF", "MEMORY", "1", SHOP)) == [REVERTED]
    assert changes_in(client("DIFF", "SAVED", "MEMORY", "/")) == [("set", BLOG, "Realm", None, "x")]
    brief = client("DIFF", "1", "MEMORY", "/", "SHOW", 1)
    assert (brief["number"], brief["total"], len(brief["changes"])) == (0, 2, 1)
    with refused("VERSION_NOT_FOUND"):
        client("DIFF", "7", "MEMORY", "/")


def test_undo_takes_back_one_transaction(client):
    before = client.dump()
    client.commit(("SETDATA", "LAST", SHOP, "ServerComment", "Store"), ("DELETEKEY", "LAST", BLOG))
    mistake = number(client)
    client.put(SHOP, "Realm", "later")
    assert client("UNDO", mistake, "DRYRUN")["number"] == 0 and not client.exists(BLOG)
    assert client("UNDO", mistake)["number"] == number(client)
    assert client.dump() == {**before, SHOP: {**before[SHOP], "Realm": "later"}}
    client.put(SHOP, "Realm", "latest")
    with refused("CONFLICT"):
        client("UNDO", mistake + 1)
    with refused("VERSION_NOT_FOUND"):
        client("UNDO", number(client) + 1)


def test_a_rollback_is_a_new_change(client):
    before = client.dump()
    client.put(SHOP, "ServerComment", "Store")
    client.delete(BLOG)
    changed, since = client.dump(), number(client)
    assert changes_in(client("RESTOREHISTORY", 1, "PATH", SHOP, "DRYRUN")) == [REVERTED]
    assert client.dump() == changed
    client("RESTOREHISTORY", "1.0", "PATH", SHOP)
    assert feed(client, since) == [[REVERTED]]
    rollback = client("RESTOREHISTORY", 1)["number"]
    assert client.dump() == before and client("LOG", "/")[0]["route"] == "rollback"
    client("UNDO", rollback)
    assert not client.exists(BLOG)
    client("SAVEDATA")
    client.put(SHOP, "ServerComment", "Store")
    assert changes_in(client("RESTOREHISTORY", "LATEST")) == [REVERTED]
    with refused("VERSION_NOT_FOUND"):
        client("RESTOREHISTORY", "1.9")


def test_backups_have_names_and_versions(daemon, client):
    assert [client("BACKUP", "nightly") for _ in range(2)] == [0, 1]
    assert client("BACKUP", "last one", "VERSION", 9999) == 9999
    assert {"nightly.MD0", "nightly.SC0"} <= {p.name for p in (daemon.dir / "MetaBack").iterdir()}
    with refused("ALREADY_EXISTS"):
        client("BACKUP", "nightly", "VERSION", 1)
    assert client("BACKUP", "nightly", "VERSION", "HIGHEST", "OVERWRITE") == 1
    assert backups(client) == [("last one", 9999), ("nightly", 0), ("nightly", 1)]
    client("DELETEBACKUP", "nightly", "VERSION", "HIGHEST")
    assert backups(client, "nightly") == [("nightly", 0)]
    for command in ("RESTORE", "DELETEBACKUP"):
        with refused("VERSION_NOT_FOUND"):
            client(command, "nightly", "VERSION", 1)
    for name in ("../up", "a.b", "a*", "x" * 100):
        with refused("INVALID_DATA"):
            client("BACKUP", name)


def test_a_restore_shows_only_what_differs_and_can_be_undone(daemon, client):
    client.put(BLOG, "Realm", "not saved yet")
    client("BACKUP", "good")
    client.put(SHOP, "ServerComment", "Store")
    since = number(client)
    assert changes_in(client("RESTORE", "good", "DRYRUN")) == [REVERTED]
    reader = daemon.client.open(SHOP, "READ")
    client("TIMEOUT", 0)
    with refused("PATH_BUSY"):
        client("RESTORE", "good")
    daemon.client("CLOSEKEY", reader)
    client("UNDO", client("RESTORE", "good")["number"])
    assert feed(client, since) == [[REVERTED], [RETITLED]]


def test_a_damaged_backup_changes_nothing(daemon, client):
    client("BACKUP", "good")
    file = daemon.dir / "MetaBack" / "good.MD0"
    file.write_bytes(file.read_bytes()[:-100])
    client.delete(BLOG)
    with refused("INVALID_DATA"):
        client("RESTORE", "good")
    assert not client.exists(BLOG)


def test_undo_brings_back_no_value_that_the_schema_now_forbids(client):
    client("SETSCHEMA", "PROPERTY", "Pin", "STRING")
    client.put(SHOP, "Pin", "clear")
    client.commit(("DELETEDATA", "LAST", SHOP, "Pin"))
    removal = number(client)
    client("SETSCHEMA", "PROPERTY", "Pin", "STRING", "ATTRIBUTES", "SECURE")
    with refused("CONFLICT", "Pin"):
        client("UNDO", removal)


def test_a_rollback_needs_force_for_values_that_no_longer_fit(daemon, client):
    client("SETSCHEMA", "PROPERTY", "Degrees", "DWORD")
    client.put(SHOP, "Degrees", 30)
    daemon.save()
    client.put(SHOP, "Degrees", 20)
    client("SETSCHEMA", "PROPERTY", "Degrees", "DWORD", "MAX", 25)
    with refused("INVALID_DATA", "Degrees", "--force"):
        client("RESTOREHISTORY", 2, "PATH", SHOP)
    [problem] = client("RESTOREHISTORY", 2, "PATH", SHOP, "FORCE")["problems"]
    assert (problem["severity"], problem["path"], problem["property"]) == (
        "warning", SHOP, "Degrees")


def test_a_restore_that_regains_definitions_can_be_undone(daemon, client, make_daemon):
    client("SETSCHEMA", "PROPERTY", "Degrees", "DWORD")
    client.put(SHOP, "Degrees", 30)
    client("BACKUP", "warm")
    other = make_daemon()
    for file in (daemon.dir / "MetaBack").iterdir():
        (other.dir / "MetaBack" / file.name).write_bytes(file.read_bytes())
    other.client("UNDO", other.client("RESTORE", "warm")["number"])
    assert other.client.get(SHOP, "Degrees") is None
