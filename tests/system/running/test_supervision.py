"""exec and render among other processes: wrappers, a terminal, systemd's protocols, and PID 1."""

import contextlib
import json
import os
import select
import shutil
import signal
import socket
import struct
import subprocess
import sys
from pathlib import Path

import pytest

from harness import OTHER_USER, PATIENCE, environment, needs_root, program, replace_once, wait_for
from harness.scopes import APPS, PROD, SHOP, with_keys

EXEC = ("exec", PROD, "--prefix", "S_", "--restart")

# Fails if an earlier copy still runs. SIGTERM ends it, unless it is stubborn.
SERVER = """
import fcntl, os, signal, sys
signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
fcntl.flock(os.open(__file__, os.O_RDONLY), fcntl.LOCK_EX | fcntl.LOCK_NB)
print("start", os.environ.get("S_PORT"), os.getpid(), flush=True)
while signal.sigwait({signal.SIGTERM}):
    print("SIGTERM", flush=True)
    if "stubborn" not in sys.argv:
        break
"""

WRAPPERS = {"plain": "$SERVER; echo never",
            "trap": "trap : TERM; $SERVER; exit 143",
            "background": "$SERVER & wait",
            "daemon": "(setsid $SERVER &); exec sleep 600"}


@pytest.fixture
def daemon(make_daemon):
    return make_daemon(with_keys(APPS))


@pytest.fixture
def wrapped(daemon, folder):
    def start(script, *arguments, **options):
        (folder / "server.py").write_text(SERVER)
        env = environment(daemon.socket, SERVER=f"{sys.executable} {folder}/server.py")
        return daemon.spawn("mbctl", *(arguments or EXEC), "--", "sh", "-c", script, env=env,
                            **options)
    return start


def started(process, port):
    """The id of the server."""
    words = process.stdout.readline().split()
    assert words[:2] == ["start", str(port)]
    return int(words[2])


def stat_of(pid):
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return ["gone", "0"]


def runs(pid):
    return stat_of(pid)[0] not in ("gone", "Z")


def children(pid):
    return [int(name) for name in os.listdir("/proc")
            if name.isdigit() and stat_of(name)[1] == str(pid)]


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_restart_and_a_stop_end_the_whole_command(client, wrapped, wrapper):
    process = wrapped(WRAPPERS[wrapper], *EXEC, "--timeout", 4000 if wrapper == "trap" else 60000)
    started(process, 443)
    client.put(PROD, "port", 1)
    assert process.stdout.readline() == "SIGTERM\n"
    server = started(process, 1)
    process.terminate()
    assert process.wait() == -signal.SIGTERM and not runs(server)
    assert process.stdout.read() == "SIGTERM\n"


DRAINER = """
import signal, subprocess, sys
signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
helper = subprocess.Popen(["sh", "-c", "trap 'echo helper ended; exit' TERM; echo ready; cat"],
                          stdin=subprocess.PIPE, text=True,
                          preexec_fn=lambda: signal.pthread_sigmask(signal.SIG_SETMASK, []))
signal.sigwait({signal.SIGTERM})
print("draining", flush=True)
sys.stdin.readline()
helper.communicate(f"{len(signal.sigpending())} more signals\\n")
"""


@pytest.mark.parametrize("script", [
    "exec $DRAINER", "$DRAINER; :",
    "exec 3<&0; $DRAINER <&3 & trap 'kill -TERM $!' TERM; wait; wait"])
def test_a_server_drains_with_one_signal_and_with_its_helpers(wrapped, folder, script):
    (folder / "drainer.py").write_text(DRAINER)
    process = wrapped(script.replace("$DRAINER", f"{sys.executable} {folder}/drainer.py"),
                      *EXEC, "--timeout", 60000)
    assert process.stdout.readline() == "ready\n"
    process.terminate()
    assert process.stdout.readline() == "draining\n"
    assert process.communicate("\n", timeout=PATIENCE)[0] == "0 more signals\n"


def test_a_stubborn_server_is_killed_although_its_wrapper_has_ended(client, wrapped):
    process = wrapped("$SERVER stubborn & wait", *EXEC, "--timeout", 300)
    server = started(process, 443)
    client.put(PROD, "port", 1)
    assert any(line.startswith("start 1 ") for line in process.stdout) and not runs(server)


