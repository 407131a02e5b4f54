"""DDPG (Lillicrap et al.), as in Algorithm 1 of the paper, on many episodes at once."""

import copy

import numpy as np
import torch
from torch import Tensor

from ffc_train.learning.adam import Adam
from ffc_train.learning.backprop import Passes
from ffc_train.learning.environment import Environment
from ffc_train.learning.networks import Actor, perceptron
from ffc_train.learning.recipe import Recipe

# The pull of Ornstein-Uhlenbeck noise towards zero, per tick. The paper gives only its sigma.
_OU_THETA = 0.15
_CONDITIONS = 3


class Replay:
    """A ring of transitions: state, action, return, next state and the discount on its value."""

    def __init__(self, capacity: int, state_size: int, action_size: int) -> None:
        self._widths = [state_size, action_size, 1, state_size, 1]
        self.rows = torch.zeros(capacity, sum(self._widths))
        self.added = 0

    def __len__(self) -> int:
        return min(self.added, len(self.rows))

    def add(self, rows: Tensor) -> None:
        self.rows[torch.arange(self.added, self.added + len(rows)) % len(self.rows)] = rows
        self.added += len(rows)

    def sample(self, count: int, rng: np.random.Generator) -> list[Tensor]:
        rows = self.rows.index_select(0, torch.from_numpy(rng.integers(len(self), size=count)))
        return list(rows.split_with_sizes(self._widths, 1))


class Ddpg:
    def __init__(self, actor: Actor, recipe: Recipe) -> None:
        self.actor, self.recipe = actor, recipe
        self._features, actions = len(actor.feature_bias), len(actor.rise_mw)
        # Our critic is also told the episode's size, inertia and delay; the paper's is not.
        state_size = self._features + (0 if recipe.is_paper else _CONDITIONS)
        self.critic = perceptron([state_size + actions, *recipe.critic_layers, 1])
        self.target_actor = copy.deepcopy(actor.body).requires_grad_(False)
        self.target_critic = copy.deepcopy(self.critic).requires_grad_(False)
        self._actor, self._critic = Passes(actor.body), Passes(self.critic)
        self._target_actor, self._target_critic = Passes(self.target_actor), Passes(self.target_critic)
        self._weights = self._actor.parameters + self._critic.parameters
        self._targets = self._target_actor.parameters + self._target_critic.parameters
        self.actor_optimiser, self.critic_optimiser = Adam(self._actor.parameters), Adam(self._critic.parameters)
        self.replay = Replay(recipe.memory, state_size, actions)

    def _state(self, environment: Environment) -> Tensor:
        features = self.actor.features(torch.from_numpy(environment.inputs))
        if self.recipe.is_paper:
            return features
        return torch.cat([features, torch.from_numpy(environment.episodes.conditions)], 1)

    @torch.inference_mode()
    def explore(self, environment: Environment, share: float, rng: np.random.Generator) -> float:
        """Play a batch of episodes with noise, remember them, and return their mean total reward."""
        recipe, (count, ticks, converters) = self.recipe, environment.episodes.delivered.shape
        shocks = torch.from_numpy(rng.standard_normal((ticks, count, converters), np.float32))
        noise = torch.zeros_like(shocks[0])
        states, actions, rewards, armed = [self._state(environment)], [], [], []
        for shock in shocks * recipe.noise * share:
            noise = shock + (1 - _OU_THETA) * noise if recipe.is_paper else shock
            action = self.actor.squash(self._actor.forward(states[-1][:, : self._features])[-1]) + noise
            actions.append(action.clamp(0 if recipe.is_paper else -1, 1))
            armed.append(torch.from_numpy(environment.armed))
            environment.step(self.actor.change_mw(actions[-1]).numpy())
            states.append(self._state(environment))
            rewards.append(torch.from_numpy(environment.reward(recipe)))
        self._remember(*(torch.stack(part, 1) for part in (states, actions, rewards, armed)))
        return float(torch.stack(rewards).sum(0).mean())

    def _remember(self, states: Tensor, actions: Tensor, rewards: Tensor, armed: Tensor) -> None:
        recipe, span = self.recipe, self.recipe.return_steps
        returns = (rewards.unfold(1, span, 1) * recipe.discount ** torch.arange(span)).sum(2, keepdim=True)
        kept = returns.shape[1]
        # Running out of time is no terminal state, but the paper's episodes do end at their last step.
        discounts = torch.full_like(returns, recipe.discount**span)
        if recipe.is_paper:
            discounts[:, -1] = 0
        rows = torch.cat([states[:, :kept], actions[:, :kept], returns, states[:, span:], discounts], 2)
        # Where the guard overrules the actor, a tick teaches little; one in four keeps the critic honest.
        useful = armed[:, :kept] | (torch.arange(kept) % 4 == 0) | recipe.is_paper
        self.replay.add(rows[useful])

    @torch.inference_mode()
    def learn(self, share: float, rng: np.random.Generator) -> tuple[float, float]:
        """One round of updates. Returns the mean actor loss and critic loss."""
        recipe, actor_losses, critic_losses = self.recipe, [], []
        for update in range(recipe.updates):
            transitions = self.replay.sample(recipe.batch, rng)
            loss, gradients = self.critic_gradients(*transitions)
            self.critic_optimiser.step(gradients, recipe.critic_rate * share)
            critic_losses.append(loss)
            if update % recipe.actor_every:
                continue
            loss, gradients = self.actor_gradients(transitions[0])
            self.actor_optimiser.step(gradients, recipe.actor_rate * share)
            actor_losses.append(loss)
            torch._foreach_lerp_(self._targets, self._weights, recipe.target_rate * recipe.actor_every)
        return float(np.mean(actor_losses)), float(np.mean(critic_losses))

    def critic_gradients(
        self, state: Tensor, action: Tensor, reward: Tensor, following: Tensor, discount: Tensor
    ) -> tuple[float, list[Tensor]]:
        """The critic's mean squared error, and its gradients."""
        next_action = self.actor.squash(self._target_actor.forward(following[:, : self._features])[-1])
        label = reward + discount * self._target_critic.forward(torch.cat([following, next_action], 1))[-1]
        values = self._critic.forward(torch.cat([state, action], 1))
        error = values[-1] - label
        return error.square().mean().item(), self._critic.by_parameters(values, error * (2 / len(error)))

    def actor_gradients(self, state: Tensor) -> tuple[float, list[Tensor]]:
        """Minus the mean value of its actions, and the gradients of that and of the cost on saturation."""
        acting = self._actor.forward(state[:, : self._features])
        raw = acting[-1]
        action = self.actor.squash(raw)
        valuing = self._critic.forward(torch.cat([state, action], 1))
        by_inputs = self._critic.by_inputs(valuing, torch.full_like(valuing[-1], -1 / len(state)))
        by_raw = self.actor.through_squash(by_inputs[:, state.shape[1] :], action)
        by_raw += raw * (2 * self.recipe.saturation_cost / raw.numel())
        return -valuing[-1].mean().item(), self._actor.by_parameters(acting, by_raw)
