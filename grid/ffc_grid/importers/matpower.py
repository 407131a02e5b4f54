"""A MATPOWER case file (format version 2) into a case to fill in. The file is read, never run."""

import json
import math
import re
from collections.abc import Mapping
from pathlib import Path

from ffc_base.errors import InputError
from ffc_base.files import MIB, read_text
from ffc_grid.case import MAX_BUSES
from ffc_grid.standard import spread

_MAX_FILE_BYTES = 8 * MIB
_REFERENCE, _ISOLATED = 3, 4
_COLUMNS = {"bus": 6, "gen": 9, "branch": 11}
_MOST_PMUS = 4

Row = tuple[int, list[float]]


def _without_comments(text: str) -> str:
    text = re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", lambda block: "\n" * block[0].count("\n"), text)
    return re.sub(r"[%#].*", "", text)


def _matrix(text: str, name: str, source: Path) -> list[Row]:
    found = re.search(rf"\w+\.{name}\s*=\s*\[([^\]]*)\]", text, re.IGNORECASE)
    if not found:
        raise InputError(f"{source}: no mpc.{name} = [ ... ]; is it a MATPOWER case of version 2?")
    rows: list[Row] = []
    continued = ""
    for number, line in enumerate(found[1].split("\n"), text.count("\n", 0, found.start(1)) + 1):
        line, continued = continued + line, ""
        if "..." in line:
            continued = line.split("...")[0] + " "
            continue
        for part in filter(str.strip, line.split(";")):
            try:
                values = [float(word) for word in part.replace(",", " ").split()]
            except ValueError:
                raise InputError(f"{source}: line {number}: mpc.{name} must hold plain numbers") from None
            if len(values) < _COLUMNS[name] or (rows and len(values) != len(rows[0][1])):
                raise InputError(f"{source}: line {number}: this row of mpc.{name} has {len(values)} columns")
            used = values[:3] + values[5:8] if name == "gen" else values[:5] + values[5:6] * (name == "bus")
            if not all(map(math.isfinite, used)):
                raise InputError(f"{source}: line {number}: mpc.{name} holds a number that is not finite")
            rows.append((number, values))
    return rows


def _inline(**values: float) -> str:
    return "    { " + ", ".join(f"{key} = {value:.8g}" for key, value in values.items()) + " },"


def _network(buses: list[Row], branches: list[Row], source: Path) -> list[str]:
    lines, known = ["branch = ["], {row[0] for _, row in buses}
    for number, row in branches:
        if row[10] <= 0 or not {row[0], row[1]} <= known:
            continue
        if row[3] <= 0 or row[2] < 0 or row[4] < 0:
            raise InputError(f"{source}: line {number}: a branch needs x above 0, and r and b of at least 0")
        entry = _inline(from_bus=row[0], to_bus=row[1], r_pu=row[2], x_pu=row[3], b_pu=row[4], tap=row[8] or 1)
        lines.append(entry + (f"  # CHECK: its phase shift of {row[9]:g} degrees is left out" if row[9] else ""))
    lines += [
        "]",
        "",
        "load = [",
        *(_inline(bus=r[0], p_mw=r[2], q_mvar=r[3]) for _, r in buses if r[2] or r[3]),
    ]
    lines += [
        "]",
        "",
        "shunt = [",
        *(_inline(bus=r[0], p_mw=r[4], q_mvar=r[5]) for _, r in buses if r[4] or r[5]),
    ]
    return [*lines, "]"]


def _converter(bus: int, rating_mva: float, replaced: list[list[float]]) -> list[str]:
    dispatch_mw = sum(row[1] for row in replaced)
    limit_mw = 0.8 * (rating_mva - abs(dispatch_mw))
    if limit_mw <= 0:
        raise InputError(f"--converter {bus}:{rating_mva:g}: it replaces {dispatch_mw:g} MW, so needs a higher rating")
    return [
        *(
            "",
            "[[converter]]",
            f"bus = {bus}",
            f"rating_mva = {rating_mva:g}",
            f"dispatch_mw = {dispatch_mw:g}",
        ),
        f"voltage_pu = {replaced[0][5] if replaced else 1:g}",
        f"limit_mw = {limit_mw:.4g}  # CHECK: the largest setpoint change",
        f"energy_mwh = {limit_mw / 60:.3g}  # CHECK: usable storage each way",
    ]


