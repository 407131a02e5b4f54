"""IEEE's steam governor: a lead-lag on the speed, a valve with rate limits, and turbine stages in a row."""

import math
from dataclasses import dataclass, replace
from typing import Annotated

from ffc_base.schema import Invalid, Range
from ffc_grid.diagram import NOTHING, UNDERSPEED, Diagram, Seconds, Signal
from ffc_grid.governors.governor import DEAD_BAND_AND_RESERVE, RATE_LIMITS, Governor, SharedKeys, Start
from ffc_grid.governors.records import (
    NO_RESPONSE,
    and_variants,
    dead_band_keys,
    rate_keys,
    turbine_share,
    with_dead_band,
)
from ffc_grid.translation import Keys, Part, Translation, Values, at_least_a_lag, listed, without_zeros

_MOST_STAGES = 4
_STRAIGHT_PU = 0.01


@dataclass(frozen=True, kw_only=True)
class SteamKeys(SharedKeys):
    speed_lead_s: Seconds = 0.0
    speed_lag_s: Seconds = 0.0
    stage_lags_s: tuple[Seconds, ...] = ()
    # A share may be negative, which is how old data sets give a hydro turbine.
    stage_shares: tuple[Annotated[float, Range(-100, 100)], ...] = ()


def check(keys: SteamKeys) -> None:
    if not len(keys.stage_shares) == len(keys.stage_lags_s) <= _MOST_STAGES:
        raise Invalid("stage_shares", f"must have one entry for each of stage_lags_s, and at most {_MOST_STAGES}")
    if abs(sum(keys.stage_shares) - 1) > 1e-3:
        raise Invalid("stage_shares", f"must add up to 1, not {sum(keys.stage_shares):g}")


def draw(keys: SteamKeys, diagram: Diagram, start: Start) -> tuple[Signal, Signal]:
    wanted = diagram.lead_lags(UNDERSPEED / keys.droop, [keys.speed_lead_s], [keys.speed_lag_s])
    valve = diagram.follow(diagram.state(), wanted, keys.valve_s, start.travel, keys.valve_rates)
    steam, power = valve, NOTHING
    for lag_s, share in zip(keys.stage_lags_s, keys.stage_shares):
        steam = diagram.lag(steam, lag_s)
        power += share * steam
    return valve, power


def _part(v: Values, gain: float, lags_s: list[float], shares: list[float], rates: tuple[float, ...] = ()) -> Part:
    """Ours has a valve in units of its own machine's power, so the sum of the shares scales the gain and the limits."""
    if not gain or (total := sum(shares)) < 1e-6:
        return NO_RESPONSE
    scale, count = total * turbine_share(v), 1 + max(stage for stage, share in enumerate(shares) if share)
    keys: Keys = {"governor": "steam", "droop": 1 / gain / scale, "governor_s": at_least_a_lag(v["T3"])}
    keys |= without_zeros({"speed_lead_s": v["T2"], "speed_lag_s": v["T1"]})
    keys |= {"stage_lags_s": lags_s[:count], "stage_shares": [share / total for share in shares[:count]]}
    keys |= rate_keys(scale * rates[0], scale * rates[1]) if rates else {}
    return Part(keys, range_pu=(scale * v["PMIN"], scale * v["PMAX"]))


def _ieeeg1(v: Values) -> Part:
    """A cross-compound unit's record is translated once for each SHAFT. The second has the shares with even numbers."""
    first, second = ([v[f"K{n}"] for n in range(shaft, 9, 2)] for shaft in (1, 2))
    lags_s = [v[f"T{n}"] for n in (4, 5, 6, 7)]
    part = _part(v, v["K"], lags_s, second if v.get("SHAFT") == 2 else first, (v["UO"], v["UC"]))
    if any(second) and not v.get("JBUS"):
        return replace(part, unread="K2, K4, K6 and K8 give power to a second shaft, and it names no machine there")
    return part


def _wsieg1(v: Values) -> Part:
    """IBLOCK says which limits of 0 stand for the unit's present power."""
    if not (part := _ieeeg1(v)).range_pu:
        return part
    (least, most), keys = part.range_pu, part.keys | dead_band_keys(v, v["db1"], v["db1"])
    if v["IBLOCK"] in (1, 3) and not least:
        keys["reserve_down_mw"] = 0.0
    if v["IBLOCK"] in (2, 3) and not most:
        keys["reserve_up_mw"], most = 0.0, math.inf
    is_curved = any(abs(v[f"PGV{n}"] - v[f"GV{n}"]) > _STRAIGHT_PU for n in range(1, 6))
    unread = listed((part.unread, part.unread), ("its valve's curve is left out, which changes its droop", is_curved))
    lost = listed(("no hysteresis in the dead band", v["err"]), ("no backlash in the valve", v["db2"]))
    return Part(keys, lost, unread, (least, most))


def _ieesgo(v: Values) -> Part:
    shares = [1 - v["K2"], v["K2"] * (1 - v["K3"]), v["K2"] * v["K3"]]
    part = _part(v, v["K1"], [v["T4"], v["T5"], v["T6"]], shares)
    return part if part is NO_RESPONSE else replace(part, lost="its limits do not wind up")


_ONE_SHAFT = "K T1 T2 T3 UO UC PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"
_IEEEG1 = Translation("governor", f"JBUS - {_ONE_SHAFT}", _ieeeg1)
_CURVE = " ".join(f"GV{n} PGV{n}" for n in range(1, 6))
GOVERNOR = Governor(
    "steam",
    SteamKeys,
    draw,
    needs=("governor_s", "stage_lags_s", "stage_shares"),
    shares=("governor_s", *RATE_LIMITS, *DEAD_BAND_AND_RESERVE),
    check=check,
    records={
        **and_variants("IEEEG1", _IEEEG1),
        "IEEEG1CDU": with_dead_band(_IEEEG1),
        "IEEEG1SDU": with_dead_band(replace(_IEEEG1, names=_ONE_SHAFT)),
        "WSIEG1": Translation("governor", f"{_IEEEG1.names} db1 err db2 {_CURVE} IBLOCK", _wsieg1),
        **and_variants("IEESGO", Translation("governor", "T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN", _ieesgo)),
    },
)
