"""What the driver needs of a converter, whichever registers it has. Each call raises a `ConverterError`."""

from typing import NamedTuple, Protocol

# A converter's own control settings, in units that outlast a change of scale.
Settings = dict[str, float]


class Holding(NamedTuple):
    change_mw: float  # beyond the base dispatch
    count_mw: float  # what one count of the setpoint is worth
    is_armed: bool  # its dead-man is set as we set it
    settings: Settings


class Charge(NamedTuple):
    share: float
    capacity_mwh: float | None


class Status(NamedTuple):
    charge: Charge | None = None
    fault: str | None = None  # why it would not follow a setpoint now


class RegisterMap(Protocol):
    # What to leave behind where nobody remembers how the converter was found.
    uncontrolled: Settings

    def describe(self) -> str: ...
    def discover(self) -> Status:
        """Only reads."""

    def status(self) -> Status: ...
    def look(self) -> Holding:
        """One exchange."""

    def arm(self) -> None:
        """Set the dead-man, and leave the setpoint alone."""

    def write(self, change_mw: float) -> None:
        """One exchange. It rewinds the dead-man."""

    def change_in(self, settings: Settings) -> float: ...
    def restore(self, settings: Settings) -> None: ...
