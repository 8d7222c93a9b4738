"""Seeing how the daemon is: `status`, /healthz, /metrics, the audit log and systemd."""

import contextlib
import ctypes
import json
import os
import re
import select
import socket
from pathlib import Path

import pytest

from harness import ROOT, device, free_port, wait_for
from harness.gateway import text_page
from harness.process import LOOPBACK, PATIENCE

PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT = 17, 0x4206, 0x4207
WAIT_FOR_THREADS = 0x40000000  # __WALL
SAMPLE = re.compile(r'modbus_ipe_([a-z_]+(?:\{(?:[a-z]+="[^"\\]*",?)+\})?) (\S+)')


@pytest.fixture
def slaves(make_simulator):
    return make_simulator({1: "dimmer", 2: "dimmer"}, turnaround="20ms")


def lamp(name="hall", slave_id=1, timeout="2s"):
    return device(name, slave_id, "dimmer", timeout=timeout)


def page(gateway, path):
    return text_page(gateway.config["ae"]["listen"], path)


def metrics(gateway):
    """The samples, by name and labels without the common prefix. Checks the page's syntax."""
    code, text = page(gateway, "/metrics")
    assert (code, text[-1]) == (200, "\n")
    samples, family = {}, None
    for line in text.splitlines():
        if typed := re.fullmatch(r"# TYPE modbus_ipe_(\w+) (counter|gauge)", line):
            family = typed[1]
            assert family.endswith("_total") == (typed[2] == "counter")
        elif not line.startswith("# HELP "):
            name, value = SAMPLE.fullmatch(line).groups()
            assert name.split("{")[0] == family
            assert name not in samples
            samples[name] = float(value)
    return samples


def test_the_table_the_json_and_the_metrics_tell_of_slaves_errors_and_writes(
    slaves, make_gateway, cse, viewer, writer
):
    slaves.fault(2, "silent")
    gateway = make_gateway([slaves.bus(lamp(), lamp("yard", 2, "100ms"))])
    hall = gateway.path("hall", "dimming")
    gateway.wait_for_log("yard: offline")
    slaves.fault(1, "bad-crc", on="read", times=1)
    slaves.fault(1, "exception", on="write", skip=2)
    attempts = [(writer, 1), (writer, 2), (writer, 3), (writer, -1), (cse.admin, 4)]
    statuses = [ae.write(hall, {"brightness": value}).status for ae, value in attempts]
    assert statuses == [2004, 2004, 5000, 4000, 4103]
    wait_for(lambda: metrics(gateway)['bus_load_ratio{bus="rs485"}'] > 0, "a measured load")
    wait_for(lambda: any(frame.outcome == "bad-crc" for frame in slaves.frames()))
    slaves.wait_for_frames(2, slave=1)

    report = gateway.status()
    [bus] = report["buses"]
    good, dead = bus["devices"]
    assert (report["ae"], report["healthy"], report["cse"]["up"]) == (gateway.ae_name, True, True)
    assert report["writes"] == {"done": 2, "failed": 1, "invalid": 1, "denied": 1}
    assert report["outbox"]["delivered"] >= 2
    assert 0 < bus["load"] <= 1
    assert (good["name"], good["state"], dead["state"]) == ("hall", "online", "offline")
    assert (good["requests"]["bad_frame"], good["requests"]["exception"]) == (1, 1)
    assert good["turnaround"] >= 0.015
    assert dead["requests"]["timeout"] > dead["requests"]["ok"] == 0

    table = gateway.run("status")
    assert (table.returncode, table.stderr) == (0, "")
    for row in (
        r"Writes +2 done, 1 failed, 1 invalid, 1 denied",
        r"Outbox +\d+ waiting, \d+ delivered, 0 merged, 0 dropped",
        r"Bus rs485: open, load \d+%",
        r"hall +1 +online +[\d.]+ ms +\d+ +1 bad_frame, 1 exception +write to dimming failed.*",
        r"yard +2 +offline .* 0 +\d+ timeout +offline: slave 2 did not answer.*",
    ):
        assert re.search(f"^{row}$", table.stdout, re.MULTILINE), table.stdout

    samples = metrics(gateway)
    expected = {
        "healthy": 1,
        'slave_up{bus="rs485",device="hall"}': 1,
        'slave_up{bus="rs485",device="yard"}': 0,
        'slave_requests_total{bus="rs485",device="hall",result="bad_frame"}': 1,
        'readings_dropped_total{reason="overflowed"}': 0,
        **{f'writes_total{{result="{key}"}}': count for key, count in report["writes"].items()},
    }
    assert {name: samples[name] for name in expected} == expected
    assert samples['slave_turnaround_seconds{bus="rs485",device="hall"}'] >= 0.015
    manual = (ROOT / "docs/operating.md").read_text()
    assert {name for name in samples if f"`{name.split('{')[0]}`" not in manual} == set()
    assert viewer.get(hall)["brightness"] == 2


