"""Seeded episodes of the first Gym environment. `python -m support.gym_v0 FILE` writes them, on a release's code."""

import json
import sys
from pathlib import Path

import gymnasium
import numpy as np

import ffc_train.gym_env  # noqa: F401

SETTINGS = [("ieee14", False), ("ieee14", True), ("ieee14-field", True), ("ieee14-local", False)]
SEEDS, _EVERY = range(12), 9


def played(case, fence):
    """For each seed, some ticks' observation, setpoints and reward under an agent that mostly adds."""
    environment, episodes = gymnasium.make("ffc/FrequencyControl-v0", case=case, fence=fence), []
    for seed in SEEDS:
        environment.reset(seed=seed)
        rng, ticks, is_over = np.random.default_rng(seed), [], False
        while not is_over:
            action = rng.uniform(-1, 1, environment.action_space.shape)
            seen, reward, _, is_over, info = environment.step(action)
            ticks.append([round(float(own), 3) for own in (*seen, *np.divide(info["setpoints_mw"], 100), reward)])
        episodes.append({"ticks": len(ticks), "some": ticks[3::_EVERY]})
    return episodes


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps([played(*own) for own in SETTINGS], separators=(",", ":")) + "\n")
