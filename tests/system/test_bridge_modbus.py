"""From an OPC UA client, through the bridge, the CSE and the gateway, to a Modbus slave."""

import json
import signal
import sqlite3
import subprocess
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from asyncua import ua

from harness import ROOT, free_port, wait_for
from harness.boiler import CONTROL, READINGS
from harness.bridge import onem2m_section, subscribed
from harness.scada import CACHED, make_certificate, status_of, value_of


class Plant:
    """A boiler behind a gateway, and a bridge that exposes that gateway."""

    def __init__(self, cse, gateway, bridge):
        self.cse, self.gateway, self.bridge = cse, gateway, bridge
        self.device = f"cse-mn/{gateway.ae_name}/boiler"
        self.pump = f"{self.device}/control/pump"
        self.setpoint = f"{self.device}/control/setpoint"
        self.temperature = f"{self.device}/readings/temperature"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.bridge.stop()
        self.cse.admin.delete(f"to-{self.gateway.ae_name}")

    def subscribed(self):
        paths = subscribed(self.cse, f"to-{self.gateway.ae_name}")
        return {path.partition("/")[2] for path in paths}


@pytest.fixture
def make_plant(cse, own, make_boiler_gateway, make_bridge):
    """Keywords are laid over the bridge file.

    The heartbeat is slow unless a test needs otherwise: a busy CSE can delay a quick one so long
    that the bridge takes the gateway for stopped.
    """

    def make(may="write", gateway_keys=None, **sections):
        gateway = make_boiler_gateway(
            start=False, **{"ae": {"heartbeat": "1min"}, **(gateway_keys or {})}
        )
        name = f"to-{gateway.ae_name}"
        gateway.configure(access={may: [f"C{name}"]})
        gateway.start()
        cse.admin.wait_for_values(gateway.path("boiler", "readings"), READINGS)
        cse.admin.wait_for_values(gateway.path("boiler", "control"), CONTROL)

        def is_listed_online():
            beat = cse.admin.retrieve(gateway.path("heartbeat.ipe"))
            return beat.ok and "offline:boiler" not in beat.content["lbl"]

        wait_for(is_listed_online, "a heartbeat with the boiler online")
        section = onem2m_section(cse, name, expose=[gateway.ae_name], checkInterval="1s")
        return own(Plant(cse, gateway, make_bridge(onem2m=section, **sections)))

    return make


def test_points_are_typed_variables(make_plant, make_scada):
    plant = make_plant()
    scada = make_scada(plant.bridge)
    scada.wait_until_good(plant.temperature)
    assert set(scada.children(plant.device)) > {"readings", "control", "faultDetection"}
    assert set(scada.children(plant.device.rpartition("/")[0])) == {"boiler"}
    assert set(scada.children(f"{plant.device}/faultDetection")) > {"status", "code", "description"}
    for module, values in (("readings", READINGS), ("control", CONTROL)):
        assert {n: scada.value(f"{plant.device}/{module}/{n}") for n in values} == values
    types = {n: scada.read(f"{plant.device}/readings/{n}").Value.VariantType.name for n in READINGS}
    assert types == {
        "temperature": "Double",
        "power": "Double",
        "pulses": "Int64",
        "flow": "Double",
        "serial": "String",
        "burning": "Boolean",
    }

    unit = scada.value(f"{plant.temperature}/EngineeringUnits")
    assert (unit.DisplayName.Text, unit.UnitId) == ("°C", int.from_bytes(b"CEL"))
    assert scada.value(f"{plant.setpoint}/EURange") == ua.Range(-10, 80)
    mode = f"{plant.device}/control/mode"
    labels = {entry.Value: entry.DisplayName.Text for entry in scada.value(f"{mode}/EnumValues")}
    assert labels == {0: "off", 1: "eco", 2: "comfort"}
    assert scada.value(f"{mode}/ValueAsText").Text == "eco"
    assert scada.status(f"{plant.device}/control/reset") == "BadNotReadable"

    read_at = plant.cse.admin.get(plant.gateway.path("boiler", "readings"))["dgt"]
    moment = datetime.strptime(read_at, "%Y%m%dT%H%M%S,%f").replace(tzinfo=UTC)
    assert scada.read(plant.temperature).SourceTimestamp == moment


