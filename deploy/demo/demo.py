"""Runs a whole plant on loopback until it is interrupted. `make demo` starts it."""

import argparse
import contextlib
import fcntl
import json
import os
import shlex
import shutil
import signal
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NoReturn

import demo_bridge
from own_device import OwnDevice

from harness import (
    ROOT,
    Ae,
    Bridge,
    Broker,
    Cse,
    Gateway,
    Process,
    Simulator,
    acme_declarations,
    device,
)
from harness.ae import Json
from harness.dashboard_site import dashboard_site
from harness.process import LOOPBACK, port_is_free, program

AE_NAME = "modbus-ipe"
READER = "Cviewer"
WRITER = "Cdashboard"
SOLAR, METER, RELAYS = "epever-b", "eastron-sdm120", "waveshare-relay-8"
BATTERY = f"{AE_NAME}/solar/battery"
ARRAY = f"{AE_NAME}/solar/powerGeneration"
LOAD = f"{AE_NAME}/solar/powerConsumption"
MAINS = f"{AE_NAME}/meter/energyConsumption"

SERVICES = ("CSE", "gateway", "broker", "dashboard")
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
SIMULATED_SPEED = "10"  # so that the values move while somebody watches

Ports = dict[str, int]


@dataclass(frozen=True)
class Plant:
    cse: Cse
    broker: Broker
    gateway: Gateway
    simulators: list[Simulator]
    bridge_parts: Sequence[Process]

    @property
    def parts(self) -> list[Process]:
        return [*self.simulators, self.broker, self.cse, self.gateway, *self.bridge_parts]


def check_ports(ports: Ports) -> None:
    problems = []
    for service, port in ports.items():
        if not 0 < port < 65536:
            problem = "is not from 1 to 65535"
        elif list(ports.values()).count(port) > 1:
            problem = "is given twice"
        elif not port_is_free(port):
            problem = "is in use"
        else:
            continue
        problems.append(
            f"port {port}, for the {service}, {problem}; "
            f"choose another with: make demo {service.upper()}_PORT=NUMBER"
        )
    if problems:
        raise RuntimeError("\ndemo: ".join(problems))


