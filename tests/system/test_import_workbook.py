"""`modbus-ipe import` of XLSX workbooks, and the command line that a report offers."""

import shlex
import zipfile
from xml.sax.saxutils import escape

from harness import run_ipe
from harness.jsonc import parse_jsonc

TITLES = ["Name", "Address", "Type", "Scale", "Note"]
STYLES = (
    '<styleSheet><numFmts><numFmt numFmtId="164" formatCode="00000"/></numFmts>'
    '<cellStyleXfs><xf numFmtId="14"/></cellStyleXfs>'
    '<cellXfs><xf numFmtId="0"/><xf numFmtId="16"/><xf numFmtId="164"/></cellXfs></styleSheet>'
)
DATE, PADDED = 1, 2


def sheet_xml(rows, merges, strings):
    """A cell is a text, a number, None, or the number's digits with a style."""
    xml = "<worksheet><sheetData>"
    for line, row in enumerate(rows, 1):
        xml += f'<row r="{line}">'
        for column, cell in zip("ABCDEF", row, strict=False):
            if isinstance(cell, str):
                xml += f'<c r="{column}{line}" t="s"><v>{len(strings)}</v></c>'
                strings.append(cell)
            elif cell is not None:
                digits, style = cell if isinstance(cell, tuple) else (cell, 0)
                xml += f'<c r="{column}{line}" s="{style}"><v>{digits}</v></c>'
        xml += "</row>"
    merged = "".join(f'<mergeCell ref="{ref}"/>' for ref in merges)
    return f"{xml}</sheetData><mergeCells>{merged}</mergeCells></worksheet>"


def workbook(folder, sheets, merges=(), padding=0):
    path = folder / "book.xlsx"
    strings = []
    listed = related = ""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for n, (name, rows) in enumerate(sheets.items()):
            listed += f'<sheet name="{name}" sheetId="{n + 7}" r:id="r{n}"/>'
            related += f'<Relationship Id="r{n}" Target="worksheets/s{n}.xml"/>'
            archive.writestr(f"xl/worksheets/s{n}.xml", sheet_xml(rows, merges, strings))
        texts = "".join(
            f"<si><r><t>{escape(s[:1])}</t></r><r><t>{escape(s[1:])}</t></r><rPh><t>x</t></rPh></si>"
            for s in strings
        )
        archive.writestr("xl/workbook.xml", f'<workbook xmlns:r="r">{listed}</workbook>')
        archive.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{related}</Relationships>")
        archive.writestr("xl/sharedStrings.xml", f"<sst>{texts}{' ' * padding}</sst>")
        archive.writestr("xl/styles.xml", STYLES)
    return path


def points(result):
    assert result.returncode == 0, result.stderr
    profile = parse_jsonc(result.stdout)
    return {p["name"]: p for module in profile["modules"] for p in module["dataPoints"]}


def test_a_sheet_with_a_title_and_merged_cells_means_what_it_shows(tmp_path):
    rows = [
        ["Boiler 7"],
        TITLES,
        ["Flow", 30001, "S16", ("0.10000000000000001", 0)],
        ["Return", 30002, None, 0.125],
        ["Heat", 30003, "U32", 1],
        [None, 30004],
        ["Mode", 30005, "U16", None, "0: off"],
        [None, None, None, None, "1: on"],
        ["Pump", (3, PADDED), "bool"],
    ]
    merges = ["A1:E1", "C3:C4", "A5:A6", "C5:C6", "D5:D6", "A7:A8", "B7:B8", "C7:C8"]

    result = run_ipe("import", workbook(tmp_path, {"Cover": [["Hello"]], "Map": rows}, merges))

    found = points(result)
    assert {n: (p["address"], p["type"], p.get("scale")) for n, p in found.items()} == {
        "Flow": ("0x0000", "int16", 0.1),
        "Return": ("0x0001", "int16", 0.125),
        "Heat": ("0x0002", "uint32", None),
        "Mode": ("0x0004", "uint16", None),
        "Pump": ("0x0002", "bool", None),
    }
    assert found["Mode"]["enum"] == {"0": "off", "1": "on"}
    assert 'sheet 2 "Map" is read' in result.stderr


def test_one_of_several_tables_is_chosen_by_name_or_number(tmp_path):
    sheets = {name: [TITLES, [name, 30001, "U16"]] for name in ("Old", "New")}
    book = workbook(tmp_path, sheets)

    asked = run_ipe("import", book)

    assert (asked.returncode, asked.stdout) == (2, "")
    assert '1 "Old", 2 "New"' in asked.stderr
    assert list(points(run_ipe("import", book, "--sheet", "new"))) == ["New"]
    assert list(points(run_ipe("import", book, "--sheet", "1"))) == ["Old"]
    assert "--sheet names no sheet" in run_ipe("import", book, "--sheet", "3").stderr


def test_a_scale_that_the_spreadsheet_took_for_a_date_is_not_a_number(tmp_path):
    book = workbook(tmp_path, {"Map": [TITLES, ["Flow", 30001, "U16", (45301, DATE)]]})
    result = run_ipe("import", book, "--scale", "divisor")
    assert result.returncode == 2
    assert ':2: "(a date)" is not a scale' in result.stderr


def test_a_workbook_that_is_cut_short_or_unpacks_to_too_much_is_refused(tmp_path):
    book = workbook(tmp_path, {"Map": [TITLES, ["Flow", 30001, "U16"]]}, padding=65 << 20)
    assert "unpacks to more than 64 MiB" in run_ipe("import", book).stderr

    book.write_bytes(book.read_bytes()[:-40])
    assert "is damaged" in run_ipe("import", book).stderr


def test_the_offered_command_line_runs_once_its_choices_are_made(tmp_path):
    table = tmp_path / "Bob's table.csv"
    table.write_text("Name,Address,Divisor,Min,Max,Access\nTarget,12,10,50,600,RW\n")
    asked = run_ipe("import", table, "--period", "5s")
    offered = shlex.split(asked.stderr.splitlines()[-1])[1:]

    unedited = run_ipe(*offered)
    target = points(run_ipe(*(word.split("|")[0] for word in offered)))["Target"]

    assert (asked.returncode, unedited.returncode) == (2, 2)
    assert "5s" in offered
    assert (target["address"], target["min"], target["max"]) == ("0x0012", 5, 60)
