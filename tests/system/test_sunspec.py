"""SunSpec devices whose registers pysunspec2 lays out and pymodbus serves."""

import json
import random
import struct

import pytest
from sunspec2.device import Model, get_model_def

from harness import Cse, acme_declarations, device, free_port, run_ipe, wait_for

MARKER = [0x5375, 0x6E53]
END = [0xFFFF, 0]
HOLDING = "holdingRegister"
MODULES = {
    1: "common",
    **dict.fromkeys((101, 102, 103, 111, 112, 113), "inverter"),
    120: "nameplate",
    121: "settings",
    122: "status",
    123: "controls",
    124: "storage",
    160: "mppt",
    **dict.fromkeys((201, 202, 203, 204, 211, 212, 213, 214), "meter"),
    701: "derAC",
    713: "derStorage",
    714: "derDC",
    802: "battery",
}
BLOCKS = {160: "mppt", 714: "dcPort"}


def random_value(point, chance):
    kind, bits = point["type"], min(16 * point["size"], 44)  # pysunspec2 scales in doubles
    if kind == "sunssf":
        return chance.randint(-4, 2)
    if kind == "string":
        return f"text {chance.randrange(100)}"
    if kind == "float32":
        return chance.randrange(-80000, 80000) / 8
    return chance.randrange(1, 2 ** (bits - 1) - 1) * (-1 if kind.startswith("int") else 1)


def model(model_id, *, blocks=2, implemented=True, **values):
    """Each point has a value of its own, unless `values` gives it one or None."""
    chance = random.Random(model_id)
    definition = get_model_def(model_id)["group"]

    def fill(group):
        points = [point for point in group["points"] if point["type"] != "pad"]
        return {p["name"]: random_value(p, chance) if implemented else None for p in points}

    data = {**fill(definition), "ID": model_id, "L": None, **values}
    for group in definition.get("groups", []):
        data[group["name"]] = [fill(group) for _ in range(blocks)]
        data[group["count"] or "N"] = blocks
    made = Model(model_id=model_id, data=data)
    made.L.value = len(made.get_mb()) // 2 - 2
    return made


def words_of(*models):
    data = b"".join(each.get_mb() for each in models)
    return list(struct.unpack(f">{len(data) // 2}H", data))


def registers(*models, base=40000, end=END):
    return dict(enumerate([*MARKER, *words_of(*models), *end], base))


def values_of(group):
    """What pysunspec2 makes of the group's points."""
    framing = ("ID", "L") if isinstance(group, Model) else ()
    return {
        name: point.cvalue
        for name, point in group.points.items()
        if name not in framing and point.pdef["type"] not in ("sunssf", "pad")
    }


def expected(*models):
    modules = {}
    for each in models:
        name = MODULES[each.model_id]
        repeats = sum(key.rstrip("23456789") == name for key in modules)
        modules[f"{name}{repeats + 1}" if repeats else name] = values_of(each)
        for blocks in each.groups.values():
            for number, block in enumerate(blocks, 1):
                modules[f"{BLOCKS[each.model_id]}{number}"] = values_of(block)
    return modules


def paths(modules):
    return {f"roof/{m}/{p}": value for m, points in modules.items() for p, value in points.items()}


def roof(**settings):
    return device("roof", 1, "sunspec", timeout="1s", sunspec=settings)


@pytest.fixture
def commands(tmp_path):
    """Gives a function that runs a command on a gateway file with that slave."""

    def on(slave, **settings):
        path = tmp_path / "gateway.json"
        path.write_text(json.dumps({"buses": [slave.bus(roof(**settings))]}))
        return lambda command, *arguments: run_ipe(*command.split(), "-c", path, *arguments)

    return on


CHAINS = [
    (1, 101, 102, 103, 120, 121, 122, 123, 124, 160, 1, 201, 202, 203, 204),
    (1, 111, 112, 113, 211, 212, 213, 214, 701, 713, 714, 802),
]


@pytest.mark.parametrize("implemented", [True, False])
@pytest.mark.parametrize("ids", CHAINS, ids=["integer", "float"])
def test_every_point_is_read_as_pysunspec2_reads_it(make_pymodbus, commands, ids, implemented):
    models = [model(number, implemented=implemented) for number in ids]
    run = commands(make_pymodbus(holdingRegister=registers(*models)))
    result = run("read", "--json")
    assert (result.returncode, result.stderr) == (0, "")
    values = json.loads(result.stdout)
    assert values == paths(expected(*models))

    declared = {
        f"roof/{kind['lname']}/{attribute['sname']}"
        for kind in json.loads(run("export acme").stdout)
        for attribute in kind["attributes"]
    }
    assert set(values) <= declared


