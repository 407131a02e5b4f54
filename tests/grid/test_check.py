"""What `ffc case check` says of equipment, wander and shedding."""

from dataclasses import replace

import pytest

from ffc_grid.check import mistakes
from ffc_grid.equipment import SheddingStage
from support.equipment import FIELD, IEEE14, changed
from support.island import ISLAND

STABLE = {
    "as it is": FIELD,
    "wide dead bands": changed(FIELD, "machine", dead_band_hz=0.2),
    "no governors": replace(
        changed(FIELD, "machine", governor="none"), limits=replace(FIELD.limits, window_s=3.0), wander=IEEE14.wander
    ),
    "interruptible load": replace(FIELD, shedding=(SheddingStage(49.5, 0.1),)),
}
MISTAKEN = {
    "wander.load_mw": replace(FIELD, wander=replace(FIELD.wander, load_mw=400.0)),
    "shedding[1].below_hz": replace(FIELD, shedding=(SheddingStage(49.95, 0.1),)),
    "shedding[2].below_hz": replace(
        FIELD,
        limits=replace(FIELD.limits, judged_at="relays"),
        shedding=(SheddingStage(49.2, 0.1), SheddingStage(49.3, 0.1), SheddingStage(49.4, 0.1, delay_s=30)),
    ),
    "machine[2].droop": changed(IEEE14, "machine", 1, governor="none", droop=0.04),
    "converter[1].pll_kp": changed(IEEE14, "converter", 0, pll_kp=40.0),
    "converter[2].voltage_kp": changed(FIELD, "converter", 1, voltage_kp=0.5),
}


@pytest.mark.parametrize("name", STABLE)
def test_a_grid_that_is_only_weak_has_no_mistake(name):
    assert mistakes(STABLE[name]) == []


@pytest.mark.parametrize("place", MISTAKEN)
def test_a_likely_mistake_is_named_and_nothing_else(place):
    assert [words.partition(": ")[0] for words in mistakes(MISTAKEN[place])] == [place]


def test_a_detailed_plant_that_does_not_settle_is_named():
    (words,) = mistakes(changed(FIELD, "converter", pll_kp=5.0, pll_ki=90_000.0))
    assert words.startswith("the detailed plant is unstable")


def test_a_window_in_which_no_stage_can_act_is_a_mistake():
    slow = replace(ISLAND, shedding=tuple(replace(own, delay_s=10.0) for own in ISLAND.shedding))
    assert [words[:16] for words in mistakes(slow)] == ["limits.window_s:"]
