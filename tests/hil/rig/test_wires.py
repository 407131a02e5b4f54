"""Ptys, real ports and played converters."""

import contextlib
import json
import time
from pathlib import Path

import pytest

from ffc_hil.rig.wire import PtyWire
from ffc_hil.verdict.compare import Tolerances, compare
from support.bench import run
from support.common import POLICY, ffc, refused
from support.lines import cabled_edge, free_ports
from support.models import saved, scaled


def test_a_pty_is_paced_at_the_baud_rate(stack):
    wire = stack.enter_context(contextlib.closing(PtyWire(9600, paced=True)))
    start = time.perf_counter()
    wire.send(bytes(96))
    while (wait_s := wire.pump()) is not None:
        time.sleep(wait_s)
    assert time.perf_counter() - start >= 0.099


@pytest.mark.parametrize("settings", [{"number_format": "integer"}, {"sunspec": True}])
def test_other_ways_of_wiring_give_the_same_result(demo, settings):
    comparison = compare(demo, run(**settings).result, Tolerances(round_trip_s=9, setpoint_mw=10))
    assert comparison.regressions == []


def test_on_real_ports_it_waits_for_rest_between_tests_and_checks_the_model(stack, demo, bundle, tmp_path):
    _, ports = cabled_edge(stack, "--bundle", POLICY)
    Path("a.toml").write_text("[[test]]\nbuses = [14]\nsizes_mw = [1000, -1000]\nduration_s = 2")
    flags = ["--pmu", ports["pmu_port"], "--setpoints", ports["setpoint_port"], "--lockstep"]
    assert ffc("hil", "run", POLICY, "--suite", "a.toml", *flags, "--json").json["model_confirmed"]
    assert run(**ports).result.outcomes == demo.outcomes
    other = saved(scaled(bundle, 0.5), tmp_path / "other.ffc")
    assert f"but the device runs '{bundle.model_id}'" in refused("hil", "run", other, "--suite", "demo", *flags)


def test_it_plays_sunspec_converters_for_a_device_on_real_ports(stack):
    played = {bus: f"tcp://127.0.0.1:{port}" for bus, port in enumerate(free_ports(2), 1)}
    Path("site.toml").write_text(
        "".join(f'[[converter]]\nbus = {b}\nsunspec = {{ port = "{p}", base_mw = 200 }}\n' for b, p in played.items())
    )
    _, ports = cabled_edge(stack, "--bundle", POLICY, "--site", "site.toml")
    keys = "".join(f"{name} = {json.dumps(value)}\n" for name, value in ports.items())
    Path("bench.toml").write_text(
        keys + "".join(f'[[converter]]\nbus = {b}\nport = "{p}"\n' for b, p in played.items())
    )
    assert "PASS: 3 of 3" in ffc("hil", "run", POLICY, "--bench", "bench.toml", "--suite", "demo").out
