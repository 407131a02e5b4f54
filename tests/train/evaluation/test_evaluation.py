import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from ffc_edge.model.bundle import ACTOR, BENCH, CASE, ENVELOPE, VECTORS, assemble, read_bundle
from ffc_grid.baselines.droop import DroopOnly
from ffc_grid.contingency import step_at
from ffc_grid.equipment import SheddingStage
from ffc_grid.plants.closed_loop import scores
from ffc_train.evaluation import envelope
from ffc_train.evaluation.envelope import held_rate, measure_envelope, worst_case
from ffc_train.policy import through_guard
from support.common import POLICY, ffc, refused
from support.models import one_bus_case_text, saved


@pytest.fixture(scope="module")
def one_bus(ieee14):
    return replace(ieee14, suite=replace(ieee14.suite, buses=(14,)))


@pytest.mark.slow
def test_evaluate_ranks_every_baseline_and_says_where_one_wins(bundle, tmp_path):
    text = one_bus_case_text().replace("[limits]\n", "[limits]\nwindow_s = 5\n")
    out = ffc("evaluate", saved(bundle.with_files({CASE: text.encode()}), tmp_path / "a.ffc")).out
    rows = {
        cells[0]: cells for line in out.splitlines() if (cells := [c.strip() for c in line.split("  ") if c.strip()])
    }
    assert rows["no controller"][1:3] == ["4/10", "0.747"] and "6 needed a controller" in out
    assert "on the detailed plant. 6" in out and rows["MPC 20 × 100 ms"][-1].endswith("on the linear plant")
    names = ["optimum", "MPC 20 × 100 ms", "policy (int8)", "deadband droop"]
    assert [rows[name][1] for name in [*names, "block", "MPC 3 × 250 ms (paper)", "Kalman filter and MPC"]] == [
        "10/10"
    ] * 7
    ratios = [float(rows[name][4]) for name in names]
    assert ratios == sorted(ratios) and "MPC 20 × 100 ms beats the policy" in out
    assert Path("out/evaluate.png").read_bytes().startswith(b"\x89PNG")


def test_the_envelope_of_droop_is_droops_own_and_the_policys_lies_above_it(one_bus, bundle, actor):
    for row in measure_envelope(one_bus, lambda _: DroopOnly(one_bus))["largest_step"]:
        assert row["policy_mw"] == pytest.approx(row["droop_mw"], rel=0.025)
    rows = [row for row in bundle.table(ENVELOPE)["largest_step"] if row["bus"] == 14]
    trials = [step_at(one_bus, 14, 0.98 * r["policy_mw"], inertia=r["inertia"], delay_s=r["delay_s"]) for r in rows]
    assert len(rows) == 9 and all(row["droop_mw"] < 1000 < row["policy_mw"] <= row["optimum_mw"] for row in rows)
    assert sum(result.held for result in scores(one_bus, trials, through_guard(bundle.spec, actor))) >= 8


def test_the_held_rate_and_the_search_see_failures(one_bus):
    rate = held_rate(one_bus, lambda _: DroopOnly(one_bus), 60, 1)
    assert 0.45 < rate["lower_bound"] < rate["held"] / 60 < 0.85 and rate["beyond"] == 0
    worst = worst_case(one_bus, lambda _: DroopOnly(one_bus), 1)
    assert (worst["held"], worst["inertia"]) == (False, 0.7) and abs(worst["size_mw"]) > 990


@pytest.mark.slow
def test_envelope_stores_its_evidence_in_the_bundle(bundle):
    saved(bundle.with_files({CASE: one_bus_case_text().encode()}), Path("a.ffc"))
    done = ffc("envelope", "a.ffc", "--count", 100)
    assert "held 100 of 100" in done.out and f"{100 * 0.05 ** (1 / 100):.1f}" in done.out
    assert "held 100 of 100" in ffc("inspect", "a.ffc").out and "not proof" in done.out
    assert Path("out/envelope.png").exists()
    assert "held 100 of 100" in ffc("envelope", "a.ffc", "--steps-only").out


def test_steps_only_gives_a_bundle_what_export_left_out(bundle, one_bus, actor, tmp_path):
    text = one_bus_case_text()
    contents = {ACTOR: bundle.files[ACTOR], VECTORS: bundle.files[VECTORS], CASE: text.encode()}
    path = saved(assemble("bare", bundle.manifest, contents), tmp_path / "a.ffc")
    ffc("envelope", path, "--steps-only")
    assert read_bundle(path).table(ENVELOPE) == measure_envelope(one_bus, through_guard(bundle.spec, actor))
    with pytest.raises(SystemExit, match="2"):
        ffc("envelope", path, "--steps-only", "--count", 10)


def test_an_envelope_that_is_only_plotted_leaves_the_bundle_signed():
    done = ffc("envelope", shutil.copy(POLICY, "a.ffc"), "--steps-only")
    assert Path("a.ffc").read_bytes() == POLICY.read_bytes() and "sign it again" not in done.err


def test_the_envelope_keeps_what_happened_to_the_bundle_while_it_was_measured(bundle, tmp_path, monkeypatch):
    path = saved(bundle, tmp_path / "a.ffc")

    def meanwhile(added):
        monkeypatch.setattr(envelope, "worst_case", lambda *_: saved(bundle.with_files(added), path) and None)

    meanwhile({BENCH: b'{"verdict": "fail"}'})
    ffc("envelope", path, "--count", 10, "--jobs", 1)
    stored = read_bundle(path)
    assert (stored.table(BENCH)["verdict"], stored.table(ENVELOPE)["held_rate"]["count"]) == ("fail", 10)
    meanwhile({CASE: bundle.files[CASE] + b"\n"})
    assert "replaced by another model" in refused("envelope", path, "--count", 10, "--jobs", 1)
    assert read_bundle(path).model_id != bundle.model_id


def test_the_envelope_refuses_a_bad_key_before_its_work():
    assert "no.key" in refused("envelope", shutil.copy(POLICY, "a.ffc"), "--count", 10, "--key", "no.key")
    assert not Path("out/envelope.png").exists()


def test_cutting_customers_off_is_no_way_to_hold_a_step(ieee14):
    case, step = replace(ieee14, shedding=(SheddingStage(49.75, 0.1),)), step_at(ieee14, 14, 1000)
    assert not scores(case, [step], lambda _: DroopOnly(case))[0].held


def test_giving_up_on_a_lost_step_saves_decisions_and_changes_no_verdict(ieee14, bundle, actor):
    steps, asked = [step_at(ieee14, 14, size_mw) for size_mw in (1000, -1500, 1200)], []
    control = through_guard(bundle.spec, lambda inputs: asked.append(1) or actor(inputs))
    whole, in_whole = scores(ieee14, steps, control), len(asked)
    short = scores(ieee14, steps, control, held_only=True)
    assert [own.held for own in short] == [True, False, True] and short[::2] == whole[::2] and not whole[1].held
    assert len(asked) - in_whole < 0.8 * in_whole
