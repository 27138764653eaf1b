"""With access rules, the data folder shows other users nothing."""

import os
import shutil
import subprocess

import pytest

from harness import OTHER_USER, User, needs_root
from harness.sample import SHOP

pytestmark = needs_root

RULES = {"access": [{"path": SHOP, "users": [OTHER_USER.uid], "allow": ["read"]}]}
SERVICE = User(990, 990)

TOOLS = [
    "chmod 644 MetaBase.xml MBSchema.xml",
    "chmod -R a+rX .",
    "cp MetaBase.xml MetaBase.xml~ && install -m 644 MetaBase.xml .MetaBase.xml.swp",
    "chgrp 65534 . *.xml && chmod g+rX . *.xml",
    "tar -cf ../copy.tar --mode=a+rX --exclude=state --exclude='*.sock' . && tar -xf ../copy.tar",
    "git init -q && git add *.xml && rm MetaBase.xml && git checkout -q MetaBase.xml",
]


@pytest.fixture(params=["socket outside", "socket inside"])
def stopped(request, make_daemon):
    daemon = make_daemon(start=False)
    if request.param == "socket inside":
        daemon.socket = daemon.dir / "metabase.sock"
    daemon.configure(RULES)
    return daemon


def shell(daemon, command):
    if command.startswith("git") and not shutil.which("git"):
        pytest.skip("needs git")
    subprocess.run(command, shell=True, check=True, cwd=daemon.dir, umask=0o022)


def readable(daemon):
    """The other user is told every name."""
    files = [path for path in daemon.dir.rglob("*") if path.is_file()]
    return subprocess.run(["sh", "-c", 'for f; do test -r "$f" && echo "$f"; done', "sh", *files],
                          capture_output=True, text=True, cwd="/",
                          **OTHER_USER.popen_arguments()).stdout.split()


def can_connect(daemon):
    try:
        return daemon.connect(user=OTHER_USER).get(SHOP, "ServerComment") == "Shop"
    except PermissionError:
        return False


@pytest.mark.threads
@pytest.mark.parametrize("command", TOOLS)
def test_whatever_mode_a_tool_leaves(stopped, command):
    daemon = stopped.start()
    shell(daemon, command)
    daemon.wait_for(lambda: not readable(daemon), "the files to be private")
    daemon.client.put(SHOP, "MaxConnections", 7)
    daemon.save()
    assert not readable(daemon) and can_connect(daemon)


def test_a_start_mends_the_modes_and_a_stop_leaves_the_folder_shut(stopped):
    shell(stopped, "chmod -R a+rX .")
    assert readable(stopped) and not readable(stopped.start()) and can_connect(stopped)
    stopped.stop()
    shell(stopped, "chmod -R a+rX *")
    assert not readable(stopped)


def test_new_files_are_private_even_after_a_crash(stopped):
    stopped.start().kill()
    shell(stopped, "cat MetaBase.xml >copy && mv copy MetaBase.xml && mkdir a && cp *.xml a")
    assert not readable(stopped)


def test_rules_that_come_with_a_reload_count(stopped):
    stopped.configure({})
    shell(stopped, "chmod -R a+rX .")
    assert readable(stopped.start())
    stopped.configure(RULES)
    stopped.mbctl("reload")
    stopped.wait_for(lambda: not readable(stopped) and can_connect(stopped))


def test_a_program_rides_out_a_restart(stopped, folder):
    (folder / "etc").mkdir()
    os.chown(folder / "etc", OTHER_USER.uid, OTHER_USER.gid)
    out = folder / "etc" / "shop.json"
    stopped.start()
    watcher = stopped.spawn("mbctl", "watch", SHOP, "-n", 1, **OTHER_USER.popen_arguments())
    stopped.spawn("mbctl", "render", SHOP, "--out", out, "--watch", **OTHER_USER.popen_arguments())
    stopped.wait_for(lambda: out.exists() and stopped.counter("watchers") == 2)
    stopped.restart().client.put(SHOP, "ServerComment", "Store")
    stopped.wait_for(lambda: "Store" in out.read_text())
    assert "Store" in watcher.communicate()[0]


def test_a_folder_for_all_users_is_refused(stopped):
    stopped.dir.chmod(0o1777)
    assert "a folder of its own" in stopped.start_refused()
    assert stopped.dir.stat().st_mode & 0o7777 == 0o1777


def test_a_file_that_the_daemon_cannot_make_private_shuts_the_folder(make_daemon):
    daemon = make_daemon(start=False, prefix=["setpriv", f"--reuid={SERVICE.uid}",
                                              f"--regid={SERVICE.gid}", "--clear-groups"])
    daemon.socket = daemon.dir / "metabase.sock"
    daemon.configure(RULES)
    shell(daemon, f"chown -R {SERVICE.uid}:{SERVICE.gid} .")
    daemon.start()
    daemon.edit('"120"', '"90"')
    assert daemon.client.get("/LM/W3SVC", "ConnectionTimeout") == 90
    shell(daemon, "install -m 644 MetaBase.xml MetaBase.xml~")
    daemon.wait_for_log("sudo chmod go= ")
    assert not readable(daemon)
    shell(daemon, "chmod go= MetaBase.xml~")
    daemon.wait_for(lambda: can_connect(daemon))
