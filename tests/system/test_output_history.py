"""The gateway's own history, and the command that prints it."""

import json
import time
from datetime import datetime

import pytest

from harness import run_ipe, wait_for
from harness.shed import NOTE, POINT_LABEL, Shed

HEAT = "shed/air/heat"


def wait_for_values(shed, path, values):
    wait_for(lambda: shed.values(path) == values, f"{values} in the history of {path}")


def test_it_lasts_through_outages_restarts_and_a_rename(make_part):
    shed = Shed(make_part, history=10, heartbeat="1h")
    wait_for_values(shed, HEAT, ["-4.5"])
    shed.set("heat", 21.5)
    wait_for_values(shed, HEAT, ["-4.5", "21.5"])
    shed.slave.fault(1, "silent")
    shed.gateway.wait_for_log("shed: offline")
    shed.slave.clear_faults(1)
    wait_for_values(shed, HEAT, ["-4.5", "21.5", "", "21.5"])

    assert shed.gateway.stop() == 0
    shed.set("heat", 3)
    before = ["-4.5", "21.5", "", "21.5", ""]
    assert shed.values(HEAT) == before
    shed.gateway.start()
    wait_for_values(shed, HEAT, [*before, "3"])
    shed.gateway.reload(buses=shed.buses("barn"))
    wait_for_values(shed, "barn/air/heat", ["3"])
    shed.gateway.kill()
    assert shed.values(HEAT) == [*before, "3", ""]
    names = shed.gateway.run("history", "--list").stdout.split()
    assert names.count(HEAT) == names.count("barn/status/fan") == 1

    rows = shed.history()
    times = [row["time"] for row in rows]
    assert times == sorted(times)
    assert datetime.fromisoformat(times[-1]).timestamp() == pytest.approx(time.time(), abs=60)
    heat = [row["time"] for row in shed.history(HEAT)]
    assert shed.values(HEAT, "--from", heat[1], "--to", heat[3]) == ["21.5", ""]
    assert shed.values(HEAT, "--every", "3650d") == ["-4.5", "", "21.5", "", "3", ""]
    assert shed.values(HEAT, "--to", "1h") == []


def test_text_is_never_a_formula_in_csv_and_is_exact_in_json(make_part):
    shed = Shed(make_part, outputs={"history": True})
    wait_for(lambda: shed.history("shed/status"))
    heat, *_, note = wait_for(lambda: shed.history("shed/air"))[:4]
    assert (heat["value"], heat["unit"], heat["label"]) == ("-4.5", "°C", f"'{POINT_LABEL}")
    assert note["value"] == f"'{NOTE}"
    rows = json.loads(shed.gateway.run("history", "--json").stdout)
    first = {row["point"]: row for row in reversed(rows)}
    assert first["heat"] == {**heat, "value": -4.5, "label": POINT_LABEL}
    assert (first["note"]["value"], first["fan"]["value"]) == (NOTE, False)

    for arguments, complaint in [
        (["shed/ai"], "nothing called shed/ai"),
        (["--from", "2026-02-30"], "is not a time"),
        (["--from", "1h", "--to", "2h"], "is not before"),
    ]:
        result = shed.gateway.run("history", *arguments)
        assert (result.returncode, result.stdout) == (2, "")
        assert complaint in result.stderr


def test_it_is_written_unasked_and_a_steady_value_at_each_heartbeat(make_part):
    shed = Shed(make_part, heartbeat="300ms", outputs={"history": {"flush": "1s"}})
    wait_for(lambda: shed.status()["history"]["saved"] >= 20)
    shed.gateway.kill()
    assert shed.values(HEAT)[:3] == ["-4.5"] * 3


def test_a_reload_turns_it_on_and_off_and_a_backup_has_the_newest(make_part, tmp_path):
    shed = Shed(make_part, history=10, outputs={"metrics": True, "history": False})
    wait_for(lambda: shed.metric("heat"))
    result = shed.gateway.run("history")
    assert result.returncode == 1
    assert '"history": true' in result.stderr
    shed.gateway.reload(outputs={"history": {"devices": ["shed"]}})
    wait_for_values(shed, HEAT, ["-4.5"])
    shed.set("heat", 8)
    wait_for(lambda: shed.metric("heat") == 8)
    assert shed.gateway.run("backup", str(tmp_path / "backup")).returncode == 0
    shed.gateway.reload(outputs={"history": False})
    wait_for_values(shed, HEAT, ["-4.5", "8", ""])

    restored = tmp_path / "new" / "gateway.json"
    restored.parent.mkdir()
    assert run_ipe("restore", tmp_path / "backup", "-c", restored).returncode == 0
    rows = json.loads(run_ipe("history", "-c", restored, "--json", HEAT).stdout)
    assert [row["value"] for row in rows] == [-4.5, 8]


def test_a_file_that_cannot_be_written_is_reported_and_nothing_is_lost(make_part):
    shed = Shed(make_part, outputs={"metrics": True})
    obstacle = shed.gateway.folder / "state" / "history.db"
    obstacle.mkdir(parents=True)
    shed.gateway.reload(outputs={"history": {"flush": "1s"}})
    shed.gateway.wait_for_log("history.db cannot be written")
    wait_for(lambda: "history.db cannot be written" in shed.page("healthz")[1], "ill health")
    shed.set("heat", 8)
    wait_for(lambda: shed.metric("heat") == 8)
    obstacle.rmdir()
    wait_for_values(shed, HEAT, ["-4.5", "8"])
    wait_for(lambda: shed.page("healthz")[0] == 200, "good health")
