import contextlib
import json
import re
import sys
import time
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from ffc_base.errors import InputError
from ffc_grid.closed_loop import simulate
from ffc_grid.plant import LinearPlant
from ffc_hil.bench import Bench
from ffc_hil.bench_file import BenchFile
from ffc_hil.compare import Tolerances, compare
from ffc_hil.link import Link
from ffc_hil.suite import LinkFaults
from ffc_hil.wire import PtyWire
from ffc_train.policy import through_guard
from support.common import POLICY, ffc, refused
from support.lines import cabled_edge, free_port
from support.models import anxious, saved, scaled


def patched_edge(patch):
    """A command for a local edge whose behaviour `patch` has changed."""
    start = "import os, sys, time; from ffc_cli.main import main; from ffc_edge.engine import Engine"
    return sys.executable, "-c", f"{start}\nencode = Engine.encode\n{patch}\nsys.exit(main())"


def run(bundle=POLICY, suite="demo", **settings):
    with Bench(bundle, BenchFile(**settings)) as bench:
        return bench.run(suite)


@pytest.fixture(scope="module")
def demo():
    return run().result


@pytest.mark.parametrize("plant", ["linear", "detailed"])
def test_the_int8_bundle_holds_the_standard_suite_through_the_edge_process(plant):
    result = ffc("hil", "run", POLICY, "--json", *(["--plant", plant] * (plant == "linear"))).json
    assert (result["plant"], [o["status"] for o in result["outcomes"]]) == (plant, ["pass"] * 140)
    assert result["effort_ratio"] <= (1.3 if plant == "linear" else 1.7)
    assert max(o["effort_mw_s"] for o in result["outcomes"] if re.match(r".[35]00 ", o["name"])) <= 5
    assert ElementTree.parse("out/hil/junit.xml").find("testsuite").get("failures") == "0"


@pytest.mark.parametrize("suite", ["stress", "events", "links"])
def test_the_built_in_suites_pass(suite):
    assert [(o.name, o.reasons) for o in run(suite=suite).result.outcomes if o.status != "pass"] == []


def test_the_bench_gives_the_setpoints_of_the_in_process_loop(ieee14, bundle, actor):
    Path("a.toml").write_text("[[test]]\nbuses = [3]\nsizes_mw = [-900]\nnoise_hz = 0")
    done = run(suite="a.toml", plant="linear")
    (expected,) = simulate(ieee14, [done.prepared[0].test.contingency], through_guard(bundle.spec, actor))
    assert expected.setpoints_mw.min() < -100
    # The wire rounds frequency to float32, which can tip an int8 step.
    np.testing.assert_allclose(done.observed[0].trace.setpoints_mw, expected.setpoints_mw, atol=3)


def test_lockstep_repeats_exactly(demo):
    assert run().result.outcomes == demo.outcomes


@pytest.mark.parametrize("settings", [{"number_format": "integer"}, {"sunspec": True}])
def test_other_ways_of_wiring_give_the_same_result(demo, settings):
    comparison = compare(demo, run(**settings).result, Tolerances(round_trip_s=9, setpoint_mw=10))
    assert comparison.regressions == []


@pytest.mark.parametrize("factor", [0, -1])
def test_a_policy_that_does_nothing_or_has_its_sign_flipped_fails(bundle, tmp_path, factor):
    out = ffc("hil", "run", saved(scaled(bundle, factor), tmp_path / "a.ffc"), "--suite", "demo", code=1).out
    assert "FAIL" in out and "from nominal; the limit is 0.5" in out


@pytest.mark.parametrize(
    ("patch", "words"),
    [
        ("sys.exit('no power')", "ended with code 1. no power"),
        ("Engine.encode = lambda s, t: os._exit(9) if any(t[3]) else encode(s, t)", "ended with code 9"),
        ("Engine.encode = lambda s, t: time.sleep(99) if any(t[3]) else encode(s, t)", "no answer for 2 s"),
        ("Engine.encode = lambda s, t: encode(s, t._replace(setpoints_mw=[-mw for mw in t[3]]))", "from nominal"),
        (
            "Engine.encode = lambda s, t: encode(s, t._replace(setpoints_mw=[mw * 1e3 for mw in t[3]]))",
            "no converter here can follow",
        ),
    ],
    ids=["never starts", "dies", "hangs", "wired backwards", "sends kW"],
)
def test_a_dead_or_wrong_edge_fails(patch, words):
    result = run(command=patched_edge(patch), plant="linear").result
    assert result.verdict == "fail" and result.count("pass") == 0 and words in " ".join(result.outcomes[0].reasons)


