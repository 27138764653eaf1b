"""mbctl render, with shell commands for neighbours."""

import configparser
import json
import os
import signal
import subprocess

import pytest
import yaml

from harness import OTHER_USER, needs_root, run, wait_for
from harness.consumers import has_tried, states
from harness.scopes import APPS, AWKWARD, BLOG, PROD, SHOP, with_keys


@pytest.fixture
def daemon(make_daemon):
    return make_daemon(with_keys(APPS))


@pytest.fixture
def out(folder):
    (folder / "etc").mkdir()
    return folder / "etc" / "app's.json"


def port_in(file):
    return json.loads(file.read_text())["port"] if file.exists() else None


def start(daemon, *arguments):
    process = daemon.spawn("mbctl", "render", *arguments)
    daemon.wait_for(lambda: has_tried(daemon), "its first attempt")
    return process


def read_shell(file):
    script = 'set -a; . "$1"; exec env -0'
    listing = subprocess.run(["env", "-i", "sh", "-c", script, "sh", file], check=True,
                             stdout=subprocess.PIPE).stdout.decode()
    return {name.lower(): value for name, _, value in
            (each.partition("=") for each in listing.split("\0"))}


def read_ini(file):
    parser = configparser.ConfigParser(interpolation=None)
    parser.read(file)
    return {f"db_{name}": value for name, value in parser["db"].items()}


def read_nested(file):
    load = json.loads if file.suffix == ".json" else yaml.safe_load
    return {f"db_{name}": value for name, value in load(file.read_text())["db"].items()}


@pytest.mark.parametrize("name, read", [("a.json", read_nested), ("a.yaml", read_nested),
                                        ("a.env", read_shell), ("a.ini", read_ini)])
def test_values_arrive_intact(daemon, folder, name, read):
    document = {"db": {"text": AWKWARD, "big": 9007199254740993}}
    daemon.mbctl("load", "/apps/odd", "-", "--format", "json", input=json.dumps(document))
    daemon.mbctl("render", "/apps/odd", "--out", folder / name, cwd=folder)
    values = read(folder / name)
    assert values["db_text"] == AWKWARD and str(values["db_big"]) == "9007199254740993"
    assert not (folder / "ran").exists()


def test_what_a_generator_reads(daemon, out):
    daemon.mbctl("render", SHOP.upper(), "--out", out, "--with", "cat")
    config = json.loads(daemon.mbctl("config", SHOP, "--format", "json").stdout)
    assert json.loads(out.read_text()) == {
        "path": SHOP, "name": "shop", "config": config,
        "children": [{"path": PROD, "name": "prod", "config": {**config, "port": 443},
                      "children": []}]}


def test_the_new_file_is_checked_and_unchanged_text_touches_nothing(daemon, out, folder):
    out.write_text("old")
    arguments = ("render", PROD, "--out", out, "--check", "grep -q 443 {} && echo c >> calls",
                 "--reload", "echo r >> calls")
    daemon.mbctl(*arguments, cwd=folder)
    first = out.stat()
    assert "up to date" in daemon.mbctl(*arguments, cwd=folder).stdout
    assert out.stat()[:7] == first[:7] and (folder / "calls").read_text() == "c\nr\n"


@needs_root
def test_mode_owner_and_link_stay(daemon, out, folder):
    out.write_text("old")
    os.chown(out, OTHER_USER.uid, OTHER_USER.gid)
    out.chmod(0o640)
    (folder / "link.json").symlink_to(out.relative_to(folder))
    daemon.mbctl("render", PROD, "--out", folder / "link.json")
    assert (folder / "link.json").is_symlink() and port_in(out) == 443
    assert (out.stat().st_mode & 0o777, out.stat().st_uid) == (0o640, OTHER_USER.uid)


