"""One counting slave and its gateway, for tests of a single kind of trouble."""

import itertools
import statistics
from dataclasses import dataclass

from harness import Frame, Gateway, Simulator, Subscriber, wait_for
from harness.ae import Json, taken_at

from .counter import POINTS
from .invariants import CLOCK_ERROR

PERIOD = 0.2  # of meter/ticks


@dataclass
class Site:
    """The device "counter" is slave 1, and its meter/ticks numbers the reads."""

    slaves: Simulator
    gateway: Gateway
    subscriber: Subscriber

    @property
    def meter(self) -> str:
        return self.gateway.path("counter", "meter")

    @property
    def control(self) -> str:
        return self.gateway.path("counter", "control")

    def status(self) -> Json:
        return self.gateway.status()

    def reads(self) -> dict[int, Frame]:
        point = POINTS["meter"]["ticks"]
        return {ticks: f for f in self.slaves.frames() if (ticks := point.value_in(f))}

    def await_reads(self, count: int = 1) -> int:
        """Let so many more polls go by, and return the last one's number."""
        last = max(self.reads(), default=0) + count
        wait_for(lambda: last in self.reads(), f"read number {last}", timeout=60)
        return last

    def heard(self) -> list[Json]:
        """The meter's updates, in the order in which the CSE committed them."""
        return sorted(self.subscriber.updates(self.meter), key=lambda update: update["st"])

    def catch_up(self) -> int:
        """Wait until the subscriber has the next read and every update before it; its number."""
        ticks = self.await_reads()

        def has_it() -> bool:
            heard = self.heard()
            whole = bool(heard) and heard[-1]["st"] - heard[0]["st"] == len(heard) - 1
            return whole and heard[-1].get("ticks", 0) >= ticks

        wait_for(has_it, f"read number {ticks} to reach the subscriber", timeout=90)
        return ticks

    def missing_since(self, first: int) -> list[int]:
        """Catch up, check the order and times of what came, and return the reads that did not."""
        last = self.catch_up()
        heard = [update for update in self.heard() if first <= update.get("ticks", 0) <= last]
        numbers = [update["ticks"] for update in heard]
        assert numbers == sorted(numbers), f"out of order: {numbers}"
        self.await_reads()
        reads = self.reads()
        for ticks, update in zip(numbers, heard, strict=True):
            earliest = reads[ticks].wall_start - CLOCK_ERROR
            latest = reads[ticks + 1].wall_start + CLOCK_ERROR
            assert earliest <= taken_at(update) <= latest, f"{update} is not of {reads[ticks]}"
        return sorted(set(range(first, last + 1)) - set(numbers))

    def keeps_pace(self, first: int, last: int) -> bool:
        """By the median, which a busy machine does not move."""
        reads = self.reads()
        starts = [reads[ticks].start for ticks in range(first, last + 1)]
        gap = statistics.median(later - start for start, later in itertools.pairwise(starts))
        return PERIOD * 0.75 < gap < PERIOD * 1.25
