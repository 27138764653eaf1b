"""MetaBase.xml after real XML tools have changed one attribute, live and at a start."""

import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

from harness import ReplyError, metabase_xml, replace_once
from harness.api import export, import_
from harness.sample import BLOG, SERVICE, SHOP, kept_errors, keys_with

HEADERS = ["X-One: a b", "X-Two: c  d", "X-Three: é"]
KEYS = keys_with(SHOP, HttpCustomHeaders=HEADERS)


def tool(*command, text):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    return subprocess.run(command, input=text, stdout=subprocess.PIPE, check=True).stdout


def by_hand(text, path, name, value):
    tag = re.search(rb'<[^<]+\sLocation ?="%s"[^>]*>' % path.encode(), text)[0]
    edited = re.sub(rb'(\s%s ?=")[^"]*' % name.encode(), rb"\g<1>" + value.encode(), tag)
    return replace_once(text, tag, edited)


def xmlstarlet(text, path, name, value):
    return tool("xmlstarlet", "ed", "-u", f'//*[@Location="{path}"]/@{name}', "-v", value,
                text=text)


def xmllint(text, *change):
    return tool("xmllint", "--format", "-", text=by_hand(text, *change))


def element_tree(text, path, name, value):
    root = ElementTree.fromstring(text)
    root.find(f'.//*[@Location="{path}"]').set(name, value)
    return ElementTree.tostring(root)


def dotnet(line_end, tab):
    """As XmlDocument.Save spells the white space in attributes."""
    def respell(value):
        return re.sub(rb"\r?\n", line_end, value[0]).replace(b"\t", tab)
    return lambda text, *change: re.sub(rb'="[^"]*"', respell, by_hand(text, *change))


def dotnet_then_xmllint(text, *change):
    return xmllint(dotnet(b"&#xD;&#xA;", b"\t")(text, *change), *change)


TOOLS = {
    "xmlstarlet": xmlstarlet,
    "xmllint": xmllint,
    "ElementTree": element_tree,
    "dotnet-lf": dotnet(b"&#xA;", b"\t"),
    "dotnet-crlf": dotnet(b"&#xD;&#xA;", b"&#x9;"),
    "dotnet-then-xmllint": dotnet_then_xmllint,
}
each_tool = pytest.mark.parametrize("edit", TOOLS.values(), ids=TOOLS)
each_time = pytest.mark.parametrize("live", [True, False], ids=["live", "at a start"])


def put_in_place(daemon, content, live):
    if live:
        daemon.save_buffer(content)
    else:
        daemon.stop()
        daemon.write(content)
        daemon.start()


def change_timeout(daemon, edit, live, seconds):
    expected = daemon.client.dump()
    expected[SERVICE]["ConnectionTimeout"] = seconds
    content = edit(daemon.file.read_bytes(), SERVICE, "ConnectionTimeout", str(seconds))
    put_in_place(daemon, content, live)
    assert daemon.client.dump() == expected
    assert (daemon.status()["attention"], kept_errors(daemon)) == ([], [])


def lists_in(text):
    return re.findall(r'\w+="[^"]*\n[^"]*"', text.replace("\r", ""))


@each_time
@each_tool
def test_the_file_of_iis_gets_one_change(make_daemon, real, edit, live):
    text = replace_once((real / "MetaBase.xml").read_bytes(), b'EnableEditWhileRunning="0"',
                        b'EnableEditWhileRunning="1"')
    daemon = make_daemon(text)
    change_timeout(daemon, edit, live, 45)
    assert len(daemon.client.get("/LM/MimeMap", "MimeMap")) == 320
    daemon.client.put(SERVICE, "ConnectionTimeout", 46)
    daemon.save()
    assert lists_in(daemon.read()) == lists_in(text.decode())
    change_timeout(daemon, edit, live, 47)


@each_time
@pytest.mark.parametrize("indent", ["\t\t\t", "\t", "  ", ""], ids=repr)
@pytest.mark.parametrize("edit", [xmlstarlet, element_tree])
def test_any_indent_survives_edit_after_edit(make_daemon, edit, indent, live):
    daemon = make_daemon(metabase_xml(KEYS).replace("\n\t\t\t", "\n" + indent))
    for seconds in (30, 31):
        change_timeout(daemon, edit, live, seconds)
    assert daemon.client.get(SHOP, "HttpCustomHeaders") == HEADERS


@pytest.mark.parametrize("indent", ["\t\t\t", "\t"], ids=repr)
def test_a_file_that_was_rewritten_at_a_start_is_a_good_base(make_daemon, indent):
    daemon = make_daemon(metabase_xml(KEYS).replace("\n\t\t\t", "\n" + indent))
    change_timeout(daemon, xmlstarlet, False, 30)
    change_timeout(daemon.crash_and_restart(), xmlstarlet, True, 31)
    daemon.client.put(SHOP, "HttpCustomHeaders", "X-Other: 1")
    daemon.save()
    daemon.mbctl("rollback", "1.1")
    assert daemon.client.get(SHOP, "HttpCustomHeaders") == HEADERS