@pytest.mark.parametrize("victim", ["mbctl", "group", "reaper"])
def test_sigkill_ends_the_whole_command(wrapped, victim):
    process = wrapped("(setsid $SERVER stubborn &); sleep 600; :", start_new_session=True)
    server = started(process, 443)
    os.kill({"mbctl": process.pid, "group": -process.pid,
             "reaper": children(process.pid)[0]}[victim], signal.SIGKILL)
    wait_for(lambda: not runs(server), "the server to end")
    process.communicate(timeout=PATIENCE)  # ends only once no process has the pipes


def test_a_command_that_ends_leaves_nothing_behind(wrapped):
    process = wrapped("$SERVER stubborn & read line; exit 5", *EXEC, "--timeout", 100)
    server = started(process, 443)
    process.communicate("\n", timeout=PATIENCE)
    assert process.returncode == 5 and not runs(server)


@pytest.mark.parametrize("end", ["kill", "terminate", "by itself"])
def test_the_background_of_a_command_under_lock(wrapped, end):
    process = wrapped("$SERVER & read line", "lock", SHOP)
    server = started(process, None)
    if end == "by itself":
        process.stdin.close()
        assert process.wait() == 1 and runs(server)
        os.kill(server, signal.SIGKILL)
    else:
        getattr(process, end)()
    wait_for(lambda: not runs(server), "the server to end")


@pytest.mark.skipif(not shutil.which("npm"), reason="no npm")
def test_npm_start(daemon, client, folder):
    (folder / "package.json").write_text(json.dumps({"scripts": {"start": "node server.js"}}))
    (folder / "server.js").write_text("""
        require("net").createServer(peer => peer.end(process.env.S_PORT))
            .listen(`\\0${__dirname}`, () => console.log("start", process.env.S_PORT, process.pid))
    """)
    process = daemon.spawn("mbctl", *EXEC, "--", "npm", "start", "--silent", cwd=folder, env=(
        environment(daemon.socket, HOME=folder, npm_config_update_notifier="false")))
    servers = [started(process, 443)]
    for port in (1, 2):
        client.put(PROD, "port", port)
        servers.append(started(process, port))
    assert [runs(server) for server in servers] == [False, False, True]
    process.terminate()
    assert process.wait() == -signal.SIGTERM and not runs(servers[-1])


@pytest.mark.parametrize("command", [
    ("sh", "-c", 'echo "on $S_PORT"; sh -c \'while read a; do echo "$a $S_PORT"; done\'; :'),
    ("bash", "--norc", "-ic", 'echo "on $S_PORT"; while read a; do echo "$a $S_PORT"; done')],
    ids=["wrapper", "job control"])
def test_each_run_has_the_terminal(daemon, client, command):
    ours, theirs = os.openpty()
    shown = bytearray()

    def shows(text):
        if select.select([ours], [], [], 0)[0]:
            shown.extend(os.read(ours, 4096))
        return text.encode() in shown

    with open(ours, "wb", buffering=0) as keyboard, open(theirs, "rb"):
        daemon.spawn(shutil.which("setsid"), "--ctty", program("mbctl"), *EXEC, "--timeout", 100,
                     "--", *command, stdin=theirs, stdout=theirs, stderr=theirs)
        for port in (443, 1):
            client.put(PROD, "port", port)
            wait_for(lambda port=port: shows(f"on {port}"), "the start")
            keyboard.write(b"typed\n")
            wait_for(lambda port=port: shows(f"typed {port}"), "the answer")


class Manager:
    """Stands in for systemd's notification socket."""

    def __init__(self, receiver, path):
        self.path, self.receiver = path, receiver
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
        receiver.settimeout(PATIENCE)
        receiver.bind(str(path))

    def hear(self, process):
        """The next message, which must be the main process's. Descriptors get a greeting."""
        text, parts, _, _ = self.receiver.recvmsg(4096, 1024)
        parts = {kind: struct.unpack_from("i", data)[0] for _, kind, data in parts}
        assert parts[socket.SCM_CREDENTIALS] == process.pid
        if socket.SCM_RIGHTS in parts:
            with open(parts[socket.SCM_RIGHTS], "w") as passed:
                passed.write("hello")
        return text.decode()


