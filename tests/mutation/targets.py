"""What is mutated, and which tests must notice."""

from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
SOURCES = [*sorted(ROOT.glob("edge/ffc_edge/control/*.py")), ROOT / "hil/ffc_hil/verdict/judge.py"]
TESTS = ["tests/edge/control", "tests/hil/verdict/test_judge.py"]
PYTEST_FLAGS = ["-m", "not slow_for_mutants", "-p", "no:cacheprovider"]


class Mutant(NamedTuple):
    file: str
    line: str  # as the mutant has it
    is_killed: bool
