"""Point values on /metrics, as Prometheus reads them; the shipped rules and Grafana dashboard."""

import json
import re
import subprocess
import time
from urllib.parse import urlencode

import pytest

from harness import ROOT, Process, device, free_port, run_ipe, wait_for
from harness.process import LOOPBACK, is_listening
from harness.shed import DEVICE_LABEL, NOTE, POINT_LABEL, Shed, fetch

SHIPPED = ROOT / "deploy/monitoring"


class Prometheus(Process):
    """With the shipped configuration and rules, but quicker."""

    def __init__(self, folder, target):
        self.port = free_port()
        address = f"--web.listen-address={LOOPBACK}:{self.port}"
        options = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", address]
        super().__init__("prometheus", folder, ["prometheus", *options])
        settings = (SHIPPED / "prometheus.yml").read_text().replace("127.0.0.1:8090", target)
        settings = settings.replace("15s", "1s\n  evaluation_interval: 1s")
        (folder / "prometheus.yml").write_text(settings)
        (folder / "alerts.yml").write_text((SHIPPED / "alerts.yml").read_text())

    def wait_until_ready(self):
        self.wait_while_running(lambda: is_listening(self.port), "an open port")
        self.wait_while_running(lambda: self.get("-/ready")[0] == 200, "readiness")

    def get(self, path):
        return fetch(f"http://{LOOPBACK}:{self.port}/{path}")

    def query(self, expression):
        status, body = self.get("api/v1/query?" + urlencode({"query": expression}))
        assert status == 200, body
        return [(s["metric"], float(s["value"][1])) for s in json.loads(body)["data"]["result"]]


def promtool(*arguments, **options):
    command = ["promtool", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_rules_fire_when_they_should():
    promtool("check", "config", SHIPPED / "prometheus.yml")
    promtool("test", "rules", ROOT / "tests/system/alerts_test.yml")


def test_prometheus_reads_values_and_labels_while_the_cse_is_down(make_part):
    cse = {"url": f"http://{LOOPBACK}:{free_port()}/cse"}
    shed = Shed(make_part, wait=False, cse=cse, outputs={"metrics": True, "history": True})
    prometheus = make_part(Prometheus, shed.gateway.config["ae"]["listen"])
    heat = 'modbus_ipe_point_value{device="shed",module="air",point="heat",unit="°C"}'
    assert wait_for(lambda: prometheus.query(heat), timeout=60)[0][1] == -4.5
    promtool("check", "metrics", input=shed.page("metrics")[1])
    [(info, _)] = prometheus.query('modbus_ipe_point_info{point="heat"}')
    assert (info["device_label"], info["point_label"]) == (DEVICE_LABEL, POINT_LABEL)
    assert info["module_label"] == 'Luft "innen"'
    assert prometheus.query("modbus_ipe_point_text")[0][0]["text"] == NOTE
    age = 'time() - modbus_ipe_point_read_timestamp_seconds{point="heat"}'
    assert 0 <= prometheus.query(age)[0][1] < 15
    assert prometheus.query("modbus_ipe_cse_up")[0][1] == 0

    dashboard = json.loads((SHIPPED / "grafana-dashboard.json").read_text())
    for panel in dashboard["panels"]:
        expression = re.sub(r"\$(gateway|device)", ".+", panel["targets"][0]["expr"])
        expression = expression.replace("$__rate_interval", "1m")
        if panel["title"] in ("Power", "Voltage", "Current", "Percentages"):  # the shed has none
            assert prometheus.query(expression) == []
        else:
            wait_for(lambda e=expression: prometheus.query(e), panel["title"])
    for name in set(re.findall(r"modbus_ipe_\w+", (SHIPPED / "alerts.yml").read_text())):
        assert prometheus.query(name), name

    shed.slave.fault(1, "silent")
    wait_for(lambda: prometheus.query('ALERTS{alertname="ModbusDeviceOffline",device="shed"}'))
    assert prometheus.query("modbus_ipe_point_value") == []
    shed.gateway.kill()
    wait_for(lambda: prometheus.query('ALERTS{alertname="ModbusGatewayGone",instance!=""}'))


def test_a_gateway_without_a_cse_is_healthy_and_queues_nothing(make_part):
    shed = Shed(make_part, outputs={"metrics": True})
    shed.slave.set(1, "coil", 0, 1)
    wait_for(lambda: shed.metric("fan") == 1 and shed.metric("heat") == -4.5)
    assert shed.metric("heat", "read_timestamp_seconds") == pytest.approx(time.time(), abs=15)
    assert shed.metric("clear") is None
    assert shed.page("healthz") == (200, "ok\n")
    assert "modbus_ipe_cse_up" not in shed.page("metrics")[1]
    status = shed.gateway.run("status")
    assert ", healthy" in status.stdout
    assert status.stderr == ""
    assert "already running" in shed.gateway.run("run").stderr
    refusal = shed.gateway.run("write", "shed/status/fan=off").stderr
    assert "only one master" in refusal
    assert "CSE" not in refusal

    shed.slave.set(1, "inputRegister", 0, 32767)  # its marker for no data
    wait_for(lambda: shed.metric("heat") is None)
    assert shed.metric("heat", "read_timestamp_seconds") is None
    assert shed.metric("used") == 100

    shed.gateway.reload(outputs={"metrics": False})
    wait_for(lambda: "modbus_ipe_point" not in shed.page("metrics")[1])
    shed.gateway.reload(outputs={"metrics": True})
    wait_for(lambda: shed.metric("used") == 100)
    assert shed.gateway.stop() == 0
    assert not list(shed.gateway.folder.glob("state/*.db"))
    assert not re.search("error|warning", shed.gateway.log)
    assert "no gateway is running" in shed.gateway.run("status").stderr


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"outputs": {"mqtt": {"url": "mqtt://127.0.0.1", "prefix": "a/#"}}}, "start a topic"),
        ({"outputs": {"mqtt": {"url": "mqtt://127.0.0.1", "prefix": "a/"}}}, "start a topic"),
        ({"outputs": {"mqtt": {"prefix": "a"}}}, '"url"'),
        ({"outputs": {"metric": True}}, 'did you mean "metrics"'),
        ({"outputs": {"history": 100}}, "not a count"),
        ({"outputs": {"history": {"devices": ["barn"]}}}, 'no device is called "barn"'),
        ({"outputs": {"metrics": True}, "mqtt": {"url": "mqtt://127.0.0.1"}}, "nothing serves"),
        ({"outputs": {"metrics": True}, "mapping": "cse"}, 'needs a "cse" section'),
        ({"outputs": {"metrics": False}}, "or an output"),
    ],
)
def test_outputs_that_cannot_work_are_refused(tmp_path, keys, complaint):
    bus = {"name": "bus", "port": "/no/such/tty", "devices": [device("shed", 1, "shed")]}
    (tmp_path / "gateway.json").write_text(json.dumps({"buses": [bus], **keys}))
    result = run_ipe("run", "-c", tmp_path / "gateway.json", timeout=20)
    assert result.returncode == 2
    assert complaint in result.stderr
