"""The detailed plant beside ANDES (GPL, a peer only): 1000 MW at bus 14 for 10 s, on one core."""

import os
import time

import common
import numpy as np

from andes_case import andes_system, last_machine_hz
from ffc_grid.case import load_case
from ffc_grid.contingency import step_at
from ffc_grid.plants.plant import make_plant, run_plant

CASE = load_case("ieee14")
STEP = step_at(CASE, 14, 1000)


def ours():
    plant, start = make_plant("detailed", CASE, STEP), time.perf_counter()
    trace = run_plant(CASE, STEP, plant)
    return time.perf_counter() - start, trace.frequency_hz[:, 3]


def theirs():
    system, start = andes_system(CASE, 1000), time.perf_counter()
    assert system.TDS.run()
    return time.perf_counter() - start, last_machine_hz(system, STEP.length)


if __name__ == "__main__":
    common.work_in("plant")
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    (our_s, our_hz), (their_s, their_hz) = (
        min((run() for _ in range(3)), key=lambda pair: pair[0]) for run in (ours, theirs)
    )
    print(f"ours, 0.1 ms steps: {our_s:.3f} s, {10.5 / our_s:.0f} × real time")
    print(f"ANDES, 5 ms steps:  {their_s:.3f} s, {10.5 / their_s:.1f} × real time, {their_s / our_s:.0f} × ours")
    print(f"machine 4 differs by at most {np.abs(our_hz - their_hz).max() * 1e3:.1f} mHz")
