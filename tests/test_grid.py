from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from ffc_base.errors import InputError
from ffc_grid.baselines import DroopOnly
from ffc_grid.case import load_case, parse_case, read_case_text
from ffc_grid.closed_loop import simulate
from ffc_grid.contingency import step_at
from ffc_grid.linear import linear_model
from ffc_grid.optimum import droop_only, largest_holdable_step_mw, optimum, optimum_mw_s
from ffc_grid.plant import make_plant, run_plant
from ffc_grid.scoring import Trace, score
from ffc_grid.standard import random_contingencies, standard_suite
from ffc_train.policy import through_guard
from support.common import DATA, shared

TEXT = read_case_text("ieee14")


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


@pytest.mark.parametrize(
    ("unit", "at_s", "hertz", "held"),
    [(0, 5, 0.5, True), (0, 5, -0.501, False), (2, 0.13, 0.1, True), (2, 0.14, 0.1, False), (3, 9, 0.059, True)],
)
def test_held_judges_every_frequency_but_only_machines_rocof_from_200_ms(ieee14, unit, at_s, hertz, held):
    step = step_at(ieee14, 1, 0)
    frequency = np.zeros((step.length, 4))
    frequency[step.onset + round(at_s * 100), unit] = hertz
    result = score(ieee14, step, Trace(frequency, np.tile([3.0, -2.0], (step.length, 1))))
    assert (result.held, result.effort_mw_s) == (held, pytest.approx(50))


def test_the_batched_and_the_stepped_linear_plant_agree_in_closed_loop(ieee14, bundle, actor):
    trials, control = random_contingencies(ieee14, 3, 1, 0.85), through_guard(bundle.spec, actor)
    for trial, batched in zip(trials, simulate(ieee14, trials, control)):
        stepped = run_plant(ieee14, trial, make_plant("linear", ieee14, trial), control([trial]))
        assert batched.setpoints_mw.any()
        np.testing.assert_allclose(stepped.frequency_hz, batched.frequency_hz, atol=1e-6)


def test_the_standard_suite_is_14_buses_by_10_sizes(ieee14):
    expected = {(bus, sign * size) for bus in range(1, 15) for size in (300, 500, 800, 900, 1000) for sign in (1, -1)}
    assert sorted((c.events[0].bus, c.events[0].size_mw) for c in standard_suite(ieee14)) == sorted(expected)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("inertia_s = 4", "inertia = 4", "machine[1].inertia: unknown key; did you mean inertia_s?"),
        ("rating_mva = 850", "rating_mva = -850", "converter[1].rating_mva: must be above 0"),
        ("rating_mva = 850", 'rating_mva = "850 MVA"', "converter[1].rating_mva: must be a number"),
        ("limit_mw = 600", "limit_mw = nan", "must be finite"),
        ("bus = 3\n", "bus = 33\n", "machine[1].bus: unknown bus 33"),
        ("from_bus = 7, to_bus = 8", "from_bus = 77, to_bus = 8", "buses [8, 77] form an island"),
        ("nominal_hz = 50", "", "nominal_hz: is missing"),
        ("format = 1", "format = 2", "format 2 is newer"),
        ("base_mva = 3000", "base_mva = 3,000", "line 6"),
    ],
)
def test_a_bad_case_names_the_file_the_place_and_the_cause(old, new, words):
    with pytest.raises(InputError, match=r"^my\.toml: ") as error:
        parse_case(TEXT.replace(old, new, 1), "my.toml")
    assert words in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_case_reads_the_same_in_any_encoding_and_letter_case(ieee14, encoding):
    text = "# Zürich\n" + TEXT.replace("[[machine]]", "[[Machine]]").replace("rating_mva", "Rating_MVA")
    Path("my.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_case("my.toml") == ieee14


@given(st.integers(0, len(TEXT)), st.integers(0, 30), st.text(max_size=8))
def test_any_edit_of_a_case_gives_a_case_or_a_clear_error(at, removed, added):
    try:
        assert parse_case(TEXT[:at] + added + TEXT[at + removed :], "my.toml").buses
    except InputError as error:
        assert str(error).startswith("my.toml: ")


def test_a_vsm_converters_frequency_does_not_jump_with_its_setpoint(ieee14):
    vsm = replace(ieee14, converter=tuple(replace(unit, form="vsm") for unit in ieee14.converter))
    setpoints, nothing = np.full((6000, 2), 100.0), np.zeros((6000, 14))
    droop, smooth = (linear_model(case).respond(setpoints, nothing) for case in (ieee14, vsm))
    assert (droop[0, 0], smooth[0, 0]) == (pytest.approx(100 / 850 * 0.05 * 50), 0)
    np.testing.assert_allclose(smooth[-1], droop[-1], atol=1e-4)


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
