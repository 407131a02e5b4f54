"""The order of `make demo`, with a stand-in for ffc whose real-time runs end as each test says."""

import subprocess
from pathlib import Path

import pytest

from support.common import ROOT

PASS, FAIL, INVALID = 0, 1, 3
_FFC = """#!/bin/sh
cd "$(dirname "$0")" && mkdir -p demo && echo "$*" >> calls
case "$*" in *--real-time*) exit "$(sed -n "$(grep -c real-time calls)p" endings)";; esac
"""


@pytest.mark.parametrize("endings", [[PASS], [FAIL], [INVALID, PASS], [INVALID, FAIL], [INVALID, INVALID]])
def test_only_an_invalid_real_time_run_is_repeated_once_and_alone(endings, tool, tmp_path):
    Path(".installed").touch()
    Path("endings").write_text("".join(f"{ending}\n" for ending in endings))
    Path("ffc").write_text(_FFC)
    Path("ffc").chmod(0o755)
    done = subprocess.run([tool("make"), "-C", ROOT, "demo", f"BIN={tmp_path}", f"DEMO={tmp_path}/demo"])
    calls, has_passed = Path("calls").read_text(), endings[-1] == PASS
    assert calls.count("--real-time") == len(endings)
    assert (done.returncode == 0, "\nattach" in calls) == (has_passed, has_passed)
    assert len(endings) == 1 or calls.rindex("--real-time") > calls.index("\nenvelope")
