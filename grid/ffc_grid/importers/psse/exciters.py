"""PSS/E's exciters as ours, which is SEXS with any further leads and lags before it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial

from ffc_grid.translation import Keys, Part, Translation, Values, at_least_a_lag, listed, without_zeros

# A self-excited machine has a KE near 0, where only the ratio of the gain to its lag matters.
_LEAST_KE = 0.1
# SEXS has no integrator, so a PI regulator gets a lasting gain of this many times its proportional one.
_INTEGRAL_GAIN, _LEAST_INTEGRAL_GAIN = 50.0, 1000.0
# Stands in for a field regulator's KG of 0, with which it would be a second integrator.
_LEAST_KG = 0.01
_LONGEST_S = 1000.0
# A stabiliser is tuned for swings near 1 Hz. An error of a half there is at most 30° of phase.
_SWING, _CLOSE_ENOUGH, _MOST_ERROR = 2j * math.pi, 0.2, 0.5
_SMALL_SIGNAL = "its response to small changes, with typical limits"
_NO_GAIN = Part({}, "its gain is 0, so the machine keeps its field")


def _sexs(v: Values) -> Part:
    ratio, lag_s = (max(v["TATB"], 1e-3), at_least_a_lag(v["TB"])) if v["TB"] else (1.0, 1.0)
    keys = {"exciter_gain": v["K"], "exciter_ratio": ratio, "exciter_tb_s": lag_s}
    keys |= {"exciter_te_s": at_least_a_lag(v["TE"]), "exciter_min_pu": v["EMIN"], "exciter_max_pu": v["EMAX"]}
    return Part(keys, listed(("fed from a steady voltage", v.get("CSWITCH") == 0)))


def _in_a_row(v: Values, gain: float, leads_s: Sequence[float], lags_s: Sequence[float]) -> Part:
    """Any chain of leads and lags. SEXS takes the longest lead and the two longest lags, and the rest go before it."""
    if gain <= 0:
        return _NO_GAIN
    leads, lags = (sorted((*own, 0.0, 0.0), reverse=True) for own in (leads_s, lags_s))
    if not leads[0]:
        leads, lags = [1.0], [1.0, *lags]
    slow_s = at_least_a_lag(lags[0])
    keys: Keys = {"exciter_gain": gain, "exciter_ratio": leads[0] / slow_s, "exciter_tb_s": slow_s}
    keys["exciter_te_s"] = at_least_a_lag(lags[1])
    more = {"exciter_leads_s": leads[1:], "exciter_lags_s": [min(lag_s, _LONGEST_S) for lag_s in lags[2:]]}
    return Part(keys | without_zeros({"exciter_tr_s": v["TR"], **more}), _SMALL_SIGNAL)


def _at_a_swing(keys: Keys) -> complex:
    """Our exciter's response."""
    leads_s = [keys["exciter_ratio"] * keys["exciter_tb_s"], *keys.get("exciter_leads_s", ())]
    lags_s = [keys["exciter_tb_s"], keys["exciter_te_s"], *keys.get("exciter_lags_s", ())]
    above, below = (math.prod(1 + _SWING * seconds for seconds in own) for own in (leads_s, lags_s))
    return complex(keys["exciter_gain"] * above / below)


def _as_sexs(v: Values, ke: float) -> Part:
    """The loop round the exciter and its rate feedback has a slow pole, a zero at TF and a fast pole."""
    te_s, tf_s = v["TE"], v["TF"]
    spread_s = ke * tf_s + te_s + v["KA"] * v["KF"]
    slow_s, lead_s, fast_s = (spread_s / ke, tf_s, te_s * tf_s / spread_s) if tf_s > 0 < spread_s else (0, 0, te_s / ke)
    ratio = lead_s / slow_s if slow_s else 1.0
    if v["TB"] > 0 < v["TC"]:
        ratio, slow_s = ratio * v["TC"] / v["TB"], max(slow_s, v["TB"])
    keys = {"exciter_gain": v["KA"] / ke, "exciter_ratio": max(ratio, 1e-3)}
    keys["exciter_tb_s"] = at_least_a_lag(slow_s or 1.0)
    keys["exciter_te_s"] = at_least_a_lag(fast_s + v["TR"] + (0 if tf_s else v["TA"]))
    return Part(keys, "as SEXS with the same lasting and transient gain, and typical limits")


def _regulator(v: Values, close_enough: float = _CLOSE_ENOUGH) -> Part:
    """A regulator with lead-lags, an exciter, and rate feedback round both.

    Where SEXS alone would answer a swing too differently, each pole of the closed loop becomes a lag. That is exact
    unless two of them are complex.
    """
    v = dict.fromkeys(("TB", "TC", "TB1", "TC1", "TE", "KF", "TF"), 0.0) | v
    v["TF"], ke, s = v["TF"] * bool(v["KF"]), max(v.get("KE", 1.0), _LEAST_KE), Polynomial([0, 1])
    forward = v["KA"] * (1 + v["TC"] * s) * (1 + v["TC1"] * s)
    lags = (1 + v["TA"] * s) * (ke + v["TE"] * s) * (1 + v["TB"] * s) * (1 + v["TB1"] * s)
    above, below = forward * (1 + v["TF"] * s), lags * (1 + v["TF"] * s) + v["KF"] * bool(v["TF"]) * s * forward
    # Read from the highest power down, the coefficients have the time constants as their roots.
    lags_s = np.abs(np.roots(below.coef)).tolist()
    sexs, chain = _as_sexs(v, ke), _in_a_row(v, v["KA"] / ke, [v["TC"], v["TC1"], v["TF"]], lags_s)
    sexs_error, chain_error = (abs(_at_a_swing(own.keys) * below(_SWING) / above(_SWING) - 1) for own in (sexs, chain))
    error, part = (sexs_error, sexs) if sexs_error < max(close_enough, chain_error) else (chain_error, chain)
    return replace(part, suits_stabiliser=bool(error < _MOST_ERROR))


