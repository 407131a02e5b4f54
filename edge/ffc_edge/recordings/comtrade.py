"""A frequency channel from COMTRADE (IEEE C37.111: 1991, 1999 and 2013), as .cfg with .dat or as one .cff."""

import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TypeVar

import numpy as np

from ffc_base.errors import InputError, cause_of
from ffc_base.files import MIB, decode, read_text
from ffc_base.schema import Invalid
from ffc_edge.recordings.frequency_csv import MAX_BYTES, lines_of
from ffc_edge.recordings.rows import ROW, Block, Rows
from ffc_edge.recordings.series import Choices, Series
from ffc_edge.recordings.timestamps import SECOND_US, Calendar, DateOrder

T = TypeVar("T")
Samples = tuple[Block, Block, Block]  # numbers, stamps and counts
MAX_CONFIG_BYTES = 4 * MIB
# The type of an analogue value, and what marks it as missing.
_BINARY = {"BINARY": ("<i2", -(1 << 15)), "BINARY32": ("<i4", -(1 << 31)), "FLOAT32": ("<f4", -3.4028235e38)}
_MISSING_TEXT = 99999
_SECTION = re.compile(rb"^--- *file type: *(\w+).*?---[ \t]*\r?\n", re.IGNORECASE | re.MULTILINE)
_ROCOF = re.compile(r"rocof|(?<![a-z])df|(hz|pu|rad)/s", re.IGNORECASE)


@dataclass(frozen=True)
class _Channel:
    name: str
    unit: str
    scale: float
    offset: float


@dataclass(frozen=True)
class _Config:
    analogues: list[_Channel]
    digitals: int
    rates: list[tuple[float, int]]  # samples a second, up to which sample
    start_us: int
    kind: str
    stamp_us: float
    edition: int


class _Lines:
    def __init__(self, text: str) -> None:
        self._lines, self._number = text.rstrip().split("\n"), 0

    def has_more(self) -> bool:
        return self._number < len(self._lines)

    def take(self, what: str, parse: Callable[[list[str]], T]) -> T:
        self._number += 1
        try:
            return parse([cell.strip() for cell in self._lines[self._number - 1].split(",")])
        except (ValueError, IndexError):
            raise Invalid(f"line {self._number}", f"should give {what}") from None


def _finite(text: str, least: float = -1e30) -> float:
    if not least <= (value := float(text or 0)) < 1e30:
        raise ValueError
    return value


def _start_us(cells: list[str], edition: int, order: DateOrder | None) -> tuple[int, bool]:
    """And whether the samples' stamps are in nanoseconds."""
    clock = ":".join(part.zfill(2) for part in cells[1].split(":"))
    date = re.sub(r"/([7-9]\d)$", r"/19\1", cells[0])
    usual: DateOrder = order or ("mdy" if edition == 1991 else "dmy")
    try:
        start_us = Calendar(usual).read_us(f"{date} {clock}")
    except ValueError:
        start_us = Calendar(order or ("dmy" if usual == "mdy" else "mdy")).read_us(f"{date} {clock}")
    return start_us, len(clock.partition(".")[2]) > 6


def _zone_us(cells: list[str]) -> int:
    parts = re.fullmatch(r"([+-]?)(\d\d?)(?:h(\d\d))?", cells[0].lower())
    return (int(parts[2]) * 60 + int(parts[3] or 0)) * int(parts[1] + "60") * SECOND_US if parts else 0


def _kind(cells: list[str]) -> str:
    if cells[0].upper() not in ("ASCII", *_BINARY):
        raise ValueError
    return cells[0].upper()


