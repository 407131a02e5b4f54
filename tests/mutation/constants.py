"""The mutants that mutmut leaves out: numbers outside any plain function, which is where the limits are."""

import ast
import multiprocessing
import os
import sys
from importlib.machinery import SourceFileLoader

import pytest

from mutation.targets import PYTEST_FLAGS, ROOT, Mutant


def _numbers(node):
    if isinstance(node, ast.Constant) and type(node.value) in (int, float):
        yield node
    elif not isinstance(node, ast.FunctionDef) or node.decorator_list:
        for child in ast.iter_child_nodes(node):
            yield from _numbers(child)


def _changed(value):
    return value * 1.1 if value and isinstance(value, float) else value + 1


def _tests_pass(tests, file, text):
    """In a process of its own, which imports `text` in place of the file."""
    path, get_code = ROOT / file, SourceFileLoader.get_code
    SourceFileLoader.get_code = lambda loader, name: (
        compile(text, path, "exec") if loader.path == str(path) else get_code(loader, name)
    )
    # The venv may have another checkout installed, whose files would be imported unchanged.
    sys.path.insert(0, str(ROOT / file.partition("/")[0]))
    os.chdir(ROOT)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    # To rewrite asserts, pytest would load the bench's package by itself, since that holds a plugin.
    return pytest.main(["-x", "--assert=plain", "--timeout=60", *PYTEST_FLAGS, *tests]) == 0


def _edits(sources):
    for file in sources:
        lines = (ROOT / file).read_bytes().splitlines()
        for number in _numbers(ast.parse((ROOT / file).read_text())):
            at, value = number.lineno - 1, _changed(number.value)
            line = lines[at][: number.col_offset] + f"{value:.10g}".encode() + lines[at][number.end_col_offset :]
            yield file, b"\n".join([*lines[:at], line, *lines[at + 1 :]]), line.decode().strip()


def mutants(target, jobs):
    import hypothesis.strategies  # noqa: F401  (loaded once, for every mutant's process)
    import scipy.linalg  # noqa: F401

    edits, first = list(_edits(target.sources)), target.sources[0]
    with multiprocessing.get_context("fork").Pool(jobs, maxtasksperchild=1) as pool:
        if not pool.apply(_tests_pass, (target.tests, first, (ROOT / first).read_bytes())):
            sys.exit("The tests fail with nothing mutated.")
        passes = pool.starmap(_tests_pass, [(target.tests, file, text) for file, text, _ in edits], chunksize=1)
    return [Mutant(file, line, not passed) for (file, _, line), passed in zip(edits, passes)]
