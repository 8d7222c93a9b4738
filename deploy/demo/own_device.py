"""The user's own device in the demo, for `make demo DEVICE=...`."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path

from harness import run_ipe

NAME = "mine"  # not the file's name, which could be that of another device in the demo
PERIOD = "2s"  # short enough to watch; a table's default is 10 s


@dataclass(frozen=True)
class OwnDevice:
    name: str
    label: str
    profile: str
    first_point: str | None  # MODULE/POINT, to show in an example

    @staticmethod
    def load(source: str, folder: Path) -> "OwnDevice":
        """`source` is a register table, a profile's file, or the name of a shipped profile."""
        path = Path(source).expanduser().resolve()
        if not path.suffix:
            profile = source
        elif not path.is_file():
            raise RuntimeError(f"DEVICE: there is no file {path}")
        elif path.suffix.lower() == ".json":
            profile = str(path)
        else:
            profile = import_table(path, folder)
        return OwnDevice(NAME, path.stem, profile, first_published_point(profile))


def import_table(table: Path, folder: Path) -> str:
    imported = run_ipe("import", "--period", PERIOD, table)
    print(imported.stderr, end="", file=sys.stderr)
    if imported.returncode != 0:
        raise RuntimeError(
            f"{table.name} was not imported. Correct it as the report says. Or run "
            f"build/modbus-ipe import with the options that the report names, save its output "
            f"as {NAME}.json, and give DEVICE={NAME}.json"
        )
    profile = folder / f"{NAME}.json"
    profile.write_text(imported.stdout)
    return str(profile)


def first_published_point(profile: str) -> str | None:
    shown = run_ipe("profiles", profile, "--json")
    if shown.returncode != 0:
        raise RuntimeError(f"DEVICE is not a profile that loads:\n{shown.stderr.rstrip()}")
    published = (
        f"{module['name']}/{point['name']}"
        for module in json.loads(shown.stdout)["modules"]
        for point in module["dataPoints"]
        if module.get("publish") != "onRead"
        and point.get("readable", True)
        and not point.get("hidden")
    )
    return next(published, None)
