"""Which station of a stream stands for which bus."""

from dataclasses import dataclass
from typing import Annotated

from ffc_base.schema import Idcode, NonNegative, Range


@dataclass(frozen=True)
class StationMatch:
    """The PMU at one bus: by IDCODE, by name, or by both. With neither, its IDCODE is the bus number."""

    bus: Idcode
    idcode: Annotated[int, Range(0, 65535)] | None = None
    name: str | None = None
    min_voltage_v: NonNegative = 0.0

    def matches(self, idcode: int, name: str) -> bool:
        if self.name is None:
            return idcode == (self.bus if self.idcode is None else self.idcode)
        return self.name.strip().casefold() == name.casefold() and self.idcode in (None, idcode)
