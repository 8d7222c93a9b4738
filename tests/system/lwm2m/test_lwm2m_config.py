"""The two LwM2M sections of the bridge file."""

import json
import re
import shutil

import pytest

from harness import run_bridge
from harness.leshan import TEST_OBJECTS

TAG = {"node": "ns=2;s=T", "path": "/3303/0/5700"}
PUMP = {"endpoint": "pump", "keyFile": "good.key"}


def server(**changes):
    return {"lwm2m": {"allowUnsecured": True} | changes}


def client(*tags, **changes):
    opcua = {"url": "opc.tcp://127.0.0.1:4841"} | changes.pop("opcua", {})
    basic = {
        "endpoint": "press",
        "opcua": opcua,
        "server": "coap://127.0.0.1",
        "tags": [TAG, *tags],
    }
    return {"virtualClients": [basic | changes]}


@pytest.fixture
def check(tmp_path):
    shutil.copytree(TEST_OBJECTS, tmp_path / "objects")
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken/1.xml").write_text("<LWM2M>\n<Object>")
    (tmp_path / "good.key").write_text("00ff\n")
    (tmp_path / "words.key").write_text("secretPSK\n")

    def run(config):
        (tmp_path / "bridge.json").write_text(json.dumps(config, indent=1))
        return run_bridge("check", "-c", tmp_path / "bridge.json")

    return run


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"lwm2m": {}}, "no device could register"),
        (server(listen="plant.example:5683"), "is not an address to listen on"),
        (server(listen="127.0.0.1:5684", devices=[PUMP]), "UDP and DTLS would share port 5684"),
        (server(objects="nowhere"), "nowhere cannot be read"),
        (server(objects="."), "has no object descriptions"),
        (server(objects="broken"), "1.xml:2: this is not well-formed XML"),
        (server(dynamic={"/3303/0": True}), "without an instance"),
        (server(pmax="1500ms"), "whole seconds"),
        (server(pmin="5min"), '"pmin" is longer than "pmax"'),
        (server(devices=[PUMP, PUMP]), "is listed twice"),
        (
            server(devices=[PUMP, PUMP | {"endpoint": "fan", "identity": "pump"}]),
            "has the identity",
        ),
        (server(devices=[PUMP | {"keyFile": "words.key"}]), "in hexadecimal"),
        (server(devices=[PUMP | {"keyFile": "absent.key"}]), "absent.key cannot be used"),
        (server(devices=[{"endpoint": "a/b"}]), "no slash"),
        ({"lwm2m": {"listen": "127.0.0.1", "devices": [{"endpoint": "fan"}]}}, "has no key"),
        ({"virtualClients": {}}, "is not a list"),
        ({"virtualClients": client()["virtualClients"] * 2}, "another client registers there"),
        (client(server="coaps://127.0.0.1"), '"keyFile"'),
        (client(keyFile="good.key"), "would not use the key"),
        (client(server="http://127.0.0.1"), "is not an LwM2M server's URL"),
        (client(opcua={"url": "127.0.0.1:4840"}), "is not an OPC UA URL"),
        (client(opcua={"user": "bridge"}), '"passwordFile"'),
        (client(TAG), "/3303/0/5700 is used twice"),
        (client({"node": "Speed", "path": "/9/0/1"}), "is not a NodeId"),
        (client({"node": "i=1", "path": "/9/0"}), "is not the path of a resource"),
        (client({"node": "i=1", "path": "/1/0/9"}), "belongs to LwM2M itself"),
        (client({"node": "i=1", "path": "/3303/0/5605"}, objects="objects"), "is executable"),
        (
            client({"node": "i=1", "path": "/9/0/1", "object": "i=2", "arguments": ["Guid"]}),
            "an argument cannot",
        ),
        (
            client({"node": "i=1", "path": "/9/0/1", "object": "i=2", "writable": False}),
            "can always execute a method's tag",
        ),
        (client(batches=[{"tags": ["/9/0/1"]}]), "/9/0/1 is not the path of a variable"),
        (client(batches=[{"tags": [TAG["path"]] * 2}]), "in the batch twice"),
        (client(composites=[{"input": "/9/0"}]), "no tag lies in /9/0"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_gets_its_place_cause_and_remedy(check, config, message):
    result = check(config)
    problems = [line for line in result.stderr.splitlines() if re.search(r"\.\w+:\d+: .*; ", line)]
    assert (result.returncode, len(problems)) == (2, 1), result.stderr
    assert message in problems[0]
    assert "secretPSK" not in result.stderr
