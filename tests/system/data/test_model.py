"""Random runs of writes, edits, handles, saves and crashes, against a plain reference model.

METABASE_MODEL_SEEDS and METABASE_MODEL_STEPS make the runs more and longer.
"""

import copy
import itertools
import os
import random

import pytest

from harness import major_of, metabase_xml, parse_keys, refused
from harness.obstacles import flocked, read_only
from harness.sample import SERVICE, kept_errors

SEEDS = int(os.environ.get("METABASE_MODEL_SEEDS", "3"))
STEPS = int(os.environ.get("METABASE_MODEL_STEPS", "60"))

SITES = [f"{SERVICE}/{number}" for number in range(1, 5)]
NUMBERS = ["ConnectionTimeout", "MaxConnections", "ServerSize"]
BAD = "not a number"
FIRST_KEYS = {
    "/": {"KeyType": "IIS_ROOT"},
    "/LM": {"KeyType": "IIsComputer", "EnableEditWhileRunning": "1", "MaxHistoryFiles": "3",
            "MaxErrorFiles": "1000"},
    SERVICE: {"KeyType": "IIsWebService"},
    **{site: {"KeyType": "IIsWebServer"} for site in SITES},
}


def assign(values, name, value):
    if value is None:
        values.pop(name, None)
    else:
        values[name] = value


def keys_of(text):
    return {path: values for path, values in parse_keys(text).items() if path != "."}


class Model:
    """What memory should hold, and the base of each major version: {path: {name: text}}."""

    def __init__(self):
        self.memory = copy.deepcopy(FIRST_KEYS)
        self.bases = {1: copy.deepcopy(FIRST_KEYS)}

    def edit(self, major, keys, locked=None):
        """Returns whether all of it applies."""
        base, whole = self.bases[major], True
        for path, name in itertools.product(keys, NUMBERS):
            value = keys[path].get(name)
            if value == base[path].get(name):
                continue
            if value != self.memory.get(path, {}).get(name):
                if value == BAD or path not in self.memory or path == locked:
                    whole = False
                    continue
                assign(self.memory[path], name, value)
            assign(base[path], name, value)
        return whole


