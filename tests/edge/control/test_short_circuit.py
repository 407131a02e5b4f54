import math
import random
from dataclasses import replace

import pytest

from ffc_edge.control import state as bits
from ffc_edge.control.controller import Controller
from ffc_edge.control.journal import LOW_VOLTAGE
from ffc_edge.control.short_circuit import ShortCircuitWatch
from support.control import FENCE, SPEC, stream, wobbling

LARGE = replace(SPEC, converters=(replace(SPEC.converters[0], energy_mwh=10), SPEC.converters[1]), arm_ahead_s=0.8)
NAN = math.nan


def left_out(readings_hz, period_us=20_000):
    """One station, which has read 50 Hz until then. An x for each reading that has no vote."""
    watch, marks = ShortCircuitWatch(1, 50), ""
    for number, reading_hz in enumerate([50, 50, *readings_hz]):
        (kept_hz,) = watch.screen(10**6 + number * period_us, [reading_hz])
        assert math.isnan(kept_hz) or kept_hz == reading_hz
        marks += "x" if math.isnan(kept_hz) else "."
    return marks[2:]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("offsets_hz", "marks"),
    [
        pytest.param([0.719] * 4, "....", id="a step within reach"),
        pytest.param([0.721] * 17, "x" * 15 + "..", id="a step that lasts"),
        pytest.param([0.5, 0.939], "..", id="a flank within reach"),
        pytest.param([0.5, 0.941], ".x", id="a flank beyond it"),
        pytest.param([0.5, 0.5, 0.5, 1.219], "....", id="two steps"),
        pytest.param([1, 1, 0, 0, 0, 0], "xxxx..", id="back as it was"),
        pytest.param([1, 1, 0.099, 0.099, 0.099], "xxxx.", id="back, nearly"),
        pytest.param([1, 1, 0.101, 0.101, 0.101], "xxxxx", id="not back"),
        pytest.param([1, 1, 0, 0, 1, 0, 0, 0], "xxxxxxx.", id="the line must be unbroken"),
        pytest.param([1, 1, -1, -1, -1, 0, 0, 0], "xxxxxxx.", id="a spike the other way as it clears"),
        pytest.param([1, 1, 0.5, 0.25, 0.12, 0.06, 0.03], "xxxxxx.", id="a slow flank"),
        pytest.param([1, 1.1, 1.2, 1.3, 1.4, 1.5], "xxxxxx", id="machines that speed up"),
        pytest.param([1.5, 1.5, 0.6, 0.8, 1.0], "xxxx.", id="a real fall after its phase jump"),
        pytest.param([1.5, 1.5, 0, 0.239, 0.478], "xxxx.", id="a real fall as it clears"),
        pytest.param([1.5, 1.5, 0, 0.241, 0.482], "xxxxx", id="too steep to be real"),
        pytest.param([1.5, 0.89, 1.09, 1.29], "xxx.", id="a line that just meets"),
        pytest.param([1.5, 0.91, 1.11, 1.31], "xxxx", id="a line that just misses"),
        pytest.param([1.1, 0.42, 0.32, 0.38, 0.47], "xxxx.", id="an island's trip, whose first readings are bent"),
        pytest.param([1.5, 0.11, 0.11, 0.11], "xxxx", id="a low plateau"),
        pytest.param([NAN, 0.939], "x.", id="within reach of a missing frame"),
        pytest.param([NAN, 0.941], "xx", id="beyond it"),
        pytest.param([NAN] * 9 + [2, 0, 0], "x" * 9 + "...", id="a wild frame after a gap"),
        pytest.param([NAN] * 9 + [2, 0.499], "x" * 9 + "..", id="and back, nearly"),
        pytest.param([NAN] * 9 + [2, 0.501], "x" * 9 + ".x", id="and not back"),
        pytest.param([NAN] * 19 + [2, 1], "x" * 19 + ".x", id="the longest gap"),
        pytest.param([NAN] * 20 + [2, 1], "x" * 20 + "..", id="after an outage nothing is sure"),
        pytest.param([NAN] * 20 + [2, 2, 1], "x" * 20 + "..x", id="until two agree"),
        pytest.param([15] * 16 + [0, 0], "x" * 15 + "...", id="a dead station comes back at once"),
    ],
)
def test_which_readings_are_left_out(sign, offsets_hz, marks):
    assert left_out([50 + sign * offset_hz for offset_hz in offsets_hz]) == marks