def _after_pi(v: Values, kp: float, ki: float, leads_s: Sequence[float], lags_s: Sequence[float]) -> Part:
    """`kp` and `ki` give field voltage for the voltage error."""
    if ki <= 0:
        return _in_a_row(v, kp, leads_s, lags_s)
    gain = max(_INTEGRAL_GAIN * kp, _LEAST_INTEGRAL_GAIN)
    return _in_a_row(v, gain, [kp / ki, *leads_s], [gain / ki, *lags_s])


def _esst1a(v: Values) -> Part:
    part = _regulator(v, close_enough=0.0)
    # With a VOS of 2 the stabiliser's signal joins behind the regulator, and ours joins before it.
    return replace(part, suits_stabiliser=part.suits_stabiliser and v["VOS"] != 2)


def _supply(v: Values) -> float:
    """The voltage behind a static exciter's bridge, at rated terminal voltage."""
    return min((own for own in (v["KP"], v["VBMAX"]) if own > 0), default=1.0)


def _esst3a(v: Values) -> Part:
    inner = v["KM"] * _supply(v)
    loop = 1 + abs(v["KG"] * inner)
    return _in_a_row(v, v["KA"] * inner / loop, [v["TC"]], [v["TB"], v["TA"], v["TM"] / loop])


def _esst4b(v: Values) -> Part:
    """A PI voltage regulator, and a PI field regulator in a loop of its own through KG."""
    kp, ki = v["KPM"] * _supply(v), v["KIM"] * _supply(v)
    if ki <= 0:
        gain = kp / (1 + abs(v["KG"] * kp))
        return _after_pi(v, gain * v["KPR"], gain * v["KIR"], [], [v["TA"]])
    kg = max(v["KG"], _LEAST_KG)
    return _after_pi(v, v["KPR"] / kg, v["KIR"] / kg, [kp / ki], [v["TA"], (1 + kg * kp) / (kg * ki)])


def _ac8b(v: Values) -> Part:
    """A PID regulator is a PI one with one more lead, unless its two zeros are complex."""
    derivative_s = v["TDR"] * bool(v["KDR"])
    first, second = v["KPR"] + v["KIR"] * derivative_s, v["KDR"] + v["KPR"] * derivative_s
    spread = first**2 - 4 * v["KIR"] * second
    kp = (first + math.sqrt(spread)) / 2 if spread >= 0 else math.sqrt(v["KIR"] * second)
    ke = max(v["KE"], _LEAST_KE)
    leads_s, lags_s = [second / kp if kp > 0 else 0.0], [derivative_s, v["TA"], v["TE"] / ke]
    part = _after_pi(v, v["KA"] * kp / ke, v["KA"] * v["KIR"] / ke, leads_s, lags_s)
    lost = f"{part.lost}; no saturation or load on its rectifier" if part.keys else part.lost
    return Part(part.keys, lost, suits_stabiliser=spread >= 0)


_REGULATORS = {
    "IEEET1": "TR KA TA - - KE TE KF TF - - - - -",
    **dict.fromkeys(("IEEEX1", "EXDC2", "ESDC1A", "ESDC2A"), "TR KA TA TB TC - - KE TE KF TF - - - - -"),
    "EXST1": "TR - - TC TB KA TA - - - KF TF",
    "EXAC4": "TR - - TC TB KA TA - - -",
    "EXAC1": "TR TB TC KA TA - - TE KF TF - - KE - - - -",
}
RECORDS = {
    "SEXS": Translation("exciter", "TATB TB K TE EMIN EMAX", _sexs, ("K",)),
    "SCRX": Translation("exciter", "TATB TB K TE EMIN EMAX CSWITCH -", _sexs, ("K",)),
    **{name: Translation("exciter", names, _regulator, ("KA",)) for name, names in _REGULATORS.items()},
    "ESST1A": Translation("exciter", "- VOS TR - - TC TB TC1 TB1 KA TA - - - - - KF TF - -", _esst1a, ("KA",)),
    "ESST3A": Translation("exciter", "TR - - KM TC TB KA TA - - KG KP - VBMAX - - - - TM - -", _esst3a),
    "ESST4B": Translation("exciter", "TR KPR KIR - - TA KPM KIM - - KG KP - VBMAX - - -", _esst4b),
    "AC8B": Translation("exciter", "TR KPR KIR KDR TDR - - KA TA - - - - KE TE - - - - - -", _ac8b),
}
