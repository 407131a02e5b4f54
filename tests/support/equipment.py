"""One case for each model of equipment, and the run in which it is held against ANDES."""

from dataclasses import replace

import numpy as np

from ffc_grid.case import load_case
from ffc_grid.contingency import step_at
from ffc_grid.equipment import LoadModel, SheddingStage
from ffc_grid.plants.plant import make_plant

IEEE14, FIELD = load_case("ieee14"), load_case("ieee14-field")
REHEAT = {"governor": "reheat", "governor_s": 0.3, "reheat_s": 7.0, "reheat_share": 0.3}
HYDRO = {"governor": "hydro", "governor_s": 0.3, "water_s": 1.5, "temporary_droop": 0.4, "reset_s": 5.0}
STEP_MW, SETPOINT_MW, LANDS_S = 600, 200, 0.4


def changed(case, table, only=None, **values):
    units = (replace(u, **values) if only in (None, n) else u for n, u in enumerate(getattr(case, table)))
    return replace(case, **{table: tuple(units)})


MODELS = {
    "following": FIELD,
    "following with droop": changed(FIELD, "converter", droop=0.05),
    "dead time and ramp": changed(FIELD, "converter", 1, dead_time_s=0.5, ramp_mw_s=150.0),
    "following beside forming": changed(IEEE14, "converter", 1, form="following", lag_s=0.15),
    "reheat": changed(IEEE14, "machine", **REHEAT),
    "hydro": changed(changed(IEEE14, "machine", **HYDRO), "machine", 0, reset_s=2.5),
    "no governor": changed(IEEE14, "machine", 1, governor="none"),
    "dead band": changed(IEEE14, "machine", dead_band_hz=0.1),
    "reserve": changed(IEEE14, "machine", reserve_up_mw=60.0),
    "load by voltage": replace(IEEE14, load_model=LoadModel(p_voltage=1, q_voltage=2)),
    "load by frequency": replace(IEEE14, load_model=LoadModel(p_frequency=2)),
    "shedding": replace(IEEE14, shedding=(SheddingStage(49.7, 0.05),)),
}


# Unlike converters, each slow in its own way, on a grid that wanders off nominal.
MIXED = changed(
    changed(FIELD, "converter", 0, form="droop", dead_time_s=0.13, lag_s=None),
    "converter",
    1,
    droop=0.1,
    ramp_mw_s=700.0,
)


def setpoint_mw(case):
    """The grid-following converters are told to help. ANDES's stand-in for a forming one takes no setpoint."""
    return np.array([SETPOINT_MW * converter.is_following for converter in case.converter], float)


def reference_run(case, kind="detailed"):
    """The last machine's deviation at each step, and the load that has been shed by then."""
    step = step_at(case, 14, STEP_MW)
    plant, lands = make_plant(kind, case, step), step.onset + round(LANDS_S * 100)
    deviations_hz = [plant.step(setpoint_mw(case) * (n >= lands))[-1] for n in range(step.length)]
    return np.array([deviations_hz, plant.at_the_loads().shed_mw])
