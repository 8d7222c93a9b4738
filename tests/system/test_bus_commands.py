"""The line and the codec, through `read` and `write`."""

import asyncio
import itertools
import json
import threading

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer, ModbusUdpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from harness import device, free_port, run_ipe, wait_for
from harness.process import free_udp_port

HOLDING = "holdingRegister"
TRANSPORTS = ["pty", "tcp", "rtu-over-tcp", "udp", "rtu-over-udp"]


def register(address, **keys):
    return {"registerType": HOLDING, "address": address, **keys}


class Site:
    """Devices named s1, s2... after their slave IDs, each with the one module "m"."""

    def __init__(self, folder, make_simulator):
        self.folder = folder
        self.make_simulator = make_simulator
        self.profile = folder / "probe.json"
        self.config = folder / "gateway.json"

    def describe(self, points, **rules):
        points = [{"name": name, **point} for name, point in points.items()]
        module = {"name": "m", "dataPoints": points}
        self.profile.write_text(json.dumps({"rules": rules, "modules": [module]}))

    def connect(self, bus):
        self.config.write_text(json.dumps({"buses": [bus]}))

    def device(self, slave, **keys):
        return device(f"s{slave}", slave, self.profile, **{"timeout": "5s", **keys})

    def start(self, points, rules=None, timeout="5s", **options):
        self.describe(points, **rules or {})
        slaves = self.make_simulator({1: self.profile}, **options)
        self.connect(slaves.bus(self.device(1, timeout=timeout)))
        return slaves

    def run(self, command, *arguments):
        return run_ipe(command, "-c", self.config, "--json", *arguments)

    def read(self, *arguments):
        result = self.run("read", *arguments)
        assert result.returncode == 0, result.stderr
        return list(json.loads(result.stdout).values())

    def write(self, *assignments):
        result = self.run("write", *assignments)
        assert result.returncode == 0, result.stderr


@pytest.fixture
def site(tmp_path, make_simulator):
    return Site(tmp_path, make_simulator)


def requests(frames):
    return [(frame.function, frame.address, frame.count) for frame in frames]


def two_registers(site, **options):
    """Too far apart for one read, so their replies look alike."""
    slaves = site.start({"a": register(0), "b": register(500)}, **options)
    slaves.set(1, HOLDING, 0, 111)
    slaves.set(1, HOLDING, 500, 222)
    return slaves


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_late_reply_is_not_taken_for_the_next_answer(site, transport):
    slaves = two_registers(site, timeout="400ms", transport=transport)
    slaves.fault(1, "late", delay="600ms", times=1)
    assert site.read() == [111, 222]


def test_a_late_reply_does_not_reach_the_next_command(site):
    slaves = two_registers(site, timeout="1s")
    slaves.configure(1, turnaround="1500ms")
    result = site.run("read", "s1/m/a")
    assert (result.returncode, json.loads(result.stdout)) == (1, {"s1/m/a": None})

    site.connect(slaves.bus(site.device(1)))
    assert site.read("s1/m/b") == [222]


@pytest.mark.parametrize("fault", ["noise-before", "noise-after", "foreign-first", "echo"])
@pytest.mark.parametrize("framing", ["rtu", "ascii"])
def test_a_reply_is_found_among_other_bytes(site, fault, framing):
    slaves = two_registers(site, framing=framing)
    slaves.fault(1, fault)
    assert site.read() == [111, 222]
    site.write("s1/m/b=7")
    assert slaves.get(1, HOLDING, 500) == [7]
    assert len(slaves.writes()) == 1


@pytest.mark.parametrize(
    ("fault", "words"),
    [("bad-crc", "bad CRC"), ("cut", "cut short"), ("foreign", "spoke when"), ("busy", "busy")],
)
def test_a_spoiled_reply_is_asked_for_again_and_never_gives_a_value(site, fault, words):
    waits_for_timeout = fault in ("cut", "foreign")
    slaves = two_registers(site, timeout="300ms" if waits_for_timeout else "5s")
    slaves.fault(1, fault, times=1)
    assert site.read() == [111, 222]

    slaves.fault(1, fault)
    result = site.run("read", "s1/m/a")
    assert (result.returncode, json.loads(result.stdout)) == (1, {"s1/m/a": None})
    assert words in result.stderr


