"""The rollout's own adjoint, beside torch's autograd through a plain copy of the same episodes."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import torch

from ffc_base.fence_terms import Block
from ffc_edge.control.spec import SPAN, SPAN_S
from ffc_grid.case import load_case
from ffc_train.learning import rollout
from ffc_train.learning.environment import Environment
from ffc_train.learning.episodes import EpisodeBank, ticks_under_way
from ffc_train.learning.networks import Actor
from ffc_train.learning.recipe import PAPER, Recipe
from ffc_train.learning.rollout import play, roll_out
from ffc_train.policy import spec_for
from support.control import FENCE
from support.equipment import FIELD, MIXED

IEEE14, COUNT, TICKS = load_case("ieee14"), 70, 25


def plain(played, actor, raw_noise):
    """From `played` it takes only the setpoints that a limit has set. Their values have tests of their own."""
    episodes, case, past = played.episodes, played.case, played.spec.past_ticks
    given = {name: torch.from_numpy(value) for name, value in vars(episodes).items()}
    (count, ticks, converters), pmus = episodes.delivered.shape, len(case.pmu.buses)
    start_hz, zero_mw = given["start_hz"][:, None], torch.zeros(count, converters)
    state, sent, setpoints = torch.zeros(played.course.state.shape), [zero_mw] * ticks_under_way(case), [zero_mw] * past
    angles, readings, votes = [torch.zeros(count, pmus)] * 2, [start_hz.expand(count, pmus)] * 20, [start_hz] * 100
    raws, changes = [], []
    for tick in range(ticks):
        seen = [
            *votes[: -played.spec.history_points - 1 : -1],
            *setpoints[: -past - 1 : -1],
            given["loss_seen"][:, tick, None],
        ]
        if played.spec.observation == "stations":
            seen = [readings[-1], (readings[-1] - readings[-1 - SPAN]) / SPAN_S]
        raws.append(actor.body(actor.features(torch.cat(seen, 1))))
        change = actor.change_mw(actor.squash(raws[-1] + torch.from_numpy(raw_noise[:, tick])))
        moving = setpoints[-1] * torch.from_numpy(played.choices.follows_last[:, tick])
        moving = moving + change * torch.from_numpy(played.choices.follows_actor[:, tick])
        setpoints.append(torch.from_numpy(played.course.setpoints_mw[:, past + tick]) + moving - moving.detach())
        sent.append(torch.where(given["delivered"][:, tick], setpoints[-1], sent[-1]))
        result = (torch.cat([state, *sent[tick:]], 1)[:, None] @ given["transitions"][given["kind"]])[:, 0]
        state, forced, forced_hz = result.split([state.shape[1], 5 * pmus, 10 * len(case.units)], 1)
        changes.append(given["free_hz"][:, tick] + forced_hz.view(count, 10, -1))
        for frame, angle in enumerate((given["free_angles"][:, tick] + forced.view(count, 5, -1)).unbind(1)):
            readings.append((angle - angles[-2]) / (2 * np.pi * 0.04) + start_hz + given["noise_hz"][:, tick, frame])
            angles.append(angle)
            middle = torch.stack([(given["voters"] - 1) // 2, given["voters"] // 2], 1)
            median = (readings[-1] + given["lie_hz"]).sort().values.gather(1, middle).mean(1, keepdim=True)
            votes.append(readings[-1].gather(1, readings[-1].abs().argmin(1, keepdim=True)) if pmus == 2 else median)
    changes, span = torch.cat(changes, 1), round(case.limits.rocof_window_s * 100)
    moved = (changes - torch.nn.functional.pad(changes, (0, 0, span, 0))[:, :-span])[:, :, converters:]
    is_controlled = torch.arange(ticks * 10) >= played.first_controlled_tick * 10
    is_judged = is_controlled & (torch.arange(ticks * 10) >= given["first_judged"][:, None])
    frequency = ((changes + start_hz[:, None]).abs() * is_controlled[:, None]).amax((1, 2)) / case.limits.frequency_hz
    rocof = (moved.abs() * is_judged[:, :, None]).amax((1, 2)) / (span / 100 * (case.limits.rocof_hz_s or np.inf))
    return torch.stack(setpoints[past:], 1), torch.stack(raws, 1), frequency, rocof


def setting(case, recipe, law):
    torch.manual_seed(0)
    rng, spec = np.random.default_rng(0), replace(spec_for(case), **law)
    actor, bank = Actor(case, spec, recipe), EpisodeBank(case, TICKS)
    torch.nn.init.uniform_(actor.body[-1].weight, -0.2, 0.2)
    torch.nn.init.constant_(actor.body[-1].bias, 0.3)
    episodes = bank.build(bank.draw(COUNT, rng), rng, faults=True)
    noise = 0.1 * rng.standard_normal((COUNT, TICKS, len(case.converter)), np.float32)
    return lambda: Environment(case, spec, episodes), actor, noise


@pytest.mark.parametrize(
    ("case", "recipe", "law"),
    [
        (IEEE14, Recipe(), {"fence": FENCE, "history_points": 80}),
        (replace(IEEE14, pmu=replace(IEEE14.pmu, buses=(1, 3))), Recipe(), {}),
        (IEEE14, PAPER, {"observation": "stations"}),
        (FIELD, Recipe(), {}),
        (MIXED, Recipe(actor_layers=(16,)), {}),
    ],
    ids=["fenced", "two PMUs", "paper", "field", "mixed"],
)
def test_each_part_of_the_outcome_and_its_gradient_is_that_of_autograd(case, recipe, law):
    new_environment, actor, noise = setting(case, recipe, law)
    environment, weights = new_environment(), list(actor.body.parameters())
    ours = roll_out(environment, actor, noise)
    assert environment.choices.follows_actor.mean() > 0.1 and not environment.choices.follows_last.all()
    for own, theirs in zip(ours, plain(environment, actor, noise)):
        torch.testing.assert_close(own, theirs, atol=1e-3, rtol=1e-3)
        mix = torch.rand_like(own)
        gradients = (torch.autograd.grad((part * mix).sum(), weights, retain_graph=True) for part in (own, theirs))
        for got, wanted in zip(*gradients):
            assert (got - wanted).norm() <= 0.01 * wanted.norm()


def test_the_gradient_foretells_what_a_small_change_of_the_weights_does():
    new_environment, actor, noise = setting(IEEE14, Recipe(), {})

    def costs():
        outcome = roll_out(environment := new_environment(), actor, noise)
        branches = environment.choices.follows_actor
        return outcome.setpoints_mw.double().mean((1, 2)) / 1000 + outcome.frequency_load.double(), branches

    (before, branches), weights = costs(), list(actor.body.parameters())
    gradients = torch.autograd.grad(before.mean(), weights, retain_graph=True)
    squared = sum(gradient.square().sum() for gradient in gradients)
    changes = [-1e-4 * gradient / squared for gradient in gradients]
    for weight, change in zip(weights, changes):
        weight.data = weight.data + change
    after, new_branches = costs()
    # An episode that arms a tick sooner or later jumps, which no gradient shows.
    smooth = torch.from_numpy((branches == new_branches).all((1, 2)))
    slopes = torch.autograd.grad(before[smooth].mean(), weights)
    foretold = sum((slope * change).sum() for slope, change in zip(slopes, changes))
    assert smooth.sum() > 0.9 * COUNT
    assert (after - before)[smooth].mean().item() == pytest.approx(foretold.item(), rel=0.1)


def test_no_bit_of_a_gradient_depends_on_the_number_of_cores(monkeypatch):
    (new_environment, actor, noise), found = setting(IEEE14, Recipe(), {"fence": FENCE}), []
    for cores in (1, 3):
        with ThreadPoolExecutor(cores) as threads:
            monkeypatch.setattr(rollout, "_threads", lambda _, own=threads: own)
            cost = sum(part.sum() for part in roll_out(new_environment(), actor, noise))
            found.append(torch.autograd.grad(cost, list(actor.body.parameters())))
    assert all(one.any() and torch.equal(one, other) for one, other in zip(*found))


@pytest.mark.parametrize("block", [None, Block(0.3, 0.4, 1.5, "inject")])
def test_whole_episodes_go_as_they_do_tick_by_tick(block):
    new_environment, actor, _ = setting(IEEE14, Recipe(), {"fence": replace(FENCE, block=block)})
    stepped, spec = new_environment(), new_environment().spec
    for _ in range(TICKS):
        stepped.step(actor(torch.from_numpy(stepped.inputs)).detach().numpy())
    efforts_mw_s = play(IEEE14, spec, actor, stepped.episodes)[1]
    assert efforts_mw_s == pytest.approx(stepped.course.setpoints_mw.sum((1, 2)) / 10, rel=1e-3, abs=0.01)
    with pytest.raises(IndexError, match="the episode is over"):
        stepped.step(stepped.setpoints_mw)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_can_play():
    new_environment, actor, _ = setting(IEEE14, Recipe(), {})
    given = IEEE14, new_environment().spec, actor, new_environment().episodes
    play(*given)
    child = multiprocessing.get_context("fork").Process(target=play, args=given, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0