def test_a_client_watches_and_switches_a_slave(boiler, make_plant, make_scada):
    plant = make_plant()
    scada = make_scada(plant.bridge)
    scada.wait_until_good(plant.temperature)
    wait_for(lambda: plant.subscribed() == {"boiler", "heartbeat.ipe"})
    temperature, pump = scada.watch(plant.temperature), scada.watch(plant.pump)
    boiler.set_point(1, "readings/temperature", 21.5)
    temperature.wait_for(21.5)
    assert scada.write(plant.pump, True) == "Good"
    assert boiler.get(1, "coil", 0) == [1]
    pump.wait_for(True)
    wait_for(lambda: plant.subscribed() > {"boiler/readings", "boiler/control"})
    scada.unwatch(temperature)
    scada.__exit__()
    wait_for(lambda: plant.subscribed() == {"boiler", "heartbeat.ipe"})

    scada = make_scada(plant.bridge)
    values = {
        plant.setpoint: 50.5,
        f"{plant.device}/control/powerLimit": 70000,
        plant.temperature: 1,
    }
    assert scada.start_write(values).result() == ["Good", "Good", "BadNotWritable"]
    # Only one UPDATE gives the gateway the two neighbours together.
    assert [(f.function, f.address) for f in boiler.writes()][1:] == [(16, 0)]
    assert boiler.get(1, "holdingRegister", 0, 3) == [505, 70000 - 65536, 1]

    before = plant.cse.admin.get(plant.gateway.path("boiler", "readings"))["dgt"]
    assert scada.children(f"{plant.device}/readings")["read"].NodeClass == ua.NodeClass.Method

    def shows_a_later_read():
        """Until the next poll, the action publishes the cached read, with the same time."""
        assert scada.call(f"{plant.device}/readings/read") == "Good"
        return plant.cse.admin.get(plant.gateway.path("boiler", "readings"))["dgt"] > before

    wait_for(shows_a_later_read)
    assert scada.call(f"{plant.device}/readings/read", 1) == "BadTooManyArguments"


def test_a_label_is_as_fresh_as_its_point(boiler, make_plant, make_scada):
    plant = make_plant()
    scada = make_scada(plant.bridge)
    text = f"{plant.device}/control/mode/ValueAsText"
    assert scada.wait_until_good(text).Text == "eco"
    boiler.set_point(1, "control/mode", 2)
    wait_for(lambda: scada.value(text).Text == "comfort")
    watch = scada.watch(text)
    boiler.set_point(1, "control/mode", 0)
    watch.wait_for(ua.LocalizedText("off"))
    scada.unwatch(watch)
    wait_for(lambda: "boiler/control" not in plant.subscribed())


def test_a_write_only_point_cannot_be_watched(make_plant, make_scada):
    plant = make_plant()
    scada = make_scada(plant.bridge)
    reset = f"{plant.device}/control/reset"
    scada.wait_until_good(plant.pump)
    watch = scada.watch(reset, plant.pump)
    assert scada.write(reset, 4711) == scada.write(plant.pump, True) == "Good"
    wait_for(lambda: True in [value_of(value) for value in watch.values])
    assert 4711 not in [value_of(value) for value in watch.values]


