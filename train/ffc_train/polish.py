"""After DDPG: gradients of whole episodes' cost, taken through the linear plant.

DDPG's critic is too coarse to ride within a few millihertz of the limit. The plant's own gradient is not.
"""

import numpy as np
import torch

from ffc_train.environment import Environment
from ffc_train.networks import Actor
from ffc_train.recipe import Recipe

# About what int8 rounding adds to the output before tanh, so that the policy leaves room for it.
_ROUNDING_NOISE = 0.025
# Beyond this, tanh passes no gradient, and int8 would waste its range.
_RAW_LIMIT = 2.0
# Past this share of the limit, further excess costs less: lost causes must not set the policy.
_KNEE = 0.03


class Polisher:
    def __init__(self, actor: Actor, recipe: Recipe) -> None:
        self.actor, self.recipe = actor, recipe
        self.optimiser = torch.optim.Adam(
            actor.body.parameters(), recipe.polish_rate, (0.9, 0.99), fused=True
        )

    def improve(self, environment: Environment, share: float, rng: np.random.Generator) -> float:
        """One gradient step on a batch of episodes. Returns their mean cost."""
        actor, recipe, (count, ticks) = self.actor, self.recipe, environment.episodes.free.shape[:2]
        noise = torch.from_numpy(rng.standard_normal((ticks, count, len(actor.rise_mw)), np.float32))
        raws, setpoints = [], []
        for rounding in noise * _ROUNDING_NOISE:
            raws.append(actor.body(actor.features(environment.inputs)))
            environment.step(actor.change_mw(actor.squash(raws[-1] + rounding)))
            setpoints.append(environment.setpoints_mw)
        frequency, rocof = environment.loads()
        excess = (frequency.amax(1) - 1 + recipe.polish_margin).relu()
        excess = excess + 0.1 * (rocof.amax(1) - 1 + recipe.polish_margin).relu()
        breach = _KNEE * torch.log1p(excess / _KNEE)
        cost = environment.effort(torch.stack(setpoints, 1)).sum(1) + recipe.polish_peak_cost * breach
        saturation = (torch.stack(raws).abs() - _RAW_LIMIT).relu().square().mean()
        self.optimiser.param_groups[0]["lr"] = recipe.polish_rate * share
        self.optimiser.zero_grad()
        torch.autograd.backward(cost.mean() + saturation)
        torch.nn.utils.clip_grad_norm_(actor.body.parameters(), 1.0)
        self.optimiser.step()
        return cost.mean().item()
