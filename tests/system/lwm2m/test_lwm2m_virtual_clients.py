"""OPC UA servers as LwM2M clients."""

import itertools
import json
import shutil
import signal
import time

import cbor2
import pytest

from harness import run_bridge, wait_for
from harness.coap import (
    CON,
    FORMAT,
    GET,
    NON,
    OBSERVE,
    POST,
    PUT,
    RST,
    TEXT,
    Message,
    Nat,
    ScriptedPeer,
)
from harness.leshan import BRIDGE_OBJECTS, TEST_OBJECTS, LeshanServer
from harness.plc import NAMESPACE, PASSWORD, USER, Plc
from harness.process import free_udp_port
from harness.scada import CACHED

KEY = "0f0e0d0c0b0a09080706050403020100"
TEMPERATURE, SPEED, RUNNING = "/3303/0/5700", "/30000/0/2", "/30000/0/5"
SETPOINT, RECIPE, ZONES = "/30000/0/4", "/30000/0/1", "/30000/0/9"
STROKE, LOCKED, BATCH = "/30000/0/11", "/30000/1/2", "/26241/0/2"


def node(name):
    return f"nsu={NAMESPACE};s={name}"


TAGS = [
    {"node": "ns=2;s=Temperature", "path": TEMPERATURE},
    {"node": node("Recipe"), "path": RECIPE},
    {"node": node("Speed"), "path": SPEED},
    {"node": node("Strokes"), "path": "/30000/0/3", "type": "unsigned"},
    {"node": node("Setpoint"), "path": SETPOINT},
    {"node": node("Running"), "path": RUNNING},
    {"node": node("Drawing"), "path": "/30000/0/6"},
    {"node": node("Serviced"), "path": "/30000/0/7"},
    {"node": node("Zones"), "path": ZONES},
    {
        "node": node("Stroke"),
        "path": STROKE,
        "object": node("Press"),
        "arguments": ["Int32", "Double"],
    },
    {"node": node("Locked"), "path": LOCKED},
    {"node": node("Running"), "path": "/3311/0/5850", "writable": False},
]


def client_of(plc, url, **changes):
    opcua = {"url": plc.url, "security": "None", "interval": "20ms", "timeout": "20s"}
    opcua |= changes.pop("opcua", {})
    client = {"endpoint": "press", "opcua": opcua, "server": url, "tags": TAGS}
    return client | ({"keyFile": "press.key"} if url.startswith("coaps") else {}) | changes


class Site:
    """Leshan's server, and a bridge whose virtual client is called "press"."""

    def __init__(self, fixtures, secure, plc, changes):
        scheme, port = "coaps" if secure else "coap", free_udp_port()
        keys = {"press": KEY} if secure else {}
        self.server = fixtures("own")(
            LeshanServer(fixtures("leshan"), f"{scheme}://127.0.0.1:{port}", keys)
        )
        self.nat = fixtures("own")(Nat(port))
        client = client_of(plc, f"{scheme}://127.0.0.1:{self.nat.port}", **changes)
        self.bridge = fixtures("make_bridge")(start=False, virtualClients=[client])
        del self.bridge.config["opcua"]  # it needs no server of its own
        self.bridge.configure()
        (self.bridge.folder / "press.key").write_text(KEY)
        (self.bridge.folder / "press.password").write_text(PASSWORD)
        self.bridge.start()

    def ask(self, operation, path="", value=None, **arguments):
        return self.server.request("press", operation, path, value=value, **arguments)

    def code(self, *arguments, **more):
        return self.ask(*arguments, **more)["code"]

    def value(self, path, operation="read", **arguments):
        answer = self.ask(operation, path, **arguments)
        assert answer["code"] == 205, answer
        return answer["value"]

    def wait_for_notification(self, path, **expected):
        def last_matches():
            return expected.items() <= (self.server.notifications(path) or [{}])[-1].items()

        wait_for(last_matches, f"a notification of {path} with {expected}")

    def count(self, event):
        return [each["event"] for each in self.server.events].count(event)


