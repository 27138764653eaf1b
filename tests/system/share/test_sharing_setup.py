"""Runs the commands of docs/operate/shares.md, with a folder for each machine.

`ssh` and `systemctl` are stand-ins. etcd runs as Debian's user, from the file that Debian's unit
reads, and the agents as a user who is not root. The members' names become ports on loopback.
"""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import textwrap

import pytest

from harness import BUILD, PATIENCE, ROOT, check_no_sanitizer_report, environment, refused
from harness.etcd import LOOPBACK, reserve_port
from harness.scopes import APPS, SHOP, with_keys
from harness.users import OTHER_USER, needs_root

SETUP = ROOT / "client/mbshare/mbshare-setup"
PAGE = (ROOT / "docs/operate/shares.md").read_text()

SSH = r"""#!/bin/bash
export MACHINE=$MACHINES/${1#root@}
export METABASE_SOCKET=$MACHINE/socket
move() {
    sed -E -e "s#(^|[ =])/(etc|var/lib|run)/#\1$MACHINE/\2/#g" \
        -e 's/group=metabase-share/group=nogroup/; s/-g metabase /-g root /'
}
move | sh -c "$(move <<<"${*:2}")"
"""
SYSTEMCTL = r"""#!/bin/bash
[[ $1 == start || $1 == restart ]] || exit 0
[[ $1 == restart || ! -e $MACHINE/pid ]] || exit 0
[[ ! -e $MACHINE/pid ]] || exit 1  # no step should restart anything
if [[ $2 == etcd ]]; then
    run=(--reuid etcd --regid etcd env ETCD_NAME=machine ETCD_HEARTBEAT_INTERVAL=50
         ETCD_ELECTION_TIMEOUT=500 $(grep -v '^#' "$MACHINE/etc/default/etcd") etcd)
else
    run=(--reuid nobody --regid nogroup mbshare --config "$MACHINE/etc/metabase/mbshare.yaml"
         --host "${MACHINE##*/}")
fi
setpriv --clear-groups "${run[@]}" </dev/null >"$MACHINE/log" 2>&1 &
echo $! >"$MACHINE/pid"
"""


def section(heading):
    return PAGE.split(f"# {heading}\n")[1].split("\n#")[0]


def reserve_two_ports(cleanup):
    while True:
        port = cleanup.enter_context(reserve_port()).getsockname()[1]
        with contextlib.suppress(OSError, OverflowError):
            cleanup.enter_context(reserve_port(port + 1))
            return port


class Fleet:
    def __init__(self, home, make_daemon, cleanup):
        self.home, self.make_daemon, self.machines = home, make_daemon, home / "machines"
        self.members = {f"etcd{number}": f"{LOOPBACK}:{reserve_two_ports(cleanup)}"
                        for number in (1, 2, 3)}
        (home / "bin").mkdir()
        for name, text in (("ssh", SSH), ("systemctl", SYSTEMCTL)):
            (home / "bin" / name).write_text(text)
            (home / "bin" / name).chmod(0o755)
        for address in self.members.values():
            machine = self.add_machine(address)
            shutil.chown(machine / "var/lib/etcd", "etcd")
            (machine / "etc/default/etcd").write_text("## The package's comments\n# ETCD_NAME=\n")
        cleanup.callback(self.stop)

    def add_machine(self, name, is_booted=True):
        for each in ("etc/default", "etc/metabase", "var/lib/etcd",
                     *["run/systemd/system"] * is_booted):
            (self.machines / name / each).mkdir(parents=True)
        return self.machines / name

    def start_daemon(self, name, keys="", config=""):
        daemon = self.make_daemon(with_keys(keys), config=f"share_user: {OTHER_USER.uid}\n{config}")
        (self.machines / name / "socket").symlink_to(daemon.socket)
        return daemon

    def run(self, commands, status=0):
        for name, address in self.members.items():
            commands = commands.replace(name, address)
        path = f"{self.home}/bin:{BUILD.resolve()}/bin:{SETUP.parent}:{os.environ['PATH']}"
        folder = self.home / "fleet"
        result = subprocess.run(
            ["bash", "-ec", commands], cwd=folder if folder.exists() else self.home, text=True,
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
            timeout=4 * PATIENCE, env=environment(PATH=path, MACHINES=self.machines))
        assert result.returncode == status, f"{commands}\n{result.stdout}"
        return result.stdout

    def follow(self, heading):
        blocks = re.findall(r"```sh\n(.*?) *```", section(heading), re.DOTALL)
        assert blocks
        for block in blocks:
            self.run(textwrap.dedent(block))

    def stop(self):
        files = list(self.machines.glob("*/pid"))
        for file in files:
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(file.read_text()), signal.SIGKILL)
        for file in files:
            log = (file.parent / "log").read_text()
            print(file.parent.name, log[-2000:])
            check_no_sanitizer_report(log)


