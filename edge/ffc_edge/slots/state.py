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

    def with_slot(self, name: str, **changes: Any) -> "State":
        return replace(self, slots=self.slots | {name: replace(self.slots[name], **changes)})
