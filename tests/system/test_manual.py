"""The guides' commands and example files, and the bridge's reference.

Commands run as printed, except for their ports, in a folder that stands for the source tree.
"""

import configparser
import csv
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys

import pytest

from harness import ROOT, Gateway, Process, free_port, manual, run_bridge, run_ipe, wait_for
from harness.leshan import TEST_OBJECTS
from harness.process import child_environment, program
from harness.schemas import schema_errors

DEMO_PORTS = {"CSE": 8081, "GATEWAY": 8090, "BROKER": 1884, "DASHBOARD": 8000, "OPCUA": 4840}
IN_CSE_PORT = 8080
GATEWAY_GUIDES = ("cse", "other-cses", "connections", "resources", "operating", "outputs")
BRIDGE_GUIDES = ("bridge", "bridge-reference", "lwm2m", "ocf")
GUIDES = (*GATEWAY_GUIDES, *BRIDGE_GUIDES, "promises", "dashboard")
# Their rows name OPC UA's policies and types only as such.
UNLISTED_WORDS = ("[].opcua.security", "[].arguments")


class Tree:
    """Has the programs under test, and the CSE's settings, where a source tree has them."""

    def __init__(self, folder):
        self.folder = folder
        self.ports = {port: free_port() for port in (*DEMO_PORTS.values(), IN_CSE_PORT)}
        acme = [sys.executable, "-P", str(ROOT / "tests/system/harness/acme_on_loopback.py")]
        for name, words in {
            "build/modbus-ipe": program("MODBUS_IPE", "modbus-ipe"),
            "build/ipe-bridge": program("IPE_BRIDGE", "ipe-bridge"),
            ".venv/bin/acmecse": acme,
            ".venv/bin/uaread": [f"{sys.prefix}/bin/uaread"],
            ".venv/bin/uawrite": [f"{sys.prefix}/bin/uawrite"],
        }.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(f'#!/bin/sh\nexec {shlex.join(words)} "$@"\n')
            (folder / name).chmod(0o755)
        shutil.copytree(ROOT / "deploy/cse", folder / "deploy/cse")
        for settings in folder.glob("deploy/cse/*.ini"):
            settings.write_text(self.with_ports(settings.read_text()))

    def with_ports(self, text):
        usual = rf"\b({'|'.join(map(str, self.ports))})\b"
        return re.sub(usual, lambda port: str(self.ports[int(port[0])]), text)

    def blocks(self, name, language):
        return [self.with_ports(b.text) for b in manual.blocks(f"docs/{name}.md", language)]

    def run(self, *blocks):
        """Returns what each block prints. They share a shell, and every command must succeed."""
        script = "printf '\\0'\n".join(blocks)
        options = {"cwd": self.folder, "env": child_environment(), "timeout": 180, "text": True}
        result = subprocess.run(["sh", "-ec", script], capture_output=True, check=False, **options)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout.split("\0")

    def run_page(self, name):
        return self.run(*self.blocks(name, "sh"))


class Terminal(Process):
    """Runs a block whose last command stays in the foreground."""

    def __init__(self, name, tree, block):
        super().__init__(name, tree.folder, ["sh", "-ec", block])

    def __exit__(self, *_):
        if self.running:
            os.killpg(self.pid, signal.SIGKILL)
        self.stop()


@pytest.fixture
def tree(tmp_path):
    return Tree(tmp_path)


def follow_resources(tree, demo):
    answers = map(json.loads, "".join(tree.run_page("resources")).splitlines())
    devices, battery, load, read, solar, fault, latest, history, policy = (
        next(iter(answer.values())) for answer in answers
    )
    assert {address.split("/")[-1] for address in devices} == {"solar", "meter", "relays"}
    assert {"lvl", "dgt"} <= battery.keys() & latest.keys()
    assert load["loadSwitch"] is False
    demo.wait_for_log("load off")
    assert read["dataPoints"] == ["level"]
    assert json.loads(solar["dataCacheProperties"])["refreshRate"] == 0.5
    assert fault["sus"] is False
    assert history
    assert len(policy["pv"]["acr"]) == 2


def follow_operating(tree):
    status, health, metrics, reload, trace, _ = tree.run_page("operating")
    assert "Writes   1 done" in status
    assert health == "ok\n"
    assert "\nmodbus_ipe_slave_up{" in metrics
    assert "dry run" in reload
    assert re.search(r"shed +1 > .*\n.*shed +1 < ", trace)
    for name in ("gateway.json", "state/cache/solar.json"):
        original, copy = (tree.folder / "build" / site / name for site in ("demo", "restored"))
        assert copy.read_text() == original.read_text()


def follow_outputs(tree):
    (table,) = tree.run_page("outputs")
    levels = [row["value"] for row in csv.DictReader(table.splitlines()) if row["point"] == "level"]
    assert 10 <= float(levels[0]) <= 100


