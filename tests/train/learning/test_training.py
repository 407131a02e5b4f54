import csv
import json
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
from ffc_grid.case import load_case, read_case_text
from ffc_grid.plants.closed_loop import scores
from ffc_grid.standard import standard_suite
from ffc_train.learning import trainer
from ffc_train.learning.episodes import EpisodeBank
from ffc_train.learning.events import measure_events
from ffc_train.learning.networks import Actor
from ffc_train.learning.polish import Polisher
from ffc_train.learning.recipe import MIX, PAPER, Recipe
from ffc_train.learning.run import BEST, LEARNER, Settings, create_run, open_run
from ffc_train.policy import spec_for, through_guard
from support.common import DATA, FFC, eventually, ffc, refused, slow
from support.control import FENCE
from support.equipment import FIELD, MIXED, MODELS
from support.island import ISLAND
from support.models import one_bus_case_text

FEW_EVENTS = Recipe(most_steps=2, other_inertias=0, episode_ticks=15, validation_episodes=8)
TINY = replace(FEW_EVENTS, rounds=4, episodes=4, updates=10, validate_every=2, polish_episodes=4)
TINY = replace(TINY, polish_steps=7, steps_per_round=2, measure_again_at=(0.3,))


def tiny_run(folder, seed=0):
    return create_run(Path(folder), read_case_text("ieee14"), load_case("ieee14"), Settings(TINY, seed))


