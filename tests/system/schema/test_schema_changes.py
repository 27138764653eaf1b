"""Changing the schema of a running daemon."""

import json

import pytest
from harness import refused, replace_once
from harness.sample import BLOG, BLOG_ROOT, SERVICE, SHOP, SHOP_ROOT

PORT = ("PROPERTY", "ShopPort", "DWORD")


def definition(client, name):
    found, = client("GETSCHEMA", name)["properties"]
    return found


def test_an_application_defines_its_settings(client):
    schema = ("CLASS", "ShopService", "HAS", "ServerComment",
              *PORT, "MIN", 1, "MAX", 65535, "DEFAULT", 80, "ATTRIBUTES", "INHERIT",
              "DESCRIPTION", 'a <port> & "more"', "IN", "ShopService",
              "PROPERTY", "ShopParts", "DWORD", "FLAG", "ShopCart", 1, "FLAG", "ShopSearch", 2)
    planned = client("SETSCHEMA", "DRYRUN", *schema)
    with refused("DATA_NOT_FOUND"):
        client("GETSCHEMA", "ShopPort")
    assert client("SETSCHEMA", *schema) == planned
    assert sorted(planned) == ["ShopParts", "ShopPort", "ShopService"]
    assert client("SETSCHEMA", *schema) == []
    client.add("/LM/Shop/a", "ShopService")
    assert client.get("/LM/Shop/a", "ShopPort", "DEFAULT") == 80
    client.put("/LM/Shop", "ShopPort", 81)
    client.put("/LM/Shop", "ShopSearch", "TRUE")
    assert client.get("/LM/Shop/a", "ShopPort", "INHERIT") == 81
    assert client.record("/LM/Shop", "ShopParts").text == "ShopSearch"
    assert definition(client, "ShopPort")["description"] == 'a <port> & "more"'
    with refused("INVALID_DATA"):
        client.put("/LM/Shop", "ShopPort", 0)


def test_ids_never_collide(daemon):
    ids = {}
    for name, restart in (("First", daemon.crash_and_restart), ("Second", daemon.restart),
                          ("Third", daemon.crash_and_restart)):
        daemon.client("SETSCHEMA", "PROPERTY", name, "STRING")
        ids[name] = definition(daemon.client, name)["id"]
        restart()
    assert {name: definition(daemon.client, name)["id"] for name in ids} == ids
    assert len(set(ids.values())) == 3
    taken = ids["Third"] + 1
    daemon.client("PUTRECORD", SHOP, taken, "DWORD", 1, 0, 5)
    daemon.client("SETSCHEMA", "PROPERTY", "Fourth", "STRING")
    assert definition(daemon.client, "Fourth")["id"] not in (taken, *ids.values())


def test_a_change_that_values_would_break_is_refused_whole(client):
    client("SETSCHEMA", *PORT)
    client.put(SHOP, "ShopPort", 8080)
    client.put(BLOG, "ShopPort", 9090)
    before = client("GETSCHEMA", "ShopPort")
    for change in ((*PORT, "MAX", 1024), ("PROPERTY", "ShopPort", "MULTISZ")):
        with refused("INVALID_DATA", "ShopPort", SHOP, BLOG):
            client("SETSCHEMA", "PROPERTY", "Innocent", "STRING", *change)
    assert client("GETSCHEMA", "ShopPort") == before
    with refused("DATA_NOT_FOUND"):
        client("GETSCHEMA", "Innocent")


def test_history_pairs_each_version_with_its_schema(daemon):
    daemon.client("SETSCHEMA", *PORT)
    daemon.save()
    assert b"ShopPort" not in daemon.history_file(1, kind="MBSchema").read_bytes()
    saved = daemon.schema_file.read_bytes()
    assert b"ShopPort" in saved and daemon.history_file(2, kind="MBSchema").read_bytes() == saved


@pytest.mark.parametrize("at_start", [False, True])
def test_a_hand_edit_does_not_undo_a_later_definition(daemon, at_start):
    daemon.client("SETSCHEMA", *PORT, "MAX", 54321)
    daemon.save()
    edited = replace_once(daemon.schema_file.read_bytes().decode(), '"54321"', '"60000"')
    daemon.client("SETSCHEMA", "PROPERTY", "Later", "STRING")
    daemon.schema_file.write_bytes(edited.encode())
    if at_start:
        daemon.crash_and_restart()
    else:
        daemon.client("RELOAD")
    assert definition(daemon.client, "ShopPort")["max"] == 60000
    assert definition(daemon.client, "Later")["type"] == "STRING"


