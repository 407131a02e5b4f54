"""Changing the keys that a device trusts."""

from collections.abc import Sequence
from dataclasses import replace

from ffc_base.errors import InputError
from ffc_edge.model.signing import fingerprint, require_trusted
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
        active = device.read_slot(state, state.active)
        try:
            require_trusted(active, trusted)
        except InputError:
            raise InputError(
                f"{device.folder}: that key signed the active model; add the new key, flash a bundle signed "
                "with it, and then remove the old one"
            ) from None
        device.commit(replace(state, trusted=trusted), "trust", by=by, trusted=[fingerprint(key) for key in trusted])
