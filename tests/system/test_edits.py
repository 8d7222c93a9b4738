"""Each kind of edit to a running site, in both directions, and what `reload` says of it."""

import json
import signal

import pytest

from harness import Cse, wait_for
from harness.site import Site, module, point

SPEED, HOURS = point("speed", 0, writable=True), point("hours", 1)
MOTOR = module("motor", SPEED, HOURS)
ORIGINAL = {"speed": 10, "hours": 11, "runtime": None, "flow": None}


@pytest.fixture(scope="module")
def live_cse(tmp_path_factory):
    with Cse(tmp_path_factory.mktemp("live"), live=True) as cse:
        yield cse.start()


@pytest.fixture
def site(live_cse, make_simulator, make_gateway):
    site = Site(make_simulator, make_gateway, live_cse, MOTOR)
    live_cse.follow(site.gateway.folder / "state")
    site.gateway.start()
    live_cse.admin.wait_for_values(site.gateway.path("pump", "motor"), ORIGINAL)
    yield site
    site.gateway.stop()
    live_cse.admin.delete(site.gateway.path())


def assert_no_trouble(site):
    status = site.status()
    assert (status["problems"], sum(status["outbox"]["dropped"].values())) == ([], 0)
    assert " error: " not in site.gateway.log


def test_points_are_added_removed_renamed_retyped_and_opened(site, make_subscriber):
    motor = site.gateway.path("pump", "motor")
    writer = site.cse.ae("Cdashboard")
    subscriber = make_subscriber(site.cse.ae("Cviewer"))
    subscriber.subscribe(motor)
    edits = [  # the points besides speed, what the CSE then shows, and the reports there and back
        ([HOURS, point("flow", 2)], {"flow": 12}, "flow is added", "flow is removed"),
        (
            [point("runtime", 1)],
            {"runtime": 11, "hours": None},
            "hours is removed",
            "runtime is removed",
        ),
        ([{**HOURS, "scale": 0.5}], {"hours": 5.5}, "integer to float", "float to integer"),
        ([{**HOURS, "bits": "0", "type": "bool"}], {"hours": True}, "to boolean", "from boolean"),
        ([{**HOURS, "address": 3}], {"hours": 13}, "other registers", "other registers"),
        ([{**HOURS, "writable": True}], {}, "readable and writable", "becomes read-only"),
    ]
    for points, shown, there, back in edits:
        site.set_modules(module("motor", SPEED, *points))
        assert there in site.reload()
        writer.wait_for_values(motor, {**ORIGINAL, **shown})
        assert writer.write(motor, {"hours": 11}).ok == bool(points[0].get("writable"))
        site.set_modules(MOTOR)
        assert back in site.reload()
        writer.wait_for_values(motor, ORIGINAL)
        assert not writer.write(motor, {"hours": 11}).ok

    assert writer.write(motor, {"speed": 7}).status == 2004
    subscriber.wait_for_values(motor, {"speed": 7})
    assert [frame.values for frame in site.slaves.writes()] == [[11], [7]]
    assert_no_trouble(site)


def test_modules_and_devices_are_added_renamed_retyped_and_removed(site):
    admin, path = site.cse.admin, site.gateway.path
    level = point("level", 4)

    def shows(**modules):
        for name, values in modules.items():
            admin.wait_for_values(path(*name.split("_")), values)
        found = {"_".join(each.split("/")[2:]) for each in admin.discover(path(), "ty=28")}
        kept = {name for name in found if name.count("_") == 1 and "fault" not in name}
        assert kept == modules.keys()

    site.set_modules(MOTOR, module("tank", level))
    assert "pump/tank is created" in site.reload()
    shows(pump_motor=ORIGINAL, pump_tank={"level": 14})

    site.set_modules(MOTOR, module("tank", level, **{"class": "battery"}))
    assert "pump/tank is deleted and made again" in site.reload()
    shows(pump_motor=ORIGINAL, pump_tank={"lvl": 14})

    site.set_modules(MOTOR, module("tank", level))
    site.reload()
    shows(pump_motor=ORIGINAL, pump_tank={"level": 14, "lvl": None})

    site.set_modules(MOTOR, module("sump", level))
    assert "subscriptions to pump/tank" in site.reload()
    shows(pump_motor=ORIGINAL, pump_sump={"level": 14})

    site.set_modules(MOTOR)
    site.set_devices(pump=1, spare=2)
    assert "spare is polled, as slave 2" in site.reload()
    shows(pump_motor=ORIGINAL, spare_motor={"speed": 20})

    site.set_devices(spare=1, pump=2)
    assert "pump moves to slave 2" in site.reload()
    shows(pump_motor={"speed": 20}, spare_motor=ORIGINAL)

    site.set_devices(well=1)
    report = site.reload()
    assert "spare is renamed to well" in report
    assert "pump is no longer polled" in report
    shows(well_motor=ORIGINAL)
    assert_no_trouble(site)


