"""A power system stabiliser: its keys, its block diagram and its DYR records.

One diagram covers the common kinds. Each input is filtered, the inputs are joined, and the result passes a gain,
a filter, lead-lags and washouts on its way to the exciter's voltage error.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

from ffc_base.schema import Invalid, Range
from ffc_grid.diagram import ACCELERATING_POWER, NOTHING, POWER, SPEED, VOLTAGE, Diagram, Seconds, Signal
from ffc_grid.translation import Keys, Part, Translation, Values, listed, without_zeros

Gain = Annotated[float, Range(-1e5, 1e5)]
Order = Annotated[int, Range(1, 8)]

_MOST_ENTRIES = 6
_SIGNALS = {"speed": SPEED, "power": POWER, "accelerating_power": ACCELERATING_POWER, "voltage": VOLTAGE}
# PSS/E's codes for them. A bus's frequency is the turn of its voltage, which the exciter itself moves, and whether that
# loop is stable depends on a filter that no record gives. So the rotor's speed stands in for it.
_BUS_FREQUENCY, _BUS_VOLTAGE = 2, 5
_CODES: dict[float, str] = {1: "speed", 2: "speed", 3: "power", 4: "accelerating_power", 5: "voltage"}


def require_few(owner: object, *keys: str) -> None:
    for key in keys:
        if len(getattr(owner, key)) > _MOST_ENTRIES:
            raise Invalid(key, f"has more than {_MOST_ENTRIES} entries")


@dataclass(frozen=True)
class Input:
    signal: Literal["speed", "power", "accelerating_power", "voltage"] = "speed"
    gain: Gain = 1.0
    lag_s: Seconds = 0.0
    washouts_s: tuple[Seconds, ...] = ()

    def __post_init__(self) -> None:
        require_few(self, "washouts_s")

    def draw(self, diagram: Diagram) -> Signal:
        signal = _SIGNALS[self.signal]
        for washout_s in self.washouts_s:
            signal = diagram.washout(signal, washout_s)
        return self.gain * diagram.lag(signal, self.lag_s)


@dataclass(frozen=True)
class RampTracking:
    """PSS2A's way to join two inputs: the first plus `gain` times the second is filtered, and the second taken off."""

    lead_s: Seconds
    lag_s: Seconds
    lags: Order = 5
    stages: Order = 1
    gain: Gain = 1.0

    def draw(self, diagram: Diagram, first: Signal, second: Signal) -> Signal:
        signal = first + self.gain * second
        for _ in range(self.stages):
            signal = diagram.lead_lags(signal, [self.lead_s], [self.lag_s] * self.lags)
        return signal - second


@dataclass(frozen=True)
class Stabiliser:
    gain: Gain
    inputs: tuple[Input, ...] = (Input(),)
    ramp_tracking: RampTracking | None = None
    filter: tuple[Seconds, ...] = (0.0,) * 6
    leads_s: tuple[Seconds, ...] = ()
    lags_s: tuple[Seconds, ...] = ()
    washouts_s: tuple[Seconds, ...] = ()
    min_pu: Annotated[float, Range(-1e12, 0)] = -0.1
    max_pu: Annotated[float, Range(0)] = 0.1

    def __post_init__(self) -> None:
        if len(self.inputs) not in ((2,) if self.ramp_tracking else (1, 2)):
            raise Invalid("inputs", "must have one or two entries, and two with ramp_tracking")
        if len(self.filter) != 6:
            raise Invalid("filter", "must be [A1, A2, A3, A4, A5, A6]")
        require_few(self, "leads_s", "lags_s", "washouts_s")

    def draw(self, diagram: Diagram) -> Signal:
        inputs = [own.draw(diagram) for own in self.inputs]
        signal = self.ramp_tracking.draw(diagram, *inputs) if self.ramp_tracking else sum(inputs, NOTHING)
        a1, a2, a3, a4, a5, a6 = self.filter
        # The numerator goes with the denominator of the higher order.
        lower, higher = sorted([(a1, a2), (a3, a4)], key=lambda below: below[::-1])
        signal = diagram.second_order(diagram.second_order(signal, (0.0, 0.0), lower), (a5, a6), higher)
        signal = diagram.lead_lags(signal, self.leads_s, self.lags_s)
        for washout_s in self.washouts_s:
            signal = diagram.washout(signal, washout_s)
        return diagram.sum(self.gain * signal, (self.min_pu, self.max_pu))


