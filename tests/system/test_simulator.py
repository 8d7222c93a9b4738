"""modbus-ipe-sim, as masters that share no code with it see it."""

import json
import os
import socket
import struct
import subprocess
import time

import pytest
import serial
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.framer import FramerRTU, FramerType

from harness import ROOT, free_port, profile_path, wait_for
from harness.process import PATIENCE, program

NOISE = b"\x00\xff\xf8"


def sealed(text):
    message = bytes.fromhex(text)
    return message + FramerRTU.compute_CRC(message).to_bytes(2, "big")


READ = sealed("01 03 0000 0001")
REPLY = sealed("01 03 02 1234")
WRITE = sealed("01 06 0000 0050")
MARK = sealed("02 03 0000 0001")
MARK_REPLY = sealed("02 03 02 0000")


class Line:
    """A raw master. Slave 2 answers after slave 1, which shows where slave 1's bytes end."""

    def __init__(self, slaves):
        self.slaves = slaves
        self.port = serial.Serial(str(slaves.tty), slaves.baud, timeout=PATIENCE)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.port.close()

    def ask(self, request):
        logged = len(self.slaves.frames())
        self.port.write(request)
        wait_for(lambda: len(self.slaves.frames()) > logged, "the request to be logged")
        self.port.write(MARK)
        heard = self.port.read_until(MARK_REPLY)
        assert heard.endswith(MARK_REPLY)
        return heard.removesuffix(MARK_REPLY)


@pytest.fixture
def make_line(make_simulator, own):
    return lambda profile, **options: own(
        Line(make_simulator({1: profile, 2: "dimmer"}, **options))
    )


@pytest.fixture
def line(make_line):
    line = make_line("boiler")
    line.slaves.set(1, "holdingRegister", 0, 0x1234)
    return line


def run_simulator(*arguments):
    command = [*program("MODBUS_IPE_SIM", "modbus-ipe-sim"), *map(str, arguments)]
    options = {"input": "", "capture_output": True, "text": True, "timeout": PATIENCE}
    return subprocess.run(command, check=False, **options)


@pytest.mark.parametrize("transport", ["pty", "tcp", "rtu-over-tcp"])
def test_pymodbus_reads_and_writes_every_table(make_simulator, transport):
    slaves = make_simulator({1: "boiler", 7: "waveshare-relay-8"}, transport=transport)
    slaves.set_point(1, "readings/power", 1000.5)
    slaves.set_point(1, "readings/burning", True)
    framer = FramerType.SOCKET if transport == "tcp" else FramerType.RTU
    options = {"framer": framer, "timeout": PATIENCE}
    if transport == "pty":
        master = ModbusSerialClient(str(slaves.tty), baudrate=slaves.baud, **options)
    else:
        master = ModbusTcpClient("127.0.0.1", port=slaves.port, **options)
    relays = [True, False, False, True, True, False, True, False]

    with master:
        assert master.read_input_registers(1, count=2).registers == [0x86D2, 1]
        assert master.read_discrete_inputs(0).bits[0]
        assert not master.write_register(0, 215).isError()
        assert not master.write_registers(1, [5, 1]).isError()
        assert master.read_holding_registers(0, count=3).registers == [215, 5, 1]
        assert not master.write_coil(0, True).isError()
        assert not master.write_coils(0, relays, device_id=7).isError()
        assert master.read_coils(0, count=8, device_id=7).bits == relays
        assert master.read_holding_registers(3, count=2).exception_code == 2
        assert master.write_register(9, 1).exception_code == 2

    assert slaves.get_point(1, "control/setpoint") == 21.5
    assert slaves.get_point(1, "control/powerLimit") == 65541
    assert [(f.slave, f.function, f.applied) for f in slaves.writes()] == [
        (1, 6, True),
        (1, 16, True),
        (1, 5, True),
        (7, 15, True),
        (1, 6, False),
    ]


def test_a_reply_takes_the_time_of_the_wire_and_the_turnaround(make_line):
    line = make_line("boiler", baud=2400, turnaround="50ms")
    start = time.monotonic()
    line.port.write(sealed("01 04 0000 000C"))
    assert len(line.port.read(29)) == 29
    least = (8 + 29) * 10 / 2400 + 0.05
    assert time.monotonic() - start >= least
    (frame,) = line.slaves.frames()
    assert frame.end - frame.start >= least - 1e-4


