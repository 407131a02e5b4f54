"""The unit that the kit installs."""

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
