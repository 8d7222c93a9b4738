"""backup and restore, and the places that the commands share with the installed service."""

import contextlib
import json
import os
import pwd
import shutil
import sqlite3
import stat

import pytest

from harness import Gateway, acme_declarations, device, profile_path, run_ipe, wait_for
from harness.process import child_environment


@pytest.fixture
def site(tmp_path):
    folder = tmp_path / "old"
    (folder / "state/learned").mkdir(parents=True)
    (folder / "own").mkdir()
    shutil.copy(profile_path("dimmer"), folder / "own/lamp.json")
    (folder / "cse.password").write_text("hunter2hunter2\n")
    (folder / "cse.password").chmod(0o600)
    (folder / "state/learned/lamp.json").write_text('{"version": 1}')
    lamp = {"name": "lamp", "slaveID": 1, "profile": "own/lamp.json"}
    config = {
        "cse": {"url": "http://127.0.0.1:1/cse", "username": "u", "passwordFile": "cse.password"},
        "buses": [{"name": "b", "tcp": "127.0.0.1", "devices": [lamp, device("t", 2, "xy-md02")]}],
    }
    (folder / "gateway.json").write_text(f"// A comment\n{json.dumps(config)}")
    (tmp_path / "new").mkdir()
    return folder


def files(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def backup(site, *options):
    result = run_ipe("backup", site.parent / "site.backup", "-c", site / "gateway.json", *options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def restore(site, *options):
    folder = site.parent
    return run_ipe("restore", folder / "site.backup", "-c", folder / "new/gateway.json", *options)


def test_secrets_are_left_out_unless_asked_for(site, tmp_path):
    assert "cse.password" in backup(site)
    assert b"hunter2" not in (tmp_path / "site.backup").read_bytes()
    assert "put it there yourself" in restore(site).stdout
    assert files(site).keys() - files(tmp_path / "new").keys() == {"cse.password"}

    backup(site, "--secrets")
    assert restore(site).returncode == 0
    assert files(tmp_path / "new") == files(site)
    for private in ("site.backup", "new/cse.password"):
        assert stat.S_IMODE((tmp_path / private).stat().st_mode) == 0o600


def test_a_profile_is_saved_whatever_the_case_of_its_ending(site, tmp_path):
    gateway_file = site / "gateway.json"
    (site / "own/lamp.json").rename(site / "own/LAMP.JSON")
    gateway_file.write_text(gateway_file.read_text().replace("own/lamp.json", "own/LAMP.JSON"))
    backup(site, "--secrets")
    assert restore(site).returncode == 0
    assert files(tmp_path / "new") == files(site)


def test_the_service_can_use_what_root_restores(site, tmp_path):
    """Only as root can it give files to another user."""
    service = pwd.getpwnam("daemon").pw_uid if os.geteuid() == 0 else os.geteuid()
    owned = ("cse.password", "state", "state/learned", "state/learned/lamp.json")
    for name in owned:
        os.chown(site / name, service, -1)
    backup(site, "--secrets")
    assert restore(site).returncode == 0
    new = tmp_path / "new"
    assert {name: (new / name).stat().st_uid for name in owned} == dict.fromkeys(owned, service)
    assert stat.S_IMODE((new / "own").stat().st_mode) == 0o755


def test_neither_command_destroys_a_file(site, tmp_path):
    before = files(site)
    assert run_ipe("backup", site / "own/lamp.json", "-c", site / "gateway.json").returncode == 2
    assert files(site) == before

    backup(site)
    (tmp_path / "new/gateway.json").write_text("mine")
    refusal = restore(site)
    assert (refusal.returncode, "--force" in refusal.stderr) == (1, True)
    assert files(tmp_path / "new") == {"gateway.json": b"mine"}
    assert restore(site, "--force").returncode == 0
    restored = files(tmp_path / "new")
    assert restored["gateway.json.old"] == b"mine"
    assert restored["gateway.json"] == before["gateway.json"]


def test_a_database_that_is_set_aside_keeps_its_log(site, tmp_path):
    """The two differ from the backup's in the log alone, as after a kill -9."""
    state = tmp_path / "new/state"
    with contextlib.closing(sqlite3.connect(site / "state/history.db", isolation_level=None)) as db:
        db.executescript("PRAGMA journal_mode = WAL; CREATE TABLE t (n); INSERT INTO t VALUES (1)")
        backup(site)
        db.execute("INSERT INTO t VALUES (2)")
        shutil.copytree(site / "state", state, ignore=shutil.ignore_patterns("*-shm"))
    (state / "history.db.old").write_text("from an earlier restore")
    assert restore(site).stderr.count("history.db-wal") == 1
    assert restore(site, "--force").returncode == 0
    assert restore(site).returncode == 0

    for name, rows in {"history.db": [(1,)], "history.db.old2": [(1,), (2,)]}.items():
        with contextlib.closing(sqlite3.connect(state / name)) as db:
            assert db.execute("SELECT n FROM t").fetchall() == rows


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ("PRAGMA user_version = 2", "a newer modbus-ipe"),
        ("PRAGMA application_id = 0", "not a backup"),
        ("UPDATE piece SET bytes = x'00' WHERE rowid = 2", "damaged"),
        ("UPDATE file SET name = '../out.json' WHERE name LIKE 'learned%'", "outside"),
    ],
)
def test_a_bad_backup_restores_nothing(site, tmp_path, change, complaint):
    backup(site)
    database = sqlite3.connect(tmp_path / "site.backup", isolation_level=None)
    database.execute(change)
    database.close()
    result = restore(site)
    assert result.returncode != 0
    assert complaint in result.stderr
    assert files(tmp_path / "new") == {}