def test_what_the_optimum_cannot_hold_is_neither_a_failure_nor_a_pass():
    Path("a.toml").write_text("[[test]]\nbuses = [14]\nsizes_mw = [900, 1800]")
    result = run(suite="a.toml", plant="linear").result
    assert ([o.status for o in result.outcomes], result.verdict) == (["pass", "beyond"], "pass")
    Path("a.toml").write_text("[[test]]\nbuses = [14]\nsizes_mw = [1800]")
    assert run(suite="a.toml", plant="linear").result.verdict == "fail"


def test_limits_on_effort_and_on_release_are_judged(bundle, tmp_path):
    with Bench(POLICY, BenchFile(plant="linear")) as bench:
        assert "the limit is 100" in bench.step(14, 900, max_effort_mw_s=100).reasons[0]
        assert bench.step(14, 900, duration_s=3, must_return_to_zero=True).reasons == (
            "the setpoints did not return to zero",
        )
        assert not bench.step(14, 1000, link={"cable": [{"at_s": 0, "for_s": 9, "line": "setpoints"}]}).held
        assert not bench.step(14, 1000, link={"delay_s": 0.25}, delay_s=0.3).held
        Path("a.toml").write_text("max_effort_ratio = 1.01\n[[test]]\nbuses = [14]\nsizes_mw = [900]")
        assert "the suite's limit is 1.01" in bench.run("a.toml").result.reasons[0]


def test_a_bench_that_misses_real_time_is_invalid(monkeypatch):
    step = LinearPlant.step
    monkeypatch.setattr(LinearPlant, "step", lambda *arguments: time.sleep(0.012) or step(*arguments))
    Path("a.toml").write_text("[[test]]\nbuses = [14]\nsizes_mw = [900]\nduration_s = 1")
    out = ffc("hil", "run", POLICY, "--suite", "a.toml", "--plant", "linear", "--real-time", code=3).out
    assert "INVALID" in out and "behind real time" in out
    assert "invalid run" in refused("attach", POLICY, "out/hil/result.json")


def test_a_pty_is_paced_at_the_baud_rate(stack):
    wire = stack.enter_context(contextlib.closing(PtyWire(9600, paced=True)))
    start = time.perf_counter()
    wire.send(bytes(96))
    while (wait_s := wire.pump()) is not None:
        time.sleep(wait_s)
    assert time.perf_counter() - start >= 0.099


def test_link_faults_strike_at_their_rates():
    lossy, noisy = Link(LinkFaults(loss=0.05, delay_s=0.01, jitter_s=0.02), 1), Link(LinkFaults(bit_error_rate=1e-3), 1)
    frames, delays = zip(*(lossy.carry(bytes(100), 0) for _ in range(4000)))
    assert frames.count(b"") == pytest.approx(200, rel=0.2) and (min(delays), max(delays)) == pytest.approx(
        (0.01, 0.03), abs=1e-4
    )
    assert sum(not lossy.delivers_reply(tick, 36, 0) for tick in range(4000)) == pytest.approx(200, rel=0.2)
    assert sum(int.from_bytes(noisy.carry(bytes(100), 0)[0]).bit_count() for _ in range(1000)) == pytest.approx(
        800, rel=0.15
    )


def test_on_real_ports_it_waits_for_rest_between_tests_and_checks_the_model(stack, demo, bundle, tmp_path):
    _, ports = cabled_edge(stack, "--bundle", POLICY)
    Path("a.toml").write_text("[[test]]\nbuses = [14]\nsizes_mw = [1000, -1000]\nduration_s = 2")
    flags = ["--pmu", ports["pmu_port"], "--setpoints", ports["setpoint_port"], "--lockstep"]
    assert ffc("hil", "run", POLICY, "--suite", "a.toml", *flags, "--json").json["model_confirmed"]
    assert run(**ports).result.outcomes == demo.outcomes
    other = saved(scaled(bundle, 0.5), tmp_path / "other.ffc")
    assert f"but the device runs '{bundle.model_id}'" in refused("hil", "run", other, "--suite", "demo", *flags)


