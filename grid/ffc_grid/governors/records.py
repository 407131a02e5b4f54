"""What the DYR records of all governors have in common: a turbine's own rating, dead bands and rate limits."""

from dataclasses import replace

from ffc_grid.governors.governor import WIDEST_DEAD_BAND_HZ
from ffc_grid.translation import Keys, Part, Translation, Values, without_zeros

NO_RESPONSE = Part({"governor": "none"}, "its gain is 0, so the machine does not answer the frequency")


def turbine_share(v: Values) -> float:
    """One per unit of the record, in per unit of the machine. A record may give its turbine a rating in MW."""
    return v["Trate"] / v["MBASE"] if v.get("Trate", 0.0) > 0 else 1.0


def dead_band_keys(v: Values, below_pu: float, above_pu: float) -> Keys:
    """A band that is wider than a case takes is how a file stops a governor from moving that way."""
    below_hz, above_hz = abs(below_pu) * v["HZ"], abs(above_pu) * v["HZ"]
    keys: Keys = without_zeros({"dead_band_hz": min(below_hz, WIDEST_DEAD_BAND_HZ)})
    if above_hz != below_hz:
        keys["dead_band_above_hz"] = min(above_hz, WIDEST_DEAD_BAND_HZ)
    sides = (("reserve_up_mw", below_hz), ("reserve_down_mw", above_hz))
    return keys | {reserve: 0.0 for reserve, band_hz in sides if band_hz > WIDEST_DEAD_BAND_HZ}


def rate_keys(opening: float, closing: float) -> Keys:
    """A valve with a rate limit of 0 has no reserve that way."""
    keys = {"open_rate_pu_s": abs(opening)} if opening else {"reserve_up_mw": 0.0}
    return keys | ({"close_rate_pu_s": abs(closing)} if closing else {"reserve_down_mw": 0.0})


def with_dead_band(plain: Translation, more_names: str = "dbH dbL Trate") -> Translation:
    """The variant whose name ends in D, or in DU as a user model."""

    def translate(v: Values) -> Part:
        part = plain.translate(v)
        return part if part is NO_RESPONSE else replace(part, keys=part.keys | dead_band_keys(v, v["dbL"], v["dbH"]))

    return replace(plain, names=f"{plain.names} {more_names}", translate=translate)


def and_variants(name: str, plain: Translation, more_names: str = "dbH dbL Trate") -> dict[str, Translation]:
    return {name: plain} | dict.fromkeys((f"{name}D", f"{name}DU"), with_dead_band(plain, more_names))