@pytest.mark.parametrize("fault", ["wrong-echo", "unanswered", "bad-crc", "busy"])
def test_a_write_without_its_acknowledgement_fails_and_is_not_repeated(site, fault):
    slaves = two_registers(site, timeout="5s" if fault == "busy" else "300ms")
    slaves.fault(1, fault, on="write")
    result = site.run("write", "s1/m/a=5")
    assert result.returncode == 1
    assert ("may or may not" in result.stderr) == (fault != "busy")
    assert len(wait_for(slaves.writes, "the write to be logged")) == 1


@pytest.mark.parametrize("readable", [True, False])
@pytest.mark.parametrize("declared", [True, False])
def test_the_adapters_echo_is_no_acknowledgement(site, declared, readable):
    slaves = site.start({"a": register(0, readable=readable)})
    slaves.send("echo", "on")
    # With neither a declaration nor a read to show the echo, a write waits for its whole timeout.
    present = site.device(1, timeout="5s" if declared or readable else "1s")
    absent = site.device(2, timeout="100ms")
    site.connect(slaves.bus(present, absent, echo=declared))
    site.write("s1/m/a=9")
    assert slaves.get(1, HOLDING, 0) == [9]

    result = site.run("write", "s2/m/a=9")
    assert result.returncode == 1
    assert "slave 2 did not answer" in result.stderr


def test_a_slave_that_needs_a_pause_is_heard_at_the_first_try(site):
    site.describe({"a": register(0)})
    slaves = site.make_simulator({1: site.profile, 3: site.profile})
    slaves.configure(3, pause="50ms")
    site.connect(slaves.bus(site.device(1), site.device(3, pause="50ms")))
    site.read()
    assert [(frame.slave, frame.outcome) for frame in slaves.frames()] == [(1, "ok"), (3, "ok")]


def test_a_slow_slave_has_a_timeout_of_its_own(site):
    site.describe({"a": register(0)})
    slaves = site.make_simulator({1: site.profile, 2: site.profile})
    slaves.configure(1, turnaround="550ms")
    site.connect(slaves.bus(site.device(1, timeout="3s"), site.device(2, timeout="300ms")))
    assert None not in site.read()
    assert len(slaves.frames(1)) == 1


def test_three_and_a_half_characters_of_silence_precede_every_request(site):
    points = {f"p{n}": register(200 * n) for n in range(5)}
    slaves = site.start(points, baud=9600, options=["--format", "8E1"])
    site.connect(slaves.bus(site.device(1), format="8E1"))
    site.write(*(f"s1/m/{name}=1" for name in points))
    assert len(slaves.writes()) == 5
    assert min(b.start - a.end for a, b in itertools.pairwise(slaves.frames())) >= 0.00401


def test_a_broadcast_is_sent_once_and_is_no_error(site):
    site.describe({"a": register(5, readable=False)})
    slaves = site.make_simulator({1: site.profile, 2: site.profile})
    site.connect(slaves.bus(site.device(0)))
    site.write("s0/m/a=9")
    wait_for(slaves.frames, "the broadcast, which nobody acknowledges")
    assert slaves.get(1, HOLDING, 5) + slaves.get(2, HOLDING, 5) == [9, 9]
    assert requests(slaves.frames()) == [(6, 5, 1)]


@pytest.mark.parametrize("holes", ["exception", "silent"])
def test_a_hole_in_a_bridged_read_costs_no_point(site, holes):
    points = {f"p{at}": register(at) for at in (11174, 11176, 11177)}
    slaves = site.start(points, timeout="250ms" if holes == "silent" else "5s")
    slaves.configure(1, holes=holes)
    slaves.set(1, HOLDING, 11174, 1, 0, 2, 3)
    assert site.read() == [1, 2, 3]
    assert requests(slaves.frames())[0] == (3, 11174, 4)


