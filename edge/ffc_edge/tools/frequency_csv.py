"""A frequency series from a CSV, as grid operators publish them."""

import csv
import math
import re
import statistics
import unicodedata
from dataclasses import dataclass

from ffc_base.errors import InputError
from ffc_base.schema import Invalid
from ffc_edge.tools.timestamps import DateOrder, looks_like_time, parse_times, seconds_from_numbers

_SEPARATORS = ("\t", ";", "|", ",", " ")
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_TIME_HEADING = re.compile(r"time|date|dtm|zeit|utc|epoch|second|^t(_\w+| .*)?$")
_FREQUENCY_HEADING = re.compile(r"freq|frec|fréq|hz|^f$")
_NOT_FREQUENCY = re.compile(r"rocof|df|hz.?/?s\b|hz_s")
_SAMPLE_ROWS = 200

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Series:
    column: str
    times_s: list[float]
    frequencies_hz: list[float]


def _number(text: str) -> float | None:
    text = text.lower().lstrip("'").removesuffix("hz").strip().replace("−", "-")
    if text in _MISSING:
        return math.nan
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def _is_data(cells: list[str]) -> bool:
    values = [c for c in cells if c and (looks_like_time(c) or _number(c) is not None)]
    return len(values) >= 2 and not all(c.lower() in _MISSING for c in values)


def _split(lines: list[tuple[int, str]], separator: str) -> list[Row]:
    rows = []
    for number, line in lines:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise Invalid(f"line {number}", str(error)) from None
        if any(cell.strip() for cell in cells):
            rows.append((number, [" ".join(cell.split()) for cell in cells]))
    return rows


def _table(text: str) -> tuple[list[str], list[Row]]:
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if not line.lstrip(' "').startswith("#")]
    lines = [(n, line) for n, line in lines if line.strip()]
    counts = [sum(_is_data(cells) for _, cells in _split(lines[:_SAMPLE_ROWS], mark)) for mark in _SEPARATORS]
    if not max(counts):
        raise Invalid("", "no rows with a time and a frequency; is this a CSV, a C37.118 capture or a record?")
    rows = _split(lines, next(mark for mark, count in zip(_SEPARATORS, counts) if count > max(counts) / 2))
    first = next(n for n, (_, cells) in enumerate(rows) if _is_data(cells))
    # Rows before it that have a time are data too, with a frequency that is absent or wrong.
    while (
        first and any(map(looks_like_time, rows[first - 1][1][:1])) and len(rows[first - 1][1]) == len(rows[first][1])
    ):
        first -= 1
    width = max(len(cells) for _, cells in rows[first : first + _SAMPLE_ROWS])
    # The headings are the last row above the data that names a time; a row of units may lie between.
    above = [cells for _, cells in rows[:first] if sum(map(bool, cells)) >= 2]
    named = [cells for cells in above if any(_TIME_HEADING.search(cell.lower()) for cell in cells)]
    headings = (named or above or [[f"column {n + 1}" for n in range(width)]])[-1]
    while not _is_data(rows[-1][1]) and not any(map(looks_like_time, rows[-1][1])):  # a footer
        rows.pop()
    data = [(line, cells) for line, cells in rows[first:] if cells != headings]
    for line, cells in data:
        if any(cells[len(headings) :]):
            raise Invalid(
                f"line {line}",
                f"has more cells than the {len(headings)} headings; is a decimal comma unquoted?",
            )
    return headings, [(line, cells + [""] * (len(headings) - len(cells))) for line, cells in data]


def _time_columns(headings: list[str], first: list[str]) -> list[int]:
    clocks = [n for n, cell in enumerate(first) if looks_like_time(cell)]
    if clocks:
        dates = [n for n, cell in enumerate(first) if re.fullmatch(r"\d{1,4}[-./ ]\w{1,9}[-./ ]\d{1,4}", cell)]
        return [*dates[:1], clocks[0]] if re.match(r"\d\d?:", first[clocks[0]]) else clocks[:1]
    named = [n for n, heading in enumerate(headings) if _TIME_HEADING.search(heading.lower())]
    if not named and headings[0] != "column 1":
        raise Invalid("", f"no column of times among: {', '.join(headings)}")
    return named[:1] or [0]


def _frequency_column(headings: list[str], rows: list[Row], times: list[int], wanted: str | None) -> int:
    lowered = [heading.lower() for heading in headings]
    if wanted:
        if wanted.strip().lower() not in lowered:
            raise Invalid("", f"no column {wanted!r} among: {', '.join(headings)}")
        return lowered.index(wanted.strip().lower())
    others = [n for n in range(len(headings)) if n not in times]
    found = [n for n in others if _FREQUENCY_HEADING.search(lowered[n]) and not _NOT_FREQUENCY.search(lowered[n])]
    found = found or [n for n in others if any(45 < (_number(cells[n]) or 0) < 65 for _, cells in rows[:20])]
    if len(found) != 1:
        names = ", ".join(headings[n] for n in found or others)
        raise Invalid("", f"cannot tell which column is the frequency; give --column with one of: {names}")
    return found[0]


def _numbers(texts: list[str], lines: list[int], what: str) -> list[float]:
    numbers = [_number(text) for text in texts]
    for text, line, number in zip(texts, lines, numbers):
        if number is None or (what == "time" and not abs(number) < 1e14):
            raise Invalid(f"line {line}", f"{text!r:.60} is not a {what}")
    return [number for number in numbers if number is not None]


def _series(text: str, column: str | None, order: DateOrder | None) -> Series:
    headings, rows = _table(text)
    times = _time_columns(headings, rows[0][1])
    chosen = _frequency_column(headings, rows, times, column)
    lines, stamps = [line for line, _ in rows], [" ".join(cells[n] for n in times) for _, cells in rows]
    if looks_like_time(stamps[0]):
        seconds = parse_times(stamps, lines, order)
    else:
        seconds = seconds_from_numbers(_numbers(stamps, lines, "time"), headings[times[0]].lower())
    frequencies = _numbers([cells[chosen] for _, cells in rows], lines, "frequency")
    if seconds[0] > seconds[-1]:  # newest first
        seconds, frequencies, lines = seconds[::-1], frequencies[::-1], lines[::-1]
    kept = [0]
    for n in range(1, len(seconds)):
        same_value = str(frequencies[n]) == str(frequencies[kept[-1]])
        if seconds[n] > seconds[kept[-1]]:
            kept.append(n)
        elif seconds[n] < seconds[kept[-1]]:
            raise Invalid(f"line {lines[n]}", "time goes backwards; for a change of clocks, split the file there")
        elif not same_value:
            raise Invalid(f"line {lines[n]}", "repeats a time with another frequency; were the seconds cut off?")
    finite = [value for value in frequencies if math.isfinite(value)]
    if len(kept) < 2 or not finite:
        raise Invalid("", "needs at least two times, and a frequency")
    if not 35 < statistics.median(finite) < 70:
        raise Invalid(f"column {headings[chosen]!r}", f"values near {statistics.median(finite):g} are not in Hz")
    return Series(headings[chosen], [seconds[n] for n in kept], [frequencies[n] for n in kept])


def parse_series(text: str, source: str, column: str | None = None, order: DateOrder | None = None) -> Series:
    try:
        return _series(unicodedata.normalize("NFKC", text), column, order)
    except Invalid as error:
        raise InputError(f"{source}: {error}") from None
