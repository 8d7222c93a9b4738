"""nodnProperties: shown from the profile, or with "mapping": "cse" decided on the CSE."""

import json
import time

import pytest

from harness import device, wait_for
from harness.tank import TOTALS, Tank

FROM_CSE = {"mapping": "cse", "access": {"admin": ["Cengineer"]}}


@pytest.fixture
def engineer(cse):
    return cse.ae("Cengineer")


@pytest.fixture
def slave(make_simulator):
    """The dimmer's profile says holding register 0; this slave also has 2, 4 and 5."""
    slave = make_simulator({1: "panel-meter"})
    for address in (0, 2, 4):
        slave.set(1, "holdingRegister", address, 100 + address)
    return slave


@pytest.fixture
def start(slave, make_gateway, viewer):
    def start(**changes):
        gateway = make_gateway([slave.bus(device("lamp", 1, "dimmer", timeout="2s"))], **changes)
        module = gateway.path("lamp", "dimming")
        viewer.wait_for_values(module, {"brightness": 100})
        return gateway, module

    return start


def mapping(**changes):
    entry = {"slaveID": 1, "registerType": "holdingRegister", "address": "0", "length": 1}
    return {"nodnProperties": json.dumps({"brightness": {**entry, **changes}})}


def address_shown(ae, module):
    return json.loads(ae.get(module)["nodnProperties"])["brightness"]["address"]


def addresses_polled(slave):
    since = time.monotonic()
    slave.wait_for_frames(3)
    return {frame.address for frame in slave.frames(since=since)}


def test_by_default_not_even_an_admin_may_change_the_mapping(start, slave, cse, engineer):
    _, module = start(access={"admin": ["Cengineer"], "write": ["Cengineer"]})
    for ae in (engineer, cse.admin):
        assert ae.write(module, mapping(address="2")).status == 4127
    assert address_shown(engineer, module) == "0"
    assert addresses_polled(slave) == {0}


def test_an_admin_moves_a_point_and_reads_and_writes_follow_at_once(
    start, slave, engineer, viewer, writer
):
    _, module = start(**FROM_CSE)
    assert engineer.write(module, mapping(address="2")).status == 2004
    viewer.wait_for_values(module, {"brightness": 102})
    assert addresses_polled(slave) == {2}
    assert slave.writes() == []

    assert engineer.write(module, mapping(address="4", type="uint16", scale=2)).status == 2004
    assert writer.write(module, {"brightness": 50}).status == 2004
    assert [(frame.address, frame.values) for frame in slave.writes()] == [(4, [25])]
    slave.set(1, "holdingRegister", 4, 30)
    viewer.wait_for_values(module, {"brightness": 60})


def test_a_mapping_is_checked_like_a_profile_and_only_admins_may_give_one(
    start, slave, engineer, viewer, writer
):
    gateway, module = start(**FROM_CSE)
    refused = [
        mapping(address="65536"),
        mapping(address="-1"),
        mapping(registerType="register"),
        mapping(registerType="inputRegister"),  # it is writable
        mapping(slaveID=2),
        mapping(length=2),
        mapping(type="float32", length=2),  # the CSE has it as an integer
        mapping(type="uint16", scale=0),
        mapping(writable=False),
        {"nodnProperties": "{}"},
        {"nodnProperties": None},
        {"nodnProperties": "address 2"},
    ]
    for attributes in refused:
        assert engineer.write(module, attributes).status == 4000, attributes
    fault = viewer.wait_for_values(gateway.path("lamp", "faultDetection"), {"code": 6})
    assert "nodnProperties of dimming" in fault["dc"]

    moved = mapping(address="2")
    assert viewer.write(module, moved).status == 4103
    assert writer.write(module, moved).status == 4127
    assert engineer.write(module, {**moved, "brightness": 1}).status == 4127
    assert engineer.write(module, {"brightness": 1}).status == 4103
    assert address_shown(viewer, module) == "0"
    assert addresses_polled(slave) == {0}
    assert slave.writes() == []


def test_the_cses_mapping_outlasts_restarts_until_the_profile_decides_again(
    start, slave, cse, engineer, viewer
):
    gateway, module = start(**FROM_CSE)
    assert engineer.write(module, mapping(address="2")).ok
    viewer.wait_for_values(module, {"brightness": 102})

    gateway.stop()
    since = time.monotonic()
    slave.set(1, "holdingRegister", 2, 7)
    gateway.start()
    viewer.wait_for_values(module, {"brightness": 7})
    lost = viewer.get(module)["ri"]
    assert cse.admin.delete(module).ok
    wait_for(lambda: viewer.get(module).get("ri", lost) != lost, "the module to be made again")
    viewer.wait_for_values(module, {"brightness": 7})
    assert address_shown(viewer, module) == "2"
    assert {frame.address for frame in slave.frames(since=since)} == {2}

    gateway.reload(mapping=None)
    viewer.wait_for_values(module, {"brightness": 100})
    assert address_shown(viewer, module) == "0"


