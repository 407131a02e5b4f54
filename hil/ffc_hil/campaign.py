"""A suite in lockstep on many local edges at once. Each group of tests gets an edge of its own."""

import contextlib
import json
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial

import numpy as np

from ffc_base import schema
from ffc_base.work.campaign import Campaign
from ffc_base.work.unfinished import NOT_TO_KEEP, Arrays
from ffc_edge.model.bundle import Bundle
from ffc_grid.scoring import Trace
from ffc_hil.bench import Bench
from ffc_hil.rig.bench_file import BenchFile
from ffc_hil.run.observed import Observed
from ffc_hil.run.suite import Suite, Test
from ffc_hil.verdict.judge import Prepared
from ffc_hil.verdict.result import Outcome
from ffc_hil.verdict.run import Played, Run, Tally


def _pack(played: Played) -> Arrays:
    seen = played.seen
    return {
        "words": np.array(json.dumps([asdict(played.outcome), seen.invalid]).encode()),
        "droop_hz": played.prepared.droop.frequency_hz,
        "frequency_hz": seen.trace.frequency_hz,
        "setpoints_mw": seen.trace.setpoints_mw,
        "round_trips_s": np.array(seen.round_trips_s),
        "floor_steps": np.array(seen.floor_steps),
        "ceiling_steps": np.array(seen.ceiling_steps),
    }


def _unpack(test: Test, arrays: Arrays) -> Played:
    """As much as a result and a report need."""
    table, invalid = json.loads(arrays["words"].item())
    outcome, trace = schema.build(Outcome, table, "a test"), Trace(arrays["frequency_hz"], arrays["setpoints_mw"])
    droop = Trace(arrays["droop_hz"], np.zeros_like(trace.setpoints_mw))
    lists = {name: arrays[name].tolist() for name in ("round_trips_s", "floor_steps", "ceiling_steps")}
    prepared = Prepared(test, droop, outcome.optimum_mw_s, outcome.status == "beyond")
    return Played(outcome, prepared, Observed(trace, invalid=invalid, **lists))


def _play_group(bundle: Bundle, settings: BenchFile, tests: Sequence[Test]) -> Arrays:
    group: list[Played] = []
    with Bench(bundle, settings) as bench:
        after_death = bench.play(tests, group.append)
        ending = [len(group), bench.rig.reported_model, [asdict(outcome) for outcome in after_death]]
    arrays = {f"{index}.{name}": array for index, played in enumerate(group) for name, array in _pack(played).items()}
    arrays["ending"] = np.array(json.dumps(ending).encode())
    statuses = {played.outcome.status for played in group}
    # What the bench spoilt deserves another try. What the device failed does not.
    if "invalid" in statuses and "fail" not in statuses and not after_death:
        arrays[NOT_TO_KEEP] = np.array(True)
    return arrays


def run_campaign(bench: Bench, suite: Suite, campaign: Campaign) -> Run:
    """As on one device, nothing counts after the first test that the device does not survive."""
    bench.require_playable(suite)
    work, tally = partial(_play_group, bench.bundle, bench.settings), Tally(bench.case)
    size = bench.settings.tests_per_edge
    tally.tests_per_edge = size if len(suite.tests) > size else None
    with contextlib.closing(campaign.in_groups("tests", work, suite.tests, size)) as groups:
        for arrays in groups:
            count, model, after_death = json.loads(arrays["ending"].item())
            if not tally.outcomes or (count and model != bench.bundle.model_id):
                tally.reported_model = model
            for index in range(count):
                own = {name.partition(".")[2]: array for name, array in arrays.items() if name.startswith(f"{index}.")}
                tally.add(_unpack(suite.tests[len(tally.outcomes)], own))
            if after_death:
                tally.after_death = [schema.build(Outcome, table, "a test") for table in after_death]
                break
    return bench.conclude(suite, tally)
