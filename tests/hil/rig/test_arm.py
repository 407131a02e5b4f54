"""aarch64 CPython and the aarch64 TFLite wheel, under qemu. No timing here means anything."""

import pytest

from support.common import POLICY, ffc

pytestmark = [pytest.mark.arm, pytest.mark.xdist_group("arm")]


def test_x86_and_aarch64_give_the_same_verdicts_and_setpoints():
    ffc("hil", "run", POLICY, "--suite", "stress", "--save-baseline", "x86.json")
    result = ffc(
        "hil",
        "run",
        POLICY,
        "--suite",
        "stress",
        "--arm",
        "--baseline",
        "x86.json",
        "--tolerate-setpoint-mw",
        3,
        "--json",
    ).json
    assert (result["device"], result["verdict"], result["comparison"]["regressions"]) == ("arm", "pass", [])
