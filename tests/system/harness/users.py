"""Acting as a real second user, which only root can do."""

import os
from dataclasses import dataclass

import pytest

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


@dataclass(frozen=True)
class User:
    uid: int
    gid: int
    groups: tuple = ()

    def popen_arguments(self):
        if os.geteuid() != 0:
            pytest.skip("only root can act as another user")
        return {"user": self.uid, "group": self.gid, "extra_groups": list(self.groups)}

    def connect(self, connection, path):
        """The kernel notes who calls connect(), so a child does that on our socket."""
        identity = self.popen_arguments()
        child = os.fork()
        if child == 0:
            status = 255
            try:
                os.setgroups(identity["extra_groups"])
                os.setgid(self.gid)
                os.setuid(self.uid)
                status = connection.connect_ex(path)
            finally:
                os._exit(status)
        if status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]):
            raise OSError(status, os.strerror(status), path)


OTHER_USER = User(65534, 65534)  # nobody:nogroup
