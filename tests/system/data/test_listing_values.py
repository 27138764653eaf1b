"""ENUMDATA's bookmarks, and the bounds of a prefetch."""

import pytest
from harness import refused
from harness.sample import SERVICE, SHOP

FIRST = 200000


def fill(client, path, ids, *record):
    client.pipeline([("OPENKEY", 0, path, "WRITE", 5000),
                     *(("SETRECORD", "LAST", "", FIRST + id, *record) for id in ids),
                     ("CLOSEKEY", "LAST")])


@pytest.mark.parametrize("options", [(), ("INHERIT",), ("TYPE", "DWORD"),
                                     ("INHERIT", "USERTYPE", 2)])
def test_an_index_follows_changes_between_requests(client, options):
    def check(handle, path, indexes):
        records = client("GETALLDATA", handle, path, *options)
        assert [record[0] for record in records] == sorted({record[0] for record in records})
        for index in indexes:
            assert client("ENUMDATA", handle, path, index, *options) == records[index]
        with refused("DATA_NOT_FOUND"):
            client("ENUMDATA", handle, path, len(records), *options)

    fill(client, SERVICE, range(10, 90, 2), "DWORD", 2, 1, 7)
    fill(client, SHOP, range(10, 90, 3), "DWORD", 2, 0, 8)
    check(0, SHOP, [*range(20), 3, 15])
    fill(client, SERVICE, [1], "DWORD", 2, 1, 7)
    check(0, SHOP, [16])
    fill(client, SHOP, [2], "DWORD", 2, 1, 7)
    check(0, SHOP, [17])
    handle = client.open(SHOP)
    for old, new, index in ((10, 3, 18), (88, 4, 19), (85, 5, 20)):
        client("DELETEDATA", handle, "", FIRST + old)
        client("SETRECORD", handle, "", FIRST + new, "DWORD", 2, 1, 7)
        check(handle, "", [index])


@pytest.mark.parametrize("size, least, most", [(1, 900, 1024), (1000, 50, 64), (3000, 0, 0)])
def test_a_prefetch_is_bounded_and_has_no_secret(client, size, least, most):
    client("SETSCHEMA", *(word for id in range(1100)
                          for word in ("PROPERTY", f"Mine{id}", "STRING", "ID", FIRST + id)))
    client.put(SHOP, "AnonymousUserPass", "hush")
    fill(client, SHOP, range(1100), "-", "-", "-", "x" * size)
    names = client("FETCH", SHOP, "KeyType", "REVEAL", "PREFETCH")[2][::4]
    assert "ServerComment" in names and "AnonymousUserPass" not in names
    assert least <= sum(name.startswith("Mine") for name in names) <= most
    assert client("FETCH", SHOP, "AnonymousUserPass", "REVEAL", "PREFETCH")[1:] == [[], []]
