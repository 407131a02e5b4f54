"""What needs the wall clock: real time beside lockstep, a slow device, and a flash in mid-contingency."""

import contextlib
import subprocess
import threading
from pathlib import Path

import common

from ffc_edge.model.bundle import read_bundle
from ffc_hil.bench import Bench
from ffc_hil.rig.bench_file import BenchFile
from ffc_hil.run import session
from ffc_hil.verdict.compare import Tolerances, compare
from support.common import FFC, UNFENCED_POLICY, eventually, ffc
from support.lines import cabled_edge
from support.models import saved, scaled


def demo(in_lockstep=False, **settings):
    with Bench(UNFENCED_POLICY, BenchFile(**settings | {"lockstep": in_lockstep})) as bench:
        return bench.run("demo").result


def flash_during_a_contingency(stack):
    ffc("keygen", "key")
    idle = saved(scaled(read_bundle(UNFENCED_POLICY), 0), Path("idle.ffc"), Path("key"))
    ffc("flash", UNFENCED_POLICY, "--to", "device", "--trust", "key.pub", "--trust", common.STORED / "key.pub")
    process, ports = cabled_edge(stack, "--device", "device")
    with Bench(UNFENCED_POLICY, BenchFile(**ports | {"lockstep": False})) as bench:
        undisturbed, run = bench.step(14, 1000), session.Session.run

        def run_with_a_flash(self, lead_in):
            threading.Timer(
                1, subprocess.run, [[*FFC, "flash", idle, "--to", "device"]], {"capture_output": True}
            ).start()
            return run(self, lead_in)

        session.Session.run = run_with_a_flash
        disturbed = bench.step(14, 1000)
        session.Session.run = run
        eventually(lambda: process.log().count("is in control") == 2)
    print(
        f"flash in mid-event: {disturbed.status}, same setpoints: {disturbed.setpoints_mw == undisturbed.setpoints_mw}"
    )
    print(*(f"  {line}" for line in process.log().splitlines() if "activation" in line or "model" in line), sep="\n")


if __name__ == "__main__":
    common.work_in("real-time")
    lockstep, baseline = demo(in_lockstep=True), demo()
    print(
        f"real time: {baseline.verdict}, {baseline.round_trip};",
        f"same as lockstep: {baseline.outcomes == lockstep.outcomes}",
    )
    print(f"real time over Modbus TCP: {demo(sunspec=True).headline}")
    with contextlib.ExitStack() as stack:
        slow = demo(**cabled_edge(stack, "--bundle", UNFENCED_POLICY, delay_s=0.15)[1])
    found = compare(baseline, slow, Tolerances()).regressions
    print(f"150 ms slower: {slow.verdict}", *(f"  {r.test}: {r.what} {r.baseline} -> {r.now}" for r in found), sep="\n")
    with contextlib.ExitStack() as stack:
        flash_during_a_contingency(stack)
