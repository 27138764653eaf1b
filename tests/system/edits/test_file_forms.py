"""Files as people save them: at start-up, as a live edit, and with mbctl --file."""

import codecs
import json
import re

import pytest

from harness import key_xml, metabase_xml, replace_once, run
from harness.sample import BLOG, SERVICE, SHOP, appended, kept_errors, keys_with, line_of

DECLARATION = '<?xml version ="1.0"?>'
BINDINGS = [":80:", ":8080:shop.example.com"]


def saved_as(encoding, declared=None, bom=b""):
    declaration = f'<?xml version="1.0" encoding="{declared}"?>' if declared else DECLARATION
    return lambda text: bom + text.replace(DECLARATION, declaration).encode(encoding)


def substituted(pattern, replacement):
    return lambda text: re.sub(pattern, replacement, text)


def mixed_line_ends(text):
    return "".join(line + ("\r\n", "\n")[n % 2] for n, line in enumerate(text.splitlines()))


def keys_reversed(text):
    keys = re.findall(r"<IIs?.*?</II\w+>\n", text, re.DOTALL)
    return replace_once(text, "".join(keys), "".join(reversed(keys)))


def attributes_reversed(text):
    def reverse(tag):
        return " ".join([tag[1], *reversed(re.findall(r'\w+ ?="[^"]*"', tag[2]))]) + ">"
    return re.sub(r"(<II\w+)([^>]*)>", reverse, text)


def names_in_another_case(text):
    names = r"\b(IIs\w+|Server\w+|Access\w+|\w*Connection\w+|Path|Enable\w+)\b"
    return re.sub(names, lambda name: name[0].swapcase(), text)


FORMS = {
    "clean": str,
    "bom": saved_as("utf-8-sig"),
    "utf-16le": saved_as("utf-16-le", bom=codecs.BOM_UTF16_LE),
    "utf-16be": saved_as("utf-16-be", "UTF-16", codecs.BOM_UTF16_BE),
    "windows-1252-declared": saved_as("cp1252", "windows-1252"),
    "latin-1-declared": saved_as("latin-1", "ISO-8859-1"),
    "utf-8-declared-utf-16": saved_as("utf-8", "UTF-16"),
    "utf-8-declared-windows-1252": saved_as("utf-8-sig", "windows-1252"),
    "utf-16-declared-utf-8": saved_as("utf-16", "UTF-8"),
    "crlf": substituted("\n", "\r\n"),
    "mixed-line-ends": mixed_line_ends,
    "blank-lines-first": lambda text: "\n \r\n" + text,
    "single-quotes": substituted('"', "'"),
    "self-closed": substituted(r">\n</II\w+>", "/>"),
    "keys-reversed": keys_reversed,
    "attributes-reversed": attributes_reversed,
    "indented-with-spaces": substituted("\t", "    "),
    "padded-numbers": substituted(r'"(\d+|Access[^"]*)"', r'" \1  "'),
    "padded-flags": substituted(r" \| ", "|   "),
    "another-case": names_in_another_case,
}

# The form, a word of the cause, and text on the line to be named.
FAULTS = {
    "doctype": (substituted("<conf", "<!DOCTYPE configuration>\n<conf"), "DOCTYPE", "DOCTYPE"),
    "duplicate": (lambda text: appended(text, key_xml(BLOG.lower(), {"KeyType": "IIsWebServer"})),
                  "Location", BLOG.lower()),
    "no-metabase": (lambda _: f"{DECLARATION}\n<html><body/></html>\n", "metabase", "<html"),
    "curly-quotes": (substituted('"Shop"', "“Shop”"), "quot", "“"),
    "bare-ampersand": (substituted("Shop", "Bits & pieces"), "&", "&"),
}


def sample(form, edition):
    """Keys, and the values that they should be read as."""
    title = "Café  " + ("€ – " if form.startswith("windows") else "") + str(edition)
    keys = keys_with(SHOP, ServerComment=title, MaxConnections=edition,
                     AccessFlags="AccessRead | AccessScript",
                     HttpCustomHeaders=["X-One: a b", f"X-Two: {edition}", "X-Three: é"])
    values = {path: dict(values) for path, values in keys.items()}
    values[SERVICE]["AccessFlags"], values[SHOP]["AccessFlags"] = 1, 513
    return FORMS[form](metabase_xml(keys)), values


def offline_dump(file):
    return json.loads(run("mbctl", "--file", file, "--json", "dump").stdout)


