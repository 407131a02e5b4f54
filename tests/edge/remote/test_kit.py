"""The offline kit, installed on aarch64 under qemu."""

import os
import subprocess
import tarfile
from pathlib import Path

import pytest

from ffc_hil.bench import Bench
from ffc_hil.rig import arm
from ffc_hil.rig.bench_file import BenchFile
from support.common import POLICY, POLICY_KEY, ffc

pytestmark = [pytest.mark.arm, pytest.mark.xdist_group("arm")]


def test_the_offline_kit_installs_a_device_that_takes_a_flash_and_passes_the_bench(tmp_path):
    arm.prepare()
    ffc("kit", "--out", "kit.tar.gz")
    with tarfile.open("kit.tar.gz") as archive:
        archive.extractall(filter="data")
    # No variable of ours reaches the installer, so it has no index or proxy to fall back on.
    variables = {
        "PATH": os.environ["PATH"],
        "SERVICE": "no",
        "PREFIX": f"{tmp_path}/opt",
        "DEVICE": f"{tmp_path}/device",
    }

    def install(python):
        return subprocess.run(
            ["ffc-kit/install.sh"], env=variables | {"PYTHON": python}, capture_output=True, text=True
        )

    assert "this kit is for aarch64" in install("python3").stderr
    done = install(str(arm.cache_folder() / "python"))
    assert done.returncode == 0, done.stderr
    program = str(tmp_path / "opt/bin/ffc")
    subprocess.run([program, "flash", POLICY, "--to", "device", "--trust", POLICY_KEY], check=True)
    assert "shadow" in subprocess.check_output([program, "edge", "check", "--device", "device", "--offline"], text=True)
    with Bench(POLICY, BenchFile(device="local", command=(program,))) as bench:
        assert bench.run("demo").result.verdict == "pass"
    Path("ffc-kit/site.toml").write_text("damaged")
    assert "the kit is damaged" in install("python3").stderr
