"""The least effort that holds."""

import numpy as np
import pytest
from scipy.optimize import linprog

from ffc_grid.baselines.optimum import droop_only, largest_holdable_step_mw, optimum, optimum_mw_s
from ffc_grid.case import load_case
from ffc_grid.contingency import step_at
from ffc_grid.plants.linear import linear_model
from ffc_grid.scoring import Trace, score


@pytest.mark.parametrize(("size", "reference_mw_s"), [(800, 189), (1000, 796), (-1000, 796)])
def test_the_optimum_holds_with_about_the_reference_effort(ieee14, size, reference_mw_s):
    step = step_at(ieee14, 14, size)
    trace = optimum(ieee14, step)
    assert score(ieee14, step, trace).held
    assert optimum_mw_s(ieee14, step) == pytest.approx(reference_mw_s, abs=10)
    assert not trace.setpoints_mw[: step.onset + 18].any()
    weaker = 0.98 * trace.setpoints_mw
    frequency = linear_model(ieee14).respond(weaker, step.disturbance_mw(ieee14))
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