def change_unseen(cse, module, attributes):
    """As when the CSE's database is restored: no notification tells of it."""
    assert cse.admin.delete(f"{module}/guard.ipe").ok
    assert cse.admin.write(module, attributes).ok


def test_an_invalid_mapping_on_the_cse_stops_the_module_until_it_is_corrected(
    start, slave, cse, engineer, viewer, writer
):
    gateway, module = start(**FROM_CSE)
    gateway.stop()
    change_unseen(cse, module, mapping(address="70000"))
    since = time.monotonic()
    gateway.start()

    fault = viewer.wait_for_values(gateway.path("lamp", "faultDetection"), {"code": 6})
    assert "dimming is not polled" in fault["dc"]
    assert writer.write(module, {"brightness": 1}).status == 5107
    assert viewer.write(f"{module}/read", {}).status == 5107
    assert [frame for frame in slave.frames(since=since) if frame.is_write] == []

    assert engineer.write(module, mapping(address="4")).status == 2004
    viewer.wait_for_values(module, {"brightness": 104})


def test_with_the_cache_off_the_cses_mapping_is_followed_too(start, slave, engineer, viewer):
    _, module = start(**FROM_CSE, cache=False)
    assert engineer.write(module, mapping(address="2")).status == 2004
    viewer.wait_for_values(module, {"brightness": 102})
    slave.set(1, "holdingRegister", 2, 7)
    viewer.wait_for_values(module, {"brightness": 7})
    assert addresses_polled(slave) == {2}


def test_addresses_swapped_between_modules_outlast_a_restart_and_a_bad_third(
    slave, make_gateway, tmp_path, cse, engineer, viewer, writer
):
    def moved(address):
        entry = {"slaveID": 1, "registerType": "holdingRegister", "address": str(address)}
        return {"nodnProperties": json.dumps({"value": entry})}

    def described(name, address):
        point = {"name": "value", "registerType": "holdingRegister", "address": address}
        return {"name": name, "period": "100ms", "dataPoints": [point]}

    places = {"paced": 0, "banded": 5, "beating": 2}
    profile = tmp_path / "gauge.json"
    profile.write_text(json.dumps({"modules": [described(*place) for place in places.items()]}))
    gateway = make_gateway([slave.bus(device("gauge", 1, profile, timeout="2s"))], **FROM_CSE)
    first, third, second = (gateway.path("gauge", name) for name in places)
    assert engineer.write(first, moved(2)).status == 4000
    steps = ((first, 4), (second, 4), (second, 0), (first, 2))  # with no time to take effect
    statuses = [engineer.write(module, moved(address)).status for module, address in steps]
    assert statuses == [2004, 4000, 2004, 2004]
    for module, value in ((first, 102), (second, 100)):
        viewer.wait_for_values(module, {"value": value})

    gateway.stop()
    change_unseen(cse, third, moved(70000))
    gateway.start()
    assert [writer.write(module, {"value": 7}).status for module in (first, second)] == [2004] * 2
    assert [frame.address for frame in slave.writes()] == [2, 0]
    gateway.wait_for_log("banded is not polled")
    assert gateway.log.count("is not polled") == 1


def test_a_module_marked_on_read_does_not_keep_the_values_of_its_old_addresses(
    make_simulator, make_gateway, engineer, viewer
):
    tank = Tank(make_simulator, make_gateway, **FROM_CSE)
    assert tank.read(viewer).ok
    entries = json.loads(viewer.wait_for_values(tank.totals, TOTALS)["nodnProperties"])
    entries["inflow"]["address"] = entries["starts"]["address"]
    assert engineer.write(tank.totals, {"nodnProperties": json.dumps(entries)}).ok
    viewer.wait_for_values(tank.totals, {"inflow": TOTALS["starts"]})


def test_a_reload_cannot_hand_the_mapping_to_a_cse_that_does_not_guard_it(start):
    gateway, _ = start(cse={"writes": "notified"})
    gateway.reload(cse={"writes": None}, **FROM_CSE)
    gateway.wait_for_log("mapping.*restart")
    gateway.wait_for_log("reload rejected")
