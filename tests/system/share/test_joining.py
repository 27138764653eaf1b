"""Shares that are declared or lost, hosts from one image, and commands that are run twice."""

import json
import shutil

import pytest

from harness import refused, replace_once, wait_for
from harness.api import changes_in, export, number
from harness.scopes import APPS, BLOG, PROD, SHOP, with_keys
from harness.sharing import KEY, Writer, listed, settle, wait_until_listed

OTHER_KEY = KEY[::-1]
QUICK = {"check_seconds": 1}


@pytest.fixture
def key_file(folder):
    (folder / "shop.key").write_text(KEY + "\n")
    return folder / "shop.key"


def declaring(*key_files, path=SHOP, **more):
    return {"shares": [{"name": "shop", "path": path, "key_file": list(map(str, key_files)),
                        **more}]}


def attention(host):
    return " ".join(host.daemon.status()["attention"])


def check_joining(host, *words):
    """It takes no write by any route, and tells its status and its metrics."""
    host.wait_for_state("joining", *words)
    assert "the share shop is joining" in attention(host)
    metrics = host.daemon.mbctl("metrics").stdout.splitlines()
    assert 'metabase_share_state{share="shop",state="following"} 0' in metrics
    assert 'metabase_share_state{share="shop",state="joining"} 1' in metrics
    host.daemon.save()
    before, exported = host.data(), host.daemon.home / "export.xml"
    exported.write_bytes(export(host.client, PROD))
    for words in (["set", PROD, "port", 9], ["set", PROD, "port", before[PROD]["port"]],
                  ["add", f"{SHOP}/new"], ["rm", PROD], ["mv", PROD, f"{SHOP}/moved"],
                  ["import", exported, PROD, f"{SHOP}/copy"]):
        result = host.daemon.mbctl(*words, status=None)
        assert result.returncode and "has yet to join" in result.stderr, words
    with refused("UNAVAILABLE", "has yet to join"):
        host.client.put(PROD, "port", 9)
    assert host.daemon.edit('"/srv"', '"/by hand"')["skipped"] == 1
    assert host.data() == before
    host.client.put("/LM/W3SVC/1", "ServerComment", "local")
    host.daemon.save()


def test_a_declared_share_takes_no_write_until_it_is_joined(hosts, key_file):
    a = hosts.add()
    b = hosts.add(with_keys(APPS.replace('"443"', '"444"')), config=declaring(key_file))
    check_joining(b, "etcd has no share")
    b.daemon.stop()
    b.daemon.write(replace_once(b.daemon.read(), '"444"', '"445"'))
    assert b.daemon.start().client.get(PROD, "port") == "444"
    b.daemon.save()
    a.create()
    b.wait_for_state("following")
    assert settle(a, b)[PROD]["port"] == "443" and not attention(b)
    assert '"444"' in (b.daemon.dir / "MetaBack/share-shop.MD0").read_text()
    with refused("INVALID_DATA", "declared"):
        b.client("SHARELEAVE", "shop")


def test_exec_and_render_wait_for_a_declared_share(hosts, key_file, folder):
    a = hosts.add()
    b = hosts.add(with_keys(APPS.replace('"443"', '"444"')), config=declaring(key_file))
    waiting = [b.daemon.spawn("mbctl", *words) for words in (
        ["exec", PROD, "--prefix", "MY_", "--", "printenv", "MY_PORT"],
        ["render", PROD, "--format", "env", "--out", folder / "once"],
        ["render", PROD, "--format", "env", "--out", folder / "always", "--watch"])]
    for each in waiting:
        assert "has yet to join" in each.stderr.readline()
    b.daemon.mbctl("exec", BLOG, "--prefix", "MY_", "--", "true")
    b.daemon.restart()
    assert not (folder / "once").exists() and not (folder / "always").exists()
    a.create()
    assert waiting[0].stdout.read() == "443\n" and waiting[1].wait() == 0
    wait_for((folder / "always").exists)
    assert all("443" in (folder / name).read_text() for name in ("once", "always"))


