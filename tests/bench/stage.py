"""Starts the parts of one measurement, and measures processes."""

import contextlib
import itertools
import json
import os
import re
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

from harness import Cse, Gateway, Process, Simulator, acme_declarations, free_port
from harness.ae import Json
from harness.process import LOOPBACK

READER = "Cviewer"
WRITER = "Cdashboard"
MEGABYTE = 1e6

P = TypeVar("P", bound=Process)


class Stage(contextlib.ExitStack):
    """Leaving it stops all that it started."""

    _numbers = itertools.count(1)

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder

    def __enter__(self) -> Self:
        self.folder.mkdir(parents=True, exist_ok=True)
        return self

    def scene(self) -> "Stage":
        """For parts that end before this stage's own."""
        return Stage(self.folder)

    def room(self, name: str) -> Path:
        folder = self.folder / f"{name}{next(self._numbers)}"
        folder.mkdir()
        return folder

    def run(self, process: P, wait: bool = True) -> P:
        self.enter_context(process).start(wait)
        return process

    def profile(self, name: str, content: Json) -> Path:
        path = self.room("profile") / f"{name}.json"
        path.write_text(json.dumps(content))
        return path

    def simulator(self, slaves: Mapping[int, str | Path], **options: Any) -> Simulator:
        return self.run(Simulator(self.room("sim"), slaves, **options))

    def cse(self, profiles: Iterable[str | Path], **options: Any) -> Cse:
        cse = self.run(Cse(self.room("cse"), acme_declarations(profiles), **options))
        for originator in (READER, WRITER):
            cse.ae(originator)
        return cse

    def gateway(
        self, cse: Cse, buses: list[Json], wait: bool = True, url: str = "", **keys: Any
    ) -> Gateway:
        folder = self.room("ipe")
        config = {
            "cse": {"url": url or cse.url},
            "ae": {"name": folder.name, "listen": f"{LOOPBACK}:{free_port()}"},
            "access": {"read": [READER], "write": [WRITER]},
            "stateDir": "state",
            "buses": buses,
            **keys,
        }
        return self.run(Gateway(folder, config), wait)


def bench_program(name: str) -> str:
    return str(Path(os.environ["BENCH_PROGRAMS"], name).resolve())


def read_profile(path: Path, period: str) -> Json:
    """A profile whose comments have lines of their own, with one period for all its points."""
    profile: Json = json.loads(re.sub(r"^\s*//.*$", "", path.read_text(), flags=re.MULTILINE))
    for module in profile["modules"]:
        module["period"] = period
        for point in module["dataPoints"]:
            point.pop("period", None)
    return profile


def register_bank(points: int, period: str, step: int = 1, writable: bool = False) -> Json:
    """A profile with the module m0, whose registers p0, p1... are `step` addresses apart."""
    table = "holdingRegister" if writable else "inputRegister"
    registers = [
        {"name": f"p{n}", "registerType": table, "address": n * step} for n in range(points)
    ]
    return {"modules": [{"name": "m0", "period": period, "dataPoints": registers}]}


def percentile(samples: Sequence[float], percent: int) -> float:
    """By nearest rank, so the 99th of fewer than 100 samples is the largest."""
    return sorted(samples)[-(-len(samples) * percent // 100) - 1]


def cpu_seconds(process: Process) -> float:
    """Of all its threads, ended ones too. This is the clock that clock_getcpuclockid gives."""
    return time.clock_gettime(~process.pid << 3 | 2)


def bus_cpu_seconds(process: Process) -> float:
    """Of the gateway's bus threads, which poll; the main loop decodes, caches and publishes."""
    nanoseconds = 0
    for thread in Path(f"/proc/{process.pid}/task").iterdir():
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):  # another, and ended
            if (thread / "comm").read_text() == "bus\n":
                nanoseconds += int((thread / "schedstat").read_text().split()[0])
    return nanoseconds / 1e9


@dataclass(frozen=True)
class Usage:
    start: float  # of the window, by time.monotonic()
    end: float
    cpu: float  # seconds
    bus_cpu: float
    private_mb: float
    resident_mb: float

    @property
    def cpu_percent(self) -> float:
        return 100 * self.cpu / (self.end - self.start)


def watch(processes: Sequence[Process], during: Callable[[], object]) -> list[Usage]:
    """CPU time while `during` runs, and memory at its end."""
    before = [(cpu_seconds(process), bus_cpu_seconds(process)) for process in processes]
    start = time.monotonic()
    during()
    end, usages = time.monotonic(), []
    for process, (cpu, bus_cpu) in zip(processes, before, strict=True):
        if not process.running:
            raise RuntimeError(
                f"{process.name} ended while it was measured:\n{process.log[-2000:]}"
            )
        status = Path(f"/proc/{process.pid}/status").read_text()
        kilobytes = dict(re.findall(r"^(\w+):\s+(\d+) kB", status, re.MULTILINE))
        private, resident = (int(kilobytes[key]) * 1024 / MEGABYTE for key in ("RssAnon", "VmRSS"))
        used = (cpu_seconds(process) - cpu, bus_cpu_seconds(process) - bus_cpu)
        usages.append(Usage(start, end, *used, private, resident))
    return usages
