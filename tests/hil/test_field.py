"""The bench on grids that start off nominal, wander, shed load, or are only roughly linear."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ffc_edge.model.bundle import CASE
from ffc_grid.case import read_case_text
from ffc_grid.contingency import step_at
from ffc_grid.equipment import LoadModel
from ffc_grid.plants.closed_loop import simulate
from ffc_hil.bench import Bench
from ffc_hil.rig.bench_file import BenchFile
from ffc_hil.run.suite import Test
from ffc_hil.verdict.preparation import prepare
from ffc_train.policy import through_guard
from support.bench import run
from support.common import POLICY, ffc, refused
from support.equipment import FIELD, changed
from support.models import anxious, saved


def with_case(bundle, text):
    return saved(bundle.with_files({CASE: text.encode()}), Path("a.ffc"))


def test_a_slow_wandering_case_gives_the_setpoints_of_the_in_process_loop(bundle, actor):
    Path("a.toml").write_text("[[test]]\nbuses = [3]\nsizes_mw = [700]\nnoise_hz = 0\nstart_hz = -0.1")
    with Bench(with_case(bundle, read_case_text("ieee14-field")), BenchFile(plant="linear")) as bench:
        done = bench.run("a.toml")
    step = done.tests[0].contingency
    (expected,) = simulate(FIELD, [step], through_guard(bundle.spec, actor))
    assert (step.name, step.wander_mw) == ("+700 MW at bus 3 from -0.1 Hz", 40) and expected.setpoints_mw.max() > 100
    np.testing.assert_allclose(done.tally.drawn[0].seen.trace.frequency_hz, expected.frequency_hz, atol=0.01)


def test_the_way_to_a_start_arms_nothing_and_a_start_outside_the_band_may_be_acted_on(bundle):
    entry = "[[test]]\nevent = [{{ size_mw = 0 }}]\nduration_s = 1\nstart_hz = {}\n"
    Path("a.toml").write_text("".join(map(entry.format, (-0.2, 0.2, -0.3, 0))))
    with Bench(saved(anxious(bundle, 0.4), Path("a.ffc")), BenchFile(plant="linear")) as bench:
        done = bench.run("a.toml")
    assert [outcome.status for outcome in done.result.outcomes] == ["pass"] * 4
    assert [own.seen.trace.setpoints_mw[:50].any() for own in done.tally.drawn.values()] == [False, False, True, False]
    assert [own.prepared.starts_active for own in done.tally.drawn.values()] == [False, False, True, False]
    assert len({outcome.definition for outcome in done.result.outcomes}) == 4


def test_an_event_comes_on_top_of_a_recording():
    Path("f.csv").write_text("time,frequency\n" + "".join(f"{n},{50 - 0.01 * n:.2f}\n" for n in range(30)))
    entry = '[[test]]\nevent = [{ size_mw = 600, at_s = 5 }]\nbackground = { file = "f.csv", from_s = 4 }\n'
    Path("a.toml").write_text(entry)
    done = run(suite="a.toml")
    machine_hz, (outcome,) = done.tally.drawn[0].seen.trace.frequency_hz[50:, -1], done.result.outcomes
    assert machine_hz[[0, 499]] == pytest.approx([-0.04, -0.09], abs=0.005)
    assert (outcome.status, outcome.needed_control) == ("pass", True) and outcome.optimum_mw_s > 0
    for old, new, words in [
        ("= 4", "= 20", "test[1].background: f.csv lasts 29 s, and the test needs 35"),
        ("event", "start_hz = 0\nevent", "test[1].background: sets the start"),
    ]:
        Path("a.toml").write_text(entry.replace(old, new))
        assert words in refused("hil", "run", POLICY, "--suite", "a.toml")


def test_a_stored_case_keeps_its_meaning_of_held_and_fails_on_shedding_that_a_block_avoids(bundle):
    path = with_case(bundle, read_case_text("ieee14") + "[[shedding]]\nbelow_hz = 49.6\nshare = 0.05\n")
    Path("a.toml").write_text("[[test]]\nbuses = [14]\nsizes_mw = [300, 1000]")
    result = ffc("hil", "run", path, "--suite", "a.toml", "--json", code=1).json
    assert [outcome["shed_mw"] for outcome in result["outcomes"]] == pytest.approx([0, 259])
    assert [(outcome["status"], outcome["held"]) for outcome in result["outcomes"]] == [("pass", True), ("fail", True)]
    assert Path("out/hil/report.html").read_text().count("259.0 MW of load was shed") == 1


@pytest.mark.parametrize(("size_mw", "beyond"), [(1000, False), (3000, True)])
def test_a_pessimistic_linear_plant_excuses_nothing_that_the_real_one_can_hold(bundle, size_mw, beyond):
    # The governors can only raise their power, so the linear plant has none.
    case = changed(changed(FIELD, "machine", reserve_down_mw=0.0), "converter", limit_mw=300.0)
    case = replace(case, load_model=LoadModel(p_voltage=1))
    prepared = prepare(case, "detailed", bundle.spec, Test(step_at(case, 14, size_mw)))
    assert (prepared.optimum_mw_s, prepared.beyond) == (None, beyond)