def test_each_mistake_in_a_declaration_is_named_and_can_be_mended(hosts, folder):
    a, = hosts.sharing(1)
    b = hosts.add(config=declaring(folder / "late.key"))
    b.wait_for_state("joining", "late.key", "No such file")
    (folder / "late.key").write_text(OTHER_KEY)
    b.wait_for_state("joining", "not the key")
    (folder / "late.key").write_text(KEY)
    b.daemon.configure(declaring(folder / "late.key", path="/apps/shpo"))
    b.client("RELOAD")
    b.wait_for_state("joining", "the other hosts have it at /apps/shop")
    b.daemon.configure({})
    b.client("RELOAD")
    assert b.share() is None
    b.daemon.configure(declaring(folder / "late.key", read_only=True))
    b.client("RELOAD")
    b.wait_for_state("following")
    with refused("ACCESS_DENIED", "read-only"):
        b.client.put(PROD, "port", 1)
    b.daemon.configure(declaring(folder / "late.key"))
    b.client("RELOAD")
    b.client.put(PROD, "port", 1)
    assert settle(a, b)[PROD]["port"] == "1"
    b.daemon.configure(declaring(folder / "late.key", path=BLOG))
    b.client("RELOAD")
    assert "is declared at /apps/blog" in attention(b)


def test_a_host_that_cannot_join_is_listed_and_waited_for(hosts, key_file):
    def missing(host, *options):
        return host.daemon.mbctl("share", "wait", "shop", "--timeout", 0, *options, status=1).stderr

    a, = hosts.sharing(1)
    key_file.write_text(OTHER_KEY)
    b = hosts.add(config=declaring(key_file))
    b.wait_for_state("joining", "not the key")
    wait_for(lambda: "b" in listed(a), "b's report")
    assert "b (position -, joining): it has yet to join" in missing(a)
    assert "share forget" in missing(a)
    assert "share forget" not in missing(b, "--self") + missing(b)
    a.daemon.mbctl("share", "status", status=1)
    assert not attention(a)
    b.stop_agent()
    assert "share forget" not in missing(a, "--hosts", 2)
    b.start_agent()
    wait_for(lambda: listed(a)["b"]["state"] == "joining", "b's report")
    key_file.write_text(KEY)
    b.client("RELOAD")
    a.daemon.mbctl("share", "wait", "shop", "--hosts", 2)


def test_a_host_that_cannot_open_its_key_is_listed(hosts):
    a, b = hosts.sharing()
    b.stop_agent()
    b.daemon.stop()
    a.client("SHAREFORGET", "shop", "b")
    (b.daemon.dir / "state/key").unlink()
    b.daemon.start()
    b.start_agent().wait_for_state("stopped", "join")
    wait_for(lambda: listed(a).get("b", {}).get("state") == "joining", "b's report")


def test_a_declared_share_is_created_where_nothing_is_yet(hosts, key_file):
    a, b = (hosts.add(with_keys(""), config=declaring(key_file)) for _ in range(2))
    with refused("WRONG_PASSWORD", "declares"):
        a.create(key=OTHER_KEY)
    a.create()
    a.client.add(PROD)
    b.wait_for_state("following")
    assert PROD in settle(a, b)


@pytest.mark.parametrize("loss", ["state", "copy from before", "declared", "declared key"])
def test_a_host_that_has_lost_its_state_takes_no_write_until_it_is_back(hosts, key_file, folder,
                                                                        loss):
    a, b = hosts.add(), hosts.add()
    state = b.daemon.dir / "state"
    b.daemon.stop()
    shutil.copytree(state, folder / "copy")
    b.daemon.start()
    a.client.put(PROD, "token", "hush")
    a.create()
    b.join()
    b.daemon.wait_for(lambda: 'Share.shop="position 0, /apps/shop"' in b.daemon.read())
    wait_until_listed(a, b)
    b.daemon.stop()
    if loss == "declared key":
        (state / "key").unlink()
    else:
        shutil.rmtree(state)
    if loss == "copy from before":
        shutil.copytree(folder / "copy", state)
    a.client.put(PROD, "port", 5)
    if loss.startswith("declared"):
        b.daemon.configure(declaring(key_file))
        b.daemon.start()
    else:
        b.daemon.start().crash_and_restart()
        check_joining(b, "share join shop")
        a.daemon.mbctl("share", "wait", "shop", "--timeout", 0, status=1)
        b.daemon.mbctl("share", "wait", "shop", "--self", "--timeout", 0, status=1)
        assert "until this host has joined" in b.daemon.mbctl("share", "status", status=1).stdout
        b.join()
    b.wait_for_state("following")
    b.client.put(SHOP, "port", 6)
    data = settle(a, b)[PROD]
    assert (data["port"], data["token"]) == ("5", "hush")


