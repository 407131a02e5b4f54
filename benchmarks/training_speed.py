"""Time to the first policy that holds the suite, beside Stable-Baselines3's DDPG.

Both get networks of the same size, one core, the same environment, and a check after every 100 updates
whose time is not counted. The check is training's own: the suite's largest steps, on their measured responses.
Pushing flat out holds them too, so a policy counts only at an effort ratio of at most 1.7. The first
that holds at any cost is shown as well.
"""

import sys
import time
from functools import cache
from pathlib import Path

import common
import numpy as np
import torch
from stable_baselines3 import DDPG
from stable_baselines3.common.noise import NormalActionNoise

from ffc_grid.case import load_case, read_case_text
from ffc_train.gym_env import FrequencyControlEnv
from ffc_train.learning.episodes import EpisodeBank
from ffc_train.learning.events import measure_events
from ffc_train.learning.recipe import DEFAULT as RECIPE
from ffc_train.learning.run import Settings, create_run, with_the_law
from ffc_train.learning.trainer import Trainer
from ffc_train.learning.validation import Validation

CASE, GIVE_UP_S = load_case("ieee14"), 120


@cache
def bank():
    return EpisodeBank(CASE, with_the_law(Settings(RECIPE), CASE).spec_for(CASE), RECIPE, measure_events(CASE, RECIPE))


def race(actor, hundred_updates):
    spent_s, rounds, first_s, validate = 0.0, 0, None, Validation(bank())
    while spent_s < GIVE_UP_S:
        start = time.perf_counter()
        hundred_updates(rounds)
        spent_s, rounds = spent_s + time.perf_counter() - start, rounds + 1
        standing = validate(actor)
        if standing.held_share == 1:
            first_s = first_s or spent_s
            if standing.effort_ratio <= 1.7:
                break
    return spent_s, first_s or GIVE_UP_S, 100 * rounds / spent_s


def ours(seed):
    trainer = Trainer(create_run(Path(f"run{seed}"), read_case_text("ieee14"), CASE, Settings(RECIPE, seed)))
    ddpg, rng = trainer.learner.ddpg, np.random.default_rng(seed)
    return race(ddpg.actor, lambda _: (ddpg.explore(bank(), 1.0, rng), ddpg.learn(1.0, rng)))


def theirs(seed, **settings):
    layers = {"net_arch": {"pi": list(RECIPE.actor_layers), "qf": list(RECIPE.critic_layers)}}
    noise = NormalActionNoise(np.zeros(2), np.full(2, RECIPE.noise))
    model = DDPG(
        "MlpPolicy",
        environment := FrequencyControlEnv(),
        action_noise=noise,
        policy_kwargs=layers,
        seed=seed,
        device="cpu",
        **settings,
    )
    actor = environment._scaling
    actor.body = model.actor.mu[:-1]
    return race(actor, lambda _: model.learn(100, reset_num_timesteps=False))


if __name__ == "__main__":
    common.work_in("training")
    torch.set_num_threads(1)
    like_ours = {
        "gamma": RECIPE.discount,
        "n_steps": RECIPE.return_steps,
        "tau": RECIPE.target_rate,
        "batch_size": RECIPE.batch,
    }
    seeds, medians = range(int(sys.argv[1]) if len(sys.argv) > 1 else 3), {}
    for name, contender in {"ours": ours, "SB3 with our settings": lambda seed: theirs(seed, **like_ours)}.items():
        results = np.array([contender(seed) for seed in seeds])
        medians[name] = np.median(results, axis=0)
        good, first = (
            " ".join(f">{GIVE_UP_S}" if s >= GIVE_UP_S else f"{s:.1f}" for s in results[:, n]) for n in (0, 1)
        )
        ratios = medians[name] / medians["ours"]
        print(f"{name}: {medians[name][2]:.0f} updates/s")
        print(f"  holds within a ratio of 1.7 after {good} s; median {ratios[0]:.1f} × ours")
        print(f"  holds at any cost after {first} s; median {ratios[1]:.1f} × ours", flush=True)