def test_status_finds_the_daemon_after_its_file_has_changed_or_gone_bad(slaves, make_gateway):
    gateway = make_gateway([slaves.bus(lamp())])
    name = gateway.ae_name
    for changes, remark in (
        ({"ae": {"name": "renamed"}}, "restart"),
        ({"ae": {"name": name}, "heartbeat": "never"}, "heartbeat"),
    ):
        gateway.configure(**changes)
        result = gateway.run("status", "--json")
        assert (result.returncode, json.loads(result.stdout)["ae"]) == (0, name)
        assert remark in result.stderr

    gateway.reload()
    gateway.wait_for_log("reload rejected")
    wait_for(lambda: page(gateway, "/healthz")[0] == 503, "ill health")
    assert "the last reload was rejected" in gateway.run("status").stdout
    gateway.stop()
    assert gateway.run("status").returncode == 2


def test_healthz_names_a_lost_port_and_recovers(slaves, make_gateway):
    gateway = make_gateway([slaves.bus(lamp())])
    assert page(gateway, "/healthz") == (200, "ok\n")
    assert page(gateway, "/health")[0] == 404

    slaves.send("unplug")
    wait_for(lambda: page(gateway, "/healthz")[0] == 503, "ill health")
    assert page(gateway, "/healthz")[1].startswith("bus rs485: ")
    assert metrics(gateway)['bus_up{bus="rs485"}'] == 0
    assert re.search("NOT HEALTHY.*Problem +bus rs485.*DOWN", gateway.run("status").stdout, re.S)
    slaves.send("replug")
    wait_for(lambda: page(gateway, "/healthz") == (200, "ok\n"), "good health")


