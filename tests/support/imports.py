"""Importing a grid, and asking the case about it."""

import re
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from ffc_base.errors import InputError
from ffc_grid.case import parse_case
from ffc_grid.contingency import step_at
from ffc_grid.importers.grid_file import import_grid
from ffc_grid.plants.detailed import power_flow
from ffc_grid.plants.plant import make_plant, run_plant

WORDS = [
    "",
    "0",
    "1",
    "-1",
    "2",
    "3",
    "4",
    "1e-300",
    "1e300",
    "1e15",
    "0.5",
    "nan",
    "Inf",
    "x",
    "'",
    "/",
    ",",
    ";",
    "\n",
    "[",
]
edits = st.lists(st.tuples(st.integers(0, 10**6), st.sampled_from(WORDS)), min_size=1, max_size=3)


def imported(path, dyr=None, converters=None, hz=50):
    """The case, and the table with single blanks."""
    result = import_grid(Path(path), hz, converters or {2: 30}, dyr and Path(dyr))
    return parse_case(result.text, "imported"), "\n".join(" ".join(line.split()) for line in result.table)


def voltages(case):
    return dict(zip(case.buses, power_flow.solved(case).voltage))


def load_mw(case):
    return {bus: sum(load.p_mw for load in case.load if load.bus == bus) for bus in {load.bus for load in case.load}}


def detailed_hz(case, bus, size_mw, duration_s=3.0):
    step = step_at(case, bus, size_mw, duration_s=duration_s)
    return run_plant(case, step, make_plant("detailed", case, step)).frequency_hz


def stays_at_rest(case):
    return np.abs(detailed_hz(case, case.buses[0], 0.0, 2.0)).max() < 1e-5


def edited(text, changes):
    """With whole words replaced."""
    pieces = re.split(r"([\s,;]+)", text)
    for place, word in changes:
        pieces[place % len(pieces)] = word
    return "".join(pieces)


def imports_or_is_refused(path, dyr=None, converter_bus=2):
    try:
        text = import_grid(path, 50, {converter_bus: 400}, dyr).text
    except InputError as error:
        assert "\n" not in str(error) and (str(path.parent) in str(error) or "--converter" in str(error))
    else:
        assert parse_case(text, "imported").machine
