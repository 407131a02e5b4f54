"""Public RAW and DYR pairs on the detailed plant, beside ANDES (GPL, a peer only) reading the same files.

A fiftieth of the load is added at the largest load that has no generator. The frequency is the machines' mean by
inertia. ANDES is given our exponents for each load. Our case needs a converter, so it gets one of 1 MVA.
"""

import logging
import re
import sys
from dataclasses import replace
from pathlib import Path

import andes
import common
import numpy as np

from andes_case import adding
from ffc_grid.case import parse_case
from ffc_grid.contingency import step_at
from ffc_grid.importers.grid_file import import_grid, read_draft
from ffc_grid.plants.plant import make_plant, run_plant
from psse_pairs import PAIRS, files_of

SECONDS, SHARE = 20.0, 0.02
# ANDES puts this governor's flow on the system's base instead of the machine's, so the pair runs once more without it.
TROUBLE = {"wecc": "HYGOV"}


def ours_hz(case, step):
    weights = np.array([getattr(unit, "inertia_s", 0) * unit.rating_mva for unit in case.units])
    return run_plant(case, step, make_plant("detailed", case, step)).frequency_hz @ weights / weights.sum()


def andes_of(raw, dyr, case):
    """With our exponents for each load. It is not set up yet."""
    system = andes.load(str(raw), addfile=str(dyr), setup=False, default_config=True, no_output=True)
    draft = read_draft(raw, dyr)
    for load, bus in list(zip(system.PQ.idx.v, system.PQ.bus.v)):
        if parts := [own for own in draft.loads if own.bus == bus]:
            active = case.model_of(max(parts, key=lambda own: abs(own.p_mw)))
            reactive = case.model_of(max(parts, key=lambda own: abs(own.q_mvar)))
            system.add("FLoad", pq=load, ap=active.p_voltage, bp=active.p_frequency, aq=reactive.q_voltage)
    return system


def theirs_hz(raw, dyr, case, step):
    (event,), system = step.events, andes_of(raw, dyr, case)
    system.add("PQ", idx="step", bus=event.bus, p0=0, q0=0, Vn=system.Bus.get("Vn", event.bus))
    system.add("Alter", **adding("PQ", "step", "Ppf", step.onset / 100, event.size_mw / system.config.mva))
    return mean_hz(system, case, step.length)


def mean_hz(system, case, length, left_out=None):
    """Runs it. The mean is by inertia, of all machines but the one that is left out."""
    system.setup()
    for key, value in {"p2p": 1, "p2z": 0, "q2q": 1, "q2z": 0}.items():
        setattr(system.PQ.config, key, value)
    system.TDS.config.tf, system.TDS.config.tstep, system.TDS.config.no_tqdm = length / 100, 0.01, 1
    system.TDS.config.criteria = 0  # it would stop at 180° between two rotors, which a wide grid has in health
    if not (system.PFlow.run() and system.TDS.run()):
        raise RuntimeError(f"it stops at {system.dae.t:.2f} s")
    weights = system.GENROU.M.v * system.GENROU.u.v * (np.arange(system.GENROU.n) != left_out)
    speed = system.dae.ts.x[:, system.GENROU.omega.a] @ weights / weights.sum()
    return np.interp(np.arange(length) / 100, system.dae.ts.t, case.nominal_hz * (speed - 1))


def without(dyr, models):
    records = dyr.read_text(errors="replace").split("/")[:-1]
    Path("less.dyr").write_text("".join(f"{record}/" for record in records if not re.search(models, record)))
    return Path("less.dyr")


def compare(name, raw, dyr):
    draft = read_draft(raw, dyr)
    powered = {source.bus for source in draft.sources}
    bus = max((load for load in draft.loads if load.bus not in powered), key=lambda load: load.p_mw).bus
    imported = import_grid(raw, None, {bus: 1.0}, dyr)
    print(name, *(" ".join(line.split()) for line in imported.table if "power flow" in line), sep=": ")
    case = parse_case(imported.text, name)
    case = replace(case, converter=(replace(case.converter[0], form="following"),))
    step = step_at(case, bus, round(SHARE * sum(load.p_mw for load in draft.loads)), duration_s=SECONDS)
    ours = ours_hz(case, step)
    print(f"  {step.name}: our nadir is {-ours.min() * 1e3:.1f} mHz", flush=True)
    try:
        theirs = theirs_hz(raw, dyr, case, step)
    except Exception as error:  # it has no error of its own for a file that it cannot read
        print(f"  ANDES cannot run it: {error!r}")
        return
    print(f"  ANDES: {-theirs.min() * 1e3:.1f} mHz. Ours differs by {ours.min() / theirs.min() - 1:+.1%},", end=" ")
    print(f"and at any moment by up to {np.abs(ours - theirs).max() * 1e3:.1f} mHz")


if __name__ == "__main__":
    common.work_in("psse-nadir")
    andes.config_logger(logging.CRITICAL, file=False)
    for name in sys.argv[1:] or PAIRS:
        raw, dyr = files_of(name)
        compare(name, raw, dyr)
        if name in TROUBLE:
            compare(f"{name} without {TROUBLE[name]}", raw, without(dyr, TROUBLE[name]))