@pytest.fixture
def systemd(tmp_path):
    """The socket that a service manager listens on."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0modbus-ipe-test/{os.getpid()}/{tmp_path.name}")
        manager.settimeout(PATIENCE)
        yield manager


def supervise(gateway, systemd):
    name = systemd.getsockname()[1:].decode()
    gateway.environment.update(NOTIFY_SOCKET=f"@{name}", WATCHDOG_USEC="1500000")
    gateway.start(wait=False)


def next_state(systemd):
    while (message := systemd.recv(256)) == b"WATCHDOG=1":
        pass
    return message.decode().split()[0]


def pending(systemd):
    messages = []
    while select.select([systemd], [], [], 0)[0]:
        messages.append(systemd.recv(256))
    return messages


def test_without_a_cse_it_is_ready_for_systemd_and_unhealthy_with_a_growing_outbox(
    slaves, make_gateway, systemd
):
    nowhere = {"url": f"http://{LOOPBACK}:{free_port()}/cse-mn"}
    slaves.count(1, "dimming/brightness")
    bus = slaves.bus(lamp())
    gateway = make_gateway([bus], cse=nowhere, outbox={"maxReadings": 3}, start=False)
    supervise(gateway, systemd)
    assert next_state(systemd) == "READY=1"
    assert [systemd.recv(256) for _ in range(2)] == [b"WATCHDOG=1", b"WATCHDOG=1"]

    wait_for(lambda: metrics(gateway)['readings_dropped_total{reason="overflowed"}'] > 0, "drops")
    samples = metrics(gateway)
    assert (samples["healthy"], samples["cse_up"], samples["outbox_depth"]) == (0, 0, 3)
    code, text = page(gateway, "/healthz")
    assert code == 503
    assert gateway.status()["problems"] == text.splitlines() != []

    for changes in ({}, {"heartbeat": "never"}):  # systemd waits for READY after a bad file too
        pending(systemd)
        gateway.reload(**changes)
        assert [next_state(systemd) for _ in range(2)] == ["RELOADING=1", "READY=1"]
    assert gateway.stop() == 0
    assert next_state(systemd) == "STOPPING=1"


def threads(gateway):
    return {int(task.name) for task in Path(f"/proc/{gateway.pid}/task").iterdir()}


@contextlib.contextmanager
def frozen(thread):
    """Halts one thread of a child, as a debugger does."""
    libc = ctypes.CDLL(None, use_errno=True)

    def ptrace(request):
        if libc.ptrace(request, thread, None, None) != 0:
            raise OSError(ctypes.get_errno(), f"ptrace cannot halt thread {thread}")

    ptrace(PTRACE_SEIZE)
    ptrace(PTRACE_INTERRUPT)
    os.waitpid(thread, WAIT_FOR_THREADS)
    try:
        yield
    finally:
        ptrace(PTRACE_DETACH)


def test_the_watchdog_goes_unfed_while_a_bus_thread_is_stuck(slaves, make_gateway, systemd):
    gateway = make_gateway([slaves.bus(lamp())], start=False)
    supervise(gateway, systemd)
    gateway.wait_until_ready()
    others = threads(gateway)
    slaves.configure(1, turnaround="400ms")  # longer than the period, so the thread never idles
    gateway.reload(buses=[slaves.bus(lamp(timeout="500ms"), name="cellar")])
    gateway.wait_for_log("reloaded")
    [bus_thread] = threads(gateway) - others
    slaves.wait_for_frames(2)

    with frozen(bus_thread):
        gateway.wait_for_log("error: the thread of cellar is stuck")
        pending(systemd)
        assert select.select([systemd], [], [], 1.5)[0] == []
        assert page(gateway, "/healthz")[0] == 503
        assert "cellar is stuck" in gateway.status()["problems"][0]
    assert systemd.recv(256) == b"WATCHDOG=1"


def test_a_second_daemon_for_one_ae_is_refused_and_the_first_goes_on(
    slaves, make_simulator, make_gateway, writer
):
    first = make_gateway([slaves.bus(lamp())])
    elsewhere = make_simulator({1: "dimmer"}).bus(lamp("yard"))
    url = first.config["cse"]["url"]
    for spelling in (url, f"{url}/"):
        second = make_gateway(
            [elsewhere], ae={"name": first.ae_name}, cse={"url": spelling}, wait=False
        )
        assert second.child.wait(PATIENCE) == 1
        assert f"process {first.pid} is already running" in second.log
    assert writer.write(first.path("hall", "dimming"), {"brightness": 7}).status == 2004

    first.kill()
    stopped = first.run("status")
    assert (stopped.returncode, stopped.stdout) == (1, "")
    assert "no gateway is running" in stopped.stderr
    second.start()
    assert first.status()["buses"][0]["devices"][0]["name"] == "yard"


def test_changes_of_settings_and_mappings_are_audited_and_reads_are_not(
    slaves, make_gateway, cse, viewer, writer
):
    gateway = make_gateway([slaves.bus(lamp())], mapping="cse", access={"admin": ["Cengineer"]})
    hall = gateway.path("hall", "dimming")
    mapping = {"nodnProperties": viewer.wait_for_values(hall, {"brightness": 0})["nodnProperties"]}
    viewer.write(f"{hall}/read", {})
    writer.write(hall, {})
    writer.write(gateway.path("hall"), {"dataCacheProperties": '{"status": "of"}'})
    writer.write(hall, mapping)
    cse.ae("Cengineer").write(hall, mapping)
    writer.write(hall, {"brightness": 7})

    gateway.wait_for_log('audit: .*{"brightness":7}')
    line = r'^\d{4}-\d\d-\d\dT[\d:.]+Z audit: write by (\S+) to (\S+): (\w+ \(\d+\)).*: \{"(\w+)":'
    assert re.findall(line, gateway.log, re.MULTILINE) == [
        ("Cdashboard", "hall", "failed (4000)", "dataCacheProperties"),
        ("Cdashboard", "hall/dimming", "failed (4005)", "nodnProperties"),
        ("Cengineer", "hall/dimming", "done (2000)", "nodnProperties"),
        ("Cdashboard", "hall/dimming", "done (2000)", "brightness"),
    ]
    assert gateway.log.count("audit: ") == 4
