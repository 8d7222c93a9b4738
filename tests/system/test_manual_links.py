"""What holds for every page of the manual: its links work, and a test runs its commands."""

import os
import re
import subprocess
from pathlib import Path

from harness import ROOT, manual

SHELLS = ("sh", "bash", "shell", "console")

# The pages whose commands each test runs. CI leaves out tests/packaging, which needs root.
RUN_BY = {
    "tests/system/test_manual.py": "cse resources operating outputs bridge lwm2m ocf",
    "tests/system/test_manual_reference.py": (
        "configuration commands profiles simulator sunspec devices import"
    ),
    "tests/system/test_tutorial.py": "tutorial",
    "tests/system/test_demo.py": "README",
    "tests/packaging/test_deb.py": "install",
}
NOT_RUN = {
    "raspberry-pi",  # Its commands need a Pi, or build the image that `make test-image` boots.
    "buildroot",  # Its commands need Buildroot's tree and downloads.
}


def anchors(page):
    """As GitHub makes them of the headings."""
    found = []
    for heading in re.findall(r"^#+ (.*)", manual.prose(page), re.MULTILINE):
        words = re.sub(r"\]\(.*?\)", "", heading.lower())
        found.append(re.sub(r"[^\w -]", "", words).replace(" ", "-"))
    return {
        f"{name}-{n}" if (n := found[:at].count(name)) else name for at, name in enumerate(found)
    }


def leads_somewhere(page, link):
    path, _, anchor = link.partition("#")
    target = Path(os.path.normpath((ROOT / page).parent / path)) if path else ROOT / page
    return target.exists() and (not anchor or anchor in anchors(target.relative_to(ROOT)))


def test_every_link_leads_somewhere():
    links = [
        (page, link)
        for page in manual.pages()
        for link in re.findall(r'(?:\]\(|src="|href=")([^)"\s]+)', manual.prose(page))
        if not re.match(r"\w+:", link)
    ]
    assert len(links) > 100
    assert [(page, link) for page, link in links if not leads_somewhere(page, link)] == []


def test_every_page_that_the_code_names_exists():
    folders = ("base", "bridge", "cache", "dashboard", "deploy", "hw", "ipe", "mk", "sdt", "tests")
    search = ["grep", "-rIoE", "--exclude-dir=node_modules", r"\bdocs/[a-z0-9-]+\.md(#[a-z-]+)?"]
    found = subprocess.check_output([*search, "Makefile", *folders], cwd=ROOT, text=True)
    named = [line.split(":") for line in found.splitlines()]
    assert [(file, page) for file, page in named if not leads_somewhere("README.md", page)] == []


def test_every_page_with_commands_has_a_test_that_runs_them():
    with_commands = {Path(page).stem for page in manual.pages() if manual.blocks(page, *SHELLS)}
    assert with_commands == {*" ".join(RUN_BY.values()).split(), *NOT_RUN}
    for test, names in RUN_BY.items():
        source = (ROOT / test).read_text()
        unread = [name for name in names.split() if not re.search(rf'"{name}"|{name}\.md', source)]
        assert unread == [], test
