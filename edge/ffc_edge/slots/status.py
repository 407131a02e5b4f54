"""What a device's folder says of itself. It changes nothing."""

import contextlib
import os
from dataclasses import asdict
from typing import Any

from ffc_base.errors import InputError
from ffc_edge.model.signing import fingerprint
from ffc_edge.slots.device import Device

RUNNING_LOCK = ".edge.lock"


def is_running(device: Device) -> bool:
    try:
        with contextlib.closing(device.disk.open(device.folder / RUNNING_LOCK, os.O_RDONLY)) as lock:
            return not lock.try_lock(shared=True)
    except OSError:
        return False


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
