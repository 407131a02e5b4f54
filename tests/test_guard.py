"""Whatever the bytes and whatever the actor, setpoints are finite and within size, rate and energy."""

import math
from itertools import cycle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ffc_edge import state as bits
from ffc_edge.c37.config import encode_config
from ffc_edge.controller import Controller
from ffc_edge.engine import Engine
from ffc_edge.guard import Guard
from ffc_edge.site import Site, SiteConverter
from ffc_edge.spec import Headroom, Output, Spec
from support.lines import START_US, config_of, frame_of

SPEC = Spec(50, (1, 2, 3, 4), (Output(1, 850, 600, 0.25), Output(2, 20, 10, 10)), 0.25, 1.5, 0.2)
SITE = Site(converter=(SiteConverter(1, inject_mw=400), SiteConverter(2, absorb_mw=5)))
outputs = st.lists(
    st.lists(st.floats() | st.floats(-100, 100) | st.just(1e9), min_size=2, max_size=2), min_size=1, max_size=8
)
hertz = st.sampled_from([49.0, 49.6, 50.0, 50.8, 65.536, math.nan]) | st.floats(width=32)
moves = st.one_of(
    st.binary(max_size=60),
    st.sampled_from([0.1, 0.3, 0.5]),
    st.tuples(
        st.integers(1, 200),
        st.sampled_from([20_000, 20_000, 8_333, 40_000, 300_000, 0, -20_000, 10**9]),
        hertz.map(lambda value: [value] * 4) | st.lists(hertz, min_size=4, max_size=4),
    ),
)


@settings(max_examples=300)
@given(outputs, st.lists(moves, max_size=12))
def test_any_bytes_and_any_actor_stay_within_every_limit(answers, script):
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
                if tick := engine.feed([frame_of(config, time_us, wobble)]):
                    ticks.append((tick, None))
    before, spent_mw_s, stamp_us = [0.0, 0.0], 0.0, None
    for tick, silent_s in ticks:
        stamped_s = (tick.time_us - stamp_us) / 1e6 if stamp_us else 0.1
        elapsed_s = silent_s or (stamped_s if 0 < stamped_s <= 0.5 else 0.06)
        spent_mw_s += before[0] * elapsed_s
        assert abs(spent_mw_s) <= 0.25 * 3600 * 1.01  # the slack is what refills during the longest script
        assert -600 <= tick.setpoints_mw[0] <= 400 and -5 <= tick.setpoints_mw[1] <= 10
        for old, new, limit in zip(before, tick.setpoints_mw, (600, 10)):
            fall_s = 0.5 if tick.state & bits.LIMITED else 0.1
            assert -0.2 * limit * fall_s - 1e-9 <= abs(new) - abs(old) <= 0.15 * limit + 1e-9
            assert old * new >= 0
        assert len(engine.encode(tick)) == engine.encoder.config.frame_size
        before, stamp_us = tick.setpoints_mw, None if silent_s else tick.time_us


@given(
    st.sampled_from([1.0, -1.0]), st.floats(0.001, 2), st.lists(st.floats(0.05, 0.5), min_size=1, max_size=9), outputs
)
def test_the_energy_budget_is_never_overdrawn_and_the_ramp_out_keeps_its_rate(direction, budget_mwh, gaps, answers):
    guard = Guard(SPEC, [Headroom(energy_mwh=budget_mwh), Headroom()], 3600)
    guard.direction, size, spent_mw_s = direction, 0.0, 0.0
    for _, elapsed_s, changes in zip(range(400), cycle(gaps), cycle([*answers, *[[90, 1]] * 8])):
        spent_mw_s += size * elapsed_s
        old, size = size, guard.step(changes, elapsed_s)[0]
        assert spent_mw_s <= min(budget_mwh, 0.25) * 3600 + 1e-6
        assert old - size <= 120 * max(elapsed_s, 0.1) + 1e-9


@given(outputs, st.lists(st.floats(-0.06, 0.06), min_size=30, max_size=60), hertz, st.integers(0, 3))
def test_no_actor_and_no_single_liar_can_act_on_a_quiet_grid(answers, drift, lie, liar):
    answer = cycle(answers)
    controller = Controller(SPEC, lambda _: next(answer))
    for n, deviation in enumerate(drift):
        controller.observe(START_US + n * 20_000, [lie if pmu == liar else 50 + deviation for pmu in range(4)])
        tick = controller.decide()
        assert tick is None or [mw.hex() for mw in tick.setpoints_mw] == [(0.0).hex()] * 2


@pytest.mark.parametrize(
    ("change", "size"), [(89.9, 289.9), (90.1, 290), (math.inf, 290), (-11.9, 188.1), (-12.1, 188), (math.nan, 188)]
)
def test_rates_at_their_boundaries(change, size):
    guard = Guard(SPEC, [Headroom(), Headroom()], 3600)
    guard.sizes_mw = [200.0, 0.0]
    assert guard.step([change, -1], 0.1) == [pytest.approx(size), 0]


@pytest.mark.parametrize("direction", [1.0, -1.0])
def test_it_ramps_out_before_the_budget_ends_and_refills_only_at_rest(direction):
    guard = Guard(SPEC, [Headroom(), Headroom(0, 0)], 60)
    guard.direction = direction
    sizes = [guard.step([90, 90], 0.1)[0] for _ in range(200)]
    assert 880 < sum(sizes) * 0.1 <= 900 and not any(sizes[100:]) and guard.limited
    for _ in range(600):
        guard.step(guard.release, 0.1)
    assert guard.channels[0].spent_mw_s == 0 and guard.step([90, 90], 0.1) == [90, 0]


@pytest.mark.parametrize("direction", [1.0, -1.0])
def test_what_a_converter_reports_is_not_refilled(direction):
    guard = Guard(SPEC, [Headroom(), Headroom()], 60)
    guard.direction, guard.channels[0].spent_mw_s = direction, direction * 100
    guard.channels[0].report_storage(0, 0)
    for _ in range(100):
        guard.step(guard.release, 0.1)
    assert guard.step([90, 0], 0.1)[0] == 0
