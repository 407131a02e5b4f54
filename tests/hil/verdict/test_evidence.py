"""One verdict everywhere, and no failure hidden by a weaker result."""

import json
import shutil
from dataclasses import asdict, replace
from pathlib import Path
from xml.etree import ElementTree

import pytest

from ffc_base.errors import InputError
from ffc_edge.model.bundle import BENCH
from ffc_edge.model.evidence import lacking_evidence
from ffc_edge.model.site import Flashing
from ffc_hil.verdict.evidence import attach
from ffc_hil.verdict.result import load_result
from support.common import DATA, POLICY, ffc, refused
from support.models import anxious, saved, scaled

FLAGS = ["--plant", "linear"]


def bare(bundle):
    return replace(bundle, files={name: data for name, data in bundle.files.items() if name != BENCH}).with_files({})


def verdict_after(bundle, *results):
    bundle = bare(bundle)
    for result in results:
        bundle = attach(bundle, result, "a")
    return bundle.table(BENCH)["verdict"]


def test_a_model_that_does_nothing_cannot_pass_by_a_suite_of_the_same_name(bundle, key, tmp_path):
    saved(bare(scaled(bundle, 0)), tmp_path / "a.ffc")
    shutil.copy("a.ffc", "b.ffc")
    Path("mine.toml").write_text('name = "demo"\n[[test]]\nbuses = [14]\nsizes_mw = [300, 1800]')
    ffc("hil", "run", "a.ffc", "--suite", "demo", *FLAGS, "--out", "real", code=1)
    assert not ffc("hil", "run", "a.ffc", "--suite", "mine.toml", *FLAGS, "--out", "weak", "--json").json["built_in"]
    ffc("attach", "a.ffc", "real/result.json")
    assert "still FAILS" in ffc("attach", "a.ffc", "weak/result.json", "--key", key).out
    ffc("attach", "b.ffc", "weak/result.json", "--key", key)
    Path("device").mkdir()
    Path("device/site.toml").write_text("flashing.require_bench = true")
    assert "one that is attached failed" in refused("flash", "a.ffc", "--to", "device", "--trust", "key.pub")
    assert "no test needed the controller" in refused("flash", "b.ffc", "--to", "device", "--trust", "key.pub")


def test_a_failure_gives_way_only_to_the_same_trial(bundle, demo):
    failed = replace(demo, verdict="fail")
    assert verdict_after(bundle, failed, replace(demo, suite="renamed")) == "pass"
    for change in (
        {"suite_digest": "other"},
        {"wiring": "other"},
        {"plant": "linear"},
        {"lockstep": False},
        {"suite_digest": None},
    ):
        assert verdict_after(bundle, failed, replace(demo, **change)) == "fail"
    assert verdict_after(bundle, failed, replace(demo, finished="2001-01-01T00:00:00Z")) == "fail"
    assert verdict_after(bundle, replace(failed, baseline_digest="b"), demo) == "fail"
    assert verdict_after(bundle, replace(failed, suite_digest=None), demo) == "fail"


def test_a_site_names_suites_that_are_built_in_or_by_their_digest(bundle, demo):
    def lacking(result, *names):
        return lacking_evidence(attach(bare(bundle), result, "a"), Flashing(require_suites=names))

    assert demo.built_in and lacking(demo, "Demo", demo.suite_digest) == []
    assert "suite standard" in lacking(demo, "demo", "standard")[0]
    assert "suite demo" in lacking(replace(demo, built_in=False), "demo")[0]


def test_evidence_of_format_1_still_counts_where_the_controller_acted(unfenced):
    assert unfenced.table(BENCH)["format"] == 1 and lacking_evidence(unfenced, Flashing(require_bench=True)) == []
    assert verdict_after(unfenced, load_result(DATA / "v1/baseline.json")) == "pass"


def test_a_result_that_contradicts_its_own_tests_is_refused(bundle, demo):
    with pytest.raises(InputError, match="says pass, and its own tests do not"):
        attach(bundle, replace(demo, outcomes=(*demo.outcomes, replace(demo.outcomes[0], status="fail"))), "a")


def test_a_run_that_is_worse_than_its_baseline_fails_everywhere(bundle, demo, tmp_path):
    Path("base.json").write_text(json.dumps(asdict(demo)))
    saved(bare(anxious(bundle, 0.03)), tmp_path / "a.ffc")
    assert (
        ffc("hil", "run", "a.ffc", "--suite", "demo", "--baseline", "base.json", "--json", code=1).json["verdict"]
        == "fail"
    )
    result = load_result(Path("out/hil/result.json"))
    assert (result.verdict, result.count("pass")) == ("fail", 3) and "<h1>FAIL" in Path(
        "out/hil/report.html"
    ).read_text()
    assert ElementTree.parse("out/hil/junit.xml").find(".//testcase[@name='verdict of the suite']/failure") is not None
    assert "FAIL" in ffc("attach", "a.ffc", "out/hil/result.json").out


def test_a_run_that_never_ends_leaves_no_earlier_pass_behind():
    Path("out/hil").mkdir(parents=True)
    shutil.copy(DATA / "v1/baseline.json", "out/hil/result.json")
    assert "is an input" in refused("hil", "run", POLICY, "--baseline", "out/hil/result.json")
    assert "needs the detailed plant" in refused("hil", "run", POLICY, "--suite", "events", *FLAGS)
    assert not Path("out/hil/result.json").exists()
