"""A governor with transient droop, a gate, and the water column behind it."""

from dataclasses import dataclass
from typing import Annotated

from ffc_base.schema import Range
from ffc_grid.diagram import UNDERSPEED, Diagram, Signal
from ffc_grid.governors.governor import Governor, Lag, SharedKeys, Start
from ffc_grid.governors.records import and_variants, turbine_share
from ffc_grid.translation import Part, Translation, Values, at_least_a_lag

# A turbine that gives no power still passes some water.
_LEAST_FLOW = 0.05


@dataclass(frozen=True, kw_only=True)
class HydroKeys(SharedKeys):
    water_s: Annotated[float, Range(0.1, 30)] | None = None
    temporary_droop: Annotated[float, Range(0, 5)] | None = None
    reset_s: Lag | None = None

    @property
    def transient_share(self) -> float:
        """How much of the lasting response the governor asks for at once."""
        return self.droop / (self.droop + (self.temporary_droop or 0.0))


def draw(keys: HydroKeys, diagram: Diagram, start: Start) -> tuple[Signal, Signal]:
    wanted, at_once = UNDERSPEED / keys.droop, keys.transient_share
    settled = diagram.follow(diagram.state(), wanted, (keys.reset_s or 0.0) / at_once, start.travel)
    gate = diagram.follow(diagram.state(), at_once * wanted + (1 - at_once) * settled, keys.valve_s, start.travel)
    return gate, diagram.water_column(gate, keys.water_s or 0.0, max(start.power, _LEAST_FLOW))


def _hygov(v: Values) -> Part:
    """Ours has a gate in units of power, so At scales the droops and the water's time."""
    gain, filter_s = v["At"] * turbine_share(v), v["Tf"] * v["r"] / (v["R"] + v["r"])
    keys = {
        "governor": "hydro",
        "droop": v["R"] / gain,
        "governor_s": at_least_a_lag(v["Tg"] + filter_s),
        "water_s": max(v["TW"] / gain, 0.1),
        "temporary_droop": v["r"] / gain,
        "reset_s": min(at_least_a_lag(v["Tr"]), 100),
    }
    limits = gain * (v["GMIN"] - v["qNL"]), gain * (v["GMAX"] - v["qNL"])
    return Part(keys, "no rate limit, no-load flow or turbine damping", range_pu=limits)


_HYGOV = Translation("governor", "R r Tr Tf Tg - GMAX GMIN TW At - qNL", _hygov, ("R", "r", "At"))
GOVERNOR = Governor(
    "hydro",
    HydroKeys,
    draw,
    needs=("governor_s", "water_s", "temporary_droop", "reset_s"),
    records=and_variants("HYGOV", _HYGOV),
)
