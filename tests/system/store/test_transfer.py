"""Export, import and the edit of an export."""

from harness import parse_keys, refused
from harness.api import changes_in, export, import_, number, subtree
from harness.sample import BLOG, BLOG_ROOT, SERVICE, SHOP, SHOP_ROOT


def edit(client, original, old, new, *options):
    assert old in original
    client.upload(original + original.replace(old, new))
    return client("EDIT", SHOP, len(original), *options)


def test_what_an_export_holds(client):
    assert list(parse_keys(export(client, SHOP))) == [".", SHOP, SHOP_ROOT]
    keys = parse_keys(export(client, SHOP, "NODE_ONLY", "INHERITED"))
    assert list(keys) == [".", SHOP, f"inherited:{SHOP}"]
    assert keys[f"inherited:{SHOP}"]["ConnectionTimeout"] == "120"
    with refused("PATH_NOT_FOUND"):
        client("EXPORT", "/LM/absent")


def test_an_import_replaces_its_destination(client):
    client.add(f"{BLOG}/old")
    content, before = export(client, SHOP), client.dump()
    planned = import_(client, content, SHOP, BLOG, "DRYRUN")
    assert planned["number"] == 0 and client.dump() == before
    done = import_(client, content, SHOP, BLOG)
    assert changes_in(done) == changes_in(planned) and done["number"] == number(client)
    assert subtree(client, BLOG) == subtree(client, SHOP)
    assert client("LOG", BLOG)[0]["route"] == "import"
    assert import_(client, content, SHOP, BLOG)["total"] == 0


def test_a_merge_keeps_what_the_file_lacks(client):
    client.add(f"{SHOP}/old")
    shop, blog = subtree(client, SHOP), subtree(client, BLOG)
    import_(client, export(client, BLOG), BLOG, SHOP, "MERGE")
    assert subtree(client, SHOP) == {key: {**shop[key], **blog.get(key, {})} for key in shop}


def test_importing_a_part(client):
    content = export(client, SHOP, "INHERITED")
    import_(client, content, SHOP, BLOG, "NODE_ONLY")
    assert client.dump()[BLOG] == client.dump()[SHOP]
    assert client.get(BLOG_ROOT, "Path") == "/srv/blog"
    import_(client, content, SHOP, "/LM/new/site", "INHERITED")
    assert client.get("/LM/new/site", "ConnectionTimeout") == 120
    import_(client, content, SHOP_ROOT, "/LM/root")
    assert subtree(client, "/LM/root") == subtree(client, SHOP_ROOT)


def test_a_bad_import_changes_nothing(client):
    content, before = export(client, SHOP), client.dump()
    with refused("PATH_NOT_FOUND"):
        import_(client, content, "/LM/absent", BLOG)
    for bad in (content[:-30], b""):
        with refused("INVALID_DATA"):
            import_(client, bad, SHOP, BLOG)
    assert client.dump() == before


def test_an_edit_keeps_what_others_did_meanwhile(client):
    original = export(client, SHOP)
    client.put(SHOP, "MaxConnections", 7)
    assert edit(client, original, b'"Shop"', b'"Store"', "DRYRUN")["number"] == 0
    assert changes_in(edit(client, original, b'"Shop"', b'"Store"')) == [
        ("set", SHOP, "ServerComment", "Shop", "Store")]
    assert client.get(SHOP, "MaxConnections") == 7
    conflict = edit(client, original, b'"100"', b'"8"')
    assert conflict["number"] == 0 and conflict["problems"][0]["message"].startswith("conflict")
    edit(client, original, b'"100"', b'"8"', "FORCE")
    assert client.get(SHOP, "MaxConnections") == 8


def test_an_edit_with_an_error_commits_nothing(client):
    before = client.dump()
    outcome = edit(client, export(client, SHOP), b'"100"', b'"many" Realm="fine"')
    problem, = outcome["problems"]
    assert (problem["severity"], problem["path"], problem["property"]) == (
        "error", SHOP, "MaxConnections")
    assert problem["line"] > 0 and client.dump() == before


def test_a_real_metabase_is_copied_and_restored(make_daemon, real):
    daemon = make_daemon((real / "MetaBase.xml").read_bytes(),
                         schema=(real / "MBSchema.xml").read_bytes())
    client, first = daemon.client, daemon.client.dump("/", "REVEAL")
    client("BACKUP", "first")
    import_(client, export(client, SHOP), SHOP, BLOG)
    assert subtree(client, BLOG, "REVEAL") == subtree(client, SHOP, "REVEAL")
    assert daemon.run("adsutil", "get", "w3svc/1/ServerComment").stdout == (
        'ServerComment                   : (STRING) "Default Web Site"\n')
    client.delete(f"{SERVICE}/AppPools")
    client("RESTORE", "first")
    assert client.dump("/", "REVEAL") == first
