import copy

import numpy as np
import pytest
import torch

from ffc_train.learning.adam import Adam
from ffc_train.learning.ddpg import Ddpg
from ffc_train.learning.networks import Actor, perceptron
from ffc_train.learning.recipe import PAPER, Recipe
from ffc_train.policy import spec_for


@pytest.fixture(params=[Recipe(saturation_cost=0.1), PAPER], ids=["default", "paper"])
def ddpg(request, ieee14):
    """Its targets differ from its networks, and its actions lie on both sides of zero."""
    torch.manual_seed(0)
    recipe = request.param
    ddpg = Ddpg(Actor(ieee14, spec_for(ieee14, "stations" if recipe.is_paper else "consensus"), recipe), recipe)
    with torch.no_grad():
        for parameter in (*ddpg.actor.parameters(), *ddpg.critic.parameters()):
            parameter += 0.2 * torch.randn_like(parameter)
    ddpg.replay.add(torch.randn(100, ddpg.replay.rows.shape[1]))
    return ddpg


def test_the_critics_gradients_are_autograds(ddpg):
    state, action, reward, following, discount = transitions = ddpg.replay.sample(50, np.random.default_rng(0))
    next_action = ddpg.actor.squash(ddpg.target_actor(following[:, : len(ddpg.actor.feature_bias)]))
    label = reward + discount * ddpg.target_critic(torch.cat([following, next_action], 1))
    expected = torch.nn.functional.mse_loss(ddpg.critic(torch.cat([state, action], 1)), label)
    loss, gradients = ddpg.critic_gradients(*transitions)
    assert loss == pytest.approx(expected.item())
    torch.testing.assert_close(gradients, torch.autograd.grad(expected, list(ddpg.critic.parameters())))


def test_the_actors_gradients_are_autograds(ddpg):
    state = ddpg.replay.sample(50, np.random.default_rng(0))[0]
    raw = ddpg.actor.body(state[:, : len(ddpg.actor.feature_bias)])
    assert raw.min() < 0 < raw.max()
    expected = -ddpg.critic(torch.cat([state, ddpg.actor.squash(raw)], 1)).mean()
    with_saturation = expected + ddpg.recipe.saturation_cost * raw.square().mean()
    loss, gradients = ddpg.actor_gradients(state)
    assert loss == pytest.approx(expected.item())
    torch.testing.assert_close(gradients, torch.autograd.grad(with_saturation, list(ddpg.actor.parameters())))


def test_the_actor_as_a_function_is_its_forward_pass(ddpg):
    inputs = 0.01 * torch.randn(ddpg.actor.feature_weight.shape[1])
    assert ddpg.actor.as_function()(inputs.tolist()) == pytest.approx(ddpg.actor(inputs).tolist(), abs=1e-3)


def test_adam_goes_on_from_the_state_of_torchs_and_takes_the_same_steps():
    torch.manual_seed(0)
    theirs = perceptron([3, 4, 1])
    their_adam = torch.optim.Adam(theirs.parameters(), 0.01, (0.9, 0.99), fused=True)

    def their_step():
        for parameter in theirs.parameters():
            parameter.grad = torch.randn_like(parameter)
        their_adam.step()
        return [parameter.grad for parameter in theirs.parameters()]

    their_step()
    ours = copy.deepcopy(theirs)
    our_adam, state = Adam(ours.parameters(), (0.9, 0.99)), their_adam.state_dict()["state"]
    our_adam.load_state_dict({f"{n}/{key}": value for n, own in state.items() for key, value in own.items()})
    for _ in range(3):
        our_adam.step(their_step(), 0.01)
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict(), rtol=0, atol=0)


def test_adam_takes_an_empty_state_as_a_fresh_one_and_refuses_another_shape():
    adam = Adam([torch.ones(3)])
    adam.load_state_dict({})
    assert not any(value.any() for value in adam.state_dict().values())
    with pytest.raises(ValueError, match="exp_avg"):
        adam.load_state_dict(Adam([torch.ones(1)]).state_dict())
