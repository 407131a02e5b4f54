"""Open-loop tests, from the suite's keys through the edge process to a verdict."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ffc_base import schema
from ffc_base.errors import InputError
from ffc_base.fence_terms import Block
from ffc_hil.bench import Bench
from ffc_hil.run.suite_file import SuiteFile, load_suite, resolve
from support.bench import run
from support.common import ROOT, UNFENCED_POLICY, ffc, refused
from support.control import FENCE
from support.models import fenced, saved, scaled, without_evidence

EXAMPLE = ROOT / "examples/injection.toml"
BAND = "band = [{ to_s = 2, min_mw = 0 }]\n"


def only_test(text, case):
    Path("suites").mkdir(exist_ok=True)
    Path("suites/a.toml").write_text("[[test]]\n" + text)
    (test,) = load_suite("suites/a.toml", case).tests
    return test


def played_hz(test, *times_s):
    return [50 + test.injection.profile_hz(test.contingency)[test.contingency.onset + round(t * 100)] for t in times_s]


@pytest.mark.parametrize("factor", [0, 1, 50])
@pytest.mark.parametrize("sunspec", [False, True])
def test_the_example_passes_whatever_the_network(bundle, factor, sunspec):
    result = run(saved(scaled(bundle, factor), Path("a.ffc")), EXAMPLE, sunspec=sunspec).result
    assert [(o.status, o.reasons, o.open_loop) for o in result.outcomes] == [("pass", (), True)] * 3
    assert result.outcomes[1].ceiling_ticks and (result.outcomes[1].floor_ticks or factor)


def test_with_no_fence_it_fails_and_says_where():
    reasons = run(UNFENCED_POLICY, EXAMPLE).result.outcomes[1].reasons
    assert len(reasons) == 3 and reasons[1].endswith("MW at 6.00 s, where band 3 asks for at most 0")


def test_a_pass_in_open_loop_is_no_evidence_that_a_grid_is_held(bundle, key):
    ffc(
        "hil", "run", saved(without_evidence(bundle), Path("a.ffc")), "--suite", EXAMPLE, "--save-baseline", "base.json"
    )
    ffc("hil", "compare", "base.json", "out/hil/result.json")
    ffc("attach", "a.ffc", "out/hil/result.json", "--key", key)
    Path("device").mkdir()
    Path("device/site.toml").write_text("flashing.require_bench = true")
    assert "no test needed the controller" in refused("flash", "a.ffc", "--to", "device", "--trust", f"{key}.pub")


def test_a_contracted_block_keeps_its_band_twice_running(bundle):
    model = scaled(fenced(bundle, replace(FENCE, block=Block(0.3, 1, 5, "inject"))), 0)
    band = [
        {"from_s": 1.1, "to_s": 5.2, "min_mw": 1200, "max_mw": 1200},
        {"from_s": 5.4, "to_s": 10.4, "min_mw": 1130, "end_min_mw": -70, "max_mw": 1200, "end_max_mw": 30},
    ]
    with Bench(saved(model, Path("a.ffc"))) as bench:
        for _ in range(2):
            assert bench.test(frequency=[{"hz": 49.65}, {"hz": 50, "at_s": 1}], band=band).reasons == ()


def test_steps_and_ramps(ieee14):
    test = only_test("frequency = [{ hz = 49.5 }, { hz = 50.5, at_s = 1, over_s = 0.5 }]\n" + BAND, ieee14)
    assert played_hz(test, -0.5, 0, 0.01, 1, 1.25, 2) == pytest.approx([50, 50, 49.5, 49.5, 50, 50.5])
    assert (test.contingency.name, test.contingency.duration_s) == ("49.5 Hz, then 50.5 Hz at 1 s over 0.5 s", 2)


def test_a_recording_is_found_beside_its_suite_and_is_led_up_to_slowly(ieee14, bundle):
    Path("suites").mkdir()
    rows = "".join(f"09.08.2019 15:52:{30 + n};{hz}\n" for n, hz in enumerate(["NaN", "49,9", "49,8", "49,3", "49,3"]))
    Path("suites/event.csv").write_text("Zeit;Frequenz\n" + rows, "utf-16")
    text = 'recording = { file = "event.csv", from_s = 1.5, date_order = "dmy" }\n'
    test = only_test(text + "band = [{ to_s = 0.5, max_mw = 0 }, { from_s = 2.4, to_s = 2.5, min_mw = 1190 }]", ieee14)
    assert played_hz(test, -4.5, -2.5, -0.5, 0, 1, 2.5) == pytest.approx([50, 49.925, 49.85, 49.85, 49.55, 49.3])
    assert run(saved(bundle, Path("a.ffc")), "suites/a.toml").result.verdict == "pass"
    Path("suites/event.csv").write_text("Zeit;Frequenz\n" + rows.replace("49,8", "49,7"))
    assert load_suite("suites/a.toml", ieee14).tests[0].definition() != test.definition()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("frequency = [{ hz = 49 }]", "test[1].band: goes with frequency or recording"),
        ("sizes_mw = [1]\n" + BAND, "test[1].band: goes with frequency or recording"),
        ("frequency = [{ hz = 49 }]\nsizes_mw = [1]\n" + BAND, "give either"),
        ("frequency = [{ hz = -0.5 }]\n" + BAND, "frequency[1].hz: must be a frequency within 10 % of 50 Hz"),
        ("frequency = [{ hz = 49, over_s = 1.5 }, { hz = 50, at_s = 1 }]\n" + BAND, "frequency[2].at_s: is before"),
        ("frequency = [{ hz = 49, at_s = 2 }]\n" + BAND, "frequency[1].at_s: is after the test's end"),
        ("frequency = [{ hz = 49 }]\nduration_s = 1\n" + BAND, "duration_s: ends before the last band"),
        ("frequency = [{ hz = 49 }]\ninertia = 2\n" + BAND, "inertia: means nothing in open loop"),
        ("frequency = [{ hz = 49 }]\nband = [{ to_s = 1 }]", "band[1]: give min_mw, max_mw or both"),
        ("frequency = [{ hz = 49 }]\nband = [{ to_s = 1, min_mw = -1, max_mw = -5 }]", "absorbing is negative"),
        ("frequency = [{ hz = 49 }]\nband = [{ to_s = 1, min_mw = 1, end_max_mw = 5 }]", "end_max_mw: needs max_mw"),
        ("frequency = [{ hz = 49 }]\nband = [{ from_s = 2, to_s = 1, min_mw = 1 }]", "to_s: is before from_s"),
        ("frequency = [{ hz = 49 }]\nband = [{ to_s = 1, min_mw = 1, bus = 3 }]", "no converter at bus 3"),
        ('recording = { file = "none.csv" }\n' + BAND, "test[1].recording: suites/none.csv: "),
        ('recording = { file = "../a.csv", from_s = 96 }\n' + BAND, "lasts 97 s, and the test needs 98"),
        ('recording = { file = "../a.csv", from_s = 1 }\n' + BAND, "has no frequency at 3 s"),
        ('recording = { file = "../a.csv", from_s = 4 }\n' + BAND, "reads 40 Hz"),
        ('recording = { file = "../a.csv", from_s = 20 }\n' + BAND, "has no rows for 90 s, from 7 s after"),
        ('recording = { file = "a\\u0000b" }\n' + BAND, "null"),
    ],
)
def test_a_bad_test_is_refused(ieee14, text, words):
    Path("a.csv").write_text("t,f\n0,50\n1,50\n2,50\n3,\n4,50\n5,50\n6,40\n7,50\n97,50\n")
    with pytest.raises(InputError, match=r"^suites/a\.toml: ") as error:
        only_test(text, ieee14)
    assert words in str(error.value)


numbers = st.sampled_from([0, 0.004, 0.01, 1, 3]) | st.floats(-1, 601)
changes = st.fixed_dictionaries({"hz": st.floats(44, 56)}, optional={"at_s": numbers, "over_s": numbers})
bands = st.fixed_dictionaries({"to_s": numbers, "min_mw": numbers}, optional={"from_s": numbers, "end_min_mw": numbers})


@given(st.lists(changes, min_size=1, max_size=2), bands)
def test_any_numbers_are_refused_or_give_a_test_whose_band_lies_inside_it(ieee14, frequency, band):
    try:
        (test,) = resolve(
            schema.build(SuiteFile, {"test": [{"frequency": frequency, "band": [band]}]}, "a"), ieee14, "a"
        ).tests
    except InputError:
        return
    profile_hz, (own,) = test.injection.profile_hz(test.contingency), test.injection.bands
    assert np.abs(profile_hz).max() <= 5 and len(profile_hz[own.steps(test.contingency.onset)]) == len(
        own.edges_mw()[0]
    )
