"""Short names for the standard keys, and the usual edits of them."""

from .files import STANDARD_KEYS, key_xml, parse_keys, replace_once

SERVICE = "/LM/W3SVC"
SHOP = "/LM/W3SVC/1"
SHOP_ROOT = "/LM/W3SVC/1/ROOT"
BLOG = "/LM/W3SVC/2"
BLOG_ROOT = "/LM/W3SVC/2/ROOT"


def keys_with(path, **values):
    """The standard keys with these values changed. None removes one."""
    merged = {**STANDARD_KEYS.get(path, {}), **values}
    return {**STANDARD_KEYS, path: {name: v for name, v in merged.items() if v is not None}}


def retitled(text, title="Store", old="Shop"):
    return replace_once(text, f'ServerComment="{old}"', f'ServerComment="{title}"')


def appended(text, element):
    return replace_once(text, "</MBProperty>", element + "</MBProperty>")


def without(text, *paths):
    for path in paths:
        text = replace_once(text, key_xml(path, STANDARD_KEYS[path]), "")
    return text


def value_in(file, path, name):
    return parse_keys(file.read_bytes()).get(path, {}).get(name)


def line_of(text, part):
    return text[:text.index(part)].count("\n") + 1


def kept_errors(daemon):
    return [path.read_bytes().decode(errors="replace") for path in daemon.error_files()]
