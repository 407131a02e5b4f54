import math
from dataclasses import replace

import pytest

from ffc_edge.control import snapshot
from ffc_edge.control import state as bits
from ffc_edge.control.controller import Controller
from ffc_edge.control.guard import Direction
from ffc_edge.control.spec import Tuning
from ffc_edge.control.split import SplitWatch
from ffc_edge.control.vote import Vote, take_vote
from support.control import FENCE, SPEC, stream, wobbling

LARGE = replace(SPEC, converters=tuple(replace(SPEC.converters[0], bus=bus, energy_mwh=10) for bus in (1, 2)))
NAN = math.nan


def watched(*moments, sign=1, buses=(1, 2, 3, 4)):
    """Each moment is the stations' distances from nominal. Returns who is barred, and whether two oppose."""
    watch = SplitWatch(replace(SPEC, pmu_buses=buses), Tuning(disagree_hz=0.25))
    for offsets_hz in moments:
        readings_hz = [50 + sign * offset_hz for offset_hz in offsets_hz]
        has_parted = watch.watch(readings_hz, take_vote(readings_hz, 50), Direction(sign))
    return watch.barred, has_parted


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("moments", "barred", "has_parted"),
    [
        ([(0.4, 0.4, -1.8, -1.8)], [0, 1], True),
        ([(-1.8, 0.4, -1.8, -1.8)], [1], False),
        pytest.param([(-1.8, -1.8, 0.4, 0.4)], [], True, id="both on the side that needs them"),
        pytest.param([(-1.8, -1.8, -1.8, 0.4)], [], False, id="one liar elsewhere"),
        pytest.param([(0.051, -1, -1, -1)], [0], False, id="clear of nominal"),
        pytest.param([(0.049, -1, -1, -1)], [], False, id="not clear of it"),
        pytest.param([(0.125, 0.125, -0.125, -0.125)], [], False, id="stations that agree"),
        pytest.param([(0.125, -0.125, -0.125, -0.125)], [], False, id="all but one alike, and that near"),
        pytest.param([(0.126, 0.126, -0.126, -0.126)], [0, 1], True, id="and just not"),
        pytest.param([(0.125, 0, 0, -1)], [], False, id="near to the vote"),
        pytest.param([(NAN, 0.4, 0.4, -1.8)], [], False, id="the vote is of the high side"),
        pytest.param([(0.4, -1, -1, -1), (-0.249, -1, -1, -1)], [0], False, id="it stays barred"),
        pytest.param([(0.4, 0.4, -1, -1), (0.4, 0.4, -1, NAN)], [0, 1], False, id="also if the vote jumps to its side"),
        pytest.param([(0.4, -1, -1, -1), (-0.25, -1, -1, -1)], [], False, id="until its own side has an event"),
        pytest.param([(0.4, -1, -1, -1), (-0.1, -0.1, -0.1, -0.1)], [], False, id="or all are together"),
        pytest.param([(0.4, -1, -1, -1), (NAN, -1, -1, -1.5)], [0], False, id="a lost station lets nobody in"),
        pytest.param([(0.4, -1, -1, -1), (NAN, NAN, -0.251, -0.251)], [0], False, id="nor does a lost line"),
        pytest.param([(0.4, -1, -1, -1), (NAN, -0.25, -0.25, -0.25)], [], False, id="until the event is over"),
        pytest.param([(0.4, -1, -1, -1), (NAN, 1, 1, 1)], [0], False, id="on whichever side that is"),
        pytest.param([(0.4, -1, -1, -1), (0.051, NAN, NAN, NAN)], [0], False, id="nor do the others, if they are lost"),
        pytest.param([(0.4, -1, -1, -1), (0.049, NAN, NAN, NAN)], [], False, id="unless its own no longer opposes"),
        pytest.param([(NAN, -1, -1, -1.5)], [], False, id="a lost station bars nobody"),
        pytest.param([(40, -1, -1, -1.5)], [], False, id="nor does one that reads nonsense"),
        pytest.param([(-1, -1, 0, 0)], [], False, id="a quiet island raises no alarm"),
    ],
)
def test_who_may_not_push(sign, moments, barred, has_parted):
    assert watched(*moments, sign=sign) == (barred, has_parted)


def test_for_a_converter_with_no_station_of_its_own_two_must_oppose():
    assert watched((-1, -1, 0.4, 0.4), buses=(2, 3, 4, 5)) == ([0], True)
    assert watched((-1, -1, -1, 0.4), buses=(2, 3, 4, 5)) == ([], False)
    assert watched((-1, -1, 0.4, 0.4), (-1, -1, -1, -1), buses=(2, 3, 4, 5)) == ([], False)
    assert watched((-1, -1, 0.4, 0.4), (-1, NAN, NAN, NAN), buses=(2, 3, 4, 5)) == ([0], False)
    assert watched((-1, -1, 0.4, 0.4), (-1, -1, NAN, NAN), buses=(2, 3, 4, 5)) == ([], False)
    assert watched((0.4, -0.3), buses=(1, 2)) == ([0], False)


