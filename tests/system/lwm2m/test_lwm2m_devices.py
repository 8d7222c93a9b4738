"""LwM2M devices in the bridge's OPC UA server."""

import datetime
import json
import shutil
import socket
import time
import xml.etree.ElementTree as ET

import pytest
from asyncua import ua

from harness import wait_for
from harness.coap import (
    ACCEPT,
    DELETE,
    FORMAT,
    GET,
    LINKS,
    NON,
    OBSERVE,
    POST,
    PUT,
    SENML_JSON,
    TEXT,
    TLV,
    Message,
    Nat,
    ScriptedPeer,
)
from harness.leshan import TEST_OBJECTS, CoapNode, LeshanClient
from harness.process import free_udp_port
from harness.scada import CACHED, status_of, value_of

LWM2M = "urn:modbus-ipe:lwm2m"
KEY = "000102030405060708090a0b0c0d0e0f"
TEMPERATURE = "pump/3303/0/5700"
BRIGHTNESS = "pump/3311/0/5851"
ASLEEP = "UncertainNoCommunicationLastUsableValue"
SENSOR = {"/3303/0/5700": 21.5, "/3303/0/5701": "Cel", "/3303/0/5605": None}
LAMP = {"/3311/0/5850": False, "/3311/0/5851": 40}
SAMPLER = {
    "/30000/0/1": "Grüße",
    "/30000/0/2": -(2**62) - 1,
    "/30000/0/3": 2**63 + 1,
    "/30000/0/4": 0.1,
    "/30000/0/5": True,
    "/30000/0/6": "00ff10",
    "/30000/0/7": 1_700_000_000,
    "/30000/0/8": "3303:0",
    "/30000/0/9": {"0": 1, "7": -300},
    "/30000/0/10": None,
    "/30000/0/11": None,
    "/30000/0/12": 99,
    "/30000/0/13": "auto",
}


class Site:
    """A bridge whose device is called "pump", and a SCADA system."""

    def __init__(self, fixtures, secure, others, settings):
        self._fixtures, self.secure = fixtures, secure
        self.plain_port, self.secure_port = free_udp_port(), free_udp_port()
        self.port = self.secure_port if secure else self.plain_port
        section = {"listen": f"127.0.0.1:{self.plain_port}", "objects": str(TEST_OBJECTS)}
        section["allowUnsecured"] = not secure
        if secure:
            section["listenSecure"] = f"127.0.0.1:{self.secure_port}"
            section["devices"] = [{"endpoint": "pump", "keyFile": "pump.key"}]
        self.bridge = fixtures("make_bridge")(start=False, lwm2m=section | settings, **others)
        (self.bridge.folder / "pump.key").write_text(KEY + "\n")
        self.start()

    def start(self):
        self.bridge.restart()
        self.scada = self._fixtures("make_scada")(self.bridge, LWM2M)

    def device(self, values=SENSOR | LAMP, *, endpoint="pump", port=None, secure=None, **options):
        scheme = "coaps" if (self.secure if secure is None else secure) else "coap"
        url = f"{scheme}://127.0.0.1:{port or self.port}"
        options.setdefault("key", KEY)
        client = LeshanClient(self._fixtures("leshan"), endpoint, url, values, **options)
        return self._fixtures("own")(client)

    def wait(self, node, value=..., status="Good"):
        """Until the node holds this, without our asking the device."""
        seen = []

        def holds():
            held = self.scada.read(node, CACHED)
            seen[:] = [value_of(held), status_of(held)]
            return seen[1] == status and value in (..., seen[0])

        try:
            wait_for(holds)
        except TimeoutError:
            pytest.fail(f"{node} is {seen}, and not {[value, status]}")

    def wait_for_observations(self, count):
        def devices():
            return self.bridge.status()["lwm2m"]["devices"]

        wait_for(lambda: [d["observations"] for d in devices()] == [count], f"{count} observations")


@pytest.fixture
def make_site(request, secure):
    def make(*, history=False, secure=secure, deadline="30s", **settings):
        others = {"opcua": {"requestDeadline": deadline}}
        others |= {"history": {"keep": "1d"}} if history else {}
        return Site(request.getfixturevalue, secure, others, settings)

    return make


