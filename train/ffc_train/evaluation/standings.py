"""A policy beside the baselines, each with its best tuning for the case."""

import math
import statistics
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ffc_base.plots import log_scale, new_figure, save_figure
from ffc_grid.arrays import STEP_S, Floats
from ffc_grid.baselines.droop import DroopOnly
from ffc_grid.baselines.mpc import MpcSetting
from ffc_grid.baselines.optimum import optimum, optimum_mw_s
from ffc_grid.case import Case
from ffc_grid.contingency import Contingency, step_at
from ffc_grid.plants.closed_loop import Control, ControlFactory, View, scores, simulate
from ffc_grid.scoring import Score, Trace, effort_ratio, score
from ffc_grid.standard import random_contingencies, spread, standard_sizes_mw, standard_suite
from ffc_train.evaluation.tuning import (
    deadband_factory,
    kalman_factory,
    mpc_factory,
    tune_deadband,
    tune_kalman,
    tune_mpc,
)

MPC_VARIANTS = {
    "MPC 3 × 250 ms (paper)": MpcSetting(0.25, 3),
    "MPC 3 × 100 ms": MpcSetting(0.1, 3),
    "MPC 20 × 100 ms": MpcSetting(0.1, 20),
}
# Governors and the converters' own droop still act.
NO_CONTROLLER = "no controller"
_SCORING_SEED, _TUNING_SEED = 20_001, 20_002
# Smaller steps seldom need any control.
_SMALLEST_SHARE = 0.5
_LEAST_START_SHARE = 0.1
_FEW = 10


@dataclass(frozen=True)
class Standing:
    controller: str
    tuning: str
    held: int
    # Of the contingencies that the optimum can hold. The others count for nobody.
    holdable: int
    beyond: int
    peak_hz: float
    rocof_hz_s: float
    effort_ratio: float | None
    decision_s: float | None


class _Timed:
    """Times the decisions that command something: the others can skip their work."""

    def __init__(self, control: Control) -> None:
        self._control, self.period_steps = control, control.period_steps
        self.times_s: list[float] = []

    def decide(self, view: View) -> Floats:
        start = time.perf_counter()
        setpoints = self._control.decide(view)
        if setpoints.any():
            self.times_s.append(time.perf_counter() - start)
        return setpoints


def timed_run(case: Case, contingency: Contingency, factory: ControlFactory) -> tuple[Trace, float | None]:
    timed = _Timed(factory([contingency]))
    trace = next(simulate(case, [contingency], lambda _: timed))
    return trace, statistics.median(timed.times_s) if timed.times_s else None


def unseen_contingencies(case: Case, count: int, seed: int) -> list[Contingency]:
    """As in training, but from other seeds, and off nominal even if the case is never trained so."""
    within_hz = max(case.ranges.start_within_hz, min(_LEAST_START_SHARE * case.limits.frequency_hz, case.arm_hz / 2))
    wider = replace(case, ranges=replace(case.ranges, start_within_hz=within_hz))
    return random_contingencies(wider, count, seed, _SMALLEST_SHARE)


