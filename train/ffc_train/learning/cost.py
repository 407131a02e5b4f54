"""What an episode costs: DDPG's reward for each tick, and polishing's loss as a sum of named terms."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import max_pool1d

from ffc_edge.control.inputs import LAYOUTS, Input
from ffc_edge.control.spec import GRID_US, TICK_S, Spec
from ffc_grid.arrays import STEP_S, TICK_STEPS, steps
from ffc_grid.case import Case
from ffc_grid.thresholds import thresholds
from ffc_train.learning.environment import Played
from ffc_train.learning.episodes import EpisodeBank, Episodes
from ffc_train.learning.networks import Actor
from ffc_train.learning.recipe import Recipe
from ffc_train.learning.scales import scales_for
from ffc_train.learning.start import PAST_STEPS


class Nearness(NamedTuple):
    """How near the grid is to each limit, where 1 is on it: (episode, step from the first tick)."""

    below: list[Tensor]  # for each of the case's thresholds, as far as the frequency has stayed through its wait
    above: Tensor
    rocof: Tensor

    @property
    def frequency(self) -> Tensor:
        return torch.maximum(self.below[0], self.above)

    @property
    def is_held(self) -> Tensor:
        return torch.maximum(self.frequency, self.rocof).amax(1) <= 1


def nearness(case: Case, episodes: Episodes, frequency_hz: Tensor) -> Nearness:
    """It is zero before the first setpoint can land, since no policy can change what happens then."""
    limits, count = case.limits, frequency_hz.shape[1] - PAST_STEPS
    since_onset = torch.from_numpy(episodes.first_step[:, None]) + torch.arange(1, count + 1)
    is_controlled = since_onset >= steps(case.first_setpoint_s)
    lowest_hz, below = frequency_hz.min(2).values, []
    for threshold in thresholds(case):
        waited_hz = lowest_hz
        if wait := min(threshold.wait_steps, PAST_STEPS):
            waited_hz = max_pool1d(lowest_hz[:, None], wait + 1, 1)[:, 0]
        below.append(-waited_hz[:, -count:] / threshold.hz * is_controlled)
    above = frequency_hz[:, -count:].max(2).values / case.upper_limit_hz * is_controlled
    if not limits.rocof_hz_s:
        return Nearness(below, above, torch.zeros_like(above))
    span, changing_hz = (
        steps(limits.rocof_window_s),
        frequency_hz[:, :, 0 if case.is_judged_at_relays else len(case.converter) :],
    )
    rocof_hz_s = (changing_hz[:, -count:] - changing_hz[:, -count - span : -span]).abs().max(2).values / (span * STEP_S)
    is_judged = is_controlled & (since_onset >= steps(limits.rocof_from_s))
    return Nearness(below, above, rocof_hz_s / limits.rocof_hz_s * is_judged)


def rewards(bank: EpisodeBank, episodes: Episodes, played: Played) -> Tensor:
    """(episode, tick)."""
    recipe, near = bank.recipe, nearness(bank.case, episodes, played.frequency_hz)
    frequency, rocof = (own.view(len(own), -1, TICK_STEPS).amax(2) for own in (near.frequency, near.rocof))
    cost: Tensor = torch.linalg.vector_norm(played.setpoints_mw, recipe.effort_norm, 2) / bank.power_mw
    cost += recipe.frequency_cost * (frequency - 1 + recipe.margin).relu()
    cost += recipe.rocof_cost * (rocof - 1 + recipe.margin).relu()
    return -cost - recipe.outside_cost * (torch.maximum(frequency, rocof) > 1)


def episode_costs(bank: EpisodeBank, episodes: Episodes, played: Played) -> dict[str, Tensor]:
    """The terms of the loss that say how well each episode went."""
    case, recipe = bank.case, bank.recipe
    loss, near = recipe.loss, nearness(case, episodes, played.frequency_hz)
    power = played.setpoints_mw.abs().sum(2) / bank.power_mw

    def breach(own: Tensor, share: float = 1.0) -> Tensor:
        excess = share * (own.max(1).values - 1 + recipe.polish_margin).relu()
        return recipe.polish_peak_cost * torch.from_numpy(episodes.weight) * loss.knee * torch.log1p(excess / loss.knee)

    # Each further stage of load shedding is a new limit, so a trip that cannot be held still sheds as little as it can.
    shares = [own.shed_share for own in thresholds(case)]
    stages = [breach(own) * share / max(shares) for own, share in zip(near.below[1:], shares[1:]) if share]
    return {
        "effort": power.sum(1),
        "limits": breach(near.below[0]) + breach(near.above) + breach(near.rocof, loss.rocof_share),
        "further shedding": sum(stages, torch.zeros(len(power))),
        "needless effort": loss.needless_effort
        * power.sum(1)
        * torch.from_numpy(episodes.free_peak < loss.needless_below),
        # With no reserve the need never falls, so each release starts a swing.
        "hunting": loss.hunting * (-power.diff()).relu().sum(1) * torch.from_numpy(1 - episodes.has_reserve),
    }


def common_sense_cost(case: Case, spec: Spec, recipe: Recipe, actor: Actor, rng: np.random.Generator) -> Tensor:
    """A cost on states that no episode reaches, but a real grid can: a slow, deep or long event.

    Whatever its setpoints are, the actor must add well past the limit, and release well inside it.
    """
    sense, limit_hz, parts = recipe.common_sense, case.limits.frequency_hz, LAYOUTS[spec.observation]
    one, each = (sense.states, 1), (sense.states, len(spec.converters))
    is_outside = rng.random(one) < sense.outside_share
    levels = np.where(
        is_outside, sense.outside + rng.exponential(0.2, one), rng.uniform(sense.inside / 2, sense.inside, one)
    )
    # Half of those outside are nearly steady, as in a slow event. Those inside are on their way back.
    slopes = np.where(is_outside, rng.uniform(-0.15, 1, one) * rng.choice([0.05, 1], one), rng.uniform(-0.3, 0, one))
    moved_hz = slopes * scales_for(case).rocof_hz_s * np.arange(spec.history_points) * GRID_US / 1e6
    shares = rng.random(one) + rng.uniform(0, 0.4, one) * rng.standard_normal(each)
    # Gentle trends of the setpoints are the most common, and half of the states have one for all converters.
    fastest = TICK_S * np.where(is_outside & (rng.random(one) < 0.5), spec.rise_per_s, -spec.release_per_s)
    trends = fastest * np.where(rng.random(one) < 0.5, rng.random(one), rng.random(each)) ** 2
    limits_mw = [converter.limit_mw for converter in spec.converters]
    values = {
        Input.DEVIATIONS: (levels + rng.normal(0, 0.003, moved_hz.shape)) * limit_hz - moved_hz,
        Input.SETPOINTS: np.hstack(
            [np.clip(shares - age * trends, 0, 1) * limits_mw for age in range(spec.past_ticks)]
        ),
        Input.FRAMES_LOST: rng.integers(2, size=one),
        Input.ABSORBING: rng.integers(2, size=one),
        Input.STATION_OFFSETS: rng.normal(0, 0.02 * limit_hz, (sense.states, len(spec.pmu_buses)))
        * (len(spec.pmu_buses) > 1),
    }
    if not values.keys() >= set(parts):
        return torch.zeros(())
    raws = actor.body(actor.features(torch.tensor(np.hstack([values[part] for part in parts]), dtype=torch.float32)))
    shortfalls = torch.where(torch.from_numpy(is_outside), sense.least_rise - raws, raws + sense.least_release)
    return recipe.loss.common_sense * shortfalls.relu().mean()
