from dataclasses import replace

import numpy as np
import pytest

from ffc_grid.baselines.kalman_mpc import KalmanMpc, KalmanSetting
from ffc_grid.baselines.mpc import Mpc, MpcSetting
from ffc_grid.baselines.optimum import optimum_mw_s
from ffc_grid.contingency import step_at
from ffc_grid.plants.closed_loop import scores, simulate
from ffc_grid.plants.plant import make_plant, run_plant
from ffc_grid.scoring import score
from support.equipment import FIELD, IEEE14, MIXED

SETTING = KalmanSetting(agility=0.03, horizon=14, margin=0.03, pace=0.3)


@pytest.mark.parametrize("case", [IEEE14, FIELD, MIXED], ids=["ieee14", "field", "mixed"])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_kalman_mpc_holds_from_the_frames_alone_within_the_guards_rates(case, sign):
    step = step_at(case, 9, sign * (1200 if case is MIXED else 900), start_hz=-sign * 0.05)
    # This loop tells it nothing of the state.
    trace = run_plant(case, step, make_plant("linear", case, step), KalmanMpc(case, SETTING, 1))
    result, changes_mw = score(case, step, trace), np.diff(sign * trace.setpoints_mw, axis=0)
    assert result.held and 1 < result.effort_mw_s / optimum_mw_s(case, step) < 2.5
    assert -12.001 < changes_mw.min() < changes_mw.max() < 90.001
    assert not trace.setpoints_mw[-1].any() and (sign * trace.setpoints_mw).min() == 0


def test_the_kalman_mpc_leaves_a_small_step_alone_and_runs_in_a_batch_as_alone():
    steps = [step_at(FIELD, 14, mw, wander_mw=40) for mw in (300, -1000, 900)]
    small, *together = scores(FIELD, steps, lambda batch: KalmanMpc(FIELD, SETTING, len(batch)))
    (alone,) = scores(FIELD, steps[2:], lambda _: KalmanMpc(FIELD, SETTING, 1))
    assert small.effort_mw_s == 0 and together[1].effort_mw_s == pytest.approx(alone.effort_mw_s, rel=1e-3)


def test_the_told_mpc_rides_the_limit_through_setpoints_that_are_still_under_way():
    case = replace(MIXED, converter=(MIXED.converter[0], replace(MIXED.converter[1], dead_time_s=0.05)))
    step = step_at(case, 14, 1200, start_hz=-0.1)
    (trace,) = simulate(case, [step], lambda batch: Mpc(case, MpcSetting(0.1, 20, 0.018), batch))
    result = score(case, step, trace)
    assert result.held and result.peak_hz > 0.78 and result.effort_mw_s < 1.3 * optimum_mw_s(case, step)
