"""PSS/E's block diagrams, written out again from the record's own values and with nothing of the product's.

The governors are integrated in PSS/E's own quantities, with a true dead time. The rest are transfer functions.
"""

from collections import deque

import numpy as np

from support import dyr_records as records
from support.dyr_records import DEGOV1, SEXS, dyr_text, ggov1, of_dyr, played

DT_S, RATING_MVA = 0.0005, 200.0


def values_of(record):
    return [float(word) for word in record.split()[2:]]


def clip(value, low, high):
    return min(max(value, low), high)


def degov1_mw(record, speeds, electrical_mw):
    on_power, t1, t2, t3, k, t4, t5, t6, td, most, least, droop, te = values_of(record)
    start = throttle = sensed = electrical_mw[0] / RATING_MVA
    box = box_rate = first = second = 0.0
    engine = deque([start] * round(td / DT_S))
    for speed, power_mw in zip(speeds, electrical_mw):
        sensed += DT_S / te * (power_mw / RATING_MVA - sensed)
        error = -speed - droop * ((sensed if on_power else throttle) - start)
        box, box_rate = box + DT_S * box_rate, box_rate + DT_S * (error - box - t1 * box_rate) / (t1 * t2)
        first += DT_S / t5 * (k * (box + t3 * box_rate) - first)
        rate = second + t4 / t6 * (first - second)
        second += DT_S / t6 * (first - second)
        throttle = clip(throttle + DT_S * rate, least, most)
        engine.append(throttle)
        yield (engine.popleft() - start) * RATING_MVA


def ggov1_mw(record, speeds, electrical_mw):
    """Without the temperature and acceleration limiters."""
    v = values_of(record)
    select, _, r, tpelec, most_error, least_error, kp, ki, kd, td, most, least, tact, kturb, wfnl, tb, tc, teng = v[:18]
    opening, closing, kimw, rating_mw = v[23], v[24], v[25], v[29]
    start = sensed = turbine = electrical_mw[0] / rating_mw
    start_valve = valve = demand = integral = start / kturb + wfnl
    engine, slow_error, reset = deque([start] * round(teng / DT_S)), 0.0, 0.0
    for speed, power_mw in zip(speeds, electrical_mw):
        sensed += DT_S / tpelec * (power_mw / rating_mw - sensed)
        reset = clip(reset + DT_S * kimw * (start - sensed), -1.1 * r, 1.1 * r)
        fed_back = {1: sensed - start, -1: valve - start_valve, -2: demand - start_valve, 0: 0.0}[select]
        error = clip(reset - speed - r * fed_back, least_error, most_error)
        derivative = (error - slow_error) / td
        slow_error += DT_S * derivative
        demand = clip(kp * error + integral + kd * derivative, least, most)
        integral += DT_S * ki / kp * (demand - integral - kd * derivative)
        valve += DT_S * clip((demand - valve) / tact, closing, opening)
        engine.append(kturb * (valve - wfnl))
        rate = (engine.popleft() - turbine) / tb
        turbine += DT_S * rate
        yield (turbine + tc * rate - start) * rating_mw


GOVERNORS = {
    "DEGOV1": DEGOV1,
    "DEGOV1 with droop on power": DEGOV1.replace("1 0 0.19", "1 1 0.19"),
    "DEGOV1 isochronous": DEGOV1.replace("0.04 0.05", "0 0.05"),
    "DEGOV1 at its limit with a long delay": DEGOV1.replace("0.024 0.9", "0.2 0.45"),
    "GGOV1": ggov1(),
    "GGOV1 with droop on the valve and a derivative": ggov1(Rselect=-1, Kdgov=3, Tdgov=0.5, Teng=0.1, Tc=0.05),
    "GGOV1 with droop on the demand": ggov1(Rselect=-2),
    "GGOV1 isochronous": ggov1(Rselect=0),
    "GGOV1 proportional": ggov1(Rselect=0, Kigov=0),
    "GGOV1 with a load controller": ggov1(Kimw=0.01),
    "GGOV1 at its limits": ggov1(Rselect=0, Vmax=0.6, Ropen=0.02, maxerr=0.004, minerr=-0.004),
}


