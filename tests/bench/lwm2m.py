"""The experiments of Karaagac et al. on virtual LwM2M clients, and the memory of many devices.

These are the experiments of the paper behind the virtual clients, whose figures come from three
machines. Here everything shares one. The OPC UA side is a small open62541 server, and the 150
servers are 150 separate sessions with it. It changes its variables a quarter faster than the
target, and publishes every 20 ms. A rate counts the notifications that arrive. Leshan is warmed up
first, and where it takes fewer than the bridge sends, the note says so.

A batch write is timed from its CoAP request to the answer, in turn with the same OPC UA Write sent
directly. Bytes are those of Leshan's request and the answer. Each packet counts 44 more for its
headers, as it does in the paper's capture. The paper's values appear to be single digits, so the
rows that are compared with it use those. The 1,000 devices are the virtual clients of other
bridges.
"""

import contextlib
import socket
import statistics
import struct
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import cbor2

from harness import Bridge, Process, free_port, wait_for
from harness.ae import Json
from harness.coap import ACK, CON, GET, OBSERVE, POST, Message, Nat, udp_socket
from harness.leshan import TEST_OBJECTS, Leshan, LeshanServer
from harness.process import LOOPBACK, free_udp_port, program

from .results import Row, Table
from .stage import Stage, Usage, percentile, watch

PAPER = "the paper"
WINDOW = 4  # seconds
WARM_UP = 3  # seconds, for Leshan's compiler
OFFERED = 1.25  # times the target
DEVICES = 1000
FIRST_INTEGER, FIRST_FLOAT = 100000, 100010  # as in lwm2m_plant.c

# The paper's sizes are from a capture: its empty answer of 12 bytes counts as 56.
HEADERS = 44


@dataclass(frozen=True)
class Experiment:
    name: str
    servers: int
    tags: int  # of each
    paper: int  # updates a second
    target: int


MANY_SERVERS = Experiment("150 servers of one tag", 150, 1, 1600, 16000)
ONE_SERVER = Experiment("One server of 280 tags", 1, 280, 700, 7000)


class Plant(Process):
    """One OPC UA server. Each virtual client has its own session, as with a server of its own."""

    def __init__(self, stage: Stage, tags: int, rate: int) -> None:
        port = free_port()
        self.url = f"opc.tcp://{LOOPBACK}:{port}"
        command = [*plant_program(), "serve", str(tags), str(rate), str(port)]
        super().__init__("plant", stage.room("plant"), command)

    def wait_until_ready(self) -> None:
        self.wait_for_log("^ready")


def plant_program() -> list[str]:
    return program("BENCH_LWM2M_PLANT", "tests/bench/lwm2m_plant")


def virtual_client(endpoint: str, url: str, server: str, paths: dict[int, str]) -> Json:
    opcua = {"url": url, "security": "None", "interval": "20ms", "sampling": "0s", "timeout": "30s"}
    tags = [{"node": f"ns=1;i={number}", "path": path} for number, path in paths.items()]
    return {"endpoint": endpoint, "opcua": opcua, "server": server, "lifetime": "1h", "tags": tags}


def clients_only(stage: Stage, clients: list[Json]) -> Bridge:
    bridge = Bridge(stage.room("bridge"), {"virtualClients": clients})
    del bridge.config["opcua"]
    bridge.configure()
    return bridge


