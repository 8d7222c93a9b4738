"""What is particular to MQTT: restarts of the broker, and messages that it holds or repeats."""

import json
import queue
import re
import signal
import time
import uuid

import pytest
from paho.mqtt import client as mqtt

from harness import ROOT, Broker, Cse, device, free_port, wait_for


@pytest.fixture(scope="module")
def own_cse(tmp_path_factory, declarations):
    """One whose broker may be stopped, and that gives a notification up after 3 s."""
    settings = {"mqtt": {"timeout": 3}, "http": {"timeout": 3}}
    with Broker(tmp_path_factory.mktemp("broker")) as broker:
        folder = tmp_path_factory.mktemp("cse")
        with Cse(folder, declarations, broker=broker.start(), settings=settings) as cse:
            yield cse.start()


@pytest.fixture
def slaves(make_simulator):
    return make_simulator({1: "dimmer"})


@pytest.fixture
def start(slaves, make_gateway):
    return lambda binding, **changes: make_gateway(
        [slaves.bus(device("lamp", 1, "dimmer"))], binding=binding, **changes
    )


def dim(writer, gateway, brightness):
    return writer.write(gateway.path("lamp", "dimming"), {"brightness": brightness})


def written(slaves):
    return [frame.values[0] for frame in slaves.writes()]


class Tap:
    """Another client of the broker, which overhears a gateway's notifications and sends its own."""

    def __init__(self, broker, gateway, username=None):
        self.topic = f"/oneM2M/req/id-mn/C{gateway.ae_name}/json"
        self._heard = queue.Queue()
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self._client.username = username
        self._client.on_message = lambda _, __, message: self._heard.put(message.payload)
        self._client.on_subscribe = lambda *_: self._heard.put(b"")
        self._client.connect("127.0.0.1", broker.port)
        self._client.subscribe(self.topic.replace("req", "+"))
        self._client.loop_start()
        self._heard.get(timeout=30)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def _next(self, wanted):
        while not wanted(message := json.loads(self._heard.get(timeout=30))):
            pass
        return message

    def overhear_write(self):
        request = self._next(lambda message: message.get("fr") == "Cdashboard")
        self.status_of(request)
        return request

    def send(self, request, topic=None, retain=False):
        payload = json.dumps(request)
        self._client.publish(topic or self.topic, payload, 1, retain).wait_for_publish(30)

    def status_of(self, request):
        return self._next(lambda answer: "rsc" in answer and answer["rqi"] == request["rqi"])["rsc"]

    def ask(self, request):
        self.send(request)
        return self.status_of(request)


def undated(request):
    """A new request like this one, as a CSE that states no time would send it."""
    return {**{key: request[key] for key in request if key != "ot"}, "rqi": uuid.uuid4().hex}


def test_with_mqtt_for_everything_neither_a_port_nor_http_is_needed(start, slaves, cse, writer):
    gateway = start("mqtt-all", cse={"url": f"http://127.0.0.1:{free_port()}/{cse.base}"})
    assert dim(writer, gateway, 4).status == 2004
    assert written(slaves) == [4]
    assert gateway.listening_addresses() == []


def test_the_cses_id_is_asked_for_over_http_or_else_of_the_user(start, slaves, cse, writer):
    gateway = start("mqtt-all", cse={"id": None})
    assert dim(writer, gateway, 4).status == 2004
    assert written(slaves) == [4]
    gateway.configure(cse={"url": f"http://127.0.0.1:{free_port()}/{cse.base}"})
    gateway.restart(wait=False).wait_for_log("set cse.id")


@pytest.mark.parametrize("use", ["mqtt-notifications", "mqtt-all"])
def test_reading_and_writing_go_on_after_the_broker_restarts(start, slaves, own_cse, use):
    gateway = start(use, on=own_cse)
    writer = own_cse.ae("Cdashboard")
    own_cse.broker.kill()
    gateway.wait_for_log("MQTT broker .*no connection")
    slaves.set(1, "holdingRegister", 0, 41)
    own_cse.broker.start()

    writer.wait_for_values(gateway.path("lamp", "dimming"), {"brightness": 41}, timeout=60)
    assert dim(writer, gateway, 42).status == 2004
    assert written(slaves) == [42]