def _part(v: Values, inputs: list[Keys], gain: float, keys: Keys) -> Part:
    """`inputs` has the keys of the record's first input, and of its second. A code of 0 means that there is none."""
    used = [(v[f"IC{n}"], v[f"IB{n}"], own) for n, own in enumerate(inputs, 1) if v[f"IC{n}"] and own.get("gain", 1)]
    if not gain or not used:
        return Part({}, "its gain is 0")
    if any(code not in _CODES for code, _, _ in used):
        return Part({}, "it has an input that ours does not")
    if any(bus not in (0, v["IBUS"]) and code in (_BUS_FREQUENCY, _BUS_VOLTAGE) for code, bus, _ in used):
        return Part({}, "it measures another bus, which ours cannot")
    if "ramp_tracking" in keys and len(used) < 2:
        return Part({}, "one of its two inputs is switched off")
    table = {"gain": gain, "inputs": [{"signal": _CODES[code], **without_zeros(own)} for code, _, own in used], **keys}
    lost = listed(
        ("its rotor's speed for its bus's frequency", any(code == _BUS_FREQUENCY for code, _, _ in used)),
        ("no cut-off by voltage", v.get("VCU") or v.get("VCL")),
        ("no limits on its inputs", "T11" in v),
    )
    return Part({"stabiliser": table | {"min_pu": -abs(v["MIN"]), "max_pu": abs(v["MAX"])}}, lost)


def _shaping(leads_s: list[float], lags_s: list[float], above_s: float, below_s: float) -> tuple[float, Keys]:
    """Lead-lags, and a block sT / (1 + sT′) with its gain. PSS/E makes that a lag where its first time is 0."""
    if not above_s:
        return 1.0, without_zeros({"leads_s": leads_s, "lags_s": [*lags_s, below_s]})
    return above_s / below_s if below_s else 0.0, without_zeros(
        {"leads_s": leads_s, "lags_s": lags_s, "washouts_s": [below_s]}
    )


def _ieeest(v: Values) -> Part:
    gain, keys = _shaping([v["T1"], v["T3"]], [v["T2"], v["T4"]], v["T5"], v["T6"])
    coefficients = [v[f"A{n}"] for n in range(1, 7)]
    return _part(v, [{}], v["KS"] * gain, ({"filter": coefficients} if any(coefficients) else {}) | keys)


def _st2cut(v: Values) -> Part:
    gain, keys = _shaping([v["T5"], v["T7"], v["T9"]], [v["T6"], v["T8"], v["T10"]], v["T3"], v["T4"])
    return _part(v, [{"gain": v[f"K{n}"], "lag_s": v[f"T{n}"]} for n in (1, 2)], gain, keys)


def _stab1(v: Values) -> Part:
    times = {"leads_s": [v["T1/T3"] * v["T3"], v["T2/T4"] * v["T4"]], "lags_s": [v["T3"], v["T4"]]}
    fixed = {"IC1": 1.0, "IB1": 0.0, "MIN": v["MAX"]}
    return _part(v | fixed, [{}], v["K/T"] * bool(v["T"]), without_zeros(times | {"washouts_s": [v["T"]]}))


def _pss2(v: Values) -> Part:
    first = {"lag_s": v["T6"], "washouts_s": [v["TW1"], v["TW2"]]}
    second = {"gain": v["KS2"], "lag_s": v["T7"], "washouts_s": [v["TW3"], v["TW4"]]}
    is_filtered = v["M"] and v["N"]
    ramp = {"lead_s": v["T8"], "lag_s": v["T9"], "lags": v["M"], "stages": v["N"]}
    times = {"leads_s": [v["T1"], v["T3"], v.get("T10", 0.0)], "lags_s": [v["T2"], v["T4"], v.get("T11", 0.0)]}
    ramp = (ramp if is_filtered else {"lead_s": 0.0, "lag_s": 0.0}) | {"gain": v["KS3"]}
    return _part(v, [first, second], v["KS1"], {"ramp_tracking": ramp} | without_zeros(times))


_TWO_INPUTS = "IC1 IB1 IC2 IB2"
_PSS2 = f"{_TWO_INPUTS} M N TW1 TW2 T6 TW3 TW4 T7 KS2 KS3 T8 T9 KS1 T1 T2 T3 T4"
_ST2CUT = Translation("stabiliser", f"{_TWO_INPUTS} K1 K2 T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 MAX MIN VCU VCL", _st2cut)
RECORDS = {
    "IEEEST": Translation("stabiliser", "IC1 IB1 A1 A2 A3 A4 A5 A6 T1 T2 T3 T4 T5 T6 KS MAX MIN VCU VCL", _ieeest),
    "ST2CUT": _ST2CUT,
    "IEE2ST": _ST2CUT,
    "STAB1": Translation("stabiliser", "K/T T T1/T3 T3 T2/T4 T4 MAX", _stab1),
    "PSS2A": Translation("stabiliser", f"{_PSS2} MAX MIN", _pss2),
    "PSS2B": Translation("stabiliser", f"{_PSS2} T10 T11 - - - - MAX MIN", _pss2),
}
