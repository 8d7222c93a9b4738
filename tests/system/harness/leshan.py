"""LwM2M peers that we did not write: Leshan's servers and clients, and coap-node.

A value is JSON, in the type that the object's description gives: hexadecimal for Opaque, seconds
for Time, "3303:0" for Objlnk, and {"0": ...} for a multiple resource. A code is a number: 205.
"""

import itertools
import json
import subprocess
import sys
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from .ae import Json
from .process import ROOT, Process, wait_for

PEERS = Path(sys.prefix) / "lwm2m-peers"  # where deploy/install-deps puts them
SOURCES = ROOT / "tests/system/lwm2m/peers"
TEST_OBJECTS = ROOT / "tests/system/lwm2m/objects"
BRIDGE_OBJECTS = ROOT / "deploy/lwm2m"
QUICK_START = ("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Xmx256m")

_names = itertools.count(1)


def _require_peers() -> None:
    if not (PEERS / "installed").exists():
        raise RuntimeError("the LwM2M peers are not installed; run: make deps-test")


class Leshan(Process):
    """One JVM, for any number of servers and clients."""

    def __init__(self, folder: Path, options: tuple[str, ...] = QUICK_START) -> None:
        _require_peers()
        command = ["java", *options, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
        command += [
            "-cp",
            f"{PEERS}:{PEERS}/lib/*",
            "Leshan",
            str(TEST_OBJECTS),
            str(BRIDGE_OBJECTS),
        ]
        super().__init__("leshan", folder, command)
        self._lock = threading.Lock()

    def _streams(self) -> dict[str, Any]:
        return {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}

    def ask(self, peer: str, command: str, **arguments: Any) -> Any:
        assert self.child.stdin and self.child.stdout
        with self._lock:
            line = json.dumps({"peer": peer, "command": command, **arguments})
            self.child.stdin.write(line.encode() + b"\n")
            self.child.stdin.flush()
            answer = json.loads(self.child.stdout.readline() or '{"error": "it has ended"}')
        if "error" in answer:
            raise RuntimeError(f"Leshan cannot {command}: {answer['error']} (see {self.log_path})")
        return answer["result"]


class _Peer:
    def __init__(self, leshan: Leshan, kind: str, **settings: Any) -> None:
        self._leshan, self._kind, self._settings = leshan, kind, settings
        self._name = ""

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> Self:
        """It remembers nothing from before."""
        self._name = f"{self._kind}{next(_names)}"
        self.ask(self._kind, **self._settings)
        return self

    def stop(self, deregister: bool = False) -> None:
        if self._name:
            self.ask("stop", deregister=deregister)
        self._name = ""

    def ask(self, command: str, **arguments: Any) -> Any:
        return self._leshan.ask(self._name, command, **arguments)

    @property
    def events(self) -> list[Json]:
        return list(self.ask("events"))


class LeshanClient(_Peer):
    """A device with these values by path; None for a resource without one.

    Its events are the writes and executions that it has accepted.
    """

    def __init__(
        self,
        leshan: Leshan,
        endpoint: str,
        url: str,
        values: Mapping[str, Any],
        *,
        identity: str | None = None,
        key: str = "",
        lifetime: int = 3600,
        update_every: int = 3000,
        queue_mode: bool = False,
    ) -> None:
        settings = {"identity": identity or endpoint, "key": key, "lifetime": lifetime}
        settings |= {"updateEvery": update_every, "queueMode": queue_mode}
        super().__init__(leshan, "client", endpoint=endpoint, url=url, values=values, **settings)

    def set(self, values: Mapping[str, Any]) -> None:
        self.ask("set", values=values)


class LeshanServer(_Peer):
    """`keys` are hexadecimal, by endpoint name, which is also the identity."""

    def __init__(
        self, leshan: Leshan, url: str, keys: Mapping[str, str], only_counts: bool = False
    ) -> None:
        super().__init__(leshan, "server", url=url, keys=keys, onlyCounts=only_counts)
        self.url = url

    def wait_for_client(self, endpoint: str) -> list[str]:
        """Returns its links."""
        return list(
            wait_for(lambda: self.ask("links", endpoint=endpoint), f"{endpoint} to register")
        )

    def request(self, endpoint: str, operation: str, path: str = "", **arguments: Any) -> Json:
        """The answer's `code`, `value` and `message`."""
        return dict(self.ask(operation, endpoint=endpoint, path=path, **arguments))

    def notifications(self, path: str) -> list[Json]:
        return [event for event in self.events if event.get("path") == path]


class CoapNode(Process):
    """An LwM2M 1.0 device with a thermometer and a lamp. It logs "executed"."""

    def __init__(self, folder: Path, endpoint: str, port: int) -> None:
        _require_peers()
        command = ["node", str(SOURCES / "coap-node.cjs"), endpoint, str(port)]
        super().__init__("coap-node", folder, command)
        self.environment["NODE_PATH"] = str(PEERS / "node_modules")

    def _streams(self) -> dict[str, Any]:
        return {"stdin": subprocess.PIPE}

    def wait_until_ready(self) -> None:
        self.wait_for_log("^registered 2.01")

    def set_temperature(self, value: float) -> None:
        assert self.child.stdin
        self.child.stdin.write(f"{value}\n".encode())
        self.child.stdin.flush()
