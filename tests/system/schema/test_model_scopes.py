"""Random work on applications that have the same names with different types.

A request does what a plain model says, or is refused and changes nothing. A hand edit changes only
what was typed, and all of that unless status needs attention for the file. After each step the
rules at the head of lookup.h hold, and a user without `secrets` finds no secret's text.
METABASE_MODEL_SEEDS and METABASE_MODEL_STEPS make the runs more and longer.

A tree is {(path, name): text}. The name "" is the key itself, and "@port" the definition of port.
"""

import itertools
import json
import os
import random
import re
from collections import namedtuple
from pathlib import Path
from xml.etree import ElementTree

import pytest

from harness import OTHER_USER, Record, ReplyError, key_xml, major_of, metabase_xml, replace_file
from harness.api import change, export, import_, number
from harness.onlooker import Onlooker

SEEDS = int(os.environ.get("METABASE_MODEL_SEEDS", "2"))
STEPS = int(os.environ.get("METABASE_MODEL_STEPS", "40"))

TOP, SHOP, BLOG = "/apps", "/apps/shop", "/apps/blog"
NAMES = ["port", "path", "wait", "token"]
GLOBAL_NAME = "path"
TYPO = "prot"
FORMS = {"int": r"\d+", "size": r"\d+", "duration": r"\d+s", "string": ".*", "list": ".*"}
FIRST_SCOPED_ID = 1 << 31
SETTINGS = {"/": {"KeyType": "IIS_ROOT"},
            "/LM": {"KeyType": "IIsComputer", "EnableEditWhileRunning": 1, "MaxHistoryFiles": 1000,
                    "MaxErrorFiles": 1000}}

Definition = namedtuple("Definition", "type most secure", defaults=("", False))

FIRST_TREE = {
    (TOP, ""): "", (SHOP, ""): "", (BLOG, ""): "", (f"{SHOP}/a", ""): "", (f"{BLOG}/a", ""): "",
    (SHOP, "@port"): Definition("int"), (BLOG, "@port"): Definition("string"),
    (SHOP, "@path"): Definition("string"), (BLOG, "@path"): Definition("int"),
    (SHOP, "@wait"): Definition("duration"), (BLOG, "@wait"): Definition("list"),
    (SHOP, "@token"): Definition("string", secure=True), (BLOG, "@token"): Definition("size"),
    (SHOP, "port"): "1", (f"{SHOP}/a", "wait"): "2s", (BLOG, "port"): "w3",
    (f"{BLOG}/a", "path"): "4",
}


def within(path, top):
    return f"{path}/".startswith(f"{top}/")


def lineage(path):
    return [path[:slash.start()] for slash in re.finditer("/|$", path)][1:]


def keys(tree):
    return sorted(path for path, name in tree if not name)


def scopes(tree):
    return sorted({path for path, name in tree if name.startswith("@")})


def values(tree):
    return {slot: text for slot, text in tree.items() if slot[1] in NAMES}


def scope_of(tree, path):
    return next((scope for scope in scopes(tree) if within(path, scope)), None)


def meaning(tree, path, name):
    return tree.get((scope_of(tree, path), f"@{name}"))


def is_used(tree, scope, name):
    return any(within(path, scope) and each == name for path, each in tree)


def is_borrowed(tree, scope, name):
    """Whether the daemon supplies a definition that a file lacks."""
    return name.startswith("@") and (scope, name) not in tree and bool(
        is_used(tree, scope, name[1:]) if scope in scopes(tree) else subtree(values(tree), scope))


def subtree(tree, top, new_top=None):
    return {((new_top or top) + path[len(top):], name): text
            for (path, name), text in tree.items() if within(path, top)}


def without(tree, top):
    return {slot: text for slot, text in tree.items() if not within(slot[0], top)}


def with_parents(tree):
    return {**{(above, ""): "" for path, _ in tree for above in lineage(path)}, **tree}


def differing(one, other):
    return {slot for slot in {*one, *other} if one.get(slot) != other.get(slot)}


def nests(tree):
    return any(within(inner, outer) for inner, outer in itertools.permutations(scopes(tree), 2))


def misfits(tree):
    def fits(path, name):
        rule, text = meaning(tree, path, name), tree[path, name]
        if not rule:
            return name == GLOBAL_NAME
        return re.fullmatch(FORMS[rule.type], text) and int(rule.most or 0) >= int(
            rule.most and text or 0)
    return {slot for slot in values(tree) if not fits(*slot)}