def _parse(text: str, order: DateOrder | None) -> _Config:
    lines = _Lines(text)
    edition = lines.take("the station", lambda c: int(c[-1]) if len(c) > 2 and c[-1].isdecimal() else 1991)
    counts = lines.take("the counts of channels, such as 3,2A,1D", lambda c: (int(c[1][:-1]), int(c[2][:-1])))
    analogues = [
        lines.take("an analogue channel", lambda c: _Channel(c[1], c[4], _finite(c[5]), _finite(c[6])))
        for _ in range(counts[0])
    ]
    digitals = len([lines.take("a status channel", lambda c: c[1]) for _ in range(counts[1])])
    lines.take("the nominal frequency", lambda c: _finite(c[0]))
    count = lines.take("the number of sampling rates", lambda c: int(c[0]))
    rates = [
        lines.take("a sampling rate and its last sample", lambda c: (_finite(c[0], 0), int(_finite(c[1], 0))))
        for _ in range(max(1, count))
    ]
    start_us, in_ns = lines.take("the date and time of the first sample", lambda c: _start_us(c, edition, order))
    lines.take("the date and time of the trigger", lambda c: c[1])
    kind = lines.take("ASCII, BINARY, BINARY32 or FLOAT32", _kind)
    factor = lines.take("the factor of the time stamps", lambda c: _finite(c[0], 0)) if lines.has_more() else 1.0
    zone_us = lines.take("the time zone", _zone_us) if lines.has_more() else 0
    stamp_us = (factor or 1.0) * (1e-3 if in_ns else 1)
    return _Config(analogues, digitals, rates, start_us - zone_us, kind, stamp_us, edition)


def _channel(config: _Config, wanted: str | None, notes: list[str]) -> int:
    channels, names = config.analogues, ", ".join(channel.name for channel in config.analogues)
    if wanted:
        if not (found := [n for n, own in enumerate(channels) if own.name.lower() == wanted.strip().lower()]):
            raise Invalid("", f"no channel {wanted!r} among: {names}")
        return found[0]
    likely = [n for n, own in enumerate(channels) if not _ROCOF.search(f"{own.name} {own.unit}")]
    found = [n for n in likely if channels[n].unit.lower() in ("hz", "mhz")]
    if not (found := found or [n for n in likely if re.search(r"freq|^f$", channels[n].name.lower())]):
        raise Invalid("", f"no channel is a frequency, and none is made from waveforms; it has: {names}")
    if len(found) > 1:
        notes.append(f"It is the first of {len(found)} frequency channels; --column chooses another.")
    return found[0]


def _text_samples(lines: Iterator[tuple[int, str]], config: _Config, channel: int) -> Iterator[Samples]:
    while batch := list(itertools.islice(lines, 1024)):
        pairs = []
        for number, line in batch:
            try:
                if len(cells := line.split(",")) < 2 + len(config.analogues):
                    raise ValueError
                pairs.append([float(cells[n].strip() or "nan") for n in (0, 1, 2 + channel)])
            except ValueError:
                raise Invalid(f"line {number}", f"is not a sample of {len(config.analogues)} channels") from None
        numbers, stamps, counts = np.array(pairs).T
        yield numbers, stamps, np.where((counts == _MISSING_TEXT) & (config.edition < 2013), math.nan, counts)


