"""One metabased with a folder of its own."""

import json
import os
import re
import shlex
import signal
import subprocess

from .files import as_bytes, replace_file, replace_once
from .programs import BUILD, check_no_sanitizer_report, environment, program, run
from .resp import Client
from .waiting import PATIENCE, wait_for


class Daemon:
    """`home` holds the log, the configuration, the socket and the data folder `dir`.

    `xml` and `schema` are the contents of the two files; without them the folder is empty.
    `config` is a dict of settings, or YAML text, to go with `dir` and `socket`.
    `preload` names a library from tests/system/preload, and `prefix` is a command to run under.
    `programs` is the folder of another build.
    """

    def __init__(self, home, xml=None, schema=None, config=None, env=None, preload=None,
                 prefix=(), programs=BUILD / "bin"):
        self.programs = programs
        self.home = home
        self.dir = home / "data"
        self.socket = home / "metabase.sock"
        self.config_file = home / "metabased.yaml"
        self.log_file = home / "log"
        self.file = self.dir / "MetaBase.xml"
        self.schema_file = self.dir / "MBSchema.xml"
        self.history_dir = self.dir / "History"
        self.env = dict(env or {})
        self.prefix = list(prefix)
        self.process = None
        self._clients, self._children = [], []
        self._client = None
        self.dir.mkdir(parents=True)
        self.log_file.touch()
        self.configure(config or {})
        for path, content in ((self.file, xml), (self.schema_file, schema)):
            if content is not None:
                path.write_bytes(as_bytes(content))
        if preload:
            self.env["LD_PRELOAD"] = BUILD / "tests" / f"{preload}.so"
            self.env["HOLD_FOLDER"] = home
            self.add_asan_option("verify_asan_link_order=0")

    def add_asan_option(self, option):
        present = self.env.get("ASAN_OPTIONS", os.environ.get("ASAN_OPTIONS", ""))
        self.env["ASAN_OPTIONS"] = f"{present}:{option}"

    def configure(self, config):
        if isinstance(config, dict):
            config = "".join(f"{name}: {json.dumps(value)}\n" for name, value in config.items())
        self.config_file.write_text(f"dir: {self.dir}\nsocket: {self.socket}\n{config}")

    # The process

    def launch(self):
        """Starts it without waiting for it to listen."""
        assert self.process is None
        launcher = shlex.split(os.environ.get("METABASE_LAUNCHER", ""))
        command = [*self.prefix, *launcher, self.programs / "metabased", "--config",
                   self.config_file]
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log,
                                            stderr=log, env=environment(self.socket, **self.env))

    def start(self):
        self.launch()
        self._client = self.wait_for(self._try_to_connect, "the daemon to listen")
        return self

    def _try_to_connect(self):
        try:
            return self.connect()
        except (FileNotFoundError, ConnectionError):
            return None

    def start_refused(self):
        """Expects it not to start, and returns what it said."""
        said = len(self.log)
        self.launch()
        assert self.wait_for_exit() > 0, self.log
        return self.log[said:]

    @property
    def pid(self):
        return self.process.pid

    def signal(self, number):
        self.process.send_signal(number)

    def wait_for_exit(self):
        try:
            wait_for(lambda: self.process.poll() is not None, "the daemon to exit", 2 * PATIENCE)
        finally:
            self.process.kill()
            status = self.process.wait()
            self.process = None
        return status

    def stop(self, status=0):
        """SIGTERM. `status=None` accepts any exit status, but no death by a signal."""
        self.signal(signal.SIGTERM)
        actual = self.wait_for_exit()
        assert actual >= 0 and status in (None, actual), f"exit status {actual}\n{self.log}"

    def kill(self):
        self.signal(signal.SIGKILL)
        assert self.wait_for_exit() == -signal.SIGKILL, self.log

    def restart(self):
        self.stop()
        return self.start()

    def crash_and_restart(self):
        self.kill()
        return self.start()

    def finish(self):
        """Ends whatever is left, and fails if the daemon died or a sanitizer spoke."""
        for child in self._children:
            child.kill()
            child.wait()
        for client in self._clients:
            client.close()
        if self.process:
            self._check_running()
            self.stop(status=None)
        check_no_sanitizer_report(self.log)

    def _check_running(self):
        status = self.process.poll()
        assert status is None, f"the daemon exited with status {status}\n{self.log}"

    @property
    def log(self):
        return self.log_file.read_text(errors="replace")

    def wait_for(self, condition, what="the condition", timeout=PATIENCE):
        def holds():
            self._check_running()
            return condition()
        return wait_for(holds, what, timeout)

    def wait_for_log(self, text):
        self.wait_for(lambda: text in self.log, f"{text!r} in the log")

    # Its clients

    @property
    def client(self):
        """A RESP3 connection, made anew at each start."""
        return self._client

    def connect(self, protocol=3, user=None):
        self._clients.append(Client(self.socket, protocol, user))
        return self._clients[-1]

    def status(self):
        return self.client("STATUS")

    def counter(self, name):
        return self.status()["counters"][name]

    def wait_for_counter(self, name, value):
        self.wait_for(lambda: self.counter(name) == value, f"{name} to be {value}")

    def save(self):
        self.client("SAVEDATA")

    def wait_until_saved(self):
        def saved():
            status = self.status()
            return status["file_current"] and (status["last_save"] or {}).get("result") == "OK"
        self.wait_for(saved, "MetaBase.xml to be brought up to date")

    def run(self, name, *arguments, **options):
        return run(self.programs / name, *arguments, socket=self.socket, **options)

    def mbctl(self, *arguments, **options):
        return self.run("mbctl", *arguments, **options)

    def spawn(self, name, *arguments, **options):
        """A program in the background, with text pipes. It is killed when the test ends."""
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self._children.append(subprocess.Popen(
            [program(name), *map(str, arguments)],
            **{"env": environment(self.socket), "encoding": "utf-8", **pipes, **options}))
        return self._children[-1]

    # Its files

    def read(self):
        """MetaBase.xml, with its line ends as they are."""
        return self.file.read_bytes().decode()

    def write(self, content):
        replace_file(self.file, content)

    def await_edit(self, action):
        """Does the action, waits until the daemon has dealt with an edit, and says how."""
        before = self.status()["last_edit"]
        action()
        self.wait_for(lambda: self.status()["last_edit"] != before, "the edit to be noticed")
        return self.status()["last_edit"]

    def save_buffer(self, content):
        return self.await_edit(lambda: self.write(content))

    def edit(self, old, new):
        return self.save_buffer(replace_once(self.read(), old, new))

    def history(self):
        """The (major, minor) of each metabase file in History/, in order."""
        names = (re.fullmatch(r"MetaBase_(\d{10})_(\d{10})\.xml", path.name)
                 for path in self.history_dir.glob("*"))
        return sorted((int(name[1]), int(name[2])) for name in names if name)

    def history_file(self, major, minor=0, kind="MetaBase"):
        return self.history_dir / f"{kind}_{major:010}_{minor:010}.xml"

    def error_files(self):
        return sorted(self.history_dir.glob("MetaBaseError_*.xml"))
