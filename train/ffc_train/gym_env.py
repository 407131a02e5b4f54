"""The training environment, one episode at a time, for other RL libraries."""

from typing import Any

import gymnasium
import numpy as np
import torch
from numpy.typing import NDArray

from ffc_grid.case import load_case
from ffc_train.fencing import fence_for
from ffc_train.learning.environment import Environment
from ffc_train.learning.episodes import EpisodeBank
from ffc_train.learning.networks import Actor
from ffc_train.learning.recipe import Recipe
from ffc_train.learning.scales import scales_for
from ffc_train.policy import spec_for

Vector = NDArray[np.float32]
ENV_ID = "ffc/FrequencyControl-v0"
# Part of what its observations mean, so it stays whatever our own actor sees.
_STEEPEST = 1.2


class FrequencyControlEnv(gymnasium.Env[Vector, Vector]):
    """Observations are the actor's scaled features. Actions run from -1 (release) to 1 (rise), per converter."""

    def __init__(self, case: str = "ieee14", render_mode: str | None = None, fence: bool = False) -> None:
        if render_mode is not None:
            raise ValueError(f"render_mode must be None, not {render_mode!r}: this environment draws nothing")
        self.case = load_case(case)
        self._spec, self._recipe = spec_for(self.case, fence=fence_for(self.case) if fence else None), Recipe()
        self._bank = EpisodeBank(self.case, scales_for(self.case).episode_ticks)
        self._scaling = Actor(self.case, self._spec, self._recipe, _STEEPEST)
        self.observation_space = gymnasium.spaces.Box(-1, 1, self._scaling.feature_bias.shape, np.float32)
        self.action_space = gymnasium.spaces.Box(-1, 1, (len(self.case.converter),), np.float32)

    def _observation(self) -> Vector:
        return self._scaling.features(torch.from_numpy(self._environment.inputs))[0].numpy().copy()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Vector, dict[str, Any]]:
        super().reset(seed=seed)
        episodes = self._bank.build(self._bank.draw(1, self.np_random), self.np_random, faults=True)
        self._environment = Environment(self.case, self._spec, episodes)
        return self._observation(), {}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        environment = self._environment
        environment.step(self._scaling.change_mw(torch.tensor(action, dtype=torch.float32).reshape(1, -1)).numpy())
        reward = float(environment.reward(self._recipe)[0])
        info = {"setpoints_mw": environment.setpoints_mw[0].tolist()}
        return self._observation(), reward, False, environment.tick >= self._bank.ticks, info


gymnasium.register(ENV_ID, f"{__name__}:FrequencyControlEnv")
