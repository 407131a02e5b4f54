"""The controller with the stored policy, on faulty data."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ffc_edge.control import state as bits
from ffc_edge.control.controller import Controller
from ffc_edge.model.inference import load_actor
from support.control import START_US, stream, wobbling


@pytest.mark.parametrize(("nominal", "rate"), [(50, 25), (50, 100), (60, 30), (60, 60), (60, 120)])
def test_every_rate_is_resampled_to_the_same_observation(unfenced, nominal, rate):
    seen = []
    controller = Controller(replace(unfenced.spec, nominal_hz=nominal), lambda inputs: seen.append(inputs) or [0, 0])
    ticks = stream(controller, 2, lambda t: [nominal - 0.1 * t] * 4, rate)
    assert [tick.time_us // 100_000 for tick in ticks] == list(range(START_US // 100_000 + 1, START_US // 100_000 + 21))
    np.testing.assert_allclose(seen[-1][:20], 0.2 - 0.002 * np.arange(20), atol=1e-6)
    assert ticks[-1].rocof_hz_s == pytest.approx(-0.1, abs=1e-4) and ticks[-1].state == 0


@pytest.mark.parametrize("dead", [math.nan, 0.0, 40.0, 65.536])
def test_a_dead_bus_is_held_then_ramped_down_and_recovery_is_unaided(bundle, actor, dead):
    controller = Controller(bundle.spec, actor)
    start = stream(controller, 1, wobbling(*[49.3] * 4))[-1].setpoints_mw[0]
    ticks = stream(controller, 7, lambda t: [dead] * 4)
    sizes = [tick.setpoints_mw[0] for tick in ticks]
    assert sizes[:10] == [start] * 10 and ticks[0].state & bits.HOLDING and ticks[0].state & bits.BAD_DATA
    assert sizes[10] == pytest.approx(start - 12) and np.diff(sizes).min() >= -12.001 and sizes[-1] == 0
    assert stream(controller, 1, wobbling(*[49.3] * 4))[-1].setpoints_mw[0] > 100


def test_a_lone_frozen_pmu_loses_its_vote_until_it_moves(unfenced):
    controller = Controller(replace(unfenced.spec, pmu_buses=(1,)), lambda _: [10, 10])
    ticks = stream(controller, 5, lambda t: [49.4])
    assert ticks[12].state & bits.BAD_DATA and ticks[-1].setpoints_mw == [0, 0]
    assert controller.observer.health() == ["frozen"]
    assert stream(controller, 1, wobbling(49.4))[-1].setpoints_mw[0] > 0


@pytest.mark.parametrize("others", [(50, math.nan, math.nan), (math.nan,) * 3])
def test_one_station_cannot_start_an_activation_even_when_others_are_gone(bundle, others):
    ticks = stream(Controller(bundle.spec, lambda _: [90, 90]), 3, wobbling(49.0, *others))
    assert not np.any([tick.setpoints_mw for tick in ticks]) and ticks[-1].state & bits.DEGRADED


def test_a_quick_return_to_nominal_is_not_an_event_the_other_way(bundle):
    controller = Controller(bundle.spec, lambda _: [90, 90])
    stream(controller, 1, wobbling(*[49.76] * 4))
    assert not any(tick.state for tick in stream(controller, 1, wobbling(*[50.01] * 4)))


def test_a_phase_jump_does_not_arm(bundle):
    for start in range(50, 55):
        ticks = stream(
            Controller(bundle.spec, lambda _: [90, 90]), 2, lambda t, at=start: [50 - (0 <= t * 50 - at < 2.5)] * 4
        )
        assert not any(tick.state & bits.ACTIVE for tick in ticks)


@pytest.mark.parametrize("broken", [lambda _: 1 / 0, lambda _: [math.inf, 0], lambda _: [1.0]])
def test_a_broken_actor_is_flagged_and_ramped_out(unfenced, broken):
    controller = Controller(unfenced.spec, load_actor(unfenced))
    assert stream(controller, 1, wobbling(*[49.3] * 4))[-1].setpoints_mw[0] > 100
    controller.actor = broken
    last = stream(controller, 7, wobbling(*[49.3] * 4))[-1]
    assert last.setpoints_mw == [0, 0] and last.state == bits.ACTOR_FAULT


@pytest.mark.parametrize("sign", [1, -1])
def test_the_policy_makes_sense_far_from_its_training(bundle, actor, sign):
    controller = Controller(bundle.spec, actor)
    assert stream(controller, 10, wobbling(*[50 - sign * 0.9] * 4))[-1].setpoints_mw == [sign * 600] * 2
    assert stream(controller, 15, wobbling(*[50 - sign * 0.3] * 4))[-1].setpoints_mw == [0, 0]
