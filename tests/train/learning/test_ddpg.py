import numpy as np
import pytest
import torch

from ffc_train.learning.ddpg import Ddpg
from ffc_train.learning.networks import Actor
from ffc_train.learning.recipe import PAPER, Recipe
from ffc_train.policy import spec_for


def learner(case, recipe):
    torch.manual_seed(0)
    return Ddpg(Actor(case, spec_for(case, "stations" if recipe is PAPER else "consensus"), recipe), recipe)


def test_the_critic_learns_the_discounted_value_and_the_actor_the_action_that_is_worth_most(ieee14):
    """Every transition leads to the same state, and is rewarded with 1 less the square of its distance from 0.4."""
    ddpg, rng = (
        learner(ieee14, Recipe(updates=500, actor_layers=(8,), critic_layers=(32, 32), target_rate=0.05)),
        np.random.default_rng(0),
    )
    state, actions = torch.ones(1000, (ddpg.replay.rows.shape[1] - 4) // 2), 2 * torch.rand(1000, 2) - 1
    rewards = 1 - (actions - 0.4).square().sum(1, keepdim=True)
    ddpg.replay.add(torch.cat([state, actions, rewards, state, torch.full_like(rewards, 0.5)], 1))
    ddpg.learn(4.0, rng)
    best = ddpg.actor.squash(ddpg.actor.body(state[:1, : len(ddpg.actor.feature_bias)]))
    assert best[0].tolist() == pytest.approx([0.4, 0.4], abs=0.2)
    assert ddpg.critic(torch.cat([state[:1], best], 1)).item() == pytest.approx(1 / (1 - 0.5), abs=0.2)


@pytest.mark.parametrize(
    ("recipe", "last_discount", "kept"), [(Recipe(), 0.9**3, 3), (PAPER, 0, 11)], ids=["ours", "paper"]
)
def test_running_out_of_time_is_terminal_only_in_the_paper_and_ticks_with_no_say_are_thinned(
    ieee14, recipe, last_discount, kept
):
    ddpg = learner(ieee14, recipe)
    states = torch.zeros(1, 12, (ddpg.replay.rows.shape[1] - 4) // 2)
    ddpg._remember(states, torch.zeros(1, 11, 2), torch.ones(1, 11), torch.zeros(1, 11, dtype=bool))
    last = ddpg.replay.rows[len(ddpg.replay) - 1]
    assert len(ddpg.replay) == kept and last[-1] == pytest.approx(last_discount)
    assert last[states.shape[2] + 2] == pytest.approx(sum(recipe.discount**n for n in range(recipe.return_steps)))


@pytest.mark.parametrize("recipe", [Recipe(), PAPER], ids=["ours", "paper"])
def test_the_actor_as_a_function_is_its_forward_pass(ieee14, recipe):
    actor = learner(ieee14, recipe).actor
    torch.nn.init.uniform_(actor.body[-1].weight, -1, 1)
    for inputs in 0.3 * torch.randn(8, actor.feature_weight.shape[1]):
        assert actor.as_function()(inputs.tolist()) == pytest.approx(actor(inputs).tolist(), abs=1e-3)
