"""Droop, a valve, and a turbine that gives a share of its power at once and the rest through a reheater."""

from dataclasses import dataclass

from ffc_base.schema import Fraction
from ffc_grid.diagram import UNDERSPEED, Diagram, Signal
from ffc_grid.governors.governor import Governor, Lag, SharedKeys, Start
from ffc_grid.governors.records import and_variants, turbine_share
from ffc_grid.translation import Part, Translation, Values, at_least_a_lag, listed

_LONGEST_REHEAT_S = 100


@dataclass(frozen=True, kw_only=True)
class ReheatKeys(SharedKeys):
    reheat_s: Lag | None = None
    reheat_share: Fraction | None = None


def draw(keys: ReheatKeys, diagram: Diagram, start: Start) -> tuple[Signal, Signal]:
    valve = diagram.follow(diagram.state(), UNDERSPEED / keys.droop, keys.valve_s, start.travel)
    at_once = keys.reheat_share or 0.0
    return valve, at_once * valve + (1 - at_once) * diagram.lag(valve, keys.reheat_s or 0.0)


def _part(v: Values, at_once: float, reheat_s: float, most: float, lost: str) -> Part:
    share = turbine_share(v)
    keys = {"droop": v["R"] / share, "governor_s": at_least_a_lag(v["T1"])}
    reheater = {"reheat_s": min(at_least_a_lag(reheat_s), _LONGEST_REHEAT_S), "reheat_share": min(max(at_once, 0.0), 1)}
    return Part(
        {"governor": "reheat", **keys, **reheater} if reheat_s > 0 else keys,
        lost,
        range_pu=(share * v["VMIN"], share * most),
        damping_pu=share * v["Dt"],
    )


def _tgov1(v: Values) -> Part:
    lost = listed(
        ("T2 cut to T3", v["T2"] > v["T3"]),
        ("T2 raised to 0", v["T2"] < 0),
        (f"T3 cut to {_LONGEST_REHEAT_S} s", v["T3"] > _LONGEST_REHEAT_S),
    )
    return _part(v, v["T2"] / v["T3"] if v["T3"] else 1.0, v["T3"], v["VMAX"], lost)


def _gast(v: Values) -> Part:
    return _part(v, 0.0, v["T2"], min(v["VMAX"], v["AT"]), "the temperature limit acts at once")


GOVERNOR = Governor(
    "reheat",
    ReheatKeys,
    draw,
    needs=("governor_s", "reheat_s", "reheat_share"),
    records=and_variants("TGOV1", Translation("governor", "R T1 VMAX VMIN T2 T3 Dt", _tgov1, ("R",)))
    | and_variants("GAST", Translation("governor", "R T1 T2 - AT - VMAX VMIN Dt", _gast, ("R",))),
)
