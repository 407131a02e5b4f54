import math

import pytest

from ffc_edge.control.frozen import FrozenWatch
from ffc_edge.control.spec import Tuning
from ffc_edge.control.vote import Vote
from support.control import SPEC

TUNING = Tuning(frozen_s=0.5, disagree_hz=0.125)


def repeats_until_frozen(reading_hz, vote):
    watch = FrozenWatch(SPEC, TUNING)
    for repeats in range(40):
        watch.watch([reading_hz, 50 + repeats / 1e3, math.nan, math.nan], vote)
        if watch.stuck_hz != [None] * 4:
            assert watch.stuck_hz == [reading_hz, None, None, None]
            return repeats
    return None


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("own_hz", "voted_hz", "voters", "repeats"),
    [
        (0.0, 0.126, 4, 5),
        (0.0, 0.125, 4, None),
        (0.5, 0.5, 1, 5),
        (0.5, 0.5, 2, 15),
        (0.251, 0.25, 1, 5),
        (0.25, 0.25, 1, None),
    ],
)
def test_how_long_a_reading_may_stand_still(sign, own_hz, voted_hz, voters, repeats):
    assert repeats_until_frozen(50 - sign * own_hz, Vote(sign * voted_hz, 0, voters)) == repeats


def test_a_frozen_station_has_no_vote_until_it_moves_even_once_the_others_agree():
    watch = FrozenWatch(SPEC, TUNING)
    assert watch.still_ticks == [0] * 4
    for n in range(6):
        watch.watch([50.0, *[49 + n / 1e3] * 3], Vote(1, 1, 4))
    watch.watch([50.0, 50.01, 50.02, 50.03], Vote(0, 0, 3))
    assert str(watch.without_frozen([50.0] * 4)) == "[nan, 50.0, 50.0, 50.0]"
    assert watch.without_frozen([50.001] * 4) == [50.001] * 4
    watch.watch([50.001, 49.1, 49.2, 49.3], Vote(1, 1, 4))
    assert (watch.stuck_hz, watch.still_ticks) == ([None] * 4, [0] * 4)


def standing_after(*readings_hz, vote, tuning=TUNING):
    """Ticks until the second station loses its vote, and until it is reported."""
    watch, frozen, reported = FrozenWatch(SPEC, tuning), None, None
    for reading_hz in readings_hz[:-1]:
        watch.watch([math.nan, reading_hz, math.nan, math.nan], vote)
    for repeats in range(4000):
        watch.watch([math.nan, readings_hz[-1], math.nan, math.nan], vote)
        frozen = frozen or (repeats if watch.stuck_hz[1] else None)
        reported = reported or (repeats if watch.looks_frozen(1) else None)
    return frozen, reported


@pytest.mark.parametrize(("step_hz", "ticks"), [(0.0039, 15), (0.0041, 300), (0.0249, 300), (0.0251, 15)])
def test_a_station_whose_smallest_step_is_coarse_may_stand_still_for_longer(step_hz, ticks):
    assert standing_after(50, 49.5 + step_hz, 49.5, 49.5, 49, 49.5, vote=Vote(0.5, 0, 4)) == (ticks, ticks)


@pytest.mark.parametrize("step_hz", [0.004, 0.025])
def test_coarse_includes_both_ends(step_hz):
    assert standing_after(0, step_hz, 49.5, vote=Vote(0.5, 0, 4))[0] == 300


def test_a_coarse_station_that_disagrees_gets_no_more_time():
    assert standing_after(49.51, 49.5, vote=Vote(0, 0, 4)) == (5, 5)


def test_standing_still_near_nominal_is_reported_and_costs_no_vote():
    assert standing_after(50.001, 50, vote=Vote(0, 0, 4)) == (None, 50)
    assert standing_after(50.01, 50, vote=Vote(0, 0, 4)) == (None, 3000)
