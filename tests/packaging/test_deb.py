"""docs/install.md, followed on a clean Debian with the packages in $DEBS. Run by `make test-deb`.

The tests are the life of one site, so each builds on those before it.
"""

import base64
import hashlib
import http.client
import json
import os
import ssl
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import pytest
from asyncua import ua
from debian_host import DebianHost, debian_host
from installed_site import CSE_URL, GATEWAY_FILE, STATE, wait_for_cse

from harness import ROOT, Ae, Simulator, device, wait_for
from harness.scada import Scada, make_certificate

BRIDGE_FILE = "/etc/ipe-bridge/bridge.json"
SETUP_WEB = "sudo /usr/share/modbus-ipe/nginx/setup-web"
SITE = "/etc/nginx/conf.d/modbus-ipe.conf"
ARRAY = "modbus-ipe/solar/powerGeneration"
LOAD = "modbus-ipe/solar/powerConsumption"
PASSWORD = "long enough"
SERVICES = ("modbus-ipe-cse", "modbus-ipe", "ipe-bridge", "nginx")

operator = Ae(CSE_URL, "Coperator")


@pytest.fixture(scope="module")
def host(tmp_path_factory: pytest.TempPathFactory) -> Iterator[DebianHost]:
    with debian_host(tmp_path_factory.mktemp("host")) as host, host.on_its_loopback():
        host.run("sudo apt-get update", online=True)
        host.offer_packages(os.environ["DEBS"])
        yield host


@pytest.fixture(scope="module")
def slaves(host: DebianHost, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Simulator]:
    profiles = {1: "epever-b", 2: "epever-b"}
    with Simulator(tmp_path_factory.mktemp("slaves"), profiles, transport="tcp") as slaves:
        yield slaves.start()


def check_main_job(slaves: Simulator, watts: float) -> None:
    wait_for_cse(operator)
    slaves.set_point(1, "powerGeneration/power", watts)
    slaves.set(1, "coil", 2, 1)
    operator.wait_for_values(ARRAY, {"power": watts}, 120)
    operator.wait_for_values(LOAD, {"loadSwitch": True}, 120)
    assert operator.write(LOAD, {"loadSwitch": False}).status == 2004
    assert slaves.get(1, "coil", 2) == [0]


def check_files(host: DebianHost, package: str, schemas: list[str]) -> None:
    assert os.environ["VERSION"] in host.run(f"{package} --version")
    wanted = [
        *(f"doc/{package}/{name}" for name in ("CHANGELOG.md", "install.md", "copyright")),
        *(f"{package}/schema/{name}.schema.json" for name in schemas),
        f"man/man1/{package}.1.gz",
        f"bash-completion/completions/{package}",
    ]
    assert [name for name in wanted if not host.path(f"/usr/share/{name}").is_file()] == []


def test_the_package_has_a_sound_gateway_file_and_starts_nothing(host: DebianHost) -> None:
    host.follow("The Debian package")
    check_files(host, "modbus-ipe", ["gateway", "profile"])
    assert "dialout" in host.run("id -nG modbus-ipe").split()
    assert host.run(f"stat -c '%a %U %G' {GATEWAY_FILE}") == "640 root modbus-ipe\n"
    host.run("sudo -u modbus-ipe modbus-ipe check")
    assert host.unit("modbus-ipe", "ActiveState") == "inactive"
    assert host.unit("modbus-ipe", "UnitFileState") == "disabled"


def test_the_gateway_reads_and_writes_through_its_own_cse(
    host: DebianHost, slaves: Simulator
) -> None:
    host.follow("A CSE on the gateway")
    config = {
        "cse": {"url": CSE_URL},
        "access": {"write": ["Coperator", "Cipe-bridge"]},
        "buses": [slaves.bus(device("solar", 1, "epever-b", timeout="2s"))],
    }
    host.follow("The service", {GATEWAY_FILE: json.dumps(config)})
    check_main_job(slaves, 120.5)
    assert "solar" in host.run("sudo modbus-ipe status")


