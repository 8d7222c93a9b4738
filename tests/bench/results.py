"""What a run finds, and its stored form."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Row:
    """One figure. Without a `target` it is only there to be compared with."""

    what: str
    value: float
    unit: str
    reference: float | None = None  # in the same unit
    reference_name: str = ""
    target: str = ""
    met: bool | None = None
    note: str = ""


@dataclass
class Table:
    title: str
    rows: list[Row] = field(default_factory=list)


@dataclass
class Results:
    machine: dict[str, str]
    parts: dict[str, list[Table]] = field(default_factory=dict)

    def score(self) -> str:
        verdicts = [r.met for tables in self.parts.values() for table in tables for r in table.rows]
        return f"{verdicts.count(True)} met, {verdicts.count(False)} missed"

    def save(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({"version": FORMAT_VERSION, **asdict(self)}, indent=1) + "\n")

    @staticmethod
    def load(path: Path) -> "Results":
        stored = json.loads(path.read_text())
        if stored.get("version") != FORMAT_VERSION:
            raise ValueError(f"{path} is of another version; run make bench again")
        parts = {
            name: [Table(t["title"], [Row(**row) for row in t["rows"]]) for t in tables]
            for name, tables in stored["parts"].items()
        }
        return Results(stored["machine"], parts)


def number(value: float) -> str:
    """Whole from 100 on, else with three significant digits."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def cells(row: Row) -> list[str]:
    reference = ratio = ""
    if row.reference is not None:
        reference = f"{number(row.reference)} ({row.reference_name})"
        ratio = f"{row.value / row.reference:.3f}" if row.reference else ""
    verdict = f"{row.target}: {'met' if row.met else 'MISSED'}" if row.target else ""
    return [
        row.what,
        f"{number(row.value)} {row.unit}".strip(),
        reference,
        ratio,
        verdict,
        row.note,
    ]


def markdown(lines: Sequence[Sequence[object]]) -> str:
    rows = ["| " + " | ".join(map(str, line)) + " |" for line in lines]
    return "\n".join([rows[0], "|" + "---|" * len(lines[0]), *rows[1:]])


def render(table: Table) -> str:
    """For a terminal, without the columns that are empty."""
    heading = [table.title, "Measured", "Reference", "Ratio", "Target", "Note"]
    columns = [c for c in zip(heading, *map(cells, table.rows), strict=True) if any(c[1:])]
    widths = [max(map(len, column)) for column in columns]
    lines = [
        "| "
        + " | ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True))
        + " |"
        for line in zip(*columns, strict=True)
    ]
    lines.insert(1, "|" + "|".join("-" * max(width + 2, 3) for width in widths) + "|")
    return "\n".join(lines)
