import csv
import pickle
import shutil
import signal
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from ffc_base.errors import InputError
from ffc_base.fence_terms import Block
from ffc_grid.case import load_case, read_case_text
from ffc_grid.contingency import Event, step_at
from ffc_grid.plants.closed_loop import scores, simulate
from ffc_grid.standard import random_contingencies, standard_suite
from ffc_train.learning import trainer
from ffc_train.learning.environment import Environment
from ffc_train.learning.episodes import EpisodeBank
from ffc_train.learning.frontier import Frontier
from ffc_train.learning.networks import Actor
from ffc_train.learning.polish import Polisher
from ffc_train.learning.recipe import PAPER, Recipe
from ffc_train.learning.run import BEST, LEARNER, Settings, create_run, open_run
from ffc_train.learning.scales import answers_at_once, history_points_for
from ffc_train.policy import spec_for, through_guard
from support.common import DATA, FFC, eventually, ffc, refused, slow
from support.control import FENCE
from support.equipment import FIELD, MIXED, MODELS, changed
from support.fences import always

TINY = Recipe(rounds=4, episodes=4, updates=10, validate_every=2, polish_steps=25, polish_episodes=4)


def step(environment, actor):
    with torch.no_grad():
        environment.step(actor(torch.from_numpy(environment.inputs)).numpy())
    return environment.setpoints_mw


def tiny_run(folder, seed=0):
    return create_run(Path(folder), read_case_text("paper"), load_case("paper"), Settings(TINY, seed))


@pytest.mark.parametrize(
    ("pmus", "paper"), [((1, 2, 3, 4), False), ((1,), False), ((1, 3), False), ((1, 2, 3, 4), True)]
)
def test_the_training_twin_gives_the_setpoints_of_the_edges_controller(ieee14, pmus, paper):
    case = replace(ieee14, pmu=replace(ieee14.pmu, buses=pmus))
    spec = spec_for(case, "stations" if paper else "consensus")
    actor = Actor(case, spec, PAPER if paper else Recipe())
    if not paper:
        actor.load_state_dict(open_run(DATA / "v1/run").load_actor().state_dict())
    trials = [replace(trial, noise_hz=0.0) for trial in random_contingencies(case, 8, 3, 0.8)]
    trials += [step_at(case, 9, 0, noise_hz=0.0, events=(Event(9, 500, over_s=1), Event(3, 450, 1.23)))]
    environment = Environment(case, spec, EpisodeBank(case, 60).build(trials, np.random.default_rng(0), False))
    twin = [step(environment, actor) for _ in range(60)]
    for n, trace in enumerate(simulate(case, trials, through_guard(spec, actor.as_function()))):
        sign = np.sign(trials[n].events[0].size_mw)
        landed = sign * trace.setpoints_mw[50 + round(trials[n].delay_s * 100) :: 10][:60]
        assert landed.max() > 20
        np.testing.assert_allclose(np.array(twin)[:, n], landed, atol=0.2)
        frequency = environment.course.changes_hz[n]
        np.testing.assert_allclose(frequency, -sign * trace.frequency_hz[51:651], atol=5e-4)


def test_episodes_cover_the_stated_ranges(ieee14):
    drawn = EpisodeBank(ieee14, 10).draw(2000, np.random.default_rng(0))
    assert {c.events[0].bus for c in drawn} == set(range(1, 15)) and len({c.onset for c in drawn}) == 10
    for values, low, high in (
        ([c.inertia for c in drawn], 0.7, 1.3),
        ([c.delay_s for c in drawn], 0.02, 0.1),
        ([c.noise_hz for c in drawn], 0, 0.002),
    ):
        assert (min(values), max(values)) == pytest.approx((low, high), abs=1e-5)


