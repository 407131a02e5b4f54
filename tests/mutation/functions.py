"""The mutants of every function, by mutmut. It wants one source folder, so it works on a copy."""

import json
import shutil
import subprocess
import sys

from mutation.targets import PYTEST_FLAGS, ROOT, SOURCES, TESTS, Mutant

WORK = ROOT / "out/mutation"
_SURVIVED = ("survived", "no tests", "not checked", "suspicious", "skipped")


def _mutmut(*arguments, **options):
    return subprocess.run([sys.executable, "-m", "mutmut", *arguments], cwd=WORK, check=True, text=True, **options)


def _stage():
    shutil.rmtree(WORK, ignore_errors=True)
    for source, copy in (
        ("edge/ffc_edge", "src/ffc_edge"),
        ("hil/ffc_hil", "src/ffc_hil"),
        ("tests",) * 2,
        ("docs",) * 2,
    ):
        shutil.copytree(ROOT / source, WORK / copy, ignore=shutil.ignore_patterns("__pycache__"))
    settings = {
        "source_paths": ["src"],
        "only_mutate": ["/".join(("src", *path.relative_to(ROOT).parts[1:])) for path in SOURCES],
        "also_copy": ["docs"],
        "pytest_add_cli_args": PYTEST_FLAGS,
        "pytest_add_cli_args_test_selection": TESTS,
    }
    table = "".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items())
    (WORK / "pyproject.toml").write_text(f"{(ROOT / 'pyproject.toml').read_text()}\n[tool.mutmut]\n{table}")


def _changed_line(name):
    """Where the mutant only takes a line away, that line behind a minus."""
    lines = _mutmut("show", name, capture_output=True).stdout.splitlines()
    added, removed = ([line[1:].strip() for line in lines if line[:2] == sign + " "] for sign in "+-")
    return " ".join(added) or "- " + " ".join(removed)


def mutants():
    _stage()
    with (WORK / "mutmut.log").open("w") as log:
        _mutmut("run", stdout=log, stderr=log)
    for row in _mutmut("results", "--all", "true", capture_output=True).stdout.splitlines():
        name, _, status = row.strip().partition(": ")
        survived = status in _SURVIVED
        yield Mutant(name.split(".")[-2] + ".py", _changed_line(name) if survived else name, not survived)
