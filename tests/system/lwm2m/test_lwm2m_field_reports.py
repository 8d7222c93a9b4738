"""What users of other LwM2M servers have met. Each test names its report."""

from harness.coap import (
    ACCEPT,
    FORMAT,
    GET,
    Message,
    Nat,
)
from harness.lwm2m_site import BRIGHTNESS, SENSOR, TEMPERATURE, ScriptedDevice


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
