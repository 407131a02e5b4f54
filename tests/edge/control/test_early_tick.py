"""Ticks that come early: sooner than the regular one, never faster than the rates, and one for each regular tick."""

import math
from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ffc_edge.control import state as bits
from ffc_edge.control.controller import Controller
from ffc_edge.control.early_tick import EarlyTicks
from ffc_edge.control.journal import Sample
from ffc_edge.control.timeline import Instant
from support.control import SPEC, START_US, grid_at, stream, wobbling

EARLY = replace(SPEC, ticks_early=True)


def after(spec, seconds, hertz, rate=50):
    """The ticks that follow a quiet second, as ms since then and the first converter's setpoint."""
    controller = Controller(spec, lambda _: [90, 1])
    stream(controller, 1, grid_at(50), rate)
    ticks = stream(controller, seconds, hertz, rate)
    return [(round((tick.time_us - START_US) / 1000) - 1000, tick.setpoints_mw[0]) for tick in ticks]


def falling(from_s, way=1):
    return lambda t: [50 - way * 4 * max(0, t - from_s) + 1e-3 * math.sin(97 * t)] * 4


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("from_ms", [0, 20, 40, 60, 80])
def test_the_first_setpoint_follows_an_event_as_soon_whatever_its_moment(from_ms, way):
    ticks = [own for own in after(EARLY, 0.5, falling(from_ms / 1000, way)) if own[1]]
    # The trend arms two frames into the fall, and must have done so for 60 ms.
    assert ticks[:3] == [(from_ms + 100 * n, way * 90 * n) for n in (1, 2, 3)]


def test_it_does_not_wait_for_the_next_tick_because_the_last_one_fell_into_a_gap():
    ticks = after(EARLY, 0.3, lambda t: [math.nan] * 4 if t < 0.11 else falling(0)(t))
    assert ticks[:2] == [(100, 0), (120, 90)]


def test_without_that_law_it_waits_for_the_regular_tick():
    assert after(SPEC, 0.3, falling(0.02)) == [(100, 0), (200, 90), (300, 180)]


def test_when_the_activation_is_over_the_ticks_are_regular_again():
    ticks = after(EARLY, 4, lambda t: (falling(0.02) if t < 0.2 else grid_at(50))(t))
    assert [ms for ms, _ in ticks[:3]] == [100, 120, 220] and [ms for ms, _ in ticks[-2:]] == [3900, 4000]
    assert len(ticks) == 40


@pytest.mark.parametrize(
    "hertz",
    [
        lambda t: [49.6 if 0.03 < t < 0.09 else 50 + 1e-3 * math.sin(97 * t)] * 4,
        lambda t: [falling(0.02)(t)[0], *[math.nan] * 3],
        lambda t: [falling(0.02)(t)[0], *wobbling(50, 50, 50)(t)],
    ],
    ids=["a phase jump", "a lone station", "one liar"],
)
def test_what_starts_nothing_brings_no_tick_forward(hertz):
    assert after(EARLY, 0.5, hertz) == [(100 * n, 0) for n in range(1, 6)]


def test_nor_does_a_history_that_is_not_warm_a_hidden_swing_or_a_stop():
    cold = Controller(EARLY, lambda _: [90, 1])
    assert [tick.time_us % 100_000 for tick in stream(cold, 0.3, grid_at(49))] == [80_000] * 3
    for prepare in (Controller.stop, lambda own: own.observer.swing.middles_hz.extend([0.0] * 20)):
        controller = Controller(EARLY, lambda _: [90, 1])
        stream(controller, 1.1, falling(1.02))
        prepare(controller)
        assert stream(controller, 0.08, lambda t: falling(0.02)(t + 0.1)) == []


def test_a_tick_that_was_answered_early_does_not_stand_for_a_later_one():
    early = EarlyTicks()
    assert early.is_tick(Instant(40_000, 0, False), lambda: True) and early.lead_us == 60_000
    assert early.is_tick(Instant(200_000, 0, True), lambda: True)
    # A stamp that misses its round number by a hair still reaches the tick.
    assert [early.is_tick(Instant(own, 0, False), lambda: True) for own in (239_499, 239_500)] == [False, True]


@pytest.mark.slow_for_mutants
@given(st.sampled_from([25, 30, 50, 60, 100, 120]), st.floats(0, 0.1), st.sets(st.integers(0, 150), max_size=25))
def test_each_regular_tick_has_one_answer_and_no_later_whatever_frames_are_lost(rate, from_s, lost):
    stamps = []
    for spec in (SPEC, EARLY):
        controller, ticks = Controller(spec, lambda _: [90, 1]), []
        stream(controller, 1, grid_at(50), rate)
        for n in (n for n in range(1, 2 * rate + 1) if n not in lost or n % 2):
            controller.observe(Sample(START_US + 10**6 + round(n * 1e6 / rate), falling(from_s)(min(n / rate, 0.4))))
            ticks += filter(None, [controller.decide()])
        stamps.append([tick.time_us for tick in ticks])
    regular, early = stamps
    assert len(early) - len(regular) in (0, 1)
    assert all(before < own <= due for (before, due), own in zip(pairwise([0, *regular]), early))
    assert any(tick.state & bits.ACTIVE for tick in ticks)
