"""One record of a RAW or DYR file: fields between commas or blanks, with quoted text, up to a slash."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from ffc_base.errors import InputError

_TOKEN = re.compile(r"""'[^']*'?|"[^"]*"?|[,/]|[^\s,/'"]+""")


def split_fields(line: str, blank: str = "") -> tuple[list[str], str | None]:
    """The fields, and the comment if a slash ends them. Two commas in a row leave a field at its default."""
    fields, is_open = list[str](), True
    for found in _TOKEN.finditer(line):
        if found[0] == "/":
            return fields, line[found.end() :]
        if found[0] != ",":
            fields.append(found[0].strip("'\"").strip() or blank)
        elif is_open:
            fields.append("")
        is_open = found[0] == ","
    return fields, None


@dataclass(frozen=True)
class Record:
    path: Path
    line: int
    fields: list[str]

    @property
    def place(self) -> str:
        return f"line {self.line}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {self.place}: {cause}")

    def text(self, index: int, default: str = "") -> str:
        return (self.fields[index] if index < len(self.fields) else "").upper() or default

    def number(self, index: int, default: float | None = None) -> float:
        if not (word := self.text(index)):
            if default is None:
                raise self.error(f"field {index + 1} is missing")
            return default
        try:
            if math.isfinite(value := float(word.replace("D", "E"))) and abs(value) < 1e16:
                return value
        except ValueError:
            pass
        raise self.error(f"field {index + 1} must be a number, not {self.fields[index]!r:.30}")

    def is_number(self, index: int) -> bool:
        """A field that is left at its default passes too."""
        try:
            self.number(index, 0.0)
        except InputError:
            return False
        return True

    def pair(self, index: int) -> complex:
        return complex(self.number(index, 0.0), self.number(index + 1, 0.0))

    def positive(self, index: int, default: float | None = None) -> float:
        if (value := self.number(index, default)) < 1e-9:
            raise self.error(f"field {index + 1} must be above 0, not {value:g}")
        return value