@pytest.mark.parametrize("arguments, status, words", [
    (("/apps/gone",), 3, "no key /apps/gone"),
    (("/lost/host", "--nearest=2"), 3, "has no settings"),
    ((f"{SHOP}/prdo/host", "--nearest"), 3, f"no key {SHOP}/prdo"),
    ((PROD, "--with", "echo half; echo broken >&2; exit 3"), 1, "exited with 3: broken"),
    ((PROD, "--with", "false | cat"), 1, "printed nothing"),
    ((PROD, "--with", "sleep 600 & wait", "--timeout", "100"), 1, "did not finish in time"),
    ((PROD, "--check", "echo bad line in {}; false"), 6, "bad line in the new"),
    ((PROD, "--socket", "/nonexistent/socket"), 7, "cannot connect"),
])
def test_a_failure_leaves_the_file_and_says_why(daemon, out, arguments, status, words):
    out.write_text("old")
    assert words in daemon.mbctl("render", *arguments, "--out", out, status=status).stderr
    assert out.read_text() == "old" and os.listdir(out.parent) == [out.name]


def test_secrets(daemon, client, out):
    client.put(PROD, "path", "(secret)")
    daemon.mbctl("render", PROD, "--out", out, umask=0o022)
    assert out.stat().st_mode & 0o777 == 0o644
    out.unlink()
    client.put(SHOP, "token", "hush")
    assert "--reveal" in daemon.mbctl("render", PROD, "--out", out, status=5).stderr
    said = daemon.mbctl("render", PROD, "--out", out, "--reveal", "--check", "cat {}; false",
                        status=6).stderr
    assert "token" in said and "hush" not in said and not out.exists()
    daemon.mbctl("render", PROD, "--out", out, "--reveal", umask=0o022)
    assert json.loads(out.read_text())["token"] == "hush" and out.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("how", ["--format=json", "--format=yaml", "--format=env", "--format=ini",
                                 "--format=properties", "--with=cat"])
def test_a_secret_is_hidden_however_it_is_spelt(daemon, out, how):
    secrets = {"a": 'QQ"QQ\\QQ', "b": "QQ'$QQ`\té😀QQ", "c": "QQ1\nQQ\\2", "d": 987654,
               "e": ['QQ"\\QQ', "QQ'$QQ"], "f": [{"QQk": 'QQ"v'}], "g": "QQ\x1f\x7fQQ"}
    daemon.mbctl("load", "/s", "-", "--format", "json", *(f"--secret={name}" for name in secrets),
                 input=json.dumps({**secrets, "user": "plain"}))
    said = daemon.mbctl("render", "/s", "--out", out, how, "--reveal", "--check", "cat {}; false",
                        status=6).stderr
    assert "plain" in said and "QQ" not in said and "987654" not in said


def test_the_check_gets_an_absolute_name(daemon, out, folder):
    daemon.mbctl("render", PROD, "--out", out.relative_to(folder), "--check",
                 "cd / && grep 443 {}", cwd=folder)
    assert port_in(out) == 443


@pytest.mark.parametrize("reload, status", [("false", 1), ("kill -KILL $PPID", -signal.SIGKILL)])
def test_the_next_run_makes_up_for_a_reload(daemon, out, folder, reload, status):
    daemon.mbctl("render", PROD, "--out", out, "--reload", reload, status=status)
    daemon.mbctl("render", PROD, "--out", out, "--reload", "false", status=1)
    for _ in range(2):
        daemon.mbctl("render", PROD, "--out", out, "--reload", "echo r >> calls", cwd=folder)
    assert (folder / "calls").read_text() == "r\n" and os.listdir(out.parent) == [out.name]


def test_watch_reloads_once_for_a_transaction_and_less_in_a_burst(daemon, client, out, folder):
    reloads = folder / "reloads"
    start(daemon, PROD, "--out", out, "--watch", "--reload", f"echo >> {reloads}")
    client.commit(("SETDATA", "LAST", PROD, "port", 1), ("SETDATA", "LAST", SHOP, "path", "/x"))
    wait_for(lambda: port_in(out) == 1 and reloads.read_text() == "\n\n", "the second reload")
    client.put(SHOP, "port", 5)
    for port in range(2, 101):
        client.put(PROD, "port", port)
    wait_for(lambda: port_in(out) == 100, "the last value")
    assert len(reloads.read_text()) < 50


