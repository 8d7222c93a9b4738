"""What always holds, judged from the logs of the slaves, the writers and a subscriber.

Each check yields the violations that it finds.
"""

import bisect
import contextlib
import itertools
import math
import re
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

from harness import Frame, wait_for
from harness.ae import taken_at

from .counter import ANSWERED, POINTS, WRITABLE
from .plant import MODULES, ROUGH, SLAVE_IDS, STEADY, WRITE_DEADLINE, WRITERS, Attempt, Plant

UPDATED = 2004
TIMED_OUT = 4008
CLOCK_ERROR = 0.005  # between two processes' conversions to wall time
RECOVERY = 120.0  # only a failing run waits this long


def _written(frame: Frame) -> dict[str, int]:
    values = {name: point.value_in(frame) for name, point in POINTS["control"].items()}
    return {name: value for name, value in values.items() if value is not None}


def _objection(frame: Frame, attempt: Attempt | None) -> str | None:
    if not attempt or not _written(frame).items() <= attempt.values.items():
        return "nobody asked for it"
    if frame.slave != SLAVE_IDS[attempt.device]:
        return "it was meant for another slave"
    if attempt.originator not in WRITERS:
        return "its originator may not write"
    if not set(attempt.values) <= set(WRITABLE):
        return "the request named a read-only point"
    # The deadline runs from some moment of the attempt, and ends before the CSE's patience does.
    if frame.start > attempt.ended + (0 if attempt.status == TIMED_OUT else WRITE_DEADLINE):
        return "its deadline had passed"
    return None


def only_requested_writes(plant: Plant) -> Iterator[str]:
    """1. A slave is written only at an allowed request, once, and before the deadline."""
    asked = {value: a for a in plant.record.attempts for value in a.values.values()}
    done: set[int] = set()
    for frame in (*plant.steady_line.writes(), *plant.rough_line.writes()):
        value = next(iter(_written(frame).values()), 0)
        attempt = asked.get(value)
        if why := _objection(frame, attempt) or (value in done and "it was sent before"):
            yield f"1: {frame} must not be, as {why}: {attempt}"
        done.add(value)


def success_is_acknowledged(plant: Plant) -> Iterator[str]:
    """2. A writer hears success only after the slave's acknowledgement."""
    acknowledged = {
        value: frame.start
        for frame in plant.rough_line.writes()
        if frame.applied and frame.outcome in ANSWERED
        for value in _written(frame).values()
    }
    for attempt in plant.record.attempts:
        latest = max(acknowledged.get(value, math.inf) for value in attempt.values.values())
        if attempt.status == UPDATED and latest > attempt.ended:
            yield f"2: the slave did not acknowledge {attempt}"


def cse_shows_the_slaves(plant: Plant) -> Iterator[str]:
    """2. Whatever became of the writes, the CSE ends up showing what each slave holds."""
    for name in ROUGH:
        slave = SLAVE_IDS[name]
        held = {p: plant.rough_line.get_point(slave, f"control/{p}") for p in POINTS["control"]}
        try:
            plant.cse.admin.wait_for_values(plant.gateway.path(name, "control"), held)
        except TimeoutError as error:
            yield f"2: {error}"


def _read_spans(plant: Plant, name: str, module: str) -> dict[object, list[tuple[float, float]]]:
    """For each (point, value), when it was read: from the request until the line's next one."""
    frames = sorted(plant.line_of(name).frames(), key=lambda frame: frame.start)
    ends = [*(frame.wall_start for frame in frames[1:]), math.inf]
    spans = defaultdict(list)
    for frame, end in zip(frames, ends, strict=True):
        if frame.slave == SLAVE_IDS[name] and not frame.is_write and frame.outcome in ANSWERED:
            for point_name, point in POINTS[module].items():
                span = (frame.wall_start - CLOCK_ERROR, end + CLOCK_ERROR)
                spans[point_name, point.value_in(frame)].append(span)
    return dict(spans.items())


def values_are_as_read(plant: Plant) -> Iterator[str]:
    """3. Each value was read from its point, none before its dgt, and one of them just then."""
    for name, module in MODULES:
        readings = plant.readings(name, module)
        spans = _read_spans(plant, name, module)
        for reading in readings:
            dgt = taken_at(reading)
            starts = []
            for point in POINTS[module]:
                if reading.get(point) is None:
                    continue
                reads = spans.get((point, reading[point]), [])
                at = bisect.bisect_left(reads, dgt, key=lambda span: span[1])
                if at == len(reads):
                    yield f"3: {name}/{module}/{point} was not read so, or not so late: {reading}"
                else:
                    starts.append(reads[at][0])
            if starts and min(starts) > dgt:
                yield f"3: {name}/{module} was not read so early: {reading}"


