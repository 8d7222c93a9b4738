"""Slaves that bend the rules, and clients that do not let up, behind the running gateway."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import device, profile_path, wait_for
from harness.jsonc import read_jsonc

HOLDING = "holdingRegister"


@pytest.fixture
def slow_panel(tmp_path):
    """The panel meter, polled so rarely that only a read-back can bring news."""
    profile = read_jsonc(profile_path("panel-meter"))
    profile["modules"][0]["period"] = "1h"
    path = tmp_path / "panel-meter.json"
    path.write_text(json.dumps(profile))
    return path


def test_a_board_that_answers_one_read_only_follows_a_write_and_outlasts_a_power_cut(
    make_simulator, make_gateway, viewer, writer
):
    slaves = make_simulator({1: "waveshare-relay-8"})
    slaves.configure(1, whole_reads=8)
    gateway = make_gateway([slaves.bus(device("board", 1, "waveshare-relay-8"))])
    relay, fault = gateway.path("board", "relay4"), gateway.path("board", "faultDetection")
    viewer.wait_for_values(relay, {"state": False})
    assert writer.write(relay, {"state": True}).ok
    written = slaves.writes()[0].start
    wait_for(lambda: [f for f in slaves.frames(since=written) if f.function == 1], "a read-back")
    assert {f.count for f in slaves.frames(since=written) if f.function == 1} == {8}

    slaves.fault(1, "silent")
    viewer.wait_for_values(fault, {"sus": True})
    slaves.set(1, "coil", 3, 0)
    slaves.clear_faults(1)
    viewer.wait_for_values(relay, {"state": False})


def test_a_value_that_shows_late_or_is_not_kept_reaches_the_cse(
    make_simulator, make_gateway, viewer, writer, slow_panel
):
    slaves = make_simulator({1: slow_panel})
    slaves.configure(1, holes="zero", write_lag="1s")
    gateway = make_gateway([slaves.bus(device("meter", 1, slow_panel, timeout="5s"))])
    panel = gateway.path("meter", "panel")
    viewer.wait_for_values(panel, {"first": 0})
    assert writer.write(panel, {"first": 42}).ok
    wait_for(lambda: any(f.values[:1] == [42] for f in slaves.frames() if f.function == 3), "42")
    viewer.wait_for_values(panel, {"first": 42})
    assert "was acknowledged" not in gateway.log

    slaves.fault(1, "clamp", max=100)
    assert writer.write(panel, {"first": 500}).ok
    words = r"write of panel/first was acknowledged, but \d+ s later the slave shows 100"
    gateway.wait_for_log(words)
    viewer.wait_for_values(panel, {"first": 100})
    fault = gateway.path("meter", "faultDetection")
    wait_for(lambda: "shows 100" in json.dumps(viewer.get(fault)), "the report on the CSE")


def test_replies_with_a_wrong_length_are_read_and_counted(make_simulator, make_gateway, viewer):
    slaves = make_simulator({1: "panel-meter"}, transport="tcp", turnaround="20ms")
    slaves.fault(1, "short-length")
    slaves.set(1, HOLDING, 0, 1, 0, 2, 0, 3, 4)
    gateway = make_gateway([slaves.bus(device("meter", 1, "panel-meter", timeout="5s"))])
    values = {"first": 1, "second": 2, "third": 3, "fourth": 4}
    viewer.wait_for_values(gateway.path("meter", "panel"), values)
    status = gateway.status()
    assert status["buses"][0]["devices"][0]["wrongLengths"] > 0


@pytest.mark.parametrize("kind", ["write", "read"])
def test_retries_to_a_dead_slave_leave_a_live_one_its_polls(
    make_simulator, make_gateway, viewer, writer, kind
):
    slaves = make_simulator({1: "panel-meter", 2: "panel-meter"})
    for slave in (1, 2):
        slaves.configure(slave, holes="zero")
    devices = [device("live", 1, "panel-meter"), device("dead", 2, "panel-meter")]
    gateway = make_gateway([slaves.bus(*devices)], cache=False)
    dead = gateway.path("dead", "panel")
    viewer.wait_for_values(dead, {"first": 0})
    slaves.fault(2, "silent")
    viewer.wait_for_values(gateway.path("dead", "faultDetection"), {"sus": True})
    target, body = (dead, {"first": 7}) if kind == "write" else (f"{dead}/read", {})
    stop = threading.Event()

    def insist():
        statuses = set()
        while not stop.is_set():
            statuses.add(writer.write(target, body).status)
        return statuses

    start = time.monotonic()
    with ThreadPoolExecutor() as pool:
        clients = [pool.submit(insist) for _ in range(2)]
        try:
            slaves.wait_for_frames(4, slave=2)
        finally:
            stop.set()
    assert clients[0].result() | clients[1].result() <= {5107, 5207}
    assert len(slaves.frames(1, since=start)) >= 3 * len(slaves.frames(2, since=start))
