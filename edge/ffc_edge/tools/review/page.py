"""A review as a page."""

import heapq
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ffc_base.charts import Chart, padded
from ffc_edge.control import state as bits
from ffc_edge.control.spec import TICK_S
from ffc_edge.tools.pages import Markup, figure, page, table, tag
from ffc_edge.tools.review.events import Event
from ffc_edge.tools.review.folder import Folder, Review

MOST_PLOTTED = 200
_PER_MWH = {"MWh": 1, "kWh": 1000}


def _when(seconds: float, form: str = "%Y-%m-%d %H:%M:%S") -> str:
    return time.strftime(form, time.gmtime(seconds))


def _span(seconds: float) -> str:
    return (
        f"{seconds:.0f} s"
        if seconds < 120
        else f"{seconds / 60:.0f} min"
        if seconds < 7200
        else f"{seconds / 3600:.1f} h"
    )


def _total(event: dict[str, Any], key: str, form: str, scale: float = 1.0) -> str:
    values = [converter[key] for converter in event["converters"]]
    return "–" if None in values else format(scale * sum(values), form)


def _remarks(event: dict[str, Any]) -> str:
    remarks = ["shadow"] * event["shadow"] + ["COULD NOT RESPOND"] * event["unanswered"]
    if event["beyond_limit_s"]:
        remarks += [f"BEYOND THE LIMIT of ±{event['limit_hz']:g} Hz for {event['beyond_limit_s']:g} s"]
    remarks += ["no power called for"] * (not event["active_s"] and not event["unanswered"])
    remarks += [f"bus {own['bus']} DID NOT FOLLOW" for own in event["converters"] if own["followed"] is False]
    return ", ".join(remarks + event["flags"])


def _fence(event: dict[str, Any]) -> str:
    decided = [(curve, event[f"{curve}_ticks"]) for curve in ("floor", "ceiling")]
    return ", ".join(f"{curve} {ticks * TICK_S:.1f} s" for curve, ticks in decided if ticks)


def _frequency_figure(event: Event) -> Markup:
    spec, is_known = event.header.controller, np.isfinite(event.frequency_hz)
    known_hz = event.frequency_hz[is_known]
    span_s, legend = (event.times_s[0], event.times_s[-1] + TICK_S), {"floor": "arming band"}
    side = np.sign(max(known_hz - spec.nominal_hz, key=abs, default=-1.0))
    limit_hz = spec.nominal_hz + side * (event.header.limit_hz or 0.0)
    chart = Chart("Frequency, Hz", "s", span_s, padded(spec.nominal_hz, limit_hz, *known_hz))
    for edge_hz in (spec.nominal_hz - spec.arm_hz, spec.nominal_hz + spec.arm_hz):
        chart.limit(edge_hz, "floor")
    if event.header.limit_hz:
        legend["limit"] = "limit"
        for sign in (-1, 1):
            chart.limit(spec.nominal_hz + sign * event.header.limit_hz)
    if is_known.any():
        chart.plot(event.times_s[is_known], known_hz, "measured")
    return figure(chart, **legend)


def _power_figure(event: Event, index: int, bus: int) -> Markup:
    commanded_mw, delivered_mw = event.commanded_mw[:, index], event.delivered_mw[:, index]
    is_measured = np.isfinite(delivered_mw) & (not event.header.shadow)
    span_s = event.times_s[0], event.times_s[-1] + TICK_S
    chart = Chart(f"Bus {bus}, MW", "s", span_s, padded(commanded_mw, *delivered_mw[is_measured]))
    legend = {"asked": "would have commanded" if event.header.shadow else "commanded"}
    for style, bit in (("floor", bits.FLOOR), ("ceiling", bits.CEILING)):
        edges = np.flatnonzero(np.diff([0, *(bool(state & bit) for state in event.states), 0])) * TICK_S
        for from_s, to_s in edges.reshape(-1, 2)[:MOST_PLOTTED]:
            chart.box(from_s, to_s, chart.y_range[0], style, least_height=12)
            legend[style] = f"{style} decided"
    if is_measured.any():
        chart.plot(event.times_s[is_measured], delivered_mw[is_measured], "measured")
        legend["measured"] = "delivered"
    chart.plot(event.times_s, commanded_mw, "asked")
    return figure(chart, **legend)


def _details(number: int, event: Event, row: dict[str, Any]) -> Markup:
    figures = [_power_figure(event, *own) for own in enumerate(event.header.controller.converter_buses)]
    about = tag("p", f"Model {row['model_id']}, record {Path(row['record']).name}.", style="note")
    summary = tag("summary", f"{number}. {_when(row['start_s'])} {_remarks(row)}")
    return tag("details", summary, about, tag("div", _frequency_figure(event), *figures, style="row"))


