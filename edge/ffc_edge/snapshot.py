"""A controller's whole state as plain data: where a record starts, and what a new model takes over."""

from collections import deque
from typing import Any

from ffc_edge.controller import Controller

# These names are part of the record format.
_FIELDS = {
    "controller": ("stopping", "past_mw", "offset_us", "next_tick_us", "answered_us", "stamp_us", "blind_s"),
    "timeline": ("last_us", "rival_us", "rival_frames", "open"),
    "guard": ("direction", "sizes_mw"),
    "observer": (
        *("history", "station_history", "time_us", "next_point_us", "warm_from_us", "deviation_hz"),
        *("spread_hz", "voters", "at_last_tick", "still_ticks", "frozen_at", "gap_us", "lossy_until_us"),
    ),
    "channel": ("spent_mw_s", "most_mw_s", "least_mw_s"),
}


def _places(controller: Controller) -> list[tuple[str, object, str]]:
    parts: dict[str, object] = {name: getattr(controller, name) for name in ("timeline", "guard", "observer")}
    parts |= {"controller": controller}
    parts |= {f"channel {n}": channel for n, channel in enumerate(controller.guard.channels)}
    return [(f"{name}.{field}", part, field) for name, part in parts.items() for field in _FIELDS[name.split()[0]]]


def take(controller: Controller) -> dict[str, Any]:
    """Valid between ticks. Lists are shared, since the controller replaces them and never edits one."""
    values = {key: getattr(part, field) for key, part, field in _places(controller)}
    return {key: list(value) if isinstance(value, deque) else value for key, value in values.items()}


def restore(controller: Controller, snapshot: dict[str, Any]) -> None:
    for key, part, field in _places(controller):
        present = getattr(part, field)
        value = deque(snapshot[key], present.maxlen) if isinstance(present, deque) else snapshot[key]
        setattr(part, field, value)
    # A new model may have a smaller budget than the one whose state it takes over.
    for channel in controller.guard.channels:
        channel.most_mw_s = min(channel.most_mw_s, channel.budget_mw_s)
        channel.least_mw_s = max(channel.least_mw_s, -channel.budget_mw_s)
