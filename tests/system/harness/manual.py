"""Reads the manual, so that tests can run its commands and load its examples.

A page is named by its path from the top of the tree, such as "docs/resources.md".
"""

import re
import textwrap
from dataclasses import dataclass

from .process import ROOT

FENCED = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class Block:
    """A fenced block, without the indentation that it has in a list."""

    language: str
    text: str
    place: str  # PAGE:LINE
    output: str  # the `text` block that follows it with nothing but blank lines between, or ""


def pages() -> list[str]:
    found = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
    return sorted(str(path.relative_to(ROOT)) for path in found)


def read(page: str) -> str:
    return (ROOT / page).read_text()


def prose(page: str) -> str:
    """The page without its fenced blocks."""
    return FENCED.sub("", read(page))


def blocks(page: str, *languages: str) -> list[Block]:
    """The page's blocks in these languages, or else in any, in their order."""
    text = read(page)
    matches = list(FENCED.finditer(text))
    found = []
    for match, after in zip(matches, [*matches[1:], None], strict=False):
        output = ""
        if after and after[2] == "text" and not text[match.end() : after.start()].strip():
            output = textwrap.dedent(after[3])
        line = text.count("\n", 0, match.start()) + 1
        found.append(Block(match[2], textwrap.dedent(match[3]), f"{page}:{line}", output))
    return [block for block in found if not languages or block.language in languages]