def _ticks(plant: Plant, name: str, module: str) -> list[int]:
    return [r["ticks"] for r in plant.readings(name, module) if r.get("ticks") is not None]


def readings_are_in_order(plant: Plant) -> Iterator[str]:
    """4. A reading may be heard again, but never after a later one.

    The read-back of a write may pass a backlog, and must then be heard again in its place.
    """
    for name, module in MODULES:
        readings = plant.readings(name, module)
        if name in ROUGH and module == "control":
            last_places = {reading["dgt"]: place for place, reading in enumerate(readings)}
            readings = [readings[place] for place in sorted(last_places.values())]
        for first, second in itertools.pairwise(readings):
            if taken_at(second) < taken_at(first):
                yield f"4: {name}/{module} had {second} after {first}"


def trouble_stays_local(plant: Plant, victims: Sequence[str]) -> Iterator[str]:
    """5. While these devices and modules are in trouble, they are named, and the rest goes on."""

    def is_named(victim: str) -> bool:
        status = plant.status()
        devices = [device for bus in status["buses"] for device in bus["devices"]]
        offline = [device["name"] for device in devices if device["state"] == "offline"]
        is_shown = victim in offline or any(victim in line for line in status["problems"])
        return is_shown and bool(re.search(f"warning: .*{victim}", plant.gateway.log))

    try:
        for victim in victims:
            wait_for(partial(is_named, victim), f"{victim} to be named")
        now = time.time()
        for module in POINTS:
            readings = partial(plant.readings, STEADY, module)
            wait_for(lambda: taken_at(readings()[-1]) > now, f"{STEADY}/{module}")  # noqa: B023
    except TimeoutError as error:
        yield f"5: {error}"


def no_reading_is_lost(plant: Plant, until: float) -> Iterator[str]:
    """4. Every read of the steady slave arrives, but for the last before the gateway was ended."""
    for module, points in POINTS.items():
        heard = set(_ticks(plant, STEADY, module))
        lost = [
            (ticks, round(frame.start, 2))
            for frame in plant.steady_line.frames()
            if (ticks := points["ticks"].value_in(frame)) and ticks not in heard
            if frame.start < until
            if not any(since <= frame.start <= end for since, end in plant.record.forfeits)
        ]
        if lost:
            yield f"4: {STEADY}/{module} never showed these values, read at these times: {lost}"


def _await_recovery(plant: Plant) -> Iterator[str]:
    now = time.time()

    def behind() -> list[tuple[str, str]]:
        counting = [
            (name, module) for name, module in MODULES if name == STEADY or module == "meter"
        ]
        newest = {names: plant.readings(*names)[-1:] for names in counting}
        return [names for names, last in newest.items() if not last or taken_at(last[0]) < now]

    with contextlib.suppress(TimeoutError):
        wait_for(lambda: not behind() or not plant.gateway.running, timeout=RECOVERY)
    if modules := behind():
        yield f"the gateway did not recover: nothing new from {modules}; {plant.status()}"


def violations(plant: Plant) -> list[str]:
    """Call it after a storm. It waits for the gateway to catch up."""
    calm_since = time.monotonic()
    return [
        *_await_recovery(plant),
        *cse_shows_the_slaves(plant),
        *only_requested_writes(plant),
        *success_is_acknowledged(plant),
        *values_are_as_read(plant),
        *readings_are_in_order(plant),
        *no_reading_is_lost(plant, calm_since),
        *plant.gateway.crashes(),
    ]


def summary(plant: Plant) -> str:
    """How much there was to judge."""
    record = plant.record
    readings = sum(len(plant.readings(*names)) for names in MODULES)
    statuses = dict(sorted(Counter(attempt.status for attempt in record.attempts).items()))
    faults = Counter("line" if name.startswith("line") else name for _, _, name in record.faults)
    return (
        f"{readings} readings; {len(record.attempts)} writes, by status {statuses}; "
        f"{len(record.faults)} faults: {dict(sorted(faults.items()))}"
    )


def timeline(plant: Plant) -> str:
    """The faults by the slaves' monotonic clock, and by the wall clock of the logs."""
    offset = time.time() - time.monotonic()
    return "\n".join(
        f"{time.strftime('%T', time.gmtime(began + offset))} {began:.2f} to {ended:.2f} {name}"
        for began, ended, name in sorted(plant.record.faults)
    )
