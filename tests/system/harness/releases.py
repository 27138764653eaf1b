"""Earlier releases, built from the git history. Each is kept in the build folder."""

import fcntl
import os
import shutil
import subprocess

import pytest

from .programs import BUILD, ROOT, environment

RELEASES = {"1.0.0": "dfccecf", "1.1.0": "5c292c4"}


def unpack(commit, folder):
    git = shutil.which("git")
    archive = git and subprocess.run([git, "-C", ROOT, "archive", commit], capture_output=True)
    if not archive or archive.returncode:
        pytest.skip(f"no git history with {commit}")
    folder.mkdir(exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    (folder / "unpacked").touch()


def build_release(release, *programs):
    """Makes the library and those programs, and gives the release's own build folder."""
    folder = BUILD / f"release-{release}"
    with open(f"{folder}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "unpacked").exists():
            unpack(RELEASES[release], folder)
        subprocess.run(["make", "-s", f"-j{os.cpu_count()}", "-C", folder, "CFLAGS=-O0 -w",
                        *(f"build/bin/{name}" for name in programs), "build/lib/libmetabase.so"],
                       env={"PATH": environment()["PATH"]}, check=True)
    return folder / "build"
