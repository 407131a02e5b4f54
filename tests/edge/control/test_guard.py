"""Whatever the bytes and whatever the actor, setpoints are finite and within size, rate and energy."""

import math
from itertools import cycle

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from ffc_edge.control import state as bits
from ffc_edge.control.controller import Controller
from ffc_edge.control.guard import Direction, Guard
from ffc_edge.control.journal import Sample
from ffc_edge.control.spec import Headroom, Tuning
from ffc_edge.model.site import Site, SiteConverter
from ffc_edge.service.engine import Engine
from ffc_edge.wire.c37.config import encode_config
from support.control import SPEC, START_US
from support.lines import config_of, frame_of

SITE = Site(converter=(SiteConverter(1, inject_mw=400), SiteConverter(2, absorb_mw=5)), faults=Tuning(refill_s=1e12))
any_changes = st.lists(st.floats() | st.floats(-100, 100) | st.just(1e9), min_size=2, max_size=2)
outputs = st.lists(any_changes, min_size=1, max_size=8)
pushes = st.lists(st.floats(20, 200) | st.just(1e9), min_size=2, max_size=2)
# Any output at all, among enough that push to keep the setpoints up.
eager_outputs = st.lists(st.tuples(pushes, pushes, any_changes), min_size=1, max_size=4).map(lambda rows: sum(rows, ()))
hertz = st.sampled_from([49.0, 49.6, 50.0, 50.8, 65.536, math.nan]) | st.floats(width=32)
events = st.tuples(
    st.integers(40, 200),
    st.sampled_from([20_000, 8_333, 40_000]),
    st.sampled_from([[49.0] * 4, [49.6] * 4, [50.8] * 4, [50.4, 50.4, math.nan, 49]]),
)
troubles = st.one_of(
    st.binary(max_size=60),
    st.sampled_from([0.1, 0.3, 0.5]),
    st.tuples(
        st.integers(1, 200),
        st.sampled_from([20_000, 20_000, 8_333, 40_000, 300_000, 0, -20_000, 10**9]),
        hertz.map(lambda value: [value] * 4) | st.lists(hertz, min_size=4, max_size=4),
    ),
)
# Every trouble strikes in the middle of an event.
scripts = st.lists(st.tuples(events, troubles, troubles), min_size=1, max_size=4).map(lambda rows: sum(rows, ()))


def play(answers, script):
    """Each tick, with the time before it where its stamp does not tell: in silence, or across a jump of the clock."""
    answer, config, time_us = cycle(answers), config_of(), START_US
    engine, ticks = Engine(SPEC, lambda _: next(answer), SITE), []
    engine.feed([encode_config(config, 0)])
    for move in script:
        if isinstance(move, float):
            ticks.append((engine.controller.silence(move), move))
        elif isinstance(move, bytes):
            assert engine.feed([move]) is None
        else:
            for n in range(move[0]):
                time_us += move[1]
                wobble = [value + n % 7 * 1e-4 if abs(value) < 100 else value for value in move[2]]
                stamp_us, own_us = engine.controller.last_stamp_us, engine.controller.last_own_us
                if tick := engine.feed([frame_of(config, time_us, wobble)]):
                    taken_us = 100_000 if own_us is None else engine.controller.last_own_us - own_us
                    has_jumped = own_us is None or taken_us != tick.time_us - stamp_us
                    ticks.append((tick, taken_us / 1e6 if has_jumped else None))
    assert {len(engine.encode(tick)) for tick, _ in ticks} == {engine.encoder.config.frame_size}
    return ticks


def assert_within_every_limit(ticks):
    before, spent_mw_s, stamp_us = [0.0, 0.0], 0.0, None
    for tick, unstamped_s in ticks:
        spent_mw_s += before[0] * ((tick.time_us - stamp_us) / 1e6 if unstamped_s is None else unstamped_s)
        assert abs(spent_mw_s) <= 0.25 * 3600 * 1.001
        assert -600 <= tick.setpoints_mw[0] <= 400 and -5 <= tick.setpoints_mw[1] <= 10
        for old, new, limit in zip(before, tick.setpoints_mw, (600, 10)):
            fall_s = 0.5 if tick.state & bits.LIMITED else 0.1
            assert -0.2 * limit * fall_s - 1e-9 <= abs(new) - abs(old) <= 0.15 * limit + 1e-9
            assert old * new >= 0
        before, stamp_us = tick.setpoints_mw, tick.time_us


@pytest.mark.slow_for_mutants
def test_any_bytes_and_any_actor_stay_within_every_limit():
    shares_off_zero, limited = [], []

    @settings(max_examples=300, phases=[Phase.generate])  # shrinking scripts this long takes minutes
    @given(eager_outputs, scripts)
    def holds(answers, script):
        ticks = play(answers, script)
        assert_within_every_limit(ticks)
        shares_off_zero.append(sum(any(tick.setpoints_mw) for tick, _ in ticks) / len(ticks))
        limited.append(any(tick.state & bits.LIMITED for tick, _ in ticks))

    holds()
    # At zero every limit holds by itself, so the examples must be elsewhere.
    assert sum(share > 0.5 for share in shares_off_zero) > 0.75 * len(shares_off_zero)
    assert sum(limited) > 0.5 * len(limited)


