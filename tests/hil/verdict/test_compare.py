"""A run against a baseline."""

from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from ffc_hil.verdict.compare import Tolerances, compare
from support.bench import run
from support.common import POLICY, ffc, refused
from support.lines import cabled_edge
from support.models import anxious, saved


def test_the_comparison_catches_a_bundle_with_20_percent_more_effort(bundle, tmp_path):
    flags = ["--suite", "demo", "--tolerate-round-trip-s", 9]
    ffc("hil", "run", POLICY, *flags, "--save-baseline", "base.json")
    assert "No worse" in ffc("hil", "run", POLICY, *flags, "--baseline", "base.json").out
    out = ffc(
        "hil", "run", saved(anxious(bundle, 0.016), tmp_path / "a.ffc"), *flags, "--baseline", "base.json", code=1
    ).out
    assert "FAIL: 3 of 3" in out and "WORSE" in out
    total = ffc("hil", "compare", "base.json", "out/hil/result.json", "--json", code=1).json["regressions"]
    (whole,) = [row for row in total if row["test"] == "(whole run)" and "effort" in row["what"]]
    assert 1.1 < float(whole["now"]) / float(whole["baseline"]) <= 1.2
    assert ElementTree.parse("out/hil/junit.xml").find("testsuite").get("failures") == "2"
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