def test_a_long_run_is_cut_at_the_protocols_limit(site):
    slaves = site.start({f"p{at}": register(at) for at in range(346)})
    slaves.set(1, HOLDING, 344, 8, 9)
    assert site.read()[344:] == [8, 9]
    assert len(slaves.frames()) == 3
    assert max(frame.count for frame in slaves.frames()) <= 125


def test_a_stated_limit_is_kept(site):
    slaves = site.start({f"p{at}": register(at) for at in range(4)}, {"maxRegisters": 1})
    slaves.set(1, HOLDING, 0, 5, 6, 7, 8)
    assert site.read() == [5, 6, 7, 8]
    assert requests(slaves.frames()) == [(3, at, 1) for at in range(4)]


def test_reference_40001_is_address_0(site):
    slaves = site.start({"a": {"reference": 40001}})
    site.read()
    assert requests(slaves.frames()) == [(3, 0, 1)]


def test_a_float_is_written_and_read_in_all_four_orders(site):
    orders = ["ABCD", "CDAB", "BADC", "DCBA"]
    slaves = site.start({o: register(2 * n, type="float32", order=o) for n, o in enumerate(orders)})
    site.write(*(f"s1/m/{order}=24.2" for order in orders))
    words = [0x41C1, 0x999A, 0x999A, 0x41C1, 0xC141, 0x9A99, 0x9A99, 0xC141]
    assert slaves.get(1, HOLDING, 0, 8) == words
    assert site.read() == [24.2] * 4


def test_wide_scaled_and_absent_values_are_read_exactly(site):
    points = {
        "wide": register(0, type="uint64", order="CDAB"),
        "asleep": register(4, type="int32", invalid="0x80000000", scale=0.1),
        "scaled": register(6, type="int16", scale=0.1),
    }
    site.start(points).set(1, HOLDING, 0, 4, 3, 2, 1, 0x8000, 0, 68)
    values = json.loads(site.run("read").stdout, parse_float=str)
    assert list(values.values()) == [0x0001000200030004, None, "6.8"]


def test_a_negative_value_is_written_and_an_overflow_is_not(site):
    slaves = site.start({"a": register(0, type="int16")})
    site.write("s1/m/a=-100")
    assert site.run("write", "s1/m/a=40000").returncode == 2
    assert [frame.values for frame in slaves.writes()] == [[0xFF9C]]


@pytest.mark.parametrize(
    ("function", "points", "expected"),
    [("FC16", ["a"], [(16, 10, 1)]), ("FC06", ["a", "b"], [(6, 10, 1), (6, 11, 1)])],
)
def test_a_write_uses_the_function_that_the_device_takes(site, function, points, expected):
    slaves = site.start({"a": register(10), "b": register(11)}, {"writeFunction": function})
    site.write(*(f"s1/m/{point}=1" for point in points))
    assert requests(slaves.writes()) == expected


def test_a_coil_is_switched_by_fc15_once_the_refusal_is_heeded(site):
    points = {"relay": {"registerType": "coil", "address": 3}}
    slaves = site.start(points)
    slaves.configure(1, lacks=5)
    result = site.run("write", "s1/m/relay=on")
    assert result.returncode == 1
    assert '"writeFunction": "FC15"' in result.stderr

    site.describe(points, writeFunction="FC15")
    site.write("s1/m/relay=on")
    assert requests(slaves.writes()) == [(5, 3, 1), (15, 3, 1)]
    assert slaves.get(1, "coil", 3) == [1]


