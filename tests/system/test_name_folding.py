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


def respell_checkpoint(daemon, old, new):
    """Makes it the checkpoint of a build that told `new` from its sibling."""
    path = daemon.dir / "state/checkpoint"
    stored = path.read_bytes()
    content = stored[24:].replace(old.encode(), new.encode())
    checksum = ctypes.CDLL("libxxhash.so.0").XXH3_64bits_withSeed
    checksum.restype = ctypes.c_uint64
    checksum.argtypes = ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64
    [version] = struct.unpack_from("<Q", stored, 8)
    path.write_bytes(
        stored[:16] + struct.pack("<Q", checksum(content, len(content), version)) + content)


def test_keys_that_older_tables_told_apart_are_both_kept(daemon):
    add_subtrees(daemon, "\u2c2f", "\u2c60")
    before = paths_in(daemon)
    daemon.stop()
    respell_checkpoint(daemon, "\u2c60", "\u2c5f")  # the lower case of U+2C2F since Unicode 14
    assert paths_in(daemon.start()) == before
    assert f'{SERVICE} has the keys "\u2c2f" and "\u2c5f"' in daemon.log
    assert paths_in(daemon.restart()) == before
