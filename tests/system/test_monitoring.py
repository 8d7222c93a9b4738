"""From a slave's registers to a subscribed AE."""

import time
from datetime import UTC, datetime

from harness import device, wait_for
from harness.ae import taken_at
from harness.boiler import CONTROL, READINGS

ONLY_WHAT_WAS_SENT = {"nct": 2}


def test_values_are_exact_and_a_change_reaches_a_subscriber_in_one_update(
    make_boiler_gateway, boiler, make_subscriber, viewer, binding, slave_kind
):
    gateway = make_boiler_gateway()
    readings = gateway.path("boiler", "readings")
    viewer.wait_for_values(readings, READINGS)
    assert "reset" not in viewer.wait_for_values(gateway.path("boiler", "control"), CONTROL)
    subscriber = make_subscriber(viewer)
    subscriber.subscribe(readings, **ONLY_WHAT_WAS_SENT)

    changed_at = time.time()
    boiler.set(1, "inputRegister", 0, 0xFFFF, 7, 0, *[0xFFFF] * 4)
    update = subscriber.wait_for_values(readings, {"temperature": -0.1})
    assert (update["power"], update["pulses"]) == (0.07, 2**64 - 1)
    assert changed_at - 1 <= taken_at(update) <= time.time()  # a request may take its time-out
    boiler.set(1, "discreteInput", 0, 0)
    subscriber.wait_for_values(readings, {"burning": False})
    assert len(subscriber.updates(readings)) == 2


def test_every_change_arrives_in_order_with_the_time_of_its_read(
    make_boiler_gateway, boiler, make_subscriber, viewer, binding
):
    gateway = make_boiler_gateway()
    control = gateway.path("boiler", "control")
    viewer.wait_for_values(control, CONTROL)
    subscriber = make_subscriber(viewer)
    subscriber.subscribe(control)

    boiler.count(1, "control/pressure")
    for pressure in range(16, 22):
        subscriber.wait_for_values(control, {"pressure": pressure})
    updates = sorted(subscriber.updates(control), key=lambda update: update["st"])[:6]
    assert [update["pressure"] for update in updates] == list(range(16, 22))
    reads = {f.values[-1]: f for f in boiler.frames() if f.function == 4 and f.covers(11)}
    for update in updates:
        assert reads[update["pressure"] - 1].wall_end <= taken_at(update)
        assert taken_at(update) <= datetime.now(UTC).timestamp()
        if later := reads.get(update["pressure"] + 1):
            assert taken_at(update) <= later.wall_start


def test_unchanged_values_are_published_only_on_the_heartbeat(
    make_boiler_gateway, make_subscriber, viewer, binding
):
    gateway = make_boiler_gateway(heartbeat="600ms")
    readings = gateway.path("boiler", "readings")
    viewer.wait_for_values(readings, READINGS)
    subscriber = make_subscriber(viewer)
    subscriber.subscribe(readings, **ONLY_WHAT_WAS_SENT)

    wait_for(lambda: len(subscriber.updates(readings)) >= 3, "three heartbeats")
    beats = sorted(subscriber.updates(readings), key=taken_at)
    assert all(READINGS.items() <= beat.items() for beat in beats)
    assert taken_at(beats[2]) - taken_at(beats[0]) > 0.8  # three polls would span 0.4 s


def test_a_no_data_marker_or_nan_gives_no_value_and_any_text_stays_text(
    make_boiler_gateway, boiler, viewer, binding
):
    gateway = make_boiler_gateway()
    readings = gateway.path("boiler", "readings")
    viewer.wait_for_values(readings, READINGS)

    boiler.set(1, "inputRegister", 0, 0x8000)
    boiler.set(1, "inputRegister", 7, 0x7FC0, 0, 0x225C, 0x0AFF)
    odd = {"temperature": None, "flow": None, "serial": '"\\\n\ufffd'}
    viewer.wait_for_values(readings, {**READINGS, **odd})
    boiler.set(1, "inputRegister", 0, 0)
    viewer.wait_for_values(readings, {"temperature": 0})


def test_a_silent_slave_leaves_its_last_values_with_their_old_time(
    make_boiler_gateway, boiler, viewer
):
    gateway = make_boiler_gateway(heartbeat="200ms")
    readings = gateway.path("boiler", "readings")
    fault = gateway.path("boiler", "faultDetection")
    viewer.wait_for_values(readings, READINGS)

    boiler.fault(1, "silent")
    viewer.wait_for_values(fault, {"sus": True})
    unanswered = next(frame for frame in boiler.frames() if frame.outcome == "silent")
    last = viewer.get(readings)
    assert taken_at(last) <= unanswered.wall_start
    assert READINGS.items() <= last.items()

    boiler.clear_faults(1)
    viewer.wait_for_values(fault, {"sus": False}, timeout=60)
    wait_for(lambda: taken_at(viewer.get(readings)) > unanswered.wall_start, "a new reading")


def test_each_slave_of_each_bus_is_published_under_its_own_name(
    make_simulator, make_pymodbus, make_gateway, viewer, writer
):
    serial = make_simulator({1: "dimmer", 2: "dimmer"})
    network = make_simulator({1: "dimmer"}, transport="tcp")
    other = make_pymodbus(holdingRegister={0: 0})
    lamps = {"hall": (serial, 1), "stairs": (serial, 2), "yard": (network, 1), "shed": (other, 1)}
    buses = [
        serial.bus(device("hall", 1, "dimmer"), device("stairs", 2, "dimmer"), name="a"),
        network.bus(device("yard", 1, "dimmer"), name="b"),
        other.bus(device("shed", 1, "dimmer"), name="c"),
    ]
    gateway = make_gateway(buses)

    for number, (line, slave) in enumerate(lamps.values(), 1):
        line.set(slave, "holdingRegister", 0, number)
    for number, name in enumerate(lamps, 1):
        viewer.wait_for_values(gateway.path(name, "dimming"), {"brightness": number})
        assert writer.write(gateway.path(name, "dimming"), {"brightness": 10 * number}).ok
    held = [line.get(slave, "holdingRegister", 0)[0] for line, slave in lamps.values()]
    assert held == [10, 20, 30, 40]
