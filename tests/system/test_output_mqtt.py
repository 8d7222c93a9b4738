"""The plain MQTT output and its Home Assistant discovery, through Mosquitto."""

import json
import re
import subprocess
import time
from pathlib import Path

import jinja2
import jsonschema
import pytest
from paho.mqtt import client as paho

from harness import ROOT, Gateway, device, free_port, profile_path, wait_for
from harness.ae import taken_at
from harness.process import LOOPBACK
from harness.shed import AIR, DEVICE_LABEL, POINT_LABEL, Shed

NO_AIR = dict.fromkeys(AIR)

# What Home Assistant documents for MQTT sensors and binary sensors, as far as we use it.
DISCOVERY_TOPIC = r"homeassistant/(sensor|binary_sensor)/[\w-]+/[\w-]+/config"
UNITS_OF_CLASS = {
    "apparent_power": {"VA"},
    "battery": {"%"},
    "current": {"A", "mA"},
    "duration": {"d", "h", "min", "s"},
    "energy": {"Wh", "kWh", "MWh"},
    "frequency": {"Hz", "kHz"},
    "power": {"W", "kW"},
    "reactive_power": {"var"},
    "temperature": {"°C", "°F"},
    "voltage": {"V", "mV"},
}
TEXT = {"type": "string", "minLength": 1}
TOPIC = {"type": "string", "pattern": "^[^+#]+$"}


def only(required, **properties):
    keys = {"properties": properties, "required": required.split(), "additionalProperties": False}
    return {"type": "object", **keys}


def entity(**own):
    return jsonschema.Draft7Validator(
        only(
            "state_topic unique_id device",
            name=TEXT,
            unique_id=TEXT,
            state_topic=TOPIC,
            value_template=TEXT,
            availability={"type": "array", "items": only("topic", topic=TOPIC)},
            availability_mode={"enum": ["all", "any", "latest"]},
            device=only("identifiers", identifiers={"items": TEXT}, name=TEXT, model=TEXT),
            origin=only("name", name=TEXT, sw_version=TEXT),
            **own,
        )
    )


SCHEMAS = {
    "sensor": entity(
        unit_of_measurement=TEXT,
        device_class={"enum": list(UNITS_OF_CLASS)},
        state_class={"enum": ["measurement", "total", "total_increasing"]},
    ),
    "binary_sensor": entity(payload_on=TEXT, payload_off=TEXT, device_class={"enum": ["problem"]}),
}


def check_discovery(topic, payload):
    config = json.loads(payload)
    SCHEMAS[re.fullmatch(DISCOVERY_TOPIC, topic, re.ASCII)[1]].validate(config)
    if config.get("device_class") in UNITS_OF_CLASS:
        assert config["unit_of_measurement"] in UNITS_OF_CLASS[config["device_class"]]
    if config.get("device_class") == "energy":
        assert config.get("state_class") != "measurement"
    return config


class Watcher:
    """Subscribes to everything. `latest` is what a client would hold."""

    def __init__(self, broker, login=()):
        self.latest, self.messages = {}, []
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda client, *_: client.subscribe("#")
        self.client.on_message = self._keep
        if login:
            self.client.username_pw_set(*login)
        self.client.connect(LOOPBACK, broker.port)

    def __enter__(self):
        self.client.loop_start()
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def _keep(self, _client, _data, message):
        self.messages.append(message)
        latest = {**self.latest, message.topic: message.payload.decode()}
        self.latest = {topic: payload for topic, payload in latest.items() if payload}

    def wait_for_text(self, topic, text):
        wait_for(lambda: self.latest.get(topic) == text, f"{text} on {topic}")

    def wait_for_values(self, topic, values):
        def find():
            message = json.loads(self.latest.get(topic, "{}"))
            return message if values.items() <= message.items() else None

        return wait_for(find, f"{values} on {topic}")

    def configs(self):
        return {topic: text for topic, text in self.latest.items() if topic.endswith("/config")}


@pytest.fixture
def own_broker(make_broker):
    return make_broker()


def output(broker, **keys):
    return {"mqtt": {"url": broker.url, **keys}}


