"""The environment for other libraries."""

import gymnasium
import numpy as np
import torch
from gymnasium.utils.env_checker import check_env

from ffc_train.gym_env import ENV_ID
from ffc_train.learning.run import open_run
from support.common import DATA


def test_the_gymnasium_environment_passes_its_checker_and_rewards_holding():
    environment = gymnasium.make(ENV_ID, case="ieee14", render_mode=None)
    check_env(environment.unwrapped)
    actor = open_run(DATA / "v1/run").load_actor()

    def total(policy):
        rewards = []
        for seed in range(5):
            observation, done = environment.reset(seed=seed)[0], False
            while not done:
                observation, reward, _, done, _ = environment.step(policy(observation))
                rewards.append(reward)
        return sum(rewards)

    assert total(lambda seen: actor.body(torch.tensor(seen)).tanh().detach().numpy()) > total(lambda _: -np.ones(2)) / 2


def test_an_action_may_keep_the_batch_axis_of_the_actor_that_gave_it():
    environment, seen = gymnasium.make("ffc/FrequencyControl-v0"), []
    for action in (np.ones(2), np.ones((1, 2))):
        environment.reset(seed=1)
        seen.append([environment.step(action)[4]["setpoints_mw"] for _ in range(12)])
    assert seen[0] == seen[1] and any(seen[0][-1])
