"""Governors, exciters and stabilisers from their DYR records: against ANDES, their block diagrams and each other."""

import csv
import pickle
from dataclasses import replace

import numpy as np
import pytest

from ffc_base import schema
from ffc_base.errors import InputError
from ffc_grid import diagram
from ffc_grid.baselines.optimum import droop_only
from ffc_grid.check import mistakes
from ffc_grid.contingency import step_at
from ffc_grid.diagram import POWER, Diagram
from ffc_grid.equipment import Load, LoadModel, Machine
from ffc_grid.governors.registry import GOVERNORS
from ffc_grid.plants.approximation import approximations
from ffc_grid.plants.detailed import kernel
from ffc_grid.plants.linear import linear_model
from support import block_diagrams
from support.block_diagrams import STABILISERS, governor_beside_its_diagram, response, stabiliser_beside_its_diagram
from support.common import slow
from support.dyr_records import (
    BESIDE_ANDES,
    DEGOV1,
    ESST1A,
    IEEEG1,
    INPUTS,
    PSS2A,
    SEXS,
    dyr_text,
    ggov1,
    of_dyr,
    played,
)
from support.equipment import changed
from support.imports import detailed_hz

NEW_GOVERNORS = {
    "steam": IEEEG1,
    "diesel": DEGOV1,
    "diesel on power": block_diagrams.GOVERNORS["DEGOV1 with droop on power"],
    "isochronous diesel": block_diagrams.GOVERNORS["DEGOV1 isochronous"],
    "pid": ggov1(Kimw=0.01, Teng=0.05),
    "isochronous pid": ggov1(Rselect=0),
    "proportional pid": ggov1(Rselect=-2, Kigov=0),
}
SWINGS = 2j * np.pi * np.array([0.01, 0.1, 0.5, 1, 3])


def with_governor(name):
    return of_dyr(dyr_text(SEXS, NEW_GOVERNORS[name]))[0]


@pytest.mark.parametrize("name", BESIDE_ANDES)
def test_the_detailed_plant_follows_andes(name):
    with (INPUTS / "andes_records.csv").open() as file:
        theirs_hz = [float(row[name]) for row in csv.DictReader(file)]
    # Our stabiliser takes the rotor's speed for the bus's frequency.
    within_hz = 0.005 if "bus frequency" in name else 0.003
    assert np.abs(played(of_dyr(BESIDE_ANDES[name])[0])[0][::20] - theirs_hz).max() < within_hz


@pytest.mark.parametrize("name", block_diagrams.GOVERNORS)
def test_a_governor_follows_its_block_diagram(name):
    ours_mw, theirs_mw = governor_beside_its_diagram(block_diagrams.GOVERNORS[name])
    assert np.abs(theirs_mw).max() > 9 and np.abs(ours_mw - theirs_mw).max() < 0.07


@pytest.mark.parametrize("name", STABILISERS)
def test_a_stabiliser_answers_like_its_block_diagram(name):
    record, theirs = STABILISERS[name]
    own = Diagram()
    ours = response(own, of_dyr(dyr_text(SEXS, record))[0].machine[1].stabiliser.draw(own), SWINGS)
    for signal, found in ours.items():
        assert found == pytest.approx(theirs(SWINGS).get(signal, 0), rel=1e-6)


@pytest.mark.parametrize("name", ["IEEEST", "PSS2B"])
def test_a_stabiliser_follows_its_block_diagram_in_the_plant(name):
    ours_pu, theirs_pu = stabiliser_beside_its_diagram(*STABILISERS[name])
    assert np.abs(ours_pu - theirs_pu).max() < 0.02 * np.abs(theirs_pu).max()


@pytest.mark.parametrize("name", NEW_GOVERNORS)
def test_for_a_small_step_the_linear_plant_is_the_detailed_one(name):
    case = changed(with_governor(name), "machine", reserve_up_mw=None, reserve_down_mw=None)
    case = replace(case, load_model=LoadModel())
    linear_hz = droop_only(case, step_at(case, 3, 1.0, duration_s=6.0)).frequency_hz[:, -1]
    detailed = played(case, 1.0, 6.0)[0]
    assert np.abs(linear_hz - detailed).max() < 0.06 * np.abs(detailed).max()


@pytest.mark.parametrize("reserve_mw", [None, 0.5])
@pytest.mark.parametrize("name", NEW_GOVERNORS)
def test_a_start_off_nominal_is_steady(name, reserve_mw):
    case = changed(with_governor(name), "machine", 1, reserve_up_mw=reserve_mw, dead_band_hz=0.02)
    frequency_hz, _, _, turbine_mw, _ = played(case, 0.0, 2.0, start_hz=-0.15)
    assert np.abs(frequency_hz + 0.15).max() < 1e-3 and np.abs(turbine_mw).max() < 0.03


