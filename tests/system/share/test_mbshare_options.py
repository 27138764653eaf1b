"""The agent's options and configuration file, as read by a driver that prints the settings."""

import json
import re
import socket

import pytest

from harness import BUILD, ROOT, run

DRIVER = BUILD / "tests/etcd_client"
HTTP, HTTPS = "http://127.0.0.1:1", "https://127.0.0.1:1"


@pytest.fixture
def load(folder):
    """load(*options, config=the text of etc/mbshare.yaml) gives the settings, or the error."""
    (folder / "etc").mkdir()

    def load(*options, config=None, status=0, credentials=""):
        if config is not None:
            (folder / "etc/mbshare.yaml").write_bytes(
                config.encode() if isinstance(config, str) else config)
            options = ("--config", "etc/mbshare.yaml", *options)
        result = run(DRIVER, *options, input="settings\n", cwd=folder, status=status,
                     env={"CREDENTIALS_DIRECTORY": credentials})
        return result.stderr if status else {**json.loads(result.stdout), "log": result.stderr}
    return load


def test_all_but_etcd_has_a_default(load):
    assert load("--etcd", f"{HTTP}/, {HTTPS}") == {
        "etcd": [HTTP, HTTPS], "socket": None, "host": socket.gethostname(), "prefix": "/metabase",
        "ca": None, "cert": None, "key": None, "user": None, "password": None, "check_seconds": 10,
        "snapshot_entries": 1000, "timeout_ms": 5000, "log": ""}


@pytest.mark.parametrize("urls", [f"[{HTTP}, {HTTPS}]", f"{HTTP},{HTTPS}",
                                  f"\r\n  - {HTTP}\r\n  - '{HTTPS}'"])
def test_options_override_the_file(load, urls):
    config = (f"\ufeffetcd: {urls}\nhost: no\nprefix: /a/\nsocket: my.sock\ntimeout_ms: 100\n"
              "check_seconds: 1\nsnapshot_entries: 5\n")
    expected = {"etcd": [HTTP, HTTPS], "host": "no", "prefix": "/a", "socket": "etc/my.sock",
                "timeout_ms": 100, "check_seconds": 1, "snapshot_entries": 5}
    assert load(config=config).items() >= expected.items()
    expected.update(etcd=[HTTPS], host="web-1.a_b", socket="other.sock")
    assert load("--etcd", HTTPS, "--host=web-1.a_b", "--socket", "other.sock",
                config=config).items() >= expected.items()


