"""What the optimum's setpoints do to every quantity that "held" bounds.

Written out, that is a matrix of hundreds of megabytes on a large grid. Each tick has the same response, only later.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ffc_grid.arrays import STEP_S, TICK_STEPS, Floats, steps
from ffc_grid.case import Case
from ffc_grid.plants.dead_time import after_dead_time
from ffc_grid.plants.linear import linear_model, step_responses
from ffc_grid.scoring import rocof_hz_s
from ffc_grid.thresholds import thresholds


class _Bounded(NamedTuple):
    start: int  # the step from which it counts
    shares: Floats  # of its limit
    side: int = 0  # the only side of zero on which it is bounded, if not both


def _at_relays(case: Case, onset: int, frequency_hz: Floats) -> list[_Bounded]:
    """A relay cannot have waited out its time if the mean over that time is within its setting."""
    first = thresholds(case)[0]
    sums_hz = np.concatenate([frequency_hz[:1]] * (first.wait_steps + 1) + [frequency_hz]).cumsum(axis=0)
    means_hz = (sums_hz[first.wait_steps + 1 :] - sums_hz[: len(frequency_hz)]) / (first.wait_steps + 1)
    return [_Bounded(onset, means_hz / first.hz, -1), _Bounded(onset, frequency_hz / case.upper_limit_hz, 1)]


def _bounded(case: Case, onset: int, frequency_hz: Floats, is_as_judged: bool) -> list[_Bounded]:
    limits = case.limits
    if is_as_judged and case.is_judged_at_relays:
        bounded, changing_hz = _at_relays(case, onset, frequency_hz), frequency_hz
    else:
        bounded = [_Bounded(onset, frequency_hz / limits.frequency_hz)]
        changing_hz = frequency_hz[:, len(case.converter) :]
    if limits.rocof_hz_s:
        bounded.append(_Bounded(onset + steps(limits.rocof_from_s), rocof_hz_s(case, changing_hz) / limits.rocof_hz_s))
    return bounded


def judged(case: Case, onset: int, frequency_hz: Floats, is_as_judged: bool = False) -> Floats:
    """Every quantity that "held" bounds, as a share of its limit, one to a row.

    The frequencies are the units', or with `is_as_judged` those that the case is judged by.
    """
    return np.concatenate(
        [own.shares[own.start :].ravel() for own in _bounded(case, onset, frequency_hz, is_as_judged)]
    )


class Influence:
    """A plan has a share of its full size for each tick and, within that, for each converter."""

    def __init__(self, case: Case, hz_per_mw: Floats, onset: int, first: int, is_as_judged: bool = True) -> None:
        """`hz_per_mw` is (step, place, converter), after a setpoint has risen by 1 MW."""
        length, sizes = len(hz_per_mw), np.array([unit.limit_mw for unit in case.converter])
        pulse = np.pad(hz_per_mw * sizes, ((1, 0), (0, 0), (0, 0)))
        pulse[TICK_STEPS:] -= pulse[:-TICK_STEPS].copy()
        self._case, self._onset, self._length, self._is_as_judged = case, onset, length, is_as_judged
        self._starts = np.arange(first, length, TICK_STEPS)
        # These begin one step early, at rest.
        self._pulses = _bounded(case, onset, pulse, is_as_judged)
        self.sides = np.concatenate(
            [np.full(max(length - start, 0) * own.shape[1], side, np.int8) for start, own, side in self._pulses]
        )
        self._size = fft.next_fast_len(2 * length, real=True)
        self._spectrum = fft.rfft(pulse[1:], self._size, axis=0)
        self.cost_mw_s = np.outer(np.clip(length - 1 - self._starts, 1e-3, TICK_STEPS) * STEP_S, sizes)

    @staticmethod
    def of_linear_model(case: Case, inertia: float, onset: int, first: int, length: int) -> "Influence":
        model = linear_model(case, inertia)
        rise = after_dead_time(case, model.frequency_c @ step_responses(model, model.b, length) + model.frequency_d)
        return Influence(case, rise, onset, first, is_as_judged=False)

    def of(self, plan: Floats) -> Floats:
        """On each judged row."""
        kicks = np.zeros((self._size, self.cost_mw_s.shape[1]))
        kicks[self._starts] = plan.reshape(self.cost_mw_s.shape)
        spectrum = (self._spectrum @ fft.rfft(kicks, axis=0)[:, :, None])[:, :, 0]
        frequency_hz = fft.irfft(spectrum, self._size, axis=0)[: self._length]
        return judged(self._case, self._onset, frequency_hz, self._is_as_judged)

    def on(self, rows: NDArray[np.intp]) -> Floats:
        """For each of these rows, its weights on a plan."""
        weights, before = np.zeros((len(rows), *self.cost_mw_s.shape)), 0
        for start, pulse, _ in self._pulses:
            step, unit = np.divmod(rows - before, pulse.shape[1])
            own = (step >= 0) & (start + step < self._length)
            weights[own] = pulse[np.maximum(start + step[own, None] - self._starts + 1, 0), unit[own, None]]
            before += max(self._length - start, 0) * pulse.shape[1]
        return weights.reshape(len(rows), -1)
