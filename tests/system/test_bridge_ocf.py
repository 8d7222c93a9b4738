"""OCF devices in OPC UA: an aiocoap device, the bridge, and asyncua."""

import json
import xml.etree.ElementTree as ET

import cbor2
import pytest
from aiocoap import Code
from asyncua import ua

from harness import free_port, wait_for
from harness.ocf_device import HOST, OCF, OcfDevice, Resource, bulb
from harness.scada import CACHED, status_of, value_of

DI = "http://opcfoundation.org/UA/DI/"
SWITCH, BRIGHTNESS = "lamp/a/bulb/value", "lamp/a/bulb/brightness"
QUICK = {"period": "200ms"}
PATIENT = {"timeout": "15s"}  # a stopped device is found out at once, by its closed port


@pytest.fixture
def make_device(own):
    return lambda *resources, **options: own(OcfDevice(*resources, **options))


@pytest.fixture
def connect(make_bridge, make_scada):
    """Starts a bridge for the devices, which are given by name, and returns it and a client."""

    def start(settings=None, sections=None, **devices):
        entries = [{"name": name, "url": getattr(d, "url", d)} for name, d in devices.items()]
        section = {"devices": entries, **PATIENT, **(settings or {})}
        bridge = make_bridge(ocf=section, **(sections or {}))
        return bridge, make_scada(bridge, OCF)

    return start


def di_node(scada, number):
    return ua.NodeId(number, scada.run(scada.client.get_namespace_index(DI)))


def name_of(scada, node):
    return scada.value(node, attribute="BrowseName").Name


def outline(scada, node, indent=""):
    """Each hierarchical reference below a node, with the name, type and value of its target."""
    lines = []
    for name, child in sorted(scada.children(node).items()):
        line = f"{indent}{name_of(scada, child.ReferenceTypeId)} {name}"
        if child.NodeClass == ua.NodeClass.ObjectType:
            lines.append(line)
            continue
        line += f": {name_of(scada, child.TypeDefinition)}"
        if child.NodeClass == ua.NodeClass.Variable:
            line += f" = {scada.value(child.NodeId)!r}"
        lines += [line, *outline(scada, child.NodeId, indent + "  ")]
    return lines


def related(scada, node, reference, direction=ua.BrowseDirection.Forward):
    return scada.run(scada.node(node).get_references(reference, direction))


def lineage(scada, node):
    """The names of a node's type, and of that type's supertypes."""
    names, types = [], related(scada, node, ua.ObjectIds.HasTypeDefinition)
    while types:
        names.append(types[0].BrowseName.Name)
        types = related(scada, types[0].NodeId, ua.ObjectIds.HasSubtype, ua.BrowseDirection.Inverse)
    return names


def rule(scada, node):
    return related(scada, node, ua.ObjectIds.HasModellingRule)[0].BrowseName.Name


def test_the_bulb_has_the_structure_of_the_papers_figure_6(make_device, connect):
    _, scada = connect(lamp=make_device(bulb()))
    scada.wait_until_good(SWITCH)

    assert outline(scada, "lamp/a/bulb") == [
        "HasComponent Aspects: ConfigurableObjectType",
        "  HasComponent Bulb_LightBrightness: Light.BrightnessType",
        "    HasComponent ParameterSet: BaseObjectType",
        "      HasComponent brightness: BaseDataVariableType = 80",
        "  HasComponent Bulb_SwitchBinary: Switch.BinaryType",
        "    HasComponent ParameterSet: BaseObjectType",
        "      HasComponent value: BaseDataVariableType = True",
        "  HasComponent SupportedTypes: FolderType",
        "    Organizes Light.BrightnessType",
        "    Organizes Switch.BinaryType",
        "HasComponent Identification: FunctionalGroupType",
        "  Organizes URI: BaseDataVariableType = '/a/bulb'",
        "HasComponent ParameterSet: BaseObjectType",
        "  HasComponent URI: BaseDataVariableType = '/a/bulb'",
        "  HasComponent brightness: BaseDataVariableType = 80",
        "  HasComponent value: BaseDataVariableType = True",
    ]
    aspect = "lamp/a/bulb/Aspects/oic.r.light.brightness"
    assert scada.children(f"{aspect}/ParameterSet")["brightness"].NodeId.Identifier == BRIGHTNESS
    topology = ["TopologyElementType", "BaseObjectType"]
    assert lineage(scada, aspect) == ["Light.BrightnessType", "OCFResourceType", *topology]
    assert lineage(scada, "lamp/a/bulb") == ["OCFResourceInstanceType", *topology]
    assert rule(scada, "/rt/oic.r.light.brightness/ParameterSet/brightness") == "Mandatory"
    assert rule(scada, "/rt/oic.r.temperature/ParameterSet/units") == "Optional"
    assert rule(scada, "/OCFDeviceType/<Resource>") == "MandatoryPlaceholder"
    assert scada.value("/OCFResourceType", attribute="IsAbstract")


