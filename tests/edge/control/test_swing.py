import math
import random
from collections import deque
from dataclasses import replace

import pytest

from ffc_edge.control import snapshot
from ffc_edge.control import state as bits
from ffc_edge.control.controller import Controller
from ffc_edge.control.journal import Sample
from ffc_edge.control.swing import SwingWatch
from ffc_edge.model.bundle import read_bundle
from ffc_edge.model.inference import load_actor
from support.common import DATA, POLICY, UNFENCED_POLICY
from support.control import SPEC, START_US, stream


class Swung:
    """A watch that is shown one point at a time."""

    def __init__(self, peaks_hz=(), halves=(25,) * 9, pushes=(True,) * 9):
        self.watch, self._points_hz, self._us = SwingWatch(4), deque([0.0] * 4, 4), 0
        for peak_hz, points, is_pushed in zip(peaks_hz, halves, pushes):
            self.go(peak_hz, points, is_pushed)

    def go(self, to_hz, points=1, is_pushed=False):
        from_hz = self._points_hz[0]
        for number in range(1, points + 1):
            self._points_hz.appendleft(from_hz + (to_hz - from_hz) * number / points)
            self._us += 20_000
            self.watch.watch(list(self._points_hz), self._us)
        self.watch.is_pushed |= is_pushed
        return self.watch.middles_hz[0] if self.watch.middles_hz else None


STEADY = [0.5, -0.5, 0.5, -0.5, 0.5]


@pytest.mark.parametrize(
    ("changes", "stands_down"),
    [
        ({}, True),
        ({"peaks_hz": STEADY[:3]}, False),
        ({"peaks_hz": [0.5, -0.5, 0.5, -0.401, 0.5]}, True),
        ({"peaks_hz": [0.5, -0.5, 0.5, -0.399, 0.51]}, False),
        ({"peaks_hz": [0.5, -0.5, 0.5, -0.5, 0.401]}, True),
        ({"peaks_hz": [0.5, -0.5, 0.5, -0.5, 0.399]}, False),
        ({"peaks_hz": [0.5, 0.399] * 2 + [0.5]}, True),
        ({"peaks_hz": [0.5, 0.401] * 2 + [0.5]}, False),
        ({"peaks_hz": [1.5, 0, 1, 0, 0.9, 0], "halves": [16] * 6}, True),
        ({"halves": [1, 10, 165, 10, 165]}, True),
        ({"halves": [25, 9, 25, 25, 25]}, False),
        ({"halves": [25, 25, 25, 25, 166]}, False),
        ({"pushes": [True, False, False, False, True]}, True),
        ({"pushes": [False, False, True, False, False]}, False),
    ],
)
def test_it_stands_down_from_two_periods_that_do_not_shrink_and_that_it_has_pushed(changes, stands_down):
    assert (Swung(**{"peaks_hz": STEADY} | changes).go(0.25) is not None) == stands_down


def test_the_middle_stays_still_between_the_peaks_and_is_dragged_by_what_goes_beyond():
    swung = Swung([0.75, -0.25, 0.75, -0.25, 0.75])
    assert [swung.go(to_hz, 25) for to_hz in (-0.25, 0.75, -0.25)] == [0.25] * 3
    assert list(swung.watch.middles_hz) == [0.25] * 4
    assert [swung.go(to_hz, 25) for to_hz in (1.25, 0.25, 1.25, -0.25)] == pytest.approx([0.75, 0.75, 0.75, 0.25])


def test_the_first_middle_of_a_swing_that_grows_weighs_both_sides_alike():
    assert Swung([0.5, 0, 0.75, -0.5, 1.25]).go(0.75) == 0.25


def test_it_ends_when_no_peak_has_come_for_one_and_a_half_periods():
    swung = Swung(STEADY, halves=[25, 25, 25, 20, 30])
    swung.go(0.1)
    assert swung.go(0.1, 74) == 0 and swung.go(0.1) is None


def test_each_point_is_looked_at_once_however_far_the_history_has_moved():
    watch = SwingWatch(4)
    watch.watch([0.1, 0.5, 0.2, 0.0], 10**6)
    watch.watch([0.1, 0.9, 0.2, 0.0], 10**6 + 20_000)
    assert (list(watch.peaks), watch.way, watch.furthest_us) == ([(0.5, 960_000, False)], -1, 980_000)


def sine(t):
    return [49.9 + 0.3 * math.sin(math.pi * t)] * 4


