"""Puts a run's figures into docs/performance.md, between its <!-- bench:NAME --> marks."""

import re
import sys
from pathlib import Path

from harness import ROOT

from . import sizing, summary
from .chart import bar_chart
from .results import Results
from .run import PARTS

PAGE = ROOT / "docs/performance.md"
CHARTS = ROOT / "docs/charts"


def blocks_of(results: Results) -> dict[str, str]:
    facts = {**results.machine, "Targets": results.score()}
    return {
        "machine": "\n".join(f"- {key}: {value}" for key, value in facts.items()),
        "figures": summary.table(results),
        "bus-sizing": sizing.bus_table(),
    }


def publish(results: Results) -> None:
    if missing := [name for name in PARTS if name not in results.parts]:
        raise ValueError(f"the run lacks {', '.join(missing)}; run make bench without PARTS")
    page = PAGE.read_text()
    for name, block in blocks_of(results).items():
        found = re.search(rf"<!-- bench:{name} -->\n(.*?)<!-- end -->", page, re.DOTALL)
        if not found:
            raise ValueError(f"{PAGE} has no <!-- bench:{name} --> and <!-- end -->; put them back")
        page = f"{page[: found.start(1)]}{block}\n{page[found.end(1) :]}"
    PAGE.write_text(page)
    CHARTS.mkdir(exist_ok=True)
    cycle = bar_chart("Time to read 30 variables, on a simulated line", results.parts["cycle"])
    footprint = bar_chart("Three devices, on a simulated line", results.parts["footprint"][1:])
    (CHARTS / "cycle.svg").write_text(cycle)
    (CHARTS / "footprint.svg").write_text(footprint)


if __name__ == "__main__":
    try:
        publish(Results.load(Path(sys.argv[1])))
    except FileNotFoundError as error:
        sys.exit(f"bench-docs: {error.filename} does not exist; run make bench first")
    except ValueError as error:
        sys.exit(f"bench-docs: {error}")