@pytest.mark.parametrize("option", ["--check", "--reload"])
def test_a_failure_needs_attention_until_it_is_over(daemon, client, out, folder, option):
    broken = folder / "broken"
    start(daemon, PROD, "--out", out, "--watch", option,
          f": {{}}; if [ -e {broken} ]; then echo it is unwell; exit 1; fi")
    broken.touch()
    client.put(PROD, "port", 1)
    daemon.wait_for(lambda: states(daemon) == ["failed"])
    assert "it is unwell" in daemon.mbctl("status", status=1).stdout
    broken.unlink()
    daemon.wait_for(lambda: states(daemon) == ["well"])
    assert port_in(out) == 1 and str(out) in daemon.mbctl("status").stdout


@pytest.mark.parametrize("mode", ["--watch", "--guard"])
@pytest.mark.parametrize("end", ["stop", "kill"])
def test_it_takes_up_its_work_after_a_restart(daemon, out, mode, end):
    start(daemon, PROD, "--out", out, mode, "--check", "! grep 666 {}")
    getattr(daemon, end)()
    daemon.start().wait_for(lambda: has_tried(daemon), "the renderer to come back")
    daemon.client.put(PROD, "port", 1)
    wait_for(lambda: port_in(out) == 1, "the file")
    daemon.mbctl("set", PROD, "port", 666, status=6 if mode == "--guard" else 0)


@pytest.mark.parametrize("mode", ["--watch", "--guard"])
def test_it_waits_for_the_daemon_and_the_key(make_daemon, out, mode):
    daemon = make_daemon(with_keys(APPS), start=False)
    process = daemon.spawn("mbctl", "render", f"{SHOP}/later", "--out", out, mode)
    assert "waiting" in process.stderr.readline()
    daemon.start().wait_for(lambda: has_tried(daemon))
    assert "no key" in process.stderr.readline() and daemon.status()["attention"]
    daemon.client.put(SHOP, "port", 1)
    daemon.client.add(f"{SHOP}/later")
    wait_for(lambda: port_in(out) == 1, "the file")


@pytest.mark.parametrize("mode", ["--watch", "--guard"])
def test_nearest_follows_a_host_that_gets_its_own_key(daemon, client, out, mode):
    start(daemon, f"{PROD}/web1", "--nearest", "--out", out, mode)
    assert port_in(out) == 443
    client.commit(("ADDKEY", "LAST", "web1"), ("SETDATA", "LAST", "web1", "port", 1), path=PROD)
    wait_for(lambda: port_in(out) == 1, "the host's own value")
    client.put(f"{PROD}/web1", "port", 2)
    wait_for(lambda: port_in(out) == 2, "its next value")


def guard_nearest(daemon, path, out, check="! grep 666 {}", **options):
    process = daemon.spawn("mbctl", "render", path, "--nearest", "--guard", "--out", out,
                           "--check", check, **options)
    daemon.wait_for(lambda: has_tried(daemon), "its first attempt")
    return process


def guarded(daemon):
    return [guard["path"] for guard in daemon.status()["guards"]]


def test_a_nearest_guard_checks_the_first_load_and_a_fall_back(daemon, out):
    guard_nearest(daemon, "/n/prod/h1", out)
    daemon.mbctl("load", "/n/prod", "-", input="port: 666", status=6)
    daemon.mbctl("load", "/n/prod", "-", input="port: 1")
    daemon.mbctl("load", "/n/prod/h1", "-", input="port: 2")
    wait_for(lambda: port_in(out) == 2, "the host's own value")
    daemon.mbctl("set", "/n/prod", "port", 666)
    assert "666" in daemon.mbctl("rm", "/n/prod/h1", status=6).stderr
    daemon.mbctl("set", "/n/prod", "port", 3)
    daemon.mbctl("rm", "/n/prod/h1")
    wait_for(lambda: port_in(out) == 3, "the value above")
    daemon.mbctl("rm", "/n/prod", status=6)


