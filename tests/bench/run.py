"""Runs the benchmark's parts, prints their tables, and stores them."""

import argparse
import os
import platform
import re
import shutil
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path

from harness import run_ipe

from . import (
    bridge,
    cycle,
    dashboard,
    delivery,
    distance,
    footprint,
    lwm2m,
    micro,
    ocf,
    outputs,
    peers,
    scale,
    sizes,
    writes,
)
from .results import Results, Table, render
from .stage import Stage

PARTS: dict[str, Callable[[Stage], Iterator[Table]]] = {
    "cycle": cycle.measure,
    "integrity": delivery.measure_integrity,
    "latency": delivery.measure_latency,
    "distance": distance.measure,
    "write": writes.measure,
    "micro": micro.measure,
    "sizes": sizes.measure,
    "footprint": footprint.measure,
    "outputs": outputs.measure,
    "scale": scale.measure,
    "bridge": bridge.measure,
    "lwm2m": lwm2m.measure,
    "ocf": ocf.measure,
    "dashboard": dashboard.measure,
}


def describe_machine() -> dict[str, str]:
    model = re.search(r"^(?:model name|Model)\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.M)
    system = platform.freedesktop_os_release()["PRETTY_NAME"]
    return {
        "Machine": f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores",
        "System": f"{system}, Linux {platform.release().split('-')[0]}",
        "Programs": f"{run_ipe('--version').stdout.strip()}, ACME {metadata.version('acmecse')}, "
        + peers.versions(),
        "Load average before the run": f"{os.getloadavg()[0]:.1f}",
    }


def run_part(name: str, folder: Path) -> list[Table] | None:
    """None if it could not be measured."""
    start, tables = time.monotonic(), []
    print(f"{name}:", file=sys.stderr, flush=True)
    try:
        with Stage(folder / name) as stage:
            for table in PARTS[name](stage):
                print(render(table), end="\n\n", flush=True)
                tables.append(table)
    except (OSError, RuntimeError):
        traceback.print_exc()
        print(f"bench: {name} failed; its logs are in {folder / name}", file=sys.stderr)
        return None
    print(f"{name} took {time.monotonic() - start:.0f} s\n", file=sys.stderr)
    return tables


def main() -> int:
    parser = argparse.ArgumentParser("bench", description=__doc__)
    parser.add_argument("--folder", type=Path, required=True, help="for the parts' files and logs")
    parser.add_argument("--results", type=Path, required=True, help="the JSON file to write")
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; by default all")
    options = parser.parse_args()
    if unknown := [name for name in options.parts if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]}; choose among: {', '.join(PARTS)}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    results = Results(describe_machine())
    chosen = options.parts or list(PARTS)
    for name in chosen:
        shutil.rmtree(options.folder / name, ignore_errors=True)
        if tables := run_part(name, options.folder.resolve()):
            results.parts[name] = tables
    results.save(options.results)
    print(f"Targets: {results.score()}. The results are in {options.results}")
    return 0 if results.parts.keys() == set(chosen) else 1


if __name__ == "__main__":
    sys.exit(main())
