"""No governor: the mechanical power stays as it is."""

import math

from ffc_grid.diagram import NOTHING, Diagram, Signal
from ffc_grid.governors.governor import Governor, SharedKeys, Start


def draw(keys: SharedKeys, diagram: Diagram, start: Start) -> tuple[Signal, Signal]:
    # The linear model has a valve among the states of every machine.
    valve = diagram.follow(diagram.state(), NOTHING, keys.valve_s)
    return valve, valve


GOVERNOR = Governor("none", SharedKeys, draw, shares=(), lasting_droop=lambda keys: math.inf)
