"""Programs that use the packages for Python and Node.js, from a copy that any user can read."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest

from .programs import ROOT, environment
from .scopes import PROD

PYTHON = os.environ.get("METABASE_PYTHON", sys.executable)
NODE_MODULES = Path(os.environ.get("METABASE_NODE_MODULES", "/usr/share/nodejs"))

# Each runs a line at a time, and answers with its value or its error.
PYTHON_SHELL = """
import json, sys
from datetime import timedelta
import metabased
from metabased import follow
calls = []
def picky(now, before):
    calls.append([before["port"], now["port"]])
    if now["port"] == 13:
        raise ValueError(f"unlucky, for {now.get('token')}")
for line in sys.stdin:
    try:
        answer = {"value": eval(line)}
    except Exception as error:
        answer = {"error": f"{getattr(error, 'code', type(error).__name__)} {error}"}
    print(json.dumps(answer, default=repr), flush=True)
"""
NODE_SHELL = """
import { createInterface } from "node:readline";
import { inspect } from "node:util";
import { follow } from "metabased";
let settings, kept;
const calls = [];
async function picky(now, before) {
  calls.push([before.get("port"), now.get("port")]);
  if (now.get("port") === 13) throw new Error(`unlucky, for ${now.get("token")}`);
}
for await (const line of createInterface(process.stdin)) {
  const answer = await eval(`(async () => (${line}))()`).then(
    (value) => ({ value }), (error) => ({ error: `${error.code ?? error.name} ${error.message}` }));
  console.log(JSON.stringify(answer, (_, each) => typeof each === "bigint" ? `${each}n` : each));
}
"""


def python_environment(daemon):
    pytest.importorskip("redis")
    shutil.copytree(ROOT / "client/python", daemon.home / "python", dirs_exist_ok=True)
    return environment(daemon.socket, PYTHONPATH=daemon.home / "python")


def find_node():
    if not (shutil.which("node") and (NODE_MODULES / "redis").exists()):
        pytest.skip("nodejs or node-redis is not installed")
    return shutil.which("node")


class Failure(Exception):
    pass


class Program:
    """program(code) gives the value of an expression. With two, it takes Python's or Node's."""

    def __init__(self, language, daemon, user=None):
        self.is_python = language == "python"
        script = daemon.home / ("app.py" if self.is_python else "app.mjs")
        script.write_text(PYTHON_SHELL if self.is_python else NODE_SHELL)
        if self.is_python:
            runner, env = PYTHON, python_environment(daemon)
        else:
            runner, env = find_node(), environment(daemon.socket, NODE_PATH=NODE_MODULES)
            modules = daemon.home / "node_modules"
            if not modules.exists():
                shutil.copytree(ROOT / "client/node", modules / "metabased")
                (modules / "redis").symlink_to(NODE_MODULES / "redis")
        self.process = daemon.spawn(runner, script, env=env,
                                    **(user.popen_arguments() if user else {}))

    def __call__(self, code, node=None):
        print(code if self.is_python else node or code, file=self.process.stdin, flush=True)
        answer = json.loads(self.process.stdout.readline() or pytest.fail(self.end()))
        if "error" in answer:
            raise Failure(answer["error"])
        return answer.get("value")

    def follow(self, path=PROD, **options):
        self(f"(settings := follow({path!r}, **{options}))",
             f"settings = await follow({json.dumps(path)}, {json.dumps(options)})")
        return self

    def be_picky(self):
        """It notes each change of the port in `calls`, and fails on 13."""
        self("settings.on_change(picky)", "settings.on('change', picky)")
        return self

    def get(self, name):
        return self(f"settings.get({json.dumps(name)})")

    def update(self, values, message=""):
        return self(f"settings.update({values!r}, message={message!r})",
                    f"settings.update({json.dumps(values)}, {{message: {message!r}}})")

    def printed(self):
        return self("f'{settings} {settings.snapshot()!r} {settings.items()} {settings.values()}'",
                    "inspect([settings, settings.snapshot()], {showHidden: true}) + "
                    "inspect(settings, {customInspect: false}) + JSON.stringify(settings)")

    def end(self):
        """Lets it run out, and gives its standard error."""
        _, errors = self.process.communicate()
        assert self.process.returncode == 0, errors
        return errors
