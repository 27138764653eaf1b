"""Each package is built, installed elsewhere as its page says, and runs that page's programs."""

import importlib.util
import json
import re
import shutil
import subprocess
import sys

import pytest

from harness import ROOT, environment
from harness.links import blocks
from harness.packages import NODE_MODULES, find_node
from harness.scopes import PROD, SHOP

[VERSION] = re.findall(r"^VERSION := (.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)


def run(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def build(folder, goal, name):
    run("make", "-C", ROOT, f"BUILD={folder}/build", goal)
    return folder / "build" / name


def git_url(folder, page):
    """The page's URL, for a repository that has the package as it is in the working tree."""
    checkout = folder / "checkout"
    shutil.copytree(ROOT / "client" / page, checkout / "client" / page)
    shutil.copy(ROOT / "package.json", checkout)
    for words in (["init"], ["add", "."], ["commit", "-m", "Add it"]):
        run("git", "-c", "user.name=test", "-c", "user.email=test@invalid", *words, cwd=checkout)
    [url] = re.findall(r'"(git\+.*?)"', blocks(f"guides/{page}.md", "sh")[0])
    return re.sub(r"\$\w+", str(checkout), url)


def check_page(daemon, page, language, command, **variables):
    daemon.mbctl("load", SHOP, ROOT / "client/example/shop.yaml")
    daemon.mbctl("load", PROD, "-", input="db: {host: db1}")
    text = (ROOT / f"docs/guides/{page}.md").read_text()
    [(first, change, second)] = re.findall(r"prints `(.*?)`, and after `mbctl (.*?)`, `(.*)`", text)
    [written] = re.findall(r"and prints `(.*?)`", text)
    read, write = blocks(f"guides/{page}.md", language)
    env = environment(daemon.socket, **variables)

    command[-1].write_text(read)
    program = daemon.spawn(*command, env=env, cwd=daemon.home)
    assert program.stdout.readline() == f"{first}\n"
    assert "Set another port" in program.stdout.readline()
    daemon.mbctl(*change.split())
    assert program.stdout.readline() == f"{second}\n"
    assert (program.communicate("\n"), program.returncode) == (("", ""), 0)

    command[-1].write_text(read + write)
    assert written in run(*command, env=env, cwd=daemon.home, input="\n")


@pytest.mark.parametrize("source", ["file", "git"])
def test_python(daemon, folder, source):
    for module in ("redis", "pip", "setuptools", "wheel"):
        if not importlib.util.find_spec(module):
            pytest.skip(f"python3-{module} is not installed")
    package = git_url(folder, "python") if source == "git" else build(
        folder, "python-package", f"metabased-{VERSION}-py3-none-any.whl")
    run(sys.executable, "-m", "venv", "--system-site-packages", "--without-pip", folder / "venv")
    python = folder / "venv/bin/python"
    run(python, "-m", "pip", "install", "--no-index", "--no-build-isolation", "--no-cache-dir",
        package)
    assert list(folder.glob("venv/lib/*/site-packages/metabased/py.typed"))
    check_page(daemon, "python", "python", [python, folder / "shop.py"], PYTHONUNBUFFERED=1)


@pytest.mark.parametrize("source", ["file", "git"])
def test_node(daemon, folder, source):
    node = find_node()
    npm = shutil.which("npm") or pytest.skip("npm is not installed")
    package = git_url(folder, "node") if source == "git" else build(
        folder, "node-package", f"metabased-{VERSION}.tgz")
    project = folder / "project"
    project.mkdir()
    (project / "package.json").write_text("{}")
    # The link to Debian's client saves asking the registry.
    run(npm, "install", "--offline", "--no-audit", "--ignore-scripts", "--install-links=false",
        "--cache", folder / "cache", NODE_MODULES / "redis", package, cwd=project)
    installed = project / "node_modules/metabased"
    manifest, own = (json.loads((top / "package.json").read_text())
                     for top in (installed, ROOT / "client/node"))
    assert (installed / manifest["types"]).exists()
    assert all(manifest[entry] == own[entry] for entry in ("version", "engines", "dependencies"))
    check_page(daemon, "node", "js", [node, project / "shop.mjs"], NODE_PATH=NODE_MODULES)