def test_a_nearest_guard_stays_while_writers_queue_behind_the_new_key(daemon, out):
    process = guard_nearest(daemon, f"{PROD}/h1", out, "sleep 0.1; ! grep 666 {}")
    writers = [daemon.spawn("mbctl", "set", PROD, "path", "/666") for _ in range(2)]
    daemon.mbctl("load", f"{PROD}/h1", "-", input="port: 1")
    writers += [daemon.spawn("mbctl", "set", PROD, "path", "/666") for _ in range(3)]
    assert [writer.wait() for writer in writers] == [6] * 5
    wait_for(lambda: port_in(out) == 1, "the host's own value")
    assert process.poll() is None and guarded(daemon) == [PROD]


@pytest.mark.parametrize("name, value", [("port", 666), ("token", "unrevealed")])
def test_a_failing_nearest_guard_lets_other_hosts_change(daemon, client, out, name, value):
    client.add(f"{PROD}/h1")
    guard_nearest(daemon, f"{PROD}/h1", out)
    daemon.mbctl("set", f"{PROD}/h1", name, value, "--force")
    daemon.mbctl("load", f"{PROD}/h2", "-", input="port: 666")
    assert port_in(out) == 443


@pytest.mark.parametrize("how", [("--format", "json"), ("--with", "cat")])
def test_a_nearest_guard_hears_nothing_of_other_hosts(daemon, client, out, how):
    client.add(f"{PROD}/h1")
    process = start(daemon, f"{PROD}/h1", "--nearest", "--guard", "--out", out, *how)
    process.send_signal(signal.SIGSTOP)  # a question would now be refused
    daemon.mbctl("load", f"{PROD}/h2", "-", input="port: 1")
    client.put(f"{PROD}/h2", "port", 2)
    daemon.mbctl("rm", f"{PROD}/h2")
    assert daemon.status()["guards"][0]["result"] == "none"


@needs_root
def test_a_nearest_guard_keeps_to_its_rights(make_daemon, out):
    rules = [{"path": SHOP, "users": ["nobody"], "allow": ["read"]},
             {"path": PROD, "users": ["nobody"], "allow": ["read", "write"]}]
    daemon = make_daemon(with_keys(APPS), config={"access": rules})
    out.parent.chmod(0o777)
    process = guard_nearest(daemon, f"{PROD}/h1", out, user=OTHER_USER.uid, group=OTHER_USER.gid)
    assert guarded(daemon) == [PROD]
    daemon.mbctl("rm", PROD, "--force")
    daemon.wait_for(lambda: states(daemon) == ["failed"])
    daemon.mbctl("set", SHOP, "port", 1)
    assert port_in(out) == 443 and process.poll() is None


@pytest.mark.parametrize("mode", ["watch", "guard"])
def test_a_renderer_moves_down_but_not_up_again(daemon, client, out, folder, mode):
    (folder / "render.yaml").write_text(yaml.dump(
        {"path": f"{SHOP}/live/h1", "out": str(out), "nearest": 2, mode: True}))
    start(daemon, "--settings", folder / "render.yaml")
    assert port_in(out) == 8080
    daemon.mbctl("mv", PROD, f"{SHOP}/live")
    wait_for(lambda: port_in(out) == 443, "the nearer value")
    if mode == "guard":
        daemon.mbctl("mv", f"{SHOP}/live", PROD, status=6)
    daemon.mbctl("mv", f"{SHOP}/live", PROD, "--force")
    daemon.wait_for(lambda: states(daemon) == ["failed"])
    assert port_in(out) == 443