def parse(text):
    tree = {}
    for element in ElementTree.fromstring(text).iter():
        path = element.get("Location", "")
        if not within(path, TOP):
            continue
        tree[path, ""] = ""
        tree.update({(path, name.lower()): value for name, value in element.attrib.items()
                     if name != "Location"})
        for child in element:
            if child.tag.endswith("Definition"):
                secure = "SECURE" in child.get("Attributes", "")
                tree[path, "@" + child.get("Name")] = Definition(
                    child.get("Type"), child.get("Max", ""), secure)
            else:
                tree[path, child.get("Name").lower()] = child.get("Value")
    return with_parents(tree)


def without_repeats(tree):
    """A file may repeat a definition below its scope."""
    return {(path, name): text for (path, name), text in tree.items()
            if not name.startswith("@") or scope_of(tree, path) == path
            or text != meaning(tree, path, name[1:])}


def definition_lines(tree, path):
    return "".join(f'\t<Definition Name="{name[1:]}" Type="{rule.type}"'
                   + (f' Max="{rule.most}"' if rule.most else "")
                   + (' Attributes="INHERIT | SECURE"' if rule.secure else "") + "/>\n"
                   for (at, name), rule in tree.items() if at == path and name.startswith("@"))


def with_tree(text, tree):
    """The file with these keys in place of its applications."""
    def element(path):
        own = {name: value for (at, name), value in tree.items()
               if at == path and name in (*NAMES, TYPO)}
        return key_xml(path, own).replace("</", definition_lines(tree, path) + "</")
    rest = re.sub(rf'<IIsConfigObject\s+Location ="{TOP}.*?</IIsConfigObject>\n', "", text,
                  flags=re.S)
    return rest.replace("</MBProperty>", "".join(map(element, keys(tree))) + "</MBProperty>")


def defined(tree):
    return {slot: rule for slot, rule in tree.items() if slot[1].startswith("@")}


def is_sealed_copy(kept, text):
    """An error file may differ in its secrets, and in the SECURE of their definitions."""
    parts = re.split(r'(?<=")[0-9a-f]{64,}(?=")|(?<=")unreadable:\w+|<Definition [^>]*SECURE[^>]*>',
                     kept)
    return re.fullmatch("[^>]*>?".join(map(re.escape, parts)), text)


