"""A settled draft as a case file for its engineer to go through."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, fields
from typing import Any

from ffc_base import schema
from ffc_grid.equipment import LoadModel, Machine
from ffc_grid.importers.draft import Draft, Keys, Source
from ffc_grid.importers.settle import NewConverter
from ffc_grid.standard import spread

HEADINGS = ("in the file", "count", "is", "how", "which")
_MOST_PMUS, _MOST_NAMED = 4, 4
_VERDICTS = ("taken", "approximated", "guessed", "ignored", "not read")


def printable(text: str) -> str:
    """So that a name cannot end the comment that it stands in."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def findings_table(draft: Draft) -> list[str]:
    rows = [HEADINGS]
    for (what, verdict, how), names in sorted(draft.findings.items(), key=lambda item: _VERDICTS.index(item[0][1])):
        which = ", ".join(names[:_MOST_NAMED]) + ", …" * (len(names) > _MOST_NAMED)
        rows.append((what, str(len(names)), verdict, how, which))
    widths = [max(len(row[column]) for row in rows) for column in range(3)]
    lines = ["  ".join([*map(str.ljust, row, widths), f"{row[3]} ({row[4]})".strip()]) for row in rows]
    return [printable(line) for line in lines] if draft.findings else []


def _spelt(value: Any) -> str:
    if isinstance(value, LoadModel):
        return _inline(value)
    if isinstance(value, dict):
        return "{ " + ", ".join(key_lines(value)) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_spelt, value)) + "]"
    if isinstance(value, bool):
        return json.dumps(value)
    if isinstance(value, str):
        return json.dumps(printable(value), ensure_ascii=False)
    return str(value) if isinstance(value, int) else f"{value + 0.0:.8g}"


def _inline(item: Any) -> str:
    given = [own.name for own in fields(item) if getattr(item, own.name) != own.default]
    return "{ " + "".join(f"{key} = {_spelt(getattr(item, key))}, " for key in given).removesuffix(", ") + " }"


def key_lines(keys: Keys, guessed: Sequence[str] = ()) -> Iterator[str]:
    return (f"{key} = {_spelt(value)}" + "  # CHECK" * (key in guessed) for key, value in keys.items())


def _network(draft: Draft) -> Iterator[str]:
    if draft.load_model:
        why = "  # CHECK: how loads of constant power answer the voltage is not in the files"
        yield from (f"load_model = {_inline(draft.load_model)}" + why * draft.is_load_model_guessed, "")
    yield from ("branch = [", *(f"    {_inline(branch)}," for branch in draft.branches), "]", "")
    yield from ("load = [", *(f"    {_inline(load)}," for load in draft.loads))
    for source in draft.sources:
        if not source.machine and source.power:
            keys = {"bus": source.bus, "p_mw": -source.power.real, "q_mvar": -source.power.imag}
            # Storage that charges, or a DC line that draws, is no more a load than it is when it gives.
            model = ", model = {}" * (source.power.real <= 0)
            yield f"    {{ {', '.join(key_lines(keys))}{model} }},  # {printable(source.name)}"
    yield from ("]", "", "shunt = [", *(f"    {_inline(shunt)}," for shunt in draft.shunts), "]")


def _settings(draft: Draft, machines: list[Source], converters: Sequence[NewConverter]) -> Iterator[str]:
    by_size = dict.fromkeys(source.bus for source in sorted(machines, key=lambda source: -source.power.real))
    loaded = {load.bus for load in draft.loads if load.p_mw} - by_size.keys()
    pmus = sorted([*spread(tuple(by_size), _MOST_PMUS), *(converter.bus for converter in converters)][:_MOST_PMUS])
    yield from ("", "[limits]", "frequency_hz = 0.5  # CHECK", "rocof_hz_s = 1.0  # CHECK")
    yield "rocof_window_s = 0.5  # CHECK: a shorter one also sees single machines swing"
    yield from ("", "[pmu]", f"buses = {pmus}  # CHECK", "")
    yield from ("# A large step on a machine's own bus swings that machine sooner than any policy can act.", "[suite]")
    buses = [bus for bus in draft.buses if bus in loaded]
    yield f"buses = {buses}  # CHECK: the other buses with load; an empty list means every bus"


def converter_lines(converters: Sequence[NewConverter]) -> Iterator[str]:
    for converter in converters:
        yield from ("", "[[converter]]", *key_lines(asdict(converter) | {"voltage_pu": round(converter.voltage_pu, 5)}))
        yield f"limit_mw = {converter.limit_mw:.4g}  # CHECK: the largest setpoint change"
        yield f"energy_mwh = {converter.limit_mw / 60:.3g}  # CHECK: usable storage each way"
    if not converters:
        yield from ("", "# FILL IN: a table for each converter.", "# [[converter]]")
        yield from (f"# {key} =" for key in ("bus", "rating_mva", "limit_mw", "energy_mwh"))


def _machine(draft: Draft, source: Source) -> Iterator[str]:
    rating_mva = float(f"{source.rating_mva:.4g}") if "rating_mva" in source.guessed else source.rating_mva
    dispatch = {} if source.is_reference else {"dispatch_mw": source.power.real}
    keys = {"bus": source.bus, "rating_mva": rating_mva, **dispatch, "voltage_pu": source.voltage_pu}
    keys |= (source.machine or {}) | {"damper_pu": draft.damper_pu}
    schema.build(Machine, keys, f"{draft.path}: {source.name}")
    slack = ". The slack: it has no dispatch_mw." * source.is_reference
    yield from ("", f"[[machine]]  # {printable(source.name)}{slack}", *key_lines(keys, source.guessed))


def case_text(draft: Draft, converters: Sequence[NewConverter]) -> str:
    machines = [source for source in draft.sources if source.machine]
    lines = [
        f"# From {printable(draft.path.name)}. Every line marked CHECK is a guess.",
        *(f"#   {line}" for line in findings_table(draft)),
        *key_lines({"format": 1, "name": draft.path.stem}),
        f"nominal_hz = {draft.nominal_hz}" if draft.nominal_hz else "# FILL IN: nominal_hz = 50 or 60",
        *(f"base_mva = {_spelt(draft.base_mva)}", ""),
        *_network(draft),
        *_settings(draft, machines, converters),
        *converter_lines(converters),
        *(line for source in machines for line in _machine(draft, source)),
    ]
    return "\n".join(lines) + "\n"
