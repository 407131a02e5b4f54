"""How a record of PSS/E's DYR file becomes keys of a [[machine]]. Each governor's module states its own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from ffc_grid.diagram import SHORTEST_LAG_S

Keys = dict[str, Any]
# A record's values under the names of its data sheet. With them come the generator's bus (IBUS), rating (MBASE) and
# source reactance (ZX) from the RAW file, and the grid's nominal frequency (HZ).
Values = dict[str, float]
Role = Literal["machine", "exciter", "governor", "stabiliser"]


@dataclass(frozen=True)
class Part:
    """What one record gives its machine. Per-unit values are on the machine's rating."""

    keys: Keys
    lost: str = ""  # how ours is simpler, if it is
    unread: str = ""  # a setting that bears on the frequency, and that ours does not have
    range_pu: tuple[float, float] | None = None  # a governor's least and most power
    damping_pu: float = 0.0
    suits_stabiliser: bool = True  # whether an exciter keeps the gain and phase that a stabiliser is tuned for


@dataclass(frozen=True)
class Translation:
    role: Role
    names: str  # of the values, in the record's order; a dash stands for one that is not needed
    translate: Callable[[Values], Part]
    positive: tuple[str, ...] = ()


def at_least_a_lag(seconds: float) -> float:
    """A DYR file writes 0 for a lag that is too short to matter, and some keys must have one."""
    return max(seconds, SHORTEST_LAG_S)


def listed(*remarks: tuple[str, object]) -> str:
    """Those of the remarks whose condition holds."""
    return "; ".join(words for words, holds in remarks if holds)


def without_zeros(keys: Keys) -> Keys:
    """For keys whose default is 0 or an empty list, so that a case shows only what its file sets."""
    lists = {key: [item for item in value if item] for key, value in keys.items() if isinstance(value, list)}
    return {key: value for key, value in (keys | lists).items() if value}
