"""Twenty modules that change every second, and a CSE that is far away.

Twenty modules change every second, in one device and then in twenty. A proxy holds each of the
gateway's requests for 200 ms, and the CSE starts without any of its resources. The age of the
values is that of `dgt` as a reader beside the CSE finds it, from 5 s after the gateway is ready. It
includes the period of 1 s.
"""

import time
from collections.abc import Iterator

from chaos.proxy import Proxy

from harness import Ae, Cse, device
from harness.ae import Json, taken_at

from .results import Row, Table
from .stage import READER, Stage

MODULES = 20
ROUND_TRIP = 0.2
READY_WITHIN = 12
OLDEST_ALLOWED = 2
SETTLING = 5  # for the readings that were taken while it set up
WINDOW = 6


def profile_of(modules: int) -> Json:
    def module(number: int) -> Json:
        point = {"name": "p0", "registerType": "inputRegister", "address": number}
        return {"name": f"m{number}", "period": "1s", "dataPoints": [point]}

    return {"modules": [module(number) for number in range(modules)]}


def oldest_value(reader: Ae, paths: list[str]) -> float:
    """The greatest age that a reader meets, going round the modules."""
    oldest, end = 0.0, time.monotonic() + WINDOW
    while time.monotonic() < end:
        for path in paths:
            shown = reader.get(path)
            if "dgt" not in shown:
                raise RuntimeError(f"{path} has no value")
            oldest = max(oldest, time.time() - taken_at(shown))
            time.sleep(0.01)
    return oldest


def rows(scene: Stage, cse: Cse, devices: int) -> Iterator[Row]:
    numbers, modules = range(1, devices + 1), range(MODULES // devices)
    profile = scene.profile("distant", profile_of(len(modules)))
    slaves = scene.simulator(dict.fromkeys(numbers, profile), transport="tcp", log_frames=False)
    for number in numbers:
        for module in modules:
            slaves.count(number, f"m{module}/p0")
    proxy = scene.enter_context(Proxy(cse.port))
    proxy.delay = ROUND_TRIP
    bus = slaves.bus(*(device(f"d{number}", number, profile) for number in numbers))
    start = time.monotonic()
    gateway = scene.gateway(cse, [bus], url=f"http://{proxy.address}/{cse.base}")
    ready = time.monotonic() - start
    time.sleep(SETTLING)
    paths = [gateway.path(f"d{number}", f"m{module}") for number in numbers for module in modules]
    oldest = oldest_value(Ae(cse.url, READER), paths)
    gateway.stop()
    cse.admin.delete(gateway.path())

    layout = f"{devices} device{'s' if devices > 1 else ''}"
    for what, value, limit in (
        ("from the start until ready", ready, READY_WITHIN),
        ("the oldest value shown", oldest, OLDEST_ALLOWED),
    ):
        verdict = (f"under {limit}", value < limit)
        yield Row(f"{layout}, {what}", value, "s", ROUND_TRIP, "round trip", *verdict)


def measure(stage: Stage) -> Iterator[Table]:
    cse = stage.cse([stage.profile("distant", profile_of(MODULES))])
    table = Table("20 modules on a CSE 200 ms away")
    for devices in (1, MODULES):
        with stage.scene() as scene:
            table.rows += rows(scene, cse, devices)
    yield table
