from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ffc_base.errors import InputError
from ffc_grid.case import load_case, parse_case, read_case_text
from ffc_grid.contingency import step_at
from ffc_grid.scoring import Trace, score
from ffc_grid.standard import standard_suite

TEXT = read_case_text("ieee14")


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
        ("format = 1", "format = 3", "format 3 is newer"),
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


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("lag_s = 0.15", "lag_s = 0", "converter[1].lag_s: must be at least 0.005 for a grid-following"),
        ("lag_s = 0.15", "dead_time_s = 300", "converter[1].dead_time_s: must be at most 1"),
        ("inertia_s = 4", "inertia_s = 4\nreheat_s = 7", 'machine[1].reheat_s: means nothing with governor = "lag"'),
        ("inertia_s = 4", 'inertia_s = 4\ngovernor = "Hydro"', "machine[1].governor_s: is missing"),
        ("inertia_s = 4", 'inertia_s = 4\ngovernor = "none"\nreserve_up_mw = 9', "reserve_up_mw: means nothing"),
        ("[0.2, 0.36]", "[0.36, 0.2]", "ranges.delay_s: must be [least, most]"),
        ("[0.2, 0.36]", "[0.1, 0.2]", "ranges.delay_s: must include control.delay_s"),
        ("[ranges]", "[ranges]\ninertia = [3, 5]", "ranges.inertia: must include 1"),
        ("within_hz = 0.15", "within_hz = 0.3", "ranges.start_within_hz: must be below control.arm_hz"),
        ("[-0.1, 0, 0.1]", "[-0.2]", "suite.starts_hz: goes beyond ranges.start_within_hz"),
        ("[-0.1, 0, 0.1]", "[]", "suite.starts_hz: has 0 entries"),
        ("[pmu]", "[[shedding]]\nbelow_hz = 1\nshare = 0.1\n[pmu]", "shedding[1].below_hz: must be a frequency"),
        ("[pmu]", "[[shedding]]\nbelow_hz = 49\nshare = 0.1\nbuses = [7]\n[pmu]", "buses: bus 7 has no load"),
        ("[pmu]", "[[shedding]]\nbelow_hz = 49\nshare = 0.6\n" * 2 + "[pmu]", "add up to more than 1"),
    ],
)
def test_equipment_and_ranges_that_make_no_sense_are_refused(old, new, words):
    with pytest.raises(InputError, match=r"^my\.toml: ") as error:
        parse_case(read_case_text("ieee14-field").replace(old, new, 1), "my.toml")
    assert words in str(error.value)


def test_a_long_delay_brings_its_own_range_and_first_setpoint(ieee14):
    slow = parse_case(TEXT + "[control]\ndelay_s = 0.6", "my.toml")
    assert (slow.delay_steps_range, slow.first_setpoint_s) == ((40, 72), pytest.approx(0.7))
    assert (ieee14.delay_steps_range, ieee14.first_setpoint_s) == ((2, 10), 0.18)


def test_the_field_suite_plays_each_step_from_three_starts_with_wander():
    suite = standard_suite(load_case("ieee14-field"))
    assert len({c.name for c in suite}) == len({c.seed for c in suite}) == len(suite) == 420
    assert {(c.start_hz, c.wander_mw, c.delay_s) for c in suite} == {(hz, 40, 0.3) for hz in (-0.1, 0, 0.1)}
