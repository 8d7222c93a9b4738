"""Readings on their way from the slave to a subscribed AE.

The slave holds a counter, and an AE subscribes to its module on ACME, configured as we ship it.
ACME sends each notification from a thread of its own, so one that closely follows another can
overtake it.

The time runs from the last byte of the slave's reply to the notification's arrival. The floor is a
bare socket client that sends the same update, at the same rate, to a copy of the module on the same
CSE. ACME asks the owner of a writable module about every update, so that floor answers such a
question too. The paper measured about 140 ms, at up to 100 readings a minute. With fewer than 100
readings, p99 is the slowest one.

A figure below the floor is ACME's own spread, as the two are measured one after the other.
"""

import contextlib
import itertools
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from harness import Ae, Cse, device, wait_for

from .bare import Receiver, Target, copy_module
from .results import Row, Table
from .stage import READER, Stage, percentile, register_bank

INTEGRITY_READINGS = 960
INTEGRITY_RATE = 3000
# Readings a minute, how many are timed, and whether the module is writable. The CSE asks the owner
# of such a module about every update, even the owner's own.
STREAMS = ((60, 20, False), (600, 150, False), (6000, 1000, False), (1200, 200, True))
LIMITS = (("median", 50, 1), ("p99", 99, 5))  # in milliseconds


def counter_profile(stage: Stage, rate: int, writable: bool = False) -> Path:
    return stage.profile("counter", register_bank(1, f"{60_000 // rate}ms", writable=writable))


class Stream:
    """A counter that the gateway reads `rate` times a minute, and a subscriber to it."""

    def __init__(self, scene: Stage, cse: Cse, rate: int, writable: bool = False) -> None:
        profile = counter_profile(scene, rate, writable)
        self.rate = rate
        self.slaves = scene.simulator({1: profile})
        self.slaves.count(1, "m0/p0")
        self.gateway = scene.gateway(cse, [self.slaves.bus(device("counter", 1, profile))])
        self.path = self.gateway.path("counter", "m0")
        self.subscriber = scene.enter_context(Receiver())
        reader = Ae(cse.url, READER)
        wait_for(lambda: "p0" in reader.get(self.path), "the first reading")
        self.subscriber.subscribe(reader, self.path)

    def run(self, count: int) -> dict[int, float]:
        """The next readings, each with the end of its reply, once they have had time to arrive."""
        start = time.monotonic()
        time.sleep(count * 60 / self.rate)
        wait_for(lambda: len(self.slaves.frames(since=start)) >= count, "the readings")
        sent = {frame.values[0]: frame.end for frame in self.slaves.frames(since=start)[:count]}
        with contextlib.suppress(TimeoutError):
            wait_for(lambda: sent.keys() <= dict(self.subscriber.arrivals("p0")).keys(), timeout=5)
        self.gateway.stop()
        return sent


def delays(sent: dict[int, float], subscriber: Receiver) -> list[float]:
    arrived = dict(subscriber.arrivals("p0"))
    return [1000 * (arrived[value] - at) for value, at in sent.items() if value in arrived]


def floor(scene: Stage, target: Target, rate: int, count: int) -> list[float]:
    """The delays of a bare client's updates, each from its sending, even if that was overdue."""
    subscriber = scene.enter_context(Receiver())
    subscriber.subscribe(Ae(target.cse.url, READER), target.path)
    sent = {}
    first_turn = time.monotonic()
    for value in range(count):
        stamp = datetime.now(UTC).strftime("%Y%m%dT%H%M%S,%f")
        request = target.prepare({"p0": value, "dgt": stamp})
        time.sleep(max(0, first_turn + (value + 1) * 60 / rate - time.monotonic()))
        sent[value] = time.monotonic()
        target.send(request)
    wait_for(lambda: len(subscriber.arrivals("p0")) >= count, "the floor's notifications")
    return delays(sent, subscriber)


def latency_rows(scene: Stage, cse: Cse, rate: int, count: int, writable: bool) -> Iterator[Row]:
    stream = Stream(scene, cse, rate, writable)
    sent = stream.run(count)
    ours = delays(sent, stream.subscriber)
    kept_pace = max(sent.values()) - min(sent.values()) <= 1.02 * count * 60 / rate
    if not ours:
        raise RuntimeError(f"at {rate} readings a minute, none reached the subscriber")
    answerer = scene.enter_context(Receiver()) if writable else None
    bare = floor(scene, copy_module(cse, stream.path, answerer), rate, count)
    for name, percent, allowance in LIMITS:
        value, least = percentile(ours, percent), percentile(bare, percent)
        note = f"adds {value - least:.2f}; {count:,} readings"
        if len(ours) < count:
            note += f", of which {count - len(ours)} did not arrive"
        if not kept_pace:
            note += "; the polls fell behind"
        met = len(ours) == count and kept_pace and value - least < allowance
        what = f"{rate:,} a minute, {'writable, ' if writable else ''}{name}"
        yield Row(what, value, "ms", least, "floor", f"adds under {allowance}", met, note)


def measure_latency(stage: Stage) -> Iterator[Table]:
    cse = stage.cse([counter_profile(stage, INTEGRITY_RATE)])
    table = Table("Slave's reply to subscriber")
    for stream in STREAMS:
        with stage.scene() as scene:
            table.rows += latency_rows(scene, cse, *stream)
    yield table


def measure_integrity(stage: Stage) -> Iterator[Table]:
    stream = Stream(stage, stage.cse([counter_profile(stage, INTEGRITY_RATE)]), INTEGRITY_RATE)
    sent = stream.run(INTEGRITY_READINGS)
    arrived = [value for value, _ in stream.subscriber.arrivals("p0") if value in sent]
    overtaken = sum(later < earlier for earlier, later in itertools.pairwise(arrived))
    note = f"{len(arrived) - len(set(arrived))} repeated, {overtaken} out of order"
    tags = [tag for tag, _ in stream.subscriber.arrivals("st")]
    values = [value for value, _ in stream.subscriber.arrivals("p0")]
    stored = [value for _, value in sorted(zip(tags, values, strict=False)) if value in sent]
    if overtaken and stored == list(sent):
        note += ", though the CSE stored them in order"
    verdict = ("all, once, in order", arrived == list(sent) and len(sent) == INTEGRITY_READINGS)
    what = f"Readings that arrived, at {INTEGRITY_RATE:,} a minute"
    yield Table("Integrity", [Row(what, len(set(arrived)), "", len(sent), "read", *verdict, note)])