def claim(folder: Path, stack: contextlib.ExitStack) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    try:
        fcntl.flock(stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise RuntimeError(
            f"another demo is running in {folder}; stop it, or run: make demo DEMO_DIR=FOLDER"
        ) from None
    for outbox in folder.glob("state/outbox*"):  # an earlier run's readings
        outbox.unlink()


def assemble(folder: Path, ports: Ports, own: OwnDevice | None) -> Plant:
    """The controller's line runs at 115200 baud, and the other two share one at 9600."""
    simulate = partial(Simulator, live=True, log_frames=False, options=["--speed", SIMULATED_SPEED])
    shed = simulate(folder / "shed", {1: SOLAR}, baud=115200)
    cabinet = simulate(folder / "cabinet", {1: METER, 2: RELAYS}, baud=9600)
    profiles, simulators = [SOLAR, METER, RELAYS], [shed, cabinet]
    buses = [
        shed.bus(device("solar", 1, SOLAR, label="Solar shed"), name="shed"),
        cabinet.bus(
            device("meter", 1, METER, label="Mains meter"),
            device("relays", 2, RELAYS, label="Relay board"),
            name="cabinet",
        ),
    ]
    if own:
        slave = simulate(folder / own.name, {1: own.profile}, transport="tcp")
        profiles.append(own.profile)
        simulators.append(slave)
        buses.append(slave.bus(device(own.name, 1, own.profile, label=own.label), name=own.name))
    broker = Broker(folder / "broker", ports["broker"])
    cse = Cse(
        folder / "cse",
        acme_declarations(profiles),
        port=ports["CSE"],
        live=True,
        broker=broker,
        settings={"http.cors": {"enable": "true"}},
    )
    cse.follow(folder / "state")
    port = ports.get("OPCUA")
    bridge_parts = demo_bridge.assemble(folder, port, cse, AE_NAME) if port else []
    config = {
        "cse": {"url": cse.url},
        "mqtt": {"url": broker.url, "use": "notifications"},
        "ae": {"name": AE_NAME, "listen": f"{LOOPBACK}:{ports['gateway']}"},
        "access": {"read": [READER], "write": [WRITER, *([demo_bridge.AE_ID] if port else [])]},
        "stateDir": "state",
        "history": 120,
        "outputs": {"metrics": True},
        "buses": buses,
    }
    return Plant(cse, broker, Gateway(folder, config), simulators, bridge_parts)


def curl_line(url: str, originator: str, update: Json | None = None) -> str:
    words = ["curl", "-sS", "--noproxy", LOOPBACK, "-w", r"\n", url]
    for header in (f"X-M2M-Origin: {originator}", "X-M2M-RI: 1", "X-M2M-RVI: 4"):
        words += ["-H", header]
    if update:
        words += ["-X", "PUT", "--json", json.dumps(update)]
    return shlex.join(words)


def short(path: str | Path) -> str:
    return str(Path(path).relative_to(ROOT) if Path(path).is_relative_to(ROOT) else path)


def print_guide(plant: Plant, ports: Ports, viewer: Ae, own: OwnDevice | None) -> None:
    cse, gateway = plant.cse, plant.gateway
    switch_off = {viewer.key(LOAD): {"loadSwitch": False}}
    status = [*program("MODBUS_IPE", "modbus-ipe"), "status", "-c", str(gateway.config_path)]
    bridges = [part for part in plant.bridge_parts if isinstance(part, Bridge)]
    own_point = gateway.path(own.name, own.first_point) if own and own.first_point else None
    print(f"""
Dashboard  http://{LOOPBACK}:{ports["dashboard"]}/?cse={cse.url}&originator={WRITER}
MN-CSE     {cse.url}
Broker     {plant.broker.url}
Metrics    {gateway.listener_url}/metrics
Logs       {short(gateway.folder)}

In another terminal, read the battery:
  {curl_line(f"{cse.url}/{BATTERY}", READER)}
Switch the load off (true switches it on):
  {curl_line(f"{cse.url}/{LOAD}", WRITER, switch_off)}
Ask the gateway how it is:
  {shlex.join(map(short, status))}
{"".join(demo_bridge.guide(bridge, cse, BATTERY, LOAD, own_point) for bridge in bridges)}
Live values, as the CSE has them. Ctrl-C stops everything.""")


def live_values(viewer: Ae) -> str:
    battery, array, load, mains = map(viewer.get, (BATTERY, ARRAY, LOAD, MAINS))
    switch = {True: "on", False: "off", None: "?"}[load.get("loadSwitch")]
    return (
        f"battery {battery.get('lvl', '?')} % {battery.get('chaVe', '?')} V | "
        f"array {array.get('power', '?')} W | load {switch} {load.get('current', '?')} A | "
        f"meter {mains.get('power', '?')} W"
    )


def watch(plant: Plant, viewer: Ae) -> NoReturn:
    """A terminal gets one line that changes, so that the guide above it stays in sight."""
    while True:
        for part in plant.parts:
            if not part.running:
                raise RuntimeError(f"{part.name} has ended; see {short(part.log_path)}")
        with contextlib.suppress(OSError):  # if the CSE has gone, the next pass says so
            line = live_values(viewer)
            if os.isatty(sys.stdout.fileno()):
                print(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K", end="")
            else:
                print(line)
        time.sleep(1)


def run(folder: Path, ports: Ports, source: str | None, stack: contextlib.ExitStack) -> NoReturn:
    check_ports(ports)
    claim(folder, stack)
    own = OwnDevice.load(source, folder) if source else None
    plant = assemble(folder, ports, own)
    print("Starting the simulated slaves, the broker, the CSE and the gateway")
    for part in plant.parts:
        stack.enter_context(part).start()
    stack.enter_context(dashboard_site(ports["dashboard"]))
    viewer = plant.cse.ae(READER)
    viewer.key(BATTERY)
    print_guide(plant, ports, viewer, own)
    watch(plant, viewer)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the settings and logs")
    for service in SERVICES:
        parser.add_argument(f"--{service.lower()}-port", dest=service, type=int, required=True)
    parser.add_argument("--opcua-port", type=int, help="adds the bridge")
    parser.add_argument("--device", help="a register table or a profile, to simulate as well")
    arguments = parser.parse_args()
    ports = {service: getattr(arguments, service) for service in SERVICES}
    if arguments.opcua_port is not None:
        ports["OPCUA"] = arguments.opcua_port

    for number in STOP_SIGNALS:
        signal.signal(number, signal.default_int_handler)
    with contextlib.ExitStack() as stack:
        try:
            run(arguments.folder.resolve(), ports, arguments.device, stack)
        except KeyboardInterrupt:
            pass
        except (RuntimeError, OSError) as error:
            print(f"\ndemo: {error}", file=sys.stderr)
            return 1
        finally:
            for number in STOP_SIGNALS:  # a second Ctrl-C must not leave a part running
                signal.signal(number, signal.SIG_IGN)
    print("\nStopped")
    return 0


if __name__ == "__main__":
    sys.exit(main())
