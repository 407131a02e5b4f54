"""What the load does beside the events: it wanders, or it makes the frequency follow a recording."""

from functools import lru_cache

import numpy as np

from ffc_grid.arrays import STEP_S, TICK_STEPS, Floats, steps
from ffc_grid.case import Case
from ffc_grid.contingency import LEAD_S, Contingency
from ffc_grid.plants.linear import linear_model

# Aiming any nearer would turn a recording's noise into swings of load.
_AIM_STEPS = 30


def load_shares(case: Case) -> Floats:
    """Each bus's part in a change of the whole load. With no loads, all have the same."""
    loads_mw = consumption_mw(case) if consumption_mw(case).any() else np.ones(len(case.buses))
    return np.asarray(loads_mw / loads_mw.sum())


def consumption_mw(case: Case) -> Floats:
    loads_mw = np.zeros(len(case.buses))
    for load in case.load:
        loads_mw[case.index[load.bus]] += max(load.p_mw, 0)
    return loads_mw


def _wander_mw(case: Case, contingency: Contingency, count: int) -> Floats:
    """An Ornstein-Uhlenbeck process, less its first value, which the steady start has taken up."""
    from scipy.signal import lfilter  # slow to import

    kept = np.exp(-STEP_S / case.wander.correlation_s)
    shocks = np.random.default_rng([contingency.seed, 1]).standard_normal(count)
    shocks[1:] *= np.sqrt(1 - kept**2)
    path = lfilter([1.0], [1.0, -kept], shocks)
    return np.asarray(contingency.wander_mw * (path - path[0]))


@lru_cache(maxsize=2)
def _recorded_mw(case: Case, contingency: Contingency, count: int) -> Floats:
    """Each tick, the load that would bring the machines of the linear plant onto the recording 0.3 s later."""
    model = linear_model(case, contingency.inertia)
    drive, coasting, by_load = model.e @ load_shares(case), model.mean_hz_c, 0.0
    for _ in range(_AIM_STEPS):
        coasting, by_load = coasting @ model.a, by_load + float(coasting @ drive)
    times_s = (np.arange(count) + _AIM_STEPS) * STEP_S - contingency.moment_s
    wanted_hz = np.interp(times_s, *np.array(contingency.recorded).T) - contingency.start_hz
    state, load_mw = np.zeros(len(drive)), np.zeros(count)
    for step in range(count):
        if step % TICK_STEPS == 0:
            load_mw[step : step + TICK_STEPS] = (wanted_hz[step] - coasting @ state) / by_load
        state = model.a @ state + drive * load_mw[step]
    return load_mw


def background_mw(case: Case, contingency: Contingency, length: int) -> Floats:
    """The whole load's change during each step. It is still through the lead, while a controller's history fills."""
    total_mw, lead = np.zeros(length), steps(LEAD_S)
    if contingency.wander_mw:
        total_mw[lead:] += _wander_mw(case, contingency, length - lead)
    if contingency.recorded:
        total_mw[lead:] += _recorded_mw(case, contingency, length - lead)
    return total_mw


def disturbance_mw(case: Case, contingency: Contingency) -> Floats:
    """At each step and bus."""
    background = np.outer(background_mw(case, contingency, contingency.length), load_shares(case))
    return contingency.events_mw(case) + background
