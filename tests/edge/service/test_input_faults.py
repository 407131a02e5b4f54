"""Faults on the PMU lines, in closed loop and in the middle of an event, through the real parser."""

import math

import numpy as np
import pytest

from ffc_edge.model.site import Line, Site
from ffc_edge.service.engine import Engine
from ffc_edge.wire.c37.config import encode_config
from ffc_grid.contingency import step_at
from ffc_grid.plants.closed_loop import scores
from ffc_grid.plants.plant import make_plant
from ffc_grid.scoring import Trace, score
from ffc_grid.standard import standard_suite
from ffc_train.policy import PolicyControl
from support.control import START_US
from support.lines import config_of, frame_of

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


@pytest.mark.slow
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