def test_only_the_daemons_own_file_names_shares_and_only_until_they_are_left(hosts):
    a, = hosts.sharing(1)
    a.daemon.save()
    a.client("BACKUP", "now")
    a.daemon.mbctl("export", "/", a.daemon.home / "all.xml")
    for file in (a.daemon.home / "all.xml", a.daemon.dir / "MetaBack/now.MD0"):
        assert "Share." not in file.read_text()
    a.daemon.stop()
    shutil.rmtree(a.daemon.dir / "state")
    a.daemon.start().mbctl("share", "leave", "shop")
    a.client.put(PROD, "port", 1)
    a.daemon.wait_for(lambda: "Share." not in a.daemon.read())


def test_clones_of_a_joined_host_do_not_take_each_others_edits_for_their_own(hosts):
    image, = hosts.sharing(1)
    image.daemon.stop()
    a, b = hosts.clone(image), hosts.clone(image)
    buffer = b.daemon.read()
    b.client.put(BLOG, "path", 1)
    b.daemon.save()
    a.daemon.edit('"443"', '"444"')
    settle(a, b)
    assert b.daemon.save_buffer(replace_once(buffer, '"/srv"', '"/b"'))["applied"] == 1
    data = settle(a, b)
    assert (data[PROD]["port"], data[SHOP]["path"]) == ("444", "/b")


def test_a_second_run_changes_nothing(hosts, key_file):
    a, b = hosts.add(), hosts.add()
    for host, words in [(a, ["create", "shop", SHOP, "--key-file", key_file]),
                        (b, ["join", "shop", "--key-file", key_file]),
                        (b, ["join", "shop", "--key-file", key_file, "--replace", "--read-only"]),
                        (a, ["create", "shop", SHOP, "--key-file", key_file, "--replace"]),
                        (b, ["leave", "shop"])]:
        host.wait_for_agent()
        host.daemon.mbctl("share", *words)
        before = number(host.client), hosts.etcd.get(hosts.key("head"))
        assert not json.loads(host.daemon.mbctl("share", *words, "--json").stdout)["changed"]
        assert (number(host.client), hosts.etcd.get(hosts.key("head"))) == before
    a.kill_agent()
    assert "already" in a.daemon.mbctl("share", "join", "shop", "--key-file", key_file).stdout
    with refused("ALREADY_EXISTS"):
        a.create(key=OTHER_KEY)


def test_replacing_a_share_that_hosts_follow_takes_its_key_or_force(hosts, key_file, folder):
    a, reader, empty = hosts.add(agent=QUICK), hosts.add(), hosts.add()
    a.create()
    reader.join("READONLY")
    empty.client.add(SHOP)
    wait_for(lambda: hosts.etcd.get(hosts.key("hosts/")), "a report")
    head = hosts.etcd.get(hosts.key("head"))
    replace = ["share", "create", "shop", SHOP, "--replace", "--key-file"]
    for host in (empty, a):
        assert "hosts are following" in host.daemon.mbctl(*replace, folder / "shpo.key",
                                                          status=5).stderr
    assert "read-only" in reader.daemon.mbctl(*replace, key_file, "--force", status=5).stderr
    assert hosts.etcd.get(hosts.key("head")) == head and not (folder / "shpo.key").exists()
    empty.daemon.mbctl(*replace, folder / "new.key", "--force")
    a.wait_for_state("frozen", "--replace --force --key-file FILE` here")
    a.daemon.mbctl(*replace, key_file, "--force")
    empty.join("REPLACE")
    assert settle(a, empty)[PROD]["port"] == "443"


