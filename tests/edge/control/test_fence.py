"""The fence in the controller, with networks that do the worst that they can."""

import math
from dataclasses import replace
from itertools import cycle, pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ffc_base.fence_terms import Block, Point
from ffc_base.schema import Invalid
from ffc_edge.control import snapshot
from ffc_edge.control import state as bits
from ffc_edge.control.controller import Controller
from ffc_edge.control.fence import Band, Request, keep_within
from ffc_edge.control.limits import limits_of
from ffc_edge.control.snapshot import BlockState
from ffc_edge.control.spec import Headroom, Output, Tuning
from ffc_edge.control.state import describe
from support.control import FENCE, SPEC, stream

# The converters rise 90 and 1.5 MW a tick, and are released by 12 and 0.2.
ROOMY = replace(SPEC, converters=(Output(1, 850, 600, 10), Output(2, 20, 10, 10)))
# Full size at 0.65 Hz, so that the figures are round.
PLAIN = replace(FENCE, ceiling=(Point(0.15, 0), Point(0.65, 1)))
CONTRACT = replace(PLAIN, floor=(Point(0.02, 0), Point(0.22, 0.1), Point(0.5, 1)))
NAN = math.nan


def fenced(actor, fence=PLAIN, **options):
    return Controller(replace(ROOMY, fence=fence), actor, **options)


def never(_):
    return [-99, -99]


def always(_):
    return [999, 999]


def broken(_):
    raise RuntimeError


def steady(hertz, stations=4):
    """It alternates from tick to tick, so that no station is frozen and no mean moves."""
    return lambda t: [hertz + 1e-7 * (-1) ** round(t * 50)] * stations + [NAN] * (4 - stations)


def told(ticks):
    return [(pytest.approx(tick.setpoints_mw[0], abs=1e-3), describe(tick.state)) for tick in ticks]


@pytest.mark.parametrize("sign", [1, -1])
def test_below_the_floor_a_setpoint_rises_at_the_rise_rate_and_then_stays_on_it(sign):
    ticks = stream(fenced(never), 0.5, steady(50 - sign * 0.6))
    assert told(ticks) == [(sign * mw, "active+floor") for mw in (90, 180, 270, 300, 300)]
    assert ticks[-1].setpoints_mw[1] == pytest.approx(sign * 5)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_network_rises_freely_up_to_the_ceiling_and_no_further(sign):
    ticks = stream(fenced(always), 0.5, steady(50 - sign * 0.4))
    assert told(ticks) == [(sign * mw, "active" + "+ceiling" * (mw == 300)) for mw in (90, 180, 270, 300, 300)]


def test_between_them_the_network_decides_and_the_state_word_says_nothing():
    controller = fenced(lambda _: [7, 0.1])
    assert told(stream(controller, 0.2, steady(49.6))) == [(7, "active"), (14, "active")]


def test_above_the_ceiling_it_is_withdrawn_at_the_rise_rate_and_may_then_act_the_other_way():
    controller = fenced(always, is_protected=False)  # or the jump would first be taken for a short circuit
    assert told(stream(controller, 1, steady(49.3)))[-1] == (600, "active+limited")
    ticks = stream(controller, 1, steady(50.4))
    assert [tick.setpoints_mw[0] for tick in ticks] == pytest.approx([510, 420, 330, 240, 150, 60, 0, -90, -180, -270])
    assert [bool(tick.state & bits.CEILING) for tick in ticks] == [True] * 7 + [False] * 3


def test_the_ceiling_comes_down_ahead_of_a_frequency_that_is_returning():
    controller = fenced(always)
    stream(controller, 1, steady(49.5))
    ticks = stream(controller, 0.6, lambda t: [49.5 + 0.2 * t] * 4)
    # The level is 0.398 Hz, and will be 0.06 Hz less in 0.3 s.
    assert told(ticks)[-1] == (600 * (0.338 - 0.15) / 0.5, "active+ceiling")


def test_where_they_cross_the_floor_stands():
    controller = fenced(always, replace(PLAIN, ceiling=(Point(1, 0), Point(2, 1))))
    assert told(stream(controller, 0.5, steady(49.4)))[-1] == (300, "active+ceiling")


@pytest.mark.parametrize("actor", [broken, lambda _: [NAN, 0], lambda _: [1]])
def test_if_the_network_fails_and_the_data_is_good_the_floor_and_the_ceiling_still_act(actor):
    controller = fenced(actor)
    stream(controller, 2, steady(50))
    assert told(stream(controller, 3, steady(49.4)))[-1] == (300, "active+actor_fault+floor")
    assert [tick.setpoints_mw[0] for tick in stream(controller, 0.4, steady(50))] == pytest.approx([210, 120, 30, 0])


