"""Converters, governors, loads and shedding: against ANDES, and the two plants against each other."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from ffc_grid.contingency import step_at
from ffc_grid.equipment import SheddingStage
from ffc_grid.plants.approximation import approximations, ramp_lag_s
from ffc_grid.plants.closed_loop import simulate
from ffc_grid.plants.plant import make_plant, run_plant
from ffc_grid.standard import random_contingencies
from ffc_train.policy import spec_for, through_guard
from support.common import DATA
from support.equipment import FIELD, IEEE14, MIXED, MODELS, changed, reference_run

KINDS = ["linear", "detailed"]
EXACT = [name for name in MODELS if name not in ("dead time and ramp", "dead band", "reserve", "shedding")]


def play(case, kind, size_mw, setpoint_mw=0.0, **changes):
    step = step_at(case, 14, size_mw, **changes)
    plant = make_plant(kind, case, step)
    return plant, np.array([plant.step(np.full(2, setpoint_mw * (n >= step.onset))) for n in range(step.length)])


@pytest.mark.parametrize("name", MODELS)
def test_the_detailed_plant_follows_andes_within_10_mhz(name):
    with (DATA / "ieee14/andes_models.csv").open() as file:
        theirs_hz = [float(row[name]) for row in csv.DictReader(file)]
    assert np.abs(reference_run(MODELS[name])[0][::10] - theirs_hz).max() < 0.010


@pytest.mark.parametrize("name", EXACT)
def test_for_a_small_step_the_linear_plant_is_the_detailed_one_without_its_losses(name):
    linear, detailed = (play(MODELS[name], kind, 60, 10)[1][:, -1] for kind in KINDS)
    assert np.abs(linear - detailed).max() < 0.11 * np.abs(detailed).max()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", MODELS)
def test_a_start_off_nominal_is_steady(name, kind):
    plant, frequency_hz = play(MODELS[name], kind, 0, start_hz=-0.15, duration_s=3)
    # The power flow has the reactances of nominal frequency, and a forming converter feels that for a moment.
    assert np.abs(frequency_hz + 0.15).max() < 2e-3 and np.abs(frequency_hz[50:] + 0.15).max() < 2e-4
    np.testing.assert_allclose(plant.measure()[0], -0.15, atol=1e-3)


def test_a_start_below_nominal_has_already_used_reserve():
    falls_hz = [play(MODELS["reserve"], "detailed", 400, start_hz=hz)[1][-1, -1] - hz for hz in (0, -0.1)]
    assert falls_hz[1] < falls_hz[0] - 0.1


@pytest.mark.parametrize("form", ["droop", "vsm", "following"])
def test_dead_time_lag_and_ramp_are_each_converters_own(form):
    slow = changed(changed(IEEE14, "converter", form=form), "converter", 1, dead_time_s=0.5, lag_s=0.2, ramp_mw_s=100.0)
    plant = make_plant("detailed", slow, step_at(slow, 14, 0))
    followed_mw = []
    for _ in range(400):
        plant.step(np.full(2, 200.0))
        followed_mw.append(plant.converters["setpoint"] * 850)
    first_mw, second_mw = np.array(followed_mw).T
    assert first_mw[15] == pytest.approx(200, abs=1) and not second_mw[:50].any() and second_mw[50] > 0
    assert second_mw[[199, -1]] == pytest.approx([100 * (1.5 - 0.2), 200], abs=1)


@pytest.mark.parametrize("form", ["droop", "vsm", "following"])
def test_a_slow_converter_moves_both_plants_alike(form):
    slow = changed(IEEE14, "converter", form=form, dead_time_s=0.5, lag_s=0.6)
    linear, detailed = (play(slow, kind, 0, 50)[1][:, -1] for kind in KINDS)
    assert not linear[:101].any() and np.abs(linear - detailed).max() < 0.08 * detailed.max()


@pytest.mark.parametrize("ramp_mw_s", [150.0, 900.0, 4000.0])
def test_a_ramp_limits_lag_is_its_mean_delay_for_the_fastest_rise(ramp_mw_s):
    case, ramped_mw, missing_mw_s = changed(FIELD, "converter", ramp_mw_s=ramp_mw_s), 0.0, 0.0
    for millisecond in range(5000):
        told_mw = min(600, 90 * (millisecond // 100 + 1))
        ramped_mw = min(told_mw, ramped_mw + ramp_mw_s / 1e3)
        missing_mw_s += (told_mw - ramped_mw) / 1e3
    assert ramp_lag_s(case, case.converter[0]) == pytest.approx(missing_mw_s / 600, abs=0.003)


@pytest.mark.parametrize(("name", "size_mw"), [("dead band", 1870), ("reserve", 550)])
def test_the_plants_settle_together_at_the_limit_though_the_governor_is_not_linear(name, size_mw):
    linear, detailed = (
        play(MODELS[name], kind, size_mw * share, duration_s=40)[1][-1, -1] for kind, share in zip(KINDS, (1, 0.95))
    )
    assert linear == pytest.approx(-0.5, abs=0.05) and linear == pytest.approx(detailed, abs=0.04)


@pytest.mark.parametrize("kind", KINDS)
def test_stages_shed_once_each_after_their_delay_and_only_at_their_buses(kind):
    stages = SheddingStage(49.5, 0.05), SheddingStage(49.3, 0.5, buses=(14,)), SheddingStage(49.4, 0.2, delay_s=9)
    case, at_14 = replace(IEEE14, shedding=stages), next(load.p_mw for load in IEEE14.load if load.bus == 14)
    shed_mw = [play(case, kind, size_mw)[0].at_the_loads().shed_mw[-1] for size_mw in (500, 900, 1400)]
    assert shed_mw == pytest.approx([0, 0.05 * 5180, 0.05 * 5180 + at_14 / 2])
    assert play(case, kind, 1400)[1].min() > play(IEEE14, kind, 1400)[1].min() + 0.1


def test_the_batched_and_the_stepped_linear_plant_agree_with_all_of_it(actor):
    case = replace(MIXED, shedding=(SheddingStage(49.6, 0.03),))
    trials, control, shed_mw = random_contingencies(case, 4, 1, 0.9), through_guard(spec_for(case), actor), []
    for trial, batched in zip(trials, simulate(case, trials, control)):
        plant = make_plant("linear", case, trial)
        np.testing.assert_allclose(
            run_plant(case, trial, plant, control([trial])).frequency_hz, batched.frequency_hz, atol=1e-6
        )
        assert batched.setpoints_mw.any()
        shed_mw.append(plant.at_the_loads().shed_mw[-1])
    assert min(shed_mw) == 0 < max(shed_mw)


def test_each_approximation_is_named():
    named = {name for name, case in MODELS.items() if list(approximations(case))}
    assert named == {"dead time and ramp", "hydro", "dead band", "reserve", "load by voltage", "shedding"}
    assert (
        next(approximations(MODELS["dead band"])) == "machine[1]: its dead band and reserve count as a droop of 0.0625"
    )
