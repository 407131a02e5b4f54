"""The compiled search for each episode's furthest value, beside numpy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ffc_train.learning import kernel
from ffc_train.learning.environment import Environment
from ffc_train.learning.episodes import EpisodeBank
from ffc_train.policy import spec_for

COUNT, STEPS, UNITS = 6, 40, 3


@given(st.integers(0, 2**32), st.integers(0, STEPS + 5), st.integers(0, UNITS), st.integers(1, STEPS))
def test_a_peak_is_the_first_of_the_furthest_judged_values(seed, span, first_unit, end):
    rng = np.random.default_rng(seed)
    # Eighths add up exactly, and tie often.
    changes_hz, start_hz = (np.float32(rng.integers(-20, 20, shape) / 8) for shape in ((COUNT, STEPS, UNITS), COUNT))
    firsts = rng.integers(STEPS, size=COUNT)
    judged_hz = changes_hz + start_hz[:, None, None]
    if span:
        judged_hz[:, span:] -= changes_hz[:, :-span]
    judged_hz[:, :, :first_unit] = judged_hz[:, end:] = judged_hz[np.arange(STEPS) < firsts[:, None]] = 0
    steps, units = np.divmod(np.abs(judged_hz).reshape(COUNT, -1).argmax(1), UNITS)
    expected = np.array([judged_hz[np.arange(COUNT), steps, units], steps, units])
    found, has_moved = np.array(kernel.peaks(changes_hz, start_hz, span, first_unit, firsts, end)), expected[0] != 0
    assert np.array_equal(found[0], expected[0]) and np.array_equal(found[:, has_moved], expected[:, has_moved])


@pytest.fixture
def environment(ieee14):
    bank, rng = EpisodeBank(ieee14, 20), np.random.default_rng(0)
    return Environment(ieee14, spec_for(ieee14), bank.build(bank.draw(2, rng), rng, faults=False))


@pytest.mark.parametrize("wild", [np.nan, np.inf])
def test_an_episode_that_diverges_is_beyond_both_limits(environment, wild):
    environment.course.changes_hz[0, -1, -1] = wild
    assert [(peak.load > 1).tolist() for peak in environment.peaks(0, 20)] == [[True, False]] * 2


@pytest.mark.parametrize("ticks", [(-1, 0), (0, 21)])
def test_ticks_outside_the_episode_never_reach_compiled_code(environment, ticks):
    with pytest.raises(IndexError):
        environment.peaks(*ticks)