def test_a_device_is_in_device_set_with_its_identification(make_device, connect):
    lamp = make_device(bulb())
    _, scada = connect(lamp=lamp)
    scada.wait_until_good("lamp/Manufacturer")
    device_set = di_node(scada, 5001)

    assert scada.children(ua.NodeId(ua.ObjectIds.ObjectsFolder))["DeviceSet"].NodeId == device_set
    assert scada.children(device_set)["lamp"].DisplayName.Text == "Desk lamp"
    assert lineage(scada, "lamp")[:3] == ["LightDeviceType", "OCFDeviceType", "DeviceType"]
    assert name_of(scada, di_node(scada, 1002)) == "DeviceType"
    resources = related(scada, "lamp", scada.id("/HasResource"))
    assert [each.BrowseName.Name for each in resources] == ["Platform", "Bulb"]
    members = scada.children("lamp")
    assert members["Model"].BrowseName.NamespaceIndex == device_set.NamespaceIndex
    values = {n: scada.value(m.NodeId) for n, m in members.items() if m.NodeClass.name != "Object"}
    assert values == {
        "Manufacturer": ua.LocalizedText("Acme"),
        "Model": ua.LocalizedText("L-100"),
        "SerialNumber": lamp["/oic/d"].state["piid"],
        "HardwareRevision": "B",
        "SoftwareRevision": "1.4",
        "DeviceRevision": "",
        "DeviceManual": "",
        "DeviceClass": "oic.d.light",
        "RevisionCounter": -1,
        **{key: lamp["/oic/d"].state[key] for key in ("di", "piid", "icv", "dmv")},
    }
    assert scada.value("lamp/oic/p/mnmn") == "Acme"


def test_the_bulb_is_watched_and_switched(make_device, connect):
    lamp = make_device(bulb())
    bridge, scada = connect({"period": "1h"}, lamp=lamp)
    watch = scada.watch(BRIGHTNESS)
    watch.wait_for(80)

    lamp.set("/a/bulb", brightness=35)
    watch.wait_for(35)
    both = scada.start_write({SWITCH: False, BRIGHTNESS: ua.Variant(10, ua.VariantType.Byte)})
    assert both.result() == ["Good", "Good"]
    watch.wait_for(10)

    assert lamp["/a/bulb"].posts == [{"value": False, "brightness": 10}]
    assert scada.value(SWITCH) is False
    assert lamp["/a/bulb"].gets == 0
    wait_for(lambda: lamp.observers("/a/bulb") == 1, "the renewal to replace the observation")
    status = bridge.status()
    assert status["healthy"]
    assert status["ocf"]["devices"][0].items() >= {"state": "online", "observed": 1}.items()


def test_what_cannot_be_observed_is_polled_and_fetched_on_request(make_device, connect):
    def thermometer():
        state = {"temperature": 21.5, "units": "C"}
        return make_device(Resource("/t", ["oic.r.temperature"], state, "oic.if.s", False))

    quick, slow = thermometer(), thermometer()
    entries = [{"name": "quick", "url": quick.url, "period": "100ms"}]
    _, scada = connect({"period": "1h", "devices": [*entries, {"name": "slow", "url": slow.url}]})
    watch = scada.watch("quick/t/temperature")
    scada.wait_until_good("slow/t/temperature")

    for device in (quick, slow):
        device.set("/t", temperature=-4.25)
    watch.wait_for(-4.25)
    assert scada.value("slow/t/temperature", CACHED) == 21.5
    assert scada.value("slow/t/temperature", 0) == -4.25
    assert scada.write("slow/t/temperature", 3.0) == "BadNotWritable"
    assert slow["/t"].posts == []


