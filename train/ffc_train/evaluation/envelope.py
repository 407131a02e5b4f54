"""How far a policy reaches: the largest step held, a held rate, and a search for the worst case.

All of it is evidence from a finite number of runs on the linear model. None of it is proof.
"""

from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import beta

from ffc_base.plots import new_figure, save_figure
from ffc_grid.arrays import STEP_S
from ffc_grid.baselines.optimum import largest_droop_step_mw, largest_holdable_step_mw, optimum_mw_s
from ffc_grid.case import Case
from ffc_grid.contingency import Contingency, step_at
from ffc_grid.plants.closed_loop import ControlFactory, scores
from ffc_grid.scoring import Score
from ffc_grid.standard import random_contingencies, spread

MOST_BUSES = 40
_RUNGS, _BISECTIONS = 6, 4
_CONFIDENCE = 0.95
_GENERATIONS, _POPULATION, _SURVIVORS = 8, 140, 14


def measure_envelope(case: Case, control: ControlFactory) -> dict[str, Any]:
    """For each bus, inertia and delay: climb until a step is lost either way, then bisect below it."""
    buses = spread(case.suite_buses, MOST_BUSES)
    pairs = list(product(sorted({1.0, *case.ranges.inertia}), buses))
    shortest, longest = case.delay_steps_range
    delays_s = sorted({round(delay * STEP_S, 2) for delay in (shortest, (shortest + longest) // 2, longest)})
    droop = {(inertia, bus): largest_droop_step_mw(case, bus, inertia) for inertia, bus in pairs}
    best = {(inertia, bus): largest_holdable_step_mw(case, bus, inertia) for inertia, bus in pairs}
    cells = list(product(pairs, delays_s))
    floors, ceilings = (np.array([sizes[pair] for pair, _ in cells]) for sizes in (droop, best))

    def holds(sizes_mw: Any, chosen: Any) -> Any:
        trials = [
            step_at(case, cells[n][0][1], sign * sizes_mw[n], inertia=cells[n][0][0], delay_s=cells[n][1])
            for n in np.flatnonzero(chosen)
            for sign in (1, -1)
        ]
        held = np.zeros(len(cells), bool)
        held[chosen] = np.reshape([score.held for score in scores(case, trials, control)], (-1, 2)).all(axis=1)
        return held

    low, high, climbing = np.zeros(len(cells)), ceilings.copy(), np.ones(len(cells), bool)
    for rung in np.linspace(0.95 * floors, ceilings, _RUNGS):
        held = holds(rung, climbing)
        low, high, climbing = np.where(held, rung, low), np.where(climbing & ~held, rung, high), held
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        held = holds(middle, ~climbing)
        low, high = np.where(held, middle, low), np.where(held, high, middle)
    rows = [
        {"bus": pair[1], "inertia": pair[0], "delay_s": delay_s}
        | {"policy_mw": _tidy(size), "droop_mw": _tidy(droop[pair]), "optimum_mw": _tidy(best[pair])}
        for (pair, delay_s), size in zip(cells, low)
    ]
    return {"format": 1, "largest_step": rows}


def _tidy(value: float) -> float:
    return float(f"{value:.4g}")


def held_rate(case: Case, control: ControlFactory, count: int, seed: int) -> dict[str, Any]:
    """What is beyond the converters is counted apart, and never as held."""
    trials = random_contingencies(case, count, seed)
    lost = [trial for trial, score in zip(trials, scores(case, trials, control)) if not score.held]
    beyond = sum(optimum_mw_s(case, trial) is None for trial in sorted(lost, key=lambda trial: trial.inertia))
    held, failed = count - len(lost), len(lost) - beyond
    return {
        **{"count": count, "seed": seed, "held": held, "failed": failed, "beyond": beyond},
        "confidence": _CONFIDENCE,
        # Clopper and Pearson's exact one-sided bound, among those that can be held.
        "lower_bound": float(beta.ppf(1 - _CONFIDENCE, held, failed + 1)) if held else 0.0,
    }


def _load(case: Case, score: Score) -> float:
    return max(score.peak_hz / case.limits.frequency_hz, score.rocof_hz_s / (case.limits.rocof_hz_s or np.inf))


def worst_case(case: Case, control: ControlFactory, seed: int) -> dict[str, Any]:
    """An evolutionary search over the ranges of `held_rate`: the worst so far swap traits with fresh draws."""
    rng = np.random.default_rng(seed)
    survivors: list[tuple[Contingency, Score]] = []
    for generation in range(_GENERATIONS):
        trials = random_contingencies(case, _POPULATION, seed + 1 + generation, smallest_share=0.7)
        for n, trial in enumerate(trials if survivors else ()):
            parent = survivors[n % len(survivors)][0]
            traits = ("events", "inertia", "delay_s", "noise_hz", "moment_s", "seed", "start_hz")
            trials[n] = replace(trial, **{name: getattr(parent, name) for name in traits if rng.random() < 0.7})
        ranked = sorted([*survivors, *zip(trials, scores(case, trials, control))], key=lambda p: -_load(case, p[1]))
        survivors = ranked[:_SURVIVORS]
    worst, score = survivors[0]
    return {
        **{
            "runs": _GENERATIONS * _POPULATION,
            "bus": worst.events[0].bus,
            "size_mw": worst.events[0].size_mw,
        },
        **{"inertia": worst.inertia, "delay_s": worst.delay_s, "noise_hz": worst.noise_hz},
        **{"moment_s": round(worst.moment_s / STEP_S) * STEP_S, "noise_seed": worst.seed},
        "start_hz": worst.start_hz,
        **{"held": score.held, "peak_hz": score.peak_hz, "rocof_hz_s": score.rocof_hz_s},
        "beyond": not score.held and optimum_mw_s(case, worst) is None,
    }


def plot_envelope(envelope: dict[str, Any], path: Path) -> None:
    inertias, delays_s = (sorted({row[key] for row in envelope["largest_step"]}) for key in ("inertia", "delay_s"))
    figure, axes = new_figure(1, len(inertias), sharey=True)
    for axis, inertia in zip(axes.flat, inertias):
        for delay_s in delays_s:
            rows = [r for r in envelope["largest_step"] if (r["inertia"], r["delay_s"]) == (inertia, delay_s)]
            buses = [str(row["bus"]) for row in rows]
            axis.plot(
                buses,
                [r["policy_mw"] for r in rows],
                "o-",
                ms=4,
                label=f"policy, {delay_s * 1e3:.0f} ms delay",
            )
        axis.plot(buses, [row["optimum_mw"] for row in rows], "k^:", ms=4, label="optimum")
        axis.plot(buses, [row["droop_mw"] for row in rows], "v--", color="grey", ms=4, label="droop only")
        axis.set(title=f"inertia × {inertia:g}", xlabel="bus", xticks=range(0, len(buses), len(buses) // 15 + 1))
    axes[0, 0].set(ylabel="largest step held either way (MW)", ylim=(0, None))
    axes[0, 0].legend(loc="lower left", fontsize="small")
    figure.suptitle("Envelope on the linear model: evidence, not proof")
    save_figure(figure, path)
