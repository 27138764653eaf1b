"""An edit of which any part has no effect is never reported as applied."""

import pytest

from harness import key_xml, replace_once
from harness.files import STANDARD_KEYS
from harness.sample import kept_errors
from harness.scopes import APPS, SHOP, with_keys

ROOT = "/LM/W3SVC/1/ROOT"
ROOT_XML = key_xml(ROOT, STANDARD_KEYS[ROOT])
NEW_KEY = '<IIsWebServer Location="/LM/W3SVC/9" ServerComment="New"/>'


def inside(element, text):
    return lambda file: file.replace(f"</{element}>", f"{text}</{element}>", 1)


PARTS = {
    "a nested key": (inside("IIsWebService", NEW_KEY), "/LM/W3SVC/9 is nested"),
    "a key that has slipped inside another": (
        lambda file: inside("IIsWebServer", ROOT_XML)(replace_once(file, ROOT_XML, "")),
        f"{ROOT} is nested"),
    "a key further inside": (
        lambda file: inside("IIsWebServer", f"<Sites>{ROOT_XML}</Sites>")(
            replace_once(file, ROOT_XML, "")), f"{ROOT} is nested"),
    "a property as an element": (inside("IIsWebServer", "<MaxConnections>5</MaxConnections>"),
                                 "means nothing inside a key"),
    "a Custom without an ID": (
        inside("IIsWebServer", '<Custom Name="x" Value="1" Type="DWORD"/>'), "has no ID"),
    "a key inside IIS_Global": (inside("IIS_Global", NEW_KEY), "is not a key"),
    "a property on IIS_Global": (
        lambda file: file.replace("ChangeNumber", 'MaxHistoryFiles="5" ChangeNumber'),
        "is not a key"),
    "an export's element": (
        inside("MBProperty", '<IIsInheritedProperties Location="inherited:/LM" Realm="r"/>'),
        "belongs in an export"),
    "attributes of a scope's Custom": (
        lambda file: replace_once(file, 'Value="eu"', 'Value="eu" Attributes="VOLATILE"'),
        "the Definition decides"),
    "a Definition that is in use": (
        lambda file: replace_once(file, '<Definition Name="hosts" Type="list"/>', ""),
        "stays in force"),
}


@pytest.mark.parametrize("how", ["alone", "with another change", "while stopped"])
@pytest.mark.parametrize("part", PARTS)
def test_it_is_reported_and_removes_nothing(make_daemon, part, how):
    daemon = make_daemon(with_keys(APPS))
    add_part, cause = PARTS[part]
    text, expected = add_part(daemon.read()), daemon.client.dump()
    if how != "alone":
        text = replace_once(text, '"8080"', '"1"')
        expected[SHOP]["port"] = "1"
    if how == "while stopped":
        daemon.stop()
        daemon.write(text)
        edit = daemon.start().status()["last_edit"]
    else:
        edit = daemon.save_buffer(text)
    assert edit["result"] == ("rejected" if how == "alone" else "partial")
    assert any(cause in each["message"] and each["line"] for each in edit["problems"])
    assert daemon.client.dump() == expected
    assert daemon.status()["attention"] and text in kept_errors(daemon)
    if how == "alone":
        daemon.mbctl("reload", status=6)
        assert daemon.status()["attention"]


@pytest.mark.parametrize("command", ["adopt", "import"])
@pytest.mark.parametrize("element", ["IIsWebService", "IIsConfigObject"])
def test_a_nested_key_gets_the_same_message_from_any_file(make_daemon, tmp_path, command, element):
    daemon, file = make_daemon(with_keys(APPS)), tmp_path / "nested.xml"
    file.write_text(inside(element, NEW_KEY)(daemon.read()))
    places = ["/", "/"] if command == "import" else []
    assert "/LM/W3SVC/9 is nested" in daemon.mbctl(command, file, *places, status=6).stderr


@pytest.mark.parametrize("part", ["a nested key", "a property on IIS_Global"])
def test_what_the_first_file_had_is_no_part_of_an_edit(make_daemon, part):
    daemon = make_daemon(PARTS[part][0](with_keys(APPS)))
    for old, new in (('"8080"', '"1"'), ('"443"', '"2"')):
        edit = daemon.edit(old, new)
        assert (edit["result"], edit["problems"]) == ("applied", [])
        daemon.save()