@pytest.mark.slow
def test_ddpg_alone_learns_to_hold_the_suite_both_ways_and_to_leave_small_events_alone(ieee14):
    recipe = Recipe(rounds=24, polish_steps=0, plant="linear")
    summary = trainer.train(create_run(Path("run"), read_case_text("ieee14"), ieee14, Settings(recipe)))
    run, suite = open_run(Path("run")), standard_suite(ieee14)
    results = scores(ieee14, suite, through_guard(run.spec, run.load_actor().as_function()))
    assert all(result.held for result in results) and summary["validation"]["ddpg"]["effort_ratio"] < 2.5
    assert max(r.effort_mw_s for c, r in zip(suite, results) if abs(c.events[0].size_mw) == 300) == 0
    assert len(list(csv.DictReader(Path("run/metrics.csv").read_text().splitlines()))) == 24
    assert Path("run/learning-curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("stop_after", [slow(2), 6])
def test_a_seed_repeats_exactly_even_across_an_interrupt(monkeypatch, stop_after):
    whole, broken, other = tiny_run("whole"), tiny_run("broken"), tiny_run("other", seed=1)
    monkeypatch.setattr(trainer, "_CHECKPOINT_EVERY_S", 0)
    rounds = trainer.Trainer(broken).rounds()
    for _ in range(stop_after):
        next(rounds)
    for run in (open_run(broken.folder), whole, other):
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
    training.learner.ddpg.critic[-1].bias.detach().fill_(torch.nan)
    with pytest.raises(InputError, match="diverged in round 2"):
        list(rounds)
    assert (run.folder / LEARNER).read_bytes() == saved


@pytest.mark.slow
def test_ctrl_c_says_how_to_go_on():
    process = subprocess.Popen([*FFC, "train", "--case", "paper", "--out", "run"], stderr=subprocess.PIPE, text=True)
    eventually(Path("run/metrics.csv").exists, 90)
    process.send_signal(signal.SIGINT)
    _, said = process.communicate(timeout=30)
    assert process.returncode == 130 and "ffc train --resume --out run" in said and "Traceback" not in said
    assert "already holds a run" in refused("train", "--out", "run")
    assert "another --seed" in refused("train", "--out", "run", "--resume", "--seed", 5)


@pytest.mark.slow
def test_training_on_from_an_earlier_run_starts_from_its_policy():
    Path("light.toml").write_text(one_bus_case_text().replace("inertia_s = 4", "inertia_s = 2.8"))
    summary = ffc(
        "train", "--case", "light.toml", "--from", DATA / "v1/run", "--out", "run", "--polish-steps", 2, "--json"
    ).json
    assert summary["validation"]["polish"]["effort_ratio"] < 1.6
    assert summary["standard_suite"] == {"plant": "detailed", "contingencies": 10, "held": 10, "shed_mw": 0, "lost": []}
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


def test_a_new_run_keeps_its_fence_and_the_papers_recipe_has_none(ieee14):
    for folder, recipe, fence in (("ours", TINY, FENCE), ("paper", PAPER, None)):
        create_run(Path(folder), read_case_text("ieee14"), ieee14, Settings(recipe))
        assert (open_run(Path(folder)).settings.format, open_run(Path(folder)).spec.fence) == (3, fence)
    assert open_run(DATA / "v1/run").spec.fence is None


def test_a_case_that_is_judged_at_its_relays_gets_the_newest_law_and_others_one_that_released_devices_read(ieee14):
    runs = [create_run(Path(case.name), read_case_text(case.name), case, Settings(TINY)) for case in (ieee14, ISLAND)]
    old, new = (open_run(run.folder).spec for run in runs)
    assert old.oldest_format == 2 and (new.ticks_early, new.observation, new.fence.closes_per_s) == (
        True,
        "extended",
        0.2,
    )


def test_a_run_stores_its_whole_recipe_and_an_older_run_of_the_papers_gets_what_its_name_stood_for(ieee14):
    run = create_run(Path("run"), read_case_text("ieee14"), ieee14, Settings(replace(PAPER, rounds=7)))
    assert open_run(run.folder).settings == run.settings
    stored, released = (json.loads((own / "run.json").read_text()) for own in (run.folder, DATA / "v2/default/run"))
    older = {key: stored[key] for key in released} | {"format": 2}
    older["recipe"] = {key: stored["recipe"][key] for key in released["recipe"]} | {"frequency_cost": 7.5}
    Path("run/run.json").write_text(json.dumps(older))
    assert replace(open_run(run.folder).settings, format=3) == run.settings


@pytest.mark.slow
def test_a_run_that_an_earlier_release_left_unfinished_goes_on():
    shutil.copytree(DATA / "v2/default/run", "run")
    Path("run/summary.json").unlink()
    Path("run/case.toml").write_text(one_bus_case_text())
    run = open_run(Path("run"))
    run = replace(run, settings=replace(run.settings, recipe=replace(run.settings.recipe, polish_steps=1602)))
    assert trainer.train(run)["validation"]["polish"]["held_share"] == 1
    assert len(Path("run/metrics.csv").read_text().splitlines()) == 1 + 181


@pytest.mark.slow
def test_a_slow_cases_bundle_records_its_ranges():
    Path("a.toml").write_text(
        read_case_text("ieee14-field")
        .replace("[suite]", "[suite]\nbuses = [14]")
        .replace("[limits]", "[limits]\nwindow_s = 2")
    )
    ffc("train", "--case", "a.toml", "--out", "run", "--rounds", 1, "--polish-steps", 1, "--jobs", 1)
    ffc("export", "run", "--out", "a.ffc", "--no-envelope", "--jobs", 1, "--precision", "float32")
    shown = ffc("inspect", "a.ffc").out
    assert "delay 200 to 360 ms, inertia × 0.7 to 1.3, starting within 0.15 Hz of nominal" in shown
    assert "bus 2: grid-following, own dead time 0 s, lag 0.15 s, no ramp limit" in shown


def test_a_run_that_goes_on_from_another_keeps_its_inputs():
    run = create_run(Path("run"), read_case_text("ieee14-field"), FIELD, Settings(TINY), open_run(DATA / "v1/run"))
    assert run.spec.history_points == 20


def polishing(case, spec, recipe, episodes):
    torch.manual_seed(0)
    bank, actor, rng = (
        EpisodeBank(case, spec, recipe, measure_events(case, recipe)),
        Actor(case, spec, recipe),
        np.random.default_rng(0),
    )
    polisher, batch = Polisher(case, spec, actor), bank.build(bank.draw(episodes, rng), rng)
    return actor, lambda: polisher.improve(bank, batch, 1.0, rng)


@pytest.mark.parametrize(
    ("case", "observation", "are_tied"),
    [(FIELD, "consensus", True), (MIXED, "consensus", False), (FIELD, "extended", False)],
    ids=["alike", "unlike", "it sees where the loss is"],
)
def test_polishing_gives_like_converters_the_same_share_and_lowers_the_cost(case, observation, are_tied):
    spec = spec_for(case, observation)
    actor, improve = polishing(case, spec, replace(FEW_EVENTS, plant="linear", episode_ticks=30), 16)
    costs = [improve() for _ in range(20)]
    assert costs[-1] < costs[0]
    shares = actor(torch.rand(50, len(spec.inputs))) / actor.rise_mw
    assert torch.allclose(shares[:, 0], shares[:, 1], atol=1e-6) == are_tied


@pytest.mark.parametrize("name", MODELS)
def test_polishing_takes_every_model_of_equipment(name):
    assert 0 < polishing(MODELS[name], spec_for(MODELS[name]), replace(FEW_EVENTS, mix=MIX[3:4]), 10)[1]() < 1e4


def test_what_cannot_be_trained_is_refused():
    Path("a.toml").write_text(read_case_text("paper").replace("[suite]\n", '[suite]\nkind = "trips"\n'))
    assert "its trips need the detailed plant" in refused("train", "--case", "a.toml", "--out", "run")
    assert "nothing to train" in refused("train", "--rounds", 0, "--polish-steps", 0, "--out", "run")
    stored = json.loads((tiny_run("run").folder / "run.json").read_text())
    for changes in ({"rounds": 0, "polish_steps": 0}, {"episode_ticks": 1}, {"mix": []}):
        Path("run/run.json").write_text(json.dumps(stored | {"recipe": stored["recipe"] | changes}))
        assert f"run.json: recipe.{next(iter(changes))}: " in refused("train", "--resume", "--out", "run")
