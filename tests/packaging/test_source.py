"""The section "From source" of docs/install.md, on a clean Debian. Run by `make test-source`."""

import json
import re
import subprocess
from pathlib import Path

from debian_host import HOME, debian_host, manual_commands
from installed_site import GATEWAY_FILE

from harness import ROOT, Simulator, device, wait_for
from harness.gateway import text_page

PROFILE = "epever-b"  # by name, so that it must be found where it was installed
LISTEN = "127.0.0.1:8090"


def metrics() -> str:
    return text_page(LISTEN, "/metrics")[1]


def test_the_service_runs_from_make_install(tmp_path: Path) -> None:
    with debian_host(tmp_path) as host, host.on_its_loopback():
        host.run("sudo apt-get update && sudo apt-get install make", online=True)
        archive = host.path(f"{HOME}/source.tar")
        export = ["git", "archive", "--prefix=source/", f"--output={archive}", "HEAD"]
        subprocess.run(export, cwd=ROOT, check=True)
        host.run("tar xf source.tar && cd source && make deps-build", online=True)
        for line in manual_commands("From source"):
            host.run(f"cd source && {line}")
        host.run("sudo rm -r source")

        with Simulator(tmp_path / "slaves", {1: PROFILE}, transport="tcp") as slaves:
            slaves.start()
            slaves.set_point(1, "powerGeneration/power", 120.5)
            config = {
                "ae": {"listen": LISTEN},
                "outputs": {"metrics": True},
                "buses": [slaves.bus(device("solar", 1, PROFILE, timeout="2s"))],
            }
            host.follow("The service", {GATEWAY_FILE: json.dumps(config)})
            wait_for(
                lambda: re.search(r'point="power".* 120.5$', metrics(), re.MULTILINE), "the value"
            )
            assert "solar" in host.run("sudo modbus-ipe status")
            assert host.unit("modbus-ipe", "ActiveState") == "active"
