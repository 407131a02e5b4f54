"""The picture of `ffc evaluate`: the costliest contingency under each controller, and their efforts and times."""

from pathlib import Path

import numpy as np

from ffc_base.plots import log_scale, new_figure, save_figure
from ffc_grid.arrays import STEP_S, Floats
from ffc_grid.case import Case
from ffc_grid.scoring import Trace
from ffc_train.evaluation.standings import Evaluation, Standing


def _mean_hz(case: Case, trace: Trace) -> Floats:
    if trace.loads and case.is_judged_at_relays:
        deviations_hz = trace.loads.frequency_hz
    else:
        deviations_hz = trace.frequency_hz[:, len(case.converter) :]
    return np.asarray(case.nominal_hz + deviations_hz.mean(axis=1))


def plot_standings(evaluation: Evaluation, standings: list[Standing], path: Path) -> None:
    case, example, (figure, axes) = evaluation.case, evaluation.example, new_figure(2, 2)
    figure.set_size_inches(12, 7.5)
    frequency, power, effort, decision = axes.flat
    times = (np.arange(example.length) - example.onset) * STEP_S
    for n, standing in enumerate(standings):
        name, style, trace = standing.controller, {"color": f"C{n}"}, evaluation.traces[standing.controller]
        line = style | {"lw": 1.1 if n else 2.2, "zorder": 2 if n else 3}
        frequency.plot(times, _mean_hz(case, trace), label=name, **line)
        power.plot(times, trace.setpoints_mw.sum(axis=1), **line)
        bars = effort.barh(name, standing.effort_ratio or 0, hatch="//" * (standing.held < standing.holdable), **style)
        effort.bar_label(bars, [f" {standing.effort_ratio or 0:.2f}, holds {standing.held}/{standing.holdable}"])
        if standing.decision_s:
            decision.barh(name, standing.decision_s * 1e6, **style)
    is_below = evaluation.traces[standings[0].controller].setpoints_mw.sum() >= 0
    frequency.axhline(
        case.nominal_hz + (-case.limits.frequency_hz if is_below else case.upper_limit_hz), color="red", lw=0.8
    )
    whose = "relays'" if case.is_judged_at_relays else "machines'"
    frequency.set(title=f"{example.name}: {whose} mean frequency", xlabel="s", ylabel="Hz")
    power.legend(*frequency.get_legend_handles_labels(), fontsize="small", loc="upper right")
    power.set(title="Setpoint change, all converters", xlabel="s", ylabel="MW")
    effort.set(title=f"Effort ratio on {evaluation.title}", xlim=(0, 1.65 * effort.get_xlim()[1]))
    decision.set(title="Time per decision", xlabel="µs")
    if any(standing.decision_s for standing in standings):
        log_scale(decision, "x")
        decision.set_xlim(left=1)
    effort.invert_yaxis()
    decision.invert_yaxis()
    save_figure(figure, path)