class ScriptedDevice(ScriptedPeer):
    """A thermometer. `fault` may answer a request in its stead; False keeps it silent."""

    def __init__(self, site, fault=lambda request: None):
        super().__init__(self._answer, site.port)
        self.fault = fault
        self.observation = None

    def _answer(self, request):
        if (reply := self.fault(request)) is not None:
            return reply or None
        if request.code != GET:
            return Message(204)
        if request.number(ACCEPT) == LINKS:
            return Message(405)
        if request.path.endswith("/3311/0"):
            return Message.of(205, body=bytes.fromhex("e116db28"), numbers={FORMAT: TLV})
        if request.path.endswith("/3303/0"):
            return Message.of(205, body=bytes.fromhex("e4164441ac0000"), numbers={FORMAT: TLV})
        numbers = {FORMAT: TEXT}
        if request.number(OBSERVE) == 0:
            self.observation, numbers[OBSERVE] = request.token, 10
        return Message.of(205, body=b"21.5" if "3303" in request.path else b"40", numbers=numbers)

    def register(self, links="</3303/0>", queries=("ep=pump", "lwm2m=1.0")):
        return self.ask(Message.of(POST, "/rd", queries, links.encode()))

    def notify(self, number, body, content_format=TEXT):
        message = Message.of(205, body=body, numbers={OBSERVE: number, FORMAT: content_format})
        message.kind, message.token = NON, self.observation
        self.send(message)


# The operations


def test_a_device_is_read_observed_written_and_executed(make_site, transport):
    site = make_site(history=True)
    scada, device = site.scada, site.device()
    site.wait_for_observations(3 + 1)  # and the Device object, which is untyped here
    site.wait(TEMPERATURE, 21.5)
    assert scada.value("pump/State") == "online"
    assert set(scada.children("pump/3303/0")) == {"5700", "5701", "5605"}

    watch = scada.watch(TEMPERATURE)
    device.set({"/3303/0/5700": 22.25})
    watch.wait_for(22.25)
    assert [value_of(v) for v in scada.history(TEMPERATURE)][-2:] == [21.5, 22.25]

    # A static resource is not observed, but a client that wants it fresh gets it so.
    device.set({"/3303/0/5701": "K"})
    assert scada.value("pump/3303/0/5701", CACHED) == "Cel"
    assert scada.value("pump/3303/0/5701") == "K"
    assert not scada.value("pump/3303/0/5701", attribute="Historizing")

    assert scada.write(BRIGHTNESS, 75) == "Good"
    assert scada.call("pump/3303/0/5605") == "Good"
    assert scada.call("pump/3303/0/5605", "0='now'") == "Good"
    site.wait(BRIGHTNESS, 75)
    assert device.events == [
        {"path": "/3311/0/5851", "written": 75},
        {"path": "/3303/0/5605", "executed": ""},
        {"path": "/3303/0/5605", "executed": "0='now'"},
    ]

    # The device's own refusals, and those that spare it the request.
    device.ask("refuse", path="/3311/0/5851", code=401)
    device.ask("refuse", path="/3303/0/5605", code=500)
    assert scada.write(BRIGHTNESS, 10) == "BadUserAccessDenied"
    assert scada.call("pump/3303/0/5605") == "BadDeviceFailure"
    assert scada.write(BRIGHTNESS, 101) == "BadOutOfRange"
    assert scada.write(TEMPERATURE, 1.0) == "BadNotWritable"
    assert scada.value(BRIGHTNESS) == 75
    site.bridge.wait_for_log("pump has not confirmed the writing of /3311/0/5851: 4.01")

    # An Update that drops an object; a Send; and the farewell.
    device.ask("remove", id=3311)
    site.wait(BRIGHTNESS, status="BadNodeIdUnknown")
    device.set({"/3303/0/5701": "Far"})
    assert device.ask("send", format="SENML_CBOR", paths=["/3303/0/5701"]) == 204
    site.wait("pump/3303/0/5701", "Far")
    device.stop(deregister=True)
    watch.wait_for(status="BadNotConnected")
    assert scada.status("pump/3303/0/5701") == "BadNotConnected"
    assert scada.call("pump/3303/0/5605") == "BadNoCommunication"
    assert scada.value("pump/State") == "deregistered"


