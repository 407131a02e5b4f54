"""report.html: one file that needs no network and runs no script."""

from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from ffc_base.files import write_atomic
from ffc_grid.arrays import STEP_S
from ffc_grid.case import Case
from ffc_grid.scoring import Trace, rocof_hz_s
from ffc_hil.report import charts
from ffc_hil.report.charts import Chart, padded
from ffc_hil.verdict.compare import Comparison
from ffc_hil.verdict.judge import Prepared
from ffc_hil.verdict.result import Outcome
from ffc_hil.verdict.run import Run

_COLOURS = 8


def _test_charts(case: Case, prepared: Prepared, trace: Trace) -> list[Chart]:
    contingency, limits, droop = prepared.test.contingency, case.limits, prepared.droop.frequency_hz
    times = (np.arange(contingency.length) - contingency.onset) * STEP_S
    span, converters = (times[0], times[-1]), len(case.converter)
    side = np.sign(droop.flat[np.abs(droop).argmax()]) or -1
    rocof, droop_rocof = rocof_hz_s(case, trace.frequency_hz), rocof_hz_s(case, droop)[:, converters:]
    rocof_limit, sizes_mw = limits.rocof_hz_s or 0.0, [converter.limit_mw for converter in case.converter]

    low, high = padded(trace.frequency_hz, droop, side * limits.frequency_hz)
    frequency = Chart("Frequency (Hz)", "s", span, (case.nominal_hz + low, case.nominal_hz + high))
    change = Chart("RoCoF (Hz/s)", "s", span, padded(rocof, droop_rocof, rocof_limit, -rocof_limit))
    power = Chart("Setpoint change (MW)", "s", span, padded(trace.setpoints_mw, 0.0, -side * max(sizes_mw)))
    change.box(0, limits.rocof_from_s, change.y_range[1], "unjudged")
    for column in range(len(case.machine)):
        frequency.plot(times, case.nominal_hz + droop[:, converters + column], "droop")
        change.plot(times, droop_rocof[:, column], "droop")
    power.plot(times[[0, -1]], np.zeros(2), "droop")
    for unit in range(len(case.units)):
        style = f"u{unit % _COLOURS}" + " thin" * (unit < converters)
        frequency.plot(times, case.nominal_hz + trace.frequency_hz[:, unit], style)
        change.plot(times, rocof[:, unit], style)
        if unit < converters:
            power.plot(times, trace.setpoints_mw[:, unit], f"u{unit % _COLOURS}")
    for sign in (1, -1):
        frequency.limit(case.nominal_hz + sign * limits.frequency_hz)
        if rocof_limit:
            change.limit(sign * rocof_limit)
        for size_mw in set(sizes_mw):
            power.limit(sign * size_mw)
    return [frequency, change, power]


def _margin_map(run: Run) -> dict[str, Any]:
    """For each bus and size of a single step, the test that came nearest to the limit."""
    cells: dict[tuple[int, float], tuple[int, Outcome]] = {}
    for number, (prepared, outcome) in enumerate(zip(run.prepared, run.result.outcomes), 1):
        event = prepared.test.contingency.plain_step
        if event and event.size_mw and outcome.peak_hz is not None:
            rival = cells.get((event.bus, event.size_mw))
            if rival is None or outcome.peak_hz > (rival[1].peak_hz or 0):
                cells[event.bus, event.size_mw] = number, outcome
    return {
        "buses": sorted({bus for bus, _ in cells}),
        "sizes": sorted({size for _, size in cells}),
        "cells": cells,
    }


def write_report(run: Run, comparison: Comparison | None, path: Path) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ffc_hil.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    case = run.case
    timings = {
        "Round trip, PMU frame out to setpoints in (ticks)": [t for seen in run.observed for t in seen.round_trips_s],
        "How late the bench itself was (10 ms steps)": [t for seen in run.observed for t in seen.lags_s],
    }
    size = (900, 420) if len(case.buses) <= 20 else (1300, 900)
    page = environment.get_template("report.html").render(
        result=run.result,
        verdict=run.result.verdict,
        case=case,
        comparison=comparison,
        charts=[_test_charts(case, prepared, seen.trace) for prepared, seen in zip(run.prepared, run.observed)],
        margins=_margin_map(run),
        histograms=[charts.histogram(title, times) for title, times in timings.items() if times],
        diagram={"size": size, "at": charts.bus_positions(case, *size)},
        frame=charts,
        colours=_COLOURS,
    )
    write_atomic(path, page)
