"""After DDPG: gradients of whole episodes' cost, taken through the linear plant.

DDPG's critic is too coarse to ride within a few millihertz of the limit. The plant's own gradient is not.
"""

import numpy as np
import torch
from torch import Tensor

from ffc_grid.case import Case
from ffc_train.learning.adam import Adam
from ffc_train.learning.common_sense import nonsense
from ffc_train.learning.environment import Environment
from ffc_train.learning.networks import Actor
from ffc_train.learning.recipe import Recipe
from ffc_train.learning.rollout import Outcome, roll_out
from ffc_train.learning.scales import scales_for

# About what int8 rounding adds to the output before tanh, so that the policy leaves room for it.
_ROUNDING_NOISE = 0.025
# Beyond this, tanh passes no gradient, and int8 would waste its range.
_RAW_LIMIT = 2.0
# Past this share of the limit, further excess costs less: lost causes must not set the policy.
_KNEE = 0.03
_WEAK_SPOT_COST = 150.0
# Effort costs this many times more where the grid by itself stays within this share of the limit.
_NEEDLESS_COST, _NEEDLESS_BELOW = 5.0, 0.85
_NO_RESERVE_COST, _HUNTING_COST = 60.0, 20.0
_LEANING_COST, _SENSE_COST = 0.3, 10.0


class Polisher:
    def __init__(self, actor: Actor, recipe: Recipe) -> None:
        self.actor, self.recipe, self._weights = actor, recipe, list(actor.body.parameters())
        self.optimiser = Adam(self._weights, (0.9, 0.99))

    def improve(self, environment: Environment, weak_spots: int, share: float, rng: np.random.Generator) -> float:
        """One gradient step on a batch of episodes, whose first are weak spots. Returns their mean cost."""
        actor, recipe, (count, ticks, converters) = self.actor, self.recipe, environment.episodes.delivered.shape
        alike = _first_alike(environment.case)
        rounding = _ROUNDING_NOISE * rng.standard_normal((ticks, count, converters), np.float32)[:, :, alike]
        outcome = roll_out(environment, actor, rounding.swapaxes(0, 1))
        cost = self._costs(environment, outcome).mean()
        worst = torch.maximum(outcome.frequency_load, outcome.rocof_load)[:weak_spots]
        insistence = _WEAK_SPOT_COST * (worst - 1 + recipe.polish_margin / 2).relu().sum() / max(weak_spots, 1)
        saturation = (outcome.raw.abs() - _RAW_LIMIT).relu().square().mean()
        # The ceiling passes no gradient, so an actor that leans on it would never learn to stay below.
        leaning = ((outcome.raw + _RAW_LIMIT) * torch.from_numpy(environment.choices.meets_ceiling)).mean((0, 2)).sum()
        sense = _SENSE_COST * nonsense(environment.case, environment.spec, actor, rng)
        gradients = torch.autograd.grad(cost + insistence + saturation + _LEANING_COST * leaning + sense, self._weights)
        self.optimiser.step(_within_unit_norm(gradients), recipe.polish_rate * share)
        self._tie_outputs(alike)
        return cost.item()

    @torch.no_grad()
    def _tie_outputs(self, alike: list[int]) -> None:
        """Left to themselves, like converters drift apart in a long event, and one runs out of energy first."""
        together = torch.tensor(np.equal.outer(alike, alike), dtype=torch.float32)
        for parameter in self.actor.body[-1].parameters():
            parameter.copy_(((together / together.sum(1)) @ parameter)[alike])

    def _costs(self, environment: Environment, outcome: Outcome) -> Tensor:
        episodes, inside = environment.episodes, 1 - self.recipe.polish_margin
        power = outcome.setpoints_mw.sum(2) / scales_for(environment.case).power_mw
        excess = (outcome.frequency_load - inside).relu() + 0.1 * (outcome.rocof_load - inside).relu()
        effort = power.sum(1) * torch.where(torch.from_numpy(episodes.droop_load < _NEEDLESS_BELOW), _NEEDLESS_COST, 1)
        breach = _KNEE * torch.log1p(excess / _KNEE)
        # With no reserve the need never falls, so each release starts a swing.
        hunting = (-power.diff()).relu().sum(1)
        # With no knee here, or the actor would leave these to the floor.
        without_reserve = _NO_RESERVE_COST * excess + _HUNTING_COST * hunting
        with_reserve = self.recipe.polish_peak_cost * breach
        return effort + torch.where(torch.from_numpy(episodes.has_reserve), with_reserve, without_reserve)


def _within_unit_norm(gradients: tuple[Tensor, ...]) -> list[Tensor]:
    scale = (1 / (torch.nn.utils.get_total_norm(gradients) + 1e-6)).clamp(max=1)
    return [gradient * scale for gradient in gradients]


def _first_alike(case: Case) -> list[int]:
    """For each converter, the first that answers a setpoint just as it does."""
    answers = [(c.form, c.dead_time_s, c.power_lag_s, (c.ramp_mw_s or 0) / c.limit_mw) for c in case.converter]
    return [answers.index(answer) for answer in answers]
