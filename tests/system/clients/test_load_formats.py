"""The readers and writers of applications' files."""

import configparser
import json
import random
import subprocess

import pytest
import yaml
from harness import run
from harness.scopes import SHOP

AWKWARD = ["no", "007", "1e3", "null", "~", "", " padded ", "a: b", "# c", "a ; b", "*d", "0x1F",
           "1.10", "5", "true", "1m", "30s", "1_000", "12:30", "<<", "=", "$HOME", "`id`", "it's",
           '"q"', "C:\\new\\", "a\\\\b", "é\U0001f600", "[1]", "%d", "a,b", "two\nlines"]
HARDER = ["tab\tline\r\nend\r", "\n", "\x7f\x85\u2028\ufeff\u202e", "\x1b[0m", "'\" ", "\uffff"]
WORDS = ["port", "Port", "path", "db", "log", "max_age", "x-y", "é", "Location", "xml", "on"]
ODD_KEYS = ["404", "a.b", "http://a/b", "a b", "$x", "<<", "null"]


def load(daemon, folder, name, content, *arguments, path=SHOP, status=0):
    file = folder / name
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return daemon.mbctl("load", path, file, *arguments, status=status)


def printed(daemon, form, path=SHOP):
    return daemon.mbctl("config", path, "--format", form, text=False).stdout.decode()


def strictly(value):
    """So that 1, 1.0 and true differ."""
    return json.dumps(value, sort_keys=True)


def random_value(generator, depth):
    kind = generator.randrange(8 if depth < 4 else 4)
    if kind < 2:
        return generator.choice(AWKWARD + HARDER + ["\0"])
    if kind == 2:
        return generator.choice([None, True, False, 0, -5, 2**63 - 1, -2**63, 2**63, 10**30])
    if kind == 3:
        return generator.choice([1.0, 1e-7, 1e300, generator.uniform(-1000, 1000)])
    if kind == 4:
        return generator.sample(AWKWARD, generator.randrange(3))
    if kind == 5:
        return [random_value(generator, depth + 1) for _ in range(generator.randrange(3))]
    keys = generator.sample(WORDS * 4 + ODD_KEYS + [""], generator.randrange(5))
    return {key: random_value(generator, depth + 1) for key in keys}


def test_random_documents_come_back_after_a_crash(daemon, folder):
    generator = random.Random(13)
    documents = {f"/apps/{i}": {key: random_value(generator, 0) for key in WORDS + ODD_KEYS}
                 for i in range(12)}
    for i, (path, document) in enumerate(documents.items()):
        name, text = ("a.json", json.dumps(document)) if i % 2 else ("a.yaml", yaml.dump(document))
        load(daemon, folder, name, text, path=path)
        if i == 7:
            daemon.save()
    daemon.crash_and_restart()
    for path, document in documents.items():
        text = printed(daemon, "yaml", path)
        assert strictly(yaml.safe_load(text)) == strictly(document)
        assert strictly(json.loads(printed(daemon, "json", path))) == strictly(document)
        assert load(daemon, folder, "a.yaml", text, path=path).stdout == "Nothing changed.\n"


def read_by_shell(text):
    output = subprocess.run(["sh", "-c", f"set -a\n{text}\nexec /usr/bin/env -0"], env={},
                            capture_output=True, check=True).stdout.decode()
    pairs = (each.split("=", 1) for each in output.split("\0")[:-1])
    return {name: value for name, value in pairs if name not in ("PWD", "SHLVL", "_")}


def read_by_configparser(text):
    parser = configparser.ConfigParser(interpolation=None)
    parser.optionxform = str
    parser.read_string(text)
    return {name: dict(parser[name]) for name in parser.sections()}


@pytest.mark.parametrize("form", ["env", "ini", "properties", "toml", "conf"])
def test_flat_documents_come_back_after_a_crash(daemon, folder, form):
    generator = random.Random(form)
    texts = AWKWARD + (HARDER if form != "ini" else [])
    texts += ["".join(generator.choices(" \\#;=:!$a1" + "'\"\n" * (form != "ini"), k=6))
              for _ in range(100)]
    values = {f"V{i}": text for i, text in enumerate(texts)}
    load(daemon, folder, "a.json", json.dumps(values), path="/source")
    text = printed(daemon, form, "/source")
    load(daemon, folder, f"a.{form}", text)
    daemon.save()
    daemon.crash_and_restart()
    back = json.loads(printed(daemon, "json"))
    assert {name: value if isinstance(value, str) else json.dumps(value)
            for name, value in back.items()} == values
    assert printed(daemon, form) == text
    assert form != "env" or read_by_shell(text) == values


