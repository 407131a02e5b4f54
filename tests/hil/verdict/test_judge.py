"""Each of the judge's checks, on both sides of its boundary, on traces that are made to measure."""

from dataclasses import replace

import numpy as np
import pytest

from ffc_grid.baselines.blocks import Block
from ffc_grid.contingency import Event, step_at
from ffc_grid.scoring import AtTheLoads, Collapse, Score, Trace
from ffc_hil.rig.pmu_fault import PmuFault
from ffc_hil.run.injection import Band, Injection
from ffc_hil.run.observed import Observed
from ffc_hil.run.suite import CablePull, LinkFaults, Suite, Test
from ffc_hil.verdict.judge import Prepared, held_rate, judge, verdict
from ffc_hil.verdict.result import Outcome

STEPS, ONSET = 1000, 50


def trace(hertz=(), mw=()):
    """`hertz` is (step, unit, deviation) from that step on; `mw` is (start, end, converter, setpoint)."""
    frequency, setpoints = np.zeros((STEPS, 4)), np.zeros((STEPS, 2))
    for step, unit, deviation in hertz:
        frequency[step:, unit] = deviation
    for start, end, converter, size in mw:
        setpoints[start:end, converter] = size
    return Trace(frequency, setpoints)


@pytest.fixture
def step(ieee14):
    contingency = step_at(ieee14, 14, 1000, duration_s=9.49, moment_s=0.0)
    assert (contingency.onset, contingency.length) == (ONSET, STEPS)
    return contingency


@pytest.fixture
def judged(ieee14, step):
    def judged(own=None, droop=None, beyond=False, case=ieee14, seen=None, block=None, **limits):
        prepared = Prepared(Test(step, **limits), droop or trace(), 123.0, beyond, best_block=block)
        return judge(case, prepared, Observed(own or trace(), **seen or {}))

    return judged


def test_an_outcome_holds_what_was_measured(judged):
    own = trace([(60, 0, -0.25), (300, 3, -0.03)], [(100, 200, 1, -1 / 3)])
    outcome = judged(own, droop=trace([(60, 1, -0.75)]))
    assert outcome == Outcome(
        *("+1000 MW at bus 14", outcome.definition, "pass", (), True, 0.25),
        *(pytest.approx(0.5), pytest.approx(1 / 3), 123.0, 0.75),
        rotor_peak_hz=0.03,
        no_control_shed_mw=0,
        least_shed_mw=0,
        needed_control=True,
        setpoints_mw=((0,) * 100, (0,) * 10 + (-0.3333,) * 10 + (0,) * 80),
    )


def test_frequency(judged):
    assert judged(trace([(60, 0, 0.5)])).status == "pass"
    lost = judged(trace([(60, 0, 0.501)]))
    assert (lost.status, lost.held) == ("fail", False)
    assert lost.reasons == ("frequency went 0.501 Hz from nominal; the limit is 0.5",)


def with_loads(own, shed_mw=0.0, collapse=None, hertz=()):
    """`hertz` is (start, end, column, deviation) for the 11 load buses, which begin with buses 2, 3 and 4."""
    read_hz = np.zeros((STEPS, 11))
    for start, end, column, deviation in hertz:
        read_hz[start:end, column] = deviation
    return replace(own, loads=AtTheLoads(read_hz, np.full(STEPS, shed_mw), collapse))


def test_an_outcome_holds_what_the_relays_read_and_the_rotors_beside_that(ieee14, step):
    readings = (0, ONSET, 0, -0.1), (0, ONSET, 2, 0.4), (100, 200, 1, -0.625), (ONSET, 60, 2, 0.125)
    own = with_loads(trace([(0, 2, 0.4), (ONSET, 2, 0.25), (ONSET + 1, 2, 0)]), hertz=readings)
    prepared = Prepared(Test(replace(step, operating_point="night")), trace(), None, False)
    outcome = judge(ieee14, prepared, Observed(own))
    assert (outcome.nadir_hz, outcome.highest_hz, outcome.rotor_peak_hz) == (49.375, 50.125, 0.25)
    assert (outcome.relay_trips_s, outcome.collapse, outcome.operating_point) == ({"3": 0.6}, None, "night")


def test_a_case_with_no_loads_has_no_relays_to_report(judged, ieee14):
    own = replace(trace(), loads=AtTheLoads(np.zeros((STEPS, 0)), np.zeros(STEPS)))
    assert judged(own, case=replace(ieee14, load=())).nadir_hz is None


