"""What a fit found, what it could not, and the case that follows from it."""

import textwrap
from collections.abc import Iterator

import numpy as np

from ffc_grid.fitting.event import RecordedEvent, gaps_s
from ffc_grid.fitting.fit import Fit, range_over
from ffc_grid.fitting.one_area import HYDRO_GATE_S
from ffc_grid.importers.toml_text import key_lines, printable

_NAMES = {
    "inertia_mw_s": ("inertia", "MW·s"),
    "governor_mw_hz": ("governors' lasting response", "MW/Hz"),
    "damping_mw_hz": ("response with no delay", "MW/Hz"),
    "governor_s": ("governors' lag", "s"),
    "reheat_s": ("reheater's lag", "s"),
    "reheat_share": ("share before the reheater", ""),
    "water_s": ("water's starting time", "s"),
    "reset_s": ("reset time", "s"),
    "transient_share": ("transient share", ""),
}
# A value whose range is wider than this factor is not determined.
_LOOSE = 2.0
_SLOW_ROWS_S, _POOR_SHARE = 0.5, 0.02
# Only the product of the rating and H is known. The least H is taken that gives a usual droop.
_INERTIA_S, _MOST_DROOP = (4, 20), 0.25


def is_determined(fits: list[Fit], name: str) -> bool:
    low, high = range_over(fits, name)
    return high < _LOOSE * low


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):.10g}"


def rows(fits: list[Fit]) -> Iterator[tuple[str, str, str]]:
    for name, (words, unit) in _NAMES.items():
        if name in fits[0].values:
            span = " to ".join(map(_rounded, range_over(fits, name)))
            value = f"{_rounded(fits[0].values[name])} {unit}".strip()
            yield words, value, span if is_determined(fits, name) else "not determined"


def cautions(fits: list[Fit], event: RecordedEvent) -> Iterator[str]:
    best, step_s = fits[0], float(np.median(np.diff(event.times_s)))
    if best.rms_hz > max(2 * event.noise_hz, _POOR_SHARE * float(np.ptp(event.hz))):
        yield (
            f"The model misses the recording by {best.rms_hz * 1e3:.0f} mHz, which is more than its noise. A second "
            "loss, load shedding, exhausted reserve or swings between areas do that. Try a shorter --seconds."
        )
    if gaps := gaps_s(event.times_s):
        yield f"Rows are missing for {sum(end_s - start_s for start_s, end_s in gaps):.3g} s of the fitted part."
    if step_s > _SLOW_ROWS_S:
        yield f"With rows {step_s:.3g} s apart, inertia is hard to tell from responses that are faster than that."
    if loose := [_NAMES[name][0] for name in _NAMES if name in best.values and not is_determined(fits, name)]:
        yield f"The recording does not determine: {'; '.join(loose)}. The values given only reproduce this event."
    if len(fits) > 1:
        yield f"It does not tell the kind of governor: {' and '.join(fit.kind for fit in fits)} fit about as well."
    yield "Inertia and responses are in proportion to --loss-mw. Load that falls with voltage reads as more inertia."
    yield "One event shows no dead band, reserve limit or network, nor the inertia at other hours."


def _machine(fit: Fit, nominal_hz: int) -> dict[str, float | str]:
    v = fit.values
    inertia_s = int(np.clip(np.ceil(v["inertia_mw_s"] / nominal_hz / v["governor_mw_hz"] / _MOST_DROOP), *_INERTIA_S))
    rating_mva = v["inertia_mw_s"] / inertia_s
    droop = rating_mva / nominal_hz / v["governor_mw_hz"]
    keys = {"rating_mva": rating_mva, "inertia_s": inertia_s, "droop": droop}
    keys["damping_pu"] = v["damping_mw_hz"] * nominal_hz / rating_mva
    keys |= {key: v[key] for key in ("governor_s", "reheat_s", "reheat_share", "water_s", "reset_s") if key in v}
    if fit.kind == "hydro":
        keys |= {"governor_s": HYDRO_GATE_S, "temporary_droop": droop * (1 / v["transient_share"] - 1)}
    return {"governor": fit.kind, **{key: float(f"{value:.4g}") for key, value in keys.items()}}


def case_text(name: str, fits: list[Fit], event: RecordedEvent, nominal_hz: int, converter_mva: float | None) -> str:
    machine = _machine(fits[0], nominal_hz)
    head = [f"One area, fitted to {printable(name)}. Every line marked CHECK is a guess.", *cautions(fits, event)]
    lines = [
        *(f"# {line}" for words in head for line in textwrap.wrap(words, 116)),
        *key_lines({"format": 1, "name": name, "nominal_hz": nominal_hz, "base_mva": machine["rating_mva"]}),
        "branch = [{ from_bus = 1, to_bus = 2, x_pu = 0.05 }]",
        *("", "[limits]", "frequency_hz = 0.5  # CHECK", "", "[pmu]", "buses = [2]", "", "[suite]", "buses = [2]"),
        *("", "[[machine]]  # All that answered the event. Its values are per unit of a rating that is made up."),
        *key_lines({"bus": 1} | machine),
        *("", "[[converter]]  # One that was not there in the event.", "bus = 2", 'form = "following"  # CHECK'),
    ]
    if not converter_mva:
        return "\n".join([*lines, *(f"# FILL IN: {key} =" for key in ("rating_mva", "limit_mw", "energy_mwh")), ""])
    sizes = {"limit_mw": 0.8 * converter_mva, "energy_mwh": float(f"{0.8 * converter_mva / 60:.3g}")}
    return "\n".join([*lines, *key_lines({"rating_mva": converter_mva} | sizes, tuple(sizes)), ""])
