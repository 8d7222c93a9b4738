"""The bridge with 200 OCF devices: its memory, and how soon a change reaches a subscriber.

200 aiocoap devices on loopback are each the bulb of ocf.md, with the default settings. One client
watches all their switches. It also subscribes to one bulb's brightness, with a publishing interval
of 20 ms, and that value changes 500 times at random moments. A delay runs from the change in the
device to the client's handler, so it includes the time of both Python programs.
"""

import queue
import random
import time
from collections.abc import Iterator
from typing import Any

from harness import Bridge, free_port, wait_for
from harness.ocf_device import OCF, Bulbs, OcfDevice, bulb
from harness.process import PATIENCE
from harness.scada import Scada

from .results import Row, Table
from .stage import Stage, percentile, watch

DEVICES = 200
CHANGES = 500
INTERVAL_MS = 20
LIMIT_MB = 32
MARGIN_MS = 2


class Arrivals:
    """A subscription's handler that notes when each value came."""

    def __init__(self) -> None:
        self.values: queue.SimpleQueue[tuple[Any, float]] = queue.SimpleQueue()
        self.ages_ms: list[float] = []  # since the bridge had it

    def datachange_notification(self, _node: object, value: Any, data: Any) -> None:
        arrival, now = time.perf_counter(), time.time()
        self.ages_ms.append(1000 * (now - data.monitored_item.Value.SourceTimestamp.timestamp()))
        self.values.put((value, arrival))

    def time_of(self, wanted: int) -> float:
        while True:
            try:
                value, arrival = self.values.get(timeout=PATIENCE)
            except queue.Empty:
                raise TimeoutError(f"the subscriber was never told of {wanted}") from None
            if value == wanted:
                return arrival


def time_changes(lamp: OcfDevice, arrivals: Arrivals) -> list[float]:
    """Milliseconds from each change, which falls at a random moment of the interval."""
    pauses, delays = random.Random(1), []
    for number in range(CHANGES):
        time.sleep(pauses.uniform(0, INTERVAL_MS / 1000))
        start = time.perf_counter()
        lamp.set("/a/bulb", brightness=number % 80)
        delays.append(1000 * (arrivals.time_of(number % 80) - start))
    return delays


def measure(stage: Stage) -> Iterator[Table]:
    # The others have a process of their own, so that their traffic does not hold up the timing.
    others = stage.run(Bulbs(stage.room("bulbs"), [free_port() for _ in range(DEVICES - 1)]))
    lamp = stage.enter_context(OcfDevice(bulb()))
    devices = [{"name": f"d{n}", "url": url} for n, url in enumerate([lamp.url, *others.urls])]
    bridge = stage.run(Bridge(stage.room("bridge"), {"ocf": {"devices": devices}}))

    def all_observed() -> bool:
        return all(device["observed"] for device in bridge.status()["ocf"]["devices"])

    wait_for(all_observed, "every device to be observed")
    scada = stage.enter_context(Scada(bridge.url, OCF))
    scada.watch(*(f"d{n}/a/bulb/value" for n in range(DEVICES)), interval=60_000)
    arrivals = Arrivals()
    subscription: Any = scada.run(scada.client.create_subscription(INTERVAL_MS, arrivals))
    brightness = scada.node("d0/a/bulb/brightness")
    scada.run(subscription.subscribe_data_change(brightness, sampling_interval=0))
    arrivals.time_of(80)

    delays: list[float] = []
    [usage] = watch([bridge], lambda: delays.extend(time_changes(lamp, arrivals)))
    if not all_observed() or "is offline" in bridge.log:
        raise RuntimeError(f"a device was lost while it was measured; see {bridge.log_path}")
    slow = percentile(delays, 99)
    yield Table(
        f"The bridge with {DEVICES} OCF devices",
        [
            Row(
                "Resident memory",
                usage.resident_mb,
                "MB",
                target=f"under {LIMIT_MB} MB",
                met=usage.resident_mb < LIMIT_MB,
            ),
            Row("CPU", usage.cpu_percent, "% of a core"),
            Row("Change to subscriber, median", percentile(delays, 50), "ms", *reference()),
            Row(
                "Change to subscriber, 99th percentile",
                slow,
                "ms",
                *reference(),
                target=f"within {MARGIN_MS} ms of the interval",
                met=slow <= INTERVAL_MS + MARGIN_MS,
            ),
            Row(
                "From the bridge's receipt, 99th percentile",
                percentile(arrivals.ages_ms[1:], 99),
                "ms",
                *reference(),
            ),
        ],
    )


def reference() -> tuple[float, str]:
    return INTERVAL_MS, "publishing interval"
