"""The linear plant against its references."""

from dataclasses import replace

import numpy as np
import pytest

from ffc_grid.baselines.droop import DroopOnly
from ffc_grid.baselines.optimum import droop_only
from ffc_grid.case import load_case
from ffc_grid.contingency import step_at
from ffc_grid.plants.closed_loop import simulate
from ffc_grid.plants.linear import linear_model
from ffc_grid.plants.plant import make_plant, run_plant
from ffc_grid.standard import random_contingencies
from ffc_train.policy import through_guard
from support.common import DATA, shared


@pytest.mark.parametrize("size", [800, 1000])
def test_linear_model_matches_the_reference_within_1_mhz(ieee14, size):
    reference = np.loadtxt(DATA / f"ieee14/linear_bus14_{size}mw.csv", delimiter=",", skiprows=1)
    step = step_at(ieee14, 14, size)
    for trace in (droop_only(ieee14, step), next(simulate(ieee14, [step], lambda _: DroopOnly(ieee14)))):
        assert np.abs(trace.frequency_hz[step.onset + 2 :: 2] - reference[:, 1:]).max() < 1e-3


def test_paper_case_follows_the_authors_run_within_6_mhz():
    run = np.loadtxt(shared("reference/paper/authors_run.csv"), delimiter=",", skiprows=1)
    disturbance = np.zeros((len(run), 14))
    disturbance[3:, 13] = 790
    assert np.abs(linear_model(load_case("paper")).respond(run[:, 5:], disturbance) - run[:, 1:5]).max() < 6e-3


def test_the_batched_and_the_stepped_linear_plant_agree_in_closed_loop(ieee14, bundle, actor):
    trials, control = random_contingencies(ieee14, 3, 1, 0.85), through_guard(bundle.spec, actor)
    for trial, batched in zip(trials, simulate(ieee14, trials, control)):
        stepped = run_plant(ieee14, trial, make_plant("linear", ieee14, trial), control([trial]))
        assert batched.setpoints_mw.any()
        np.testing.assert_allclose(stepped.frequency_hz, batched.frequency_hz, atol=1e-6)


def test_a_vsm_converters_frequency_does_not_jump_with_its_setpoint(ieee14):
    vsm = replace(ieee14, converter=tuple(replace(unit, form="vsm") for unit in ieee14.converter))
    setpoints, nothing = np.full((6000, 2), 100.0), np.zeros((6000, 14))
    droop, smooth = (linear_model(case).respond(setpoints, nothing) for case in (ieee14, vsm))
    assert (droop[0, 0], smooth[0, 0]) == (pytest.approx(100 / 850 * 0.05 * 50), 0)
    np.testing.assert_allclose(smooth[-1], droop[-1], atol=1e-4)