def follow_bridge_guides(tree, demo):
    (printed,) = tree.run_page("bridge")
    level, status = printed.split("\n", 1)
    assert 10 <= float(level) <= 100
    assert re.search(r"commandsDone +1\n", status)
    wait_for(lambda: "load on" in demo.log.splitlines()[-1], "the load to be on again")

    temperature, tags = tree.run_page("lwm2m")
    assert 19 <= float(temperature) <= 23
    assert "nsu=urn:modbus-ipe:onem2m;s=cse-mn/modbus-ipe/solar/battery/level" in tags
    assert tree.run_page("ocf") == ["25\n"]


def test_the_commands_against_the_demo(own, tree):
    """One test, so that one demo serves every page."""
    words = [f"{service}_PORT={tree.ports[port]}" for service, port in DEMO_PORTS.items()]
    words += [f"DEMO_DIR={tree.folder / 'build/demo'}", f"VENV={sys.prefix}"]
    command = ["make", "-sC", str(ROOT), "-o", "demo-bridge-build", "demo-bridge", *words]
    demo = own(Process("demo", tree.folder, command))
    demo.environment["MAKEFLAGS"] = ""
    demo.start().wait_for_log("load on", timeout=180)

    follow_resources(tree, demo)
    follow_operating(tree)
    follow_outputs(tree)
    follow_bridge_guides(tree, demo)


def test_the_commands_that_set_up_two_cses(own, tree, make_simulator):
    start_mn, start_in, application = tree.blocks("cse", "sh")
    (registrar,), (gateway_file,) = tree.blocks("cse", "ini"), tree.blocks("cse", "json")
    ini = configparser.ConfigParser(interpolation=None)
    ini.optionxform = str
    ini.read(tree.folder / "deploy/cse/mn.ini")
    ini.read_string(registrar)
    with (tree.folder / "deploy/cse/mn.ini").open("w") as file:
        ini.write(file)
    for name, block in (("in", start_in), ("mn", start_mn)):
        own(Terminal(name, tree, block)).start().wait_for_log("CSE started", timeout=120)

    config = json.loads(gateway_file)
    (bus,) = config["buses"]
    config["buses"] = [make_simulator({1: "epever-b"}).bus(*bus["devices"])]
    config["ae"] = {"name": "modbus-ipe", "listen": f"127.0.0.1:{free_port()}"}
    own(Gateway(tree.folder, config)).start()
    assert '"cod:bat"' in tree.run(application)[0]


@pytest.mark.parametrize("name", GUIDES)
def test_every_example_file_loads(name, tmp_path):
    shutil.copytree(TEST_OBJECTS, tmp_path / "objects")
    kind, run = ("bridge", run_bridge) if name in BRIDGE_GUIDES else ("gateway", run_ipe)
    for block in manual.blocks(f"docs/{name}.md", "json", "jsonc"):
        for secret in re.findall(r'File": "(.*?)"', block.text):
            (tmp_path / secret).write_text("00ff\n")
        (tmp_path / "example.json").write_text(block.text)
        result = run("check", "-c", tmp_path / "example.json")
        assert (result.returncode, result.stderr) == (0, ""), block.place
        assert schema_errors(kind, json.loads(block.text)) == [], block.place


def schema_keys(schema, prefix=""):
    """Yields each key that holds no further ones, as in opcua.users[].name, with its rule."""
    for key, rule in schema["properties"].items():
        if "properties" in rule:
            yield from schema_keys(rule, f"{prefix}{key}.")
        elif "properties" in rule.get("items", {}):
            yield from schema_keys(rule["items"], f"{prefix}{key}[].")
        else:
            yield prefix + key, rule


def test_the_bridges_reference_has_the_keys_words_and_defaults_of_its_schema():
    rows, prefix = {}, ""
    for line in manual.read("docs/bridge-reference.md").split("\n## The file\n")[1].splitlines():
        if section := re.fullmatch(r"### `(.*)`", line):
            prefix = f"{section[1]}."
        elif line.startswith("| `"):
            _, keys, meaning, default, _ = line.split("|")
            rows |= {prefix + key: (meaning, default) for key in re.findall(r"`(.*?)`", keys)}
    rules = dict(schema_keys(json.loads((ROOT / "bridge/app/bridge.schema.json").read_text())))
    assert rows.keys() == rules.keys()
    for key, (meaning, default) in rows.items():
        for word in rules[key].get("items", rules[key]).get("enum", []):
            assert f"`{word}`" in meaning or key.endswith(UNLISTED_WORDS), (key, word)
        if "default" in rules[key]:
            assert json.dumps(rules[key]["default"]).strip('"') in default, key


def test_the_bridges_reference_and_man_page_have_every_command_and_flag():
    reference = manual.read("docs/bridge-reference.md")
    man_page = manual.read("docs/ipe-bridge.1").replace("\\-", "-")
    commands = re.findall(r"^  ([a-z]+) ", run_bridge("--help").stdout, re.MULTILINE)
    assert re.findall(r"^\| `([a-z]+)", reference.split("\n## The file\n")[0], re.M) == commands
    for command in commands:
        for flag in re.findall(r"--[a-z-]+", run_bridge(command, "--help").stdout):
            assert flag in reference
            assert flag in man_page
