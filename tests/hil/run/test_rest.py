"""Between two tests."""

import time
from pathlib import Path

import pytest

from ffc_edge.model.bundle import CASE
from ffc_hil import bench
from ffc_hil.rig.bench_file import BenchFile
from ffc_hil.rig.rig import Rig
from support.bench import patched_edge, run


@pytest.mark.slow
def test_in_real_time_the_benchs_own_delays_do_not_add_up_until_its_frames_look_old(monkeypatch):
    judge = bench.judge
    monkeypatch.setattr(bench, "judge", lambda *arguments: time.sleep(0.17) or judge(*arguments))
    Path("suite.toml").write_text("[[test]]\nbuses = [14]\nsizes_mw = [1, 2, 3, 4, 5, 6, 7]\nduration_s = 1\n")
    result = run(suite="suite.toml", plant="linear", lockstep=False, max_lag_s=1).result
    assert not [reason for outcome in result.outcomes for reason in outcome.reasons if "dead" in reason]
    assert len(result.outcomes) == 7


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "proven_s", "delays_s"),
    [(50, 10, [0.08] * 20), (50, 0.5, [0.8]), (25, 0.5, [0.8]), (25, 0.5, [0, 0.8])],
    ids=["it slips", "it stalls on a proven line", "at 25 frames/s", "at 25 frames/s, a tick later"],
)
def test_in_lockstep_a_bench_that_falls_behind_while_it_waits_for_converters_does_not_blame_the_device(
    bundle, monkeypatch, rate, proven_s, delays_s
):
    command = patched_edge(f"from ffc_edge.wire import freshness; freshness._PROVEN_US = {proven_s * 1e6}")
    paced = bundle.with_files({CASE: bundle.files[CASE].replace(b"[pmu]", b"[pmu]\nframes_per_s = %d" % rate)})
    with bench.Bench(paced, BenchFile(plant="linear", command=command)) as own:
        own.step(14, 10, duration_s=1)
        # Until the converters are at rest the bench keeps real time, so that the edge takes it for a live line.
        before_ticks_s = [0] * 25 + delays_s
        monkeypatch.setattr(Rig, "require_alive", lambda _: before_ticks_s and time.sleep(before_ticks_s.pop(0)))
        monkeypatch.setattr(Rig, "has_converters", property(lambda _: not before_ticks_s))
        assert own.step(14, 10, duration_s=1).status == "pass"
