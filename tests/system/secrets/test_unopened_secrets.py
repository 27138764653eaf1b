"""A secret that cannot be opened neither displaces a good one nor passes for one."""

import pytest
from harness import Record, metabase_xml, parse_keys, refused
from harness.api import export, import_, number
from harness.sample import BLOG_ROOT, SHOP, SHOP_ROOT, keys_with

NAME, GOOD = "UNCPassword", "correct horse"
FROM_WINDOWS = b"IcDb".hex() + "58000000" + "5a" * 40
MARK_SEALED = 4


def sealed_text(client):
    return parse_keys(export(client, SHOP_ROOT))[SHOP_ROOT][NAME]


@pytest.fixture
def foreign(make_daemon):
    """A secret as another daemon sealed it."""
    other = make_daemon()
    other.client.put(SHOP_ROOT, NAME, "theirs")
    return sealed_text(other.client)


def file_with(text):
    return metabase_xml(keys_with(SHOP_ROOT, UNCPassword=text))


def warned(outcome):
    return [(each["severity"], each["path"], each["property"]) for each in outcome["problems"]]


@pytest.mark.parametrize("route", ["import", "merge", "node", "restore", "history", "undo"])
@pytest.mark.parametrize("origin", ["another daemon", "windows"])
def test_it_takes_force_to_replace_a_good_secret(make_daemon, foreign, route, origin):
    content = file_with(FROM_WINDOWS if origin == "windows" else foreign)
    client = make_daemon(content).client
    client("BACKUP", "before")
    client.put(SHOP_ROOT, NAME, GOOD)
    mended = number(client)
    request = {"import": ("IMPORT", SHOP, SHOP), "merge": ("IMPORT", SHOP, SHOP, "MERGE"),
               "node": ("IMPORT", SHOP_ROOT, SHOP_ROOT, "NODE_ONLY"),
               "restore": ("RESTORE", "before"), "history": ("RESTOREHISTORY", 1, "PATH", SHOP),
               "undo": ("UNDO", mended)}[route]

    def bring(*options):
        client.upload(content)
        return client(*request, *options)

    for options in ((), ("DRYRUN",)):
        with refused("SEALED", SHOP_ROOT, NAME, "FORCE"):
            bring(*options)
    assert (number(client), client.get(SHOP_ROOT, NAME)) == (mended, GOOD)
    assert warned(bring("FORCE")) == [("warning", SHOP_ROOT, NAME)]
    assert client.record(SHOP_ROOT, NAME, "REVEAL").marks & MARK_SEALED


def test_an_edit_does_not_replace_a_good_secret(client, foreign):
    client.put(SHOP_ROOT, NAME, GOOD)
    original = export(client, SHOP)
    edited = original.replace(sealed_text(client).encode(), foreign.encode())
    client.upload(original + edited.replace(b'"Shop"', b'"Store"'))
    outcome = client("EDIT", SHOP, len(original))
    assert warned(outcome) == [("error", SHOP_ROOT, NAME)] and outcome["number"] == 0
    assert (client.get(SHOP_ROOT, NAME), client.get(SHOP, "ServerComment")) == (GOOD, "Shop")


def test_one_that_displaces_nothing_comes_in_with_a_warning(client, foreign):
    outcome = import_(client, file_with(foreign), SHOP_ROOT, BLOG_ROOT)
    assert warned(outcome) == [("warning", BLOG_ROOT, NAME)] and outcome["number"] > 0
    assert warned(import_(client, file_with(GOOD), SHOP_ROOT, BLOG_ROOT)) == []
    many = metabase_xml({f"/a/{index}": {NAME: foreign} for index in range(150)})
    assert "50 more" in import_(client, many, "/a", "/LM/a")["problems"][-1]["message"]


def records_in(reply):
    if isinstance(reply, list) and len(reply) == len(Record._fields) and reply[1] == NAME:
        yield Record(*reply)
    elif isinstance(reply, (list, dict)):
        for part in reply.values() if isinstance(reply, dict) else reply:
            yield from records_in(part)


def test_every_read_marks_it(client, foreign):
    since = number(client)
    import_(client, file_with(foreign), SHOP, SHOP)
    with refused("SEALED", SHOP_ROOT, NAME):
        client.get(SHOP_ROOT, NAME)
    handle = client.open(SHOP_ROOT)
    client("DELETEDATA", handle, "", NAME)
    index = list(client.dump(SHOP_ROOT)[SHOP_ROOT]).index(NAME)
    for request in (("GETRECORD", 0, SHOP_ROOT, NAME), ("GETCACHED", SHOP_ROOT, NAME),
                    ("GETALLDATA", 0, SHOP_ROOT), ("ENUMDATA", 0, SHOP_ROOT, index),
                    ("DUMP", 0, SHOP), ("CHANGES", since, SHOP, 0), ("LOG", SHOP),
                    ("DIFF", 1, "MEMORY", SHOP), ("PENDING", handle)):
        record, = records_in(client(*request, "REVEAL"))
        assert record.marks & MARK_SEALED, request


def test_a_secret_that_is_not_of_its_type_is_not_served(make_daemon):
    custom = ('<Custom Name="UnknownName_77777" ID="77777" Value="many" Type="DWORD" '
              'UserType="IIS_MD_UT_SERVER" Attributes="SECURE"/></IIsComputer>')
    client = make_daemon(metabase_xml().replace("</IIsComputer>", custom)).client
    with refused("SEALED"):
        client.get("/LM", 77777)
    assert client.record("/LM", 77777, "REVEAL").marks & MARK_SEALED
