"""Printing for people, and JSON for programs."""

from collections.abc import Iterable, Sequence
from typing import Any

from ffc_base.files import to_json


def printable(text: str) -> str:
    """Names come from files and wires, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def say(*lines: str) -> None:
    for line in lines:
        print(printable(line))


def print_json(value: Any) -> None:
    print(to_json(value), end="")


def number(value: float | None, spec: str) -> str:
    return "-" if value is None else format(value, spec)


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    return f"{seconds * 1e6:.0f} µs" if seconds < 1e-3 else f"{seconds * 1e3:.1f} ms"


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [list(headings), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines)]
    say(*("  ".join(cell.ljust(width) for cell, width in zip(line, widths)).rstrip() for line in lines))