@pytest.mark.parametrize("data_format", ["text", "tlv", "senml-json", "senml-cbor"])
def test_each_type_in_each_format(make_site, data_format):
    site = make_site(format=data_format)
    scada, device = site.scada, site.device(SAMPLER)
    site.wait("pump/30000/0/13", "auto")
    since = datetime.datetime.fromtimestamp(1_700_000_000, datetime.UTC)
    read = [scada.value(f"pump/30000/0/{number}") for number in range(1, 10)]
    assert read == [
        "Grüße",
        -(2**62) - 1,
        2**63 + 1,
        0.1,
        True,
        b"\0\xff\x10",
        since,
        "3303:0",
        [1, -300],
    ]

    blob = bytes(range(256)) * 12  # which needs blocks, both ways
    later = since + datetime.timedelta(seconds=5)
    values = {1: "", 2: 2**53 + 1, 3: ua.Variant(2**64 - 1, ua.VariantType.UInt64), 4: -1e-7}
    values |= {5: False, 6: blob, 7: later, 8: "3311:1", 9: [5, 6], 10: "hidden"}
    wait_for(lambda: "10" in scada.children("pump/30000/0"), "the discovery")
    results = scada.start_write({f"pump/30000/0/{k}": v for k, v in values.items()}).result(60)
    assert results == ["Good"] * 10
    assert [event["written"] for event in device.events] == [
        *("", 2**53 + 1, 2**64 - 1, -1e-7, False, blob.hex(), 1_700_000_005, "3311:1"),
        *({"0": 5, "7": 6}, "hidden"),
    ]
    assert scada.value("pump/30000/0/6") == blob
    assert "hidden" not in site.bridge.log

    device.set({"/30000/0/1": "long " * 500})
    site.wait("pump/30000/0/1", "long " * 500)

    assert scada.write("pump/30000/0/7", later + datetime.timedelta(seconds=0.5)) == "BadOutOfRange"
    assert scada.write("pump/30000/0/8", "lamp") == "BadOutOfRange"
    assert scada.write("pump/30000/0/9", [1, 2, 3]) == "BadOutOfRange"
    assert len(device.events) == 10


def test_descriptions_become_types_and_the_rest_is_untyped(make_site, tmp_path):
    objects = shutil.copytree(TEST_OBJECTS, tmp_path / "objects")
    (objects / "30000.xml").unlink()
    site = make_site(objects=str(objects))
    scada = site.scada
    site.device(SENSOR | LAMP | {"/3303/4/5700": -3.0} | SAMPLER)
    site.wait("pump/30000/0/4", 0.1)
    site.wait("pump/3303/4/5700", -3.0)

    def type_of(node):
        return scada.run(scada.node(node).read_type_definition()).Identifier

    def name_of(node):
        return scada.value(node, attribute="DisplayName").Text

    assert type_of("pump/3303/0") == type_of("pump/3303/4") == "/types/3303-1.0"
    assert {"5700", "5701", "5601", "5605"} <= set(scada.children("/types/3303-1.0"))
    assert scada.value("/types/3303-1.0/MultipleInstances") is True
    assert name_of(TEMPERATURE) == "Temperature"
    assert scada.value(TEMPERATURE, attribute="DataType") == ua.NodeId(ua.ObjectIds.Double)
    assert scada.value(f"{TEMPERATURE}/EngineeringUnits").DisplayName.Text == "°C"
    assert scada.value(f"{BRIGHTNESS}/EngineeringUnits").DisplayName.Text == "%"
    assert scada.value(f"{BRIGHTNESS}/EURange") == ua.Range(0, 100)

    assert type_of("pump/30000/0") == "/types/untyped"
    assert name_of("pump/30000") == "30000 (untyped)"
    assert [scada.value(f"pump/30000/0/{n}") for n in (1, 5, 9)] == ["Grüße", True, [1, -300]]
    assert scada.write("pump/30000/0/5", False) == "BadNotWritable"
    assert 'BrowseName="' in (exported := site.bridge.run("export nodeset").stdout)
    assert "/types/3311-1.0/5851" in exported
    flag = ET.fromstring(exported).find("*[@NodeId='ns=2;s=/types/3303-1.0/MultipleInstances']")
    assert flag.findtext("{*}Value/{*}Boolean") == "true"


