"""Runs the ```console blocks of the README and the guides, and compares what they print.

A page's blocks run in order in one shell, beside a fresh starter daemon whose folder is ./var, as
after `make run`. A command starts with "$ ", and goes on after a backslash or in a here-document.
Times, pids, users, sizes of gaps and the folder's own path may differ, and "..." stands for any
text, or alone on its line for any lines. Commands that are not meant to run go in ```sh blocks.
Each command runs once, as in a reader's script, so a page must itself wait for a hand edit.
The first command that names var/cluster finds the hosts of `make run-cluster` there.
"""

import os
import re
import shutil
import signal
import subprocess

import pytest
from harness import BUILD, PATIENCE, ROOT, check_no_sanitizer_report, environment, program, wait_for
from harness.links import broken_links, pages_in

PAGES = [page for page in pages_in(ROOT) if "```console" in page.read_text()]
END = "the command has ended"
VARYING = [
    (r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?Z?", "TIME"),
    (r"(?:\S+ as )?\S+ \(([^()]*)pid \d+\)", r"USER (\1pid N)"),
    (r"\bpid \d+", "pid N"),
    (r"\S+(?=  via hand edit)|(?<=, user )[^)]+|(?<=\(user )[^)]+", "USER"),
    (r"\b(\d+m )?\d+(\.\d )?s\b", "AGE"),
    (r"[^\s\"']*/var\b", "var"),
    (r"[ \t]+", " "),
    (r"(?m)^ | $", ""),
]


def steps_of(page):
    """(command, expected output) for each command."""
    for block in re.findall(r"^```console\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE):
        lines = block.splitlines(keepends=True)
        while lines:
            assert lines[0].startswith("$ "), lines[0]
            command, expected = lines.pop(0)[2:], ""
            while command.endswith("\\\n"):
                command += lines.pop(0)
            if here := re.search(r"<<\s*'?(\w+)", command):
                while not command.endswith(f"\n{here[1]}\n"):
                    command += lines.pop(0)
            while lines and not lines[0].startswith("$ "):
                expected += lines.pop(0)
            yield command, expected


def steady(text):
    for pattern, replacement in VARYING:
        text = re.sub(pattern, replacement, text)
    return "".join(f"{line}\n" for line in text.strip().splitlines())


def matches(expected, actual):
    pattern = "".join(r"(.*\n)*" if line == "..." else
                      ".*".join(map(re.escape, line.split("..."))) + "\n"
                      for line in steady(expected).splitlines())
    return re.fullmatch(pattern, steady(actual))


class Shell:
    def __init__(self, home):
        self.output = home / ".output"
        env = environment("var/metabase.sock", PATH=f"{BUILD / 'bin'}:{os.environ['PATH']}",
                          LC_ALL="C.UTF-8", TMPDIR=home)
        with self.output.open("a") as output:
            self.process = subprocess.Popen(["bash"], stdin=subprocess.PIPE, stdout=output,
                                            stderr=output, cwd=home, env=env, text=True,
                                            start_new_session=True)
        self.process.stdin.write('sudo() { "$@"; }\n')  # the daemon is the user's own

    def run(self, command):
        os.truncate(self.output, 0)
        self.process.stdin.write(f"{{ {command}}} </dev/null; status=$?; echo {END}; "
                                 "(exit $status)\n")
        self.process.stdin.flush()
        wait_for(lambda: END in self.output.read_text(), command)
        check_no_sanitizer_report(self.output.read_text())
        return self.output.read_text().partition(END)[0]

    def close(self):
        os.killpg(self.process.pid, signal.SIGKILL)
        self.process.communicate()


@pytest.fixture
def shell(folder):
    for name in ("client", "conf", "docs"):
        (folder / name).symlink_to(ROOT / name)
    (folder / "build").symlink_to(BUILD)
    with (folder / ".log").open("w") as log:
        daemon = subprocess.Popen([program("metabased"), "--dir", "var"], cwd=folder, stderr=log,
                                  env=environment())
    shell = Shell(folder)
    try:
        wait_for(lambda: "LM" in shell.run("mbctl ls\n"), "the daemon to answer")
        yield shell
    finally:
        shell.close()
        daemon.terminate()
        daemon.wait(PATIENCE)
        check_no_sanitizer_report((folder / ".log").read_text())


@pytest.fixture
def cluster(folder):
    if not shutil.which("etcd"):
        pytest.skip("etcd is not installed")
    port = 10000 + os.getpid() % 2000 * 5  # five in a row, below those that the kernel gives out
    with subprocess.Popen([ROOT / "make/run-cluster", BUILD / "bin", "var/cluster"], cwd=folder,
                          env=environment(ETCD_PORT=port), stdout=subprocess.PIPE,
                          text=True) as script:
        try:
            assert any("Ctrl-C stops them all" in line for line in script.stdout)
            yield
        finally:
            script.terminate()
    for log in (folder / "var/cluster").glob("*.log"):
        check_no_sanitizer_report(log.read_text())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_transcripts_are_true(page, shell, request):
    if "$ age-keygen" in page.read_text() and not shutil.which("age"):
        pytest.skip("age is not installed")
    for command, expected in steps_of(page):
        if "var/cluster" in command:
            request.getfixturevalue("cluster")
        actual = shell.run(command)
        if not matches(expected, actual):
            pytest.fail(f"$ {command}{actual}\nbut {page.name} has:\n{expected}", pytrace=False)


def test_only_what_varies_is_overlooked():
    expected = "change 2  2026-01-02 03:04:05  ann (mbctl, pid 7)\n...\nend ...\n"
    actual = "change 2 2027-11-12 13:14:15 root (mbctl, pid 1234)\none\ntwo\nend of it\n"
    assert matches(expected, actual)
    assert not matches(expected, actual.replace("change 2", "change 3"))
    assert not matches(expected, actual + "more\n")
    assert not matches("", "an error\n")


def test_every_link_leads_somewhere():
    assert broken_links(ROOT) == []


def test_the_index_lists_every_page():
    docs = ROOT / "docs"
    listed = re.findall(r"^\| \[.*?\]\((.*?)\)", (docs / "README.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(str(page.relative_to(docs)) for page in docs.glob("*/*.md"))


def test_a_missing_page_or_heading_is_noticed(folder):
    (folder / "README.md").write_text("## A `b/`\n[1](#a-b) [2](#c) [3](d.md) [4](https://e)\n")
    assert broken_links(folder) == ["README.md: #c", "README.md: d.md"]
