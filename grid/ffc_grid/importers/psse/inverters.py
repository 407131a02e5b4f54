"""A generator that the DYR file gives as an inverter: how it answers the frequency, and a converter in its place."""

import re

from ffc_grid.importers.psse.dyr import Model
from ffc_grid.translation import Keys, Values

_LAG_RANGE_S = 0.005, 10.0
# A dead band this wide is how a file switches a plant's frequency response off.
_NEVER_PU = 0.05
# A converter has no dead band, so behind a wider one than this its droop would claim help that comes late or never.
_NARROW_PU = 0.001
_PLANT = "- - - - - - Fflag" + " -" * 18 + " fdbd1 fdbd2 - - - - lag Ddn Dup"
_PLANTS = ("REPCA1", "REPCTA1", "REPCAU1", "REPCTAU1")
_GRID_FORMING = "- " * 11 + "mp" + " -" * 7
# The current source and the power order each have a lag between a setpoint and the power.
_LAGS = {
    "REGCA": "- lag" + " -" * 13,
    "REECA": "- " * 34 + "lag" + " -" * 16,
    "REECB": "- " * 29 + "lag",
    "REECC": "- " * 29 + "lag" + " -" * 20,
}
_DEAF = re.compile(r"REGC[ABC]|REEC|WT[34][GETP]|WT(DT|AR|PT|TQ)|PV[GE]U|PANEL|IRRAD|CBEST")
_FORMING, _VSM = re.compile(r"REGF|REGCV"), re.compile(r"REGFM_?[BC]|REGF2|REGCV")


def _plant_gains(v: Values) -> list[float]:
    """For a high frequency and for a low one."""
    sides = ((v["Ddn"], v["fdbd1"]), (v["Dup"], v["fdbd2"]))
    return [abs(gain) * bool(v["Fflag"] and abs(band) < _NEVER_PU) for gain, band in sides]


def answers_frequency(model: Model) -> bool:
    """Also true of a model that we cannot tell about."""
    return any(_plant_gains(model.values(_PLANT))) if model.kind in _PLANTS else not _DEAF.match(model.kind)


def _forming(model: Model) -> Keys:
    keys: Keys = {"form": "vsm" if _VSM.match(model.kind) else "droop"}
    # Later releases have a second flag before the values.
    for names in (_GRID_FORMING, f"- {_GRID_FORMING}") if model.kind == "REGFMA1" else ():
        if model.fits(names) and (droop := model.values(names)["mp"]) > 0:
            keys["droop"] = droop
    return keys


def converter_keys(models: list[Model]) -> Keys:
    """Keys of [[converter]]. A droop is given only if the plant has it both ways, behind a narrow dead band."""
    if forming := [model for model in models if _FORMING.match(model.kind)]:
        return _forming(forming[0])
    layouts = [(model, _LAGS.get(model.kind[:5], "")) for model in models]
    lags_s, droop = [model.values(names)["lag"] for model, names in layouts if names and model.fits(names)], {}
    for v in (model.values(_PLANT) for model in models if model.kind in _PLANTS):
        if (gain := min(_plant_gains(v))) and max(abs(v["fdbd1"]), abs(v["fdbd2"])) <= _NARROW_PU:
            lags_s, droop = [*lags_s, v["lag"]], {"droop": max(1 / gain, 1e-3)}
    lag = {"lag_s": min(max(sum(lags_s), _LAG_RANGE_S[0]), _LAG_RANGE_S[1])} if lags_s else {}
    return {"form": "following", **lag, **droop}
