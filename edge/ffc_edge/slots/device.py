"""A device's folder: two slots, the keys that it trusts, and its audit log.

`device.json` is the only file that is ever replaced, and a slot's file is named after its content.
So one rename commits any change, and until that rename nothing the device needs has been touched.
"""

import contextlib
import functools
import json
import os
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ffc_base import schema
from ffc_base.clock import CLOCK, Clock
from ffc_base.disk import DISK, Disk, File
from ffc_base.errors import InputError, cause_of
from ffc_base.files import MIB, TEMPORARY_SUFFIX, read_bytes, to_json, write_atomic
from ffc_edge.model.bundle import MAX_BUNDLE_BYTES, Bundle, parse_bundle, sha256
from ffc_edge.model.site import Site, load_site
from ffc_edge.slots.state import Slot, State

STATE, SITE, AUDIT = "device.json", "site.toml", "audit.log"
_LOCK_WAIT_S = 20.0
_READABLE, _GROUP_WRITABLE = 0o644, 0o664
_APPEND = os.O_WRONLY | os.O_CREAT | os.O_APPEND


class Damaged(InputError):
    """`device.json` is there, and says nothing that can be used."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}. It is damaged; a flash with --trust KEY.pub mends it")
        self.cause = cause


# A running edge looks five times a second, and nearly always finds the same bytes.
@functools.lru_cache(maxsize=1)
def _parse_state(data: bytes, source: str) -> State:
    try:
        return schema.load(State, schema.parse_json(data, source), source)
    except schema.TooNew:
        raise
    except InputError as error:
        raise Damaged(str(error)) from None


class Device:
    def __init__(self, folder: Path, disk: Disk = DISK, clock: Clock = CLOCK) -> None:
        self.folder, self.disk, self.clock = folder, disk, clock

    def state(self) -> State | None:
        path = self.folder / STATE
        if not self.disk.exists(path):
            return None
        if self.disk.size(path) > MIB:
            raise Damaged(f"{path}: larger than the limit of 1 MiB")
        return _parse_state(read_bytes(path, MIB, self.disk), str(path))

    def require_state(self) -> State:
        if state := self.state():
            return state
        raise InputError(f"{self.folder}: no model has been flashed here")

    def site(self) -> Site:
        return load_site(self.folder / SITE, self.disk) if self.disk.exists(self.folder / SITE) else Site()

    def slot_path(self, name: str, slot: Slot) -> Path:
        return self.folder / f"slot-{name}-{slot.sha256[:16]}.ffc"

    def read_slot(self, state: State, name: str) -> Bundle:
        path = self.slot_path(name, state.slots[name])
        data = read_bytes(path, MAX_BUNDLE_BYTES, self.disk)
        if sha256(data) != state.slots[name].sha256:
            raise InputError(f"{path}: is not what was flashed; it was changed or damaged")
        return parse_bundle(data, str(path))

    def open_lock(self, name: str) -> File:
        try:
            lock = self.disk.open(self.folder / name, os.O_RDONLY | os.O_CREAT, 0o644)
            lock.permit(_READABLE)
            return lock
        except OSError as error:
            raise InputError(f"{self.folder / name}: {cause_of(error)}") from None

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """One change at a time. The kernel drops the lock of a process that dies."""
        with contextlib.closing(self.open_lock(".change.lock")) as lock:
            if not self.take_lock(lock, _LOCK_WAIT_S):
                raise InputError(f"{self.folder}: another flash is under way; try again")
            yield

    def take_lock(self, lock: File, wait_s: float) -> bool:
        deadline = self.clock.now_s() + wait_s
        while not lock.try_lock():
            if self.clock.now_s() > deadline:
                return False
            self.clock.sleep(0.02)
        return True

    def write(self, path: Path, data: bytes | str) -> None:
        """Whoever flashes, and under whichever umask, the service's own user has to read it."""
        write_atomic(path, data, disk=self.disk, at_least=_READABLE)

    def commit(self, state: State, event: str, **details: Any) -> State:
        """Call with the lock held."""
        try:
            before = self.state()
        except Damaged:
            before = None
            self.write(self.folder / f"{STATE}.damaged", self.disk.read(self.folder / STATE, MIB))
        if before:
            self._log(before.last_change)
        last = before.last_change if before else [{}, *self._logged()][-1]
        number = last["change"] + 1 if isinstance(last.get("change"), int) else 1
        change = {"change": number, "time": self.clock.now_text(), "event": event}
        state = replace(state, last_change=change | details)
        self.write(self.folder / STATE, to_json(asdict(state)))
        # The change has happened. If the log cannot take it now, the next commit writes it there.
        with contextlib.suppress(InputError):
            self._log(state.last_change)
        self.sweep(state)
        return state

    def sweep(self, state: State | None) -> None:
        """Remove what an interrupted flash left behind, and slot files that no slot names."""
        needed = {self.slot_path(name, slot) for name, slot in (state.slots if state else {}).items()}
        for pattern in ("slot-[ab]-*.ffc", f".*{TEMPORARY_SUFFIX}"):
            for path in self.disk.find(self.folder, pattern):
                if path not in needed:
                    with contextlib.suppress(OSError):
                        self.disk.remove(path)

    def _audit_bytes(self) -> bytes:
        try:
            return self.disk.read(self.folder / AUDIT)
        except OSError:
            return b""

    def _logged(self) -> list[dict[str, Any]]:
        entries = []
        for line in self._audit_bytes().splitlines():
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
        is_torn = self._audit_bytes()[-1:] not in (b"", b"\n")
        try:
            with contextlib.closing(self.disk.open(self.folder / AUDIT, _APPEND)) as file:
                file.permit(_GROUP_WRITABLE)
                file.write(b"\n" * is_torn + json.dumps(entry).encode() + b"\n")
                file.sync()
        except OSError as error:
            raise InputError(f"{self.folder / AUDIT}: cannot write: {cause_of(error)}") from None