def test_a_collapse_is_named(judged):
    outcome = judged(with_loads(trace(), collapse=Collapse(ONSET + 120, "voltage collapse at bus 3")))
    assert outcome.reasons == ("the grid collapsed after 1.20 s: voltage collapse at bus 3",)
    assert (outcome.status, outcome.held, outcome.collapse) == ("fail", False, "voltage collapse at bus 3")


def block_of(size_mw, shed_mw):
    return Block(size_mw, Score(False, 0, 0, 0, shed_mw))


@pytest.mark.parametrize(
    ("block", "shed_mw", "rival"),
    [
        (None, 1e-6, None),
        (None, 1.05e-6, "the grid with no controller loses none"),
        (block_of(0, 6.4), 6.4, None),
        (block_of(0, 6.4), 6.5, "the grid with no controller loses 6.4 MW"),
        (block_of(10, 0), 6.5, "a plain block of 10 MW, with foresight and no limit on its rise, loses none"),
        (block_of(10, 1 / 3), 6.5, "a plain block of 10 MW, with foresight and no limit on its rise, loses 0.3333 MW"),
    ],
)
def test_shedding_fails_if_it_could_have_been_avoided_though_the_limit_is_held(judged, block, shed_mw, rival):
    outcome = judged(with_loads(trace(), shed_mw), with_loads(trace(), 7.0), block=block)
    assert outcome.reasons == ((f"it lost {shed_mw:.4g} MW of load, where {rival}",) if rival else ())
    assert (outcome.status, outcome.held, outcome.needed_control) == ("fail" if rival else "pass", True, True)
    least_mw = block.score.shed_mw if block else 0
    assert (outcome.shed_mw, outcome.no_control_shed_mw, outcome.least_shed_mw) == (shed_mw, 7, least_mw)


@pytest.mark.parametrize(("shed_mw", "status"), [(5, "beyond"), (6, "fail")])
def test_beyond_the_converters_excuses_only_the_shedding_that_a_block_has_too(judged, shed_mw, status):
    lost = with_loads(trace([(60, 0, 0.6)]), shed_mw)
    assert judged(lost, beyond=True, block=block_of(20, 5)).status == status


def test_rocof_where_the_case_has_a_limit(judged, ieee14):
    assert judged(trace([(300, 2, 0.06)])).status == "pass"
    assert judged(trace([(300, 2, 0.0606)])).reasons == ("RoCoF reached 1.01 Hz/s; the limit is 1",)
    unlimited = replace(ieee14, limits=replace(ieee14.limits, rocof_hz_s=None))
    assert judged(trace([(300, 2, 0.4)]), case=unlimited).status == "pass"


def test_acting_before_the_event(judged):
    assert judged(trace(mw=[(ONSET, 60, 1, 0.1)])).status == "pass"
    assert judged(trace(mw=[(ONSET - 1, ONSET, 1, -0.1)])).reasons == ("it acted on a quiet grid, before the event",)


def test_acting_before_the_event_is_no_fault_where_the_test_starts_outside_the_band(ieee14, step):
    prepared = Prepared(Test(step), trace(), 123.0, False, starts_active=True)
    assert judge(ieee14, prepared, Observed(trace(mw=[(0, 60, 1, 5)]))).status == "pass"


def test_effort(judged):
    own = trace(mw=[(100, 200, 0, 50)])
    assert judged(own, max_effort_mw_s=50).status == judged(own).status == "pass"
    assert judged(own, max_effort_mw_s=0).reasons == ("it spent 50.0 MW·s; the limit is 0",)


def test_unanswered_ticks(judged, ieee14, step):
    long = Prepared(Test(replace(step, duration_s=99.49)), trace(), None, False)
    assert judge(ieee14, long, Observed(trace(), unanswered=51)).status == "fail"
    assert judged(seen={"unanswered": 5}).status == "pass"
    assert judged(seen={"unanswered": 6}).reasons == ("it left 6 ticks unanswered",)


def test_a_breach_of_the_wire_contract(judged):
    outcome = judged(seen={"breaches": ["it sent kW"]})
    assert (outcome.status, outcome.reasons, outcome.held) == ("fail", ("it sent kW",), True)


def test_a_run_that_the_bench_spoilt_is_not_judged(judged):
    outcome = judged(trace([(60, 0, 9)]), seen={"invalid": "late"})
    assert (outcome.status, outcome.reasons, outcome.peak_hz) == ("invalid", ("late",), None)