def test_a_refused_write_is_bad_and_the_true_value_stands(boiler, make_plant, make_scada):
    plant = make_plant(opcua={"users": [{"name": "guest", "role": "observer"}]})
    scada, guest = make_scada(plant.bridge), make_scada(plant.bridge, user="guest")
    watch = scada.watch(plant.setpoint)
    watch.wait_for(45.5)
    refusals = [
        scada.write(plant.setpoint, 80.1),
        scada.write(plant.setpoint, float("nan")),
        scada.write(plant.setpoint, "50"),
        scada.write(plant.setpoint, [50.0]),
        scada.write(f"{plant.device}/control/powerLimit", 0.5),
        scada.write(f"{plant.device}/control/mode", 3),
        scada.write(f"{plant.device}/faultDetection/status", True),
        guest.write(plant.setpoint, 50.0),
        guest.call(f"{plant.device}/readings/read"),
    ]
    assert refusals == [
        *["BadOutOfRange"] * 2,
        *["BadTypeMismatch"] * 3,
        "BadOutOfRange",
        "BadNotWritable",
        *["BadUserAccessDenied"] * 2,
    ]
    assert boiler.writes() == []

    for code, status in ((2, "BadNotWritable"), (3, "BadOutOfRange"), (4, "BadDeviceFailure")):
        boiler.fault(1, "exception", on="write", code=code)
        assert scada.write(plant.setpoint, 50.0) == status
        assert scada.value(plant.setpoint, CACHED) == scada.value(plant.setpoint) == 45.5
        boiler.clear_faults(1)
    assert {value_of(value) for value in watch.values} <= {None, 45.5}
    plant.bridge.wait_for_log(
        f"audit.* anonymous at .* writes {plant.setpoint} = 50.*BadDeviceFail"
    )


def test_a_bridge_that_may_only_read_cannot_write(boiler, make_plant, make_scada):
    plant = make_plant(may="read")
    scada = make_scada(plant.bridge)
    assert scada.wait_until_good(plant.pump) is False
    assert scada.write(plant.pump, True) == "BadUserAccessDenied"
    assert boiler.writes() == []


def test_nobody_waits_for_a_held_write(boiler, make_plant, make_scada, tmp_path):
    identity = make_certificate(tmp_path)
    plant = make_plant(
        gateway_keys={"writeDeadline": "1min"}, opcua={"security": ["None", "Basic256Sha256"]}
    )
    plant.bridge.run("trust", identity[0])
    writer = make_scada(plant.bridge, security="Basic256Sha256,SignAndEncrypt", identity=identity)
    other = make_scada(plant.bridge)
    writer.wait_until_good(plant.pump)
    writer.wait_until_good(plant.temperature)
    plant.gateway.send_signal(signal.SIGSTOP)
    held = writer.start_write({plant.pump: True})
    assert writer.value(plant.temperature, CACHED) == other.value(plant.temperature) == 6.8
    writer.run(writer.client.open_secure_channel(renew=True))
    assert writer.value(plant.temperature) == 6.8
    assert not held.done()
    plant.gateway.send_signal(signal.SIGCONT)
    assert held.result() == ["Good"]
    assert boiler.get(1, "coil", 0) == [1]


def test_a_write_to_a_hung_gateway_times_out_and_is_never_made(boiler, make_plant, make_scada):
    keys = {"writeDeadline": "1s", "ae": {"heartbeat": "2s"}}
    plant = make_plant(gateway_keys=keys, opcua={"requestDeadline": "4s"})
    scada = make_scada(plant.bridge)
    scada.wait_until_good(plant.pump)
    watch = scada.watch(plant.pump)
    watch.wait_for(False)
    plant.gateway.send_signal(signal.SIGSTOP)
    assert scada.write(plant.pump, True) == "BadTimeout"
    watch.wait_for(status="BadOutOfService")  # a hung gateway does not say that it has stopped
    time.sleep(2)  # the hold itself: ACME passes no expiry on, so only writeDeadline ends the write
    plant.gateway.send_signal(signal.SIGCONT)
    watch.wait_for(False)
    assert boiler.writes() == []


def test_writes_sent_without_waiting_reach_the_slave_in_order(boiler, make_plant, make_scada):
    plant = make_plant(opcua={"requestDeadline": "60s"})
    scada = make_scada(plant.bridge)
    scada.wait_until_good(plant.setpoint)
    degrees = range(40, 50)
    writes = [scada.start_write({plant.setpoint: float(each)}) for each in degrees]
    assert [write.result() for write in writes] == [["Good"]] * len(degrees)
    assert [frame.values for frame in boiler.writes()] == [[each * 10] for each in degrees]


