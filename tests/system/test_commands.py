"""The command line, `read`, `write`, `plan`, `export` and `profiles`, and their completion."""

import fcntl
import json
import re
import signal
import subprocess
from xml.etree import ElementTree

import pytest

from harness import ROOT, Process, device, run_ipe, wait_for
from harness.process import child_environment, program

IPE = program("MODBUS_IPE", "modbus-ipe")


def point(name, table, address, **keys):
    return {"name": name, "registerType": table, "address": address, **keys}


HEATER = {
    "deviceClass": "deviceHeater",
    "modules": [
        {
            "name": "state",
            "period": "1s",
            "dataPoints": [
                point("water", "inputRegister", 0, type="int16", scale=0.1, unit="°C"),
                point("energy", "inputRegister", 1, type="uint32", order="CDAB", unit="Wh"),
                point("outside", "inputRegister", 5, invalid="0xFFFF"),
            ],
        },
        {
            "name": "control",
            "period": "1s",
            "dataPoints": [
                point("on", "coil", 0),
                point("target", "holdingRegister", 0, scale=0.5, min=10, max=80, unit="°C"),
                point("mode", "holdingRegister", 1, enum={"0": "off", "1": "eco", "2": "boost"}),
            ],
        },
    ],
}
VALUES = {
    "heater/state/water": -20.5,
    "heater/state/energy": 0x20001,
    "heater/state/outside": None,
    "heater/control/on": True,
    "heater/control/target": 55,
    "heater/control/mode": 1,
}


@pytest.fixture
def profile(tmp_path):
    path = tmp_path / "heater.json"
    path.write_text(json.dumps(HEATER))
    return path


@pytest.fixture
def file_for(tmp_path):
    def write(*buses):
        path = tmp_path / "gateway.json"
        path.write_text(json.dumps({"buses": buses}))
        return path

    return write


@pytest.fixture
def heater(make_pymodbus):
    measured = {0: 0xFF33, 1: 1, 2: 2, 3: 0, 4: 0, 5: 0xFFFF}
    return make_pymodbus(coil={0: 1}, inputRegister=measured, holdingRegister={0: 110, 1: 1})


@pytest.fixture
def file(heater, profile, file_for):
    return file_for(heater.bus(device("heater", 1, profile, timeout="10s")))


@pytest.fixture
def unwired(profile, file_for):
    devices = [device("heater", 7, profile)]
    return file_for({"name": "rs485", "port": "absent", "baud": 9600, "devices": devices})


def test_read_gives_json(file):
    result = run_ipe("read", "-c", file, "--json")
    assert (result.returncode, json.loads(result.stdout)) == (0, VALUES)


def test_read_gives_an_aligned_table_with_units_and_labels(file):
    assert run_ipe("read", "-c", file).stdout.splitlines() == [
        "heater/state/water      -20.5  °C",
        "heater/state/energy    131073  Wh",
        "heater/state/outside        -      no data",
        "heater/control/on        true",
        "heater/control/target      55  °C",
        "heater/control/mode         1      eco",
    ]


def test_read_asks_only_for_what_is_named(file, heater):
    result = run_ipe("read", "-c", file, "heater/control/mode", "--json", "--frames")
    assert json.loads(result.stdout) == {"heater/control/mode": 1}
    assert result.stderr == "> 01 03 00 01 00 01 D5 CA\n< 01 03 02 00 01 79 84\n"
    assert len(heater.frames()) == 1


def test_a_silent_slave_gives_null_and_spares_the_others(make_simulator, file_for):
    slaves = make_simulator({2: "dimmer"})
    slaves.set(2, "holdingRegister", 0, 42)
    devices = device("gone", 1, "dimmer", timeout="50ms"), device("here", 2, "dimmer", timeout="9s")
    result = run_ipe("read", "-c", file_for(slaves.bus(*devices)), "--json")
    assert result.returncode == 1
    assert json.loads(result.stdout) == {
        "gone/dimming/brightness": None,
        "here/dimming/brightness": 42,
    }
    assert "gone: slave 1 did not answer" in result.stderr


