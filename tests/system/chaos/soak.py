"""Storm after storm, with the invariants checked and the gateway's size taken after each.

The gateway is ended only in the first quarter, since a restart would hide a leak. Private memory
rises slowly at first, while glibc fills its per-thread caches, which are bounded. To tell that from
a leak, run again with GLIBC_TUNABLES=glibc.malloc.tcache_count=0.
"""

import argparse
import itertools
import re
import signal
import statistics
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from . import invariants
from .plant import BINDINGS, Plant
from .storm import Storm

STORM_SECONDS = 20
# A restart would hide a leak, so the gateway is ended only in the first quarter.
KILLING_SHARE = 0.25
FEWEST_SAMPLES = 6
BURST = 30  # writes at once; what they take must be given back


class Size(NamedTuple):
    """Anonymous memory is the resident memory that is not a file's: heap, stacks and data."""

    anonymous_kib: float
    descriptors: float
    threads: float


ALLOWED_GROWTH = Size(anonymous_kib=256, descriptors=2, threads=2)


def size_of(pid: int) -> Size:
    status = dict(re.findall(r"(\w+):\s+(\d+)", Path(f"/proc/{pid}/status").read_text()))
    descriptors = len(list(Path(f"/proc/{pid}/fd").iterdir()))
    return Size(int(status["RssAnon"]), descriptors, int(status["Threads"]))


def growth(sizes: list[Size]) -> Iterator[str]:
    """Compares the medians of the middle and last third. The first is for warming up."""
    if len(sizes) < FEWEST_SAMPLES:
        yield f"{len(sizes)} samples show no trend; run for longer"
        return
    third = len(sizes) // 3
    for name, allowed, *samples in zip(Size._fields, ALLOWED_GROWTH, *sizes, strict=True):
        first, middle, last = (
            statistics.median(part)
            for part in (samples[:third], samples[third:-third], samples[-third:])
        )
        print(f"{name}, median of each third: {first:g}, {middle:g}, {last:g}")
        if last - middle > allowed:
            yield f"{name} grew by {last - middle:g}, where {allowed} is allowed"


def soak(plant: Plant, seed: int, seconds: float) -> list[str]:
    storm = Storm(plant, seed)
    began = time.monotonic()
    turns = itertools.cycle(([], [], ["cse"]))
    sizes: list[Size] = []
    while (elapsed := time.monotonic() - began) < seconds:
        killing = elapsed < seconds * KILLING_SHARE
        if not killing and not sizes:
            storm.burst(BURST)
        storm.run(STORM_SECONDS, [*next(turns), *(["gateway"] if killing else [])])
        if found := invariants.violations(plant):
            print(invariants.timeline(plant))
            return found
        size = size_of(plant.gateway.pid)
        print(f"{time.monotonic() - began:5.0f} s: process {plant.gateway.pid}, {size}")
        if not killing:
            sizes.append(size)
    return list(growth(sizes))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the logs; must not exist")
    parser.add_argument("--minutes", type=float, required=True)
    parser.add_argument("--seed", type=int, required=True, help="also picks the binding")
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    arguments.folder.mkdir(parents=True)
    binding = BINDINGS[arguments.seed % len(BINDINGS)]
    print(f"seed {arguments.seed}, {binding}, logs in {arguments.folder}")
    with Plant(arguments.folder.resolve(), binding) as plant:
        found = soak(plant, arguments.seed, arguments.minutes * 60)
        print(invariants.summary(plant))
    found = list(dict.fromkeys(found + plant.gateway.crashes()))
    print(*found, "soak: FAILED" if found else "soak: passed", sep="\n")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