def test_modules_are_retained_and_never_show_an_old_value_as_new(make_part, own_broker, own):
    shed = Shed(make_part, outputs=output(own_broker))
    early = own(Watcher(own_broker))
    message = early.wait_for_values("site/shed/air", AIR)
    assert message.keys() == {*AIR, "dgt"}
    assert taken_at(message) == pytest.approx(time.time(), abs=30)
    early.wait_for_values("site/shed/status", {"fan": False})
    early.wait_for_text("site/shed", "online")
    early.wait_for_text("site/status", "online")

    late = own(Watcher(own_broker))
    wait_for(lambda: len(late.latest) == 4)
    assert late.latest == early.latest
    assert all(message.retain for message in late.messages)

    late.client.publish("site/shed/status", '{"fan":true}')
    late.client.publish("site/shed/status/set", '{"fan":true}')
    shed.set("used", 102)  # within its deadband
    shed.slave.wait_for_frames(len(shed.slave.frames()) + 8)
    assert json.loads(late.latest["site/shed/air"]) == message
    shed.set("used", 105)
    late.wait_for_values("site/shed/air", {"used": 105})
    assert shed.slave.writes() == []

    shed.slave.fault(1, "silent")
    late.wait_for_text("site/shed", "offline")
    late.wait_for_values("site/shed/air", NO_AIR)
    shed.slave.clear_faults(1)
    late.wait_for_text("site/shed", "online")
    late.wait_for_values("site/shed/air", {"heat": -4.5})

    shed.gateway.kill()
    late.wait_for_text("site/status", "offline")
    shed.gateway.start()
    late.wait_for_text("site/status", "online")
    assert shed.gateway.stop() == 0
    own(Watcher(own_broker)).wait_for_text("site/status", "offline")


def test_a_device_is_online_only_once_the_last_runs_values_are_replaced(make_part, own_broker, own):
    shed = Shed(make_part, outputs=output(own_broker))
    watcher = own(Watcher(own_broker))
    watcher.wait_for_text("site/shed", "online")
    watcher.wait_for_values("site/shed/status", {"fan": False})
    assert shed.gateway.stop() == 0
    watcher.wait_for_text("site/status", "offline")

    watcher.messages.clear()
    shed.slave.fault(1, "late", delay="200ms")
    shed.gateway.start()

    def before_online():
        heard = [(message.topic, message.payload) for message in watcher.messages]
        online = ("site/shed", b"online")
        return online in heard and {topic for topic, _ in heard[: heard.index(online)]}

    assert wait_for(before_online) >= {"site/shed/air", "site/shed/status"}


def test_a_change_that_is_held_back_is_retained_at_a_stop(make_part, own_broker, own, tmp_path):
    paced = tmp_path / "shed.json"
    text = Path(profile_path("shed")).read_text()
    paced.write_text(text.replace('"name": "air",', '"name": "air", "minInterval": "1h",'))
    shed = Shed(make_part, outputs={"metrics": True})
    buses = [shed.slave.bus(device("shed", 1, paced, timeout="2s"))]
    shed.gateway.reload(buses=buses, outputs=output(own_broker))
    watcher = own(Watcher(own_broker))
    watcher.wait_for_values("site/shed/air", AIR)
    shed.set("used", 200)
    wait_for(lambda: shed.metric("used") == 200)
    assert json.loads(watcher.latest["site/shed/air"])["used"] == AIR["used"]
    assert shed.gateway.stop() == 0
    watcher.wait_for_values("site/shed/air", {"used": 200})


def test_it_waits_for_the_broker_and_fills_it_again_while_the_cse_is_down(
    make_part, make_broker, own
):
    broker = make_broker(start=False)
    cse = {"url": f"http://{LOOPBACK}:{free_port()}/cse"}
    shed = Shed(make_part, wait=False, cse=cse, outputs=output(broker, homeAssistant=True))
    shed.gateway.wait_for_log("the MQTT output's broker .* no connection")
    assert "MQTT output" in shed.page("healthz")[1]
    assert "modbus_ipe_mqtt_up 0" in shed.page("metrics")[1]
    for _ in range(2):
        broker.start()
        with Watcher(broker) as watcher:
            watcher.wait_for_values("site/shed/air", AIR)
            watcher.wait_for_text("site/status", "online")
            wait_for(lambda: len(watcher.configs()) == 5)
        assert "MQTT output" not in shed.page("healthz")[1]
        broker.kill()


