"""setup-web and its site, with real nginx in front of the CSE."""

import base64
import contextlib
import http.client
import json
import shutil
import ssl
import subprocess

import pytest

from harness import ROOT, Process, free_port
from harness.process import LOOPBACK, is_listening

NGINX = shutil.which("nginx") or "/usr/sbin/nginx"
TEMPORARY = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")


class Web:
    def __init__(self, folder):
        self.port = free_port()
        self.share = folder / "share"
        self.nginx = folder / "nginx"
        shutil.copytree(ROOT / "deploy/nginx", self.share / "nginx")
        shutil.copytree(ROOT / "dashboard/www", self.share / "dashboard")
        (self.nginx / "conf.d").mkdir(parents=True)
        paths = "".join(f"{name}_temp_path {self.nginx}/{name};" for name in TEMPORARY)
        (self.nginx / "nginx.conf").write_text(
            f"daemon off; master_process off; pid {self.nginx}/pid; error_log stderr; events {{}}"
            f"http {{ access_log off; {paths} include {self.nginx}/conf.d/*.conf; }}"
        )

    def set_up(self, *arguments, password):
        command = [self.share / "nginx/setup-web", "--nginx", self.nginx, *arguments]
        return subprocess.run(command, input=password, text=True, capture_output=True, check=False)

    def request(self, path, login=None, originator=None, body=None):
        trusted = ssl.create_default_context(cafile=self.nginx / "modbus-ipe/certificate.pem")
        headers = {"X-M2M-RI": "1", "X-M2M-RVI": "4", "Content-Type": "application/json"}
        if login:
            headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
        if originator:
            headers["X-M2M-Origin"] = originator
        connection = http.client.HTTPSConnection(LOOPBACK, self.port, context=trusted, timeout=30)
        with contextlib.closing(connection):
            connection.request("PUT" if body else "GET", path, body and json.dumps(body), headers)
            reply = connection.getresponse()
            return reply.status, reply.getheader("Location") or reply.read().decode()


def test_each_login_reaches_the_cse_as_its_own_originator_only(
    own, tmp_path, cse, writer, viewer, make_simulator, make_gateway
):
    slaves = make_simulator({1: "dimmer"})
    lamp = {
        "name": "lamp",
        "slaveID": 1,
        "profile": str(ROOT / "tests/system/profiles/dimmer.json"),
    }
    module = make_gateway([slaves.bus(lamp)]).path("lamp", "dimming")
    web = Web(tmp_path)
    site = ["--host", LOOPBACK, "--listen", f"{LOOPBACK}:{web.port}", "--cse", cse.url]
    assert web.set_up(*site, "dashboard", password="the first one").returncode == 0
    assert web.set_up("viewer", password="only looking\n").returncode == 0
    assert web.set_up("dashboard", password="a $ and a \\ too").returncode == 0
    command = [NGINX, "-e", "stderr", "-c", str(web.nginx / "nginx.conf")]
    nginx = own(Process("nginx", tmp_path, command)).start()
    nginx.wait_while_running(lambda: is_listening(web.port), "nginx to listen")

    operator, guest = "dashboard:a $ and a \\ too", "viewer:only looking"
    for login in (None, "dashboard:the first one"):
        assert [web.request(path, login)[0] for path in ("/start", "/index.html")] == [401, 401]
    assert web.request("/", guest) == (302, "/start")
    status, address = web.request("/start", guest)
    assert (status, address) == (302, f"/?cse=/cse/{cse.base}&originator=Cviewer")
    assert "<html" in web.request(address, guest)[1]

    def write(login, originator, value):
        body = {writer.key(module): {"brightness": value}}
        return web.request(f"/cse/{cse.base}/{module}", login, originator, body)[0]

    assert write("dashboard:wrong", "Cdashboard", 1) == 401
    for value, originator in enumerate(("Cdashboard", "CAdmin", "Cviewer", None), 2):
        assert write(guest, originator, value) == 403
    assert write(operator, "Cdashboard", 9) == 200
    assert [frame.values[0] for frame in slaves.writes()] == [9]


@pytest.mark.parametrize(
    ("arguments", "password", "complaint"),
    [
        (["Admin"], "long enough", "administrator"),
        (["--ae", "site", "site"], "long enough", "the gateway itself"),
        (["a:b"], "long enough", "letters"),
        (["ann"], "short", "shorter than 8"),
        (["--cse", "http://127.0.0.1:1", "ann"], "long enough", "--cse"),
    ],
)
def test_a_bad_request_sets_nothing_up(tmp_path, arguments, password, complaint):
    web = Web(tmp_path)
    result = web.set_up(*arguments, password=password)
    assert (result.returncode, complaint in result.stderr) == (2, True), result.stderr
    assert list(web.nginx.glob("*/*")) == []


def test_the_port_and_the_cse_can_each_be_changed_alone(tmp_path):
    web = Web(tmp_path)

    def site_after(*options):
        assert web.set_up(*options, "ann", password="long enough").returncode == 0
        return (web.nginx / "conf.d/modbus-ipe.conf").read_text()

    site_after("--listen", "[::1]:8443", "--cse", "http://127.0.0.1:1/m2m/barn")
    site = site_after("--listen", "127.0.0.1:9443")
    assert "proxy_pass http://127.0.0.1:1/m2m/;" in site
    assert "?cse=/cse/barn&" in site
    site = site_after("--cse", "http://127.0.0.1:2/shed")
    assert "listen 127.0.0.1:9443 ssl" in site
    assert "proxy_pass http://127.0.0.1:2/;" in site