@pytest.mark.parametrize(
    ("kind", "heard"),
    [
        ("silent", b""),
        ("unanswered", b""),
        ("exception", sealed("01 83 04")),
        ("busy", sealed("01 83 06")),
        ("echo", READ + REPLY),
        ("noise-before", NOISE + REPLY),
        ("noise-after", REPLY + NOISE),
        ("bad-crc", REPLY.replace(b"\x34", b"\x25", 1)),
        ("cut", REPLY[:4]),
        ("foreign", sealed("02 03 02 4761")),
        ("foreign-first", sealed("02 03 02 4761") + REPLY),
    ],
)
def test_a_fault_strikes_only_the_requests_that_it_is_set_for(line, kind, heard):
    line.slaves.fault(1, kind, on="read", address=0, skip=1, times=1)
    assert line.ask(sealed("01 03 0001 0001")) == sealed("01 03 02 0000")
    assert [line.ask(READ) for _ in range(3)] == [REPLY, heard, REPLY]
    assert [frame.outcome for frame in line.slaves.frames(1)] == ["ok", "ok", kind, "ok"]


@pytest.mark.parametrize(
    ("kind", "settings", "heard", "stored"),
    [
        ("silent", {}, b"", 0x1234),
        ("unanswered", {}, b"", 0x50),
        ("exception", {"code": 3}, sealed("01 86 03"), 0x1234),
        ("wrong-echo", {}, sealed("01 06 0000 0051"), 0x50),
        ("clamp", {"max": 9}, WRITE, 9),
    ],
)
def test_faults_of_writes(line, kind, settings, heard, stored):
    line.slaves.fault(1, kind, on="write", **settings)
    assert line.ask(READ) == REPLY
    assert line.ask(WRITE) == heard
    assert line.slaves.get(1, "holdingRegister", 0) == [stored]
    line.slaves.clear_faults(1)
    assert line.ask(WRITE) == WRITE


def test_a_late_reply_comes_before_the_reply_to_the_next_request(line):
    line.slaves.fault(1, "late", delay="200ms", times=1)
    start = time.monotonic()
    line.port.write(READ + WRITE)
    assert line.port.read(len(REPLY + WRITE)) == REPLY + WRITE
    assert time.monotonic() - start >= 0.2


def test_holes_and_size_limits_are_answered_as_configured(line):
    across_hole = sealed("01 03 0003 0002")
    assert line.ask(across_hole) == sealed("01 83 02")
    line.slaves.configure(1, holes="silent")
    assert line.ask(across_hole) == b""
    line.slaves.configure(1, holes="zero")
    assert line.ask(across_hole) == sealed("01 03 04 0000 0000")
    line.slaves.configure(1, max_registers=1)
    assert line.ask(across_hole) == sealed("01 83 03")
    line.slaves.configure(1, oversize="silent")
    assert line.ask(across_hole) == b""
    line.slaves.configure(1, baud=9600)
    assert line.ask(READ) == b""


def test_requests_that_break_the_protocol_get_exceptions_and_a_broadcast_no_reply(line):
    assert line.ask(sealed("01 2B 0E 01 00")) == sealed("01 AB 01")
    assert line.ask(sealed("01 03 0000 007E")) == sealed("01 83 03")
    assert line.ask(sealed("01 03 FFFF 0002")) == sealed("01 83 02")
    assert line.ask(sealed("01 05 0000 0001")) == sealed("01 85 03")
    assert line.ask(sealed("09 03 0000 0001")) == b""
    assert line.ask(sealed("00 05 0000 FF00")) == b""
    assert line.slaves.get(1, "coil", 0) == [1]


def test_the_profiles_rules_are_enforced(make_line):
    line = make_line("epever-b")
    assert line.ask(sealed("01 06 9001 0064")) == sealed("01 86 01")
    assert line.ask(sealed("01 10 9003 0001 02 0640")) == sealed("01 90 04")
    assert line.ask(sealed("01 10 9001 0001 02 0064")) == sealed("01 10 9001 0001")


def test_a_write_that_shows_late_also_reaches_a_point_that_is_read_elsewhere(make_line):
    line = make_line("hybrid")
    line.slaves.configure(1, write_lag="100ms")
    write = sealed("01 06 0014 0003")
    assert line.ask(write) == write
    wait_for(lambda: line.slaves.get_point(1, "settings/mode") == 3, "the written mode")