class Counter(contextlib.ExitStack):
    """An LwM2M server that only acknowledges notifications, and counts them."""

    def __init__(self) -> None:
        super().__init__()
        self.socket = self.enter_context(udp_socket())
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self.socket.settimeout(30)
        self.url = f"coap://{LOOPBACK}:{self.socket.getsockname()[1]}"
        self.count = 0

    def _receive(self) -> tuple[bytes, Any]:
        data, sender = self.socket.recvfrom(2048)
        if data[1] == 0x45 and data[0] >> 4 & 3 != ACK:  # 2.05
            self.count += 1
            if data[0] >> 4 & 3 == CON:
                self.socket.sendto(b"\x60\x00" + data[2:4], sender)
        return data, sender

    def observe(self, clients: int, paths: Sequence[str]) -> None:
        registered: set[Any] = set()
        while len(registered) < clients:
            data, sender = self._receive()
            request = Message.decode(data)
            block = request.number(27)
            reply = Message.of(231 if block and block & 8 else 201, "/rd/1")
            reply.options += [option for option in request.options if option[0] == 27]
            reply.kind, reply.id, reply.token = ACK, request.id, request.token
            self.socket.sendto(reply.encode(), sender)
            if request.code == POST and reply.code == 201:
                registered.add(sender)
        for sender in registered:
            for number, path in enumerate(paths, 1):
                request = Message.of(GET, path, numbers={OBSERVE: 0})
                request.id, request.token = number, struct.pack("!H", number)
                self.socket.sendto(request.encode(), sender)
                while self._receive()[0][0] >> 4 & 3 != ACK:
                    pass

    def listen(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self._receive()


def start_experiment(stage: Stage, experiment: Experiment, server: str) -> tuple[Bridge, list[str]]:
    count = experiment.servers * experiment.tags
    plant = stage.run(Plant(stage, count, int(experiment.target * OFFERED)))
    paths = [f"/3303/{instance}/5700" for instance in range(experiment.tags)]
    clients = [
        virtual_client(
            f"m{index}", plant.url, server, dict(enumerate(paths, 1 + index * experiment.tags))
        )
        for index in range(experiment.servers)
    ]
    return stage.run(clients_only(stage, clients)), paths


def sent(bridge: Bridge) -> int:
    return sum(client["notifications"] for client in bridge.status()["virtualClients"]["clients"])


def rate_of(
    bridge: Bridge, count: Callable[[], int], wait: Callable[[], object]
) -> tuple[float, Usage]:
    before, start = count(), time.monotonic()
    (usage,) = watch([bridge], wait)
    return (count() - before) / (time.monotonic() - start), usage


def rate_row(experiment: Experiment, receiver: str, rate: float, note: str) -> Row:
    target, met = f"at least {experiment.target:,}", rate >= experiment.target
    return Row(
        f"{experiment.name}, to {receiver}", rate, "/s", experiment.paper, PAPER, target, met, note
    )


def to_counter(stage: Stage, experiment: Experiment) -> tuple[Row, Usage]:
    with stage.scene() as scene:
        counter = scene.enter_context(Counter())
        bridge, paths = start_experiment(scene, experiment, counter.url)
        counter.observe(experiment.servers, paths)
        counter.listen(1.5)
        rate, usage = rate_of(bridge, lambda: counter.count, lambda: counter.listen(WINDOW))
        bridge.kill()  # nobody would answer its farewell
    note = f"of {experiment.target * OFFERED:,.0f} offered; "
    note += f"the bridge took {usage.cpu_percent:.0f}% of a core"
    return rate_row(experiment, "a counting receiver", rate, note), usage


def to_leshan(stage: Stage, leshan: Leshan, experiment: Experiment) -> Row:
    with stage.scene() as scene:
        url = f"coap://{LOOPBACK}:{free_udp_port()}"
        server = scene.enter_context(LeshanServer(leshan, url, {}, only_counts=True))
        bridge, paths = start_experiment(scene, experiment, url)
        bridge.wait_for_log("registered with", experiment.servers, timeout=60)

        # Notifications would crowd out the answers to the requests that are still to come.
        observations = [
            (f"m{index}", path) for index in range(experiment.servers) for path in paths
        ]
        for index in range(experiment.servers):
            server.request(f"m{index}", "attributes", "/3303", value="pmin=3600")
        for endpoint, path in observations:
            server.request(endpoint, "observe", path)
        for index in range(experiment.servers):
            server.request(f"m{index}", "attributes", "/3303", value="pmin=0")
        time.sleep(WARM_UP)

        before, start = sent(bridge), time.monotonic()
        rate, _ = rate_of(bridge, lambda: server.ask("notifications"), lambda: time.sleep(WINDOW))
        sending = (sent(bridge) - before) / (time.monotonic() - start)
        bridge.kill()
    limit = "; Leshan is the limit" if rate < 0.95 * sending else ""
    return rate_row(experiment, "Leshan", rate, f"the bridge sent {sending:,.0f}{limit}")


def batch_client(plant: Plant, server: str) -> Json:
    integers = {FIRST_INTEGER + n: f"/26243/{n}/2" for n in range(10)}
    floats = {FIRST_FLOAT + n: f"/26243/{n}/4" for n in range(10)}
    client = virtual_client("press", plant.url, server, integers | floats)
    client["batches"] = [{"tags": list(integers.values())}, {"tags": list(floats.values())}]
    client["composites"] = [{"input": "/26243/0", "setpoint": "/26243/1", "output": "/26243/2"}]
    return client


def write_latency(stage: Stage) -> Table:
    with stage.scene() as scene:
        plant, port = scene.run(Plant(scene, 1, 0)), free_udp_port()
        bridge = scene.run(clients_only(scene, [batch_client(plant, f"coap://{LOOPBACK}:{port}")]))
        command = [*plant_program(), "write", plant.url, str(port), "2000"]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        bridge.kill()
    if result.returncode:
        raise RuntimeError(f"a write failed: {result.stdout[-500:]}")
    pairs = [[int(word) / 1000 for word in line.split()] for line in result.stdout.splitlines()]
    direct, batch = ([pair[side] for pair in pairs] for side in (0, 1))
    median, added = statistics.median(batch), statistics.median(batch) - statistics.median(direct)
    return Table(
        "A batch write of ten values",
        [
            Row("Median", median, "ms", 43, PAPER),
            Row("99th percentile", percentile(batch, 99), "ms", percentile(direct, 99), "direct"),
            Row(
                "Added to the direct write",
                added,
                "ms",
                target="under 1 ms",
                met=added < 1,
                note=f"which takes {statistics.median(direct):.3f} ms",
            ),
        ],
    )


def bytes_per_value(stage: Stage, leshan: Leshan) -> Table:
    with stage.scene() as scene:
        port = free_udp_port()
        server = scene.enter_context(LeshanServer(leshan, f"coap://{LOOPBACK}:{port}", {}))
        nat, plant = scene.enter_context(Nat(port)), scene.run(Plant(scene, 1, 0))
        client = batch_client(plant, f"coap://{LOOPBACK}:{nat.port}")
        scene.run(clients_only(scene, [client])).wait_for_log("registered with")

        def cost(values: int, *requests: tuple[str, str, Any, str]) -> float:
            nat.sizes.clear()
            for operation, path, value, name in requests:
                if (
                    server.request("press", operation, path, value=value, format=name)["code"]
                    // 100
                    != 2
                ):
                    raise RuntimeError(f"the {operation} of {path} failed")
            return sum(size + HEADERS for size in nat.sizes) / values

        def batch(instance: int, values: Sequence[float]) -> float:
            body = cbor2.dumps(values, canonical=True).hex()
            return cost(10, ("write", f"/26241/{instance}/2", body, "OPAQUE"))

        tags = [("write", f"/26243/{n}/2", n, "TEXT") for n in range(10)]
        digits = batch(0, list(range(10)))
        floats = [struct.unpack("f", struct.pack("f", 20.1 + n))[0] for n in range(10)]
        rows = [
            Row("Tag mapping", cost(10, *tags), "B", 127, PAPER),
            Row("Batch mapping", digits, "B", 16.2, PAPER, "at most 16.2", digits <= 16.2),
            Row("Batch mapping, of 16-bit integers", batch(0, [30000 + n for n in range(10)]), "B"),
            Row("Batch mapping, of 32-bit floats", batch(1, floats), "B"),
            Row(
                "Composite mapping",
                cost(3, ("read", "/26242/0", None, "TLV"), *tags[:3]),
                "B",
                note="its links are read, and three values written",
            ),
        ]
    return Table("Bytes for each value written", rows)


def device_memory(stage: Stage, secure: bool) -> Row:
    """The devices are the virtual clients of other bridges."""
    with stage.scene() as scene:
        plant, address = scene.run(Plant(scene, 3, 0)), f"{LOOPBACK}:{free_udp_port()}"
        key = scene.room("key") / "device.key"
        key.write_text("00112233445566778899aabbccddeeff")
        keys = {"keyFile": str(key)} if secure else {}
        names = [f"sensor{number}" for number in range(DEVICES)]
        section: Json = {"listen": address, "allowUnsecured": True}
        if secure:
            section = {
                "listenSecure": address,
                "devices": [{"endpoint": name, **keys} for name in names],
            }
        config = {"lwm2m": section | {"objects": str(TEST_OBJECTS)}, "history": {"keep": "1d"}}
        bridge = scene.run(Bridge(scene.room("bridge"), config))

        paths = {1: "/3303/0/5700", 2: "/3303/0/5601", 3: "/3303/1/5700"}
        server = f"coap{'s' * secure}://{address}"
        clients = [virtual_client(name, plant.url, server, paths) | keys for name in names]
        others = [scene.run(clients_only(scene, clients[part::4])) for part in range(4)]

        def all_observed() -> bool:
            time.sleep(0.5)
            rows = bridge.status()["lwm2m"]["devices"]
            return sum(row["observations"] == 4 for row in rows) == DEVICES

        wait_for(all_observed, "every device to be observed", timeout=120)
        (usage,) = watch([bridge], lambda: None)
        for other in others:
            other.kill()
    what = f"{DEVICES:,} registered devices, over {'DTLS' if secure else 'UDP'}"
    note = "each has 11 resources and 4 observations; with history"
    return Row(
        what, usage.resident_mb, "MB", target="under 64 MB", met=usage.resident_mb < 64, note=note
    )


def measure(stage: Stage) -> Iterator[Table]:
    many, usage = to_counter(stage, MANY_SERVERS)
    one, _ = to_counter(stage, ONE_SERVER)
    with stage.scene() as scene:
        leshan = scene.run(Leshan(scene.room("leshan"), ("-Xmx2g", "-XX:+UseParallelGC")))
        sizes = bytes_per_value(scene, leshan)
        rows = [to_leshan(scene, leshan, experiment) for experiment in (ONE_SERVER, MANY_SERVERS)]
    yield Table("Updates from OPC UA to LwM2M", [many, rows[1], one, rows[0]])
    yield write_latency(stage)
    yield sizes
    servers = Row(
        "150 virtual clients, under that load",
        usage.resident_mb,
        "MB",
        target="under 40 MB",
        met=usage.resident_mb < 40,
    )
    yield Table(
        "Resident memory", [servers, device_memory(stage, False), device_memory(stage, True)]
    )