@pytest.fixture
def make_press(request, secure):
    def make(plc=None, *, wait=True, **changes):
        plc = plc or request.getfixturevalue("plc")
        site = Site(request.getfixturevalue, secure, plc, changes)
        if wait:
            site.server.wait_for_client("press")
            site.bridge.wait_for_log("press registered")
        return site

    return make


@pytest.fixture
def scripted(plc, make_bridge, own):
    """An LwM2M server with which "press" has registered."""
    server = own(
        ScriptedPeer(lambda r: Message.of(201, "/rd/7") if r.path == "/rd" else Message(204))
    )
    server.bridge = make_bridge(virtualClients=[client_of(plc, f"coap://localhost:{server.port}")])
    server.bridge.wait_for_log("press registered")
    return server


def test_tags_are_read_written_executed_and_observed(make_press, plc, transport):
    site = make_press()
    assert site.server.wait_for_client("press") == [
        "/",
        "/1/0",
        "/3/0",
        "/3303/0",
        "/3311/0",
        "/30000/0",
        "/30000/1",
    ]
    assert site.value("/3/0/1") == plc.url
    assert site.value(TEMPERATURE) == 21.5
    assert site.value("/3303") == {"0": {"5700": 21.5}}
    assert site.value("/3303/0", "discover") == ["</3303/0>", "</3303/0/5700>"]
    assert site.code("read", "/3303/0/5701") == 404

    assert site.code("write", SPEED, -1500) == 204
    assert site.code("update", "/30000/0", {"1": "deep", "5": True}, format="TLV") == 204
    assert site.code("execute", STROKE, "0='3',1='0'") == 204
    assert plc.acts == [
        "written Speed -1500",
        "written Recipe deep",
        "written Running True",
        "called Stroke 3 0.0",
    ]
    site.bridge.wait_for_log("writes press/30000/0/2: Good")

    # The OPC UA server's own refusals, and those that spare it the request.
    assert site.ask("write", LOCKED, 1) == {
        "code": 401,
        "message": f"{LOCKED}: BadUserAccessDenied",
    }
    assert site.ask("execute", STROKE, "0='0',1='0'") == {"code": 400, "message": "BadOutOfRange"}
    assert site.code("write", "/3311/0/5850", False) == 405
    assert site.code("execute", STROKE, "0='1'") == 400
    assert site.code("execute", SPEED, "") == 405
    assert len(plc.acts) == 5

    assert site.value(TEMPERATURE, "observe") == 21.5
    plc.set("Temperature", 22.75)
    site.wait_for_notification(TEMPERATURE, value=22.75)
    assert [each["value"] for each in site.server.notifications(TEMPERATURE)] == [22.75]
    assert site.code("cancel") == 205
    wait_for(lambda: plc.monitored_items() == 0, "the monitored item to go")

    assert site.code("execute", "/1/0/8", "") == 204
    wait_for(lambda: site.count("updated") == 1, "the Update")
    assert site.bridge.status()["healthy"]
    site.bridge.stop()
    wait_for(lambda: site.count("deregistered") == 1, "the deregistration")


def test_each_type_in_each_format(make_press, plc):
    site = make_press()
    expected = {"1": "blank", "2": 1200, "3": 2**63 + 5, "4": 20.0, "5": False, "6": "0102"}
    expected |= {"7": 1767323045, "9": {"0": 10, "1": 20, "2": 30}}
    for name in ("TLV", "SENML_JSON", "SENML_CBOR"):
        assert site.value("/30000/0", format=name) == expected
    for name, number in itertools.product(("TEXT", "CBOR"), "1234567"):
        assert site.value(f"/30000/0/{number}", format=name) == expected[number]
    assert site.value("/30000/0/6", format="OPAQUE") == "0102"
    assert site.value(f"{ZONES}/1") == 20
    assert site.code("read", SPEED, format="OPAQUE") == 406

    for step, name in enumerate(("TEXT", "TLV", "SENML_JSON", "SENML_CBOR")):
        values = {"1": f"Süd {step}", "2": -32768 + step, "3": 2**64 - 1 - step, "4": 0.5 + step}
        values |= {"5": step % 2 == 0, "6": f"{step:02x}" * 3000, "7": 86400 * step}
        values |= {"9": {"0": step}} if name != "TEXT" else {}
        for number, value in values.items():
            assert site.code("write", f"/30000/0/{number}", value, format=name) == 204
        assert values.items() <= site.value("/30000/0", format="TLV").items()

    assert site.value(RECIPE, "observe") == "Süd 3"
    plc.set("Recipe", "long " * 600)
    site.wait_for_notification(RECIPE, value="long " * 600)


