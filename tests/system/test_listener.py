"""The listener: whom it obeys, its limits, and notifications that come late or twice."""

import contextlib
import http.client
import json
import signal
import socket
import time
import uuid
from urllib.parse import urlsplit

import pytest

from harness import device, free_port, run_ipe, wait_for
from harness.ae import TYPE_SUBSCRIPTION

MAX_BODY = 1 << 20
MAX_FILE = 32 << 20
MAX_CONNECTIONS = 128
MAX_QUEUED_WRITES = 32
MAX_QUEUED_READS = 16


def blocking(subscription, content):
    event = {"net": 7, "rep": content}
    return json.dumps({"m2m:sgn": {"sur": f"/id-mn/{subscription}", "nev": event}})


class Site:
    """A gateway with one dimmer, and what it takes to pose as its CSE."""

    def __init__(self, cse, gateway, slaves):
        self.gateway = gateway
        self.slaves = slaves
        self.module = gateway.path("lamp", "dimming")
        self.key = cse.admin.key(self.module)
        self.poa = urlsplit(cse.admin.get(gateway.path())["poa"][0])
        self.address = (self.poa.hostname, self.poa.port)
        self.admin = cse.admin
        self.subscription = self.update_subscription(self.module)

    def update_subscription(self, path):
        return self.admin.get(f"{path}/guard.ipe")["ri"]

    def notification(self, brightness, subscription=None):
        return blocking(subscription or self.subscription, {self.key: {"brightness": brightness}})

    def update(self, path, attributes):
        return blocking(self.update_subscription(path), {self.admin.key(path): attributes})

    def begin(self, body, path=None, method="POST", headers=None):
        connection = http.client.HTTPConnection(*self.address, timeout=30)
        sent = {"X-M2M-Origin": "Cdashboard", "X-M2M-RI": uuid.uuid4().hex, **(headers or {})}
        connection.request(method, path or self.poa.path, body, sent)
        return connection

    def post(self, body, **options):
        return finish(self.begin(body, **options))

    def written(self):
        return [frame.values[0] for frame in self.slaves.writes()]


def finish(connection):
    """The oneM2M status and the body."""
    with contextlib.closing(connection):
        reply = connection.getresponse()
        return int(reply.getheader("X-M2M-RSC")), reply.read().decode()


@pytest.fixture
def make_site(cse, make_simulator, make_gateway):
    def make(**changes):
        slaves = make_simulator({1: "dimmer"})
        return Site(cse, make_gateway([slaves.bus(device("lamp", 1, "dimmer"))], **changes), slaves)

    return make


def test_a_bare_port_listens_on_loopback_only(make_site):
    port = free_port()
    assert make_site(ae={"listen": port}).gateway.listening_addresses() == [f"127.0.0.1:{port}"]


def test_only_the_registered_secret_is_accepted_and_it_is_never_logged(make_site, cse):
    site = make_site(logLevel="debug")
    secret = site.poa.path
    altered = secret[:-1] + ("1" if secret.endswith("0") else "0")
    for path in ("/", secret[:-1], altered, f"/x{secret}"):
        assert site.post(site.notification(1), path=path)[0] == 4103
    assert site.post(site.notification(2))[0] == 2000
    assert site.written() == [2]
    assert secret[1:-1] not in site.gateway.log

    site.gateway.restart()
    assert urlsplit(cse.admin.get(site.gateway.path())["poa"][0]).path != secret
    assert site.post(site.notification(3))[0] == 4103
    assert site.written() == [2]


def test_even_with_the_secret_only_writers_and_its_own_subscription_count(make_site):
    site = make_site()
    for originator in ("Cviewer", "", "/id-in/Cdashboard", "Cdashboard2", "cdashboard"):
        assert site.post(site.notification(1), headers={"X-M2M-Origin": originator})[0] == 4103
    assert site.post(site.notification(1, subscription="another"))[0] == 4103
    assert '{"brightness":1}' in site.gateway.wait_for_log("audit: .*subscription another")
    site.post(site.notification(1), headers={"X-M2M-Origin": f"C{site.gateway.ae_name}"})
    assert site.written() == []
    assert site.post(site.notification(2), headers={"X-M2M-Origin": "/id-mn/Cdashboard"})[0] == 2000
    assert site.written() == [2]