def test_a_running_gateways_backlog_reaches_the_cse_from_its_replacement(
    make_cse, make_simulator, make_gateway, own, tmp_path
):
    cse = make_cse(acme_declarations(["dimmer"]), start=False)
    slaves = make_simulator({1: "dimmer"})
    slaves.set(1, "holdingRegister", 0, 41)
    bus = slaves.bus(device("lamp", 1, "dimmer"))
    old = make_gateway([bus], on=cse, history=1000, heartbeat="200ms", wait=False)
    archive = tmp_path / "site.backup"
    replacement = own(Gateway(tmp_path / "replacement", old.config))

    def saved_readings():
        assert old.run("backup", str(archive)).returncode == 0
        shutil.rmtree(replacement.folder / "state", ignore_errors=True)
        assert replacement.run("restore", str(archive)).returncode == 0
        outbox = replacement.folder.glob("state/outbox.db*")
        return any(b"brightness" in path.read_bytes() for path in outbox)

    wait_for(saved_readings, "readings in the backup", timeout=90)
    assert "stop it first" in old.run("restore", str(archive), "--force").stderr
    old.kill()
    slaves.set(1, "holdingRegister", 0, 42)
    cse.start()
    replacement.start()
    module = replacement.path("lamp", "dimming")
    cse.admin.wait_for_values(module, {"brightness": 42})
    addresses = cse.admin.discover(module, "ty=58")
    instances = [cse.admin.get(address.removeprefix(f"{cse.base}/")) for address in addresses]
    assert {instance.get("brightness") for instance in instances} >= {41, 42}


def test_commands_use_the_services_file_and_state(site, tmp_path):
    etc, state = tmp_path / "etc/modbus-ipe", tmp_path / "var/lib/modbus-ipe"
    environment = child_environment({"MODBUS_IPE_ROOT": str(tmp_path)})
    assert "-c FILE" in run_ipe("check", env=environment).stderr
    etc.mkdir(parents=True)
    backup(site, "--secrets")
    assert run_ipe("restore", tmp_path / "site.backup", env=environment).returncode == 0
    assert list(files(state)) == ["learned/lamp.json"]
    result = run_ipe("check", env=environment)
    assert (result.stdout.startswith(f"{etc}/gateway.json: OK"), result.stderr) == (True, "")

    (etc / "state").mkdir()  # where an earlier release kept it, when run by hand
    result = run_ipe("check", env=environment)
    assert (result.returncode, f"cannot write its state to {etc}/state" in result.stderr) == (
        0,
        True,
    )
