"""A PID governor, as on gas turbines and modern engines: with droop, isochronous, or proportional only."""

import math
from dataclasses import dataclass

from ffc_base.schema import Invalid, Positive
from ffc_grid.diagram import FREE, POWER, SHORTEST_LAG_S, UNDERSPEED, Diagram, Seconds, Signal
from ffc_grid.governors.governor import DEAD_BAND_AND_RESERVE, RATE_LIMITS, Gain, Governor, SharedKeys, Start
from ffc_grid.governors.records import NO_RESPONSE, and_variants, dead_band_keys, rate_keys, turbine_share
from ffc_grid.translation import Keys, Part, Translation, Values, at_least_a_lag, listed, without_zeros

# Feeding back the controller's own demand would be an algebraic loop without this lag.
_DEMAND_LAG_S = 0.01
_FASTEST_TRACKING = 100.0
# The load controller can move the speed reference by this many times the droop.
_LOAD_CONTROL_REACH = 1.1
_FEEDBACKS: dict[float, str] = {1: "power", -1: "valve", -2: "demand"}


@dataclass(frozen=True, kw_only=True)
class PidKeys(SharedKeys):
    governor_kp: Gain = 0.0
    governor_ki: Gain = 0.0
    governor_kd: Gain = 0.0
    derivative_s: Seconds = 0.0
    error_limit_pu: Positive | None = None
    load_control_ki: Gain = 0.0
    turbine_lead_s: Seconds = 0.0
    turbine_lag_s: Seconds = 0.0


def check(keys: PidKeys) -> None:
    if not (keys.governor_kp or keys.governor_ki):
        raise Invalid("governor_kp", "must be above 0 unless governor_ki is")
    if keys.load_control_ki and not keys.droop:
        raise Invalid("load_control_ki", "means nothing with droop = 0")


def lasting_droop(keys: PidKeys) -> float:
    return keys.droop if keys.governor_ki else keys.droop + 1 / keys.governor_kp


def _error(keys: PidKeys, diagram: Diagram, valve: Signal) -> Signal:
    error = UNDERSPEED - keys.droop_signal(diagram, valve)
    if keys.load_control_ki:
        reach, power = _LOAD_CONTROL_REACH * keys.droop, diagram.lag(POWER, keys.transducer_s)
        error -= diagram.integrate(diagram.state(), keys.load_control_ki * power, (-reach, reach))
    return diagram.sum(error, (-keys.error_limit_pu, keys.error_limit_pu) if keys.error_limit_pu else FREE)


def draw(keys: PidKeys, diagram: Diagram, start: Start) -> tuple[Signal, Signal]:
    kp, ki, kd = keys.governor_kp, keys.governor_ki, keys.governor_kd
    valve, integral = diagram.state(), diagram.state()
    fed_back = diagram.state() if keys.droop_feedback == "demand" else valve
    error = _error(keys, diagram, fed_back)
    wanted = kp * error + integral if ki else kp * error
    if kd:
        derivative_s = max(keys.derivative_s, SHORTEST_LAG_S)
        wanted += kd / derivative_s * diagram.washout(error, derivative_s)
    demand = diagram.sum(wanted, start.travel)
    if ki:
        # At a limit the integral tracks the limited demand, so that it does not wind up.
        tracking = min(ki / kp, _FASTEST_TRACKING) if kp else 0.0
        diagram.integrate(integral, ki * error + tracking * (demand - wanted), start.travel)
    if fed_back is not valve:
        diagram.follow(fed_back, demand, _DEMAND_LAG_S)
    diagram.follow(valve, demand, keys.valve_s, start.travel, keys.valve_rates)
    return valve, diagram.lead_lags(
        diagram.delay(valve, keys.engine_delay_s), [keys.turbine_lead_s], [keys.turbine_lag_s]
    )


def _droop_keys(v: Values, share: float) -> Keys:
    feedback = _FEEDBACKS.get(v["Rselect"])
    if not feedback or not v["R"]:
        return {"droop": 0.0}
    keys = {"droop": v["R"] / share / (1.0 if feedback == "power" else v["Kturb"]), "droop_feedback": feedback}
    transducer_s = v["Tpelec"] * bool(feedback == "power" or v["Kimw"])
    return keys | without_zeros({"transducer_s": transducer_s, "load_control_ki": v["Kimw"] / share})


def _ggov1(v: Values) -> Part:
    """Ours has a valve in units of power, so Kturb scales the gains and the limits."""
    if not (v["Kpgov"] or v["Kigov"]):
        return NO_RESPONSE
    share = turbine_share(v)
    gain, has_droop = share * v["Kturb"], v["Rselect"] in _FEEDBACKS and v["R"]
    keys: Keys = {"governor": "pid", **_droop_keys(v, share), "governor_s": at_least_a_lag(v["Tact"])}
    keys |= without_zeros(
        {
            **{"governor_kp": gain * v["Kpgov"], "governor_ki": gain * v["Kigov"], "governor_kd": gain * v["Kdgov"]},
            "derivative_s": v["Tdgov"] * bool(v["Kdgov"]),
            "error_limit_pu": min(abs(v["maxerr"]), abs(v["minerr"])) or max(abs(v["maxerr"]), abs(v["minerr"])),
            **{"engine_delay_s": v["Teng"], "turbine_lead_s": v["Tc"], "turbine_lag_s": v["Tb"]},
        }
    )
    keys |= rate_keys(gain * v["Ropen"], gain * v["Rclose"]) | dead_band_keys(v, v["db"], v["db"])
    lost = listed(
        ("the load limit acts at once; no acceleration limit", True),
        ("the fuel flow does not follow the speed", v["Flag"] or v["Dm"] < 0),
        ("one error limit for both ways", abs(v["maxerr"]) != abs(v["minerr"])),
    )
    unread = listed(
        ("its load controller is left out, since it has no droop", v["Kimw"] and not has_droop),
        (f"its Rselect of {v['Rselect']:g} is not known, so it has no droop", v["Rselect"] not in (0, *_FEEDBACKS)),
    )
    # A file that has no load limiter leaves all its values at 0.
    load_limit = share * v["Ldref"] if v["Ldref"] or v["Kpload"] or v["Kiload"] else math.inf
    limits = gain * (v["VMIN"] - v["Wfnl"]), min(gain * (v["VMAX"] - v["Wfnl"]), load_limit)
    return Part(keys, lost, unread, limits, share * max(v["Dm"], 0.0))


_GGOV1 = (
    "Rselect Flag R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov VMAX VMIN Tact Kturb Wfnl Tb Tc Teng"
    " - Kpload Kiload Ldref Dm Ropen Rclose Kimw - - - Trate db - - - -"
)
GOVERNOR = Governor(
    "pid",
    PidKeys,
    draw,
    needs=("governor_s",),
    shares=("governor_s", "droop_feedback", "transducer_s", "engine_delay_s", *RATE_LIMITS, *DEAD_BAND_AND_RESERVE),
    lasting_droop=lasting_droop,
    can_be_isochronous=True,
    check=check,
    records=and_variants("GGOV1", Translation("governor", _GGOV1, _ggov1, ("Kturb",)), "dbH dbL"),
)
