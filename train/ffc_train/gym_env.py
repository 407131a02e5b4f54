"""The environment that `ffc train` learns in, one episode at a time, for other RL libraries."""

from typing import Any

import gymnasium
import numpy as np
import torch
from numpy.typing import NDArray

from ffc_grid.case import load_case
from ffc_train.learning.cost import rewards
from ffc_train.learning.environment import Environment
from ffc_train.learning.episodes import EpisodeBank
from ffc_train.learning.events import measure_events
from ffc_train.learning.networks import Actor
from ffc_train.learning.recipe import DEFAULT
from ffc_train.learning.run import Settings, with_the_law

Vector = NDArray[np.float32]
ENV_ID, FIRST_ENV_ID = "ffc/FrequencyControl-v1", "ffc/FrequencyControl-v0"


class FrequencyControlEnv(gymnasium.Env[Vector, Vector]):
    """Observations are the actor's scaled features. Actions run from -1 (release) to 1 (rise), per converter."""

    def __init__(self, case: str = "ieee14", render_mode: str | None = None) -> None:
        if render_mode is not None:
            raise ValueError(f"render_mode must be None, not {render_mode!r}: this environment draws nothing")
        self.case = load_case(case)
        spec = with_the_law(Settings(DEFAULT), self.case).spec_for(self.case)
        self._bank = EpisodeBank(self.case, spec, DEFAULT, measure_events(self.case, DEFAULT))
        self._scaling = Actor(self.case, spec, DEFAULT)
        self.observation_space = gymnasium.spaces.Box(-1, 1, self._scaling.feature_bias.shape, np.float32)
        self.action_space = gymnasium.spaces.Box(-1, 1, (len(self.case.converter),), np.float32)

    def _observation(self) -> Vector:
        return self._scaling.features(self._environment.inputs())[0].numpy()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Vector, dict[str, Any]]:
        super().reset(seed=seed)
        bank, (draw,) = self._bank, self._bank.draw(1, self.np_random)
        self._environment = Environment(bank.spec, bank.build([draw], self.np_random))
        return self._observation(), {"event": draw.event.response.contingency.name}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        environment = self._environment
        if environment.tick >= self._bank.ticks:
            raise IndexError("the episode is over")
        # As on the device, what is not a number is a release.
        environment.step(self._scaling.change_mw(torch.tensor(action, dtype=torch.float32).nan_to_num(-1).view(1, -1)))
        played = environment.played()
        reward = float(rewards(self._bank, environment.episodes, played)[0, -1])
        info = {"setpoints_mw": played.setpoints_mw[0, -1].tolist()}
        return self._observation(), reward, False, environment.tick >= self._bank.ticks, info


gymnasium.register(ENV_ID, f"{__name__}:FrequencyControlEnv")
gymnasium.register(FIRST_ENV_ID, "ffc_train.gym_v0:FirstEnv")