def test_a_value_follows_its_sensors_unit(make_site):
    site = make_site(dynamic={"3303/5701": True})
    device = site.device(SENSOR)
    site.wait_for_observations(2 + 1)

    def unit():
        return site.scada.value(f"{TEMPERATURE}/EngineeringUnits").DisplayName.Text

    assert unit() == "°C"
    device.set({"/3303/0/5701": "K", "/3303/0/5700": 294.5})
    wait_for(lambda: unit() == "K", "the new unit")
    site.wait(TEMPERATURE, 294.5)


def test_what_is_dynamic(make_site):
    site = make_site(history=True, dynamic={"3303/5701": True, "3311": False, "3": False})
    meter = {"/30001/0/0": 5.0, "/30001/0/1": "day"}
    device = site.device(SENSOR | LAMP | meter | {"/30000/0/12": 1, "/30000/0/13": "auto"})
    site.wait_for_observations(4)  # the whole meter has one

    device.set({"/3311/0/5851": 1, "/30000/0/12": 2})
    device.set({"/3303/0/5701": "K", "/30000/0/13": "hand", "/30001/0/1": "night"})
    for node, value in {"3303/0/5701": "K", "30000/0/13": "hand", "30001/0/1": "night"}.items():
        site.wait(f"pump/{node}", value)
        assert value_of(site.scada.history(f"pump/{node}")[-1]) == value
    assert site.scada.value(BRIGHTNESS, CACHED) == 40
    assert site.scada.value("pump/30000/0/12", CACHED) == 1


def test_a_1_0_client_that_is_not_leshan(make_site, make_part):
    site = make_site()
    device = make_part(CoapNode, "pump", site.port)
    site.wait(TEMPERATURE, 21.5)
    site.wait(BRIGHTNESS, 40)
    assert site.bridge.status()["lwm2m"]["devices"][0]["version"] == "1.0"
    wait_for(lambda: site.bridge.status()["lwm2m"]["devices"][0]["observations"] >= 3)

    device.set_temperature(30.25)
    site.wait(TEMPERATURE, 30.25)
    assert site.scada.write(BRIGHTNESS, 66) == "Good"
    assert site.scada.value(BRIGHTNESS) == 66
    assert site.scada.call("pump/3303/0/5605") == "Good"
    device.wait_for_log("^executed")


# Presence


def test_a_lifetime_ends_unless_it_is_renewed(make_site, own, transport):
    site = make_site()
    nat = own(Nat(site.port))
    site.device(port=nat.port, lifetime=3, update_every=1)
    site.wait(TEMPERATURE, 21.5)
    time.sleep(3.5)
    assert "is gone" not in site.bridge.log

    nat.is_open = False
    site.wait("pump/State", "expired")
    assert site.scada.status(TEMPERATURE) == "BadNoCommunication"
    assert site.bridge.status()["problems"] == ["the LwM2M device pump is expired"]
    nat.is_open = True
    site.wait(TEMPERATURE, 21.5)


def test_a_sleeping_device_is_not_good_and_gets_its_writes_when_it_wakes(make_site, own, transport):
    site = make_site(awake="1s")
    nat = own(Nat(site.port))
    device = site.device(port=nat.port, queue_mode=True)
    site.wait(BRIGHTNESS, 40, ASLEEP)
    assert site.scada.status("pump/3303/0/5701") == ASLEEP
    assert site.scada.value("pump/State") == "asleep"
    assert site.bridge.status()["healthy"]

    carried = len(nat.sizes)
    write = site.scada.start_write({BRIGHTNESS: 55})
    time.sleep(0.5)
    assert (write.done(), len(nat.sizes)) == (False, carried)
    watch = site.scada.watch(TEMPERATURE, "pump/3303/0/5701")
    device.ask("update")
    assert write.result(60) == ["Good"]
    site.wait(BRIGHTNESS, 55, ASLEEP)
    good = {value_of(value) for value in watch.values if status_of(value) == "Good"}
    assert good == {21.5, "Cel"}


