"""`scan` and `probe`: from an unknown bus to a gateway file."""

import json
import signal

import pytest

from harness import Process, device, run_ipe
from harness.process import program

SHIPPED = [
    "epever-b",
    "eastron-sdm120",
    "eastron-sdm630",
    "pzem-016",
    "xy-md02",
    "waveshare-relay-8",
]


def line_of(slaves):
    if getattr(slaves, "transport", "pty") == "pty":
        return ["--port", slaves.tty, "--baud", "115200"]
    return [f"--{slaves.transport}", f"127.0.0.1:{slaves.port}"]


def found(*arguments):
    result = run_ipe("scan", *arguments, "--json")
    slaves = {slave.pop("slaveID"): slave for slave in json.loads(result.stdout)["slaves"]}
    assert result.returncode == (0 if slaves else 1), result.stderr
    return slaves


def test_every_shipped_device_is_recognised_by_reads_alone(make_simulator, tmp_path):
    slaves = make_simulator(dict(enumerate(SHIPPED, 2)), transport="tcp")
    for meter in 3, 4:
        slaves.configure(meter, pause="0ms")  # a TCP gateway would keep it
    result = run_ipe("scan", *line_of(slaves), "--slaves", "2-7", "--timeout", "5s")
    assert result.returncode == 0, result.stderr
    assert "Scanning 6 slave IDs" in result.stderr
    assert "up to about" in result.stderr
    for number, profile in enumerate(SHIPPED, 2):
        assert f'"slaveID": {number}, "profile": "{profile}"' in result.stdout
    assert {frame.function for frame in slaves.frames()} <= {1, 2, 3, 4}

    (tmp_path / "gateway.json").write_text(result.stdout)
    read = run_ipe("read", "-c", tmp_path / "gateway.json", "pzem-016-5", "--json")
    voltage = slaves.get_point(5, "energyConsumption/voltage")
    assert json.loads(read.stdout)["pzem-016-5/energyConsumption/voltage"] == voltage


def test_a_meter_that_needs_silence_is_recognised(make_simulator):
    slaves = make_simulator({1: "eastron-sdm120"})
    assert found(*line_of(slaves), "--slaves", "1", "--timeout", "5s")[1]["profiles"] == [
        "eastron-sdm120",
        "eastron-sdm230",
    ]


def test_the_file_works_from_another_folder(make_pymodbus, tmp_path):
    slave = make_pymodbus(inputRegister={1: 215, 2: 480}, holdingRegister={0x101: 1})
    line = "--port", slave.tty.name, "--baud", "115200", "--timeout", "5s"
    result = run_ipe("scan", *line, "--slaves", "1", cwd=tmp_path)
    file = tmp_path / "elsewhere/gateway.json"
    file.parent.mkdir()
    file.write_text(result.stdout)
    read = run_ipe("read", "-c", file, "xy-md02-1/temperature", "--json")
    assert json.loads(read.stdout) == {"xy-md02-1/temperature/currentTemperature": 21.5}
    assert slave.writes() == []


def test_an_unknown_slave_gets_no_guess(make_simulator):
    slaves = make_simulator({9: "dimmer"}, transport="rtu-over-tcp")
    result = run_ipe("scan", *line_of(slaves), "--slaves", "9", "--timeout", "5s")
    assert "Slave 9 answers" in result.stderr
    assert '"profile": "slave9.json"' in result.stdout
    assert f'"rtuOverTcp": "127.0.0.1:{slaves.port}"' in result.stdout


def test_the_baud_rate_is_found(make_simulator):
    slaves = make_simulator({1: "xy-md02"}, baud=38400, options=["--check-baud"])
    assert found("--port", slaves.tty, "--baud", "auto", "--format", "auto", "--slaves", "1") == {
        1: {"baud": 38400, "format": "8N1", "profiles": ["xy-md02"]}
    }


def test_a_slave_at_another_rate_is_left_out_of_the_bus(make_simulator, tmp_path):
    slaves = make_simulator({1: "dimmer", 2: "xy-md02"}, options=["--check-baud"])
    slaves.configure(1, baud=19200)
    result = run_ipe("scan", "-p", slaves.tty, "-b", "19200,115200", "-s", "1-2", "--all")
    assert '"baud": 19200' in result.stdout
    assert "// This one runs at 115200 baud" in result.stdout
    assert '// { "name": "xy-md02-2"' in result.stdout


def test_a_slave_slower_than_the_timeout_is_found(make_simulator):
    slaves = make_simulator({2: "dimmer"}, turnaround="80ms")
    assert list(found(*line_of(slaves), "--slaves", "1-3", "--timeout", "10ms")) == [2]


def test_a_slave_that_refuses_by_silence_is_found_with_ask(make_simulator):
    slaves = make_simulator({1: "epever-b"}, transport="tcp")
    slaves.fault(1, "silent", times=2)
    assert found(*line_of(slaves), "--slaves", "1") == {}
    ask = "--ask", "inputRegister:0x3100", "--timeout", "5s"
    assert list(found(*line_of(slaves), "--slaves", "1", *ask)) == [1]
    asked = [(frame.function, frame.address) for frame in slaves.frames()]
    assert asked[:3] == [(3, 0), (4, 1), (4, 0x3100)]


