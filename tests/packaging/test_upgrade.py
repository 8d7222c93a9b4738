"""A running site is upgraded from the package in $OLD_DEBS. Run by `make test-upgrade`."""

import json
import os
from collections.abc import Iterator
from pathlib import Path

import pytest
from debian_host import DebianHost, debian_host
from installed_site import CSE_PORT, CSE_URL, GATEWAY_FILE, STATE, wait_for_cse

from harness import Ae, Relay, Simulator, Subscriber, device, wait_for

BACKLOG = 300
STATUS = f"sudo modbus-ipe status --json -c {GATEWAY_FILE}"
HOLDING = "holdingRegister"
SOLAR = "modbus-ipe/solar"
LOAD = f"{SOLAR}/powerConsumption"
METER = "modbus-ipe/meter/energy"
TICKS_ADDRESS = 100
CACHE = {"refreshRate": 0.7, "monitoringAttributes": ["battery/level"]}

# The slave refuses a read across the gap between `low` and `high`, which the gateway has to learn.
POINTS = [
    {"name": "low", "registerType": HOLDING, "address": 0},
    {"name": "high", "registerType": HOLDING, "address": 2},
    {"name": "ticks", "registerType": "inputRegister", "address": TICKS_ADDRESS},
]
PROFILE = {
    "deviceClass": "deviceMeter",
    "modules": [{"name": "energy", "period": "200ms", "dataPoints": POINTS}],
}

operator = Ae(CSE_URL, "Coperator")


@pytest.fixture
def host(tmp_path: Path) -> Iterator[DebianHost]:
    with debian_host(tmp_path) as host, host.on_its_loopback():
        host.run("sudo apt-get update", online=True)
        yield host


@pytest.fixture
def slaves(host: DebianHost, tmp_path: Path) -> Iterator[Simulator]:
    profile = tmp_path / "meter.json"
    profile.write_text(json.dumps(PROFILE))
    with Simulator(tmp_path / "slaves", {1: "epever-b", 2: profile}, transport="tcp") as slaves:
        slaves.start().set_point(2, "energy/ticks", 0)
        slaves.count(2, "energy/ticks")
        yield slaves


@pytest.fixture
def link(host: DebianHost) -> Iterator[Relay]:
    """Cutting it fills the outbox while the CSE runs on, with the old declarations."""
    with Relay(CSE_PORT) as relay:
        yield relay


def set_up_old_site(host: DebianHost, slaves: Simulator, link: Relay) -> None:
    host.offer_packages(os.environ["OLD_DEBS"])
    host.follow("The Debian package")
    assert "0.1.0" in host.run("modbus-ipe --version")
    meter = {"name": "meter", "slaveID": 2, "profile": "meter.json", "timeout": "5s"}
    config = {
        "cse": {"url": f"http://127.0.0.1:{link.port}/cse-mn"},
        "access": {"write": ["Coperator"]},
        "stateDir": STATE,
        "outbox": {"maxLag": "1h"},  # so that a busy machine has no readings merged
        "buses": [slaves.bus(device("solar", 1, "epever-b", timeout="5s"), meter)],
    }
    host.path("/etc/modbus-ipe/meter.json").write_text(json.dumps(PROFILE))
    settings = host.path("/usr/share/modbus-ipe/cse/mn.ini").read_text()
    host.path("/etc/modbus-ipe/acme.ini").write_text(settings.replace("= memory", "= tinydb"))
    host.path(GATEWAY_FILE).write_text(json.dumps(config))
    host.run("sudo systemctl enable --now modbus-ipe")
    host.follow("A CSE on the gateway")
    wait_for_cse(operator)


def waiting(host: DebianHost) -> int:
    status = json.loads(host.attempt(STATUS).stdout)
    return int(status["outbox"]["depth"])


def ticks_read(slaves: Simulator) -> list[int]:
    return [frame.values[0] for frame in slaves.frames(2) if frame.address == TICKS_ADDRESS]


def check_writing(slaves: Simulator) -> None:
    slaves.set(1, "coil", 2, 1)
    operator.wait_for_values(LOAD, {"loadSwitch": True}, 120)
    assert operator.write(LOAD, {"loadSwitch": False}).status == 2004
    assert slaves.get(1, "coil", 2) == [0]


def check_delivery(slaves: Simulator, subscriber: Subscriber, first: int, restarts: int) -> None:
    """Each value since `first` comes once and in order, but for a read that a stop cut short."""
    last = ticks_read(slaves)[-1]
    subscriber.wait_for_values(METER, {"ticks": last}, 600)

    def missing() -> set[int]:
        return set(range(first, last)) - {update["ticks"] for update in subscriber.updates(METER)}

    wait_for(lambda: len(missing()) <= restarts, "every reading")
    # ACME may swap two notifications. `st` is the order in which it took the updates.
    updates = sorted(subscriber.updates(METER), key=lambda update: update["st"])
    ticks = [update["ticks"] for update in updates if first <= update["ticks"] <= last]
    assert ticks == sorted(set(ticks))


def test_a_running_site_restarts_and_loses_nothing(
    host: DebianHost, slaves: Simulator, link: Relay
) -> None:
    set_up_old_site(host, slaves, link)
    with Subscriber(operator) as subscriber:
        check_writing(slaves)
        assert operator.write(SOLAR, {"dataCacheProperties": json.dumps(CACHE)}).status == 2004
        wait_for(host.path(f"{STATE}/learned/meter.json").exists, "the gap to be learned")
        subscriber.subscribe(METER)
        first = wait_for(lambda: subscriber.updates(METER), "a reading")[0]["ticks"]
        resources = {path: operator.get(path)["ri"] for path in (SOLAR, LOAD, METER)}

        link.lose = b"HTTP"
        wait_for(lambda: waiting(host) >= BACKLOG, "the outbox to fill", 300)
        queued = range(operator.get(METER)["ticks"] + 1, ticks_read(slaves)[-1])
        refusals = sum(bool(frame.exception) for frame in slaves.frames(2))
        assert refusals > 0
        config = host.path(GATEWAY_FILE).read_text()
        cse = host.unit("modbus-ipe-cse", "MainPID")

        host.offer_packages(os.environ["DEBS"])
        host.follow("The Debian package")
        running = f"/proc/{host.unit('modbus-ipe', 'MainPID')}/exe"
        assert os.environ["VERSION"] in host.run(f"sudo {running} --version")
        assert host.path(GATEWAY_FILE).read_text() == config
        assert waiting(host) >= BACKLOG

        link.lose = b""
        check_delivery(slaves, subscriber, first, restarts=1)
        assert set(queued) <= {update["ticks"] for update in subscriber.updates(METER)}
        check_writing(slaves)
        assert host.unit("modbus-ipe-cse", "MainPID") == cse

        host.follow("A CSE on the gateway")
        assert host.unit("modbus-ipe-cse", "MainPID") != cse
        wait_for_cse(operator)
        subscriber.wait_for_values(METER, {"ticks": ticks_read(slaves)[-1] + 1}, 600)
        check_writing(slaves)

    assert {path: operator.get(path)["ri"] for path in resources} == resources
    assert CACHE.items() <= json.loads(operator.get(SOLAR)["dataCacheProperties"]).items()
    assert sum(bool(frame.exception) for frame in slaves.frames(2)) == refusals
    status = json.loads(host.run(STATUS))
    assert not any(status["outbox"]["dropped"].values())