def test_home_assistant_would_show_each_point(make_part, own_broker, own):
    shed = Shed(make_part, outputs=output(own_broker, prefix="my home/ü", homeAssistant=True))
    watcher = own(Watcher(own_broker))
    watcher.wait_for_values("my home/ü/shed/air", AIR)
    wait_for(lambda: len(watcher.latest) == 4 + 5)
    configs = [check_discovery(*item) for item in watcher.configs().items()]
    named = {config["unique_id"].split("-")[-1]: config for config in configs}

    def state(point):
        values = json.loads(watcher.latest[named[point]["state_topic"]])
        return jinja2.Template(named[point]["value_template"]).render(value_json=values)

    assert named["heat"]["name"] == f'Luft "innen" {POINT_LABEL}'
    assert named["heat"]["device"]["name"] == DEVICE_LABEL
    assert named["heat"]["device_class"] == "temperature"
    assert named["used"]["state_class"] == "total_increasing"
    for topic in named["heat"]["availability"]:
        watcher.wait_for_text(topic["topic"], "online")
    assert (state("heat"), state("note"), state("items")) == ("-4.5", AIR["note"], "none")
    assert state("fan") == named["fan"]["payload_off"]
    shed.slave.set(1, "inputRegister", 0, 32767, 100, 1)
    watcher.wait_for_values("my home/ü/shed/air", {"items": 1})
    assert (state("heat"), state("items")) == ("None", 'it\'s "on" }} {{ 1/0 }} \\')
    shed.slave.set(1, "inputRegister", 2, 7)
    wait_for(lambda: state("items") == "7")


def test_discovery_of_every_shipped_profile_is_valid(make_part, own_broker, own, tmp_path):
    names = sorted(path.stem for path in (ROOT / "sdt/profiles").glob("*.json"))
    devices = [device(name, n, name) for n, name in enumerate(names, 1)]
    config = {
        "ae": {"name": "site", "listen": f"{LOOPBACK}:{free_port()}"},
        "outputs": output(own_broker, homeAssistant=True),
        "buses": [
            {
                "name": "bus",
                "port": f"{tmp_path}/tty",
                "baud": 9600,
                "format": "8N1",
                "devices": devices,
            }
        ],
    }
    gateway = make_part(Gateway, config)
    listed = gateway.run("check", "--points").stdout.splitlines()
    readable = sum("r" in line.split()[1] for line in listed)
    wait_for(lambda: "the MQTT output is connected" in gateway.log)
    watcher = own(Watcher(own_broker))
    wait_for(lambda: len(watcher.configs()) == readable, f"{readable} entities")
    configs = [check_discovery(*item) for item in watcher.configs().items()]
    assert len({config["unique_id"] for config in configs}) == readable


def test_what_is_no_longer_configured_leaves_the_broker(make_part, own_broker, own):
    shed = Shed(make_part, outputs={"metrics": True})
    watcher = own(Watcher(own_broker))
    watcher.client.publish("site/other/air", "somebody else's", retain=True)

    def expect(name, entities):
        def is_so():
            topics = {topic for topic in watcher.latest if not topic.endswith("/config")}
            ours = {f"site/{name}", f"site/{name}/air", f"site/{name}/status", "site/status"}
            configs = watcher.configs()
            are_named = all(f"-{name}/" in topic for topic in configs)
            return topics == {*ours, "site/other/air"} and len(configs) == entities and are_named

        wait_for(is_so, f"only the topics of {name}")

    shed.gateway.reload(outputs=output(own_broker, homeAssistant=True))
    expect("shed", 5)
    shed.gateway.reload(buses=shed.buses("barn"))
    expect("barn", 5)
    shed.gateway.reload(buses=shed.buses("barn", label="Scheune"))
    wait_for(lambda: all("Scheune" in config for config in watcher.configs().values()))
    shed.gateway.stop()
    shed.gateway.configure(buses=shed.buses("hut"))
    shed.gateway.start()
    expect("hut", 5)
    shed.gateway.reload(outputs={"mqtt": {"homeAssistant": False}})
    expect("hut", 0)
    watcher.wait_for_text("site/status", "online")
    shed.gateway.reload(buses=shed.buses("status"))
    shed.gateway.wait_for_log("would be the gateway's own")


