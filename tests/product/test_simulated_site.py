"""The quick set of the simulated site, and that its invariants bite."""

import os
import random
import subprocess
import sys

import pytest

from ffc_edge.control import controller, guard
from ffc_edge.control.split import SplitWatch
from ffc_edge.control.swing import SwingWatch
from ffc_edge.converters.driver import Driver
from ffc_edge.converters.modbus.dispatch import Dispatch
from ffc_edge.service import recorder
from ffc_edge.service.record_format import encode_line
from ffc_edge.service.recorder import Recorder
from ffc_edge.service.runtime import Runtime
from ffc_edge.slots import device
from simulated_site import disk
from simulated_site.faults import FAULTS, NEEDS_MODBUS
from simulated_site.grid import Excursion, ScriptedGrid
from simulated_site.layout import Layout
from simulated_site.run import simulate
from simulated_site.site import Site, Violation
from simulated_site.swing import Swing
from support.common import ROOT
from support.sites import site_at_full_power

NEEDS_A_VENDOR = "gauge_gives_exceptions", "schedule_moves", "operator_takes_over"


@pytest.mark.slow
@pytest.mark.parametrize("name", FAULTS)
def test_one_kind_of_fault(name):
    maps = ("alder", "birch") if name in NEEDS_A_VENDOR else ("sunspec", "sunspec")
    # Faults this dense can excuse every response, and then the next seed is played too.
    runs = (
        simulate(seed, 150, [name], apart_s=10, modbus=NEEDS_MODBUS.get(name, True), maps=maps) for seed in (1, 2, 3)
    )
    assert any(run.counts["faults"] > 10 and run.counts["responses checked"] for run in runs)


@pytest.mark.slow
@pytest.mark.parametrize("fenced", [True, False, "early"])
@pytest.mark.parametrize("modbus", [True, False])
def test_mixed_faults(modbus, fenced):
    """With faults this dense, a response is not due in every run."""
    runs = [simulate(seed, 400, list(FAULTS), apart_s=20, modbus=modbus, fenced=fenced).counts for seed in range(3)]
    assert all(counts["faults"] > 20 and counts["records replayed"] for counts in runs)
    assert sum(counts["responses checked"] for counts in runs) > 20


def test_a_seed_replays_exactly_in_another_process():
    script = f"from simulated_site.run import simulate; print(simulate(3, 45, {list(FAULTS)}, apart_s=5).digest)"
    variables = os.environ | {"PYTHONPATH": str(ROOT / "tests"), "PYTHONHASHSEED": "7"}
    other = subprocess.check_output([sys.executable, "-c", script], env=variables, text=True).strip()
    assert other == simulate(3, 45, list(FAULTS), apart_s=5).digest != simulate(4, 45, list(FAULTS), apart_s=5).digest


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
        ("split", [(SplitWatch, "_opposes", lambda *_, **__: False)], ["split"]),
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


def test_a_swing_that_is_made_to_last_breaks_its_invariant(monkeypatch):
    monkeypatch.setattr(SwingWatch, "_is_kept_going", lambda _: False)
    with Site(random.Random(0), Layout(modbus=False, fenced=True), ScriptedGrid([])) as site:
        site.scheduler.run(3)
        Swing(site, 0.7)
        with pytest.raises(Violation, match="made to last"):
            site.scheduler.run(60)


@pytest.mark.parametrize(
    ("patch", "fault", "words"),
    [
        ((Dispatch, "note_control", lambda *_: None), "schedule", "is stepped from 0.0 to 300.0"),
        ((Driver, "_is_taken_away", False), "operator", "written over its operator"),
    ],
)
def test_a_step_that_the_grid_did_not_call_for_breaks_its_invariant(stack, monkeypatch, patch, fault, words):
    def play():
        site = site_at_full_power(stack, maps=("alder", "birch"))
        plant = site.converters["modbus1"]
        if fault == "schedule":
            plant.move_schedule(-100)
            plant.restart()
        else:
            plant.hand_to_the_operator(True)
            plant.operate(50)
        site.scheduler.run(6)

    with stack:
        play()
    monkeypatch.setattr(*patch)
    with pytest.raises(Violation) as raised:
        play()
    assert words in str(raised.value).splitlines()[-1]


def test_and_so_does_a_setpoint_that_lapses_though_the_converter_could_be_reached(stack, monkeypatch):
    site = site_at_full_power(stack)
    monkeypatch.setattr(Driver, "_due_write_mw", lambda *_: None)
    with pytest.raises(Violation, match=r"step: .* has dropped from 600"):
        site.scheduler.run(4)


def rise_near_nominal(at_s, change_mw):
    grid = ScriptedGrid([Excursion(start_s=30, depth_hz=0.46, fall_s=1, stay_s=1)])
    with Site(random.Random(0), Layout(), grid) as site:
        site.scheduler.run(at_s)
        assert abs(grid.deviation_hz(site.scheduler.now_s)) < 0.1
        site.inspector.check_rise(site.meters[0], change_mw)
        site.scheduler.run(0)
    return site.inspector


def test_a_rise_near_nominal_is_counted_when_a_real_event_has_set_out():
    assert rise_near_nominal(30.1, 5).early_rises == 1


@pytest.mark.parametrize(("at_s", "change_mw"), [(29.9, 5), (30.1, -5), (40, 5)], ids=["before", "wrong way", "after"])
def test_any_other_rise_near_nominal_breaks_the_invariant(at_s, change_mw):
    with pytest.raises(Violation, match=r"raised to .* on a quiet grid"):
        rise_near_nominal(at_s, change_mw)