@pytest.mark.parametrize("refuses", [False, True], ids=["dropped", "refused"])
def test_a_queue_mode_device_that_never_sleeps_is_asked_again(make_site, own, refuses):
    site = make_site(pmax="1s")
    reading = [b"21.5"]

    def answer(request):
        if refuses and request.number(OBSERVE) == 0:
            return Message(405)
        if request.path.endswith("/5700") and (refuses or reading != [b"21.5"]):
            return Message.of(205, body=reading[0], numbers={FORMAT: TEXT})
        return None

    device = own(ScriptedDevice(site, answer))
    location = device.register(queries=["ep=pump", "b=UQ"]).path
    site.wait(TEMPERATURE, 21.5)

    def is_quiet():
        before = len(device.requests)
        time.sleep(1)
        return len(device.requests) == before

    wait_for(is_quiet, "the requests that follow a registration to end")
    reading[0], asked = b"30", len(device.requests)
    time.sleep(1.5)
    assert len(device.requests) == asked  # it is left alone until it speaks

    assert device.ask(Message.of(POST, location)).code == 204
    site.wait(TEMPERATURE, 30)


@pytest.mark.parametrize("queries", [["b=UQ"], []], ids=["asleep", "deaf"])
def test_nothing_of_a_write_is_sent_after_its_deadline(make_site, own, queries):
    site = make_site(awake="1s", deadline="2.5s")
    device = own(ScriptedDevice(site))
    location = device.register("</3311/0>", ["ep=pump", *queries]).path
    site.wait_for_observations(1)
    site.wait(BRIGHTNESS, 40, ASLEEP if queries else "Good")
    device.fault = lambda request: False if request.code == PUT else None

    assert site.scada.write(BRIGHTNESS, 55) == "BadTimeout"
    assert device.ask(Message.of(POST, location)).code == 204
    heard = len(device.requests)
    time.sleep(2)
    assert [each for each in device.requests[heard:] if each.code == PUT] == []
    assert any(each.body == b"55" for each in device.requests) == (not queries)


# Security


def test_only_a_devices_own_key_lets_it_in(make_site):
    devices = [{"endpoint": name, "keyFile": "pump.key"} for name in ("pump", "valve")]
    site = make_site(secure=True, devices=devices)
    strangers = {
        'the key of "valve" is not that of the endpoint "pump"': {"identity": "valve"},
        'no device has the identity "nobody"': {"identity": "nobody"},
        '"pump" has a key, and came without DTLS': {"secure": False, "port": site.plain_port},
        '"fan" is unsecured': {"secure": False, "port": site.plain_port, "endpoint": "fan"},
    }
    site.device(key="ff" * 16)
    for options in strangers.values():
        site.device(**options)
    for line in strangers:
        site.bridge.wait_for_log(f"LwM2M refused 127.0.0.1:.*{line}")
    assert site.bridge.status()["lwm2m"]["devices"] == []

    site.device(endpoint="valve")
    site.wait("valve/3303/0/5700", 21.5)
    assert list(site.scada.children("/devices")) == ["valve"]


def test_a_secured_registration_cannot_be_ended_without_its_key(make_site, own):
    site = make_site(secure=True, allowUnsecured=True)
    site.device()
    site.wait(TEMPERATURE, 21.5)
    store = site.bridge.folder / "state/lwm2m-registrations.json"
    location = json.loads(wait_for(lambda: store.exists() and store.read_text()))["devices"][0][
        "location"
    ]

    stranger = own(ScriptedPeer(lambda request: None, site.plain_port))
    for method in (POST, DELETE):
        assert stranger.ask(Message.of(method, f"/rd/{location}")).code == 403
    assert site.scada.value(TEMPERATURE) == 21.5


