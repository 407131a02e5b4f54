"""What training and the check say when a case cannot be held."""

from dataclasses import replace
from pathlib import Path

import pytest

from ffc_base.work.campaign import Campaign
from ffc_grid.case import read_case_text
from ffc_train.bottleneck import examine
from ffc_train.fencing import steady_fence
from ffc_train.learning.recipe import DEFAULT
from ffc_train.learning.run import Settings, with_the_law
from ffc_train.outcome import Lost, Outcome
from support.common import ffc
from support.equipment import changed
from support.island import ISLAND, trip

NIGHT = ISLAND.at("night")
LAW = with_the_law(Settings(DEFAULT), NIGHT)


@pytest.mark.parametrize(
    ("limit", "case", "law"),
    [
        ("learning", NIGHT, {}),
        ("fence", NIGHT, {"fence": steady_fence(NIGHT)}),
        ("rise rate", replace(NIGHT, control=replace(NIGHT.control, rise_per_s=2.0)), {}),
        ("arming", replace(NIGHT, control=replace(NIGHT.control, arm_hz=0.9)), {"arm_ahead_s": 0.1, "fence": None}),
        ("delay", replace(NIGHT, control=replace(NIGHT.control, delay_s=0.3)), {}),
        ("size", changed(NIGHT, "converter", limit_mw=2.0), {}),
    ],
)
def test_it_names_what_is_in_the_way_of_the_gas_turbines_trip(limit, case, law):
    spec = replace(LAW, **law).spec_for(case)
    assert examine(case, spec, "detailed", [trip(case, 107, duration_s=2)], Campaign()) == [(limit, pytest.approx(8.4))]


def test_the_outcome_groups_what_is_lost_by_its_limit():
    lost = (
        Lost("a trips", 8.4, 1.3, "delay", 9),
        Lost("b trips", 0, 1.22, "learning", 0),
        Lost("c trips", 4, 1.1, "delay", 9),
    )
    lines = list(Outcome("detailed", 22, 18, 12.4, lost).sentences())
    assert (
        lines[0] == "The policy holds 18 of the 22 contingencies of the standard suite on the detailed plant, "
        "and 12.4 MW of load is lost."
    )
    assert [line[:21] for line in lines[1:]] == [
        *("These are 3 of the ot", "Learning is the limit", "  b trips: 1.220 Hz f"),
        *("The delay is the limi", "  a trips: 8.4 MW los", "  c trips: 4 MW lost,"),
    ]


def test_a_declared_ceiling_that_keeps_out_what_the_largest_trip_needs_is_a_mistake():
    Path("a.toml").write_text(
        read_case_text("island") + "[fence]\nceiling = [{ hz = 0.2, share = 0 }, { hz = 3, share = 1 }]"
    )
    checked = ffc("case", "check", "a.toml", "--no-trips", "--json", code=1).json
    assert [words.startswith("fence: at the limit its ceiling allows 5.71 of") for words in checked["mistakes"]] == [
        True
    ]