def test_relative_names_start_at_the_credentials_or_where_they_were_written(load, folder):
    for name in ("etc/ca.pem", "c.pem", "c.key", "given/ca.pem", "given/c.pem"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    config = f"etcd: {HTTPS}\nca: ca.pem\nkey: {folder}/c.key\n"
    for credentials, ca, cert in (("", "etc/ca.pem", "c.pem"),
                                  ("given", "given/ca.pem", "given/c.pem")):
        found = load("--cert", "c.pem", config=config, credentials=credentials)
        assert (found["ca"], found["cert"], found["key"]) == (ca, cert, f"{folder}/c.key")


def test_a_password_is_the_one_line_of_its_file(load, folder):
    login = ("--user", "agent", "--password-file", "secret")
    for content in ("p w", "p w\n", "\ufeffp w\r\n \r\n"):
        (folder / "secret").write_bytes(content.encode())
        found = load("--etcd", HTTPS, *login)
        assert (found["user"], found["password"], found["log"]) == ("agent", "p w", "")
    assert f"the password goes to {HTTP} in the clear" in load("--etcd", HTTP, *login)["log"]
    (folder / "secret").write_text("p w \n")
    found = load("--etcd", HTTPS, *login)
    assert found["password"] == "p w " and "ends with a space" in found["log"]
    for content, cause in ((b"\n", "is empty"), (b"hunter2\nmore", "several lines"),
                           ("hunter2".encode("utf-16-le"), "save the file as UTF-8"),
                           (b"hunter2" * 200, "limit of 1024 bytes")):
        (folder / "secret").write_bytes(content)
        error = load("--etcd", HTTPS, *login, status=1)
        assert cause in error and "hunter2" not in error


@pytest.mark.parametrize("options, cause", [
    (["--etcd"], "--etcd needs a value"),
    (["--etcd", HTTP, "--password=hunter2", "--pasword=hunter2"], "unknown option --pasword\n"),
    (["--etcd", HTTP, "-x"], "unknown option -x"),
    (["--etcd", HTTP, "extra\x1b"], 'unexpected argument "extra\\'),
    (["--etcd", HTTP, "--etcd", HTTP], "--etcd is given twice"),
    (["--etcd", ""], "--etcd is empty"),
    (["--etcd", "etcd1:2379"], "does not start with https:// or http://"),
    (["--etcd", "ftp://etcd1"], "does not start with https:// or http://"),
    (["--etcd", HTTP + "/v3"], "expected a host and a port"),
    (["--etcd", "http://127.0.0.1:99999"], "expected a host and a port"),
    (["--etcd", "https://me:hunter2,@127.0.0.1:1"], "a user or password in a URL"),
    (["--etcd", ",".join([HTTP] * 17)], "limit of 16 URLs"),
    (["--etcd", HTTP, "--host", "a/b"], "--host must be 1 to 63"),
    (["--etcd", HTTP, "--host", "a" * 64], "--host must be 1 to 63"),
    (["--etcd", HTTP, "--prefix", "a" * 256], "limit of 255 bytes"),
    (["--etcd", f"{HTTPS},{HTTP}", "--ca", "ca.pem"], f"--ca is for TLS, which {HTTP} does not"),
    (["--etcd", HTTPS, "--cert", "c.pem"], "--cert needs key too"),
    (["--etcd", HTTPS, "--user", "me"], "--user needs password_file too"),
])
def test_wrong_usage_is_named(load, options, cause):
    error = load(*options, status=2)
    assert cause in error and "--help" in error and "hunter2" not in error


@pytest.mark.parametrize("config, cause", [
    ("", "no etcd is named"),
    ("etcd:\n", "etcd is empty"),
    ("etcd: []\n", "1:7: etcd is empty"),
    ("etcd: [[a]]\n", "1:7: etcd must be a list of URLs"),
    (f"etcd:{HTTP}\n", "1:1: expected \"name: value\""),
    (f"etcd: {HTTP}\netcd: {HTTP}\n", "2:1: etcd is given twice"),
    (f"etcd: {HTTP}\nprefx: /a\n", '2:1: unknown setting "prefx"; did you mean prefix?'),
    (f"etcd: {HTTP}\nhost: [a]\n", "2:7: host must be one value, not a list"),
    (f"etcd: {HTTP}\nprefix: \u201c/a\u201d\n", "2:9: prefix has curly quotes"),
    (f"etcd: {HTTP}\ntimeout_ms: 99\n", "2:13: timeout_ms must be a whole number from 100 to 8000"),
    (f"etcd: {HTTP}\ntimeout_ms: 8001\n", "from 100 to 8000"),
    (f"etcd: {HTTP}\ncheck_seconds: 10s\n", "check_seconds must be a whole number"),
    (f"etcd: {HTTPS}\nca: no.pem\n", "2:5: ca names etc/no.pem, which cannot be read"),
    (f"etcd: {HTTP}\n---\nhost: a\n", "a second document"),
    (f"etcd: '{HTTP}\n", "mbshare.yaml:2:1: "),
    pytest.param("#" * 65537, "limit of 65536 bytes", id="large"),
])
def test_a_mistake_in_the_file_is_named_with_its_place(load, config, cause):
    error = load(config=config, status=1)
    assert "etc/mbshare.yaml" in error and cause in error


def test_a_file_that_is_named_must_exist(load):
    assert "cannot read no.yaml" in load("--config", "no.yaml", "--etcd", HTTP, status=1)


def test_the_example_and_the_manual_have_every_setting(load, folder):
    example = re.sub(r"(?m)^#(?=\w|  -)", "", (ROOT / "conf/mbshare.yaml").read_text())
    for name in re.findall(r"(?m)^\w+: /etc/metabase/(.*)", example):
        (folder / name).write_text("text")
    found = load(config=example.replace("/etc/metabase", str(folder)))
    assert found.pop("log") == "" and all(found.values())

    page = (ROOT / "docs/man/mbshare.8.scd").read_text()
    options = re.findall(r"--[a-z-]+", run(DRIVER, "--help").stdout)
    assert [name for name in options + re.findall(r"(?m)^(\w+):", example)
            if f"*{name}*" not in page] == []
    assert re.fullmatch(r"mbshare \d+\.\d+\.\d+\n", run(DRIVER, "--version").stdout)