def test_bad_registrations_are_refused_with_their_cause(make_site, own):
    site = make_site(maxDevices=1)
    device = own(ScriptedDevice(site))
    assert device.register(queries=["lt=60"]).code == 400
    assert device.register(queries=["ep=a/b"]).code == 400
    assert device.register(queries=["ep=pump", "lt=soon"]).body == b"the lifetime is not a number"
    assert device.register(queries=["ep=pump", "lwm2m=2.0"]).code == 412
    assert device.register("<3303/0").code == 400
    assert device.ask(Message.of(POST, "/rd/unknown")).code == 404
    assert device.ask(Message.of(POST, "/dp", body=b"[]", numbers={FORMAT: SENML_JSON})).code == 400

    location = device.register().path
    other = own(ScriptedDevice(site))
    assert other.register(queries=["ep=fan"]).code == 503
    assert device.ask(Message.of(DELETE, location)).code == 202
    assert other.register(queries=["ep=fan"]).code == 201
    assert list(site.scada.children("/devices")) == ["fan"]


# Faults


def test_a_repeated_registration_acts_once(make_site, own):
    site = make_site()
    device = own(ScriptedDevice(site))
    request = Message.of(POST, "/rd", ["ep=pump"], b"</3303/0>")
    assert device.ask(request).path == device.ask(request).path
    site.wait(TEMPERATURE, 21.5)
    assert site.bridge.log.count("pump registered") == 1


def test_late_and_malformed_notifications_are_never_values(make_site, own):
    site = make_site()
    device = own(ScriptedDevice(site))
    device.register()
    site.wait_for_observations(1)
    watch = site.scada.watch(TEMPERATURE)
    device.notify(12, b"23")
    watch.wait_for(23)
    device.notify(11, b"22")
    assert device.ask(Message.of(GET, "/")).code == 404  # so it has been through
    assert site.scada.value(TEMPERATURE, CACHED) == 23
    device.notify(13, b"warm")
    watch.wait_for(status="BadTypeMismatch")
    site.bridge.wait_for_log("the value of /3303/0/5700 is not of the type Float")
    device.notify(14, b"24")
    watch.wait_for(24)


def test_buffered_values_keep_their_times(make_site, own):
    site = make_site(history=True)
    device = own(ScriptedDevice(site))
    device.register()
    site.wait_for_observations(1)
    start = int(time.time()) - 600
    body = [{"bn": "/3303/0/5700", "bt": start, "t": 60, "v": 2}, {"t": 0, "v": 1}]
    send = Message.of(POST, "/dp", body=json.dumps(body).encode(), numbers={FORMAT: SENML_JSON})
    assert device.ask(send).code == 204
    site.wait(TEMPERATURE, 21.5)  # which is newer
    history = [
        (value_of(v), v.SourceTimestamp.timestamp()) for v in site.scada.history(TEMPERATURE)
    ]
    assert history[:2] == [(1, start), (2, start + 60)]


def test_a_value_without_a_time_is_newer_than_a_dated_one(make_site, own):
    site = make_site()
    device = own(ScriptedDevice(site))
    device.register()
    site.wait_for_observations(1)
    now = int(time.time())
    body = [{"bn": "/3303/0/5700", "v": 4}, {"t": now - 30, "v": 3}, {"t": -60, "v": 2}]
    body.append({"t": now - 90, "v": 1})
    watch = site.scada.watch(TEMPERATURE)
    watch.wait_for(21.5)
    device.notify(11, json.dumps(body).encode(), SENML_JSON)
    wait_for(lambda: len(watch.values) >= 5)
    assert [value_of(value) for value in watch.values] == [21.5, 1, 2, 3, 4]


def test_an_array_whose_elements_have_their_own_times_is_shown_whole(make_site, own):
    body = [{"bn": "/30000/0/9/", "n": "0", "t": -2, "v": 5}, {"n": "1", "t": -1, "v": 6}]
    answer = {"body": json.dumps(body).encode(), "numbers": {FORMAT: SENML_JSON}}
    site = make_site()
    own(ScriptedDevice(site, lambda _: Message.of(205, **answer))).register("</30000/0>")
    site.wait("pump/30000/0/9")
    assert site.scada.value("pump/30000/0/9") == [5, 6]


