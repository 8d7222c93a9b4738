"""How the gateway and others are known to the CSE: originators, serialization and the heartbeat."""

import pytest

from harness import Broker, Cse, acme_declarations, device, wait_for


@pytest.fixture
def slaves(make_simulator):
    return make_simulator({1: "dimmer", 2: "dimmer", 3: "dimmer"})


def test_each_form_of_an_ae_id_is_one_writer_and_another_cses_ae_is_not(
    slaves, make_gateway, cse, writer
):
    provider = cse.admin.get("")["spi"]
    forms = (f"/{cse.id}/Cdashboard", f"{provider}/{cse.id}/Cdashboard", "/id-in/Cdashboard")
    lamps = [
        device(f"lamp{number}", number, "dimmer", timeout="2s", access={"write": [form]})
        for number, form in enumerate(forms, 1)
    ]
    gateway = make_gateway(
        [slaves.bus(*lamps)], access={"write": []}, cse={"id": f"{provider}/{cse.id}"}
    )
    paths = [gateway.path(lamp["name"], "dimming") for lamp in lamps]
    assert [writer.write(path, {"brightness": 1}).status for path in paths] == [2004, 2004, 4103]
    assert [frame.slave for frame in slaves.writes()] == [1, 2]


@pytest.fixture(scope="module")
def cbor_cse(tmp_path_factory):
    settings = {"cse": {"defaultSerialization": "cbor"}}
    declarations = acme_declarations(["dimmer"])
    with Broker(tmp_path_factory.mktemp("broker")) as broker:
        folder = tmp_path_factory.mktemp("cse")
        with Cse(folder, declarations, broker=broker.start(), settings=settings) as cse:
            yield cse.start()


def test_writes_work_on_a_cse_that_prefers_cbor(slaves, make_gateway, cbor_cse, binding):
    gateway = make_gateway([slaves.bus(device("lamp", 1, "dimmer", timeout="2s"))], on=cbor_cse)
    writer = cbor_cse.ae("Cdashboard")
    assert writer.write(gateway.path("lamp", "dimming"), {"brightness": 7}).status == 2004
    assert [frame.values for frame in slaves.writes()] == [[7]]


def test_the_heartbeat_tells_of_life_offline_slaves_and_a_stop(
    slaves, make_gateway, cse, viewer, writer
):
    lamps = device("hall", 1, "dimmer", timeout="2s"), device("yard", 2, "dimmer", timeout="100ms")
    slaves.fault(2, "silent")
    gateway = make_gateway([slaves.bus(*lamps)], ae={"heartbeat": "300ms"})
    path = gateway.path("heartbeat.ipe")

    def labels():
        return set(viewer.get(path).get("lbl", []))

    wait_for(lambda: {"state:running", "period:0.3", "lag:0", "offline:yard"} <= labels())
    first = viewer.get(path)
    assert "offline:hall" not in first["lbl"]
    wait_for(lambda: viewer.get(path)["lt"] > first["lt"], "another beat")
    assert writer.write(path, {"lbl": ["state:stopped"]}).status == 4103

    assert cse.admin.delete(path).ok
    wait_for(lambda: "state:running" in labels(), "it to be made again")
    gateway.stop()
    wait_for(lambda: "state:stopped" in labels(), "the last beat")
