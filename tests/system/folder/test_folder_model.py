"""Seeded random trees go through `dump --to`, git and `apply`, and come back equal.

FOLDER_SEEDS=200 makes it a long run.
"""

import json
import os
import random
import subprocess

import pytest
from harness import encode
from harness.folders import read_files

KEYS = ["prod", "Web 1", "..", ".", ".git", "GIT~1", "values.yaml", "schema.yml", "a.yaml", "%2E",
        "100%", "x%+", "-rf", " ", "tab\there", "new\nline", "a:b*?", "end.", "\u00e9", "e\u0301",
        "x" * 255, "\U0001f600" * 255, "." * 255, "y" * 241 + "values.yaml", "~", "{}"]
NAMES = ["a", "b", "db", "tls", "404", "on", "x.y", "<<", "A", "with space", "\u00fc"]
TEXTS = ["x", "no", "0644", "1.10", "1e3", "2026-01-02", "", " padded ", "null", "~", "two\nlines",
         "a: b", "#", "!tag", "${x}", "$$", "\u2028\u0085", "30s", "10MiB", "'", '"', "\\"]
PLAIN = ["no", "0644", "1.10", "5", "0.25", "true", "True", "30s", "word", "2026-01-02", "1e3"]
TYPED = {
    "string": [[text] for text in TEXTS + ["(secret)", "5", "true"]],
    "int": [["5"], ["+5"], ["007"], ["-0"]], "float": [["0.10"], ["1e3"], ["2"], [".5"]],
    "bool": [["yes"], ["0"], ["TRUE"], ["false"]], "duration": [["0"], ["1h30m"]],
    "size": [["1024"], ["1.5G"]], "list": [[], ["no", "5"], ["(secret)"]],
    "json": [["null"], ["{}"], ['{"a":1}'], ['{"a":1,"a":2}'], ['[1e3,"\\u0000",{"<<":null}]'],
             ['"5"'], ["5"], ["[" * 60 + "]" * 60], ['["(secret)"]']],
}
REFERENCES = {
    "string": [["${first}"], ["$$ $x '${first|url}' \"${none:-a: b}\""]],
    "list": [["${first}", "$$a", "$b", "no"], ["${declared.list:-}"]],
    "json": [["${first}"], ['"${first}"'], ['{"a":"${first}","$b":"$${1}"}'],
             ['[{"a":["${first}",1,"$x"]}]']],
    "int": [["${first}"], ["1${first}"]], "float": [["${first}.5"]], "bool": [["${none:-yes}"]],
    "duration": [["${first}s"]], "size": [["${first}"]],
}


def yaml_value(chance, depth=0):
    kind = chance.random()
    if kind < 0.3 and depth < 3:
        return yaml_map(chance, depth + 1)
    if kind < 0.4 and depth < 3:
        return f"[{', '.join(yaml_value(chance, depth + 2) for _ in range(chance.randrange(3)))}]"
    if kind < 0.5:
        return "null"
    if kind < 0.56:
        return f"!ref {json.dumps(chance.choice(REFERENCES['string'])[0])}"
    return chance.choice(PLAIN) if kind < 0.75 else json.dumps(chance.choice(TEXTS))


def yaml_map(chance, depth=0):
    names = chance.sample(NAMES, chance.randrange(4) if depth else 5)
    return "{%s}" % ", ".join(f"{name if name.isalnum() else json.dumps(name)}: "
                              f"{yaml_value(chance, depth)}" for name in names)


def change(daemon, *operation):
    """What is refused is no part of the tree."""
    daemon.client("CHANGE", encode(*operation))


def grow_scope(daemon, chance, scope):
    daemon.mbctl("load", scope, "-", input="first: 1")
    daemon.mbctl("load", scope, "-", "--format", "ini", input='[unit]\nenv=a\n')
    for kind in TYPED:
        change(daemon, "SETSCOPE", 0, scope, "PROPERTY", f"declared.{kind}", kind)
    keys = [scope]
    for name in chance.sample(KEYS, 10):
        keys.append(f"{chance.choice([key for key in keys if len(key) < 300])}/{name}")
        change(daemon, "MAKEKEY", keys[-1])
    for key in [scope, *chance.sample(keys, 5)]:
        daemon.mbctl("load", key, "-", "--define", input=yaml_map(chance), status=None)
    daemon.mbctl("load", keys[1], "-", "--format", "ini", input='[unit]\nenv="A=b c"\n')
    properties = daemon.client("GETSCOPE", 0, scope)["properties"]
    for _ in range(60):
        key, each = chance.choice(keys), chance.choice(properties)
        kind = chance.random()
        if each["name"] == "first":
            continue  # the source of the references
        if kind < 0.2:
            change(daemon, "SETNULL", 0, key, each["name"])
        elif kind < 0.45:
            change(daemon, "SETREFERENCE", 0, key, each["name"],
                   *chance.choice(REFERENCES[each["type"]]))
        else:
            change(daemon, "SETDATA", 0, key, each["name"], *chance.choice(TYPED[each["type"]]))
    return keys


def state_of(daemon, scopes, keys):
    """A json value keeps its meaning, but not its escapes."""
    return [*daemon.mbctl("dump", "/apps").stdout.replace("\\\\u", "\\u").split("\n"),
            *(daemon.mbctl("schema", "dump", scope).stdout for scope in scopes),
            *(json.loads(daemon.client("GETCONFIG", 0, key), object_pairs_hook=list,
                         parse_float=lambda digits: (digits,)) for key in keys),
            *(daemon.client("GETSPELLINGS", 0, key) for key in keys)]


@pytest.mark.parametrize("seed", range(int(os.environ.get("FOLDER_SEEDS", 4))))
def test_a_tree_comes_back_equal(make_daemon, folder, seed):
    chance, source, empty = random.Random(seed), make_daemon(), make_daemon()
    scopes = [f"/apps/{name}" for name in chance.sample(KEYS, 2)]
    keys = [key for scope in scopes for key in grow_scope(source, chance, scope)]
    outside = folder / "a/b/c"
    source.mbctl("dump", "/apps", "--to", outside / "config")
    files = read_files(outside / "config")
    assert len(read_files(folder / "a")) == len(files) == len(keys) + len(scopes)
    assert sorted(os.listdir(folder)) == ["a", "daemon1", "daemon2"]
    subprocess.run("git init -q && git add -A && git checkout-index -a --prefix=../clone/",
                   shell=True, cwd=outside / "config", check=True)
    assert read_files(outside / "clone") == files

    assert source.mbctl("apply", outside / "clone", "--overwrite").stdout == "Nothing changed.\n"
    empty.mbctl("apply", outside / "clone")
    assert state_of(empty, scopes, keys) == state_of(source, scopes, keys)


def test_every_odd_name_has_a_folder_of_its_own(daemon, folder):
    daemon.mbctl("load", "/apps", "-", input="a: 1")
    for name in KEYS:
        change(daemon, "MAKEKEY", f"/apps/{name}/{name}")
    daemon.mbctl("dump", "/apps", "--to", folder / "config")
    assert len(read_files(folder / "config")) == 2 * len(KEYS) + 2
    assert daemon.mbctl("--file", folder / "config", "dump", "/apps").stdout == daemon.mbctl(
        "dump", "/apps").stdout
    change(daemon, "MAKEKEY", "/apps" + f"/{'.' * 255}" * 20)
    assert "a path of over" in daemon.mbctl("dump", "/apps", "--to", folder / "no", status=6).stderr
    assert not (folder / "no").exists()
