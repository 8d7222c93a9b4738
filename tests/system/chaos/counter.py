"""The profile "counter", and how to find its values in a slave's log."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from harness import Frame, profile_path
from harness.jsonc import read_jsonc

READ_HOLDING = 3
READ_INPUT = 4

# After these outcomes the master has the slave's true reply somewhere in what it heard.
ANSWERED = ("ok", "late", "echo", "noise-before", "noise-after", "foreign-first")


class Point(NamedTuple):
    function: int
    address: int
    length: int

    def value_in(self, frame: Frame) -> int | None:
        """What a read or a write carried for this point, if anything."""
        function = READ_HOLDING if frame.is_write else frame.function
        at = self.address - frame.address
        words = frame.values[at : at + self.length] if at >= 0 else []
        if function != self.function or len(words) != self.length:
            return None
        return int.from_bytes(b"".join(word.to_bytes(2) for word in words))


POINTS = {
    "meter": {"ticks": Point(READ_INPUT, 0, 2)},
    "control": {
        "ticks": Point(READ_INPUT, 10, 2),
        "narrow": Point(READ_HOLDING, 20, 1),
        "locked": Point(READ_HOLDING, 21, 1),
        "wide": Point(READ_HOLDING, 22, 2),
    },
}
WRITABLE = ("narrow", "wide")


def variant(folder: Path, name: str = "counter", **ticks: Any) -> Path:
    """Write the profile with these keys laid over meter/ticks, such as period="100ms"."""
    profile = read_jsonc(profile_path("counter"))
    profile["modules"][0]["dataPoints"][0].update(ticks)
    path = folder / f"{name}.json"
    path.write_text(json.dumps(profile))
    return path
