"""History, as flexContainer instances."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import Relay, device, wait_for

TYPE_INSTANCE = 58


@pytest.fixture
def slaves(make_simulator):
    return make_simulator({1: "dimmer", 2: "dimmer"})


@pytest.fixture
def show(slaves, viewer):
    def show(module, *values):
        for value in values:
            slaves.set(1, "holdingRegister", 0, value)
            viewer.wait_for_values(module, {"brightness": value})

    return show


def history(ae, module):
    found = ae.discover(module, f"ty={TYPE_INSTANCE}")
    instances = [ae.get(address.split("/", 1)[1]) for address in found]
    readings = sorted((each for each in instances if "dgt" in each), key=lambda each: each["ct"])
    return [reading["brightness"] for reading in readings]


def test_the_newest_readings_are_kept_for_readers_of_the_devices_that_ask(
    slaves, make_gateway, show, cse, viewer, stranger
):
    lamps = device("hall", 1, "dimmer"), device("yard", 2, "dimmer", history=0)
    gateway = make_gateway([slaves.bus(*lamps)], history=3)
    hall, yard = gateway.path("hall", "dimming"), gateway.path("yard", "dimming")
    show(hall, 1, 2, 3, 4, 5)

    wait_for(lambda: history(viewer, hall) == [3, 4, 5], "the last three readings")
    assert viewer.get(f"{hall}/la")["dgt"] == viewer.get(hall)["dgt"]
    assert viewer.get(f"{hall}/ol")["brightness"] == 3
    assert stranger.retrieve(f"{hall}/la").status == 4103
    viewer.wait_for_values(yard, {"brightness": 0})
    assert history(cse.admin, yard) == []


def test_it_outlasts_a_reload_and_a_restart_and_holds_no_failed_write(
    slaves, make_gateway, show, viewer, writer
):
    gateway = make_gateway([slaves.bus(device("hall", 1, "dimmer", timeout="2s"))], history=20)
    hall = gateway.path("hall", "dimming")
    show(hall, 1, 2)
    slaves.fault(1, "exception", on="write")
    assert not writer.write(hall, {"brightness": 99}).ok
    gateway.reload()
    gateway.wait_for_log("ready", count=2)
    show(hall, 3)
    gateway.restart()
    show(hall, 4)
    wait_for(lambda: 4 in history(viewer, hall), "the last reading")
    assert [value for value in dict.fromkeys(history(viewer, hall)) if value] == [1, 2, 3, 4]


def test_it_is_off_by_default_and_can_be_turned_on_shortened_and_turned_off(
    slaves, make_gateway, show, cse, viewer, writer
):
    gateway = make_gateway([slaves.bus(device("hall", 1, "dimmer"))])
    hall = gateway.path("hall", "dimming")
    show(hall, 1)
    assert history(cse.admin, hall) == []

    gateway.reload(history=4)
    gateway.wait_for_log("ready", count=2)
    assert writer.write(hall, {"brightness": 2}).status == 2004
    # A read-back that found 3 would warn that the slave had not kept the write.
    wait_for(lambda: any(f.values == [2] for f in slaves.frames() if not f.is_write), "a read-back")
    show(hall, 3, 4, 5, 6, 7)
    wait_for(lambda: history(viewer, hall) == [4, 5, 6, 7], "four readings")
    assert viewer.get(f"{hall}/la")["brightness"] == 7

    gateway.reload(history=2)
    gateway.wait_for_log("ready", count=3)
    show(hall, 8, 10)
    wait_for(lambda: history(viewer, hall) == [8, 10], "two readings")

    gateway.reload(history=None)
    gateway.wait_for_log("ready", count=4)
    show(hall, 9)
    assert 9 not in history(viewer, hall)
    assert " warning: " not in gateway.log


def test_a_write_in_the_middle_of_turning_it_on_succeeds(
    slaves, make_gateway, show, cse, viewer, writer, own
):
    """ACME fails every update between the one that asks for history and the next."""
    relay = own(Relay(cse.port))
    url = f"http://127.0.0.1:{relay.port}/{cse.base}"
    gateway = make_gateway([slaves.bus(device("hall", 1, "dimmer"))], cse={"url": url})
    hall = gateway.path("hall", "dimming")
    show(hall, 1)

    relay.hold_at = b'"fcied":false'
    gateway.reload(history=4)
    wait_for(lambda: viewer.get(hall).get("fcied"), "the first update")
    with ThreadPoolExecutor() as pool:
        response = pool.submit(writer.write, hall, {"brightness": 2})
        gateway.wait_for_log("audit: write by Cdashboard")
        relay.release()
        assert response.result().status == 2004
    viewer.wait_for_values(f"{hall}/la", {"brightness": 2})


def test_a_module_that_an_earlier_release_left_with_half_a_history_is_mended(
    slaves, make_gateway, show, cse, viewer, writer
):
    gateway = make_gateway([slaves.bus(device("hall", 1, "dimmer"))])
    hall = gateway.path("hall", "dimming")
    show(hall, 1)
    gateway.stop()
    assert cse.admin.delete(f"{hall}/guard.ipe").ok  # or the CSE would ask the gateway
    assert cse.admin.write(hall, {"fcied": True, "mni": 9}).status == 4004

    gateway.configure(history=9)
    gateway.start()
    show(hall, 2)
    wait_for(lambda: viewer.get(f"{hall}/la").get("brightness") == 2, "the latest instance")
    assert writer.write(hall, {"brightness": 3}).status == 2004
    assert "dropped" not in gateway.log
