"""The detailed plant beside ANDES (GPL, a peer only): 1000 MW at bus 14 for 10 s, on one core."""

import logging
import os
import time

import andes
import common
import numpy as np

from ffc_grid.case import load_case
from ffc_grid.contingency import step_at
from ffc_grid.plants.plant import make_plant, run_plant

CASE = load_case("ieee14")
STEP = step_at(CASE, 14, 1000)


def andes_system():
    """A droop converter with a power filter is a classical machine with M = 1 / (droop × cut-off)."""
    base = CASE.base_mva
    system = andes.System(config={"mva": base, "freq": 50}, default_config=True, no_output=True)
    for bus in (*CASE.buses, *(100 + unit.bus for unit in CASE.converter)):
        system.add("Bus", idx=bus)
    for b in CASE.branch:
        system.add("Line", bus1=b.from_bus, bus2=b.to_bus, r=b.r_pu, x=b.x_pu, b=b.b_pu, tap=b.tap, Sn=base, fn=50)
    for load in CASE.load:
        system.add("PQ", idx=f"load {load.bus}", bus=load.bus, p0=load.p_mw / base, q0=load.q_mvar / base)
    for shunt in CASE.shunt:
        system.add("Shunt", bus=shunt.bus, b=shunt.q_mvar / base, Sn=base)
    for c in CASE.converter:
        common_keys = {"bus": 100 + c.bus, "Sn": c.rating_mva}
        system.add("Line", bus1=100 + c.bus, bus2=c.bus, r=c.r_pu, x=c.x_pu, Sn=c.rating_mva, fn=50)
        system.add("PV", idx=c.bus, p0=c.dispatch_mw / base, v0=c.voltage_pu, **common_keys)
        system.add(
            "GENCLS", gen=c.bus, fn=50, M=1 / c.droop / c.filter_rad_s, D=1 / c.droop, xd1=c.q_droop, **common_keys
        )
    for m in CASE.machine:
        kind, name = "Slack" if m.dispatch_mw is None else "PV", f"machine {m.bus}"
        system.add(kind, idx=m.bus, bus=m.bus, Sn=m.rating_mva, p0=(m.dispatch_mw or 0) / base, v0=m.voltage_pu)
        reactances = {key: getattr(m, key) for key in ("ra", "xl", "xd", "xq", "xd1", "xq1", "xd2")} | {"xq2": m.xd2}
        lags = {"Td10": m.td1_s, "Tq10": m.tq1_s, "Td20": m.td2_s, "Tq20": m.tq2_s}
        system.add(
            "GENROU",
            idx=name,
            bus=m.bus,
            gen=m.bus,
            Sn=m.rating_mva,
            fn=50,
            M=2 * m.inertia_s,
            D=m.damping_pu,
            **reactances,
            **lags,
        )
        system.add(
            "SEXS",
            syn=name,
            TATB=m.exciter_ratio,
            TB=m.exciter_tb_s,
            K=m.exciter_gain,
            TE=m.exciter_te_s,
            EMIN=m.exciter_min_pu,
            EMAX=m.exciter_max_pu,
        )
        system.add("TGOV1", syn=name, R=m.droop, T1=m.governor_s, T2=1, T3=1, VMAX=9, VMIN=-9)
    system.add("Alter", t=0.5, model="PQ", dev="load 14", src="Ppf", attr="v", method="+", amount=1000 / base)
    system.setup()
    for key, value in {"p2p": 1, "p2z": 0, "q2q": 1, "q2z": 0}.items():
        setattr(system.PQ.config, key, value)
    system.PFlow.run()
    system.TDS.config.tf, system.TDS.config.tstep, system.TDS.config.no_tqdm = 10.5, 0.005, 1
    system.TDS.init()
    return system


def ours():
    plant, start = make_plant("detailed", CASE, STEP), time.perf_counter()
    trace = run_plant(CASE, STEP, plant)
    return time.perf_counter() - start, trace.frequency_hz[:, 3]


def theirs():
    system, start = andes_system(), time.perf_counter()
    assert system.TDS.run()
    taken = time.perf_counter() - start
    speed = system.dae.ts.x[:, system.GENROU.omega.a[1]]
    return taken, np.interp(np.arange(STEP.length) / 100, system.dae.ts.t, 50 * (speed - 1))


if __name__ == "__main__":
    common.work_in("plant")
    andes.config_logger(logging.ERROR, file=False)
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    (our_s, our_hz), (their_s, their_hz) = (
        min((run() for _ in range(3)), key=lambda pair: pair[0]) for run in (ours, theirs)
    )
    print(f"ours, 0.1 ms steps: {our_s:.3f} s, {10.5 / our_s:.0f} × real time")
    print(f"ANDES, 5 ms steps:  {their_s:.3f} s, {10.5 / their_s:.1f} × real time, {their_s / our_s:.0f} × ours")
    print(f"machine 4 differs by at most {np.abs(our_hz - their_hz).max() * 1e3:.1f} mHz")
