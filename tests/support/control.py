"""Samples for a controller, with no wire in between."""

import math

from ffc_base.fence_terms import Fence, Point
from ffc_edge.control.journal import Sample
from ffc_edge.control.spec import Output, Spec

START_US = 1_700_000_000_000_000
# The first converter rises 90 MW and falls 12 MW a tick, on 900 MW·s. The second does 1.5 and 0.2.
SPEC = Spec(50, (1, 2, 3, 4), (Output(1, 850, 600, 0.25), Output(2, 20, 10, 10)), 0.25, 1.5, 0.2)
# The default of ieee14.
FENCE = Fence((Point(0.5, 0.0), Point(0.7, 1.0)), (Point(0.15, 0.0), Point(0.647, 1.0)), 0.3)


def stream(controller, seconds, hertz, rate=50):
    """Goes on from the controller's last sample. `hertz(t)` gives each station's reading."""
    ticks, start_us = [], max(controller.timeline.last_us, START_US)
    for n in range(1, round(seconds * rate) + 1):
        controller.observe(Sample(start_us + round(n * 1e6 / rate), hertz(n / rate)))
        ticks += filter(None, [controller.decide()])
    return ticks


def wobbling(*hertz):
    return lambda t: [value + 1e-3 * math.sin(97 * t) for value in hertz]


def grid_at(hertz):
    return wobbling(*[hertz] * 4)
