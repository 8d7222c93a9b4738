"""How the cost of `check` grows with the size of a configuration.

`check` loads generated files of two sizes. The tables give its processor time, as the least of five
runs, and its peak resident memory. Both include starting the program.
"""

import json
import os
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

from harness.ae import Json
from harness.process import program

from .results import Row, Table
from .stage import Stage

RUNS = 5
LIMIT = 20  # for ten times the size
DEVICES_ON_A_BUS = 200


def write_profile(path: Path, modules: int = 1, points: int = 1) -> str:
    def point(module: int, index: int) -> Json:
        address = module * points + index
        return {"name": f"p{index}", "registerType": "holdingRegister", "address": address}

    content = [
        {"name": f"m{module}", "dataPoints": [point(module, index) for index in range(points)]}
        for module in range(modules)
    ]
    path.write_text(json.dumps({"modules": content}))
    return path.name


def buses_of(profiles: list[str], per_bus: int = DEVICES_ON_A_BUS) -> list[Json]:
    devices = [
        {"name": f"d{index}", "slaveID": 1 + index % per_bus, "profile": profile}
        for index, profile in enumerate(profiles)
    ]
    return [
        {"name": f"b{start}", "port": f"tty{start}", "devices": devices[start : start + per_bus]}
        for start in range(0, len(devices), per_bus)
    ]


Site = Callable[[Path, int], list[Json]]

# What grows, its smaller number, and the buses of a site that has so many.
SITES: list[tuple[str, int, Site]] = [
    ("devices", 5000, lambda folder, n: buses_of([write_profile(folder / "p.json")] * n)),
    (
        "devices with a profile each",
        500,
        lambda folder, n: buses_of([write_profile(folder / f"p{i}.json") for i in range(n)]),
    ),
    ("points", 6000, lambda folder, n: buses_of([write_profile(folder / "p.json", points=n)])),
    ("modules", 5000, lambda folder, n: buses_of([write_profile(folder / "p.json", modules=n)])),
    ("buses", 25, lambda folder, n: buses_of([write_profile(folder / "p.json")] * n, per_bus=1)),
]


def cost_of_check(folder: Path, buses: list[Json]) -> tuple[float, float]:
    """Milliseconds of processor time, and MiB."""
    path, peak = folder / "gateway.json", folder / "peak"
    path.write_text(json.dumps({"buses": buses}))
    command = [*program("MODBUS_IPE", "modbus-ipe"), "check", "-c", str(path)]
    times = []
    for _ in range(RUNS):
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as child:
            _, status, usage = os.wait4(child.pid, 0)
        if status != 0:
            raise RuntimeError(f"check refused {path}")
        times.append(1000 * (usage.ru_utime + usage.ru_stime))
    # A child of this process would inherit its peak.
    timed = ["/usr/bin/time", "-f", "%M", "-o", str(peak), *command]
    subprocess.run(timed, stdout=subprocess.DEVNULL, check=True)
    return min(times), int(peak.read_text()) / 1024


def measure(stage: Stage) -> Iterator[Table]:
    tables = [Table("Processor time of `check`"), Table("Memory of `check`")]
    for what, count, site in SITES:
        folder = stage.room("site")
        small = cost_of_check(folder, site(folder, count))
        large = cost_of_check(folder, site(folder, 10 * count))
        for table, unit, less, more in zip(tables, ["ms", "MiB"], small, large, strict=True):
            target, met = f"ratio under {LIMIT}", more / less < LIMIT
            row = Row(f"{10 * count:,} {what}", more, unit, less, f"{count:,}", target, met)
            table.rows.append(row)
    yield from tables
