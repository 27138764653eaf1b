"""What `make deps` asks of the package manager, which is a fake that only takes notes."""

import os
import shlex
import subprocess

import pytest

from harness import ROOT

# The calls that debhelper writes into the postinst of a package with a service.
POSTINST = """
update-rc.d redis-server defaults
invoke-rc.d --skip-systemd-native redis-server start
deb-systemd-helper --quiet was-enabled redis-server.service
deb-systemd-helper enable redis-server.service
deb-systemd-invoke start redis-server.service
"""
REGISTERED_AS_DISABLED = [
    "update-rc.d redis-server defaults-disabled",
    "deb-systemd-helper --quiet was-enabled redis-server.service",
    "deb-systemd-helper update-state redis-server.service"]
SERVICE_TOOLS = ("update-rc.d", "invoke-rc.d", "deb-systemd-helper", "deb-systemd-invoke")
NOTE = 'echo "${0##*/} $*" >>"$NOTES"\n'
FAKES = {
    **dict.fromkeys(SERVICE_TOOLS, NOTE),
    "sudo": 'exec "$@"',
    "dpkg-query": 'for package; do :; done; case " $INSTALLED " in *" $package "*) '
                  'echo " installed " ;; *) echo " ${STATUS:-not-installed} " ;; esac',
    "dpkg": NOTE + POSTINST,
    "apt-get": NOTE + """
[ "$1" = install ] || exit 0
eval "$MISHAP"
for word; do
    case $word in DPkg::Path=*) word=${word#*=}; PATH=${word%%:*}:$PATH ;; esac
done
""" + POSTINST,
    # The other goals are not made. This is $(MAKE), so only `deps` goes on to the real one.
    "only-deps": 'case $1 in *deps) exec make "$@" ;; esac',
}


class Machine:
    def __init__(self, folder):
        self.folder = folder
        for name, script in FAKES.items():
            (folder / name).write_text(f"#!/bin/sh\n{script}\n")
            (folder / name).chmod(0o755)

    def run(self, *command, **variables):
        notes = self.folder / "notes"
        notes.write_text("")
        env = {"PATH": f"{self.folder}:{os.environ['PATH']}", "NOTES": notes, **variables}
        result = subprocess.run(command, cwd=ROOT, env=env, capture_output=True,
                                start_new_session=True)
        self.calls = notes.read_text().splitlines()
        return result.returncode

    def packages_for(self, *goals, **variables):
        assert self.run("make", "MAKE=only-deps", *goals, **variables) == 0
        return {word for call in self.calls if call.startswith("apt-get install")
                for word in call.split()[2:] if word[0].islower()}

    def service_calls(self):
        return [call for call in self.calls if call.startswith(SERVICE_TOOLS)]


@pytest.fixture
def machine(folder):
    return Machine(folder)


@pytest.mark.parametrize("goals, wanted", [
    ("deps run", "gcc"),
    ("deps all install", "gcc"),
    ("clean deps", ""),
    ("deps test", "gcc python3-pytest etcd-server"),
    ("deps run-cluster", "gcc etcd-server"),
    ("deps fuzz", "gcc clang"),
    ("lint deps", "gcc clang shellcheck"),
    ("deps lint-shell", "gcc clang shellcheck"),
    ("deps deb", "gcc debhelper"),
    ("deps bench", "gcc etcd-server"),
    ("bench-deps", "gcc etcd-server"),
    ("deps test deb", "gcc python3-pytest debhelper etcd-server"),
    ("deps", "gcc python3-pytest clang shellcheck debhelper etcd-server"),
])
def test_each_goal_gets_its_own_packages(machine, goals, wanted):
    samples = {"gcc", "python3-pytest", "clang", "shellcheck", "debhelper", "etcd-server"}
    assert machine.packages_for(*goals.split()) & samples == set(wanted.split())


def test_only_missing_packages_are_installed(machine):
    packages = machine.packages_for("deps", "run")
    assert machine.packages_for("deps", "run", INSTALLED="gcc") == packages - {"gcc"}
    machine.packages_for("deps", "run", INSTALLED=" ".join(packages))
    assert machine.calls == []


def test_each_step_of_ci_installs_what_it_needs():
    steps = [shlex.split(line) for line in (ROOT / ".ci/run").read_text().splitlines()
             if line.startswith("make ")]
    assert steps and all(step[1] == "deps" for step in steps)


def test_no_service_is_started_or_enabled(machine):
    assert machine.run("make/install-packages", "redis-server") == 0
    assert machine.service_calls() == REGISTERED_AS_DISABLED


@pytest.mark.parametrize("mishap", ["exit 100", "kill -INT 0", "kill -TERM 0", "kill -HUP 0"])
def test_an_interrupted_installation_leaves_nothing_to_start_later(machine, mishap):
    assert machine.run("make/install-packages", "redis-server", MISHAP=mishap) != 0
    assert "dpkg --configure --pending" in machine.calls
    assert machine.service_calls() == REGISTERED_AS_DISABLED


def test_what_a_killed_installation_left_is_finished_first(machine):
    assert machine.run("make/install-packages", "redis-server", STATUS="unpacked") == 0
    assert machine.calls[0] == "dpkg --configure --pending"
    assert set(machine.service_calls()) == set(REGISTERED_AS_DISABLED)
