"""Writing over ordinary notifications, and finding out that a CSE needs it."""

import json
import random
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import Relay, device, wait_for
from harness.boiler import CONTROL, READINGS
from harness.forwarder import Forwarder

NOTIFIED = {"writes": "notified"}


@pytest.fixture
def gateway(make_boiler_gateway, viewer):
    started = make_boiler_gateway(cse=NOTIFIED)
    viewer.wait_for_values(started.path("boiler", "readings"), READINGS)
    viewer.wait_for_values(started.path("boiler", "control"), CONTROL)
    return started


@pytest.fixture
def control(gateway):
    return gateway.path("boiler", "control")


def last_error(ae, gateway):
    return ae.get(gateway.path("boiler", "faultDetection")).get("dc", "")


def test_a_cse_that_never_blocks_is_found_out_and_refuses_writes(
    make_boiler_gateway, boiler, cse, writer, own
):
    relay = own(Relay(cse.port, swap=(b'"net":[7]', b'"net":[1]')))
    gateway = make_boiler_gateway(cse={"url": f"http://127.0.0.1:{relay.port}/{cse.base}"})
    control = gateway.path("boiler", "control")
    writer.wait_for_values(control, CONTROL)

    assert "does not perform blocking updates" in gateway.log
    assert "cse.dialect" in gateway.log
    status = gateway.status()
    assert status["cse"]["blockingUpdate"] is False
    assert "cse.dialect" in status["problems"][0]
    assert writer.write(control, {"pump": True}).status == 4103
    assert boiler.writes() == []


def test_a_write_reaches_the_slave_and_echoes_do_not(control, boiler, writer, binding):
    boiler.set(1, "holdingRegister", 0, 300)
    writer.wait_for_values(control, {"setpoint": 30})
    assert writer.write(control, {"pump": True, "powerLimit": 7}).ok
    wait_for(lambda: len(boiler.writes()) == 2)
    assert boiler.get(1, "coil", 0) == [1]
    assert boiler.get(1, "holdingRegister", 0, 3) == [300, 7, 0]

    boiler.set(1, "coil", 0, 0)
    writer.wait_for_values(control, {"pump": False, "powerLimit": 7})
    boiler.wait_for_frames(10)
    assert len(boiler.writes()) == 2


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ({"setpoint": 99}, "setpoint"),
        ({"pump": True, "pressure": 1}, "pressure is read-only"),
        ({"powerLimit": None}, "powerLimit"),
    ],
)
def test_a_refused_write_is_undone_and_reported(gateway, control, boiler, writer, values, reason):
    assert writer.write(control, values).ok
    wait_for(lambda: reason in last_error(writer, gateway))
    writer.wait_for_values(control, CONTROL)
    assert boiler.writes() == []


def test_a_number_that_the_cse_may_have_rounded_is_not_written(make_boiler_gateway, boiler, writer):
    gateway = make_boiler_gateway(cse={"dialect": "mobius4"})
    control = gateway.path("boiler", "control")
    writer.wait_for_values(control, CONTROL)
    assert writer.write(control, {"powerLimit": 2**53}).ok
    wait_for(lambda: "rounds numbers" in last_error(writer, gateway))
    writer.wait_for_values(control, CONTROL)
    assert boiler.writes() == []


def test_the_last_true_value_is_put_back_for_a_silent_slave(gateway, control, boiler, writer):
    boiler.fault(1, "silent")
    assert writer.write(control, {"pump": True}).ok
    gateway.wait_for_log("write to control failed")
    wait_for(lambda: writer.retrieve(control).content.get("pump") is not True)
    assert boiler.get(1, "coil", 0) == [0]


def test_a_write_only_point_can_be_given_the_same_value_twice(control, boiler, writer):
    for count in (1, 2):
        before = writer.write(control, {"reset": 5}).content["dgt"]
        wait_for(lambda: len(boiler.writes()) == count)  # noqa: B023
        # The next write waits for the read-back, which clears the point.
        wait_for(lambda: writer.get(control)["dgt"] != before)  # noqa: B023
        writer.wait_for_values(control, {"reset": None})


def test_only_writers_get_through(gateway, control, boiler, viewer, writer):
    assert viewer.write(control, {"pump": True}).status == 4103
    assert writer.write(gateway.path("boiler", "readings"), {"power": 1}).status == 4103
    assert writer.request("POST", gateway.path(), {"m2m:sgn": {"sur": "x"}}).status == 4103
    assert boiler.writes() == []


