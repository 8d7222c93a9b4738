"""A gateway with everything around it, and a record of what happened there."""

import contextlib
import json
from dataclasses import dataclass, field
from http.client import HTTPException
from pathlib import Path
from typing import Self

from harness import (
    Ae,
    Broker,
    Cse,
    Gateway,
    Simulator,
    Subscriber,
    acme_declarations,
    device,
    free_port,
)
from harness.ae import TYPE_SUBSCRIPTION, Json
from harness.gateway import merged
from harness.process import LOOPBACK

from .counter import POINTS
from .proxy import Proxy

BINDINGS = ("http", "mqtt-notifications", "mqtt-all")
WRITERS = ("Cfirst", "Csecond")
VIEWER = "Cviewer"

# STEADY has a line of its own that is never disturbed, and nobody writes to it. So the gateway took
# every reply in its log, and each must reach the subscriber. The ROUGH ones share the other line.
STEADY = "steady"
ROUGH = ("left", "right")
SLAVE_IDS = {STEADY: 1, "left": 2, "right": 3}
MODULES = [(name, module) for name in SLAVE_IDS for module in POINTS]

WRITE_DEADLINE = 1.0
CSE_PATIENCE = 2.0  # for the gateway's answer to a write


@dataclass(frozen=True)
class Attempt:
    """A write as its sender saw it. No other has one of its values. Times are monotonic."""

    originator: str
    device: str
    values: dict[str, int]
    began: float
    ended: float
    status: int  # 0 without an answer


@dataclass
class Record:
    attempts: list[Attempt] = field(default_factory=list)
    # Spans of monotonic time whose reads may have ended with the gateway's process.
    forfeits: list[tuple[float, float]] = field(default_factory=list)
    faults: list[tuple[float, float, str]] = field(default_factory=list)


def start_amid_clients(cse: Cse) -> None:
    """ACME now and then exits if it is asked while starting. Try again, as systemd would."""
    for _ in range(2):
        with contextlib.suppress(RuntimeError):
            cse.start()
            return
    cse.start()


class Plant:
    def __init__(self, folder: Path, binding: str) -> None:
        self.binding = binding
        self.record = Record()
        self._folder = folder
        self._parts = contextlib.ExitStack()
        self._subscribed: dict[str, int] = {}  # to the process ID of the CSE that has it

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as on_failure:
            on_failure.push(self)
            self._start_slaves()
            self._start_cse()
            self._start_gateway()
            on_failure.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._parts.close()

    def _start_slaves(self) -> None:
        def line(label: str, *names: str) -> Simulator:
            slaves = {SLAVE_IDS[name]: "counter" for name in names}
            return self._parts.enter_context(Simulator(self._folder / label, slaves)).start()

        self.steady_line = line("steady", STEADY)
        self.rough_line = line("rough", *ROUGH)
        # Each point has values of its own, and none has 0.
        for number, (name, module) in enumerate(MODULES, 1):
            for place, point in enumerate(POINTS[module]):
                value = number * 10**7 if point == "ticks" else number * 10 + place
                self.line_of(name).set_point(SLAVE_IDS[name], f"{module}/{point}", value)
            # A counter in a module that is written would mend the CSE's copy with each poll.
            if name == STEADY or module == "meter":
                self.line_of(name).count(SLAVE_IDS[name], f"{module}/ticks")

    def _start_cse(self) -> None:
        self.broker = self._parts.enter_context(Broker(self._folder / "broker")).start()
        settings: Json = {
            # The subscriber then hears updates in the order in which they were committed.
            "cse": {"asyncSubscriptionNotifications": "false"},
            "http": {"timeout": CSE_PATIENCE},
            "mqtt": {"timeout": CSE_PATIENCE},
        }
        cse = Cse(
            self._folder / "cse",
            acme_declarations(["counter"]),
            broker=None if self.binding == "http" else self.broker,
            settings=settings,
        )
        self.cse = self._parts.enter_context(cse).start()
        self.subscriber = self._parts.enter_context(Subscriber(self.cse.admin))

    def _connections(self) -> Json:
        """Put a proxy in the way of the gateway's requests, and in that of its notifications."""
        listener = free_port()
        source = listener if self.binding == "http" else self.broker.port
        self.notification_proxy = self.request_proxy = self._parts.enter_context(Proxy(source))
        if self.binding != "mqtt-all":
            self.request_proxy = self._parts.enter_context(Proxy(self.cse.port))
        self.request_proxy.on_request = self._subscribe_before_reading
        cse = {"url": f"http://{self.request_proxy.address}/{self.cse.base}", "id": self.cse.id}
        if self.binding == "http":
            ae = {
                "listen": f"{LOOPBACK}:{listener}",
                "url": f"http://{self.notification_proxy.address}",
            }
            return {"cse": cse, "ae": ae}
        mqtt = {
            "url": f"mqtt://{self.notification_proxy.address}",
            "use": self.binding.removeprefix("mqtt-"),
        }
        return {"cse": cse, "ae": {"url": self.broker.url}, "mqtt": mqtt}

    def _start_gateway(self) -> None:
        def devices(timeout: str, *names: str) -> list[Json]:
            return [device(name, SLAVE_IDS[name], "counter", timeout=timeout) for name in names]

        config = {
            "cse": {"timeout": "3s"},
            "ae": {"name": "ipe"},
            "access": {"read": [VIEWER], "write": WRITERS},
            "writeDeadline": f"{WRITE_DEADLINE:g}s",
            "heartbeat": "1d",
            "outbox": {"maxLag": "1d"},
            "buses": [
                self.steady_line.bus(*devices("30s", STEADY), name="steady"),
                self.rough_line.bus(*devices("150ms", *ROUGH), name="rough"),
            ],
        }
        gateway = Gateway(self._folder / "gateway", merged(config, self._connections()))
        self.gateway = self._parts.enter_context(gateway)
        self.gateway.start()

    def _subscribe_before_reading(self, request: bytes) -> None:
        """A CSE that was killed has no subscriptions. Ours is back before any reading passes."""
        if b'"dgt"' not in request:
            return
        pid = self.cse.pid
        paths = [self.gateway.path(*names) for names in MODULES]
        with contextlib.suppress(OSError, HTTPException):
            for path in [path for path in paths if self._subscribed.get(path) != pid]:
                target = f"{self.subscriber.url}/{path}"
                body = {"m2m:sub": {"rn": "witness", "nu": [target], "enc": {"net": [1]}, "nct": 2}}
                if self.cse.admin.create(path, TYPE_SUBSCRIPTION, body).ok:
                    self._subscribed[path] = pid

    def line_of(self, name: str) -> Simulator:
        return self.steady_line if name == STEADY else self.rough_line

    def readings(self, name: str, module: str) -> list[Json]:
        """The gateway's updates, as the subscriber heard them. A writer's have no dgt."""
        return [u for u in self.subscriber.updates(self.gateway.path(name, module)) if "dgt" in u]

    def client(self, originator: str) -> Ae:
        return Ae(self.cse.url, originator)

    def status(self) -> Json:
        return dict(json.loads(self.gateway.run("status", "--json").stdout or "{}"))