class Run:
    def __init__(self, daemon, seed):
        self.daemon = daemon
        self.chance = random.Random(seed)
        self.unique = itertools.count(7000020, 2)  # even, so that no maximum looks like a value
        self.clear_texts = {}  # of each sealed text that has been seen
        self.buffers = [daemon.read()]
        self.exports = []
        self.transactions = []  # (number, tree before, tree after)
        self.removed_secrets = set()  # (scope, name)
        self.onlooker = Onlooker(daemon, TOP)
        self.before = self.memory()

    @property
    def client(self):
        return self.daemon.client

    def opened(self, tree):
        """Sealed text that was pasted into a plain value may have been sealed again since."""
        once = {slot: self.clear_texts.get(text, text) for slot, text in tree.items()}
        return once if once == tree else self.opened(once)

    def memory(self):
        """From an export, which must agree with what programs read."""
        tree, seen = parse(export(self.client, "/")), set()
        assert not nests(tree)
        for path, records in self.client("DUMP", 0, "/", "REVEAL")[1]:
            scope = self.client("GETSCOPE", 0, path)
            assert scope["scope"] == scope_of(tree, path)
            for record in (Record(*each[:9]) for each in records if within(path, TOP)):
                self.check_record(tree, path, record, scope["properties"])
                seen.add((path, record.name.lower()))
        assert not [slot for slot in values(tree).keys() - seen if meaning(tree, *slot)]
        return self.opened(tree)

    def check_record(self, tree, path, record, properties):
        rule, text = meaning(tree, path, record.name.lower()), tree[path, record.name.lower()]
        assert bool(rule) == (record.id >= FIRST_SCOPED_ID), (path, record)
        if rule:
            described, = (each for each in properties if each["name"] == record.name)
            assert (described["id"], described["attributes"], described["type"]) == (
                record.id, record.attributes, rule.type)
            assert (record.type == "MULTISZ") == (rule.type == "list")
        value = record.value[0] if isinstance(record.value, list) else record.value
        if rule and rule.secure:
            assert len(text) > 80, "a secret is in the clear"
            self.clear_texts[text] = value
        else:
            assert value == text

    def some_key(self, tree=None):
        found = keys(self.before if tree is None else tree)
        return self.chance.choice(found[1:] if found[1:] and self.chance.random() < 0.95
                                  else found or [TOP])

    def some_scope(self, tree):
        found = scopes(tree)
        return self.chance.choice(found) if found and self.chance.random() < 0.8 else (
            self.some_key(tree))

    def some_place(self, tree):
        return self.chance.choice([SHOP, BLOG, f"{TOP}/wiki",
                                   f"{self.some_key(tree)}/{self.chance.choice('ab')}"])

    def some_value(self, rule):
        kind = rule.type if rule and self.chance.random() < 0.85 else "string"
        form = {"duration": "{}s", "string": self.chance.choice(["{}", "{}s", "w{}"])}
        return form.get(kind, "{}").format(next(self.unique))

    def some_definition(self, name):
        kind = self.chance.choice([*FORMS, "int", "string"])
        maxima = ["", "", next(self.unique) - 15, 9999999] if kind == "int" else [""]
        most = self.chance.choice(maxima)
        return Definition(kind, str(most), name == "token" and self.chance.random() < 0.7)

    def was_secret(self, tree, scope, name):
        """Whether defining the name there as a plain one, so that `tree` results, takes force."""
        old = self.before.get((scope, name))
        gone = {slot for slot, rule in defined(self.before).items() if rule.secure
                and slot not in tree}
        return old.secure if old else any(
            each == name and (within(scope, path) or within(path, scope))
            for path, each in self.removed_secrets | gone)

    def unseals(self, tree):
        return [slot for slot, rule in defined(tree).items()
                if not rule.secure and self.was_secret(tree, *slot)]

    def with_secrets_kept(self, tree):
        def is_secret(scope, name):
            rule = meaning(self.before, scope, name[1:])
            return rule.secure if rule else any(
                each == name and (within(scope, path) or within(path, scope))
                for path, each in self.removed_secrets)
        return {**tree, **{slot: rule._replace(secure=True)
                           for slot, rule in defined(tree).items() if is_secret(*slot)}}

    def move_on(self, was_forced):
        after = self.memory()
        assert was_forced or not self.unseals(after), "a secret has become plain"
        assert not misfits(after)
        self.removed_secrets |= {slot for slot, rule in defined(self.before).items() if rule.secure}
        self.removed_secrets -= defined(after).keys()
        self.before = after
        self.onlooker.note(values(after),
                           lambda *slot: getattr(meaning(after, *slot), "secure", None))
        if os.geteuid() == 0:
            self.onlooker.look(keys(after))

    def attempt(self, action):
        """The tree afterwards, or None if it was refused."""
        try:
            action()
        except ReplyError as error:
            print("    refused:", error)
            assert error.code in ("INVALID_DATA", "CONFLICT", "PATH_NOT_FOUND"), error
            assert self.memory() == self.before
            return None
        after = self.memory()
        if after != self.before:
            self.transactions.append((number(self.client), self.before, after))
        return after

    def request(self, words, expected, is_allowed=True):
        print("   ", *words)
        after = self.attempt(lambda: self.client.commit(words))
        assert after in (None, with_parents(expected))
        assert (after is not None) == bool(is_allowed and not nests(expected)
                                           and not misfits(expected) and not self.unseals(expected))

    def type_one_edit(self, tree):
        kind = self.chance.choice(["value"] * 3 + ["define"] * 3 + ["unset", "undefine", "both",
                                                                    "copy", "move", "remove",
                                                                    "misspell"])
        path, scope, name = self.some_key(tree), self.some_scope(tree), self.chance.choice(NAMES)
        tree, place = dict(tree), self.some_place(tree)
        if kind in ("define", "both"):
            tree[scope, f"@{name}"] = self.some_definition(name)
        if kind in ("value", "both"):
            path = scope if kind == "both" else path
            tree[path, name] = self.some_value(meaning(tree, path, name))
        elif kind == "misspell":
            if slot := self.chance.choice(sorted(values(tree)) or [None]):
                tree[slot[0], TYPO] = tree.pop(slot)
        elif kind in ("unset", "undefine"):
            slots = values(tree) if kind == "unset" else defined(tree)
            tree.pop(self.chance.choice(sorted(slots) or [None]), None)
        elif kind != "define" and path != TOP:
            added = {} if kind == "remove" else subtree(tree, path, place)
            tree = {**(tree if kind == "copy" else without(tree, path)), **added}
        return with_parents(tree)

    def versions(self, text):
        """Those of the file's major. The last is its base."""
        names = sorted(self.daemon.history_dir.glob(f"MetaBase_{major_of(text):010}_*.xml"))
        return [parse(name.read_text()) for name in names]

    def needs_attention_for(self, text):
        named = re.findall(r"/\S+Error_\d+\.xml", " ".join(self.daemon.status()["attention"]))
        return any(is_sealed_copy(Path(path).read_text(), text) for path in named)

    def may_move(self, base, wanted):
        """What programs wrote to a key that the edit removes may go to one that it adds."""
        def lost(one, other):
            filled = {path for path, name in other if name}
            return {path for path, name in one
                    if (path not in filled if name else (path, "") not in other)}

        removed, added = lost(base, wanted), lost(wanted, base)

        def is_within(path, tops):
            return any(f"{path}/".startswith(f"{top}/") for top in tops)

        names = {name for path, name in differing(base, self.before) if is_within(path, removed)}
        return lambda slot: added and slot[1] in names and is_within(slot[0], removed | added)

    def stays_by_rule(self, slot, base, wanted, after):
        """A key stays if a program has added to it, and a definition if it is used."""
        path, name = slot
        if slot in wanted:  # a buffer from before a secret cannot make it plain
            return (name.startswith("@") and after.get(slot) == wanted[slot]._replace(secure=True))
        if name in NAMES:  # the scope's value is gone, and this is the schema's namesake
            return meaning(base, *slot) and not meaning(self.before, *slot)
        if (path, "") not in wanted:
            return bool(subtree(values(after), path) or not name)
        return is_borrowed(wanted, *slot)

    def hand_in(self, choose_buffer):
        stop = self.chance.choice([None, None, None, self.daemon.stop, self.daemon.kill])
        if stop:
            stop()
        buffer = choose_buffer()
        versions, tree = self.versions(buffer), parse(buffer)
        for _ in range(self.chance.randint(1, 2)):
            tree = self.type_one_edit(tree)
        text = with_tree(buffer, tree)
        base, wanted = (self.opened(without_repeats(each)) for each in (versions[-1], tree))
        # An earlier version that comes back is an undo, which test_model_files.py is about.
        comes_back = any(
            all(stop and is_borrowed(tree, *slot)
                for slot in differing(without_repeats(version), without_repeats(tree)))
            for version in versions)
        if comes_back or text == self.daemon.read():
            return stop and self.daemon.start()
        edits = differing(base, wanted)
        print("   ", stop and stop.__name__, major_of(text),
              [(slot, base.get(slot), wanted.get(slot)) for slot in sorted(edits)])
        if stop:
            self.daemon.write(text)
            self.daemon.start()
        else:
            self.daemon.save_buffer(text)
        print("   ", self.daemon.status()["last_edit"])
        after = self.memory()
        may_move = self.may_move(base, wanted)
        assert all(map(may_move, differing(self.before, after) - edits)), \
            "something changed that nobody typed"
        assert not [slot for slot in differing(self.before, after) if slot not in after
                    and slot[1] in NAMES and (slot[0], TYPO) in wanted], "a typo removed a value"
        if self.needs_attention_for(text):
            return self.save()
        self.buffers.append(text)
        assert not [slot for slot in edits & differing(after, wanted)
                    if not self.stays_by_rule(slot, base, wanted, after)
                    and not may_move(slot)], "an edit was lost"
        return None

    # The steps

    def put(self):
        path, name = self.some_key(), self.chance.choice(NAMES)
        text = self.some_value(meaning(self.before, path, name))
        self.request(("SETDATA", "LAST", path, name, text), {**self.before, (path, name): text},
                     meaning(self.before, path, name) or not scope_of(self.before, path))

    def add(self):
        path = self.some_place(self.before)
        if (path, "") not in self.before:
            self.request(("ADDKEY", "LAST", path), {**self.before, (path, ""): ""})

    def define(self):
        path, name = self.some_scope(self.before), self.chance.choice(NAMES)
        rule = self.some_definition(name)
        old = self.before.get((path, f"@{name}"), Definition("string"))
        converts = (old.type == "list") == (rule.type == "list") and old.secure <= rule.secure
        words = ("SETSCOPE", "LAST", path, "PROPERTY", name, rule.type,
                 *(("MAX", rule.most) if rule.most else ()),
                 *(("ATTRIBUTES", "INHERIT|SECURE") if rule.secure else ()))
        self.request(words, {**self.before, (path, f"@{name}"): rule},
                     converts or not is_used(self.before, path, name))

    def make_secret(self):
        if slots := sorted(defined(self.before)):
            path, name = slot = self.chance.choice(slots)
            self.request(("SETSCOPE", "LAST", path, "SECURE", name[1:]),
                         {**self.before, slot: self.before[slot]._replace(secure=True)})

    def make_plain(self):
        if slots := sorted(slot for slot, rule in defined(self.before).items() if rule.secure):
            path, name = slot = self.chance.choice(slots)
            rule = self.before[slot]
            words = ("SETSCOPE", 0, path, "PROPERTY", name[1:], rule.type,
                     *(("MAX", rule.most) if rule.most else ()))
            assert self.attempt(lambda: change(self.client, [words], "FORCE")) == {
                **self.before, slot: rule._replace(secure=False)}

    def undefine(self):
        path, name = self.some_scope(self.before), self.chance.choice(NAMES)
        expected = dict(self.before)
        if not is_used(expected, path, name):
            expected.pop((path, f"@{name}"), None)
        self.request(("SETSCOPE", "LAST", path, "REMOVE", name), expected)

    def copy_or_move(self):
        source, place = self.some_key(), self.some_place(self.before)
        options = self.chance.choice([(), ("MOVE",), ("OVERWRITE",)])
        if within(place, source) or within(source, place):
            return
        kept = without(self.before, {("MOVE",): source, ("OVERWRITE",): place}.get(options, "none"))
        expected = {**kept, **subtree(self.before, source, place)}
        copied = subtree({slot: slot for slot in values(self.before)}, source, place)
        origins = [*copied.items(), *((slot, slot) for slot in values(kept)
                                      if slot not in copied or not meaning(kept, *slot))]

        def kind(tree, slot):
            return (rule := meaning(tree, *slot)) and (rule.type, rule.secure)
        self.request(("COPYKEY", "LAST", source, "LAST", place, *options), expected,
                     all(kind(expected, slot) == kind(self.before, origin)
                         for slot, origin in origins))

    def remove(self):
        if (path := self.some_key()) != TOP:
            self.request(("DELETEKEY", "LAST", path), without(self.before, path))

    def undo(self):
        if not self.transactions:
            return
        undone, old, new = self.chance.choice(self.transactions[-4:])
        is_latest = undone == number(self.client)
        print("   ", undone, differing(old, new))
        after = self.attempt(lambda: self.client("UNDO", undone))
        assert after or not is_latest or self.unseals(old)
        if after:
            assert differing(self.before, after) <= differing(old, new) - differing(old, after)
            assert not differing(old, new) & differing(old, after)

    def rollback(self):
        major, minor = self.chance.choice(self.daemon.history())
        text = self.daemon.history_file(major, minor).read_text()
        old = self.opened(without_repeats(parse(text)))
        path = self.chance.choice([TOP, self.some_key(old)])
        print("   ", major, minor, path)
        after = self.attempt(lambda: self.client("RESTOREHISTORY", f"{major}.{minor}",
                                                 *(("PATH", path) if path != TOP else ())))
        if path == TOP:
            assert after == self.with_secrets_kept(old) or self.unseals(self.with_secrets_kept(old))
        elif after:
            self.check_replaced(path, subtree(old, path), after)

    def rollback_by_a_start(self):
        self.daemon.stop()
        text = self.daemon.history_file(*self.chance.choice(self.daemon.history())).read_text()
        self.daemon.write(text)
        edit = self.daemon.start().status()["last_edit"]
        print("   ", major_of(text), edit)
        old, after = self.opened(without_repeats(parse(text))), self.memory()
        assert misfits(after) <= misfits(self.before)
        named = {each["property"].split(" ")[-1] for each in edit["problems"]} if edit else set()
        if edit and edit["result"] == "rejected":
            assert after == self.before and self.needs_attention_for(text)
        else:
            assert {name.lstrip("@") for _, name in differing(old, after)} <= named
        assert all(after[slot].secure for slot, rule in defined(self.before).items()
                   if rule.secure and slot in after)
        self.save()

    def check_replaced(self, path, wanted, after):
        assert values(subtree(after, path)) == values(wanted)
        assert defined(self.with_secrets_kept(wanted)).items() <= after.items()
        assert not differing(self.before, after) & {*without(self.before, path),
                                                    *values(without(after, path))}

    def export_and_import(self):
        source = self.some_key()
        self.exports.append((source, export(self.client, source), self.before))
        source, content, tree = self.chance.choice(self.exports)
        place = self.chance.choice([source, self.some_place(self.before)])
        print("   ", source, place, tree)
        if after := self.attempt(lambda: import_(self.client, content, source, place)):
            self.check_replaced(place, subtree(tree, source, place), after)

    def fresh_edit(self):
        self.hand_in(self.daemon.read)

    def stale_edit(self):
        self.hand_in(lambda: self.chance.choice(self.buffers))

    def schema_edit(self):
        self.save()
        path, name = self.some_scope(self.before), self.chance.choice(NAMES)
        wanted = {**defined(self.before), (path, f"@{name}"): self.some_definition(name)}
        if self.chance.random() < 0.3:
            del wanted[path, f"@{name}"]
        print("   ", path, name, wanted.get((path, f"@{name}")))
        text = re.sub("<Scope .*</Scope>", "", self.daemon.schema_file.read_text(), flags=re.S)
        text = text.replace("</DatabaseMeta>", "".join(
            f'<Scope Location="{scope}">\n{definition_lines(wanted, scope)}</Scope>\n'
            for scope in scopes(wanted)) + "</DatabaseMeta>")
        stop = self.chance.choice([None, self.daemon.stop, self.daemon.kill])
        if stop:
            stop()
        replace_file(self.daemon.schema_file, text)
        self.daemon.start() if stop else self.client.pipeline([("RELOAD",)], check=False)
        after = self.memory()
        assert differing(self.before, after) <= {(path, f"@{name}")}
        assert defined(after) == wanted or self.needs_attention_for(text)

    def save(self):
        tree = self.memory()
        self.daemon.save()
        self.buffers.append(text := self.daemon.read())
        assert self.opened(without_repeats(parse(text))) == self.memory() == tree
        assert defined(parse(self.daemon.schema_file.read_text())) == defined(tree)

    def read_the_file_by_itself(self):
        self.save()
        alone = self.daemon.home / "alone.xml"
        alone.write_text(self.daemon.read())
        from_file, from_memory = (
            json.loads(self.daemon.mbctl(*options, "--json", "dump", "/").stdout)
            for options in (("--file", alone), ()))
        assert from_file == from_memory

    def crash(self):
        self.daemon.crash_and_restart()
        assert self.memory() == self.before


