"""Droop through one lag, which stands for the valve and the turbine together."""

from ffc_grid.diagram import UNDERSPEED, Diagram, Signal
from ffc_grid.governors.governor import Governor, SharedKeys, Start


def draw(keys: SharedKeys, diagram: Diagram, start: Start) -> tuple[Signal, Signal]:
    valve = diagram.follow(diagram.state(), UNDERSPEED / keys.droop, keys.valve_s, start.travel)
    return valve, valve


GOVERNOR = Governor("lag", SharedKeys, draw)
