"""The least effort that holds."""

import numpy as np
import pytest
from scipy.optimize import linprog

from ffc_grid.baselines.optimum import droop_only, largest_holdable_step_mw, optimum, optimum_mw_s
from ffc_grid.case import load_case
from ffc_grid.contingency import step_at
from ffc_grid.plants.linear import linear_model
from ffc_grid.plants.plant import make_plant
from ffc_grid.scoring import Trace, score
from support.equipment import FIELD, MIXED


@pytest.mark.parametrize(("size", "reference_mw_s"), [(800, 189), (1000, 796), (-1000, 796)])
def test_the_optimum_holds_with_about_the_reference_effort(ieee14, size, reference_mw_s):
    step = step_at(ieee14, 14, size)
    trace = optimum(ieee14, step)
    assert score(ieee14, step, trace).held
    assert optimum_mw_s(ieee14, step) == pytest.approx(reference_mw_s, abs=10)
    assert not trace.setpoints_mw[: step.onset + 18].any()
    weaker = 0.98 * trace.setpoints_mw
    frequency = linear_model(ieee14).respond(weaker, step.events_mw(ieee14))
    assert not score(ieee14, step, Trace(frequency, weaker)).held


def test_the_largest_holdable_step_is_the_edge_of_the_optimum(ieee14):
    largest = largest_holdable_step_mw(ieee14, 14)
    assert optimum_mw_s(ieee14, step_at(ieee14, 14, 0.99 * largest)) > 0
    assert optimum_mw_s(ieee14, step_at(ieee14, 14, 1.01 * largest)) is None
    assert optimum_mw_s(ieee14, step_at(ieee14, 14, 500)) == 0


def test_the_optimum_equals_scipys_on_the_whole_programme():
    case = load_case("paper")
    step, model = step_at(case, 14, 790), linear_model(case)
    columns, seconds = [], []
    for start in range(step.onset + 8, step.length, 10):
        for converter in range(2):
            pulse = np.zeros((step.length, 2))
            pulse[start : start + 10, converter] = 1
            columns.append(model.respond(pulse, np.zeros((step.length, 14))).ravel())
            seconds.append(pulse[:-1].sum() / 100)
    effect, free = np.array(columns).T, droop_only(case, step).frequency_hz.ravel()
    whole = linprog(
        seconds * 2,
        np.block([[effect, -effect], [-effect, effect]]),
        np.append(0.5 - free, 0.5 + free),
        bounds=(0, 600),
    )
    assert optimum_mw_s(case, step) == pytest.approx(whole.fun, rel=1e-3)


@pytest.mark.parametrize(
    ("mw", "peak_hz", "best", "from_low"), [(500, 0.599, 0, 0), (800, 0.959, 287, 676), (1000, 1.199, 885, 1487)]
)
def test_the_field_case_has_its_reference_figures(mw, peak_hz, best, from_low):
    step = step_at(FIELD, 14, mw)
    assert np.abs(droop_only(FIELD, step).frequency_hz).max() == pytest.approx(peak_hz, abs=1e-3)
    assert optimum_mw_s(FIELD, step) == pytest.approx(best, abs=1)
    for sign in (1, -1):
        assert optimum_mw_s(FIELD, step_at(FIELD, 14, sign * mw, start_hz=-sign * 0.15)) == pytest.approx(
            from_low, abs=1
        )


def test_the_optimum_holds_on_the_stepped_plant_through_dead_time_and_wander():
    step = step_at(MIXED, 9, 1100, start_hz=-0.14, wander_mw=40, inertia=0.7)
    best, plant = optimum(MIXED, step), make_plant("linear", MIXED, step)
    played_hz = np.array([plant.step(own) for own in best.setpoints_mw])
    assert best.setpoints_mw.any() and np.abs(played_hz).max() == pytest.approx(0.8, abs=1e-4)
    assert optimum_mw_s(MIXED, step) == pytest.approx(np.abs(best.setpoints_mw[:-1]).sum() / 100)
