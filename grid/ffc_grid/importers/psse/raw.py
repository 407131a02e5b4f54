"""A RAW file cut into its sections."""

import re
from dataclasses import dataclass
from pathlib import Path

from ffc_base.errors import InputError
from ffc_grid.importers.psse.fields import Record, split_fields

VERSIONS = range(31, 37)
_TITLE_LINES = 2
_SECTIONS = (
    *("system-wide", "bus", "load", "fixed shunt", "voltage droop control", "generator", "switch rating set"),
    *("branch", "switching device", "transformer", "area"),
    *("two-terminal DC line", "VSC DC line", "impedance correction", "multi-terminal DC line", "multi-section line"),
    *("zone", "inter-area transfer", "owner", "FACTS device", "switched shunt", "GNE device", "induction machine"),
)
# The version that brought each of the newer sections. Programs other than PSS/E often leave them out.
_SINCE = {"system-wide": 34, "switching device": 34, "voltage droop control": 36, "switch rating set": 36}
_MOST_LINES = 100_000


@dataclass(frozen=True)
class Raw:
    version: int
    base_mva: float
    nominal_hz: float | None
    lines: dict[str, list[Record]]  # of each section, with the blank ones

    def records(self, section: str) -> list[Record]:
        """Of a section whose records have one line each."""
        return [line for line in self.lines[section] if any(line.fields)]


def _version(head: Record, comment: str) -> int:
    stated = re.search(r"PSS\D{0,8}(\d\d)", comment.upper())
    version = head.number(2, float(stated[1]) if stated else 0.0)
    if version not in VERSIONS:
        said = f"is of version {version:g}" if version else "does not give its version"
        raise head.error(f"{said}; RAW versions {VERSIONS[0]} to {VERSIONS[-1]} can be read")
    if head.number(0, 0.0):
        raise head.error("holds changes to another case (IC is 1); save the whole case")
    return int(version)


def _blocks(lines: list[tuple[int, str]], path: Path) -> tuple[list[list[Record]], list[str], bool]:
    """The records between lines that hold only a 0, those lines' comments, and whether a Q ends the file."""
    blocks, comments = [list[Record]()], list[str]()
    for number, line in lines:
        fields, comment = split_fields(line)
        alone = fields[0].upper() if fields and not any(fields[1:]) else None
        if alone == "Q":
            return blocks, comments, True
        if alone == "0":
            words = (comment or "").upper().strip()
            # Files that were pasted together can begin a section twice.
            if "BEGIN" not in words or comments[-1:] != [words]:
                blocks.append([])
                comments.append(words)
        else:
            blocks[-1].append(Record(path, number, fields))
    return blocks, comments, False


def _may_be_bus(record: Record) -> bool:
    """Its number, base voltage and type are numbers."""
    return bool(record.text(0)) and all(map(record.is_number, (0, 2, 3)))


def _require_titles(lines: list[tuple[int, str]], path: Path) -> None:
    """Titles are known only by their place, so a bus that stands there would be lost."""
    for place, (number, line) in enumerate(lines):
        record = Record(path, number, split_fields(line)[0])
        has_name_and_kv = "'" in line and record.text(2)
        if _may_be_bus(record) and (has_name_and_kv or record.text(3) in ("1", "2", "3", "4")):
            missing = "a title line is missing" if place else "both title lines are missing"
            raise record.error(f"{missing}: this is a bus, and 2 lines of title, which may be blank, must come first")


def _is_left_out(name: str, block: list[Record], comment: str) -> bool:
    """Whether the block where a newer section is due is already the next section. The comment above it may say."""
    if "BEGIN" in comment:
        following = _SECTIONS[_SECTIONS.index(name) + 1].upper()
        return re.match(rf" +(NON-?TRANSFORMER |AC )?{following}", comment.partition("BEGIN")[2]) is not None
    # Switching devices begin with a bus number, as the next section does. The other newer records begin with a name.
    return name != "switching device" and any(line.text(0).isdigit() and _may_be_bus(line) for line in block)


def _names(version: int, blocks: list[list[Record]], comments: list[str]) -> list[str]:
    """The sections that this file has, in order."""
    names = list[str]()
    for name in _SECTIONS:
        at = len(names)
        if name in _SINCE and (
            version < _SINCE[name] or (at < len(blocks) and _is_left_out(name, blocks[at], ["", *comments][at]))
        ):
            continue
        names.append(name)
    return names


def read_raw(text: str, path: Path) -> Raw:
    if text.count("\n") > _MOST_LINES:
        raise InputError(f"{path}: has more than the limit of {_MOST_LINES} lines")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")]
    if not text.strip() or not lines:
        raise InputError(f"{path}: is empty")
    while not lines[0][1].strip() and len(lines) > 1:
        del lines[0]
    fields, comment = split_fields(lines[0][1])
    head = Record(path, lines[0][0], fields)
    version = _version(head, comment or "")
    _require_titles(lines[1 : 1 + _TITLE_LINES], path)
    blocks, comments, has_end = _blocks(lines[1 + _TITLE_LINES :], path)
    names = _names(version, blocks, comments)
    if not has_end and len(comments) <= names.index("switched shunt"):
        raise InputError(f"{path}: ends in its {names[len(comments)]} data, with no Q; is it cut short?")
    sections = {name: list[Record]() for name in _SECTIONS} | dict(zip(names, blocks))
    raw = Raw(version, head.positive(1, 100.0), head.number(5, 0.0) or None, sections)
    if (buses := raw.records("bus")) and not _may_be_bus(buses[0]):
        raise buses[0].error("should be the first bus; is it a third title line? A RAW file has exactly 2")
    return raw