def test_what_iis_hands_down_is_no_setting(daemon, client, out):
    client.put("/", "ServerComment", "from above")
    client.put("/", "AnonymousUserPass", "hush")
    daemon.mbctl("schema", "add-property", "Colour", "STRING", "--inherit")
    client.add("/n/prod")
    said = daemon.mbctl("render", "/n/prod/h1", "--nearest", "--out", out, status=3).stderr
    assert "has no settings" in said
    client.put("/n", "Colour", "(secret)")
    client.put("/n/prod", "Realm", "own")
    daemon.mbctl("render", "/n/prod", "--out", out)
    assert json.loads(out.read_text()) == {"Colour": "(secret)", "Realm": "own"}
    client.put("/n/prod", "KeyType", "IIsWebServer")
    assert "AnonymousUserPass" in daemon.mbctl("render", "/n/prod", "--out", out, status=5).stderr


def test_beside_a_real_iis_file(make_daemon, real, out, folder):
    daemon = make_daemon((real / "MetaBase.xml").read_bytes())
    for options in ((), ("--reveal",), ("--with", "cat")):
        daemon.mbctl("render", "/LM/W3SVC/1", "--out", folder / "site.json", *options)
        text = (folder / "site.json").read_text()
        assert "Default Web Site" in text and "ConnectionTimeout" in text
        assert "(secret)" not in text and "49634462" not in text
    guard_nearest(daemon, f"{SHOP}/h1", out)
    daemon.mbctl("add", SHOP)
    daemon.mbctl("load", BLOG, "-", input="port: 666")
    assert not out.exists()
    daemon.mbctl("load", SHOP, "-", input="port: 1\nnote: (secret) text")
    wait_for(lambda: port_in(out) == 1, "the file")


def test_a_store_that_lost_its_data_empties_no_file(daemon, client, out):
    start(daemon, PROD, "--out", out, "--watch", "--nearest")
    client.delete("/apps")
    daemon.wait_for(lambda: states(daemon) == ["failed"])
    assert port_in(out) == 443


def test_a_guard_refuses_what_it_cannot_render(daemon, client, out):
    start(daemon, PROD, "--out", out, "--guard", "--timeout", "300", "--check",
          "if grep -q 666 {}; then sleep 600; fi")
    assert "did not finish in time" in daemon.mbctl("set", PROD, "port", 666, status=6).stderr
    assert "no key" in daemon.mbctl("rm", PROD, status=6).stderr
    assert "--reveal" in daemon.mbctl("set", PROD, "token", "x", status=6).stderr
    daemon.mbctl("set", BLOG, "port", 666)
    daemon.mbctl("set", PROD, "port", 1, "--force")
    wait_for(lambda: port_in(out) == 1, "the forced value")
    assert os.listdir(out.parent) == [out.name]


def test_a_stopped_guard_refuses_and_a_killed_one_does_not(daemon, out):
    process = start(daemon, PROD, "--out", out, "--guard", "--timeout", "100")
    process.send_signal(signal.SIGSTOP)
    assert "did not answer" in daemon.mbctl("set", PROD, "port", 1, status=6).stderr
    process.kill()
    process.wait()
    daemon.mbctl("set", PROD, "port", 1)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_no_file_or_command_behind(daemon, out, folder, number):
    process = daemon.spawn("mbctl", "render", PROD, "--out", out, "--watch", "--check",
                           ": {}; sleep 600 & echo $! > new; mv new pid; wait", cwd=folder)
    wait_for((folder / "pid").exists, "the check")
    daemon.mbctl("render", PROD, "--out", out)
    assert len(os.listdir(out.parent)) == 2
    process.send_signal(number)
    assert process.wait() == -number
    stat = f"/proc/{int((folder / 'pid').read_text())}/cmdline"
    wait_for(lambda: not os.path.exists(stat) or not open(stat).read(), "the check to end")
    if number == signal.SIGKILL:
        daemon.mbctl("render", PROD, "--out", out)
    assert os.listdir(out.parent) == [out.name]


