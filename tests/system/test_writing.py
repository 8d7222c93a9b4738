"""From an AE's UPDATE to a slave's registers, by blocking update."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import Ae, Relay, Simulator, device, wait_for
from harness.boiler import CONTROL, EACH_SETUP, READINGS


@pytest.fixture
def gateway(make_boiler_gateway, viewer):
    started = make_boiler_gateway()
    viewer.wait_for_values(started.path("boiler", "readings"), READINGS)
    viewer.wait_for_values(started.path("boiler", "control"), CONTROL)
    return started


@pytest.fixture
def control(gateway):
    return gateway.path("boiler", "control")


def shows(ae, path, expected):
    return expected.items() <= ae.get(path).items()


def test_the_register_is_written_before_the_writer_hears_success(
    control, boiler, writer, binding, slave_kind
):
    assert writer.write(control, {"pump": True}).status == 2004
    assert boiler.get(1, "coil", 0) == [1]
    assert writer.write(control, {"setpoint": -2.5, "powerLimit": 0x12345}).status == 2004
    assert boiler.get(1, "holdingRegister", 0, 3) == [0xFFE7, 0x2345, 1]
    assert writer.write(control, {"mode": 2}).status == 2004
    assert boiler.get(1, "holdingRegister", 3) == [0xA52A]

    expected = {"pump": True, "setpoint": -2.5, "powerLimit": 0x12345, "mode": 2}
    assert shows(writer, control, expected)
    boiler.wait_for_frames(10)
    assert shows(writer, control, expected)
    assert len(boiler.writes()) == 3


def test_the_writer_waits_for_the_slaves_acknowledgement(control, boiler, writer, binding):
    boiler.fault(1, "late", on="write", delay="300ms")
    assert writer.write(control, {"pump": True}).status == 2004
    heard_at = time.monotonic()
    (frame,) = boiler.writes()
    assert frame.start + 0.3 <= frame.end <= heard_at


def test_the_cse_ends_with_what_the_slave_made_of_the_value(control, boiler, writer, binding):
    assert writer.write(control, {"setpoint": 45.54}).status == 2004
    writer.wait_for_values(control, {"setpoint": 45.5})
    boiler.fault(1, "clamp", max=455)
    assert writer.write(control, {"setpoint": 70}).status == 2004
    writer.wait_for_values(control, {"setpoint": 45.5})
    assert [frame.values for frame in boiler.writes()] == [[455], [700]]


def test_a_write_that_ends_during_a_stop_is_read_back(gateway, control, boiler, writer):
    """The slave takes the value, but the write fails, so only the read-back can tell the CSE."""
    boiler.fault(1, "late", on="write", delay="300ms")
    boiler.fault(1, "wrong-echo", on="write")
    with ThreadPoolExecutor(1) as pool:
        response = pool.submit(writer.write, control, {"setpoint": 60})
        wait_for(lambda: boiler.get(1, "holdingRegister", 0) == [600], "the write to begin")
        assert gateway.stop() == 0
    assert response.result().status == 5107

    # A busy CSE may leave the reading in the outbox. The next run has no other to send.
    boiler.fault(1, "silent")
    gateway.start(wait=False)
    writer.wait_for_values(control, {"setpoint": 60})


@EACH_SETUP
def test_a_request_with_anything_wrong_in_it_writes_nothing(
    gateway, control, boiler, writer, binding, slave_kind
):
    before = writer.get(control)
    mapping = json.loads(before["nodnProperties"])
    mapping["setpoint"]["address"] = "3"
    refusals = [
        ({"pressure": 1}, 4127),
        ({"nodnProperties": json.dumps(mapping)}, 4127),
        ({"dgt": "20200101T000000"}, 4127),
        ({"colour": 1}, 4127),
        ({"setpoint": 80.1}, 4000),
        ({"setpoint": "45"}, 4000),
        ({"setpoint": None}, 4000),
        ({"powerLimit": -1}, 4000),
        ({"powerLimit": 2**32}, 4000),
        ({"powerLimit": 5.0}, 4000),
        ({"mode": 3}, 4000),
        ({"pump": 1}, 4000),
    ]
    for attributes, status in refusals:
        for request in (attributes, {"pump": True, **attributes}):
            assert writer.write(control, request).status == status, request
    assert writer.update(control, {"mb:boiler.readings": {"pump": True}}).status == 4000

    readings = gateway.path("boiler", "readings")
    assert writer.write(readings, {"temperature": 1.5}).status == 4103
    assert writer.write(readings, {"nodnProperties": "{}"}).status == 4103
    assert boiler.writes() == []
    assert shows(writer, control, {**CONTROL, "nodnProperties": before["nodnProperties"]})
    assert shows(writer, readings, READINGS)


@EACH_SETUP
def test_only_an_originator_in_access_write_may_write(
    control, boiler, cse, viewer, stranger, binding, slave_kind
):
    request = {viewer.key(control): {"pump": True}}
    for ae in (viewer, stranger, cse.admin):
        assert ae.update(control, request).status == 4103, ae.originator
    assert boiler.writes() == []
    assert shows(viewer, control, CONTROL)


@EACH_SETUP
def test_a_silent_slave_fails_the_write_which_is_not_made_later(
    gateway, control, boiler, writer, binding, slave_kind
):
    ours = isinstance(boiler, Simulator)
    if ours:
        boiler.fault(1, "silent", on="write")
    else:
        boiler.connected = False
    assert writer.write(control, {"pump": True}).status == 5107
    assert writer.retrieve(control).content.get("pump") is not True

    if ours:
        boiler.clear_faults(1)
    else:
        boiler.connected = True
    boiler.set(1, "inputRegister", 11, 16)
    writer.wait_for_values(control, {**CONTROL, "pressure": 16}, timeout=60)
    assert boiler.get(1, "coil", 0) == [0]


def test_a_register_that_pymodbus_lacks_fails_the_write(make_pymodbus, make_gateway, writer):
    slave = make_pymodbus(holdingRegister={0: 455})
    gateway = make_gateway([slave.bus(device("boiler", 1, "boiler"))])
    control = gateway.path("boiler", "control")
    assert writer.write(control, {"reset": 1}).status == 4127
    assert [(request.function_code, request.address) for request in slave.writes()] == [(6, 50)]
    assert "reset" not in writer.get(control)


def test_each_exception_gives_a_fitting_code_and_its_reason(
    gateway, control, boiler, writer, binding
):
    for code, status in {1: 4127, 2: 4127, 3: 4000, 4: 5000, 11: 5107}.items():
        boiler.fault(1, "exception", on="write", code=code)
        assert writer.write(control, {"setpoint": 60}).status == status, code
        assert shows(writer, control, CONTROL)
        boiler.clear_faults(1)
    assert boiler.get(1, "holdingRegister", 0) == [455]
    fault = gateway.path("boiler", "faultDetection")
    wait_for(lambda: "write to control failed" in writer.get(fault).get("dc", ""), "the reason")


@pytest.mark.parametrize("fault", ["unanswered", "bad-crc", "wrong-echo"])
def test_a_write_that_was_made_but_not_acknowledged_fails_and_then_shows(
    control, boiler, writer, fault
):
    boiler.fault(1, fault, on="write")
    assert writer.write(control, {"setpoint": 60}).status == 5107
    writer.wait_for_values(control, {"setpoint": 60})


def test_a_write_that_fails_halfway_shows_the_half_that_was_made(control, boiler, writer, binding):
    boiler.fault(1, "exception", on="write", skip=1)
    assert writer.write(control, {"pump": True, "setpoint": 60}).status == 5000
    held = {point: boiler.get_point(1, f"control/{point}") for point in ("pump", "setpoint")}
    assert held in ({"pump": True, "setpoint": 45.5}, {"pump": False, "setpoint": 60})
    writer.wait_for_values(control, held)


@pytest.mark.parametrize("use", ["http", "mqtt-notifications"])
def test_polls_from_before_a_write_are_delivered_after_it_without_undoing_it(
    make_boiler_gateway, boiler, cse, writer, make_subscriber, own, use
):
    relay = own(Relay(cse.port))
    url = f"http://127.0.0.1:{relay.port}/{cse.base}"
    control = make_boiler_gateway(binding=use, cse={"url": url}).path("boiler", "control")
    boiler.count(1, "control/pressure")  # so that every poll is published
    wait_for(lambda: writer.get(control).get("pressure", 0) > CONTROL["pressure"], "a new reading")
    relay.hold()
    delivered = writer.get(control)["pressure"]
    wait_for(lambda: boiler.get_point(1, "control/pressure") > delivered + 3, "readings to queue")
    subscriber = make_subscriber(writer)
    subscriber.subscribe(control)
    delivered = writer.get(control)["pressure"]  # One may have been past the relay already.
    wait_for(lambda: boiler.get_point(1, "control/pressure") > delivered + 3, "three to be queued")
    assert writer.write(control, {"powerLimit": 9001}).status == 2004
    relay.release()
    for pressure in range(delivered + 1, delivered + 4):
        subscriber.wait_for_values(control, {"pressure": pressure})
    assert {update["powerLimit"] for update in subscriber.updates(control)} == {9001}


def test_a_reading_that_the_cse_undoes_with_a_write_is_published_again(
    make_boiler_gateway, cse, writer
):
    """ACME without our plugin can do that. Here the gateway's originator puts an old value back."""
    gateway = make_boiler_gateway(heartbeat="1d")
    control = gateway.path("boiler", "control")
    before = writer.wait_for_values(control, CONTROL)["dgt"]
    assert writer.write(control, {"powerLimit": 7}).status == 2004
    wait_for(lambda: writer.get(control)["dgt"] != before, "the read-back")
    itself = Ae(cse.url, f"C{gateway.path()}")
    assert itself.write(control, {"pressure": CONTROL["pressure"] - 1}).ok
    writer.wait_for_values(control, {"pressure": CONTROL["pressure"], "powerLimit": 7})


def test_writers_at_once_leave_the_cse_and_the_slave_agreeing(control, boiler, writer, binding):
    writer.key(control)
    with ThreadPoolExecutor(6) as pool:
        responses = list(pool.map(lambda n: writer.write(control, {"powerLimit": n}), range(18)))
    assert [response.status for response in responses] == [2004] * 18
    written = [frame.values[0] for frame in boiler.writes()]
    assert sorted(written) == list(range(18))
    boiler.wait_for_frames(10)
    writer.wait_for_values(control, {"powerLimit": written[-1]})


@EACH_SETUP
def test_starting_polling_and_restarting_write_nothing(
    gateway, control, boiler, viewer, binding, slave_kind
):
    boiler.set(1, "coil", 0, 1)
    viewer.wait_for_values(control, {"pump": True})
    for setpoint, end in [(30, gateway.stop), (40, gateway.kill)]:
        end()
        boiler.set(1, "holdingRegister", 0, 10 * setpoint)
        gateway.start()
        viewer.wait_for_values(control, {"setpoint": setpoint})
    boiler.wait_for_frames(10)
    assert boiler.writes() == []
