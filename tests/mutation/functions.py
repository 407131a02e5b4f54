"""The mutants of every function, by mutmut. It wants one source folder, so it works on a copy."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

from mutation.targets import PYTEST_FLAGS, ROOT, Mutant

_SURVIVED = ("survived", "no tests", "not checked", "suspicious", "skipped")


def _mutmut(work, *arguments, **options):
    return subprocess.run([sys.executable, "-m", "mutmut", *arguments], cwd=work, check=True, text=True, **options)


def _as_imported(file):
    """Without the folder that holds its package."""
    return Path(*Path(file).parts[1:])


def _stage(target, work):
    shutil.rmtree(work, ignore_errors=True)
    for source, copy in (
        ("edge/ffc_edge", "src/ffc_edge"),
        ("hil/ffc_hil", "src/ffc_hil"),
        ("tests",) * 2,
        ("docs",) * 2,
    ):
        shutil.copytree(ROOT / source, work / copy, ignore=shutil.ignore_patterns("__pycache__"))
    settings = {
        "source_paths": ["src"],
        "only_mutate": [f"src/{_as_imported(file)}" for file in target.sources],
        "also_copy": ["docs"],
        "pytest_add_cli_args": PYTEST_FLAGS,
        "pytest_add_cli_args_test_selection": target.tests,
    }
    table = "".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items())
    (work / "pyproject.toml").write_text(f"{(ROOT / 'pyproject.toml').read_text()}\n[tool.mutmut]\n{table}")


def _changed_line(work, name):
    """Where the mutant only takes a line away, that line behind a minus."""
    lines = _mutmut(work, "show", name, capture_output=True).stdout.splitlines()
    added, removed = ([line[1:].strip() for line in lines if line[:2] == sign + " "] for sign in "+-")
    return " ".join(added) or "- " + " ".join(removed)


def mutants(target, jobs):
    work = ROOT / "out/mutation" / target.name
    files = {".".join(_as_imported(file).with_suffix("").parts): file for file in target.sources}
    _stage(target, work)
    with (work / "mutmut.log").open("w") as log:
        _mutmut(work, "run", "--max-children", str(jobs), stdout=log, stderr=log)
    for row in _mutmut(work, "results", "--all", "true", capture_output=True).stdout.splitlines():
        name, _, status = row.strip().partition(": ")
        survived = status in _SURVIVED
        yield Mutant(files[name.rpartition(".")[0]], _changed_line(work, name) if survived else name, not survived)
