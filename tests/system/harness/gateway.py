"""The program under test."""

import contextlib
import http.client
import json
import signal
import subprocess
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from .ae import Json
from .process import PATIENCE, ROOT, SANITIZER_REPORT, Process, child_environment, program

TEST_PROFILES = ROOT / "tests/system/profiles"
SHIPPED_PROFILES = ROOT / "sdt/profiles"


def profile_path(profile: str | Path) -> str:
    """The file of a profile: a name in tests/system/profiles/ or sdt/profiles/, or a path."""
    for folder in (TEST_PROFILES, SHIPPED_PROFILES):
        if (folder / f"{profile}.json").exists():
            return str(folder / f"{profile}.json")
    return str(profile)


def device(name: str, slave_id: int, profile: str | Path, **keys: Any) -> Json:
    """An entry of a bus's `devices`. A shipped profile keeps its name, as a user would give it."""
    shipped = (SHIPPED_PROFILES / f"{profile}.json").exists()
    reference = str(profile) if shipped else profile_path(profile)
    return {"name": name, "slaveID": slave_id, "profile": reference, **keys}


def text_page(listener: str, path: str) -> tuple[int, str]:
    """The status and the text of a page such as /metrics. `listener` is the file's `ae.listen`."""
    with contextlib.closing(http.client.HTTPConnection(listener, timeout=PATIENCE)) as connection:
        connection.request("GET", path)
        reply = connection.getresponse()
        assert reply.getheader("Content-Type", "").startswith("text/plain")
        return reply.status, reply.read().decode()


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> Json:
    """`base` with `changes` laid over it at every depth. None removes a key."""
    result = dict(base)
    for key, value in changes.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, dict) and isinstance(result.get(key), dict):
            result[key] = merged(result[key], value)
        else:
            result[key] = value
    return result


def run_ipe(*arguments: str | Path, **options: Any) -> subprocess.CompletedProcess[str]:
    """Run one command to its end. `options` go to subprocess.run. Raises if it crashes."""
    command = [*program("MODBUS_IPE", "modbus-ipe"), *map(str, arguments)]
    options = {"timeout": 120, "env": child_environment(), **options}
    result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    if result.returncode < 0 or SANITIZER_REPORT.search(result.stderr):
        raise RuntimeError(f"{command} crashed ({result.returncode}):\n{result.stderr}")
    return result


def acme_declarations(profiles: Iterable[str | Path] | None = None) -> str:
    """What `export acme` prints for these profiles; by default, all shipped and test ones."""
    if profiles is None:
        profiles = sorted([*SHIPPED_PROFILES.glob("*.json"), *TEST_PROFILES.glob("*.json")])
    devices = [device(f"device{n}", n, profile) for n, profile in enumerate(profiles, 1)]
    with tempfile.TemporaryDirectory() as folder:
        bus = {"name": "bus", "port": f"{folder}/tty", "baud": 115200, "devices": devices}
        path = Path(folder, "gateway.json")
        path.write_text(json.dumps({"buses": [{**bus, "format": "8N1"}]}))
        result = run_ipe("export", "acme", "-c", path)
    if result.returncode != 0:
        raise RuntimeError(f"export acme failed:\n{result.stderr}")
    return result.stdout


class Gateway(Process):
    """`modbus-ipe run`. Relative paths in `config` start at `folder`."""

    def __init__(self, folder: Path, config: Json) -> None:
        self.config_path = folder / "gateway.json"
        command = [*program("MODBUS_IPE", "modbus-ipe"), "run", "-c", str(self.config_path)]
        super().__init__("modbus-ipe", folder, command)
        self.config = config
        self.configure()

    def configure(self, **changes: Any) -> None:
        """Write `config` with these changes, for the next start or reload."""
        self.config = merged(self.config, changes)
        self.config_path.write_text(json.dumps(self.config, indent=2) + "\n")

    def reload(self, **changes: Any) -> None:
        self.configure(**changes)
        self.send_signal(signal.SIGHUP)

    def wait_until_ready(self) -> None:
        self.wait_for_log(r"\bready\b", timeout=60)

    @property
    def ae_name(self) -> str:
        return str(self.config["ae"]["name"])

    @property
    def listener_url(self) -> str:
        return f"http://{self.config['ae']['listen']}"

    def path(self, *names: str) -> str:
        """The address, below the CSEBase, of its AE or of a resource under it."""
        return "/".join([self.ae_name, *names])

    def run(self, command: str, *arguments: str) -> subprocess.CompletedProcess[str]:
        """Another command, such as "status", on the same gateway file."""
        return run_ipe(*command.split(), "-c", self.config_path, *arguments)

    def status(self) -> Json:
        return dict(json.loads(self.run("status", "--json").stdout))