@pytest.mark.parametrize("depth", [2, 3])
def test_writes_keep_their_order_while_their_point_is_loaded(boiler, make_plant, make_scada, depth):
    plant = make_plant(opcua={"requestDeadline": "60s"}, start=False)
    plant.bridge.configure(onem2m={"expose": None, "onDemand": True})
    scada = make_scada(plant.bridge.start())
    scada.wait_until_good("cse-mn/CSE-ID")
    scada.children("/".join(plant.device.split("/")[:depth]))
    degrees = range(40, 45)
    writes = [scada.start_write({plant.setpoint: float(each)}) for each in degrees]
    assert [write.result() for write in writes] == [["Good"]] * len(degrees)
    assert [frame.values for frame in boiler.writes()] == [[each * 10] for each in degrees]


def test_silence_is_never_good(boiler, make_plant, make_scada):
    plant = make_plant()
    scada = make_scada(plant.bridge)
    watch = scada.watch(plant.temperature)
    watch.wait_for(6.8)
    boiler.fault(1, "silent")
    watch.wait_for(status="BadNoCommunication")
    assert scada.status(plant.pump) == scada.status(plant.pump, CACHED) == "BadNoCommunication"
    wait_for(lambda: scada.value(f"{plant.device}/faultDetection/status"))
    assert scada.write(plant.pump, True) == "BadNoCommunication"
    boiler.clear_faults(1)
    watch.wait_for(6.8)

    boiler.set(1, "inputRegister", 0, 0x8000)
    watch.wait_for(status="BadNoData")
    boiler.set_point(1, "readings/temperature", 7.0)
    watch.wait_for(7.0)

    plant.gateway.stop()
    watch.wait_for(status="BadOutOfService")
    problem = f"the gateway cse-mn/{plant.gateway.ae_name} has stopped"
    wait_for(lambda: plant.bridge.status()["problems"] == [problem], "that one problem")
    plant.bridge.restart()
    scada = make_scada(plant.bridge)
    assert scada.status(plant.temperature) == "BadOutOfService"
    plant.gateway.start()
    assert scada.wait_until_good(plant.temperature) == 7.0


def test_a_gateway_without_a_heartbeat_is_judged_by_its_readings(make_plant, make_scada):
    plant = make_plant(gateway_keys={"heartbeat": "1s"}, start=False)
    admin, fault = plant.cse.admin, plant.gateway.path("boiler", "faultDetection")
    plant.gateway.kill()
    for address in admin.discover(fault, "ty=23"):
        assert admin.delete(address.partition("/")[2]).ok
    assert admin.delete(plant.gateway.path("heartbeat.ipe")).ok
    watch = make_scada(plant.bridge.start()).watch(plant.temperature)
    watch.wait_for(6.8, "UncertainLastUsableValue")
    assert admin.write(fault, {"sus": True}).ok
    watch.wait_for(status="BadNoCommunication")


@pytest.mark.parametrize("exposure", [{"onDemand": True}, {"discover": ["sdt:device"]}])
def test_devices_are_found_below_an_ae_that_is_closed(make_plant, make_scada, exposure):
    plant = make_plant(start=False)
    plant.bridge.configure(onem2m={"expose": None, **exposure})
    scada = make_scada(plant.bridge.start())
    assert plant.gateway.ae_name in scada.children("cse-mn")
    assert scada.wait_until_good(plant.temperature) == 6.8


def test_a_new_profile_changes_only_the_points_that_differ(make_plant, make_scada, tmp_path):
    plant = make_plant()
    scada = make_scada(plant.bridge)
    scada.wait_until_good(plant.setpoint)
    pump = scada.watch(plant.pump)
    pump.wait_for(False)
    (bus,) = plant.gateway.config["buses"]
    text = Path(bus["devices"][0]["profile"]).read_text().replace("°C", "K")
    (tmp_path / "boiler.json").write_text(text)
    bus["devices"][0]["profile"] = str(tmp_path / "boiler.json")
    plant.gateway.reload()

    def unit():
        shown = value_of(scada.read(f"{plant.temperature}/EngineeringUnits"))
        return shown and shown.DisplayName.Text

    wait_for(lambda: unit() == "K")
    assert scada.wait_until_good(plant.temperature) == 6.8
    assert "BadNodeIdUnknown" not in map(status_of, pump.values)


