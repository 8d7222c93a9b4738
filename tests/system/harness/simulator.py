"""modbus-ipe-sim. docs/simulator.md describes its commands, faults and log."""

import json
import subprocess
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .ae import Json
from .gateway import profile_path
from .process import LOOPBACK, Process, free_port, free_udp_port, program

WRITE_FUNCTIONS = (5, 6, 15, 16)


@dataclass(frozen=True)
class Frame:
    """A request. `start` and `end` compare with time.monotonic(), the others with time.time()."""

    start: float
    end: float
    wall_start: float
    wall_end: float
    slave: int
    function: int
    address: int
    count: int
    values: list[int]  # read or written
    outcome: str  # "ok", "exception", "ignored", or the name of a fault
    exception: int
    applied: bool  # a write that the slave carried out

    @property
    def is_write(self) -> bool:
        return self.function in WRITE_FUNCTIONS

    def covers(self, address: int) -> bool:
        return self.address <= address < self.address + self.count


def _words(settings: Mapping[str, object]) -> list[str]:
    return [f"{key.replace('_', '-')}={value}" for key, value in settings.items()]


class Simulator(Process):
    """Slaves, given as {slave ID: profile}, on "pty" or a transport such as "rtu-over-tcp".

    Values start plausible, and change by themselves only if `live`. A table is "coil",
    "discreteInput", "holdingRegister" or "inputRegister".
    """

    def __init__(
        self,
        folder: Path,
        slaves: Mapping[int, str | Path],
        *,
        transport: str = "pty",
        framing: str = "rtu",
        baud: int = 115200,
        turnaround: str = "2ms",
        live: bool = False,
        log_frames: bool = True,
        options: Sequence[str] = (),
    ) -> None:
        self.transport = transport
        self.framing = framing
        self.baud = baud
        self.tty = folder / "tty"
        find_port = free_udp_port if transport.endswith("udp") else free_port
        self.port = 0 if transport == "pty" else find_port()
        self._frames_path = folder / "frames.jsonl"
        self._frames: list[Frame] = []
        self._frames_read = 0
        self._lock = threading.Lock()
        command = [
            *program("MODBUS_IPE_SIM", "modbus-ipe-sim"),
            *(f"--{transport}", str(self.port or self.tty)),
            *("--baud", str(baud), "--turnaround", turnaround, "--control"),
            *([] if framing == "rtu" else ["--framing", framing]),
            *(["--log", str(self._frames_path)] if log_frames else []),
            *([] if live else ["--still"]),
            *options,
            *(f"{slave}={profile_path(profile)}" for slave, profile in slaves.items()),
        ]
        super().__init__("modbus-ipe-sim", folder, command)

    def _streams(self) -> dict[str, Any]:
        return {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}

    def wait_until_ready(self) -> None:
        self.wait_for_log("serving")

    def bus(self, *devices: Json, name: str = "rs485", **keys: Any) -> Json:
        """The entry of a gateway file's `buses` that reaches these slaves."""
        link: Json = {"port": str(self.tty), "baud": self.baud, "format": "8N1"}
        if self.transport in ("tcp", "udp"):
            link = {self.transport: f"{LOOPBACK}:{self.port}"}
        elif self.transport != "pty":
            key = "rtuOverTcp" if self.transport == "rtu-over-tcp" else "rtuOverUdp"
            link = {key: f"{LOOPBACK}:{self.port}", "baud": self.baud}
        if self.framing != "rtu":
            link["framing"] = self.framing
        return {"name": name, **link, "devices": list(devices), **keys}

    def send(self, *words: object) -> str:
        """Carry out one control command, and return what follows its "ok"."""
        line = " ".join(map(str, words))
        commands, answers = self.child.stdin, self.child.stdout
        assert commands is not None
        assert answers is not None
        with self._lock:
            commands.write(f"{line}\n".encode())
            commands.flush()
            answer = answers.readline().decode().rstrip("\n")
        if not answer.startswith("ok"):
            raise RuntimeError(f"the simulator refused '{line}': {answer or self.log}")
        return answer[3:]

    def set(self, slave: int, table: str, address: int, *values: int) -> None:
        self.send("set", slave, table, address, *map(int, values))

    def get(self, slave: int, table: str, address: int, count: int = 1) -> list[int]:
        return [int(word) for word in self.send("get", slave, table, address, count).split()]

    def set_point(self, slave: int, point: str, value: float | bool | str) -> None:
        """`point` is "module/point"."""
        self.send("set", slave, point, json.dumps(value))

    def get_point(self, slave: int, point: str) -> Any:
        return json.loads(self.send("get", slave, point))

    def count(self, slave: int, point: str) -> None:
        """Make a point go up by one before each read of it."""
        self.send("count", slave, point)

    def configure(self, slave: int, **settings: object) -> None:
        """Such as holes="zero", turnaround="96ms", max_registers=8 or pause="50ms"."""
        self.send("configure", slave, *_words(settings))

    def fault(self, slave: int, kind: str, **settings: object) -> None:
        """Such as fault(1, "exception", code=4, times=1, on="write", address=2)."""
        self.send("fault", slave, kind, *_words(settings))

    def clear_faults(self, slave: int) -> None:
        self.send("clear", slave)

    def frames(self, slave: int | None = None, since: float = 0.0) -> list[Frame]:
        """The requests so far, from the time.monotonic() `since`.

        A request is here by the time that its master has the whole reply.
        """
        with self._lock, self._frames_path.open("rb") as file:
            file.seek(self._frames_read)
            for line in file:
                if line.endswith(b"\n"):
                    self._frames_read += len(line)
                    entry = json.loads(line)
                    del entry["version"]
                    entry["wall_start"] = entry.pop("wallStart")
                    entry["wall_end"] = entry.pop("wallEnd")
                    self._frames.append(Frame(**entry))
            return [f for f in self._frames if slave in (None, f.slave) and f.start >= since]

    def writes(self, slave: int | None = None, since: float = 0.0) -> list[Frame]:
        return [frame for frame in self.frames(slave, since) if frame.is_write]

    def wait_for_frames(self, count: int, slave: int | None = None) -> None:
        """Wait for `count` more requests: how a test lets polling go on for a while."""
        target = len(self.frames(slave)) + count
        self.wait_while_running(lambda: len(self.frames(slave)) >= target, f"{count} requests")