def test_an_echo_is_not_a_slave(make_simulator):
    slaves = make_simulator({9: "dimmer"})
    slaves.send("echo", "on")
    result = run_ipe("scan", *line_of(slaves), "--slaves", "1-2")
    assert (result.returncode, result.stdout) == (1, "")
    assert "no slave answered" in result.stderr
    assert "--baud auto" in result.stderr


def test_garbled_replies_are_reported_and_not_counted(make_simulator):
    slaves = make_simulator({1: "dimmer"})
    slaves.fault(1, "bad-crc")
    result = run_ipe("scan", *line_of(slaves), "--slaves", "1", "--ask", "holdingRegister:0")
    assert (result.returncode, result.stdout) == (1, "")
    assert "bad CRC" in result.stderr


def test_a_gateway_without_its_slave_is_not_a_slave(make_simulator):
    slaves = make_simulator({1: "dimmer", 2: "dimmer"}, transport="tcp")
    slaves.fault(1, "exception", code=11)
    assert list(found(*line_of(slaves), "--slaves", "1-2", "--timeout", "1s")) == [2]


def test_a_server_that_ignores_the_unit_is_one_slave(make_simulator):
    slaves = make_simulator(dict.fromkeys([1, 2, 248, 254], "dimmer"), transport="tcp")
    assert list(found(*line_of(slaves), "--slaves", "1-2", "--timeout", "5s")) == [1]


def test_an_interrupt_keeps_what_was_found(make_simulator, own, tmp_path):
    slaves = make_simulator({1: "xy-md02"})
    command = [*program("MODBUS_IPE", "modbus-ipe"), "scan", *map(str, line_of(slaves))]
    scan = own(Process("scan", tmp_path, [*command, "--timeout", "2s"])).start()
    scan.wait_for_log("Slave 1 answers")
    assert scan.stop(signal.SIGINT) == 0
    assert "Stopped early" in scan.log
    assert '"profile": "xy-md02"' in scan.log


def test_the_line_can_come_from_a_gateway_file(make_simulator, tmp_path):
    slaves = make_simulator({1: "dimmer"})
    other = {"name": "other", "port": "absent", "devices": [device("d", 1, "dimmer")]}
    file = tmp_path / "gateway.json"
    file.write_text(json.dumps({"buses": [other, slaves.bus(echo=True)]}))
    slaves.send("echo", "on")
    assert "one of: other, rs485" in run_ipe("scan", "-c", file).stderr
    result = run_ipe("scan", "-c", file, "--bus", "rs485", "--slaves", "1", "--timeout", "5s")
    assert '"echo": true' in result.stdout
    missing = run_ipe("scan", "-c", file, "--bus", "other")
    assert missing.returncode == 1
    assert "cannot open" in missing.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("scan", "exactly one of"),
        ("scan --port tty --slaves 0-5", "from 1 to 255"),
        ("scan --port tty --slaves 5-1", "from 1 to 255"),
        ("scan --port tty --slaves 1,", "from 1 to 255"),
        ("scan --port tty --baud 9600,14400", "use one of"),
        ("scan --port tty --format 9E1", "8E1"),
        ("scan --port tty --format 7E1", "--framing ascii"),
        ("scan --port tty --ask 5", "inputRegister:0x3100"),
        ("probe --port tty holding 0", "holdingRegister"),
        ("probe --port tty coil 65536", "not an address"),
        ("probe --port tty inputRegister 0 --count 126", "1 to 125"),
        ("probe --port tty inputRegister 65534 --count 4", "lower --count"),
        ("probe --port tty inputRegister 0 --slave 0", "1 to 255"),
    ],
)
def test_bad_usage(arguments, words, tmp_path):
    result = run_ipe(*arguments.split(), cwd=tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert words in result.stderr


def test_probe_shows_a_pair_under_every_type_and_order(make_pymodbus):
    slave = make_pymodbus(holdingRegister={8: 0x999A, 9: 0x41C1})
    probe = ["probe", *line_of(slave), "--timeout", "10s", "holdingRegister", "8"]
    result = json.loads(run_ipe(*probe, "--json").stdout)
    assert result["raw"] == [0x999A, 0x41C1]
    assert list(result["as"]) == ["int16", "uint16", "int32", "uint32", "float32"]
    assert result["as"]["float32"]["CDAB"] == 24.2
    assert result["as"]["int16"]["ABCD"] == 0x999A - 0x10000
    assert result["as"]["uint32"] == {
        "ABCD": 0x999A41C1,
        "CDAB": 0x41C1999A,
        "BADC": 0x9A99C141,
        "DCBA": 0xC1419A99,
    }

    table = run_ipe(*probe, "--frames")
    rows = {line.split()[0]: line.split()[1:] for line in table.stdout.splitlines() if line}
    assert rows["0x0009"] == ["9", "41C1", "16833", "0100", "0001", "1100", "0001", "A."]
    assert rows["float32"][rows["at"].index("CDAB") - 1] == "24.2"
    assert table.stderr.startswith("> 01 03 00 08 00 02 45 C9\n< 01 03 04 99 9A 41 C1 ")


def test_probe_explains_a_refusal(make_pymodbus):
    slave = make_pymodbus(holdingRegister={0: 1})
    result = run_ipe("probe", *line_of(slave), "--timeout", "10s", "holdingRegister", "40001")
    assert (result.returncode, result.stdout) == (1, "")
    assert "exception 02" in result.stderr
    assert "40001 is holdingRegister 0" in result.stderr