FILES = {
    "a.yaml": ("base: &base {a: 1, b: 2}\nmore: &base2 {b: 3, c: 4}\n"
               "use:\n  a: 0\n  <<: [*base, *base2]\nagain: &base é\nlast: *base\n",
               {"base": {"a": 1, "b": 2}, "more": {"b": 3, "c": 4},
                "use": {"a": 0, "b": 2, "c": 4}, "again": "é", "last": "é"}),
    "a.json": ('// note\n{"a": {"b": "é\\ud83d\\ude00"}, /* note */\n"c": [1,],}',
               {"a": {"b": "é\U0001f600"}, "c": [1]}),
    ".env.local": ("# note\nexport A=1 # note\nB = 'é # $x'\nC=\"a\\n\\\"\nb\"\nD=\nE=a#b \\\n"
                   "c\nF=C:\\\nG='it'\\''s'\nH=\"1\"\nhttp_proxy=a\nHTTP_PROXY=b",
                   {"A": 1, "B": "é # $x", "C": 'a\n"\nb', "D": "", "E": "a#b c", "F": "C:\\",
                    "G": "it's", "H": "1", "http_proxy": "a", "HTTP_PROXY": "b"}),
    "a.ini": ("top.level = é\n; note\n[a] ; note\n  port = 80 ; note\n  q = \"1 ; 2\"\n"
              "  url: http://h?a=b\n  tint = #fff\n[b c]\nlines = one\n  two\n\n  three\nlone\n"
              "joined = a, \\\n    b\ndir = C:\\\n[a]\nr = 1\nr = 2\n[empty]\n",
              {"top.level": "é", "empty": {},
               "a": {"port": 80, "q": "1 ; 2", "url": "http://h?a=b", "tint": "#fff",
                     "r": ["1", "2"]},
               "b c": {"lines": "one\ntwo\n\nthree", "lone": None, "joined": "a, b",
                       "dir": "C:\\"}}),
    "a.toml": ('# note\nb = "é\\t" # note\n"x y" = \'C:\\\'\n[t]\nu.v = '
               '[1, "a", {w = 0.5}]\ns = """\none\n\\\n éb"""\n[[r]]\nn = 0x10\n[[r]]\n[e]\n',
               {"b": "é\t", "x y": "C:\\", "r": [{"n": 16}, {}], "e": {},
                "t": {"u": {"v": [1, "a", {"w": 0.5}]}, "s": "one\néb"}}),
    "a.conf": ("# note\na = 'é''s\\t#' # note\nb=5#note\nc 1 2 # note\nd \"x \\\"y\\\"\"\n"
               "e a#b\nf 1\nF 2\ng = 1\ng = on\nlone\nMatch User x\n\tc no\n",
               {"a": "é's\t#", "b": 5, "c": "1 2", "d": 'x "y"', "e": "a#b", "f": ["1", "2"],
                "g": "on", "lone": None, "Match User x": {"c": "no"}}),
    "a.properties": ("! note \\\nlog=1\nlog.level : é\ndb.url a=b\\\n    c\nk\\ 1=\\u00e9\\t"
                     "\\ud83d\\ude00 \nlone\nlog=1\n",
                     {"log": 1, "log.level": "é", "db": {"url": "a=bc"}, "k 1": "é\t\U0001f600 ",
                      "lone": ""}),
}


@pytest.mark.parametrize("name", FILES)
def test_files_as_people_save_them(daemon, folder, name):
    text, expected = FILES[name]
    load(daemon, folder, name, text)
    assert json.loads(printed(daemon, "json")) == expected
    own_form = printed(daemon, name.split(".")[1])
    for content in (text.replace("\n", "\r\n").encode("utf-8-sig"), text.encode("utf-16"),
                    text.replace("\n", "\r"), own_form):
        assert load(daemon, folder, name, content, "--prune").stdout == "Nothing changed.\n"
    assert load(daemon, folder, "unnamed", text, "--format",
                name.split(".")[1]).stdout == "Nothing changed.\n"


@pytest.mark.parametrize("name", ["a.properties", "a.ini", "a.env"])
def test_an_encoding_is_never_guessed(daemon, folder, name):
    text = "\na=Чай"
    errors = load(daemon, folder, name, text.encode("cp1251"), status=6).stderr
    assert f"{name}:2:3: the byte 0xd7" in errors and "iconv" in errors and "--encoding" in errors
    load(daemon, folder, name, text, "--encoding", "cyrilic", status=2)
    for encoding in ("cp1251", "utf-16", "utf-8-sig"):
        load(daemon, folder, name, text.encode(encoding), "--encoding", "windows-1251")
        assert json.loads(printed(daemon, "json")) == {"a": "Чай"}


def test_standard_input_is_yaml_and_so_json(daemon):
    assert "--format" in daemon.mbctl("load", SHOP, "-", input="a=1\n", status=6).stderr
    values = {"a": "\U0001f600", "b": 1e30}
    daemon.mbctl("load", SHOP, "-", input=json.dumps(values))
    assert json.loads(printed(daemon, "json")) == values


