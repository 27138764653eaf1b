"""Which names are equal does not depend on Unicode tables, and stored keys stay apart."""

import ctypes
import struct

import pytest

from harness import BUILD
from harness.sample import SERVICE


def add_subtrees(daemon, *names):
    for name in names:
        daemon.client.add(f"{SERVICE}/{name}/below")
        daemon.client.put(f"{SERVICE}/{name}/below", "Path", f"/srv/{ord(name):x}")


def paths_in(daemon):
    return {values.get("Path") for values in daemon.client.dump().values()}


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_newer_tables_change_nothing(daemon, end):
    add_subtrees(daemon, "\ua7dc", "\u019b")
    before = daemon.client.dump()
    getattr(daemon, end)()
    daemon.env["LD_PRELOAD"] = BUILD / "tests/newer_unicode.so"
    daemon.add_asan_option("verify_asan_link_order=0")
    assert daemon.start().client.dump() == before


def checksum(content, seed):
    function = ctypes.CDLL("libxxhash.so.0").XXH3_64bits_withSeed
    function.restype = ctypes.c_uint64
    function.argtypes = ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64
    return struct.pack("<Q", function(bytes(content), len(content), seed))


def respell_state(daemon, old, new):
    """Makes it the state of a build that told `new` from its sibling."""
    for path in (daemon.dir / "state/checkpoint", *daemon.dir.glob("state/journal-*")):
        data = bytearray(path.read_bytes().replace(old.encode(), new.encode()))
        version, _, marker = struct.unpack_from("<3Q", data, 8)
        if path.name == "checkpoint":
            data[16:24] = checksum(data[24:], version)
        at = 32
        while data[at:at + 8] == data[24:32]:
            [size] = struct.unpack_from("<Q", data, at + 16)
            data[at + 8:at + 16] = checksum(data[at + 16:at + size], marker)
            at += size
        path.write_bytes(data)


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_keys_that_older_tables_told_apart_are_both_kept(daemon, end):
    add_subtrees(daemon, "\u2c2f", "\u2c60")
    before = paths_in(daemon)
    getattr(daemon, end)()
    respell_state(daemon, "\u2c60", "\u2c5f")  # the lower case of U+2C2F since Unicode 14
    assert paths_in(daemon.start()) == before
    assert f'{SERVICE} has the keys "\u2c2f" and "\u2c5f"' in daemon.log
    assert daemon.status()["attention"]
    assert paths_in(daemon.restart()) == before
    assert "\u2c5f~" in daemon.read()
