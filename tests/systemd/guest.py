"""A virtual machine with a real systemd, which runs the scripts that it is sent."""

import base64
import shlex
import socket
import subprocess
import time
from pathlib import Path

PATIENCE = 900
FILES = Path(__file__).with_name("files")
# There is no udev, so no device is ever announced. Timers would only take time.
MASKED = ["serial-getty@ttyS0.service", "getty.target", "timers.target", "e2scrub_reap.service",
          "podman-auto-update.service", "podman-restart.service", "podman.service",
          "podman.socket"]
KERNEL_OPTIONS = ["root=/dev/nvme0n1", "rootwait", "rw", "console=ttyS0", "quiet", "panic=-1",
                  "mitigations=off", "cryptomgr.notests", "systemd.hostname=web1",
                  "systemd.wants=agent.service", "systemd.wants=user-database.service",
                  *(f"systemd.mask={unit}" for unit in MASKED)]


class Guest:
    def __init__(self, folder, files):
        """Starts from the image in folder. files has the source of each further file, by name."""
        self.folder, self.disk, self.console = folder, folder / "disk.img", folder / "console.log"
        self.qemu = None
        self.console.write_text("")
        subprocess.run(["cp", folder / "root.img", self.disk], check=True)
        self.copy_in({**{f"/{file.relative_to(FILES)}": file for file in FILES.rglob("*")
                         if file.is_file()}, **files})

    def copy_in(self, files):
        folders = sorted({folder for name in files for folder in Path(name).parents[:-1]})
        commands = [f"mkdir {folder}" for folder in folders]
        for name, source in files.items():
            commands += [f"cd {Path(name).parent}", f"rm {Path(name).name}",
                         f'write "{source}" {Path(name).name}']
        subprocess.run(["/usr/sbin/debugfs", "-w", "-f", "-", self.disk], text=True, check=True,
                       input="\n".join(commands), capture_output=True)

    def boot(self):
        ours, theirs = socket.socketpair()
        ours.settimeout(PATIENCE)
        with ours, theirs, self.console.open("a") as console:
            # With -icount, the guest's time-outs do not depend on how busy the host is.
            self.qemu = subprocess.Popen(
                ["qemu-system-x86_64", "-accel", "tcg", "-icount", "shift=0", "-m", "768",
                 "-nodefaults", "-nic", "none", "-display", "none", "-no-reboot",
                 "-kernel", self.folder / "vmlinuz", "-append", " ".join(KERNEL_OPTIONS),
                 "-drive", f"file={self.disk},format=raw,if=none,id=disk,cache=unsafe",
                 "-device", "nvme,drive=disk,serial=1", "-serial", "stdio",
                 "-chardev", f"socket,id=agent,fd={theirs.fileno()}", "-serial", "chardev:agent"],
                stdin=subprocess.DEVNULL, stdout=console, stderr=console,
                pass_fds=[theirs.fileno()])
            self.port = ours.makefile("rwb")
        assert self.port.readline().endswith(b"ready\n"), self.console.read_text()
        self.attempt("systemctl is-system-running --wait")

    def reboot(self):
        self.send("systemctl reboot")
        self.qemu.wait(PATIENCE)
        self.boot()

    def cut_power(self):
        """Loses whatever the guest has not written to its disk."""
        if self.qemu:
            self.qemu.kill()
            self.qemu.wait()

    def send(self, script):
        self.port.write(base64.b64encode(script.encode()) + b"\n")
        self.port.flush()

    def attempt(self, script):
        """The exit status and the output."""
        self.send(script)
        status, _, output = self.port.readline().partition(b" ")
        return int(status), base64.b64decode(output).decode(errors="replace").strip()

    def run(self, script):
        status, output = self.attempt(script)
        assert status == 0, f"{script}\n{output}\n{self.journal()}"
        return output

    def wait_for(self, script, expected):
        deadline = time.monotonic() + PATIENCE / 3
        while (output := self.attempt(script)[1]) != expected:
            assert time.monotonic() < deadline, f"{script}\n{output}\n{self.journal()}"
            time.sleep(0.5)

    def journal(self):
        return self.attempt("journalctl --boot --lines 25 --output short-monotonic")[1]

    def write(self, name, text):
        self.run(f"printf %s {shlex.quote(text)} | install -D -m 644 /dev/stdin {name}")

    def show(self, unit, name):
        return self.run(f"systemctl show --value --property {name} {unit}")
