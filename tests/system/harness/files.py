"""Writing, editing and reading metabase files without the product's help."""

import os
import re
from xml.etree import ElementTree
from xml.sax.saxutils import escape

# {path: {property: value}}. A list is a MULTISZ.
STANDARD_KEYS = {
    "/": {"KeyType": "IIS_ROOT"},
    "/LM": {"KeyType": "IIsComputer", "EnableEditWhileRunning": 1},
    "/LM/W3SVC": {"KeyType": "IIsWebService", "AccessFlags": "AccessRead",
                  "ConnectionTimeout": 120},
    "/LM/W3SVC/1": {"KeyType": "IIsWebServer", "MaxConnections": 100,
                    "ServerBindings": [":80:", ":8080:shop.example.com"], "ServerComment": "Shop"},
    "/LM/W3SVC/1/ROOT": {"KeyType": "IIsWebVirtualDir", "Path": "/srv/shop"},
    "/LM/W3SVC/2": {"KeyType": "IIsWebServer", "ServerComment": "Blog"},
    "/LM/W3SVC/2/ROOT": {"KeyType": "IIsWebVirtualDir", "Path": "/srv/blog"},
}


def attribute_text(value):
    items = value if isinstance(value, list) else [value]
    return "\n\t\t\t".join(escape(str(item), {'"': "&quot;"}) for item in items)


def key_xml(path, values):
    element = values.get("KeyType", "IIsConfigObject")
    attributes = "".join(f'\t\t{name}="{attribute_text(value)}"\n'
                         for name, value in sorted(values.items()) if name != "KeyType")
    return f'<{element}\tLocation ="{attribute_text(path)}"\n{attributes}\t>\n</{element}>\n'


def metabase_xml(keys=None, major=1):
    """A whole file, laid out as the daemon would."""
    header = {"KeyType": "IIS_Global", "ChangeNumber": 1, "HistoryMajorVersionNumber": major}
    keys = {".": header, **(STANDARD_KEYS if keys is None else keys)}
    return ('<?xml version ="1.0"?>\n'
            '<configuration xmlns="urn:microsoft-catalog:XML_Metabase_V64_0">\n<MBProperty>\n'
            + "".join(key_xml(path, values) for path, values in keys.items())
            + "</MBProperty>\n</configuration>\n")


def large_metabase(sites):
    """The standard keys, and that many more sites of two keys each, numbered from 1000."""
    keys = dict(STANDARD_KEYS)
    for site in range(1000, 1000 + sites):
        keys[f"/LM/W3SVC/{site}"] = {"KeyType": "IIsWebServer", "ServerComment": f"Site {site}",
                                     "ServerBindings": [f":80:{site}.example.com"]}
        keys[f"/LM/W3SVC/{site}/ROOT"] = {"KeyType": "IIsWebVirtualDir", "Path": f"/srv/{site}"}
    return metabase_xml(keys)


def parse_keys(content):
    """{path: {property: text}}. As with any XML parser, a list's line ends become spaces."""
    keys = {}
    for element in ElementTree.fromstring(content)[0]:
        values = {"KeyType": element.tag.rpartition("}")[2], **element.attrib}
        values.update({custom.get("Name"): custom.get("Value") for custom in element})
        keys[values.pop("Location")] = values
    return keys


def major_of(text):
    return int(re.search(r'HistoryMajorVersionNumber="(\d+)"', text)[1])


def as_bytes(content):
    return content if isinstance(content, bytes) else content.encode()


def replace_once(text, old, new):
    assert text.count(old) == 1, f"{old!r} occurs {text.count(old)} times in:\n{text}"
    return text.replace(old, new)


def replace_file(path, content):
    """Atomically, so that a reader sees the old content or the new."""
    temporary = path.with_name(".being-edited")
    temporary.write_bytes(as_bytes(content))
    os.replace(temporary, path)
