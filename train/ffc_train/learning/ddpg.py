"""DDPG (Lillicrap et al.), as in Algorithm 1 of the paper, on many episodes at once."""

import copy

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import mse_loss

from ffc_train.learning.cost import rewards
from ffc_train.learning.environment import Environment
from ffc_train.learning.episodes import EpisodeBank
from ffc_train.learning.networks import Actor, perceptron
from ffc_train.learning.recipe import Recipe

_CONDITIONS = 3  # as `Episodes.conditions` has them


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
        return list(self.rows[rng.integers(len(self), size=count)].split_with_sizes(self._widths, 1))


def set_rate(optimiser: torch.optim.Optimizer, rate: float) -> None:
    for group in optimiser.param_groups:
        group["lr"] = rate


class Ddpg:
    """A state is the actor's features, and then whatever only the critic is told."""

    def __init__(self, actor: Actor, recipe: Recipe) -> None:
        # Initialise the critic Q and the actor μ, their targets Q' and μ', and the replay buffer R.
        self.actor, self.recipe, self._features = actor, recipe, len(actor.feature_bias)
        self._state_size = self._features + _CONDITIONS * recipe.critic_sees_conditions
        self.critic = perceptron([self._state_size + len(actor.rise_mw), *recipe.critic_layers, 1])
        self.target_actor = copy.deepcopy(actor.body).requires_grad_(False)
        self.target_critic = copy.deepcopy(self.critic).requires_grad_(False)
        self.replay = Replay(recipe.memory, self._state_size, len(actor.rise_mw))
        self.actor_optimiser = torch.optim.Adam(actor.body.parameters(), fused=True)
        self.critic_optimiser = torch.optim.Adam(self.critic.parameters(), fused=True)

    def _state(self, environment: Environment) -> Tensor:
        seen = self.actor.features(environment.inputs())
        return torch.cat([seen, torch.from_numpy(environment.episodes.conditions)], 1)[:, : self._state_size]

    @torch.no_grad()
    def explore(self, bank: EpisodeBank, share: float, rng: np.random.Generator) -> float:
        """Play a batch of episodes with `share` of the noise, and return their mean total reward."""
        recipe, actor, episodes = self.recipe, self.actor, bank.build(bank.draw(self.recipe.episodes, rng), rng)
        environment, noise = Environment(bank.spec, episodes), torch.zeros(len(episodes), len(actor.rise_mw))
        states, actions, armed = [self._state(environment)], [], []
        for _ in range(episodes.ticks):
            # Select a = μ(s) + N, carry it out, and observe the next state.
            shock = torch.from_numpy(rng.standard_normal(noise.shape, np.float32))
            noise = (1 - recipe.noise_pull) * noise + share * recipe.noise * shock
            action = actor.squash(actor.body(states[-1][:, : self._features])) + noise
            actions.append(action.clamp(actor.least_action, 1))
            armed.append(torch.from_numpy(environment.is_armed))
            environment.step(actor.change_mw(actions[-1]))
            states.append(self._state(environment))
        reward = rewards(bank, episodes, environment.played())
        self._remember(torch.stack(states, 1), torch.stack(actions, 1), reward, torch.stack(armed, 1))
        return float(reward.sum(1).mean())

    def _remember(self, states: Tensor, actions: Tensor, reward: Tensor, armed: Tensor) -> None:
        """Store each transition (s, a, r, s') in R. Its r is the return of `return_steps` ticks."""
        recipe, span = self.recipe, self.recipe.return_steps
        returns = (reward.unfold(1, span, 1) * recipe.discount ** torch.arange(span)).sum(2, keepdim=True)
        kept, discounts = returns.shape[1], torch.full_like(returns, recipe.discount**span)
        discounts[:, -1] *= not recipe.is_last_state_terminal
        rows = torch.cat([states[:, :kept], actions[:, :kept], returns, states[:, span:], discounts], 2)
        self.replay.add(rows[armed[:, :kept] | (torch.arange(kept) % recipe.keep_unarmed_every == 0)])

    def learn(self, share: float, rng: np.random.Generator) -> tuple[float, float]:
        """One round of updates, at `share` of the learning rates. Returns the mean actor loss and critic loss."""
        recipe, actor_losses, critic_losses = self.recipe, [], []
        set_rate(self.actor_optimiser, share * recipe.actor_rate)
        set_rate(self.critic_optimiser, share * recipe.critic_rate)
        for update in range(recipe.updates):
            # Sample a minibatch from R, and set y = r + γ Q'(s', μ'(s')).
            state, action, reward, next_state, discount = self.replay.sample(recipe.batch, rng)
            next_action = self.actor.squash(self.target_actor(next_state[:, : self._features]))
            label = reward + discount * self.target_critic(torch.cat([next_state, next_action], 1))

            # Update the critic by minimising (y - Q(s, a))².
            critic_loss = mse_loss(self.critic(torch.cat([state, action], 1)), label)
            self.critic_optimiser.zero_grad()
            torch.autograd.backward(critic_loss)
            self.critic_optimiser.step()
            critic_losses.append(critic_loss.item())
            if update % recipe.actor_every:
                continue

            # Update the actor along the gradient of Q(s, μ(s)).
            raw = self.actor.body(state[:, : self._features])
            actor_loss = -self.critic(torch.cat([state, self.actor.squash(raw)], 1)).mean()
            self.actor_optimiser.zero_grad()
            (actor_loss + recipe.saturation_cost * raw.square().mean()).backward(inputs=list(self.actor.parameters()))
            self.actor_optimiser.step()
            actor_losses.append(actor_loss.item())

            # Move the targets: θ' ← τ θ + (1 - τ) θ'.
            for target, network in ((self.target_actor, self.actor.body), (self.target_critic, self.critic)):
                for old, new in zip(target.parameters(), network.parameters()):
                    old.lerp_(new.detach(), recipe.target_rate * recipe.actor_every)
        return float(np.mean(actor_losses)), float(np.mean(critic_losses))
