"""The cache, the planner and the scheduler, as micro.c times them.

These are processor times, through the same interfaces that the daemon calls. The cache gives a
value, its quality and its time, by key. The bare prepared statement gives one
number, with no lock and inside one open transaction. A poll is timed through the whole bus engine,
on a line in simulated time; a ratio of 1 means that the cost of a bus is linear in its slaves.
"""

import json
import subprocess
from collections.abc import Iterator

from harness.process import program

from .results import Row, Table
from .stage import Stage


def measure(_: Stage) -> Iterator[Table]:
    times = json.loads(subprocess.check_output(program("BENCH_MICRO", "tests/bench/micro")))
    cache, bare, planner = times["cache"], times["bare"], times["planner"] / 1000
    few, many = times["few"], times["many"]
    linear = many / few < 1.25
    what = "Cache look-up, one of 110 points"
    rows = [
        Row(what, cache, "µs", bare, "bare SQLite", "under 0.5", cache < 0.5, "paper: under 1 µs"),
        Row("Planning 10,000 points", planner, "ms", target="under 50", met=planner < 50),
        Row("One poll, among 247 slaves", many, "µs", few, "among 10", "ratio under 1.25", linear),
    ]
    yield Table("Inside the program", rows)
