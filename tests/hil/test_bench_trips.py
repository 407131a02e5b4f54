"""Trips on the bench, at several operating points, and the load that is shed in every form of the verdict."""

import json
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from ffc_base.errors import InputError
from ffc_edge.model.bundle import ACTOR, BENCH, read_bundle
from ffc_edge.model.evidence import lacking_evidence
from ffc_edge.model.site import Flashing
from ffc_grid.baselines.optimum import optimum_mw_s
from ffc_grid.case import load_case, parse_case, read_case_text
from ffc_grid.contingency import step_at
from ffc_grid.importers.toml_text import spelt
from ffc_hil.bench import Bench
from ffc_hil.rig.bench_file import BenchFile
from ffc_hil.run.suite import Test
from ffc_hil.run.suite_file import load_suite
from ffc_hil.verdict.compare import Tolerances, compare
from ffc_hil.verdict.evidence import attach
from ffc_hil.verdict.preparation import prepare
from ffc_hil.verdict.result import load_result
from ffc_train.scores import Policy
from support.common import POLICY, ffc, refused, slow
from support.equipment import changed
from support.island import ISLAND, ISLAND_POLICY, TRAINED_ON_TRIPS, trip
from support.models import without_evidence

GAS_TURBINE = '[[test]]\nevent = [{ trip = "machine", bus = 107 }]\nduration_s = 3\n'
# So steep that the inverter holds every trip by itself.
STRONGER = read_case_text("island").replace("droop = 0.05\nlag_s", "droop = 0.015\nlag_s")


def names(text):
    Path("a.toml").write_text("[[test]]\n" + text)
    return [test.contingency.name for test in load_suite("a.toml", ISLAND).tests]


def test_a_test_is_played_at_each_point_where_its_unit_runs_unless_it_names_some():
    assert names('event = [{ trip = "machine", bus = 104, id = 1 }]') == [
        f"{point}: machine 104 (1) trips" for point in ("midday", "peak")
    ]
    assert names('event = [{ trip = "infeed", bus = 5 }]') == ["midday: infeed 5 (PV) trips"]
    assert names('buses = [3]\nsizes_mw = [5]\noperating_points = ["Peak"]') == ["peak: +5 MW at bus 3"]
    assert [name.split(": ")[1] for name in names("random = 4")] == ["night", "midday", "peak", "night"]


def test_the_standard_suite_of_an_import_is_its_trips_and_the_loss_of_its_largest_loads(ieee14):
    standard, trips = (load_suite(name, ISLAND).tests for name in ("standard", "trips"))
    assert standard[:16] == trips and len({test.definition() for test in standard}) == 22
    assert [test.contingency.name for test in load_suite("trips", ieee14).tests] == [
        "machine 3 trips",
        "machine 4 trips",
    ]


def test_the_suite_of_link_faults_spares_a_lone_pmu(ieee14):
    lone = load_suite("links", load_case("ieee14-local")).tests
    assert (len(lone), len(load_suite("links", ieee14).tests)) == (4, 7) and not any(own.faults.pmu for own in lone)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('event = [{ trip = "machine" }]', "event[1].bus: is missing; it says which machine trips"),
        (
            'event = [{ trip = "machine", bus = 101 }]',
            "event[1].id: is missing; bus 101 has the machines '1', '2', '3'",
        ),
        ('event = [{ trip = "machine", bus = 104, id = 7 }]', "event[1].id: bus 104 has no machine '7'"),
        ('event = [{ trip = "load", bus = 3 }, { trip = "load", bus = 3 }]', "event[2]: the load at bus 3 trips twice"),
        ("split = { island_hz = 1, others_hz = -1 }", "split: needs two PMUs or more"),
        ('event = [{ trip = "machine", bus = 3 }]', "event[1].bus: there is no machine at bus 3"),
        ('event = [{ trip = "load", bus = 7 }]', "event[1].bus: case island has no load at bus 7"),
        ("event = [{ size_mw = 1, id = 1 }]", 'event[1].id: goes with trip = "machine" or "infeed"'),
        ('event = [{ trip = "machine", bus = 107 }]\noperating_points = ["midday"]', "not in service at midday"),
        ('sizes_mw = [1]\noperating_points = ["noon"]', "has no 'noon', only night, midday, peak"),
    ],
)
def test_a_trip_that_names_no_one_unit_is_refused(text, words):
    with pytest.raises(InputError, match=r"^a\.toml: test\[1\]\.") as error:
        names(text)
    assert words in str(error.value)


