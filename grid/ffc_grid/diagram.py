"""A controller's block diagram as data, which the detailed plant steps and the linear plant linearises.

Every signal is a change from the steady start, so all states begin at 0 and a limit is the travel that is left.
There are three kinds of block: a limited sum, a limited integrator and a water column. Lags, lead-lags, washouts and
delays are built from the first two. Blocks are worked out in the order in which they were drawn, and only a state may
be used before its own block.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from itertools import zip_longest
from typing import Annotated

import numpy as np

from ffc_base.schema import Range
from ffc_grid.arrays import Floats

Seconds = Annotated[float, Range(0, 1000)]
Limits = tuple[float, float]
FREE: Limits = (-math.inf, math.inf)
# A time constant below the first counts as none. The second is given to a lead that has no lag of its own.
INSTANT_S, SHORTEST_LAG_S = 0.001, 0.005
_SHORTEST_DELAY_S = 0.01
# A water column answers an opening with twice as much power the wrong way, for half its starting time.
_WATER_KICK, _WATER_LAG = -2.0, 0.5


@dataclass(frozen=True)
class Signal:
    """A weighted sum of a diagram's inputs and of its blocks' outputs, each known by its slot."""

    weights: Mapping[int, float]

    def __add__(self, other: "Signal") -> "Signal":
        slots = {**self.weights, **other.weights}
        return Signal({slot: self.weights.get(slot, 0.0) + other.weights.get(slot, 0.0) for slot in slots})

    def __sub__(self, other: "Signal") -> "Signal":
        return self + -1.0 * other

    def __rmul__(self, gain: float) -> "Signal":
        return Signal({slot: gain * weight for slot, weight in self.weights.items()})

    def __truediv__(self, divisor: float) -> "Signal":
        return 1 / divisor * self

    @property
    def slot(self) -> int:
        """Of a signal that is one input, or one block's output."""
        (slot,) = self.weights
        return slot


# What a machine measures, per unit on its own rating. UNDERSPEED is the fall in speed beyond the governor's dead band,
# and POWER is the electrical power.
INPUTS = UNDERSPEED, SPEED, POWER, ACCELERATING_POWER, VOLTAGE = tuple(Signal({n: 1.0}) for n in range(5))
NOTHING = Signal({})


class Kind(IntEnum):
    SUM = 0
    INTEGRATOR = 1
    WATER_COLUMN = 2


@dataclass(frozen=True)
class Block:
    kind: Kind
    slot: int
    input: Signal
    limits: Limits = FREE
    rate_limits: Limits = FREE
    water_s: float = 0.0
    flow: float = 0.0


@dataclass(frozen=True)
class Linearised:
    """A diagram with no limits. Each row holds weights on its states, and then on the `INPUTS`."""

    slots: list[int]
    rates: Floats
    output: Floats


class Diagram:
    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self.slot_count = len(INPUTS)

    def state(self) -> Signal:
        """A state that can be fed back before `integrate` or `follow` says how it moves."""
        self.slot_count += 1
        return Signal({self.slot_count - 1: 1.0})

    def integrate(self, state: Signal, rate: Signal, limits: Limits = FREE, rate_limits: Limits = FREE) -> Signal:
        """The limits do not wind up: the state leaves one as soon as its rate turns."""
        self.blocks.append(Block(Kind.INTEGRATOR, state.slot, rate, limits, rate_limits))
        return state

    def follow(
        self, state: Signal, target: Signal, lag_s: float, limits: Limits = FREE, rate_limits: Limits = FREE
    ) -> Signal:
        """A servo: 1 / (1 + sT) with limits on its position and its speed."""
        return self.integrate(state, (target - state) / lag_s, limits, rate_limits)

    def sum(self, signal: Signal, limits: Limits = FREE) -> Signal:
        """The signal as it stands at this point of a step, within the limits."""
        output = self.state()
        self.blocks.append(Block(Kind.SUM, output.slot, signal, limits))
        return output

    def lag(self, signal: Signal, lag_s: float) -> Signal:
        """1 / (1 + sT)"""
        return signal if lag_s < INSTANT_S else self.follow(self.state(), signal, lag_s)

    def washout(self, signal: Signal, washout_s: float) -> Signal:
        """sT / (1 + sT)"""
        return signal - self.lag(signal, washout_s)

    def lead_lags(self, signal: Signal, leads_s: Iterable[float], lags_s: Iterable[float]) -> Signal:
        """(1 + sT) for each lead, over (1 + sT) for each lag."""
        leads, lags = (sorted((s for s in own if s >= INSTANT_S), reverse=True) for own in (leads_s, lags_s))
        for lead_s, lag_s in zip_longest(leads, lags):
            if lead_s:
                lagged = self.state()
                rate = self.sum((signal - lagged) / (lag_s or SHORTEST_LAG_S))
                signal = self.integrate(lagged, rate) + lead_s * rate
            else:
                signal = self.lag(signal, lag_s)
        return signal

    def second_order(self, signal: Signal, above: tuple[float, float], below: tuple[float, float]) -> Signal:
        """(1 + a1 s + a2 s²) / (1 + b1 s + b2 s²)"""
        (a1, a2), (b1, b2) = above, below
        if b2 < INSTANT_S * max(b1, INSTANT_S):
            if not a2:
                return self.lead_lags(signal, [a1], [b1])
            b1, b2 = max(b1, SHORTEST_LAG_S) + SHORTEST_LAG_S, max(b1, SHORTEST_LAG_S) * SHORTEST_LAG_S
        time_s, position, speed = math.sqrt(b2), self.state(), self.state()
        force = self.sum(signal - position - b1 / time_s * speed)
        self.integrate(speed, force / time_s)
        self.integrate(position, speed / time_s)
        return position + a1 / time_s * speed + a2 / b2 * force

    def delay(self, signal: Signal, delay_s: float) -> Signal:
        """A dead time, by Padé's approximation of the second order."""
        if delay_s < _SHORTEST_DELAY_S:
            return self.lag(signal, delay_s)
        return self.second_order(signal, (-delay_s / 2, delay_s**2 / 12), (delay_s / 2, delay_s**2 / 12))

    def water_column(self, gate: Signal, water_s: float, flow: float) -> Signal:
        """A turbine's power behind an inelastic penstock, through which `flow` runs at the start."""
        power = self.state()
        self.blocks.append(Block(Kind.WATER_COLUMN, power.slot, gate, water_s=water_s, flow=flow))
        return power

    def linearised(self, output: Signal) -> Linearised:
        slots = [block.slot for block in self.blocks if block.kind != Kind.SUM]
        basis = np.eye(len(slots) + len(INPUTS))
        rows: dict[int, Floats] = dict(zip([*slots, *range(len(INPUTS))], basis))
        rates = []

        def row(signal: Signal) -> Floats:
            return sum((weight * rows[slot] for slot, weight in signal.weights.items()), np.zeros(len(basis)))

        for block in self.blocks:
            given = row(block.input)
            if block.kind == Kind.SUM:
                rows[block.slot] = given
            elif block.kind == Kind.INTEGRATOR:
                rates.append(given)
            else:
                rates.append((given - rows[block.slot]) / (_WATER_LAG * block.water_s * block.flow))
                rows[block.slot] = _WATER_KICK * given + (1 - _WATER_KICK) * rows[block.slot]
        return Linearised(slots, np.array(rates), row(output))
