"""Batches of training episodes, as tensors that the environment can step a whole tick at a time.

The plant is linear, so the response to the disturbance is looked up beforehand, and only the response
to the setpoints is stepped. Everything is mirrored: a positive output is a deviation towards the limit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy import fft
from torch import Tensor

from ffc_grid.arrays import STEP_S, TICK_STEPS, Complexes, Floats, steps
from ffc_grid.case import Case
from ffc_grid.contingency import LEAD_S, Contingency, Event
from ffc_grid.plants.background import background_mw, load_shares
from ffc_grid.plants.dead_time import acting_at, decisions_under_way
from ffc_grid.plants.linear import linear_model, step_responses
from ffc_grid.standard import random_contingencies, spread, standard_sizes_mw
from ffc_train.learning.scales import scales_for

MOST_BUSES = 48
# AC losses and voltage effects make a real step larger than its size.
OVERSIZE = 1.12
# Shares of episodes: a lossy link, one PMU lost or lying, and one converter that does not respond.
LOSSY_SHARE, FAULTY_SHARE, DEAF_SHARE = 0.2, 0.3, 0.1
# Well above a real link's, so that the policy meets two losses in a row often enough to allow for them.
REPLY_LOSS = 0.2
HEALTHY, LOST, LIES_HIGH, LIES_LOW = range(4)


@dataclass(frozen=True)
class Episodes:
    """Outputs are, for each 10 ms step, the unit frequencies and then the PMU bus angles."""

    transition: Tensor  # (episode, state + setpoints under way + new setpoints, next state + a tick's outputs)
    free: Tensor  # (episode, tick, step, output): the response with no control
    start_hz: Tensor  # (episode, 1): outputs are changes from it
    pmu_noise: Tensor  # (episode, tick, frame, PMU)
    judged: Tensor  # (episode, tick, step): whether RoCoF counts yet
    delivered: Tensor  # (episode, tick, converter): whether that tick's setpoint arrives
    loss_seen: Tensor  # (episode, tick, 1): 1 once a PMU frame has gone missing on the same lossy link
    fault: Tensor  # (episode,)
    faulty_pmu: Tensor  # (episode,)
    conditions: Tensor  # (episode, 3): size, inertia and delay, for the critic


class EpisodeBank:
    def __init__(self, case: Case, ticks: int) -> None:
        self.ticks, self._largest_mw = ticks, scales_for(case).largest_mw
        suite = replace(case.suite, buses=spread(case.suite_buses, MOST_BUSES), sizes_mw=standard_sizes_mw(case))
        self.case = replace(case, suite=suite)
        self._responses: dict[float, dict[int, Floats]] = {}
        self._transitions: dict[tuple[float, int], Floats] = {}
        self._load_spectra: dict[float, Complexes] = {}
        self._longest_delay_s = case.delay_steps_range[1] * STEP_S

    def draw(self, count: int, rng: np.random.Generator) -> list[Contingency]:
        """Mostly steps that need the converters; some small ones, ramps, second events and worst cases."""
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
            drawn.append(replace(contingency, events=events))
        return drawn

    def build(self, contingencies: Sequence[Contingency], rng: np.random.Generator, faults: ArrayLike) -> Episodes:
        """`faults` says, for all or for each, whether it may draw a fault of a link, a PMU or a converter."""
        count, pmus = len(contingencies), len(self.case.pmu.buses)
        free = np.stack([self._free_response(contingency) for contingency in contingencies])
        noise = rng.standard_normal((count, self.ticks, 5, pmus), dtype=np.float32)
        noise *= np.array([c.noise_hz for c in contingencies], np.float32)[:, None, None, None]
        first = np.array([[steps(c.moment_s + self.case.limits.rocof_from_s)] for c in contingencies])
        judged = np.arange(1, self.ticks * TICK_STEPS + 1) >= first
        prone = np.broadcast_to(faults, count)[:, None, None]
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
            (
                sum(abs(e.size_mw) for e in c.events) / self._largest_mw * 4 - 3,
                3 * c.inertia - 3,
                2 / self._longest_delay_s * c.delay_s - 1,
            )
            for c in contingencies
        ]
        return Episodes(
            transition=torch.from_numpy(np.stack([self._transition(c) for c in contingencies])),
            free=torch.from_numpy(free).view(count, self.ticks, TICK_STEPS, -1),
            start_hz=torch.tensor([[-_sign(c) * c.start_hz] for c in contingencies], dtype=torch.float32),
            pmu_noise=torch.from_numpy(noise),
            judged=torch.from_numpy(judged).view(count, self.ticks, TICK_STEPS),
            delivered=torch.from_numpy(~lost & ~deaf),
            loss_seen=torch.from_numpy(loss_seen).float(),
            fault=torch.from_numpy(fault),
            faulty_pmu=torch.from_numpy(rng.integers(pmus, size=count)),
            conditions=torch.tensor(conditions, dtype=torch.float32),
        )

    def _free_response(self, contingency: Contingency) -> Floats:
        """Outputs for steps 1, 2, ... after the tick at or before the first event."""
        length = self.ticks * TICK_STEPS
        if contingency.inertia not in self._responses:
            self._responses[contingency.inertia] = self._unit_responses(contingency.inertia, length)
        responses = self._responses[contingency.inertia]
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
        length, lead, inertia = self.ticks * TICK_STEPS, steps(LEAD_S), contingency.inertia
        if inertia not in self._load_spectra:
            response = self._step_outputs(inertia, load_shares(self.case)[:, None], length)[:, :, 0]
            self._load_spectra[inertia] = fft.rfft(response, 2 * length, axis=0)
        rises_mw = _sign(contingency) * np.diff(background_mw(self.case, contingency, lead + length))[lead - 1 :]
        spectrum = self._load_spectra[inertia] * fft.rfft(rises_mw.astype(np.float32), 2 * length)[:, None]
        return np.asarray(fft.irfft(spectrum, axis=0)[:length])

    def _unit_responses(self, inertia: float, length: int) -> dict[int, Floats]:
        columns = np.eye(len(self.case.buses))[:, [self.case.index[bus] for bus in self.case.suite_buses]]
        outputs = self._step_outputs(inertia, columns, length)
        return {bus: outputs[:, :, n].copy() for n, bus in enumerate(self.case.suite_buses)}

    def _step_outputs(self, inertia: float, steps_mw: Floats, length: int) -> Floats:
        """(time, output, column), for each column of the buses' steps."""
        model = linear_model(self.case, inertia)
        states = step_responses(model, model.e @ steps_mw, length + 1)[1:]
        outputs = np.concatenate([model.frequency_c @ states, model.angle_c @ states + model.angle_e @ steps_mw], 1)
        return -outputs.astype(np.float32)

    def _transition(self, contingency: Contingency) -> Floats:
        key = contingency.inertia, steps(contingency.delay_s)
        if key not in self._transitions:
            self._transitions[key] = _lift(self.case, *key)
        return self._transitions[key]


def _sign(contingency: Contingency) -> int:
    return -1 if contingency.events[0].size_mw < 0 else 1


def ticks_under_way(case: Case) -> int:
    return decisions_under_way(case, case.delay_steps_range[1], TICK_STEPS)


def _lift(case: Case, inertia: float, delay_steps: int) -> Floats:
    """One matrix for a whole tick, in which each setpoint acts after the delay and its converter's dead time."""
    model = linear_model(case, inertia)
    widths = [len(model.a), *[len(case.converter)] * (ticks_under_way(case) + 1)]
    state: Floats
    state, *decided = np.split(np.eye(sum(widths)), np.cumsum(widths)[:-1])
    outputs = []
    for step in range(TICK_STEPS):
        now, then = (acting_at(case, at, delay_steps, TICK_STEPS, decided) for at in (step, step + 1))
        state = model.a @ state + model.b @ now
        outputs += [-model.frequency_c @ state - model.frequency_d @ then, -model.angle_c @ state]
    return np.ascontiguousarray(np.concatenate([state, *outputs]).T, np.float32)
