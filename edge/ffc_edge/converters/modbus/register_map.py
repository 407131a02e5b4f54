"""What SunSpec's map and a vendor's have in common. Each call that reads or writes may raise a `ConverterError`."""

from typing import Protocol

from ffc_edge.converters.interface import Holding, Settings, Status


class RegisterMap(Protocol):
    # What to leave behind where nobody remembers how the converter was found.
    uncontrolled: Settings

    @property
    def range_mw(self) -> tuple[float, float] | None: ...
    @property
    def is_measured(self) -> bool: ...
    def measure(self) -> float | None: ...
    def words_for(self, power_mw: float) -> list[int]:
        """Raises `Unfit` if the setpoint cannot hold it."""

    def describe(self) -> str: ...
    def discover(self) -> Status:
        """Only reads."""

    def status(self, is_whole: bool = False) -> Status: ...
    def look(self) -> Holding:
        """In as few exchanges as can be."""

    def arm(self) -> None:
        """Set the dead-man, and leave the power alone."""

    def write(self, change_mw: float) -> None:
        """It rewinds the dead-man."""

    def change_in(self, settings: Settings) -> float:
        """Where to take the converter before these are restored."""

    def left_change_mw(self, settings: Settings) -> float:
        """What another master, or an earlier run, has left in its setpoint."""

    def restore(self, settings: Settings) -> None: ...
