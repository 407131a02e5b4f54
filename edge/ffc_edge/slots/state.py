"""The format of `device.json`: two slots, which is active, and the trusted keys."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from ffc_base import schema

SlotName = Literal["a", "b"]


@dataclass(frozen=True)
class Slot:
    sha256: str
    model_id: str
    case: str
    flashed: str
    status: Literal["new", "probation", "good", "failed"] = "new"
    reason: str = ""
    # Starts on probation that never came to a clean stop.
    unclean_starts: int = 0

    def __post_init__(self) -> None:
        if len(self.sha256) != 64 or not self.sha256.isalnum():
            raise schema.Invalid("sha256", "is not a SHA-256")


@dataclass(frozen=True)
class State:
    trusted: tuple[str, ...]
    active: SlotName
    slots: dict[str, Slot]
    # The audit entry of the change that led here, so that a crash cannot part the two.
    last_change: dict[str, Any] = field(default_factory=dict)
    format: int = 1

    def __post_init__(self) -> None:
        if self.active not in self.slots or not set(self.slots) <= {"a", "b"}:
            raise schema.Invalid("slots", "must be a and b, and hold the active one")

    @property
    def idle(self) -> SlotName:
        return "b" if self.active == "a" else "a"

    @property
    def names(self) -> list[SlotName]:
        """Of the slots that hold a model, the active one first."""
        return [name for name in (self.active, self.idle) if name in self.slots]

    def name_of(self, sha256: str) -> SlotName | None:
        return next((name for name in self.names if self.slots[name].sha256 == sha256), None)

    def turned_from_failure(self) -> "State":
        """With the other slot active, if the active one has failed and the other has not."""
        has_failed = [self.slots[name].status == "failed" for name in self.names]
        return replace(self, active=self.idle) if has_failed == [True, False] else self