def test_a_value_that_does_not_fit_is_refused_and_never_cut(make_press, plc):
    tags = [{"node": node("Strokes"), "path": "/30000/2/2"}]
    tags += [{"node": node("Speed"), "path": "/30000/2/4", "type": "float"}]
    site = make_press(tags=TAGS + tags)
    assert (
        site.ask("write", SPEED, 32768)["message"]
        == f"{SPEED} cannot hold that value; nothing was written"
    )
    assert site.code("write", SETPOINT, 1e39) == 400
    assert site.code("write", SETPOINT, 16777217.0) == 400
    assert site.code("write", "/30000/2/4", 2.5) == 400
    assert site.code("write", ZONES, {"0": 1, "2": 3}, format="TLV") == 400
    assert site.code("update", "/30000/0", {"1": "fits", "2": 70000}, format="TLV") == 400
    assert site.code("update", "/30000/0", {"9": {"0": 1}}, format="TLV") == 405
    assert plc.acts == []
    assert site.ask("read", "/30000/2/2")["message"] == "/30000/2/2: BadOutOfRange"

    assert site.value("/30000/2/4", format="TLV") == 1200.0
    assert site.code("write", "/30000/2/4", 3.0) == site.code("write", SETPOINT, 21.3) == 204


def test_batches_and_composites(make_press, plc, transport):
    site = make_press(
        batches=[
            {"name": "drive", "tags": [SPEED, SETPOINT, RUNNING, ZONES]},
            {"tags": [SPEED, LOCKED]},
        ],
        composites=[
            {"name": "heating", "input": "/3303/0", "setpoint": "/30000/0", "output": "/3311/0"}
        ],
    )
    batch = site.value("/26241/0")
    assert (batch["0"], list(batch["1"].values())) == ("drive", [SPEED, SETPOINT, RUNNING, ZONES])
    assert cbor2.loads(bytes.fromhex(batch["2"])) == [1200, 20.0, False, [10, 20, 30]]

    def write(values, path=BATCH):
        return site.ask("write", path, cbor2.dumps(values).hex(), format="OPAQUE")

    site.value(BATCH, "observe")
    assert write([900, 18.5, None, [1]])["code"] == 204
    assert plc.acts == ["written Speed 900", "written Setpoint 18.5", "written Zones [1]"]
    site.wait_for_notification(
        BATCH, value=cbor2.dumps([900, 18.5, False, [1]], canonical=True).hex()
    )
    assert write([1, 2.0, "on", None])["message"].startswith(f"{RUNNING} cannot hold")
    assert write([1, 2.0])["code"] == 400
    assert len(plc.acts) == 3
    assert write([5, 5], "/26241/1/2") == {
        "code": 401,
        "message": f"{LOCKED}: BadUserAccessDenied; 1 of 2 values were written",
    }

    assert site.code("writeComposite", value={SPEED: 7, RUNNING: True}, format="SENML_CBOR") == 204
    together = site.value("", "readComposite", paths=[SPEED, "/3311/0/5850"], format="SENML_JSON")
    assert together == {SPEED: 7, "/3311/0/5850": True}

    links = site.value("/26242/0")
    assert links == {"5750": "heating", "7100": "3303:0", "7101": "30000:0", "7102": "3311:0"}
    assert site.value("/" + links["7100"].replace(":", "/")) == {"5700": 21.5}