def test_a_server_that_the_reload_starts_lives_on(daemon, out, folder):
    os.mkfifo(folder / "go")
    daemon.mbctl("render", PROD, "--out", out.relative_to(folder), "--reload",
                 "(read line < go; seq 99999 && seq 9 >&2 && cd / && cp {} \"$OLDPWD/seen\") &",
                 cwd=folder)
    (folder / "go").write_text("\n")
    wait_for(lambda: (folder / "seen").exists() and "443" in (folder / "seen").read_text(),
             "the server")


@pytest.mark.parametrize("mode", ["--watch", "--guard"])
def test_sighup_renders_again(daemon, out, folder, mode):
    (folder / "template").write_text("one")
    process = start(daemon, PROD, "--out", out, mode, "--with", f"cat {folder}/template")
    (folder / "template").write_text("two")
    process.send_signal(signal.SIGHUP)
    wait_for(lambda: out.read_text() == "two", "the new template")


def test_several_files_change_together_and_share_a_reload(daemon, client, out, folder):
    blog, tree, reloads = (folder / name for name in ("blog.json", "tree", "reloads"))
    (folder / "render.yaml").write_text(yaml.dump({
        "path": "/apps", "guard": True, "reload": f"echo $(cat {{}} | grep -c 77) >> {reloads}",
        "files": [{"out": str(out), "key": "shop/prod"}, {"out": str(tree), "with": "cat; echo"},
                  {"out": str(blog), "key": "blog", "check": "! grep 666 {}"}]}))

    def set_ports(shop, other):
        return f"set {PROD} port {shop}\nset {BLOG} port {other}\n"

    start(daemon, "--settings", folder / "render.yaml")
    daemon.mbctl("batch", input=set_ports(77, 77))
    wait_for(lambda: reloads.read_text() == "0\n3\n", "one reload, after all three")
    assert "blog.json" in daemon.mbctl("batch", input=set_ports(1, 666), status=6).stderr
    daemon.mbctl("batch", "--force", input=set_ports(1, 666))
    daemon.wait_for(lambda: states(daemon) == ["failed"])
    assert (port_in(out), port_in(blog), reloads.read_text()) == (77, "77", "0\n3\n")
    assert os.listdir(out.parent) == [out.name]


@pytest.mark.parametrize("files, words", [
    ("[]", "empty"), ("a.json", "list"), ("[{key: prod}]", "needs out"),
    ("[{out: a.json}, {out: a.json}]", "already"), ("[{out: a.json, reload: x}]", "reload"),
    ("[{out: a.json, key: /x}]", "relative"), ("[{out: a.json}]\nmode: 600", "each of them"),
    pytest.param(str([{"out": f"{i}.json"} for i in range(65)]), "at most 64", id="many")])
def test_a_wrong_list_of_files(folder, files, words):
    (folder / "render.yaml").write_text(f"path: /apps\nfiles: {files}\n")
    said = run("mbctl", "render", "--settings", "render.yaml", cwd=folder, status=6).stderr
    assert "render.yaml:2:" in said and words in said


def test_settings_from_a_file(daemon, out, folder):
    settings = folder / "render.yaml"
    settings.write_text(yaml.dump({"path": PROD, "out": str(out), "format": "yaml"}))
    daemon.mbctl("render", "--settings", settings)
    assert "port: 443" in out.read_text()
    settings.write_text("path: /x\nrelaod: x\n")
    said = daemon.mbctl("render", "--settings", settings, status=6).stderr
    assert "render.yaml:2:1" in said and "reload" in said


@needs_root
def test_guarding_takes_the_right_to_write(make_daemon, folder):
    rule = {"path": PROD, "users": ["nobody"], "allow": ["read"]}
    daemon = make_daemon(with_keys(APPS), config={"access": [rule]})
    said = daemon.mbctl("render", PROD, "--out", folder / "a.json", "--guard", user=OTHER_USER,
                        status=5).stderr
    assert "may not change" in said
