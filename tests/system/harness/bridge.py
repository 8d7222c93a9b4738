"""ipe-bridge, the second program under test."""

import json
import subprocess
from pathlib import Path
from typing import Any

from .ae import Json
from .cse import Cse
from .gateway import merged
from .process import SANITIZER_REPORT, Process, child_environment, free_port, program


def run_bridge(*arguments: str | Path) -> subprocess.CompletedProcess[str]:
    """Run one command to its end. Raises if it crashes."""
    command = [*program("IPE_BRIDGE", "ipe-bridge"), *map(str, arguments)]
    result = subprocess.run(
        command, capture_output=True, text=True, check=False, timeout=120, env=child_environment()
    )
    if result.returncode < 0 or SANITIZER_REPORT.search(result.stderr):
        raise RuntimeError(f"{command} crashed ({result.returncode}):\n{result.stderr}")
    return result


class Bridge(Process):
    """`ipe-bridge run`. Relative paths in `config` start at `folder`.

    `config` is laid over a file with an unencrypted server on a free port, whose anonymous clients
    are operators. A user's `passwordFile` is written for it: the password is NAME-password.
    """

    def __init__(self, folder: Path, config: Json | None = None) -> None:
        self.config_path = folder / "bridge.json"
        command = [*program("IPE_BRIDGE", "ipe-bridge"), "run", "-c", str(self.config_path)]
        super().__init__("ipe-bridge", folder, command)
        listen = f"127.0.0.1:{free_port()}"
        self.config: Json = {
            "opcua": {"listen": listen, "security": ["None"], "anonymous": "operator"}
        }
        self.configure(**(config or {}))

    def configure(self, **changes: Any) -> None:
        """Write `config` with these changes, for the next start."""
        self.config = merged(self.config, changes)
        for user in self.config.get("opcua", {}).get("users", []):
            name = user.setdefault("passwordFile", f"{user['name']}.password")
            (self.folder / name).write_text(f"{user['name']}-password\n")
        self.config_path.write_text(json.dumps(self.config, indent=2) + "\n")

    def wait_until_ready(self) -> None:
        self.wait_for_log(r"\bready$", timeout=60)

    @property
    def url(self) -> str:
        return f"opc.tcp://{self.config['opcua']['listen']}"

    def run(self, command: str, *arguments: str | Path) -> subprocess.CompletedProcess[str]:
        """Another command, such as "status", on the same bridge file."""
        return run_bridge(*command.split(), "-c", self.config_path, *arguments)

    def status(self) -> Json:
        return dict(json.loads(self.run("status", "--json").stdout))


def onem2m_section(cse: Cse, name: str, /, **keys: Any) -> Json:
    """For a bridge whose AE has this name, and so the AE-ID C + name."""
    section = {"cse": {"url": cse.url}, "ae": {"name": name, "listen": f"127.0.0.1:{free_port()}"}}
    return merged(section, keys)


def subscribed(cse: Cse, name: str) -> set[str]:
    """The paths of the resources on which that bridge has a subscription."""
    found = cse.admin.discover("", f"ty=23&lbl={name}.opcua")
    return {"/".join(address.split("/")[1:-1]) for address in found}
