"""The compiled search for each episode's furthest value, beside numpy's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ffc_train.learning import kernel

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
    found = kernel.peaks(changes_hz, start_hz, span, first_unit, firsts, end)
    assert np.array_equal(found, [judged_hz[np.arange(COUNT), steps, units], steps, units])
