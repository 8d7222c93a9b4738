"""LwM2M devices whose messages are late, repeated or odd, or whose addresses change."""

import json
import socket
import time

from harness import wait_for
from harness.coap import (
    FORMAT,
    OBSERVE,
    POST,
    SENML_JSON,
    Message,
)
from harness.lwm2m_site import BRIGHTNESS, TEMPERATURE, ScriptedDevice
from harness.process import free_udp_port
from harness.scada import CACHED, status_of, value_of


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
    device.wait_until_heard()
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
    before.wait_until_heard()
    assert site.bridge.status()["lwm2m"]["devices"][0]["address"] == f"127.0.0.1:{after.port}"


def test_a_device_that_takes_anothers_address_does_not_speak_for_it(make_site, own):
    site = make_site()
    device = own(ScriptedDevice(site))
    device.register("</3311/0>")
    site.wait_for_observations(1)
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
    site.wait_for_observations(1, 1)
    site.wait(BRIGHTNESS, 40)

    fan_at_pumps_address = pump
    fan_at_pumps_address.observation = fan.observation
    fan_at_pumps_address.notify(11, b"70")
    site.wait("fan/3311/0/5851", 70)
    assert site.scada.write(BRIGHTNESS, 1) == "BadNoCommunication"
    assert site.scada.status(BRIGHTNESS) == "BadNoCommunication"
    assert site.scada.write("fan/3311/0/5851", 2) == "Good"
    bodies = {each.id: each.body for each in fan_at_pumps_address.requests if each.body}
    assert list(bodies.values()) == [b"2"]  # a retransmission keeps its id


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
