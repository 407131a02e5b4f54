"""Installed outside the checkout, as users do. These need a package index."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ffc_hil.bench import Bench
from ffc_hil.rig.bench_file import BenchFile
from support.common import POLICY, ROOT, ffc
from support.models import one_bus_case_text, stored_run_at_one_bus

pytestmark = pytest.mark.install


def run(*command, code=0):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == code, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout + done.stderr


def install(*requirements):
    run(sys.executable, "-m", "venv", "--without-pip", "env")
    pip("install", "--no-compile", *requirements)
    return Path("env/bin/ffc").resolve()


def pip(*arguments):
    return run(sys.executable, "-m", "pip", "--python", "env/bin/python", *arguments)


def benched(program, bundle=POLICY):
    with Bench(bundle, BenchFile(command=(str(program),))) as bench:
        return bench.run("demo").result.verdict


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


def test_a_plain_install_runs_the_edge_on_either_runtime_and_names_missing_extras(wheel):
    program = install(wheel)
    installed = {line.split("==")[0].lower() for line in pip("list", "--format=freeze").split()}
    assert not installed & {"torch", "scipy", "onnx", "matplotlib", "numba", "pymodbus"}
    assert benched(program) == "pass"
    assert "pip install 'ffc-toolchain[train]'" in run(program, "train", "--out", "run", code=2)
    assert "pip install 'ffc-toolchain[hil]'" in run(program, "hil", "run", POLICY, code=2)
    if sys.version_info[:2] != (3, 11):
        pytest.skip("tflite-runtime has no wheel after Python 3.11")
    pip("uninstall", "--yes", "ai-edge-litert")
    pip("install", "--no-compile", "tflite-runtime", "numpy<2")
    assert benched(program) == "pass"
    for precision in ("int16x8", "float32"):
        ffc("export", stored_run_at_one_bus(), "--out", "other.ffc", "--precision", precision, "--no-envelope")
        assert benched(program, "other.ffc") == "pass"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_the_whole_chain(wheel, source):
    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    program = install(f"{wheel}[all]" if source == "wheel" else f"ffc-toolchain[all] @ git+{ROOT.as_uri()}")
    assert str(ROOT) not in run("env/bin/python", "-c", "import ffc_cli; print(ffc_cli.__file__)")
    Path("a.toml").write_text(one_bus_case_text().replace("[limits]\n", "[limits]\nwindow_s = 5\n"))
    run(program, "train", "--case", "a.toml", "--out", "run", "--rounds", 16, "--polish-steps", 60)
    run(program, "export", "run", "--out", "policy.ffc", "--no-envelope")
    assert "PASS: 3 of 3" in run(program, "hil", "run", "policy.ffc", "--suite", "demo")
    shutil.rmtree("env")