def test_a_sunspec_device_whose_models_were_lost_keeps_its_topics_until_it_lists_them(
    make_part, make_simulator, own_broker, own
):
    slaves = make_simulator({1: "sunspec", 2: "dimmer"})
    roof = device("roof", 1, "sunspec", timeout="2s")
    config = {
        "ae": {"name": "site", "listen": f"{LOOPBACK}:{free_port()}"},
        "stateDir": "state",
        "outputs": output(own_broker, homeAssistant=True),
        "buses": [slaves.bus(roof, device("roof2", 2, "dimmer", timeout="2s"))],
    }
    gateway, watcher = make_part(Gateway, config), own(Watcher(own_broker))
    watcher.wait_for_values("site/roof/nameplate", {"WRtg": 5000})
    for name in ("roof", "roof2"):
        watcher.wait_for_text(f"site/{name}", "online")
    listed = gateway.run("check", "--points").stdout.splitlines()
    wait_for(lambda: len(watcher.configs()) == len(listed), "every entity")
    assert gateway.stop() == 0
    watcher.wait_for_text("site/status", "offline")
    topics = {topic for topic in watcher.latest if "roof2" not in topic}

    # It answers, as one that is waking up does, but not with its models. Only roof2 is removed.
    slaves.fault(1, "exception", code=2)
    (gateway.folder / "state/sunspec/roof.json").unlink()
    gateway.configure(buses=[slaves.bus(roof)])
    watcher.messages.clear()
    gateway.start().wait_for_log("its SunSpec models cannot be listed")
    wait_for(lambda: "site/roof2/dimming" not in watcher.latest, "the last topic of roof2 to go")
    watcher.wait_for_text("site/status", "online")
    assert gateway.stop() == 0
    watcher.wait_for_text("site/status", "offline")
    assert watcher.latest.keys() == topics
    assert {each.payload for each in watcher.messages if each.topic == "site/roof"} == {b"offline"}

    # They are still known as the gateway's own.
    gateway.configure(buses=[slaves.bus(device("lamp", 2, "dimmer"))])
    gateway.start()
    wait_for(lambda: not any("roof" in topic for topic in watcher.latest), "the topics to go")


def test_the_topics_that_release_0_2_0_stored_are_cleared(make_part, own_broker, own):
    shed = Shed(make_part, outputs={"metrics": True})
    text = (ROOT / "tests/system/stored/0.2.0/gateway/state/outputs/mqtt.json").read_text()
    stored, path = json.loads(text), shed.gateway.folder / "state/outputs/mqtt.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text.replace(stored["url"], own_broker.url))
    watcher = own(Watcher(own_broker))
    for topic in stored["topics"]:
        watcher.client.publish(topic, "old", retain=True)
    wait_for(lambda: len(watcher.latest) == len(stored["topics"]))
    shed.gateway.reload(buses=shed.buses("barn"), outputs=output(own_broker))
    wait_for(lambda: "old" not in watcher.latest.values(), "the old topics to go")


def test_a_wrong_password_is_reported_and_a_reload_takes_the_right_one(
    make_part, make_broker, own, tmp_path
):
    users, secret = tmp_path / "users", tmp_path / "secret"
    subprocess.run(["mosquitto_passwd", "-c", "-b", users, "pi", "sesame"], check=True)
    broker = make_broker(settings=["allow_anonymous false", f"password_file {users}"])
    secret.write_text("wrong\n")
    shed = Shed(make_part, outputs=output(broker, username="pi", passwordFile=str(secret)))
    shed.gateway.wait_for_log("refused the credentials")
    secret.write_text("sesame\n")
    shed.gateway.reload()
    own(Watcher(broker, ("pi", "sesame"))).wait_for_values("site/shed/air", AIR)
    assert "sesame" not in shed.gateway.log
