"""A device's folder: two slots, the keys that it trusts, and its audit log.

`device.json` is the only file that is ever replaced, and a slot's file is named after its content.
So one rename commits any change, and until that rename nothing the device needs has been touched.
"""

import contextlib
import fcntl
import json
import os
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from ffc_base import schema
from ffc_base.errors import InputError, cause_of
from ffc_base.files import MIB, TEMPORARY_SUFFIX, read_bytes, to_json, write_atomic
from ffc_edge.bundle import MAX_BUNDLE_BYTES, Bundle, parse_bundle, sha256
from ffc_edge.site import Site, load_site

STATE, SITE, AUDIT = "device.json", "site.toml", "audit.log"
_LOCK_WAIT_S = 20.0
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


def now_text() -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())


class Device:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def state(self) -> State | None:
        path = self.folder / STATE
        if not path.exists():
            return None
        return schema.load(State, schema.parse_json(read_bytes(path, MIB), str(path)), str(path))

    def require_state(self) -> State:
        if state := self.state():
            return state
        raise InputError(f"{self.folder}: no model has been flashed here")

    def site(self) -> Site:
        return load_site(self.folder / SITE) if (self.folder / SITE).exists() else Site()

    def slot_path(self, name: str, slot: Slot) -> Path:
        return self.folder / f"slot-{name}-{slot.sha256[:16]}.ffc"

    def read_slot(self, state: State, name: str) -> Bundle:
        path = self.slot_path(name, state.slots[name])
        data = read_bytes(path, MAX_BUNDLE_BYTES)
        if sha256(data) != state.slots[name].sha256:
            raise InputError(f"{path}: is not what was flashed; it was changed or damaged")
        return parse_bundle(data, str(path))

    def open_lock(self, name: str) -> int:
        try:
            return os.open(self.folder / name, os.O_RDONLY | os.O_CREAT, 0o644)
        except OSError as error:
            raise InputError(f"{self.folder / name}: {cause_of(error)}") from None

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """One change at a time. The kernel drops the lock of a process that dies."""
        descriptor, deadline = self.open_lock(".change.lock"), time.monotonic() + _LOCK_WAIT_S
        try:
            while not try_lock(descriptor, fcntl.LOCK_EX):
                if time.monotonic() > deadline:
                    raise InputError(f"{self.folder}: another flash is under way; try again")
                time.sleep(0.02)
            yield
        finally:
            os.close(descriptor)

    def commit(self, state: State, event: str, **details: Any) -> State:
        """Call with the lock held."""
        before = self.state()
        if before:
            self._log(before.last_change)
        number = before.last_change.get("change", 0) + 1 if before else 1
        state = replace(state, last_change={"change": number, "time": now_text(), "event": event} | details)
        write_atomic(self.folder / STATE, to_json(asdict(state)))
        # The change has happened. If the log cannot take it now, the next commit writes it there.
        with contextlib.suppress(InputError):
            self._log(state.last_change)
        self.sweep(state)
        return state

    def sweep(self, state: State | None) -> None:
        """Remove what an interrupted flash left behind, and slot files that no slot names."""
        needed = {self.slot_path(name, slot) for name, slot in (state.slots if state else {}).items()}
        for path in {
            *self.folder.glob("slot-[ab]-*.ffc"),
            *self.folder.glob(f".*{TEMPORARY_SUFFIX}"),
        } - needed:
            with contextlib.suppress(OSError):
                path.unlink()

    def _logged(self) -> list[dict[str, Any]]:
        entries = []
        with contextlib.suppress(OSError):
            for line in (self.folder / AUDIT).read_bytes().splitlines():
                with contextlib.suppress(InputError):  # a line that a crash cut short
                    entries.append(schema.parse_json(line, AUDIT))
        return entries

    def audit(self, state: State) -> list[dict[str, Any]]:
        entries = self._logged()
        return entries if state.last_change in entries else [*entries, state.last_change]

    def _log(self, entry: dict[str, Any]) -> None:
        if entry not in self._logged():
            self.append_to_audit(entry)

    def append_to_audit(self, entry: dict[str, Any]) -> None:
        try:
            with (self.folder / AUDIT).open("a+b") as file:
                torn = file.tell() > 0 and os.pread(file.fileno(), 1, file.tell() - 1) != b"\n"
                file.write(b"\n" * torn + json.dumps(entry).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"{self.folder / AUDIT}: cannot write: {cause_of(error)}") from None


def try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