def test_going_back_never_removes_a_definition(client):
    client("BACKUP", "early")
    client("SETSCHEMA", *PORT)
    for request in (("RESTORE", "early"), ("RESTOREHISTORY", 1)):
        client.put(SHOP, "ShopPort", 80)
        client(*request)
        assert client.get(SHOP, "ShopPort") is None
        assert definition(client, "ShopPort")["type"] == "DWORD"


@pytest.fixture
def heirs(daemon):
    """The blog and its ROOT inherit ShopPort. The shop and its ROOT have their own."""
    daemon.client("SETSCHEMA", *PORT, "ATTRIBUTES", "INHERIT", "ID", 70001)
    for path, port in ((SERVICE, 80), (SHOP, 81), (SHOP_ROOT, 82)):
        daemon.client.put(path, "ShopPort", port)
    daemon.save()
    return daemon


@pytest.mark.parametrize("command", [
    ["apply", "-"], ["apply", "-", "--dry-run"],
    ["add-property", "ShopPort", "DWORD", "--overwrite"]], ids=" ".join)
def test_a_redefinition_takes_no_inherited_value_away(heirs, command):
    def redefine(status):
        return heirs.mbctl("schema", *command, status=status,
                           input="properties: {ShopPort: {type: DWORD}}")

    assert f"{BLOG} and 1 more key would lose" in redefine(6).stderr
    assert heirs.client.get(BLOG_ROOT, "ShopPort", "INHERIT") == 80
    for path in (BLOG, BLOG_ROOT):
        heirs.client.put(path, "ShopPort", 80)
    assert "inherit: true -> false" in redefine(0).stdout


def without_inherit(text):
    start = text.index('InternalName="ShopPort"')
    return text[:start] + text[start:].replace('"INHERIT"', '"NO_ATTRIBUTES"', 1)


def with_ids_swapped(text):
    return text.replace('"70001"', '"X"').replace('"70002"', '"70001"').replace('"X"', '"70002"')


@pytest.mark.parametrize("edit, said", [(without_inherit, BLOG), (with_ids_swapped, "its id")])
def test_a_reload_takes_no_value_away(heirs, edit, said):
    heirs.client("SETSCHEMA", "PROPERTY", "Other", "DWORD", "ATTRIBUTES", "INHERIT", "ID", 70002)
    heirs.save()
    heirs.schema_file.write_bytes(edit(heirs.schema_file.read_bytes().decode()).encode())
    with refused("INVALID_DATA", "ShopPort", said):
        heirs.client("RELOAD")
    assert heirs.client.get(BLOG_ROOT, "ShopPort", "INHERIT") == 80


def test_a_redefinition_is_shown_before_and_after(daemon):
    daemon.client("SETSCHEMA", *PORT, "MAX", 9999, "DEFAULT", 80, "DESCRIPTION", "A port",
                  "FLAG", "ShopOdd", 1)
    text = ("properties:\n  ShopPort: {type: DWORD, min: 1, inherit: true, default: 0x10,\n"
            "             classes: [IIsWebServer]}\n  ShopName: {type: STRING}\n")
    shown = ("Defined ShopPort\n  min: 0 -> 1\n  max: 9999 -> (none)\n  default: 80 -> 16\n"
             '  description: "A port" -> (none)\n  flags: [ShopOdd=1] -> (none)\n'
             "  classes: (none) -> [IIsWebServer]\n  inherit: false -> true\n"
             "Defined ShopName\nDefined IIsWebServer\n  properties: + ShopPort\n")

    def apply(*options):
        return daemon.mbctl("schema", "apply", "-", *options, input=text).stdout

    port, name, _ = json.loads(apply("--dry-run", "--json"))["changes"]
    assert (port["old"]["default"], port["new"]["default"], name["old"]) == (80, 16, None)
    assert apply("--dry-run") == shown.replace("Defined", "Would define")
    assert apply() == shown


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_a_start_takes_no_inherited_value_away(heirs, end):
    getattr(heirs, end)()
    heirs.schema_file.write_bytes(without_inherit(heirs.schema_file.read_bytes().decode()).encode())
    assert heirs.start().client.get(BLOG_ROOT, "ShopPort", "INHERIT") == 80
    assert heirs.status()["attention"] and heirs.error_files()
    heirs.client.put(SHOP, "Realm", "later")
    heirs.stop()
    heirs.write(heirs.read().replace('"later"', '"edited"'))
    assert heirs.start().client.get(BLOG_ROOT, "ShopPort", "INHERIT") == 80