WEIGHTS = {
    Run.put: 6, Run.add: 2, Run.define: 5, Run.undefine: 1.5, Run.copy_or_move: 4, Run.remove: 0.7,
    Run.undo: 3, Run.rollback: 2, Run.export_and_import: 3, Run.fresh_edit: 5, Run.stale_edit: 5,
    Run.schema_edit: 1, Run.save: 2, Run.read_the_file_by_itself: 0.7, Run.crash: 1,
    Run.make_secret: 2, Run.make_plain: 1.5,
}


ROLLBACKS = {Run.remove: 1, Run.fresh_edit: 8, Run.schema_edit: 1, Run.rollback_by_a_start: 3}


@pytest.mark.parametrize("weights", [WEIGHTS, ROLLBACKS], ids=["all", "rollbacks"])
@pytest.mark.parametrize("seed", range(SEEDS))
def test_values_and_definitions_stay_in_step(make_daemon, seed, weights):
    run = Run(make_daemon(with_tree(metabase_xml(SETTINGS), FIRST_TREE),
                          config={"save_delay_seconds": 3600, "access": [
                              {"path": TOP, "users": [OTHER_USER.uid], "allow": ["read"]}]}), seed)
    steps = run.chance.choices(list(weights), list(weights.values()), k=STEPS)
    for step in [*steps, Run.read_the_file_by_itself]:
        if (TOP, "") not in run.before:
            run.client.add(TOP)
            run.before = run.memory()
        print(step.__name__, run.before)
        step(run)
        run.move_on(was_forced=step is Run.make_plain)