@pytest.mark.parametrize(("limit_mw", "beyond", "least_mw"), [(20, False, 0), (3, True, 4.2)])
def test_only_what_no_block_can_save_on_the_played_plant_is_beyond_the_converters(bundle, limit_mw, beyond, least_mw):
    night = changed(ISLAND.at("night"), "converter", limit_mw=float(limit_mw))
    prepared = prepare(night, "detailed", bundle.spec, Test(trip(night, 107, duration_s=2)))
    assert (prepared.beyond, prepared.least_shed_mw) == (beyond, pytest.approx(least_mw))


def test_a_step_that_the_played_plant_holds_by_itself_needs_no_effort_whatever_the_linear_one_says(bundle):
    step = step_at(ISLAND, 4, 12.1, duration_s=2)
    assert optimum_mw_s(ISLAND, step) > 0 == prepare(ISLAND, "detailed", bundle.spec, Test(step)).optimum_mw_s


def test_shed_load_fails_and_stands_in_the_headline_the_table_junit_the_report_and_the_evidence():
    Path("a.toml").write_text(GAS_TURBINE)
    out = ffc("hil", "run", ISLAND_POLICY, "--suite", "a.toml", code=1).out
    result, headline = load_result(Path("out/hil/result.json")), "26.4 MW of load shed (26.4 MW with no controller)"
    assert headline in out and "shed MW" in out and headline in Path("out/hil/report.html").read_text()
    assert [(own.operating_point, round(own.shed_mw, 1)) for own in result.outcomes] == [("night", 8.4), ("peak", 18)]
    assert result.outcomes[0].reasons[1].startswith("it lost 8.4 MW of load, where a plain block of")
    properties = ElementTree.parse("out/hil/junit.xml").findall(".//property[@name='shed_mw']")
    assert [own.get("value") for own in properties] == ["26.4", "8.4", "18", "26.4"]
    bundle = attach(without_evidence(read_bundle(ISLAND_POLICY)), result, "a")
    (run,) = bundle.table(BENCH)["runs"]
    assert headline in run["headline"] and run["outcomes"][1]["shed_mw"] == pytest.approx(18)
    assert lacking_evidence(bundle, Flashing(require_bench=True))
    better = replace(result, outcomes=tuple(replace(own, shed_mw=own.shed_mw - 0.1) for own in result.outcomes))
    assert [own.what for own in compare(better, result, Tolerances()).regressions] == ["load shed (MW)"] * 2
    assert not compare(result, better, Tolerances()).regressions


def test_a_signed_bundle_is_benched_on_a_later_grid_and_that_is_no_evidence_for_its_own():
    Path("later.toml").write_text(STRONGER)
    Path("a.toml").write_text(GAS_TURBINE)
    Path("bench.toml").write_text("tests_per_edge = 1")
    flags = "--suite", "a.toml", "--case", "later.toml", "--bench", "bench.toml", "--jobs", 1, "--json"
    printed = ffc("hil", "run", ISLAND_POLICY, *flags).json
    assert (printed["shed_mw"], printed["model_confirmed"]) == (0, True) and printed["other_case"]
    result = load_result(Path("out/hil/result.json"))
    needed = replace(result, outcomes=tuple(replace(own, needed_control=True) for own in result.outcomes))
    bundle = attach(without_evidence(read_bundle(ISLAND_POLICY)), needed, "a")
    assert "in place of the bundle's own" in json.dumps(bundle.table(BENCH))
    assert "none is of the bundle's own case" in lacking_evidence(bundle, Flashing(require_bench=True))[0]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("buses = [2]", "buses = [3]", "has PMUs at buses [3], and"),
        ("rating_mva = 22", "rating_mva = 30", "its converter at bus 2 has 30 MVA, and"),
    ],
)
def test_a_grid_that_the_model_was_not_made_for_is_refused(old, new, words):
    Path("later.toml").write_text(STRONGER.replace(old, new))
    assert words in refused("hil", "run", ISLAND_POLICY, "--case", "later.toml")


def test_another_order_of_the_same_pmus_and_converters_is_the_same_case(ieee14):
    turned = replace(ieee14, converter=ieee14.converter[::-1], pmu=replace(ieee14.pmu, buses=(4, 3, 2, 1)))
    assert Bench(POLICY, case=turned).case == ieee14
    with pytest.raises(InputError, match="has a nominal frequency of 60"):
        Bench(POLICY, case=parse_case(STRONGER, "a"))


