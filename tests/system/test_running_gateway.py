"""`read --max-age` and `trace`, which go through the running gateway."""

import json
import re
import signal
import time

import pytest

from harness import Process, device, wait_for
from harness.process import program
from harness.tank import Tank


@pytest.fixture
def tank(make_simulator, make_gateway):
    return Tank(make_simulator, make_gateway)


def read(gateway, age, *targets):
    result = gateway.run("read", "--json", "--max-age", age, *targets)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def test_a_value_comes_from_the_cache_only_while_it_is_young_enough(tank):
    gateway, inflow = tank.gateway, "tank/totals/inflow"
    assert "--max-age" in gateway.run("read").stderr
    assert read(gateway, "1h", inflow) == {inflow: 10}
    tank.slave.set(1, "inputRegister", 0, 11)
    since = time.monotonic()
    assert read(gateway, "1h", inflow) == {inflow: 10}
    assert tank.reads_of_totals(since) == []
    assert read(gateway, "0", inflow) == {inflow: 11}

    through = [gateway.run("read", "--max-age", "0", *form).stdout for form in ([], ["--json"])]
    for target in ("tank/total", "tank/totals/inflow/x", "tan"):
        result = gateway.run("read", "--max-age", "1s", target)
        assert (result.returncode, f"nothing readable at {target};" in result.stderr) == (2, True)
    assert gateway.run("read", "--max-age", "5").returncode == 2
    gateway.stop()
    assert through == [gateway.run("read", *form).stdout for form in ([], ["--json"])]
    assert read(gateway, "1h", inflow) == {inflow: 11}


def test_a_failed_read_is_no_old_value(tank):
    assert read(tank.gateway, "0", "tank/totals/inflow")
    tank.slave.fault(1, "exception")
    for age in ("0", "1h"):
        result = tank.gateway.run("read", "--json", "--max-age", age, "tank/totals/inflow")
        assert (result.returncode, json.loads(result.stdout)) == (1, {"tank/totals/inflow": None})
        assert "tank: " in result.stderr


def test_reads_outlast_reloads_that_replace_their_device(tank, own, tmp_path):
    words = ["read", "-c", str(tank.gateway.config_path), "--json", "--max-age", "0", "--watch"]
    command = [*program("MODBUS_IPE", "modbus-ipe"), *words, "--interval", "1ms"]
    watcher = own(Process("read", tmp_path, command)).start()
    for count in range(1, 9):
        watcher.wait_for_log('inflow":10', count=watcher.log.count('inflow":10') + 1)
        tank.gateway.configure(
            buses=[tank.slave.bus(device("tank", 1, "tank", timeout=f"{count}s"))]
        )
        assert tank.gateway.run("reload").returncode == 0
    assert tank.gateway.stop() == 0
    watcher.wait_for_log("no gateway is running")


def test_the_trace_follows_its_switches_and_a_reload_and_keeps_to_its_size(
    make_simulator, make_gateway, own, tmp_path
):
    slaves = make_simulator({1: "dimmer", 2: "dimmer"})
    slaves.set(2, "holdingRegister", 0, 230)
    hall, yard = (device(name, n, "dimmer") for n, name in enumerate(("hall", "yard"), 1))
    gateway = make_gateway([slaves.bus(hall, yard)])

    def trace(*words):
        result = gateway.run("trace", *words)
        assert result.returncode == 0, result.stderr
        return result.stdout

    def frames():
        return [json.loads(line) for line in trace("show", "--json").splitlines()]

    def next_frames(count=6):
        last = max((frame["number"] for frame in frames()), default=0)
        wait_for(lambda: any(frame["number"] >= last + count for frame in frames()), "frames")
        return [frame for frame in frames() if frame["number"] > last]

    assert frames() == []
    assert "no bus or device shed" in gateway.run("trace", "on", "shed").stderr
    assert "Tracing yard;" in trace("on", "yard")
    assert {frame["slaveID"] for frame in next_frames()} == {2}
    time_and_place = r"(?m)^20\d\d-\d\d-\d\dT[\d:.]+Z rs485   2"
    assert re.search(rf"{time_and_place} > 02 03 00 00 00 01 84 39  \w", trace("show"))
    assert re.search(rf"{time_and_place} < 02 03 02 00 E6 .*230$", trace("show"))

    gateway.configure(buses=[slaves.bus(hall, {**yard, "timeout": "400ms"})])
    assert gateway.run("reload").returncode == 0
    slaves.fault(2, "silent")
    wait_for(lambda: "failed" in {frame["direction"] for frame in frames()}, "a time-out")
    slaves.clear_faults(2)

    trace("on", "rs485", "--size", "2")
    assert 1 in {frame["slaveID"] for frame in next_frames(20)}
    result = gateway.run("trace", "show", "--json")
    assert 1024 < len(result.stdout) <= 2048
    assert "earlier frames no longer fit" in result.stderr

    words = ["trace", "show", "--follow", "-c", str(gateway.config_path)]
    follower = own(Process("trace", tmp_path, [*program("MODBUS_IPE", "modbus-ipe"), *words]))
    follower.start().wait_for_log(" > ", count=15)
    assert follower.stop(signal.SIGINT) == 0

    assert "is off" in trace("off")
    kept = frames()
    slaves.wait_for_frames(4)
    assert frames() == kept != []
