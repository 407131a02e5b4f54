"""The records of a RAW file that take several lines: transformers and DC lines."""

from collections.abc import Callable
from dataclasses import dataclass

from ffc_base.errors import InputError
from ffc_grid.importers.psse.fields import Record


@dataclass(frozen=True)
class Shape:
    count: Callable[[Record], int]  # of a record's lines, by its first
    # Whether a line can stand at this place, counted from 0, of the record that the first argument begins.
    fits: Callable[[Record, int, Record], bool]


def _grouped(lines: list[Record], what: str, shape: Shape) -> list[list[Record]]:
    records, start = list[list[Record]](), 0
    while start < len(lines):
        if not any((head := lines[start]).fields):
            start += 1
            continue
        if not shape.fits(head, 0, head):
            hint = f"; does the one at {records[-1][0].place} lack a line?" if records else ""
            raise head.error(f"should begin a {what}{hint}")
        record = lines[start : start + (count := shape.count(head))]
        given = next((place for place, line in enumerate(record) if not shape.fits(head, place, line)), len(record))
        if given < count:
            raise head.error(f"this {what} has {given} of its {count} lines")
        records.append(record)
        start += count
    return records


def records_of(lines: list[Record], what: str, shape: Shape) -> list[list[Record]]:
    """Within a record, a line with no values stands for all its defaults.

    Where the records are not whole that way, the empty lines only space the file out, or the lines of commas do too.
    """
    for counted in (lines, [line for line in lines if line.fields]):
        try:
            return _grouped(counted, what, shape)
        except InputError:
            continue
    return _grouped([line for line in lines if any(line.fields)], what, shape)
