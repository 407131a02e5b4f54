"""What SunSpec's models say of a converter's charge, state and rating. No I/O.

A block is a model's registers from its ID on. Offsets count from there.
"""

from ffc_edge.converters.interface import Charge

MEASUREMENT, CAPACITY, STORAGE, DER_CONTROL, BATTERY = 701, 702, 713, 715, 802
NO_VALUE = 0xFFFF
# Each is a point and its scale factor.
CHARGE_POINTS = {
    STORAGE: {"WHRtg": (2, 7), "SoC": (4, 8), "SoH": (5, 8)},
    BATTERY: {"WHRtg": (3, 53), "SoC": (11, 56), "SoH": (13, 58)},
}
RATING_POINTS = {"WMaxRtg": (2, 45), "WChaRteMaxRtg": (10, 45), "WDisChaRteMaxRtg": (11, 45)}
WMAX_POINT = 26, 45
POWER, POWER_SF = 10, 116  # in model 701
# By model, point and the model's own name for a value that stops a converter from following: the point's offset, that
# value, and what it means. A converter that sleeps or stands by is woken by a setpoint.
FAULTS = {
    (MEASUREMENT, "InvSt", "FAULT"): (4, 6, "its inverter is in a fault state"),
    (MEASUREMENT, "St", "OFF"): (3, 0, "it is switched off"),
    (MEASUREMENT, "ConnSt", "DISCONNECTED"): (5, 0, "it is disconnected from the grid"),
    (MEASUREMENT, "InvSt", "OFF"): (4, 0, "its inverter is off"),
    (MEASUREMENT, "InvSt", "STARTING"): (4, 2, "its inverter is still starting"),
    (MEASUREMENT, "InvSt", "SHUTTING_DOWN"): (4, 5, "its inverter is shutting down"),
    (STORAGE, "Sta", "ERROR"): (6, 2, "its storage is in an error state"),
    (DER_CONTROL, "LocRemCtl", "LOCAL"): (2, 1, "it is under local control"),
    (BATTERY, "LocRemCtl", "LOCAL"): (17, 1, "its battery is under local control"),
    (BATTERY, "State", "FAULT"): (22, 99, "its battery is in a fault state"),
    (BATTERY, "State", "DISCONNECTED"): (22, 1, "its battery is disconnected"),
    (BATTERY, "State", "INITIALIZING"): (22, 2, "its battery is still starting"),
    (BATTERY, "State", "SUSPENDING"): (22, 6, "its battery is disconnecting"),
}
# How much of each model is read.
BLOCK_LENGTHS = {STORAGE: 9, BATTERY: 59, MEASUREMENT: 6, DER_CONTROL: 3, CAPACITY: 46}


def signed(register: int) -> int:
    return register - 0x10000 if register & 0x8000 else register


def factor_of(scale: int) -> float | None:
    return 10.0 ** signed(scale) if abs(signed(scale)) <= 10 else None


def _value(block: list[int], point: tuple[int, int]) -> float | None:
    if max(point) >= len(block) or block[point[0]] == NO_VALUE:
        return None
    factor = factor_of(block[point[1]])
    return None if factor is None else block[point[0]] * factor


def charge_in(blocks: dict[int, list[int]], capacity_mwh: float | None) -> Charge | None:
    """`capacity_mwh` is the site file's, which stands above the converter's own rating and health."""
    for model, points in CHARGE_POINTS.items():
        rating_wh, percent, health = (_value(blocks.get(model, []), points[name]) for name in ("WHRtg", "SoC", "SoH"))
        # Model 713 fixes the state of charge at 0 % in a device that has no storage.
        if percent is None or (model == STORAGE and not (percent or rating_wh or capacity_mwh)):
            continue
        own_mwh = rating_wh / 1e6 * min(health or 100, 100) / 100 if rating_wh else None
        return Charge(percent / 100, capacity_mwh or own_mwh)
    return None


def fault_in(blocks: dict[int, list[int]]) -> str | None:
    for (model, name, _), (offset, value, words) in FAULTS.items():
        if blocks.get(model, [])[offset : offset + 1] == [value]:
            return f"{words} ({name} of model {model})"
    return None


def range_in(block: list[int]) -> tuple[float, float] | None:
    """The least and the most MW that model 702 is rated for."""
    rated_w, charge_w, discharge_w = (_value(block, point) for point in RATING_POINTS.values())
    if not rated_w:
        return None
    # A rating of zero means that it cannot go that way. One that is not implemented says nothing.
    least_w, most_w = (rated_w if own_w is None else min(rated_w, own_w) for own_w in (charge_w, discharge_w))
    return -least_w / 1e6 + 0.0, most_w / 1e6


def most_watts_in(block: list[int]) -> float | None:
    """What a setpoint in percent is a share of: model 702's setting, or else its rating."""
    return _value(block, WMAX_POINT) or _value(block, RATING_POINTS["WMaxRtg"])


def power_in(register: int, scale: int) -> float | None:
    factor = factor_of(scale)
    return None if factor is None or register == 0x8000 else signed(register) * factor / 1e6
