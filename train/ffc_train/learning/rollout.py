"""Whole episodes under an actor, on all cores, with gradients from an adjoint of our own.

Torch's autograd gives the same, and a test holds the two equal. On tensors this small it takes many times as long.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ffc_base.work.processes import all_cores
from ffc_edge.control.spec import TICK_S, Spec
from ffc_grid.arrays import Floats
from ffc_grid.case import Case
from ffc_train.learning import adjoint, kernel
from ffc_train.learning.environment import Environment
from ffc_train.learning.episodes import Episodes
from ffc_train.learning.layout import OPEN, Course, Network
from ffc_train.learning.networks import Actor

# Fixed, so that no sum depends on the number of cores.
_EPISODES_PER_GROUP = 64


@cache
def _threads(_process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads."""
    return ThreadPoolExecutor(all_cores())


class Outcome(NamedTuple):
    """The episode is the first axis of each."""

    setpoints_mw: Tensor  # (tick, converter)
    raw: Tensor  # (tick, converter): the perceptron's output
    frequency_load: Tensor  # 1 is on the limit
    rocof_load: Tensor


def _network(actor: Actor) -> Network:
    parameters = [own.detach().numpy() for own in (actor.feature_weight, actor.feature_bias, *actor.body.parameters())]
    weights, biases = tuple(parameters[0::2]), tuple(parameters[1::2])
    transposed = tuple(weight.T.copy() for weight in weights)
    ranges = np.array([(-1, 1), *[(0, OPEN)] * (len(weights) - 2), (-OPEN, OPEN)], np.float32)
    return Network(weights, transposed, biases, ranges, actor.relu_output, actor.fall_share, actor.rise_mw.numpy())


def _by_tick(values: Floats) -> Floats:
    return values.swapaxes(0, 1).copy()


class _Group:
    """It plays its episodes as it is made. Unless it `is_learning`, it keeps only the last tick's layers."""

    def __init__(self, environment: Environment, network: Network, raw_noise: Floats, is_learning: bool) -> None:
        self._environment, self._network, noise = environment, network, _by_tick(raw_noise)
        kept = (len(noise) if is_learning else 1, len(environment.episodes))
        self._layers = tuple(np.empty((*kept, len(bias)), np.float32) for bias in network.biases)
        self._slopes = np.empty_like(noise)
        kernel.play(environment.world, network, noise, self._layers, self._slopes)
        self._peaks = environment.peaks(environment.first_controlled_tick, len(noise))
        setpoints_mw = environment.course.setpoints_mw[:, environment.spec.past_ticks :]
        self.outcome = setpoints_mw, self._layers[-1].swapaxes(0, 1), *(peak.load for peak in self._peaks)

    def backward(self, by_setpoints: Floats, by_raw: Floats, *by_loads: Floats) -> list[Floats]:
        """The gradients of the perceptron's weights and biases, from those of the outcome."""
        environment, gradient = self._environment, self._at_peaks(by_loads)
        gradient.setpoints_mw[:, environment.spec.past_ticks :] = by_setpoints
        by_layers = (*map(np.empty_like, self._layers[:-1]), _by_tick(by_raw))
        adjoint.play_back(environment.world, self._network, self._layers, self._slopes, gradient, by_layers)
        gradients = []
        for inputs, by_outputs in zip(self._layers, by_layers[1:]):
            rows = by_outputs.reshape(-1, by_outputs.shape[2])
            gradients += [rows.T @ inputs.reshape(len(rows), -1), np.ones(len(rows), np.float32) @ rows]
        return gradients

    def _at_peaks(self, by_loads: tuple[Floats, ...]) -> Course:
        gradient = Course(*map(np.zeros_like, self._environment.course))
        episodes = np.arange(len(gradient.state))
        for peak, by_load in zip(self._peaks, by_loads):
            by_hz, earlier = by_load * peak.per_hz, peak.step - peak.span
            gradient.changes_hz[episodes, peak.step, peak.unit] += by_hz
            if peak.span:
                gradient.changes_hz[episodes, np.maximum(earlier, 0), peak.unit] -= by_hz * (earlier >= 0)
        return gradient


class _Rollout:
    def __init__(self, environment: Environment, actor: Actor, raw_noise: Floats, is_learning: bool) -> None:
        network, size = _network(actor), _EPISODES_PER_GROUP
        self._parts = [slice(first, first + size) for first in range(0, len(environment.episodes), size)]

        def played(part: slice) -> _Group:
            return _Group(environment.part(part), network, raw_noise[part], is_learning)

        self._threads = _threads(os.getpid())
        self._groups = list(self._threads.map(played, self._parts))
        self.outcome = [np.concatenate(parts) for parts in zip(*(group.outcome for group in self._groups))]

    def backward(self, by_outcome: list[Floats]) -> list[Floats]:
        cut = ([by[part] for by in by_outcome] for part in self._parts)
        each = self._threads.map(lambda group, own: group.backward(*own), self._groups, cut)
        return [np.sum(parts, axis=0) for parts in zip(*each)]


class _Differentiable(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, rollout: _Rollout, *_: Tensor) -> tuple[Tensor, ...]:
        context.rollout = rollout
        return tuple(map(torch.from_numpy, rollout.outcome))

    @staticmethod
    def backward(context: Any, *by_outcome: Tensor) -> tuple[Tensor | None, ...]:
        return None, *map(torch.from_numpy, context.rollout.backward([part.numpy() for part in by_outcome]))


def roll_out(environment: Environment, actor: Actor, raw_noise: Floats) -> Outcome:
    """`raw_noise` is (episode, tick, converter). The outcome carries gradients to the actor's weights."""
    apply: Any = _Differentiable.apply
    return Outcome(*apply(_Rollout(environment, actor, raw_noise, is_learning=True), *actor.body.parameters()))


def play(case: Case, spec: Spec, actor: Actor, episodes: Episodes) -> tuple[Floats, Floats]:
    """For each episode, how near it came to a limit (1 is on it), and its effort in MW·s."""
    environment, no_noise = Environment(case, spec, episodes), np.zeros_like(episodes.delivered, np.float32)
    setpoints_mw, _, frequency, rocof = _Rollout(environment, actor, no_noise, is_learning=False).outcome
    return np.maximum(frequency, rocof), setpoints_mw.sum((1, 2)) * TICK_S
