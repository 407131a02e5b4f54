from dataclasses import replace

import numpy as np
import pytest

from ffc_base.errors import InputError
from ffc_grid.baselines.optimum import droop_only
from ffc_grid.case import load_case
from ffc_grid.contingency import Event, step_at
from ffc_grid.plants.detailed.plant import DetailedPlant
from ffc_grid.plants.plant import run_plant
from ffc_grid.scoring import relay_trips_s
from support import equipment
from support.common import DATA


def changed(case, **values):
    return equipment.changed(case, "converter", **values)


def play(case, size_mw, setpoint_mw=0.0, **changes):
    step = step_at(case, 14, size_mw, **changes)
    plant, setpoints = DetailedPlant(case, step), np.zeros(len(case.converter))
    frequency = [plant.step(setpoints + setpoint_mw * min(1, n / 200)) for n in range(step.length)]
    return plant, np.array(frequency)


@pytest.mark.parametrize("form", ["droop", "vsm", "following"])
def test_it_rests_at_equilibrium(ieee14, form):
    plant, frequency = play(changed(ieee14, form=form), 0, duration_s=30)
    assert np.abs(frequency).max() < 1e-6
    np.testing.assert_allclose(plant.converter_power_mw[-1], 200, atol=1e-3)
    assert np.abs(plant.converters["spent_mwh"]).max() < 1e-5


@pytest.mark.parametrize(("size", "name"), [(800, "800"), (1000, "1000"), (-1000, "minus1000")])
def test_machines_follow_andes_within_15_mhz(ieee14, size, name):
    reference = np.loadtxt(DATA / f"ieee14/andes_bus14_{name}mw.csv", delimiter=",", skiprows=1)
    plant, frequency = play(ieee14, size)
    assert np.abs(frequency[52::2, 2:] - reference[:, 3:5]).max() < 0.015
    np.testing.assert_allclose(plant.converter_power_mw[-1], reference[-1, 5:7], atol=2)


def test_the_vsm_form_agrees_with_its_linear_model(ieee14):
    case = changed(ieee14, form="vsm")
    assert np.abs(play(case, 100)[1] - droop_only(case, step_at(case, 14, 100)).frequency_hz).max() < 0.006


def test_pmus_read_the_bus_frequency_and_voltage(ieee14):
    plant, frequency = play(ieee14, 800, duration_s=2.3)
    deviation, size, _ = plant.measure()
    np.testing.assert_allclose(deviation, frequency[-1, 3], atol=0.003)
    np.testing.assert_allclose(size, 1, atol=0.04)


def test_relays_report_when_they_would_trip(ieee14):
    def trips_s(plant):
        return relay_trips_s(ieee14, step_at(ieee14, 14, 0), plant.at_the_loads())

    plant, frequency = play(ieee14, 1000)
    crossed_s, half_a_window_s = (np.argmax(frequency[:, 3] < -0.5) - 50) / 100, 0.05
    assert trips_s(plant)[4] == pytest.approx(crossed_s + half_a_window_s + 0.1, abs=0.04)
    assert trips_s(play(ieee14, 500)[0]) == {}


def test_current_is_limited_and_the_converter_stays_in_step(ieee14):
    plant, frequency = play(changed(ieee14, current_limit_pu=0.7), 1000, 600)
    assert 0.6 < plant.converters["peak_current"].max() < 0.71
    assert np.ptp(frequency[-1]) < 0.01
    np.testing.assert_allclose(plant.converters["dc_voltage"], 1, atol=0.01)


def test_a_following_converter_keeps_its_current_limit():
    plant, _ = play(changed(equipment.FIELD, current_limit_pu=0.7), 1000, 600)
    assert 0.6 < plant.converters["peak_current"].max() < 0.72 and not plant.collapse


@pytest.mark.parametrize("form", ["droop", "following"])
def test_empty_storage_ends_the_support(ieee14, form):
    ieee14 = changed(ieee14, form=form)
    assert play(ieee14, 600, 300)[0].converter_power_mw[-1].min() > 450
    plant, _ = play(changed(ieee14, energy_mwh=0.2), 600, 300)
    assert plant.converter_power_mw[-1].max() < 230
    np.testing.assert_allclose(plant.converters["spent_mwh"], 0.2, atol=0.01)


def test_trips_open_the_branch(ieee14):
    plant, frequency = play(ieee14, 0, events=(Event(1, trip="converter"),))
    assert abs(plant.converter_power_mw[-1, 0]) < 1 and -0.2 < frequency.min() < -0.1
    plant, frequency = play(ieee14, 0, events=(Event(1, trip="line", to_bus=2),))
    assert plant.branches["current"][0] == 0 and 0 < np.abs(frequency).max() < 0.1


def test_a_collapse_is_finite_and_far_outside_the_limits(ieee14):
    step = step_at(ieee14, 14, 50_000)
    trace = run_plant(ieee14, step, DetailedPlant(ieee14, step))
    assert np.isfinite(trace.frequency_hz).all() and np.abs(trace.frequency_hz).max() > 1


def test_a_case_without_ac_data_says_so():
    case = load_case("paper")
    with pytest.raises(InputError, match="no detailed plant, since it has no loads"):
        DetailedPlant(case, step_at(case, 14, 1))


def test_a_lossless_path_between_machines_does_not_ring_up(ieee14):
    lossless = replace(
        ieee14,
        branch=tuple(replace(line, r_pu=0.0) for line in ieee14.branch),
        machine=tuple(replace(machine, ra=0.0005) for machine in ieee14.machine),
    )
    assert np.ptp(play(lossless, 100, duration_s=20)[1][-200:], axis=1).max() < 1e-3
