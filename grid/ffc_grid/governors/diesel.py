"""Woodward's diesel governor: an electric control box, an integrating actuator, and the engine's dead time."""

from dataclasses import dataclass

from ffc_base.schema import Invalid, Positive
from ffc_grid.diagram import UNDERSPEED, Diagram, Seconds, Signal
from ffc_grid.governors.governor import DEAD_BAND_AND_RESERVE, Governor, SharedKeys, Start
from ffc_grid.governors.records import NO_RESPONSE, and_variants, turbine_share
from ffc_grid.translation import Keys, Part, Translation, Values, without_zeros


@dataclass(frozen=True, kw_only=True)
class DieselKeys(SharedKeys):
    control_box_s: tuple[Seconds, ...] = (0.0, 0.0, 0.0)
    actuator_gain: Positive | None = None
    actuator_lead_s: Seconds = 0.0
    actuator_lags_s: tuple[Seconds, ...] = ()


def check(keys: DieselKeys) -> None:
    if len(keys.control_box_s) != 3:
        raise Invalid("control_box_s", "must be [T1, T2, T3]")
    if len(keys.actuator_lags_s) > 2:
        raise Invalid("actuator_lags_s", "must be [T5, T6], or one of them")


def draw(keys: DieselKeys, diagram: Diagram, start: Start) -> tuple[Signal, Signal]:
    throttle, (t1, t2, t3) = diagram.state(), keys.control_box_s
    error = diagram.second_order(UNDERSPEED - keys.droop_signal(diagram, throttle), (t3, 0.0), (t1, t1 * t2))
    rate = diagram.lead_lags((keys.actuator_gain or 0.0) * error, [keys.actuator_lead_s], keys.actuator_lags_s)
    return throttle, diagram.delay(diagram.integrate(throttle, rate, start.travel), keys.engine_delay_s)


def _degov(v: Values) -> Part:
    """DEGOV is DEGOV1 with no droop."""
    if not v["K"]:
        return NO_RESPONSE
    share = turbine_share(v)
    keys: Keys = {"governor": "diesel", "droop": v.get("DROOP", 0.0) / share}
    if v.get("FEEDBACK"):
        keys |= {"droop_feedback": "power", "transducer_s": v["TE"]}
    keys |= {"control_box_s": [v["T1"], v["T2"], v["T3"]], "actuator_gain": share * v["K"]}
    times = {"actuator_lead_s": v["T4"], "actuator_lags_s": [v["T5"], v["T6"]], "engine_delay_s": v["TD"]}
    return Part(keys | without_zeros(times), range_pu=(share * v["TMIN"], share * v["TMAX"]))


_DEGOV = "T1 T2 T3 K T4 T5 T6 TD TMAX TMIN"
GOVERNOR = Governor(
    "diesel",
    DieselKeys,
    draw,
    needs=("actuator_gain",),
    shares=("droop_feedback", "transducer_s", "engine_delay_s", *DEAD_BAND_AND_RESERVE),
    can_be_isochronous=True,
    check=check,
    records={
        "DEGOV": Translation("governor", _DEGOV, _degov),
        **and_variants("DEGOV1", Translation("governor", f"FEEDBACK {_DEGOV} DROOP TE", _degov)),
    },
)
