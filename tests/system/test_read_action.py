"""The `read` action under each module."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import Relay, device, profile_path, wait_for
from harness.ae import taken_at
from harness.tank import TOTALS, Tank


@pytest.fixture
def make_tank(make_simulator, make_gateway):
    return lambda **changes: Tank(make_simulator, make_gateway, **changes)


@pytest.fixture
def subscriber(make_subscriber, viewer):
    return make_subscriber(viewer)


@pytest.fixture
def hear(subscriber):
    """Makes a call, which must succeed, and returns the update that a subscriber then gets."""
    subscribed = set()

    def hear(module, call):
        if module not in subscribed:
            subscribed.add(module)
            subscriber.subscribe(module, nct=2)
        before = len(subscriber.updates(module))
        assert call().status == 2004
        return wait_for(lambda: subscriber.updates(module)[before:], f"an update of {module}")[0]

    return hear


def totals_in(update):
    return {name: value for name, value in update.items() if name in (*TOTALS, "clear")}


def test_subscribers_hear_the_points_asked_for_changed_or_not(make_tank, hear, viewer):
    tank = make_tank()
    for _ in range(2):
        update = hear(tank.totals, lambda: tank.read(viewer, "starts", "inflow", "starts"))
        assert totals_in(update) == {"inflow": 10, "starts": 30}

    action = f"{tank.totals}/read"
    for none in ({}, {"dataPoints": []}, {"dataPoints": None}):
        assert totals_in(hear(tank.totals, lambda none=none: viewer.write(action, none))) == TOTALS

    viewer.wait_for_values(tank.valve, {"open": False})
    assert hear(tank.valve, lambda: tank.read(viewer, module="valve"))["open"] is False
    assert tank.slave.writes() == []


def test_the_cache_answers_without_the_bus_and_with_the_time_of_the_read(make_tank, hear, viewer):
    tank = make_tank()
    [refresh] = wait_for(tank.reads_of_totals)
    tank.let_poll()
    tank.slave.set(1, "inputRegister", 0, 11)
    next_frame = next(frame for frame in tank.slave.frames() if frame.start > refresh.start)

    update = hear(tank.totals, lambda: tank.read(viewer))
    assert totals_in(update) == TOTALS
    assert refresh.wall_start <= taken_at(update) <= next_frame.wall_end
    assert tank.reads_of_totals() == [refresh]


def test_what_the_cache_does_not_hold_is_read_in_one_plan(make_tank, hear, viewer, writer):
    tank = make_tank()
    assert tank.change(writer, monitoringAttributes=["totals/inflow"]).ok
    tank.let_poll()

    for value in (21, 22):  # the first answer must not serve the second
        tank.slave.set(1, "inputRegister", 1, value)
        since, asked_at = time.monotonic(), time.time()
        update = hear(tank.totals, lambda: tank.read(viewer))
        assert totals_in(update) == {**TOTALS, "outflow": value}
        assert taken_at(update) >= asked_at
        [request] = tank.reads_of_totals(since)
        assert request.covers(1)
        assert request.covers(2)


def test_with_the_cache_off_each_read_asks_the_slave_and_the_rest_works(
    make_tank, hear, viewer, writer
):
    tank = make_tank(cache=False)
    assert tank.settings(viewer)["status"] == "off"
    tank.slave.set(1, "coil", 0, 1)
    viewer.wait_for_values(tank.valve, {"open": True})
    assert writer.write(tank.valve, {"open": False}).status == 2004
    assert tank.slave.get(1, "coil", 0) == [0]
    assert tank.reads_of_totals() == []

    for value in (31, 32):
        tank.slave.set(1, "inputRegister", 2, value)
        update = hear(tank.totals, lambda: tank.read(viewer, "starts"))
        assert totals_in(update) == {"starts": value}
    assert [(frame.address, frame.count) for frame in tank.reads_of_totals()] == [(2, 1)] * 2


def test_a_module_marked_on_read_is_published_at_no_other_time(
    make_tank, hear, subscriber, viewer, writer
):
    tank = make_tank(heartbeat="300ms")
    assert totals_in(viewer.get(tank.totals)) == {}
    hear(tank.totals, lambda: tank.read(viewer))

    tank.slave.count(1, "totals/starts")
    assert tank.change(writer, refreshRate=0.1).ok
    wait_for(lambda: len(tank.reads_of_totals()) > 8, "the cache to be refreshed")
    assert hear(tank.totals, lambda: tank.read(viewer))["starts"] > 35
    assert len(subscriber.updates(tank.totals)) == 2


def test_only_readers_may_call_it_and_only_for_readable_points(
    make_tank, hear, subscriber, cse, viewer, writer, stranger
):
    tank = make_tank(cache=False, access={"read": ["Cviewer", "Cguest*"]})
    action = f"{tank.totals}/read"
    for caller in (viewer, writer, cse.ae("Cguest7")):
        hear(tank.totals, lambda caller=caller: tank.read(caller, "inflow"))

    assert stranger.update(action, {"mb:read": {}}).status == 4103
    for points in (["inflow", "pressure"], ["open"], ["clear"], [""], [1], "inflow"):
        assert viewer.write(action, {"dataPoints": points}).status == 4000, points
    assert not viewer.write(action, {"dataPoints": ["inflow"], "lbl": ["mine"]}).ok

    assert totals_in(hear(tank.totals, lambda: tank.read(viewer, "starts"))) == {"starts": 30}
    assert len(subscriber.updates(tank.totals)) == len(tank.reads_of_totals()) == 4
    assert viewer.get(tank.fault)["code"] == 0  # a reader's mistake is not the device's error
    tank.gateway.wait_for_log("read of tank/totals by Cviewer refused: .*pressure")


def test_a_read_that_the_slave_fails_is_refused_and_publishes_nothing(make_tank, hear, viewer):
    tank = make_tank(cache=False)
    first = hear(tank.totals, lambda: tank.read(viewer))

    tank.slave.fault(1, "exception", code=4, address=2)
    assert tank.read(viewer, "starts").status == 5000
    assert "totals" in viewer.wait_for_values(tank.fault, {"code": 5})["dc"]
    assert viewer.get(tank.totals)["dgt"] == first["dgt"]


def test_a_point_that_the_slave_refuses_loses_its_value_and_spares_the_others(
    make_tank, hear, viewer
):
    tank = make_tank(cache=False)
    hear(tank.totals, lambda: tank.read(viewer))
    tank.slave.fault(1, "exception", code=2, address=2)
    hear(tank.totals, lambda: tank.read(viewer))
    assert totals_in(viewer.get(tank.totals)) == {"inflow": 10, "outflow": 20}


def test_changes_that_are_waiting_are_no_answer_to_a_failed_read(
    make_simulator, make_gateway, tmp_path, viewer
):
    paced = tmp_path / "panel-meter.json"
    text = Path(profile_path("panel-meter")).read_text()
    paced.write_text(text.replace('"period": "100ms"', '"period": "100ms", "minInterval": "1h"'))
    slave = make_simulator({1: "panel-meter"})
    gateway = make_gateway([slave.bus(device("meter", 1, paced, timeout="2s"))], cache=False)
    panel = gateway.path("meter", "panel")
    viewer.wait_for_values(panel, {"first": 0})
    slave.set(1, "holdingRegister", 0, 5)
    wait_for(lambda: sum(frame.values[:1] == [5] for frame in slave.frames()) >= 2, "polls")

    slave.fault(1, "exception", address=100)
    assert viewer.write(f"{panel}/read", {"dataPoints": ["serial"]}).status == 5000


def test_the_cache_does_not_answer_for_a_slave_that_has_gone(make_tank, viewer):
    tank = make_tank()
    wait_for(tank.reads_of_totals)
    tank.slave.send("unplug")
    viewer.wait_for_values(tank.fault, {"sus": True})
    assert tank.read(viewer).status == 5107
    assert totals_in(viewer.get(tank.totals)) == {}


def test_a_standard_point_may_be_asked_for_by_either_name(
    make_simulator, make_gateway, hear, viewer
):
    slave = make_simulator({1: "xy-md02"})
    gateway = make_gateway([slave.bus(device("room", 1, "xy-md02"))])
    module = gateway.path("room", "temperature")
    expected = {"curT0": slave.get_point(1, "temperature/currentTemperature")}
    viewer.wait_for_values(module, expected)
    for name in ("currentTemperature", "curT0"):
        points = {"dataPoints": [name]}
        update = hear(module, lambda points=points: viewer.write(f"{module}/read", points))
        assert expected.items() <= update.items()


def test_a_lost_update_is_not_taken_for_an_earlier_one_of_the_same_time(
    make_tank, cse, own, viewer
):
    relay = own(Relay(cse.port))
    tank = make_tank(cse={"url": f"http://127.0.0.1:{relay.port}/{cse.base}"})
    wait_for(tank.reads_of_totals)
    tank.let_poll()
    assert tank.read(viewer, "inflow").ok
    first = viewer.wait_for_values(tank.totals, {"inflow": TOTALS["inflow"]})
    relay.lose = b'"outflow":%d' % TOTALS["outflow"]
    assert tank.read(viewer, "outflow").ok
    tank.gateway.wait_for_log("kept in the outbox")
    relay.lose = b""
    viewer.wait_for_values(tank.totals, {"outflow": TOTALS["outflow"], "dgt": first["dgt"]})


def test_a_read_of_a_point_that_is_being_written_gives_the_new_value(make_tank, viewer, writer):
    tank = make_tank()
    viewer.wait_for_values(tank.valve, {"open": False})
    tank.slave.fault(1, "late", on="write", delay="500ms")
    with ThreadPoolExecutor(1) as pool:
        pool.submit(writer.write, tank.valve, {"open": True})
        wait_for(lambda: tank.slave.get(1, "coil", 0) == [1], "the write to begin")
        assert tank.read(viewer, module="valve").status == 2004
    assert viewer.wait_for_values(tank.valve, {"open": True})