def test_pmin_pmax_and_step(make_press, plc, transport):
    site = make_press()
    assert site.code("attributes", "/3303", "pmin=0&pmax=600") == 204
    assert site.code("attributes", "/3303/0", "pmax=1") == 204
    assert site.code("attributes", SPEED, "pmin=2") == 204
    assert site.code("attributes", SETPOINT, "st=5") == 204
    assert site.value(SPEED, "discover") == [f"<{SPEED}>;pmin=2"]
    start = time.monotonic()
    for path in (TEMPERATURE, SPEED, SETPOINT):
        site.value(path, "observe")
    for step in (1, 2, 3):
        plc.set("Speed", step)
        plc.set("Setpoint", 20.0 + step)
    site.wait_for_notification(SPEED, value=3)
    assert time.monotonic() - start >= 2
    wait_for(lambda: len(site.server.notifications(TEMPERATURE)) >= 2, "pmax")
    assert len(site.server.notifications(TEMPERATURE)) <= time.monotonic() - start
    plc.set("Setpoint", 25.0)
    site.wait_for_notification(SETPOINT, value=25.0)
    assert len(site.server.notifications(SETPOINT)) == 1


def test_a_bad_value_is_an_error_and_not_a_number(make_press, plc):
    site = make_press(tags=[*TAGS, {"node": node("Missing"), "path": "/3303/1/5700"}])
    site.value(TEMPERATURE, "observe")
    site.value(SPEED, "observe")
    for status in ("BadSensorFailure", "UncertainLastUsableValue"):
        plc.set("Temperature", 0.0, status)
        assert site.ask("read", TEMPERATURE) == {
            "code": 500,
            "message": f"{TEMPERATURE}: {status}",
            "value": None,
        }
        assert site.code("read", "/3303/0") == 500
    site.wait_for_notification(TEMPERATURE, code=500)
    assert [each["value"] for each in site.server.notifications(TEMPERATURE)] == [None]

    # Leshan has ended that observation. Registering anew to get it back would end the other.
    plc.set("Temperature", 19.0)
    wait_for(lambda: site.count("updated") == 1, "the Update that follows its reset")
    plc.set("Speed", 5)
    site.wait_for_notification(SPEED, value=5)
    assert (site.value(TEMPERATURE), site.count("registered")) == (19.0, 1)

    assert site.code("read", "/3303/1/5700") == site.code("write", "/3303/1/5700", 1.0) == 404
    assert site.bridge.status()["problems"] == [
        "the virtual client press cannot serve /3303/1/5700: BadNodeIdUnknown"
    ]


def test_a_retransmitted_request_acts_once(scripted, plc):
    write = Message.of(PUT, SPEED, body=b"5", numbers={FORMAT: TEXT})
    assert [scripted.ask(write).code for _ in range(3)] == [204] * 3

    slow = Message.of(POST, STROKE, body=b"0='1',1='1.2'")
    scripted.send(slow)
    assert scripted.ask(slow).code == 204  # in a message of its own, after an acknowledgement
    assert scripted.ask(slow).code == 204
    assert plc.acts == ["written Speed 5", "called Stroke 1 1.2"]


def test_it_sends_neither_versions_on_instances_nor_repeated_attributes(scripted):
    """eclipse-leshan/leshan 1273 and 1229"""
    links = scripted.requests[0].body.decode()
    assert (links.count("ct="), links.count("ver=")) == (1, 0)
    assert sorted(scripted.requests[0].texts(15)) == ["b=U", "ep=press", "lt=120", "lwm2m=1.1"]


def test_a_server_that_has_forgotten_it_is_found_out_by_a_notification(make_press, plc):
    """zephyrproject-rtos/zephyr 38527"""
    site = make_press(lifetime="1h")
    site.value(TEMPERATURE, "observe")
    site.server.stop()
    site.server.start()
    plc.set("Temperature", 1.0)
    site.server.wait_for_client("press")


