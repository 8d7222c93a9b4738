"""The shipped profiles as a whole: their conventions, and that each one works."""

import json
import re
from collections import defaultdict

import pytest

from harness import ROOT, device, run_ipe
from harness.jsonc import parse_jsonc

TEXTS = {path.stem: path.read_text() for path in (ROOT / "sdt/profiles").glob("*.json")}
NAMES = sorted(TEXTS)
PROFILES = {name: parse_jsonc(TEXTS[name]) for name in NAMES}
SLAVES = dict(enumerate(NAMES, 1))

# These were released before the conventions, and their names cannot change.
RELEASED = {
    "eastron-sdm120",
    "eastron-sdm630",
    "epever-b",
    "pzem-016",
    "waveshare-relay-8",
    "xy-md02",
}
CONVENTIONAL = [name for name in NAMES if name not in RELEASED]

# The first pattern that a number's name matches gives its unit. docs/devices.md explains them.
UNITS = {
    r"absoluteEnergyConsumption": "Wh",
    r"reactiveEnergy(Import|Export)": "kvarh",
    r"(l\d)?[eE]nergy(Import|Export)|sessionEnergy|\w+(Today|Total)": "kWh",
    r"reactivePower": "var",
    r"apparentPower": "VA",
    r"power|\w+Power|powerGenerationData": "W",
    r"voltage\d*|chargingVoltage": "V",
    r"current|currentLimit|chargingAmpere": "A",
    r"frequency": "Hz",
    r"phaseAngle": "°",
    r"temperature|\w+Temperature": "°C",
    r"level|stateOf(Charge|Health)|minimumStateOfCharge|compressorLoad": "%",
    r"\w+Capacity": "Ah",
    r"carbonDioxide": "ppm",
    r"powerFactor|coefficientOfPerformance|cycles|modelCode|firmwareVersion": None,
    r"state|\w+State|mode|cable|keepAlive|fault(Code|Flags|Level)|lastFaultCode": None,
}
MODULES = (
    r"energy(Consumption|Generation)?|phase(\d|Energy)|powerQuality|pv\d|inverter|grid|load"
    r"|battery(Status)?|cells|heatPump|heating|hotWater|buffer|motor|supply|relay\d+|airQuality"
    r"|status|warnings|protections|faults|control|identity|extraReadings"
)

# What else `scan` may name after the right profile: a smaller model whose registers it shares.
RELATIVES = {
    "abb-b23": {"abb-b21"},
    "eastron-sdm120": {"eastron-sdm230"},
    "eastron-sdm630": {"eastron-sdm72", "eastron-sdm120", "eastron-sdm230"},
    "eastron-sdm72": {"eastron-sdm120", "eastron-sdm230"},
    "finder-7m38": {"finder-7m24"},
    "huawei-sun2000-hybrid": {"huawei-sun2000"},
    "sungrow-sh": {"sungrow-sg"},
}
SAME_REGISTERS = {"eastron-sdm230": "eastron-sdm120"}


def points_of(names):
    for name in names:
        for module in PROFILES[name]["modules"]:
            for point in module["dataPoints"]:
                if not point.get("hidden"):
                    yield name, module["name"], point


def is_boolean(point):
    one_bit = "-" not in point.get("bits", "-")
    return one_bit or point.get("type") == "bool" or point.get("registerType") == "coil"


def is_writable(point):
    return point.get("writable", point.get("registerType") in ("coil", "holdingRegister"))


def test_like_quantities_have_like_names_and_units():
    assert len(NAMES) >= 40
    for name, module, point in points_of(CONVENTIONAL):
        place = f"{name}: {module}/{point['name']}"
        assert re.fullmatch(MODULES, module), place
        units = [unit for pattern, unit in UNITS.items() if re.fullmatch(pattern, point["name"])]
        assert units or is_boolean(point), f"{place} has a name that no other profile uses"
        assert point.get("unit") == (None if is_boolean(point) else units[0]), place


def test_a_name_has_one_unit_in_the_released_profiles_too():
    units = defaultdict(set)
    for _, module, point in points_of(NAMES):
        units[module, point["name"]].add(point.get("unit"))
    assert {place: found for place, found in units.items() if len(found) > 1} == {}


def test_states_have_labels():
    for name, module, point in points_of(NAMES):
        if re.search(r"(state|stage|mode|cable)$", point["name"], re.IGNORECASE):
            assert "enum" in point or is_boolean(point) or point.get("type") == "string", (
                f"{name}: {module}/{point['name']}"
            )


def test_only_controls_are_writable_and_each_has_a_range():
    for name, module, point in points_of(CONVENTIONAL):
        if is_writable(point):
            place = f"{name}: {module}/{point['name']}"
            assert re.fullmatch(r"control|relay\d+", module), place
            assert is_boolean(point) or "enum" in point or {"min", "max"} <= point.keys(), place


