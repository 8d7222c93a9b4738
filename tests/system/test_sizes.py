"""Gateway files that are too much, and machines that have too little."""

import json
import resource

import pytest

from harness import run_ipe

MIB = 1 << 20


def check(path, mebibytes):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (mebibytes * MIB, mebibytes * MIB))

    return run_ipe("check", "-c", path, preexec_fn=cap)


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "gateway.json"
    path.write_text('{"buses": []}')
    if "AddressSanitizer" in (options := sanitizer_help()) or "ThreadSanitizer" in options:
        pytest.skip("a sanitizer cannot run under a memory limit")
    return path


def sanitizer_help():
    return run_ipe("--version", env={"ASAN_OPTIONS": "help=1", "TSAN_OPTIONS": "help=1"}).stderr


@pytest.mark.parametrize("item", ["0", "{}", '{"a":"b"}'])
def test_a_file_of_30_mib_is_refused_in_little_memory_and_says_why(path, item):
    path.write_text('{"buses": [' + f"{item}," * (30 * MIB // (len(item) + 1)) + "]}")
    result = check(path, 128)
    assert result.returncode == 2
    assert "gateway.json:1: the file has more than 500000 values" in result.stderr


def test_the_largest_site_is_checked_in_little_memory_and_less_is_reported(path):
    def bus(number):
        devices = [
            {"name": f"d{number}-{slave}", "slaveID": slave, "profile": "xy-md02"}
            for slave in range(256)
        ]
        return {"name": f"b{number}", "tcp": f"127.0.0.1:{1000 + number}", "devices": devices}

    path.write_text(json.dumps({"buses": [bus(number) for number in range(256)]}))
    assert "65536 devices" in check(path, 96).stdout
    for mebibytes in (4, 8, 16, 32, 40):
        result = check(path, mebibytes)
        assert result.returncode == 2
        assert "out of memory" in result.stderr


def test_a_flood_of_errors_is_cut_short(path):
    path.write_text(json.dumps({"buses": [], **{f"k{number}": 0 for number in range(100000)}}))
    result = check(path, 64)
    assert result.returncode == 2
    assert len(result.stderr) < MIB // 2
    assert result.stderr.endswith("mend these first\n")
