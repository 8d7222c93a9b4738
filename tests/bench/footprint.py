"""Memory and CPU for the demo's three devices.

The demo's three devices run for a minute with moving values, over HTTP. Private memory is
`RssAnon`; the rest of the resident memory is mostly shared libraries.

For the peers, which cannot follow the profiles' periods, the same devices share one line, and every
point is read every 2 s with the requests that modbus-ipe settled on. All run at the same time. The
peers publish every value, to Mosquitto; modbus-ipe is shown as it ships, publishing changes, and
with a heartbeat that makes it publish every value too. No broker or CSE is counted. CPU per value
includes what a program spends while idle: modpoll wakes every 10 ms, and thingsboard-gateway also
publishes the gaps in its blocks.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from harness import Cse, Gateway, Process, Simulator, device, profile_path

from .bare import Target
from .peers import PEERS, Collectd, Workload
from .results import Row, Table
from .stage import READER, Stage, Usage, bench_program, read_profile, watch
from .wire import Line, Point, await_cycle, points_of, read_of

DEVICES = {"solar": "epever-b", "meter": "eastron-sdm120", "relays": "waveshare-relay-8"}
PERIOD = 2  # seconds, of every point in the comparison
WINDOW = 60  # seconds: the default heartbeat, so that each module is published
POLLING_FLOOR = "Floor: only polling"
PUBLISHING_FLOOR = "Floor: polling and publishing"
FLOORS = {
    POLLING_FLOOR: "the same reads, with t3.5; the replies are thrown away",
    PUBLISHING_FLOOR: "likewise, and one fixed update for each module, over a bare socket",
}


@dataclass(frozen=True)
class Entrant:
    name: str
    process: Process
    slaves: Simulator
    points: list[Point]

    def cpu_per_value(self, usage: Usage) -> float:
        """In microseconds. Each answered request counts for the points that it covers."""
        frames = [f for f in self.slaves.frames(since=usage.start) if f.start < usage.end]
        reads = [read_of(frame) for frame in frames if frame.outcome == "ok"]
        return 1e6 * usage.cpu / sum(read.holds(point) for read in reads for point in self.points)


def demo(stage: Stage, cse: Cse) -> Gateway:
    """The shipped profiles, on two lines as in `make demo`."""
    solar, meter, relays = DEVICES.values()
    shed = stage.simulator({1: solar}, live=True, log_frames=False)
    cabinet = stage.simulator({1: meter, 2: relays}, baud=9600, live=True, log_frames=False)
    buses = [
        shed.bus(device("solar", 1, solar), name="shed"),
        cabinet.bus(device("meter", 1, meter), device("relays", 2, relays), name="cabinet"),
    ]
    return stage.gateway(cse, buses)


class Comparison:
    """The same devices in the only form that every peer can take: one line and one period."""

    def __init__(self, stage: Stage, cse: Cse) -> None:
        self.stage = stage
        self.cse = cse
        self.profiles: dict[int, Path] = {}
        self.points: list[Point] = []
        self.modules = 0
        for slave, name in enumerate(DEVICES.values(), 1):
            profile = read_profile(Path(profile_path(name)), f"{PERIOD}s")
            for rule in ("pause", "evenAlignment"):  # which not every peer can keep
                profile["rules"].pop(rule, None)
            self.profiles[slave] = stage.profile(name, profile)
            self.points += points_of(profile, slave)
            self.modules += len(profile["modules"])

    def ours(self, name: str, **keys: str) -> Entrant:
        slaves = self.stage.simulator(self.profiles, live=True)
        devices = [device(f"slave{n}", n, profile) for n, profile in self.profiles.items()]
        gateway = self.stage.gateway(self.cse, [slaves.bus(*devices)], True, **keys)
        return Entrant(name, gateway, slaves, self.points)

    def floor(self, name: str, workload: Workload, updates: int) -> Entrant:
        """bare_master.c, which also sends the CSE so many updates a cycle, all the same."""
        if updates > len(workload.blocks):
            raise RuntimeError("bare_master sends at most one update for each read")
        slaves = self.stage.simulator(self.profiles, live=True)
        update = Target(self.cse, READER, f"{READER}?rcn=0", "m2m:ae").prepare({"lbl": ["bare"]})
        silence = round(1000 * Line(slaves.baud, 0).silence)
        arguments = (slaves.tty, PERIOD * 10**6, silence, self.cse.port, update.decode(), updates)
        reads = [",".join(map(str, read)) for read in workload.blocks]
        command = [bench_program("bare_master"), *map(str, arguments), *reads]
        master = self.stage.run(Process(name, self.stage.room("bare"), command))
        return Entrant(name, master, slaves, self.points)

    def peers(self, workload: Workload) -> Iterator[Entrant]:
        for kind in PEERS:
            slaves = self.stage.simulator(self.profiles, live=True)
            peer = self.stage.run(kind(self.stage, slaves, workload))
            yield Entrant(peer.label, peer, slaves, peer.points)


def demo_table(usage: Usage) -> Table:
    memory, cpu = usage.private_mb, usage.cpu_percent
    rows = [
        Row("Private memory", memory, "MB", target="under 4", met=memory < 4),
        Row("Resident memory", usage.resident_mb, "MB"),
        Row("CPU", cpu, "% of a core", target="under 1", met=cpu < 1),
    ]
    return Table("The demo's devices", rows)


def memory_table(entrants: list[Entrant], usages: list[Usage]) -> Table:
    table = Table("Private memory")
    for entrant, usage in zip(entrants, usages, strict=True):
        note = f"{usage.resident_mb:.1f} MB resident; {usage.cpu_percent:.2f}% of a core"
        ours = None if usage is usages[0] else usages[0].private_mb
        table.rows.append(Row(entrant.name, usage.private_mb, "MB", ours, "ours", note=note))
    return table


def cpu_table(entrants: list[Entrant], usages: list[Usage]) -> Table:
    costs = {e.name: e.cpu_per_value(usage) for e, usage in zip(entrants, usages, strict=True)}
    peers = [kind.label for kind in PEERS]
    python_peer = min((label for label in peers if label != Collectd.label), key=costs.__getitem__)
    least = costs[python_peer]
    table = Table("CPU per value")
    for (name, cost), usage in zip(costs.items(), usages, strict=True):
        if name in peers:
            table.rows.append(Row(name, cost, "µs"))
        elif name in FLOORS:
            table.rows.append(Row(name, cost, "µs", least, python_peer, note=FLOORS[name]))
        else:
            verdict = ("at most 0.1", cost <= least / 10)
            note = f"{usage.bus_cpu / usage.cpu:.0%} of it in the bus thread"
            table.rows.append(Row(name, cost, "µs", least, python_peer, *verdict, note))
    return table


def measure(stage: Stage) -> Iterator[Table]:
    cse = stage.cse(DEVICES.values())
    shipped = demo(stage, cse)
    comparison = Comparison(stage, cse)
    entrants = [
        comparison.ours("modbus-ipe"),
        comparison.ours("modbus-ipe, publishing every value", heartbeat=f"{PERIOD}s"),
    ]
    workload = Workload(comparison.points, await_cycle(entrants[0].slaves, 1).reads, PERIOD)
    entrants += comparison.peers(workload)
    floors = [
        comparison.floor(POLLING_FLOOR, workload, 0),
        comparison.floor(PUBLISHING_FLOOR, workload, comparison.modules),
    ]
    time.sleep(2 * PERIOD)
    processes = [shipped, *(entrant.process for entrant in entrants + floors)]
    own, *usages = watch(processes, lambda: time.sleep(WINDOW))
    yield demo_table(own)
    yield memory_table(entrants, usages[: len(entrants)])
    yield cpu_table(entrants + floors, usages)