def test_labels_in_any_script_reach_the_cse_and_follow_a_reload(site):
    labels = ['Dach "Süd" \\ <b>', "مضخة 💧", "運転時間"]

    def description():
        text = site.cse.admin.get(site.gateway.path("pump"))["deviceDescription"]
        return json.dumps(json.loads(text), ensure_ascii=False)

    def shown():
        return [json.dumps(label, ensure_ascii=False) in description() for label in labels]

    site.set_devices(labels[0], pump=1)
    assert "started again" not in site.reload()
    assert shown() == [True, False, False]
    site.set_modules(module("motor", SPEED, {**HOURS, "label": labels[2]}, label=labels[1]))
    site.reload()
    assert shown() == [True, True, True]
    site.set_devices(pump=1)
    site.set_modules(MOTOR)
    site.reload()
    assert shown() == [False, False, False]


def test_a_dry_run_says_what_a_reload_then_does_and_changes_nothing(site):
    gateway = site.gateway
    gateway.configure(history=5)
    site.reload()
    assert site.command("reload", "--dry-run").startswith("Nothing changes")
    declarations = (gateway.folder / "state/declarations.fcp").read_text()

    site.set_modules(module("motor", SPEED, HOURS, point("flow", 2)))
    site.set_devices(well=1)
    gateway.configure(access={"read": ["Cnew"]}, heartbeat="9s", stateDir="elsewhere")
    foreseen = json.loads(site.command("reload", "--dry-run", "--json"))
    assert foreseen["buses"] == ["pump is renamed to well"]
    assert {"pump is deleted, with its modules", "Cviewer is no longer a reader"} < {
        *foreseen["cse"]
    }
    assert "subscriptions to pump/motor, and its history" in foreseen["lost"][0]
    assert "heartbeat changes" in foreseen["gateway"]
    assert "restart" in foreseen["warnings"][0]
    assert gateway.log.count("reloaded") == 1
    assert (gateway.folder / "state/declarations.fcp").read_text() == declarations
    assert json.loads(site.command("reload", "--json")) == foreseen
    site.cse.admin.wait_for_values(gateway.path("well", "motor"), {"flow": 12})


def test_a_bad_file_is_refused_with_its_errors(site):
    site.set_devices(pump=300)
    for options, is_healthy in ((["--dry-run"], True), ([], False)):
        result = site.gateway.run("reload", *options)
        assert (result.returncode, result.stdout) == (2, "")
        assert "slaveID" in result.stderr
        assert site.status()["healthy"] == is_healthy
    site.gateway.stop()
    result = site.gateway.run("reload")
    assert (result.returncode, "no gateway is running" in result.stderr) == (1, True)


def test_readings_queued_before_a_retype_arrive_without_holding_up_the_new_ones(site):
    motor = site.gateway.path("pump", "motor")
    site.set_modules(module("motor", SPEED, {**HOURS, "scale": 0.5}))
    site.reload()
    site.cse.admin.wait_for_values(motor, {"hours": 5.5})
    site.cse.send_signal(signal.SIGSTOP)
    try:
        for speed in (1, 2, 3):
            site.slaves.set(1, "holdingRegister", 0, speed)
            wait_for(lambda speed=speed: site.status()["outbox"]["depth"] >= speed, "a reading")
        site.set_modules(MOTOR)
        site.command("reload")
    finally:
        site.cse.send_signal(signal.SIGCONT)
    site.cse.admin.wait_for_values(motor, {"speed": 3, "hours": 11})
    site.gateway.wait_for_log("from before its profile changed are delivered without hours")
    wait_for(lambda: site.status()["healthy"], "the gateway to settle")
    assert_no_trouble(site)