def _binary_samples(file: IO[bytes], config: _Config, channel: int) -> Iterator[Samples]:
    kind, missing = _BINARY[config.kind]
    words = -(-config.digitals // 16)
    sample = np.dtype(
        [("n", "<u4"), ("at", "<u4"), ("values", kind, (len(config.analogues),)), ("bits", "<u2", (words,))]
    )
    while len(data := file.read(max(1, MIB // sample.itemsize) * sample.itemsize)) >= sample.itemsize:
        samples = np.frombuffer(data, sample, len(data) // sample.itemsize)
        counts = samples["values"][:, channel]
        yield (
            samples["n"].astype("f8"),
            np.where(samples["at"] == 0xFFFFFFFF, math.nan, samples["at"]),
            np.where(counts <= missing, math.nan, counts),
        )


def _elapsed_us(config: _Config, numbers: Block, stamps: Block) -> Block:
    """Where the configuration gives sampling rates, they rule, as the standard says."""
    if not all(rate for rate, _ in config.rates):
        return stamps * config.stamp_us
    elapsed_us, before = np.zeros(len(numbers)), 1
    for count, (rate, last) in enumerate(config.rates, 1):
        most = math.inf if count == len(config.rates) else max(0, last - before)
        elapsed_us += np.clip(numbers - float(before), 0, most) * SECOND_US / rate
        before = max(before, last)
    return elapsed_us


class _Counter:
    """Each sample's place from 1. Where the file's own numbers jump by more than they usually do, some are missing."""

    def __init__(self) -> None:
        self._number, self._place, self._usual = math.nan, 0.0, 0.0

    def places(self, numbers: Block) -> Block:
        steps = np.nan_to_num(np.diff(numbers, prepend=self._number), nan=0, posinf=0)
        self._usual = self._usual or max(float(np.median(steps)), 1.0)
        places = self._place + np.cumsum(np.maximum(steps // self._usual, 1))
        self._number, self._place = numbers[-1], places[-1]
        return np.asarray(places)


def _rows(samples: Iterator[Samples], config: _Config, channel: _Channel) -> Rows:
    rows, counter = Rows(), _Counter()
    with np.errstate(all="ignore"):
        for numbers, stamps, counts in samples:
            block = np.zeros(len(stamps), ROW)
            block["line"] = len(rows) + 1 + np.arange(len(stamps))
            elapsed_us = _elapsed_us(config, counter.places(numbers), stamps)
            if len(without := block["line"][~(abs(elapsed_us) < 1e16)]):
                raise Invalid(f"sample {without[0]}", "has no time stamp, and no sampling rate gives it one")
            block["time_us"] = config.start_us + elapsed_us.round().astype("i8")
            block["hz"] = counts.astype("f8") * channel.scale + channel.offset
            rows.append(block)
    return rows


def _beside(path: Path, suffix: str) -> Path | None:
    """Whatever the letter case, since these files come from Windows."""
    wanted = path.with_suffix(suffix).name.lower()
    return min((other for other in path.parent.iterdir() if other.name.lower() == wanted), default=None)


def files_of(path: Path) -> list[Path]:
    """The configuration and the data, or the one .cff. None if it is no COMTRADE file."""
    suffix = path.suffix.lower()
    if suffix not in (".cfg", ".dat") or not path.is_file():
        return [path] * (suffix == ".cff")
    if suffix == ".dat":
        return [config, path] if (config := _beside(path, ".cfg")) else []
    return [path, _beside(path, ".dat") or path.with_suffix(".dat")]


def _sections(path: Path) -> tuple[str, int, int]:
    """Of a .cff: the configuration, and the byte and line at which the data starts."""
    with path.open("rb") as file:
        head = file.read(MAX_CONFIG_BYTES).replace(b"\xef\xbb\xbf", b"\n\n\n", 1)
    marks = list(_SECTION.finditer(head))
    kinds = [mark[1].upper() for mark in marks]
    if kinds[:1] != [b"CFG"] or b"DAT" not in kinds:
        raise Invalid("", "needs a CFG section and then a DAT section")
    start = marks[kinds.index(b"DAT")].end()
    text = decode(head[marks[0].end() : marks[1].start()], str(path), names_matter=False)
    return text, start, head[marks[0].start() : start].count(b"\n") + 1


def read_comtrade(path: Path, choices: Choices) -> Series:
    """As the file has it."""
    files, notes = files_of(path), list[str]()
    source = files[0]
    try:
        if len(files) == 1:
            text, first_byte, first_line = _sections(source)
        else:
            text, first_byte, first_line = read_text(source, MAX_CONFIG_BYTES, names_matter=False), 0, 1
        config = _parse(text, choices.order)
        chosen, source = _channel(config, choices.column, notes), files[-1]
        if source.stat().st_size > MAX_BYTES:
            raise Invalid("", f"larger than the limit of {MAX_BYTES // MIB} MiB")
        with source.open("rb") as file:
            file.seek(first_byte)
            if config.kind == "ASCII":
                samples = _text_samples((own for own in lines_of(source) if own[0] >= first_line), config, chosen)
            else:
                samples = _binary_samples(file, config, chosen)
            rows = _rows(samples, config, channel := config.analogues[chosen])
    except OSError as error:
        raise InputError(f"{source}: {cause_of(error)}") from None
    except Invalid as error:
        raise InputError(f"{source}: {error}") from None
    if len(rows) != config.rates[-1][1]:
        notes.append(f"{source.name} has {len(rows)} whole samples, where {config.rates[-1][1]} are announced.")
    return Series(f"{channel.name} ({channel.unit})" if channel.unit else channel.name, rows, notes, "sample")
