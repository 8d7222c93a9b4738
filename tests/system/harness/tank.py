"""A gateway with one simulated slave of the profile "tank", for tests of the data cache."""

import json
from collections.abc import Callable
from typing import Any

from .ae import Ae, Response
from .gateway import Gateway, device
from .process import wait_for
from .simulator import Frame, Simulator

TOTALS = {"inflow": 10, "outflow": 20, "starts": 30}
READ_COILS = 1
READ_INPUT_REGISTERS = 4


class Tank:
    """Takes the two fixtures, and the keywords of make_gateway."""

    def __init__(
        self,
        make_simulator: Callable[..., Simulator],
        make_gateway: Callable[..., Gateway],
        **changes: Any,
    ) -> None:
        self.slave = make_simulator({1: "tank"})
        self.slave.set(1, "inputRegister", 0, *TOTALS.values())
        bus = self.slave.bus(device("tank", 1, "tank", timeout="2s"))
        self.gateway = make_gateway([bus], **changes)
        self.device = self.gateway.path("tank")
        self.valve = f"{self.device}/valve"
        self.totals = f"{self.device}/totals"
        self.fault = f"{self.device}/faultDetection"

    def reads_of_totals(self, since: float = 0.0) -> list[Frame]:
        return [f for f in self.slave.frames(since=since) if f.function == READ_INPUT_REGISTERS]

    def let_poll(self, rounds: int = 4) -> None:
        """Wait while the valve is polled, which is how a test sees that nothing else is."""

        def polls() -> int:
            return sum(frame.function == READ_COILS for frame in self.slave.frames())

        target = polls() + rounds
        wait_for(lambda: polls() >= target, "polls of the valve")

    def read(self, ae: Ae, *points: str, module: str = "totals") -> Response:
        attributes = {"dataPoints": list(points)} if points else {}
        return ae.write(f"{self.device}/{module}/read", attributes)

    def settings(self, ae: Ae) -> Any:
        return json.loads(ae.get(self.device)["dataCacheProperties"])

    def change(self, ae: Ae, **settings: Any) -> Response:
        return ae.write(self.device, {"dataCacheProperties": json.dumps(settings)})
