"""Checks every #include against make/includes.txt, and that no folder is crowded."""

import graphlib
import re
import sys
from collections import Counter, defaultdict
from pathlib import Path
from typing import Iterator

Table = dict[str, list[str]]

MOST_SOURCES = 25


def read_table(file: Path) -> Table:
    rows = (line.partition("#")[0].split() for line in file.read_text().splitlines())
    return {row[0]: row[1:] for row in rows if row}


def folder_of(file: str) -> str:
    return file.rpartition("/")[0]


def room_of(table: Table, file: str) -> str:
    folder = folder_of(file)
    return table[folder][1] if table.get(folder, [])[:1] == ["="] else folder


def may_include(table: Table, room: str, header: str) -> bool:
    if f"-{header}" in table[room]:
        return False
    return room_of(table, header) == room or header in table[room] or any(
        may_include(table, lower, header) for lower in table[room] if lower in table)


def sources(root: Path, pattern: str) -> list[str]:
    return [str(path.relative_to(root)) for top in ("protocol", "daemon", "client")
            for path in sorted((root / top).rglob(pattern))]


def includes(root: Path) -> Iterator[tuple[str, int, str]]:
    for file in sources(root, "*.[ch]") + sources(root, "*.cpp"):
        for number, line in enumerate((root / file).read_text().splitlines(), 1):
            found = re.match(r'#include (?:"(.*)"|<(metabase\.h)>)', line)
            if not found:
                continue
            name = found[1] or found[2]
            places = (name, f"{folder_of(file)}/{name}", f"client/lib/{name}")
            yield file, number, next((each for each in places if (root / each).exists()), name)


def cycle_in(graph: dict[str, set[str]]) -> list[str]:
    try:
        graphlib.TopologicalSorter({node: graph[node] - {node} for node in graph}).prepare()
    except graphlib.CycleError as error:
        return list(reversed(error.args[1]))
    return []


def faults(root: Path) -> Iterator[str]:
    table = read_table(root / "make" / "includes.txt")
    rooms = {folder: {room_of(table, name) if name not in table else name
                      for name in names if name[0] not in "-="} for folder, names in table.items()}
    modules: dict[str, set[str]] = defaultdict(set)
    if cycle := cycle_in(rooms):
        yield f"make/includes.txt: these folders form a cycle: {' -> '.join(cycle)}"
        return
    for file, number, header in includes(root):
        modules[file.rpartition(".")[0]].add(header[:-2])
        row = file if file in table else room_of(table, file)
        if row not in table:
            yield f"{file}:{number}: {row} has no row in make/includes.txt"
        elif not may_include(table, row, header):
            yield f"{file}:{number}: {row} may not include {header}"
    if cycle := cycle_in(modules):
        yield f"these files (each .c with its .h) include each other: {' -> '.join(cycle)}"
    for folder, count in Counter(map(folder_of, sources(root, "*.c"))).items():
        if count > MOST_SOURCES:
            yield f"{folder} has {count} .c files; merge them by concept, or group them by subject"


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1] if len(sys.argv) > 1 else "."))) or None)
