"""DYR records on a grid of three buses, and the run in which each is held against ANDES or its block diagram.

Machine 1 has 100 MVA and is the slack. Machine 2 has 200 MVA and gives 80 MW, and the records are its own.
"""

from pathlib import Path

import numpy as np

from ffc_grid.contingency import step_at
from ffc_grid.plants.plant import make_plant
from support.common import DATA
from support.equipment import changed
from support.imports import imported

INPUTS = DATA / "inputs"
RAW = INPUTS / "three_buses.raw"
ROTORS = "".join(
    f"{bus} 'GENROU' 1 7 0.03 0.5 0.05 {h} 0 1.9 1.8 0.32 0.5 0.25 0.18 0 0 /\n" for bus, h in ((1, 4), (2, 6))
)
SEXS, TGOV1 = "'SEXS' 1 0.1 10 100 0.05 -4 5", "'TGOV1' 1 0.05 0.4 1 0 2 7 0"
STEP_MW, SECONDS = 14.0, 12.0

IEEEG1 = "'IEEEG1' 1 0 0 20 0.2 0.1 0.15 0.015 -1 1 0 0.25 0.3 0 8 0.3 0 0.4 0.4 0 0 0 0"
CROSS_COMPOUND = "'IEEEG1' 1 1 1 20 0 0 0.2 1 -1 1 0 0.3 0.3 0 8 0.2714 0.1286 0.5 0 0.3 0 0 0"
DEGOV1 = "'DEGOV1' 1 0 0.1905 0.0476 0.018 8 1 0.009 0.0384 0.024 0.9 0 0.04 0.05"
ESST1A = "'ESST1A' 1 1 1 0.02 9 -9 1 5 0.2 0.1 200 0.02 9 -9 7 -6 0 0 1 0 3"
ESST3A = "'ESST3A' 1 0.02 0.3 -0.2 8 1 5 20 0 99 -99 1 3.67 0.435 6.48 0.01 0.0098 4.86 3.33 0.4 99 0"
ESST4B = "'ESST4B' 1 0.02 4 4 1 -0.87 0.01 1 0 1 -0.87 0 6 0 8 0.08 0 0"
AC8B = "'AC8B' 1 0.01 80 20 10 0.03 99 -99 1 0.01 99 -99 0.2 0.8 1 0.5 99 0 4 0 5 0"
IEEEST = "'IEEEST' 1 1 0 0.06 0.0017 0 0 0 0 0.3 0.04 0.3 0.04 5 5 10 0.1 -0.1 0 0"
ST2CUT = "'ST2CUT' 1 1 0 3 0 8 -0.3 0.03 0.05 5 5 0.4 0.04 0.1 0.1 0.1 0.1 0.1 -0.1 0 0"
STAB1 = "'STAB1' 1 10 5 7 0.04 3 0.05 0.1"
PSS2A = "'PSS2A' 1 1 0 3 0 5 1 10 10 0.02 10 0 10 0.833 1 0.5 0.1 10 0.2 0.03 0.25 0.04 0.1 -0.1"
PSS2B = PSS2A.replace("PSS2A", "PSS2B").replace("0.1 -0.1", "0.15 0.02 1 -1 2 -2 0.1 -0.1")


def ggov1(**changes):
    names = (
        "Rselect Flag R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov Vmax Vmin Tact Kturb Wfnl Tb Tc Teng Tfload Kpload"
        " Kiload Ldref Dm Ropen Rclose Kimw Aset Ka Ta Trate db Tsa Tsb Rup Rdown"
    )
    usual = "1 0 .04 1 .05 -.05 10 2 0 1 1 .15 .5 1.5 .2 .1 0 0 3 2 .67 1 0 .1 -.1 0 .01 10 .1 160 0 4 5 99 -99"
    return "'GGOV1' 1 " + " ".join(map(str, (dict(zip(names.split(), usual.split())) | changes).values()))


def dyr_text(*records, first=(SEXS, TGOV1)):
    return ROTORS + "".join(f"{bus} {own} /\n" for bus, owns in ((1, first), (2, records)) for own in owns)


BESIDE_ANDES = {
    "TGOV1": dyr_text(SEXS, TGOV1),
    "TGOV1D": dyr_text(SEXS, TGOV1.replace("TGOV1", "TGOV1D") + " 0.0006 -0.002 0"),
    "IEEEG1 with a lead-lag": (INPUTS / "ieeeg1_lead.dyr").read_text(),
    "IEEEG1 at its rate limit": dyr_text(SEXS, IEEEG1),
    "IEEEG1 on two shafts": dyr_text(SEXS, CROSS_COMPOUND, first=(SEXS,)),
    "ESST1A": dyr_text(ESST1A, TGOV1),
    "ESST3A": dyr_text(ESST3A, TGOV1),
    "ESST4B": dyr_text(ESST4B, TGOV1),
    "AC8B": dyr_text(AC8B, TGOV1),
    "IEEEST on ESST1A": dyr_text(ESST1A, IEEEST, TGOV1),
    "IEEEST on bus frequency": dyr_text(ESST1A, IEEEST.replace("1 1 0", "1 2 0"), TGOV1),
    "ST2CUT on ESST1A": dyr_text(ESST1A, ST2CUT, TGOV1),
}


def of_dyr(text, raw=RAW):
    """The case and the import's table. Its converter is small, and answers neither frequency nor voltage."""
    Path("own.dyr").write_text(text)
    case, table = imported(raw, "own.dyr", {3: 1.0}, hz=None)
    return changed(case, "converter", form="following", voltage_rate=0.0), table


def played(case, size_mw=STEP_MW, seconds=SECONDS, **changes):
    """Of machine 2 at every step: its frequency, voltage, electrical MW, change of mechanical MW and stabiliser."""
    step = step_at(case, 3, size_mw, duration_s=seconds, **changes)
    plant, rows, idle = make_plant("detailed", case, step), [], np.zeros(1)
    for _ in range(step.length):
        electrical_mw = plant.machines["electrical"][1] * case.machine[1].rating_mva
        others = abs(plant.nodes["voltage"][1]), electrical_mw, plant.turbine_change_mw[1], plant.excitation_pu[1]
        rows.append((plant.step(idle)[-1], *others))
    return np.array(rows).T
