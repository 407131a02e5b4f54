"""The keys of a test into the frequency that is played: injected, or as the background of an event."""

import math
import os
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Annotated

import numpy as np

from ffc_base.errors import InputError
from ffc_base.schema import Invalid, NonNegative, Range
from ffc_edge.recordings.reading import read_series
from ffc_edge.recordings.series import Choices, Series, Unit
from ffc_edge.recordings.timestamps import DateOrder
from ffc_grid.arrays import STEP_S
from ffc_grid.case import Case
from ffc_hil.run.injection import Moment

# Between tests the grid is at nominal. A recording is led up to so slowly that no trend arms.
_LEAD_IN_HZ_S = 0.05
_FURTHEST_SHARE = 0.1
# A line across a longer gap would be an invented frequency.
_GAP_ROWS, _SHORTEST_GAP_S = 2.5, 0.1

Points = list[tuple[float, float]]


@dataclass(frozen=True)
class Change:
    """A step to `hz`, or with `over_s` a ramp."""

    hz: Annotated[float, Range(-1e6, 1e6)]
    at_s: Moment = 0.0
    over_s: Moment = 0.0

    @property
    def words(self) -> str:
        return (
            f"{self.hz:g} Hz"
            + f" at {self.at_s:g} s" * bool(self.at_s)
            + f" over {self.over_s:g} s" * bool(self.over_s)
        )


@dataclass(frozen=True)
class Recording:
    file: str
    from_s: NonNegative = 0.0  # after its first row
    column: str | None = None
    date_order: DateOrder | None = None
    unit: Unit | None = None


def _is_near(case: Case, hz: float) -> bool:
    return abs(hz - case.nominal_hz) <= _FURTHEST_SHARE * case.nominal_hz


def points_of_changes(changes: tuple[Change, ...], case: Case) -> Points:
    points = [(0.0, 0.0)]
    for number, change in enumerate(changes, 1):
        if not _is_near(case, change.hz):
            words = f"must be a frequency within 10 % of {case.nominal_hz} Hz, not {change.hz:g}"
            raise Invalid(f"frequency[{number}].hz", words)
        if change.at_s < points[-1][0] - 1e-9:
            raise Invalid(f"frequency[{number}].at_s", "is before the change above it has ended")
        end_s = change.at_s + max(change.over_s, STEP_S)
        points += [(max(change.at_s, points[-1][0]), points[-1][1]), (end_s, change.hz - case.nominal_hz)]
    return points


@lru_cache(maxsize=1)
def _series(path: Path, version: object, nominal_hz: int, choices: Choices) -> Series:
    """A suite may play many parts of one long file."""
    return read_series(path, nominal_hz, choices)


def _version(path: Path) -> object:
    return (path.resolve(), path.stat().st_mtime_ns, path.stat().st_size) if os.path.isfile(path) else None


def recorded_points(recording: Recording, key: str, folder: Path, case: Case, duration_s: float) -> Points:
    """From time zero on. `key` is where the suite names the recording."""
    path = folder / recording.file
    try:
        choices = Choices(recording.column, recording.date_order, recording.unit)
        series = _series(path, _version(path), case.nominal_hz, choices)
    except InputError as error:
        words = str(error).replace("--column", f"{key}.column").replace("--date-order", f"{key}.date_order")
        raise Invalid(key, words.replace("--unit", f"{key}.unit")) from None
    rows = series.rows.read(0, len(series.rows))
    times_s, frequencies_hz = ((rows["time_us"] - rows["time_us"][0]) / 1e6 - recording.from_s).round(6), rows["hz"]
    if times_s[-1] < duration_s:
        words = (
            f"{path} lasts {times_s[-1] + recording.from_s:g} s, and the test needs {recording.from_s + duration_s:g}"
        )
        raise Invalid(key, words)
    used = range(int(np.searchsorted(times_s, 0, "right")) - 1, int(np.searchsorted(times_s, duration_s)) + 1)
    for row in used:
        if not _is_near(case, hz := frequencies_hz[row]):
            reads = "has no frequency" if math.isnan(hz) else f"reads {hz:g} Hz, over 10 % from {case.nominal_hz},"
            raise Invalid(key, f"{path} {reads} at {times_s[row] + recording.from_s:g} s after its first row")
    longest_s = max(_GAP_ROWS * float(np.median(np.diff(times_s))), _SHORTEST_GAP_S)
    for row in used[1:]:
        if (gap_s := times_s[row] - times_s[row - 1]) > longest_s:
            after_s = times_s[row - 1] + recording.from_s
            raise Invalid(key, f"{path} has no rows for {gap_s:g} s, from {after_s:g} s after its first row")
    points = [(float(times_s[row]), float(frequencies_hz[row]) - case.nominal_hz) for row in used]
    return [(0.0, float(np.interp(0, *np.array(points).T))), *points[1:]]


def points_of_recording(recording: Recording, folder: Path, case: Case, duration_s: float) -> Points:
    """The first point is the start of the lead-in, before time zero."""
    points = recorded_points(recording, "recording", folder, case, duration_s)
    first_hz = points[0][1]
    lead_in_s = math.ceil(round(abs(first_hz) / _LEAD_IN_HZ_S, 6)) + 1.0
    return [(-lead_in_s, 0.0), (-1.0, first_hz), *points]
