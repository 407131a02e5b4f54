"""An edge that the bench starts leaves nothing behind, however the bench ends."""

import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from ffc_base.errors import InputError
from ffc_hil.rig.bench_file import BenchFile
from ffc_hil.rig.device import LocalEdge
from support.common import POLICY, eventually, slow

STAYS = "/bin/sh", "-c", "sleep 600; true"
# Wrappers that make a process group of their own, and that signal theirs.
TIMED = "timeout", "600", *STAYS
DIES = "/bin/sh", "-c", "kill 0"
# One bench after another, each struck one line of the rig's code later, until one gets through. It prints how many.
_STRUCK_AT_EVERY_LINE = """
import contextlib, itertools, os, sys, time
from ffc_edge.model.bundle import read_bundle
from ffc_hil.rig import device
from ffc_hil.rig.bench_file import BenchFile

bundle, number, command = read_bundle(sys.argv[1]), int(sys.argv[2]), tuple(sys.argv[3:])

def bench(fatal_line):
    lines = itertools.count()
    def strike(frame, event, _):
        if os.path.dirname(frame.f_code.co_filename) == os.path.dirname(device.__file__):
            if event == "line" and next(lines) == fatal_line:
                os.kill(os.getpid(), number)
            return strike
    sys.settrace(strike)
    edge = device.LocalEdge(BenchFile(command=command), bundle, "pmu", "setpoints", None)
    with contextlib.suppress(device.DeviceFailure):
        edge.require_alive()
        while "kill 0" in command:
            time.sleep(0.01)
            edge.require_alive()
    edge.close()

for fatal_line in range(1000):
    if not os.fork():
        bench(fatal_line)
        os._exit(0)
    if not (status := os.wait()[1]):
        break
    assert os.waitstatus_to_exitcode(status) == -number
print(fatal_line)
"""


def running_with(scratch):
    """Whatever a bench has started, and whatever that has."""
    found = psutil.process_iter(["environ"])
    return [own for own in found if (own.info["environ"] or {}).get("TMPDIR") == str(scratch)]


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield folder
    for process in running_with(folder):
        process.kill()


@pytest.mark.parametrize(
    ("command", "number"),
    [(TIMED, signal.SIGKILL), slow(DIES, signal.SIGKILL), slow(STAYS, signal.SIGINT)],
    ids=["killed", "killed after its edge", "Ctrl-C"],
)
def test_a_bench_that_is_struck_at_any_moment_leaves_no_process_and_no_file(scratch, command, number):
    arguments = [sys.executable, "-c", _STRUCK_AT_EVERY_LINE, POLICY, str(number.value), *command]
    done = subprocess.run(arguments, capture_output=True, text=True, start_new_session=True)
    assert done.returncode == 0 and int(done.stdout) > 15, done.stderr
    eventually(lambda: not running_with(scratch) and not os.listdir(scratch))


@pytest.mark.parametrize("command", [STAYS, TIMED])
def test_closing_ends_what_a_wrapper_has_started_too(scratch, bundle, command, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", scratch.name)
    edge = LocalEdge(BenchFile(command=command), bundle, "pmu", "setpoints", None)
    eventually(lambda: "sleep" in [process.name() for process in running_with(scratch)])
    monkeypatch.chdir("/")
    edge.close()
    edge.close()
    assert not os.listdir(scratch)
    eventually(lambda: not running_with(scratch))


def test_a_command_that_cannot_start_is_named_and_leaves_nothing(scratch, bundle):
    with pytest.raises(InputError, match="nowhere: cannot start the edge"):
        LocalEdge(BenchFile(command=(str(Path("nowhere").resolve()),)), bundle, "pmu", "setpoints", None)
    assert not os.listdir(scratch) and not running_with(scratch)
