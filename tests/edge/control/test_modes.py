"""The table of modes: its rules, and that the manual prints the same one."""

import re

import pytest

from ffc_edge.control import modes
from ffc_edge.control import state as bits
from ffc_edge.control.modes import NEXT_MODE, Cue, Mode
from support.common import ROOT

AT_ZERO = {Mode.IDLE, Mode.ARMED, Mode.WAITING, Mode.STOPPED}
SEEN = [Cue.EVENT, Cue.LONE_EVENT, Cue.QUIET, Cue.GAP, Cue.LOST]


def test_only_a_confirmed_event_lets_the_actor_move_a_setpoint_from_zero():
    assert {cue for mode in AT_ZERO for cue in SEEN if NEXT_MODE[mode, cue] in modes.STEERED_BY_ACTOR} == {Cue.EVENT}


@pytest.mark.parametrize("mode", Mode)
def test_a_mode_always_tells_whether_the_setpoints_are_at_zero(mode):
    assert all((NEXT_MODE[mode, cue] in AT_ZERO) == (mode in AT_ZERO) for cue in [*SEEN, Cue.STOP])
    assert NEXT_MODE[mode, Cue.AT_ZERO] in AT_ZERO and NEXT_MODE[mode, Cue.OFF_ZERO] not in AT_ZERO
    assert NEXT_MODE[mode, Cue.LIFTED] not in AT_ZERO
    assert bool(modes.FLAGS[mode] & bits.ACTIVE) == (mode not in AT_ZERO or mode is Mode.ARMED)


def test_nothing_leads_back_from_a_stop():
    stopping = {Mode.STOPPING, Mode.STOPPED}
    assert {after for (mode, cue), after in NEXT_MODE.items() if mode in stopping or cue is Cue.STOP} == stopping


def test_the_manual_prints_this_table():
    table = re.search(r"(?ms)^\| mode \| event .*?\n\n", (ROOT / "docs/architecture.md").read_text())[0]
    (_, *cues), _, *rows = ([cell.strip(" *") for cell in line.split("|")[1:-1]] for line in table.strip().splitlines())
    printed = {(mode, cue): after or mode for mode, *row in rows for cue, after in zip(cues, row)}
    assert printed == NEXT_MODE
