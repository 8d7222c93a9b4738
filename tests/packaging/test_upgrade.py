"""A running site is upgraded from the package in $OLD_DEBS. Run by `make test-upgrade`."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path

import pytest
from debian_host import DebianHost, debian_host
from installed_site import CSE_PORT, CSE_URL, GATEWAY_FILE, STATE, wait_for_cse

from harness import Ae, Relay, Simulator, Subscriber, device, wait_for
from harness.ae import Json

MAX_READINGS = 100
EXCESS = 10  # readings that the old gateway takes after its outbox has become full
FIRST_READINGS = 30  # at most; a gateway that starts publishes each module, about 20 in all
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
        # Only the test's changes make readings, and a busy machine has none of them merged.
        "heartbeat": "1d",
        "outbox": {"maxReadings": MAX_READINGS, "maxLag": "1h"},
        "buses": [slaves.bus(device("solar", 1, "epever-b", timeout="5s"), meter)],
    }
    host.path("/etc/modbus-ipe/meter.json").write_text(json.dumps(PROFILE))
    settings = host.path("/usr/share/modbus-ipe/cse/mn.ini").read_text()
    host.path("/etc/modbus-ipe/acme.ini").write_text(settings.replace("= memory", "= tinydb"))
    host.path(GATEWAY_FILE).write_text(json.dumps(config))
    host.run("sudo systemctl enable --now modbus-ipe")
    host.follow("A CSE on the gateway")
    wait_for_cse(operator)


def outbox(host: DebianHost) -> Json:
    return dict(json.loads(host.attempt(STATUS).stdout)["outbox"])


def cse_starts(host: DebianHost) -> int:
    return host.journal("modbus-ipe-cse").count("CSE started")


def tick(slaves: Simulator, value: int) -> None:
    """Makes one reading."""

    def last_read() -> list[int]:
        return [frame.values for frame in slaves.frames(2) if frame.address == TICKS_ADDRESS][-1]

    slaves.set_point(2, "energy/ticks", value)
    wait_for(lambda: last_read() == [value], f"the gateway to read {value}", 120)


def refusals(slaves: Simulator) -> int:
    return sum(bool(frame.exception) for frame in slaves.frames(2))


def resource_ids() -> dict[str, str]:
    return {path: operator.get(path)["ri"] for path in (SOLAR, LOAD, METER)}


def fill_outbox(host: DebianHost, slaves: Simulator, link: Relay) -> range:
    """Returns the ticks that it holds in the end."""
    wait_for(lambda: outbox(host)["depth"] == 0, "an empty outbox", 120)
    link.lose = b"HTTP"
    ticks = range(1, 1 + EXCESS + MAX_READINGS)
    for value in ticks:
        tick(slaves, value)
    wait_for(lambda: outbox(host)["dropped"]["overflowed"] == EXCESS, "the outbox to overflow")
    assert outbox(host)["depth"] == MAX_READINGS
    return ticks[EXCESS:]


def check_writing(slaves: Simulator) -> None:
    slaves.set(1, "coil", 2, 1)
    operator.wait_for_values(LOAD, {"loadSwitch": True}, 120)
    assert operator.write(LOAD, {"loadSwitch": False}).status == 2004
    assert slaves.get(1, "coil", 2) == [0]


def check_readings(host: DebianHost, subscriber: Subscriber, queued: range) -> None:
    """Each reading that the new gateway adds to the full outbox pushes out the oldest, and is
    counted. All the others must arrive, once and in order."""
    wait_for(lambda: outbox(host)["depth"] == 0, "the backlog to be delivered", 600)
    pushed_out = outbox(host)["dropped"]["overflowed"]
    assert pushed_out <= FIRST_READINGS

    def missing() -> set[int]:
        return set(queued[pushed_out:]) - {update["ticks"] for update in subscriber.updates(METER)}

    with contextlib.suppress(TimeoutError):
        wait_for(lambda: not missing())
    assert missing() == set()
    # ACME may swap two notifications. `st` is the order in which it took the updates. The new
    # gateway reads the last tick again, so that one is left out.
    updates = sorted(subscriber.updates(METER), key=lambda update: update["st"])
    ticks = [update["ticks"] for update in updates if update["ticks"] in queued[:-1]]
    assert ticks == sorted(set(ticks))


def check_learned_state(slaves: Simulator, refusals_before: int) -> None:
    assert refusals(slaves) == refusals_before


def check_cache_settings() -> None:
    assert CACHE.items() <= json.loads(operator.get(SOLAR)["dataCacheProperties"]).items()


def check_declarations(slaves: Simulator, subscriber: Subscriber, ids: dict[str, str]) -> None:
    """The CSE still knows the meter's own type, and nobody has made the resources anew."""
    value = slaves.get_point(2, "energy/ticks") + 1
    tick(slaves, value)
    subscriber.wait_for_values(METER, {"ticks": value}, 120)
    assert resource_ids() == ids


def test_a_running_site_restarts_and_loses_nothing(
    host: DebianHost, slaves: Simulator, link: Relay
) -> None:
    set_up_old_site(host, slaves, link)
    with Subscriber(operator) as subscriber:
        check_writing(slaves)
        assert operator.write(SOLAR, {"dataCacheProperties": json.dumps(CACHE)}).status == 2004
        wait_for(host.path(f"{STATE}/learned/meter.json").exists, "the gap to be learned")
        operator.wait_for_values(METER, {"ticks": 0}, 120)
        subscriber.subscribe(METER)
        ids = resource_ids()
        queued = fill_outbox(host, slaves, link)
        refusals_before = refusals(slaves)
        assert refusals_before > 0
        config = host.path(GATEWAY_FILE).read_text()
        cse = host.unit("modbus-ipe-cse", "MainPID")

        host.offer_packages(os.environ["DEBS"])
        host.follow("The Debian package")
        running = f"/proc/{host.unit('modbus-ipe', 'MainPID')}/exe"
        assert os.environ["VERSION"] in host.run(f"sudo {running} --version")
        assert host.path(GATEWAY_FILE).read_text() == config
        wait_for(lambda: outbox(host)["dropped"]["overflowed"], "the outbox to be full again")

        link.lose = b""
        check_readings(host, subscriber, queued)
        check_declarations(slaves, subscriber, ids)
        check_writing(slaves)
        assert host.unit("modbus-ipe-cse", "MainPID") == cse

        starts = cse_starts(host)
        host.follow("A CSE on the gateway")
        assert host.unit("modbus-ipe-cse", "MainPID") != cse
        # While ACME starts, it takes an update of any type, declared or not.
        wait_for(lambda: cse_starts(host) > starts, "the CSE to start", 180)
        check_declarations(slaves, subscriber, ids)
        check_writing(slaves)

    check_learned_state(slaves, refusals_before)
    check_cache_settings()
    dropped = json.loads(host.run(STATUS))["outbox"]["dropped"]
    assert (dropped["rejected"], dropped["lost"]) == (0, 0)