@pytest.fixture
def manager(folder):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as receiver:
        yield Manager(receiver, folder / "notify")


NOTIFY = """
import os, signal, socket, sys
def say(text, *fds):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
        sender.connect(os.environ["NOTIFY_SOCKET"].replace("@", "\\0"))
        socket.send_fds(sender, [text.encode()], fds)
signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
"""


def notifying(daemon, manager, script, *options, **env):
    return daemon.spawn("mbctl", *EXEC, *options, "--", sys.executable, "-c", NOTIFY + script,
                        env=environment(daemon.socket, NOTIFY_SOCKET=manager.path, **env))


def test_systemd_hears_the_command_but_not_of_its_restarts(daemon, client, manager):
    process = notifying(daemon, manager, """
say("STATUS=loading " + os.environ["S_PORT"])
say(f"READY=1\\nMAINPID={os.getpid()}\\n")
signal.sigwait({signal.SIGTERM})
say("STOPPING=1\\nSTATUS=bye")
""")
    assert [manager.hear(process) for _ in range(2)] == ["STATUS=loading 443", "READY=1"]
    client.put(PROD, "port", 1)
    assert [manager.hear(process) for _ in range(3)] == ["STATUS=bye", "STATUS=loading 1",
                                                         "READY=1"]
    process.terminate()
    assert process.wait() == 0 and manager.hear(process) == "STOPPING=1\nSTATUS=bye"


def test_descriptors_reach_systemd(daemon, manager):
    process = notifying(daemon, manager, """
ours, theirs = os.pipe()
say("FDSTORE=1", theirs)
os.close(theirs)
print(open(ours).read())
""")
    assert manager.hear(process) == "FDSTORE=1" and process.communicate()[0] == "hello\n"


def test_the_watchdog_is_fed_during_a_restart(daemon, client, manager):
    process = notifying(daemon, manager, "say('READY=1'); signal.pause()", "--timeout", 60000,
                        WATCHDOG_USEC=40000)
    assert manager.hear(process) == "READY=1"
    client.put(PROD, "port", 1)
    assert [manager.hear(process) for _ in range(2)] == ["WATCHDOG=1"] * 2


@needs_root
def test_only_the_command_is_heard_whoever_it_becomes(daemon, manager):
    process = notifying(daemon, manager, f"""
os.setuid({OTHER_USER.uid})
print(os.environ["NOTIFY_SOCKET"], flush=True)
input()
say("READY=1")
input()
""")
    subprocess.run([sys.executable, "-c", NOTIFY + "say('STATUS=stranger')"], check=True,
                   env={"NOTIFY_SOCKET": process.stdout.readline().strip()},
                   **OTHER_USER.popen_arguments())
    print(file=process.stdin, flush=True)
    assert manager.hear(process) == "READY=1"


@pytest.mark.skipif(not shutil.which("systemd-socket-activate"), reason="no systemd")
def test_socket_activation(daemon, client, folder):
    script = """
import os, socket
listener = socket.socket(fileno=3)
mine = os.environ["LISTEN_PID"] == str(os.getpid())
print("start", os.environ["S_PORT"], os.getpid(), flush=True)
while True:
    with listener.accept()[0] as peer:
        peer.send(f"{mine} {os.environ['LISTEN_FDS']} {os.environ['S_PORT']}".encode())
"""
    process = daemon.spawn(shutil.which("systemd-socket-activate"), "-l", folder / "app", "-E",
                           "METABASE_SOCKET", program("mbctl"), *EXEC, "--", sys.executable, "-c",
                           script)
    assert "Listening" in process.stderr.readline()
    for port in (443, 1, 2):
        if port != 443:
            client.put(PROD, "port", port)
            started(process, port)
        with socket.socket(socket.AF_UNIX) as peer:
            peer.connect(str(folder / "app"))
            assert peer.recv(100).decode() == f"True 1 {port}"
        if port == 443:
            started(process, port)


