"""Random structural edits, and files and state/ that are put back, against one rule.

Wherever memory differs from the file that was put in place, a program wrote later, or the buffer
was stale and its own edits applied, or status needs attention for that file.
METABASE_MODEL_SEEDS and METABASE_MODEL_STEPS make the runs more and longer.
"""

import itertools
import os
import random
import re
import shutil
from collections import namedtuple
from pathlib import Path

import pytest

from harness import key_xml, major_of, metabase_xml
from harness.api import export
from harness.sample import SERVICE

SEEDS = int(os.environ.get("METABASE_MODEL_SEEDS", "3"))
STEPS = int(os.environ.get("METABASE_MODEL_STEPS", "60"))

SITE = {"KeyType": "IIsWebServer"}
FIRST_KEYS = {
    "/": {"KeyType": "IIS_ROOT"},
    "/LM": {"KeyType": "IIsComputer", "EnableEditWhileRunning": 1, "MaxHistoryFiles": 1000,
            "MaxErrorFiles": 1000},
    SERVICE: {"KeyType": "IIsWebService"},
    **{f"{SERVICE}/{name}": {**SITE, "ServerComment": name} for name in "abc"},
}
ELEMENT = re.compile(r'(?:<!--([^>]*)-->\s*)?<(\w+)\s+Location ="([^"]*)"([^>]*)>')

# `since` is the step at which the daemon wrote the file that this one was made from.
File = namedtuple("File", "text since")


def keys_of(text):
    keys = {}
    for comment, key_type, path, attributes in ELEMENT.findall(text):
        keys[path] = {name: value.split("\n\t\t\t")
                      for name, value in re.findall(r'(\w+)="([^"]*)"', attributes)}
        keys[path].update({"KeyType": key_type} if key_type != "IIsConfigObject" else {})
        keys[path].update({"comment": comment} if comment else {})
    return keys


def text_of(keys):
    def element(path, values):
        comment = f"<!--{values['comment']}-->\n" if "comment" in values else ""
        return comment + key_xml(path, {n: v for n, v in values.items() if n != "comment"})
    return metabase_xml({}).replace(key_xml(".", {"KeyType": "IIS_Global", "ChangeNumber": 1,
                                                  "HistoryMajorVersionNumber": 1}),
                                    "".join(element(*key) for key in keys.items()))


def slots_of(text):
    """{(path, name): text}. A key that has lost its type has its values in Custom elements."""
    slots = {(path, name): "\n".join(value) if isinstance(value, list) else value
             for path, values in keys_of(text).items() if path != "."
             for name, value in values.items()}
    for path, inside in re.findall(r'Location ="([^"]*)"[^>]*>((?:\s*<Custom[^>]*>)+)', text):
        for name, value in re.findall(r'Name="(\w+)"[^>]*?Value="([^"]*)"', inside):
            slots[path, name] = value.replace("\t", "")
    return slots


def differing(one, other):
    return {slot for slot in {*one, *other} if one.get(slot) != other.get(slot)}


