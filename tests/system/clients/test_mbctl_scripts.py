"""What scripts need of mbctl: change numbers, --if-unchanged, and every error with its place."""

import json
import re

import pytest
from harness import metabase_xml
from harness.api import number
from harness.sample import BLOG, BLOG_ROOT, SHOP, SHOP_ROOT

NEW = f"{SHOP}/new"


def as_json(daemon, *arguments, **options):
    return json.loads(daemon.mbctl("--json", *arguments, **options).stdout)


@pytest.mark.parametrize("command, text", [
    (f"set {SHOP} ServerComment x", ""), (f"set {SHOP} 70001 1 --type DWORD", ""),
    (f"set {SHOP} 70001 1 --type DWORD --attributes VOLATILE", ""),
    (f"unset {SHOP} ServerComment", ""), (f"add {NEW}/deep", ""), (f"rm {SHOP_ROOT}", ""),
    (f"cp {BLOG} {NEW}", ""), (f"mv {BLOG} {NEW}", ""), (f"mv {SHOP_ROOT} {SHOP}/root", ""),
    ("batch", f"add {NEW}"), ("batch --show 1", f"add {NEW}"), ("apply -", f"{NEW}: {{}}")])
def test_a_change_gives_its_number(daemon, command, text):
    before = number(daemon.client)
    assert as_json(daemon, *command.split(), input=text)["number"] == before + 1


def test_no_change_has_no_number(daemon):
    daemon.client.put(SHOP, "ServerComment", "x")
    assert as_json(daemon, "set", SHOP, "ServerComment", "x") == {"ok": True}
    assert "number" not in as_json(daemon, "apply", "-", input=f"{SHOP}: {{ServerComment: x}}")
    assert "number" not in as_json(daemon, "batch", "--dry-run", input=f"add {NEW}")


def test_the_number_is_the_commands_own_among_other_writers(daemon):
    writers = {f"w{i}": daemon.spawn("mbctl", "--json", "set", (SHOP, BLOG)[i % 2], "Realm",
                                     f"w{i}") for i in range(8)}
    told = {json.loads(writer.communicate()[0])["number"]: name for name, writer in writers.items()}
    assert told == {entry["number"]: entry["changes"][0]["new"]
                    for entry in as_json(daemon, "log", "-n", 8)}


@pytest.mark.parametrize("command, text, meanwhile, conflicts", [
    ("batch", f"set {SHOP} Realm a", f"set {SHOP} ServerComment x", True),
    ("batch", f"set {SHOP} Realm a\nset {BLOG} Realm b", f"set {BLOG} Realm x", True),
    ("batch", f"set {SHOP} Realm a\nset {BLOG} Realm b", "set /LM/W3SVC Realm x", False),
    ("batch", f"set {SHOP} Realm a", f"set {SHOP_ROOT} Path x", False),
    ("batch", f"rm -r {SHOP}", f"set {SHOP_ROOT} Path x", True),
    ("batch", f"mv {SHOP} {BLOG}/a", f"add {NEW}", True),
    ("batch", f"cp {SHOP} {BLOG} --overwrite", f"set {BLOG_ROOT} Path x", True),
    ("batch", f"add {NEW}\nset {NEW} Realm a", f"set {SHOP} Realm x", False),
    ("apply -", "lm/w3svc/1: {Realm: a}", f"set {SHOP} ServerComment x", True),
    ("apply -", f"{SHOP_ROOT}: {{Realm: a}}", f"rm {SHOP_ROOT}", True),
    ("apply -", f"{NEW}: {{Realm: a}}", f"add {NEW}", True),
    ("apply -", f"{NEW}: {{Realm: a}}", f"set {SHOP} Realm x", False),
    (f"apply - --prune {SHOP}", f"{SHOP}: {{}}", f"add {NEW}", True),
    (f"apply - --prune {SHOP}", f"{SHOP}: {{}}", f"add {BLOG}/new", False)])
