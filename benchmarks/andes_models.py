"""Each model of equipment on both plants, beside ANDES. With a file as its argument, it stores ANDES's traces."""

import sys
from pathlib import Path

import common
import numpy as np

from andes_case import adding, andes_system, last_machine_hz
from support.equipment import LANDS_S, MODELS, STEP_MW, reference_run, setpoint_mw


def changes(case, shed_mw):
    """ANDES has no dead time and no relay, so it is told when the setpoints act, and when our relays shed."""
    for converter, change_mw in zip(case.converter, setpoint_mw(case)):
        if change_mw:
            at_s = 0.5 + LANDS_S + converter.dead_time_s
            yield adding("REECA1", f"converter {converter.bus}", "Pref0", at_s, change_mw / case.base_mva)
    rises_mw, total_mw = np.diff(shed_mw, prepend=0), sum(load.p_mw for load in case.load)
    for step in np.flatnonzero(rises_mw):
        share = rises_mw[step] / total_mw / case.base_mva
        for load in case.load:
            yield adding("PQ", f"load {load.bus}", "Ppf", step / 100, -share * load.p_mw)
            yield adding("PQ", f"load {load.bus}", "Qpf", step / 100, -share * load.q_mvar)


if __name__ == "__main__":
    stored, traces = [Path(name).resolve() for name in sys.argv[1:2]], {}
    common.work_in("andes-models")
    print(f"{STEP_MW} MW at bus 14. ANDES's nadir, and machine 4's largest difference from it on each plant (mHz):")
    for name, case in MODELS.items():
        (detailed_hz, shed_mw), (linear_hz, _) = reference_run(case), reference_run(case, "linear")
        system = andes_system(case, STEP_MW, list(changes(case, shed_mw)))
        assert system.TDS.run()
        traces[name] = theirs_hz = last_machine_hz(system, len(detailed_hz))
        detailed, linear = (np.abs(own - theirs_hz).max() * 1e3 for own in (detailed_hz, linear_hz))
        print(
            f"  {name:<26}{-theirs_hz.min() * 1e3:6.0f}   detailed {detailed:5.1f}   linear {linear:5.1f}", flush=True
        )
    for path in stored:
        np.savetxt(path, np.array(list(traces.values())).T[::10], "%.5f", ",", header=",".join(traces), comments="")
