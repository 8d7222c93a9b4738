"""Which LwM2M devices the bridge lets register."""

import json

from harness import wait_for
from harness.coap import (
    DELETE,
    FORMAT,
    POST,
    SENML_JSON,
    Message,
    ScriptedPeer,
)
from harness.lwm2m_site import TEMPERATURE, ScriptedDevice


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
    for line, options in strangers.items():
        stranger = site.device(**options)
        site.bridge.wait_for_log(f"LwM2M refused 127.0.0.1:.*{line}")
        stranger.stop()  # or its attempts would use up the refusals that are logged in a minute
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
