"""Many slaves, buses and points; and the rate at which the CSE becomes the limit.

On the serial lines each slave has 10 registers, answers in 2 ms at 115200 baud, and is polled
without a pause. Over Modbus TCP each has 250, read every second. Values stand still while polling
is measured. A cost counts as linear if it grows at most 10% more than the number of points.
Memory's growth is judged beyond that of a gateway with one slave, since the program's own size
would hide it.

To find the CSE's limit, every module then changes at every read. Beyond that rate, the gateway
merges a module's waiting readings into its newest.
"""

import re
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

from harness import Gateway, Simulator, device
from harness.gateway import text_page
from harness.process import PATIENCE

from .results import Row, Table
from .stage import Stage, cpu_seconds, register_bank, watch
from .wire import MAX_REGISTERS, Line, Read

LINE = Line(115200, 2)
WINDOW = 8  # seconds
FLOOD = 30  # seconds more of changes, so that the gateway has begun to merge readings
LINEAR = 1.1  # the most that the cost of a point may grow
MEMORY_LIMIT = 48
PUNCTUAL = 1.03  # the most that a cycle may exceed its period
CSE_LIMIT = "Updates that the CSE takes"


@dataclass(frozen=True)
class Plant:
    buses: int
    slaves: int  # on each
    points: int  # of each, in one module
    transport: str
    period: str

    @property
    def size(self) -> int:
        return self.buses * self.slaves * self.points


# The serial lines are polled without a pause.
FEW_SLAVES = Plant(1, 10, 10, "pty", "10ms")
FULL_BUS = Plant(1, 247, 10, "pty", "10ms")
EIGHT_BUSES = Plant(8, 10, 10, "pty", "10ms")
ONE_DEVICE = Plant(1, 1, 250, "tcp", "1s")
FEW_POINTS = Plant(1, 20, 250, "tcp", "1s")
MANY_POINTS = Plant(1, 200, 250, "tcp", "1s")
SMALL_MODULES = Plant(1, 50, 10, "tcp", "100ms")


@dataclass(frozen=True)
class Figures:
    start: float  # seconds until every device was published
    cse_share: float  # the CSE's processor time, as a part of that
    cycle: float  # milliseconds
    cpu: float  # milliseconds for each cycle
    memory: float


def metric(gateway: Gateway, name: str) -> float:
    """The sum of the samples that start with `name`."""
    _, page = text_page(gateway.config["ae"]["listen"], "/metrics")
    return sum(map(float, re.findall(rf"^modbus_ipe_{name}.* (\S+)$", page, re.MULTILINE)))


def rate(gateway: Gateway, name: str) -> float:
    before, start = metric(gateway, name), time.monotonic()
    time.sleep(WINDOW)
    return (metric(gateway, name) - before) / (time.monotonic() - start)