def test_if_unchanged(daemon, command, text, meanwhile, conflicts):
    since = number(daemon.client)
    daemon.mbctl(*meanwhile.split())
    result = daemon.mbctl(*command.split(), "--if-unchanged", since, "--json", input=text,
                          status=int(conflicts))
    assert ('"CONFLICT"' in result.stderr) == conflicts
    assert number(daemon.client) == since + 1 + (not conflicts)


def test_if_unchanged_looks_far_back_and_not_ahead(daemon):
    def batch(since, status):
        return daemon.mbctl("batch", "--if-unchanged", since, input=f"set {SHOP} Realm a",
                            status=status).stderr

    since = number(daemon.client)
    daemon.client.pipeline([("PUT", SHOP_ROOT, "Path", i) for i in range(300)])
    daemon.client.put(SHOP, "Realm", "x")
    daemon.restart()
    assert f"{SHOP} has changed" in batch(since, 1)
    assert "no change" in batch(number(daemon.client) + 1, 1)
    batch(number(daemon.client), 0)


@pytest.mark.parametrize("command, text, lines, status", [
    ("apply -", f"{BLOG}:\n  MaxConnections: many\n  Realm: fine\n  ServerComent: x\n"
                f"{SHOP}:\n  Path: [[a]]\n  DontLog: maybe\n  Realm: a\n  realm: b\n"
                f"/LM/{'x' * 300}:\n  Realm: a\n/LM/b: text\n{NEW}: {{KeyType: Nope}}\n",
     [2, 4, 6, 7, 9, 10, 12, 13], 6),
    ("batch", "sett a\nadd /LM/a\nadd 'b\nrm /\n", [1, 3, 4], 2),
    ("batch", f"set {SHOP} DontLog maybe\nadd {NEW}\nrm {BLOG}\nset {BLOG}/x Realm a\n",
     [1, 3, 4], 6),
    ("batch", f"unset {SHOP} Realm\nadd {NEW}\nadd {SHOP}\n", [1, 3], 3),
    ("schema apply -", "properties:\n  A: {type: WORD}\n  B: {type: DWORD}\n  C: {typ: BOOL}\n"
                       "  D: {type: DWORD, default: x}\nclasses:\n  E: [a]\n", [2, 4, 5, 7], 6)],
    ids=["apply", "batch syntax", "batch values", "batch harmless", "schema"])
def test_every_error_is_reported(daemon, command, text, lines, status):
    before = number(daemon.client)
    said = daemon.mbctl(*command.split(), input=text, status=status).stderr
    assert [int(line) for line in re.findall(r"<stdin>:(\d+)", said)] == lines, said
    error = json.loads(daemon.mbctl(*command.split(), "--json", input=text,
                                    status=status).stderr)["error"]
    assert error["line"] == lines[0] and [each["line"] for each in error["errors"]] == lines
    assert number(daemon.client) == before


def test_errors_are_found_across_trips_and_end_at_a_thousand(daemon):
    def errors(every):
        text = "".join(f"/LM/K/{i}: {{MaxConnections: {i if i % every else 'x'}}}\n"
                       for i in range(1500))
        return daemon.mbctl("apply", "-", input=text, status=6).stderr.splitlines()[-1]

    assert errors(700) == "mbctl: 3 errors; nothing changed"
    assert errors(1) == "mbctl: 1000 errors so far; nothing changed"


@pytest.mark.parametrize("content, status, said", [
    ("<configuration>\n<oops", 6, ":2:"), ("", 6, ":"), (metabase_xml({}), 3, " has no key"),
    (metabase_xml().replace('"Shop"', '"Shop" DontLog="maybe"'), 6, ":")],
    ids=["malformed", "empty", "no key", "bad value"])
def test_import_names_its_file(daemon, folder, content, status, said):
    file = folder / "site.xml"
    file.write_text(content)
    assert daemon.mbctl("import", file, SHOP, status=status).stderr.startswith(
        f"mbctl: {file}{said}")
    error = json.loads(daemon.mbctl("import", file, SHOP, "--json", status=status).stderr)["error"]
    assert status == 3 or error["file"] == str(file)
