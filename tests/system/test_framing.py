"""Modbus ASCII and UDP in the simulator, `scan`, `probe` and the gateway file.

test_bus_commands.py reads and writes pymodbus's slaves in each framing.
"""

import json

import pytest
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient, ModbusUdpClient

from harness import device, run_ipe
from harness.process import free_udp_port

HOLDING = "holdingRegister"
LINES = [("pty", "ascii"), ("rtu-over-tcp", "ascii"), ("udp", "rtu"), ("rtu-over-udp", "rtu")]


def client_for(slaves):
    framer = FramerType.SOCKET if slaves.transport == "udp" else FramerType(slaves.framing)
    if slaves.transport == "pty":
        return ModbusSerialClient(str(slaves.tty), framer=framer, baudrate=slaves.baud, timeout=20)
    kind = ModbusUdpClient if slaves.transport.endswith("udp") else ModbusTcpClient
    return kind("127.0.0.1", port=slaves.port, framer=framer, timeout=20)


def line_options(slaves):
    where = ["--port", slaves.tty]
    if slaves.transport != "pty":
        where = [f"--{slaves.transport}", f"127.0.0.1:{slaves.port}"]
    return [*where, *(["--framing", "ascii", "--format", "7E1"] * (slaves.framing == "ascii"))]


@pytest.mark.parametrize(("transport", "framing"), LINES)
def test_pymodbus_reads_and_writes_the_simulator(make_simulator, transport, framing):
    slaves = make_simulator({1: "waveshare-relay-8"}, transport=transport, framing=framing)
    with client_for(slaves) as client:
        assert not client.write_coils(2, [True, False, True]).isError()
        assert not client.write_coil(0, value=True).isError()
        assert client.read_coils(0, count=8).bits == [bool(int(bit)) for bit in "10101000"]
        assert client.read_coils(100).exception_code == 2


@pytest.mark.parametrize(("transport", "framing"), LINES)
def test_scan_writes_a_file_that_reads_the_slave(make_simulator, tmp_path, transport, framing):
    slaves = make_simulator({2: "xy-md02"}, transport=transport, framing=framing)
    slaves.set(2, "inputRegister", 1, 215)
    line = [*line_options(slaves), "--timeout", "10s"]
    probed = run_ipe("probe", *line, "--slave", "2", "--json", "inputRegister", "1")
    assert json.loads(probed.stdout)["raw"][0] == 215

    scanned = run_ipe("scan", *line, "--slaves", "2")
    assert scanned.returncode == 0, scanned.stderr
    path = tmp_path / "gateway.json"
    path.write_text(scanned.stdout)
    assert 21.5 in json.loads(run_ipe("read", "-c", path, "--json").stdout).values()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"port": "tty", "format": "7E1"}, 'give the bus "framing": "ascii"'),
        ({"port": "tty", "framing": "asci"}, 'did you mean "ascii"'),
        ({"tcp": "127.0.0.1", "framing": "ascii"}, '"rtuOverTcp"'),
        ({"rtuOverUdp": "127.0.0.1"}, "not a host and port"),
    ],
)
def test_a_line_that_cannot_work_is_refused(tmp_path, keys, words):
    path = tmp_path / "gateway.json"
    path.write_text(json.dumps({"buses": [{"name": "bus", "devices": [], **keys}]}))
    result = run_ipe("check", "-c", path)
    assert result.returncode == 2
    assert words in result.stderr


def test_a_udp_port_on_which_nobody_listens_is_named():
    address = f"127.0.0.1:{free_udp_port()}"
    result = run_ipe("probe", "--udp", address, HOLDING, "0")
    assert result.returncode == 1
    assert f"cannot reach {address} by UDP" in result.stderr


def test_the_gateway_serves_an_ascii_and_a_udp_bus_and_outlasts_their_loss(
    make_simulator, make_gateway, viewer
):
    lines = {
        "ascii": make_simulator({1: "panel-meter"}, framing="ascii"),
        "udp": make_simulator({1: "panel-meter"}, transport="udp"),
    }
    gateway = make_gateway(
        [slaves.bus(device(name, 1, "panel-meter"), name=name) for name, slaves in lines.items()]
    )
    for name, slaves in lines.items():
        slaves.set(1, HOLDING, 0, 11)
        viewer.wait_for_values(gateway.path(name, "panel"), {"first": 11})
        slaves.send("unplug")
        gateway.wait_for_log(f"{name}: offline")
        slaves.set(1, HOLDING, 0, 22)
        slaves.send("replug")
        viewer.wait_for_values(gateway.path(name, "panel"), {"first": 22})
