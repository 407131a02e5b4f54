"""A policy beside the baselines on the standard suite, each baseline with its best tuning for the case."""

import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from ffc_base.plots import log_scale, new_figure, save_figure
from ffc_grid.arrays import STEP_S, Floats
from ffc_grid.baselines.droop import DeadbandDroop, DeadbandSetting, DroopOnly
from ffc_grid.baselines.mpc import Mpc, MpcSetting
from ffc_grid.baselines.optimum import optimum, optimum_mw_s
from ffc_grid.case import Case
from ffc_grid.contingency import Contingency, step_at
from ffc_grid.plants.closed_loop import Control, ControlFactory, View, scores, simulate
from ffc_grid.scoring import Score, Trace, effort_ratio, score
from ffc_grid.standard import spread, standard_sizes_mw, standard_suite

MPC_VARIANTS = {
    "MPC 3 × 250 ms (paper)": MpcSetting(0.25, 3),
    "MPC 3 × 100 ms": MpcSetting(0.1, 3),
    "MPC 20 × 100 ms": MpcSetting(0.1, 20),
}
_MPC_MARGINS = (0.001, 0.003, 0.006, 0.012, 0.025, 0.04, 0.06, 0.09, 0.13, 0.2)
_FINALISTS = 6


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


def _rank(results: Sequence[Score]) -> tuple[int, float]:
    return sum(not result.held for result in results), sum(result.effort_mw_s for result in results)


def mpc_factory(case: Case, setting: MpcSetting) -> ControlFactory:
    return lambda batch: Mpc(case, setting, batch)


def tune_mpc(setting: MpcSetting, trial: Callable[[MpcSetting], Sequence[Score]]) -> MpcSetting:
    """The smallest margin that holds every trial; failing that, the one that holds the most."""
    ranks = {}
    for candidate in (replace(setting, margin=margin) for margin in _MPC_MARGINS):
        ranks[candidate] = _rank(trial(candidate))
        if not ranks[candidate][0]:
            break
    return min(ranks, key=ranks.__getitem__)


class Evaluation:
    def __init__(self, case: Case) -> None:
        self.case, everything = case, standard_suite(case)
        self._suite = [c for c in everything if optimum_mw_s(case, c) is not None] or everything
        self._optima = [optimum_mw_s(case, contingency) for contingency in self._suite]
        self._beyond = len(everything) - sum(best is not None for best in self._optima)
        buses = spread(tuple(dict.fromkeys(c.events[0].bus for c in self._suite)), 5)
        self._trials = [c for c in self._suite if c.events[0].bus in buses and c.events[0].size_mw > 0]
        self.example = step_at(case, case.suite_buses[-1], standard_sizes_mw(case)[-1])
        self.traces: dict[str, Trace] = {}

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
        case, limit = self.case, self.case.limits.frequency_hz
        grid = product(np.arange(0.3, 0.96, 0.05), np.geomspace(0.1, 6, 15), (0.35, 0.6, 1.0))
        settings = [DeadbandSetting(band * limit, full * limit, smoothing) for band, full, smoothing in grid]
        # The sweep takes each size at one bus; its finalists then meet the whole suite.
        trials = [c for c in self._trials if c.events[0].bus == self._trials[-1].events[0].bus]
        pending = iter(setting for setting in settings for _ in trials)
        results = scores(
            case, trials * len(settings), lambda batch: DeadbandDroop(case, [next(pending) for _ in batch])
        )
        ranks = {s: _rank(results[n * len(trials) : (n + 1) * len(trials)]) for n, s in enumerate(settings)}
        ordered = sorted(settings, key=ranks.__getitem__)

        def factory(setting: DeadbandSetting) -> ControlFactory:
            return lambda batch: DeadbandDroop(case, [setting] * len(batch))

        finalists = ordered[:_FINALISTS] + ordered[_FINALISTS : 10 * _FINALISTS : _FINALISTS]
        best = min(finalists, key=lambda setting: _rank(scores(case, self._suite, factory(setting))))
        gain = sum(converter.limit_mw for converter in case.converter) / best.full_at_hz
        tuning = f"{best.deadband_hz:.3g} Hz, {gain:.4g} MW/Hz in all, smoothing {best.smoothing:g}"
        return self.measure("deadband droop", factory(best), tuning)

    def _optimum(self) -> Standing:
        traces = [(c, optimum(self.case, c)) for c in self._suite if c.events[0].size_mw > 0]
        # A mirrored step has the mirrored optimum.
        results = [score(self.case, c, trace) for c, trace in traces if trace for _ in range(2)]
        if example := optimum(self.case, self.example):
            self.traces["optimum"] = example
        standing = self._standing("optimum", "foresight, no rate limit", results, None)
        return replace(standing, effort_ratio=1.0)

    def baselines(self) -> Iterator[Standing]:
        case = self.case
        yield self.measure("droop only", lambda _: DroopOnly(case))
        yield self._deadband()
        for name, setting in MPC_VARIANTS.items():
            tuned = tune_mpc(setting, lambda candidate: scores(case, self._trials, mpc_factory(case, candidate)))
            tuning = f"margin {tuned.margin * case.limits.frequency_hz * 1e3:.3g} mHz; told state and disturbance"
            yield self.measure(name, mpc_factory(case, tuned), tuning)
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
        effort.set(title="Effort ratio on the standard suite", xlim=(0, 1.65 * effort.get_xlim()[1]))
        decision.set(title="Time per decision", xlabel="µs")
        if any(standing.decision_s for standing in standings):
            log_scale(decision, "x")
            decision.set_xlim(left=1)
        effort.invert_yaxis()
        decision.invert_yaxis()
        save_figure(figure, path)