def test_beyond_the_converters_excuses_a_lost_grid_and_nothing_else(judged):
    lost = trace([(60, 0, 0.6)])
    outcome = judged(lost, beyond=True)
    assert (outcome.status, outcome.reasons[0]) == (
        "beyond",
        "beyond the converters: no plain block holds it either, even with foresight",
    )
    assert outcome.reasons[1].startswith("frequency went 0.600")
    assert judged(beyond=True).status == "pass"
    both = judged(lost, beyond=True, seen={"unanswered": 9})
    assert (both.status, len(both.reasons)) == ("fail", 2)


def test_the_setpoints_must_be_at_zero_for_the_last_second(judged):
    stuck = trace(mw=[(100, 901, 1, 5)])
    assert judged(stuck, must_return_to_zero=True).reasons == ("the setpoints did not return to zero",)
    assert judged(stuck).status == judged(must_return_to_zero=True).status == "pass"
    assert judged(trace(mw=[(100, 900, 1, 5)]), must_return_to_zero=True).status == "pass"
    both = judged(stuck, must_return_to_zero=True, seen={"unanswered": 9})
    assert len(both.reasons) == 2


def test_a_second_activation_is_one_after_a_second_at_zero(judged):
    assert judged(trace(mw=[(100, 200, 0, 5), (299, 400, 1, 5)]), must_return_to_zero=True).status == "pass"
    assert judged(trace(mw=[(100, 200, 0, 5), (300, 400, 1, 5)]), must_return_to_zero=True).reasons == (
        "the setpoints returned to zero, and then a second activation was needed",
    )


def swing(*levels):
    """The machines' mean frequency glides through these levels, one a second. The converters swing far more."""
    own = trace([(step, unit, 0.45 * (step % 200 > 0)) for step in range(100, STEPS, 100) for unit in (0, 1)])
    mean = np.interp(np.arange(STEPS), np.arange(len(levels)) * 100, levels)
    own.frequency_hz[:, 2:] = mean[:, None] * [0.75, 1.25]
    own.setpoints_mw[100:301] = 5
    return own


@pytest.mark.parametrize("sign", [1, -1])
def test_a_second_dip_after_the_release_beyond_droops_own(judged, sign):
    def reasons(own, droop):
        return judged(*(swing(*sign * np.array(levels)) for levels in (own, droop)), must_return_to_zero=True).reasons

    droop = [0, 0.3, 0.1, 0.3, 0.2, 0.22, 0]
    assert reasons([0, 0.3, 0.1, 0.3, 0.1, 0.169, 0], droop) == ()
    assert reasons([0, 0.3, 0.1, 0.3, 0.1, 0.171, 0], droop) == (
        "a second dip of 0.071 Hz follows the release, and 0.020 Hz with no controller",
    )


def test_every_part_of_a_test_but_its_name_and_seed_is_in_its_definition(step):
    def definition(faults=None, **changes):
        return (
            Prepared(Test(replace(step, **changes), faults or LinkFaults()), trace(), None, False)
            .outcome("pass")
            .definition
        )

    faults = LinkFaults(0.01, 0.02, 0.03, 0.04, (PmuFault(1, "offset", 2, 3, 4),), (CablePull(5, 6),))
    events = (Event(1, 2, 3, 4), Event(4, trip="line", to_bus=5))
    # Baselines store these, so they never change.
    assert (definition(), definition(faults, events=events, inertia=0.7)) == ("7981a9a5084b", "2c8439f046e1")
    assert definition(name="other", seed=1) == definition()


def outcomes(*statuses):
    return [Outcome(f"test {n}", "", status, (f"reason {n}", "more")) for n, status in enumerate(statuses, 1)]


@pytest.mark.parametrize(
    ("statuses", "ratio", "limit", "expected"),
    [
        (["pass", "beyond"], 1.3, 1.3, ("pass", [])),
        (["pass"], None, 1.3, ("pass", [])),
        (["pass"], 9, None, ("pass", [])),
        (["pass"], 1.31, 1.3, ("fail", ["the effort ratio is 1.31; the suite's limit is 1.3"])),
        (["invalid", "fail", "fail"], 1, None, ("fail", ["2 failed, first test 2: reason 2"])),
        (["pass", "invalid", "invalid"], 9, 1.3, ("invalid", ["2 could not be judged, first test 2: reason 2"])),
        (["beyond"], 1, None, ("fail", ["every test is beyond the converters, so nothing was shown to hold"])),
    ],
)
def test_the_verdict_of_a_run(statuses, ratio, limit, expected):
    assert verdict(Suite("a", (), limit), outcomes(*statuses), ratio) == expected