def test_a_writer_hears_the_refusal_and_readers_see_what_the_device_holds(make_device, connect):
    lamp = make_device(bulb())
    lamp["/a/bulb"].observable = False
    bridge, scada = connect({"period": "1h"}, lamp=lamp)
    watch = scada.watch(BRIGHTNESS)
    watch.wait_for(80)

    assert scada.write(BRIGHTNESS, 101) == "BadInvalidArgument"
    bridge.wait_for_log("update of /a/bulb of the OCF device lamp failed: 4.00")
    for code, status in [
        (Code.FORBIDDEN, "BadUserAccessDenied"),
        (Code.METHOD_NOT_ALLOWED, "BadNotWritable"),
        (Code.INTERNAL_SERVER_ERROR, "BadDeviceFailure"),
    ]:
        lamp["/a/bulb"].check = lambda _, code=code: code
        assert scada.write(BRIGHTNESS, 5) == status
    assert scada.write(SWITCH, 1) == "BadTypeMismatch"
    assert len(lamp["/a/bulb"].posts) == 4

    lamp["/a/bulb"].check = lambda update: update.update(brightness=60)
    assert scada.write(BRIGHTNESS, 99) == "Good"
    watch.wait_for(60)
    assert {value_of(each) for each in watch.values} - {None} == {80, 60}


def test_an_unanswered_write_is_no_success_and_is_not_sent_again(make_device, connect):
    lamp = make_device(bulb())
    _, scada = connect({"period": "1h", "timeout": "4s"}, lamp=lamp)
    scada.wait_until_good(SWITCH)

    lamp["/a/bulb"].hangs, lamp["/a/bulb"].check = True, lambda _: Code.FORBIDDEN
    assert scada.write(SWITCH, False) == "BadTimeout"
    lamp.silent = True
    wait_for(lambda: scada.status(SWITCH, CACHED) == "BadNoCommunication")
    assert scada.write(SWITCH, False) == "BadNoCommunication"
    lamp.silent = lamp["/a/bulb"].hangs = False

    assert scada.wait_until_good(SWITCH) is True
    assert lamp["/a/bulb"].posts == [{"value": False}]


def test_devices_that_swap_addresses_are_not_taken_for_each_other(make_device, connect):
    lamp, other = make_device(bulb()), make_device(bulb())
    bridge, scada = connect({"period": "1h"}, lamp=lamp, other=other)
    scada.wait_until_good(SWITCH)
    scada.wait_until_good("other/a/bulb/value")

    def swap():
        lamp.stop()
        other.stop()
        lamp.port, other.port = other.port, lamp.port
        lamp.start()
        other.start()

    swap()
    assert scada.write(SWITCH, False) == "BadNoCommunication"
    bridge.wait_for_log("lamp is offline: .*another device answers there")
    assert scada.status(SWITCH) == scada.write(SWITCH, False) == "BadNoCommunication"
    assert lamp["/a/bulb"].posts == other["/a/bulb"].posts == []

    swap()
    scada.wait_until_good(SWITCH)
    assert scada.write(SWITCH, False) == "Good"
    assert (lamp["/a/bulb"].posts, other["/a/bulb"].posts) == ([{"value": False}], [])


