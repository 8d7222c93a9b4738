"""JSON with comments and trailing commas, as our files have them."""

import json
import re
from pathlib import Path
from typing import Any

STRING = r'("(?:\\.|[^"\\])*")'


def parse_jsonc(text: str) -> Any:
    for unwanted in (r"//[^\n]*|/\*.*?\*/", r",(?=\s*[\]}])"):
        text = re.sub(f"{STRING}|{unwanted}", lambda match: match[1] or "", text, flags=re.DOTALL)
    return json.loads(text)


def read_jsonc(path: str | Path) -> Any:
    return parse_jsonc(Path(path).read_text())
