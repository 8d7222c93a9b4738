"""The bridge beside an asyncua server that does the same work, on one CSE and one gateway.

A gateway shows 25 simulated slaves, with 10,000 points that each have a unit, in 86 modules. The
bridge exposes them all. So does a server written with asyncua, which also follows subscriptions,
passes writes on as UPDATEs, and serves history from SQLite. Both run at once, without encryption,
and a C client times each.

- Writes go through ACME and the gateway to a slave: 100 through each server and 100 as direct
  UPDATEs, in a shuffled order.
- Reads come from a second client every 10 ms, while the slave takes 2 s to acknowledge a write.
- CPU is all that a server uses in 8 s, while a client watches 40 modules of 20 points that change
  twice a second. With fewer points in a module, each would cost more.
- History is one variable's week, at a value every 10 s, read with continuation points.
"""

import itertools
import json
import random
import sqlite3
import struct
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness import ROOT, Bridge, Cse, Gateway, Process, Simulator, device, free_port, wait_for
from harness.ae import Json
from harness.bridge import onem2m_section, subscribed
from harness.process import LOOPBACK, program

from .bare import Target
from .results import Row, Table
from .stage import READER, WRITER, Stage, percentile, register_bank, watch

# 10,000 variables. Those that do not change are in few modules, which ACME creates slowly.
DEVICES, STILL_MODULES, STILL_POINTS = 25, 2, 200
WATCHED_DEVICES, MODULES, POINTS, PERIOD = 2, 20, 20, "500ms"
VARIABLES = 10_000
WINDOW = 8  # seconds
WRITES = 100
WEEK, STEP = 7 * 24 * 360, 10  # values, and the seconds between them
CACHED = 2**31 - 1
UNIX_EPOCH = 116444736 * 10**9  # in OPC UA's 100 ns
PEER = "asyncua"


class Client(Process):
    """tests/bench/opcua_client.c"""

    def __init__(self, folder: Path, url: str) -> None:
        super().__init__(
            "client", folder, [*program("BENCH_CLIENT", "tests/bench/opcua_client"), url]
        )

    def _streams(self) -> dict[str, Any]:
        return {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}

    def ask(self, command: str, path: str, number: float = 0) -> tuple[float, int]:
        """Returns milliseconds, and a count."""
        assert self.child.stdin and self.child.stdout
        self.child.stdin.write(f"{command} cse-mn/{path} {number}\n".encode())
        self.child.stdin.flush()
        if not (answer := self.child.stdout.readline().split()):
            raise RuntimeError(f"{command} {path} failed: {self.log}")
        return 1000 * float(answer[0]), int(answer[1])


@dataclass(frozen=True)
class Site:
    cse: Cse
    slaves: Simulator
    switch_slave: Simulator
    gateway: Gateway

    @property
    def devices(self) -> list[str]:
        return [self.gateway.path(f"d{n}") for n in range(1, DEVICES + 1)]

    @property
    def followed(self) -> list[str]:
        return [f"{path}/m{m}" for path in self.devices[:WATCHED_DEVICES] for m in range(MODULES)]

    @property
    def switch(self) -> str:
        return self.gateway.path("switch", "m0")

    @property
    def logged(self) -> str:
        return f"{self.devices[-1]}/m0/p0"


def profile(period: str, module_count: int, points: int) -> Json:
    def point(module: int, n: int) -> Json:
        address = module * points + n
        return {"name": f"p{n}", "registerType": "inputRegister", "address": address, "unit": "W"}

    modules = [
        {"name": f"m{m}", "period": period, "dataPoints": [point(m, n) for n in range(points)]}
        for m in range(module_count)
    ]
    return {"modules": modules}