def test_properties_keep_their_types_in_both_directions(make_device, connect):
    state = {
        "id": "fan-7",
        "level": 22.0,
        "modes": ["eco"],
        "key": b"\x00\xff",
        "range": [0.0, 40.0],
        "timer": {"on": {"hour": 6, "minute": 30}, "gain": 1.0},
        "steps": [{"rpm": 300}, {"rpm": 900}],
    }
    whole = Resource("/t", ["oic.r.temperature"], {"temperature": 20})
    device = make_device(Resource("/fan", ["x.acme.fan"], state, "oic.if.rw"), whole)
    _, scada = connect({"period": "1h"}, air=device)
    assert scada.wait_until_good("air/fan/steps/1/rpm") == 900
    scada.wait_until_good("air/t/temperature")

    shown = {
        name: scada.read(f"air/{name}").Value
        for name in ("fan/level", "fan/modes", "fan/key", "fan/timer/on/hour", "t/temperature")
    }
    assert [(each.VariantType.name, each.Value) for each in shown.values()] == [
        ("Double", 22.0),
        ("String", ["eco"]),
        ("ByteString", b"\x00\xff"),
        ("Int64", 6),
        ("Double", 20.0),
    ]
    assert scada.value(scada.children("air/fan/Identification")["ID"].NodeId) == "fan-7"
    assert lineage(scada, "air/fan/Aspects/x.acme.fan")[0] == "X.Acme.FanType"

    assert scada.write("air/fan/level", 23) == "Good"
    assert scada.write("air/t/temperature", 21.0) == "Good"
    assert scada.write("air/fan/modes", ["eco", "night"]) == "Good"
    assert scada.write("air/fan/range", [0.0, 1.0]) == "BadNotWritable"
    state["timer"]["on"]["minute"] = 45  # unannounced, so only a fresh read keeps it
    nested = scada.start_write({"air/fan/timer/on/hour": 7, "air/fan/timer/gain": 2.0})
    assert nested.result() == ["Good", "Good"]
    assert repr(state["timer"]) == "{'on': {'hour': 7, 'minute': 45}, 'gain': 2.0}"
    assert repr([state["level"], whole.state["temperature"]]) == "[23.0, 21]"


def test_a_collection_links_to_its_members_and_a_sub_device_has_its_reference(make_device, connect):
    fan = Resource("/room/fan", ["oic.r.switch.binary"], {"value": False}, listed=False)
    members = ["/a/bulb", "/room/fan"]
    room = Resource("/room", ["oic.wk.col"], {"n": "Kitchen"}, "oic.if.ll", members=members)
    oven = Resource("/oven", ["oic.d.oven", "oic.wk.d"], {"di": "7"}, "oic.if.r")
    lamp = make_device(bulb(), fan, room, oven)
    _, scada = connect(QUICK, lamp=lamp)
    assert scada.wait_until_good("lamp/room/fan/value") is False

    def linked():
        found = related(scada, "lamp/room/Aspects/oic.wk.col/Links", scada.id("/Contains"))
        return [each.NodeId.Identifier for each in found]

    assert linked() == ["lamp/a/bulb", "lamp/room/fan"]
    assert lineage(scada, "lamp/room/Aspects/oic.wk.col")[:2] == ["ColType", "OCFResourceType"]
    assert scada.children("lamp")["Room"].DisplayName.Text == "Kitchen"
    assert scada.write("lamp/room/fan/value", True) == "Good"
    assert fan.state == {"value": True}
    [sub_device] = related(scada, "lamp", scada.id("/HasSubDevice"))
    assert lineage(scada, sub_device.NodeId)[0] == "SubDeviceInstanceType"
    assert scada.wait_until_good("lamp/oven/di") == "7"

    watch = scada.watch(SWITCH)
    members.pop()
    wait_for(lambda: linked() == ["lamp/a/bulb"])
    assert scada.status("lamp/room/fan/value") == "BadNodeIdUnknown"
    watch.wait_for(True)
    assert {status_of(each) for each in watch.values} == {"Good"}


def test_a_silent_device_is_never_good_and_returns_under_its_node_ids(make_device, connect):
    lamp = make_device(bulb())
    bridge, scada = connect(QUICK, lamp=lamp)
    watch = scada.watch(BRIGHTNESS)
    watch.wait_for(80)

    lamp.stop()
    watch.wait_for(status="BadNoCommunication")
    others = scada.read_all([SWITCH, "lamp/Manufacturer", "lamp/oic/p/mnmn"], CACHED)
    assert {status_of(each) for each in others} == {"BadNoCommunication"}
    assert "the OCF device lamp is offline" in bridge.status()["problems"][0]

    lamp.change_identity()
    lamp["/a/bulb"].state["brightness"] = 15
    lamp.start()
    watch.wait_for(15)
    assert scada.value("lamp/oic/d/di") == lamp.di
    assert scada.write(SWITCH, False) == "Good"
    assert bridge.log.count("is offline") == 1
    wait_for(lambda: bridge.status()["healthy"])
    wait_for(lambda: lamp.observers("/a/bulb") == 1)


