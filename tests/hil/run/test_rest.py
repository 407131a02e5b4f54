"""Between two tests."""

import time
from pathlib import Path

import pytest

from ffc_edge.model.bundle import CASE
from ffc_hil import bench
from ffc_hil.rig.bench_file import BenchFile
from ffc_hil.rig.rig import Rig
from support.bench import patched_edge, run
from support.common import POLICY, slow


@pytest.mark.slow
def test_in_real_time_the_benchs_own_delays_do_not_add_up_until_its_frames_look_old(monkeypatch):
    judge = bench.judge
    monkeypatch.setattr(bench, "judge", lambda *arguments: time.sleep(0.17) or judge(*arguments))
    Path("suite.toml").write_text("[[test]]\nbuses = [14]\nsizes_mw = [1, 2, 3, 4, 5, 6, 7]\nduration_s = 1\n")
    result = run(suite="suite.toml", plant="linear", lockstep=False, max_lag_s=1).result
    assert not [reason for outcome in result.outcomes for reason in outcome.reasons if "dead" in reason]
    assert len(result.outcomes) == 7


@pytest.mark.parametrize("rate", [50, slow(25)])
def test_in_lockstep_a_bench_that_waits_for_converters_and_then_stalls_is_never_taken_for_a_live_line(
    bundle, monkeypatch, rate
):
    # As a device on real ports, which nobody has told of the lockstep.
    command = patched_edge("del os.environ['FFC_LOCKSTEP']")
    paced = bundle.with_files({CASE: bundle.files[CASE].replace(b"[pmu]", b"[pmu]\nframes_per_s = %d" % rate)})
    with bench.Bench(paced, BenchFile(plant="linear", command=command)) as own:
        own.step(14, 10, duration_s=1)
        before_ticks_s = [0] * 25 + [0.8]
        monkeypatch.setattr(Rig, "require_alive", lambda _: before_ticks_s and time.sleep(before_ticks_s.pop(0)))
        monkeypatch.setattr(Rig, "has_converters", property(lambda _: not before_ticks_s))
        assert own.step(14, 10, duration_s=1).status == "pass"


def test_short_tests_in_a_row_do_not_look_like_a_swing():
    with bench.Bench(POLICY, BenchFile(plant="linear")) as own:
        outcomes = [own.step(14, 1000, duration_s=1.5) for _ in range(5)]
    assert outcomes == outcomes[:1] * 5 and outcomes[0].held
