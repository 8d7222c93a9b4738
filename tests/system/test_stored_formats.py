"""Release 0.2.0 wrote the files in stored/0.2.0/, and every later one must open them whole.

Never write them anew. The bridge's own certificate is left out, with its key. A copy gets the
ports of the test's own peers in place of those that it names, and times that have not yet aged
out. test_output_mqtt.py opens the list of topics.
"""

import csv
import json
import re
import shutil
import sqlite3
from datetime import UTC, datetime, timedelta

import pytest

from harness import ROOT, Gateway, free_port, run_bridge, run_ipe
from harness.coap import POST, Message, ScriptedPeer
from harness.ocf_device import OCF, OcfDevice, bulb
from harness.process import free_udp_port
from harness.scada import status_of, value_of

STORED = ROOT / "tests/system/stored/0.2.0"
DIMMED = datetime(2026, 12, 24, 22, 44, 44, 294665, UTC)  # a sample in the bridge's history
NEWER = '{"version": 2, "more": "of a later release"}\n'


def files(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def replace_in(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def write_newer(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(NEWER)


def move_times(state, shift):
    """The bridge rightly drops old samples and expired registrations. This changes nothing else."""
    seconds = int(shift.total_seconds())
    database = sqlite3.connect(state / "opcua-history.db")
    with database:
        database.execute("UPDATE Sample SET time = time + ?", [seconds * 10_000_000])
    database.close()
    store = state / "lwm2m-registrations.json"
    for entry in json.loads(store.read_text())["devices"]:
        replace_in(store, f":{entry['expires']}}}", f":{entry['expires'] + seconds}}}")


@pytest.fixture
def bridge_folder(tmp_path):
    folder = shutil.copytree(STORED / "bridge", tmp_path / "stored")
    (folder / "scada.password").write_text("scada-password\n")
    (folder / "pump.key").write_text("00" * 16)
    return folder


def test_the_bridge_file_and_the_certificates_open(bridge_folder):
    checked = run_bridge("check", "-c", bridge_folder / "bridge.json")
    assert "2 users, onem2m, lwm2m, virtualClients, ocf)" in checked.stdout, checked.stderr
    listed = run_bridge("certificates", "-c", bridge_folder / "bridge.json").stdout
    assert [line.split()[:2] for line in listed.splitlines()[1:]] == [
        ["trusted", "3C05CA2A09FE3A53613149A8240C9330358B6D30"],
        ["rejected", "1F4F9077D70E1278A9808E4C921FB3C96580558B"],
    ]


def test_the_bridge_goes_on_from_its_state(bridge_folder, make_bridge, make_scada, own):
    shift = timedelta(days=(datetime.now(UTC) - DIMMED).days - 1)  # to a day or two ago
    move_times(bridge_folder / "state", shift)
    ocf_store = bridge_folder / "state/ocf-devices.json"
    lamps = {}
    for entry in json.loads(ocf_store.read_text())["devices"]:
        lamp = OcfDevice(bulb(), name=entry["n"])
        lamp["/oic/d"].state |= {"di": entry["di"], "piid": entry["piid"]}
        lamps[entry["name"]] = own(lamp)
        replace_in(ocf_store, *(url.removeprefix("coap://") for url in (entry["url"], lamp.url)))
    stored, port = json.loads((bridge_folder / "bridge.json").read_text()), free_udp_port()
    listeners = {"listen": f"127.0.0.1:{port}", "listenSecure": f"127.0.0.1:{free_udp_port()}"}
    bridge = make_bridge(
        start=False,
        history=stored["history"],
        lwm2m=stored["lwm2m"] | listeners,
        ocf={
            "devices": [{"name": "lamp", "url": lamps["lamp"].url}],
            "discovery": {"interfaces": ["lo"], "port": free_port()},
        },
    )
    shutil.copytree(bridge_folder / "state", bridge.folder / "state")
    shutil.copy(bridge_folder / "pump.key", bridge.folder)
    scada = make_scada(bridge.start(), OCF)

    # Neither lamp answers discovery, so only the file can have told of the second.
    assert scada.wait_until_good("Desk-lamp/a/bulb/brightness") == 80
    scada.wait_until_good("lamp/a/bulb/brightness")
    history = scada.history("lamp/a/bulb/brightness")[:3]
    assert [value_of(v) or status_of(v) for v in history] == [80, 35, "BadShutdown"]
    assert history[1].SourceTimestamp == DIMMED + shift

    keys = ("endpoint", "state", "address", "security", "version")
    assert [[each[key] for key in keys] for each in bridge.status()["lwm2m"]["devices"]] == [
        ["meter", "asleep", "127.0.0.1:35667", "none", "1.0"],
        ["pump", "unreachable", "127.0.0.1:60270", "DTLS", "1.1"],
    ]
    meter = own(ScriptedPeer(lambda _: None, port))
    assert meter.ask(Message.of(POST, "/rd/38cb29b409f95242")).code == 204
    assert "3303" in make_scada(bridge, "urn:modbus-ipe:lwm2m").children("meter")


def test_newer_registrations_are_left_alone(make_bridge, own):
    port = free_udp_port()
    bridge = make_bridge(start=False, lwm2m={"listen": f"127.0.0.1:{port}", "allowUnsecured": True})
    path = bridge.folder / "state/lwm2m-registrations.json"
    write_newer(path)
    bridge.start()
    device = own(ScriptedPeer(lambda _: None, port))
    assert device.ask(Message.of(POST, "/rd", ["ep=pump"], b"</3303/0>")).code == 201
    problems = bridge.status()["problems"]
    bridge.stop()
    assert path.read_text() == NEWER
    assert f"a newer ipe-bridge wrote {path}, so no registration is kept" in problems


@pytest.mark.parametrize("command", [["run"], ["certificates"], ["trust", "1F4F9077"]])
def test_newer_certificate_folders_are_left_alone(make_bridge, command):
    bridge = make_bridge(start=False)
    pki = shutil.copytree(STORED / "bridge/state/pki", bridge.folder / "state/pki")
    write_newer(pki / "version.json")
    before = files(pki)
    result = bridge.run(*command)
    assert result.returncode == 1
    assert "pki: a newer ipe-bridge wrote it" in result.stderr
    assert files(pki) == before


def test_the_bridge_keeps_its_history_beside_a_gateways(make_bridge):
    bridge = make_bridge(start=False, history={})
    state = shutil.copytree(STORED / "gateway/state", bridge.folder / "state")
    before = files(state)
    assert bridge.start().status()["problems"] == []
    bridge.stop()
    assert files(state).items() >= before.items()


@pytest.mark.parametrize("source", ["folder", "backup"])
def test_the_gateways_history_and_sunspec_models_open(tmp_path, source):
    folder = tmp_path / "site"
    config = folder / "gateway.json"
    if source == "folder":
        shutil.copytree(STORED / "gateway", folder)
    else:
        folder.mkdir()
        restored = run_ipe(
            "restore", shutil.copy(STORED / "gateway.backup", tmp_path), "-c", config
        )
        assert restored.returncode == 0, restored.stderr
        assert files(folder).items() >= files(STORED / "gateway").items()

    rows = list(csv.DictReader(run_ipe("history", "-c", config, "shed").stdout.splitlines()))
    assert [(row["time"][11:], row["point"], row["value"], row["unit"]) for row in rows[:7]] == [
        ("22:44:53.894Z", "fan", "false", ""),
        ("22:44:53.901Z", "heat", "-4.5", "°C"),
        ("22:44:53.901Z", "used", "1243", "kWh"),
        ("22:44:53.901Z", "items", "0", ""),
        ("22:44:53.901Z", "note", "okM", ""),
        ("22:44:54.092Z", "heat", "21.5", "°C"),
        ("22:44:54.217Z", "heat", "", "°C"),
    ]
    assert len(rows) == 11

    points = run_ipe("check", "-c", config, "--points").stdout
    assert set(re.findall(r"^roof/(\w+)/", points, re.MULTILINE)) == {
        *("common", "inverter", "nameplate", "controls", "storage", "common2", "meter"),
        *("mppt", "mppt1", "mppt2"),
    }


def test_the_gateway_leaves_newer_state_alone(make_part, make_simulator, make_broker):
    roof = {"name": "roof", "slaveID": 1, "profile": "sunspec"}
    config = {
        "ae": {"name": "site", "listen": f"127.0.0.1:{free_port()}"},
        "stateDir": "state",
        "outputs": {"history": True, "mqtt": {"url": make_broker().url}},
        "buses": [make_simulator({1: "sunspec"}).bus(roof)],
    }
    gateway = make_part(Gateway, config, start=False)
    state = shutil.copytree(STORED / "gateway/state", gateway.folder / "state")
    database = sqlite3.connect(state / "history.db")
    database.execute("PRAGMA user_version = 2")
    database.close()
    for name in ("sunspec/roof.json", "outputs/mqtt.json"):
        write_newer(state / name)
    before = files(state)
    gateway.start()
    for name in ("sunspec/roof.json", "outputs/mqtt.json"):
        gateway.wait_for_log(f"{name} is not saved, because a newer modbus-ipe wrote it")
    gateway.wait_for_log("roof: online", count=2)  # first for its models, and then for its values
    gateway.stop()
    assert "history.db cannot be written: a later version wrote it" in gateway.log
    assert files(state).items() >= before.items()
