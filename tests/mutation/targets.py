"""What is mutated, and which tests must notice."""

from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PYTEST_FLAGS = ["-m", "not slow_for_mutants", "-p", "no:cacheprovider"]


class Target(NamedTuple):
    """Its paths are from the repository's root."""

    name: str
    sources: list[str]
    tests: list[str]


class Mutant(NamedTuple):
    file: str  # one of its target's sources
    line: str  # as the mutant has it
    is_killed: bool


def _files(*patterns):
    return [path.relative_to(ROOT).as_posix() for pattern in patterns for path in sorted(ROOT.glob(pattern))]


_DRIVER = [*_files("edge/ffc_edge/converters/*.py"), "edge/ffc_edge/converters/modbus/dispatch.py"]
TARGETS = [
    Target(
        "control",
        [*_files("edge/ffc_edge/control/*.py"), "hil/ffc_hil/verdict/judge.py"],
        ["tests/edge/control", "tests/hil/verdict/test_judge.py"],
    ),
    # Only the tests that are named after a source. The others in that folder need a whole site or a Modbus server.
    Target("converters", _DRIVER, _files(*(f"tests/edge/converters/test_{Path(file).name}" for file in _DRIVER))),
]
