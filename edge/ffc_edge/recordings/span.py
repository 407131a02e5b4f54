"""`--from` and `--to`: which part of a recording is wanted."""

import math
import re
from dataclasses import dataclass

from ffc_base.errors import InputError
from ffc_edge.recordings.timestamps import (
    DAY_US,
    SECOND_US,
    Calendar,
    DateOrder,
    has_date,
    looks_like_time,
    spell,
)

_NEVER_US = 1 << 62


def moment_us(text: str, flag: str, first_us: int, order: DateOrder | None) -> int:
    """A date, a date and time, a time of day, or seconds: after the recording's start, or since 1970."""
    text = " ".join(text.split())
    try:
        if re.fullmatch(r"(19|20)\d{6}|\d+([-/ ]\w+[-/ ]|\.\d+\.)\d+", text) and not looks_like_time(text):
            text += " 00:00"
        if not looks_like_time(text):
            if not (math.isfinite(seconds := float(text.removesuffix("s"))) and 0 <= seconds < 1e11):
                raise ValueError
            return round(seconds * SECOND_US) + (0 if has_date(seconds * SECOND_US) else first_us)
        time_us = _dated_us(text, flag, order)
    except ValueError:
        raise InputError(f"{flag}: {text!r:.60} is neither seconds nor a time such as '2025-04-28 12:30'") from None
    if has_date(time_us):
        return time_us
    # A time of day is the one that lies in the recording's first 24 hours, or up to an hour before them.
    earliest_us = first_us - 3600 * SECOND_US
    return earliest_us + (time_us - earliest_us) % DAY_US


def _dated_us(text: str, flag: str, order: DateOrder | None) -> int:
    calendar = Calendar(order or "dmy", bool(order))
    try:
        time_us = calendar.read_us(text)
    except ValueError:
        return Calendar(order or "mdy").read_us(text)
    if calendar.other_orders and not order:
        raise InputError(f"{flag}: {text!r} could be day or month first; write it as YYYY-MM-DD")
    return time_us


@dataclass(frozen=True)
class Span:
    start: str | None = None
    end: str | None = None
    order: DateOrder | None = None

    def bounds_us(self, first_us: int) -> tuple[int, int]:
        """Both belong to the span."""
        start_us = moment_us(self.start, "--from", first_us, self.order) if self.start else -_NEVER_US
        end_us = moment_us(self.end, "--to", first_us, self.order) if self.end else _NEVER_US
        if self.start and end_us <= start_us:
            raise InputError(f"--to ({spell(end_us)}) is not after --from ({spell(start_us)})")
        return start_us, end_us


def nothing_in_span(source: str, first_us: int, last_us: int) -> InputError:
    return InputError(f"{source}: has too little in that span; it runs from {spell(first_us)} to {spell(last_us)}")
