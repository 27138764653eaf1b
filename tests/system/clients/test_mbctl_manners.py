"""Help, suggestions, terminals, pipes and completion."""

import json
import os
import shlex
import shutil
import signal

import pytest
from harness import BUILD, ROOT, run
from harness.terminal import Terminal, on_terminal

SITE = "/LM/W3SVC/1"


def test_every_command_has_help_a_manual_entry_and_examples_that_parse(folder):
    commands = json.loads(run("mbctl", "--help", "--json").stdout)
    overview = run("mbctl", "--help").stdout
    manual = run("/usr/bin/man", "--warnings", "-l", "-", input=run("mbctl", "__manual").stdout,
                 env={"MANWIDTH": 200, "LC_ALL": "C.UTF-8"})
    assert manual.stderr == "" and len(commands) > 30
    for command in commands:
        text = run("mbctl", *command["name"].split(), "--help").stdout
        assert command["usage"] in overview and max(map(len, text.splitlines())) <= 88
        for example in command["examples"]:
            assert example in text and example in manual.stdout
            words = shlex.split(example.split(" > ")[0].split(" < ")[0])[1:]
            assert run("mbctl", *words, status=None, cwd=folder).returncode != 2, example


# What the examples take to be the user's own, beside the repository and ./var.
OWN_FILES = {
    "host.txt": "db2\n", "commands.txt": "add /apps/shop/prod/web7\n",
    "config.yaml": "db: {password: hunter2}\n", "prod.env": "DB_HOST=db2\n",
    "shop": "#!/bin/sh\n", "make-conf": "#!/bin/sh\ncat\n",
}
# These need etcd, another client's handle, a guard, a consumer or a trial's number.
NOT_ALONE = ("mbctl share create", "mbctl share join", "mbctl share wait", "mbctl handles --break",
             "mbctl share rekey", "mbctl guard forget", "mbctl draft rollout", "mbctl draft stop",
             "mbctl confirm")


def take_the_first_steps(daemon):
    """Those of the README."""
    daemon.mbctl("load", "/apps/shop", ROOT / "client/example/shop.yaml")
    daemon.mbctl("add", "/apps/shop/prod")
    daemon.mbctl("set", "/apps/shop/prod", "db.host", "db1")
    daemon.mbctl("save")
    run("/bin/sed", "-i", 's/"30s"/"5s"/', daemon.file)
    daemon.mbctl("reload")
    daemon.mbctl("rollback", "--change", 5)


def test_the_examples_work_after_the_first_steps_of_the_readme(make_daemon, folder):
    (folder / "client").symlink_to(ROOT / "client")
    for name, text in OWN_FILES.items():
        (folder / name).write_text(text)
        (folder / name).chmod(0o755)
    daemon = None
    for command in json.loads(run("mbctl", "--help", "--json").stdout):
        # A daemon serves until an example has changed something in it.
        if not daemon or daemon.mbctl("log", "--since", 6).stdout:
            daemon = make_daemon(xml=None)
            take_the_first_steps(daemon)
            (folder / "var").unlink(missing_ok=True)
            (folder / "var").symlink_to(daemon.file.parent)
            (folder / "deploy").mkdir(exist_ok=True)
            shutil.copy(daemon.file, folder / "deploy")
        for example in command["examples"]:
            assert "/LM" not in example
            if not example.startswith(NOT_ALONE):
                daemon.run("/bin/sh", "-c", example + " --count 0" * (command["name"] == "watch"),
                           cwd=folder, env={"PATH": f"{BUILD}/bin:/usr/bin:/bin", "VISUAL": "true"})


def test_version():
    assert run("mbctl", "--version").stdout.split() == [
        "mbctl", json.loads(run("mbctl", "--version", "--json").stdout)["version"]]


@pytest.mark.parametrize("line, said", [
    ("", "no command"), ("stauts", "Did you mean status?"), ("undo", "Did you mean rollback?"),
    ("rollout x", "Did you mean draft rollout?"),
    ("get /LM Path --revael", "Did you mean --reveal?"), ("get /LM", "get needs PROP"),
    ("ls /LM /LM", "one argument too many"), ("--reveal ls", "ls has no option --reveal"),
    ("ls --timeout soon", "needs a number"), ("ls --timeout", "needs a value"),
    ("cp a b --merge --overwrite", "do not go together"), ("diff /LM", "--path")])
def test_usage_errors(line, said):
    assert said in run("mbctl", *line.split(), status=2).stderr


def test_keys_and_properties_are_suggested(daemon):
    for path in ("/LM/W3SCV/1/ROTO", "W3SVC/1/ROOT"):
        assert f"Did you mean {SITE}/ROOT?" in daemon.mbctl("show", path, status=3).stderr
    assert "ServerComment" in daemon.mbctl("set", SITE, "ServerComent", "x", status=6).stderr