def test_a_late_notification_does_not_move_a_device_back(make_site, own):
    site = make_site()
    before, after = own(ScriptedDevice(site)), own(ScriptedDevice(site))
    before.register()
    site.wait_for_observations(1)
    after.observation = before.observation
    after.notify(12, b"23")
    site.wait(TEMPERATURE, 23)
    before.notify(11, b"22")
    assert before.ask(Message.of(GET, "/")).code == 404  # so it has been through
    assert site.bridge.status()["lwm2m"]["devices"][0]["address"] == f"127.0.0.1:{after.port}"


def test_a_device_that_takes_anothers_address_does_not_speak_for_it(make_site, own):
    site = make_site()
    device = own(ScriptedDevice(site))
    device.register("</3311/0>")
    site.wait(BRIGHTNESS, 40)
    device.register("</3311/0>", ["ep=fan"])
    site.wait("fan/3311/0/5851", 40)
    assert site.scada.status(BRIGHTNESS) == "BadNoCommunication"
    assert site.scada.write(BRIGHTNESS, 1) == "BadNoCommunication"
    assert not any(request.body == b"1" for request in device.requests)


def test_a_device_that_nat_moves_to_anothers_address_does_not_get_its_writes(make_site, own):
    site = make_site()
    pump, fan = own(ScriptedDevice(site)), own(ScriptedDevice(site))
    pump.register("</3311/0>")
    fan.register("</3311/0>", ["ep=fan"])
    wait_for(
        lambda: [d["observations"] for d in site.bridge.status()["lwm2m"]["devices"]] == [1, 1],
        "both observations",
    )
    site.wait(BRIGHTNESS, 40)

    fan_at_pumps_address = pump
    fan_at_pumps_address.observation = fan.observation
    fan_at_pumps_address.notify(11, b"70")
    site.wait("fan/3311/0/5851", 70)
    assert site.scada.write(BRIGHTNESS, 1) == "BadNoCommunication"
    assert site.scada.status(BRIGHTNESS) == "BadNoCommunication"
    assert site.scada.write("fan/3311/0/5851", 2) == "Good"
    assert [each.body for each in fan_at_pumps_address.requests if each.body] == [b"2"]


def test_a_device_that_cannot_be_observed_or_read_whole_is_polled(make_site, own):
    def plain_reads_only(request):
        if request.path != "/3303/0/5700" or request.number(OBSERVE) is not None:
            return Message(405)
        return Message(205, body=reading[0])

    reading = [b"21.5"]
    site = make_site(pmax="1s")
    own(ScriptedDevice(site, plain_reads_only)).register()
    site.wait(TEMPERATURE, 21.5)
    reading[0] = b"25"
    site.wait(TEMPERATURE, 25)
    watch = site.scada.watch(TEMPERATURE)
    wait_for(lambda: watch.values)
    time.sleep(2.5)
    assert {status_of(value) for value in watch.values} == {"Good"}


def test_a_port_that_is_taken_ends_the_start(make_bridge):
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # as libcoap does
        other.bind(("127.0.0.1", port := free_udp_port()))
        bridge = make_bridge(start=False, lwm2m={"listen": f"127.0.0.1:{port}"})
        result = bridge.run("run")
    assert result.returncode == 1
    assert f"cannot listen on 127.0.0.1 port {port} (Address already in use)" in result.stderr


# What users of other LwM2M servers have met


def test_observations_return_after_a_new_registration(make_site, transport):
    """eclipse-leshan/leshan 848"""
    site = make_site()
    first = site.device()
    site.wait_for_observations(4)
    first.stop()
    second = site.device(SENSOR | {"/3303/0/5700": 5.0})
    site.wait(TEMPERATURE, 5.0)
    site.wait_for_observations(2)
    second.set({"/3303/0/5700": 6.0})
    site.wait(TEMPERATURE, 6.0)


