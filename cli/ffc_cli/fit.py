"""ffc case fit."""

import argparse
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ffc_base.errors import InputError
from ffc_base.files import write_atomic
from ffc_base.schema import Invalid
from ffc_cli.arguments import Commands, add_command, add_recording_flags, plot_path, require_distinct
from ffc_cli.output import print_json, print_table, say

if TYPE_CHECKING:
    from ffc_grid.arrays import Floats
    from ffc_grid.case import Case
    from ffc_grid.fitting.event import RecordedEvent

MOST_ROWS = 3_000_000


def _sized(least: float, most: float, either_sign: bool = False) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not least <= (abs(float(text)) if either_sign else float(text)) <= most:
            raise argparse.ArgumentTypeError(f"must be from {least:g} to {most:g}" + ", either way" * either_sign)
        return float(text)

    return number


def register(group: Commands) -> None:
    parser = add_command(group, "fit", fit, "hil")
    parser.add_argument("file", type=Path, help="a recording: CSV, COMTRADE or C37.118")
    loss, meaning = _sized(1e-3, 1e6, either_sign=True), "the generation that was lost; negative for load"
    parser.add_argument("--loss-mw", type=loss, required=True, metavar="MW", help=meaning)
    parser.add_argument("--seconds", type=_sized(2, 300), default=30.0, help="to fit after the event (default: 30)")
    add_recording_flags(parser)
    parser.add_argument("--hz", type=int, choices=(50, 60), help="nominal, where the recording has only deviations")
    parser.add_argument("--out", type=Path, help="the one-area case to write")
    parser.add_argument("--converter", type=_sized(1e-3, 1e6), metavar="MVA", help="a converter to add to it")
    parser.add_argument("--case", help="an existing case to show beside the recording")
    parser.add_argument("--bus", type=int, help="where the loss was in that case (default: its suite's last bus)")
    parser.add_argument("--plot", type=plot_path, default=Path("out/fit.png"), help="default: %(default)s")


def _read(arguments: Namespace, case: "Case | None") -> tuple["RecordedEvent", int, int, list[str]]:
    """The event, the nominal frequency, the stamp of time zero, and what was left out."""
    import numpy as np

    from ffc_edge.recordings.reading import read_series
    from ffc_edge.recordings.series import Choices, counted
    from ffc_edge.recordings.span import Span
    from ffc_grid.fitting.event import find_event

    path, stated_hz = arguments.file, case.nominal_hz if case else arguments.hz
    choices = Choices(arguments.column, arguments.date_order, arguments.unit)
    series = read_series(path, stated_hz or 50, choices, Span(arguments.start, arguments.end, arguments.date_order))
    if len(series.rows) > MOST_ROWS:
        raise InputError(f"{path}: has more than the limit of {MOST_ROWS} rows; choose a span with --from and --to")
    if stated_hz and series.is_of_other_grid(stated_hz):
        raise InputError(f"{path}: is not of a {stated_hz} Hz grid")
    if not stated_hz and series.needs_nominal:
        raise InputError(f"{path}: does not show the nominal frequency; give --hz")
    nominal_hz = stated_hz or (60 if series.is_of_other_grid(50) else 50)
    rows = series.rows.read(0, len(series.rows))
    first_us, usable = int(rows["time_us"][0]), rows[np.abs(rows["hz"] - nominal_hz) < 0.1 * nominal_hz]
    left_out = f"Left out: {counted(len(rows) - len(usable), 'row')} with no frequency within 10 % of nominal."
    notes = [f"The frequency is that of {series.column!r}.", *series.notes] + [left_out] * (len(usable) < len(rows))
    try:
        event = find_event((usable["time_us"] - first_us) / 1e6, usable["hz"], arguments.loss_mw, arguments.seconds)
    except Invalid as error:
        raise InputError(" ".join([f"{path}: {error}.", *notes])) from None
    return event, nominal_hz, first_us, notes


