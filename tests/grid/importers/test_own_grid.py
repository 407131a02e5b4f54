from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ffc_base.errors import InputError
from ffc_grid.case import load_case, read_case_text
from ffc_grid.importers.matpower import import_matpower
from support.common import ROOT, ffc, refused

ISLAND = ROOT / "examples/island.m"
TEXT = ISLAND.read_text()


def test_a_60_hz_island_from_import_to_a_passed_bench():
    ffc("case", "import", ISLAND, "--hz", 60, "--converter", "2:4", "--out", "island.toml")
    Path("island.toml").write_text(Path("island.toml").read_text().replace("[pmu]", "[pmu]\nframes_per_s = 60"))
    case = load_case("island.toml")
    assert (len(case.buses), sum(load.p_mw for load in case.load if load.p_mw > 0)) == (6, 20)
    assert [(m.bus, m.rating_mva, m.dispatch_mw) for m in case.machine] == [(1, 16, None), (3, 12, 5)]
    report = ffc("case", "check", "island.toml", "--json").json
    assert all(row["droop_holds_mw"] < report["sizes_mw"][-1] < row["best_holds_mw"] for row in report["buses"])
    ffc("train", "--case", "island.toml", "--out", "run", "--rounds", 40, "--polish-steps", 120)
    ffc("export", "run", "--out", "island.ffc", "--no-envelope")
    result = ffc("hil", "run", "island.ffc", "--suite", "demo", "--json").json
    assert result["plant"] == "detailed" and max(o["droop_peak_hz"] for o in result["outcomes"]) > 0.55


def test_an_import_without_the_facts_is_a_case_to_fill_in_and_is_never_overwritten():
    assert "FILL IN" in ffc("case", "import", ISLAND, "--out", "a.toml").out
    assert "a.toml: nominal_hz: is missing" in refused("case", "check", "a.toml")
    assert "exists" in refused("case", "import", ISLAND, "--out", "a.toml")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.020  0.045", "0.020  -0.045", "line 24: a branch needs x above 0"),
        ("5  6  0.030", "5  7  0.030", "line 29: bus 7 is not in mpc.bus"),
        ("7.0  2.2", "7.0", "line 9: this row of mpc.bus has 12 columns"),
        ("7.0  2.2", "14/2  2.2", "line 9: mpc.bus must hold plain numbers"),
        ("%% fbus", "mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3; %", "line 22: code changes mpc.bus"),
    ],
)
def test_a_bad_matpower_file_is_refused(old, new, words):
    Path("a.m").write_text(TEXT.replace(old, new))
    assert f"a.m: {words}" in refused("case", "import", "a.m")


@given(st.integers(0, len(TEXT)), st.integers(0, 40), st.text("0123456789 .;,[]%\n-eInfa", max_size=6))
def test_any_edit_of_a_matpower_file_imports_or_is_refused(tmp_path_factory, at, removed, added):
    path = tmp_path_factory.getbasetemp() / "edited.m"
    path.write_text(TEXT[:at] + added + TEXT[at + removed :])
    try:
        assert "[[machine]]" in import_matpower(path, 50, {2: 40})
    except InputError as error:
        assert "edited.m: " in str(error) or "--converter" in str(error)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("inertia_s = 4", "inertia_s = 4\ndroop = 5", "machine[1].droop: 5 looks like percent"),
        ("inertia_s = 4", "inertia_s = 12000", "H is in seconds"),
        ("energy_mwh = 10", "energy_mwh = 10000", "is it in MWh?"),
        ("p_mw = 1884", "p_mw = 1884000", "are the loads in kW?"),
        ("base_mva = 3000", "base_mva = 30", "is base_mva wrong?"),
        ("dispatch_mw = 200", "dispatch_mw = 200\nvoltage_ki = 9000\nvoltage_kp = 0.05", "detailed plant is unstable"),
    ],
)
def test_check_names_likely_mistakes(old, new, words):
    text = read_case_text("ieee14").replace("[suite]\n", "[suite]\nbuses = [14]\n")
    Path("a.toml").write_text(text.replace(old, new, 1))
    assert words in ffc("case", "check", "a.toml", code=1).out


@pytest.mark.parametrize("name", ["ieee14-local", "paper"])
def test_the_built_in_cases_have_no_mistakes(name):
    assert "No mistakes found" in ffc("case", "check", name).out
