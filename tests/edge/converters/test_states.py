import re

from ffc_edge.converters.states import NEXT_STATE, Event, State
from support.common import ROOT


def test_the_manual_has_the_drivers_own_table():
    table = re.search(r"(?ms)^\| state \| discovered .*?\n\n", (ROOT / "docs/converters.md").read_text())[0]
    heading, _, *rows = ([cell.strip(" *") for cell in line.split("|")[1:-1]] for line in table.strip().splitlines())
    assert heading[1:] == list(Event) and [row[0] for row in rows] == list(State)
    assert {(row[0], event): cell for row in rows for event, cell in zip(Event, row[1:]) if cell} == NEXT_STATE