@pytest.mark.parametrize(("base", "end"), [(0, END), (50000, []), (40000, [0, 0])])
def test_other_bases_and_ends_and_unknown_models(make_pymodbus, commands, base, end):
    models = [model(1), model(64001), model(103, W=330, W_SF=1), model(17)]
    run = commands(make_pymodbus(holdingRegister=registers(*models, base=base, end=end)))
    result = run("read", "roof/inverter/W")
    assert result.stdout.split() == ["roof/inverter/W", "3300", "W"]
    assert "models are skipped: 64001, 17" in result.stderr


def test_a_device_that_is_not_sunspec_is_told_from_one_that_is_silent(make_pymodbus, commands):
    slave = make_pymodbus(holdingRegister=dict.fromkeys(range(10), 7))
    run = commands(slave)
    for arguments in ([], ["roof/inverter"]):
        result = run("read", *arguments)
        assert result.returncode == 1
        assert "no SunSpec models at holding register 40000, 0 or 50000" in result.stderr
    slave.connected = False
    result = run("read")
    assert result.returncode == 1
    assert "SunSpec models at" not in result.stderr
    assert "not known until the daemon has reached it" in run("plan").stderr


def test_controls_are_written_only_after_opting_in(make_pymodbus, commands):
    models = [model(1), model(123, WMaxLimPct_SF=-2), model(121), model(124), model(802)]
    slave = make_pymodbus(holdingRegister=registers(*models))
    refused = commands(slave)("write", "roof/controls/WMaxLimPct=60.5")
    assert refused.returncode == 2
    assert '"controls": true' in refused.stderr

    run = commands(slave, controls=True)
    for bad in ("controls/WMaxLimPct=101", "common/DA=5", "settings/VMax=300", "storage/ChaSt=1"):
        assert run("write", f"roof/{bad}").returncode == 2
    assert slave.writes() == []
    assert run("write", "roof/controls/WMaxLimPct=60.5").returncode == 0
    assert [(each.address, each.registers) for each in slave.writes()] == [(40075, [6050])]


def test_scan_recognises_it(make_pymodbus):
    slave = make_pymodbus(holdingRegister=registers(model(1), model(103), base=50000))
    line = ["--port", slave.tty, "--baud", "115200", "--slaves", "1", "--timeout", "1s"]
    assert '"slaveID": 1, "profile": "sunspec"' in run_ipe("scan", *line).stdout


def test_the_simulator_plays_one(make_simulator, commands):
    slaves = make_simulator({1: "sunspec"})
    slaves.set_point(1, "inverter/W_SF", 1)
    slaves.set_point(1, "inverter/W", 3300)
    values = json.loads(commands(slaves)("read", "--json").stdout)
    assert values["roof/inverter/W"] == 3300
    assert 49.9 < values["roof/meter/Hz"] < 50.1
    assert values["roof/mppt2/ID"] == 2


@pytest.fixture(scope="module")
def stock_cse(tmp_path_factory):
    """Told of the types before any device has been seen."""
    with Cse(tmp_path_factory.mktemp("cse"), acme_declarations(["sunspec"])) as cse:
        yield cse.start()


def modules_on(cse, gateway):
    description = cse.admin.get(gateway.path("roof"))["deviceDescription"]
    return [module["name"] for module in json.loads(description)["modules"]]


def test_the_daemon_finds_publishes_and_remembers(make_pymodbus, make_gateway, stock_cse):
    models = [model(1), model(103), model(64001), model(123, WMaxLimPct_SF=-1), model(160)]
    models += [model(1), model(213)]
    slave = make_pymodbus(holdingRegister=registers(*models))
    slave.connected = False
    impatient = roof(period="500ms") | {"timeout": "200ms"}
    gateway = make_gateway([slave.bus(impatient)], on=stock_cse, mapping="cse")
    admin, writer = stock_cse.admin, stock_cse.ae("Cdashboard")
    fault, controls = gateway.path("roof", "faultDetection"), gateway.path("roof", "controls")
    admin.wait_for_values(fault, {"sus": True})
    assert modules_on(stock_cse, gateway) == []

    slave.connected = True
    for name, values in expected(*models[:2], *models[3:]).items():
        admin.wait_for_values(gateway.path("roof", name), values)
    gateway.wait_for_log("SunSpec models are skipped: 64001")
    admin.wait_for_values(fault, {"sus": False})
    assert writer.write(controls, {"WMaxLimPct": 60.5}).status == 4103
    assert slave.writes() == []
    assert "roof/mppt2/DCW r" in gateway.run("check", "--points").stdout

    gateway.reload(buses=[slave.bus(roof(controls=True))])
    wait_for(lambda: writer.write(controls, {"WMaxLimPct": 60.5}).ok, "the write")
    assert [each.registers for each in slave.writes()] == [[605]]

    tree = modules_on(stock_cse, gateway)
    inverter = admin.get(gateway.path("roof", "inverter"))
    slave.connected = False
    gateway.configure(buses=[slave.bus(impatient)])
    gateway.restart()
    admin.wait_for_values(fault, {"sus": True})
    assert modules_on(stock_cse, gateway) == tree
    assert admin.get(gateway.path("roof", "inverter"))["ri"] == inverter["ri"]


