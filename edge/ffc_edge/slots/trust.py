"""Changing the keys that a device trusts."""

from collections.abc import Sequence
from dataclasses import replace

from ffc_base.errors import InputError
from ffc_edge.model.signing import fingerprint
from ffc_edge.slots.admission import can_start
from ffc_edge.slots.device import Device


def change_trust(device: Device, add: Sequence[str], remove: Sequence[str], by: str) -> None:
    """`remove` holds keys or their fingerprints."""
    device.require_state()
    with device.locked():
        state = device.require_state()
        for gone in remove:
            if not any(gone in (key, fingerprint(key)) for key in state.trusted):
                raise InputError(f"{device.folder}: does not trust key {gone if len(gone) < 64 else fingerprint(gone)}")
        trusted = tuple(k for k in dict.fromkeys([*state.trusted, *add]) if not {k, fingerprint(k)} & set(remove))
        changed = replace(state, trusted=trusted)
        stranded = [
            name for name in state.names if can_start(device, state, name) and not can_start(device, changed, name)
        ]
        if state.active in stranded or (stranded and not can_start(device, changed, state.active)) or not trusted:
            raise InputError(
                f"{device.folder}: that key signed the active model; add the new key, flash a bundle signed "
                "with it, and then remove the old one"
            )
        has_run = stranded and state.slots[state.idle].status in ("probation", "good")
        if has_run and state.slots[state.active].status != "good":
            raise InputError(
                f"{device.folder}: that key signed the only model that has run here; remove it once the active "
                "model has passed its probation"
            )
        device.commit(changed, "trust", by=by, trusted=[fingerprint(key) for key in trusted])
