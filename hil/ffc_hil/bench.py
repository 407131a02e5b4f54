"""The bench: a bundle's case as the plant, a device on the other end, and suites run between them."""

import gc
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np
from tqdm import tqdm

from ffc_base import schema
from ffc_base.clock import CLOCK
from ffc_base.errors import InputError
from ffc_base.files import decode
from ffc_edge.model.bundle import CASE, read_bundle
from ffc_edge.model.inference import load_actor
from ffc_grid.baselines.optimum import lost_before_first_setpoint, optimum_mw_s
from ffc_grid.case import parse_case
from ffc_grid.plants.detailed.power_flow import missing_ac_data
from ffc_grid.plants.plant import Grid, PlantKind, make_plant, run_plant
from ffc_grid.scoring import Trace, effort_ratio
from ffc_hil.rig.bench_file import BenchFile
from ffc_hil.rig.device import DeviceFailure
from ffc_hil.rig.rig import Rig
from ffc_hil.run.injection import InjectedGrid
from ffc_hil.run.observed import Observed
from ffc_hil.run.rest import wait_for_rest
from ffc_hil.run.session import Session
from ffc_hil.run.suite import Suite, Test
from ffc_hil.run.suite_file import SuiteFile, TestEntry, is_built_in, load_suite, resolve
from ffc_hil.verdict.judge import Prepared, judge, verdict
from ffc_hil.verdict.result import FORMAT, Latency, Outcome, Result
from ffc_hil.verdict.run import Run

# A test that the bench itself spoilt is tried again; one that the device failed never is.
_ATTEMPTS = 3