def build_site(stage: Stage) -> Site:
    quick = stage.profile("quick", profile(PERIOD, MODULES, POINTS))
    slow = stage.profile("slow", profile("1h", STILL_MODULES, STILL_POINTS))
    bank = stage.profile("bank", register_bank(1, "1h", writable=True))
    profiles = {n: quick if n <= WATCHED_DEVICES else slow for n in range(1, DEVICES + 1)}
    options: Json = {"transport": "tcp", "turnaround": "0ms", "log_frames": False}
    slaves, switch = stage.simulator(profiles, **options), stage.simulator({1: bank}, **options)
    cse = stage.cse([quick, slow, bank])
    buses = [
        slaves.bus(*(device(f"d{n}", n, path) for n, path in profiles.items()), name="plant"),
        switch.bus(device("switch", 1, bank, timeout="4s"), name="switch"),
    ]
    access = {"read": [READER], "write": [WRITER, "Cbridge"]}
    gateway = stage.gateway(cse, buses, wait=False, access=access, heartbeat="1h")
    gateway.wait_for_log(r"\bready\b", timeout=180)
    return Site(cse, slaves, switch, gateway)


def start_ours(stage: Stage, site: Site) -> Bridge:
    """The week's history is put into its file, in the format that the manual gives."""
    config = {
        "history": {"only": [f"cse-mn/{site.logged}"]},
        "onem2m": onem2m_section(site.cse, "bridge", expose=[site.gateway.ae_name]),
    }
    bridge = stage.run(Bridge(stage.room("bridge"), config))
    bridge.stop()
    now = UNIX_EPOCH + time.time_ns() // 100
    rows = ((now - (WEEK - n) * STEP * 10**7, struct.pack("<Bq", 8, n)) for n in range(WEEK))
    with sqlite3.connect(bridge.folder / "state/opcua-history.db") as database:
        series = ("urn:modbus-ipe:onem2m", f"cse-mn/{site.logged}")
        database.execute("INSERT OR IGNORE INTO Series VALUES (1, ?, ?)", series)
        database.executemany("INSERT INTO Sample VALUES (1, ?, 0, ?)", rows)
    database.close()
    bridge.start()
    wait_for(lambda: bridge.status()["opcua"]["variables"] > VARIABLES, "every variable", 120)
    return bridge


def start_peer(stage: Stage, site: Site, url: str) -> Process:
    folder = stage.room(PEER)
    settings = {
        "url": url,
        "cse": site.cse.url,
        "originator": WRITER,
        "port": free_port(),
        "devices": [*site.devices, site.gateway.path("switch")],
        "followed": site.followed,
        "history": {"path": site.logged, "count": WEEK, "step": STEP},
    }
    (folder / "settings.json").write_text(json.dumps(settings))
    peer = Process(PEER, folder, [sys.executable, "-m", "bench.asyncua_bridge", "settings.json"])
    peer.environment["PYTHONPATH"] = f"{ROOT}/tests:{ROOT}/tests/system"
    stage.run(peer).wait_for_log("^ready", timeout=300)
    return peer


def write_rows(site: Site, clients: list[Client]) -> list[Row]:
    """The three ways take turns, in a shuffled order."""
    target = Target(site.cse, WRITER, site.switch, site.cse.admin.key(site.switch))
    times: list[list[float]] = [[], [], []]
    turns = [way for _ in range(WRITES) for way in range(3)]
    random.Random(1).shuffle(turns)
    for value, way in enumerate(turns):
        request = target.prepare({"p0": value})
        time.sleep(0.03)  # for the gateway's read-back, and its update
        start = time.monotonic()
        if way < len(clients):
            clients[way].ask("write", f"{site.switch}/p0", value)
        else:
            target.send(request)
        times[way].append(1000 * (time.monotonic() - start))
    ours, peer, direct = (percentile(each, 50) for each in times)
    added, note = ours - direct, f"the UPDATE alone takes {direct:.1f} ms"
    return [
        Row("A write adds, median", added, "ms", peer - direct, PEER, "under 2", added < 2, note)
    ]


