from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ffc_grid.case import load_case, parse_case
from ffc_grid.contingency import step_at
from ffc_grid.plants.plant import make_plant
from support.common import ffc, refused, shared, slow

ONE_AREA = """
name = "one"
nominal_hz = 60
base_mva = 10000
branch = [{ from_bus = 1, to_bus = 2, x_pu = 0.05 }]
pmu.buses = [2]
converter = [{ bus = 2, rating_mva = 100, limit_mw = 80, energy_mwh = 1, form = "following" }]
[[machine]]
bus = 1
rating_mva = 10000
inertia_s = 5
"""
GOVERNORS = {
    "lag": "governor_s = 6",
    "reheat": 'governor = "reheat"\ngovernor_s = 0.5\nreheat_s = 7\nreheat_share = 0.3',
    "hydro": 'governor = "hydro"\ngovernor_s = 0.5\nwater_s = 1.5\ntemporary_droop = 0.4\nreset_s = 7',
    "none": 'governor = "none"\ndamping_pu = 3',
}


def record(case, bus, loss_mw, plant="linear", noise_hz=0.003, seed=0, every=10, lead_s=8.03):
    """What the last PMU reads, ten times a second."""
    step = step_at(case, bus, loss_mw, duration_s=32 + lead_s, start_hz=0.02)
    step = replace(step, events=(replace(step.events[0], at_s=lead_s),))
    grid, readings = make_plant(plant, case, step), []
    for _ in range(step.length):
        readings.append(grid.measure()[0][-1])
        grid.step(np.zeros(len(case.converter)))
    hz = case.nominal_hz + np.array(readings[::every])
    hz += np.random.default_rng(seed).normal(0, noise_hz, len(hz))
    Path("a.csv").write_text("t_s,f\n" + "".join(f"{n * every / 100},{own:.4f}\n" for n, own in enumerate(hz)))


def one_area(governor="lag"):
    return parse_case(ONE_AREA + GOVERNORS[governor], "one")


@pytest.mark.parametrize("governor", GOVERNORS)
@pytest.mark.parametrize("loss_mw", [400, slow(-150)])
def test_inertia_is_recovered_and_the_written_case_plays_the_event_again(governor, loss_mw):
    record(one_area(governor), 2, loss_mw)
    found = ffc("case", "fit", "a.csv", "--loss-mw", loss_mw, "--converter", 100, "--out", "a.toml", "--json").json
    assert found["inertia_mw_s"] == pytest.approx(50000, rel=0.1) and found["nominal_hz"] == 60
    assert found["onset_s"] == pytest.approx(8.53, abs=0.15)
    again = ffc("case", "fit", "a.csv", "--loss-mw", loss_mw, "--case", "a.toml", "--json").json["case"]
    assert again["rms_hz"] == pytest.approx(found["rms_hz"], abs=0.001)
    assert again["inertia_mw_s"] == pytest.approx(found["inertia_mw_s"], rel=1e-3)


def test_the_detailed_14_bus_grid_is_recovered_and_shown_beside_its_recording():
    case = load_case("ieee14-field")
    record(case, 14, 600, "detailed")
    found = ffc("case", "fit", "a.csv", "--loss-mw", 600, "--case", "ieee14-field", "--bus", 14, "--json").json
    assert found["inertia_mw_s"] == pytest.approx(sum(m.inertia_s * m.rating_mva for m in case.machine), rel=0.1)
    assert found["case"]["plant"] == "detailed" and found["case"]["rms_hz"] < 0.02
    assert Path("out/fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_fitted_case_checks_clean_and_is_never_overwritten():
    record(one_area(), 2, 400)
    said = ffc("case", "fit", "a.csv", "--loss-mw", 400, "--converter", 300, "--out", "a.toml").out
    assert "in proportion to --loss-mw" in said and "misses the recording" not in said
    assert "No mistakes" in ffc("case", "check", "a.toml").out
    assert "exists" in refused("case", "fit", "a.csv", "--loss-mw", 400, "--out", "a.toml")


def test_it_says_what_a_short_or_slow_recording_cannot_determine():
    record(one_area("reheat"), 2, 400, noise_hz=0.01)
    said = ffc("case", "fit", "a.csv", "--loss-mw", 400, "--seconds", 3).out
    assert "not determine: inertia; governors' lasting" in said
    record(one_area("reheat"), 2, 400, every=100)
    assert "rows 1 s apart" in ffc("case", "fit", "a.csv", "--loss-mw", 400).out


def test_missing_rows_are_told_or_refused_where_they_hide_the_onset():
    record(one_area(), 2, 400)
    lines = Path("a.csv").read_text().splitlines(True)
    Path("late.csv").write_text("".join(lines[:200] + lines[250:]))
    said = ffc("case", "fit", "late.csv", "--loss-mw", 400).out
    assert "Rows are missing for 5.1 s" in said and "that of 'f'" in said
    Path("early.csv").write_text("".join(lines[:75] + lines[115:]))
    assert "where the event begins" in refused("case", "fit", "early.csv", "--loss-mw", 400)


def test_two_wild_rows_are_not_the_event():
    record(one_area(), 2, 400)
    lines = Path("a.csv").read_text().splitlines(True)
    lines[20:22] = "1.9,59.0\n", "2.0,59.0\n"
    Path("a.csv").write_text("".join(lines))
    assert ffc("case", "fit", "a.csv", "--loss-mw", 400, "--json").json["onset_s"] == pytest.approx(8.53, abs=0.3)


def test_a_real_event_with_several_losses_is_said_not_to_fit():
    path = shared("recordings/gb_2019-08-09_neso_1s.csv")
    said = ffc("case", "fit", path, "--loss-mw", 1481, "--seconds", 90).out
    assert "15:52:3" in said and "misses the recording" in said


@pytest.mark.parametrize(
    ("loss_mw", "flags", "words"),
    [
        (-400, (), "a.csv: its frequency moves the other way"),
        (400, ("--to", 7), "a.csv: shows no event"),
        (400, ("--from", 9), "a.csv: starts too late"),
        (400, ("--to", 0.4), "a.csv: has 5 usable rows"),
        (400, ("--hz", 50), "a.csv: is not of a 50 Hz grid"),
        (400, ("--case", "ieee14", "--bus", 99), "has no bus 99"),
        (400, ("--bus", 2), "goes with --case"),
    ],
)
def test_what_cannot_be_fitted_is_refused(loss_mw, flags, words):
    record(one_area(), 2, 400)
    assert words in refused("case", "fit", "a.csv", "--loss-mw", loss_mw, *flags)


def test_deviations_need_the_nominal_frequency():
    Path("a.csv").write_text("t,deviation (mHz)\n" + "".join(f"{n},{-min(max(n - 9, 0), 6) * 50}\n" for n in range(40)))
    assert "give --hz" in refused("case", "fit", "a.csv", "--loss-mw", 100)
    assert ffc("case", "fit", "a.csv", "--loss-mw", 100, "--hz", 60, "--json").json["before_hz"] == pytest.approx(
        60, 1e-3
    )


def test_a_real_event_with_weak_governors_gives_a_case_that_checks_clean():
    recording = shared("recordings/gb_2019-08-09_neso_1s.csv")
    ffc("case", "fit", recording, "--loss-mw", 1480, "--seconds", 45, "--converter", 500, "--out", "gb.toml")
    assert "No mistakes found" in ffc("case", "check", "gb.toml").out