@pytest.mark.parametrize("period_us", [8_333, 20_000, 40_000])
def test_a_fall_of_11_hz_a_second_loses_no_reading_at_any_rate(period_us):
    assert "x" not in left_out([50 - 11 * n * period_us / 1e6 for n in range(1, 260_000 // period_us)], period_us)


def test_at_a_low_voltage_any_reading_is_left_out_for_as_long_as_that_lasts():
    assert left_out([LOW_VOLTAGE] * 30 + [51.5, 51.5, 50, 50, 50]) == "x" * 34 + "."
    assert left_out([LOW_VOLTAGE] * 30 + [50.3] * 15) == "x" * 44 + "."
    assert left_out([51.5, 50, 50, LOW_VOLTAGE, 50, 50, 50]) == "xxxxxx."


@pytest.mark.parametrize(
    ("struck_hz", "is_flagged"),
    [([52, 50, 50, 50], False), ([52, 52, 50, 50], True), ([52, 50, NAN, NAN], True), ([52, 50, 50, NAN], False)],
)
def test_it_is_flagged_at_the_next_tick_if_half_the_stations_are_struck(struck_hz, is_flagged):
    ticks = stream(Controller(SPEC, lambda _: [0, 0]), 1.3, lambda t: struck_hz if t == 1.02 else [50.0] * 4)
    assert [bool(tick.state & bits.SHORT_CIRCUIT) for tick in ticks[9:]] == [False, is_flagged, False, False]


def short_circuit(form, at_s, rng):
    """What it adds to a reading."""

    def added_hz(t):
        since_s = t - at_s
        share = max(0, min(since_s / 0.03, 1, (0.18 - since_s) / 0.03)) if form == "smooth" else 0 < since_s <= 0.15
        size_hz = {"high": 2, "low": -1, "smooth": 1.5, "noisy": rng.uniform(1, 2), "dip": LOW_VOLTAGE}[form]
        return size_hz * share if share else 0

    return added_hz


@pytest.mark.parametrize("rate", [25, 50, 120])
@pytest.mark.parametrize("fence", [None, FENCE], ids=["unfenced", "fenced"])
@pytest.mark.parametrize("form", ["high", "low", "smooth", "noisy", "dip"])
def test_it_starts_nothing_on_a_quiet_grid_and_withdraws_nothing_in_an_event(form, fence, rate):
    for at_s in (2.003, 2.027, 2.051, 2.075):
        added_hz = short_circuit(form, at_s, random.Random(0))
        for level_hz, expected_mw in ((50, 0), (49.3, 600)):
            controller, grid = Controller(replace(LARGE, fence=fence), lambda _: [90, 1]), wobbling(*[level_hz] * 4)
            ticks = stream(controller, 3, lambda t, g=grid, a=added_hz: [own + a(t) for own in g(t)], rate)[19:]
            # A flank that is within reach is believed, and the ceiling may answer that. At 25 frames/s, so is noise.
            within_mw = 180 if expected_mw and (form == "smooth" or (form, rate) == ("noisy", 25)) else 0
            assert [tick.setpoints_mw[0] for tick in ticks] == pytest.approx([expected_mw] * 11, abs=within_mw), at_s
            assert any(tick.state & bits.SHORT_CIRCUIT for tick in ticks)


def first_setpoint_s(hertz, is_protected=True):
    controller = Controller(replace(LARGE, fence=FENCE), lambda _: [90, 1], is_protected=is_protected)
    ticks = stream(controller, 1.6, lambda t: wobbling(*[hertz(t)] * 4)(t))
    return next(number / 10 for number, tick in enumerate(ticks, 1) if tick.setpoints_mw[0] > 0)


@pytest.mark.parametrize("at_s", [1.0, 1.02, 1.04, 1.06, 1.08])
@pytest.mark.parametrize("hz_s", [0.7, 3, 10])
def test_a_real_loss_is_answered_as_soon_as_without_the_protection(at_s, hz_s):
    def falling(t):
        return 50 - min(2.5, hz_s * max(0, t - at_s)) - 0.3 * (0 < t - at_s <= 0.05)

    assert first_setpoint_s(falling) == first_setpoint_s(falling, is_protected=False)


@pytest.mark.parametrize("at_s", [1.0, 1.02, 1.04, 1.06, 1.08])
def test_a_unit_that_trips_as_the_fault_clears_is_answered_within_a_tick_of_a_clean_loss(at_s):
    def falling(t):
        return 50 - min(2.5, 10 * max(0, t - at_s))

    after_a_fault_s = first_setpoint_s(lambda t: 51.5 if -0.15 < t - at_s <= 0 else falling(t))
    assert after_a_fault_s == pytest.approx(first_setpoint_s(falling), abs=0.11)


def test_the_vote_that_ends_a_short_circuit_is_not_waited_for_again():
    assert first_setpoint_s(lambda t: 50 if t < 0.99 else 49) == 1.3


@pytest.mark.parametrize(
    ("readings_hz", "marks"),
    [
        pytest.param([50.84375], ".", id="the largest step"),
        pytest.param([NAN] * 6 + [52, 50.5], "x" * 6 + "..", id="the furthest way back"),
        pytest.param([NAN, 50.5, 49.6], "x.x", id="a step of just the largest is sure"),
        pytest.param([52, 50, 50.375, 50.75], "xxx.", id="the steepest line"),
        pytest.param([52, 50.1, 50.1, 50.1], "xxx.", id="the most that it may miss by"),
        pytest.param([52, 49.9, 49.9, 49.9], "xxx.", id="and below"),
        pytest.param([52, 50, 50.3749999, 50.7499998], "xxx.", id="a hair less steep"),
        pytest.param([52, 50.9199999, 51.1699999, 51.4199999], "xxx.", id="a line that meets by a hair"),
    ],
)
def test_each_limit_belongs_to_the_readings_that_are_kept(readings_hz, marks):
    """At 32 frames/s, whose period a float holds exactly."""
    assert left_out(readings_hz, 31_250) == marks
