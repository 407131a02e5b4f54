"""Many contingencies at once on the linear plant, under any controller."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ffc_grid.arrays import FRAME_STEPS, Floats, steps
from ffc_grid.case import Case
from ffc_grid.contingency import Contingency
from ffc_grid.plants.linear import PMU_WINDOW_STEPS, linear_model, pmu_frequency_hz
from ffc_grid.scoring import Score, Trace, score

_BATCH = 280


@dataclass(frozen=True)
class View:
    """What a controller may read. The first axis of each array is the contingency."""

    frame_steps: list[int]
    pmu_hz: Floats  # (contingency, frame since the last decision, PMU), as deviations
    state: Floats
    disturbance_mw: Floats


class Control(Protocol):
    """Every controller that is scored: a policy, a baseline or nothing at all."""

    period_steps: int

    def decide(self, view: View) -> Floats:
        """Whole setpoint changes in MW, (contingency, converter)."""


ControlFactory = Callable[[Sequence[Contingency]], Control]


def simulate(case: Case, contingencies: Sequence[Contingency], factory: ControlFactory) -> Iterator[Trace]:
    for start in range(0, len(contingencies), _BATCH):
        batch = contingencies[start : start + _BATCH]
        yield from _simulate_batch(case, batch, factory(batch))


def scores(case: Case, contingencies: Sequence[Contingency], factory: ControlFactory) -> list[Score]:
    traces = simulate(case, contingencies, factory)
    return [score(case, contingency, trace) for contingency, trace in zip(contingencies, traces)]


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    product: Floats = np.einsum("nij,nj->ni", matrices, vectors)
    return product


def _simulate_batch(case: Case, batch: Sequence[Contingency], control: Control) -> Iterator[Trace]:
    by_inertia = {inertia: linear_model(case, inertia) for inertia in {c.inertia for c in batch}}
    models = [by_inertia[contingency.inertia] for contingency in batch]
    # Inertia changes the dynamics only: the output matrices are the same for all.
    shared, count, length = models[0], len(batch), max(contingency.length for contingency in batch)
    a, b, e = (np.stack([getattr(model, name) for model in models]) for name in "abe")
    changes: dict[int, list[tuple[int, int, float]]] = {}
    for n, contingency in enumerate(batch):
        for event in contingency.events:
            rises = np.diff(contingency.profile_mw(event, length), prepend=0)
            for at in np.flatnonzero(rises):
                changes.setdefault(int(at), []).append((n, case.index[event.bus], rises[at]))
    shape = (length, len(case.pmu.buses))
    noise = np.stack([np.random.default_rng(c.seed).normal(0, c.noise_hz, shape) for c in batch], axis=1)
    delays = np.array([steps(contingency.delay_s) for contingency in batch])

    state, drive = np.zeros((count, len(shared.a))), np.zeros((count, len(shared.a)))
    disturbance = np.zeros((count, len(case.buses)))
    angles = np.zeros((length + PMU_WINDOW_STEPS, count, shape[1]))
    frequency = np.zeros((length, count, len(case.units)))
    setpoints = np.zeros((length + delays.max() + control.period_steps, count, len(case.converter)))
    frames: dict[int, Floats] = {}
    for step in range(length):
        if step % FRAME_STEPS == 0:
            angle = state @ shared.angle_c.T + disturbance @ shared.angle_e.T
            angles[step + PMU_WINDOW_STEPS] = angle
            frames[step] = pmu_frequency_hz(angle, angles[step]) + noise[step]
        if step % control.period_steps == 0:
            decided = control.decide(View(list(frames), np.stack(list(frames.values()), 1), state, disturbance))
            landing = step + delays + np.arange(control.period_steps)[:, None]
            setpoints[landing, np.arange(count)] = decided
            frames = {}
        for n, bus, rise in changes.get(step, ()):
            disturbance[n, bus] += rise
            drive[n] += e[n, :, bus] * rise
        frequency[step] = state @ shared.frequency_c.T + setpoints[step] @ shared.frequency_d.T
        state = _apply(a, state) + _apply(b, setpoints[step]) + drive
    for n, contingency in enumerate(batch):
        yield Trace(frequency[: contingency.length, n], setpoints[: contingency.length, n])
