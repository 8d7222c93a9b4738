"""The bridge's part of the demo, for `make demo-bridge`."""

import os
import shlex
import subprocess
import sys
from functools import partial
from pathlib import Path

from harness import Bridge, Cse, Process, free_port, wait_for
from harness.leshan import TEST_OBJECTS
from harness.lwm2m_device import Thermometer
from harness.process import LOOPBACK, free_udp_port, program

AE_NAME = "ipe-bridge"
AE_ID = f"C{AE_NAME}"
PATIENCE = 120  # seconds; a small machine is busy while everything starts
BULB = "ns=4;s=lamp/a/bulb"
TEMPERATURE = "ns=3;s=thermometer/3303/0/5700"


def assemble(folder: Path, port: int, cse: Cse, gateway_name: str) -> list[Process]:
    """The bridge, which comes last, and whatever it needs beside the plant."""
    from harness.ocf_device import Bulbs  # plain `make demo` runs without aiocoap

    bulbs = Bulbs(folder / "ocf", [free_port()])
    lwm2m_port = free_udp_port()
    thermometer = Thermometer(folder / "lwm2m", lwm2m_port)
    config = {
        "opcua": {"listen": f"{LOOPBACK}:{port}", "security": ["None"], "anonymous": "operator"},
        "history": {"keep": "1d"},
        "onem2m": {
            "cse": {"url": cse.url},
            "ae": {"name": AE_NAME, "listen": f"{LOOPBACK}:{free_port()}"},
            "expose": [gateway_name],
        },
        "lwm2m": {
            "listen": f"{LOOPBACK}:{lwm2m_port}",
            "allowUnsecured": True,
            "objects": str(TEST_OBJECTS),
        },
        "ocf": {"devices": [{"name": "lamp", "url": bulbs.urls[0]}]},
    }
    return [bulbs, thermometer, Bridge(folder / "bridge", config)]


def nearby(path: str | Path) -> str:
    return min(str(path), os.path.relpath(path), key=len)


def client_line(tool: str, bridge: Bridge, node: str, *words: str) -> str:
    """One of asyncua's command-line clients, which by default wait only a second."""
    path = nearby(Path(sys.prefix, "bin", tool))
    return shlex.join([path, "-u", bridge.url, "--timeout", "15", "-n", node, *words])


def succeeds(command: list[str]) -> bool:
    return subprocess.run(command, capture_output=True, check=False).returncode == 0


def guide(bridge: Bridge, cse: Cse, battery: str, load: str, own_point: str | None) -> str:
    """Returns once its lines work."""
    level, switch = f"ns=2;s={cse.base}/{battery}/level", f"ns=2;s={cse.base}/{load}/loadSwitch"
    for node in (level, switch, TEMPERATURE, f"{BULB}/value"):
        read = shlex.split(client_line("uaread", bridge, node))
        wait_for(partial(succeeds, read), f"the bridge to show {node}", PATIENCE)
    own_lines = ""
    if own_point:
        line = client_line("uaread", bridge, f"ns=2;s={cse.base}/{own_point}")
        wait_for(partial(succeeds, shlex.split(line)), f"the bridge to show {own_point}", PATIENCE)
        own_lines = f"Read a point of your own device over OPC UA:\n  {line}\n"
    status = [*map(nearby, program("IPE_BRIDGE", "ipe-bridge")), "status", "-c"]
    return f"""
OPC UA     {bridge.url} (no encryption and no login, for this demo only)

{own_lines}Read the battery over OPC UA:
  {client_line("uaread", bridge, level)}
Switch the load off over OPC UA (true switches it on):
  {client_line("uawrite", bridge, switch, "-t", "bool", "false")}
Read the LwM2M thermometer:
  {client_line("uaread", bridge, TEMPERATURE)}
Dim the OCF bulb, and read its brightness:
  {client_line("uawrite", bridge, f"{BULB}/brightness", "-t", "int64", "25")}
  {client_line("uaread", bridge, f"{BULB}/brightness")}
Ask the bridge how it is:
  {shlex.join([*status, nearby(bridge.config_path)])}
"""
