"""Networks that do their worst, and sweeps that try them."""

import math
import random
from dataclasses import replace

import numpy as np

from ffc_grid.baselines.optimum import droop_only
from ffc_grid.contingency import Event, step_at
from ffc_grid.plants.closed_loop import simulate


def never(_):
    return [0.0, 0.0]


def always(_):
    return [1e6, 1e6]


def rogues(seed=0):
    """Beside those two: one that fails, one that pumps, one that lets go at the worst moment, and random ones."""
    rng = random.Random(seed)
    return [
        *(never, always, lambda _: [math.nan] * 2, lambda _: [1e6, -1e6]),
        lambda inputs: [1e6 if inputs[0] < inputs[5] else -1e6] * 2,
        lambda inputs: [1e6 if inputs[0] < 0.38 else -1e6] * 2,
        lambda _: [rng.choice([-1e6, -1e6, -1e6, 1e6]) for _ in range(2)],
        lambda _: [rng.uniform(-30, 40) for _ in range(2)],
    ]


def machines_hz(case, trace):
    return trace.frequency_hz[:, len(case.converter) :]


def losses_and_sheddings(case, sizes_mw, shares_back, waits_s):
    """Each way: generation lost and then load shed, and load lost and then reconnected."""
    return [
        replace(step_at(case, 14, mw), events=(Event(14, mw), Event(9, -share * mw, wait_s)), duration_s=wait_s + 10)
        for size_mw in sizes_mw
        for mw in (size_mw, -size_mw)
        for share in shares_back
        for wait_s in waits_s
    ]


def swings_back_hz(case, sweep, control):
    """For each, how far the machines go on the far side of nominal: with the controller, and with none."""
    return np.array(
        [
            [(np.sign(one.events[0].size_mw) * machines_hz(case, own)).max() for own in (trace, droop_only(case, one))]
            for one, trace in zip(sweep, simulate(case, sweep, control))
        ]
    )