@pytest.mark.parametrize("name, text, notice", [
    ("a.env", "A=${B}", "1:3: a variable is not expanded"), ("a.env", "", "no settings"),
    ("a.ini", "a =\xa0b", "1:4: a no-break space"), ("a.ini", "a = b # c", "1:7: this #"),
    ("a.ini", "a = 1\n b = 2", "2:2: this line is indented"),
    ("a.properties", 'a="b"', "1:3: as in Java"), ("a.properties", "a=C:\\dir", "1:5: as in Java"),
])
def test_what_may_mean_something_else_is_said(daemon, folder, name, text, notice):
    assert notice in load(daemon, folder, name, text).stderr


def test_ini_keeps_its_sections(daemon, folder):
    text = "[a]\nb.c = \"1\"\nlines = x\n  y\n[a.d]\ne = 2\nE = %\n[empty]\n"
    load(daemon, folder, "a.ini", text)
    assert read_by_configparser(printed(daemon, "ini")) == read_by_configparser(text)
    assert daemon.mbctl("get", SHOP, "a.d.e").stdout == "2\n"


def test_what_a_format_cannot_hold_is_refused(daemon, folder):
    load(daemon, folder, "a.yaml", 'a: {b: "x\\n"}\na_b: 1\n')
    assert "both be the variable A_B" in daemon.mbctl("config", SHOP, "--format", "env",
                                                      status=6).stderr
    assert "a.b" in daemon.mbctl("config", SHOP, "--format", "ini", status=6).stderr


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i}: &a{i} [{f'*a{i - 1}, ' * 9}]\n" for i in range(1, 12))
REFUSED = [
    ("a.yaml", BOMB, ["aliases written out"]),
    ("a.yaml", "a: &a {b: *a}", ["1:11: an alias cannot be inside"]),
    ("a.yaml", "a: " + "[" * 99, ["nested more than 64 deep"]),
    ("a.yaml", "a: 1\na: 2\n---\nb: 1", ['2:1: "a" is given twice', "has 2 documents"]),
    ("a.yaml", "a: !vault {b: 1}", ["1:4: the tag !vault"]),
    ("a.yaml", "a: {<<: 1}", ["1:9: << needs a map"]),
    ("a.yaml", "- a", ["1:1: expected a map"]),
    ("a.json", '{"a": [{"b": 1, "b": 2}]}', ['1:17: "b" is given twice']),
    ("a.json", '{"a": 1,\n,}', ["2:1: expected a name"]),
    ("a.env", "A=1\nnonsense here\nA=2\nB='x' y\nC=\"z", ["2:10: expected NAME=VALUE", "3:1:",
                                                          "4:7: text after", "5:3: the quote"]),
    ("a.ini", "[a\nsome words\n= 1\n", ["1:1: expected [SECTION]", "2:1: expected NAME", "3:1:"]),
    ("a.properties", "a=C:\\users\nb=\\ud800\n", ["1:5: \\u needs four", "2:3: \\ud800 is half"]),
    ("a.xml", "<a/>", ["this is XML", "xq-python"]),
    ("a.toml", "a = 1\na = 2", ["2:5: ", "cannot redefine"]),
    ("a.toml", 'b = """"x."""""\n' + "a." * 100000 + "a = 1", ["2:128: nested more than 64"]),
    ("a.toml", "é = 1", ["1:1: "]),
    ("a.toml", "a = " + "[" * 999, ["nested"]),
    ("a.conf", "events {\n}\n[a]\nb 'c\nd = '\\377'",
     ["1:8: the conf format has no blocks", "2:1: expected NAME", "3:1:", "--format ini",
      "4:3: the quote", "5:5: these escapes"]),
    ("sshd_config", "Port 22", ["--format"]),
    ("a.yaml", "#" * (16 << 20) + "\n", ["larger than 16 MiB"]),
]


@pytest.mark.parametrize("name, text, messages", REFUSED, ids=range(len(REFUSED)))
def test_a_bad_file_is_refused_without_a_daemon(folder, name, text, messages):
    (folder / name).write_text(text)
    errors = run("mbctl", "load", SHOP, folder / name, status=6).stderr
    assert all(message in errors for message in messages), errors


def test_names_that_cannot_be(daemon, folder):
    text = f'a.b: 1\na: {{b: 2}}\n"": 1\n" c": 1\n"d\\t": 1\n{"e" * 257}: 1\n'
    errors = load(daemon, folder, "a.yaml", text, status=6).stderr
    assert all(f"a.yaml:{line}:" in errors for line in range(2, 7))
    many = "".join(f"a{i}=1\n" for i in range(20001))
    assert "more than 20000 names" in load(daemon, folder, "a.env", many, status=6).stderr