def test_the_blocks_on_another_case_have_the_size_that_the_device_has():
    small = parse_case(STRONGER.replace("limit_mw = 20", "limit_mw = 0.5"), "a")
    assert [point.converter[0].limit_mw for point in Bench(ISLAND_POLICY, case=small).case.at_each_point()] == [20] * 3


def test_a_trip_that_comes_later_is_as_far_beyond_the_converters(bundle):
    night = replace(ISLAND.at("night"), limits=replace(ISLAND.limits, rocof_hz_s=0.5), shedding=())
    first = trip(night, 101, duration_s=2)
    later = replace(first, events=(replace(first.events[0], at_s=1),))
    assert [prepare(night, "detailed", bundle.spec, Test(own)).beyond for own in (first, later)] == [True, True]


def test_in_a_long_test_the_blocks_are_played_for_as_long_as_the_device(bundle):
    """The battery is empty after the window, and then nothing saves the load."""
    night = changed(changed(ISLAND.at("night"), "converter", energy_mwh=0.003), "machine", reserve_up_mw=4.0)
    night = replace(night, limits=replace(night.limits, window_s=2))
    assert prepare(night, "detailed", bundle.spec, Test(trip(night, 101, duration_s=7))).least_shed_mw > 0


def test_a_line_is_tripped_only_where_the_grid_can_spare_one(ieee14):
    ring_open = read_case_text("island").replace('name = "peak"', f'name = "peak"\nbranch = {spelt(ISLAND.branch[1:])}')
    names = [test.contingency.name for test in load_suite("events", parse_case(ring_open, "a")).tests]
    assert [name for name in names if name.endswith("line trip")] == ["night: line trip", "midday: line trip"]
    radial = replace(ISLAND, branch=ISLAND.branch[1:], operating_point=(), point="", written=None)
    assert len(load_suite("events", radial).tests) == len(load_suite("events", ieee14).tests) - 2


def test_a_case_of_relays_never_falls_back_to_the_linear_plant_unasked():
    Path("a.toml").write_text(STRONGER.replace('id = "2", dispatch_mw = 15.3,', 'id = "2",'))
    assert "but at peak exactly one machine, the slack," in refused("hil", "run", ISLAND_POLICY, "--case", "a.toml")


def test_a_verdict_says_if_its_case_is_incomplete():
    with Bench(ISLAND_POLICY, case=replace(ISLAND, unread=("WEHGOV (107 '1'): no governor",))) as bench:
        Path("a.toml").write_text('[[test]]\nevent = [{ trip = "infeed", bus = 9 }]\nduration_s = 1')
        assert bench.run("a.toml").result.headline.endswith("on an INCOMPLETE case (see its list unread)")


def played_30_ms_after_a_tick(faults="", **settings):
    """The gas turbine's trip at night and at the peak: the outcomes, and the tests."""
    later = parse_case(read_case_text("island").replace("[suite]\n", "[suite]\nmoment_s = 0.03\n"), "later")
    Path("a.toml").write_text(GAS_TURBINE + faults)
    with Bench(TRAINED_ON_TRIPS, BenchFile(**settings), later) as bench:
        return bench.run("a.toml").result.outcomes, load_suite("a.toml", bench.case).tests


@pytest.mark.parametrize("sunspec", [False, slow(True)])
def test_an_early_tick_lands_as_much_sooner_and_the_next_test_starts_as_ever(sunspec):
    bundle = read_bundle(TRAINED_ON_TRIPS)
    for outcome, test in zip(*played_30_ms_after_a_tick(sunspec=sunspec), strict=True):
        trace = Policy(bundle.spec, bundle.files[ACTOR])(ISLAND, test.contingency, "detailed")
        # The second regular tick would land 0.32 s after the trip.
        assert np.flatnonzero(trace.setpoints_mw)[0] - test.contingency.onset <= 25
        assert outcome.nadir_hz == pytest.approx(60 + trace.loads.frequency_hz.min(), abs=2e-3)


@pytest.mark.slow
def test_with_frames_lost_every_tick_still_has_its_answer():
    outcomes, _ = played_30_ms_after_a_tick("[test.link]\nloss = 0.15")
    assert all(own.effort_mw_s > 20 and "unanswered" not in str(own.reasons) for own in outcomes)


@pytest.mark.slow
def test_a_policy_that_was_trained_on_the_islands_trips_sheds_no_load():
    result = ffc("hil", "run", TRAINED_ON_TRIPS, "--json").json
    assert [own["status"] for own in result["outcomes"]] == ["pass"] * 22 and result["effort_ratio"] < 2.5
