"""The block diagrams of all machines as one flat list, which the kernel works through at every step."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ffc_grid.arrays import Floats
from ffc_grid.case import Case
from ffc_grid.diagram import INPUTS, NOTHING, VOLTAGE, Block, Diagram, Kind, Signal
from ffc_grid.equipment import Machine
from ffc_grid.governors.governor import Start

# Each block adds up exactly three terms, which the kernel does much faster than a loop over any number.
_TERMS = 3
_BLOCK = np.dtype(
    [(name, np.uint32) for name in ("kind", "slot", "slot_a", "slot_b", "slot_c")]
    + [(name, float) for name in ("weight_a", "weight_b", "weight_c", "low", "high", "rate_low", "rate_high")]
    + [(name, float) for name in ("water_s", "start_flow", "flow")],
    align=True,
)


def _excitation(machine: Machine, diagram: Diagram) -> Signal:
    """What is added to the voltage error of the kernel's own SEXS, which already holds the fall in voltage."""
    signal = machine.stabiliser.draw(diagram) if machine.stabiliser else NOTHING
    if not (machine.exciter_tr_s or machine.exciter_leads_s or machine.exciter_lags_s):
        return signal
    error = signal - diagram.lag(VOLTAGE, machine.exciter_tr_s)
    return diagram.lead_lags(error, machine.exciter_leads_s, machine.exciter_lags_s) + VOLTAGE


def _in_one_slot(diagram: Diagram, signal: Signal) -> int:
    if not signal.weights:
        return diagram.state().slot
    return signal.slot if list(signal.weights.values()) == [1.0] else diagram.sum(signal).slot


def _rows(diagram: Diagram, block: Block, first: int) -> Iterator[tuple[float, ...]]:
    """The block, after a sum of its own for the terms that do not fit in it."""
    terms = [(slot, weight) for slot, weight in block.input.weights.items() if weight]
    if len(terms) > _TERMS:
        rest = Block(Kind.SUM, diagram.state().slot, Signal(dict(terms[_TERMS - 1 :])))
        yield from _rows(diagram, rest, first)
        terms[_TERMS - 1 :] = [(rest.slot, 1.0)]
    slots, weights = zip(*terms, *[(0, 0.0)] * (_TERMS - len(terms)))
    places = (first + slot for slot in (block.slot, *slots))
    yield block.kind, *places, *weights, *block.limits, *block.rate_limits, block.water_s, block.flow, block.flow


class Controls:
    """Each machine has a run of slots in one array of signals, which begins with its `INPUTS`."""

    def __init__(self) -> None:
        self._blocks: list[tuple[float, ...]] = []
        self._slot_count = 0

    def add(self, case: Case, machine: Machine, power: float, speed: float) -> dict[str, Any]:
        """Draws a machine's controls at rest, and returns what its own record needs to feed and to read them.

        Off nominal the power flow stands, so the governor has already moved, and has that much less in reserve.
        An isochronous governor can only rest at its reference, so that is taken to be the speed at the start.
        """
        (below, above), (down, up) = np.array(machine.dead_bands_hz) / case.nominal_hz, machine.reserves_pu
        underspeed, droop = min(max(speed, -below), above) - speed, machine.own_droop
        moved = min(max(underspeed / droop, -down), up) if droop else 0.0
        diagram, first = Diagram(), self._slot_count
        valve, mechanical = machine.draw_governor(diagram, Start(power, (-down - moved, up - moved)))
        outputs = {"valve_slot": valve, "turbine_slot": mechanical, "exciter_slot": _excitation(machine, diagram)}
        slots = {name: first + _in_one_slot(diagram, signal) for name, signal in outputs.items()}
        self._blocks += [row for block in diagram.blocks for row in _rows(diagram, block, first)]
        self._slot_count += diagram.slot_count
        is_measured = any(0 < slot < len(INPUTS) for block in diagram.blocks for slot in block.input.weights)
        return slots | {
            "first_slot": first,
            "measures_all": int(is_measured),
            "dead_band_below": float(below),
            "dead_band_above": float(above),
            "start_valve": float(moved),
            "start_underspeed": float(moved * droop if moved else underspeed * (not droop)),
        }

    def arrays(self) -> tuple[NDArray[Any], Floats]:
        """The blocks, and the signals."""
        return np.array(self._blocks, _BLOCK), np.zeros(self._slot_count)