@pytest.mark.parametrize("mode", ["--watch", "--guard"])
def test_a_renderer_is_ready_once_it_has_rendered_and_guards(daemon, client, manager, folder, mode):
    """The reload fails, as it does at boot while the program waits for the renderer."""
    out = folder / "app.json"
    process = daemon.spawn("mbctl", "render", f"{SHOP}/later", "--out", out, mode, "--reload",
                           'echo "socket [$NOTIFY_SOCKET]"; false',
                           env=environment(daemon.socket, NOTIFY_SOCKET=manager.path))
    assert "no key" in manager.hear(process)
    client.add(f"{SHOP}/later")
    while (said := manager.hear(process)) != "READY=1":
        assert "no key" in said
    assert out.exists() and len(daemon.status()["guards"]) == (mode == "--guard")
    assert "socket []" in manager.hear(process)


def start_on_an_edit(daemon, *guard_names):
    for name in guard_names:
        daemon.connect()("GUARD", PROD, 60000, "NAME", name)
    daemon.save()
    daemon.stop()
    daemon.file.write_text(replace_once(daemon.read(), '"443"', '"444"'))
    daemon.start()


@pytest.mark.parametrize("guards, check, port", [
    (["shop"], "true {}", 444), (["shop"], "! grep 444 {}", 443),
    (["shop", "away"], "true {}", 443)])
def test_a_renderer_is_ready_once_an_edit_made_while_stopped_is_settled(daemon, manager, folder,
                                                                        guards, check, port):
    start_on_an_edit(daemon, *guards)
    out = folder / "app.yaml"
    process = daemon.spawn("mbctl", "render", PROD, "--out", out, "--guard", "--guard-name", "shop",
                           "--check", check, "--timeout", 1000 if "away" in guards else 60000,
                           env=environment(daemon.socket, NOTIFY_SOCKET=manager.path))
    assert manager.hear(process) == "READY=1"
    assert f"port: {port}" in out.read_text()
    assert daemon.client("METRICS")["edit_waits"] == ("away" in guards)


@pytest.fixture
def as_init(daemon):
    """Starts mbctl as PID 1, and gives `unshare`, which exits as it does, and its id out here."""
    unshare = [shutil.which("unshare") or "/usr/bin/unshare", "--pid", "--fork", "--kill-child",
               *(["--map-current-user"] if os.getuid() else [])]
    if not os.path.exists(unshare[0]) or subprocess.run([*unshare, "true"]).returncode:
        pytest.skip("cannot make a PID namespace")

    def start(*arguments, **options):
        process = daemon.spawn(*unshare, program("mbctl"), *arguments, **options)
        return process, wait_for(lambda: children(process.pid), "mbctl")[0]
    return start


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize("arguments", [
    ("watch", "/absent"), ("render", PROD, "--watch", "--out", "a.json"),
    ("render", PROD, "--watch", "--out", "a.json", "--socket", "absent"),
    (*EXEC, "--", "sh", "-c", "echo >&2; exec sleep 600")], ids=lambda words: words[0])
def test_a_signal_ends_pid_1(daemon, as_init, folder, arguments, number):
    daemon.client.add("/absent1")  # which `watch` suggests, and so shows that it has started
    process, pid = as_init(*arguments, cwd=folder)
    assert process.stderr.readline()
    os.kill(pid, number)
    assert process.wait(PATIENCE) == 128 + number


def test_pid_1_restarts_a_command_and_reaps_its_orphans(client, as_init):
    process, pid = as_init(*EXEC, "--", "sh", "-c",
                           "(true &); (true &); echo start $S_PORT 0; sleep 600; :")
    started(process, 443)
    client.put(PROD, "port", 1)
    started(process, 1)
    wait_for(lambda: [len(children(each)) for each in children(pid)] == [1], "no zombie")


def test_a_renderer_as_pid_1_reaps_orphans(as_init, folder):
    process, pid = as_init("render", PROD, "--watch", "--out", folder / "a.json", "--reload",
                           "(true &); sleep 0.1 &")
    assert "up to date" in process.stderr.readline()
    wait_for(lambda: not children(pid), "no zombie")
