"""mbctl on a pseudo-terminal."""

import contextlib
import os
import select
import subprocess

from harness import check_no_sanitizer_report, environment, program, wait_for


class Terminal:
    def __init__(self, daemon, *arguments, **env):
        self.screen = ""
        self._bytes = b""
        self._master, slave = os.openpty()
        self.process = subprocess.Popen(
            [program("mbctl"), *map(str, arguments)], stdin=slave, stdout=slave, stderr=slave,
            env=environment(daemon.socket, **{"TERM": "xterm", "NO_COLOR": "", **env}))
        os.close(slave)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        os.close(self._master)

    def _read(self):
        with contextlib.suppress(OSError):  # EIO once the program has gone
            while select.select([self._master], [], [], 0)[0]:
                self._bytes += os.read(self._master, 65536)
        self.screen = self._bytes.decode(errors="replace").replace("\r\n", "\n")
        return self.screen

    def expect(self, text):
        try:
            wait_for(lambda: text in self._read(), repr(text))
        finally:
            print(self.screen)

    def answer(self, prompt, line):
        self.expect(prompt)
        os.write(self._master, f"{line}\n".encode())

    def finish(self, status=0):
        wait_for(lambda: self._read() is not None and self.process.poll() is not None, "the exit")
        check_no_sanitizer_report(self._read())
        assert self.process.returncode == status, self.screen
        return self.screen


def on_terminal(daemon, *arguments, status=0, **env):
    with Terminal(daemon, *arguments, **env) as terminal:
        return terminal.finish(status)