@pytest.mark.slow
def test_ddpg_alone_learns_to_hold_the_suite_both_ways_and_to_leave_small_events_alone(ieee14):
    summary = ffc("train", "--out", "run", "--rounds", 40, "--polish-steps", 0, "--json").json
    run, suite = open_run(Path("run")), standard_suite(ieee14)
    results = scores(ieee14, suite, through_guard(run.spec, run.load_actor().as_function()))
    assert all(result.held for result in results) and summary["validation"]["ddpg"]["effort_ratio"] < 2.5
    assert max(r.effort_mw_s for c, r in zip(suite, results) if abs(c.events[0].size_mw) == 300) == 0
    assert len(list(csv.DictReader(Path("run/metrics.csv").read_text().splitlines()))) == 40
    assert Path("run/learning-curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("stop_after", [slow(2), 5])
def test_a_seed_repeats_exactly_even_across_an_interrupt(monkeypatch, stop_after):
    whole, broken, other = tiny_run("whole"), tiny_run("broken"), tiny_run("other", seed=1)
    monkeypatch.setattr(trainer, "_CHECKPOINT_EVERY_S", 0)
    rounds = trainer.Trainer(broken).rounds()
    for _ in range(stop_after):
        next(rounds)
    ffc("train", "--resume", "--out", "broken")
    for run in (whole, other):
        trainer.train(run)
    first, second, third = (run.load_arrays(LEARNER) for run in (whole, broken, other))
    assert all(torch.equal(first[key], second[key]) for key in first if key != "rows")
    assert not torch.equal(first["actor/body.0.weight"], third["actor/body.0.weight"])


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("optimiser0/0/exp_avg", torch.nan, "not finite"),
        ("critic/0.bias", torch.inf, "not finite"),
        ("replay_added", -5, "does not fit"),
        ("replay_added", 1, "does not fit"),
    ],
)
def test_a_checkpoint_with_an_impossible_value_is_refused(key, value, cause):
    run = tiny_run("run")
    next(trainer.Trainer(run).rounds())
    arrays = run.load_arrays(LEARNER)
    arrays[key].fill_(value)
    run.save_arrays(LEARNER, arrays)
    said = refused("train", "--resume", "--out", "run")
    assert LEARNER in said and cause in said


def test_training_that_diverges_stops_and_keeps_its_last_checkpoint():
    run = tiny_run("run")
    training = trainer.Trainer(run)
    rounds = training.rounds()
    next(rounds)
    saved = (run.folder / LEARNER).read_bytes()
    training.ddpg.critic[-1].bias.detach().fill_(torch.nan)
    with pytest.raises(InputError, match="diverged in round 2"):
        list(rounds)
    assert (run.folder / LEARNER).read_bytes() == saved


def test_ctrl_c_says_how_to_go_on():
    process = subprocess.Popen([*FFC, "train", "--case", "paper", "--out", "run"], stderr=subprocess.PIPE, text=True)
    eventually(Path("run/metrics.csv").exists, 90)
    process.send_signal(signal.SIGINT)
    _, said = process.communicate(timeout=30)
    assert process.returncode == 130 and "ffc train --resume --out run" in said and "Traceback" not in said
    assert "already holds a run" in refused("train", "--out", "run")
    assert "another --seed" in refused("train", "--out", "run", "--resume", "--seed", 5)


def test_training_on_from_an_earlier_run_starts_from_its_policy():
    Path("light.toml").write_text(read_case_text("ieee14").replace("inertia_s = 4", "inertia_s = 2.8"))
    summary = ffc(
        "train", "--case", "light.toml", "--from", DATA / "v1/run", "--out", "run", "--polish-steps", 2, "--json"
    ).json
    assert summary["validation"]["polish"]["effort_ratio"] < 1.6
    assert "other PMUs or converters" in refused("train", "--case", "ieee14-local", "--from", "run", "--out", "local")


def test_weights_are_never_unpickled():
    class Trap:
        def __reduce__(self):
            return Path("sprung").touch, ()

    shutil.copytree(DATA / "v1/run", "run")
    np.savez(f"run/{BEST}", weights=np.array([Trap()], object))
    assert "best.npz: damaged" in refused("export", "run", "--out", "a.ffc")
    Path(f"run/{BEST}").write_bytes(pickle.dumps(Trap()))
    assert "best.npz: damaged" in refused("export", "run", "--out", "a.ffc")
    assert not Path("sprung").exists()