def test_it_plays_sunspec_converters_for_a_device_on_real_ports(stack):
    played = {bus: f"tcp://127.0.0.1:{free_port()}" for bus in (1, 2)}
    Path("site.toml").write_text(
        "".join(f'[[converter]]\nbus = {b}\nsunspec = {{ port = "{p}", base_mw = 200 }}\n' for b, p in played.items())
    )
    _, ports = cabled_edge(stack, "--bundle", POLICY, "--site", "site.toml")
    keys = "".join(f"{name} = {json.dumps(value)}\n" for name, value in ports.items())
    Path("bench.toml").write_text(
        keys + "".join(f'[[converter]]\nbus = {b}\nport = "{p}"\n' for b, p in played.items())
    )
    assert "PASS: 3 of 3" in ffc("hil", "run", POLICY, "--bench", "bench.toml", "--suite", "demo").out


def test_the_comparison_catches_a_bundle_with_20_percent_more_effort(bundle, tmp_path):
    flags = ["--suite", "demo", "--tolerate-round-trip-s", 9]
    ffc("hil", "run", POLICY, *flags, "--save-baseline", "base.json")
    assert "No worse" in ffc("hil", "run", POLICY, *flags, "--baseline", "base.json").out
    out = ffc(
        "hil", "run", saved(anxious(bundle, 0.016), tmp_path / "a.ffc"), *flags, "--baseline", "base.json", code=1
    ).out
    assert "PASS: 3 of 3" in out and "WORSE" in out
    total = ffc("hil", "compare", "base.json", "out/hil/result.json", "--json", code=1).json["regressions"]
    (whole,) = [row for row in total if row["test"] == "(whole run)" and "effort" in row["what"]]
    assert 1.1 < float(whole["now"]) / float(whole["baseline"]) <= 1.2
    assert ElementTree.parse("out/hil/junit.xml").find("testsuite").get("failures") == "1"
    assert "on the detailed plant" in refused("hil", "run", POLICY, "--plant", "linear", "--baseline", "base.json")


def test_the_comparison_catches_a_device_that_is_150_ms_slower(stack):
    Path("a.toml").write_text("[[test]]\nbuses = [14]\nsizes_mw = [500]\nduration_s = 1")
    baseline = run(suite="a.toml").result
    slow = run(suite="a.toml", **cabled_edge(stack, "--bundle", POLICY, delay_s=0.15)[1]).result
    assert slow.verdict == "pass"
    assert "round trip p50 (ms)" in [found.what for found in compare(baseline, slow, Tolerances()).regressions]


def test_a_test_that_vanished_or_changed_is_a_regression(demo):
    changed = replace(demo, outcomes=(replace(demo.outcomes[0], definition="easier"), demo.outcomes[1]))
    assert [found.now for found in compare(demo, changed, Tolerances()).regressions] == ["missing or changed"] * 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("event = [{ bus = 99, size_mw = 1 }]", "test[1].event[1].bus: unknown bus 99"),
        ('event = [{ trip = "line", bus = 7, to_bus = 8 }]', "would leave an island"),
        ('event = [{ trip = "converter", bus = 3 }]', "no converter at bus 3"),
        ("sizes_mw = [1]\nlink = { loss = 5 }", "test[1].link.loss: must be at most 1"),
        ("sizes_mw = [1, 1]", "appears twice"),
        ("inertia = 1", "give either event"),
    ],
)
def test_a_bad_suite_is_refused(text, words):
    Path("a.toml").write_text("[[test]]\n" + text)
    with pytest.raises(InputError, match=r"^a\.toml: ") as error:
        run(suite="a.toml")
    assert words in str(error.value)


def test_a_bench_test_in_five_lines(pytester):
    pytester.makepyfile(
        """
        def test_large_loss(ffc_bench):
            outcome = ffc_bench.step(bus=14, size_mw=1000, inertia=0.7)
            assert outcome.status == "pass", outcome.reasons

        def test_that_must_fail(ffc_bench):
            assert ffc_bench.step(bus=14, size_mw=1000).effort_mw_s < 1
        """
    )
    bench = pytester.makefile(".toml", 'plant = "linear"')
    pytester.runpytest_subprocess(f"--ffc-bundle={POLICY}", f"--ffc-bench={bench}").assert_outcomes(passed=1, failed=1)
    pytester.runpytest_subprocess().stdout.fnmatch_lines(["*needs --ffc-bundle*"])
