"""A template has blanks where the secrets go, and wipes none of them."""

import pytest

from harness.scopes import PROD, SHOP, with_keys


@pytest.fixture
def daemon(make_daemon):
    daemon = make_daemon(with_keys(""))
    daemon.mbctl("load", SHOP, "-", "--secret", "PW", input="PW: kept\nHOST: h")
    daemon.client.add(PROD)
    return daemon


def secret(daemon, path):
    return daemon.client.get(path, "PW", "INHERIT")


@pytest.mark.parametrize("path", [SHOP, PROD], ids=["own", "inherited"])
@pytest.mark.parametrize("command, text", [
    ("load PATH - --format env", "PW=\nHOST="), ("load PATH - --format ini", "PW=\nHOST="),
    ("load PATH - --prune", "PW: ''\nHOST: ''"), ("apply -", "PATH: {PW: '', HOST: ''}")])
def test_empty_text_takes_force(daemon, path, command, text):
    words, text = command.replace("PATH", path).split(), text.replace("PATH", path)
    assert "left as it is" in daemon.mbctl(*words, input=text).stderr
    assert (secret(daemon, path), daemon.client.get(path, "HOST")) == ("kept", "")
    daemon.mbctl(*words, "--force", input=text)
    assert secret(daemon, path) == ""


@pytest.mark.parametrize("path", [SHOP, PROD], ids=["own", "inherited"])
def test_a_folder_leaves_it(daemon, folder, path):
    daemon.mbctl("dump", SHOP, "--to", folder / "config")
    (folder / f"config{path}/values.yaml").write_text("PW: ''\nHOST: other\n")
    daemon.mbctl("apply", folder / "config", "--overwrite")
    assert (secret(daemon, path), daemon.client.get(path, "HOST")) == ("kept", "other")
    daemon.mbctl("apply", folder / "config", "--overwrite", "--force")
    assert secret(daemon, path) == ""


def test_an_editor_leaves_it(daemon, monkeypatch):
    monkeypatch.setenv("VISUAL", """sed -i -e '/^PW/d' -e '$aPW: ""'""")
    assert "left as it is" in daemon.mbctl("edit", SHOP, "--format", "yaml").stderr
    monkeypatch.setenv("VISUAL", """sed -i 's/PW="[^"]*"/PW=""/'""")
    assert "only with --force" in daemon.mbctl("edit", SHOP, status=6).stderr
    assert secret(daemon, SHOP) == "kept"
    daemon.mbctl("edit", SHOP, "--force")
    assert secret(daemon, SHOP) == ""