class Run:
    def __init__(self, daemon, other, seed):
        self.daemon, self.other = daemon, other
        self.chance = random.Random(seed)
        self.unique = map(str, itertools.count(1))
        self.step = 0
        self.written = {}  # the step at which a program last wrote each slot
        self.files = [File(daemon.read(), 0)]
        self.states = []

    def memory(self):
        return slots_of(export(self.daemon.client, "/").decode())

    def current_file(self):
        text = self.daemon.read()
        if all(file.text != text for file in self.files):
            self.files.append(File(text, self.saved_at))
        return next(file for file in self.files if file.text == text)

    def versions(self, major):
        """Oldest first, so the last is the base."""
        name = f"MetaBase_{major:010}_*.xml"
        paths = {path.name: path for folder in ("History", "state/bases")
                 for path in (self.daemon.dir / folder).glob(name)}
        return [slots_of(paths[name].read_text()) for name in sorted(paths)]

    def needs_attention_for(self, text):
        attention = " ".join(self.daemon.status()["attention"])
        named = re.findall(r"/\S+MetaBaseError_\d+\.xml", attention)
        return any(Path(path).read_text() == text for path in named)

    def moved_writes(self, base, before, memory, wanted):
        """(old slot, new slot) for what was written since the base, to a key that has moved.

        The new slot has that, unless the edit has changed it too.
        """
        in_file, in_base = ({path for path, _ in slots} for slots in (wanted, base))
        return {(old, new) for old in differing(base, before) for new in {*memory, *wanted}
                if old[0] not in in_file and new[0] not in in_base and old[1] == new[1]
                and (memory.get(new) == before.get(old)
                     or memory.get(new) == wanted.get(new) != base.get(old))}

    def check(self, file, versions, before, was_live):
        memory, wanted = self.memory(), slots_of(file.text)
        edits = differing(versions[-1], wanted) if versions else set()
        moved = self.moved_writes(versions[-1], before, memory, wanted) if versions else set()
        if was_live:
            lost = {slot for slot in differing(before, memory) - edits if slot in self.written}
            assert lost <= {old for old, _ in moved}, "a program's write was overridden by no edit"
        arrived = {new for _, new in moved if memory.get(new) != wanted.get(new)}
        by_programs = {new for old, new in moved if old in self.written} & arrived
        for slot in differing(before, memory):
            self.written.pop(slot, None)
        self.written.update(dict.fromkeys(by_programs, self.step))
        edits -= arrived
        if self.needs_attention_for(file.text):
            return
        is_buffer = versions and wanted not in versions
        for slot in differing(memory, wanted):
            program_wrote_later = self.written.get(slot, -1) > file.since
            assert slot not in edits, f"the edit of {slot} is not in memory"
            assert program_wrote_later or is_buffer or slot[1] == "comment", slot

    def put_in_place(self, file):
        stop = self.chance.choice([None, None, None, self.daemon.stop, self.daemon.kill])
        print("   ", stop and stop.__name__, "major", major_of(file.text))
        if stop:
            stop()
            self.note_save()
        if file.text == self.daemon.read():
            return stop and self.daemon.start()
        versions = self.versions(major_of(file.text))
        self.files.append(file)
        if stop:
            self.daemon.write(file.text)
            self.daemon.start()
        else:
            self.daemon.save_buffer(file.text)
        self.check(file, versions, self.before, not stop)

    def note_save(self):
        self.saved_at = self.step
        self.current_file()

    def typed(self, file):
        keys = keys_of(file.text)
        for _ in range(self.chance.randint(1, 2)):
            self.type_one_edit(keys)
        return File(text_of(keys), file.since)

    def type_one_edit(self, keys):
        sites = [path for path in keys if path.startswith(f"{SERVICE}/")]
        kind = self.chance.choice(["value", "unset", "list", "comment", "add", "remove", "move",
                                   "rename"]) if sites else "add"
        site, word = self.chance.choice(sites or [SERVICE]), next(self.unique)
        subtree = [path for path in keys if f"{path}/".startswith(f"{site}/")]
        parent = self.chance.choice([SERVICE, *(path for path in sites if path not in subtree)])
        print("   ", kind, site, word)
        if kind == "add":
            keys[f"{parent}/k{word}"] = {**SITE, "ServerComment": word}
        elif kind == "remove":
            [keys.pop(path) for path in subtree]
        elif kind in ("move", "rename"):
            top = f"{parent if kind == 'move' else site.rpartition('/')[0]}/k{word}"
            keys.update({top + path[len(site):]: keys.pop(path) for path in subtree})
        elif kind == "unset":
            name = self.chance.choice(["MaxConnections", "ServerBindings", "comment"])
            keys[site].pop(name, None)
        elif "KeyType" in keys[site]:
            keys[site].update({"value": {"MaxConnections": word}, "comment": {"comment": word},
                               "list": {"ServerBindings": [f":{word}:", f":80:a {word}"]}}[kind])

    def change(self, daemon):
        sites = [path for path in daemon.client.dump() if path.startswith(f"{SERVICE}/")]
        kind, word = self.chance.choice(["put"] * 4 + ["add", "delete"]), next(self.unique)
        if kind == "add" or not sites:
            daemon.client.add(f"{SERVICE}/p{word}", "IIsWebServer")
        elif kind == "delete":
            daemon.client.delete(self.chance.choice(sites))
        else:
            daemon.client.put(self.chance.choice(sites), "MaxConnections", word)

    # The steps

    def write(self):
        self.change(self.daemon)
        self.written.update(dict.fromkeys(differing(self.before, self.memory()), self.step))

    def save(self):
        self.daemon.save()
        self.note_save()
        assert slots_of(self.daemon.read()) == self.memory() == self.before

    def crash(self):
        attention = bool(self.daemon.status()["attention"])
        self.daemon.crash_and_restart()
        if self.memory() != self.before:
            assert not self.versions(major_of(self.daemon.read()))[1:], "the file had no base"
            assert self.memory() == slots_of(self.daemon.read())
            self.written.clear()
        elif attention and not self.daemon.status()["attention"]:
            assert self.memory() == slots_of(self.daemon.read())

    def fresh_edit(self):
        self.put_in_place(self.typed(self.current_file()))

    def stale_edit(self):
        self.put_in_place(self.typed(self.chance.choice(self.files)))

    def earlier_file(self):
        self.put_in_place(self.chance.choice(self.files[-self.chance.choice([3, 1000]):]))

    def history_file(self):
        text = self.daemon.history_file(*self.chance.choice(self.daemon.history())).read_text()
        self.put_in_place(File(text, 0))

    def other_daemons_file(self):
        for _ in range(self.chance.randint(1, 3)):
            self.change(self.other)
            self.other.save()
        self.put_in_place(File(self.other.read(), 0))

    def adopt(self):
        self.daemon.client("ADOPT")
        assert self.memory() == slots_of(self.daemon.read())
        assert self.daemon.status()["attention"] == []
        for slot in differing(self.before, self.memory()):
            self.written.pop(slot, None)

    def copy_state(self):
        self.states.append(self.daemon.home / f"state{self.step}")
        self.daemon.client("RELOAD") if not self.daemon.status()["attention"] else self.save()
        shutil.copytree(self.daemon.dir / "state", self.states[-1])

    def put_state_back(self):
        if self.states:
            shutil.copytree(self.chance.choice(self.states), self.daemon.home / "new")
            (self.daemon.dir / "state").rename(self.daemon.home / f"old{self.step}")
            (self.daemon.home / "new").rename(self.daemon.dir / "state")

    def earlier_state_while_running(self):
        self.put_state_back()
        self.write()
        self.before = self.memory()
        self.crash()

    def earlier_state_while_stopped(self):
        self.write()
        self.before = self.memory()
        self.save()
        number = self.daemon.status()["change_number"]
        self.chance.choice([self.daemon.stop, self.daemon.kill])()
        self.put_state_back()
        assert self.daemon.start().status()["change_number"] >= number
        assert self.memory() == self.before


WEIGHTS = {
    Run.write: 5, Run.save: 4, Run.crash: 1, Run.fresh_edit: 5, Run.stale_edit: 3,
    Run.earlier_file: 5, Run.history_file: 1.5, Run.other_daemons_file: 1, Run.adopt: 0.7,
    Run.copy_state: 1, Run.earlier_state_while_running: 0.7, Run.earlier_state_while_stopped: 0.7,
}


@pytest.mark.parametrize("seed", range(SEEDS))
def test_memory_follows_the_file_or_status_says_why_not(make_daemon, seed):
    daemon, other = (make_daemon(metabase_xml(FIRST_KEYS), config={"save_delay_seconds": 3600})
                     for _ in range(2))
    run = Run(daemon, other, seed)
    for run.step, step in enumerate(
            run.chance.choices(list(WEIGHTS), list(WEIGHTS.values()), k=STEPS), 1):
        print(run.step, step.__name__)
        run.before = run.memory()
        step(run)
