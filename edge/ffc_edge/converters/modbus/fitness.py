"""Whether a converter can take every setpoint that it may be given. No I/O."""

from ffc_edge.control.limits import Limits
from ffc_edge.converters.interface import Unfit
from ffc_edge.converters.modbus.register_map import RegisterMap
from ffc_edge.converters.steps import within_size

_RATING_SLACK = 1.01


def shortfall(device: RegisterMap, base_mw: float, limits: Limits) -> str | None:
    """Call it after a look, which gives the scale."""
    least_mw, most_mw = (base_mw + within_size(sign * limits.size_mw, limits) for sign in (-1, 1))
    try:
        for power_mw in sorted((least_mw, most_mw), key=abs, reverse=True):
            device.words_for(power_mw)
    except Unfit as error:
        return str(error)
    if device.range_mw is None:
        return None
    rated_least_mw, rated_most_mw = device.range_mw
    if least_mw >= rated_least_mw * _RATING_SLACK and most_mw <= rated_most_mw * _RATING_SLACK:
        return None
    return (
        f"it is rated from {rated_least_mw:g} to {rated_most_mw:g} MW, and may be told {least_mw:g} to {most_mw:g}; "
        "set inject_mw and absorb_mw"
    )
