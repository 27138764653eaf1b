"""The ways in which real tools save a file."""

import shutil
import subprocess

import pytest

from harness import PATIENCE, metabase_xml
from harness.sample import BLOG, SHOP, kept_errors, retitled, value_in


def vim(style):
    return ["vim", "-es", "-N", "-u", "NONE", "-i", "NONE",
            "-c", f"set backupskip= backupdir=. directory=. writebackup backupcopy={style}",
            "-c", "%s/{old}/{new}/", "-c", "wq", "MetaBase.xml"]


TOOLS = {
    "vim-renaming": vim("no"),
    "vim-in-place": vim("yes"),
    "sed": ["sed", "-i", "s/{old}/{new}/", "MetaBase.xml"],
    "cp": ["cp", "{copy}", "MetaBase.xml"],
    "mv": ["mv", "{copy}", "MetaBase.xml"],
    "install": ["install", "-m", "644", "{copy}", "MetaBase.xml"],
}


@pytest.mark.parametrize("tool", TOOLS)
def test_a_tool_saves_twice(daemon, tool):
    if not shutil.which(TOOLS[tool][0]):
        pytest.skip(f"no {TOOLS[tool][0]}")
    copy = daemon.home / "copy.xml"
    for edits, (old, new) in enumerate([("Shop", "Store"), ("Store", "Market")], 1):
        copy.write_text(retitled(daemon.read(), new, old))
        command = [word.format(old=old, new=new, copy=copy) for word in TOOLS[tool]]
        subprocess.run(command, cwd=daemon.dir, stdin=subprocess.DEVNULL, timeout=PATIENCE,
                       check=True)
        daemon.wait_for(daemon.history_file(1, edits).exists)
        assert daemon.client.get(SHOP, "ServerComment") == new
    assert daemon.error_files() == []


def test_a_writer_that_pauses_half_way(daemon, client):
    edited, before = retitled(daemon.read()), client.dump()
    half = edited.index(f'<IIsWebServer\tLocation ="{BLOG}"')
    with daemon.file.open("w", buffering=1) as file:
        assert daemon.await_edit(lambda: file.write(edited[:half]))["result"] == "rejected"
        quiet = daemon.status()["last_edit"]["time"] - daemon.file.stat().st_mtime_ns // 1000
        assert quiet > 900_000
        assert client.dump() == before
        assert daemon.await_edit(lambda: file.write(edited[half:]))["result"] == "applied"
    assert client.dump() == {**before, SHOP: {**before[SHOP], "ServerComment": "Store"}}


@pytest.mark.parametrize("state", ["missing", "empty"])
def test_no_content_never_means_delete_everything(daemon, client, state):
    before = client.dump()
    daemon.file.unlink()
    if state == "empty":
        daemon.file.touch()
    client.pipeline([("RELOAD",)], check=False)
    assert client.dump() == before
    daemon.write(retitled(metabase_xml()))
    daemon.wait_for(lambda: client.get(SHOP, "ServerComment") == "Store")


def test_a_displaced_file_keeps_what_its_writer_adds_later(daemon, client):
    edited = retitled(daemon.read())
    client.put(BLOG, "ServerComment", "Diary")
    with daemon.file.open("w") as file:
        daemon.await_edit(lambda: (file.write(edited[:300]), file.flush()))
        daemon.save()
        file.write(edited[300:])
    assert value_in(daemon.file, BLOG, "ServerComment") == "Diary"
    assert edited in kept_errors(daemon)
