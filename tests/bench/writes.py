"""How long an AE waits for a write, on an idle bus and on a saturated one.

The time runs from an AE's update to its response, for 50 writes at 9600 baud with a turnaround of
10 ms. The floor is the median of the same update when a bare server consents at once, plus the
write's time on the wire. A frame is one poll: its silence, request, turnaround and reply.
"""

import dataclasses
import random
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from harness import Cse, Simulator, device, wait_for

from .bare import Receiver, Target, copy_module
from .results import Row, Table
from .stage import WRITER, Stage, percentile, register_bank
from .wire import Line, Read

LINE = Line(9600, 10)
WRITES = 50
WIRE_TIME = LINE.time_of(8 + 8) + LINE.turnaround  # FC06 and its acknowledgement
POLL_TIME = LINE.limit([Read(1, 3, 0, 1)])
REST = 0.15  # seconds; lets the read-back and its update end


@dataclass(frozen=True)
class Timing:
    start: float
    end: float

    @property
    def milliseconds(self) -> float:
        return 1000 * (self.end - self.start)


@dataclass(frozen=True)
class Contest:
    ours: list[Timing]
    frames: list[Timing]  # of our writes, in the slave's log
    bare: list[Timing]
    consents: list[float]  # when the bare server was asked
    patient: list[Timing]  # with a bare server that waits out the wire time
    most_polls: int  # that went ahead of a write

    def time(self, percent: int) -> float:
        return percentile([timing.milliseconds for timing in self.ours], percent)

    @property
    def floor(self) -> float:
        return percentile([timing.milliseconds for timing in self.bare], 50) + WIRE_TIME


def timed_write(target: Target, value: int) -> Timing:
    request = target.prepare({"p0": value})
    start = time.monotonic()
    target.send(request)
    return Timing(start, time.monotonic())


def most_polls_before_a_write(slaves: Simulator, timings: list[Timing]) -> int:
    if len(slaves.writes()) != len(timings):
        raise RuntimeError(f"{len(timings)} writes made {len(slaves.writes())} frames")
    return max(
        [frame.is_write for frame in slaves.frames(since=timing.start)].index(True)
        for timing in timings
    )


def contest(scene: Stage, cse: Cse, polls: str) -> Contest:
    """Slave 1 is written, and slave 2 is polled with this period."""
    profiles = {
        1: scene.profile("bank", register_bank(1, "1h", writable=True)),
        2: scene.profile("load", register_bank(10, polls, step=200)),
    }
    slaves = scene.simulator(profiles, baud=LINE.baud, turnaround=f"{LINE.turnaround}ms")
    devices = [device(f"slave{n}", n, profile) for n, profile in profiles.items()]
    path = scene.gateway(cse, [slaves.bus(*devices)]).path("slave1", "m0")
    wait_for(lambda: "p0" in cse.admin.get(path) and len(slaves.frames()) > 10, "the first cycle")
    answerer = scene.enter_context(Receiver())
    bare = copy_module(cse, path, answerer)
    bare = dataclasses.replace(bare, originator=WRITER)
    ours = dataclasses.replace(bare, path=path)
    slow = copy_module(cse, path, scene.enter_context(Receiver(WIRE_TIME / 1000)))
    slow = dataclasses.replace(slow, originator=WRITER)

    phases = random.Random(1)
    timings, floors, patient = [], [], []
    for value in range(1, WRITES + 1):
        time.sleep(REST / 3 + phases.uniform(0, POLL_TIME / 1000))
        timings.append(timed_write(ours, value))
        time.sleep(REST)
        floors.append(timed_write(bare, value))
        time.sleep(REST / 3)
        patient.append(timed_write(slow, value))
    frames = [Timing(frame.start, frame.end) for frame in slaves.writes()]
    consents = [at for at, _ in answerer.received[-WRITES:]]
    polls_ahead = most_polls_before_a_write(slaves, timings)
    return Contest(timings, frames, floors, consents, patient, polls_ahead)


def median_gap(starts: Iterable[float], ends: Iterable[float]) -> float:
    return percentile([1000 * (end - start) for start, end in zip(starts, ends, strict=True)], 50)


def idle_rows(idle: Contest) -> Iterator[Row]:
    added = idle.time(50) - idle.floor
    verdict = ("adds under 1", added < 1, f"adds {added:.2f}")
    yield Row("Idle bus, median", idle.time(50), "ms", idle.floor, "floor", *verdict)
    legs = {
        "from the update to the frame": (
            median_gap((t.start for t in idle.ours), (t.start for t in idle.frames)),
            median_gap((t.start for t in idle.bare), idle.consents),
        ),
        "on the simulated line": (percentile([t.milliseconds for t in idle.frames], 50), WIRE_TIME),
        "from the acknowledgement to the response": (
            median_gap((t.end for t in idle.frames), (t.end for t in idle.ours)),
            median_gap(idle.consents, (t.end for t in idle.bare)),
        ),
    }
    for leg, (ours, floor) in legs.items():
        yield Row(f"Of that, {leg}", ours, "ms", floor, "floor", note=f"adds {ours - floor:.2f}")
    patient = percentile([timing.milliseconds for timing in idle.patient], 50)
    what, note = "A bare server that waits out the wire time", f"adds {patient - idle.floor:.2f}"
    yield Row(what, patient, "ms", idle.floor, "floor", note=note)


def saturated_rows(busy: Contest) -> Iterator[Row]:
    for name, percent in (("median", 50), ("p90", 90)):
        value = busy.time(percent)
        frames = (value - busy.floor) / POLL_TIME
        note = f"adds {frames:.2f} of {POLL_TIME:.1f} ms"
        verdict = ("adds at most one frame", frames <= 1, note)
        yield Row(f"Saturated bus, {name}", value, "ms", busy.floor, "floor", *verdict)
    what = "Most polls begun between a request and its write"
    yield Row(what, busy.most_polls, "", target="at most 1", met=busy.most_polls <= 1)


def measure(stage: Stage) -> Iterator[Table]:
    banks = {"bank": register_bank(1, "1h"), "load": register_bank(10, "1h")}
    cse = stage.cse([stage.profile(name, bank) for name, bank in banks.items()])
    table = Table("Blocking write")
    for polls, rows_of in (("1h", idle_rows), ("10ms", saturated_rows)):
        with stage.scene() as scene:
            table.rows += rows_of(contest(scene, cse, polls))
    yield table
