"""The environments for other libraries."""

import json

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env

from ffc_train.gym_env import ENV_ID, FIRST_ENV_ID
from ffc_train.learning.run import open_run
from support import gym_v0
from support.common import DATA
from support.models import one_bus_case_text


@pytest.mark.parametrize(("name", "run"), [(FIRST_ENV_ID, "v1/run"), (ENV_ID, "v2/default/run")])
def test_each_passes_the_checker_and_rewards_holding(name, run, tmp_path):
    (tmp_path / "a.toml").write_text(one_bus_case_text())
    environment = gymnasium.make(name, case="a.toml", render_mode=None)
    check_env(environment.unwrapped)
    actor = open_run(DATA / run).load_actor()

    def total(policy):
        rewards = []
        for seed in range(5):
            observation, done = environment.reset(seed=seed)[0], False
            while not done:
                observation, reward, _, done, _ = environment.step(policy(observation))
                rewards.append(reward)
        return sum(rewards)

    assert total(lambda seen: actor.body(torch.tensor(seen)).tanh().detach().numpy()) > total(lambda _: -np.ones(2)) / 2
    with pytest.raises(IndexError, match="the episode is over"):
        environment.step(np.ones(2))


@pytest.mark.parametrize("number", range(len(gym_v0.SETTINGS)))
def test_the_first_plays_each_seed_as_it_did_in_the_second_release(number):
    released = json.loads((DATA / "v2/gym-v0.json").read_text())[number]
    for then, now in zip(released, gym_v0.played(*gym_v0.SETTINGS[number]), strict=True):
        assert now["ticks"] == then["ticks"]
        np.testing.assert_allclose(now["some"], then["some"], atol=3e-3)


def test_an_action_may_keep_the_batch_axis_of_the_actor_that_gave_it():
    environment, seen = gymnasium.make("ffc/FrequencyControl-v0"), []
    for action in (np.ones(2), np.ones((1, 2))):
        environment.reset(seed=1)
        seen.append([environment.step(action)[4]["setpoints_mw"] for _ in range(12)])
    assert seen[0] == seen[1] and any(seen[0][-1])
