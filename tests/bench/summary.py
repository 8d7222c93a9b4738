"""The manual's one table of figures. A line of it sums up the rows that differ only in their load.

Every row with a target must be in some line, so that no miss can be left out.
"""

import re
from collections.abc import Callable, Iterable

from .results import Results, Row, markdown, number

# What a line is called, its part, and a pattern that is searched in "TABLE'S TITLE: ROW".
LINES = (
    ("Reading 30 variables", "cycle", ": modbus-ipe"),
    ("The same with the paper's Algorithm 1", "cycle", "Algorithm 1"),
    ("The same with modpoll", "cycle", "modpoll"),
    ("The same with collectd", "cycle", "collectd"),
    ("The same with thingsboard-gateway", "cycle", "thingsboard"),
    ("Readings that arrive, at 3,000 a minute", "integrity", ""),
    ("Slave to subscriber, median", "latency", "median"),
    ("Slave to subscriber, p99", "latency", "p99"),
    ("Start with a CSE 200 ms away", "distance", "ready"),
    ("Oldest value on that CSE", "distance", "oldest"),
    ("Write on an idle bus", "write", "Idle bus"),
    ("A bare server that waits as long", "write", "bare server"),
    ("Write on a full bus, median and p90", "write", "Saturated"),
    ("Polls begun ahead of a write", "write", "Most polls"),
    ("Cache look-up", "micro", "Cache"),
    ("Planning 10,000 points", "micro", "Planning"),
    ("Scheduling a poll among 247 slaves", "micro", "One poll"),
    ("`check` on ten times the file, CPU", "sizes", "^Processor"),
    ("`check` on ten times the file, memory", "sizes", "^Memory"),
    ("The demo's private memory", "footprint", "devices: Private"),
    ("The demo's CPU", "footprint", "devices: CPU"),
    ("CPU per value", "footprint", "per value: modbus-ipe$"),
    ("The same, publishing every value", "footprint", "per value: modbus-ipe, publishing"),
    ("Floor: a bare program that only polls", "footprint", "Floor: only"),
    ("Floor: one that also publishes", "footprint", "Floor: polling and"),
    ("CPU with outputs off", "outputs", "^CPU.*Outputs off"),
    ("Memory with outputs off", "outputs", "memory.*Outputs off"),
    ("History written in a day", "outputs", "Written in a day"),
    ("Poll cycle of 247 slaves, 8 buses or 50,000 points", "scale", ": cycle"),
    ("Their CPU for a cycle", "scale", "CPU for a cycle"),
    ("Their start on an empty CSE", "scale", "start on an empty"),
    ("Memory that 50,000 points add", "scale", "memory beyond"),
    ("Private memory with 50,000 points", "scale", "points: private memory"),
    ("Updates that ACME takes, of 250 or 10 points", "scale", "the CSE takes"),
    ("Bridge: time added to a write", "bridge", "A write adds"),
    ("Bridge: slowest read during a 2 s write", "bridge", "Slowest read"),
    ("Bridge: CPU per update", "bridge", ": CPU per"),
    ("Bridge: resident memory", "bridge", "Resident"),
    ("Bridge: private memory", "bridge", "Private"),
    ("Bridge: reading a week's history", "bridge", "history"),
    ("LwM2M: updates from 150 servers", "lwm2m", "150 servers"),
    ("LwM2M: updates from one server", "lwm2m", "One server"),
    ("LwM2M: time added to a batch write", "lwm2m", "Added to"),
    ("LwM2M: bytes per digit in a batch", "lwm2m", "Batch mapping$"),
    ("LwM2M: bytes per float in a batch", "lwm2m", "floats"),
    ("LwM2M: memory for 150 virtual clients", "lwm2m", "150 virtual"),
    ("LwM2M: memory for 1,000 devices", "lwm2m", "1,000 registered"),
    ("OCF: memory for 200 devices", "ocf", "Resident"),
    ("OCF: change to subscriber, p99", "ocf", "Change to subscriber, 99"),
    ("Dashboard: first values of 200 devices", "dashboard", "first values"),
    ("Dashboard: longest task or wait", "dashboard", "Longest"),
    ("Dashboard: alarm for a killed gateway", "dashboard", "killing"),
)


def span(values: Iterable[float], show: Callable[[float], str]) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys([show(ordered[0]), show(ordered[-1])]))


def ratio(rows: list[Row]) -> str:
    compared = [(row.value / row.reference, row.reference_name) for row in rows if row.reference]
    if len(compared) < len(rows):
        return ""
    names = {name for _, name in compared}
    ratios = span((value for value, _ in compared), lambda r: f"{r:.3f}" if r < 2 else f"{r:.1f}")
    return f"{ratios} ({names.pop() if len(names) == 1 else 'smaller'})"


def with_unit(row: Row) -> str:
    """Parts write a bound on the value as "under N", and leave its unit to the row."""
    return (
        f"{row.target} {row.unit}"
        if re.search(r"(?<!ratio )under [\d.]+$", row.target)
        else row.target
    )


def verdict(rows: list[Row]) -> str:
    judged = [row for row in rows if row.target]
    targets = list(dict.fromkeys(row.target for row in judged))
    missed = sum(not row.met for row in judged)
    if not judged:
        return ""
    # Targets differ within a line only where they grow with the size.
    target = with_unit(judged[0]) if len(targets) == 1 else "linear"
    if missed in (0, len(judged)):
        return f"{target}: {'**missed**' if missed else 'met'}"
    return f"{target}: **missed** in {missed} of {len(judged)}"


def table(results: Results) -> str:
    named = [
        (part, f"{table.title}: {row.what}", row)
        for part, tables in results.parts.items()
        for table in tables
        for row in table.rows
    ]
    lines = [["What", "Measured", "Ratio (to)", "Target"]]
    left_out = {name for _, name, row in named if row.target}
    for label, wanted, pattern in LINES:
        found = [(n, row) for part, n, row in named if part == wanted and re.search(pattern, n)]
        rows = [row for _, row in found]
        if len({row.unit for row in rows}) != 1:
            raise ValueError(f"'{label}' needs rows of one unit; correct it in {__file__}")
        left_out -= {name for name, _ in found}
        measured = f"{span((row.value for row in rows), number)} {rows[0].unit}".strip()
        lines.append([label, measured, ratio(rows), verdict(rows)])
    if left_out:
        raise ValueError(f"no line shows the target of '{min(left_out)}'; add one in {__file__}")
    return markdown(lines)
