"""The plant's parameters and states as numpy records, started at rest from the power flow."""

import cmath
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ffc_grid.case import Case, Converter, Machine

Records = NDArray[Any]


def table(rows: list[dict[str, Any]]) -> Records:
    """Ints stay ints and complex numbers complex, so every row must give the same types."""
    fields = [(name, np.asarray(value).dtype) for name, value in rows[0].items()]
    return np.array([tuple(row.values()) for row in rows], np.dtype(fields, align=True))


def _parameters(unit: Converter | Machine) -> dict[str, Any]:
    skipped = ("bus", "form", "dispatch_mw")
    return {name: float(value) for name, value in asdict(unit).items() if name not in skipped}


def machine_at_rest(
    case: Case, machine: Machine, branch: int, voltage: complex, power: complex, inertia: float
) -> dict[str, Any]:
    share = machine.rating_mva / case.base_mva
    current = (power / share / voltage).conjugate()
    angle = cmath.phase(voltage + complex(machine.ra, machine.xq) * current) - np.pi / 2
    v, i = voltage * cmath.exp(-1j * angle), current * cmath.exp(-1j * angle)
    eq1 = v.imag + machine.ra * i.imag + machine.xd1 * i.real
    ed1 = (machine.xq - machine.xq1) * i.imag
    field = eq1 + (machine.xd - machine.xd1) * i.real
    return _parameters(machine) | {
        "node": case.index[machine.bus],
        "branch": branch,
        "share": share,
        "mass_s": 2 * machine.inertia_s * inertia,
        "torque": (power / share).real + machine.ra * abs(current) ** 2,
        "voltage_reference": abs(voltage) + field / machine.exciter_gain,
        "angle": angle,
        "speed": 0.0,
        "governor": 0.0,
        "eq1": eq1,
        "ed1": ed1,
        "flux_d": eq1 - (machine.xd1 - machine.xl) * i.real,
        "flux_q": ed1 + (machine.xq1 - machine.xl) * i.imag,
        "exciter_lag": field / machine.exciter_gain,
        "field": field,
    }


def converter_at_rest(case: Case, index: int, branch: int, voltage: complex, power: complex) -> dict[str, Any]:
    converter = case.converter[index]
    share, v = converter.rating_mva / case.base_mva, complex(abs(voltage))
    grid_current = (power / share / v).conjugate()
    current = grid_current + 1j * converter.filter_c_pu * v
    switch_power = (power / share).real + converter.filter_r_pu * abs(current) ** 2
    return _parameters(converter) | {
        "node": len(case.buses) + index,
        "branch": branch,
        "transformer": len(case.branch) + index,
        "is_vsm": int(converter.form == "vsm"),
        "share": share,
        "p_reference": (power / share).real,
        "q_reference": (power / share).imag,
        "source_current": switch_power,
        "setpoint": 0.0,
        "angle": cmath.phase(voltage),
        "speed": 0.0,
        "p_filtered": (power / share).real,
        "q_filtered": (power / share).imag,
        "slow_voltage": v,
        "voltage_integral": (1 - converter.current_feedforward) * grid_current,
        "current_integral": converter.filter_r_pu * current,
        "dc_voltage": 1.0,
        "dc_integral": 0.0,
        "spent_mwh": 0.0,
        "peak_current": abs(current),
        "power": (power / share).real,
    }