def test_two_others_stand_in_for_a_converters_own_station_when_that_is_lost():
    assert watched((NAN, -1, -1, -1, 0.4, 0.4), buses=(1, 2, 3, 4, 5, 6)) == ([0], True)


def test_a_station_at_the_very_edge_of_the_quiet_band_does_not_oppose():
    """The band is 0.0625 Hz wide here, which a float holds exactly."""
    watch, readings_hz = SplitWatch(replace(SPEC, arm_hz=0.3125), Tuning()), [50.0625, 49, 49, 49]
    watch.watch(readings_hz, take_vote(readings_hz, 50), Direction.INJECT)
    assert watch.barred == []


def test_a_tick_whose_own_frame_has_no_readings_changes_nothing():
    watch, vote = SplitWatch(SPEC, Tuning()), Vote(1, 1.4, 4)
    assert not watch.watch([NAN] * 4, vote, Direction.INJECT)
    assert not watch.barred and watch.watch([50.4, 49, 49, 50.4], vote, Direction.INJECT)
    assert not watch.watch([NAN] * 4, vote, Direction.INJECT) and watch.barred == [0]


def parting(t):
    return wobbling(49.3 + min(1.1, 5 * t), 49.3, 49.3, 49.3)(t)


@pytest.mark.parametrize(("fence", "fall_mw", "flags"), [(None, 12, 0), (FENCE, 90, bits.CEILING)])
def test_a_converter_that_finds_itself_on_the_high_side_is_taken_out_and_the_other_goes_on(fence, fall_mw, flags):
    controller = Controller(replace(LARGE, fence=fence), lambda _: [90, 90])
    stream(controller, 1, wobbling(*[49.3] * 4))
    ticks = stream(controller, 0.4, parting)
    assert [tick.setpoints_mw for tick in ticks] == [[600 - fall_mw * count, 600] for count in range(4)]
    assert ticks[-1].state == bits.ACTIVE | bits.DEGRADED | bits.LIMITED | bits.SPLIT | flags
    heir = Controller(controller.spec, controller.actor)
    snapshot.restore(heir, snapshot.take(controller))
    assert heir.silence(0.3).setpoints_mw == [600 - 3 * fall_mw - 12, 600]


@pytest.mark.parametrize(("is_protected", "most_mw"), [(True, 0), (False, 600)])
def test_it_does_not_inject_into_the_high_side_on_a_vote_that_no_station_reads(is_protected, most_mw):
    controller = Controller(replace(LARGE, fence=FENCE), lambda _: [90, 90], is_protected=is_protected)
    ticks = stream(controller, 3, lambda t: wobbling(*[50 + hz * min(1, t) for hz in (0.4, 0.4, -1.8, -1.8)])(t))
    assert max(max(tick.setpoints_mw) for tick in ticks) == most_mw
    assert bool(ticks[-1].state & bits.SPLIT) == is_protected


def test_a_station_that_turns_out_to_be_frozen_keeps_its_converter_out_no_longer():
    falling = wobbling(*[49.3] * 3)
    ticks = stream(Controller(LARGE, lambda _: [10, 10]), 2, lambda t: [50.4, *falling(t)])
    assert ticks[4].setpoints_mw[0] == 0 and ticks[4].state & bits.SPLIT
    assert ticks[-1].setpoints_mw[0] > 0 and not ticks[-1].state & bits.SPLIT


@pytest.mark.parametrize(("buses", "barred"), [((1, 2, 3, 4), [1]), ((5, 2, 3, 4), [0, 1])])
def test_a_frozen_station_lets_only_its_own_converter_in(buses, barred):
    watch = SplitWatch(replace(SPEC, pmu_buses=buses), Tuning())
    watch.barred = [0, 1]
    watch.disregard_frozen([50.4, None, 50.4, None])
    assert watch.barred == barred


def test_one_station_that_stands_apart_on_a_quiet_grid_raises_no_alarm():
    ticks = stream(Controller(SPEC, lambda _: [90, 90]), 1, wobbling(50.4, 49.99, 49.99, 49.99))
    assert {tick.state for tick in ticks} == {bits.DEGRADED}


def test_two_that_oppose_raise_the_alarm_though_no_converter_is_barred():
    tick = stream(Controller(LARGE, lambda _: [1, 1]), 1, wobbling(49, 49, 50.4, 50.4))[-1]
    assert (tick.setpoints_mw, tick.state) == ([10, 10], bits.ACTIVE | bits.DEGRADED | bits.SPLIT)