@pytest.mark.parametrize("observation", ["consensus", "stations"])
def test_the_actor_then_sees_the_middle_and_the_tick_still_tells_the_true_frequency(observation):
    seen = []
    controller = Controller(replace(SPEC, observation=observation), lambda inputs: seen.append(inputs) or [1, 0])
    ticks = stream(controller, 10.5, sine)
    assert ticks[-1].state == bits.SWING and ticks[-1].frequency_hz == pytest.approx(50.2)
    assert seen[-1][:8] == pytest.approx([0.1] * 8 if observation == "consensus" else [0.1] * 4 + [0] * 4)
    heir = Controller(replace(SPEC, history_points=45), lambda _: [1, 0])
    snapshot.restore(heir, snapshot.take(controller))
    assert list(heir.observer.swing.middles_hz) == pytest.approx([0.1] * 45)
    assert snapshot.take(heir).swing.peaks == snapshot.take(controller).swing.peaks
    stream(controller, 0.4, lambda t: [50.2 + t] * 4)
    assert observation == "consensus" or seen[-1] == pytest.approx([0.3] * 4 + [1] * 4)


def test_a_swing_that_it_does_not_answer_is_left_alone_and_so_is_any_in_an_old_record():
    for controller in (Controller(SPEC, lambda _: [0, 0]), Controller(SPEC, lambda _: [1, 0], is_protected=False)):
        assert not any(tick.state & bits.SWING for tick in stream(controller, 10, sine))


def swing_with_slow_batteries(path, hz, seconds=60, loss_mw=0.0, is_protected=True):
    """One mode with 3 % damping in an area of 1440 MW·s/Hz, kicked by 0.3 Hz. A unit is lost after 8 s."""
    bundle, rng, rad_s = read_bundle(path), random.Random(0), 2 * math.pi * hz
    controller = Controller(bundle.spec, load_actor(bundle), is_protected=is_protected)
    on_the_way_mw, setpoint_mw, power_mw, governors_mw = deque([0.0] * 15), 0.0, 0.0, 0.0
    swing_hz, turns, common_hz, rows = 0.0, 0.0, 0.0, []
    for frame in range(seconds * 50):
        on_the_way_mw.append(setpoint_mw)
        power_mw += (on_the_way_mw.popleft() - power_mw) * -math.expm1(-0.02 / 0.15)
        swing_hz += 0.02 * (power_mw / 1440 - 0.06 * rad_s * swing_hz - rad_s**2 * turns) - 0.3 * (frame == 100)
        turns += 0.02 * swing_hz
        if loss_mw:
            common_hz += 0.02 * (power_mw + governors_mw - loss_mw * (frame >= 400) - 180 * common_hz) / 1440
            governors_mw -= 0.02 * (3600 * common_hz + governors_mw) / 5
        readings_hz = [50 + swing_hz + common_hz + rng.gauss(0, 0.001) for _ in range(4)]
        controller.observe(Sample(START_US + frame * 20_000, readings_hz))
        if tick := controller.decide():
            setpoint_mw = sum(tick.setpoints_mw)
            rows.append((swing_hz, setpoint_mw, tick.state))
    return tuple(zip(*rows))


FIELD_POLICY = DATA / "v2/field/policy.ffc"


@pytest.mark.slow_for_mutants
@pytest.mark.parametrize("path", [UNFENCED_POLICY, POLICY, FIELD_POLICY], ids=["unfenced", "default", "field"])
@pytest.mark.parametrize("hz", [0.2, 0.45, 0.65, 0.8, 1.1, 1.5])
def test_swings_die_out_with_any_stored_bundle(path, hz):
    swings_hz, setpoints_mw, states = swing_with_slow_batteries(path, hz)
    assert max(map(abs, swings_hz[-50:])) < 0.05 and not any(setpoints_mw[-200:]) and states[-1] == 0


@pytest.mark.slow_for_mutants
def test_without_the_protection_one_would_not():
    assert max(swing_with_slow_batteries(FIELD_POLICY, 0.65, is_protected=False)[0][-50:]) > 0.7


@pytest.mark.slow_for_mutants
@pytest.mark.parametrize("hz", [0.65, 0.8, 1.1])
def test_a_real_loss_in_a_swing_is_answered_and_the_swing_still_dies_out(hz):
    swings_hz, setpoints_mw, states = swing_with_slow_batteries(FIELD_POLICY, hz, loss_mw=1000)
    assert states[80] & bits.SWING and not setpoints_mw[80] and max(setpoints_mw[80:92]) > 100
    assert max(map(abs, swings_hz[-50:])) < 0.01


def test_coming_back_by_just_the_least_is_no_peak_yet():
    swung = Swung()
    swung.go(-0.1)
    assert (list(swung.watch.peaks), swung.watch.furthest_hz) == ([], 0)


def test_a_push_counts_until_the_next_peak():
    answers = iter([[1, 0]])
    controller = Controller(SPEC, lambda _: next(answers, [0, 0]))
    stream(controller, 1, lambda t: [49.6 - t / 10] * 4)
    assert controller.observer.swing.is_pushed
