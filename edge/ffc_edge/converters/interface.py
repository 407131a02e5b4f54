"""What the driver needs of a converter, whichever protocol reaches it."""

from typing import NamedTuple, Protocol

from ffc_edge.control.limits import Limits, Room

# A converter's own control settings, in units that outlast a change of scale.
Settings = dict[str, float]


class ConverterError(Exception):
    """On its own: no usable answer came, so a write may or may not have been applied."""


class NoAnswer(ConverterError):
    pass


class Busy(ConverterError):
    """The device, or a gateway before it, cannot do this just now."""


class Refused(ConverterError):
    """The device has answered that it will not do this."""


class InternalError(Refused):
    """The device has answered that something went wrong inside it. That is a refusal only if it keeps saying so."""


class Unfit(ConverterError):
    """The device answers, and is not one that can be driven."""


def may_pass(error: ConverterError) -> bool:
    """Whether the same request is worth another try at once."""
    return isinstance(error, InternalError) or not isinstance(error, Refused)


class Holding(NamedTuple):
    change_mw: float  # beyond the base dispatch
    count_mw: float  # the least by which its setpoint can change
    is_armed: bool  # its dead-man is set as we set it
    settings: Settings
    # What to say if it is still not armed just after arming.
    why_unarmed: str = "it has not kept its revert time, so it has no dead-man switch"


class Charge(NamedTuple):
    share: float
    capacity_mwh: float | None


class Status(NamedTuple):
    charge: Charge | None = None
    fault: str | None = None  # why it would not follow a setpoint now
    measured_mw: float | None = None
    warnings: tuple[str, ...] = ()  # what a person should look at, though it can go on


class Terms(Protocol):
    """What the site file says of a converter."""

    @property
    def port(self) -> str: ...
    @property
    def timeout_s(self) -> float: ...
    @property
    def revert_s(self) -> float: ...
    @property
    def follow_s(self) -> float: ...
    @property
    def min_soc(self) -> float: ...
    @property
    def max_soc(self) -> float: ...
    @property
    def has_base(self) -> bool: ...


class Converter(Protocol):
    # These talk to it. Each may block, and may raise a `ConverterError`.

    def discover(self) -> Status:
        """Find out what it is. It only reads."""

    def status(self, is_whole: bool = False) -> Status:
        """Unless it is whole, it reads only a part in turn, so that it never keeps a setpoint waiting for long."""

    def read(self) -> Holding:
        """In as few exchanges as can be."""

    def arm(self) -> None:
        """Set the dead-man, and leave the power alone."""

    def write(self, change_mw: float) -> None:
        """It rewinds the dead-man."""

    def restore(self, settings: Settings) -> None: ...
    def close(self) -> None: ...

    # These say what is known of it.

    @property
    def uncontrolled(self) -> Settings:
        """What to leave behind where nobody remembers how it was found."""

    @property
    def base_mw(self) -> float: ...
    @property
    def has_live_values(self) -> bool:
        """Whether its status is worth reading on each tick."""

    def last_status(self) -> Status: ...
    def room(self) -> Room | None: ...
    def describe(self) -> str: ...
    def shortfall(self, limits: Limits) -> str | None:
        """Why it could not take every setpoint within these limits, if so."""

    def change_in(self, settings: Settings) -> float:
        """Where to take it before these are restored."""