def test_it_refuses_to_verify_the_subscription_of_another(make_site, writer, binding):
    site = make_site()
    subscription = {"rn": "relay", "nu": [f"C{site.gateway.ae_name}"], "enc": {"net": [1]}}
    response = writer.create(site.module, TYPE_SUBSCRIPTION, {"m2m:sub": subscription})
    assert response.status in (4101, 5204, 5205), response
    assert writer.retrieve(f"{site.module}/relay").status == 4004


def test_writers_can_be_limited_per_device(make_simulator, make_gateway, cse, writer):
    slaves = make_simulator({1: "dimmer", 2: "dimmer"})
    stage = device("stage", 2, "dimmer", access={"write": ["Ctechnician"]})
    gateway = make_gateway([slaves.bus(device("hall", 1, "dimmer"), stage)])
    statuses = [
        ae.write(gateway.path(name, "dimming"), {"brightness": 1}).status
        for ae in (writer, cse.ae("Ctechnician"))
        for name in ("hall", "stage")
    ]
    assert statuses == [2004, 4103, 4103, 2004]
    assert [frame.slave for frame in slaves.writes()] == [1, 2]


def test_each_attempt_leaves_one_audit_line_at_any_log_level(make_site, writer, cse):
    site = make_site()
    site.gateway.configure(logLevel="error")
    site.gateway.restart(wait=False)
    wait_for(lambda: writer.write(site.module, {}).ok, "the gateway to take writes")
    earlier = site.gateway.log.count("audit")

    site.slaves.fault(1, "exception", on="write", skip=1)
    attempts = [
        (writer, 11, "done"),
        (writer, 12, "failed (5000)"),
        (cse.admin, 13, "failed (4103)"),
        (writer, "x\naudit: forged", "failed (4000)"),
    ]
    for number, (ae, value, result) in enumerate(attempts, earlier + 1):
        ae.write(site.module, {"brightness": value})
        line = site.gateway.wait_for_log("audit", count=number)
        wanted = (ae.originator, "lamp/dimming", "brightness", result)
        assert [text for text in wanted if text not in line] == [], line
        assert str(value).split()[-1] in line
    assert sum("audit" in line for line in site.gateway.log.splitlines()) == number


def test_writes_beyond_the_queue_are_refused_while_the_others_wait(
    make_simulator, make_gateway, cse
):
    slaves = make_simulator({1: "dimmer"})
    bus = slaves.bus(device("lamp", 1, "dimmer", timeout="10s"))
    site = Site(cse, make_gateway([bus], writeDeadline="30s"), slaves)
    slaves.send_signal(signal.SIGSTOP)
    connections = [site.begin(site.notification(n)) for n in range(MAX_QUEUED_WRITES + 8)]
    site.gateway.wait_for_log(r"audit.*\(5207\)", count=7)
    slaves.send_signal(signal.SIGCONT)

    statuses = [finish(connection)[0] for connection in connections]
    assert set(statuses) == {2000, 5207}
    assert statuses.count(2000) >= MAX_QUEUED_WRITES
    assert sorted(site.written()) == [n for n, status in enumerate(statuses) if status == 2000]


