"""What the benchmarks share. Import it first: it sets the thread count and finds the tests' helpers."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
ROOT = Path(__file__).resolve().parents[1]
STORED = ROOT / "tests/data/v1"
sys.path.insert(0, str(ROOT / "tests"))


class Failed(SystemExit):
    """A command gave no output. This holds its last words."""


def work_in(name):
    folder = ROOT / "out/benchmarks" / name
    subprocess.run(["rm", "-rf", folder], check=True)
    folder.mkdir(parents=True)
    os.chdir(folder)
    # So that no benchmark finds its events measured already.
    os.environ["XDG_CACHE_HOME"] = str(folder / "cache")


def _run(arguments):
    start = time.perf_counter()
    command = [sys.executable, "-m", "ffc_cli", *map(str, arguments), "--json"]
    with tempfile.TemporaryFile("w+") as errors:
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors) as process:
            out = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        if not out:
            errors.seek(0)
            last_words = "".join(errors.readlines()[-1:]).strip()
            raise Failed(f"{' '.join(command)} ended with {os.waitstatus_to_exitcode(status)}: {last_words}")
    return json.loads(out), time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6, usage.ru_utime + usage.ru_stime


def measured(*arguments):
    """Run `ffc ... --json` as a process: its output, its seconds and its peak memory in MB."""
    return _run(arguments)[:3]


def reach_mw(bundle):
    """The largest step that its envelope holds everywhere, at nominal inertia."""
    from ffc_edge.model.bundle import ENVELOPE, read_bundle

    return min(row["policy_mw"] for row in read_bundle(bundle).table(ENVELOPE)["largest_step"] if row["inertia"] == 1)


def step(name, *arguments):
    """The processor's time is that of all cores together, and the memory that of the largest process."""
    output, _, megabytes, processor_s = _run(arguments)
    print(f"  {name}: {processor_s:.0f} s of processor time, {megabytes:.0f} MB", flush=True)
    return output
