"""SIGHUP."""

import itertools
import json
import signal
import time

import pytest

from harness import Relay, acme_declarations, device, profile_path, run_ipe, wait_for
from harness.ae import TYPE_FLEX_CONTAINER
from harness.jsonc import read_jsonc

TYPE_CONTAINER = 3


@pytest.fixture
def slaves(make_simulator):
    slaves = make_simulator({1: "dimmer", 2: "dimmer", 3: "dimmer", 4: "tank"})
    for number in (1, 2, 3):
        slaves.set(number, "holdingRegister", 0, 100 * number)
    return slaves


def lamp(name, slave_id, **keys):
    return device(name, slave_id, "dimmer", timeout="2s", **keys)


def reload(gateway, **changes):
    """Returns once the CSE has been brought into line."""
    count = gateway.log.count("ready:")
    gateway.reload(**changes)
    gateway.wait_for_log("ready:", count=count + 1)


def slaves_polled(slaves):
    since = time.monotonic()
    slaves.wait_for_frames(3, slave=1)
    return {frame.slave for frame in slaves.frames(since=since)}


def below(cse, gateway):
    return {address.split("/", 2)[2] for address in cse.admin.discover(gateway.path(), "lvl=9")}


def test_devices_are_added_changed_and_removed_while_another_loses_no_reading(
    slaves, make_gateway, make_subscriber, cse, viewer, writer
):
    hall = lamp("hall", 1)
    gateway = make_gateway([slaves.bus(hall)])
    steady, yard = gateway.path("hall", "dimming"), gateway.path("yard", "dimming")
    viewer.wait_for_values(steady, {"brightness": 100})
    subscriber = make_subscriber(viewer)
    subscriber.subscribe(steady)
    before = below(cse, gateway)
    slaves.count(1, "dimming/brightness")

    reload(gateway, buses=[slaves.bus(hall, lamp("yard", 2))])
    made = viewer.wait_for_values(yard, {"brightness": 200})
    assert slaves_polled(slaves) == {1, 2}

    reload(gateway, buses=[slaves.bus(hall, lamp("yard", 3))])
    changed = viewer.wait_for_values(yard, {"brightness": 300})
    assert changed["ri"] == made["ri"]
    assert json.loads(changed["nodnProperties"])["brightness"]["slaveID"] == 3
    assert slaves_polled(slaves) == {1, 3}
    assert writer.write(yard, {"brightness": 5}).status == 2004

    reload(gateway, buses=[slaves.bus(hall)])
    assert below(cse, gateway) == before
    assert slaves_polled(slaves) == {1}
    assert [each["name"] for each in gateway.status()["buses"][0]["devices"]] == ["hall"]
    assert [frame.slave for frame in slaves.writes()] == [3]

    last = slaves.get(1, "holdingRegister", 0)[0]
    wanted = set(range(101, last + 1))
    wait_for(
        lambda: wanted <= {update["brightness"] for update in subscriber.updates(steady)},
        "every reading of the unchanged device",
    )
    assert gateway.log.count("hall: online") == 1


def test_a_device_may_change_its_profile_and_its_bus(
    slaves, make_simulator, make_gateway, cse, viewer, writer
):
    gateway = make_gateway([slaves.bus(lamp("thing", 1))])
    reload(gateway, buses=[slaves.bus(device("thing", 4, "tank"))])
    assert viewer.get(gateway.path("thing"))["cnd"] == "org.modbus-ipe.device.tank"
    assert cse.admin.retrieve(gateway.path("thing", "dimming")).status == 4004
    valve = gateway.path("thing", "valve")
    viewer.wait_for_values(valve, {"open": False})

    network = make_simulator({4: "tank"}, transport="tcp")
    network.set(4, "coil", 0, 1)
    reload(gateway, buses=[network.bus(device("thing", 4, "tank"), name="lan")])
    viewer.wait_for_values(valve, {"open": True})
    assert writer.write(valve, {"open": False}).status == 2004
    assert (len(network.writes()), slaves.writes()) == (1, [])

    old_line = gateway.folder / "old.json"
    old_line.write_text(json.dumps({"buses": [slaves.bus(lamp("thing", 1))]}))
    assert run_ipe("read", "-c", old_line).returncode == 0  # the port has been let go