@pytest.mark.slow_for_mutants
@given(st.sampled_from(Direction), st.floats(0.001, 2), st.lists(st.floats(0.05, 0.5), min_size=1, max_size=9), outputs)
def test_the_energy_budget_is_never_overdrawn_and_the_ramp_out_keeps_its_rate(direction, budget_mwh, gaps, answers):
    guard = Guard(SPEC, [Headroom(energy_mwh=budget_mwh), Headroom()], 3600)
    guard.face(direction)
    size, spent_mw_s = 0.0, 0.0
    for _, elapsed_s, changes in zip(range(400), cycle(gaps), cycle([*answers, *[[90, 1]] * 8])):
        spent_mw_s += size * elapsed_s
        guard.step(changes, elapsed_s)
        old, size = size, guard.sizes_mw()[0]
        assert spent_mw_s <= min(budget_mwh, 0.25) * 3600 + 1e-6
        assert old - size <= 120 * max(elapsed_s, 0.1) + 1e-9


@pytest.mark.slow_for_mutants
@given(outputs, st.lists(st.floats(-0.06, 0.06), min_size=30, max_size=60), hertz, st.integers(0, 3))
def test_no_actor_and_no_single_liar_can_act_on_a_quiet_grid(answers, drift, lie, liar):
    answer = cycle(answers)
    controller = Controller(SPEC, lambda _: next(answer))
    for n, deviation in enumerate(drift):
        controller.observe(Sample(START_US + n * 20_000, [lie if pmu == liar else 50 + deviation for pmu in range(4)]))
        tick = controller.decide()
        assert tick is None or [mw.hex() for mw in tick.setpoints_mw] == [(0.0).hex()] * 2


def guard_at(size_mw, direction, headroom=None):
    guard = Guard(SPEC, [headroom or Headroom(), Headroom()], 60)
    guard.face(direction)
    guard.channels[0].size_mw = size_mw
    return guard


@pytest.mark.parametrize("direction", Direction)
@pytest.mark.parametrize(
    ("change", "size"), [(89.9, 289.9), (90.1, 290), (math.inf, 290), (-11.9, 188.1), (-12.1, 188), (math.nan, 188)]
)
def test_rates_at_their_boundaries(direction, change, size):
    guard = guard_at(200, direction)
    assert guard.step([change, -1], 0.1) is False
    assert guard.setpoints_mw() == [pytest.approx(direction * size), 0] and str(guard.setpoints_mw()[1]) == "0.0"


@pytest.mark.parametrize(("direction", "room_mw"), [(Direction.INJECT, 210), (Direction.ABSORB, 220)])
def test_headroom_holds_each_way_and_is_reported(direction, room_mw):
    guard = guard_at(200, direction, Headroom(210, 220))
    assert [guard.step([change, 0], 0.1) for change in (room_mw - 200, 0.1)] == [False, True]
    assert guard.sizes_mw() == [room_mw, 0]


def test_size_holds_where_there_is_headroom_and_energy_to_spare():
    guard = guard_at(0, Direction.INJECT)
    assert [guard.step([0, 1.5], 0.1) for _ in range(7)] == [False] * 6 + [True] and guard.sizes_mw() == [0, 10]


def test_the_direction_changes_only_with_every_setpoint_at_zero():
    guard = Guard(SPEC, [Headroom(), Headroom()], 60)
    for changes, setpoints in (([0, 0.1], [0, 0.1]), ([5, -1], [5, 0]), ([-9, 0], [0, 0]), ([5, 0], [-5, 0])):
        guard.step(changes, 0.1)
        assert guard.setpoints_mw() == setpoints
        guard.face(Direction.ABSORB)


@pytest.mark.parametrize("direction", Direction)
def test_energy_is_booked_for_the_time_that_a_setpoint_stood(direction):
    guard = guard_at(200, direction)
    guard.step([50, 0], 0.25)
    guard.step([0, 0], 0.5)
    assert guard.channels[0].budget.spent_mw_s == direction * 175
    guard.refill(2)
    assert guard.channels[0].budget.spent_mw_s == direction * 145


@pytest.mark.parametrize("direction", Direction)
def test_it_ramps_out_before_the_budget_ends(direction):
    guard, sizes = guard_at(0, direction), []
    for _ in range(200):
        held_back = guard.step([90, 0], 0.1)
        sizes.append(guard.sizes_mw()[0])
    assert 880 < sum(sizes) * 0.1 <= 900 and not any(sizes[100:]) and held_back


@pytest.mark.parametrize(("found_mw", "taken_mw"), [(0.5, 0.5), (-0.5, -0.5), (211, 210), (-221, -220), (0, 0)])
def test_a_standing_setpoint_is_taken_up_within_headroom_whichever_way_it_was_facing(found_mw, taken_mw):
    for direction in Direction:
        guard = guard_at(50, direction, Headroom(210, 220))
        guard.resume(0, found_mw)
        assert guard.setpoints_mw() == [taken_mw, 0] and (found_mw or guard.direction is direction)


def test_a_standing_setpoint_is_never_taken_up_beyond_its_size_or_against_the_others():
    guard = guard_at(50, Direction.INJECT)
    for found_mw, taken_mw in ((11, 10), (-3, 0)):
        guard.resume(1, found_mw)
        assert guard.setpoints_mw() == [50, taken_mw]


def test_only_what_the_fence_withdraws_falls_at_the_rise_rate():
    guard = guard_at(300, Direction.INJECT)
    guard.channels[1].size_mw = 5
    guard.step([-200, -200], 0.1, withdrawn=[0])
    assert guard.sizes_mw() == pytest.approx([210, 4.8])
