"""How long it takes to read the 30 variables, for a master that polls without a pause.

The workload has the paper's counts: 19 input registers, 7 holding registers, 2 coils and 2 discrete
inputs, in 18 runs. The paper took 2,880 ms one by one and 1,950 ms with its Algorithm 1. The
turnaround of 96 ms is its 2,880 ms over 30 requests, so that row agrees by construction. The paper
does not list its addresses, and the gain over Algorithm 1 depends on ours. A strict slave refuses a
read that touches an address that an EPEVER controller lacks; a lenient one gives zeros.

Each master polls without a pause, and the time is the median of five cycles in the slave's log,
once modbus-ipe has ended its learning. The wire limit is that of the best plan, with 3.5 characters
of silence (t3.5) before each request. The paper's methods are our `single` and `contiguous`
strategies.

modbus-ipe has to find its plan by itself. modpoll and thingsboard-gateway are handed the best one
as their blocks, with their pauses between requests at zero. collectd has no blocks and reads no
bits.
"""

from collections.abc import Iterator
from pathlib import Path

from harness import Cse, Simulator, device

from .peers import PEERS, Peer, Workload
from .results import Row, Table
from .stage import Stage, read_profile
from .wire import FUNCTIONS, Cycle, Line, Read, await_cycle, points_of

LINES = (Line(115200, 96), Line(9600, 10))
TOLERANCE = 1.01
REPEATS = 5
PERIOD_MS = 100  # shorter than any cycle
PROFILE = read_profile(Path(__file__).with_name("thirty-variables.json"), f"{PERIOD_MS}ms")
POINTS = points_of(PROFILE, 1)

OURS = "modbus-ipe"
PAPER_METHODS = {"single": "Paper: one by one", "contiguous": "Paper: Algorithm 1"}

# What an EPEVER controller answers among the workload's addresses.
READABLE = {
    "inputRegister": [
        *((0x3000, 0x3008), (0x300E, 0x300E), (0x3100, 0x3113), (0x311A, 0x311B)),
        *((0x311D, 0x311D), (0x3200, 0x3202), (0x3300, 0x3315), (0x331A, 0x331E)),
    ],
    "holdingRegister": [(0x9000, 0x900E)],
    "discreteInput": [(0x2000, 0x2000), (0x200C, 0x200C)],
    "coil": [(2, 2), (5, 6)],
}


def is_readable(read: Read) -> bool:
    ranges = next(READABLE[table] for table in FUNCTIONS if FUNCTIONS[table] == read.function)
    return any(first <= read.address <= last - read.size + 1 for first, last in ranges)


class Contest:
    """One line and one kind of slave. Each master gets a new slave, and has the machine alone."""

    def __init__(self, stage: Stage, cse: Cse, profile: Path, line: Line, strict: bool) -> None:
        self.stage = stage
        self.cse = cse
        self.profile = profile
        self.line = line
        self.strict = strict
        self.best = line.best_plan(POINTS, lambda read: not strict or is_readable(read))

    def slave(self, scene: Stage) -> Simulator:
        turnaround = f"{self.line.turnaround}ms"
        slaves = scene.simulator({1: self.profile}, baud=self.line.baud, turnaround=turnaround)
        slaves.configure(1, holes="exception" if self.strict else "zero")
        slaves.count(1, "workload/pvVoltage")  # so that every cycle is published
        for table, ranges in READABLE.items():
            for first, last in ranges:
                slaves.send("readable", 1, table, first, last - first + 1)
        return slaves

    def ours(self, strategy: str, repeats: int) -> Cycle:
        with self.stage.scene() as scene:
            slaves = self.slave(scene)
            scene.gateway(
                self.cse, [slaves.bus(device("solar", 1, self.profile), strategy=strategy)]
            )
            return await_cycle(slaves, repeats)

    def theirs(self, kind: type[Peer]) -> Cycle:
        with self.stage.scene() as scene:
            slaves = self.slave(scene)
            scene.run(kind(scene, slaves, Workload(POINTS, self.best, PERIOD_MS / 1000)))
            return await_cycle(slaves, REPEATS)

    def note(self, cycle: Cycle) -> str:
        note = f"{len(cycle.reads)} requests"
        read = sum(any(block.holds(point) for block in cycle.reads) for point in POINTS)
        if read < len(POINTS):
            note += f", only {read} variables"
        if cycle.least_silence < self.line.silence:
            note += f"; breaks t3.5, with {cycle.least_silence:.2f} ms"
        return note

    def table(self, others: dict[str, Cycle]) -> Table:
        """`others` holds those that never bridge, and so fare alike on either kind of slave."""
        ours = self.ours("optimal", REPEATS)
        limit = self.line.limit(self.best)
        met = ours.reads == self.best and ours.time <= TOLERANCE * limit
        met &= ours.least_silence >= self.line.silence
        target = f"the best plan, and at most {TOLERANCE}"
        rows = [Row(OURS, ours.time, "ms", limit, "wire limit", target, met, self.note(ours))]
        for strategy, name in PAPER_METHODS.items():
            cycle = others[name] = others.get(name) or self.ours(strategy, REPEATS)
            rows.append(Row(name, cycle.time, "ms", ours.time, "ours", note=self.note(cycle)))
        for kind in PEERS:
            cycle = others.get(kind.label) or self.theirs(kind)
            if not kind.reads_blocks:
                others[kind.label] = cycle
            verdict = ("not faster", cycle.time >= ours.time)
            rows.append(
                Row(kind.label, cycle.time, "ms", ours.time, "ours", *verdict, self.note(cycle))
            )
        slave = "strict" if self.strict else "lenient"
        return Table(f"{self.line.baud} baud, {self.line.turnaround} ms, {slave}", rows)


def measure(stage: Stage) -> Iterator[Table]:
    profile = stage.profile("thirty", PROFILE)
    cse = stage.cse([profile])
    for line in LINES:
        others: dict[str, Cycle] = {}
        for strict in (True, False):
            yield Contest(stage, cse, profile, line, strict).table(others)