def test_an_observation_goes_on_after_an_error_and_ends_with_a_reset(scripted, plc):
    scripted.ask(Message.of(GET, TEMPERATURE, numbers={OBSERVE: 0}))
    wait_for(lambda: plc.monitored_items() == 1, "the monitored item")
    plc.set("Temperature", 0.0, "BadSensorFailure")
    assert scripted.others.get(timeout=30).code == 500
    plc.set("Temperature", 2.0)
    assert scripted.others.get(timeout=30).body == b"2"

    scripted.acknowledgement = RST
    plc.set("Temperature", 0.0, "BadSensorFailure")
    wait_for(lambda: plc.monitored_items() == 0, "the monitored item to go")


def test_the_last_of_quick_changes_is_confirmed(scripted, plc):
    scripted.ask(Message.of(GET, SPEED, numbers={OBSERVE: 0}))
    kinds = []
    for value in range(1, 20):
        plc.set("Speed", value)
        while (notification := scripted.others.get(timeout=30)).body != b"%d" % value:
            pass
        kinds.append(notification.kind)
        if notification.kind == NON:
            break
    again = scripted.others.get(timeout=30)
    assert (kinds[0], kinds[-1], again.kind, again.body) == (CON, NON, CON, notification.body)


def test_a_notification_that_an_outage_has_swallowed_is_sent_anew(scripted, plc):
    for path in (SPEED, TEMPERATURE):
        scripted.ask(Message.of(GET, path, numbers={OBSERVE: 0}))
    wait_for(lambda: plc.monitored_items() == 2, "the monitored items")
    scripted.acknowledgement = None
    plc.set("Speed", 5)
    plc.set("Temperature", 0.0, "BadSensorFailure")

    ids = {205: set(), 500: set()}  # a retransmission keeps its id
    while min(map(len, ids.values())) < 2:
        notification = scripted.others.get(timeout=30)
        assert notification.code == 500 or notification.body == b"5"
        if notification.kind == CON:
            ids[notification.code].add(notification.id)


def test_it_keeps_its_registration_and_outlives_the_lwm2m_server(make_press, transport):
    site = make_press(lifetime="3s")
    # A JVM's first handshake can take so long that the bridge registers a second time.
    wait_for(lambda: site.count("updated") >= 1, "an Update")
    registered, updated = site.count("registered"), site.count("updated")
    wait_for(lambda: site.count("updated") >= updated + 2, "two more Updates")
    assert (site.count("registered"), site.count("expired")) == (registered, 0)
    site.server.stop()
    site.server.start()
    site.server.wait_for_client("press")
    assert site.value(TEMPERATURE) == 21.5


def test_it_outlives_the_opc_ua_server(make_press, make_part):
    plc = make_part(Plc)
    site = make_press(plc, opcua={"timeout": "5s"})
    site.value(SPEED, "observe")

    plc.send_signal(signal.SIGSTOP)
    assert site.code("read", SPEED) == 504
    site.wait_for_notification(SPEED, code=503)
    assert site.code("write", SPEED, 1) == 503
    assert "has no session with" in site.bridge.status()["problems"][0]

    plc.kill()
    plc.environment["OTHER_NAMESPACES"] = "urn:example:other"
    plc.start()
    site.bridge.wait_for_log("press registered", count=2)  # which makes a server observe again
    assert site.value(SPEED, "observe") == 1200
    plc.set("Speed", 5)
    site.wait_for_notification(SPEED, value=5)
    assert site.code("read", TEMPERATURE) == 404  # it was named by its old index
    assert plc.acts == []


def test_an_encrypted_session_needs_trust_and_a_password(make_press, make_part):
    plc = make_part(Plc, secure=True)
    login = {"security": "Basic256Sha256", "user": USER, "passwordFile": "press.password"}
    site = make_press(plc, wait=False, opcua=login)
    site.bridge.wait_for_log("press has no session with .*ipe-bridge trust")
    assert site.server.ask("links", endpoint="press") is None

    assert site.bridge.run("trust", plc.folder / "plc.der").returncode == 0
    site.server.wait_for_client("press")
    assert site.code("write", SPEED, 9) == 204
    assert site.value(SPEED) == 9

    def browse(password):
        (plc.folder / "password").write_text(password)
        return site.bridge.run(
            "browse", plc.url, "--user", USER, "--password-file", plc.folder / "password"
        )

    assert len(json.loads(browse(PASSWORD).stdout)) == 11
    assert "check the user and the password" in browse("wrong").stderr