def test_watch_follows_the_slave_until_interrupted(file, heater, own, tmp_path):
    arguments = ["read", "-c", str(file), "heater/control/mode", "--watch", "--interval", "50ms"]
    watch = own(Process("watch", tmp_path, [*IPE, *arguments])).start()
    watch.wait_for_log("eco")
    heater.set(1, "holdingRegister", 1, 2)
    watch.wait_for_log("boost")
    assert watch.stop(signal.SIGINT) == 0


def test_write_reaches_the_registers_and_reads_them_back(file, heater):
    values = "heater/control/target=60.4", "heater/control/mode=boost", "heater/control/on=off"
    result = run_ipe("write", "-c", file, *values, "--json")
    assert result.returncode == 0, result.stderr
    assert heater.get(1, "holdingRegister", 0, 2) == [121, 2]
    assert heater.get(1, "coil", 0) == [0]
    assert [pdu.function_code for pdu in heater.writes()] == [5, 16]
    assert json.loads(result.stdout)["heater/control/target"] == 60.5


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ("heater/state/water=1", "read-only"),
        ("heater/control/target=81", "80"),
        ("heater/control/target=20,5", "20,5"),
        ("heater/control/target=", "target="),
        ("heater/control/mode=turbo", "turbo"),
        ("heater/control/taget=20", 'did you mean "target"?'),
        ("heater/control=1", "DEVICE/MODULE/POINT=VALUE"),
        ("heater/control/on=true", "given twice"),
    ],
)
def test_one_bad_assignment_sends_nothing(file, heater, bad, words):
    result = run_ipe("write", "-c", file, "heater/control/on=false", bad)
    assert (result.returncode, result.stdout) == (2, "")
    assert words in result.stderr
    assert heater.frames() == []


def test_a_refused_write_fails_and_ends_the_rest(make_simulator, file_for):
    slaves = make_simulator({1: "dimmer", 2: "dimmer"})
    slaves.fault(1, "exception", code=4, on="write")
    file = file_for(slaves.bus(*(device(f"d{n}", n, "dimmer", timeout="9s") for n in (1, 2))))
    result = run_ipe("write", "-c", file, "d1/dimming/brightness=5", "d2/dimming/brightness=5")
    assert result.returncode == 1
    assert "exception 04" in result.stderr
    assert "d2: not written" in result.stderr
    assert slaves.writes(2) == []


def test_write_tells_when_the_slave_keeps_another_value(make_simulator, file_for):
    slaves = make_simulator({1: "dimmer"})
    slaves.fault(1, "clamp", max=100)
    file = file_for(slaves.bus(device("d", 1, "dimmer", timeout="9s")))
    result = run_ipe("write", "-c", file, "d/dimming/brightness=250")
    assert "acknowledged 250, but now holds 100" in result.stderr


def test_a_port_that_another_program_holds_is_left_alone(file, heater):
    with heater.tty.open("rb", buffering=0) as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        result = run_ipe("write", "-c", file, "heater/control/on=false")
    assert result.returncode == 1
    assert "is in use by" in result.stderr
    assert heater.frames() == []


@pytest.mark.parametrize("transport", ["pty", "rtu-over-tcp"])
def test_the_daemons_line_is_left_alone(make_simulator, make_gateway, transport):
    slaves = make_simulator({1: "dimmer"}, transport=transport)
    gateway = make_gateway([slaves.bus(device("lamp", 1, "dimmer", timeout="9s"))])
    slaves.wait_for_frames(1)
    for command in "read", "write lamp/dimming/brightness=9":
        result = gateway.run(command)
        assert (result.returncode, result.stdout) == (1, "")
        assert f"through the CSE, under {gateway.config['cse']['url']}/" in result.stderr
    for command in "scan", "probe coil 0":
        result = gateway.run(command)
        assert result.returncode == 1
        assert re.search("is in use by|daemon is running", result.stderr)
    assert {frame.function for frame in slaves.frames()} == {3}
    gateway.stop()
    assert gateway.run("write lamp/dimming/brightness=9").returncode == 0


