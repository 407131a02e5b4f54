"""A DYR file as its records: a bus, a model's name, an identifier and the model's values, over any number of lines.

Only a slash ends a record, so a stray line or a missing slash would make one record swallow the next. Comment lines
are therefore passed over, and a record that runs into another says so.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ffc_base.errors import InputError
from ffc_grid.importers.psse.fields import Record, split_fields
from ffc_grid.translation import Values

# A user's model has its own name and six counts between its identifier and its values.
_FIRST_VALUE, _FIRST_USER_VALUE = 3, 10
_MOST_RECORDS = 50_000
_LINE_END = re.compile(r"\r\n?|\n")
_RECORD_START = re.compile(r"""\s*\d+[\s,]+['"]?\s*[A-Za-z]\w{3,}""")
_QUOTED_RECORD_START = re.compile(r"""\s*\d+[\s,]+['"]\s*[A-Za-z]\w{3,}""")
_COMMENT_SIGN = re.compile(r"\s*(?:[#!@%;*$&<>=~|:\\(\[{]|[+.-](?!\.?\d)|(?i:C|COM|REM|TEXT)\s)")
# Between records, a line that neither begins with a number nor holds a model's name in quotes.
_PROSE = re.compile(r"""\s*[^\s\d'",./+-](?!.*['"]\s*\w{3,}\s*['"])""")


@dataclass(frozen=True)
class Model:
    record: Record
    runs_into: int | None = None  # the line of another record that begins before this one has ended
    is_after_slash: bool = False  # it stands behind another record's slash, where PSS/E sees only a comment

    @property
    def is_users(self) -> bool:
        return self.record.text(1).startswith("USR")

    @property
    def _name_at(self) -> int:
        """A user's model gives its own name after the identifiers of its equipment."""
        places = [n for n, word in enumerate(self.record.fields[2:6], 2) if len(word) > 2 and word[0].isalpha()]
        return places[0] if self.is_users and places else 1

    @cached_property
    def kind(self) -> str:
        return self.record.text(self._name_at)

    @property
    def user_code(self) -> str:
        """The IC of a user's model."""
        return self.record.text(self._name_at + 1) if self._name_at > 1 else ""

    @property
    def name(self) -> str:
        return f"{self.kind} ({self.record.text(1)})" if self.is_users else self.kind

    @property
    def unit(self) -> tuple[int, str] | None:
        bus = self.record.text(0)
        return (int(bus), self.record.text(2, "1")) if bus.isdecimal() and len(bus) < 20 else None

    @property
    def words(self) -> list[str]:
        """Its values as they are written."""
        return [word.upper() for word in self.record.fields[self._first :]]

    @property
    def _first(self) -> int:
        return _FIRST_USER_VALUE if self.is_users else _FIRST_VALUE

    def fits(self, names: str) -> bool:
        return len(self.words) == len(names.split())

    def values(self, names: str) -> Values:
        """A dash stands for one that is not needed. A value too small to divide by is 0."""
        wanted, count = names.split(), len(self.words)
        if not self.fits(names):
            raise self.record.error(f"{self.name} takes {len(wanted)} values, not {count}; is a / missing?")
        values = {name: self.record.number(n) for n, name in enumerate(wanted, self._first) if name != "-"}
        return {name: value if abs(value) >= 1e-9 else 0.0 for name, value in values.items()}


def _is_comment(line: str, fields: list[str]) -> bool:
    """Inside a record only a sign makes one, and not where the identifier is due, which may be * or a letter."""
    if len(fields) == 2:
        return line.lstrip().startswith("@!")
    return bool(_COMMENT_SIGN.match(line) or (not fields and _PROSE.match(line)))


def read_dyr(text: str, path: Path) -> list[Model]:
    models, fields, start, runs_into = list[Model](), list[str](), 0, None
    # Files that were joined have a byte-order mark at each seam.
    for number, line in enumerate(_LINE_END.split(text.replace("\ufeff", "")), 1):
        if _is_comment(line, fields):
            continue
        is_name_due = len(fields) == 2 and fields[1].upper().startswith("USR")
        if fields and not is_name_due and _RECORD_START.match(line):
            runs_into = runs_into or number
        # Only an identifier is ever in quotes and blank.
        more, comment = split_fields(line, blank="1")
        start = start if fields else number
        fields += filter(None, more)
        if comment is not None and fields:
            if len(fields) < 2:
                raise Record(path, start, fields).error("a record needs a bus and a model's name")
            models.append(Model(Record(path, start, fields), runs_into))
            if _QUOTED_RECORD_START.match(comment):
                models.append(Model(Record(path, number, split_fields(comment)[0]), is_after_slash=True))
            fields, runs_into = [], None
        if len(models) > _MOST_RECORDS:
            raise InputError(f"{path}: has more than the limit of {_MOST_RECORDS} records")
    if fields not in ([], ["0"]):
        raise InputError(f"{path}: line {start}: no / ends this record; is it a DYR file, and whole?")
    if not models:
        raise InputError(f"{path}: holds no dynamic model; is it a DYR file?")
    return models