@pytest.fixture
def fleet(folder, make_daemon):
    for needed in ("etcd", "etcdctl", "openssl", "setpriv"):
        if not shutil.which(needed):
            pytest.skip(f"{needed} is not installed")
    if subprocess.run(["id", "etcd"], capture_output=True).returncode:
        pytest.skip("Debian's etcd-server is not installed")
    with contextlib.ExitStack() as cleanup:
        yield Fleet(folder, make_daemon, cleanup)


def passes(port, writer, *readers):
    writer.client.put(SHOP, "port", port)
    for reader in readers:
        reader.wait_for(lambda: reader.client.get(SHOP, "port") == str(port))


@needs_root
def test_the_page_takes_two_hosts_from_nothing_to_an_eviction(fleet):
    machines = [fleet.add_machine(name) for name in ("web1", "web2")]
    web1, web2 = fleet.start_daemon("web1", APPS), fleet.start_daemon("web2")
    assert len(re.findall(r"^\d+\. ", section("Setting up"), re.MULTILINE)) <= 10
    fleet.follow("Setting up")
    passes(1, web2, web1)
    assert fleet.run("mbshare-setup etcdctl member list").count("started") == 3
    with refused("UNAVAILABLE", "role"):
        web1.client("SHARECREATE", "blog", "/apps/blog", "k" * 32)
    keys = [*fleet.machines.rglob("*.key"), *(fleet.home / "fleet").iterdir()]
    assert [key for key in keys if key.stat().st_mode & 0o007] == []

    certificates = [machines[0] / "etc/metabase/etcd.pem", *fleet.machines.rglob("member.pem")]
    before = {file.read_text() for file in certificates}
    fleet.follow("Renewing certificates")
    assert not before & {file.read_text() for file in certificates}
    passes(2, web1, web2)

    fleet.follow("Changing the key")
    passes(3, web2, web1)

    image = fleet.add_machine("image", is_booted=False)
    fleet.run("cp shop-2.key shop.key")
    fleet.follow("Building an image")
    assert not (image / "pid").exists()
    for name in ("clone1", "clone2"):
        fleet.run(f"cp -a {image} $MACHINES/{name}")
        clone = fleet.start_daemon(name, config=(image / "etc/metabase/metabased.yaml").read_text())
        fleet.run(f"ssh root@{name} systemctl start mbshare")
        fleet.run(f"ssh root@{name} mbctl share wait shop --self")
        assert clone.client.get(SHOP, "port") == "3"
    fleet.run("ssh root@web1 mbctl share wait shop --hosts 4")
    assert "permission denied" in fleet.run(
        f"cd {image}/etc/metabase; etcdctl --endpoints https://etcd1 --cacert etcd-ca.pem "
        "--cert etcd.pem --key etcd.key del /metabase/shop/head", status=1)

    fleet.follow("Evicting a host")
    passes(4, web1)
    fleet.run("mbshare-setup hosts shop web2")  # which does not revive the old certificate
    assert "permission denied" in fleet.run(
        f"cd {machines[1]}/etc/metabase; etcdctl --endpoints https://etcd1 --cacert etcd-ca.pem "
        "--cert etcd.pem --key etcd.key get /metabase/shop/head", status=1)
    assert [each.client.get(SHOP, "port") for each in (web1, web2)] == ["4", "3"]


@needs_root
def test_a_machine_with_other_settings_is_left_alone(fleet):
    machine = fleet.machines / fleet.members["etcd1"]
    (machine / "etc/default/etcd").write_text("ETCD_NAME=mine\n")
    said = fleet.run("mkdir fleet; cd fleet; mbshare-setup members etcd1\n"
                     "ssh root@etcd1 sh < member-etcd1.sh", status=1)
    assert "has other settings" in said and not (machine / "etc/etcd").exists()
    assert (machine / "etc/default/etcd").read_text() == "ETCD_NAME=mine\n"


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_names_go_into_the_certificates_and_mistakes_are_refused(folder):
    def setup(*arguments):
        result = subprocess.run([SETUP, *arguments], cwd=folder, capture_output=True, text=True)
        return result.returncode, result.stderr

    for arguments in ([], ["members"], ["members", "a b"], ["members", "$(id)"], ["members", "a:0"],
                      ["members", "a", "a"], ["hosts", "shop"], ["hosts", "shop", "../web"],
                      ["hosts", "a,,b", "web"], ["revoke"]):
        assert setup(*arguments)[0] == 2, arguments
    assert "members" in setup("hosts", "shop", "web")[1] and list(folder.iterdir()) == []
    assert setup("members", "one.example", "two.example") == (0, "")
    assert "for the members one.example two.example" in setup("members", "three.example")[1]
    script = (folder / "member-two.example.sh").read_text()
    assert "ETCD_ADVERTISE_CLIENT_URLS=https://two.example:2379\n" in script
    for name, authority, is_valid in (("member", "ca", True), ("peer-member", "peer-ca", True),
                                      ("member", "peer-ca", False)):
        result = subprocess.run(
            ["openssl", "verify", "-CAfile", f"{authority}.pem", "-verify_hostname", "two.example"],
            input=script.split(f"put /etc/etcd/{name}.pem")[1], cwd=folder, text=True,
            capture_output=True)
        assert (result.returncode == 0) == is_valid, result.stderr