def test_a_tcp_server_is_shared_with_the_daemon(make_simulator, make_gateway, viewer):
    slaves = make_simulator({1: "dimmer"}, transport="tcp")
    gateway = make_gateway([slaves.bus(device("lamp", 1, "dimmer", timeout="9s"))])
    assert gateway.run("write lamp/dimming/brightness=9").returncode == 0
    viewer.wait_for_values(gateway.path("lamp", "dimming"), {"brightness": 9})


def test_plan_uses_what_the_daemon_has_learned(make_simulator, make_gateway):
    slaves = make_simulator({1: "epever-b"})
    gateway = make_gateway([slaves.bus(device("solar", 1, "epever-b"))], start=False)

    def plan_crosses(hole):
        requests = json.loads(gateway.run("plan --json").stdout)["requests"]
        return any(r["address"] <= hole < r["address"] + r["count"] for r in requests)

    assert plan_crosses(0x3114)
    gateway.start()
    wait_for(lambda: not plan_crosses(0x3114), "the plan to avoid a refused gap")


def planned(file, *arguments):
    requests = json.loads(run_ipe("plan", "-c", file, "--json", *arguments).stdout)["requests"]
    assert {(request["bus"], request["slaveID"]) for request in requests} == {("rs485", 7)}
    return [(r["functionCode"], r["address"], r["count"]) for r in requests]


def test_plan_lists_the_requests_of_each_strategy(unwired):
    single = [(1, 0, 1), (3, 0, 1), (3, 1, 1), (4, 0, 1), (4, 1, 2), (4, 5, 1)]
    assert planned(unwired, "--strategy", "single") == single
    assert planned(unwired, "--strategy=contiguous") == [(1, 0, 1), (3, 0, 2), (4, 0, 3), (4, 5, 1)]
    assert planned(unwired) == [(1, 0, 1), (3, 0, 2), (4, 0, 6)]


def test_plan_shows_the_strategies_side_by_side(unwired):
    text = run_ipe("plan", "-c", unwired).stdout
    assert re.search(r"^requests +6 +4 +3$", text, re.MULTILINE)
    assert re.search(r"^periods fit +yes +yes +yes$", text, re.MULTILINE)
    # Three requests of 13 bytes, 3.5 of silence and 10 ms of turnaround; and 17 bytes of data.
    cycle = (3 * 16.5 + 17) * 10 / 9.6 + 30
    totals = json.loads(run_ipe("plan", "-c", unwired, "--json").stdout)["buses"][0]["strategies"]
    assert totals["optimal"]["cycleMs"] == pytest.approx(cycle, abs=0.05)
    assert totals["optimal"]["load"] == pytest.approx(cycle / 1000, abs=0.0005)


def test_plan_says_when_the_periods_do_not_fit(file_for):
    bus = {"name": "slow", "port": "absent", "baud": 1200, "devices": [device("s", 1, "epever-b")]}
    assert "cannot keep its periods" in run_ipe("plan", "-c", file_for(bus)).stdout


def test_export_describes_the_configured_devices(unwired):
    declarations = json.loads(run_ipe("export", "acme", "-c", unwired).stdout)
    assert "target" in {a["sname"] for entry in declarations for a in entry["attributes"]}
    domain = ElementTree.fromstring(run_ipe("export", "sdt", "-c", unwired).stdout)
    assert [node.get("id") for node in domain.iterfind(".//{*}DeviceClass")] == ["deviceHeater"]


def test_profiles_lists_what_is_shipped():
    shipped = sorted(["sunspec", *(path.stem for path in (ROOT / "sdt/profiles").glob("*.json"))])
    assert [line.split()[0] for line in run_ipe("profiles").stdout.splitlines()[1:]] == shipped
    listed = json.loads(run_ipe("profiles", "--json").stdout)["profiles"]
    assert {entry["name"]: entry.get("baud") for entry in listed}["epever-b"] == 115200


