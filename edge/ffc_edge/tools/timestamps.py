"""A column of times, as operators and spreadsheets spell them, into seconds.

A time with no zone is taken as it stands. Where day and month could be either way round, the rest of
the column decides; if it cannot, the file is refused.
"""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Literal

from ffc_base.schema import Invalid

DateOrder = Literal["dmy", "mdy"]
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = re.compile(
    r"(?P<date>.*?)[ T,]*(?<![\d:])(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*"
    r"(?P<half>[ap]\.?m\.?)?\s*(?:z|utc|gmt)?\s*(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
_DAY_S = 86400
# Days from a spreadsheet's day zero to 1970.
_SPREADSHEET_DAYS = 25569


def looks_like_time(text: str) -> bool:
    return len(text) < 64 and _TIME.fullmatch(text) is not None


def _day_s(text: str, order: DateOrder) -> float:
    words = re.findall(r"[^\W\d]+", text.lower())
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if named := [_MONTHS.index(word[:3]) + 1 for word in words if word[:3] in _MONTHS]:
        first, last = map(int, numbers)
        year, month, day = (first, named[0], last) if len(numbers[0]) == 4 else (last, named[0], first)
    elif numbers and len(numbers[0]) == 4:
        year, month, day = map(int, numbers)
    else:
        day, month, year = map(int, numbers)
        if order == "mdy" and "." not in text:
            day, month = month, day
    return datetime(year + 2000 if year < 100 else year, month, day, tzinfo=UTC).timestamp()


def _parse(texts: Sequence[str], lines: Sequence[int], order: DateOrder) -> list[float]:
    days: dict[str, float] = {"": 0.0}
    seconds: list[float] = []
    for text, line in zip(texts, lines):
        try:
            parts = _TIME.fullmatch(text) if len(text) < 64 else None
            if not parts:
                raise ValueError
            if parts["date"] not in days:
                days[parts["date"]] = _day_s(parts["date"], order)
            hour, minute, second = (
                int(parts["hour"]),
                int(parts["minute"]),
                (parts["second"] or "0").replace(",", "."),
            )
            if hour > (12 if parts["half"] else 24) or minute > 59 or float(second) >= 61:
                raise ValueError
        except (ValueError, OverflowError):
            raise Invalid(f"line {line}", f"{text!r:.60} is not a date and time") from None
        if parts["half"]:
            hour = hour % 12 + 12 * (parts["half"][0] in "pP")
        zone_s = (int(parts["hours"] or 0) * 3600 + int(parts["minutes"] or 0) * 60) * (
            -1 if parts["sign"] == "-" else 1
        )
        total = days[parts["date"]] + hour * 3600 + minute * 60 + float(second) - zone_s
        if not parts["date"] and seconds and total < seconds[-1] - _DAY_S / 2:  # a clock alone, past midnight
            days[""], total = days[""] + _DAY_S, total + _DAY_S
        seconds.append(total)
    return seconds


def parse_times(texts: Sequence[str], lines: Sequence[int], order: DateOrder | None) -> list[float]:
    if order:
        return _parse(texts, lines, order)
    try:
        day_first = _parse(texts, lines, "dmy")
    except Invalid as error:
        try:
            return _parse(texts, lines, "mdy")
        except Invalid as other:
            raise max(error, other, key=lambda failure: int(failure.place.split()[1])) from None
    try:
        month_first = _parse(texts, lines, "mdy")
    except Invalid:
        return day_first
    if day_first != month_first:
        raise Invalid(
            f"line {lines[0]}",
            f"{texts[0]!r} could be day or month first; give --date-order dmy or --date-order mdy",
        )
    return day_first


def seconds_from_numbers(numbers: list[float], heading: str) -> list[float]:
    """Seconds, unless the heading or the size says milliseconds, or they are a spreadsheet's days."""
    if re.search(r"(?<![a-z])(ms|millis\w*)(?![a-z])", heading) or 1e11 < numbers[0] < 1e14:
        return [number / 1e3 for number in numbers]
    in_days = 30_000 < numbers[0] < 70_000 and abs(numbers[-1] - numbers[0]) < 1e-3 * len(numbers)
    return [round((number - _SPREADSHEET_DAYS) * _DAY_S, 3) for number in numbers] if in_days else numbers
