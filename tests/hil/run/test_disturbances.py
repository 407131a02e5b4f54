"""Short circuits, swings and splits on the bench."""

from dataclasses import replace
from pathlib import Path

import pytest

from ffc_base.errors import InputError
from ffc_hil.bench import Bench
from ffc_hil.rig.bench_file import BenchFile
from ffc_hil.run.suite_file import load_suite
from support.bench import patched_edge, run
from support.common import DATA, POLICY, UNFENCED_POLICY

FIELD_POLICY = DATA / "v2/field/policy.ffc"
UNPROTECTED = """
from ffc_edge.service import engine
engine.Controller = lambda *arguments, make=engine.Controller: make(*arguments, is_protected=False)
"""


@pytest.mark.slow
@pytest.mark.parametrize("path", [UNFENCED_POLICY, POLICY, FIELD_POLICY], ids=["unfenced", "default", "field"])
def test_each_stored_bundle_passes_the_built_in_suite(path):
    outcomes = run(path, "disturbances").result.outcomes
    assert [(own.status, own.reasons) for own in outcomes] == [("pass", ())] * 14


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"event": [{"size_mw": 0}], "short_circuit": [{"voltage": 1}], "max_effort_mw_s": 0}, "it spent"),
        ({"event": [{"size_mw": 0}], "swing": {"hz": 0.8}, "duration_s": 20}, "it kept the swing going"),
        ({"split": {"island_hz": 0.4, "others_hz": -1.8}, "duration_s": 2}, "asks for at most 0"),
    ],
    ids=["short circuit", "swing", "split"],
)
def test_a_device_without_the_protection_fails(entry, words):
    reasons = []
    for patch in ("", UNPROTECTED):
        with Bench(FIELD_POLICY, BenchFile(plant="linear", command=patched_edge(patch))) as bench:
            reasons.append(" ".join(bench.test(**entry).reasons))
    assert reasons[0] == "" and words in reasons[1]


def test_a_dip_in_the_voltage_is_enough_where_the_reading_is_one_that_a_grid_could_give():
    with Bench(POLICY, BenchFile(plant="linear")) as bench:
        efforts_mw_s = [
            bench.step(14, 0, duration_s=1, short_circuit=[{"reads_hz": -0.6, "voltage": voltage}]).effort_mw_s
            for voltage in (0.5, 1)
        ]
    assert efforts_mw_s[0] == 0 < efforts_mw_s[1]


@pytest.mark.slow
def test_1000_mw_is_held_with_a_short_circuit_at_any_moment_after_the_first_second():
    with Bench(POLICY) as bench:
        for at_s in (1, 1.03, 1.06, 1.12, 1.25, 1.5, 2, 3, 4.5):
            assert bench.step(14, 1000, short_circuit=[{"at_s": at_s}]).held, at_s


def test_the_built_in_suite_has_no_split_where_a_case_has_one_pmu(ieee14):
    lone = replace(ieee14, pmu=replace(ieee14.pmu, buses=(1,)))
    assert [len(load_suite("disturbances", case).tests) for case in (ieee14, lone)] == [14, 12]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("split = { island_hz = 1, others_hz = -1, buses = [3] }", "split.buses: must be some of the PMUs"),
        ("split = { island_hz = 1, others_hz = -1, buses = [1, 9] }", "split.buses: must be some of the PMUs"),
        ("split = { island_hz = 1, others_hz = 2 }", "on either side of nominal"),
        ("split = { island_hz = 1, others_hz = -1 }\nswing = { hz = 1 }", "swing: means nothing in open loop"),
        ("sizes_mw = [1]\nshort_circuit = [{ at_s = 99 }]", "short_circuit[1].at_s: is after the test's end"),
    ],
)
def test_a_bad_disturbance_is_refused(ieee14, text, words):
    Path("a.toml").write_text("[[test]]\n" + text)
    with pytest.raises(InputError, match=r"^a\.toml: test\[1\]") as error:
        load_suite("a.toml", ieee14)
    assert words in str(error.value)
