"""Debian's own files go through load and config, and their own programs judge the result."""

import contextlib
import json
import os
import random
import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
import redis
from harness import OTHER_USER, PATIENCE, wait_for
from harness.scopes import PROD, SHOP


def installed(name):
    folders = [os.environ["PATH"], "/usr/sbin",
               *map(str, Path("/usr/lib/postgresql").glob("*/bin"))]
    return shutil.which(name, path=":".join(folders)) or pytest.skip(f"needs {name}")


def debian_file(pattern):
    files = [file for file in Path("/").glob(pattern) if os.access(file, os.R_OK)]
    return files[0].read_text() if files else pytest.skip(f"needs /{pattern}")


def output(*command, **options):
    result = subprocess.run(command, capture_output=True, timeout=PATIENCE, **options)
    assert result.returncode == 0, result
    return result.stdout.decode()


def passed_through(daemon, form, base, override, scope=SHOP):
    daemon.mbctl("load", scope, "-", "--format", form, input=base)
    daemon.mbctl("load", f"{scope}/prod", "-", "--format", form, "--define", input=override)
    return daemon.mbctl("config", f"{scope}/prod", "--format", form).stdout


def test_postgresql(daemon, folder):
    postgres, base = installed("postgres"), debian_file("etc/postgresql/*/main/postgresql.conf")
    names = set(re.findall(r"^(\w+) =", base, re.M)) - {"include_dir"} | {"work_mem"}
    (folder / "conf.d").mkdir()
    (folder / "conf.d" / "a.conf").write_text("max_wal_size = 3GB\n")

    def report(text):
        (folder / "a.conf").write_text(text)
        return {name: output(postgres, "-C", name, f"--config-file={folder}/a.conf")
                for name in names}

    result = passed_through(daemon, "conf", base, "cluster_name = 'it''s # \\\\ x'\n")
    assert report(result) == {**report(base), "cluster_name": "it's # \\ x\n"}


def test_redis(daemon, folder):
    server = installed("redis-server")
    base = re.sub(r"/(var/log|var/lib|run)/redis", str(folder), debian_file("etc/redis/redis.conf"))
    socket = folder / "redis.sock"

    def is_listening():
        with contextlib.suppress(redis.ConnectionError):
            return redis.Redis(unix_socket_path=str(socket)).ping()

    def report(text):
        (folder / "a.conf").write_text(text)
        with subprocess.Popen([server, folder / "a.conf", "--port", "0", "--daemonize", "no",
                               "--unixsocket", socket]) as process:
            try:
                wait_for(is_listening, "Redis's socket")
                with redis.Redis(unix_socket_path=str(socket)) as client:
                    return client.config_get("*")
            finally:
                process.terminate()

    result = passed_through(daemon, "conf", base, 'dbfilename "a \\"b\\".rdb"\n')
    assert report(result) == {**report(base), "dbfilename": 'a "b".rdb'}


