"""An operator's changes of model: flash, and roll back."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ffc_base.errors import InputError, cause_of
from ffc_base.files import write_atomic
from ffc_edge.model.bundle import Bundle, parse_bundle, sha256
from ffc_edge.model.signing import fingerprint
from ffc_edge.slots.admission import admit
from ffc_edge.slots.device import Device
from ffc_edge.slots.state import Slot, SlotName, State
from ffc_edge.slots.status import is_running


def flash(device: Device, data: bytes, source: str, trust: Sequence[str], by: str, on_device: bool) -> None:
    """`on_device` is false for a mounted card, whose timing only its own device can judge."""
    if device.state() is None:
        if not trust:
            raise InputError(f"{device.folder}: a first flash must say whom to trust: add --trust KEY.pub")
        # Refuse before making the folder, so that a refusal leaves nothing behind.
        admit(parse_bundle(data, source), trust, device.site(), device.clock, on_device)
        try:
            device.disk.make_folder(device.folder)
        except OSError as error:
            raise InputError(f"{device.folder}: {cause_of(error)}") from None
    with device.locked():
        state = device.state()
        if state and not set(trust) <= set(state.trusted):
            raise InputError(
                f"{device.folder}: already has its trusted keys, and a flash never adds one; use ffc trust"
            )
        trusted = state.trusted if state else tuple(dict.fromkeys(trust))
        model = admit(parse_bundle(data, source), trusted, device.site(), device.clock, on_device)
        if state and _is_current(device, state, data, model.bundle):
            return
        name = _slot_to_write(device, state) if state else "a"
        slot = Slot(sha256(data), model.model_id, model.bundle.manifest.case, device.clock.now_text())
        changed = State(trusted, name, (state.slots if state else {}) | {name: slot})
        try:
            write_atomic(device.slot_path(name, slot), data, disk=device.disk)
            device.read_slot(changed, name)
            details: dict[str, Any] = {"inference_s": model.inference_s} if on_device else {}
            details |= {} if state else {"trusted": [fingerprint(key) for key in trusted]}
            device.commit(changed, "flash", by=by, slot=name, model_id=model.model_id, source=source, **details)
        except InputError:
            device.sweep(device.state())
            raise


def _is_current(device: Device, state: State, data: bytes, bundle: Bundle) -> bool:
    """Flashing the same file again must not cost the model to go back to."""
    try:
        active = device.read_slot(state, state.active)
    except InputError:
        return False
    if is_running(device) and not bundle.spec.is_wired_like(active.spec):
        raise InputError(f"{bundle.source}: has other PMUs or converters than the running model; stop the edge first")
    return state.slots[state.active].sha256 == sha256(data) and state.slots[state.active].status != "failed"


def _slot_to_write(device: Device, state: State) -> SlotName:
    """The idle one, unless it holds the only model that is whole or the only one that has proved itself."""
    idle, active = state.slots.get(state.idle), state.slots[state.active]
    if idle is None or idle.status == "failed":
        return state.idle
    whole = []
    for name in (state.active, state.idle):
        with contextlib.suppress(InputError):
            device.read_slot(state, name)
            whole.append(name)
    keep_idle = state.active not in whole or (idle.status == "good" and active.status != "good")
    return state.active if state.idle in whole and keep_idle else state.idle


def roll_back(device: Device, by: str) -> None:
    device.require_state()
    with device.locked():
        state = device.require_state()
        other = state.slots.get(state.idle)
        if other is None:
            raise InputError(f"{device.folder}: the other slot is empty, so there is nothing to go back to")
        if other.status == "failed":
            raise InputError(f"{device.folder}: the model in the other slot has failed ({other.reason})")
        admit(device.read_slot(state, state.idle), state.trusted, device.site(), device.clock, timed=False)
        device.commit(replace(state, active=state.idle), "rollback", by=by, slot=state.idle, model_id=other.model_id)
