"""The actor and the critic. The actor takes Hz and MW and gives MW: all scaling lives inside it."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from ffc_edge.control.controller import Actor as ActorFunction
from ffc_edge.control.spec import TICK_S, Spec
from ffc_grid.arrays import Floats
from ffc_grid.case import Case
from ffc_train.learning.backprop import Passes
from ffc_train.learning.recipe import Recipe
from ffc_train.learning.scales import scales_for

_POINTS_PER_TICK = 5
# The steepest fall that the actor can tell from a steeper one, as a multiple of the largest step's.
STEEPEST = 2.0


def _features(case: Case, spec: Spec, steepest: float) -> tuple[Floats, Floats]:
    """A fixed linear map from the inputs to features that each span about -1 to 1.

    Level and slope come in two magnifications: int8 has 255 steps, and the millihertz next to the limit
    matter most. Means over 100 ms filter the PMUs' noise.
    """
    limit, rocof = case.limits.frequency_hz, scales_for(case).rocof_hz_s
    eye = np.eye(len(spec.inputs))
    if spec.observation == "stations":
        return eye / np.repeat([2 * limit, 3 * rocof], len(spec.pmu_buses)), np.zeros(len(eye))
    means = eye[: spec.history_points].reshape(-1, _POINTS_PER_TICK, len(eye)).mean(axis=1)
    slopes = (means[:-1] - means[1:]) / TICK_S / rocof
    past = eye[spec.history_points : -1].reshape(spec.past_ticks, -1, len(eye))
    past = past / np.array([[converter.limit_mw] for converter in spec.converters])
    moves = (past[:-1] - past[1:]) / (spec.rise_per_s * TICK_S)
    rows = [
        (means[0] / (0.5 * limit), -1.5),
        (means[0] / (0.15 * limit), -0.92 / 0.15),
        *((slope / steepest, 0.0) for slope in slopes[:3]),
        # Further back, only the bends count: they show machines swinging.
        *((3 * bend, 0.0) for bend in np.diff(slopes[2:], axis=0)),
        (2 * (slopes[0] + slopes[1]), 0.0),
        *(((point - means[0]) / (0.1 * rocof), 0.0) for point in eye[: _POINTS_PER_TICK - 1]),
        *((2 * row, -1.0) for row in past[0]),
        *((move, 0.0) for move in np.concatenate(moves[:2])),
        *((2 * move, 0.0) for move in moves[2:].mean(axis=1)),
        (eye[-1], 0.0),
    ]
    return np.array([row for row, _ in rows]), np.array([offset for _, offset in rows])


def perceptron(widths: Sequence[int]) -> nn.Sequential:
    layers = [layer for ins, outs in pairwise(widths) for layer in (nn.Linear(ins, outs), nn.ReLU())]
    return nn.Sequential(*layers[:-1])


class Actor(nn.Module):
    """Inputs -> clipped features -> perceptron -> action within ±1 -> change in MW."""

    feature_weight: Tensor
    feature_bias: Tensor
    rise_mw: Tensor

    def __init__(self, case: Case, spec: Spec, recipe: Recipe, steepest: float = STEEPEST) -> None:
        super().__init__()
        weight, bias = _features(case, spec, steepest)
        rise_mw = [converter.limit_mw * spec.rise_per_s * TICK_S for converter in spec.converters]
        for name, value in (("feature_weight", weight), ("feature_bias", bias), ("rise_mw", rise_mw)):
            self.register_buffer(name, torch.tensor(value, dtype=torch.float32))
        self.body = perceptron([len(weight), *recipe.actor_layers, len(rise_mw)])
        self.relu_output = recipe.is_paper
        self.fall_share = spec.release_per_s / spec.rise_per_s
        last = self.body[-1]
        assert isinstance(last, nn.Linear)
        nn.init.uniform_(last.weight, -3e-3, 3e-3)
        # A ReLU output that starts below zero never gets a gradient.
        nn.init.constant_(last.bias, 0.1 if self.relu_output else 0.0)

    def features(self, inputs: Tensor) -> Tensor:
        return nn.functional.linear(inputs, self.feature_weight, self.feature_bias).clamp(-1, 1)

    def squash(self, raw: Tensor) -> Tensor:
        return raw.relu() if self.relu_output else raw.tanh()

    def through_squash(self, by_action: Tensor, action: Tensor) -> Tensor:
        """The gradient before `squash`, from that after it."""
        return by_action * (action > 0) if self.relu_output else torch.ops.aten.tanh_backward(by_action, action)

    def change_mw(self, action: Tensor) -> Tensor:
        """-1 is the fastest release and 1 the fastest rise, so releasing has the finer steps."""
        return nn.functional.leaky_relu(action, self.fall_share) * self.rise_mw

    def forward(self, inputs: Tensor) -> Tensor:
        return self.change_mw(self.squash(self.body(self.features(inputs))))

    def as_function(self) -> ActorFunction:
        """The float actor in the form that the edge's controller calls."""
        body = Passes(self.body)

        def call(inputs: list[float]) -> list[float]:
            features = self.features(torch.from_numpy(np.array([inputs], np.float32)))
            changes: list[float] = self.change_mw(self.squash(body.forward(features)[-1])).tolist()[0]
            return changes

        return call
