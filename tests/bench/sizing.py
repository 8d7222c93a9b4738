"""The manual's table for sizing a bus, from the line's arithmetic."""

import math

from .results import markdown
from .wire import Line, Read

BAUDS = (2400, 9600, 19200, 115200)
TURNAROUND = 10  # milliseconds
USABLE = 0.8  # of a bus; the rest is for writes, retries and bursts
SITES = ((1, 100), (10, 10), (10, 100), (32, 20), (247, 10))
RUN_LENGTH = 20  # registers that one request can fetch


def shortest_period(baud: int, slaves: int, points: int) -> str:
    sizes = [min(RUN_LENGTH, points - first) for first in range(0, points, RUN_LENGTH)]
    cycle = slaves * Line(baud, TURNAROUND).limit(Read(1, 3, 0, size) for size in sizes)
    period = cycle / USABLE
    if period < 1000:
        return f"{10 * math.ceil(period / 10)} ms"
    return (
        f"{math.ceil(period / 100) / 10:g} s"
        if period < 10_000
        else f"{math.ceil(period / 1000)} s"
    )


def bus_table() -> str:
    heading = ["Slaves", "Registers each", *(f"{baud} baud" for baud in BAUDS)]
    rows = [[*site, *(shortest_period(baud, *site) for baud in BAUDS)] for site in SITES]
    return markdown([heading, *rows])
