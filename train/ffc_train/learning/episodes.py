"""Batches of training episodes, as arrays that the environment can step a whole tick at a time.

The plant is linear, so the response to the disturbance is looked up beforehand, and only the response
to the setpoints is stepped. Everything is mirrored: a positive output is a deviation towards the limit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from ffc_grid.arrays import FRAME_STEPS, STEP_S, TICK_STEPS, Complexes, Flags, Floats, steps
from ffc_grid.baselines.optimum import largest_holdable_step_mw
from ffc_grid.case import Case
from ffc_grid.contingency import LEAD_S, Contingency, Event
from ffc_grid.plants.background import background_mw, load_shares
from ffc_grid.plants.dead_time import acting_at, decisions_under_way
from ffc_grid.plants.linear import LinearModel, linear_model, step_responses
from ffc_grid.standard import random_contingencies, spread, standard_sizes_mw
from ffc_train.learning.layout import Batch, Indices
from ffc_train.learning.reduction import Answer, answer_of
from ffc_train.learning.scales import scales_for

MOST_BUSES = 48
# AC losses and voltage effects make a real step larger than its size.
OVERSIZE = 1.12
# A stretched episode is up to this share of what the optimum holds, and this multiple of the suite's largest step.
_REACH, _FURTHEST = 0.9, 1.5
# Shares of episodes: a lossy link, one PMU lost or lying, and one converter that does not respond.
LOSSY_SHARE, FAULTY_SHARE, DEAF_SHARE = 0.2, 0.3, 0.1
# Well above a real link's, so that the policy meets two losses in a row often enough to allow for them.
REPLY_LOSS = 0.2
HEALTHY, LOST, LIES_HIGH, LIES_LOW = range(4)
_FAR_HZ = 2.0
FRAMES = TICK_STEPS // FRAME_STEPS  # in a tick


@dataclass(frozen=True)
class WithoutReserve(Contingency):
    """The governors have nothing left to give, so the converters must hold the frequency at its limit."""


@dataclass(frozen=True)
class Episodes:
    """Every array but the first has the episode as its first axis. `Batch` describes those that it takes."""

    transitions: Floats
    kind: Indices
    free_angles: Floats
    free_hz: Floats
    start_hz: Floats
    noise_hz: Floats
    lie_hz: Floats
    voters: Indices
    first_judged: Indices  # the step from which RoCoF counts
    delivered: Flags
    loss_seen: Floats
    has_reserve: Flags
    droop_load: Floats  # how near the frequency comes to its limit with no control
    conditions: Floats  # (3): size, inertia and delay, for the critic

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, some: slice) -> "Episodes":
        return Episodes(self.transitions, *(getattr(self, f.name)[some] for f in fields(self)[1:]))

    def __add__(self, other: "Episodes") -> "Episodes":
        """Both must be from one bank, whose transitions only ever grow."""
        joined = (np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)[1:])
        return Episodes(max(self.transitions, other.transitions, key=len), *joined)

    @property
    def ticks(self) -> int:
        return int(self.delivered.shape[1])

    def batch(self, hz_per_radian: float) -> Batch:
        given = {name: getattr(self, name) for name in Batch._fields if name != "hz_per_radian"}
        return Batch(**given, hz_per_radian=hz_per_radian)


class Grid(NamedTuple):
    """All of a contingency that its linear model depends on."""

    inertia: float
    has_reserve: bool

    @staticmethod
    def of(contingency: Contingency) -> "Grid":
        return Grid(contingency.inertia, not isinstance(contingency, WithoutReserve))


class EpisodeBank:
    def __init__(self, case: Case, ticks: int) -> None:
        self.ticks, self._largest_mw = ticks, scales_for(case).largest_mw
        suite = replace(case.suite, buses=spread(case.suite_buses, MOST_BUSES), sizes_mw=standard_sizes_mw(case))
        self.case = replace(case, suite=suite)
        spent = tuple(
            machine if machine.governor == "none" else replace(machine, reserve_up_mw=0.0, reserve_down_mw=0.0)
            for machine in case.machine
        )
        self._spent_case = replace(self.case, machine=spent)
        self._responses: dict[Grid, dict[int, Floats]] = {}
        self._answers: dict[Grid, Answer] = {}
        self._kinds: dict[tuple[Grid, int], int] = {}
        self._transitions: Floats = np.zeros(0)
        self._load_spectra: dict[Grid, Complexes] = {}
        self._longest_delay_s = case.delay_steps_range[1] * STEP_S

    @cached_property
    def _reaches_mw(self) -> tuple[list[float], list[float]]:
        inertias, bus = sorted({1.0, *self.case.ranges.inertia}), self.case.suite_buses[-1]
        holdable_mw = (largest_holdable_step_mw(self.case, bus, inertia) for inertia in inertias)
        return inertias, [min(_REACH * size_mw, _FURTHEST * self._largest_mw) for size_mw in holdable_mw]

    def reach_mw(self, inertia: float) -> float:
        """The largest step that a stretched episode has."""
        return float(np.interp(inertia, *self._reaches_mw))

    def draw(self, count: int, rng: np.random.Generator, stretch: bool = False) -> list[Contingency]:
        """Mostly steps that need the converters; some small ones, ramps, second events and worst cases.

        With `stretch`, some go beyond the suite, towards the largest that can be held.
        """
        drawn = []
        for contingency in random_contingencies(self.case, count, int(rng.integers(2**31))):
            shape = rng.random()
            low = 0.85 if shape < 0.26 else 0.2 if shape > 0.85 else 0.65
            size_mw, bus = rng.uniform(low, OVERSIZE) * self._largest_mw, contingency.events[0].bus
            events: tuple[Event, ...] = (Event(bus, size_mw),)
            if shape < 0.12:
                events = (Event(bus, size_mw, over_s=rng.uniform(0.2, 3)),)
            elif shape < 0.26:
                # Behind a small first event, since no controller can foresee a second one at the limit.
                share, other = rng.uniform(0.35, 0.65), int(rng.choice(self.case.suite_buses))
                events = (
                    Event(bus, share * size_mw),
                    Event(other, (1 - share) * size_mw, rng.uniform(0.2, 3)),
                )
            elif shape < 0.36:
                # The hardest corner, which an even draw would hardly ever reach.
                near = [unit.bus for unit in self.case.converter if unit.bus in self.case.suite_buses]
                events = (Event(int(rng.choice([bus, *near])), rng.uniform(0.9, 1.05) * self._largest_mw),)
                contingency = replace(contingency, inertia=self.case.ranges.inertia[0], delay_s=self._longest_delay_s)
            elif shape < 0.48 and stretch:
                events = (Event(bus, max(size_mw, rng.uniform(0.8, 1) * self.reach_mw(contingency.inertia))),)
                contingency = replace(contingency, start_hz=0.0)
            drawn.append(replace(contingency, events=events))
        return drawn

    def draw_without_reserve(self, count: int, rng: np.random.Generator) -> list[Contingency]:
        """Most start well on the way to the limit, so that they spend most of their time there."""
        drawn: list[Contingency] = []
        for contingency in random_contingencies(self.case, count, int(rng.integers(2**31))):
            gone = rng.uniform(0, 0.7)
            step = Event(contingency.events[0].bus, rng.uniform(0.1, 0.85 - gone / 2) * self._largest_mw)
            start_hz = -gone * self.case.limits.frequency_hz
            drawn.append(replace(WithoutReserve(**vars(contingency)), events=(step,), start_hz=start_hz))
        return drawn

    def _model(self, grid: Grid) -> LinearModel:
        return linear_model(self.case if grid.has_reserve else self._spent_case, grid.inertia)

    def build(self, contingencies: Sequence[Contingency], rng: np.random.Generator, faults: bool) -> Episodes:
        """With `faults`, those that are not stretched may draw a fault of a link, a PMU or a converter."""
        count, pmus = len(contingencies), len(self.case.pmu.buses)
        free = np.stack([self._free_response(contingency) for contingency in contingencies])
        noise = rng.standard_normal((count, self.ticks, FRAMES, pmus), dtype=np.float32)
        noise *= np.array([c.noise_hz for c in contingencies], np.float32)[:, None, None, None]
        sizes = np.array([sum(abs(event.size_mw) for event in c.events) for c in contingencies]) / self._largest_mw
        prone = (faults & (sizes <= OVERSIZE))[:, None, None]
        lossy = prone & (rng.random((count, 1, 1)) < LOSSY_SHARE)
        loss_seen = lossy & (np.arange(self.ticks + 1)[:, None] >= rng.integers(-5, 10, (count, 1, 1)))
        lost = lossy & (rng.random((count, self.ticks, 1)) < REPLY_LOSS)
        # A third loss in a row is too rare to be worth the margin that it would cost.
        lost[:, 2:] &= ~(lost[:, 1:-1] & lost[:, :-2])
        converters = len(self.case.converter)
        deaf = np.arange(converters) == rng.integers(converters, size=(count, 1, 1))
        deaf &= (rng.random((count, 1, 1)) < DEAF_SHARE) & prone & (converters > 1) & ~lossy
        fault = (
            rng.integers(LOST, LIES_LOW + 1, count) * (rng.random(count) < FAULTY_SHARE) * prone.ravel() * (pmus >= 4)
        )
        conditions = [
            (4 * size - 3, 3 * c.inertia - 3, 2 / self._longest_delay_s * c.delay_s - 1)
            for size, c in zip(sizes, contingencies)
        ]
        # A faulty station is pushed to one end of the sorted votes; a lost one is also not counted.
        push_hz = _FAR_HZ * (fault != HEALTHY) * np.where(fault == LIES_LOW, -1, 1)
        kinds, units = self._kinds_of(contingencies), len(self.case.units)
        free = free.reshape(count, self.ticks, TICK_STEPS, -1)
        free_hz = np.ascontiguousarray(free[:, :, :, :units], np.float32)
        start_hz = np.array([-c.sign * c.start_hz for c in contingencies], np.float32)
        return Episodes(
            transitions=self._transitions,
            kind=kinds,
            free_angles=np.ascontiguousarray(free[:, :, FRAME_STEPS - 1 :: FRAME_STEPS, units:], np.float32),
            free_hz=free_hz,
            start_hz=start_hz,
            noise_hz=noise,
            lie_hz=(np.eye(pmus)[rng.integers(pmus, size=count)] * push_hz[:, None]).astype(np.float32),
            voters=pmus - (fault == LOST),
            first_judged=np.array([steps(c.moment_s + self.case.limits.rocof_from_s) - 1 for c in contingencies]),
            delivered=~lost & ~deaf,
            loss_seen=loss_seen[:, :, 0].astype(np.float32),
            has_reserve=np.array([Grid.of(c).has_reserve for c in contingencies]),
            droop_load=(free_hz.max((1, 2, 3)) + start_hz) / self.case.limits.frequency_hz,
            conditions=np.array(conditions, np.float32),
        )

    def _free_response(self, contingency: Contingency) -> Floats:
        """Unit frequencies, then PMU bus angles, for steps 1, 2, ... after the last tick before the first event."""
        length, grid = self.ticks * TICK_STEPS, Grid.of(contingency)
        if grid not in self._responses:
            self._responses[grid] = self._unit_responses(grid, length)
        responses = self._responses[grid]
        total = np.zeros_like(responses[contingency.events[0].bus])
        for event in contingency.events:
            response, ramp = responses[event.bus], max(1, steps(event.over_s))
            if ramp > 1:
                summed = response.cumsum(axis=0, dtype=np.float64)
                response = (summed - np.pad(summed, ((ramp, 0), (0, 0)))[:length]) / ramp
            start = min(length, contingency.onset - steps(LEAD_S) + steps(event.at_s))
            total[start:] += np.float32(abs(event.size_mw)) * response[: length - start]
        return total + self._background_response(contingency) if contingency.has_background else total

    def _background_response(self, contingency: Contingency) -> Floats:
        """The load's changes, convolved with the response to a step of all loads."""
        length, lead, grid = self.ticks * TICK_STEPS, steps(LEAD_S), Grid.of(contingency)
        if grid not in self._load_spectra:
            response = self._step_outputs(grid, load_shares(self.case)[:, None], length)[:, :, 0]
            self._load_spectra[grid] = fft.rfft(response, 2 * length, axis=0)
        rises_mw = contingency.sign * np.diff(background_mw(self.case, contingency, lead + length))[lead - 1 :]
        spectrum = self._load_spectra[grid] * fft.rfft(rises_mw.astype(np.float32), 2 * length)[:, None]
        return np.asarray(fft.irfft(spectrum, axis=0)[:length])

    def _unit_responses(self, grid: Grid, length: int) -> dict[int, Floats]:
        columns = np.eye(len(self.case.buses))[:, [self.case.index[bus] for bus in self.case.suite_buses]]
        outputs = self._step_outputs(grid, columns, length)
        return {bus: outputs[:, :, n].copy() for n, bus in enumerate(self.case.suite_buses)}

    def _step_outputs(self, grid: Grid, steps_mw: Floats, length: int) -> Floats:
        """(time, output, column), for each column of the buses' steps."""
        model = self._model(grid)
        states = step_responses(model, model.e @ steps_mw, length + 1)[1:]
        outputs = np.concatenate([model.frequency_c @ states, model.angle_c @ states + model.angle_e @ steps_mw], 1)
        return -outputs.astype(np.float32)

    def _kinds_of(self, contingencies: Sequence[Contingency]) -> Indices:
        keys = [(Grid.of(c), steps(c.delay_s)) for c in contingencies]
        if new := [key for key in dict.fromkeys(keys) if key not in self._kinds]:
            self._kinds |= {key: kind for kind, key in enumerate(new, len(self._kinds))}
            self._answers |= {grid: answer_of(self._model(grid)) for grid in {key[0] for key in new} - {*self._answers}}
            lifted = (_lift(self.case, self._answers[grid], delay_steps) for grid, delay_steps in new)
            self._transitions = np.stack([*self._transitions, *lifted])
        return np.array([self._kinds[key] for key in keys])


def ticks_under_way(case: Case) -> int:
    return decisions_under_way(case, case.delay_steps_range[1], TICK_STEPS)


def _lift(case: Case, model: Answer, delay_steps: int) -> Floats:
    """One matrix for a whole tick, in which each setpoint acts after the delay and its converter's dead time."""
    widths = [len(model.a), *[len(case.converter)] * (ticks_under_way(case) + 1)]
    state: Floats
    state, *decided = np.split(np.eye(sum(widths)), np.cumsum(widths)[:-1])
    frequencies, angles = [], []
    for step in range(TICK_STEPS):
        now, then = (acting_at(case, at, delay_steps, TICK_STEPS, decided) for at in (step, step + 1))
        state = model.a @ state + model.b @ now
        frequencies.append(-model.frequency_c @ state - model.frequency_d @ then)
        angles.append(-model.angle_c @ state)
    outputs = [*angles[FRAME_STEPS - 1 :: FRAME_STEPS], *frequencies]
    return np.ascontiguousarray(np.concatenate([state, *outputs]).T, np.float32)