@pytest.mark.parametrize("factor", [0, 1, 30])
@pytest.mark.parametrize("block", [None, Block(0.3, 0.4, 1.5), Block(0.3, 0.4, 1.5, "inject")])
def test_the_training_twin_has_the_edges_fence(ieee14, factor, block):
    spec, actor = spec_for(ieee14, fence=replace(FENCE, block=block)), open_run(DATA / "v1/run").load_actor()
    actor.rise_mw *= factor
    trials = [
        step_at(ieee14, bus, 950 * (-1) ** n, noise_hz=0.0, moment_s=n / 100)
        for n, bus in enumerate((1, 3, 4, 9, 12, 14))
    ]
    environment = Environment(ieee14, spec, EpisodeBank(ieee14, 50).build(trials, np.random.default_rng(0), False))
    twin = [step(environment, actor if factor < 30 else lambda _: torch.full((6, 2), 1e3)) for _ in range(50)]
    network = actor.as_function() if factor < 30 else always
    for n, trace in enumerate(simulate(ieee14, trials, through_guard(spec, network))):
        landed = np.abs(trace.setpoints_mw[58::10][:50])
        assert landed.max() > 20
        np.testing.assert_allclose(np.array(twin)[:, n], landed, atol=0.2)


def test_a_new_run_keeps_its_fence_and_the_papers_recipe_has_none(ieee14):
    for folder, recipe, fence in (("ours", TINY, FENCE), ("paper", PAPER, None)):
        create_run(Path(folder), read_case_text("ieee14"), ieee14, Settings(recipe))
        assert (open_run(Path(folder)).settings.format, open_run(Path(folder)).spec.fence) == (2, fence)
    assert open_run(DATA / "v1/run").spec.fence is None


@pytest.mark.parametrize("case", [FIELD, MIXED], ids=["field", "mixed"])
def test_the_twin_follows_the_controller_through_long_delays_from_off_nominal_with_wander(case):
    spec = replace(spec_for(case), arm_ahead_s=0.8, history_points=45)
    torch.manual_seed(0)
    actor = Actor(case, spec, Recipe())
    torch.nn.init.uniform_(actor.body[-1].weight, -0.1, 0.2)
    trials = [replace(trial, noise_hz=0.0) for trial in random_contingencies(case, 6, 3, 0.9)]
    environment = Environment(case, spec, EpisodeBank(case, 50).build(trials, np.random.default_rng(0), False))
    for _ in range(50):
        step(environment, actor)
    for n, trace in enumerate(simulate(case, trials, through_guard(spec, actor.as_function()))):
        towards_hz = -np.sign(trials[n].events[0].size_mw) * trace.frequency_hz[51:551]
        assert np.abs(trace.setpoints_mw).max() > 20 and trials[n].start_hz and trials[n].delay_s >= 0.2
        changes_hz = environment.course.changes_hz[n]
        np.testing.assert_allclose(changes_hz + environment.episodes.start_hz[n], towards_hz, atol=1e-3)
        assert environment.peaks(0, 50)[0].load[n] == pytest.approx(np.abs(towards_hz).max() / 0.8, abs=2e-3)


@pytest.mark.slow
def test_a_slow_case_trains_over_its_own_ranges_and_its_bundle_records_them():
    drawn = EpisodeBank(FIELD, 10).draw(1000, np.random.default_rng(0))
    for values, ends in (([c.delay_s for c in drawn], (0.2, 0.36)), ([c.start_hz for c in drawn], (-0.15, 0.15))):
        assert (min(values), max(values)) == pytest.approx(ends, abs=2e-3)
    Path("a.toml").write_text(read_case_text("ieee14-field").replace("[suite]", "[suite]\nbuses = [14]"))
    ffc("train", "--case", "a.toml", "--out", "run", "--rounds", 1, "--polish-steps", 1)
    ffc("export", "run", "--out", "a.ffc", "--no-envelope", "--precision", "float32")
    shown = ffc("inspect", "a.ffc").out
    assert "delay 200 to 360 ms, inertia × 0.7 to 1.3, starting within 0.15 Hz of nominal" in shown
    assert "bus 2: grid-following, own dead time 0 s, lag 0.15 s, no ramp limit" in shown


def test_the_actor_sees_more_of_the_past_where_converters_are_slow_or_machines_swing(ieee14):
    slowest = replace(FIELD, converter=tuple(replace(own, dead_time_s=1.0, lag_s=1.0) for own in FIELD.converter))
    assert [history_points_for(case) for case in (ieee14, FIELD, load_case("paper"), slowest)] == [20, 45, 80, 100]


