"""A grid model of any kind into a case."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ffc_base.errors import InputError
from ffc_base.files import MIB, decode, read_bytes
from ffc_grid.case import Case, parse_case
from ffc_grid.importers.case_text import case_text, findings_table, unread
from ffc_grid.importers.draft import Draft
from ffc_grid.importers.matpower.mat_file import is_mat_file, read_mat_file
from ffc_grid.importers.matpower.meaning import draft_of_matpower
from ffc_grid.importers.matpower.script import read_script
from ffc_grid.importers.points import ImportedGrid, Point, require_few_points
from ffc_grid.importers.psse.dynamics import add_dynamics, guess_dynamics
from ffc_grid.importers.psse.dyr import read_dyr
from ffc_grid.importers.psse.network import draft_of_raw
from ffc_grid.importers.psse.raw import VERSIONS
from ffc_grid.importers.settle import settle
from ffc_grid.plants.linear import linear_model

MAX_FILE_BYTES = 8 * MIB
_DAMPERS_PU = (1, 2, 4, 8, 16)
_RAW_START = re.compile(r"(@!.*\n)*[ \t]*[01][ \t]*[, \t;][ \t]*\d")


@dataclass(frozen=True)
class Imported:
    text: str
    table: list[str]
    unread: list[str]


def _text(path: Path, data: bytes | None = None) -> str:
    return decode(read_bytes(path, MAX_FILE_BYTES) if data is None else data, str(path), names_matter=False)


def _with_frequency(draft: Draft, nominal_hz: int | None) -> Draft:
    if nominal_hz and draft.nominal_hz not in (None, nominal_hz):
        draft.note("frequency", "ignored", f"--hz says {nominal_hz}", f"{draft.nominal_hz} Hz")
    draft.nominal_hz = nominal_hz or draft.nominal_hz
    return draft


def read_draft(
    path: Path, dyr: Path | None = None, nominal_hz: int | None = None, converter_buses: Collection[int] = ()
) -> Draft:
    if path.suffix.lower() in (".dyr", ".sav", ".rawx"):
        versions = f"{VERSIONS[0]} to {VERSIONS[-1]}"
        raise InputError(f"{path}: give the network as a RAW file of version {versions}, and its dynamics with --dyr")
    data = read_bytes(path, MAX_FILE_BYTES)
    text = "" if is_mat_file(data) else _text(path, data)
    if path.suffix.lower() == ".raw" or _RAW_START.match(text):
        draft, units = draft_of_raw(text, path)
        # Dead bands and relays are read in terms of the nominal frequency.
        _with_frequency(draft, nominal_hz)
        if dyr:
            add_dynamics(draft, units, read_dyr(_text(dyr), dyr), converter_buses)
        else:
            guess_dynamics(draft, units)
        return draft
    if dyr:
        raise InputError(f"--dyr: goes with a PSS/E RAW file, and {path} is none")
    tables = read_mat_file(data, path) if is_mat_file(data) else read_script(text, path)
    return _with_frequency(draft_of_matpower(tables, path), nominal_hz)


def _is_stable(case: Case, damper_pu: int) -> bool:
    machines = tuple(replace(machine, damper_pu=damper_pu) for machine in case.machine)
    return linear_model(replace(case, machine=machines)).growing_mode is None


def _damp_swings(draft: Draft, case: Case) -> None:
    """Fast governors push a swing on. Damper windings stop it, and the linear plant has one number for those."""
    for damper_pu in _DAMPERS_PU:
        if all(_is_stable(point, damper_pu) for point in case.at_each_point()):
            if damper_pu != draft.damper_pu:
                how = "the least with which the linear plant's swings die out; the detailed plant does not use it"
                draft.note(f"damper_pu = {damper_pu}", "guessed", how, "all machines")
            draft.damper_pu = damper_pu
            return


def _read_point(path: Path, nominal_hz: int | None, converters: Mapping[int, float], dyr: Path | None) -> Point:
    draft = read_draft(path, dyr, nominal_hz, converters)
    return Point(draft, settle(draft, converters))


def import_grid(
    paths: Path | Sequence[Path], nominal_hz: int | None, converters: Mapping[int, float], dyr: Path | None = None
) -> Imported:
    """Each file is an operating point. `converters` gives MVA by bus, each in place of any generator there."""
    paths = [paths] if isinstance(paths, Path) else paths
    require_few_points(len(paths))
    source = ", ".join(map(str, paths))
    try:
        name = (dyr if dyr and len(paths) > 1 else paths[0]).stem
        grid = ImportedGrid(name, [_read_point(path, nominal_hz, converters, dyr) for path in paths])
        if converters and grid.first.nominal_hz:
            _damp_swings(grid.first, parse_case(case_text(grid), source))
        return Imported(case_text(grid), findings_table(grid.findings), unread(grid.findings))
    except OverflowError:
        raise InputError(f"{source}: holds a number that is too large to work with") from None