class Installation:
    """Its values stand still, so that polling is measured without the CSE."""

    def __init__(self, scene: Stage, plant: Plant) -> None:
        self.plant = plant
        profile = scene.profile("bank", register_bank(plant.points, plant.period))
        self.cse = scene.cse([profile])
        ids = range(1, plant.slaves + 1)
        self.lines: list[Simulator] = []
        buses = []
        for bus in range(plant.buses):
            line = scene.simulator(
                dict.fromkeys(ids, profile),
                transport=plant.transport,
                turnaround=f"{0 if plant.transport == 'tcp' else LINE.turnaround}ms",
                log_frames=False,
            )
            self.lines.append(line)
            buses.append(
                line.bus(*(device(f"d{bus}-{n}", n, profile) for n in ids), name=f"b{bus}")
            )
        start, cse_cpu = time.monotonic(), cpu_seconds(self.cse)
        self.gateway = scene.gateway(self.cse, buses, wait=False, heartbeat="1h")
        self.gateway.wait_for_log(r"\bready\b", timeout=10 * PATIENCE)
        while metric(self.gateway, "outbox_depth") and time.monotonic() < start + 20 * PATIENCE:
            time.sleep(0.25)
        self.start_time = time.monotonic() - start
        self.cse_share = (cpu_seconds(self.cse) - cse_cpu) / self.start_time

    def figures(self) -> Figures:
        plant = self.plant
        [usage] = watch([self.gateway], lambda: time.sleep(WINDOW))
        requests = rate(self.gateway, 'slave_requests_total.*result="ok"')
        cycles = requests / (plant.buses * plant.slaves * -(-plant.points // MAX_REGISTERS))
        cpu = 10 * usage.cpu_percent / cycles
        return Figures(self.start_time, self.cse_share, 1000 / cycles, cpu, usage.private_mb)

    def cse_limit(self) -> Row:
        """Makes every module change at every read."""
        for line in self.lines:
            for slave in range(1, self.plant.slaves + 1):
                line.count(slave, "m0/p0")
        time.sleep(1)
        rates: list[float] = []
        ours, theirs = watch(
            [self.gateway, self.cse],
            lambda: rates.append(rate(self.gateway, "readings_delivered_total")),
        )
        note = (
            f"the CSE uses {theirs.cpu_percent:.0f}% of a core, the gateway {ours.cpu_percent:.0f}%"
        )
        if metric(self.gateway, "outbox_depth") < 10:
            note = "or more, as it kept up; " + note
        what = f"{CSE_LIMIT}: {self.plant.slaves} modules of {self.plant.points} points"
        return Row(what, rates[0], "a second", note=note)


def growth(what: str, unit: str, large: float, small: float, factor: float) -> Row:
    limit = LINEAR * factor
    return Row(what, large, unit, small, "smaller", f"at most {limit:.1f}", large <= limit * small)


def growth_rows(name: str, large: Figures, small: Figures, factor: float) -> list[Row]:
    start = growth(f"{name}: start on an empty CSE", "s", large.start, small.start, factor)
    return [
        growth(f"{name}: CPU for a cycle", "ms", large.cpu, small.cpu, factor),
        replace(start, note=f"the CSE computes for {large.cse_share:.0%} of it"),
    ]


def serial_table(stage: Stage) -> Table:
    figures = {}
    for plant in (FEW_SLAVES, FULL_BUS, EIGHT_BUSES):
        with stage.scene() as scene:
            figures[plant] = Installation(scene, plant).figures()
    table = Table(f"Against one bus of {FEW_SLAVES.slaves} slaves")
    small = figures[FEW_SLAVES]
    for name, plant in (("247 slaves", FULL_BUS), ("8 buses", EIGHT_BUSES)):
        large = figures[plant]
        limit = LINE.limit([Read(1, 4, 0, plant.points)] * plant.slaves)
        cycle = growth(
            f"{name}: cycle", "ms", large.cycle, small.cycle, plant.slaves / FEW_SLAVES.slaves
        )
        table.rows.append(replace(cycle, note=f"{large.cycle / limit:.3f} of the wire limit"))
        table.rows += growth_rows(name, large, small, plant.size / FEW_SLAVES.size)
        further = (plant.size - FEW_SLAVES.size) / plant.points
        note = f"{1000 * (large.memory - small.memory) / further:.0f} kB for each further slave"
        table.rows.append(
            Row(f"{name}: private memory", large.memory, "MB", small.memory, "smaller", note=note)
        )
    return table


def memory_rows(name: str, large: float, small: float, base: float, flooded: float) -> list[Row]:
    """The program's own size is taken out of the growth, or it would hide any."""
    factor = (MANY_POINTS.size - ONE_DEVICE.size) / (FEW_POINTS.size - ONE_DEVICE.size)
    states = {"with still values": large, "while the CSE cannot keep up": flooded}
    limit = f"under {MEMORY_LIMIT}"
    return [
        growth(f"{name}: memory beyond one slave's", "MB", large - base, small - base, factor),
        *(
            Row(
                f"{name}: private memory, {state}",
                size,
                "MB",
                target=limit,
                met=size < MEMORY_LIMIT,
            )
            for state, size in states.items()
        ),
    ]


def tcp_tables(stage: Stage) -> Iterator[Table]:
    limits = Table("Where the CSE is the limit")
    with stage.scene() as scene:
        limits.rows.append(Installation(scene, SMALL_MODULES).cse_limit())
    with stage.scene() as scene:
        base = Installation(scene, ONE_DEVICE).figures()
    with stage.scene() as scene:
        small = Installation(scene, FEW_POINTS).figures()
    with stage.scene() as scene:
        installation = Installation(scene, MANY_POINTS)
        large = installation.figures()
        limits.rows.append(installation.cse_limit())
        [flooded] = watch([installation.gateway], lambda: time.sleep(FLOOD))
    name = f"{MANY_POINTS.size:,} points"
    verdict = (f"at most {PUNCTUAL}", large.cycle <= PUNCTUAL * 1000)
    rows = [
        Row(f"{name}: cycle", large.cycle, "ms", 1000, "period", *verdict),
        *growth_rows(name, large, small, MANY_POINTS.size / FEW_POINTS.size),
        *memory_rows(name, large.memory, small.memory, base.memory, flooded.private_mb),
    ]
    yield Table(f"Against {FEW_POINTS.size:,} points, over Modbus TCP", rows)
    yield limits


def measure(stage: Stage) -> Iterator[Table]:
    yield serial_table(stage)
    yield from tcp_tables(stage)
