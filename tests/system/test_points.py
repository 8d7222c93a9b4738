"""Exponents, formulas and the rarer encodings, from pymodbus to the commands and to ACME."""

import json
import re

import pytest

from harness import device, profile_path, run_ipe, wait_for

HOLDING = "holdingRegister"
AC = {"power": 123.45, "grid": -40000, "load": -39876.55, "exporting": True, "voltage": 230.5}
SETTINGS = {"limit": 50, "mode": 1, "running": True, "trim": -6, "clock": "2026-12-24T19:13:19"}
WRITES = {"limit": 60.5, "mode": 2, "running": False, "trim": -7, "clock": "2027-01-02T03:04:05"}


@pytest.fixture
def hybrid(make_pymodbus):
    holding = dict.fromkeys(range(700), 0)
    holding |= {0: 12345, 200: 0xFFFE, 690: 0xFFFF, 625: 0x63C0, 10: 5000, 30: 0x1986}
    holding |= {40: 0x0D13, 41: 0x1813, 42: 0x1A0C}
    inputs = dict.fromkeys(range(11), 1) | {0: 0x2305}
    return make_pymodbus(holdingRegister=holding, inputRegister=inputs, coil={0: 0})


def assert_written(slave):
    assert slave.get(1, HOLDING, 10) == [6050]
    assert slave.get(1, HOLDING, 20) == [2]
    assert slave.get(1, HOLDING, 30) == [0x1987]
    assert slave.get(1, HOLDING, 40, 3) == [0x0405, 0x0203, 0x1B01]
    assert slave.get(1, "coil", 0) == [1]


def command_for(slave, folder):
    path = folder / "gateway.json"
    path.write_text(json.dumps({"buses": [slave.bus(device("d", 1, "hybrid", timeout="1s"))]}))
    return lambda command, *arguments: run_ipe(*command.split(), "-c", path, *arguments)


def by_path(module, values):
    return {f"d/{module}/{name}": value for name, value in values.items()}


def assignments():
    return [f"{path}={value}" for path, value in by_path("settings", WRITES).items()]


def test_the_commands(hybrid, tmp_path):
    run = command_for(hybrid, tmp_path)
    values = json.loads(run("read", "--json").stdout)
    assert values == by_path("ac", AC) | by_path("settings", SETTINGS)
    assert run("write", "d/ac/load=1").returncode == 2
    assert run("write", *assignments()).returncode == 0
    assert_written(hybrid)

    listed = run_ipe("profiles", profile_path("hybrid")).stdout
    assert re.search(r"ac/grid +holdingRegister +0x02B2,0x0271 +int32", listed)
    assert re.search(r"ac/load +computed +- +float ", listed)

    xml = run("export sdt").stdout
    assert 'name="load" optional="true" readable="true" writable="false"' in xml
    assert 'type="datetime"' in xml
    assert "factor" not in xml


def test_a_value_that_is_rounded_to_its_factors_step_draws_no_warning(make_simulator, tmp_path):
    slaves = make_simulator({1: "hybrid"}, transport="tcp")
    run = command_for(slaves, tmp_path)
    slaves.set_point(1, "ac/factor", -2)
    written = run("write", "d/settings/limit=12.345")
    assert (written.stderr, slaves.get(1, HOLDING, 10)) == ("", [1235])

    slaves.fault(1, "clamp", max=1000)
    assert "acknowledged 12.35, but now holds 10" in run("write", "d/settings/limit=12.345").stderr


def test_the_simulator(make_simulator, tmp_path):
    slaves = make_simulator({1: "hybrid"})
    run = command_for(slaves, tmp_path)
    for point, value in {"factor": -2, "power": 123.45, "grid": -40000}.items():
        slaves.set_point(1, f"ac/{point}", value)
    assert [slaves.get(1, HOLDING, at)[0] for at in (0, 690, 625)] == [12345, 0xFFFF, 0x63C0]
    assert slaves.get_point(1, "ac/load") == AC["load"]
    assert json.loads(run("write", "--json", *assignments()).stdout) == by_path("settings", WRITES)


def test_the_cse(hybrid, make_gateway, viewer, writer):
    gateway = make_gateway([hybrid.bus(device("d", 1, "hybrid", timeout="1s", label="Dach Süd"))])
    ac, settings = gateway.path("d", "ac"), gateway.path("d", "settings")
    viewer.wait_for_values(ac, AC)
    viewer.wait_for_values(settings, SETTINGS)
    assert "factor" not in viewer.get(ac)
    description = json.loads(viewer.get(gateway.path("d"))["deviceDescription"])
    module = description["modules"][0]
    labels = [description["label"], module["label"], module["dataPoints"][0]["label"]]
    assert labels == ["Dach Süd", "Netz & Haus", "Leistung"]

    assert writer.write(ac, {"load": 1.5}).status == 4103
    assert writer.write(settings, {"clock": "2027-02-30T00:00:00"}).status == 4000
    assert writer.write(settings, {"limit": 700}).status == 4000  # too much for this factor
    assert hybrid.writes() == []
    assert writer.write(settings, WRITES).status == 2004
    assert_written(hybrid)
    assert writer.write(f"{ac}/read", {"dataPoints": ["load"]}).status == 2004
    assert writer.write(f"{ac}/read", {"dataPoints": ["factor"]}).status == 4000

    hybrid.set(1, HOLDING, 200, 0xFFFF)
    assert writer.write(settings, {"limit": 700}).status == 2004
    assert hybrid.get(1, HOLDING, 10) == [7000]
    viewer.wait_for_values(ac, {"power": 1234.5, "load": -38765.5})

    hybrid.set(1, HOLDING, 200, 0x8000)
    wait_for(lambda: not {"power", "load"} & set(viewer.get(ac)), "the values to go")
    assert viewer.get(ac)["grid"] == AC["grid"]