def test_colour_is_for_terminals_that_want_it(daemon):
    daemon.mbctl("set", SITE, "ServerComment", "Store")
    assert "\x1b[33m" in on_terminal(daemon, "diff")
    assert "\x1b[33m" not in on_terminal(daemon, "diff", NO_COLOR="1") + daemon.mbctl("diff").stdout


def test_control_characters_never_reach_a_terminal(daemon):
    text = "a\x9b31m\x7f\u202e\rb"
    daemon.mbctl("set", SITE, "ServerComment", text, "-m", "m\x9b\u202e")
    assert daemon.mbctl("get", SITE, "ServerComment", text=False).stdout == f"{text}\n".encode()
    for command in (["get", SITE, "ServerComment"], ["show", SITE], ["dump"], ["log"], ["diff"],
                    ["export", SITE, "-"], ["get", SITE, "ServerComment", "--json"]):
        screen = on_terminal(daemon, *command)
        assert "31m" in screen and not set(screen) & set("\x9b\x7f\u202e\r")
    assert "\x1b]" not in on_terminal(daemon, "ls", "/\x1b]0;x", status=6)


@pytest.mark.threads
def test_a_terminal_is_told_who_is_being_waited_for(daemon):
    handle = daemon.client("OPENKEY", 0, "/LM/W3SVC", "READ", 0)
    with Terminal(daemon, "set", SITE, "ServerComment", "Late", "--timeout", 60000) as terminal:
        terminal.expect(f"pid {os.getpid()}), who has /LM/W3SVC for read")
        daemon.client("CLOSEKEY", handle)
        assert terminal.finish().endswith("\r\x1b[K")


def test_secrets_and_passwords_are_typed_unseen(daemon):
    with Terminal(daemon, "set", SITE, "AnonymousUserPass", "--stdin") as terminal:
        terminal.answer("AnonymousUserPass: ", "hunter2")
        assert "hunter2" not in terminal.finish()
    assert daemon.mbctl("get", SITE, "AnonymousUserPass", "--reveal").stdout == "hunter2\n"
    with Terminal(daemon, "backup", "daily", "--password-file", "-") as terminal:
        terminal.answer("Password: ", "one")
        terminal.answer("Again: ", "other")
        assert "differ" in terminal.finish(6)


def test_a_closed_pipe_is_quiet_and_a_full_disk_is_not(daemon):
    reading, writing = os.pipe()
    os.close(reading)
    assert daemon.mbctl("dump", stdout=writing, status=-signal.SIGPIPE).stderr == ""
    os.close(writing)
    with open("/dev/full", "w") as full:
        assert "No space left" in daemon.mbctl("dump", stdout=full, status=1).stderr


def complete(daemon, line, word=None):
    script = (f"source {ROOT}/client/mbctl/mbctl.bash; COMP_LINE=$1 COMP_POINT=${{#1}}; "
              f'_mbctl {BUILD}/bin/mbctl "$2"; printf "%s\\n" "${{COMPREPLY[@]}}"')
    word = line.split(" ")[-1] if word is None else word
    return daemon.run("/bin/bash", "-c", script, "bash", line, word).stdout.strip().splitlines()


def test_completion(daemon):
    daemon.mbctl("add", "/LM/App Pools/a:b")
    for line, expected in [
            ("mbctl ro", ["rollback"]), ("mbctl --json schema add-p", ["add-property"]),
            ("mbctl get --re", ["--reveal"]), ("mbctl ls ", ["/LM/"]),
            ("mbctl get /LM/w", ["/LM/W3SVC/"]), ("mbctl ls /LM/A", [r"/LM/App\ Pools/"]),
            (f"mbctl --file {daemon.file} ls /LM/", ["/LM/W3SVC/"]),
            ("mbctl set /LM connectiont", ["ConnectionTimeout"]),
            ("mbctl set /LM DontLog T", ["TRUE"]), ("mbctl add /x IIsWebServe", ["IIsWebServer"]),
            ("mbctl rollback ", ["1.0"]), ("mbctl --socket /nonexistent ls /", [])]:
        assert complete(daemon, line) == expected, line
    assert complete(daemon, r"mbctl ls /LM/App\ Pools/a:", "") == ["b/"]
    assert complete(daemon, "mbctl ls '/LM/App P", "/LM/App P") == ["/LM/App Pools/"]
    assert complete(daemon, "mbctl diff --path=/L", "/L") == ["/LM/"]


def test_attention_is_wrapped_for_a_terminal_only(daemon):
    daemon.edit('ServerComment="Shop"', 'ServerComent="Shop"')
    sentences = daemon.status()["attention"]
    piped = daemon.mbctl("status", status=1).stdout
    screen = on_terminal(daemon, "status", status=1, NO_COLOR="1")
    wrapped = screen[screen.index("    Attention: "):].splitlines()
    assert all(f"Attention: {sentence}\n" in piped for sentence in sentences)
    assert " ".join(line[15:] for line in wrapped) == " ".join(sentences)
    assert all(line.count("`") % 2 == 0 for line in wrapped)
    assert all(len(line) < 80 or len(line.split()) == 1 for line in wrapped)