def test_the_last_readings_of_a_renamed_device_still_reach_its_subscribers(site, make_subscriber):
    motor = site.gateway.path("pump", "motor")
    subscriber = make_subscriber(site.cse.ae("Cviewer"))
    subscriber.subscribe(motor)
    site.cse.send_signal(signal.SIGSTOP)
    try:
        for speed in (1, 2):
            site.slaves.set(1, "holdingRegister", 0, speed)
            wait_for(lambda speed=speed: site.status()["outbox"]["depth"] >= speed, "a reading")
        site.set_devices(well=1)
        assert "up to 2 readings of pump/motor" in site.command("reload", "--dry-run")
        site.gateway.reload()
        wait_for(lambda: "pump" not in site.command("status").split("DEVICE")[1], "pump to stop")
    finally:
        site.cse.send_signal(signal.SIGCONT)
    subscriber.wait_for_values(motor, {"speed": 2})


def test_a_write_to_a_point_that_a_stock_cse_does_not_know_spares_the_slave(
    make_cse, make_simulator, make_gateway
):
    cse = make_cse("", persistent=True, start=False)
    known = point("stop", 4, writable=True, readable=False)
    site = Site(make_simulator, make_gateway, cse, module("motor", SPEED, known, publish="onRead"))
    gateway, motor = site.gateway, site.gateway.path("pump", "motor")
    cse.declare(site.command("export acme"))
    cse.start()
    gateway.start()
    writer = cse.ae("Cdashboard")

    new = point("flow", 2, writable=True), point("reset", 3, writable=True, readable=False)
    site.set_modules(module("motor", SPEED, *new, known, publish="onRead"))
    site.reload()
    for name in ("reset", "flow"):
        assert writer.write(motor, {name: 5}).status == 4000
        assert site.slaves.writes() == []
        assert f"without {name}, which the CSE does not know; " in site.command("status")
    assert writer.write(motor, {"stop": 1}).status == 2004

    cse.declare(site.command("export acme"))
    cse.restart()
    gateway.wait_for_log("the CSE now takes", count=2, timeout=90)
    wait_for(lambda: site.status()["healthy"], "the gateway to settle")
    assert writer.write(motor, {"reset": 2}).status == 2004
    assert [frame.values for frame in site.slaves.writes()] == [[1], [2]]


def test_a_stock_cse_gets_the_points_that_it_knows_and_the_others_once_it_is_told(
    make_cse, make_simulator, make_gateway
):
    cse = make_cse("", persistent=True, start=False)
    site = Site(make_simulator, make_gateway, cse, MOTOR)
    gateway, motor = site.gateway, site.gateway.path("pump", "motor")
    cse.declare(site.command("export acme"))
    cse.start()
    gateway.start()
    writer = cse.ae("Cdashboard")
    writer.wait_for_values(motor, ORIGINAL)

    new = point("flow", 2, writable=True), point("head", 3)
    site.set_modules(module("motor", SPEED, {**HOURS, "scale": 0.5}, *new))
    assert "the declarations change" in site.reload()
    for speed in (1, 2):
        site.slaves.set(1, "holdingRegister", 0, speed)
        writer.wait_for_values(motor, {"speed": speed, "hours": None, "flow": None})
    for text in (gateway.log, site.command("status")):
        for name in ("flow", "head"):
            assert text.count(f"without {name}, which the CSE does not know; ") == 1
        assert text.count("without hours, which the CSE knows with another type; ") == 1
        assert "modbus-ipe export acme" in text
    assert writer.write(motor, {"flow": 5}).status == 4000
    assert writer.write(motor, {"speed": 3}).status == 2004
    assert [frame.values for frame in site.slaves.writes()] == [[3]]

    cse.declare(site.command("export acme"))
    cse.restart()
    writer.wait_for_values(motor, {"speed": 3, "hours": 5.5, "flow": 12, "head": 13}, timeout=90)
    gateway.wait_for_log("the CSE now takes", count=3)
    assert writer.write(motor, {"flow": 5}).status == 2004
    wait_for(lambda: site.status()["healthy"], "the gateway to settle")
    assert_no_trouble(site)
