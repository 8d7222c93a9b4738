"""`make demo` and `make demo-bridge`, as a newcomer uses them."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest
from playwright.sync_api import expect

from harness import ROOT, Process, free_port, manual, wait_for
from harness.ae import Ae
from harness.browser import launch
from harness.dashboard import enter, open_device, row
from harness.process import LOOPBACK, PATIENCE, child_environment, port_is_free

PORTS = ("CSE_PORT", "GATEWAY_PORT", "BROKER_PORT", "DASHBOARD_PORT")
BEHIND = rb"UncertainLastUsableValue|BadOutOfService"  # late readings, and a late heartbeat


@pytest.fixture
def ports():
    return {name: free_port() for name in PORTS}


@pytest.fixture
def make_demo(own, tmp_path):
    """Leaves out the step that installs and builds."""

    def make(name, ports, target="demo", **variables):
        settings = {**ports, **variables, "DEMO_DIR": tmp_path / "demo", "VENV": sys.prefix}
        words = [f"{key}={value}" for key, value in settings.items()]
        command = ["make", "-sC", str(ROOT), "-o", f"{target}-build", target, *words]
        demo = own(Process(name, tmp_path, command))
        demo.environment["MAKEFLAGS"] = ""
        return demo.start()

    return make


def attempt(line, cwd=ROOT):
    options = {"cwd": cwd, "env": child_environment(), "timeout": 2 * PATIENCE}
    return subprocess.run(line, shell=True, capture_output=True, check=False, **options)


def output_of(result):
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def as_printed(line, cwd=ROOT):
    return output_of(attempt(line, cwd))


def read_once_caught_up(line):
    """On a busy machine the demo's CSE can fall behind, and the bridge then rightly says so."""

    def settled():
        result = attempt(line)
        return None if re.search(BEHIND, result.stdout) else result

    return output_of(wait_for(settled, "the CSE to catch up", timeout=180)).decode()


def descendants(pid):
    files = Path(f"/proc/{pid}/task").glob("*/children")
    children = [int(word) for file in files for word in file.read_text().split()]
    return children + [below for child in children for below in descendants(child)]


def test_what_it_prints_works_and_ctrl_c_stops_everything(make_demo, ports):
    demo = make_demo("demo", ports)
    demo.wait_for_log(r"battery \d+ %.*array [\d.]+ W.*load on 2.5 A.*meter [\d.]+ W", timeout=120)
    read, switch = re.findall(r"^  (curl .*)", demo.log, re.MULTILINE)

    assert 10 <= json.loads(as_printed(read))["cod:bat"]["lvl"] <= 100
    assert json.loads(as_printed(switch))["mb:epever-b.powerConsumption"]["loadSwitch"] is False
    demo.wait_for_log(r"load off 0(\.0)? A")
    assert b"relays" in as_printed(demo.wait_for_log(" status -c "))

    address = demo.wait_for_log("^Dashboard").split()[1]
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as page:
        assert page.read() == (ROOT / "dashboard/www/index.html").read_bytes()
    operator = Ae(*re.search(r"cse=(.*)&originator=(.*)", address).groups())
    assert operator.write("modbus-ipe/relays/relay3", {"state": True}).status == 2004

    second = make_demo("second", {name: free_port() for name in PORTS})
    second.wait_for_log("another demo is running")

    started = descendants(demo.pid)
    assert len(started) == 6  # the script, two simulators, the broker, the CSE and the gateway
    os.killpg(demo.pid, signal.SIGINT)
    demo.child.wait(PATIENCE)
    assert "Stopped" in demo.log
    assert "Traceback" not in demo.log
    assert [pid for pid in started if Path(f"/proc/{pid}").exists()] == []
    assert all(map(port_is_free, ports.values()))


@pytest.mark.parametrize("taken", PORTS)
def test_a_port_in_use_is_named_with_the_remedy(make_demo, ports, taken):
    with socket.create_server((LOOPBACK, ports[taken])):
        demo = make_demo("demo", ports)
        assert demo.child.wait(PATIENCE) != 0
    assert re.search(rf"port {ports[taken]}, .* is in use; .*make demo {taken}=", demo.log)
    assert "Starting" not in demo.log


def test_the_readme_leads_to_ones_own_device_on_the_dashboard_and_in_opc_ua(
    make_demo, ports, tmp_path
):
    _, start, client = manual.blocks("README.md", "sh")
    *save_table, make = start.text.splitlines()
    as_printed("\n".join(save_table), cwd=tmp_path)
    target, table = re.fullmatch(r"make (\S+) DEVICE=(\S+)", make).groups()
    port = free_port()
    demo = make_demo("demo", ports, target, OPCUA_PORT=port, DEVICE=tmp_path / table)
    demo.wait_for_log("load on", timeout=300)

    commands = client.text.replace(":4840", f":{port}").replace(".venv", sys.prefix)
    *setup, write, read = commands.splitlines()
    assert as_printed("\n".join([*setup, write])) == b""
    read = "\n".join([*setup, read])
    assert read_once_caught_up(read) == client.output
    with launch("chromium") as browser:
        page = browser.new_page()
        page.goto(demo.wait_for_log("^Dashboard").split()[1])
        open_device(page, "heater")
        expect(page.locator(".module").first).to_be_visible(timeout=PATIENCE * 1000)
        expect(page.get_by_text("Controls await")).to_be_hidden(timeout=PATIENCE * 1000)
        expect(row(page, "water/target").locator("input")).to_have_value(
            "55", timeout=PATIENCE * 1000
        )
        enter(page, "water/target", "48.5")
        wait_for(
            lambda: read_once_caught_up(read) == "48.5\n", "the dashboard's write", timeout=120
        )
        # A browser that is just ended leaves subscriptions, whose notifications keep ACME busy.
        page.goto("about:blank")
        admin = Ae(f"http://{LOOPBACK}:{ports['CSE_PORT']}/cse-mn", "CAdmin")
        wait_for(
            lambda: "/dashboard-" not in str(admin.discover("modbus-ipe", "ty=23")),
            "the page to unsubscribe",
            timeout=240,  # by when they have expired
        )

    def printed(pattern):
        return as_printed(demo.wait_for_log(pattern)).decode()

    def uaread(node):
        return read_once_caught_up(demo.wait_for_log(f"uaread .*{node}"))

    assert 15 <= float(uaread("/mine/water/temperature")) <= 30
    assert 10 <= float(uaread("/battery/level")) <= 100
    printed("uawrite .*/loadSwitch")
    demo.wait_for_log("load off", timeout=120)
    assert 19 <= float(uaread("thermometer/3303/0/5700")) <= 23
    printed("uawrite .*/bulb/brightness")
    assert uaread("/bulb/brightness") == "25\n"
    assert re.search(r"commandsDone +3\n", printed("ipe-bridge status"))
    os.killpg(demo.pid, signal.SIGINT)
    demo.child.wait(PATIENCE)
    assert "Stopped" in demo.log


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("absent.csv", None, "there is no file"),
        ("open.csv", "Name,Address,Type\npower,100,U16\n", "--numbering"),
        ("bad.json", '{"modules": 3}', "bad.json:1"),
    ],
)
def test_a_device_that_cannot_be_used_is_explained_before_anything_starts(
    make_demo, ports, tmp_path, name, content, message
):
    if content:
        (tmp_path / name).write_text(content)
    demo = make_demo("demo", ports, DEVICE=tmp_path / name)
    assert demo.child.wait(PATIENCE) != 0
    assert message in demo.log
    assert "Starting" not in demo.log
    assert "Traceback" not in demo.log