def test_a_sleeping_device_whose_models_were_lost_keeps_its_modules_and_readings(
    make_pymodbus, make_gateway, stock_cse
):
    slave = make_pymodbus(holdingRegister=registers(model(1), model(103), model(124)))
    bus = slave.bus(roof(period="200ms") | {"timeout": "200ms"})
    gateway = make_gateway([bus], on=stock_cse, heartbeat="200ms")
    admin, inverter = stock_cse.admin, gateway.path("roof", "inverter")
    wait_for(lambda: admin.get(inverter) and admin.get(gateway.path("roof", "storage")))
    made = admin.get(inverter)["ri"]

    def outbox():
        return gateway.status()["outbox"]

    gateway.stop()
    gateway.configure(cse={"url": f"http://127.0.0.1:{free_port()}/{stock_cse.base}"})
    gateway.start(wait=False)
    gateway.wait_for_log("roof: online")
    wait_for(lambda: outbox()["depth"] >= 6, "a backlog")
    gateway.stop()

    slave.connected = False
    (gateway.folder / "state/sunspec/roof.json").unlink()
    gateway.configure(cse={"url": stock_cse.url})
    gateway.start()
    wait_for(lambda: outbox()["depth"] >= 5 or outbox()["dropped"]["rejected"], "the backlog")
    assert (admin.get(inverter).get("ri"), outbox()["dropped"]["rejected"]) == (made, 0)

    wait_for(lambda: outbox()["lag"] > 2, "the kept readings to age")
    beat = admin.get(gateway.path("heartbeat.ipe"))["lt"]
    wait_for(lambda: admin.get(gateway.path("heartbeat.ipe"))["lt"] != beat, "a heartbeat")
    assert "lag:0" in admin.get(gateway.path("heartbeat.ipe"))["lbl"]

    slave.set(1, HOLDING, 40000, *registers(model(1), model(103, W=330, W_SF=1)).values())
    slave.connected = True
    assert admin.wait_for_values(inverter, {"W": 3300})["ri"] == made
    wait_for(lambda: not admin.retrieve(gateway.path("roof", "storage")).ok, "storage to go")
    gateway.wait_for_log("dropped: roof/storage is no longer configured")


def test_models_that_move_are_followed_and_never_misread(
    make_pymodbus, make_gateway, make_subscriber, stock_cse
):
    before = [model(1), model(103, W=330, W_SF=1), model(123), model(124)]
    after = [model(1), model(113, W=2500.5), model(123, WMaxLimPct=80, WMaxLimPct_SF=0)]
    slave = make_pymodbus(holdingRegister=registers(*before))
    gateway = make_gateway([slave.bus(roof(period="200ms"))], on=stock_cse)
    admin, inverter = stock_cse.admin, gateway.path("roof", "inverter")
    admin.wait_for_values(inverter, {"W": 3300})
    subscriber = make_subscriber(stock_cse.ae("Cviewer"))
    subscriber.subscribe(inverter)

    slave.set(1, HOLDING, 40000, *registers(*after).values())
    admin.wait_for_values(inverter, {"W": 2500.5})
    admin.wait_for_values(gateway.path("roof", "controls"), {"WMaxLimPct": 80})
    wait_for(lambda: not admin.retrieve(gateway.path("roof", "storage")).ok, "storage to go")
    subscriber.wait_for_values(inverter, {"W": 2500.5})
    assert {update.get("W") for update in subscriber.updates(inverter)} <= {3300, None, 2500.5}


def test_the_daemon_says_when_a_slave_is_not_sunspec(make_pymodbus, make_gateway, stock_cse):
    slave = make_pymodbus(holdingRegister=dict.fromkeys(range(10), 7))
    gateway = make_gateway([slave.bus(roof())], on=stock_cse)
    fault = stock_cse.admin.wait_for_values(gateway.path("roof", "faultDetection"), {"code": 2})
    assert "turn SunSpec on in the device" in fault["dc"]
    # Any modules that an earlier run left on the CSE must not pass for live.
    heartbeat = gateway.path("heartbeat.ipe")
    wait_for(lambda: "offline:roof" in stock_cse.admin.get(heartbeat).get("lbl", []), "the label")


def test_a_device_whose_port_appears_later_is_found(make_simulator, make_gateway, stock_cse):
    slaves = make_simulator({1: "sunspec"}, start=False)
    gateway = make_gateway([slaves.bus(roof())], on=stock_cse)
    stock_cse.admin.wait_for_values(gateway.path("roof", "faultDetection"), {"sus": True})
    slaves.start()
    stock_cse.admin.wait_for_values(gateway.path("roof", "nameplate"), {"WRtg": 5000})
