"""What the running gateway does when slaves and links come and go."""

import itertools
import os
import re
from pathlib import Path

import pytest

from harness import device, wait_for

HOLDING = "holdingRegister"
PROFILE = "panel-meter"


def meter(slave=1, **keys):
    return device(f"meter{slave}", slave, PROFILE, **keys)


def panel(gateway, slave=1):
    return gateway.path(f"meter{slave}", "panel")


def lenient(make_simulator, *ids, **options):
    slaves = make_simulator(dict.fromkeys(ids, PROFILE), **options)
    for slave in ids:
        slaves.configure(slave, holes="zero")
    return slaves


def shows(slaves, gateway, viewer, value, slave=1):
    slaves.set(slave, HOLDING, 0, value)
    viewer.wait_for_values(panel(gateway, slave), {"first": value})


def holding_reads(frames):
    return {(frame.address, frame.count) for frame in frames if frame.function == 3}


@pytest.mark.parametrize(
    ("lesson", "plans"),
    [("gap", [{(0, 3), (4, 2)}]), ("limit", [{(0, 3), (4, 2)}, {(0, 1), (2, 4)}])],
)
def test_what_was_learned_is_remembered_across_a_restart(
    make_simulator, make_gateway, viewer, lesson, plans
):
    slaves = make_simulator({1: PROFILE})
    slaves.send("readable", 1, HOLDING, 1)
    if lesson == "limit":
        slaves.configure(1, holes="zero", max_registers=4)
    slaves.set(1, HOLDING, 0, 1, 0, 2, 0, 3, 4)
    gateway = make_gateway([slaves.bus(meter(timeout="5s"))])
    viewer.wait_for_values(panel(gateway), {"first": 1, "second": 2, "third": 3, "fourth": 4})
    slaves.wait_for_frames(4)
    assert any(frame.exception for frame in slaves.frames())
    gateway.stop()

    before = len(slaves.frames())
    gateway.start()
    slaves.wait_for_frames(10)
    frames = slaves.frames()[before:]
    assert {frame.outcome for frame in frames} == {"ok"}
    assert holding_reads(frames) in plans


def test_an_unreadable_point_is_named_and_spares_its_neighbours(
    make_simulator, make_gateway, viewer
):
    slaves = make_simulator({1: PROFILE})
    slaves.send("unreadable", 1, HOLDING, 4)
    slaves.set(1, HOLDING, 5, 44)
    gateway = make_gateway([slaves.bus(meter())])
    gateway.wait_for_log("panel/third cannot be read")
    viewer.wait_for_values(panel(gateway), {"third": None, "fourth": 44})


def test_points_of_one_slave_keep_their_own_periods(make_simulator, make_gateway, viewer):
    slaves = lenient(make_simulator, 1)
    slaves.set(1, "inputRegister", 100, 77)
    gateway = make_gateway([slaves.bus(meter(timeout="5s"))])
    shows(slaves, gateway, viewer, 5)
    viewer.wait_for_values(panel(gateway), {"serial": 77})
    slaves.wait_for_frames(5)
    before = len(slaves.frames())
    slaves.wait_for_frames(10)
    assert {frame.function for frame in slaves.frames()[before:]} == {3}


def test_a_dead_slave_spares_the_others_and_is_refreshed_whole(
    make_simulator, make_gateway, viewer
):
    slaves = lenient(make_simulator, 1, 2, 3)
    gateway = make_gateway([slaves.bus(meter(1), meter(2, timeout="150ms"), meter(3))])
    shows(slaves, gateway, viewer, 5, slave=2)
    slaves.fault(2, "silent")
    gateway.wait_for_log("slave 2 did not answer")

    before = len(slaves.frames())
    shows(slaves, gateway, viewer, 6, slave=3)
    slaves.wait_for_frames(20, slave=1)
    asked = [frame.slave for frame in slaves.frames()[before:]]
    assert asked.count(2) <= asked.count(1) // 3

    slaves.set(2, "inputRegister", 100, 78)
    slaves.clear_faults(2)
    viewer.wait_for_values(panel(gateway, 2), {"serial": 78})