def test_a_reload_brings_a_new_kind_of_device_to_the_running_cse(
    host: DebianHost, slaves: Simulator
) -> None:
    cse = host.unit("modbus-ipe-cse", "MainPID")
    point = {"name": "word", "registerType": "inputRegister", "address": 0x3100}
    module = {"name": "raw", "period": "1s", "dataPoints": [point]}
    profile = {"deviceClass": "deviceProbe", "modules": [module]}
    host.path("/etc/modbus-ipe/probe.json").write_text(json.dumps(profile))
    config = json.loads(host.path(GATEWAY_FILE).read_text())
    probe = {"name": "probe", "slaveID": 2, "profile": "probe.json", "timeout": "2s"}
    config["buses"][0]["devices"].append(probe)
    host.path(GATEWAY_FILE).write_text(json.dumps(config))
    slaves.set(2, "inputRegister", 0x3100, 4321)

    host.run("sudo systemctl reload modbus-ipe")
    operator.wait_for_values("modbus-ipe/probe/raw", {"word": 4321}, 120)
    assert host.unit("modbus-ipe-cse", "MainPID") == cse


def test_a_bad_gateway_file_stops_neither_the_gateway_nor_the_cse(
    host: DebianHost, slaves: Simulator
) -> None:
    good = host.path(GATEWAY_FILE).read_text()
    host.path(GATEWAY_FILE).write_text(good[:-1])
    assert host.attempt("sudo systemctl reload modbus-ipe").returncode != 0
    host.run("sudo systemctl restart modbus-ipe-cse")
    check_main_job(slaves, 77.25)
    assert "gateway.json:" in host.journal("modbus-ipe-cse")
    host.path(GATEWAY_FILE).write_text(good)


def test_the_gateway_returns_after_a_crash(host: DebianHost, slaves: Simulator) -> None:
    host.run("sudo systemctl kill --signal=KILL modbus-ipe")
    check_main_job(slaves, 310.75)
    assert host.unit("modbus-ipe", "NRestarts") == "1"


def test_a_backup_brings_the_site_back(host: DebianHost, slaves: Simulator) -> None:
    host.run("sudo modbus-ipe backup site.backup")
    host.run("sudo apt-get purge modbus-ipe")
    host.follow("The Debian package")
    host.follow("Restoring a backup")
    check_main_job(slaves, 42.5)


def browse(host: DebianHost, port: int, path: str, password: str = PASSWORD) -> tuple[int, str]:
    trusted = ssl.create_default_context(cafile=host.path("/etc/nginx/modbus-ipe/certificate.pem"))
    trusted.check_hostname = False
    login = base64.b64encode(f"operator:{password}".encode()).decode()
    headers = {"X-M2M-Origin": "Coperator", "X-M2M-RI": "1", "X-M2M-RVI": "4"}
    try:
        with closing(http.client.HTTPSConnection("127.0.0.1", port, context=trusted)) as web:
            web.request("GET", path, headers={**headers, "Authorization": f"Basic {login}"})
            reply = web.getresponse()
            return reply.status, reply.read().decode()
    except ConnectionRefusedError:
        return 0, ""


def test_nginx_serves_the_dashboard_and_the_cse_behind_a_login(host: DebianHost) -> None:
    host.follow("The dashboard", typed=PASSWORD)
    assert "<html" in wait_for(lambda: browse(host, 443, "/index.html")[1], "nginx")
    assert "42.5" in browse(host, 443, f"/cse/cse-mn/{ARRAY}")[1]
    assert browse(host, 443, "/index.html", "wrong")[0] == 401


def test_a_site_that_nginx_refuses_is_not_left_in_place(host: DebianHost) -> None:
    before = host.path(SITE).read_text()
    refused = f"{SETUP_WEB} --listen 99999 operator"
    assert "left as it was" in host.attempt(refused, typed=PASSWORD).stdout
    assert host.path(SITE).read_text() == before

    host.path(SITE).unlink()
    assert host.attempt(refused, typed=PASSWORD).returncode == 2
    assert list(host.path(SITE).parent.iterdir()) == []

    host.run(f"{SETUP_WEB} --listen 8443 operator", typed=PASSWORD)
    wait_for(lambda: browse(host, 8443, "/index.html")[0] == 200, "nginx to move")