def test_an_edited_profile_is_read_again_and_what_it_lost_leaves_the_cse(
    slaves, make_gateway, tmp_path, cse, viewer
):
    profile = read_jsonc(profile_path("tank"))
    copy = tmp_path / "tank.json"
    copy.write_text(json.dumps(profile))
    slaves.set(4, "inputRegister", 0, 10, 20, 30)
    gateway = make_gateway([slaves.bus(device("tank", 4, copy, timeout="2s"))])
    totals = gateway.path("tank", "totals")
    assert viewer.write(f"{totals}/read", {}).ok
    viewer.wait_for_values(totals, {"inflow": 10, "starts": 30})

    del profile["modules"][0]
    points = profile["modules"][0]["dataPoints"]
    points[0]["address"] = 2
    del points[2]
    copy.write_text(json.dumps(profile))
    reload(gateway)

    viewer.wait_for_values(totals, {"inflow": 30, "outflow": 20, "starts": None})
    assert cse.admin.retrieve(gateway.path("tank", "valve")).status == 4004
    assert viewer.write(f"{totals}/read", {"dataPoints": ["starts"]}).status == 4000


def test_a_bad_file_is_rejected_whole_and_the_old_one_runs_on(slaves, make_gateway, viewer, writer):
    gateway = make_gateway([slaves.bus(lamp("hall", 1))])
    hall = gateway.path("hall", "dimming")
    half_good = {**gateway.config, "access": {}, "buses": [slaves.bus(lamp("yard", 300))]}
    bad_files = {json.dumps(half_good): "slaveID", '{"buses": [': "gateway.json:1", None: "No such"}

    for number, (text, reason) in enumerate(bad_files.items(), 1):
        gateway.config_path.unlink()
        if text:
            gateway.config_path.write_text(text)
        gateway.send_signal(signal.SIGHUP)
        gateway.wait_for_log("reload rejected", count=number)
        assert reason in [line for line in gateway.log.splitlines() if " error: " in line][-2]
        assert writer.write(hall, {"brightness": number}).status == 2004
    slaves.set(1, "holdingRegister", 0, 9)
    viewer.wait_for_values(hall, {"brightness": 9})

    reload(gateway, buses=[slaves.bus(lamp("yard", 2))])
    viewer.wait_for_values(gateway.path("yard", "dimming"), {"brightness": 200})


def test_what_needs_a_restart_is_said_and_the_rest_applied(slaves, make_gateway, viewer):
    gateway = make_gateway([slaves.bus(lamp("hall", 1))])
    yard = gateway.path("yard", "dimming")
    reload(gateway, ae={"name": "renamed"}, buses=[slaves.bus(lamp("yard", 2))])
    gateway.wait_for_log("warning: .*not in force; restart")
    viewer.wait_for_values(yard, {"brightness": 200})


def test_access_lists_follow_the_file(slaves, make_gateway, cse, viewer, writer, stranger):
    gateway = make_gateway([slaves.bus(lamp("hall", 1), lamp("yard", 2))])
    hall, yard = gateway.path("hall", "dimming"), gateway.path("yard", "dimming")
    technician = cse.ae("Ctechnician")
    lamps = (
        lamp("hall", 1, access={"write": []}),
        lamp("yard", 2, access={"write": ["Ctechnician"]}),
    )
    reload(gateway, buses=[slaves.bus(*lamps)], access={"read": ["Cstranger"]})

    assert (viewer.retrieve(hall).status, stranger.retrieve(hall).status) == (4103, 2000)
    attempts = itertools.product((writer, technician), (hall, yard))
    statuses = [ae.write(module, {"brightness": 1}).status for ae, module in attempts]
    assert statuses == [4103, 4103, 4103, 2004]
    assert technician.write(gateway.path("hall"), {"dataCacheProperties": "{}"}).status == 4103
    assert technician.write(gateway.path("yard"), {"dataCacheProperties": "{}"}).status == 2004
    assert [frame.slave for frame in slaves.writes()] == [2]


def test_removal_touches_only_what_this_gateway_made(slaves, make_simulator, make_gateway, cse):
    gateway = make_gateway([slaves.bus(lamp("hall", 1), lamp("yard", 2))])
    elsewhere = make_simulator({2: "dimmer"}).bus(lamp("yard", 2))
    neighbour = make_gateway([elsewhere], ae={"name": f"{gateway.ae_name}.yard"})
    theirs = below(cse, neighbour)
    shared = {"acpi": cse.admin.get(gateway.path("hall"))["acpi"]}  # so it could delete them
    lookalike = {"mb:dimmer": {"rn": "shed", "cnd": "org.modbus-ipe.device.dimmer", **shared}}
    assert cse.admin.create(gateway.path(), TYPE_FLEX_CONTAINER, lookalike).ok
    notes = {"m2m:cnt": {"rn": "notes", **shared}}
    assert cse.admin.create(gateway.path("hall"), TYPE_CONTAINER, notes).ok

    reload(gateway, buses=[slaves.bus(lamp("hall", 1))])
    left = below(cse, gateway)
    assert {"shed", "hall/notes"} <= left
    assert [name for name in left if "yard" in name] == []
    assert below(cse, neighbour) == theirs


