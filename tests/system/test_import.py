"""`modbus-ipe import`, from a saved table to values read from a slave."""

import json

import pytest

from harness import device, run_ipe
from harness.jsonc import parse_jsonc

SPREADSHEET = """\
Chaudière 7;;;;;
;;;;;
Name;Address;Type;Scale;Unit;Access
Température départ;30001;S16;0,1;°C;R
Heat delivered;30003;U32;0,01;kWh;RO
;;;;;
Set point;40011;INT16;0,5;°C;R/W
Pump;00003;BOOL;;;R/W
"""


def save(folder, text, encoding="utf-8"):
    path = folder / "table.csv"
    path.write_text(text, encoding=encoding, newline="\r\n")
    return path


def points(result):
    assert result.returncode == 0, result.stderr
    profile = parse_jsonc(result.stdout)
    return {p["name"]: p for module in profile["modules"] for p in module["dataPoints"]}


def gateway_file(folder, bus):
    path = folder / "gateway.json"
    path.write_text(json.dumps({"buses": [bus]}))
    return path


def unplugged(folder, *profiles):
    devices = [device(f"d{n}", n, profile) for n, profile in enumerate(profiles, 1)]
    return gateway_file(
        folder, {"name": "bus", "port": "tty", "baud": 9600, "format": "8N1", "devices": devices}
    )


def test_an_imported_table_reads_and_writes_the_registers_that_it_names(tmp_path, make_simulator):
    profile = tmp_path / "boiler.json"
    profile.write_text(run_ipe("import", save(tmp_path, SPREADSHEET), "--order", "CDAB").stdout)
    slaves = make_simulator({1: profile})
    slaves.set(1, "inputRegister", 0, 0xFF33)
    slaves.set(1, "inputRegister", 2, 0x86A1, 0x0001)
    config = gateway_file(tmp_path, slaves.bus(device("boiler", 1, profile)))

    read = run_ipe("read", "-c", config, "boiler/inputRegisters", "--json")
    written = run_ipe(
        "write", "-c", config, "boiler/holdingRegisters/setPoint=21.5", "boiler/coils/Pump=on"
    )

    assert json.loads(read.stdout) == {
        "boiler/inputRegisters/temperatureDepart": -20.5,
        "boiler/inputRegisters/heatDelivered": 1000.01,
    }
    assert written.returncode == 0, written.stderr
    assert slaves.get(1, "holdingRegister", 10) == [43]
    assert slaves.get(1, "coil", 2) == [1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_encoding_changes_nothing(tmp_path, encoding):
    expected = points(run_ipe("import", "-", input=SPREADSHEET))
    assert expected["temperatureDepart"]["unit"] == "°C"
    assert points(run_ipe("import", save(tmp_path, SPREADSHEET, encoding))) == expected


def test_one_run_names_every_open_question_and_its_options_settle_them(tmp_path):
    table = save(tmp_path, "Name\tRegister\tGain\nLimit\t3100\t100\nSpan\t3101\t1.000\n")
    answers = {
        "--radix": "decimal",
        "--numbering": "one",
        "--scale": "divisor",
        "--decimal": "comma",
        "--table": "holdingRegister",
        "--type": "int16",
    }

    refused = run_ipe("import", table)
    found = points(run_ipe("import", table, *(f"{flag}={word}" for flag, word in answers.items())))

    assert (refused.returncode, refused.stdout) == (2, "")
    assert f"{table}:2: " in refused.stderr
    assert [flag for flag in answers if flag not in refused.stderr] == []
    assert found["Limit"] == {
        "name": "Limit",
        "registerType": "holdingRegister",
        "address": "0x0C1B",
        "type": "int16",
        "scale": 0.01,
        "writable": False,
    }
    assert found["Span"]["scale"] == 0.001


def test_a_skipped_row_is_named_on_stderr_and_in_the_profile(tmp_path):
    table = save(tmp_path, SPREADSHEET + "Clock;40020;BCD;;;R\n")
    assert run_ipe("import", table).returncode == 2

    result = run_ipe("import", table, "--skip-bad-rows")

    assert len(points(result)) == 4
    assert f'{table}:9: note: left out, as "BCD"' in result.stderr
    assert '// Line 9 of the table: left out, as "BCD"' in result.stdout


def test_exported_sdt_imports_with_the_addresses_left_to_fill_in(tmp_path):
    xml = tmp_path / "devices.xml"
    xml.write_text(
        run_ipe("export", "sdt", "-c", unplugged(tmp_path, "xy-md02", "pzem-016")).stdout
    )
    assert "--device-class" in run_ipe("import", xml).stderr
    assert "is for register tables" in run_ipe("import", xml, "--radix", "hex").stderr

    profile = tmp_path / "sensor.json"
    profile.write_text(run_ipe("import", xml, "--device-class", "deviceThermometer").stdout)
    checked = run_ipe("check", "-c", unplugged(tmp_path, profile))

    assert checked.returncode == 2
    assert '"address" of temperature/currentTemperature is still to be filled in' in checked.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "cannot read the file"),
        (["-", "--name", "a.b"], "--name cannot be"),
        (["-", "--period", "60d"], "--period cannot be"),
        (["-", "--numbering", "0"], "zero, one, reference"),
    ],
)
def test_bad_usage_is_explained(tmp_path, arguments, message):
    result = run_ipe("import", *arguments, input=SPREADSHEET, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr
