"""Runs of the bench, for tests of the bench."""

import re
import sys
from xml.etree import ElementTree

from ffc_hil.bench import Bench
from ffc_hil.rig.bench_file import BenchFile
from support.common import POLICY


def patched_edge(patch):
    """A command for a local edge whose behaviour `patch` has changed."""
    start = "import os, sys, time; from ffc_cli.main import main; from ffc_edge.service.engine import Engine"
    return sys.executable, "-c", f"{start}\nencode = Engine.encode\n{patch}\nsys.exit(main())"


def run(bundle=POLICY, suite="demo", **settings):
    with Bench(bundle, BenchFile(**settings)) as bench:
        return bench.run(suite)


def assert_holds_the_standard_suite(result, plant, most_effort_ratio):
    """`result` is what `ffc hil run --json` has just printed."""
    assert (result["plant"], [o["status"] for o in result["outcomes"]]) == (plant, ["pass"] * 140)
    assert result["effort_ratio"] <= most_effort_ratio
    assert max(o["effort_mw_s"] for o in result["outcomes"] if re.match(r".[35]00 ", o["name"])) <= 5
    assert ElementTree.parse("out/hil/junit.xml").find("testsuite").get("failures") == "0"
