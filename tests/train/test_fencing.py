"""The default curves, declared ones, and what the fence does for the grid."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ffc_base.fence_terms import Point
from ffc_edge.control.curves import ahead_hz, level_hz
from ffc_grid.case import load_case, parse_case, read_case_text
from ffc_grid.contingency import step_at
from ffc_grid.plants.closed_loop import scores, simulate
from ffc_grid.plants.fence_loop import hunting_slope
from ffc_grid.scoring import score
from ffc_grid.standard import standard_sizes_mw, standard_suite
from ffc_train.fencing import fence_for, steady_fence, too_steep
from ffc_train.policy import play_as_benched, spec_for, through_guard
from ffc_train.swings import ripple_hz, swings
from support.common import ffc, refused
from support.control import FENCE
from support.fences import always, losses_and_sheddings, machines_hz, never, swings_back_hz
from support.island import ISLAND, trip


def control(case, actor, fence=FENCE):
    return through_guard(spec_for(case, fence=fence), actor)


def declared(text):
    Path("a.toml").write_text(read_case_text("ieee14") + "\n[fence]\n" + text)
    return "a.toml"


def test_the_default_of_ieee14(ieee14):
    assert fence_for(ieee14) == FENCE


def test_a_network_that_never_acts_is_caught_and_one_that_always_adds_is_cheap(ieee14):
    steps = [step_at(ieee14, bus, mw) for bus in ieee14.buses for mw in (1000, -1000)]
    peaks_hz = [np.abs(machines_hz(ieee14, trace)).max() for trace in simulate(ieee14, steps, control(ieee14, never))]
    assert 0.5 < min(peaks_hz) <= max(peaks_hz) <= 0.62
    assert max(score.effort_mw_s for score in scores(ieee14, steps, control(ieee14, always))) <= 4000


def test_the_swing_back_is_never_worse_than_with_no_controller(ieee14, actor):
    sweep = losses_and_sheddings(ieee14, (700, 1100, 1500), (0.7, 1.2), (0.4, 1.2, 3))
    for network in (actor, always):
        own_hz, free_hz = swings_back_hz(ieee14, sweep, control(ieee14, network)).T
        assert (own_hz <= free_hz + 0.01).all()
    own_hz, free_hz = swings_back_hz(ieee14, sweep, control(ieee14, actor, None)).T
    assert (own_hz - free_hz).max() > 0.2


def test_it_costs_the_trained_policy_nothing(ieee14, actor):
    suite = standard_suite(ieee14)
    assert scores(ieee14, suite, control(ieee14, actor)) == scores(ieee14, suite, control(ieee14, actor, None))


def ripple_mw(case, fence, network, **conditions):
    """How far a setpoint strays from a smooth line, after 20 s on a curve. With no governors, the event never ends."""
    lasting = replace(case, machine=tuple(replace(machine, droop=1e6) for machine in case.machine))
    step = step_at(
        case, case.suite_buses[-1], 0.9 * standard_sizes_mw(case)[-1], noise_hz=0, duration_s=22, **conditions
    )
    (trace,) = simulate(lasting, [step], control(case, lambda seen: network(seen)[: len(case.converter)], fence))
    late_mw, times = trace.setpoints_mw[-200::10, 0], np.arange(20)
    assert 0 < late_mw.min() <= late_mw.max() < 600
    return np.abs(late_mw - np.polyval(np.polyfit(times, late_mw, 2), times)).max()


@pytest.mark.parametrize(
    ("name", "delays_s"),
    [("ieee14", (0.02, 0.04, 0.08, 0.1)), ("ieee14-local", (0.02, 0.04, 0.08, 0.1)), ("paper", (0.01, 0.02))],
)
@pytest.mark.parametrize("network", [always, lambda _: [-1e6] * 2])
def test_on_the_default_curves_nothing_hunts(name, delays_s, network):
    case = load_case(name)
    for inertia in (0.7, 1.3):
        assert max(ripple_mw(case, fence_for(case), network, inertia=inertia, delay_s=own) for own in delays_s) < 0.1


@pytest.mark.parametrize(("factor", "hunts"), [(0.8, False), (1.25, True)])
def test_the_slope_at_which_it_is_said_to_hunt_is_where_the_real_controller_does(ieee14, factor, hunts):
    weights = tuple(ahead_hz(unit, 0.3) for unit in np.eye(20).tolist())
    slope = factor * hunting_slope(ieee14, 1.0, 4, weights)
    fence = replace(FENCE, ceiling=(Point(0.25, 0), Point(0.25 + 1 / slope, 1)))
    assert (ripple_mw(ieee14, fence, always, delay_s=0.04) > 20) == hunts


def test_the_curves_follow_the_cases_limit_and_its_converters(ieee14):
    wide = fence_for(replace(ieee14, limits=replace(ieee14.limits, frequency_hz=0.8)))
    assert (wide.floor[0].hz, wide.floor[1].hz, wide.ceiling[0].hz) == (0.8, 1.12, 0.24)
    strong = replace(ieee14, converter=tuple(replace(own, limit_mw=2400) for own in ieee14.converter))
    start, end = fence_for(strong).floor
    stable = hunting_slope(strong, 1.3, 5, tuple(level_hz(unit) for unit in np.eye(20).tolist()))
    assert end.hz > 1 and 1.5 / (end.hz - start.hz) <= stable


def test_what_a_case_declares_stands_and_the_rest_is_the_default():
    block = 'block = { trigger_hz = 0.3, share = 0.5, for_s = 5, direction = "Inject" }'
    fence = fence_for(load_case(declared(f"floor = [{{ hz = 0.1, share = 0 }}, {{ hz = 0.6, share = 1 }}]\n{block}")))
    assert (fence.floor[0].hz, fence.ceiling, fence.block.direction) == (0.1, FENCE.ceiling, "inject")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("floor = [{ hz = 0.5, share = 0 }]", "fence.floor: must have from 2 to 8 points, not 1"),
        ("floor = []", "fence.floor: must have from 2 to 8 points, not 0"),
        ("floor = [{ hz = 0.5, share = 0.1 }, { hz = 1, share = 1 }]", "fence.floor[1].share: must be 0"),
        ("ceiling = [{ hz = 0.5, share = 0 }, { hz = 0.5, share = 1 }]", "fence.ceiling[2].hz: must be at least 1 mHz"),
        ("floor = [{ hz = 0.5, share = 0 }, { hz = 1, share = 0 }]", "fence.floor: never leaves zero"),
        ("floor = [{ hz = 0.5, share = 0 }, { hz = 1, share = 1 }, { hz = 2, share = 0.5 }]", "[3].share: must not be"),
        ("floor = [{ hz = 49.5, share = 0 }, { hz = 49, share = 1 }]", "fence.floor[1].hz: must be at most 3"),
        ("floor = [{ hz = 0.5, share = 0 }, { hz = 1, share = 100 }]", "fence.floor[2].share: must be at most 1"),
        ("block = { trigger_hz = 0.3, share = 1 }", "fence.block.for_s: is missing"),
        (
            "floor = [{ hz = 0.5, share = 0 }, { hz = 0.52, share = 1 }]",
            "fence.floor[2]: rises by 50 of the size per Hz",
        ),
    ],
)
def test_a_bad_fence_is_refused_before_training(text, words):
    assert words in refused("train", "--case", declared(text), "--out", "run") and not Path("run").exists()


def test_check_shows_the_fence_and_names_a_curve_that_would_hunt_at_another_delay():
    done = ffc("case", "check", declared("ceiling = [{ hz = 0.2, share = 0 }, { hz = 0.45, share = 1 }]"), code=1)
    assert "Floor: 0 % at 0.5 Hz, 100 % at 0.7 Hz" in done.out and "fence.ceiling[2]: rises by 4 " in done.out


def test_where_machines_swing_the_ceiling_looks_less_far_ahead_so_that_it_stays_steady(ieee14):
    loose = tuple(replace(machine, damper_pu=0.0) for machine in ieee14.machine)
    weak = tuple(replace(branch, x_pu=4 * branch.x_pu) for branch in ieee14.branch)
    case = replace(ieee14, machine=loose, branch=weak)
    case = replace(case, pmu=replace(ieee14.pmu, buses=(3,)), suite=replace(ieee14.suite, buses=(3,)))
    fence = fence_for(case)
    assert swings(case) and not swings(ieee14) and ripple_hz(case, fence.ahead_s) < 0.04 < ripple_hz(case, 0.1)

    def withdrawn_mw(own):
        (trace,) = simulate(case, [step_at(case, 3, 1000)], control(case, always, own))
        return -np.diff(trace.setpoints_mw[:350, 0]).clip(max=0).sum()

    assert withdrawn_mw(fence) < 0.7 * withdrawn_mw(replace(fence, ahead_s=0.3))


def test_a_ceiling_that_would_keep_out_what_a_trip_needs_is_steep_and_closes_slowly():
    flat, fence = steady_fence(ISLAND), fence_for(ISLAND)
    assert flat.ceiling[1].hz > 2 and (fence.ceiling[1].hz, fence.closes_per_s, fence.floor) == (1, 0.2, flat.floor)
    steep = load_case(declared("ceiling = [{ hz = 0.2, share = 0 }, { hz = 0.25, share = 1 }]\ncloses_per_s = 0.1"))
    assert fence_for(steep).closes_per_s == 0.1 and not list(too_steep(steep, with_corners=True))


@pytest.mark.parametrize(("point", "bus"), [("night", 107), ("midday", 104), ("peak", 107)])
def test_behind_it_a_network_that_always_adds_sheds_no_load_and_is_never_withdrawn_at_once(point, bus):
    case = ISLAND.at(point)
    spec, event = replace(spec_for(case, fence=fence_for(ISLAND)), arm_ahead_s=0.8, ticks_early=True), trip(case, bus)
    trace = play_as_benched(case, event, "detailed", spec, lambda _: [1e6])
    assert (
        not score(case, event, trace).shed_mw
        and np.diff(trace.setpoints_mw[:, 0]).min() > -1
        and trace.setpoints_mw.min() == 0
    )


def test_so_is_one_that_would_open_too_late_for_a_trip_but_none_may_close_fast():
    small = parse_case(read_case_text("island").replace("limit_mw = 20", "limit_mw = 7"), "a")
    flat = steady_fence(small)
    assert flat.ceiling[1].hz == 1 and flat.ahead_s < 0.2 and fence_for(small).closes_per_s
    assert "closes_per_s: must be at most 0.5" in refused("case", "check", declared("closes_per_s = 10"))