def test_an_altered_mapping_is_put_back_and_never_used(gateway, control, boiler, writer):
    mapping = writer.get(control)["nodnProperties"]
    assert writer.write(control, {"nodnProperties": "{}", "pump": True}).ok
    wait_for(lambda: boiler.get(1, "coil", 0) == [1])
    gateway.reload()  # brings the audit forward
    writer.wait_for_values(control, {"nodnProperties": mapping})


def test_the_read_action_and_cache_settings_work(gateway, viewer, writer, make_subscriber):
    readings = gateway.path("boiler", "readings")
    subscriber = make_subscriber(viewer)
    subscriber.subscribe(readings, nct=2)
    assert viewer.write(f"{readings}/read", {"dataPoints": ["flow"]}).ok
    assert "power" not in subscriber.wait_for_values(readings, {"flow": 0.1})

    def settings():
        return json.loads(writer.get(gateway.path("boiler"))["dataCacheProperties"])

    assert writer.write(gateway.path("boiler"), {"dataCacheProperties": '{"refreshRate":3}'}).ok
    wait_for(lambda: settings() == {"status": "on", "refreshRate": 3, "monitoringAttributes": []})
    assert writer.write(gateway.path("boiler"), {"dataCacheProperties": '{"status":"no"}'}).ok
    wait_for(lambda: settings()["status"] == "on")


def test_an_update_made_while_the_gateway_was_down_is_undone(gateway, control, boiler, writer):
    gateway.stop()
    assert writer.write(control, {"pump": True, "reset": 5}).ok
    gateway.start()
    writer.wait_for_values(control, {"pump": False, "reset": None})
    assert boiler.writes() == []


def test_a_writer_that_changes_the_label_hears_that_it_failed(gateway, control, boiler, writer):
    assert writer.write(control, {"pump": True, "lbl": ["update:long ago"]}).ok
    wait_for(lambda: "was not carried out" in last_error(writer, gateway))
    writer.wait_for_values(control, CONTROL)
    assert boiler.writes() == []


def test_writes_that_wait_for_a_slow_slave_are_put_in_order(make_gateway, boiler, writer, own):
    bodies = []
    forwarder = own(Forwarder(bodies.append))
    bus = boiler.bus(device("boiler", 1, "boiler", timeout="10s"))
    gateway = make_gateway([bus], cse=NOTIFIED, ae=forwarder.ae, writeDeadline="30s")
    control = gateway.path("boiler", "control")

    def ask(limit):
        tag = writer.write(control, {"powerLimit": limit}).content["st"]
        pattern = re.compile(rb'"st": ?%d\b' % tag)
        return wait_for(lambda: [b for b in bodies if pattern.search(b) and b"powerLimit" in b])[0]

    writer.wait_for_values(control, CONTROL)
    first, second = ask(1), ask(2)
    boiler.set(1, "holdingRegister", 0, 300)
    writer.wait_for_values(control, {"setpoint": 30})
    third = ask(3)

    boiler.fault(1, "late", on="write", delay="2s", times=1)
    with ThreadPoolExecutor() as pool:
        pool.submit(forwarder.send, first)
        wait_for(lambda: boiler.get(1, "holdingRegister", 1) == [1])
        pool.map(forwarder.send, [third, second])
    assert [frame.values[0] for frame in boiler.writes()] == [1, 2, 3]


def test_echoes_are_not_written_if_the_cse_drops_the_label(
    make_boiler_gateway, boiler, cse, writer, own
):
    relay = own(Relay(cse.port, swap=(b'"update:', b'"absent:')))
    url = f"http://127.0.0.1:{relay.port}/{cse.base}"
    gateway = make_boiler_gateway(cse={**NOTIFIED, "url": url})
    control = gateway.path("boiler", "control")
    for limit in range(1, 6):
        boiler.set(1, "holdingRegister", 1, limit)
        writer.wait_for_values(control, {"powerLimit": limit})
    assert boiler.writes() == []
    assert writer.write(control, {"pump": True}).ok
    wait_for(lambda: "use the containers dialect" in last_error(writer, gateway))
    writer.wait_for_values(control, {"pump": False})
    assert boiler.writes() == []


