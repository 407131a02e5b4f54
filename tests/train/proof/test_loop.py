"""The programme admits every run of the real controller, so what bounds the one bounds the other."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from ffc_base.fence_terms import Block, Point
from ffc_edge.control.curves import ahead_hz, level_hz
from ffc_grid.contingency import step_at
from ffc_grid.plants.closed_loop import simulate
from ffc_grid.plants.linear import linear_model
from ffc_train.policy import PolicyControl, spec_for
from ffc_train.proof.law import Law
from ffc_train.proof.loop import FencedLoop, Instant
from ffc_train.proof.responses import Responses
from support.common import slow
from support.control import FENCE
from support.equipment import FIELD, changed
from support.fences import machines_hz, rogues

ERROR_HZ, BUSES = 0.005, (1, 3, 14)
# Each with its inertia, its converters' MWh, and as many ticks as it needs to show.
KINDS = {
    "default": (FENCE, 0.7, 10, 24),
    "contract": (replace(FENCE, floor=(Point(0.015, 0), Point(0.2, 0.05), Point(0.5, 1))), 0.7, 10, 20),
    "block": (replace(FENCE, block=Block(0.2, 1, 0.8)), 0.5, 10, 30),
    "little energy": (FENCE, 0.7, 0.1, 24),
    "slow closing": (replace(FENCE, ahead_s=1.5, closes_per_s=0.4), 0.4, 10, 14),
    "spikes": (replace(FENCE, floor=(Point(0.1, 0), Point(0.6, 1))), 0.12, 10, 14),
}
each_kind = pytest.mark.parametrize("kind", [kind if kind == "spikes" else slow(kind) for kind in KINDS])


class Misread:
    """The vote is one station's reading, a new one at each tick, and off by the whole error one way or the other."""

    period_steps = 10

    def __init__(self, spec, network, seed):
        self._rng, self.histories = np.random.default_rng(seed), []
        self._control = PolicyControl(spec, network, 1)

    def decide(self, view):
        votes_hz = view.pmu_hz[:, :, self._rng.integers(4), None] + ERROR_HZ * self._rng.choice([-1, 1])
        setpoints_mw = self._control.decide(replace(view, pmu_hz=np.broadcast_to(votes_hz, view.pmu_hz.shape)))
        self.histories.append(list(self._control.controllers[0].observer.history.deviations_hz))
        return setpoints_mw


def prepared(ieee14, kind):
    fence, inertia, energy_mwh, ticks = KINDS[kind]
    converters = tuple(replace(own, energy_mwh=energy_mwh) for own in ieee14.converter)
    case = replace(ieee14, converter=converters, suite=replace(ieee14.suite, buses=BUSES))
    return case, spec_for(case, fence=fence), Responses(case, inertia, 8, 1000, ticks), inertia, ticks


def real_runs(case, spec, inertia, ticks, count):
    """The step as the programme has it, and from the first tick on: the history, the shares and the machines."""
    rng = np.random.default_rng(1)
    for seed in range(count):
        bus, late, mw = int(rng.integers(3)), int(rng.integers(10)), float(rng.choice([1000, 1000, 600, 350, 250]))
        step = step_at(case, BUSES[bus], mw, inertia=inertia, moment_s=late / 100, noise_hz=0, duration_s=ticks / 10)
        control = Misread(spec, rogues(seed)[seed % 8], seed)
        (trace,) = simulate(case, [step], lambda _, control=control: control)
        shares = np.eye(30)[3 * late + bus] * mw / 1000
        yield shares, control.histories[5:], trace.setpoints_mw[58::10] / 600, -machines_hz(case, trace)[50:]


