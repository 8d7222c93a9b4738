"""The reference pages: their examples work as printed, and they leave out no key or flag.

The examples run in one folder for each page. It holds the gateway file of configuration.md and
the page's own files, each under the name that the text before it gives last. A simulator takes the
place of the serial port or the server that they name.
"""

import json
import os
import re
import shlex
import subprocess

import pytest

from harness import ROOT, Process, device, manual, run_ipe
from harness.process import LOOPBACK, SANITIZER_REPORT, child_environment, program

PAGES = [
    "configuration",
    "commands",
    "profiles",
    "simulator",
    "sunspec",
    "devices",
    "import",
    "bus",
    "wiring",
]
WITH_COMMANDS = {name for name in PAGES if manual.blocks(f"docs/{name}.md", "sh")}
PROGRAMS = {
    "modbus-ipe": program("MODBUS_IPE", "modbus-ipe"),
    "modbus-ipe-sim": program("MODBUS_IPE_SIM", "modbus-ipe-sim"),
}
SERIAL_PORT = "/dev/ttyUSB0"
SERVER = "192.168.1.20:502"
FILE_LANGUAGES = ("json", "jsonc", "csv")
FLAG = re.compile(r"(?<![\w-])--?[a-z][\w-]*")


def files_of(page):
    """The page's example files, by name."""
    lines = manual.read(page).splitlines()
    files = {}
    for block in manual.blocks(page, *FILE_LANGUAGES):
        before = "\n".join(lines[: int(block.place.split(":")[1]) - 1])
        name = re.findall(r"`(\w+\.(?:json|csv))`", before)[-1]
        assert name not in files, f"{block.place} needs a name of its own"
        files[name] = block.text
    return files


class Reader:
    """Saves a page's files and types its commands. `places` has what to substitute in both."""

    def __init__(self, page, folder, places):
        self.page = page
        self.folder = folder
        self.places = places
        programs = folder / "bin"
        programs.mkdir()
        for name, words in PROGRAMS.items():
            (programs / name).write_text(f'#!/bin/sh\nexec {shlex.join(words)} "$@"\n')
            (programs / name).chmod(0o755)
        self.environment = {"PATH": f"{programs}:{os.environ['PATH']}"}
        for name, text in (files_of("docs/configuration.md") | files_of(page)).items():
            (folder / name).write_text(self.substitute(text))

    def substitute(self, text):
        for printed, ours in self.places.items():
            text = text.replace(printed, ours)
        return text

    def type(self, commands):
        """Return what they print on both streams."""
        result = subprocess.run(
            ["sh", "-ec", self.substitute(commands)],
            cwd=self.folder,
            env=child_environment(self.environment),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=120,
            check=False,
        )
        assert result.returncode == 0, commands + result.stdout
        assert not SANITIZER_REPORT.search(result.stdout), result.stdout
        return result.stdout

    def follow(self):
        """Type each block, and expect the lines that the page shows after it."""
        for block in manual.blocks(self.page, "sh"):
            printed = self.type(block.text)
            assert printed, block.place
            assert f"\n{block.output}" in f"\n{printed}", f"{block.place} prints:\n{printed}"


@pytest.mark.parametrize("name", sorted(WITH_COMMANDS - {"simulator", "sunspec"}))
def test_the_commands_print_what_the_page_shows(name, make_simulator, tmp_path):
    slaves = make_simulator({1: "epever-b"})
    Reader(f"docs/{name}.md", tmp_path, {SERIAL_PORT: str(slaves.tty)}).follow()
    assert len(slaves.writes()) == (name == "commands")


def test_the_sunspec_example_reads_a_device(make_simulator, tmp_path):
    slaves = make_simulator({1: "sunspec"}, transport="tcp")
    reader = Reader("docs/sunspec.md", tmp_path, {SERVER: f"{LOOPBACK}:{slaves.port}"})
    (block,) = manual.blocks(reader.page, "sh")
    assert re.search(r"^roof/inverter/W +\d", reader.type(block.text), re.MULTILINE)


def test_the_simulator_example_refuses_one_write(own, tmp_path):
    reader = Reader("docs/simulator.md", tmp_path, {SERIAL_PORT: "bus.tty"})
    (block,) = manual.blocks(reader.page, "sh")
    command = block.text.removesuffix("&\n")
    simulator = own(Process("simulator", tmp_path, ["sh", "-c", f"exec {command}"]))
    simulator.environment = reader.environment
    simulator.start().wait_for_log(re.escape(block.output.strip()))

    write = ["write", "-c", tmp_path / "gateway.json", "solar/powerConsumption/loadSwitch=off"]
    refused, accepted = run_ipe(*write), run_ipe(*write)
    assert "exception 04" in refused.stderr
    assert accepted.returncode == 0, accepted.stderr


