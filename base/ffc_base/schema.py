"""TOML and JSON tables into frozen dataclasses, with errors that name the key.

A dataclass is the schema: its annotations give the types and ranges, its defaults the optional keys,
and `__post_init__` raises `Invalid` for rules across keys. Unknown keys are refused, because a
misspelt limit that is silently ignored is worse than none.
"""

import dataclasses
import difflib
import functools
import json
import math
import re
import tomllib
import types
import typing
from typing import Annotated, Any, Literal, TypeVar

from ffc_base.errors import InputError

T = TypeVar("T")
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}
# As a field's metadata: the program sets this field, and a file cannot.
NOT_A_KEY = {"is_key": False}


class TooNew(InputError):
    """A later release wrote it."""


class Invalid(Exception):
    def __init__(self, place: str, cause: str) -> None:
        super().__init__(f"{place}: {cause}" if place else cause)
        self.place, self.cause = place, cause


@dataclasses.dataclass(frozen=True)
class Range:
    low: float
    high: float = 1e12

    def check(self, value: float, place: str) -> None:
        if value < self.low:
            bound = "above 0" if self.low == 1e-9 else f"at least {self.low:g}"
            raise Invalid(place, f"must be {bound}, not {value}")
        if value > self.high:
            raise Invalid(place, f"must be at most {self.high:g}, not {value}")


Positive = Annotated[float, Range(1e-9)]
NonNegative = Annotated[float, Range(0)]
Fraction = Annotated[float, Range(0, 1)]
MAX_IDCODE = 65534
Idcode = Annotated[int, Range(1, MAX_IDCODE)]
# As far as a float, and so MATLAB or JSON, counts exactly.
MAX_BUS = 2**53 - 1
Bus = Annotated[int, Range(1, MAX_BUS)]
Identifier = Annotated[str, "It is often a whole number, and may then be typed without quotes."]


# tomllib's time grows with the square of the number of a key's dotted parts.
_MOST_KEY_PARTS = 100
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?:\.\s*+{_KEY_PART}\s*+){{{_MOST_KEY_PARTS}}}")


def parse_toml(text: str, source: str) -> dict[str, Any]:
    # A failed copy leaves an empty file, which must not pass as "all defaults".
    if not text.strip():
        raise InputError(f"{source}: is empty")
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{source}: line {line}: a key has over {_MOST_KEY_PARTS} parts")
    try:
        return tomllib.loads(text.replace("\xa0", " "))  # text pasted from a page has no-break spaces
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid TOML: {error}") from None


def parse_json(text: str | bytes, source: str) -> dict[str, Any]:
    try:
        table = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON: {error}") from None
    if not isinstance(table, dict):
        raise InputError(f"{source}: must hold a JSON object")
    return table


def load(cls: type[T], table: dict[str, Any], source: str, newest: int = 1) -> T:
    """Build a stored format, whose `format` key says which version wrote it."""
    require_known_format(table, source, newest)
    return build(cls, table, source)


def require_known_format(table: dict[str, Any], source: str, newest: int) -> None:
    version = next((value for key, value in table.items() if key.lower() == "format"), 1)
    if type(version) is not int or version < 1:
        raise InputError(f"{source}: format: must be a whole number from 1, not {version!r}")
    if version > newest:
        raise TooNew(f"{source}: format {version} is newer than this release reads ({newest}); upgrade ffc-toolchain")


def build(cls: type[T], table: Any, source: str) -> T:
    try:
        return typing.cast(T, _convert(cls, table, ""))
    except Invalid as error:
        raise InputError(f"{source}: {error}") from None


def require_unique(values: typing.Iterable[object], place: str) -> None:
    seen = set()
    for value in values:
        if value in seen:
            raise Invalid(place, f"{value} appears twice")
        seen.add(value)


def _convert(hint: Any, value: Any, place: str) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if hint is Any:
        return value
    if hint == Identifier:
        return _convert(str, str(value) if type(value) is int else value, place).strip()
    if origin is Annotated:
        value = _convert(arguments[0], value, place)
        arguments[1].check(value, place)
        return value
    if origin in (typing.Union, types.UnionType):
        return None if value is None else _convert(arguments[0], value, place)
    if origin is Literal:
        for choice in arguments:
            if value == choice or (isinstance(value, str) and value.strip().lower() == choice):
                return choice
        raise Invalid(place, f"must be one of {', '.join(map(str, arguments))}, not {value!r}")
    if origin is tuple:
        if not isinstance(value, list | tuple):
            raise Invalid(place, "must be a list, in [ ] (a list of tables is headed [[name]])")
        return tuple(_convert(arguments[0], item, f"{place}[{n}]") for n, item in enumerate(value, 1))
    if origin is dict or dataclasses.is_dataclass(hint):
        if not isinstance(value, dict):
            raise Invalid(place, "must be a table")
        if origin is dict:
            return {key: _convert(arguments[1], item, _join(place, key)) for key, item in value.items()}
        return _convert_table(hint, value, place)
    return _convert_scalar(hint, value, place)


def _convert_scalar(hint: type, value: Any, place: str) -> Any:
    if type(value) is float and not math.isfinite(value):
        raise Invalid(place, f"must be finite, not {value}")
    if hint is float and type(value) is int and abs(value) < 1e300:
        return float(value)
    if hint is int and type(value) is float and value.is_integer():
        return int(value)
    if isinstance(value, hint) and (hint is bool or not isinstance(value, bool)):
        return value
    raise Invalid(place, f"must be {_KINDS[hint]}, not {value!r:.60}")


@functools.cache
def _hints(cls: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(cls, include_extras=True)
    return {field.name: hints[field.name] for field in dataclasses.fields(cls) if field.metadata != NOT_A_KEY}


def _convert_table(cls: Any, table: dict[str, Any], place: str) -> Any:
    hints, values = _hints(cls), {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        if name not in hints:
            near = difflib.get_close_matches(name, hints, n=1)
            advice = f"did you mean {near[0]}?" if near else f"known keys: {', '.join(hints)}"
            raise Invalid(_join(place, key), f"unknown key; {advice}")
        if name in values:
            raise Invalid(_join(place, key), "given twice, in different spellings")
        values[name] = _convert(hints[name], value, _join(place, name))
    for field in dataclasses.fields(cls):
        if field.name not in values and field.default is field.default_factory is dataclasses.MISSING:
            raise Invalid(_join(place, field.name), "is missing")
    try:
        return cls(**values)
    except Invalid as error:
        raise Invalid(_join(place, error.place), error.cause) from None


def _join(place: str, key: str) -> str:
    return f"{place}.{key}" if place and key else place or key