@each_time
def test_a_key_that_a_tool_moves_keeps_its_lists(make_daemon, live):
    daemon = make_daemon(metabase_xml(KEYS))
    before = daemon.client.dump()[SHOP]
    content = xmlstarlet(daemon.file.read_bytes(), SHOP, "Location", SERVICE + "/7")
    put_in_place(daemon, content, live)
    assert daemon.client.dump()[SERVICE + "/7"] == before


@each_time
@pytest.mark.parametrize("bindings", [":80:    :81:", ":80:  :81:", ":80: :81:", ":80:\n:81:"])
def test_an_ambiguous_list_keeps_its_value_and_needs_attention(daemon, bindings, live):
    before = daemon.client.dump()
    content = element_tree(daemon.file.read_bytes(), SHOP, "ServerBindings", bindings)
    put_in_place(daemon, content, live)
    assert daemon.client.dump() == before
    assert "ServerBindings" in daemon.mbctl("status", status=1).stdout
    daemon.wait_for(lambda: kept_errors(daemon) == [content.decode()], "the error file")


def test_a_list_that_dotnet_has_changed_applies_and_is_imported(daemon):
    text = TOOLS["dotnet-crlf"](daemon.file.read_bytes(), SHOP, "ServerBindings", "a b\n\t\t\tc")
    assert daemon.save_buffer(text)["result"] == "applied"
    import_(daemon.client, text, SHOP, BLOG)
    assert [daemon.client.get(site, "ServerBindings") for site in (SHOP, BLOG)] == 2 * [
        ["a b", "c"]]


@pytest.mark.parametrize("indent", ["\t\t\t", "\t", ""], ids=repr)
def test_an_import_and_mbctl_edit_see_through_a_tool(make_daemon, indent):
    daemon = make_daemon(metabase_xml(KEYS).replace("\n\t\t\t", "\n" + indent))
    expected = daemon.client.dump()
    expected[SHOP]["ServerComment"] = "Store"
    content = xmlstarlet(export(daemon.client, SHOP), SHOP, "ServerComment", "Store")
    import_(daemon.client, content, SHOP, SHOP)
    assert daemon.client.dump() == expected
    with pytest.raises(ReplyError, match="ServerBindings.*line ends"):
        import_(daemon.client, content.replace(b":8080:", b":8081:"), SHOP, SHOP)

    expected[SHOP]["ServerComment"] = "Mall"
    editor = "xmlstarlet ed -L -u '//@ServerComment[.=\"Store\"]' -v Mall"
    daemon.mbctl("edit", env={"VISUAL": editor})
    assert daemon.client.dump() == expected


ONE_ITEM_THEN_TWO = [
    ("X-A: 1", ["X-A:", "1"]),
    ("Cache-Control: no-cache, no-store", ["Cache-Control: no-cache,", "X: y"]),
]


@pytest.mark.parametrize("verb", ["import", "adopt"])
@pytest.mark.parametrize("item, later", ONE_ITEM_THEN_TWO + [("a\n b", ["a", "b"])])
def test_an_untouched_export_is_read_literally(daemon, tmp_path, verb, item, later):
    file, top = str(tmp_path / "e.xml"), SERVICE if verb == "import" else "/"
    change_timeout(daemon, xmlstarlet, True, 30)  # an export does not take over that layout
    daemon.client.put(SERVICE, "HttpCustomHeaders", item)
    daemon.mbctl("export", top, file)
    daemon.client.put(SERVICE, "HttpCustomHeaders", *later)
    daemon.mbctl(verb, file, *([top] if verb == "import" else []))
    assert daemon.client.get(SERVICE, "HttpCustomHeaders") == [item]


@each_time
@pytest.mark.parametrize("item, before", ONE_ITEM_THEN_TWO)
def test_items_that_are_joined_in_an_editor_stay_apart_and_it_is_said(make_daemon, item, before,
                                                                      live):
    daemon = make_daemon(metabase_xml(keys_with(SHOP, HttpCustomHeaders=before)))

    def write(text):
        put_in_place(daemon, by_hand(daemon.file.read_bytes(), SHOP, "HttpCustomHeaders", text),
                     live)
        return daemon.client.get(SHOP, "HttpCustomHeaders")

    assert write(item) == before
    only_separators_differ = item == " ".join(before)
    assert "&#32;" in daemon.mbctl("status", status=0 if only_separators_differ else 1).stdout
    assert "&#32;" in daemon.log
    assert write(item.replace(" ", "&#32;")) == [item]
    assert daemon.status()["attention"] == []