def test_a_serial_slave_at_address_255_is_read_with_a_warning(site):
    site.describe({"a": register(0)})
    slaves = site.make_simulator({255: site.profile})
    slaves.set(255, HOLDING, 0, 132)
    site.connect(slaves.bus(site.device(255)))
    assert site.read() == [132]
    checked = run_ipe("check", "-c", site.config)
    assert checked.returncode == 0
    assert "gateway.json:1: warning: slaveID 255 is reserved" in checked.stderr
    probed = site.run("probe", "--slave", "255", "--count", "1", HOLDING, "0")
    assert json.loads(probed.stdout)["raw"] == [132]


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_an_exception_whose_length_is_one_short_spares_the_neighbours(site, transport):
    slaves = site.start({"a": register(10), "b": register(12)}, transport=transport)
    slaves.set(1, HOLDING, 10, 111, 0, 222)
    slaves.configure(1, turnaround="50ms")
    slaves.fault(1, "short-length")
    assert site.read() == [111, 222]
    assert any(frame.exception == 2 for frame in slaves.frames())


def test_fields_and_blocks_keep_what_was_not_given(site):
    block = {"registerType": HOLDING, "first": 10, "last": 12}
    points = {"field": register(0, bits="4-7"), "inner": register(11)}
    slaves = site.start(points, {"writeBlocks": [block]})
    slaves.set(1, HOLDING, 0, 0xABCD)
    slaves.set(1, HOLDING, 10, 1, 2, 3)
    site.write("s1/m/field=5", "s1/m/inner=9")
    assert [frame.values for frame in slaves.writes()] == [[0xAB5D], [1, 9, 3]]


def test_a_direction_that_the_port_lacks_is_an_error(site):
    slaves = site.start({"a": register(0)})
    site.connect(slaves.bus(site.device(1), direction="kernel"))
    result = site.run("read")
    assert result.returncode == 1
    assert "no RS-485 mode" in result.stderr
    assert slaves.frames() == []


@pytest.fixture
def serve_pymodbus():
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    servers = []

    def call(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result(30)

    async def start(kind, framer, port):
        bits = [SimData(0, values=[True, False], datatype=DataType.BITS)]
        words = [SimData(0, values=[230, 0x1234, 0x5678], datatype=DataType.REGISTERS)]
        slave = SimDevice(1, simdata=(bits, list(bits), words, list(words)))
        servers.append(kind(slave, framer=framer, address=("127.0.0.1", port)))
        await servers[-1].serve_forever(background=True)

    yield lambda *arguments: call(start(*arguments))
    for server in servers:
        call(server.shutdown())
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


@pytest.mark.parametrize(
    ("key", "framing"),
    [
        *itertools.product(["port", "rtuOverTcp", "rtuOverUdp"], ["rtu", "ascii"]),
        *itertools.product(["tcp", "udp"], ["socket"]),
    ],
)
def test_every_function_works_against_pymodbus(site, serve_pymodbus, make_pymodbus, key, framing):
    points = {"word": register(0), "long": register(1, type="uint32")}
    for name, table, address in [
        ("input", "inputRegister", 0),
        ("contact", "discreteInput", 0),
        ("on", "coil", 0),
        ("off", "coil", 1),
    ]:
        points[name] = {"registerType": table, "address": address}
    site.describe(points)
    if key == "port":
        words, bits = {0: 230, 1: 0x1234, 2: 0x5678}, {0: 1, 1: 0}
        tables = {HOLDING: words, "inputRegister": words, "coil": bits, "discreteInput": bits}
        site.connect(make_pymodbus(framing=framing, **tables).bus(site.device(1)))
    else:
        udp = key.lower().endswith("udp")
        kind, port = (ModbusUdpServer, free_udp_port()) if udp else (ModbusTcpServer, free_port())
        serve_pymodbus(kind, FramerType(framing), port)
        bus = {"name": "lan", key: f"127.0.0.1:{port}", "devices": [site.device(1)]}
        site.connect(bus if framing == "socket" else {**bus, "framing": framing})

    assert site.read() == [230, 0x12345678, 230, True, True, False]
    site.write("s1/m/word=1", "s1/m/on=off", "s1/m/off=on")
    site.write("s1/m/long=70000", "s1/m/on=on")
    assert site.read() == [1, 70000, 230, True, True, True]