def _existing(arguments: Namespace) -> "Case | None":
    from ffc_grid.case import load_case

    if arguments.converter and not arguments.out:
        raise InputError("--converter: goes with --out")
    if not arguments.case:
        if arguments.bus is not None:
            raise InputError("--bus: goes with --case")
        return None
    case = load_case(arguments.case)
    if arguments.bus is not None and arguments.bus not in case.index:
        raise InputError(f"--bus: {arguments.case} has no bus {arguments.bus}")
    if arguments.hz not in (None, case.nominal_hz):
        raise InputError(f"--hz: {arguments.case} is a {case.nominal_hz} Hz grid")
    return case


def _compared(hz: "Floats", event: "RecordedEvent", loss_mw: float) -> dict[str, float]:
    return {
        "furthest_hz": float(hz.min() if loss_mw > 0 else hz.max()),
        "rms_hz": float(((hz - event.hz) ** 2).mean() ** 0.5),
    }


def fit(arguments: Namespace) -> None:
    """Make a one-area case from a recorded event, or show a case beside one"""
    from ffc_edge.recordings.comtrade import files_of
    from ffc_edge.recordings.timestamps import spell
    from ffc_grid.fitting import words
    from ffc_grid.fitting.beside import play_beside
    from ffc_grid.fitting.fit import fit_event, range_over
    from ffc_grid.fitting.plot import plot_fit

    path, loss_mw, out = arguments.file, arguments.loss_mw, arguments.out
    if out and out.exists():
        raise InputError(f"{out}: exists, and may hold your edits; choose another name")
    require_distinct([path, *files_of(path)], [out, arguments.plot])
    case = _existing(arguments)
    event, nominal_hz, first_us, notes = _read(arguments, case)
    fits = fit_event(event, loss_mw, nominal_hz)
    best, curves_hz = fits[0], {"one area, fitted": fits[0].curve_hz}
    report: dict[str, Any] = {
        **{"event_at": spell(first_us + round(best.values["onset_s"] * 100) * 10_000), "nominal_hz": nominal_hz},
        **{"governor": best.kind, **best.values, "ranges": {name: range_over(fits, name) for name in best.values}},
        "recorded_furthest_hz": _compared(event.hz, event, loss_mw)["furthest_hz"],
        **{**_compared(best.curve_hz, event, loss_mw), "notes": [*notes, *words.cautions(fits, event)], "case": None},
    }
    if case:
        beside = play_beside(case, bus := arguments.bus or case.suite_buses[-1], loss_mw, event, best)
        curves_hz[f"{case.name}, {beside.plant} plant"] = beside.curve_hz
        report["case"] = {"name": case.name, "bus": bus, "plant": beside.plant, "inertia_mw_s": beside.inertia_mw_s}
        report["case"] |= _compared(beside.curve_hz, event, loss_mw)
    plot_fit(f"{path.name}: {loss_mw:g} MW lost", event, best.values["onset_s"], curves_hz, arguments.plot)
    if out:
        write_atomic(out, words.case_text(path.stem, fits, event, nominal_hz, arguments.converter))
    if arguments.json:
        print_json(report)
        return
    say(f"The event is at {report['event_at']}, from {best.values['before_hz']:.3f} Hz.", "")
    print_table(["", "fitted", "likely range"], words.rows(fits))
    _tell_comparison(report)
    say("", *report["notes"], "", f"Plot: {arguments.plot}")
    if out:
        say(f"Wrote {out}. Go through the lines marked {'FILL IN and ' * (not arguments.converter)}CHECK.")


def _tell_comparison(report: dict[str, Any]) -> None:
    def row(name: str, own: dict[str, Any]) -> list[str]:
        return [
            name,
            f"{own['furthest_hz']:.3f} Hz",
            f"{own['rms_hz'] * 1e3:.1f} mHz",
            f"{own['inertia_mw_s']:.0f} MW·s",
        ]

    rows = [["recording", f"{report['recorded_furthest_hz']:.3f} Hz", "", ""], row("one area, fitted", report)]
    if case := report["case"]:
        rows.append(row(f"{case['name']}, at bus {case['bus']}", case))
    say("")
    print_table(["", "furthest", "misses by (rms)", "inertia"], rows)
