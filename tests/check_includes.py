"""Checks that includes go one way only, as the table in docs/architecture.md says."""

import graphlib
import re
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath

BELOW_THE_PROGRAM = ("ipe/modbus", "ipe/ae", "ipe/onem2m", "hw", "cache", "sdt", "base")
MAY_INCLUDE = {
    "base": (),
    "sdt": ("base",),
    "hw": ("sdt", "base"),
    "cache": ("sdt", "base"),
    "ipe/onem2m": ("base",),
    "ipe/ae": ("ipe/onem2m", "cache", "base"),
    "ipe/modbus": ("ipe/ae", "hw", "cache", "sdt", "base"),
    "ipe/app": BELOW_THE_PROGRAM,
    "bridge": ("ipe/ae", "ipe/onem2m", "sdt", "base"),
}
# These meet only through the headers directly in bridge/.
KEPT_APART = ("bridge/server", "bridge/onem2m", "bridge/lwm2m", "bridge/ocf")
INCLUDE = re.compile(r'\s*#\s*include\s+"([^"]+)"')


def within(path: PurePosixPath, folders: Iterable[str]) -> str:
    return next((folder for folder in folders if path.is_relative_to(folder)), "")


def includes(root: Path) -> Iterator[tuple[PurePosixPath, int, PurePosixPath]]:
    for top in sorted({folder.split("/")[0] for folder in MAY_INCLUDE}):
        for path in sorted((root / top).rglob("*.[ch]")):
            for number, line in enumerate(path.read_text().splitlines(), 1):
                if match := INCLUDE.match(line):
                    yield PurePosixPath(path.relative_to(root)), number, PurePosixPath(match[1])


def problems(root: Path) -> Iterator[str]:
    uses: dict[PurePosixPath, set[PurePosixPath]] = defaultdict(set)
    for source, number, header in includes(root):
        row = within(source, MAY_INCLUDE)
        parts = {within(source, KEPT_APART), within(header, KEPT_APART)}
        if not row:
            yield f"{source}: it is in no folder of the table"
        elif ".." in header.parts or within(header, MAY_INCLUDE) not in (row, *MAY_INCLUDE[row]):
            yield f"{source}:{number}: {row}/ may not include {header}"
        elif len(parts - {""}) > 1:
            yield f"{source}:{number}: {header} is of another part of the bridge"
        # A folder and its own subfolders are one part, which may use each other.
        if not (header.is_relative_to(source.parent) or source.is_relative_to(header.parent)):
            uses[source.parent].add(header.parent)
    try:
        graphlib.TopologicalSorter(uses).prepare()
    except graphlib.CycleError as error:
        yield "these folders include each other: " + " <- ".join(map(str, error.args[1]))


if __name__ == "__main__":
    found = list(problems(Path(sys.argv[1])))
    sys.exit("\n".join(found) if found else 0)
