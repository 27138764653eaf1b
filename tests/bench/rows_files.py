"""Rows on what files cost: saves, versions, one site of many, and large schemas."""

import os
import time
from functools import partial
from statistics import median
from typing import Callable

from lab import Editor, Lab, run
from report import Row, seconds, size
from rows import Rows, interleave, save_change
from servers import Daemon, Failure
from sites import HUGE, LARGE, site_path

FEW_SITES, EDITS, REPEATS, PROPERTIES = 500, 100, 9, 4000


def mbctl(lab: Lab, daemon: Daemon, *words: object, editor: str = "") -> float:
    began = time.perf_counter()
    run(lab.build / "bin/mbctl", "--socket", daemon.address, *words,
        env={"PATH": os.environ["PATH"], "EDITOR": editor, "TMPDIR": str(daemon.folder)})
    return time.perf_counter() - began


def saved_major(daemon: Daemon) -> int:
    return int(max(daemon.file.parent.glob("History/MetaBase_*")).name.split("_")[1])


def save_bytes(lab: Lab) -> Rows:
    daemon = lab.daemon(LARGE)

    def written() -> float:
        daemon.call("PUT", site_path(0), "ServerComment", time.time_ns())
        before = daemon.written_bytes()
        daemon.call("SAVEDATA")
        daemon.settle()
        return daemon.written_bytes() - before

    ours, file = interleave(lab, written, lambda: daemon.file.stat().st_size)
    yield Row("bytes written by a save of one change", size, ours, "the file", file, at_most=2.2)


def state_size(lab: Lab) -> Rows:
    daemon = lab.daemon(LARGE)
    editor = Editor(daemon, site_path(LARGE // 2))
    for _ in range(EDITS):
        editor.edit()
    daemon.settle()
    used = sum(path.stat().st_size for path in (daemon.file.parent / "state").rglob("*"))
    yield Row(f"`state/` after {EDITS} one-line edits", size, [used], "the file",
              [daemon.file.stat().st_size], at_most=4)


def site_time(lab: Lab, daemon: Daemon, verb: str) -> float:
    site = site_path(FEW_SITES // 2)
    words = {"export": (site, daemon.folder / "site.xml"), "edit": (site,),
             "diff": ("--path", site), "rollback": (saved_major(daemon), site)}[verb]

    def once() -> float:
        comment = b"Before %d" % time.time_ns()
        daemon.call("PUT", site, "ServerComment", comment)
        (daemon.folder / "site.xml").unlink(missing_ok=True)
        elapsed = mbctl(lab, daemon, verb, *words, editor="sed -i s/Before/After/")
        kept = daemon.call("GETDATA", 0, site, "ServerComment") == comment
        if kept != (verb in ("export", "diff")):
            raise Failure(f"{verb} did not do its work")
        return elapsed

    return median(once() for _ in range(REPEATS))


def one_site(lab: Lab) -> Rows:
    daemons = lab.daemon(LARGE), lab.daemon(FEW_SITES)
    for verb in ("export", "edit", "diff", "rollback"):
        for daemon in daemons:
            save_change(daemon)
            daemon.settle()
        ours, theirs = interleave(lab, *(partial(site_time, lab, each, verb) for each in daemons))
        yield Row(f"`mbctl {verb}` of one site, 100,000 keys", seconds, ours, "at 1,000", theirs,
                  at_most=2)


def memory_after(lab: Lab) -> Rows:
    daemon = lab.daemon(HUGE)
    for _ in range(2):
        save_change(daemon)
    mbctl(lab, daemon, "backup", "whole")
    usual = daemon.resident_bytes()
    for words in (("diff", 1, 2), ("rollback", 1), ("restore", "whole"),
                  ("import", lab.sites_file(HUGE), "/LM/W3SVC")):
        mbctl(lab, daemon, *words)
        yield Row(f"memory after `mbctl {words[0]}`, ten times the large file", size,
                  [daemon.resident_bytes()], "before", [usual], at_most=1.2)


def schema_time(lab: Lab, count: int) -> float:
    names = [f"Setting{number}" for number in range(count)]
    with Lab(lab.build, lab.scratch, lab.rounds) as own:
        daemon = own.daemon(1)
        file = daemon.folder / "schema.yaml"
        file.write_text(f"classes:\n  Wide:\n    properties: [{', '.join(names)}]\nproperties:\n"
                        + "".join(f"  {name}: {{type: DWORD, default: 1}}\n" for name in names))
        elapsed = mbctl(lab, daemon, "schema", "apply", file)
    return elapsed


def schema_apply(lab: Lab) -> Rows:
    ours, theirs = interleave(lab, partial(schema_time, lab, PROPERTIES),
                              partial(schema_time, lab, PROPERTIES // 4))
    yield Row("`mbctl schema apply` of 4,000 properties", seconds, ours, "of 1,000", theirs,
              at_most=5)


GROUPS: dict[str, Callable[[Lab], Rows]] = {
    "save-bytes": save_bytes,
    "state-size": state_size,
    "one-site": one_site,
    "memory-after": memory_after,
    "schema-apply": schema_apply,
}