def slowest_read(site: Site, writer: Client, reader: Client, max_age: int) -> float:
    times = []
    with ThreadPoolExecutor() as pool:
        write = pool.submit(writer.ask, "write", f"{site.switch}/p0", random.randrange(9999))
        while not write.done():
            times.append(reader.ask("read", f"{site.devices[-2]}/m0/p0", max_age)[0])
            time.sleep(0.01)
    if write.result()[0] < 2000:
        raise RuntimeError("the slave was not slow")
    return max(times)


def held_rows(site: Site, writers: list[Client], readers: list[Client]) -> list[Row]:
    site.switch_slave.fault(1, "late", on="write", delay="2s")
    ours, peer = (slowest_read(site, w, r, CACHED) for w, r in zip(writers, readers, strict=True))
    fetched = slowest_read(site, writers[0], readers[0], 0)
    what = "Slowest read by another client during a 2 s write"
    return [
        Row(what, ours, "ms", peer, PEER, "under 20", ours < 20, "from the cache"),
        Row(what, fetched, "ms", None, "", "under 20", fetched < 20, "with a RETRIEVE each"),
    ]


def history_rows(site: Site, clients: list[Client]) -> list[Row]:
    (ours, count), (peer, peer_count) = (c.ask("history", site.logged) for c in clients)
    if count < WEEK or peer_count < 0.999 * WEEK:  # asyncua drops one at each continuation point
        raise RuntimeError(f"the histories gave {count} and {peer_count} of {WEEK} values")
    return [
        Row(f"Reading {WEEK:,} values of history", ours, "ms", peer, PEER, "under 500", ours < 500)
    ]


def load_rows(site: Site, servers: list[Process], clients: list[Client]) -> list[Row]:
    """Both servers work at once, and are charged all the CPU time that they use."""
    counts: list[int] = []
    numbers = itertools.count(1)

    def listen(seconds: float) -> None:
        with ThreadPoolExecutor() as pool:
            listening = [pool.submit(client.ask, "listen", "-", seconds) for client in clients]
            while not all(each.done() for each in listening):
                words = [next(numbers) % 65536] * POINTS
                for slave, module in itertools.product(
                    range(1, WATCHED_DEVICES + 1), range(MODULES)
                ):
                    site.slaves.set(slave, "inputRegister", module * POINTS, *words)
                time.sleep(0.2)
            counts[:] = [each.result()[1] for each in listening]

    for path, n, client in itertools.product(site.followed, range(POINTS), clients):
        client.ask("watch", f"{path}/p{n}")
    # The other server made its subscriptions before it was ready.
    wait_for(lambda: subscribed(site.cse, "bridge") >= set(site.followed), "the subscriptions", 60)
    listen(3)
    ours, peer = watch(servers, lambda: listen(WINDOW))
    cost, peer_cost = 1e6 * ours.cpu / counts[0], 1e6 * peer.cpu / counts[1]
    rates = f"{counts[0] / WINDOW:,.0f} a second, {POINTS} in each notification"
    size = ours.resident_mb
    return [
        Row(
            "CPU per delivered update",
            cost,
            "µs",
            peer_cost,
            PEER,
            "at most 0.1",
            cost <= peer_cost / 10,
            rates,
        ),
        Row(
            "Resident memory",
            size,
            "MB",
            peer.resident_mb,
            PEER,
            "under 30",
            size < 30,
            "with shared libraries",
        ),
        Row(
            "Private memory",
            ours.private_mb,
            "MB",
            peer.private_mb,
            PEER,
            "under 30",
            ours.private_mb < 30,
        ),
    ]


def measure(stage: Stage) -> Iterator[Table]:
    site = build_site(stage)
    ours, url = start_ours(stage, site), f"opc.tcp://{LOOPBACK}:{free_port()}"
    servers = [ours, start_peer(stage, site, url)]

    def connect() -> list[Client]:
        return [stage.run(Client(stage.room("client"), each)) for each in (ours.url, url)]

    clients = connect()
    rows = write_rows(site, clients) + held_rows(site, clients, connect())
    history = history_rows(site, clients)
    yield Table(
        "The bridge, with 10,000 variables", rows + load_rows(site, servers, clients) + history
    )