@pytest.mark.parametrize("name", NEW_GOVERNORS)
def test_neither_plant_gives_more_than_the_reserve(name):
    case = changed(with_governor(name), "machine", 1, reserve_up_mw=2.0)
    assert played(case, seconds=4.0)[3].max() < 2.01
    # With no other governor, a step of the reserve brings the linear plant to the limit in the end.
    alone = changed(changed(case, "machine", 0, reserve_up_mw=0.0), "machine", 1, load_control_ki=0.0)
    model = linear_model(alone)
    whole = np.block([[model.a, 2.0 * model.e[:, 2:]], [np.zeros(len(model.a)), 1]])
    assert model.mean_hz_c @ np.linalg.matrix_power(whole, 100_000)[:-1, -1] == pytest.approx(-0.5, abs=0.005)


@pytest.mark.parametrize("name", [slow("isochronous diesel"), slow("isochronous pid")])
def test_an_isochronous_governor_restores_the_frequency_on_both_plants(name):
    case = changed(with_governor(name), "machine", reserve_up_mw=None, reserve_down_mw=None)
    linear_hz = droop_only(case, step_at(case, 3, 7.0, duration_s=60.0)).frequency_hz[:, -1]
    for trace_hz in (linear_hz, played(case, 7.0, 60.0)[0]):
        assert trace_hz.min() < -0.05 and abs(trace_hz[-1]) < 1e-3
    assert not mistakes(case)


def test_the_swing_between_stiff_classical_machines_dies_out_as_in_andes():
    case, _ = of_dyr((INPUTS / "stiff_gencls.dyr").read_text(), INPUTS / "stiff_gencls.raw")
    swing_hz = np.diff(detailed_hz(case, 3, 7.0, 12.0)[:, 1:])
    assert np.log(np.ptp(swing_hz[250:350]) / np.ptp(swing_hz[1050:1150])) / 8 == pytest.approx(0.247, abs=0.015)


def test_a_reactive_load_beside_a_classical_machine_does_not_push_its_swing():
    case, _ = of_dyr((INPUTS / "stiff_gencls.dyr").read_text(), INPUTS / "stiff_gencls.raw")
    swing_hz = np.diff(detailed_hz(replace(case, load=(*case.load, Load(2, 0.0, 90.0))), 3, 7.0, 6.0)[:, 1:])
    assert np.log(np.ptp(swing_hz[150:250]) / np.ptp(swing_hz[550:650])) / 4 == pytest.approx(0.247, abs=0.02)


def test_what_the_linear_plant_leaves_out_is_named():
    named = "\n".join(approximations(of_dyr(dyr_text(ESST1A, PSS2A, ggov1(Rselect=0)))[0]))
    for words in ("count as a droop of", "[2]: its valve has no rate limit", "[2]: its stabiliser is left out"):
        assert words in named


def test_a_delay_is_a_dead_time_at_the_frequencies_of_swings():
    own = Diagram()
    assert response(own, own.delay(POWER, 0.05), SWINGS)["power"] == pytest.approx(np.exp(-0.05 * SWINGS), abs=2e-3)


def test_the_kernel_numbers_blocks_and_inputs_as_the_diagrams_do():
    for name in ("UNDERSPEED", "SPEED", "POWER", "ACCELERATING_POWER", "VOLTAGE"):
        assert getattr(kernel, name) == getattr(diagram, name).slot
    assert (diagram.Kind.INTEGRATOR, diagram.Kind.WATER_COLUMN) == (kernel.INTEGRATOR, kernel.WATER_COLUMN)


def test_no_two_governors_declare_the_same_key():
    own = [key for governor in GOVERNORS.values() for key in governor.takes - {"droop", *governor.shares}]
    assert len(own) == len(set(own)) and not set(own) & Machine.__annotations__.keys()


def test_a_machine_with_lists_and_tables_can_be_hashed_and_pickled():
    machine = of_dyr(dyr_text(ESST1A, PSS2A, DEGOV1))[0].machine[1]
    assert hash(pickle.loads(pickle.dumps(machine))) == hash(replace(machine))


STEAM = {"governor": "steam", "governor_s": 0.2, "stage_lags_s": [0.3, 8]}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"droop": 0}, 'droop: must be above 0, not 0.0; only governor = "diesel" or "pid" can be isochronous'),
        ({"governor": "diesel"}, "actuator_gain: is missing"),
        ({"governor": "diesel", "actuator_gain": 8, "governor_s": 1}, "governor_s: means nothing"),
        ({"governor": "diesel", "actuator_gain": 8, "control_box_s": [1]}, "control_box_s: must be [T1, T2, T3]"),
        ({"governor": "pid", "governor_s": 0.5}, "governor_kp: must be above 0 unless"),
        (STEAM | {"stage_shares": [1]}, "stage_shares: must have one entry for each"),
        (STEAM | {"stage_shares": [30, 70]}, "stage_shares: must add up to 1"),
        ({"engine_delay_s": 0.1}, 'engine_delay_s: means nothing with governor = "lag"'),
        ({"exciter": "none", "stabiliser": {"gain": 10}}, "stabiliser: means nothing"),
        ({"stabiliser": {"gain": 10, "ramp_tracking": {"lead_s": 1, "lag_s": 1}}}, "stabiliser.inputs: must have"),
    ],
)
def test_keys_that_make_no_sense_are_refused(keys, words):
    with pytest.raises(InputError) as error:
        schema.build(Machine, {"bus": 1, "rating_mva": 10, "inertia_s": 4} | keys, "my.toml")
    assert words in str(error.value)