@pytest.mark.parametrize("user, forwards", [("a", "yes"), ("guest", "no")])
def test_sshd(daemon, folder, user, forwards):
    sshd, base = installed("sshd"), debian_file("usr/share/openssh/sshd_config")
    base += "Match User guest Address 10.0.0.0/8\n\tX11Forwarding no # note\n\tSetEnv A=\"b c\"\n"
    output(installed("ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", folder / "key")
    # Run by root, sshd wants a folder that only its service makes.
    identity = OTHER_USER.popen_arguments() if os.geteuid() == 0 else {}
    os.chown(folder / "key", identity.get("user", -1), -1)

    def report(text):
        (folder / "a.conf").write_text(text)
        return output(sshd, "-T", "-f", folder / "a.conf", "-h", folder / "key",
                      "-C", f"user={user},host=h,addr=10.0.0.1", **identity)

    result = report(passed_through(daemon, "conf", base, "MaxAuthTries 2\n"))
    assert result == report(base).replace("maxauthtries 6", "maxauthtries 2")
    assert "maxauthtries 2" in result and f"x11forwarding {forwards}" in result


def test_mariadb(daemon, folder):
    program = installed("my_print_defaults")
    debian_file("etc/mysql/mariadb.conf.d/50-server.cnf")

    def report(text, group):
        (folder / "a.cnf").write_text(text)
        return output(program, f"--defaults-file={folder}/a.cnf", group).splitlines()

    files = [file for file in Path("/etc/mysql").rglob("*.cnf") if file.name != "debian.cnf"]
    for i, file in enumerate(files):
        base = file.read_text()
        groups = re.findall(r"^\[(.*)\]", base, re.M) or ["mysqld"]
        override = f'[{groups[-1]}]\ninit-file = "/a #b"\n'
        result = passed_through(daemon, "ini", base, override, f"/apps/{i}")
        for group in {*groups, "mysqld"}:
            expected = report(f"{base}\n{override}", group)
            assert report(result, group) == expected, file
            assert group != groups[-1] or expected[-1] == "--init-file=/a #b"


def test_an_option_that_is_given_again_still_wins(daemon, folder):
    (folder / "more.cnf").write_text("[mysqld]\nport = 2\n")
    text = f"[mysqld]\nport = 1\n!include {folder}/more.cnf\n[mysqld]\nport = 3\n"
    daemon.mbctl("load", PROD, "-", "--format", "ini", input=text)
    (folder / "a.cnf").write_text(daemon.mbctl("config", PROD, "--format", "ini").stdout)
    options = output(installed("my_print_defaults"), f"--defaults-file={folder}/a.cnf", "mysqld")
    assert options.split() == ["--port=2", "--port=1", "--port=3"]


def test_real_toml_files(daemon):
    """METABASE_TOML_FILES names a file that lists others to try, one a line."""
    listed = os.environ.get("METABASE_TOML_FILES")
    files = (Path(listed).read_text().splitlines() if listed
             else sorted(Path("/usr/share/doc/libtomlplusplus-dev").rglob("*.toml")))
    if not files:
        pytest.skip("found no TOML files")
    for i, file in enumerate(files):
        daemon.mbctl("load", f"/apps/{i}", file)
        texts = (Path(file).read_text(),
                 daemon.mbctl("config", f"/apps/{i}", "--format", "toml").stdout)
        original, result = (json.dumps(tomllib.loads(text), sort_keys=True, default=repr)
                            for text in texts)
        assert result == original, file


def read_by_sh(files):
    script = 'for file; do (. "$file"; printf "%s\\0" "$A"); done'
    return output("sh", "-c", script, "sh", *files, env={}).split("\0")[:-1]


def read_by_node(files):
    node, env = installed("node"), {"NODE_PATH": "/usr/share/nodejs", **os.environ}
    if subprocess.run([node, "-e", "require('dotenv')"], env=env, capture_output=True).returncode:
        pytest.skip("needs dotenv for Node, in NODE_PATH")
    script = ("console.log(JSON.stringify(process.argv.slice(1).map("
              "file => require('dotenv').parse(fs.readFileSync(file)).A)))")
    return json.loads(output(node, "-e", script, *files, env=env))


def read_by_python(files):
    dotenv = pytest.importorskip("dotenv")
    return [dotenv.dotenv_values(file).get("A") for file in files]


@pytest.mark.parametrize("read, reader", [(read_by_sh, None), (read_by_node, "dotenv for Node"),
                                          (read_by_python, "python-dotenv")])
def test_a_variable_comes_back_or_the_file_says_so(daemon, folder, read, reader):
    generator = random.Random(7)
    common = ["C:\\new\\t", "it's C:\\dir", "it's 5$ #1", '"q"', "$HOME `id`", " a\nb ", "é", ""]
    texts = common + ["".join(generator.choices([*" \\\\'\"`$#n\n\rx=", "${B}"], k=4))
                      for _ in range(500)]
    daemon.mbctl("load", PROD, "-", input=json.dumps({f"V{i}": t for i, t in enumerate(texts)}))
    printed = daemon.mbctl("config", PROD, "--format", "env", text=False).stdout.decode()
    entries = re.findall(r"^(# V\d+ [^\n]*\n)?V(\d+)=(.*?)(?=^# V\d|^V\d|\Z)", printed,
                         re.M | re.S)
    assert len(entries) == len(texts)
    files = [folder / f"{i}.env" for i in range(len(texts))]
    for note, i, value in entries:
        files[int(i)].write_bytes(f"{note}A={value}B='#'\nC=\"#\"\n".encode())
    values = read(files)
    for note, i, _ in entries:
        text = texts[int(i)]
        assert values[int(i)] == text or (reader and reader in note), text
        assert not (note and text in common)


@pytest.mark.parametrize("text", [
    "[Peer]\nPublicKey=a\nAllowedIPs=1\n[Peer]\nPublicKey=b\nEndpoint=e\n",
    "[Address]\nAddress=10.0.0.1/8\nLabel=a\n[Address]\nAddress=10.0.0.2/8\n",
    "[rule]\nfrom=a\nto=b\n[rule]\nto=c\nfrom=d\n",
])
def test_sections_that_are_each_one_more_are_not_joined(daemon, text):
    said = daemon.mbctl("load", "/apps/net", "-", "--format", "ini", input=text, status=6).stderr
    assert "<stdin>:4:1: this section is given again" in said