@pytest.mark.threads
def test_the_life_of_a_fleet_that_boots_from_one_image(own_etcd, key_file, folder):
    hosts, new_key = own_etcd(), folder / "new.key"
    hosts.etcd.stop()
    image = hosts.add(config=declaring(key_file))
    image.kill_agent()
    image.daemon.stop()

    def boot(*key_files):
        return hosts.clone(image, config=declaring(*key_files), agent=QUICK)

    def all_follow(*fleet):
        wait_until_listed(*fleet)
        waited = a.daemon.mbctl("share", "wait", "shop", "--hosts", len(fleet))
        assert f"{len(fleet)} hosts have reached" in waited.stdout
        for writer in writers:
            writer.go_on()

    a, b, c = (boot(key_file) for _ in range(3))
    for host in (a, b, c):
        host.wait_for_state("joining", hosts.etcd.urls[0])
    hosts.etcd.start()
    a.create()
    b.wait_for_state("following")
    writers = Writer(a), Writer(b)
    with writers[0], writers[1]:
        all_follow(a, b, c)
        d, e = boot(key_file), boot(key_file)
        all_follow(a, b, c, d, e)

        d.stop_agent()
        d.daemon.stop()
        e.kill_agent()
        e.daemon.kill()
        a.daemon.mbctl("share", "forget", "shop", e.name)
        all_follow(a, b, c)

        new_key.write_text(OTHER_KEY)
        for host in (a, b):
            host.daemon.configure(declaring(key_file, new_key))
            host.client("RELOAD")
        assert f"evicted {c.name}" in a.daemon.mbctl("share", "rekey", "shop",
                                                     "--force").stdout.lower()
        c.wait_for_state("stopped", "evicted")
        known_to_c = c.data()
        a.daemon.mbctl("share", "forget", "shop", c.name)
        f, g = boot(key_file, new_key), boot(key_file)
        g.wait_for_state("joining", "not the key")
        wait_for(lambda: g.name in listed(a), "the report of the host that is shut out")
        g.stop_agent()
        all_follow(a, b, f)

    data = settle(a, b, f)
    assert c.data() == known_to_c != data
    for writer in writers:
        assert data[writer.path]["path"] == str(writer.count)
        written = [changes_in(entry)[0][-1] for entry in b.client("LOG", writer.path, "COUNT",
                                                                  writer.count)]
        assert written == [str(count) for count in range(writer.count, 0, -1)]
    assert not any(attention(host) for host in (a, b, f))


def test_a_host_of_the_last_release_and_a_new_one_share_both_ways(hosts, key_file):
    old = hosts.add_released(agent={"snapshot_entries": 3})
    new = hosts.add(config=declaring(key_file), agent={"snapshot_entries": 3})
    old.create()
    new.wait_for_state("following")
    for writer, reader in [(old, new), (new, old)]:
        writer.client.put(PROD, "token", f"secret of {writer.name}")
        writer.client.commit(("SETSCOPE", "LAST", "", "PROPERTY", f"of.{writer.name}", "size"),
                             ("SETDATA", "LAST", "", f"of.{writer.name}", "1K"), path=SHOP)
        writer.daemon.save()
        writer.daemon.edit(f'"{writer.client.get(PROD, "port")}"', f'"44{ord(writer.name)}"')
        data = settle(old, new)
        assert (data[PROD]["token"], data[PROD]["port"], data[SHOP][f"of.{writer.name}"]) == (
            f"secret of {writer.name}", f"44{ord(writer.name)}", "1K")

        reader.kill_agent()
        needed = hosts.log_key(reader.position() + 1)

        def is_trimmed():
            for _ in range(4):
                writer.client.put(SHOP, "path", f"/{writer.position()}" + "x" * 500)
            return not hosts.etcd.get(needed)
        wait_for(is_trimmed, "two snapshots")
        reader.start_agent()
        settle(old, new)

    new.client.add("/apps/other")
    new.create(name="other", path="/apps/other")
    old.join(name="other")
    old.client.add("/apps/other/back")
    assert "/apps/other/back" in settle(old, new, name="other", path="/apps/other")