def test_a_wrong_key_is_told(plc, leshan, own, make_bridge):
    server = own(LeshanServer(leshan, f"coaps://127.0.0.1:{free_udp_port()}", {"press": KEY}))
    bridge = make_bridge(start=False, virtualClients=[client_of(plc, server.url, lifetime="4s")])
    (bridge.folder / "press.key").write_text("ff" * 16)
    bridge.start().wait_for_log("cannot register with .* the identity and the key")
    assert "is not registered" in bridge.status()["problems"][0]


def test_browse_prints_tags_that_work(make_press, plc):
    result = run_bridge("browse", plc.url, "--security", "None")
    tags = {tag["node"].rpartition("=")[2]: tag for tag in json.loads(result.stdout)}
    assert "/Press/Kind is left out" in result.stderr
    assert tags["Temperature"] == {
        "node": node("Temperature"),
        "path": "/26243/0/4",
        "writable": False,
    }

    site = make_press(tags=list(tags.values()))
    assert site.value(tags["Strokes"]["path"], format="TLV") == 2**63 + 5
    assert site.value(tags["Zones"]["path"]) == {"0": 10, "1": 20, "2": 30}
    assert site.code("write", tags["Setpoint"]["path"], 3.5) == 204
    assert site.code("execute", tags["Stroke"]["path"], "0='1',1='0'") == 204

    part = run_bridge("browse", plc.url, "--security", "None", "--node", node("Nothing"))
    assert (part.returncode, part.stdout) == (1, "")
    assert run_bridge("browse", plc.url).returncode == 2


def test_the_round_trip(plc, make_bridge, make_scada, tmp_path, secure, transport):
    """From an OPC UA server, through a virtual client and our own LwM2M server, to OPC UA."""
    objects = shutil.copytree(TEST_OBJECTS, tmp_path / "objects")
    shutil.copytree(BRIDGE_OBJECTS, objects, dirs_exist_ok=True)
    address = f"127.0.0.1:{free_udp_port()}"
    server = {"listen": address, "allowUnsecured": True}
    if secure:
        server = {
            "listenSecure": address,
            "devices": [{"endpoint": "press", "keyFile": "press.key"}],
        }
    client = client_of(plc, f"coap{'s' * secure}://{address}")
    bridge = make_bridge(
        start=False, lwm2m=server | {"objects": str(objects)}, virtualClients=[client]
    )
    (bridge.folder / "press.key").write_text(KEY)
    scada = make_scada(bridge.start(), "urn:modbus-ipe:lwm2m")

    wait_for(lambda: scada.status(f"press{LOCKED}", CACHED) == "Good", "the last instance")
    watch = scada.watch(f"press{TEMPERATURE}")
    plc.set("Temperature", 30.5)
    watch.wait_for(30.5)
    plc.set("Temperature", 0.0, "BadSensorFailure")
    watch.wait_for(status="BadDeviceFailure")
    plc.set("Temperature", 31.5)
    watch.wait_for(31.5)

    assert scada.write(f"press{SPEED}", 800) == "Good"
    assert scada.write(f"press{ZONES}", [4, 5]) == "Good"
    assert scada.call(f"press{STROKE}", "0='2',1='0'") == "Good"
    assert scada.write(f"press{SPEED}", 80000) == "BadInvalidArgument"
    assert scada.write(f"press{LOCKED}", 1) == "BadUserAccessDenied"
    assert plc.acts == ["written Speed 800", "written Zones [4, 5]", "called Stroke 2 0.0"]
    assert scada.value(f"press{SPEED}") == 800
