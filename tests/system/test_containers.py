"""The container model, on a CSE that has been told of no specialization."""

import json
import signal
import time

import pytest

from harness import Broker, Cse, device, wait_for
from harness.boiler import CONTROL, READINGS

CONTENT_INSTANCE = 4


@pytest.fixture(scope="module")
def cse(tmp_path_factory):
    """On the shared broker, the shared CSE would answer too."""
    with (
        Broker(tmp_path_factory.mktemp("broker")) as broker,
        Cse(tmp_path_factory.mktemp("stock"), broker=broker.start()) as stock,
    ):
        yield stock.start()


@pytest.fixture
def gateway(make_boiler_gateway):
    return make_boiler_gateway(cse={"dialect": "containers"})


def latest(ae, gateway, container):
    return json.loads(ae.get(gateway.path("boiler", container, "la")).get("con", "{}"))


def send(ae, gateway, content, **attributes):
    instance = {"m2m:cin": {"con": content, **attributes}}
    return ae.create(gateway.path("boiler", "commands.ipe"), CONTENT_INSTANCE, instance)


def result_of(ae, gateway, sent):
    wait_for(lambda: latest(ae, gateway, "results.ipe").get("command") == sent.content["rn"])
    return latest(ae, gateway, "results.ipe")


def command(ae, gateway, content):
    return result_of(ae, gateway, send(ae, gateway, json.dumps(content)))


def test_readings_and_faults_are_content_instances(gateway, boiler, viewer, make_subscriber):
    wait_for(lambda: READINGS.items() <= latest(viewer, gateway, "readings").items())
    wait_for(lambda: CONTROL.items() <= latest(viewer, gateway, "control").items())
    subscriber = make_subscriber(viewer)
    subscriber.subscribe(gateway.path("boiler", "readings"), enc={"net": [3]})

    boiler.set(1, "inputRegister", 0, 0x8000)
    (instance,) = wait_for(lambda: subscriber.updates(gateway.path("boiler", "readings")))
    reading = json.loads(instance["con"])
    assert reading.pop("dgt")
    assert reading == {name: value for name, value in READINGS.items() if name != "temperature"}
    boiler.fault(1, "silent")
    wait_for(lambda: latest(viewer, gateway, "faultDetection").get("sus"))
    assert boiler.writes() == []


def test_a_command_writes_once_and_gets_a_result(gateway, boiler, writer, binding):
    for count in (1, 2):
        result = command(writer, gateway, {"module": "control", "write": {"setpoint": 21.5}})
        assert (result["status"], len(boiler.writes())) == (2000, count)
    assert boiler.get(1, "holdingRegister", 0) == [215]
    wait_for(lambda: latest(writer, gateway, "control").get("setpoint") == 21.5)

    gateway.kill()
    gateway.start()
    boiler.wait_for_frames(10)
    assert len(boiler.writes()) == 2


def test_a_command_may_be_an_object_and_name_its_creator(gateway, boiler, writer, cse):
    content = {"module": "control", "write": {"pump": True}}
    assert result_of(writer, gateway, send(cse.admin, gateway, content, cr=None))["status"] == 4103
    assert boiler.writes() == []
    assert result_of(writer, gateway, send(writer, gateway, content, cr=None))["status"] == 2000
    gateway.wait_for_log("write by Cdashboard to boiler/control: done")


def test_a_bad_command_gets_its_reason(gateway, boiler, writer):
    for content, status, reason in [
        ({"module": "control", "write": {"pump": True, "setpoint": 99}}, 4000, "setpoint"),
        ({"module": "control", "write": {"pressure": 1}}, 4005, "read-only"),
        ({"module": "valve", "write": {"pump": True}}, 4004, "no module valve"),
        ({"module": "control", "write": {"pump": True}, "read": []}, 4000, "not a command"),
        ({"module": "control", "read": ["speed"]}, 4000, "speed"),
        (["pump", True], 4000, "not a command"),
    ]:
        result = command(writer, gateway, content)
        assert result["status"] == status
        assert reason in result["error"]
    assert boiler.writes() == []

    boiler.fault(1, "silent", on="write")
    assert (
        command(writer, gateway, {"module": "control", "write": {"pump": True}})["status"] == 5103
    )


def test_commands_read_and_set_the_cache(gateway, writer):
    before = wait_for(lambda: writer.get(gateway.path("boiler", "readings", "la")))
    assert command(writer, gateway, {"module": "readings", "read": []})["status"] == 2000
    latest_path = gateway.path("boiler", "readings", "la")
    wait_for(lambda: writer.get(latest_path)["ri"] != before["ri"], "the reading asked for")
    assert command(writer, gateway, {"dataCacheProperties": {"status": "off"}})["status"] == 2000
    assert '"off"' in (gateway.folder / "state/cache/boiler.json").read_text()


def test_a_command_held_past_its_deadline_is_not_carried_out(make_boiler_gateway, boiler, writer):
    gateway = make_boiler_gateway(cse={"dialect": "containers"}, writeDeadline="200ms")
    gateway.send_signal(signal.SIGSTOP)
    sent = send(writer, gateway, json.dumps({"module": "control", "write": {"pump": True}}))
    deadline = time.monotonic() + 0.2
    wait_for(lambda: time.monotonic() > deadline)
    gateway.send_signal(signal.SIGCONT)
    assert result_of(writer, gateway, sent)["status"] == 4008
    assert boiler.writes() == []


def test_readers_can_neither_command_nor_forge_readings(gateway, viewer, writer):
    assert send(viewer, gateway, "{}").status == 4103
    for ae in (viewer, writer):
        for container in ("readings", "results.ipe"):
            forged = {"m2m:cin": {"con": "{}"}}
            path = gateway.path("boiler", container)
            assert ae.create(path, CONTENT_INSTANCE, forged).status == 4103


def test_deleted_containers_come_back_and_removed_devices_go(gateway, boiler, writer, cse):
    assert cse.admin.delete(gateway.path("boiler", "commands.ipe")).ok
    wait_for(lambda: cse.admin.get(gateway.path("boiler", "commands.ipe", "guard.ipe")))

    def accepted():  # Writers are let in only after the subscription has been made.
        sent = send(writer, gateway, json.dumps({"module": "control", "write": {"pump": True}}))
        return sent.ok and sent

    assert result_of(writer, gateway, wait_for(accepted, "a command"))["status"] == 2000

    gateway.reload(buses=[boiler.bus(device("heater", 1, "boiler"))])
    wait_for(lambda: cse.admin.retrieve(gateway.path("boiler")).status == 4004)
    wait_for(lambda: writer.get(gateway.path("heater", "readings", "la")))