def _availability(review: Review) -> Iterator[Markup]:
    yield tag("h2", "Availability")
    if (found := review.availability()) is None:
        yield tag("p", "Not known: the folder has no .ffcup file for this time.")
        return
    yield tag("p", tag("b", f"{found['share']:.2%}"), f" from {_when(found['from_s'])} to {_when(found['to_s'])}.")
    if found["shadow_s"]:
        yield tag("p", f"{_span(found['shadow_s'])} of that was in shadow mode, in which nothing is commanded.")
    available_s: dict[int, float] = defaultdict(float)
    for period in review.periods:
        available_s[int((period.end_s - period.seconds / 2) // 86400)] += period.available_s
    first, last = int(found["from_s"] // 86400), int((found["to_s"] - 1) // 86400)
    if last > first:
        chart = Chart(
            "Hours available each day", f"days from {_when(first * 86400, '%Y-%m-%d')}", (0, last + 1 - first), (0, 25)
        )
        for day, seconds in available_s.items():
            chart.box(day - first, day + 1 - first, seconds / 3600, "measured")
        yield tag("div", figure(chart), style="row")
    yield tag("h2", "Faults")
    faults = [(fault, _span(seconds)) for fault, seconds in found["faults_s"].items()]
    yield table(["fault", "for"], faults) if faults else tag("p", "None.")


def _energy(review: Review) -> Iterator[Markup]:
    sums: dict[tuple[int, bool], list[float]] = defaultdict(lambda: [0.0] * 4)
    for event in review.events:
        for own in event["converters"]:
            way, total = own["commanded_mwh"] < 0, sums[own["bus"], event["shadow"]]
            total[2 * way] += abs(own["commanded_mwh"])
            if own["commanded_mwh"]:
                total[2 * way + 1] += np.nan if own["delivered_mwh"] is None else (1 - 2 * way) * own["delivered_mwh"]
    scale = _PER_MWH[review.energy_unit]
    rows = [
        [f"{bus} (shadow)" if shadow else bus, *("–" if np.isnan(mwh) else f"{scale * mwh:.3f}" for mwh in total)]
        for (bus, shadow), total in sorted(sums.items())
    ]
    yield tag("h2", f"Energy, {review.energy_unit}")
    yield table(["bus", "commanded to inject", "delivered", "commanded to absorb", "delivered"], rows)


def _events(review: Review) -> Markup:
    headings = ["", "UTC", "furthest Hz", "active", "commanded MW", "delivered MW"]
    headings += [f"commanded {review.energy_unit}", f"delivered {review.energy_unit}"]
    scale = _PER_MWH[review.energy_unit]
    return table(
        [*headings, "the fence decided", "remarks"],
        (
            [
                *(number, _when(e["start_s"]), "–" if e["furthest_hz"] is None else f"{e['furthest_hz']:.3f}"),
                *(f"{e['active_s']:g} s", _total(e, "commanded_peak_mw", ".4g"), _total(e, "delivered_peak_mw", ".4g")),
                *(_total(e, key, ".3f", scale) for key in ("commanded_mwh", "delivered_mwh")),
                *(_fence(e), _remarks(e)),
            ]
            for number, e in enumerate(review.events, 1)
        ),
    )


def headline(review: Review) -> str:
    events, found = review.events, review.availability()
    counts = {
        "beyond the frequency limit": sum(bool(event["beyond_limit_s"]) for event in events),
        "whose record gives no limit (use --limit-hz)": sum(event["limit_hz"] is None for event in events),
        "to which the edge could not respond": sum(event["unanswered"] for event in events),
        "in which a converter did not follow": sum(
            any(c["followed"] is False for c in e["converters"]) for e in events
        ),
        "in which the fence decided": sum(bool(_fence(event)) for event in events),
    }
    words = f"Events: {len(events)}" + "".join(f"; {count} {what}" for what, count in counts.items() if count)
    return f"{words}. Availability: " + (f"{found['share']:.2%}." if found else "not known.")


def review_page(folder: Folder) -> str:
    """Reads the folder's records. Of very many events, those furthest from nominal are plotted."""
    review, plotted = folder.review, list[tuple[float, int, Markup]]()
    for number, event in enumerate(folder.events(), 1):
        row = review.events[-1]
        off_hz = abs((row["furthest_hz"] or 0) - event.header.controller.nominal_hz)
        if len(plotted) < MOST_PLOTTED:
            heapq.heappush(plotted, (off_hz, number, _details(number, event, row)))
        elif off_hz > plotted[0][0]:
            heapq.heapreplace(plotted, (off_hz, number, _details(number, event, row)))
    title = f"Review of {review.site or 'a pilot'}"
    parts = [tag("header", tag("h1", title), tag("p", headline(review)))]
    parts += [tag("p", f"Left out: {words}", style="fail") for words in review.unread]
    parts += _availability(review)
    if review.events:
        parts += [*_energy(review), tag("h2", "Events"), _events(review)]
        if len(plotted) < len(review.events):
            parts += [tag("p", f"Only the {MOST_PLOTTED} furthest from nominal are plotted.", style="note")]
        parts += [tag("h2", "Each event"), *(details for *_, details in sorted(plotted, key=lambda own: own[1]))]
    return page(title, *parts)
