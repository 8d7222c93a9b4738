"""The bridge's file, its commands and its installation."""

import json
import os
import re
import subprocess

import pytest

from harness import ROOT, manual, run_bridge
from harness.process import child_environment, program
from harness.schemas import schema_errors

CSE = {"url": "http://127.0.0.1:8081/cse-mn"}


def check(folder, config):
    (folder / "bridge.json").write_text(json.dumps(config, indent=1))
    return run_bridge("check", "-c", folder / "bridge.json")


def test_check_sums_up_a_valid_file(tmp_path):
    config = json.loads(manual.blocks("docs/bridge.md", "json")[0].text)
    (tmp_path / "scada.password").write_text("secret\n")
    assert check(tmp_path, config).stdout.endswith("OK (OPC UA on 0.0.0.0:4840, 1 user, onem2m)\n")
    assert check(tmp_path, {}).returncode == 0
    assert run_bridge("check", "-c", ROOT / "deploy/bridge.example.json").returncode == 0


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"opcua": {"lisen": "x"}}, 'did you mean "listen"'),
        ({"opcua": {"security": ["Basic256"]}}, '"security" cannot hold "Basic256"; '),
        ({"opcua": {"security": []}}, '"security" is empty; name at least one'),
        ({"opcua": {"users": [{"name": "a", "role": "operator"}]}}, "passwordFile"),
        ({"opcua": {"roles": [{"name": "a", "permissions": ["wirte"]}]}}, 'did you mean "write"'),
        ({"history": {"keep": 30}}, '"keep"'),
        ({"onem2m": {"expose": ["a"]}}, '"cse"'),
        ({"ocf": {"devices": [{"name": "a", "url": "coaps://127.0.0.1"}]}}, "OCF security"),
        ({"buses": []}, "this is a gateway file"),
        ({"version": 2}, "install a newer ipe-bridge"),
    ],
)
def test_program_and_schema_refuse_a_bad_file(tmp_path, config, message):
    result = check(tmp_path, config)
    assert (result.returncode, result.stdout) == (2, "")
    assert re.match(r".*bridge.json:\d+: .*; ", result.stderr)
    assert message in result.stderr
    assert schema_errors("bridge", config)


def test_every_error_is_reported_at_once(tmp_path):
    user = {"name": "a", "passwordFile": "hunter2", "role": "operater"}
    config = {
        "opcua": {"listen": "a:b", "users": [user, user], "anonymous": "admin"},
        "onem2m": {"cse": CSE, "expose": ["/a", "a/../b"], "originators": {"nobody": "Cx"}},
    }
    errors = check(tmp_path, config).stderr
    for part in ("not an address", 'did you mean "operator"', 'user "a" already', '"admin"'):
        assert part in errors
    for part in (
        '"/a" is not a path',
        '"a/../b" is not a path',
        '"nobody"',
        "cannot read the file",
    ):
        assert part in errors
    assert "hunter2" not in errors


def test_status_and_a_second_bridge(make_bridge, make_scada):
    bridge = make_bridge(start=False)
    assert "no bridge is running" in bridge.run("status").stderr
    make_scada(bridge.start())
    shown = bridge.run("status").stdout
    assert re.search(r"Bridge +version .* healthy", shown)
    assert re.search(r"anonymous +operator +127.0.0.1", shown)
    twin = bridge.run("run")
    assert (twin.returncode, f"process {bridge.pid} is already running" in twin.stderr) == (1, True)
    rival = make_bridge(opcua={"listen": bridge.config["opcua"]["listen"]}, start=False).run("run")
    assert rival.returncode == 1
    assert "Address already in use; stop what uses the port" in rival.stderr


def test_the_man_page_and_the_completion_know_every_command():
    commands = re.findall(r"^  ([a-z]+) ", run_bridge("--help").stdout, re.MULTILINE)
    page = (ROOT / "docs/ipe-bridge.1").read_text()
    assert [name for name in commands if not re.search(rf"^\.BI? {name}\b", page, re.M)] == []
    script = '. "$1"; COMP_WORDS=("$2" ""); COMP_CWORD=1; _ipe_bridge; echo "${COMPREPLY[@]}"'
    words = [ROOT / "deploy/completion/ipe-bridge.bash", program("IPE_BRIDGE", "ipe-bridge")[-1]]
    offered = subprocess.check_output(["bash", "-c", script, "bash", *words], text=True)
    assert offered.split() == commands


def test_it_installs_and_uninstalls(tmp_path):
    build = os.path.relpath(os.path.dirname(program("IPE_BRIDGE", "ipe-bridge")[-1]), ROOT)
    make = ["make", "-sC", ROOT, "-o", "bridge-program", f"BUILD={build}", f"DESTDIR={tmp_path}"]
    environment = child_environment({"MAKEFLAGS": ""})
    subprocess.run([*make, "install-bridge"], check=True, env=environment)
    installed = tmp_path / "usr/local/bin/ipe-bridge"
    assert subprocess.check_output([installed, "--version"]).startswith(b"ipe-bridge ")
    assert str(ROOT) not in subprocess.check_output(["ldd", installed], text=True)
    unit = (tmp_path / "usr/local/lib/systemd/system/ipe-bridge.service").read_text()
    assert "ExecStart=/usr/local/bin/ipe-bridge run" in unit
    schemas = {path.name for path in (tmp_path / "usr/local/share/ipe-bridge/schema").iterdir()}
    assert schemas == {"bridge.schema.json", "gateway.schema.json"}  # One refers to the other.
    subprocess.run([*make, "uninstall-bridge"], check=True, env=environment)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []
