"""A gateway without a CSE, and one simulated slave of the profile "shed", for the outputs."""

import csv
import io
import re
import urllib.error
import urllib.request
from collections.abc import Callable
from typing import Any

from .ae import Json
from .gateway import Gateway, device
from .process import LOOPBACK, free_port
from .simulator import Simulator

DEVICE_LABEL = 'Dach "Süd" \\ 屋根'
POINT_LABEL = "=温度 \\ {{ 1/0 }}"
NOTE = '=1+"2"\\'
AIR = {"heat": -4.5, "used": 100, "items": 0, "note": NOTE}


def fetch(url: str) -> tuple[int, str]:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(url, timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


class Shed:
    """Takes the fixture make_part. Other keywords are laid over the gateway file."""

    def __init__(self, make_part: Callable[..., Any], wait: bool = True, **keys: Any) -> None:
        self.slave: Simulator = make_part(Simulator, {1: "shed"})
        for point, value in AIR.items():
            if point != "note":
                self.set(point, value)
        words = NOTE.encode().ljust(8, b"\0")
        self.slave.set(1, "inputRegister", 3, *(words[i] << 8 | words[i + 1] for i in (0, 2, 4, 6)))
        config = {
            "ae": {"name": "site", "listen": f"{LOOPBACK}:{free_port()}"},
            "stateDir": "state",
            "buses": self.buses(),
            **keys,
        }
        self.gateway: Gateway = make_part(Gateway, config, wait=wait)

    def buses(self, name: str = "shed", **keys: Any) -> list[Json]:
        keys = {"label": DEVICE_LABEL, "timeout": "500ms", **keys}
        return [self.slave.bus(device(name, 1, "shed", **keys))]

    def set(self, point: str, value: Any) -> None:
        self.slave.set_point(1, f"air/{point}", value)

    def page(self, name: str) -> tuple[int, str]:
        return fetch(f"{self.gateway.listener_url}/{name}")

    def metric(self, point: str, family: str = "value") -> float | None:
        pattern = rf'^modbus_ipe_point_{family}{{.*point="{point}".*}} (\S+)$'
        found = re.search(pattern, self.page("metrics")[1], re.MULTILINE)
        return float(found[1]) if found else None

    def status(self) -> Any:
        return self.gateway.status()

    def history(self, *arguments: str) -> list[dict[str, str]]:
        """Empty while the command finds nothing, or fails."""
        printed = self.gateway.run("history", *arguments).stdout
        return list(csv.DictReader(io.StringIO(printed)))

    def values(self, path: str, *arguments: str) -> list[str]:
        return [row["value"] for row in self.history(path, *arguments)]
