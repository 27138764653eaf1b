"""Clients of earlier releases, built from the git history, against today's daemon."""

import ctypes
import json

from harness.api import import_, number
from harness.releases import build_release
from harness.scopes import APPS, PROD, SHOP, with_keys

MB_STRING, MB_INHERIT, MB_PARTIAL_PATH, MB_DEFAULT = 2, 0x08, 0x10, 0x40
TEXTS = {"int": "-5", "float": "0.25", "duration": "1h30m", "size": "10MiB",
         "json": '[{"a": null}]', "boolean": "yes"}


class Value(ctypes.Structure):
    _fields_ = [("type", ctypes.c_int), ("dword", ctypes.c_uint32), ("string", ctypes.c_char_p),
                ("rest", ctypes.c_void_p * 6)]


def check_mbctl(daemon, mbctl, values, start):
    def output(*arguments):
        return daemon.run(mbctl, *arguments).stdout

    for (path, name), text in values.items():
        assert output("get", path, name) == f"{text}\n"
        assert json.loads(output("--json", "get", path, name)) == text
    for command in (("show", SHOP), ("show", "/apps"), ("dump", SHOP), ("log", SHOP),
                    ("diff", "1")):
        assert "10MiB" in output(*command) and "1h30m" in output("--json", *command), command
    assert "Any_duration" in output("schema") and "Any_json" in output("--json", "schema")
    assert "Any_size" in output("schema", "Any_size")
    assert output("get", PROD, "token", "--reveal") == "hush\n"
    assert output("find", "port").split() == ["/apps/blog", SHOP, PROD]

    watcher = daemon.spawn(mbctl, "watch", SHOP, "--since", start)
    output("set", PROD, "my.int", "--", "-77")
    assert any("-77" in line for line in watcher.stdout)
    watcher.kill()
    watcher.wait()
    daemon.run(mbctl, "set", PROD, "my.int", "seven", status=6)

    output("export", PROD, daemon.home / "prod.xml")
    import_(daemon.client, (daemon.home / "prod.xml").read_bytes(), PROD, "/copy")
    assert daemon.client.get("/copy", "my.int") == "-77"


def check_library(daemon, build, values, caches):
    library = ctypes.CDLL(build / "lib/libmetabase.so")
    mb, client = ctypes.c_void_p(), daemon.client
    assert library.mb_connect(bytes(daemon.socket), ctypes.byref(mb)) == 0

    def read(path, name):
        value = Value()
        status = library.mb_get(mb, ctypes.c_uint64(0), path.encode(), name.encode(),
                                MB_INHERIT | MB_PARTIAL_PATH | MB_DEFAULT, ctypes.byref(value))
        assert status or value.type == MB_STRING
        text = None if status else value.string.decode()
        library.mb_value_clear(ctypes.byref(value))
        return text

    def cached(path, name):
        text, requests = read(path, name), daemon.counter("requests")
        assert read(path, name) == text
        assert text is None or daemon.counter("requests") == requests + (1 if caches else 2)
        return text

    for (path, name), text in values.items():
        assert cached(path, name) == text
    host = f"{PROD}/web1"
    for name, before, request, after in [
        ("port", "443", ("SETDATA", "LAST", PROD, "port", "444"), "444"),
        ("port", "444", ("DELETEDATA", "LAST", PROD, "port"), "8080"),
        ("level", "info", ("SETSCOPE", "LAST", SHOP, "PROPERTY", "level", "string", "DEFAULT", "x"),
         "x"),
        ("new", None, ("SETSCOPE", "LAST", SHOP, "PROPERTY", "new", "size", "DEFAULT", "1K"), "1K"),
        ("Any_int", "-5", ("SETSCOPE", "LAST", SHOP, "PROPERTY", "any_int", "int"), None),
        ("port", "8080", ("COPYKEY", "LAST", "/apps/blog", "LAST", SHOP, "OVERWRITE"), "http"),
        ("port", "http", ("DELETEKEY", "LAST", SHOP), None),
    ]:
        assert cached(host, name) == before
        client.commit(request)
        assert cached(host, name) == after, request
    library.mb_disconnect(mb)


def set_every_type(daemon):
    client, values = daemon.client, {}
    for kind, text in TEXTS.items():
        client("SETSCHEMA", "PROPERTY", f"Any_{kind}", kind, "ATTRIBUTES", "INHERIT",
               "DEFAULT", text)
        client.commit(("SETSCOPE", "LAST", SHOP, "PROPERTY", f"my.{kind}", kind),
                      ("SETDATA", "LAST", SHOP, f"my.{kind}", text),
                      ("SETDATA", "LAST", "/apps", f"Any_{kind}", text))
        values |= {(PROD, f"my.{kind}"): text, ("/apps", f"Any_{kind}"): text}
    client.put(PROD, "token", "hush")
    return values


def test_clients_of_1_0_0_see_new_types_as_strings_and_cache_nothing(make_daemon):
    build = build_release("1.0.0", "mbctl")
    daemon = make_daemon(with_keys(APPS))
    start = number(daemon.client)
    values = set_every_type(daemon)
    check_mbctl(daemon, build / "bin/mbctl", values, start)
    daemon.client.put(PROD, "my.int", TEXTS["int"])
    check_library(daemon, build, values, caches=False)


def test_the_library_of_1_1_0_keeps_its_cache(make_daemon):
    build = build_release("1.1.0")
    daemon = make_daemon(with_keys(APPS))
    check_library(daemon, build, set_every_type(daemon), caches=True)
