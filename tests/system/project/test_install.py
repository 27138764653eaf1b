"""What `make install` leaves, used from outside the checkout."""

import os
import re
import shlex
import subprocess

import pytest

from harness import BUILD, ROOT, run
from harness.links import broken_links, pages_in

PROGRAM = r"""
#include <metabase.h>
#include <stdio.h>

int main(void)
{
    mb_client *mb;
    mb_value value;

    if (mb_connect(NULL, &mb) != MB_OK ||
        mb_get(mb, MB_ROOT, "/LM/W3SVC/1", "ConnectionTimeout", MB_INHERIT, &value) != MB_OK)
        return 1;
    printf("%u\n", value.dword);
    mb_value_clear(&value);
    mb_disconnect(mb);
}
"""


def output(*command, **variables):
    environment = {name: value for name, value in os.environ.items() if "MAKE" not in name}
    result = subprocess.run(command, env={**environment, **variables}, text=True,
                            stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    assert result.returncode == 0, result.stdout
    return result.stdout


def make(*arguments):
    """Takes the programs as they were built, whatever their flags were."""
    output("flock", BUILD, "make", "-C", ROOT, f"BUILD={BUILD}", "--old-file=all",
           f"--old-file={BUILD}/bin/mbctl", *arguments)


def files_in(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if not path.is_dir()}


@pytest.fixture
def prefix(folder):
    make("install", f"PREFIX={folder}/prefix")
    return folder / "prefix"


def test_everything_goes_under_the_prefix_and_away_again(folder):
    places = ("PREFIX=/opt/m", f"DESTDIR={folder}/a stage")
    make("install", *places)
    assert all(name.startswith("a stage/opt/m/") for name in files_in(folder))
    assert files_in(folder / "a stage/opt/m") >= {
        "bin/metabased", "bin/mbctl", "bin/adsutil", "bin/iisback", "bin/iiscnfg",
        "lib/libmetabase.so", "lib/libmetabase.so.1", "lib/libmetabase.a", "include/metabase.h",
        "lib/pkgconfig/metabase.pc", "lib/systemd/system/metabased.service",
        "lib/systemd/system/metabased.socket", "lib/sysusers.d/metabase.conf",
        "share/man/man1/mbctl.1", "share/man/man5/metabased.yaml.5", "share/man/man8/metabased.8",
        "bin/mbshare", "bin/mbshare-setup", "lib/systemd/system/mbshare.service",
        "share/man/man8/mbshare.8", "share/doc/metabase/examples/mbshare.yaml",
        "share/bash-completion/completions/mbctl"}
    make("uninstall", *places)
    assert files_in(folder) == set()


def test_a_program_built_with_pkg_config_runs(prefix, daemon, folder):
    flags = shlex.split(output("pkg-config", "--cflags", "--libs", "metabase",
                               PKG_CONFIG_PATH=prefix / "lib/pkgconfig"))
    if "__asan_init" in output("nm", "-D", prefix / "lib/libmetabase.so"):
        flags.append("-fsanitize=address,undefined")
    (folder / "program.c").write_text(PROGRAM)
    output("cc", folder / "program.c", "-o", folder / "program", *flags)
    daemon.run(prefix / "bin/mbctl", "set", "/LM/W3SVC", "ConnectionTimeout", 90)
    assert daemon.run(folder / "program").stdout == "90\n"
    assert run(prefix / "bin/mbctl", "--file", daemon.file, "get", "/LM/W3SVC/1", "ServerComment",
               cwd=folder).stdout == "Shop\n"


def test_the_units_are_sound_and_confined(prefix):
    units = prefix / "lib/systemd/system"
    assert output("systemd-analyze", "verify", *units.iterdir(), MANPATH=prefix / "share/man") == ""
    for unit in ("metabased.service", "mbshare.service"):
        report = output("systemd-analyze", "security", "--offline=true", units / unit)
        assert float(re.search(r"Overall exposure level.*: (\d+\.\d)", report)[1]) <= 1.5


def test_only_the_agent_links_what_reaches_etcd(prefix):
    for file in ("bin/mbshare", "bin/metabased", "bin/mbctl", "lib/libmetabase.so"):
        headers = output("readelf", "--dynamic", prefix / file)
        needed = re.findall(r"NEEDED.*(libcurl|libprotobuf)", headers)
        assert len(needed) == (2 if file == "bin/mbshare" else 0), file


def test_the_guides_come_with_all_that_they_link_to(prefix):
    guides = prefix / "share/doc/metabase"
    assert files_in(guides) >= {str(page.relative_to(ROOT)) for page in pages_in(ROOT)}
    assert broken_links(guides) == []