class Bench:
    """Use it as a context manager. The device is started, or first spoken to, at the first test."""

    def __init__(self, bundle: str | Path, settings: BenchFile | None = None) -> None:
        self._path, self.settings = Path(bundle), settings or BenchFile()
        self.bundle = read_bundle(self._path)
        load_actor(self.bundle)  # a bundle that no edge would accept is bad input, not a dead device
        self.case = parse_case(decode(self.bundle.files[CASE], str(bundle)), f"{bundle}: {CASE}")
        self.plant: PlantKind = self.settings.plant or ("linear" if missing_ac_data(self.case) else "detailed")
        self._rig: Rig | None = None
        self._greeted = False

    def __enter__(self) -> "Bench":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._rig:
            self._rig.close()
        self._rig, self._greeted = None, False

    @property
    def rig(self) -> Rig:
        if self._rig is None:
            settings = self.settings
            if settings.device == "arm":
                from ffc_hil.rig import arm

                settings = replace(settings, command=(str(arm.prepare()),))
            self._rig = Rig(settings, self.case, self._path, self.bundle.spec)
        return self._rig

    def _prepare(self, test: Test) -> Prepared:
        contingency = test.contingency
        if (test.faults.lost_replies or test.faults.busy_replies) and not self.settings.over_modbus:
            raise InputError(f"test {contingency.name!r}: Modbus faults need --sunspec, or [[converter]] tables")
        if test.injection:
            played_hz = np.outer(test.injection.profile_hz(contingency), np.ones(len(self.case.units)))
            idle_mw = np.zeros((contingency.length, len(self.case.converter)))
            return Prepared(test, Trace(played_hz, idle_mw), None, beyond=False)
        if self.plant == "linear" and not contingency.is_linear:
            raise InputError(f"test {contingency.name!r}: a trip needs the detailed plant")
        droop = run_plant(self.case, contingency, make_plant(self.plant, self.case, contingency))
        if lost_before_first_setpoint(self.case, contingency, droop):
            return Prepared(test, droop, None, beyond=True)
        if not contingency.is_linear:
            return Prepared(test, droop, None, beyond=False)
        # The optimum's programme grows with the square of the time, and the window is what "held" is about.
        last_s = max(event.at_s + event.over_s for event in contingency.events)
        judged_s = min(contingency.duration_s, last_s + self.case.limits.window_s)
        best = optimum_mw_s(self.case, replace(contingency, duration_s=judged_s)) if judged_s <= 60 else None
        return Prepared(test, droop, best, beyond=best is None and judged_s <= 60)

    def _grid(self, test: Test) -> Grid:
        if test.injection:
            return InjectedGrid(self.case, test.contingency, test.injection)
        return make_plant(self.plant, self.case, test.contingency)

    def _attempt(self, prepared: Prepared) -> tuple[Outcome, Observed]:
        plant = self._grid(prepared.test)
        # A full collection takes longer than the bench may lag.
        gc.disable()
        try:
            wait_for_rest(self.rig, first=not self._greeted)
            self._greeted = True
            if self.rig.reported_model not in (None, self.bundle.model_id):
                raise InputError(
                    f"{self._path}: is model {self.bundle.model_id}, "
                    f"but the device runs {self.rig.reported_model!r:.40}"
                )
            seen = Session(self.rig, prepared.test, plant).run()
        finally:
            gc.enable()
        return judge(self.case, prepared, seen, plant.relay_trips()), seen

    def run(self, suite: Suite | str | Path = "standard", progress: bool = False) -> Run:
        suite = suite if isinstance(suite, Suite) else load_suite(suite, self.case)

        def shown(items: Iterable[Any], what: str) -> Iterable[Any]:
            return tqdm(items, desc=what, unit="test", disable=None if progress else True, leave=False)

        # All the slow work comes first: the device must not be left in silence between two frames.
        prepared = [self._prepare(test) for test in shown(suite.tests, "droop and optimum")]
        outcomes: list[Outcome] = []
        observed: list[Observed] = []
        try:
            for one in shown(prepared, suite.name):
                for _ in range(_ATTEMPTS):
                    outcome, seen = self._attempt(one)
                    if outcome.status != "invalid":
                        break
                outcomes.append(outcome)
                observed.append(seen)
        except DeviceFailure as failure:
            outcomes.append(prepared[len(outcomes)].outcome("fail", f"the device is dead: {failure}"))
            outcomes += [one.outcome("fail", "not run: the device is dead") for one in prepared[len(outcomes) :]]
        round_trips_s = [trip for seen in observed if not seen.invalid for trip in seen.round_trips_s]
        return Run(self._result(suite, outcomes, round_trips_s), self.case, prepared, observed, self.bundle.spec.fence)

    def _result(self, suite: Suite, outcomes: list[Outcome], round_trips_s: list[float]) -> Result:
        measured = [o for o in outcomes if o.effort_mw_s is not None]
        ratio = effort_ratio([o.effort_mw_s or 0.0 for o in measured], [o.optimum_mw_s for o in measured])
        decision, reasons = verdict(suite, outcomes, ratio)
        output, latency = "Modbus" if self.settings.over_modbus else "setpoint line", None
        if round_trips_s:
            latency = Latency(len(round_trips_s), *np.quantile(round_trips_s, [0.5, 0.99, 1]).tolist())
        return Result(
            verdict=decision,
            reasons=tuple(reasons),
            model_id=self.bundle.model_id,
            model_confirmed=self.rig.reported_model == self.bundle.model_id,
            case=self.case.name,
            suite=suite.name,
            plant=self.plant,
            device=self.settings.device,
            lockstep=self.settings.in_lockstep,
            finished=CLOCK.now_text(),
            effort_ratio=ratio,
            round_trip=latency,
            outcomes=tuple(outcomes),
            format=FORMAT,
            suite_digest=suite.digest(),
            built_in=is_built_in(suite, self.case),
            wiring=f"{self.settings.number_format} frames at {self.settings.baud} baud, {output}",
        )

    def test(self, **entry: Any) -> Outcome:
        """One test, given by the keys of a suite's [[test]] table."""
        parsed = SuiteFile((schema.build(TestEntry, entry, "bench.test()"),), "test")
        suite = resolve(parsed, self.case, "bench.test()")
        if len(suite.tests) > 1:
            raise InputError(f"bench.test(): these keys make {len(suite.tests)} tests; use run() for a suite")
        return self.run(suite).result.outcomes[0]

    def step(self, bus: int, size_mw: float, **entry: Any) -> Outcome:
        return self.test(event=[{"bus": bus, "size_mw": size_mw}], **entry)