def _machine(row: list[float], is_slack: bool, base_mva: float) -> list[str]:
    # Most files leave mBase at the system's base, where it says nothing of the machine.
    sizes = [row[8] / 0.9 if math.isfinite(row[8]) else 0, math.hypot(row[1], row[2]) / 0.9]
    rating_mva = row[6] if row[6] != base_mva and row[6] >= abs(row[1]) > 0 else max(sizes) or base_mva
    return [
        *("", "[[machine]]", f"bus = {row[0]:g}", f"rating_mva = {rating_mva:.4g}  # CHECK"),
        "# The slack: it has no dispatch_mw." if is_slack else f"dispatch_mw = {row[1]:g}",
        *(
            f"voltage_pu = {row[5]:g}",
            "inertia_s = 4  # CHECK",
            "droop = 0.05  # CHECK",
            "governor_s = 10  # CHECK",
            "damper_pu = 1",
        ),
    ]


def import_matpower(source: Path, nominal_hz: int | None, converters: Mapping[int, float]) -> str:
    """`converters` gives a rating in MVA by bus. Each takes the place of any generator there."""
    text = _without_comments(read_text(source, _MAX_FILE_BYTES, names_matter=False))
    every_bus, generators, branches = (_matrix(text, name, source) for name in _COLUMNS)
    base = re.search(r"\.baseMVA\s*=\s*(\d+\.?\d*(?:e[+-]?\d+)?)\s*(?:;|$)", text, re.IGNORECASE | re.MULTILINE)
    if not base:
        raise InputError(f"{source}: no mpc.baseMVA = NUMBER")
    if edit := re.search(r"\.(bus|gen|branch)\s*\([^=\n]*\)\s*=", text):
        line = text.count("\n", 0, edit.start()) + 1
        raise InputError(f"{source}: line {line}: code changes mpc.{edit[1]}; save it with MATPOWER's savecase first")
    if len(every_bus) > MAX_BUSES:
        raise InputError(f"{source}: has {len(every_bus)} buses; up to {MAX_BUSES} are supported")
    kinds = {row[0]: row[1] for _, row in every_bus}
    for number, bus in [(n, row[0]) for n, row in generators] + [(n, b) for n, row in branches for b in row[:2]]:
        if bus not in kinds:
            raise InputError(f"{source}: line {number}: bus {bus:g} is not in mpc.bus")
    if unknown := [bus for bus in converters if kinds.get(bus, _ISOLATED) == _ISOLATED]:
        raise InputError(f"{source}: has no bus {unknown[0]} for a converter")
    running = [row for _, row in generators if row[7] > 0 and kinds[row[0]] != _ISOLATED]
    machines = [row for row in running if row[0] not in converters]
    if not machines:
        raise InputError(f"{source}: no generator in service is left to be a machine")
    slack = max(machines, key=lambda row: (kinds[row[0]] == _REFERENCE, row[1]))
    by_size = dict.fromkeys(int(row[0]) for row in sorted(machines, key=lambda row: -row[1]))
    loaded = [int(row[0]) for _, row in every_bus if row[2] and row[1] != _ISOLATED and row[0] not in by_size]
    pmus = sorted([*spread(tuple(by_size), _MOST_PMUS), *converters][:_MOST_PMUS])

    lines = [
        "# From a MATPOWER file, which has no dynamic data: every line marked CHECK is a guess.",
        *("format = 1", f"name = {json.dumps(source.stem, ensure_ascii=False)}"),
        f"nominal_hz = {nominal_hz}" if nominal_hz else "# FILL IN: nominal_hz = 50 or 60",
        *(f"base_mva = {float(base[1]):g}", ""),
        *_network([row for row in every_bus if row[1][1] != _ISOLATED], branches, source),
        *("", "[limits]", "frequency_hz = 0.5  # CHECK", "rocof_hz_s = 1.0  # CHECK"),
        "rocof_window_s = 0.5  # CHECK: a shorter one also sees single machines swing",
        *("", "[pmu]", f"buses = {pmus}  # CHECK"),
        *("", "# A large step on a machine's own bus swings that machine sooner than any policy can act."),
        *("[suite]", f"buses = {loaded}  # CHECK: the other buses with load; an empty list means every bus"),
    ]
    for bus, rating_mva in converters.items():
        lines += _converter(bus, rating_mva, [row for row in running if row[0] == bus])
    if not converters:
        keys = ("bus", "rating_mva", "limit_mw", "energy_mwh")
        lines += [
            "",
            "# FILL IN: a table for each converter.",
            "# [[converter]]",
            *(f"# {key} =" for key in keys),
        ]
    for row in machines:
        lines += _machine(row, row is slack, float(base[1]))
    return "\n".join(lines) + "\n"
