"""SECURE values are sealed wherever they rest."""

import pytest
from harness import metabase_xml, refused
from harness.api import export, feed, import_, number
from harness.sample import BLOG_ROOT, SHOP, SHOP_ROOT, keys_with, value_in

NAME, SECRET = "UNCPassword", "correct horse"
FROM_WINDOWS = b"IcDb".hex() + "58000000" + "5a" * 40


def traces(daemon, *secrets):
    plain = [secret.encode(encoding) for secret in secrets for encoding in ("utf-8", "utf-16-le")]
    forms = plain + [form.hex().encode() for form in plain]
    return [path for path in daemon.home.rglob("*") if path.is_file()
            and any(form in path.read_bytes().lower() for form in forms)]


@pytest.fixture
def keeper(daemon):
    daemon.client.put(SHOP_ROOT, NAME, SECRET)
    return daemon


def test_a_secret_leaves_no_trace(keeper):
    client, typed = keeper.client, "battery staple"
    keeper.save()
    keeper.edit('Path="/srv/blog"', f'Path="/srv/blog" {NAME}="{typed}"')
    keeper.wait_for(lambda: typed not in keeper.read(), "the typed secret to be sealed")
    assert client.get(BLOG_ROOT, NAME) == typed
    client("BACKUP", "plain")
    (keeper.home / "export.xml").write_bytes(export(client, "/", "INHERITED"))
    client.put(SHOP_ROOT, NAME, typed)
    client("RESTOREHISTORY", "2.0")
    assert (client.get(SHOP_ROOT, NAME), client.get(BLOG_ROOT, NAME)) == (SECRET, None)
    keeper.kill()
    assert traces(keeper, SECRET, typed) == []
    assert keeper.start().client.get(SHOP_ROOT, NAME) == SECRET
    keeper.stop()
    assert traces(keeper, SECRET, typed) == []


def test_a_secret_is_shown_only_on_request(keeper, client):
    since = number(client) - 1
    assert client.record(SHOP_ROOT, NAME)[5:7] == (2, None)
    assert client.record(SHOP_ROOT, NAME, "REVEAL")[5:7] == (0, SECRET)
    assert feed(client, since) == [[("set", SHOP_ROOT, NAME, None, None)]]
    assert feed(client, since, "/", "REVEAL") == [[("set", SHOP_ROOT, NAME, None, SECRET)]]
    with refused("INVALID_DATA"):
        client("PUTRECORD", SHOP_ROOT, NAME, "STRING", 2, "INHERIT", "plain")


def test_an_error_file_with_a_secret_is_private(daemon):
    daemon.edit('Path="/srv/blog"', f'{NAME}="{SECRET}" Path=')
    daemon.wait_for(daemon.error_files, "the error file")
    assert daemon.error_files()[0].stat().st_mode & 0o077 == 0
    assert SECRET not in daemon.log + repr(daemon.status())


def test_what_windows_sealed_passes_through(make_daemon):
    daemon = make_daemon(metabase_xml(keys_with(SHOP_ROOT, UNCPassword=FROM_WINDOWS)))
    client = daemon.client
    assert client.get(SHOP_ROOT, NAME) == FROM_WINDOWS
    assert client.record(SHOP_ROOT, NAME, "REVEAL").marks == 4
    import_(client, export(client, SHOP_ROOT), SHOP_ROOT, BLOG_ROOT)
    daemon.save()
    assert {value_in(daemon.file, key, NAME) for key in (SHOP_ROOT, BLOG_ROOT)} == {FROM_WINDOWS}


def test_a_lost_key_affects_only_its_secrets(keeper):
    keeper.stop()
    key_file = keeper.dir / "state" / "key"
    key = key_file.read_bytes()
    assert key_file.stat().st_mode & 0o077 == 0
    key_file.unlink()
    client = keeper.start().client
    with refused("SEALED"):
        client.get(SHOP_ROOT, NAME)
    client.put(BLOG_ROOT, NAME, "new")
    assert (client.get(BLOG_ROOT, NAME), client.get(SHOP, "ServerComment")) == ("new", "Shop")
    keeper.stop()
    key_file.write_bytes(key)
    assert keeper.start().client.get(SHOP_ROOT, NAME) == SECRET


def test_the_key_may_be_a_credential(make_daemon, folder):
    (folder / "metabase.key").write_text("thirty-two or more bytes that systemd keeps")
    env = {"CREDENTIALS_DIRECTORY": folder}
    first = make_daemon(env=env)
    first.client.put(SHOP_ROOT, NAME, SECRET)
    first.stop()
    assert not (first.dir / "state" / "key").exists()
    assert make_daemon(first.read(), env=env).client.get(SHOP_ROOT, NAME) == SECRET
    with refused("SEALED"):
        make_daemon(first.read()).client.get(SHOP_ROOT, NAME)


@pytest.mark.parametrize("route", ["backup", "export"])
def test_a_password_carries_secrets_to_another_daemon(keeper, make_daemon, route):
    other = make_daemon()
    if route == "backup":
        keeper.client("BACKUP", "move", "PASSWORD", "sesame")
        (keeper.dir / "MetaBack").rename(other.dir / "MetaBack")
    else:
        content = export(keeper.client, SHOP, "PASSWORD", "sesame")
        (keeper.home / "export.xml").write_bytes(content)

    def receive(*password):
        if route == "backup":
            return other.client("RESTORE", "move", *password)
        return import_(other.client, content, SHOP, SHOP, *password)

    before = number(other.client)
    for wrong in ((), ("PASSWORD", "barley")):
        with refused("WRONG_PASSWORD"):
            receive(*wrong)
    assert number(other.client) == before
    receive("PASSWORD", "sesame")
    assert other.restart().client.get(SHOP_ROOT, NAME) == SECRET
    assert traces(keeper, SECRET, "sesame") + traces(other, SECRET, "sesame") == []


def test_the_range_of_a_secret_holds_on_every_route(daemon, client):
    pin = ("SETSCHEMA", "PROPERTY", "Pin", "DWORD", "ATTRIBUTES", "SECURE", "IN", "IIsWebServer")
    client(*pin, "MAX", 9999)
    client.put(SHOP, "Pin", 1234)
    with refused("INVALID_DATA", "Pin"):
        client(*pin, "MAX", 100)
    with refused("INVALID_DATA", "Pin"):
        import_(client, metabase_xml({"/a": {"Pin": 987654}}), "/a", "/LM/a")
    assert daemon.edit('ServerComment="Shop"', 'ServerComment="Shop" Pin="765432"')["skipped"] == 1
    assert client.get(SHOP, "Pin") == 1234


def test_no_merge_replaces_a_secret_by_a_plain_value(client):
    client("PUTRECORD", SHOP_ROOT, "Realm", "-", "-", "SECURE", "secret")
    client.put(BLOG_ROOT, "Realm", "plain")
    with refused("INVALID_DATA", "SECURE"):
        client.commit(("COPYKEY", 0, BLOG_ROOT, "LAST", SHOP_ROOT))
    with refused("INVALID_DATA", "SECURE"):
        import_(client, export(client, BLOG_ROOT), BLOG_ROOT, SHOP_ROOT, "MERGE")
    assert client.get(SHOP_ROOT, "Realm") == "secret"