def test_without_good_data_it_decides_nothing_and_the_setpoints_are_held():
    controller = fenced(never)
    stream(controller, 0.2, steady(49.3))
    ticks = [*stream(controller, 0.1, steady(NAN)), controller.silence(0.3)]
    assert told(ticks) == [(180, "active+holding+bad_data"), (180, "active+holding+silent")]


def test_a_lone_station_keeps_the_floor_up_but_cannot_start_it():
    blocked = replace(PLAIN, block=Block(0.3, 1, 5))
    controller = fenced(never, blocked)
    assert told(stream(controller, 0.5, steady(49.4, stations=1)))[-1] == (0, "degraded")
    assert not snapshot.take(controller).block.left_us
    controller = fenced(never)
    stream(controller, 0.1, steady(49.4, stations=2))
    assert told(stream(controller, 0.5, steady(49.4, stations=1)))[-1] == (300, "active+degraded+floor")


def test_a_stop_releases_through_the_floor_and_still_obeys_the_ceiling():
    controller = fenced(never)
    stream(controller, 0.5, steady(49.4))
    controller.stop()
    assert told(stream(controller, 0.1, steady(49.4))) == [(288, "active+releasing+stopping")]
    assert told(stream(controller, 0.1, steady(50))) == [(198, "active+releasing+stopping+ceiling")]
    stream(controller, 1, steady(50))
    assert told(stream(controller, 1, steady(49.3)))[-1] == (0, "active+stopping")


def test_the_guard_has_the_last_word():
    controller = fenced(never, headroom=[Headroom(inject_mw=100), Headroom(inject_mw=0)])
    assert told(stream(controller, 0.5, steady(49.3)))[-1] == (100, "active+limited+floor")


@pytest.mark.parametrize("at_s", [0.02 * frame for frame in range(1, 6)])
def test_a_phase_jump_lifts_nothing_and_starts_no_block(at_s):
    # The fence must stand this by itself, though so large a jump is also taken for a short circuit.
    controller = fenced(never, replace(PLAIN, block=Block(0.11, 1, 5)), is_protected=False)
    stream(controller, 1, steady(49.9))
    ticks = stream(controller, 1, lambda t: [47.5 if at_s - 0.01 < t < at_s + 0.05 else 49.9] * 4)
    assert not any(tick.state & bits.FLOOR for tick in ticks)


def test_a_contracted_curve_is_followed_inside_the_arming_band_where_the_network_has_no_say():
    controller = fenced(always, CONTRACT)
    assert told(stream(controller, 0.2, steady(49.88))) == [(30, "active+floor")] * 2
    assert told(stream(controller, 1, steady(50.07)))[-1] == (-15, "active+floor")
    assert told(stream(controller, 1, steady(50.01)))[-1] == (0, "idle")


def test_it_faces_the_way_of_the_level_and_not_of_one_stray_point():
    controller = fenced(never, CONTRACT)
    assert stream(controller, 0.1, lambda t: [50.01 if t > 0.09 else 49.88] * 4)[-1].setpoints_mw[0] > 0


@pytest.mark.parametrize(
    ("direction", "sign", "mw"),
    [("both", 1, 300), ("both", -1, -300), ("inject", 1, 300), ("inject", -1, 0), ("absorb", -1, -300)],
)
def test_a_block_stands_for_its_time_above_the_ceiling_and_is_released_gently(direction, sign, mw):
    controller = fenced(never, replace(PLAIN, block=Block(0.3, 0.5, 2, direction)))
    stream(controller, 0.5, steady(50 - sign * 0.35))
    sizes = [tick.setpoints_mw[0] for tick in stream(controller, 4.5, steady(50))]
    assert sizes == pytest.approx([mw] * 16 + [mw * (1 - n / 25) for n in range(1, 26)] + [0] * 4)


def test_a_blocks_time_runs_on_through_silence_and_passes_to_the_next_model():
    controller = fenced(never, replace(PLAIN, block=Block(0.3, 0.5, 2)))
    stream(controller, 0.2, steady(50.35))
    controller.silence(0.3)
    state = snapshot.take(controller)
    assert state.block == BlockState("absorb", 4_100_000, False, False)
    for block, kept in (
        (Block(0.3, 0.5, 2), state.block),
        (Block(0.3, 0.5, 1), replace(state.block, left_us=3_500_000)),
        (None, None),
    ):
        heir = fenced(never, replace(PLAIN, block=block))
        assert snapshot.take(heir).block == (block and BlockState("inject", 0, False, True))
        snapshot.restore(heir, state)
        assert snapshot.take(heir).block == kept
    snapshot.restore(unfenced := Controller(ROOMY, never), state)
    assert snapshot.take(unfenced).block is None