class Run:
    def __init__(self, daemon, seed):
        self.daemon, self.model = daemon, Model()
        self.chance = random.Random(seed)
        self.unique = map(str, itertools.count(1))
        self.buffers, self.change_numbers = [], {}
        self.refused_edits, self.doubted_edits = [], []
        self.has_waited_for_a_lock = False

    def site(self, keys=None):
        return self.chance.choice([site for site in SITES if site in (keys or self.model.memory)])

    def open_buffer(self):
        text = self.daemon.read()
        major, keys = major_of(text), keys_of(text)
        self.model.bases.setdefault(major, copy.deepcopy(keys))
        self.change_numbers[major] = parse_keys(text)["."]["ChangeNumber"]
        return major, keys

    def text_of(self, major, keys):
        return metabase_xml(keys, major).replace(
            'ChangeNumber="1"', f'ChangeNumber="{self.change_numbers[major]}"')

    def typed_into(self, buffer, site=None):
        major, keys = copy.deepcopy(buffer)
        if self.chance.random() < 0.3:
            keys[self.site(keys)].pop(self.chance.choice(NUMBERS), None)
        keys[site or self.site(keys)][self.chance.choice(NUMBERS)] = next(self.unique)
        return major, keys

    def note_doubt(self, text):
        """One that replaces an older buffer is kept too, if it lacks that buffer's edits."""
        if major_of(self.daemon.read()) < major_of(text):
            self.doubted_edits.append(text)

    def note_second_thought(self, text):
        if "lacks an earlier hand edit" in str(self.daemon.status()["attention"]):
            self.doubted_edits.append(text)

    def hand_in(self, major, keys):
        text = self.text_of(major, keys)
        self.note_doubt(text)
        result = self.daemon.save_buffer(text)["result"]
        self.note_second_thought(text)
        if self.model.edit(major, keys):
            assert result == "applied"
        else:
            assert result in ("partial", "rejected")
            self.refused_edits.append(text)
            self.replace_the_file()

    def replace_the_file(self):
        self.write()
        self.save()

    def change(self, handle, site):
        name, value = self.chance.choice(NUMBERS), next(self.unique)
        self.daemon.client("SETDATA", handle, "", name, value)
        return {**self.model.memory[site], name: value}

    def check(self):
        actual = {path: {name: str(value) for name, value in values.items()}
                  for path, values in self.daemon.client.dump().items()}
        assert actual == self.model.memory

    # The steps

    def write(self):
        site = self.site()
        self.model.memory[site] = self.change(self.daemon.client.open(site, "WRITE", 5000), site)
        self.daemon.client("CLOSEKEY", "LAST")

    def abort(self):
        site = self.site()
        self.change(self.daemon.client.open(site), site)
        self.check()
        self.daemon.client("ABORTKEY", "LAST")

    def add_or_delete(self):
        site = self.chance.choice(SITES[1:])
        if self.model.memory.pop(site, None):
            self.daemon.client.delete(site)
        else:
            self.daemon.client.add(site, "IIsWebServer")
            self.model.memory[site] = {"KeyType": "IIsWebServer"}

    def keep_a_buffer(self):
        self.buffers.append(self.open_buffer())

    def fresh_edit(self):
        self.hand_in(*self.typed_into(self.open_buffer()))

    def stale_edit(self):
        self.hand_in(*self.typed_into(self.chance.choice(self.buffers)))

    def bad_edit(self):
        major, keys = self.typed_into(self.open_buffer())
        keys[self.site(keys)][self.chance.choice(NUMBERS)] = BAD
        self.hand_in(major, keys)

    def malformed_edit(self):
        major, keys = self.typed_into(self.open_buffer())
        self.refused_edits.append(self.text_of(major, keys).replace('"/LM"', '"/LM'))
        assert self.daemon.save_buffer(self.refused_edits[-1])["result"] == "rejected"
        self.replace_the_file()

    def edit_under_a_lock(self):
        """Once a run, since it takes a second."""
        if self.has_waited_for_a_lock:
            return
        self.has_waited_for_a_lock = True
        self.save()
        major, keys = self.typed_into(self.open_buffer(), SITES[0])
        with self.daemon.connect() as holder:
            holder.open(SITES[0], self.chance.choice(["READ", "WRITE"]))
            self.refused_edits.append(self.text_of(major, keys))
            self.daemon.save_buffer(self.refused_edits[-1])
        assert not self.model.edit(major, keys, locked=SITES[0])
        self.replace_the_file()

    def save(self):
        self.daemon.save()
        assert self.open_buffer()[1] == self.model.memory

    def blocked_save(self):
        obstacle, code = self.chance.choice([(flocked, "FILE_LOCKED"),
                                             (read_only, "FILE_READ_ONLY")])
        with obstacle(self.daemon.file):
            self.write()
            with refused(code):
                self.daemon.save()
            self.chance.choice([self.write, self.crash, self.restart])()
        self.save()

    def crash(self):
        site = self.site()
        self.change(self.daemon.client.open(site), site)
        self.daemon.crash_and_restart()

    def restart(self):
        self.daemon.stop(status=None)
        self.daemon.start()

    def offline_edit(self):
        self.chance.choice([self.daemon.stop, self.daemon.kill])()
        major, keys = self.typed_into(self.chance.choice([self.open_buffer(), *self.buffers[-1:]]))
        self.note_doubt(text := self.text_of(major, keys))
        self.daemon.write(text)
        self.daemon.start()
        self.note_second_thought(text)
        if not self.model.edit(major, keys):
            self.refused_edits.append(text)
            self.replace_the_file()


WEIGHTS = {
    Run.write: 6, Run.abort: 1, Run.add_or_delete: 2, Run.keep_a_buffer: 2, Run.fresh_edit: 4,
    Run.stale_edit: 4, Run.bad_edit: 1, Run.malformed_edit: 1, Run.edit_under_a_lock: 0.5,
    Run.save: 3, Run.blocked_save: 1, Run.crash: 1, Run.restart: 0.5, Run.offline_edit: 1.5,
}


@pytest.mark.parametrize("seed", range(SEEDS))
def test_the_daemon_agrees_with_the_model(make_daemon, seed):
    run = Run(make_daemon(metabase_xml(FIRST_KEYS), config={"save_delay_seconds": 3600}), seed)
    run.keep_a_buffer()
    for step in run.chance.choices(list(WEIGHTS), list(WEIGHTS.values()), k=STEPS):
        print(step.__name__)
        step(run)
        run.check()
    kept = set(kept_errors(run.daemon))
    assert set(run.refused_edits) <= kept <= {*run.refused_edits, *run.doubted_edits}
