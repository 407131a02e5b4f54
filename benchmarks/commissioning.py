"""The pilot page's whole path on the real clock: two made-up vendors' batteries behind pymodbus, and PMUs over UDP.

With a bundle as its argument, it flashes that and trains none.
"""

import contextlib
import re
import shutil
import subprocess
import sys
import threading
import time
import tomllib
from dataclasses import replace
from pathlib import Path

import common
import numpy as np

from ffc_grid.arrays import STEP_S
from ffc_grid.case import load_case, read_case_text
from ffc_grid.contingency import step_at
from ffc_grid.plants.plant import make_plant
from ffc_hil.rig.network_wire import UdpWire
from ffc_hil.rig.pmu_emulator import PmuEmulator
from support.batteries import Alder, Birch, table_for
from support.common import FFC, UNFENCED_POLICY, eventually, ffc
from support.equipment import changed
from support.lines import start_edge
from support.modbus import serve

HIDDEN = {"dead_time_s": 0.27, "lag_s": 0.15}, {"dead_time_s": 0.3, "lag_s": 0.12}
LATENCY_US = 20_000
# The batteries here have their own dead time and lag, so the grid's converters add next to none.
GRID = changed(load_case("ieee14-field"), "converter", lag_s=0.005)


class LiveGrid:
    """It streams a quiet grid, or plays a contingency with the batteries' power, in real time."""

    def __init__(self, stack, vendors):
        self.wire, self._pmus, self._vendors = UdpWire(None), PmuEmulator(GRID), vendors
        self._playing, self._is_over, self.peak_hz = None, threading.Event(), None
        threading.Thread(target=self._run, daemon=True).start()
        stack.callback(self._is_over.set)

    def play(self, step):
        self.peak_hz, self._playing = None, (make_plant("detailed", GRID, step), step.length, [])
        return eventually(lambda: self.peak_hz, 60)

    def _advance(self):
        if self._playing is None:
            return np.zeros(len(GRID.pmu.buses))
        plant, length, frequencies_hz = self._playing
        changes_mw = []
        for vendor in self._vendors:
            with vendor.lock:
                vendor.look(time.monotonic())
                changes_mw.append(vendor.battery.change_mw(time.monotonic()))
        frequencies_hz.append(plant.step(np.array(changes_mw)))
        if len(frequencies_hz) == length:
            self._playing, self.peak_hz = None, np.abs(frequencies_hz).max()
        return plant.measure()[0]

    def _run(self):
        rng, step_us, waiting = np.random.default_rng(0), round(STEP_S * 1e6), []
        now_us = time.time_ns() // 1000 // step_us * step_us
        while not self._is_over.is_set():
            now_us += step_us
            time.sleep(max(0, now_us / 1e6 - time.time()))
            deviations_hz = self._advance() + rng.normal(0, GRID.pmu.noise_hz, len(GRID.pmu.buses))
            waiting.append((now_us, deviations_hz))
            if answer := self._pmus.answer(self.wire.read(), now_us):
                self.wire.send(answer)
            while waiting[0][0] <= now_us - LATENCY_US:
                stamp_us, deviations_hz = waiting.pop(0)
                if self._pmus.stamps(stamp_us - 1, stamp_us):
                    self.wire.send(self._pmus.frame(stamp_us, deviations_hz.tolist()))


def commission(site, name, *flags):
    Path(name).mkdir(exist_ok=True)
    Path(name, "site.toml").write_text(site)
    flags += "--device", name, "--confirm", "pilot", "--out", f"{name}.html"
    return common.measured("edge", "commission", *flags)[0]


def show(found, links):
    print(f"PMU latency: {found['pmu_latency_s'] * 1e3:.0f} ms, of {LATENCY_US / 1e3:.0f}")
    for own, hidden, link in zip(found["converters"], HIDDEN, links):
        measured = [f"{key} {own[key] or 0:.3f} of {seconds}" for key, seconds in hidden.items()]
        print(f"  {link}:", *measured, f"dead-man {own['dead_man_s'] or 0:.2f} of 3", own["problems"], flush=True)


def trained_for(lines):
    """ieee14-field with its own delay and lags taken out, and the measured ones put in."""
    text = re.sub(r"(?m)^(delay_s|lag_s) = .*\n", "", read_case_text("ieee14-field"))
    text = text.replace("[control]\n", f"[control]\ndelay_s = {lines['control']['delay_s']}\n")
    for own in lines["converter"]:
        head = f"[[converter]]\nbus = {own.pop('bus')}\n"
        text = text.replace(head, head + "".join(f"{key} = {value}\n" for key, value in own.items()))
    Path("case.toml").write_text(text)
    common.measured("train", "--case", "case.toml", "--out", "run")
    common.measured("export", "run", "--out", "policy.ffc", "--no-envelope")
    bench = common.measured("hil", "run", "policy.ffc")[0]
    print(f"trained for that: the bench says {bench['verdict']}, at a ratio of {bench['effort_ratio']:.2f}", flush=True)


def hold_an_event(stack, grid, vendors):
    ffc("keygen", "key")
    shutil.copy(UNFENCED_POLICY, "ieee14.ffc")
    for name in ("ieee14.ffc", "policy.ffc"):
        ffc("sign", name, "--key", "key")
        flash = subprocess.run([*FFC, "flash", name, "--to", "device", "--trust", "key.pub"], capture_output=True)
        print(f"flashing {name}: exit {flash.returncode} {flash.stderr.decode().strip()}")
    print("check:", all(own["ok"] for own in common.measured("edge", "check", "--device", "device")[0]["findings"]))
    step = step_at(GRID, 14, 1000)
    print(f"1000 MW lost with no edge: {grid.play(step):.3f} Hz")
    edge = start_edge(stack, "--device", "device")
    eventually(lambda: vendors[0].is_remote and vendors[1].is_alive)
    time.sleep(12)
    print(f"with the edge: {grid.play(replace(step, duration_s=15)):.3f} Hz; the limit is {GRID.limits.frequency_hz}")
    time.sleep(8)
    edge.terminate()
    edge.wait()
    print(ffc("edge", "report", "device/records").out)


if __name__ == "__main__":
    given = [Path(name).resolve() for name in sys.argv[1:]]
    common.work_in("commissioning")
    for name, overs in (("other", ("rtu", "tcp")), ("device", ("tcp", "rtu"))):
        with contextlib.ExitStack() as stack:
            vendors = [kind(**hidden, noise_mw=0.5) for kind, hidden in zip((Alder, Birch), HIDDEN)]
            grid = LiveGrid(stack, vendors)
            site = f'name = "pilot"\nrecorder.folder = "records"\n[[pmu]]\nport = "{grid.wire.name}"\n'
            for bus, (vendor, over) in enumerate(zip(vendors, overs), 1):
                site += table_for(vendor, serve(stack, vendor, over=over), bus, is_commissioned=False)
            if name == "other":
                wrong = commission(site.replace("sign = -1, kind", "kind"), "wrong", "--bus", 2)
                print("with the wrong sign:", wrong["converters"][0]["problems"])
            found = commission(site, name)
            show(found, [f"{type(own).__name__} over {over}" for own, over in zip(vendors, overs)])
            if name == "device":
                shutil.copy(given[0], "policy.ffc") if given else trained_for(tomllib.loads(found["case_lines"]))
                hold_an_event(stack, grid, vendors)