def test_a_line_end_inside_an_item_goes_through_a_tool_and_an_export(daemon):
    daemon.client.put(SHOP, "HttpCustomHeaders", "a\nb", " c   d")
    daemon.save()
    for seconds, edit in enumerate(TOOLS.values(), 30):
        change_timeout(daemon, edit, True, seconds)
        daemon.save()
    import_(daemon.client, export(daemon.client, SHOP), SHOP, BLOG)
    assert daemon.client.get(BLOG, "HttpCustomHeaders") == ["a\nb", " c   d"]


def test_a_save_keeps_the_namespace_prefix_on_every_element(daemon):
    change_timeout(daemon, element_tree, True, 30)
    daemon.mbctl("add", SERVICE + "/3")
    daemon.client.put(BLOG, "KeyType", "IIsFilter")
    daemon.client.put(SHOP, "EnableHistory", 1)
    daemon.save()
    root = ElementTree.fromstring(daemon.read())
    assert {each.tag.partition("}")[0] for each in root.iter()} == {root.tag.partition("}")[0]}
    assert "ns0:Custom" in daemon.read()
    change_timeout(daemon, element_tree, True, 31)


def test_a_namespace_declaration_on_a_key_is_no_property(daemon):
    outcome = daemon.edit('ServerComment="Shop"', 'xmlns="" ServerComment="Store"')
    assert (outcome["result"], outcome["problems"]) == ("applied", [])


def test_the_schema_may_have_a_prefix_too(daemon):
    daemon.stop()
    root = ElementTree.fromstring(daemon.schema_file.read_bytes())
    daemon.schema_file.write_bytes(ElementTree.tostring(root))
    assert "ns0:MetaData" in daemon.schema_file.read_text()
    assert daemon.start().status()["attention"] == []


@pytest.mark.parametrize("lines", [
    [' <IIsWebServer AnonymousUserName="PRIV" ', '  Location="%s" ', " > ", " </IIsWebServer> "],
    [" <IIsWebServer ", ' Location="%s" ', ' AnonymousUserName="PRIV" ', " > ",
     " </IIsWebServer> "],
    ["<IIsWebServer", 'ServerComment="a>b"', "", 'Location="%s"', 'AnonymousUserName="PRIV"/>'],
    ["<IIsWebServer", 'AnonymousUserName="PRIV"', 'Location="%s"></IIsWebServer>'],
], ids=["attribute first", "bare name", "closes itself", "ends on one line"])
def test_a_key_commented_out_by_lines_is_not_its_neighbours(daemon, lines):
    block = "".join(f"<!--{line}-->\n" for line in lines) % (SERVICE + "/0")
    tag = re.search(r'<\w+\s+Location ?="%s"' % BLOG, daemon.read())[0]
    remark = "<!-- of the <b>blog</b> -->\n"
    assert daemon.edit(tag, block + remark + tag)["result"] == "applied"
    exported = export(daemon.client, BLOG).decode()
    assert re.findall("<!--.*?-->\n", exported) == [remark]
    daemon.mbctl("rm", "-r", BLOG)
    daemon.save()
    assert block in daemon.read() and remark not in daemon.read()


def put_schema(daemon, content, live):
    if not live:
        daemon.stop()
    daemon.schema_file.write_bytes(content)
    if live:
        daemon.mbctl("reload", status=None)
    else:
        daemon.start()


def saved_default(daemon, name):
    """The items of a default in memory, as the next save writes them."""
    daemon.client.put(SERVICE, "ConnectionTimeout", 77)
    daemon.save()
    text = daemon.schema_file.read_text()
    return re.split(r"\n\s*", re.search(r'"%s"[^>]*DefaultValue ?="([^"]*)' % name, text)[1])


def flattened_schema(daemon):
    daemon.mbctl("schema", "apply", "-",
                 input="properties: {Hosts: {type: MULTISZ, default: [a b, c], description: One}}")
    daemon.save()
    return tool("xmllint", "--format", "-", text=daemon.schema_file.read_bytes())


@each_time
def test_a_list_default_survives_a_tool_edit_after_edit(daemon, live):
    content = flattened_schema(daemon)
    for description in ("One", "Two", "Three"):
        put_schema(daemon, content.replace(b'"One"', b'"%s"' % description.encode()), live)
        assert daemon.status()["attention"] == []
        assert description in daemon.mbctl("schema", "Hosts").stdout
    assert saved_default(daemon, "Hosts") == ["a b", "c"]


@each_time
def test_a_default_that_is_flattened_and_changed_stays_and_needs_attention(daemon, live):
    put_schema(daemon, replace_once(flattened_schema(daemon), b'"a b ', b'"a x '), live)
    assert "Hosts" in daemon.mbctl("status", status=1).stdout
    assert saved_default(daemon, "Hosts") == ["a b", "c"]


@each_time
def test_the_schema_of_iis_survives_a_tool(daemon, real, live):
    content = (real / "MBSchema.xml").read_bytes()
    put_schema(daemon, content, False)
    put_schema(daemon, tool("xmllint", "--format", "-", text=content), live)
    assert daemon.status()["attention"] == []
    assert len(saved_default(daemon, "LogCustomPropertyServicesString")) == 4