def test_a_client_can_subscribe_before_the_device_is_there(own, connect):
    lamp = OcfDevice(bulb())
    _, scada = connect(QUICK, lamp=lamp)
    watch = scada.watch(BRIGHTNESS)
    assert "lamp" in scada.children(di_node(scada, 5001))
    own(lamp)
    watch.wait_for(80)


def test_a_device_that_answers_from_another_port_is_followed(make_device, connect):
    lamp = make_device(bulb(), front_port=free_port())
    _, scada = connect(QUICK, lamp=f"coap://{HOST}:{lamp.front_port}")
    watch = scada.watch(BRIGHTNESS)
    watch.wait_for(80)

    lamp.stop()
    lamp.port = free_port()
    lamp.change_identity()
    lamp["/a/bulb"].state["brightness"] = 15
    lamp.start()
    watch.wait_for(15)


def test_the_endpoint_in_the_links_is_used_if_it_answers(make_device, connect):
    lamp, directory, forwarded = make_device(bulb()), make_device(bulb()), make_device(bulb())
    lamp.set("/a/bulb", brightness=15)
    directory.endpoint = lamp.url
    forwarded.endpoint = f"coap://{HOST}:{free_port()}"
    _, scada = connect(QUICK, lamp=directory, forwarded=forwarded)

    assert scada.wait_until_good(BRIGHTNESS) == 15
    assert scada.wait_until_good("forwarded/a/bulb/brightness") == 80


def test_bad_replies_are_refused_and_the_rest_goes_on(make_device, connect):
    faulty = Resource("/f", ["x.acme.f"], {"level": 1}, observable=False)
    lamp, other = make_device(bulb(), faulty), make_device(bulb())
    bridge, scada = connect(QUICK, lamp=lamp, other=other)
    scada.wait_until_good("lamp/f/level")
    scada.wait_until_good("other/a/bulb/value")
    watch = scada.watch(SWITCH, "other/a/bulb/value")

    for answer, cause in [
        (b"\xbf\x65level", "the CBOR ends early"),
        (b"\xa1\x65level" + b"\x81" * 500 + b"\x00", "nested too deeply"),
        (cbor2.dumps({"level": "x" * 70_000}), "larger than 64 kB"),
        (cbor2.dumps({f"p{n}": n for n in range(600)}), "more than 512 values"),
        (cbor2.dumps(7), "not a map of properties"),
    ]:
        faulty.answer = answer
        bridge.wait_for_log(f"no values from /f of the OCF device lamp: .*{cause}")
        assert scada.status("lamp/f/level", CACHED) == "BadDecodingError"
    assert not bridge.status()["healthy"]
    faulty.answer = None
    assert scada.wait_until_good("lamp/f/level") == 1

    assert {status_of(each) for each in watch.values} == {"Good"}
    lamp["/oic/res"].answer = b"\xff"
    bridge.wait_for_log("lamp is offline: .*/oic/res: the CBOR is malformed")
    assert scada.status(SWITCH) == "BadDecodingError"
    assert scada.write("other/a/bulb/value", False) == "Good"


def test_one_resource_that_hangs_does_not_take_the_device_with_it(make_device, connect):
    stuck = Resource("/stuck", ["x.acme.f"], {"level": 1}, observable=False)
    lamp = make_device(stuck, bulb())
    bridge, scada = connect({"period": "300ms", "timeout": "1s"}, lamp=lamp)
    scada.wait_until_good("lamp/stuck/level")

    stuck.hangs = True
    bridge.wait_for_log("no values from /stuck")
    assert scada.wait_until_good(BRIGHTNESS) == 80
    assert scada.status("lamp/stuck/level") == "BadNoCommunication"
    stuck.hangs = False
    assert scada.wait_until_good("lamp/stuck/level") == 1


def test_a_device_that_demands_security_is_named_as_such(make_device, connect):
    lamp = make_device(bulb())
    lamp["/a/bulb"].answer = Code.UNAUTHORIZED
    bridge, _ = connect(lamp=lamp)
    bridge.wait_for_log("/a/bulb .* 4.01 .* may demand OCF security")