def test_requests_never_overlap(make_simulator, make_gateway, writer):
    slaves = lenient(make_simulator, 1, 2, turnaround="50ms")
    gateway = make_gateway([slaves.bus(meter(1, timeout="5s"), meter(2, timeout="5s"))])
    for value in range(4):
        assert writer.write(panel(gateway), {"first": value}).ok
    assert len(slaves.writes()) == 4
    assert all(a.end < b.start for a, b in itertools.pairwise(slaves.frames()))


def test_a_write_to_a_dead_slave_is_not_applied_when_it_returns(
    make_simulator, make_gateway, viewer, writer
):
    slaves = lenient(make_simulator, 1)
    gateway = make_gateway([slaves.bus(meter(timeout="150ms"))])
    shows(slaves, gateway, viewer, 5)
    slaves.fault(1, "silent")
    assert not writer.write(panel(gateway), {"second": 999}).ok
    slaves.wait_for_frames(1)  # or a simulator that lags would find the write after the fault
    slaves.clear_faults(1)
    shows(slaves, gateway, viewer, 6)
    assert not any(frame.applied for frame in slaves.frames())


def terminals_of(process):
    """Those that it holds open, whether or not they still exist."""
    targets = []
    for descriptor in Path(f"/proc/{process.pid}/fd").iterdir():
        try:
            targets.append(os.readlink(descriptor))
        except FileNotFoundError:
            continue
    return [target for target in targets if target.startswith("/dev/pts/")]


@pytest.mark.parametrize("transport", ["pty", "tcp", "rtu-over-tcp"])
def test_polling_resumes_when_the_link_returns(
    make_simulator, make_gateway, viewer, writer, transport
):
    slaves = lenient(make_simulator, 1, transport=transport)
    gateway = make_gateway([slaves.bus(meter(timeout="5s"))])
    fault = gateway.path("meter1", "faultDetection")
    shows(slaves, gateway, viewer, 5)
    assert bool(terminals_of(gateway)) == (transport == "pty")

    slaves.send("unplug")
    viewer.wait_for_values(fault, {"sus": True})
    wait_for(lambda: not terminals_of(gateway), "the old port to be closed")
    assert not writer.write(panel(gateway), {"second": 999}).ok

    slaves.send("replug")
    shows(slaves, gateway, viewer, 6)
    viewer.wait_for_values(fault, {"sus": False})
    assert slaves.writes() == []


@pytest.mark.parametrize("transport", ["tcp", "rtu-over-tcp"])
def test_a_write_is_not_sent_again_on_the_next_connection(
    make_simulator, make_gateway, viewer, writer, transport
):
    slaves = lenient(make_simulator, 1, transport=transport)
    gateway = make_gateway([slaves.bus(meter())])
    shows(slaves, gateway, viewer, 5)
    slaves.fault(1, "disconnect", on="write", times=1)
    assert not writer.write(panel(gateway), {"second": 999}).ok
    shows(slaves, gateway, viewer, 6)
    assert [frame.applied for frame in slaves.writes()] == [False]


def test_a_second_user_of_the_port_is_told_who_holds_it(make_simulator, make_gateway, viewer):
    slaves = lenient(make_simulator, 1)
    gateway = make_gateway([slaves.bus(meter())])
    shows(slaves, gateway, viewer, 5)
    result = gateway.run("write", "meter1/panel/second=999")
    assert result.returncode == 1
    assert f"(process {gateway.pid})" in result.stderr
    shows(slaves, gateway, viewer, 6)
    assert slaves.writes() == []

    gateway.kill()
    assert gateway.run("read").returncode == 0


def test_the_log_calls_a_warning_of_the_gateway_file_so_once(make_simulator, make_gateway):
    gateway = make_gateway([make_simulator({255: PROFILE}).bus(meter(255))])
    assert re.search(r"Z warning: \S+gateway.json:\d+: slaveID 255 is reserved", gateway.log)