def test_readers_cannot_take_the_writers_places_in_the_queue(make_simulator, make_gateway, cse):
    slaves = make_simulator({1: "dimmer"})
    bus = slaves.bus(device("lamp", 1, "dimmer", timeout="10s"))
    site = Site(cse, make_gateway([bus], writeDeadline="30s", cache=False), slaves)
    read = site.update(f"{site.module}/read", {})
    slaves.send_signal(signal.SIGSTOP)
    as_reader = {"X-M2M-Origin": "Cviewer"}
    reads = [site.begin(read, headers=as_reader) for _ in range(MAX_QUEUED_WRITES + 1)]
    site.gateway.wait_for_log("already waiting", count=MAX_QUEUED_WRITES + 1 - MAX_QUEUED_READS)
    write = site.begin(site.notification(7))
    slaves.send_signal(signal.SIGCONT)

    assert finish(write)[0] == 2000
    assert [finish(connection)[0] for connection in reads].count(2000) == MAX_QUEUED_READS


def test_a_gateway_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "gateway.json").open("wb") as file:
        file.truncate(MAX_FILE + 1)
    result = run_ipe("run", "-c", tmp_path / "gateway.json")
    assert (result.returncode, f"{MAX_FILE} bytes" in result.stderr) == (2, True), result.stderr


def test_what_is_past_a_limit_is_refused_with_the_reason(make_site):
    site = make_site()
    status, text = site.post(None, headers={"Content-Length": str(MAX_BODY + 1)})
    assert (status, "larger than 1 MiB" in text) == (4000, True)
    status, text = site.post(iter([site.notification(1).encode(), b" " * MAX_BODY]))
    assert (status, "larger than 1 MiB" in text) == (4000, True)
    status, text = site.post("[" * 5000 + "]" * 5000)
    assert (status, "nested too deeply" in text) == (4000, True)
    assert site.post("{}")[0] == 4000
    with contextlib.closing(site.begin(None, headers={"X-Filler": "x" * 33000})) as connection:
        assert connection.getresponse().status == 431
    assert site.post(site.notification(1), method="PUT")[0] == 4005

    assert site.post(site.notification(2).ljust(MAX_BODY))[0] == 2000
    assert site.written() == [2]


def test_idle_connections_cannot_shut_out_the_cse(make_site, writer):
    site = make_site()
    with contextlib.ExitStack() as stack:
        idlers = []
        for _ in range(3 * MAX_CONNECTIONS):
            idlers.append(stack.enter_context(socket.create_connection(site.address, 30)))
            with contextlib.suppress(ConnectionError):
                idlers[-1].sendall(b"POST / HT")
        assert writer.write(site.module, {"brightness": 5}).status == 2004
        assert site.written() == [5]
        site.gateway.wait_for_log("too many connections")
        for idler in idlers:  # the last ones go when their idle time is up
            with contextlib.suppress(ConnectionError):
                assert idler.recv(1) == b""


def test_a_notification_sent_twice_is_written_once(make_site):
    site = make_site()
    for _ in range(2):
        assert site.post(site.notification(7), headers={"X-M2M-RI": "same"})[0] == 2000
    assert site.written() == [7]


def test_an_undated_write_held_by_the_socket_is_not_applied(make_site):
    site = make_site(writeDeadline="1s")
    settings = site.update(site.gateway.path("lamp"), {"dataCacheProperties": '{"status": "off"}'})
    site.gateway.send_signal(signal.SIGSTOP)
    connections = [site.begin(body) for body in (site.notification(7), settings)]
    time.sleep(1.5)  # the hold itself
    site.gateway.send_signal(signal.SIGCONT)
    assert [finish(connection)[0] for connection in connections] == [4008, 4008]
    assert site.written() == []


def test_a_port_in_use_is_named_with_the_remedy(make_simulator, make_gateway):
    address = ("127.0.0.1", free_port())
    bus = make_simulator({1: "dimmer"}).bus(device("lamp", 1, "dimmer"))
    with socket.create_server(address):
        gateway = make_gateway([bus], ae={"listen": f"127.0.0.1:{address[1]}"}, wait=False)
        wait_for(lambda: not gateway.running, "the gateway to end")
    assert gateway.child.returncode == 1
    assert f"{address[1]}: the port is already in use" in gateway.log
    assert "ae.listen" in gateway.log
