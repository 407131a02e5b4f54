"""The header and snapshot of a format 1 flight record, put into today's terms. Its other lines need no change."""

from dataclasses import replace
from typing import Any

from ffc_edge.control.snapshot import finite_or_none
from ffc_edge.service.record_format import Header

_NO_GAP_YET_US = 10**18


def migrate_header(header: Header) -> Header:
    """The release that wrote it gave coarse stations no more time than others."""
    return replace(header, faults=replace(header.faults, frozen_coarse_s=0.0))


def migrate_snapshot(old: dict[str, Any]) -> dict[str, Any]:
    """Format 1 wrote 0 or -1 for "none yet", and had no mode: all that decides the next one is whether it rests."""
    sizes_mw, past_mw = old["guard.sizes_mw"], old["controller.past_mw"]
    resting, moving = ("stopped", "stopping") if old["controller.stopping"] else ("idle", "releasing")
    rival = {"stamp_us": old["timeline.rival_us"], "frames": old["timeline.rival_frames"]}
    readings_hz = old["observer.at_last_tick"]
    return {
        "mode": moving if any(sizes_mw) else resting,
        "direction": "inject" if old["guard.direction"] > 0 else "absorb",
        "blind_s": old["controller.blind_s"],
        "clock": {
            "stamp_us": old["timeline.last_us"],
            "offset_us": old["controller.offset_us"],
            "next_tick_us": None if old["timeline.last_us"] < 0 else old["controller.next_tick_us"],
            "broken": old["timeline.open"],
            "rival": rival if rival["frames"] else None,
            "tick_stamp_us": old["controller.stamp_us"] or None,
            "tick_own_us": old["controller.answered_us"] or None,
        },
        "vote": {
            "own_us": old["observer.time_us"],
            "gap_us": None if old["observer.gap_us"] == _NO_GAP_YET_US else old["observer.gap_us"],
            **{key: old[f"observer.{key}"] for key in ("deviation_hz", "spread_hz", "voters")},
        },
        "history": {
            "deviations_hz": old["observer.history"],
            **{key: old[f"observer.{key}"] for key in ("next_point_us", "warm_from_us", "lossy_until_us")},
        },
        "stations": [
            {
                "reading_hz": finite_or_none(reading_hz),
                "still_ticks": old["observer.still_ticks"][index],
                "frozen_at_hz": finite_or_none(frozen_at_hz or None),
                "step_hz": None,
                "deviations_hz": [point[index] for point in old["observer.station_history"]],
            }
            for index, (reading_hz, frozen_at_hz) in enumerate(
                zip(readings_hz, old["observer.frozen_at"] or [None] * len(readings_hz))
            )
        ],
        "converters": [
            {
                "size_mw": size_mw,
                "past_sizes_mw": past_mw[index :: len(sizes_mw)],
                **{key: old[f"channel {index}.{key}"] for key in ("spent_mw_s", "most_mw_s", "least_mw_s")},
            }
            for index, size_mw in enumerate(sizes_mw)
        ],
    }
