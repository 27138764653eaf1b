"""The daemon's command line, and its configuration as the program reports on it."""

import re

import pytest

from harness import ROOT, run


def test_version():
    assert re.fullmatch(r"metabased \d+\.\d+\.\d+\n", run("metabased", "--version").stdout)


def test_the_manual_lists_the_options_of_the_help():
    in_help = re.findall(r"^  (--\w+(?: [A-Z]+)?)", run("metabased", "--help").stdout, re.M)
    manual = (ROOT / "docs/reference/configuration.md").read_text()
    assert in_help == re.findall(r"^\| `(--.*?)`", manual, re.M)


@pytest.mark.parametrize("arguments, message", [
    (["--sokcet=s"], "unknown option --sokcet=s; did you mean --socket?"),
    (["--check", "-xy"], "unknown option -xy"),
    (["--dir"], "--dir needs a value"),
    (["--dir", ""], "--dir needs a value"),
    (["start\x1b"], "unexpected argument start\\x1b"),
    (["--file", "f"], "--file and --fd go together"),
    (["--file", "f", "--fd", "-1"], "--fd needs the number"),
    (["--file", "f", "--fd", "3", "--dir", "d"], "--file cannot go with"),
])
def test_bad_usage(arguments, message):
    assert message in run("metabased", *arguments, status=2).stderr


def test_check_names_the_place_and_touches_nothing(folder):
    config = folder / "m.yaml"
    config.write_text("dir: data\n")
    assert run("metabased", "--config", config, "--check").stderr == ""
    config.write_text("dir: data\nlimits:\n  client: 1\n")
    assert run("metabased", "--config", config, "--check", status=6).stderr == (
        f'metabased: {config}:3:3: unknown limit "client"; did you mean clients?\n')
    assert list(folder.iterdir()) == [config]


def test_a_bad_configuration_stops_the_start(make_daemon):
    daemon = make_daemon(start=False, config="save_delay: 1\n")
    assert f"{daemon.config_file}:3:1: unknown key" in daemon.start_refused()


def test_the_shipped_configuration_is_good_with_and_without_its_examples(folder):
    shipped = ROOT / "conf" / "metabased.yaml"
    run("metabased", "--config", shipped, "--check")
    uncommented, count = re.subn(r"^#(?=\w|  )", "", shipped.read_text(), flags=re.M)
    assert count > 5
    (folder / "m.yaml").write_text(uncommented)
    run("metabased", "--config", folder / "m.yaml", "--check")