@pytest.mark.parametrize("missing", [b'"st"', b'"rep"'])
def test_echoes_that_cannot_be_judged_cause_no_further_updates(
    make_boiler_gateway, boiler, writer, own, missing
):
    forwarder = own(Forwarder(lambda body: forwarder.send(body.replace(missing, b'"other"'))))
    gateway = make_boiler_gateway(cse=NOTIFIED, ae=forwarder.ae)
    control = gateway.path("boiler", "control")
    writer.wait_for_values(control, CONTROL)
    assert writer.write(control, {"pump": True}).ok
    wait_for(lambda: "was not carried out" in last_error(writer, gateway))
    tag = writer.wait_for_values(control, CONTROL)["st"]
    boiler.wait_for_frames(30)
    assert writer.get(control)["st"] <= tag + 2
    assert boiler.writes() == []


def test_a_late_notification_of_a_deleted_module_does_not_block_writes(
    make_boiler_gateway, boiler, cse, writer, own
):
    """Where subscriptions are named by path, the new one cannot be told from the old."""
    forwarder = own(Forwarder(lambda body: forwarder.send(body)))  # noqa: PLW0108
    gateway = make_boiler_gateway(cse=NOTIFIED, ae=forwarder.ae)
    control = gateway.path("boiler", "control")
    old = writer.wait_for_values(control, CONTROL)
    assert cse.admin.delete(control).ok
    wait_for(lambda: writer.get(control).get("ri", old["ri"]) != old["ri"])
    wait_for(lambda: len(writer.get(control).get("acpi", [])) == 2)
    writer.wait_for_values(control, CONTROL)

    for tag, limit in [(500, 1), (501, 2)]:
        rep = {writer.key(control): {**old, "st": tag, "powerLimit": limit}}
        late = {"sur": f"{cse.base}/{control}/guard.ipe", "nev": {"net": 1, "rep": rep}}
        assert forwarder.send(json.dumps({"m2m:sgn": late}).encode()) == 2000
    assert boiler.writes() == []

    gateway.wait_for_log("audit", count=2)
    assert writer.write(control, {"powerLimit": 7}).ok
    assert "done" in gateway.wait_for_log("audit", count=3)
    assert boiler.get(1, "holdingRegister", 1) == [7]


def test_the_mode_can_be_changed_on_one_cse(make_boiler_gateway, boiler, writer):
    gateway = make_boiler_gateway()
    control = gateway.path("boiler", "control")
    for limit, mode, status in [(1, "notified", 2004), (2, "blocking", 4127)]:
        gateway.stop()
        gateway.configure(cse={"writes": mode})
        gateway.start()
        assert writer.write(control, {"powerLimit": limit}).ok
        wait_for(lambda: boiler.get(1, "holdingRegister", 1) == [limit])  # noqa: B023
        assert writer.write(control, {"pressure": 1}).status == status


def test_om2m_gets_generic_flex_containers_and_commands(make_cse, make_gateway, make_simulator):
    """ACME stands in, once it is told of each attribute, which OM2M need not be."""
    kinds = {"brightness": "integer", "dataPoints": "list", "sus": "boolean", "code": "integer"}
    texts = ["nodnProperties", "deviceDescription", "dataCacheProperties", "dc", "dgt"]
    attributes = [
        {"sname": name, "lname": name, "type": kind, "car": "01"}
        for name, kind in {**kinds, **dict.fromkeys(texts, "string")}.items()
    ]
    cse = make_cse(json.dumps([{"type": "m2m:fcnt", "lname": "any", "attributes": attributes}]))
    slave = make_simulator({1: "dimmer"})
    gateway = make_gateway(
        [slave.bus(device("lamp", 1, "dimmer"))], on=cse, cse={"dialect": "om2m"}
    )
    writer = cse.ae("Cdashboard")
    path = gateway.path("lamp", "dimming")
    assert writer.key(path) == "m2m:fcnt"
    assert writer.write(path, {"brightness": 41}).status == 4103
    command = json.dumps({"module": "dimming", "write": {"brightness": 42}})
    assert writer.create(gateway.path("lamp", "commands.ipe"), 4, {"m2m:cin": {"con": command}}).ok
    writer.wait_for_values(path, {"brightness": 42})
    assert [frame.values[0] for frame in slave.writes()] == [42]
    result = wait_for(lambda: writer.get(gateway.path("lamp", "results.ipe", "la")))
    assert json.loads(result["con"])["status"] == 2000


