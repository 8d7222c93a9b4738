"""What the outputs cost, off and on; and what the history writes in a day and takes to read.

Seven gateways poll the demo's three devices at the same time, for a minute, each with its own
simulators. All publish to one CSE. The reference is a build in which empty functions replace
`ipe/app/outputs/`. Prometheus's part is played by a request every 15 s, and the broker is
Mosquitto. The reference runs twice, to show how much two equal gateways differ.

The history's figures are extrapolated from that minute, in which the simulators run at ten times
real speed, as in the demo. Its chunks are copied until the file holds 30 days. The gateway's own
writing code then stores the minute 1440 more times, on a simulated clock, so the day includes the
removal of old values and every checkpoint. The bytes are those that the process hands to the
kernel; a file system adds its journal, and a card its own amplification, and neither is measured. A
site whose values change more often writes more. The queries run the real command on that file, from
the page cache.
"""

import contextlib
import re
import sqlite3
import subprocess
import time
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from harness import Broker, Cse, Gateway, device, free_port
from harness.ae import Json
from harness.process import LOOPBACK, program
from harness.shed import fetch

from .footprint import DEVICES
from .results import Row, Table
from .stage import MEGABYTE, Stage, Usage, bench_program, watch

WINDOW = 60  # seconds: the history's default flush
SCRAPES = 4
MONTH = 30 * 1440  # minutes
MINUTE_MS = 60_000
ABSENT, OFF = "built without outputs", "Outputs off"
TWIN = "The reference again, to show the noise"
POINT = "solar/powerGeneration/power"


def demo(stage: Stage, cse: Cse, name: str, outputs: Json) -> Gateway:
    """Not yet started."""
    solar, meter, relays = DEVICES.values()
    moving = {"live": True, "log_frames": False, "options": ["--speed", "10"]}
    shed = stage.simulator({1: solar}, **moving)
    cabinet = stage.simulator({1: meter, 2: relays}, baud=9600, **moving)
    folder = stage.room("ipe")
    config = {
        "cse": {"url": cse.url},
        "ae": {"name": folder.name, "listen": f"{LOOPBACK}:{free_port()}"},
        "stateDir": "state",
        "outputs": outputs,
        "buses": [
            shed.bus(device("solar", 1, solar), name="shed"),
            cabinet.bus(device("meter", 1, meter), device("relays", 2, relays), name="cabinet"),
        ],
    }
    gateway = Gateway(folder, config)
    if name in (ABSENT, TWIN):
        gateway.command = [bench_program("no_outputs"), "run", "-c", str(gateway.config_path)]
    return gateway


def threads_of(gateway: Gateway) -> int:
    return len(list(Path(f"/proc/{gateway.pid}/task").iterdir()))


def judged(row: Row) -> Row:
    if row.what != OFF or not row.reference:
        return row
    return replace(row, target="at most 1.05", met=row.value <= 1.05 * row.reference)


def cost_tables(gateways: dict[str, Gateway], usages: dict[str, Usage]) -> Iterator[Table]:
    base, cpu, memory = usages[ABSENT], Table("CPU of the outputs"), Table("Their private memory")
    for name, usage in usages.items():
        if name == ABSENT:
            continue
        threads = threads_of(gateways[name]) - threads_of(gateways[ABSENT])
        time_row = Row(name, usage.cpu_percent, "% of a core", base.cpu_percent, ABSENT)
        cpu.rows.append(replace(judged(time_row), note=f"threads: {threads:+}"))
        memory.rows.append(judged(Row(name, usage.private_mb, "MB", base.private_mb, ABSENT)))
    yield cpu
    yield memory


def newest_chunk(path: Path) -> int:
    with contextlib.closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as database:
        return int(database.execute("SELECT max(id) FROM Chunk").fetchone()[0])


def save(gateway: Gateway) -> int:
    """Ends the gateway's batch, and gives the ID of its last chunk."""
    gateway.run("history", "--list").check_returncode()
    return newest_chunk(gateway.folder / "state/history.db")


