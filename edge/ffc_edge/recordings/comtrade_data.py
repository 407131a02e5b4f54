"""One channel of a COMTRADE data file as rows. Only the samples that the configuration announces are read."""

import io
import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ffc_base.files import MIB
from ffc_base.schema import Invalid
from ffc_edge.recordings.comtrade_config import Channel, Config
from ffc_edge.recordings.rows import ROW, Block, Rows
from ffc_edge.recordings.series import counted
from ffc_edge.recordings.timestamps import SECOND_US

Samples = tuple[Block, Block, Block]  # numbers, stamps and counts
# The type of an analogue value, and its lowest, which marks it as missing.
_BINARY = {"BINARY": ("<i2", -(1 << 15)), "BINARY32": ("<i4", -(1 << 31)), "FLOAT32": ("<f4", -3.4028235e38)}
# Recorders fill a file's last block with nulls, or with the end-of-file mark of DOS.
_TEXT_PADDING = " \t\n\0\x1a"


def _marks_of_missing(config: Config, channel: Channel) -> list[int]:
    """An empty field, and a binary type's lowest value, are missing in every edition. These are the other marks.

    Recorders mix the editions up, so another edition's mark counts too if the channel's range leaves it out.
    """
    if config.kind != "ASCII":
        return [-1] * (config.kind == "BINARY" and config.edition == 1991)
    own = 999999 if config.edition == 1991 else 99999 if config.edition < 2013 else None
    return [mark for mark in (99999, 999999) if mark == own or mark > channel.most]


class DataFile:
    """It is read from where `file` stands. `surplus` says afterwards how much follows the announced samples."""

    def __init__(self, file: io.BufferedReader, first_line: int, config: Config, channel: int) -> None:
        self._file, self._first_line, self._config, self._channel = file, first_line, config, channel
        self.surplus = ""

    def samples(self) -> Iterator[Samples]:
        marks = _marks_of_missing(self._config, self._config.analogues[self._channel])
        for numbers, stamps, counts in self._text() if self._config.kind == "ASCII" else self._binary():
            yield numbers, stamps, np.where(np.isin(counts, marks), math.nan, counts)

    def _text(self) -> Iterator[Samples]:
        # Like JSON, the data begins with ASCII, so its first bytes show if an editor has saved it as UTF-16.
        with io.TextIOWrapper(self._file, json.detect_encoding(self._file.peek(4)[:4]), errors="replace") as text:
            pieces = enumerate(iter(lambda: text.readline(MIB), ""), self._first_line)
            lines = ((number, line) for number, line in pieces if line.strip(_TEXT_PADDING))
            announced = itertools.islice(lines, self._config.most_samples)
            while batch := [self._text_sample(*line) for line in itertools.islice(announced, 1024)]:
                numbers, stamps, counts = np.array(batch).T
                yield numbers, stamps, counts
            if more := sum(1 for _ in lines):
                self.surplus = counted(more, "line")

    def _text_sample(self, number: int, line: str) -> list[float]:
        if len(line := line.rstrip(_TEXT_PADDING)) >= MIB:
            raise Invalid(f"line {number}", "is longer than the limit of 1 MiB")
        try:
            if len(cells := line.split(",")) < 2 + len(self._config.analogues):
                raise ValueError
            return [float(cells[n].strip() or "nan") for n in (0, 1, 2 + self._channel)]
        except ValueError:
            raise Invalid(f"line {number}", f"is not a sample of {len(self._config.analogues)} channels") from None

    def _binary(self) -> Iterator[Samples]:
        config, (kind, missing) = self._config, _BINARY[self._config.kind]
        words = -(-config.digitals // 16)
        sample = np.dtype(
            [("n", "<u4"), ("at", "<u4"), ("values", kind, (len(config.analogues),)), ("bits", "<u2", (words,))]
        )
        size, left = sample.itemsize, config.most_samples
        while len(data := self._file.read(min(left, max(1, MIB // size)) * size)) >= size:
            left -= len(data) // size
            if len(samples := np.frombuffer(data, sample, _count_before_padding(data, size))):
                counts = samples["values"][:, self._channel]
                yield (
                    samples["n"].astype("f8"),
                    np.where(samples["at"] == 0xFFFFFFFF, math.nan, samples["at"]),
                    np.where(counts <= missing, math.nan, counts),
                )
        end = self._file.tell()
        if (more := self._file.seek(0, io.SEEK_END) - end) >= size:
            self.surplus = counted(more, "byte")


def _count_before_padding(data: bytes, size: int) -> int:
    """A file may end before its announced samples do. Padding is one byte repeated, which no numbered sample is."""
    whole = data[: len(data) // size * size]
    return -(-len(whole.rstrip(whole[-1:])) // size)


def _elapsed_us(config: Config, numbers: Block, stamps: Block) -> Block:
    """Where the configuration gives sampling rates, they rule, as the standard says."""
    if config.is_stamped:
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


def _stand_still(stamps: Block) -> bool:
    """They are all absent, or all the same."""
    return not (abs(np.diff(stamps)) > 0).any()


def rows_of(samples: Iterator[Samples], config: Config, channel: Channel, notes: list[str]) -> Rows:
    rows, counter = Rows(), _Counter()
    with np.errstate(all="ignore"):
        for numbers, stamps, counts in samples:
            if not len(rows) and config.is_stamped and all(rate for rate, _ in config.rates) and _stand_still(stamps):
                config = replace(config, is_stamped=False)
                notes.append("The samples have no time stamps, so the rate counts, though the number of rates is 0.")
            block = np.zeros(len(stamps), ROW)
            block["line"] = len(rows) + 1 + np.arange(len(stamps))
            elapsed_us = _elapsed_us(config, counter.places(numbers), stamps)
            if len(without := block["line"][~(abs(elapsed_us) < 1e16)]):
                raise Invalid(f"sample {without[0]}", "has no time stamp, and no sampling rate gives it one")
            block["time_us"] = config.start_us + elapsed_us.round().astype("i8")
            block["hz"] = counts.astype("f8") * channel.scale + channel.offset
            rows.append(block)
    return rows
