"""Faults on the PMU lines, in closed loop and in the middle of an event, through the real parser."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ffc_edge import state as bits
from ffc_edge.c37.config import encode_config
from ffc_edge.controller import Controller
from ffc_edge.engine import Engine
from ffc_edge.site import Line, Site
from ffc_grid.closed_loop import scores
from ffc_grid.contingency import step_at
from ffc_grid.plant import make_plant
from ffc_grid.scoring import Trace, score
from ffc_grid.standard import standard_suite
from ffc_train.policy import PolicyControl
from support.lines import START_US, config_of, frame_of

CONFIG = config_of()
MID_EVENT = range(120, 160)


@pytest.fixture(scope="module")
def play(ieee14, bundle, actor):
    """1000 MW at bus 14. `send(step, stamp, hertz)` gives the reads of one 10 ms step, each a chunk per line."""

    def run(send=None, configs=(CONFIG,)):
        contingency = step_at(ieee14, 14, 1000)
        plant, rng = make_plant("linear", ieee14, contingency), np.random.default_rng(0)
        engine = Engine(bundle.spec, actor, Site(pmu=tuple(Line(str(n)) for n in range(len(configs)))))
        engine.feed([encode_config(config, 0) for config in configs])
        trace, ticks = Trace(np.zeros((contingency.length, 4)), np.zeros((contingency.length, 2))), []
        for step in range(contingency.length):
            hertz = 50 + plant.measure()[0] + rng.normal(0, 0.001, 4)
            for chunks in (send or clean)(step, START_US + step * 10_000, hertz):
                if tick := engine.feed(chunks):
                    ticks.append(tick)
                    trace.setpoints_mw[step + 8 :] = tick.setpoints_mw
            trace.frequency_hz[step] = plant.step(trace.setpoints_mw[step])
        return score(ieee14, contingency, trace), ticks

    return run


def clean(step, stamp, hertz, config=CONFIG, **flags):
    return [[frame_of(config, stamp, hertz, **flags)]] if step % 2 == 0 else []


def at_the_byte_level(damage):
    return lambda step, stamp, hertz: [[part] for (frame,) in clean(step, stamp, hertz) for part in damage(frame)]


HARMLESS = {
    "garbage and a false sync": at_the_byte_level(lambda frame: [b"\x00junk\xaa\x01\xff\xff", frame]),
    "split byte by byte": at_the_byte_level(lambda frame: [frame[n : n + 1] for n in range(len(frame))]),
    "duplicates, joined": at_the_byte_level(lambda frame: [frame + frame]),
    "a copy with a bad CRC": at_the_byte_level(lambda frame: [frame[:20] + b"\xff" * 4 + frame[24:-1], frame]),
    "stray old stamps": lambda step, stamp, hertz: clean(step, stamp, hertz) + clean(step, stamp - 200_000, 49.0),
    "stray future stamps": lambda step, stamp, hertz: clean(step, stamp, hertz) + clean(step, stamp + 10**10, 49.0),
    "a leap second": lambda step, stamp, hertz: clean(step, stamp - 10**6 * (step >= 150), hertz, quality=0x10),
    "a new configuration": lambda step, stamp, hertz: (
        [[encode_config(config_of((4, 3, 9, 2, 1)), stamp)]] * (step == 130)
        + (
            clean(step, stamp, [*hertz[:1:-1], 0, *hertz[1::-1]], config_of((4, 3, 9, 2, 1)))
            if step >= 130
            else clean(step, stamp, hertz)
        )
    ),
}
SURVIVABLE = {
    "missing frames": lambda step, stamp, hertz: clean(step, stamp, hertz) * (step % 14 != 2),
    "a clock that jumps ahead": lambda step, stamp, hertz: clean(step, stamp + 36 * 10**8 * (step >= 126), hertz),
    "a clock that jumps back": lambda step, stamp, hertz: clean(step, stamp - 36 * 10**8 * (step >= 126), hertz),
    "NaN from all": lambda step, stamp, hertz: clean(step, stamp, hertz * (math.nan if step in (130, 132) else 1)),
    "a frozen station": lambda step, stamp, hertz: clean(step, stamp, [*hertz[:3], 49.9 if step > 70 else hertz[3]]),
    "25 frames/s": lambda step, stamp, hertz: clean(step, stamp, hertz) * (step % 4 == 0),
    "100 frames/s": lambda step, stamp, hertz: clean(0, stamp, hertz),
}


@pytest.mark.parametrize("fault", HARMLESS)
def test_faults_that_change_no_setpoint(play, fault):
    expected = [tick.setpoints_mw for tick in play()[1]]
    assert np.max(expected) > 100
    assert [tick.setpoints_mw for tick in play(HARMLESS[fault])[1]] == expected


@pytest.mark.parametrize("fault", SURVIVABLE)
def test_faults_that_are_ridden_through(play, fault):
    result, ticks = play(SURVIVABLE[fault])
    assert result.held and result.effort_mw_s < 1.3 * play()[0].effort_mw_s
    assert len(ticks) == pytest.approx(106, abs=1)


@pytest.mark.parametrize("lie", [math.nan, 65.536, 50.0, 49.0, 51.0])
@pytest.mark.parametrize("pmu", [0, 3])
def test_the_standard_suite_is_held_with_one_pmu_lost_or_lying(ieee14, bundle, actor, pmu, lie):
    class WithLiar(PolicyControl):
        def decide(self, view):
            view.pmu_hz[:, :, pmu] = lie - 50
            return super().decide(view)

    results = scores(ieee14, standard_suite(ieee14), lambda batch: WithLiar(bundle.spec, actor, len(batch)))
    assert sum(result.held for result in results) == 140


def separate(fault=lambda pmu, step, stamp: stamp):
    configs = [config_of((bus,), idcode=bus) for bus in (1, 2, 3, 4)]

    def send(step, stamp, hertz):
        for pmu in (2, 0, 3, 1) if step % 2 == 0 else ():
            if own := fault(pmu, step, stamp):
                yield [frame_of(configs[pmu], own, hertz[pmu]) if line == pmu else b"" for line in range(4)]

    return send, configs


def test_four_lines_give_what_one_concentrator_gives(play):
    assert play(*separate())[1][1:] == play()[1][1:]


@pytest.mark.parametrize(
    "fault",
    [
        lambda pmu, step, stamp: None if pmu == 2 else stamp,
        lambda pmu, step, stamp: None if pmu == 1 and step in MID_EVENT else stamp,
        lambda pmu, step, stamp: stamp + 10**10 * (pmu == 2),
        lambda pmu, step, stamp: stamp + 200_000 * (pmu == 0),
        lambda pmu, step, stamp: stamp - 10**6 * (pmu == 3 and step > 120),
        lambda pmu, step, stamp: stamp + 10**9 * (step > 124),
        lambda pmu, step, stamp: None if pmu == 0 and step % 4 else stamp,
    ],
    ids=["absent", "drops out", "hours ahead", "just ahead", "steps back", "all jump", "half the rate"],
)
def test_one_line_cannot_hold_up_or_drag_along_the_others(play, fault):
    result, ticks = play(*separate(fault))
    assert result.held and len(ticks) == pytest.approx(106, abs=2)


def stream(controller, seconds, hertz, rate=50):
    ticks, start_us = [], max(controller.timeline.last_us, START_US)
    for n in range(1, round(seconds * rate) + 1):
        controller.observe(start_us + round(n * 1e6 / rate), hertz(n / rate))
        ticks += filter(None, [controller.decide()])
    return ticks


@pytest.mark.parametrize(("nominal", "rate"), [(50, 25), (50, 100), (60, 30), (60, 60), (60, 120)])
def test_every_rate_is_resampled_to_the_same_observation(bundle, nominal, rate):
    seen = []
    controller = Controller(replace(bundle.spec, nominal_hz=nominal), lambda inputs: seen.append(inputs) or [0, 0])
    ticks = stream(controller, 2, lambda t: [nominal - 0.1 * t] * 4, rate)
    assert [tick.time_us // 100_000 for tick in ticks] == list(range(START_US // 100_000 + 1, START_US // 100_000 + 21))
    np.testing.assert_allclose(seen[-1][:20], 0.2 - 0.002 * np.arange(20), atol=1e-6)
    assert ticks[-1].rocof_hz_s == pytest.approx(-0.1, abs=1e-4) and ticks[-1].state == 0


def wobbling(*hertz):
    return lambda t: [value + 1e-3 * math.sin(97 * t) for value in hertz]


@pytest.mark.parametrize("dead", [math.nan, 0.0, 40.0, 65.536])
def test_a_dead_bus_is_held_then_ramped_down_and_recovery_is_unaided(bundle, actor, dead):
    controller = Controller(bundle.spec, actor)
    start = stream(controller, 1, wobbling(*[49.3] * 4))[-1].setpoints_mw[0]
    ticks = stream(controller, 7, lambda t: [dead] * 4)
    sizes = [tick.setpoints_mw[0] for tick in ticks]
    assert sizes[:10] == [start] * 10 and ticks[0].state & bits.HOLDING and ticks[0].state & bits.BAD_DATA
    assert sizes[10] == pytest.approx(start - 12) and np.diff(sizes).min() >= -12.001 and sizes[-1] == 0
    assert stream(controller, 1, wobbling(*[49.3] * 4))[-1].setpoints_mw[0] > 100


def test_a_lone_frozen_pmu_loses_its_vote_until_it_moves(bundle):
    controller = Controller(replace(bundle.spec, pmu_buses=(1,)), lambda _: [10, 10])
    ticks = stream(controller, 5, lambda t: [49.4])
    assert ticks[12].state & bits.BAD_DATA and ticks[-1].setpoints_mw == [0, 0]
    assert controller.observer.verdicts() == ["frozen"]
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
        assert not any(tick.state for tick in ticks)


@pytest.mark.parametrize("broken", [lambda _: 1 / 0, lambda _: [math.inf, 0], lambda _: [1.0]])
def test_a_broken_actor_is_flagged_and_ramped_out(bundle, actor, broken):
    controller = Controller(bundle.spec, actor)
    assert stream(controller, 1, wobbling(*[49.3] * 4))[-1].setpoints_mw[0] > 100
    controller.actor = broken
    last = stream(controller, 7, wobbling(*[49.3] * 4))[-1]
    assert last.setpoints_mw == [0, 0] and last.state == bits.ACTOR_FAULT


@pytest.mark.parametrize("sign", [1, -1])
def test_the_policy_makes_sense_far_from_its_training(bundle, actor, sign):
    controller = Controller(bundle.spec, actor)
    assert stream(controller, 10, wobbling(*[50 - sign * 0.9] * 4))[-1].setpoints_mw == [sign * 600] * 2
    assert stream(controller, 15, wobbling(*[50 - sign * 0.3] * 4))[-1].setpoints_mw == [0, 0]