def test_roles_and_history_apply(make_device, connect):
    lamp = make_device(bulb())
    _, scada = connect(
        {"period": "1h"}, {"opcua": {"anonymous": "observer"}, "history": {"keep": "1d"}}, lamp=lamp
    )
    watch = scada.watch(BRIGHTNESS)
    watch.wait_for(80)
    lamp.set("/a/bulb", brightness=35)
    watch.wait_for(35)

    assert scada.write(SWITCH, False) == "BadUserAccessDenied"
    assert lamp["/a/bulb"].posts == []
    wait_for(lambda: [value_of(each) for each in scada.history(BRIGHTNESS)] == [80, 35])


def test_discovered_devices_keep_their_names(make_device, connect, make_scada):
    port = free_port()
    found = {"front_port": port, "multicast": True}
    named, desk = make_device(bulb(), name="Hall", **found), make_device(bulb(), **found)
    discovery = {"interfaces": ["lo"], "port": port, "period": "1s"}
    bridge, scada = connect({**QUICK, "discovery": discovery}, lamp=named)
    scada.wait_until_good("Desk-lamp/a/bulb/value")

    def restart(device, brightness):
        device.stop()
        device.port = free_port()
        device.change_identity()
        device["/a/bulb"].state["brightness"] = brightness
        device.start()

    watches = scada.watch(BRIGHTNESS), scada.watch("Desk-lamp/a/bulb/brightness")
    restart(named, 1)
    restart(desk, 2)
    watches[0].wait_for(1)
    watches[1].wait_for(2)

    twin = make_device(bulb(), **found)
    assert scada.wait_until_good("Desk-lamp-2/a/bulb/brightness") == 80
    assert sorted(scada.children(di_node(scada, 5001))) == ["Desk-lamp", "Desk-lamp-2", "lamp"]

    bridge.stop()
    desk.stop()
    twin.stop()
    desk.port, twin.port = twin.port, desk.port
    desk.start()
    twin.start()
    scada = make_scada(bridge.start(), OCF)
    assert scada.wait_until_good("Desk-lamp/a/bulb/brightness") == 2
    assert scada.wait_until_good("Desk-lamp-2/a/bulb/brightness") == 80
    assert scada.wait_until_good(BRIGHTNESS) == 1

    bridge.stop()
    bridge.configure(ocf={"devices": [{"name": "lamp", "url": f"coap://{HOST}:{free_port()}"}]})
    scada = make_scada(bridge.start(), OCF)
    assert scada.wait_until_good("Hall/a/bulb/brightness") == 1
    assert scada.status(BRIGHTNESS) == "BadNodeIdUnknown"


def test_a_store_from_a_newer_release_is_left_alone(make_bridge):
    discovery = {"interfaces": ["lo"], "port": free_port()}
    bridge = make_bridge(stateDir=".", ocf={"discovery": discovery}, start=False)
    store = bridge.folder / "ocf-devices.json"
    store.write_text('{"version": 2, "devices": []}')

    result = bridge.run("run")
    assert result.returncode != 0
    assert "ocf-devices.json: a newer ipe-bridge wrote it" in result.stderr
    assert json.loads(store.read_text())["version"] == 2


def test_check_explains_a_bad_section(make_bridge):
    devices = [
        {"name": "a", "url": "coaps://127.0.0.1"},
        {"name": "a", "url": "coap://127.0.0.1/a/bulb"},
        {"name": "b", "url": "coap://127.0.0.1"},
        {"name": "c", "url": "coap://127.0.0.1:5683"},
    ]
    result = make_bridge(ocf={"devices": devices, "discovery": {}}, start=False).run("check")

    assert result.returncode == 2
    for cause in (
        "needs OCF security",
        'two OCF devices are named "a"',
        "without a path",
        "is the URL of b too",
        '"interfaces" is missing',
    ):
        assert cause in result.stderr


def test_the_exported_nodeset_has_the_model(make_bridge):
    result = make_bridge(ocf={}, start=False).run("export nodeset")
    root = ET.fromstring(result.stdout)

    assert {DI, OCF} <= {uri.text for uri in root.findall("{*}NamespaceUris/{*}Uri")}
    names = {node.get("BrowseName", "").partition(":")[2] for node in root}
    assert names >= {
        "OCFDeviceType",
        "OCFResourceType",
        "OCFResourceInstanceType",
        "SubDeviceInstanceType",
        "Switch.BinaryType",
        "HasResource",
        "HasSubDevice",
    }
