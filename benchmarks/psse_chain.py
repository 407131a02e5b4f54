"""Kundur's system, the 39-bus pair and the 240-bus WECC model, from RAW and DYR to the bench. No case is edited.

The bench plays its trips, and on Kundur's system also steps of fixed sizes. The arguments name the grids.
"""

import sys
from collections import Counter
from pathlib import Path

import common
from common import step

from ffc_grid.case import load_case
from psse_pairs import files_of
from support.common import ffc

KUNDUR_STEPS_MW = 124, 217, 333, 356, 378
BATTERIES = {
    "kundur": ("6:300", "10:300"),
    "ieee39": ("4:300", "8:300", "16:300", "26:300"),
    "wecc": ("1401:3000", "4201:3000", "5002:3000", "7001:3000"),
}


def kundur_steps():
    sizes_mw = [sign * size_mw for size_mw in KUNDUR_STEPS_MW for sign in (1, -1)]
    Path("steps.toml").write_text(
        f"[[test]]\nbuses = {list(load_case('case.toml').suite_buses)}\nsizes_mw = {sizes_mw}\n"
    )
    return "steps.toml"


def bench(suite):
    result = step(f"bench, {suite}", "hil", "run", "policy.ffc", "--suite", suite)
    statuses = dict(Counter(outcome["status"] for outcome in result["outcomes"]))
    print(f"    {result['verdict']} on the {result['plant']} plant: {statuses}, ratio {result['effort_ratio']}")
    for own in (own for own in result["outcomes"] if own["status"] != "pass"):
        figures = own["collapse"] or f"{own['peak_hz']} Hz; no controller {own['droop_peak_hz']}"
        print(f"    {own['name']}: {own['status']}, {figures}; the optimum takes {own['optimum_mw_s']} MW·s")


def exported():
    """Where the gate refuses a model, its advice is a finer precision."""
    for precision in ("int8", "int16x8", "float32"):
        flags = "--out", "policy.ffc", "--no-envelope", "--precision", precision
        try:
            return step(f"export as {precision}", "export", "run", *flags)["gate"]
        except common.Failed as failure:
            if "finer --precision" not in str(failure):
                raise
            print(f"    {failure}", flush=True)
    raise SystemExit("no precision could be exported")


if __name__ == "__main__":
    for name in sys.argv[1:] or BATTERIES:
        common.work_in(name)
        print(name)
        (raw, dyr), converters = files_of(name), [part for own in BATTERIES[name] for part in ("--converter", own)]
        ffc("case", "import", raw, "--dyr", dyr, *converters, "--out", "case.toml")
        check = step("check", "case", "check", "case.toml", "--no-trips")
        print(f"    steps of {check['sizes_mw']} MW; mistakes: {check['mistakes']}")
        for lost in step("train", "train", "--case", "case.toml", "--out", "run")["standard_suite"]["lost"]:
            print(f"    {lost}")
        gate = exported()
        print(f"    {gate['held']} of {gate['contingencies']} held, at a ratio of {gate['effort_ratio']}")
        bench("trips")
        if name == "kundur":
            bench(kundur_steps())