def test_tinyiot_gets_booleans_as_numbers(make_cse, make_gateway, make_simulator, tmp_path):
    """ACME stands in, with the declarations that `export tinyiot` prints."""
    profile = tmp_path / "relay.json"
    point = {"name": "closed", "registerType": "coil", "address": 0}
    module = {"name": "contact", "period": "200ms", "dataPoints": [point]}
    profile.write_text(json.dumps({"deviceClass": "deviceRelay", "modules": [module]}))
    slave = make_simulator({1: profile})
    cse = make_cse(start=False)
    buses = [slave.bus(device("relay", 1, profile))]
    gateway = make_gateway(buses, on=cse, cse={"dialect": "tinyiot"}, start=False)
    declarations = json.loads(gateway.run("export tinyiot").stdout.replace('"any"', '"integer"'))
    for declaration in declarations:
        del declaration["cnd"]  # ACME has the standard ones already
    cse.declare(json.dumps(declarations))
    writer = cse.start().ae("Cdashboard")
    path = gateway.start().path("relay", "contact")

    assert json.dumps(writer.wait_for_values(path, {"closed": 0})["closed"]) == "0"
    assert writer.write(path, {"closed": 1}).ok
    wait_for(lambda: slave.get(1, "coil", 0) == [1])


@pytest.mark.parametrize(
    ("settings", "guarded", "prefix"),
    [(NOTIFIED, "control", ""), ({"dialect": "mobius"}, "commands.ipe", "/id-mn/")],
)
def test_a_subscription_may_be_named_by_its_whole_path(
    make_boiler_gateway, boiler, cse, writer, own, settings, guarded, prefix
):
    """As tinyIoT and Mobius do. A stranger could make one that ends like it, or in its ID."""
    bodies = []
    forwarder = own(Forwarder(bodies.append))
    gateway = make_boiler_gateway(cse=settings, ae=forwarder.ae)
    target = gateway.path("boiler", guarded)
    if guarded == "control":
        writer.wait_for_values(target, CONTROL)
        assert writer.write(target, {"powerLimit": 4321}).ok
    else:
        command = json.dumps({"module": "control", "write": {"powerLimit": 4321}})
        assert writer.create(target, 4, {"m2m:cin": {"con": command}}).ok
    (body,) = wait_for(lambda: [body for body in bodies if b"4321" in body])

    def send_as(path):
        notification = {**json.loads(body)["m2m:sgn"], "sur": f"{prefix}{cse.base}/{path}"}
        return forwarder.send(json.dumps({"m2m:sgn": notification}).encode())

    assert send_as(f"stranger/{target}/guard.ipe") == 4103
    assert send_as(f"{target}/other") == 4103
    assert send_as(f"stranger/{cse.admin.get(f'{target}/guard.ipe')['ri']}") == 4103
    assert boiler.writes() == []
    assert send_as(f"{target}/guard.ipe") == 2000
    assert boiler.get(1, "holdingRegister", 1) == [4321]


class Scrambler(Forwarder):
    """Loses, delays, repeats and replays notifications."""

    def __init__(self, chance):
        self.chance, self.bodies, self.timers = chance, [], []
        super().__init__(self.take)

    def __exit__(self, *_):
        super().__exit__()
        self.settle()

    def take(self, body):
        self.bodies.append(body)
        copies = [body] * self.chance.choice([0, 1, 1, 1, 1, 1, 1, 2, 2, 3])
        for copy in [*copies, self.chance.choice(self.bodies[-20:])]:
            timer = threading.Timer(self.chance.choice([0, 0, 0.02, 0.1]), self.send, [copy])
            timer.start()
            self.timers.append(timer)

    def settle(self):
        while self.timers:
            self.timers.pop().join()


def test_no_echo_replay_reordering_or_restart_causes_a_write(
    make_boiler_gateway, boiler, writer, own
):
    """Writers ask for odd values, each once; the slave takes on even ones by itself."""
    chance = random.Random(9)
    scrambler = own(Scrambler(random.Random(10)))
    gateway = make_boiler_gateway(cse=NOTIFIED, ae=scrambler.ae)
    control = gateway.path("boiler", "control")
    asked = []
    for step in range(1, 61):
        if step % 20 == 0:
            gateway.kill()
            gateway.start()
        elif chance.random() < 0.5:
            asked.append(2 * step + 1)
            assert writer.write(control, {"powerLimit": asked[-1]}).ok
        else:
            boiler.set(1, "holdingRegister", 1, 2 * step)
        boiler.wait_for_frames(chance.choice([0, 2, 4]))
    scrambler.settle()
    for body in scrambler.bodies[-30:]:
        scrambler.send(body)

    written = [frame.values[0] for frame in boiler.writes()]
    assert len(written) >= len(asked) // 3
    assert {frame.address for frame in boiler.writes()} == {1}
    assert written == [value for value in asked if value in written]
    wait_for(lambda: [writer.get(control)["powerLimit"]] == boiler.get(1, "holdingRegister", 1))
