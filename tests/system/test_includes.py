"""The check of includes that `make lint` runs."""

import subprocess
import sys

import pytest

from harness import ROOT


@pytest.mark.parametrize(
    ("includes", "complaint"),
    [
        ({"ipe/ae/a.c": "cache/b.h", "cache/b.c": "base/c.h"}, ""),
        ({"ipe/ae/a.c": "sdt/b.h"}, "ipe/ae/a.c:1: ipe/ae/ may not include sdt/b.h"),
        ({"base/a.c": "base/../hw/b.h"}, "base/ may not include"),
        ({"bridge/ocf/a.c": "bridge/server/b.h"}, "another part of the bridge"),
        ({"hw/x/a.c": "hw/y/b.h", "hw/y/b.c": "hw/x/a.h"}, "include each other"),
        ({"ipe/new/a.c": "base/b.h"}, "in no folder"),
    ],
)
def test_only_includes_that_go_down_pass(tmp_path, includes, complaint):
    for source, header in includes.items():
        (tmp_path / source).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / source).write_text(f'#include "{header}"\n')
    command = [sys.executable, ROOT / "tests/check_includes.py", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == bool(complaint), result.stderr
    assert complaint in result.stderr
