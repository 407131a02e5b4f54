from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ffc_grid.baselines.kalman_mpc import KalmanSetting
from ffc_grid.scoring import Score
from ffc_train.evaluation import tuning
from ffc_train.evaluation.standings import Evaluation
from support.common import POLICY, ffc


@given(st.integers(0, 10_000))
def test_the_race_finds_what_trying_everything_would(seed):
    rng = np.random.default_rng(seed)
    needed, cost = rng.exponential(0.04, (3, 30)), rng.uniform(1, 2, (3, 30))

    def play(own, trials):
        return [Score(own.margin >= needed[own.horizon, n], 0, 0, cost[own.horizon, n] + own.margin) for n in trials]

    everything = [KalmanSetting(1, shape, margin) for shape, margin in product(range(3), tuning._MARGINS)]
    best = min(everything, key=lambda own: tuning._rank(play(own, range(30))))
    assert tuning.best_with_margin([KalmanSetting(1, shape) for shape in range(3)], range(30), play) == best


def test_unseen_contingencies_are_not_those_of_the_tuning_and_vary_in_every_condition(ieee14):
    evaluation = Evaluation(ieee14, unseen=12)
    scored = evaluation._suite
    assert not {c.seed for c in scored} & {c.seed for c in (*evaluation._trials, *evaluation._few, *evaluation._finals)}
    assert all(len({getattr(c, key) for c in scored}) > 4 for key in ("inertia", "delay_s", "start_hz"))
    assert "12/12" in ffc("evaluate", POLICY, "--unseen", 12, "--no-baselines", "--jobs", 1).out


@pytest.mark.slow
def test_a_rival_is_tuned_for_the_hardest_steps_that_it_is_scored_on(ieee14):
    suite = replace(ieee14.suite, buses=(14,), sizes_mw=(800.0,), starts_hz=(0.1,))
    case = replace(ieee14, suite=suite, ranges=replace(ieee14.ranges, start_within_hz=0.1))
    standing = Evaluation(case, kind="linear").kalman()
    assert standing.held == standing.holdable == 2
