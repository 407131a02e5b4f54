"""The quick set of the simulated site, and that its invariants bite."""

import os
import subprocess
import sys

import pytest

from ffc_edge.control import controller, guard
from ffc_edge.service import recorder
from ffc_edge.service.record_format import encode_line
from ffc_edge.service.recorder import Recorder
from ffc_edge.service.runtime import Runtime
from ffc_edge.slots import device
from simulated_site import disk
from simulated_site.faults import FAULTS, NEEDS_MODBUS
from simulated_site.run import simulate
from simulated_site.site import Violation
from support.common import ROOT


@pytest.mark.parametrize("name", FAULTS)
def test_one_kind_of_fault(name):
    outcome = simulate(1, 150, [name], apart_s=10, modbus=NEEDS_MODBUS.get(name, True))
    assert outcome.counts["faults"] > 10 and outcome.counts["responses checked"]


@pytest.mark.parametrize("fenced", [False, True])
@pytest.mark.parametrize("modbus", [False, True])
def test_mixed_faults(modbus, fenced):
    """With faults this dense, a response is not due in every run."""
    runs = [simulate(seed, 400, list(FAULTS), apart_s=20, modbus=modbus, fenced=fenced).counts for seed in range(3)]
    assert all(counts["faults"] > 20 and counts["records replayed"] for counts in runs)
    assert sum(counts["responses checked"] for counts in runs) > 20


def test_a_seed_replays_exactly_in_another_process():
    script = f"from simulated_site.run import simulate; print(simulate(3, 120, {list(FAULTS)}, apart_s=5).digest)"
    variables = os.environ | {"PYTHONPATH": str(ROOT / "tests"), "PYTHONHASHSEED": "7"}
    other = subprocess.check_output([sys.executable, "-c", script], env=variables, text=True).strip()
    assert other == simulate(3, 120, list(FAULTS), apart_s=5).digest != simulate(4, 120, list(FAULTS), apart_s=5).digest


def unlimited(value, *_):
    return value


@pytest.mark.parametrize(
    ("invariant", "patches", "faults"),
    [
        ("size", [(guard, "limit_headroom", unlimited)], []),
        ("size", [(guard, "limit_size", unlimited)], []),
        ("response", [(guard, "limit_size", lambda size, _: min(size, 5))], []),
        ("record", [(Recorder, "_begin_record", lambda *_: None)], []),
        ("record", [(recorder, "encode_line", lambda line: encode_line(line).replace(",49.", ",48."))], []),
        ("model", [(Runtime, "run", lambda _: None)], []),
        ("model", [(Runtime, "run", lambda own: own._host.clock.sleep(999))], []),
        ("rate", [(guard, "limit_rise", lambda change, _: 2 * change if change > 0 else change)], []),
        ("rate", [(guard, "limit_fall", lambda change, _: 2 * change if change < 0 else change)], []),
        ("energy", [(guard, "limit_energy", unlimited)], []),
        ("quiet", [(guard, "limit_fall", lambda change, _: max(change, 0))], []),
        ("response", [(controller, "is_armed", lambda *_: False)], []),
        ("model", [(disk.File, "sync", lambda _: None)], ["flash"]),
        ("model", [(device.Device, "sweep", lambda own, _: own.disk.remove(own.folder / device.STATE))], ["flash"]),
    ],
)
def test_each_invariant_breaks_when_its_protection_is_removed(monkeypatch, invariant, patches, faults):
    for patch in patches:
        monkeypatch.setattr(*patch)
    with pytest.raises(Violation) as raised:
        simulate(
            1,
            150,
            faults,
            apart_s=10,
            modbus=False,
            fenced=False,
            inject_mw=900,
            absorb_mw=250,
            energy_mwh=1.5 if invariant == "energy" else 10,
        )
    assert raised.value.invariant == invariant
