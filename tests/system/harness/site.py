"""A gateway file and a profile that a test edits while the gateway runs."""

import json
from collections.abc import Callable
from typing import Any

from .ae import Json
from .cse import Cse
from .gateway import Gateway, device
from .process import wait_for
from .simulator import Simulator


def point(name: str, address: int, **keys: Any) -> Json:
    place = {"registerType": "holdingRegister", "address": address}
    return {"name": name, **place, "writable": False, **keys}


def module(name: str, *points: Json, **keys: Any) -> Json:
    return {"name": name, "period": "200ms", "dataPoints": list(points), **keys}


class Site:
    """Slaves 1 and 2 hold 10, 11, 12... and 20, 21, 22... The gateway starts with slave 1 as
    "pump", whose profile has `modules`. It is not started."""

    def __init__(
        self,
        make_simulator: Callable[..., Simulator],
        make_gateway: Callable[..., Gateway],
        cse: Cse,
        *modules: Json,
    ) -> None:
        self.cse = cse
        self.gateway = make_gateway([], on=cse, start=False)
        registers = self.gateway.folder.parent / "registers.json"
        points = (point(f"r{address}", address, writable=True) for address in range(8))
        registers.write_text(json.dumps({"modules": [module("all", *points)]}))
        self.slaves = make_simulator({1: registers, 2: registers})
        for slave in (1, 2):
            self.slaves.set(slave, "holdingRegister", 0, *range(10 * slave, 10 * slave + 8))
        self.set_modules(*modules)
        self.set_devices(pump=1)

    def set_modules(self, *modules: Json) -> None:
        (self.gateway.folder / "pump.json").write_text(json.dumps({"modules": modules}))

    def set_devices(self, label: str | None = None, **slave_ids: int) -> None:
        keys = {"timeout": "2s", **({"label": label} if label else {})}
        devices = [device(name, id_, "pump.json", **keys) for name, id_ in slave_ids.items()]
        self.gateway.configure(buses=[self.slaves.bus(*devices)])

    def command(self, *words: str) -> str:
        """What a command that must succeed prints."""
        result = self.gateway.run(*words)
        if result.returncode != 0:
            raise RuntimeError(f"{words} failed: {result.stderr}")
        return result.stdout

    def reload(self) -> str:
        """Returns the command's report, once the CSE has been brought into line."""
        report = self.command("reload")
        wait_for(lambda: self.status()["cse"]["up"], "the CSE to follow the reload")
        return report

    def status(self) -> Any:
        return json.loads(self.command("status", "--json"))
