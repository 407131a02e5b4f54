"""A batch of episodes, played a tick at a time in torch, so that autograd can follow a setpoint to its effect.

It is a twin of the edge's controller in closed loop with a measured response. It leaves out the energy budget,
which episodes are too short to reach, and the protections against swings and splits.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ffc_edge.control.history import FAR_HZ
from ffc_edge.control.inputs import LAYOUTS, Input
from ffc_edge.control.spec import SPAN, SPAN_S, TICK_S, Spec
from ffc_grid.arrays import TICK_STEPS
from ffc_train.learning.episodes import FRAMES, Episodes
from ffc_train.learning.law import Fences, Voters, are_armed
from ffc_train.learning.networks import Actor
from ffc_train.learning.start import PAST_STEPS


class Played(NamedTuple):
    """The first axis of each is the episode."""

    setpoints_mw: Tensor  # (tick, converter)
    frequency_hz: Tensor  # (step, place), from `PAST_STEPS` before the first tick


class _Within(torch.autograd.Function):
    """A clamp that still passes the gradients which lead back inside.

    A plain one passes none. An actor that asks for less than zero would then never learn that it should have acted,
    and one that leans on the ceiling would never learn to ask for less.
    """

    @staticmethod
    def forward(context: Any, wanted: Tensor, least: Tensor, most: Tensor) -> Tensor:
        allowed = wanted.clamp(least, most)
        context.beyond = wanted - allowed
        return allowed

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return gradients[0] * (gradients[0] * context.beyond >= 0), None, None


_within: Callable[[Tensor, Tensor, Tensor], Tensor] = _Within.apply


class Environment:
    def __init__(self, spec: Spec, episodes: Episodes) -> None:
        self.spec, self.episodes, self.tick, count = spec, episodes, 0, len(episodes)
        self._limit_mw = np.array([converter.limit_mw for converter in spec.converters], np.float32)
        self._rise_mw, self._fall_mw = (
            self._limit_mw * rate * TICK_S for rate in (spec.rise_per_s, spec.release_per_s)
        )
        self._fences = Fences(spec.fence, spec.release_per_s, count) if spec.fence else None
        self._voters, self._direction = Voters(episodes.is_pmu_lost > 0), np.ones(count, np.float32)
        self._votes_hz, self._stations_hz = torch.from_numpy(episodes.votes_hz), torch.from_numpy(episodes.stations_hz)
        # Sizes have the newest first, and the setpoints that reached the converters have the oldest first.
        self._sizes_mw = [torch.zeros(count, len(spec.converters))] * spec.past_ticks
        self._delivered_mw = torch.zeros(count, 0)
        self._arrived_mw = self._sizes_mw[0]
        self._setpoints_mw: list[Tensor] = []
        self._read_the_grid()

    def _read_the_grid(self) -> None:
        """The direction, arming and the fence's band, for the tick that has just come."""
        votes_hz, sizes_mw = self._votes_hz.detach().numpy(), self._sizes_mw[0].detach().numpy()
        readings = self._fences.read(votes_hz) if self._fences else None
        facing = np.where((readings.level_hz if readings else votes_hz[:, 0]) > 0, 1, -1)
        self._direction = np.where(sizes_mw.any(axis=1), self._direction, facing).astype(np.float32)
        self.is_armed = are_armed(self.spec, votes_hz * self._direction[:, None])
        floor, ceiling = self._fences.band(readings, self._direction) if self._fences and readings else (0.0, 1.0)
        least_mw = np.minimum(np.outer(floor, self._limit_mw), sizes_mw + self._rise_mw)
        most_mw = np.maximum(np.outer(ceiling, self._limit_mw), sizes_mw - self._rise_mw)
        self._band_mw = torch.from_numpy(least_mw.astype(np.float32)), torch.from_numpy(most_mw.astype(np.float32))

    def inputs(self) -> Tensor:
        return torch.cat([self._input(part) for part in LAYOUTS[self.spec.observation]], 1)

    def _input(self, part: Input) -> Tensor:
        mirror = torch.from_numpy(self._direction[:, None])
        match part:
            case Input.DEVIATIONS:
                return mirror * self._votes_hz
            case Input.SETPOINTS:
                return torch.cat(self._sizes_mw, 1)
            case Input.FRAMES_LOST:
                return torch.from_numpy(self.episodes.is_loss_seen[:, self.tick, None])
            case Input.ABSORBING:
                return (mirror < 0).float()
            case Input.STATION_OFFSETS:
                return mirror * (self._stations_hz - self._votes_hz[:, : SPAN + 1, None]).mean(1)
            case Input.STATION_DEVIATIONS:
                return mirror * self._stations_hz[:, 0]
            case Input.STATION_ROCOFS:
                return mirror * (self._stations_hz[:, 0] - self._stations_hz[:, SPAN]) / SPAN_S

    def step(self, change_mw: Tensor) -> None:
        """The actor's changes go through the guard and the fence to the converters, and the PMUs read the result."""
        most_change_mw = np.where(self.is_armed[:, None], self._rise_mw, -self._fall_mw)
        wanted_mw = self._sizes_mw[0] + change_mw.clamp(
            torch.from_numpy(-self._fall_mw), torch.from_numpy(most_change_mw)
        )
        sizes_mw = _within(wanted_mw, *self._band_mw)
        setpoints_mw = sizes_mw * torch.from_numpy(self._direction[:, None])
        is_delivered = torch.from_numpy(self.episodes.is_delivered[:, self.tick] > 0)
        self._arrived_mw = torch.where(is_delivered, setpoints_mw, self._arrived_mw)
        self._delivered_mw = torch.cat([self._delivered_mw, self._arrived_mw], 1)
        self._sizes_mw = [sizes_mw, *self._sizes_mw[:-1]]
        self._setpoints_mw.append(setpoints_mw)
        self._read_the_pmus()
        self.tick += 1
        self._read_the_grid()

    def _read_the_pmus(self) -> None:
        episodes, delivered_mw = self.episodes, self._delivered_mw
        per_mw = torch.from_numpy(episodes.readings_per_mw[:, -delivered_mw.shape[1] :])
        free_hz = torch.from_numpy(episodes.free_readings_hz[:, self.tick, None])
        deviations_hz = torch.baddbmm(free_hz, delivered_mw.unsqueeze(1), per_mw).view(len(episodes), FRAMES, -1)
        deciding = self._voters.deciding(deviations_hz.detach().numpy())
        votes_hz = deviations_hz.gather(2, torch.from_numpy(deciding)).mean(2)
        self._votes_hz = torch.cat([votes_hz, self._votes_hz[:, :-FRAMES]], 1)
        if self.spec.observation != "consensus":
            # The vote stands in for a station that is lost or far from it.
            votes_hz = votes_hz.unsqueeze(2)
            is_out = ((deviations_hz - votes_hz).abs() > FAR_HZ) | torch.from_numpy(episodes.is_pmu_lost[:, None] > 0)
            self._stations_hz = torch.where(is_out, votes_hz, deviations_hz)[:, : SPAN + 1]

    def played(self) -> Played:
        """So far."""
        width, converters = self._delivered_mw.shape[1], len(self.spec.converters)
        # Each tick's row holds the setpoints up to its own, behind zeros.
        rows_mw = torch.nn.functional.pad(self._delivered_mw, (width - converters, 0)).unfold(1, width, converters)
        added_hz = torch.bmm(rows_mw, torch.from_numpy(self.episodes.hz_per_mw[:, -width:]))
        added_hz = torch.nn.functional.pad(
            added_hz.view(len(rows_mw), self.tick * TICK_STEPS, -1), (0, 0, PAST_STEPS, 0)
        )
        frequency_hz = torch.from_numpy(self.episodes.free_hz[:, : added_hz.shape[1]]) + added_hz
        return Played(torch.stack(self._setpoints_mw, 1), frequency_hz)


def play(spec: Spec, actor: Actor, episodes: Episodes, raw_noise: Tensor | None = None) -> tuple[Played, Tensor]:
    """Whole episodes, and the features that the actor saw. Both those and the noise are by episode and tick."""
    environment, seen = Environment(spec, episodes), []
    for noise in [0.0] * episodes.ticks if raw_noise is None else raw_noise.unbind(1):
        seen.append(actor.features(environment.inputs()))
        environment.step(actor.change_mw(actor.squash(actor.body(seen[-1]) + noise)))
    return environment.played(), torch.stack(seen, 1)
