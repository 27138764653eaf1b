"""What compiled programs rely on.

library_abi.txt pins what has been released. The header may have more, and `make pin-abi` adds that
to the file for a release.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from harness import BUILD, ROOT

HEADER = ROOT / "client/lib/metabase.h"
PINS = ROOT / "tests/system/library_abi.txt"
PINNED = PINS.read_text().splitlines()

# Valid as C and as C++.
FIRST_PROGRAM = r"""
#include <metabase.h>
#include <stdio.h>

int main(void)
{
    mb_client *mb;
    mb_handle site;
    mb_value seconds;

    if (mb_connect(NULL, &mb) != MB_OK ||
        mb_open_key(mb, MB_ROOT, "/LM/W3SVC/2", MB_READ | MB_WRITE, 5000, &site) != MB_OK)
        return 1;
    mb_set(mb, site, "", "ServerComment", mb_string("News"));
    mb_set(mb, site, "/ROOT", "AccessFlags", mb_dword(513));
    if (mb_close_key(mb, site) != MB_OK ||
        mb_put(mb, "/LM/W3SVC", "ConnectionTimeout", mb_dword(90)) != MB_OK ||
        mb_get(mb, MB_ROOT, "/LM/W3SVC/2", "ConnectionTimeout", MB_INHERIT, &seconds) != MB_OK)
        return 1;
    printf("%u\n", seconds.dword);
    mb_value_clear(&seconds);
    mb_disconnect(mb);
}
"""


def output(*command, **options):
    return subprocess.run(command, check=True, text=True, stdout=subprocess.PIPE, **options).stdout


def is_sanitized():
    return "__asan_init" in output("nm", "-D", BUILD / "lib/libmetabase.so")


def describe(folder):
    """A line for each constant, structure, member and function, as the compiler sees it."""
    code = re.sub(r"/\*.*?\*/", "", HEADER.read_text(), flags=re.S)
    constants = re.findall(r"(?:#define |\t)(MB_\w+) (?!\")", code)
    facts = [(f"{name} = %ju", f"(uintmax_t){name}") for name in constants]
    for name, body in re.findall(r"typedef struct (\w+) \{(.*?)\}", code, re.S):
        facts.append((f"sizeof {name} = %zu", f"sizeof({name})"))
        facts += [(f"{name}.{member}: %zu bytes at %zu",
                   f"sizeof((({name} *)0)->{member}), offsetof({name}, {member})")
                  for member in re.findall(r"(\w+)[,;]", body)]
    prints = "".join(f'printf("{text}\\n", {values});' for text, values in facts)
    output("gcc", "-xc", "-", "-o", folder / "abi", "-aux-info", folder / "prototypes",
           input=f'#include "{HEADER}"\n#include <stdio.h>\nint main(void) {{ {prints} }}')
    prototypes = re.findall(r"metabase\.h:.*\*/ extern (.*);", (folder / "prototypes").read_text())
    return output(folder / "abi").splitlines() + prototypes


@pytest.mark.skipif(sys.maxsize < 2**32, reason="the sizes are those of a 64-bit machine")
def test_the_header_keeps_all_that_was_released(folder):
    assert set(PINNED) - set(describe(folder)) == set()


@pytest.mark.parametrize("library, table", [("libmetabase.so", "-D"), ("libmetabase.a", "-g")])
def test_the_declared_functions_are_exported_and_nothing_else(library, table, folder):
    symbols = re.findall(r"^\w+ \w (\S+)", output("nm", table, "--defined-only",
                                                  BUILD / "lib" / library), re.M)
    assert sorted(symbols) == sorted(re.findall(r"(mb_\w+) \(", "\n".join(describe(folder))))


def test_the_library_needs_only_libc_and_never_prints_or_exits():
    library = BUILD / "lib/libmetabase.so"
    needed = set(re.findall(r"NEEDED\s+(lib\w+|\S+)", output("objdump", "-p", library)))
    assert needed - {"libasan", "libubsan"} == {"libc"}
    used = set(re.findall(r"U (\w+)", output("nm", "-D", library)))
    assert not used & {"stdout", "stderr", "printf", "puts", "perror", "exit", "_exit", "abort",
                       "signal", "sigaction", "pthread_create"}


@pytest.mark.parametrize("compiler", [("gcc", "-xc", "-std=c99"), ("g++", "-xc++", "-std=c++11")])
def test_a_strict_compiler_takes_the_header(compiler, daemon, folder):
    sanitizers = ["-fsanitize=address,undefined"] if is_sanitized() else []
    output(*compiler, "-Wall", "-Wextra", "-Wpedantic", "-Werror", f"-I{HEADER.parent}", "-",
           f"-L{BUILD}/lib", f"-Wl,-rpath,{BUILD}/lib", "-lmetabase", *sanitizers,
           "-o", folder / "first", input=FIRST_PROGRAM)
    assert daemon.run(folder / "first").stdout == "90\n"
    assert daemon.client.get("/LM/W3SVC/2/ROOT", "AccessFlags") == 513


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        lines = describe(Path(scratch))
    if lost := [line for line in PINNED if line not in lines]:
        sys.exit("metabase.h has changed what was released:\n" + "\n".join(lost))
    PINS.write_text("".join(f"{line}\n" for line in lines))
