"""The part of `make lint` that checks which folder may include which."""

import subprocess
import sys

import pytest

from harness import ROOT

TABLE = "protocol\ndaemon/low protocol\ndaemon/high daemon/low -daemon/low/private.h\n"
FILES = {"protocol/a.h": [], "daemon/low/b.h": ["protocol/a.h"], "daemon/low/private.h": [],
         "daemon/high/c.h": ["daemon/low/b.h", "protocol/a.h"]}


@pytest.mark.parametrize("table, files, said", [
    (TABLE, {}, ""),
    (TABLE, {"daemon/low/d.c": ["daemon/high/c.h"]}, "d.c:1: daemon/low may not include"),
    (TABLE, {"daemon/high/d.c": ["daemon/low/private.h"]}, "may not include daemon/low/private.h"),
    (TABLE, {"daemon/new/d.c": ["protocol/a.h"]}, "daemon/new has no row"),
    (TABLE + "daemon/low/part = daemon/low", {"daemon/low/part/d.c": ["daemon/low/private.h"]}, ""),
    (TABLE + "daemon/low/part = daemon/low", {"daemon/low/part/d.c": ["daemon/high/c.h"]},
     "daemon/low may not include"),
    (TABLE, {f"daemon/low/{number}.c": [] for number in range(26)}, "daemon/low has 26 .c files"),
    (TABLE.replace("low protocol", "low protocol daemon/high"), {}, "folders form a cycle"),
    (TABLE, {"daemon/low/b.c": ["daemon/low/private.h"], "daemon/low/private.c": ["b.h"]},
     "include each other"),
])
def test_the_check(tmp_path, table, files, said):
    texts = {name: "".join(f'#include "{header}"\n' for header in headers)
             for name, headers in {**FILES, **files}.items()}
    for name, text in {**texts, "make/includes.txt": table}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    result = subprocess.run([sys.executable, ROOT / "make" / "check_includes.py", tmp_path],
                            capture_output=True, text=True)
    assert result.returncode == bool(said) and said in result.stderr, result.stderr
