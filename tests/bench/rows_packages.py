"""Rows on the packages for Python and Node.js. Both sides of each run in one process."""

import json
import os
import shutil
import sys
from pathlib import Path
from typing import Callable

from lab import Lab, run
from report import Row, seconds
from rows import Rows
from rows_references import APP, change
from sites import SMALL

HERE = Path(__file__).resolve().parent
CLIENT = HERE.parents[1] / "client"
NODE_MODULES = Path("/usr/share/nodejs")
NAMES = 200


def reads(lab: Lab, work: str, peer: str, *command: object, **variables: str) -> Rows:
    daemon = lab.daemon(SMALL)
    change(daemon, [("MAKEKEY", APP), *(
        ("SETSCOPE", "0", APP, "PROPERTY", f"pool{number}.size", "int", "DEFAULT", str(number))
        for number in range(NAMES))])
    env = {**os.environ, "METABASE_SOCKET": daemon.address, **variables}
    ours, theirs = zip(*(json.loads(run(*command, APP, env=env)) for _ in range(lab.rounds)))
    yield Row(work, seconds, ours, peer, theirs, at_most=3)


def python_read(lab: Lab) -> Rows:
    return reads(lab, "`settings[name]` in Python", "a `dict`", sys.executable, "-B",
                 HERE / "probe_python.py", PYTHONPATH=str(CLIENT / "python"))


def node_read(lab: Lab) -> Rows:
    project = lab.folder()
    shutil.copytree(CLIENT / "node", project / "node_modules/metabased")
    (project / "node_modules/redis").symlink_to(NODE_MODULES / "redis")
    return reads(lab, "`settings.get(name)` in Node.js", "a `Map`", "node",
                 shutil.copy(HERE / "probe_node.mjs", project), NODE_PATH=str(NODE_MODULES))


GROUPS: dict[str, Callable[[Lab], Rows]] = {
    "python-read": python_read,
    "node-read": node_read,
}
