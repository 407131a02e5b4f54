"""Kundur's system and the 240-bus WECC model, from RAW and DYR to the bench. The imported case is not edited."""

import sys
from collections import Counter
from pathlib import Path

import common
from common import step

from ffc_grid.case import load_case
from ffc_grid.standard import standard_sizes_mw
from psse_pairs import files_of
from support.common import ffc

BATTERIES = {"kundur": ("6:300", "10:300"), "wecc": ("1401:3000", "4201:3000", "5002:3000", "7001:3000")}


def part_of_standard():
    """The largest step at every tenth bus. The whole of WECC's suite takes hours on the detailed plant."""
    case = load_case("case.toml")
    buses, size_mw = list(case.suite_buses[::10]), standard_sizes_mw(case)[-1]
    Path("part.toml").write_text(f"[[test]]\nbuses = {buses}\nsizes_mw = [{size_mw}, {-size_mw}]\n")
    return "part.toml"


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
        check = step("check", "case", "check", "case.toml")
        print(f"    steps of {check['sizes_mw']} MW; mistakes: {check['mistakes']}")
        step("train", "train", "--case", "case.toml", "--out", "run")
        gate = exported()
        print(f"    {gate['held']} of {gate['contingencies']} held, at a ratio of {gate['effort_ratio']:.2f}")
        bench = step(
            "bench", "hil", "run", "policy.ffc", "--suite", part_of_standard() if name == "wecc" else "standard"
        )
        statuses = dict(Counter(outcome["status"] for outcome in bench["outcomes"]))
        print(f"    {bench['verdict']} on the {bench['plant']} plant: {statuses}, ratio {bench['effort_ratio']}")
        print("   ", *bench["reasons"])
        for own in (own for own in bench["outcomes"] if own["status"] != "pass"):
            print(f"    {own['name']}: {own['status']}, {own['peak_hz']} Hz; droop alone {own['droop_peak_hz']}")
