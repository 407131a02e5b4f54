"""What training and the check say when a case cannot be held."""

from dataclasses import replace
from pathlib import Path

import pytest

from ffc_grid.case import read_case_text
from ffc_train.bottleneck import bottleneck
from support.common import ffc
from support.equipment import IEEE14
from support.island import ISLAND

ONE_BUS = replace(IEEE14, suite=replace(IEEE14.suite, buses=(14,)))
CASES = {
    "Neither the fence nor the delay": ONE_BUS,
    "The power comes too late": replace(ONE_BUS, control=replace(ONE_BUS.control, rise_per_s=0.2)),
    "with no fence: at the limit its ceiling allows": replace(ISLAND, suite=replace(ISLAND.suite, buses=(9,))),
}


@pytest.mark.parametrize("words", CASES)
def test_it_names_what_is_in_the_way(words):
    assert words in bottleneck(CASES[words])


def test_a_ceiling_that_keeps_out_what_the_largest_step_needs_is_a_mistake():
    text = read_case_text("island").replace("[pmu]", "[ranges]\ninertia = [0.35, 1.2]\n\n[pmu]")
    Path("a.toml").write_text(text.replace("droop = 0.05\nlag_s", "lag_s"))
    checked = ffc("case", "check", "a.toml", "--no-trips", "--json", code=1).json
    assert [words.startswith("fence: at the limit its ceiling allows 3.0") for words in checked["mistakes"]] == [True]
    assert "inertia × 0.35" in checked["mistakes"][0] and checked["warnings"][0].startswith("The fence is in the way")
