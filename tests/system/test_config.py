"""The gateway file, through `check`: its errors, and the ways it gets saved."""

import json
import re

import pytest

from harness import ROOT, run_ipe

PROFILE = """\
{
  // Température
  "deviceClass": "deviceHeater",
  "modules": [{
    "name": "heating", "period": "1s",
    "dataPoints": [
      { "name": "target", "registerType": "holdingRegister", "address": "0x10", "unit": "°C" },
      { "name": "limit", "registerType": "holdingRegister", "address": 17, "scale": 0.1 }
    ]
  }]
}
"""

GATEWAY = """\
{
  "cse": { "url": "http://127.0.0.1:8081/cse-mn" }, // größer
  "access": { "read": ["Cviewer"], "write": ["Cdashboard"] },
  "buses": [{
    "name": "rs485", "port": "tty", "baud": 19200, "format": "8E1",
    "devices": [
      { "name": "heater", "slaveID": 1, "profile": "heater.json", "timeout": "200ms" },
      { "name": "room", "slaveID": 2, "profile": "xy-md02" }
    ]
  }]
}
"""


@pytest.fixture
def run(tmp_path):
    def run_on(*command, gateway=GATEWAY, profile=PROFILE):
        for name, content in ("gateway.json", gateway), ("heater.json", profile):
            text = json.dumps(content) if isinstance(content, dict) else content
            (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return run_ipe(*command, "-c", "gateway.json", cwd=tmp_path)

    (tmp_path / "secret").write_text("hunter2\n")
    return run_on


def changed(text, old, new):
    assert text.count(old) == 1
    return text.replace(old, new)


def test_a_sound_file_is_summed_up(run):
    result = run("check")
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout == "gateway.json: OK (1 bus, 2 devices, 8 data points)\n"


def test_the_example_is_sound():
    result = run_ipe("check", "-c", ROOT / "deploy/gateway.example.json")
    assert (result.returncode, result.stderr) == (0, "")


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda text: f"\ufeff{text}".encode("utf-16-be"),
    "utf-16-without-bom": lambda text: text.encode("utf-16-le"),
    "trailing-commas": lambda text: re.sub(r"([}\]])(\n *[}\]])", r"\1,\2", text).encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_files_load_alike_however_they_were_saved(run, way):
    save = SAVED[way]
    assert save(GATEWAY) != GATEWAY.encode()
    plan = run("plan", gateway=save(GATEWAY), profile=save(PROFILE))
    assert "19200 baud, 8E1" in plan.stdout
    assert plan.stdout == run("plan").stdout
    sdt = run("export", "sdt", gateway=save(GATEWAY), profile=save(PROFILE))
    assert 'unitOfMeasure="°C"' in sdt.stdout
    assert sdt.stdout == run("export", "sdt").stdout


@pytest.mark.parametrize("way", SAVED)
def test_errors_keep_their_line_however_the_file_was_saved(run, way):
    result = run("check", gateway=SAVED[way](changed(GATEWAY, '"slaveID": 2', '"slaveID": 1')))
    assert result.stderr.startswith("gateway.json:8: ")


URL = '"http://127.0.0.1:8081/cse-mn"'
GATEWAY_ERRORS = [
    ('"baud"', '"buad"', 5, 'did you mean "baud"?'),
    ('"slaveID": 2', '"slaveId": 2', 8, 'did you mean "slaveID"?'),
    ('"baud": 19200', '"baud": 19200, "baud": 9600', 5, '"baud"'),
    ('"slaveID": 2', '"slaveID": 1', 8, '"heater" on this bus already has slaveID 1'),
    ('"slaveID": 2', '"slaveID": 256', 8, "255"),
    ('"slaveID": 2', '"slaveID": 0', 8, "broadcast"),
    ('"slaveID": 2', '"slaveID": 2.5', 8, "slaveID"),
    ('"room"', '"heater"', 8, 'already has a device named "heater"'),
    ('"room"', '"living room"', 8, "living room"),
    ('"room"', '"a/b"', 8, "a/b"),
    ('"room"', '"la"', 8, "reserved"),
    ('"room"', '"readers.ipe"', 8, "reserved"),
    ('"xy-md02"', '"xy-md03"', 8, "modbus-ipe profiles"),
    ('"heater.json"', '"missing.json"', 7, "there is no profile at"),
    ('"200ms"', "200", 7, "timeout"),
    ('"200ms"', '"200"', 7, "timeout"),
    ("19200", "14400", 5, "use one of: 300, "),
    ('"8E1"', '"9E1"', 5, "8E1"),
    ('"port": "tty"', '"port": "tty", "tcp": "127.0.0.1"', 4, "several lines"),
    ('"port": "tty"', '"rtuOverTcp": "127.0.0.1"', 5, "not a host and port"),
    ('"port": "tty"', '"port": "tty", "gpioLine": 4', 5, "has no effect"),
    ('"Cdashboard"', '"all"', 3, "wildcard"),
    ('"Cdashboard"', '"Cmodbus-ipe"', 3, "own AE-ID"),
    (URL, '"http://127.0.0.1:8081"', 2, "lacks the CSE's name"),
    (URL, '"127.0.0.1:8081/cse-mn"', 2, "wrong scheme"),
    (URL, URL + ', "tls": {}', 2, "not encrypted"),
    (URL, URL + ', "dialect": "om2m", "writes": "blocking"', 2, "no blocking updates"),
    ('"200ms" },', '"200ms" }', 7, "a comma is missing"),
]

PROFILE_ERRORS = [
    ('"address": 17', '"address": 17, "address": 18', 8, '"address"'),
    ('"address": 17', '"address": 16', 8, "target"),
    ('"limit"', '"target"', 8, "target"),
    ('"limit"', '"upper limit"', 8, "upper limit"),
    ('"limit"', '"lbl"', 8, "lbl"),
    ('"heating"', '"faultDetection"', 5, "faultDetection"),
]


def assert_error(result, place, words):
    assert (result.returncode, result.stdout) == (2, "")
    lines = [line for line in result.stderr.splitlines() if place in line and words in line]
    assert lines, result.stderr
    assert "; " in lines[0], "it gives no remedy"


@pytest.mark.parametrize(("old", "new", "line", "words"), GATEWAY_ERRORS)
def test_an_error_has_file_line_and_remedy(run, old, new, line, words):
    assert_error(run("check", gateway=changed(GATEWAY, old, new)), f"gateway.json:{line}: ", words)


@pytest.mark.parametrize(("old", "new", "line", "words"), PROFILE_ERRORS)
def test_so_has_an_error_in_a_profile(run, old, new, line, words):
    assert_error(run("check", profile=changed(PROFILE, old, new)), f"heater.json:{line}: ", words)


def test_one_run_shows_every_error(run):
    gateway = changed(changed(GATEWAY, "19200", "1234"), '"room"', '"la"')
    result = run("check", gateway=gateway, profile=changed(PROFILE, '"limit"', '"lbl"'))
    places = sorted(re.findall(r"\w+\.json:\d+", result.stderr))
    assert places == ["gateway.json:5", "gateway.json:8", "heater.json:8"]


@pytest.mark.parametrize(
    "keys", ['"http://me:hunter2@127.0.0.1/cse"', URL + ', "tokenFile": "hunter2"']
)
def test_a_misplaced_secret_is_not_repeated(run, keys):
    result = run("check", gateway=changed(GATEWAY, URL, keys))
    assert_error(result, "gateway.json:2: ", "")
    assert "hunter2" not in result.stderr


def test_a_profile_may_end_in_capitals(run, tmp_path):
    (tmp_path / "HEATER.JSON").write_text(PROFILE)
    result = run("export", "acme", gateway=changed(GATEWAY, "heater.json", "HEATER.JSON"))
    assert '"mb:HEATER.heating"' in result.stdout


def test_the_line_defaults_to_the_profiles(run):
    def plan(*profiles):
        devices = [{"name": p, "slaveID": n, "profile": p} for n, p in enumerate(profiles, 1)]
        return run("plan", gateway={"buses": [{"name": "a", "port": "tty", "devices": devices}]})

    assert "2400 baud, 8N1" in plan("eastron-sdm120").stdout
    assert_error(plan("eastron-sdm120", "epever-b"), "gateway.json:1: ", "2400 but epever-b")


def test_the_point_of_access_has_the_bindings_scheme(run):
    def check(scheme, **mqtt):
        return run("check", gateway={"ae": {"url": f"{scheme}://127.0.0.1:1"}, "buses": [], **mqtt})

    assert check("http").returncode == 0
    assert check("mqtt", mqtt={"url": "mqtt://127.0.0.1"}).returncode == 0
    assert_error(check("mqtt"), "gateway.json:1: ", "wrong scheme")
    assert_error(
        check("http", mqtt={"url": "mqtt://127.0.0.1"}), "gateway.json:1: ", "wrong scheme"
    )


def test_only_the_daemon_needs_a_cse(run):
    gateway = changed(GATEWAY, f'"cse": {{ "url": {URL} }},', "")
    assert run("check", gateway=gateway).returncode == 0
    assert_error(run("run", gateway=gateway), "gateway.json", 'needs a "cse" section')