@pytest.mark.parametrize(
    ("use", "holder"),
    [("mqtt-notifications", "broker"), ("mqtt-all", "gateway"), ("http", "gateway")],
)
def test_a_write_held_past_its_deadline_is_not_applied(start, slaves, own_cse, use, holder):
    gateway = start(use, on=own_cse, writeDeadline="2s")
    writer = own_cse.ae("Cdashboard")
    stopped = gateway if holder == "gateway" else own_cse.broker
    stopped.send_signal(signal.SIGSTOP)
    try:
        assert not dim(writer, gateway, 1).ok
    finally:
        stopped.send_signal(signal.SIGCONT)
    gateway.wait_for_log("audit.*Cdashboard")
    assert dim(writer, gateway, 2).status == 2004
    assert written(slaves) == [2]


def test_an_undated_write_is_applied_only_if_it_was_not_held(start, slaves, broker, writer, own):
    gateway = start("mqtt-notifications", writeDeadline="2s")
    tap = own(Tap(broker, gateway))
    assert dim(writer, gateway, 1).status == 2004
    request = tap.overhear_write()
    wait_for(lambda: tap.ask(undated(request)) == 2000, "an undated write to be applied")
    assert written(slaves) == [1, 1]

    held = undated(request)
    gateway.send_signal(signal.SIGSTOP)
    tap.send(held)
    time.sleep(2.5)  # the hold itself
    gateway.send_signal(signal.SIGCONT)
    assert tap.status_of(held) == 4008
    assert written(slaves) == [1, 1]


def test_a_write_repeated_replayed_or_retained_is_not_applied(start, slaves, broker, writer, own):
    gateway = start("mqtt-all", writeDeadline="8s")
    tap = own(Tap(broker, gateway))
    assert dim(writer, gateway, 1).status == 2004
    request = tap.overhear_write()
    assert tap.ask(request) == 2000

    gateway.stop()
    tap.send(undated(request), retain=True)
    gateway.start().wait_for_log("retained")
    assert tap.ask(request) == 4008
    assert written(slaves) == [1]


def test_a_notification_on_another_senders_topic_is_ignored(start, slaves, broker, writer, own):
    gateway = start("mqtt-notifications")
    tap = own(Tap(broker, gateway))
    assert dim(writer, gateway, 1).status == 2004
    request = {**tap.overhear_write(), "rqi": "another"}
    tap.send(request, topic=tap.topic.replace("id-mn", "Cstranger"))
    gateway.wait_for_log("does not name our CSE")
    assert written(slaves) == [1]


def test_the_access_list_in_the_manual_is_enough_and_keeps_others_out(
    start, slaves, make_broker, make_cse, tmp_path, own
):
    manual = (ROOT / "docs/connections.md").read_text()
    (tmp_path / "acl").write_text(re.search(r"```text\n(user cse.*?)```", manual, re.DOTALL)[1])
    broker = make_broker(settings=[f"acl_file {tmp_path / 'acl'}"])
    login = {"mqtt.security": {"username": "cse", "password": "unchecked"}}
    cse = make_cse(broker=broker, settings=login)
    gateway = start("mqtt-all", on=cse, ae={"name": "modbus-ipe"}, mqtt={"username": "gateway"})
    writer = cse.ae("Cdashboard")
    tap = own(Tap(broker, gateway, username="cse"))
    assert dim(writer, gateway, 1).status == 2004
    request = tap.overhear_write()

    own(Tap(broker, gateway)).send({**request, "rqi": "from a client without a name"})
    assert dim(writer, gateway, 2).status == 2004
    assert written(slaves) == [1, 2]