def test_the_scale_factor_example_gives_its_value(make_simulator, tmp_path):
    profile = tmp_path / "inverter.json"
    profile.write_text(files_of("docs/profiles.md")[profile.name])
    slaves = make_simulator({1: profile})
    slaves.set(1, "inputRegister", 83, 12345, -2 & 0xFFFF)
    file = tmp_path / "gateway.json"
    file.write_text(json.dumps({"buses": [slaves.bus(device("roof", 1, profile, timeout="10s"))]}))
    values = json.loads(run_ipe("read", "-c", file, "--json").stdout)
    assert values == {"roof/output/powerGenerationData": 123.45}


@pytest.mark.parametrize("page", [f"docs/{name}.md" for name in PAGES])
def test_each_example_file_loads(page, tmp_path):
    languages = {block.language for block in manual.blocks(page)}
    assert languages <= {"sh", "text", "", *FILE_LANGUAGES}, "no test runs such a block"
    for name, text in files_of(page).items():
        (tmp_path / name).write_text(text)
        loader = ["import"] if name.endswith(".csv") else ["profiles"]
        result = run_ipe(*(["check", "-c"] if name == "gateway.json" else loader), tmp_path / name)
        assert result.returncode == 0, result.stderr


def quoted(text):
    """The words that stand in backquotes, of which `cse.url` has two."""
    spans = " ".join(re.findall(r"`([^`]+)`", text))
    return set(re.findall(r"[\w$+-]+", spans))


def section(page, heading):
    return re.search(rf"^## {heading}\n(.*?)(?=^## |\Z)", page, re.MULTILINE | re.DOTALL)[1]


def words_of(schema):
    """Its keys, and the values that it enumerates, at every depth."""
    if isinstance(schema, dict):
        properties = schema.get("properties", {})
        yield from properties
        yield from map(str, schema.get("enum", []))
        others = [part for key, part in schema.items() if key != "properties"]
        schema = [*properties.values(), *others]
    if isinstance(schema, list):
        for part in schema:
            yield from words_of(part)


@pytest.mark.parametrize(
    ("page", "schema"),
    [
        ("docs/configuration.md", "ipe/app/config/gateway.schema.json"),
        ("docs/profiles.md", "sdt/schema/profile.schema.json"),
    ],
)
def test_the_page_has_every_key_and_word_of_its_schema(page, schema):
    words = set(words_of(json.loads((ROOT / schema).read_text())))
    assert {"name", "8N1"} < words
    assert words - quoted(manual.prose(page)) == set()


def flags_in(help_text):
    """Those of the lines that list options, without the ones that a description mentions."""
    listed = re.findall(r"^ +(-.*?)(?:  |$)", help_text, re.MULTILINE)
    return set(FLAG.findall(" ".join(listed)))


def test_the_page_and_the_man_page_have_every_command_and_flag():
    page = manual.prose("docs/commands.md")
    man = manual.read("docs/modbus-ipe.1").replace("\\-", "-")
    common = re.search(r"^\| Common flag .*?\n\n", page, re.MULTILINE | re.DOTALL)[0]
    overview = run_ipe("--help").stdout
    commands = re.findall(r"^  (\w+)  ", overview, re.MULTILINE)
    assert {"run", "scan", "export"} < set(commands)

    known = flags_in(overview)
    for command in commands:
        flags = flags_in(run_ipe(command, "--help").stdout)
        known |= flags
        row = re.search(rf"^\| [^|]*`{command}\b.*", page, re.MULTILINE)
        assert row, command
        text = common + row[0]
        if f"\n## {command}\n" in page:
            text += section(page, command)
        if command == "probe":  # which takes its line as scan does
            text += section(page, "scan")
        assert flags - quoted(text) == set(), command
        assert f"\n.SS {command}" in man
        assert flags - set(FLAG.findall(man)) == set(), command
    assert {word for word in quoted(page) if word.startswith("--")} - known == set()


def test_the_simulators_page_has_every_flag_and_command():
    command = [*PROGRAMS["modbus-ipe-sim"], "--help"]
    help_text = subprocess.check_output(command, text=True)
    page = manual.prose("docs/simulator.md")
    listed = {word for word in quoted(section(page, "Options")) if word.startswith("--")}
    assert listed == flags_in(help_text)
    commands = re.search(r"^Commands: ([^.]*)", help_text, re.MULTILINE)[1]
    assert set(re.findall(r"\w+", commands)) - quoted(section(page, "Commands")) == {"and"}
