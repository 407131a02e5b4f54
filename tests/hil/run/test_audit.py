"""The bench fails a device that dies, breaks a rate or overdraws energy."""

from dataclasses import replace

import pytest

from ffc_hil.bench import Bench
from ffc_hil.rig.bench_file import BenchFile
from ffc_hil.rig.replies import Reply
from ffc_hil.run.audit import Audit
from ffc_hil.run.link import Link
from support.bench import patched_edge
from support.common import POLICY
from support.control import FENCE, SPEC

UNGUARDED = (
    "from ffc_edge.control import guard; guard.limit_rise = lambda change, _: 4 * change if change > 0 else change"
)
UNDRIVEN = """
from ffc_edge.converters.modbus.sunspec import SunspecMap
write = SunspecMap.write
SunspecMap.write = lambda own, mw: write(own, 2.5 * mw)
"""


def audited(*sizes_mw, gap_s=0.1, spent_mw_s=0.0, over_modbus=False):
    audit = Audit(SPEC, [spent_mw_s, 0], over_modbus)
    for n, mw in enumerate(sizes_mw):
        audit.take_reply(Reply(round(n * gap_s * 1e6), (mw, 0), 0, 36, 0))
    return audit


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("sizes", "gap_s", "words"),
    [
        ((90, 180, 168), 0.1, None),
        ((90, 180.1), 0.1, "the rise rate allows 90 MW"),
        ((90, 77.9), 0.1, "the release rate allows 12 MW"),
        ((90, 270, 246), 0.2, None),
        ((13, -1), 0.1, "release"),
    ],
)
def test_rates_on_the_line(sign, sizes, gap_s, words):
    found = audited(*(sign * mw for mw in sizes), gap_s=gap_s).breaches
    assert words in found[0] if words else not found


@pytest.mark.parametrize(
    ("before", "after", "since_s", "words"),
    [
        (0, 90, 0.01, None),
        (0, 91, 2, "rise"),
        (600, 588, 0.01, None),
        (600, 372, 2, "release"),
        (600, 601, 0.1, "wrote 601"),
    ],
)
def test_rates_and_size_at_the_registers(before, after, since_s, words):
    audit = audited(over_modbus=True)
    audit.take_write(0, before, after, since_s)
    assert words in audit.breaches[0] if words else not audit.breaches


@pytest.mark.parametrize(
    ("ticks", "spent", "is_overdrawn"), [(101, 0, False), (103, 0, True), (103, -50, False), (101, 800, False)]
)
def test_energy_with_a_credit_from_earlier_tests(ticks, spent, is_overdrawn):
    audit = audited(*[90] * ticks, spent_mw_s=spent)
    assert bool(audit.breaches) == is_overdrawn
    assert audit.spent_mw_s() == [pytest.approx(spent + 9 * (ticks - 1) + 90**2 / 240), 0]


@pytest.mark.parametrize(
    ("patch", "settings", "words"),
    [(UNGUARDED, {}, "from one frame to the next"), (UNDRIVEN, {"sunspec": True}, "in one write")],
)
def test_a_device_that_steps_too_far_fails(patch, settings, words, monkeypatch):
    # Such a device may never come to rest again, so an attempt that the host has spoilt needs a new one.
    monkeypatch.setattr("ffc_hil.bench._ATTEMPTS", 1)
    for _ in range(3):
        with Bench(POLICY, BenchFile(plant="linear", command=patched_edge(patch), **settings)) as bench:
            outcome = bench.step(14, 1000, duration_s=1, link={"busy_replies": 1e-9} if settings else {})
        if outcome.status != "invalid":
            break
    assert outcome.status == "fail" and words in " ".join(outcome.reasons)


def test_in_real_time_a_device_that_hangs_in_the_last_second_fails():
    hang = "Engine.encode = lambda s, t: time.sleep(99) if t[3][0] > 100 else encode(s, t)"
    with Bench(POLICY, BenchFile(plant="linear", lockstep=False, max_lag_s=1, command=patched_edge(hang))) as bench:
        assert "the device is dead" in bench.step(14, 1000, duration_s=1).reasons[0]


def test_a_long_run_of_lost_frames_is_silence_to_the_device_as_a_pulled_cable_is(monkeypatch):
    carry = Link.carry

    def losing_a_second(link, frame, event_s):
        return (b"", 0.0) if 1 <= event_s < 2 else carry(link, frame, event_s)

    with Bench(POLICY, BenchFile(plant="linear")) as bench:
        pulled = bench.step(14, 1000, duration_s=3, link={"cable": [{"at_s": 1, "for_s": 1}]})
        monkeypatch.setattr(Link, "carry", losing_a_second)
        lost = bench.step(14, 1000, duration_s=3)
    assert "dead" not in " ".join(lost.reasons) and lost.effort_mw_s == pytest.approx(pulled.effort_mw_s, rel=0.2)


@pytest.mark.slow
def test_link_faults_reach_modbus():
    with Bench(POLICY, BenchFile(plant="linear", sunspec=True)) as bench:
        for link in ({"cable": [{"at_s": 0, "for_s": 9, "line": "setpoints"}]}, {"busy_replies": 1}):
            outcome = bench.step(14, 1000, duration_s=1.5, link=link)
            assert (outcome.status, outcome.effort_mw_s) == ("fail", 0)
        assert bench.step(14, 1000, duration_s=1.5, link={"lost_replies": 0.05}).effort_mw_s > 50


@pytest.mark.parametrize(
    ("fence", "state", "passes"), [(FENCE, 1 << 13, True), (FENCE, 0, False), (None, 1 << 13, False)]
)
def test_only_what_a_fence_is_said_to_withdraw_may_fall_at_the_rise_rate(fence, state, passes):
    audit = Audit(replace(SPEC, fence=fence), [0, 0], False)
    for n, (mw, own) in enumerate([(90, 0), (0, state)]):
        audit.take_reply(Reply(n * 100_000, (mw, 0), own, 36, 0))
    audit.take_write(0, 90, 0, 0.1)
    assert len(audit.breaches) == (0 if passes else 2)
    audit.take_write(1, 5, 3.4, 0.1)
    assert audit.breaches
