import contextlib
import io
import json
import os
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from ffc_cli.main import main

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests/data"
# The default recipe's bundle for `ieee14`, with its fence and its evidence, and the key that signed it.
POLICY, POLICY_KEY = DATA / "v2/default/policy.ffc", DATA / "v2/default/key.pub"
# Of the first release, which had no fence.
UNFENCED_POLICY = DATA / "v1/policy.ffc"
FFC = [sys.executable, "-m", "ffc_cli"]


def slow(*values):
    """One case of a parametrised test that only `make test-all` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def shared(name):
    """Other people's data, which is read in place and never copied into this project."""
    path = Path(os.environ.get("FFC_SHARED", ROOT.parent / "shared")) / name
    if not path.exists():
        pytest.skip(f"third-party data is not at {path}; set FFC_SHARED")
    return path


@dataclass
class Done:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def ffc(*arguments, code=0):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        done = Done(main([str(argument) for argument in arguments]), out.getvalue(), err.getvalue())
    assert code is None or done.code == code, done
    return done


def refused(*arguments):
    """The one line with which bad input is refused."""
    (line,) = ffc(*arguments, code=2).err.splitlines()
    return line


def eventually(condition, timeout_s=20, each=lambda: time.sleep(0.02)):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        each()
    return value