def test_each_profile_names_its_sources_and_has_readings_and_a_place_in_the_manual():
    manual = (ROOT / "docs/devices.md").read_text()
    readings = (ROOT / "tests/unit/test_library.c").read_text()
    for name in NAMES:
        heading = " ".join(re.findall(r"(?m)^// (.*)", TEXTS[name]))
        assert "Not tried on hardware" in heading, name
        assert f"`{name}`" in manual, name
        if name not in RELEASED:
            assert len(set(re.findall(r"[\w-]+/[\w-]+", heading.split("Sources")[1]))) >= 2, name
            assert f'{{"{name}",' in readings, name


@pytest.fixture
def slaves(make_simulator):
    slaves = make_simulator(SLAVES, transport="tcp", turnaround="0ms")
    for slave in SLAVES:
        slaves.configure(slave, pause="0ms")  # a TCP gateway would keep it
    return slaves


def test_each_profile_plans_and_reads_what_the_simulator_holds(slaves, tmp_path):
    for slave in SLAVES:
        slaves.configure(slave, holes="zero")  # learning the holes is slow where pauses are long
    file = tmp_path / "gateway.json"
    bus = slaves.bus(*(device(name, slave, name, timeout="10s") for slave, name in SLAVES.items()))
    file.write_text(json.dumps({"buses": [bus]}))
    plan = run_ipe("plan", "-c", file)
    assert all(name in plan.stdout for name in NAMES), plan.stderr

    read = run_ipe("read", "-c", file, "--json")
    assert read.returncode == 0, read.stderr
    assert json.loads(read.stdout) == {
        f"{name}/{module}/{point['name']}": slaves.get_point(slave, f"{module}/{point['name']}")
        for slave, name in SLAVES.items()
        for _, module, point in points_of([name])
        if point.get("readable", True)
    }


def test_a_wallbox_takes_a_current_limit_through_the_cse(make_simulator, make_gateway, writer):
    slaves = make_simulator({1: "heidelberg-energy-control"}, transport="tcp")
    bus = slaves.bus(device("garage", 1, "heidelberg-energy-control", timeout="5s"))
    control = make_gateway([bus]).path("garage", "control")
    assert not writer.write(control, {"currentLimit": 32.0}).ok
    assert writer.write(control, {"currentLimit": 10.5}).ok
    assert [(frame.address, frame.values) for frame in slaves.writes()] == [(261, [105])]


def test_a_simulated_battery_has_a_batterys_voltages(make_simulator):
    slaves = make_simulator({1: "pace-bms"}, transport="tcp")
    assert 48 < slaves.get_point(1, "batteryStatus/voltage") < 56
    assert 3 < slaves.get_point(1, "cells/voltage16") < 3.5


@pytest.mark.parametrize("holes", ["exception", "zero"])
def test_scan_takes_no_device_for_another(slaves, holes):
    for slave in SLAVES:
        slaves.configure(slave, holes=holes)
    line = "--tcp", f"127.0.0.1:{slaves.port}", "--timeout", "3s"
    result = run_ipe("scan", *line, "--slaves", f"1-{len(SLAVES)}", "--json")
    found = {SLAVES[one["slaveID"]]: one["profiles"] for one in json.loads(result.stdout)["slaves"]}
    for slave, name in SLAVES.items():
        if "identify" in PROFILES[name]:
            best = SAME_REGISTERS.get(name, name)
            assert found[name][0] == best
            assert name in found[name]
            assert set(found[name][1:]) <= RELATIVES.get(best, set()), name
        else:
            assert found[name] == [], name
        assert len(slaves.frames(slave)) <= 45, name


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("SDM 630", ["eastron-sdm630"]),
        ("sdm-72", ["eastron-sdm72"]),
        ("WAGO", ["inepro-pro380"]),
        ("pump  heat", ["idm-navigator", "lambda-eureka", "stiebel-eltron-wpm"]),
        ("sunsynk single", ["deye-hybrid-1p"]),
    ],
)
def test_profiles_searches_names_and_descriptions(words, expected):
    table = run_ipe("profiles", "--search", words)
    assert table.returncode == 0
    assert [line.split()[0] for line in table.stdout.splitlines()[1:]] == expected
    listed = json.loads(run_ipe("profiles", "--search", words, "--json").stdout)["profiles"]
    assert [entry["name"] for entry in listed] == expected


def test_a_search_that_fails_says_what_to_do():
    nothing = run_ipe("profiles", "--search", "eastron toaster")
    assert (nothing.returncode, nothing.stdout) == (1, "")
    assert "modbus-ipe import" in nothing.stderr
    unquoted = run_ipe("profiles", "--search", "heat", "pump")
    assert unquoted.returncode == 2
    assert '--search "heat pump"' in unquoted.stderr
