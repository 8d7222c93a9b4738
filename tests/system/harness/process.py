"""Child processes, free ports and waiting."""

import ipaddress
import os
import random
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

ROOT = Path(__file__).resolve().parents[3]
LOOPBACK = "127.0.0.1"
PATIENCE = 30.0  # seconds; only a failing test waits this long
SANITIZER_REPORT = re.compile(r"^.*(\w+Sanitizer:|: runtime error: ).*$", re.MULTILINE)
TCP_LISTEN = "0A"

T = TypeVar("T")

_reservations: list[socket.socket] = []


def wait_for(condition: Callable[[], T | None], what: str = "", timeout: float = PATIENCE) -> T:
    """Return the first true result of `condition`, or raise TimeoutError."""
    deadline = time.monotonic() + timeout
    pause = 0.01
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what or 'a condition'}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return result


def port_is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            return False
    return True


def free_port() -> int:
    """A TCP port that stays free while its server is down.

    It lies below the range of outgoing connections, and holding its UDP twin keeps other test
    runs off it.
    """
    for port in random.SystemRandom().sample(range(15000, 32000), 1000):
        twin = socket.socket(type=socket.SOCK_DGRAM)
        try:
            twin.bind((LOOPBACK, port))
        except OSError:
            twin.close()
            continue
        _reservations.append(twin)
        if len(_reservations) > 400:  # long since unused, and descriptors are limited
            _reservations.pop(100).close()
        if port_is_free(port):
            return port
    raise RuntimeError("no free port on loopback")


def free_udp_port() -> int:
    """Likewise for UDP, from a range of its own. Holding its TCP twin keeps other runs off it."""
    for port in random.SystemRandom().sample(range(10000, 15000), 1000):
        twin = socket.socket()
        try:
            twin.bind((LOOPBACK, port))
            with socket.socket(type=socket.SOCK_DGRAM) as probe:
                probe.bind((LOOPBACK, port))
        except OSError:
            twin.close()
            continue
        _reservations.append(twin)
        return port
    raise RuntimeError("no free UDP port on loopback")


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def _proc_address(text: str) -> str:
    """/proc prints an address as 32-bit words in the machine's byte order."""
    host, port = text.split(":")
    words = (int(host[at : at + 8], 16) for at in range(0, len(host), 8))
    packed = b"".join(word.to_bytes(4, sys.byteorder) for word in words)
    return f"{ipaddress.ip_address(packed)}:{int(port, 16)}"


def program(variable: str, name: str) -> list[str]:
    """The words that run one of our programs, from the environment or else from build/."""
    words = shlex.split(os.environ.get(variable, "")) or [f"build/{name}"]
    return [str(ROOT / word) if (ROOT / word).is_file() else word for word in words]


def child_environment(extra: Mapping[str, str] | None = None) -> dict[str, str]:
    """Ours without proxies, which would carry loopback traffic elsewhere."""
    kept = {key: value for key, value in os.environ.items() if not key.lower().endswith("_proxy")}
    return {**kept, "PYTHONUNBUFFERED": "1", **(extra or {})}


class Process:
    """A child that can be started again and again, with its output in `folder`/`name`.log."""

    def __init__(self, name: str, folder: Path, command: Sequence[str]) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.name = name
        self.folder = folder
        self.command = list(command)
        self.environment: dict[str, str] = {}
        self.log_path = folder / f"{name}.log"
        self.log_path.write_bytes(b"")
        self._log_start = 0
        self._child: subprocess.Popen[bytes] | None = None
        self._sent: set[int] = set()
        self._crashes: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def child(self) -> subprocess.Popen[bytes]:
        if self._child is None:
            raise RuntimeError(f"{self.name} has not been started")
        return self._child

    @property
    def pid(self) -> int:
        return self.child.pid

    @property
    def running(self) -> bool:
        return self._child is not None and self._child.poll() is None

    @property
    def log(self) -> str:
        """The output since the last start."""
        return self.log_path.read_bytes()[self._log_start :].decode(errors="replace")

    def listening_addresses(self) -> list[str]:
        """Its TCP listeners, as "127.0.0.1:8090"."""
        files = {link.resolve().name for link in Path(f"/proc/{self.pid}/fd").iterdir()}
        tables = [table.read_text() for table in Path(f"/proc/{self.pid}/net").glob("tcp*")]
        rows = [line.split() for table in tables for line in table.splitlines()[1:]]
        return [
            _proc_address(row[1])
            for row in rows
            if row[3] == TCP_LISTEN and f"socket:[{row[9]}]" in files
        ]

    def start(self, wait: bool = True) -> Self:
        if self.running:
            raise RuntimeError(f"{self.name} is already running")
        self._note_crash()
        self._sent.clear()
        with self.log_path.open("ab") as log:
            self._log_start = log.tell()
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log, **self._streams()}
            # A session of its own, so that Ctrl-C reaches only the parent, which stops it in order.
            self._child = subprocess.Popen(
                self.command,
                cwd=self.folder,
                env=child_environment(self.environment),
                start_new_session=True,
                **streams,
            )
        if wait:
            self.wait_until_ready()
        return self

    def _streams(self) -> dict[str, Any]:
        return {}

    def wait_until_ready(self) -> None:
        """Each kind of process knows its own sign."""

    def wait_while_running(
        self, condition: Callable[[], T | None], what: str, timeout: float = PATIENCE
    ) -> T:
        """Like wait_for, but gives up as soon as the process has ended."""

        def check() -> T | None:
            ended = not self.running
            result = condition()
            if ended and not result:
                raise RuntimeError(
                    f"{self.name} ended with status {self.child.returncode} before {what}:\n"
                    + self.log[-3000:]
                )
            return result

        return wait_for(check, f"{what} from {self.name} (see {self.log_path})", timeout)

    def wait_for_log(self, pattern: str, count: int = 1, timeout: float = PATIENCE) -> str:
        """Return the `count`th line since the last start that the regular expression matches."""

        def find() -> str | None:
            lines = [line for line in self.log.splitlines() if re.search(pattern, line)]
            return lines[count - 1] if len(lines) >= count else None

        return self.wait_while_running(find, f"the line /{pattern}/", timeout)

    def send_signal(self, number: int) -> None:
        self._sent.add(number)
        self.child.send_signal(number)

    def stop(self, number: int = signal.SIGTERM) -> int | None:
        """End it if it runs, and return its exit status."""
        if self._child is None:
            return None
        if self.running:
            self.send_signal(number)
            self.child.send_signal(signal.SIGCONT)
            try:
                self.child.wait(PATIENCE)
            except subprocess.TimeoutExpired:
                self._crashes.append(f"{self.name} did not end on {signal.Signals(number).name}")
                self.kill()
        for pipe in (self.child.stdin, self.child.stdout):
            if pipe:
                pipe.close()
        return self.child.returncode

    def kill(self) -> None:
        self.stop(signal.SIGKILL)

    def restart(self, wait: bool = True) -> Self:
        self.stop()
        return self.start(wait)

    def _note_crash(self) -> None:
        status = self._child.poll() if self._child else None
        if status is not None and status < 0 and -status not in self._sent:
            self._crashes.append(f"{self.name} died of {signal.Signals(-status).name}")

    def crashes(self) -> list[str]:
        """Deaths by a signal that we did not send, hangs and sanitizer reports, of all its runs."""
        self._note_crash()
        output = self.log_path.read_text(errors="replace")
        reports = [match[0] for match in SANITIZER_REPORT.finditer(output)]
        return list(dict.fromkeys(self._crashes + reports))