@pytest.mark.parametrize("form", FORMS)
def test_a_form_reads_like_the_clean_file(make_daemon, form):
    content, values = sample(form, 1)
    daemon = make_daemon(content)
    assert daemon.client.dump() == values

    content, values = sample(form, 2)
    outcome = daemon.save_buffer(content)
    assert (outcome["result"], outcome["problems"]) == ("applied", [])
    assert daemon.client.dump() == values
    assert offline_dump(daemon.file) == values

    values[BLOG]["ServerComment"] = "Ж€😀"
    daemon.client.put(BLOG, "ServerComment", "Ж€😀")
    daemon.save()
    assert offline_dump(daemon.file) == values


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_reported_with_its_place_and_cause(make_daemon, fault):
    form, cause, culprit = FAULTS[fault]
    content = form(metabase_xml())
    message = rf"MetaBase\.xml:{line_of(content, culprit)}:[1-9]\d*.*{cause}"
    daemon = make_daemon(content, start=False)
    assert re.search(message, daemon.start_refused())
    assert re.search(message, run("mbctl", "--file", daemon.file, "dump", status=6).stderr)

    daemon.write(metabase_xml())
    before, said = daemon.start().client.dump(), len(daemon.log)
    assert daemon.save_buffer(content)["result"] == "rejected"
    daemon.wait_for(lambda: re.search(message, daemon.log[said:]), message)
    assert (daemon.client.dump(), kept_errors(daemon)) == (before, [content])


def test_a_list_flattened_by_a_formatter_is_not_silently_one_item(make_daemon):
    flattened = metabase_xml().replace("\n\t\t\t", "    ")
    started = make_daemon(flattened)
    if started.client.get(SHOP, "ServerBindings") != BINDINGS:
        started.wait_for_log("ServerBindings")

    offline = run("mbctl", "--file", started.file, "get", SHOP, "ServerBindings", status=None)
    if offline.stdout.splitlines() != BINDINGS:
        report = run("mbctl", "check", started.file, status=None)
        assert "ServerBindings" in report.stdout + report.stderr

    edited = make_daemon()
    problems = edited.save_buffer(flattened)["problems"]
    assert (edited.client.get(SHOP, "ServerBindings") == BINDINGS
            or "ServerBindings" in [problem["property"] for problem in problems])


@pytest.mark.parametrize("custom", ['ID="70001" Value="keep me" Type="STRING"',
                                    'Name="UnknownName_70001" ID="70001" Value="keep me"'])
def test_an_incomplete_custom_element_is_kept_with_a_warning(make_daemon, custom):
    end = "</IIsWebService>"
    content = replace_once(metabase_xml(), end, f"<Custom {custom}/>\n{end}")
    place = f"MetaBase.xml:{line_of(content, '<Custom')}:"
    started = make_daemon(content)
    started.wait_for_log(place)
    report = run("mbctl", "check", started.file, status=None)
    assert place in report.stdout + report.stderr
    assert offline_dump(started.file)[SHOP]["ServerComment"] == "Shop"
    started.client.put(SERVICE, "ConnectionTimeout", 90)
    started.save()
    assert "keep me" in started.read()

    edited = make_daemon()
    edited.save_buffer(content)
    edited.wait_for_log(place)
    edited.save()
    assert any("keep me" in text for text in [edited.read(), *kept_errors(edited)])


@pytest.mark.parametrize("form, line, cause", [
    (saved_as("cp1251"), "Магазин", "0xcc is not UTF-8.*iconv"),
    (saved_as("cp1251", "UTF-8"), "Магазин", "0xcc is not UTF-8.*iconv"),
    (saved_as("utf-16-le"), "<?xml", "0x00 is not UTF-8.*iconv"),
    (saved_as("utf-8", "windows-1251"), "<?xml", "is UTF-8, but declares windows-1251"),
    (saved_as("cp1251", "cyrilic"), "<?xml", '"cyrilic" is not supported')])
def test_an_encoding_is_never_guessed(make_daemon, form, line, cause):
    text = metabase_xml(keys_with(SHOP, ServerComment="Магазин"))
    message = rf"MetaBase\.xml:{line_of(text, line)}:\d+.*{cause}"
    daemon = make_daemon(form(text), start=False)
    assert re.search(message, daemon.start_refused())

    daemon.file.write_bytes(saved_as("cp1251", "windows-1251")(text))
    assert daemon.start().client.get(SHOP, "ServerComment") == "Магазин"
    assert daemon.save_buffer(form(text))["result"] == "rejected"
    assert [path.read_bytes() for path in daemon.error_files()] == [form(text)]