def governor_beside_its_diagram(record):
    """Both changes of mechanical MW at every step, for the speed and the power that the plant's machine had."""
    frequency_hz, _, electrical_mw, ours_mw, _ = played(of_dyr(dyr_text(SEXS, record))[0], seconds=8.0)
    times_s, fine_s = np.arange(len(ours_mw)) / 100, np.arange(0, len(ours_mw) / 100, DT_S)
    inputs = (np.interp(fine_s, times_s, own).tolist() for own in (frequency_hz / 50, electrical_mw))
    theirs_mw = list((degov1_mw if "DEGOV1" in record else ggov1_mw)(record, *inputs))
    return ours_mw, np.interp(times_s, fine_s, theirs_mw)


def lead_lag(s, lead_s, lag_s):
    return (1 + s * lead_s) / (1 + s * lag_s)


def washout(s, washout_s):
    return s * washout_s / (1 + s * washout_s)


def pss2a(s):
    ramp, shaping = (1 + 0.5 * s) / (1 + 0.1 * s) ** 5, 10 * lead_lag(s, 0.2, 0.03) * lead_lag(s, 0.25, 0.04)
    return {
        "speed": washout(s, 10) ** 2 / (1 + 0.02 * s) * ramp * shaping,
        "power": washout(s, 10) * 0.833 / (1 + 10 * s) * (ramp - 1) * shaping,
    }


def st2cut(s):
    shaping = washout(s, 5) * lead_lag(s, 0.4, 0.04)
    return {"speed": 8 / (1 + 0.03 * s) * shaping, "power": -0.3 / (1 + 0.05 * s) * shaping}


def notch(s):
    return (1 + 0.02 * s + 0.003 * s * s) / (1 + 0.1 * s) / (1 + 0.06 * s + 0.002 * s * s)


# For each input, the stabiliser's output.
STABILISERS = {
    "IEEEST": (
        "'IEEEST' 1 4 0 0.1 0 0.06 0.002 0.02 0.003 0 0 0 0.75 1 4.2 -2 0.1 -0.1 0 0",
        lambda s: {"accelerating_power": notch(s) / (1 + 0.75 * s) * -2 * s / (1 + 4.2 * s)},
    ),
    "ST2CUT": (records.ST2CUT, st2cut),
    "IEE2ST": (records.ST2CUT.replace("ST2CUT", "IEE2ST"), st2cut),
    "STAB1": (
        records.STAB1,
        lambda s: {"speed": 10 * washout(s, 5) * lead_lag(s, 0.28, 0.04) * lead_lag(s, 0.15, 0.05)},
    ),
    "PSS2A": (records.PSS2A, pss2a),
    "PSS2B": (records.PSS2B, lambda s: {name: own * lead_lag(s, 0.15, 0.02) for name, own in pss2a(s).items()}),
}


def stabiliser_beside_its_diagram(record, transfer):
    """Both outputs from 0.3 s after the step. The diagram's is a numerical inverse of its Laplace transform."""
    case, _ = of_dyr(dyr_text(SEXS, record, records.TGOV1))
    frequency_hz, _, electrical_mw, turbine_mw, ours_pu = played(case, seconds=3.0)
    power = (electrical_mw - electrical_mw[0]) / RATING_MVA
    inputs = {"speed": frequency_hz / 50, "power": power, "accelerating_power": turbine_mw / RATING_MVA - power}
    count, fading = 4 * len(power), np.exp(-np.arange(len(power)) / 100)
    gains = transfer(1 + 2j * np.pi * np.fft.rfftfreq(count, 0.01))
    spectrum = sum(gain * np.fft.rfft(fading * inputs[name], count) for name, gain in gains.items())
    # Samples 10 ms apart miss the edge of the step, and their own end rings. So both are left out.
    return ours_pu[80:-50], (np.fft.irfft(spectrum)[: len(power)] / fading)[80:-50]


def response(diagram, output, s):
    """One of the product's diagrams: its output for each input, at each complex frequency."""
    linear = diagram.linearised(output)
    count = len(linear.slots)
    rates, weights = linear.rates.reshape(count, len(linear.output)), linear.output
    states = np.linalg.solve(s[:, None, None] * np.eye(count) - rates[:, :count], rates[None, :, count:] + 0j)
    names = ("underspeed", "speed", "power", "accelerating_power", "voltage")
    return dict(zip(names, (weights[:count] @ states + weights[count:]).T))