def test_notifications_count_after_the_address_has_changed(make_site, own):
    """eclipse-leshan/leshan 1636"""
    site = make_site()
    nat = own(Nat(site.port))
    device = site.device(port=nat.port)
    site.wait_for_observations(4)
    nat.forget()
    device.set({"/3303/0/5700": 6.0})
    site.wait(TEMPERATURE, 6.0)
    assert site.scada.write(BRIGHTNESS, 1) == "Good"


def test_a_device_that_nat_has_forgotten_is_bad_until_it_speaks(make_site, own):
    """eclipse-wakaama/wakaama 292"""
    site = make_site(timeout="2s", pmax="1s")
    nat = own(Nat(site.port))
    device = site.device(port=nat.port)
    site.wait_for_observations(4)
    nat.is_open = False
    site.wait(TEMPERATURE, status="BadNoCommunication")  # though nobody has asked
    site.bridge.wait_for_log("pump is unreachable: it did not answer")

    nat.forget()
    nat.is_open = True
    device.set({"/3303/0/5700": 6.0})
    device.ask("update")
    site.wait(TEMPERATURE, 6.0)
    site.wait("pump/3303/0/5701", "Cel")


def test_a_rebooted_device_gets_a_new_dtls_session_from_its_old_port(make_site, own):
    """plgd-dev/go-coap 245"""
    site = make_site(secure=True)
    nat = own(Nat(site.port))
    first = site.device(port=nat.port)
    site.wait_for_observations(4)
    nat.is_open = False
    first.stop()
    nat.is_open = True
    site.device(SENSOR | {"/3303/0/5700": 5.0}, port=nat.port)
    site.wait(TEMPERATURE, 5.0)


def test_values_flow_again_after_a_restart_without_an_update(make_site, transport):
    """zephyrproject-rtos/zephyr 38527"""
    site = make_site(pmax="2s")
    device = site.device()
    site.wait_for_observations(4)
    site.start()
    site.wait(TEMPERATURE, 21.5)
    site.wait_for_observations(4)
    device.set({"/3303/0/5700": 6.0})
    site.wait(TEMPERATURE, 6.0)
    assert "pump registered" not in site.bridge.log

    site.bridge.stop()
    (site.bridge.folder / "state/lwm2m-registrations.json").write_text('{"version": 1, "dev')
    site.start()
    site.bridge.wait_for_log("lwm2m-registrations.json is damaged")


def test_a_request_that_overtakes_the_answer_to_register_is_repeated(make_site, own):
    """OpenMobileAlliance/OMA_LwM2M_for_Developers 162"""
    refusals = [Message(401)]
    site = make_site()
    own(ScriptedDevice(site, lambda request: refusals.pop() if refusals else None)).register()
    site.wait(TEMPERATURE, 21.5)
    assert refusals == []


def test_links_with_versions_on_instances_and_repeated_attributes(make_site, own):
    """eclipse-leshan/leshan 1273 and 1229"""
    site = make_site()
    device = own(ScriptedDevice(site))
    links = '</lw>;rt="oma.lwm2m";ct=110;ct=11542,</lw/3303/0>;ver=1.1, </lw/3311/0>;ver="2.0"'
    assert device.register(links).code == 201
    site.wait(TEMPERATURE, 21.5)
    site.wait(BRIGHTNESS, b"\x28")  # no description is of that major version
    assert all(request.path.startswith("/lw/") for request in device.requests)


def test_answers_with_and_without_the_instances_tlv(make_site, own):
    """zephyrproject-rtos/zephyr 9470"""

    def wrapped(request):
        if request.path == "/3303/0" and request.code == GET and request.number(ACCEPT) is None:
            return Message.of(205, body=bytes.fromhex("0700e4164441ac0000"), numbers={FORMAT: 1542})
        return None

    site = make_site(dynamic={"3303": False, "3311": False})
    device = own(ScriptedDevice(site, wrapped))
    device.register("</3303>,</3303/0>,</3311>,</3311/0>")
    site.wait(TEMPERATURE, 21.5)
    site.wait(BRIGHTNESS, 40)
    assert {request.path for request in device.requests} == {"/3303/0", "/3311/0"}
