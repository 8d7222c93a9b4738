"""The README's commands, in a clone of HEAD on a clean Debian. Run by `make test-readme`.

$COMMAND takes the place of `make test`, as in COMMAND=.ci/run or COMMAND='make deb'.
"""

import contextlib
import os
import signal
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest
from debian_host import TIMEOUT, DebianHost, debian_host

from harness import ROOT, Process, free_port, manual, wait_for

ORIGIN = "/srv/modbus-ipe.git"
# A demo runs on this machine's network, since it downloads, and must not take the usual ports.
PORTS = ("CSE_PORT", "GATEWAY_PORT", "BROKER_PORT", "DASHBOARD_PORT")


@pytest.fixture(scope="module")
def host(tmp_path_factory: pytest.TempPathFactory) -> Iterator[DebianHost]:
    with debian_host(tmp_path_factory.mktemp("host")) as host:
        host.run("sudo apt-get update && sudo apt-get install git make", online=True)
        origin = host.path(ORIGIN)
        host.run(f"sudo rm -rf {ORIGIN}")
        subprocess.run(["git", "init", "-q", "--bare", "-b", "main", origin], check=True)
        subprocess.run(["git", "push", "-q", origin, "HEAD:refs/heads/main"], cwd=ROOT, check=True)
        host.run(f"sudo chown -R user {ORIGIN}")
        if host.path("/home/user/modbus-ipe").exists():  # in a root that was kept
            host.run("cd modbus-ipe && git fetch && git reset --hard origin/main")
        else:
            host.run(f"git clone file://{ORIGIN}")
        yield host


@contextlib.contextmanager
def running(host: DebianHost, folder: Path, script: str, opcua_port: int = 0) -> Iterator[Process]:
    """`script` ends with the make that starts a demo."""
    ports = " ".join(f"{name}={free_port()}" for name in PORTS)
    line = f"cd modbus-ipe\n{script.strip()} {ports} OPCUA_PORT={opcua_port}"
    with Process("demo", folder, host.command(line, online=True)) as demo:
        demo.start().wait_for_log(r"battery \d+ %.*load on", timeout=TIMEOUT)
        try:
            yield demo
        finally:
            os.killpg(demo.pid, signal.SIGINT)
        wait_for(lambda: "Stopped" in demo.log, "the demo to stop")


def test_the_demo_shows_values_and_switches_the_load(host: DebianHost, tmp_path: Path) -> None:
    with running(host, tmp_path, "make demo") as demo:
        host.run(demo.wait_for_log("curl .* PUT"), online=True)
        demo.wait_for_log("load off")


def test_a_device_of_ones_own_is_written_over_opc_ua(host: DebianHost, tmp_path: Path) -> None:
    _, start, client = manual.blocks("README.md", "sh")
    port = free_port()
    with running(host, tmp_path, start.text, port):
        commands = client.text.replace(":4840", f":{port}")
        printed = host.run(f"cd modbus-ipe\n{commands}", online=True)
        assert client.output in printed.splitlines(keepends=True)  # among asyncua's warnings


def test_the_tests_pass(host: DebianHost) -> None:
    line = os.environ.get("COMMAND", "make test")
    command = host.command(f"cd modbus-ipe && {line}", online=True)
    subprocess.run(command, stdin=subprocess.DEVNULL, check=True)