def test_a_floor_that_calls_for_the_other_direction_ends_a_block_for_good():
    controller = fenced(never, replace(CONTRACT, block=Block(0.3, 1, 30)))
    stream(controller, 1, steady(49.65))
    assert told(stream(controller, 1.5, steady(50.12)))[-1] == (-30, "active+floor")
    assert told(stream(controller, 1.5, steady(49.88)))[-1] == (30, "active+floor")
    assert snapshot.take(controller).block.cut


def test_while_the_floor_calls_for_the_other_direction_no_trend_leaves_room_in_this_one():
    controller = fenced(always, replace(CONTRACT, ahead_s=1), is_protected=False)
    stream(controller, 1, steady(49.3))
    stream(controller, 0.2, steady(51))
    # The level is 0.1 Hz high, and its trend points far below nominal.
    assert stream(controller, 0.2, steady(50.1))[-1].setpoints_mw[0] == pytest.approx(240)


@pytest.mark.parametrize(("actor", "fence", "hertz"), [(broken, PLAIN, 49.3), (never, CONTRACT, 49.8)])
def test_once_the_energy_has_ended_the_floor_gets_no_refill_until_it_lets_go(actor, fence, hertz):
    controller = fenced(actor, fence, headroom=[Headroom(energy_mwh=0.05)] * 2, tuning=Tuning(refill_s=60))
    stream(controller, 8, steady(hertz))
    assert not any(tick.setpoints_mw[0] for tick in stream(controller, 5, steady(hertz)))
    stream(controller, 5, steady(50))
    assert stream(controller, 0.5, steady(hertz))[-1].setpoints_mw[0] > 1


@pytest.mark.parametrize(
    ("band", "size", "change", "asked"),
    [
        (Band(0.25, 0.5), 300, 0, Request(0)),
        (Band(0.25, 0.5), 150, 0, Request(0)),
        (Band(0.25, 0.5), 155, NAN, Request(-5, is_lifted=True)),
        (Band(0.25, 0.5), 0, 999, Request(90)),
        (Band(0.25, 0.5), 305, -99, Request(-12)),
        (Band(0.25, 0.5), 320, -99, Request(-20, is_withdrawn=True)),
        (Band(0, 1), 5, -12, Request(-12)),
        (Band(0, 1), 590, 90, Request(90)),
    ],
)
def test_it_is_said_to_decide_only_where_it_changes_what_the_guard_would_do(band, size, change, asked):
    assert keep_within(band, size, change, limits_of(ROOMY, ROOMY.converters[0], Headroom())) == asked


def test_a_bundle_cannot_release_faster_than_its_fence_withdraws():
    assert replace(ROOMY, fence=PLAIN, release_per_s=1.5).fence
    with pytest.raises(Invalid, match=r"^release_per_s: must not exceed rise_per_s$"):
        replace(ROOMY, fence=PLAIN, release_per_s=1.6)


@pytest.mark.slow_for_mutants
@settings(max_examples=150)
@given(
    st.lists(st.lists(st.floats() | st.floats(-100, 100), min_size=2, max_size=2), min_size=1, max_size=6),
    st.lists(st.sampled_from([-0.9, -0.55, -0.3, 0.05, 0.3, 0.55, 0.62, 0.9]), min_size=2, max_size=5),
    st.sampled_from([PLAIN, CONTRACT]),
)
def test_whatever_the_network_a_steady_frequency_brings_the_setpoint_between_the_curves(answers, levels, fence):
    answer, ticks = cycle(answers), []
    controller = fenced(lambda _: next(answer), fence)
    for level in levels:
        ticks += stream(controller, 2, steady(50 - level))
        owed = (
            (abs(level) - 0.5) / 0.2
            if fence is PLAIN
            else max((abs(level) - 0.02) / 2, 0.1 + (abs(level) - 0.22) / 0.28 * 0.9)
        )
        floor = min(max(owed, 0), 1)
        ceiling = min(max((abs(level) - 0.15) / 0.5, floor), 1)
        assert floor - 1e-5 <= math.copysign(1, level) * ticks[-1].setpoints_mw[0] / 600 <= ceiling + 1e-5
    for before, after in pairwise(ticks):
        old, new = before.setpoints_mw[0], after.setpoints_mw[0]
        assert old * new >= 0 and -(90 if after.state & bits.CEILING else 12) - 1e-9 <= abs(new) - abs(old) <= 90 + 1e-9
