"""Flashing many devices from an inventory: canaries first, and a stop at the first failure."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from ffc_base import schema
from ffc_base.errors import InputError
from ffc_base.files import MIB, read_text
from ffc_edge.remote.targets import Target
from ffc_edge.slots.agent import Request

_POLL_S = 1.0


@dataclass(frozen=True)
class Member:
    to: str
    name: str = ""
    canary: bool = False
    remote_ffc: str | None = None


@dataclass(frozen=True)
class Inventory:
    device: tuple[Member, ...]
    canary_wait_s: Annotated[float, schema.Range(1, 7 * 86400)] = 300.0
    format: int = 1

    def __post_init__(self) -> None:
        if not self.device:
            raise schema.Invalid("device", "lists no device")
        schema.require_unique((member.to for member in self.device), "device")


def load_inventory(path: Path) -> Inventory:
    """Canaries come first; if none is marked, the first device is one. Folders are relative to the file."""
    inventory = schema.load(Inventory, schema.parse_toml(read_text(path, MIB), str(path)), str(path))
    members = []
    for number, member in enumerate(inventory.device, 1):
        try:
            Target(member.to)
        except InputError as error:
            raise InputError(f"{path}: device[{number}].to: {error}") from None
        address = member.to if "://" in member.to else str(path.parent / member.to)
        members.append(replace(member, to=address, name=member.name or member.to))
    members.sort(key=lambda member: not member.canary)
    return replace(inventory, device=(replace(members[0], canary=True), *members[1:]))


def _await_probation(target: Target, status: dict[str, Any], wait_s: float) -> str:
    slot, deadline = status["slots"][status["active"]], time.monotonic() + wait_s
    if not status["running"]:
        return "no edge is running there, so its probation is still to come"
    while True:
        active = status["slots"][status["active"]]
        if active["sha256"] != slot["sha256"]:
            reasons = [s["reason"] for s in status["slots"].values() if s["sha256"] == slot["sha256"]]
            raise InputError(f"the canary went back to its old model: {''.join(reasons)}")
        if active["status"] == "good":
            return "passed its probation"
        if time.monotonic() > deadline:
            raise InputError(f"the canary has not passed its probation after {wait_s:g} s; it is {active['status']}")
        time.sleep(_POLL_S)
        status = target.send(Request("status"))


def flash_fleet(
    inventory: Inventory, request: Request, defaults: Target, keep_going: bool = False
) -> Iterator[dict[str, Any]]:
    """A model that has failed on a canary goes no further, even with `keep_going`."""
    is_stopped = has_had_a_canary = False
    for member in inventory.device:
        # Where no canary could be flashed, the next device takes its place.
        is_canary = member.canary or not (has_had_a_canary or is_stopped)
        row = {"device": member.name, "canary": is_canary, "result": "not tried", "detail": ""}
        if not is_stopped:
            target, status = Target(member.to, defaults.ssh_config, member.remote_ffc or defaults.remote_ffc), None
            try:
                status = target.send(request)
                detail = _await_probation(target, status, inventory.canary_wait_s) if is_canary else ""
                detail = ". ".join([detail or f"slot {status['active']}", *status.get("warnings", ())])
                row, has_had_a_canary = row | {"result": "flashed", "detail": detail}, True
            except InputError as error:
                is_stopped = status is not None or not keep_going
                row |= {"result": "failed", "detail": str(error)}
        yield row
