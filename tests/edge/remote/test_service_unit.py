"""The unit that the kit installs."""

import os
import shutil
import subprocess
from pathlib import Path

from ffc_edge.remote.kit import DEPLOY


def test_systemd_accepts_the_unit_and_rates_it_as_hardened(tool):
    unit = (DEPLOY / "ffc-edge.service").read_text().replace("/opt/ffc/bin/ffc", "/bin/true")
    Path("ffc-edge.service").write_text(unit)
    verified = subprocess.run([tool("systemd-analyze"), "verify", "./ffc-edge.service"], capture_output=True, text=True)
    assert verified.returncode == 0 and "ffc-edge" not in verified.stderr
    rated = subprocess.run(
        [tool("systemd-analyze"), "security", "--offline=true", "--threshold=25", "./ffc-edge.service"],
        capture_output=True,
    )
    assert rated.returncode == 0, rated.stdout[-200:]


def test_the_drivers_of_the_allowed_usb_devices_are_loaded_before_the_unit_starts():
    lines = (DEPLOY / "ffc-edge.service").read_text().splitlines()
    for key in ("Wants=", "After="):
        (line,) = (line for line in lines if line.startswith(key))
        assert "modprobe@usbserial.service" in line and "modprobe@cdc_acm.service" in line


def test_the_installer_refuses_a_32_bit_system_that_calls_itself_aarch64():
    shutil.copytree(DEPLOY, "kit")
    Path("kit/python-version").write_text("3.11\n")
    subprocess.run("sha256sum site.toml >SHA256SUMS", shell=True, cwd="kit", check=True)
    python = Path("python").resolve()
    python.write_text('#!/bin/sh\ncase "$2" in *calcsize*) echo 32 ;; *) echo aarch64 3.11 ;; esac\n')
    python.chmod(0o755)
    variables = os.environ | {
        "PYTHON": str(python),
        "SERVICE": "no",
        "PREFIX": f"{python}-opt",
        "DEVICE": f"{python}-var",
    }
    assert (
        "needs a 64-bit system"
        in subprocess.run(["sh", "kit/install.sh"], env=variables, capture_output=True, text=True).stderr
    )