def test_the_bridge_serves_the_slave_to_an_opc_ua_client(
    host: DebianHost, slaves: Simulator, tmp_path: Path
) -> None:
    config = (ROOT / "deploy/bridge.example.json").read_text().replace('// "users"', '"users"')
    host.follow("The bridge", {BRIDGE_FILE: config, "/etc/ipe-bridge/scada.password": PASSWORD})
    check_files(host, "ipe-bridge", ["bridge", "gateway"])
    identity = make_certificate(tmp_path)

    def client() -> Scada:
        security = "Basic256Sha256,SignAndEncrypt"
        url = "opc.tcp://127.0.0.1:4840"
        return Scada(url, user="scada", password=PASSWORD, security=security, identity=identity)

    with pytest.raises((ua.UaError, ConnectionError, TimeoutError)), client():
        pass
    thumbprint = hashlib.sha1(identity[0].read_bytes()).hexdigest()
    host.run(f"sudo ipe-bridge trust -c {BRIDGE_FILE} {thumbprint}")

    slaves.set(1, "coil", 2, 1)
    operator.wait_for_values(LOAD, {"loadSwitch": True})
    with client() as scada:
        assert scada.wait_until_good(f"cse-mn/{ARRAY}/power") == 42.5
        assert scada.wait_until_good(f"cse-mn/{LOAD}/loadSwitch") is True
        assert scada.write(f"cse-mn/{LOAD}/loadSwitch", False) == "Good"
    assert slaves.get(1, "coil", 2) == [0]
    host.run(f"sudo ipe-bridge status -c {BRIDGE_FILE}")


def test_commands_under_sudo_leave_nothing_that_a_service_cannot_use(host: DebianHost) -> None:
    host.run("sudo modbus-ipe read")
    certificate = "/etc/nginx/modbus-ipe/certificate.pem"  # any will do that only root can read
    host.run(f"sudo ipe-bridge trust -c {BRIDGE_FILE} {certificate}")
    assert host.run(f"sudo find {STATE} /var/lib/ipe-bridge -user root") == ""


def test_private_libraries_come_only_on_debian_12_and_with_their_licences(host: DebianHost) -> None:
    private = os.environ["SUITE"] == "bookworm"
    assert ("lib/ipe-bridge/libopen62541" in host.run("ldd /usr/bin/ipe-bridge")) == private
    notes = {path.name for path in host.path("/usr/share/ipe-bridge/third-party").glob("*")}
    assert notes == ({"README", "open62541.txt", "mbedtls.txt"} if private else set())


def test_the_services_stop_cleanly_and_start_with_the_system(
    host: DebianHost, slaves: Simulator
) -> None:
    host.run(f"sudo systemctl stop {' '.join(SERVICES)}")
    assert {host.unit(name, "ActiveState") for name in SERVICES} == {"inactive"}
    host.run("sudo systemctl start multi-user.target")
    wait_for(lambda: {host.unit(name, "ActiveState") for name in SERVICES} == {"active"})
    check_main_job(slaves, 5.5)


def test_remove_keeps_the_data_and_purge_deletes_only_ours(host: DebianHost) -> None:
    data = [GATEWAY_FILE, STATE, BRIDGE_FILE, "/var/lib/ipe-bridge"]
    host.run("sudo apt-get remove modbus-ipe ipe-bridge")
    assert {host.unit(name, "ActiveState") for name in ("modbus-ipe", "ipe-bridge")} == {"inactive"}
    assert all(host.path(name).exists() for name in data)

    host.run("sudo apt-get purge modbus-ipe ipe-bridge")
    assert not any(host.path(name).exists() for name in data)
    assert host.run("ls /etc/modbus-ipe").split() == ["acme.ini", "gateway.json.old", "probe.json"]
    assert host.run("ls /etc/ipe-bridge").split() == ["scada.password"]


def test_purge_works_where_the_settings_folder_is_a_link(host: DebianHost) -> None:
    host.run("sudo rm -r /etc/modbus-ipe")
    host.follow("The Debian package")
    host.run("sudo mv /etc/modbus-ipe /boot && sudo ln -s /boot/modbus-ipe /etc")
    host.run("sudo apt-get purge modbus-ipe")
    assert list(host.path("/boot/modbus-ipe").iterdir()) == []
