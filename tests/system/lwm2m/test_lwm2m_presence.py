"""LwM2M devices that expire, sleep or fall silent."""

import time

import pytest

from harness import wait_for
from harness.coap import (
    FORMAT,
    OBSERVE,
    POST,
    PUT,
    TEXT,
    Message,
    Nat,
)
from harness.lwm2m_site import BRIGHTNESS, TEMPERATURE, ScriptedDevice
from harness.scada import status_of, value_of

ASLEEP = "UncertainNoCommunicationLastUsableValue"


def test_a_lifetime_ends_unless_it_is_renewed(make_site, own, transport):
    site = make_site()
    nat = own(Nat(site.port))
    site.device(port=nat.port, lifetime=6, update_every=1)
    site.wait(TEMPERATURE, 21.5)
    time.sleep(6.5)  # the lifetime itself
    assert "is gone" not in site.bridge.log

    nat.is_open = False
    site.wait("pump/State", "expired")
    assert site.scada.status(TEMPERATURE) == "BadNoCommunication"
    assert site.bridge.status()["problems"] == ["the LwM2M device pump is expired"]
    nat.is_open = True
    site.wait(TEMPERATURE, 21.5)


def test_a_sleeping_device_is_not_good_and_gets_its_writes_when_it_wakes(make_site, own, transport):
    site = make_site(awake="3s")
    nat = own(Nat(site.port))
    device = site.device(port=nat.port, queue_mode=True)
    site.wait_for_observations(4)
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
    wait_for(
        lambda: {value_of(v) for v in watch.values if status_of(v) == "Good"} == {21.5, "Cel"},
        "both values to have been Good",
    )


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

    last = ("/3303/0/5700", None if refuses else 0)
    wait_for(
        lambda: last in [(each.path, each.number(OBSERVE)) for each in device.requests],
        "the last of the requests that follow a registration",
    )
    device.wait_until_heard()
    reading[0], asked = b"30", len(device.requests)
    time.sleep(1.5)  # longer than pmax
    assert len(device.requests) == asked  # it is left alone until it speaks

    assert device.ask(Message.of(POST, location)).code == 204
    site.wait(TEMPERATURE, 30)


@pytest.mark.parametrize("queries", [["b=UQ"], []], ids=["asleep", "silent"])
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
