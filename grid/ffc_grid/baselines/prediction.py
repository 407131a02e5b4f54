"""What an MPC foresees on the case's own linear model, through the case's own delay."""

import numpy as np

from ffc_grid.arrays import STEP_S, Floats, steps
from ffc_grid.case import Case
from ffc_grid.plants.dead_time import decisions_under_way
from ffc_grid.plants.linear import linear_model

# Within its first steps it looks every 20 ms, so that it sees the converters jump and ring.
_RINGING_STEPS, _FINE_HORIZON = 2, 3


class Prediction:
    """Rows of frequency and of RoCoF, as shares of their limits.

    `known` is their weights on the state, the disturbances, the start and the last `depth` decisions in MW, oldest
    first. `planned` is those on each planned decision, as shares of the converters' sizes.
    """

    def __init__(self, case: Case, period_steps: int, horizon: int, margin: float) -> None:
        model, limits, converters = linear_model(case), case.limits, len(case.converter)
        delay_steps, self.limit_mw = steps(case.control.delay_s), np.array([c.limit_mw for c in case.converter])
        self.depth = decisions_under_way(case, delay_steps, period_steps)
        widths = [len(model.a), len(case.buses), 1, *[converters] * (self.depth + horizon)]
        state: Floats
        state, disturbance, start, *decided = np.split(np.eye(sum(widths)), np.cumsum(widths)[:-1])
        decided[self.depth :] = [share * self.limit_mw[:, None] for share in decided[self.depth :]]

        def acting(step: int) -> Floats:
            numbers = (self.depth + (step - delay_steps - late) // period_steps for late in case.dead_steps)
            return np.array([decided[number][converter] for converter, number in enumerate(numbers)])

        def frequency_hz(step: int) -> Floats:
            return np.asarray(model.frequency_c @ state + model.frequency_d @ acting(step) + start)

        first, frequency, rocof, periods = delay_steps + min(case.dead_steps), [], [], []
        for step in range(first + horizon * period_steps):
            number, within = divmod(step - first, period_steps)
            if number >= 0 and within == 0:
                began_hz = frequency_hz(step)
            if number >= 0 and any((step - delay_steps - late) % period_steps == 0 for late in case.dead_steps):
                frequency.append(frequency_hz(step)[:converters])
                periods += [number] * converters
            state = model.a @ state + model.b @ acting(step) + model.e @ disturbance
            is_last = within + 1 == period_steps
            if number >= 0 and (is_last or (number < _FINE_HORIZON and (within + 1) % _RINGING_STEPS == 0)):
                frequency.append(frequency_hz(step))
                periods += [number] * len(case.units)
                if is_last:
                    rocof.append((frequency[-1] - began_hz)[converters:] / (period_steps * STEP_S))
        frequency_rows = np.concatenate(frequency) / (limits.frequency_hz * (1 - margin))
        rows = np.concatenate([frequency_rows, np.concatenate(rocof) / (limits.rocof_hz_s or np.inf)])
        self.known, self.planned = np.split(rows, [sum(widths[: 3 + self.depth])], axis=1)
        # For a row of frequency, the decision in whose time it lies. The rows of RoCoF all have the next number.
        self.groups = np.pad(periods, (0, len(rows) - len(periods)), constant_values=horizon)
