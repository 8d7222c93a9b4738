"""Reading, observing, writing and executing the resources of LwM2M devices."""

import datetime
import shutil
import xml.etree.ElementTree as ET

import pytest
from asyncua import ua

from harness import wait_for
from harness.leshan import TEST_OBJECTS, CoapNode
from harness.lwm2m_site import BRIGHTNESS, LAMP, SENSOR, TEMPERATURE
from harness.scada import CACHED, value_of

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

    # An Update that drops an object, a Send, and the deregistration.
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
    site.wait_for_observations(8 + 1)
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
    site.wait(TEMPERATURE, 21.5)
    site.wait(BRIGHTNESS, 40)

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
    exported = site.bridge.run("export nodeset").stdout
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
    site.wait(BRIGHTNESS, 40)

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