class Evaluation:
    """On the standard suite; or on so many `unseen` contingencies, with the baselines tuned on others like them."""

    def __init__(self, case: Case, unseen: int = 0) -> None:
        case = replace(case, shedding=())
        suite = "the standard suite" if case.suite.kind == "steps" else "training's steps"
        self.case, self.title = case, f"{unseen} unseen contingencies" if unseen else suite
        everything = unseen_contingencies(case, unseen, _SCORING_SEED) if unseen else standard_suite(case)
        self._suite = self._holdable(everything)
        self._optima = [optimum_mw_s(case, contingency) for contingency in self._suite]
        self._beyond = len(everything) - sum(best is not None for best in self._optima)
        self.needed = sum(map(bool, self._optima))  # of those, how many are lost with no controller
        if unseen:
            self._finals = trials = self._holdable(unseen_contingencies(case, unseen, _TUNING_SEED))
        else:
            buses = spread(tuple(dict.fromkeys(c.events[0].bus for c in self._suite)), 5)
            self._finals = self._suite
            trials = [c for c in self._suite if c.events[0].bus in buses and c.events[0].size_mw > 0]
        self._trials = sorted(trials, key=lambda trial: -(optimum_mw_s(case, trial) or 0))
        at_one_bus = [c for c in trials if c.events[0].bus == trials[-1].events[0].bus]
        self._few = self._trials[:: math.ceil(len(trials) / _FEW)] if unseen else at_one_bus
        self.example = step_at(case, case.suite_buses[-1], standard_sizes_mw(case)[-1])
        self.traces: dict[str, Trace] = {}

    def _holdable(self, contingencies: list[Contingency]) -> list[Contingency]:
        by_inertia = sorted(contingencies, key=lambda contingency: contingency.inertia)  # as the optimum caches
        return [c for c in by_inertia if optimum_mw_s(self.case, c) is not None] or contingencies

    def _standing(self, name: str, tuning: str, results: Sequence[Score], decision_s: float | None) -> Standing:
        return Standing(
            controller=name,
            tuning=tuning,
            held=sum(result.held for result in results),
            holdable=len(results),
            beyond=self._beyond,
            peak_hz=max(result.peak_hz for result in results),
            rocof_hz_s=max(result.rocof_hz_s for result in results),
            effort_ratio=effort_ratio([result.effort_mw_s for result in results], self._optima),
            decision_s=decision_s,
        )

    def measure(self, name: str, factory: ControlFactory, tuning: str = "") -> Standing:
        self.traces[name], decision_s = timed_run(self.case, self.example, factory)
        return self._standing(name, tuning, scores(self.case, self._suite, factory), decision_s)

    def _deadband(self) -> Standing:
        best = tune_deadband(self.case, self._few, self._finals)
        gain = sum(converter.limit_mw for converter in self.case.converter) / best.full_at_hz
        tuning = f"{best.deadband_hz:.3g} Hz, {gain:.4g} MW/Hz in all, smoothing {best.smoothing:g}"
        return self.measure("deadband droop", deadband_factory(self.case, best), tuning)

    def _kalman(self) -> Standing:
        best = tune_kalman(self.case, self._trials, self._finals)
        tuning = f"{self._margin(best.margin)}, {best.horizon} × 100 ms, agility {best.agility:g}, pace {best.pace:g}"
        return self.measure("Kalman filter and MPC", kalman_factory(self.case, best), tuning)

    def _margin(self, share: float) -> str:
        return f"margin {share * self.case.limits.frequency_hz * 1e3:.3g} mHz"

    def _optimum(self) -> Standing:
        results = [score(self.case, c, trace) for c in self._suite if (trace := optimum(self.case, c))]
        if example := optimum(self.case, self.example):
            self.traces["optimum"] = example
        standing = self._standing("optimum", "foresight, no rate limit", results, None)
        return replace(standing, effort_ratio=1.0)

    def baselines(self) -> Iterator[Standing]:
        case = self.case
        yield self.measure(NO_CONTROLLER, lambda _: DroopOnly(case))
        yield self._deadband()
        yield self._kalman()
        for name, shape in MPC_VARIANTS.items():
            best = tune_mpc(case, shape, self._trials, self._finals)
            yield self.measure(
                name, mpc_factory(case, best), f"{self._margin(best.margin)}; told state and disturbance"
            )
        if any(best is not None for best in self._optima):
            yield self._optimum()

    def plot(self, standings: list[Standing], path: Path) -> None:
        figure, axes = new_figure(2, 2)
        figure.set_size_inches(12, 7.5)
        frequency, power, effort, decision = axes.flat
        times = (np.arange(self.example.length) - self.example.onset) * STEP_S
        for n, standing in enumerate(standings):
            name, style = standing.controller, {"color": f"C{n}"}
            if trace := self.traces.get(name):
                line = style | {"lw": 1.1 if n else 2.2, "zorder": 2 if n else 3}
                machines = trace.frequency_hz[:, len(self.case.converter) :].mean(axis=1)
                frequency.plot(times, self.case.nominal_hz + machines, label=name, **line)
                power.plot(times, trace.setpoints_mw.sum(axis=1), **line)
            bars = effort.barh(
                name, standing.effort_ratio or 0, hatch="//" * (standing.held < standing.holdable), **style
            )
            effort.bar_label(bars, [f" {standing.effort_ratio or 0:.2f}, holds {standing.held}/{standing.holdable}"])
            if standing.decision_s:
                decision.barh(name, standing.decision_s * 1e6, **style)
        frequency.axhline(self.case.nominal_hz - self.case.limits.frequency_hz, color="red", lw=0.8)
        frequency.set(title=f"{self.example.name}: machines' mean frequency", xlabel="s", ylabel="Hz")
        power.legend(*frequency.get_legend_handles_labels(), fontsize="small", loc="upper right")
        power.set(title="Setpoint change, all converters", xlabel="s", ylabel="MW")
        effort.set(title=f"Effort ratio on {self.title}", xlim=(0, 1.65 * effort.get_xlim()[1]))
        decision.set(title="Time per decision", xlabel="µs")
        if any(standing.decision_s for standing in standings):
            log_scale(decision, "x")
            decision.set_xlim(left=1)
        effort.invert_yaxis()
        decision.invert_yaxis()
        save_figure(figure, path)