def test_profiles_shows_the_points_of_one(profile):
    rows = [line.split() for line in run_ipe("profiles", profile).stdout.splitlines()]
    assert ["control/target", "holdingRegister", "0x0000", "uint16", "°C", "rw", "1s"] in rows


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "Usage:"),
        ("raed", 'did you mean "read"?'),
        ("read", "-c FILE"),
        ("read -c", "needs a value"),
        ("read -c absent.json", "absent.json"),
        ("read -c gateway.json --jsno", "did you mean --json?"),
        ("read -c gateway.json haeter", 'did you mean "heater"?'),
        ("read -c gateway.json --interval 1s", "add --watch"),
        ("read -c heater.json", "this is a profile"),
        ("write -c gateway.json", "an argument is missing"),
        ("plan -c gateway.json --strategy best", "optimal"),
        ("check -c gateway.json extra", 'unexpected argument "extra"'),
        ("export xml -c gateway.json", "sdt"),
        ("profiles epever", "modbus-ipe profiles"),
    ],
)
def test_bad_usage(unwired, arguments, words):
    result = run_ipe(*arguments.split(), cwd=unwired.parent)
    assert (result.returncode, result.stdout) == (2, "")
    assert words in result.stderr


def test_version():
    version = re.search(r"VERSION := (.*)", (ROOT / "Makefile").read_text())[1]
    assert run_ipe("--version").stdout == f"modbus-ipe {version}\n"


def test_output_that_cannot_be_written_is_a_failure():
    with open("/dev/full", "w") as full:
        result = subprocess.run(
            [*IPE, "profiles"], stdout=full, stderr=subprocess.PIPE, check=False
        )
    assert result.returncode == 1
    assert b"cannot write the output" in result.stderr


@pytest.fixture(scope="module")
def options():
    """Each command's long options, from its help."""
    commands = re.findall(r"^  (\w+)  ", run_ipe("--help").stdout, re.MULTILINE)
    assert {"run", "scan", "export"} < set(commands)
    pattern = re.compile(r"^  (?:-\w,|   ) (--[\w-]+)", re.MULTILINE)
    return {name: set(pattern.findall(run_ipe(name, "--help").stdout)) for name in commands}


def complete(line, folder):
    """What bash offers for the last word of the line."""
    script = """
        modbus-ipe() { "${IPE[@]}" "$@"; }
        source "$1"; read -ra COMP_WORDS <<< "$2"; [[ $2 == *" " ]] && COMP_WORDS+=("")
        COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); IPE=("${@:3}")
        _modbus_ipe; printf '%s\\n' "${COMPREPLY[@]}"
    """
    source = ROOT / "deploy/completion/modbus-ipe.bash"
    command = ["bash", "-c", script, "bash", source, f"modbus-ipe {line}", *IPE]
    output = subprocess.check_output(command, cwd=folder, env=child_environment(), text=True)
    return set(output.split())


def test_completion(options, unwired):
    folder = unwired.parent
    assert complete("", folder) == set(options)
    for command, names in options.items():
        assert complete(f"{command} --", folder) == names
    assert complete("read -c g", folder) == {"gateway.json"}
    assert complete("plan --strategy c", folder) == {"contiguous"}
    assert complete("profiles ep", folder) == {"epever-b"}
    assert complete("probe --port tty h", folder) == {"holdingRegister"}
    assert complete("read -c gateway.json h", folder) == {"heater/"}
    assert complete("read -c gateway.json heater/s", folder) == {"heater/state/"}
    assert complete("read -c gateway.json heater/state/w", folder) == {"heater/state/water"}
    assert complete("write -c gateway.json heater/", folder) == {"heater/control/"}
    assert complete("write -c gateway.json heater/control/t", folder) == {"heater/control/target="}
    formats = re.search(r"export (\S+)", run_ipe("export", "--help").stdout)[1]
    assert complete("export ", folder) == set(formats.split("|"))
