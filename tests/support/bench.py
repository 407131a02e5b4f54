"""Runs of the bench, for tests of the bench."""

import sys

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