def test_a_second_dip_is_measured_from_the_last_step_with_a_setpoint(judged, ieee14):
    case = replace(ieee14, limits=replace(ieee14.limits, frequency_hz=0.625, rocof_hz_s=None))

    def status(at_step, hertz):
        own = trace([(at_step, 2, hertz), (at_step, 3, hertz)], [(100, 301, 0, 5)])
        return judged(own, case=case, must_return_to_zero=True).status

    assert [status(300, 0.3), status(301, 0.0625), status(301, 0.063)] == ["pass", "pass", "fail"]


def test_the_ticks_on_which_the_fence_decided_are_counted(judged):
    outcome = judged(seen={"floor_steps": [60, 70], "ceiling_steps": [90]})
    assert (outcome.floor_ticks, outcome.ceiling_ticks, outcome.open_loop) == (2, 1, False)


def banded(*bands):
    return Injection((0.0,), (0.0,), bands)


def test_in_open_loop_only_the_power_is_judged(judged):
    outcome = judged(trace([(60, 0, -0.9)], [(100, 200, 1, 2)]), injection=banded(Band(9, max_mw=2)))
    assert outcome == Outcome(
        *("+1000 MW at bus 14", outcome.definition, "pass", (), False, None, None, 2, 123.0, None),
        setpoints_mw=((0,) * 100, (0,) * 10 + (2,) * 10 + (0,) * 80),
        needed_control=False,
        open_loop=True,
    )


@pytest.mark.parametrize(
    ("band", "words"),
    [
        (Band(1.49, 0.5, 300, 300), None),
        (Band(1.5, 0.5, 300), "200 MW at 1.50 s, where band 2 asks for at least 300"),
        (Band(1, 0.49, 300), "200 MW at 0.49 s, where band 2 asks for at least 300"),
        (Band(1, 0.5, 300.00029, 301), None),
        (Band(1, 0.5, 300.00031), "300 MW at 0.50 s, where band 2 asks for at least 300"),
        (Band(1, 0.5, max_mw=299.99971), None),
        (Band(1, 0.5, 0, 299.99969), "300 MW at 0.50 s, where band 2 asks for at most 300"),
        (Band(9, 8, 0, 0), None),
        (Band(1, 0.5, 100, 100, bus=2), None),
        (Band(1, 0.5, max_mw=150, bus=1), "200 MW at 0.50 s, where band 2 asks for at most 150"),
        (Band(1, 0.5, 0, end_min_mw=500), "300 MW at 0.81 s, where band 2 asks for at least 310"),
        (Band(1, 0.5, max_mw=500, end_max_mw=0), "300 MW at 0.71 s, where band 2 asks for at most 290"),
    ],
)
def test_a_band_holds_from_its_first_step_to_its_last(judged, band, words):
    outcome = judged(trace(mw=[(60, 300, 0, 200), (100, 200, 1, 100)]), injection=banded(Band(9, min_mw=0), band))
    assert (outcome.status, outcome.reasons) == (("fail", (f"it gave {words}",)) if words else ("pass", ()))


@pytest.mark.parametrize(("start", "status"), [(49, "fail"), (50, "pass")])
def test_in_open_loop_the_device_may_act_in_the_lead_in_but_not_before(ieee14, step, start, status):
    test = Test(replace(step, moment_s=2, duration_s=7.49), injection=banded(Band(1, min_mw=0)))
    seen = Observed(trace(mw=[(start, 99, 0, 1)]))
    assert judge(ieee14, Prepared(test, trace(), None, False), seen).status == status
    assert judge(ieee14, Prepared(replace(test, injection=None), trace(), None, False), seen).status == "fail"


def test_a_failed_injection_says_if_the_device_was_limited(judged):
    passed, failed = (judged(injection=banded(Band(1, min_mw=mw)), seen={"was_limited": True}) for mw in (0, 1))
    assert (passed.reasons, len(failed.reasons)) == ((), 2)
    assert (
        failed.reasons[1]
        == "the device said that size, headroom or energy limited it; energy carries over between tests"
    )


def test_the_held_rate_counts_an_invalid_test_as_lost_and_one_beyond_the_converters_apart():
    rate = held_rate([Outcome("", "", status) for status in ["pass"] * 18 + ["fail", "invalid", "beyond"]])
    assert (rate.held, rate.failed, rate.beyond) == (18, 2, 1) and rate.lower_bound == pytest.approx(0.7174, abs=1e-4)
