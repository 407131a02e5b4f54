"""Units that trip, what the relays make of that, and the N-1 table."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ffc_grid.case import read_case_text
from ffc_grid.contingency import step_at
from ffc_grid.equipment import SheddingStage
from ffc_grid.plants.plant import make_plant
from ffc_grid.plants.relays import Relays
from ffc_grid.scoring import Trace, score
from ffc_grid.settings import Limits
from ffc_grid.trips import load_losses, lost_mw, unit_trips
from support.common import DATA, ffc, shared
from support.equipment import FIELD, IEEE14, changed
from support.imports import imported
from support.island import ISLAND, played, trip

NIGHT, MIDDAY, PEAK = (replace(point, shedding=()) for point in ISLAND.at_each_point())


def test_the_slack_trips_as_in_andes_and_much_further_than_a_step_of_its_power():
    case, _ = imported(DATA / "inputs/three_buses.raw", DATA / "inputs/base.dyr", {3: 0.14})
    case = changed(case, "converter", form="following")
    lost = trip(case, 1)
    step = step_at(case, 1, lost_mw(case, lost.events[0]))
    assert case.machine[0].dispatch_mw is None and step.events[0].size_mw == pytest.approx(60.5, abs=0.1)
    tripped_hz, stepped_hz = (-played(case, own).frequency_hz[:, -1].min() for own in (lost, step))
    assert tripped_hz == pytest.approx(1.776, rel=0.02) and stepped_hz < 1.3


def test_a_machine_that_has_tripped_is_no_longer_judged_and_holds_no_voltage():
    trace = played(NIGHT, trip(NIGHT, 107, duration_s=3))
    assert np.ptp(trace.frequency_hz[100:], axis=1).max() < 0.05 and trace.frequency_hz[:, -1].max() < 1e-6
    watched = replace(NIGHT, pmu=replace(NIGHT.pmu, buses=(7, 107)))
    plant = make_plant("detailed", watched, trip(NIGHT, 107))
    before_pu = plant.measure()[1]
    for _ in range(200):
        plant.step(np.zeros(1))
    assert before_pu[1] > before_pu[0] + 0.002 and np.ptp(plant.measure()[1]) < 1e-6


@pytest.mark.parametrize(("bus", "id", "kind", "mw"), [(5, "PV", "infeed", 14.4), (9, "", "load", -5.76)])
def test_an_infeed_or_a_load_trips_alone_and_leaves_the_other_at_its_bus(bus, id, kind, mw):
    lost = trip(MIDDAY, bus, id, kind, duration_s=2)
    tripped_hz, stepped_hz = (
        played(MIDDAY, own).frequency_hz[-1, -1] for own in (lost, step_at(MIDDAY, bus, mw, duration_s=2))
    )
    assert lost_mw(MIDDAY, lost.events[0]) == mw and tripped_hz == pytest.approx(stepped_hz, rel=0.1)


def test_load_that_has_tripped_is_not_shed_again():
    night = ISLAND.at("night")
    both = trip(night, 107, duration_s=2)
    both = replace(both, events=(*both.events, trip(night, 5, kind="load").events[0]))
    assert played(night, both).loads.shed_mw[-1] == pytest.approx(0.1 * (42 - 2.52))


ONE_MACHINE = {
    "machine": IEEE14.machine[1:],
    "load": tuple(replace(own, p_mw=own.p_mw / 10, q_mvar=0) for own in IEEE14.load),
}
COLLAPSES = {
    "loss of synchronism at converter": (IEEE14, trip(IEEE14, 4)),
    "frequency collapse": (weak := changed(FIELD, "machine", governor="none", damping_pu=0.0), step_at(weak, 4, 2000)),
    "voltage collapse at bus 6": (MIDDAY, step_at(MIDDAY, 6, 160)),
    "blackout": (lone := replace(FIELD, **ONE_MACHINE), trip(lone, 4)),
}


@pytest.mark.parametrize("name", COLLAPSES)
def test_a_collapse_has_a_name_is_never_held_and_costs_all_the_load(name):
    case, contingency = COLLAPSES[name]
    trace = played(case, contingency)
    result = score(case, contingency, trace)
    assert name in result.breaches[0] and not result.held and np.isfinite(trace.loads.frequency_hz).all()
    assert result.shed_mw == pytest.approx(sum(max(load.p_mw, 0) for load in case.load))


def test_a_grid_that_hangs_on_at_a_low_voltage_has_collapsed_though_its_frequency_stays_near_nominal():
    pair = shared("psse/kundur_v33/11BUS_KUNDUR.raw"), shared("psse/kundur_v33/11BUS_KUNDUR_TGOV.dyr")
    case = changed(imported(*pair, {9: 3}, hz=60)[0], "converter", form="following")
    trace = played(case, trip(case, 4))
    assert trace.loads.collapse.name == "voltage collapse at bus 9" and np.abs(trace.frequency_hz).max() < 0.6


def test_a_stored_case_is_not_judged_on_the_voltage_under_a_step():
    assert not played(IEEE14, step_at(IEEE14, 14, 3500, duration_s=3)).loads.collapse


def test_converters_that_form_the_grid_carry_it_when_the_last_machine_trips():
    case = replace(IEEE14, **ONE_MACHINE)
    lost = trip(case, 4, duration_s=3)
    trace, droop_hz = played(case, lost), -lost_mw(case, lost.events[0]) / 1700 * 0.05 * 50
    assert not trace.loads.collapse and trace.loads.frequency_hz[-1] == pytest.approx(
        droop_hz, abs=0.025
    )  # the losses change too


def at_relays(case, *spans):
    """`spans` is (seconds, deviation), one after the other from the event on. Every bus reads the same."""
    contingency = step_at(case, 2, 0, duration_s=2)
    deviations_hz = np.concatenate([np.zeros(50), *(np.full(round(s * 100), hz) for s, hz in spans), np.zeros(300)])
    relays = Relays(case, contingency)
    for deviation_hz in deviations_hz[: contingency.length]:
        relays.observe(deviation_hz)
    wild_rotors = np.full((contingency.length, len(case.units)), 3.0)
    return score(case, contingency, Trace(wild_rotors, np.zeros((contingency.length, 1)), relays.at_the_loads()))


@pytest.mark.parametrize(
    ("spans", "shed_mw", "words"),
    [
        pytest.param([(0.04, -2.4)], 0, None, id="a phase jump"),
        pytest.param([(1, -0.999)], 0, None, id="just above the first stage"),
        pytest.param([(0.19, -1.01)], 0, None, id="under it for less than the relay's wait"),
        pytest.param([(0.2, -1.01)], 6.4, "6.4 MW of load was shed, with a nadir of 58.990 Hz", id="and for longer"),
        pytest.param([(1, -1.31)], 12.8, "12.8 MW of load was shed", id="two stages"),
        pytest.param([(1, 0.999)], 0, None, id="just under the upper limit"),
        pytest.param([(0.1, 1.001)], 0, "the loads' frequency rose to 61.001 Hz; the limit is 61", id="and over it"),
    ],
)
def test_held_means_what_the_relays_see_whatever_the_rotors_do(spans, shed_mw, words):
    result = at_relays(ISLAND, *spans)
    assert (result.held, result.shed_mw) == (not words, pytest.approx(shed_mw))
    assert not words or result.breaches[0].startswith(words)


def test_with_no_stages_a_relay_at_the_limit_stands_in_and_a_slow_stage_overrules_that():
    assert (
        at_relays(MIDDAY, (0.19, -1.01)).held and "under 59 Hz for 0.1 s" in at_relays(MIDDAY, (0.2, -1.01)).breaches[0]
    )
    assert at_relays(replace(MIDDAY, shedding=(SheddingStage(59, 0.1, delay_s=1),)), (0.9, -1.2)).held


def test_rocof_is_judged_at_the_relays_too_where_the_case_has_a_limit():
    case = replace(MIDDAY, limits=Limits(1, rocof_hz_s=1, rocof_window_s=0.5, judged_at="relays"))
    assert at_relays(case, (2.1, -0.49)).held and at_relays(case, (2.1, -0.51)).breaches[0].startswith("RoCoF")


def test_the_trips_are_every_unit_at_every_point_and_the_losses_its_two_largest_loads():
    kinds = [(own.operating_point, own.events[0].trip) for own in unit_trips(ISLAND)]
    assert [kinds.count((point, "machine")) for point in ("night", "midday", "peak")] == [3, 4, 7]
    assert len(kinds) == 16 and kinds.count(("midday", "infeed")) == 2
    assert [own.events[0].bus for own in load_losses(ISLAND)] == [2, 6] * 3


def test_check_gives_the_n_minus_1_table():
    trips = ffc("case", "check", "island", "--jobs", 1, "--json").json["trips"]
    (row,) = (own for own in trips if (own["operating_point"], own["bus"]) == ("night", 107))
    assert len(trips) == 16 and (row["lost_mw"], row["shed_mw"]) == pytest.approx((16, 8.4))
    assert 58.4 < row["nadir_hz"] < 58.7 and row["lowest_rotor_hz"] < row["nadir_hz"] and 2 < row["rocof_hz_s"] < 4
    assert row["deficit_mw"] == pytest.approx(16 - (2 * 16.2 - 26.2), abs=0.2) and trips[0]["deficit_mw"] == 0
    assert all(own["held"] == (not own["shed_mw"]) == (own["nadir_hz"] > 59) for own in trips)


def test_a_grid_that_holds_every_trip_by_itself_is_told_so_and_given_no_steps():
    text = read_case_text("island").partition('[[operating_point]]\nname = "midday"')[0]
    Path("a.toml").write_text(text.replace("droop = 0.05\nlag_s", "droop = 0.015\nlag_s"))
    out = ffc("case", "check", "a.toml").out
    assert "No trip needs the batteries: all 3 are held" in out and "steps" not in out
    assert ffc("case", "check", "a.toml", "--json").json["sizes_mw"] == []
