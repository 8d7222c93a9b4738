"""faultDetection, and the <node> of each device."""

import pytest

from harness import device, wait_for

TYPE_NODE = 14
CREATE = 1


@pytest.fixture
def slaves(make_simulator):
    return make_simulator({1: "dimmer", 2: "dimmer"})


@pytest.fixture
def start(slaves, make_gateway):
    def start(*names, timeout="2s", **changes):
        lamps = [device(name, n, "dimmer", timeout=timeout) for n, name in enumerate(names, 1)]
        return make_gateway([slaves.bus(*lamps)], **changes)

    return start


def test_it_says_whether_the_slave_answers_and_keeps_the_last_error(start, slaves, viewer):
    slaves.fault(2, "silent")
    gateway = start("hall", "yard", timeout="300ms")
    hall, yard = (gateway.path(name, "faultDetection") for name in ("hall", "yard"))
    down = viewer.wait_for_values(yard, {"sus": True, "code": 1})
    assert "slave 2 did not answer" in down["dc"]
    viewer.wait_for_values(hall, {"sus": False})
    assert "brightness" not in viewer.get(gateway.path("yard", "dimming"))

    slaves.clear_faults(2)
    up = viewer.wait_for_values(yard, {"sus": False, "code": 1}, timeout=60)
    assert "slave 2 did not answer" in up["dc"]
    assert up["dgt"] > down["dgt"]


def test_it_says_why_a_write_failed_and_nobody_can_alter_it(start, slaves, viewer, writer):
    gateway = start("hall")
    module, fault = gateway.path("hall", "dimming"), gateway.path("hall", "faultDetection")
    viewer.wait_for_values(fault, {"sus": False, "code": 0, "dc": ""})
    assert writer.write(fault, {"sus": True}).status == 4103

    assert writer.write(module, {"brightness": 65536}).status == 4000
    refused = viewer.wait_for_values(fault, {"sus": False, "code": 3})["dc"]
    assert "brightness" in refused
    assert "65535" in refused

    slaves.fault(1, "exception", code=3, on="write")
    assert writer.write(module, {"brightness": 1}).status == 4000
    assert "exception 03" in viewer.wait_for_values(fault, {"sus": False, "code": 4})["dc"]


@pytest.mark.parametrize(
    ("kind", "settings", "reason"),
    [
        ("exception", {"code": 2}, "exception 02"),
        ("exception", {"code": 4}, "exception 04"),
        ("bad-crc", {}, "CRC"),
        ("disconnect", {}, "tty"),
    ],
)
def test_polls_that_keep_failing_give_their_reason(start, slaves, viewer, kind, settings, reason):
    gateway = start("hall", timeout="500ms")
    viewer.wait_for_values(gateway.path("hall", "dimming"), {"brightness": 0})
    slaves.fault(1, kind, **settings)
    fault = gateway.path("hall", "faultDetection")
    wait_for(lambda: reason in viewer.get(fault).get("dc", ""), f"'{reason}' as the last error")


def allow_nodes(cse, originator):
    rules = cse.admin.get("acpCreateRootResources")["pv"]["acr"]
    rules.append({"acor": [originator], "acop": CREATE, "acod": [{"chty": [TYPE_NODE]}]})
    assert cse.admin.write("acpCreateRootResources", {"pv": {"acr": rules}}).ok


def test_a_device_has_a_node_once_the_cse_allows_it(start, slaves, cse, viewer, stranger):
    gateway = start("hall", "yard")
    hall, yard = (f"{gateway.ae_name}.{name}.node" for name in ("hall", "yard"))
    assert cse.admin.retrieve(hall).status == 4004
    assert "nl" not in viewer.get(gateway.path("hall"))
    assert "error" not in gateway.log

    allow_nodes(cse, f"C{gateway.ae_name}")
    gateway.reload()
    gateway.wait_for_log("ready", count=2)
    node = viewer.get(hall)
    assert (node["ty"], node["ni"]) == (TYPE_NODE, f"{gateway.ae_name}.hall")
    assert viewer.get(gateway.path("hall"))["nl"] == node["ri"]
    assert viewer.get(gateway.path("yard"))["nl"] == viewer.get(yard)["ri"] != node["ri"]
    assert stranger.retrieve(hall).status == 4103

    gateway.configure(buses=[slaves.bus(device("hall", 1, "dimmer"))])
    gateway.restart()
    assert viewer.get(hall)["ri"] == node["ri"]
    assert cse.admin.retrieve(yard).status == 4004

    gateway.stop()
    assert cse.admin.delete(gateway.path()).ok  # the node stays, without its policy
    gateway.start()
    assert viewer.get(gateway.path("hall"))["nl"] == viewer.get(hall)["ri"]
