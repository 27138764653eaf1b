"""Who can read a rendered file that holds a secret."""

import os
import struct

import pytest

from harness import OTHER_USER, refused
from harness.consumers import has_tried
from harness.scopes import APPS, PROD, SHOP, with_keys


@pytest.fixture
def daemon(make_daemon):
    return make_daemon(with_keys(APPS))


@pytest.fixture
def out(daemon, folder):
    (folder / "etc").mkdir()
    daemon.mbctl("render", PROD, "--out", folder / "etc" / "app.json", umask=0o022)
    return folder / "etc" / "app.json"


def render(daemon, out, *arguments, **options):
    return daemon.mbctl("render", PROD, "--out", out, "--reveal", *arguments, **options)


def mode_of(file):
    return file.stat().st_mode & 0o7777


@pytest.mark.parametrize("mode", [0o644, 0o640, 0o604])
@pytest.mark.parametrize("how", [(), ("--with", "cat"), ("--check", "cp {} {}.seen")])
def test_a_file_that_others_can_read_gains_no_secret(daemon, out, mode, how):
    out.chmod(mode)
    daemon.client.put(SHOP, "token", "hush")
    assert f"--mode {mode:o}" in render(daemon, out, *how, status=5).stderr
    assert "hush" not in out.read_text() and os.listdir(out.parent) == [out.name]


def test_a_link_is_judged_by_its_file_and_a_private_file_needs_no_mode(daemon, out, folder):
    (folder / "link.json").symlink_to(out)
    daemon.client.put(SHOP, "token", "hush")
    render(daemon, folder / "link.json", status=5)
    out.chmod(0o600)
    render(daemon, folder / "link.json")
    assert "hush" in out.read_text()


@pytest.mark.parametrize("text", ["600", "0640", "644"])
@pytest.mark.parametrize("is_new", [False, True])
def test_the_mode_decides(daemon, out, text, is_new):
    if is_new:
        out.unlink()
    daemon.client.put(SHOP, "token", "hush")
    render(daemon, out, "--mode", text, umask=0o077)
    assert "hush" in out.read_text() and mode_of(out) == int(text, 8)


def test_a_file_that_has_the_secret_already_is_judged_too(daemon, out, folder):
    daemon.client.put(SHOP, "token", "hush")
    render(daemon, out, "--mode", "644")
    render(daemon, out, status=5)
    render(daemon, out, "--mode", "600", "--reload", f"touch {folder}/reloaded")
    assert mode_of(out) == 0o600 and not (folder / "reloaded").exists()
    assert "up to date" in render(daemon, out, "--mode", "600").stdout


def test_an_acl_counts_and_is_kept(daemon, out):
    entries = [(1, 6, -1), (2, 4, OTHER_USER.uid), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(out, "system.posix_acl_access", acl)
    except OSError:
        pytest.skip("the file system has no ACLs")
    daemon.client.put(SHOP, "token", "hush")
    render(daemon, out, status=5)
    render(daemon, out, "--mode", "640")
    assert "hush" in out.read_text() and os.getxattr(out, "system.posix_acl_access") == acl


@pytest.mark.parametrize("text", ["640", "0640", "0o640", '"640"'])
def test_a_settings_file_has_it_in_octal(daemon, out, folder, text):
    daemon.client.put(SHOP, "token", "hush")
    (folder / "app.yaml").write_text(f"path: {PROD}\nout: {out}\nreveal: true\nmode: {text}\n")
    daemon.mbctl("render", "--settings", folder / "app.yaml")
    assert "hush" in out.read_text() and mode_of(out) == 0o640


@pytest.mark.parametrize("text", ["", "0", "64", "680", "4755", "200", "u+r"])
def test_a_bad_mode_is_refused(daemon, out, text):
    assert "octal" in render(daemon, out, "--mode", text, status=2).stderr


def follow(daemon, out, how):
    daemon.spawn("mbctl", "render", PROD, "--out", out, "--reveal", how)
    daemon.wait_for(lambda: has_tried(daemon), "its first attempt")


def test_a_watcher_needs_attention_until_the_file_is_private(daemon, out):
    follow(daemon, out, "--watch")
    daemon.client.put(SHOP, "token", "hush")
    daemon.wait_for(lambda: "--mode 600" in repr(daemon.status()["consumers"]))
    assert "hush" not in daemon.mbctl("status", status=1).stdout + out.read_text()
    out.chmod(0o600)
    daemon.wait_for(lambda: "hush" in out.read_text())


def test_a_guard_refuses_the_change_that_brings_the_secret(daemon, out):
    follow(daemon, out, "--guard")
    with refused("REFUSED"):
        daemon.client.put(SHOP, "token", "hush")
    daemon.client.put(PROD, "port", 444)
    daemon.wait_for(lambda: "444" in out.read_text())
