"""The changes that an operator makes to a device: flash, roll back, and change the trusted keys."""

import contextlib
import fcntl
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from ffc_base.errors import InputError, cause_of
from ffc_base.files import write_atomic
from ffc_edge.bundle import Bundle, parse_bundle, sha256
from ffc_edge.inference import TfliteActor, check_timing, load_actor
from ffc_edge.signing import fingerprint, require_trusted
from ffc_edge.site import Site, require_fit
from ffc_edge.slots import Device, Slot, SlotName, State, now_text, try_lock

RUNNING_LOCK = ".edge.lock"


@dataclass(frozen=True)
class Model:
    bundle: Bundle
    actor: TfliteActor
    model_id: str
    inference_s: float


def admit(bundle: Bundle, trusted: Sequence[str], site: Site, timed: bool = True) -> Model:
    """Every check that stands between a bundle and the converters. Nothing runs before the signature holds."""
    require_trusted(bundle, trusted)
    require_fit(bundle, site)
    actor = load_actor(bundle)
    taken_s = check_timing(bundle, actor, site.flashing.max_inference_s if timed else float("inf"))
    return Model(bundle, actor, bundle.model_id, taken_s)


def flash(device: Device, data: bytes, source: str, trust: Sequence[str], by: str, on_device: bool) -> None:
    """`on_device` is false for a mounted card, whose timing only its own device can judge."""
    if device.state() is None:
        if not trust:
            raise InputError(f"{device.folder}: a first flash must say whom to trust: add --trust KEY.pub")
        # Refuse before making the folder, so that a refusal leaves nothing behind.
        admit(parse_bundle(data, source), trust, device.site(), on_device)
        try:
            device.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{device.folder}: {cause_of(error)}") from None
    with device.locked():
        state = device.state()
        if state and not set(trust) <= set(state.trusted):
            raise InputError(
                f"{device.folder}: already has its trusted keys, and a flash never adds one; use ffc trust"
            )
        trusted = state.trusted if state else tuple(dict.fromkeys(trust))
        model = admit(parse_bundle(data, source), trusted, device.site(), on_device)
        if state and _is_current(device, state, data, model.bundle):
            return
        name = _slot_to_write(device, state) if state else "a"
        slot = Slot(sha256(data), model.model_id, model.bundle.manifest.case, now_text())
        changed = State(trusted, name, (state.slots if state else {}) | {name: slot})
        try:
            write_atomic(device.slot_path(name, slot), data)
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
        admit(device.read_slot(state, state.idle), state.trusted, device.site(), timed=False)
        device.commit(replace(state, active=state.idle), "rollback", by=by, slot=state.idle, model_id=other.model_id)


def change_trust(device: Device, add: Sequence[str], remove: Sequence[str], by: str) -> None:
    """`remove` holds keys or their fingerprints."""
    device.require_state()
    with device.locked():
        state = device.require_state()
        for gone in remove:
            if not any(gone in (key, fingerprint(key)) for key in state.trusted):
                raise InputError(f"{device.folder}: does not trust key {gone if len(gone) < 64 else fingerprint(gone)}")
        trusted = tuple(k for k in dict.fromkeys([*state.trusted, *add]) if not {k, fingerprint(k)} & set(remove))
        active = device.read_slot(state, state.active)
        try:
            require_trusted(active, trusted)
        except InputError:
            raise InputError(
                f"{device.folder}: that key signed the active model; add the new key, flash a bundle signed "
                "with it, and then remove the old one"
            ) from None
        device.commit(replace(state, trusted=trusted), "trust", by=by, trusted=[fingerprint(key) for key in trusted])


def is_running(device: Device) -> bool:
    try:
        descriptor = os.open(device.folder / RUNNING_LOCK, os.O_RDONLY)
    except OSError:
        return False
    try:
        return not try_lock(descriptor, fcntl.LOCK_SH)
    finally:
        os.close(descriptor)


def status(device: Device) -> dict[str, Any]:
    state, slots = device.require_state(), {}
    for name, slot in sorted(state.slots.items()):
        slots[name] = asdict(slot)
        try:
            device.read_slot(state, name)
        except InputError as error:
            slots[name] |= {"status": "damaged", "reason": str(error)}
    return {
        **{"active": state.active, "model_id": state.slots[state.active].model_id, "slots": slots},
        **{"running": is_running(device), "trusted": [fingerprint(key) for key in state.trusted]},
        "audit": device.audit(state)[-20:],
    }