def test_values_keep_coming_if_notifications_do_not(boiler, make_plant, make_scada):
    plant = make_plant(gateway_keys={"ae": {"heartbeat": "1s"}}, start=False)
    plant.bridge.configure(
        onem2m={"ae": {"url": f"http://127.0.0.1:{free_port()}"}, "checkInterval": "200ms"}
    )
    scada = make_scada(plant.bridge.start())
    watch = scada.watch(plant.temperature)
    plant.bridge.wait_for_log("notifications do not arrive")
    boiler.set_point(1, "readings/temperature", 30.0)
    watch.wait_for(30.0)
    assert not plant.bridge.status()["healthy"]


def test_history_survives_a_restart_and_shows_the_gap(boiler, make_plant, make_scada):
    plant = make_plant(history={"keep": "30d"})
    scada = make_scada(plant.bridge)
    scada.wait_until_good(plant.temperature)
    times = [scada.read(plant.temperature).SourceTimestamp]
    for value in (7.0, 7.5):
        boiler.set_point(1, "readings/temperature", value)
        wait_for(lambda value=value: scada.value(plant.temperature, CACHED) == value)
        times.append(scada.read(plant.temperature, CACHED).SourceTimestamp)
    plant.bridge.stop()
    boiler.set_point(1, "readings/temperature", 8.0)
    plant.cse.admin.wait_for_values(plant.gateway.path("boiler", "readings"), {"temperature": 8.0})
    scada = make_scada(plant.bridge.start())
    scada.wait_until_good(plant.temperature)

    history = scada.history(plant.temperature)
    told = [value_of(v) if status_of(v) == "Good" else status_of(v) for v in history]
    assert told == [6.8, 7.0, 7.5, "BadShutdown", 8.0]
    assert [value.SourceTimestamp for value in history[:3]] == times

    node, moment = scada.node(plant.temperature), timedelta(microseconds=1)
    bounded = scada.run(node.read_raw_history(times[0] + moment, times[1] + moment))
    assert [value_of(value) for value in bounded] == [6.8, 7.0, 7.5]
    backward = scada.run(node.read_raw_history(times[2], times[0], return_bounds=False))
    assert [value_of(value) for value in backward] == [7.5, 7.0]
    with pytest.raises(ua.uaerrors.BadHistoryOperationUnsupported):
        scada.history(f"{plant.device}/resourceName")


def test_a_history_of_a_later_format_is_left_alone(make_bridge):
    bridge = make_bridge(history={})
    bridge.stop()
    path = bridge.folder / "state/opcua-history.db"
    database = sqlite3.connect(path)
    assert database.execute("PRAGMA user_version").fetchone() == (1,)
    database.execute("PRAGMA user_version = 2")
    database.close()
    stored = path.read_bytes()
    bridge.start().wait_for_log("cannot use the history .* a newer ipe-bridge wrote it")
    assert not bridge.status()["healthy"]
    bridge.stop()
    assert path.read_bytes() == stored


def test_node_opcua_reads_watches_and_switches(boiler, make_plant, tmp_path):
    users = [{"name": "scada", "role": "operator"}]
    plant = make_plant(opcua={"security": None, "anonymous": None, "users": users})
    command = ["node", ROOT / "tests/system/node-opcua/client.cjs", plant.bridge.url]
    command += [tmp_path / "pki", "scada", "scada-password", f"{plant.device}/control", plant.pump]

    def run():
        return subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)

    refused = run()
    assert refused.returncode == 3, refused.stderr
    thumbprint = plant.bridge.wait_for_log("untrusted certificate").rstrip("`").split()[-1]
    assert plant.bridge.run("trust", thumbprint).returncode == 0
    result = run()
    assert result.returncode == 0, result.stderr
    seen = json.loads(result.stdout.splitlines()[-1])
    assert set(seen.pop("children")) > {*CONTROL, "read", "resourceID"}
    assert seen == {"before": [False, "Good"], "written": "Good", "told": "Good"}
    assert boiler.get(1, "coil", 0) == [1]
