"""The plant, the PMUs, the fence and the guard as one batched, differentiable step.

This is a twin of `ffc_edge.control.controller` for events in one direction; a test holds the two equal.
It leaves out the energy budget, which episodes are too short to reach.
"""

import math

import numpy as np
import torch
from torch import Tensor

from ffc_edge.control.spec import HISTORY, LOOKAHEAD, PAST_SETPOINTS, QUIET_SHARE, SPAN, SPAN_S, TICK_S, TREND, Spec
from ffc_grid.arrays import STEP_S, TICK_STEPS, steps
from ffc_grid.case import Case
from ffc_grid.plants.linear import PMU_WINDOW_STEPS
from ffc_train.learning.bands import Bands
from ffc_train.learning.episodes import HEALTHY, LIES_LOW, LOST, Episodes, ticks_under_way
from ffc_train.learning.recipe import Recipe
from ffc_train.learning.scales import scales_for

_FAR_HZ = 2.0
# The paper gives neither C_P nor C_H. With these, a tick outside the limits costs more than any effort.
_PAPER_PENALTY = 1.0


class Environment:
    def __init__(self, case: Case, spec: Spec, episodes: Episodes) -> None:
        self.case, self.spec, self.episodes = case, spec, episodes
        count, pmus, converters = len(episodes.free), len(spec.pmu_buses), len(spec.converters)
        self._limit_mw = torch.tensor([converter.limit_mw for converter in spec.converters])
        self._rise_mw = self._limit_mw * spec.rise_per_s * TICK_S
        self._fall_mw = -self._limit_mw * spec.release_per_s * TICK_S
        self._zero_mw, self._units = torch.zeros(converters), len(case.units)
        self._power_mw = 2 * scales_for(case).largest_mw
        self._bands = Bands(spec.fence, spec.release_per_s, count) if spec.fence else None
        self.tick = 0
        # What happens before this tick, such as a converter's jump at a step next to it, no policy can change.
        self.first_controlled_tick = steps(case.first_setpoint_s) // TICK_STEPS
        self._sent_mw = [torch.zeros(count, converters)] * ticks_under_way(case)  # those that arrive, oldest first
        self._state = torch.zeros(count, episodes.transition.shape[1] - (len(self._sent_mw) + 1) * converters)
        self._angles = torch.zeros(count, 2, pmus)
        self._history = episodes.start_hz.expand(count, HISTORY)
        self._stations = episodes.start_hz[:, None].expand(count, SPAN + 1, pmus)
        self._past_mw = torch.zeros(count, PAST_SETPOINTS * converters)
        self.setpoints_mw = torch.zeros(count, converters)
        self.frequencies_hz: list[Tensor] = []  # as changes from the start
        self._readings_offset_hz = episodes.pmu_noise + episodes.start_hz[:, None, None]

        # A faulty station is pushed to one end of the sorted votes; a lost one is also not counted.
        fault = episodes.fault
        push = _FAR_HZ * (fault != HEALTHY) * torch.where(fault == LIES_LOW, -1, 1)
        self._lie = (torch.eye(pmus)[episodes.faulty_pmu] * push[:, None])[:, None]
        voters = pmus - (fault == LOST).long()
        self._middle = ((torch.eye(pmus)[voters // 2] + torch.eye(pmus)[(voters - 1) // 2]) / 2)[:, None]

    @property
    def inputs(self) -> Tensor:
        if self.spec.observation == "stations":
            newest = self._stations[:, -1]
            return torch.cat([newest, (newest - self._stations[:, -1 - SPAN]) / SPAN_S], 1)
        return torch.cat([self._history, self._past_mw, self.episodes.loss_seen[:, self.tick]], 1)

    @property
    def armed(self) -> Tensor:
        history = self._history.detach()
        points, before = history[:, : SPAN + 1 : SPAN], history[:, TREND : TREND + SPAN + 1 : SPAN]
        ahead = points + LOOKAHEAD * (points - before).relu()
        return ((points > QUIET_SHARE * self.spec.arm_hz) & (ahead > self.spec.arm_hz)).all(1, keepdim=True)

    def step(self, change_mw: Tensor) -> None:
        episodes, size = self.episodes, self._state.shape[1]
        change_mw = torch.where(self.armed, change_mw.clamp(self._fall_mw, self._rise_mw), self._fall_mw)
        self.setpoints_mw = self._fenced_mw(self.setpoints_mw + change_mw).clamp(self._zero_mw, self._limit_mw)
        self._past_mw = torch.cat([self.setpoints_mw, self._past_mw[:, : -len(self._limit_mw)]], 1)
        sent_mw = torch.where(episodes.delivered[:, self.tick], self.setpoints_mw, self._sent_mw[-1])
        drive = torch.cat([self._state, *self._sent_mw, sent_mw], 1)
        result = (drive[:, :, None] * episodes.transition).sum(1)
        self._state, outputs = result.split_with_sizes([size, result.shape[1] - size], 1)
        outputs = outputs.view(len(result), TICK_STEPS, -1) + episodes.free[:, self.tick]
        self._sent_mw = [*self._sent_mw[1:], sent_mw]
        self.frequencies_hz.append(outputs[:, :, : self._units])
        self._measure(outputs[:, 1::2, self._units :])
        self.tick += 1

    def _fenced_mw(self, wanted_mw: Tensor) -> Tensor:
        """No gradient passes through the fence's own reading of the frequency. A good policy seldom touches it."""
        if self._bands is None:
            return wanted_mw
        shares = np.array(self._bands.step(self._history.detach().numpy()), np.float32)
        floor_mw, ceiling_mw = torch.from_numpy(shares)[:, :, None] * self._limit_mw
        before_mw = self.setpoints_mw.detach()
        return wanted_mw.clamp(
            floor_mw.minimum(before_mw + self._rise_mw), ceiling_mw.maximum(before_mw - self._rise_mw)
        )

    def _measure(self, angles: Tensor) -> None:
        before = torch.cat([self._angles, angles[:, :-2]], 1)
        self._angles = angles[:, -2:]
        stations = (angles - before) / (2 * math.pi * PMU_WINDOW_STEPS * STEP_S)
        self._stations = stations = stations + self._readings_offset_hz[:, self.tick]
        if stations.shape[2] == 2:
            consensus = stations.gather(2, stations.abs().argmin(2, keepdim=True))[:, :, 0]
        else:
            consensus = ((stations + self._lie).sort(2).values * self._middle).sum(2)
        self._history = torch.cat([consensus.flip(1), self._history[:, : -consensus.shape[1]]], 1)

    def loads(self, first_tick: int = 0) -> tuple[Tensor, Tensor]:
        """The worst frequency and judged RoCoF in each tick from `first_tick`, as shares of their limits."""
        limits, window = self.case.limits, steps(self.case.limits.rocof_window_s)
        start = max(0, first_tick - math.ceil(window / TICK_STEPS))
        frequency = torch.cat(self.frequencies_hz[start:], 1)
        machines = frequency[:, :, len(self._limit_mw) :]
        change = machines - torch.nn.functional.pad(machines, (0, 0, window, 0))[:, :-window]
        shape = len(frequency), self.tick - start, -1
        rocof = change.abs() * self.episodes.judged[:, start : self.tick].flatten(1)[:, :, None]
        rocof_load = rocof.reshape(shape).amax(2) / (window * STEP_S * (limits.rocof_hz_s or math.inf))
        frequency_load = (frequency + self.episodes.start_hz[:, None]).abs().reshape(shape).amax(
            2
        ) / limits.frequency_hz
        return frequency_load[:, first_tick - start :], rocof_load[:, first_tick - start :]

    def effort(self, setpoints_mw: Tensor) -> Tensor:
        return setpoints_mw.sum(-1) / self._power_mw

    def rewards(self, recipe: Recipe, setpoints_mw: Tensor) -> Tensor:
        """The rewards of the last ticks, whose setpoints are (episode, tick, converter)."""
        frequency, rocof = self.loads(self.tick - setpoints_mw.shape[1])
        if recipe.is_paper:
            outside = (frequency > 1) | (rocof > 1)
            return -setpoints_mw.square().sum(-1).sqrt() / self._power_mw - _PAPER_PENALTY * outside
        inside = 1 - recipe.margin
        excess = recipe.frequency_cost * (frequency - inside).relu() + recipe.rocof_cost * (rocof - inside).relu()
        return -self.effort(setpoints_mw) - excess