@each_kind
def test_every_real_run_keeps_what_the_programme_has_proved_of_each_tick(ieee14, kind):
    case, spec, responses, inertia, ticks = prepared(ieee14, kind)
    loop = FencedLoop(spec, responses, ERROR_HZ)
    moments = [loop.add_tick() for _ in range(ticks)]
    bulges_hz = [responses.bulge_hz(tick, loop.largest_changes) for tick in range(ticks)]
    ranges_hz = [loop.programme.range(loop.deviation_hz(Instant(tick, 0, 1))) for tick in range(ticks)]
    for _, histories, shares, deviations_hz in real_runs(case, spec, inertia, ticks, 64):
        for tick, moment in enumerate(moments):
            level, ahead = level_hz(histories[tick]), ahead_hz(histories[tick], spec.fence.ahead_s)
            assert all(low <= x <= high for x, (low, high) in zip((level, ahead, ahead - level), moment.region))
            assert (
                moment.share_range.low - 1e-9
                <= min(shares[tick])
                <= max(shares[tick])
                <= moment.share_range.high + 1e-9
            )
            for way, least in moment.least.items():
                risen = way * shares[tick - 1] * (tick > 0) + 0.15
                assert (way * shares[tick] >= np.minimum(least.at(way * level, way * ahead), risen) - 1e-7).all()
            between_hz = deviations_hz[10 * tick : 10 * tick + 11, 0]
            assert ranges_hz[tick].low <= between_hz[-1] <= ranges_hz[tick].high
            assert np.abs(between_hz - np.linspace(between_hz[0], between_hz[-1], 11)).max() <= bulges_hz[tick] + 1e-9


@each_kind
def test_the_whole_law_admits_a_real_run_and_gives_its_frequency(ieee14, kind):
    case, spec, responses, inertia, ticks = prepared(ieee14, kind)
    loop, ticks = FencedLoop(spec, responses, ERROR_HZ), min(ticks, 18)
    law, programme = Law(loop), loop.programme
    for _ in range(ticks):
        law.apply(loop.add_tick())
    deviation_hz = loop.deviation_hz(Instant(ticks - 1, 1, 1))
    for step, histories, shares, deviations_hz in real_runs(case, spec, inertia, ticks, 8):
        pinned = [*zip(loop.step, step)]
        for moment, history, own in zip(loop.moments, histories, shares):
            pinned += [*zip(moment.points_hz[:5], history), *zip(moment.shares, own)]
        # Each run's rows are in force only while its own switch is on.
        is_on = programme.variable(0, 1)
        for value, real in pinned:
            programme.require(value - real + 9 * (1 - is_on) + 1e-6)
            programme.require(real - value + 9 * (1 - is_on) + 1e-6)
        values = programme.search(is_on, programme.stage(), 1, 0, 1000).values
        assert deviation_hz.at(values) == pytest.approx(deviations_hz[10 * ticks, 1], abs=1e-4)


def test_no_machine_strays_further_between_two_steps_than_is_allowed_for(ieee14):
    model, size = linear_model(ieee14), len(linear_model(ieee14).a)
    drive = model.continuous_e[:, ieee14.index[3]] * 1000 + model.continuous_b @ [-90, -90]
    fine = expm(np.block([[model.continuous, drive[:, None]], [np.zeros(size + 1)]]) * 0.005)
    states = [np.eye(size + 1)[-1]]
    for _ in range(200):
        states.append(fine @ states[-1])
    machines = np.array(states)[:, :size] @ model.frequency_c[2:].T
    stray_hz = np.abs(machines[1::2] - (machines[:-1:2] + machines[2::2]) / 2).max()
    assert 1e-5 < stray_hz < Responses(ieee14, 1.0, 8, 1000, 101).between_steps_hz(0.15) < 1e-3


@pytest.mark.parametrize("ramp_mw_s", [900.0, 901.0])
def test_two_equal_lags_in_a_row_add_nothing_between_two_steps(ramp_mw_s):
    case = changed(FIELD, "converter", ramp_mw_s=ramp_mw_s, lag_s=0.05)
    assert 1e-6 < Responses(case, 1.0, 30, 1000, 21).between_steps_hz(0.15) < 1e-3