def test_a_hundred_queued_readings_outlast_reloads(
    make_simulator, make_gateway, make_subscriber, make_cse
):
    cse = make_cse(acme_declarations(["panel-meter"]))
    viewer = cse.ae("Cviewer")
    slave = make_simulator({1: "panel-meter"})
    slave.configure(1, holes="zero")
    meter = device("meter", 1, "panel-meter", timeout="2s")
    gateway = make_gateway([slave.bus(meter)], on=cse, outbox={"maxLag": "1h"})
    panel = gateway.path("meter", "panel")
    viewer.wait_for_values(panel, {"first": 0})
    subscriber = make_subscriber(viewer)
    subscriber.subscribe(panel)

    cse.send_signal(signal.SIGSTOP)
    slave.count(1, "panel/first")
    for count, keys in enumerate(({}, {"timeout": "3s"}), 1):
        wait_for(lambda count=count: slave.get_point(1, "panel/first") > 51 * count, "readings")
        gateway.reload(buses=[slave.bus({**meter, **keys})])
        gateway.wait_for_log("reloaded", count=count)
    assert gateway.status()["outbox"]["depth"] >= 100
    cse.send_signal(signal.SIGCONT)

    def heard():
        updates = sorted(subscriber.updates(panel), key=lambda update: update["st"])
        return list(dict.fromkeys(update["first"] for update in updates if update.get("first")))

    wait_for(lambda: set(heard()) >= set(range(1, 101)), "the queued readings", timeout=90)
    assert heard()[:100] == list(range(1, 101))
    assert sum(gateway.status()["outbox"]["dropped"].values()) == 0


def test_a_point_that_becomes_writable_reaches_the_slave_and_the_reverse(
    slaves, make_gateway, tmp_path, viewer, writer, cse, own
):
    relay = own(Relay(cse.port))
    profile = read_jsonc(profile_path("dimmer"))
    [point] = profile["modules"][0]["dataPoints"]
    copy = tmp_path / "dimmer.json"
    point["writable"] = False
    copy.write_text(json.dumps(profile))
    gateway = make_gateway(
        [slaves.bus(device("hall", 1, copy, timeout="2s"))],
        cse={"url": f"http://127.0.0.1:{relay.port}/{cse.base}"},
    )
    hall = gateway.path("hall", "dimming")

    for writable, value, expected in ((True, 1, 2004), (False, 2, 4103)):
        relay.sent.clear()
        point["writable"] = writable
        copy.write_text(json.dumps(profile))
        reload(gateway)
        assert writer.write(hall, {"brightness": value}).status == expected
    assert [frame.values for frame in slaves.writes()] == [[1]]
    viewer.wait_for_values(hall, {"brightness": 1})
    # Open and unguarded, however briefly, it would tell a writer of a success that never was.
    unguarded_at = relay.sent.index(f"DELETE /{cse.base}/{hall}/guard.ipe".encode())
    assert b'.dimming":{"acpi"' in relay.sent[:unguarded_at]


def test_writes_during_reloads_succeed_only_where_a_slave_took_them(slaves, make_gateway, writer):
    gateway = make_gateway([slaves.bus(lamp("hall", 1), lamp("yard", 2))])
    paths = [gateway.path(name, "dimming") for name in ("hall", "yard")]
    statuses = {}
    for value in range(1, 13):
        gateway.reload(buses=[slaves.bus(lamp("hall", 1), lamp("yard", 2 + value % 2))])
        for path in reversed(paths):
            statuses[path, value] = writer.write(path, {"brightness": value}).status
        gateway.wait_for_log("reloaded", count=value)

    made = [(paths[frame.slave != 1], frame.values[0]) for frame in slaves.writes()]
    assert len(made) == len(set(made))
    assert {attempt for attempt, code in statuses.items() if code == 2004} <= set(made)
    assert {code for (path, _), code in statuses.items() if path == paths[0]} == {2004}
    reload(gateway)
    assert writer.write(paths[1], {"brightness": 99}).status == 2004
