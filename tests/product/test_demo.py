"""The order of `make demo`, and the check that CI makes of its bundle. CI runs the demo itself."""

import json
import runpy
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from ffc_edge.model.bundle import BENCH
from support.common import POLICY, ROOT, UNFENCED_POLICY

PASS, FAIL, INVALID = 0, 1, 3
CHECK = ROOT / ".ci/check_demo.py"
shortfalls = runpy.run_path(str(CHECK))["shortfalls"]
# A stand-in for ffc, whose real-time runs end as each test says.
_FFC = """#!/bin/sh
cd "$(dirname "$0")" && mkdir -p demo && echo "$*" >> calls
case "$*" in *--real-time*) exit "$(sed -n "$(grep -c real-time calls)p" endings)";; */standard) [ ! -e lost ];; esac
"""


def make_demo(make, folder, endings):
    Path(".installed").touch()
    Path("endings").write_text("".join(f"{ending}\n" for ending in endings))
    Path("ffc").write_text(_FFC)
    Path("ffc").chmod(0o755)
    return subprocess.run([make, "-C", ROOT, "demo", f"BIN={folder}", f"DEMO={folder}/demo"])


def test_a_standard_suite_that_fails_ends_the_demo(tool, tmp_path):
    Path("lost").touch()
    assert make_demo(tool("make"), tmp_path, [PASS]).returncode and "attach" not in Path("calls").read_text()


@pytest.mark.parametrize("endings", [[PASS], [FAIL], [INVALID, PASS], [INVALID, FAIL], [INVALID, INVALID]])
def test_only_an_invalid_real_time_run_is_repeated_once_and_alone(endings, tool, tmp_path):
    done = make_demo(tool("make"), tmp_path, endings)
    calls = Path("calls").read_text()
    assert calls.count("--real-time") == len(endings) and (done.returncode != 0) == (FAIL in endings)
    assert calls.count("\nattach") == {PASS: 2, INVALID: 1, FAIL: 0}[endings[-1]]
    assert len(endings) == 1 or calls.rindex("--real-time") > calls.index("\nenvelope")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"effort_ratio": 1.401}, "effort ratio is 1.401"),
        ({"effort_ratio": None}, "effort ratio is None"),
        ({"outcomes": [{"status": "pass"}] * 139}, "holds 139 of 140"),
        ({"outcomes": [{"status": "pass"}] * 139 + [{"status": "beyond"}]}, "holds 139 of 140"),
        ({"verdict": "fail"}, "verdict is fail"),
        ({"plant": "linear"}, "carries no result"),
        ({"built_in": False}, "carries no result"),
        ({"model_id": "another"}, "carries no result"),
    ],
)
def test_ci_fails_a_demo_that_loses_a_step_or_spends_too_much(bundle, change, words):
    evidence = bundle.table(BENCH)
    evidence["runs"] = [run | change for run in evidence["runs"]]
    (found,) = shortfalls(bundle.with_files({BENCH: json.dumps(evidence).encode()}))
    assert words in found


def test_ci_takes_only_an_int8_bundle_with_a_fence(bundle):
    assert subprocess.run([sys.executable, CHECK, POLICY]).returncode == 0
    done = subprocess.run([sys.executable, CHECK, UNFENCED_POLICY], capture_output=True, text=True)
    assert done.returncode == 1 and "it has no fence" in done.stderr
    assert shortfalls(replace(bundle, manifest=replace(bundle.manifest, precision="float32"))) == [
        "it is float32, not int8"
    ]