def test_a_run_that_goes_on_from_another_keeps_its_inputs():
    run = create_run(Path("run"), read_case_text("ieee14-field"), FIELD, Settings(TINY), open_run(DATA / "v1/run"))
    assert run.spec.history_points == 20


def test_only_stretched_episodes_go_beyond_the_suite_and_they_have_no_faults(ieee14):
    bank, rng = EpisodeBank(ieee14, 5), np.random.default_rng(0)
    assert max(own.events[0].size_mw for own in bank.draw(300, rng)) <= 1120
    drawn = bank.draw(600, rng, stretch=True)
    episodes, largest_mw = bank.build(drawn, rng, faults=True), {}
    for contingency in drawn:
        largest_mw[contingency.inertia] = max(largest_mw.get(contingency.inertia, 0), contingency.events[0].size_mw)
    assert largest_mw[0.7] <= 1120 and 1400 < max(largest_mw.values()) <= 1500
    stretched = [own.events[0].size_mw > 1120 for own in drawn]
    assert episodes.delivered[stretched].all() and not episodes.lie_hz[stretched].any()


def test_the_frontier_lies_just_past_what_the_policy_holds(ieee14):
    run = open_run(DATA / "v1/run")
    frontier, actor = Frontier(EpisodeBank(ieee14, 50), run.spec), run.load_actor()
    assert all(1200 < own.events[0].size_mw < 1340 for own in frontier.nearest(actor)) and frontier.nearest(actor)
    assert 0.08 < frontier.shortfall(actor) < 0.16


def test_without_reserve_only_damping_stops_the_fall():
    bank, rng = EpisodeBank(FIELD, 600), np.random.default_rng(0)
    drawn = [replace(own, wander_mw=0.0) for own in bank.draw_without_reserve(3, rng)]
    episodes = bank.build(drawn, rng, faults=False)
    # 9000 MVA with a damping of 1 give 180 MW for each Hz.
    assert episodes.free_hz[:, -1, -1, -1] == pytest.approx([own.events[0].size_mw / 180 for own in drawn], rel=0.01)
    assert not episodes.has_reserve.any() and (episodes.start_hz > 0).all()


@pytest.mark.parametrize(("case", "are_tied"), [(FIELD, True), (MIXED, False)], ids=["field", "mixed"])
def test_polishing_gives_like_converters_the_same_share_and_lowers_the_cost(case, are_tied):
    torch.manual_seed(0)
    spec, bank, rng = spec_for(case), EpisodeBank(case, 40), np.random.default_rng(0)
    actor, episodes = Actor(case, spec, Recipe()), bank.build(bank.draw(16, rng), rng, faults=False)
    polisher = Polisher(actor, Recipe())
    costs = [polisher.improve(Environment(case, spec, episodes), 0, 1.0, rng) for _ in range(20)]
    assert costs[-1] < costs[0]
    shares = actor(torch.rand(50, len(spec.inputs))) / actor.rise_mw
    assert torch.allclose(shares[:, 0], shares[:, 1], atol=1e-6) == are_tied


@pytest.mark.parametrize("name", MODELS)
def test_polishing_takes_every_model_of_equipment(name):
    bank, rng = EpisodeBank(MODELS[name], 20), np.random.default_rng(0)
    spec = spec_for(bank.case)
    episodes = bank.build(bank.draw(2, rng) + bank.draw_without_reserve(2, rng), rng, faults=True)
    polisher = Polisher(Actor(bank.case, spec, TINY), TINY)
    assert 0 < polisher.improve(Environment(bank.case, spec, episodes), 0, 1.0, rng) < 1e4


def test_a_converter_counts_as_slow_whatever_makes_it_so(ieee14):
    assert answers_at_once(ieee14)
    for slowness in ({"dead_time_s": 0.3}, {"lag_s": 0.15}, {"ramp_mw_s": 500.0}):
        slow = changed(ieee14, "converter", 1, **slowness)
        assert not answers_at_once(slow) and history_points_for(slow) > history_points_for(ieee14)