def fill_month(path: Path, after: int, last: int) -> None:
    """Replaces the file's chunks with those between the two IDs, once for each minute."""
    with contextlib.closing(sqlite3.connect(path)) as database:
        query = "SELECT series, first, last, data FROM Chunk WHERE id > ? AND id <= ?"
        minute = []
        for series, first, end, data in database.execute(query, (after, last)).fetchall():
            start, rest = zlib.decompress(data)[1:].split(b"\n", 1)
            minute.append((series, first, end, int(start), rest))

        def chunks() -> Iterator[tuple[int, int, int, int, bytes]]:
            for n in range(MONTH):
                shift = (n - MONTH - 1440) * MINUTE_MS
                for series, first, end, start, rest in minute:
                    packer = zlib.compressobj(wbits=12, memLevel=4)  # which starts sooner
                    data = packer.compress(b"@%d\n%s" % (start + shift, rest)) + packer.flush()
                    yield series, n * MINUTE_MS, first + shift, end + shift, data

        database.executescript("PRAGMA journal_mode = OFF; DELETE FROM Chunk")
        database.executemany("INSERT INTO Chunk VALUES (NULL, ?, ?, ?, ?, ?)", chunks())
        database.commit()
        database.execute("PRAGMA journal_mode = WAL")


def time_query(gateway: Gateway, what: str, *arguments: str) -> Row:
    command = [*program("MODBUS_IPE", "modbus-ipe"), "history", "-c", str(gateway.config_path)]
    start = time.monotonic()
    printed = subprocess.run([*command, *arguments], capture_output=True, check=False)
    took, rows = time.monotonic() - start, printed.stdout.count(b"\n") - 1
    if printed.returncode != 0 or rows <= 0:
        raise RuntimeError(f"history {arguments} gave no rows: {printed.stderr!r}")
    return Row(what, 1000 * took, "ms", note=f"{rows:,} rows")


def history_table(gateway: Gateway, after: int, last: int) -> Table:
    path = gateway.folder / "state/history.db"
    fill_month(path, after, last)
    command = [bench_program("history_day"), str(path), str(last - after)]
    day = subprocess.run(command, capture_output=True, text=True, check=False)
    if not (written := re.search(r"^wchar: (\d+)", day.stdout, re.MULTILINE)):
        raise RuntimeError(day.stderr)
    daily = int(written[1]) / MEGABYTE
    rows = [
        Row("Written in a day", daily, "MB", target="under 200", met=daily < 200),
        Row("The file, with 30 days", path.stat().st_size / MEGABYTE, "MB"),
        time_query(gateway, "An hour of one point", "--from", "25h", "--to", "24h", POINT),
        time_query(gateway, "A month of one point", POINT),
        time_query(gateway, "A month of a device, every 15 min", "--every", "15min", "solar"),
    ]
    path.unlink()
    return Table("The demo's history", rows)


def measure(stage: Stage) -> Iterator[Table]:
    with stage.scene() as scene:
        cse = scene.cse(DEVICES.values())
        mqtt = {"url": scene.run(Broker(scene.room("broker"))).url, "homeAssistant": True}
        history = {"history": {"flush": "1h"}}  # its one batch is ended by save(), in the window
        variants: dict[str, Json] = {
            ABSENT: {},
            TWIN: {},
            OFF: {},
            "Metrics": {"metrics": True},
            "MQTT": {"mqtt": mqtt},
            "History": history,
            "All three": {"metrics": True, "mqtt": mqtt, **history},
        }
        gateways = {name: demo(scene, cse, name, outputs) for name, outputs in variants.items()}
        for gateway in gateways.values():
            scene.run(gateway)
        recording, chunk_ids = gateways["History"], []

        def pass_a_minute() -> None:
            end = time.monotonic() + WINDOW
            for left in reversed(range(SCRAPES)):
                for name in ("Metrics", "All three"):
                    fetch(f"{gateways[name].listener_url}/metrics")
                time.sleep(max(0, end - left * WINDOW / SCRAPES - time.monotonic()))
            chunk_ids.append(save(recording))
            save(gateways["All three"])

        time.sleep(3)  # while the buses learn their slaves' gaps
        chunk_ids.append(save(recording))
        usages = watch(list(gateways.values()), pass_a_minute)
        yield from cost_tables(gateways, dict(zip(gateways, usages, strict=True)))
    yield history_table(recording, *chunk_ids)
