"""One case with several dispatches, as it is typed and as it is imported."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from ffc_base.errors import InputError
from ffc_grid.case import load_case, parse_case, read_case_text
from ffc_grid.check import mistakes
from ffc_grid.importers.grid_file import import_grid
from ffc_grid.settings import Control, Pmus
from support.common import DATA, ffc, refused
from support.island import DYR, ISLAND, RAWS

TEXT = read_case_text("island")


def test_the_built_in_island_is_the_import_of_its_files_with_only_the_battery_and_its_control_added():
    ffc("case", "import", *RAWS, "--dyr", DYR, "--converter", "2:22", "--out", "a.toml")
    imported = load_case("a.toml").written
    battery = replace(imported.converter[0], limit_mw=20, energy_mwh=4, droop=0.05, lag_s=0.05)
    added = {"converter": (battery,), "pmu": Pmus((2,), 60), "control": Control(0.15, 0.2, 5)}
    assert replace(imported, **added) == ISLAND.written and not imported.unread
    assert 'form = "following"  # CHECK' in Path("a.toml").read_text()


def test_each_point_has_its_own_machines_loads_and_reserve_and_the_lightest_comes_first():
    night, midday, peak = ISLAND.at_each_point()
    assert [len(point.machine) for point in (night, midday, peak)] == [3, 4, 7] and midday == ISLAND
    assert [sum(load.p_mw for load in own.load) for own in (night, midday, peak)] == pytest.approx([42, 40, 90])
    assert [own.machine[-1].reserve_up_mw for own in (night, peak)] == pytest.approx([14, 6])
    assert night.unit_names == ["converter 2", "machine 101 (1)", "machine 101 (2)", "machine 107"]
    assert night.machine_numbers == [1, 2, 3] and midday.machine_numbers == [1, 2, 4, 5]
    assert night.at("peak") == peak and night.at("") is night


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            '{ bus = 101, id = "2",',
            '{ bus = 101, id = "9",',
            "(night): machine[2].id: bus 101 has no machine '9', only",
        ),
        ('{ bus = 101, id = "2",', "{ bus = 101,", "(night): machine[2].id: is missing; bus 101 has the machines"),
        ('{ bus = 101, id = "2",', "{ bus = 101, id = 1,", "(night): machine: machine 101 (1) appears twice"),
        ("{ bus = 107, dispatch", "{ bus = 7, dispatch", "machine[3].bus: there is no machine at bus 7"),
        ("{ bus = 2, dispatch_mw", "{ bus = 3, dispatch_mw", "converter: the case has no converter at bus 3"),
        ("{ bus = 9, p_mw = 8.1", "{ bus = 99, p_mw = 8.1", "operating_point[3] (peak): load[7].bus: unknown bus 99"),
        ('name = "peak"', 'name = "Night"', "operating_point.name: 'night' appears twice"),
        ('name = "peak"', 'name = " "', "operating_point[3].name: must not be empty"),
        ("inertia_s = 1.8", "inertia_s = 1.8\ndispatch_mw = 5", "machine[1].dispatch_mw: belongs in each operating"),
        ('id = "2"\n', 'id = "1"\n', "machine: machine 101 (1) appears twice"),
        ("above_hz = 61", "above_hz = 1", "limits.above_hz: must be a frequency above 60.2 and up to 66 Hz"),
        ('judged_at = "relays"', "", 'limits.above_hz: goes with judged_at = "relays"'),
        ("breaker_s = 0.08", "breaker_s = 0.2", "shedding[1].breaker_s: is a part of delay_s"),
        ("format = 2", 'format = 2\npoint = "peak"', "point: unknown key"),
    ],
)
def test_a_bad_case_names_the_point_and_the_place(old, new, words):
    with pytest.raises(InputError, match=r"^my\.toml: ") as error:
        parse_case(TEXT.replace(old, new, 1), "my.toml")
    assert words in str(error.value)


def test_a_mistake_of_one_point_names_it_and_the_machines_table():
    found = mistakes(parse_case(TEXT.replace("dispatch_mw = 7.5", "dispatch_mw = 7500", 1), "my.toml"))
    assert found[0] == "at midday: machine[4].dispatch_mw: 7500 is above its rating; is it in kW?"
    assert all(words.startswith("at midday: ") for words in found)


def with_peak(*changes):
    text = RAWS[2].read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    Path("peak.raw").write_text(text)
    return parse_case(import_grid([RAWS[0], Path("peak.raw")], None, {2: 22}, DYR).text, "imported")


def test_a_line_that_is_out_or_a_capacitor_that_is_in_belongs_to_its_own_point():
    case = with_peak(("0,0,0,0,1,1,14,", "0,0,0,0,0,1,14,"), ("1,0.0,5.0", "1,0.0,9.0"))
    assert [(len(own.branch), own.shunt[0].q_mvar) for own in case.at_each_point()] == [(12, 5), (11, 9)]


def test_a_machine_that_differs_between_the_files_is_a_mistake_until_its_line_is_deleted():
    case = with_peak((",37.5,", ",45,"))
    (words,) = (own for own in mistakes(case) if own.startswith("unread"))
    assert "machine (107 '1'): it has another rating or impedance in peak.raw" in words
    assert case.machine[-1].rating_mva == 37.5


def test_a_governor_that_is_not_read_is_a_check_and_a_mistake():
    Path("a.dyr").write_text((DATA / "inputs/base.dyr").read_text().replace("2 'TGOV1'", "2 'WEHGOV'"))
    flags = "--dyr", "a.dyr", "--converter", "3:20", "--out", "a.toml"
    assert "incomplete" in ffc("case", "import", DATA / "inputs/three_buses.raw", *flags).out
    (line,) = (own for own in Path("a.toml").read_text().splitlines() if own.startswith('    "WEHGOV'))
    assert line.endswith("# CHECK") and "unread: WEHGOV" in ffc("case", "check", "a.toml", "--no-trips", code=1).out
    Path("a.toml").write_text(Path("a.toml").read_text().replace(line, ""))
    ffc("case", "check", "a.toml", "--no-trips")


def test_files_that_are_not_of_one_grid_are_refused():
    shutil.copy(RAWS[0], "Night.raw")
    Path("half.raw").write_text(RAWS[2].read_text().replace("0, 100.00", "0, 50.00"))
    Path("other.raw").write_text((DATA / "inputs/three_buses.raw").read_text().replace("50.00", "60.00"))
    for others, words in (
        (["Night.raw"], "Night.raw: an operating point is named after its file, and Night is taken"),
        (["half.raw"], "half.raw: its base is 50.0 MVA"),
        (["other.raw"], "other.raw: shares under half of its buses"),
        (["Night.raw"] * 24, "25 files are given; up to 24"),
    ):
        assert words in refused("case", "import", RAWS[0], *others, "--converter", "2:100")