def test_a_counter_rises_with_each_read(line):
    line.slaves.count(1, "control/pressure")
    replies = [line.ask(sealed("01 04 000B 0001")) for _ in range(3)]
    assert [struct.unpack(">H", reply[3:5])[0] for reply in replies] == [1, 2, 3]


def test_an_unplugged_port_vanishes_and_comes_back_with_its_registers(line, own):
    line.slaves.send("unplug")
    assert not os.path.lexists(line.slaves.tty)
    with pytest.raises(serial.SerialException):
        line.port.read(1)
    line.slaves.send("replug")
    assert own(Line(line.slaves)).ask(READ) == REPLY


def test_the_solar_controller_follows_the_sun_and_its_load_switch(make_simulator, make_line):
    night = make_simulator({1: "epever-b"}, options=["--hour", "2"])
    noon = make_line("epever-b", options=["--hour", "12"])
    assert night.get_point(1, "powerGeneration/power") == 0
    assert night.get_point(1, "chargerStatus/night")
    assert 150 < noon.slaves.get_point(1, "powerGeneration/power") <= 300
    assert noon.slaves.get_point(1, "battery/charging")

    assert noon.slaves.get_point(1, "powerConsumption/current") == 2.5
    noon.ask(sealed("01 05 0002 0000"))
    assert noon.slaves.get_point(1, "powerConsumption/current") == 0


def test_every_shipped_profile_has_a_value_for_each_point_after_simulated_days(make_simulator):
    profiles = dict(enumerate(sorted((ROOT / "sdt/profiles").glob("*.json")), 1))
    slaves = make_simulator(profiles, live=True, options=["--speed", "100000"])
    solar = next(slave for slave, path in profiles.items() if path.stem == "epever-b")
    for night in (True, False):
        wait_for(lambda night=night: slaves.get_point(solar, "chargerStatus/night") == night)
    assert 10 <= slaves.get_point(solar, "battery/level") <= 100

    for slave, path in profiles.items():
        lines = [line for line in path.read_text().splitlines() if line.strip()[:2] != "//"]
        profile = json.loads("".join(lines))
        for check in profile.get("identify", []):
            value = slaves.get_point(slave, check["point"])
            assert check.get("min", value) <= value <= check.get("max", value), (path.name, check)
        for module in profile["modules"]:
            for point in module["dataPoints"]:
                name = f"{module['name']}/{point['name']}"
                assert slaves.get_point(slave, name) is not None, (path.name, name)


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        ("falt 1 silent", "fault"),
        ("set 3 coil 0 1", "no slave 3"),
        ("set 1 coil 0 2", "from 0 to 1"),
        ("set 1 control/nothing 1", "no point control/nothing"),
        ("get 1 holdingRegister 65535 2", "from 1 to 1"),
        ("fault 1 late delay=soon", "such as 20ms"),
        ("configure 1 holes", "not an answer"),
        ("set " + "1" * 5000, "too long"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_command_is_refused_and_the_simulator_goes_on(line, command, reason):
    with pytest.raises(RuntimeError, match=f"': error .*{reason}"):
        line.slaves.send(command)
    assert line.ask(READ) == REPLY


def test_bad_usage_gives_status_2_and_a_port_that_cannot_be_opened_status_1(tmp_path):
    slave = f"1={profile_path('dimmer')}"
    for arguments, reason in [
        ([slave], "one port"),
        (["--pty", tmp_path / "tty", "1=nothing"], 'no profile "nothing"'),
        (["--pty", tmp_path / "tty", slave, slave], "given twice"),
        (["--pty", tmp_path / "tty", "--baud", 12345, slave], "not standard"),
    ]:
        result = run_simulator(*arguments)
        assert (result.returncode, reason in result.stderr) == (2, True), result.stderr

    (tmp_path / "notes").write_text("mine")
    assert run_simulator("--control", "--pty", tmp_path / "notes", slave).returncode == 1
    assert (tmp_path / "notes").read_text() == "mine"
    with socket.create_server(("127.0.0.1", port := free_port())):
        result = run_simulator("--control", "--tcp", port, slave)
    assert (result.returncode, "in use" in result.stderr) == (1, True)
