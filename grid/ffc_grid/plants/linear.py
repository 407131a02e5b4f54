"""The paper's linear plant: swing equation, governor, droop converters and DC power flow.

States, in order: unit angles (rad), converters' filtered power, machines' speed and governor power
(per unit on each unit's own rating). Inputs are MW: one setpoint per converter, then one disturbance per bus.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from ffc_grid.arrays import STEP_S, Floats
from ffc_grid.case import Case

PMU_WINDOW_STEPS = 4
# Stands in for a unit that sits directly on its bus.
_STIFF_PU = 1e-7


@dataclass(frozen=True)
class LinearModel:
    continuous: Floats
    continuous_b: Floats
    continuous_e: Floats
    a: Floats
    b: Floats
    e: Floats
    frequency_c: Floats
    frequency_d: Floats
    angle_c: Floats
    angle_e: Floats
    power_c: Floats
    power_e: Floats

    def respond(self, setpoints_mw: Floats, disturbance_mw: Floats) -> Floats:
        """Unit frequencies in Hz for inputs that each hold for one step, from rest."""
        drive = setpoints_mw @ self.b.T + disturbance_mw @ self.e.T
        states = np.zeros_like(drive)
        for step in range(1, len(drive)):
            states[step] = self.a @ states[step - 1] + drive[step - 1]
        return states @ self.frequency_c.T + setpoints_mw @ self.frequency_d.T


def pmu_frequency_hz(angle_now: Floats, angle_before: Floats) -> Floats:
    """What a PMU on the linear plant reads: its bus angle's change over 40 ms."""
    return (angle_now - angle_before) / (2 * np.pi * PMU_WINDOW_STEPS * STEP_S)


def _network(case: Case) -> tuple[Floats, Floats, Floats, Floats]:
    """Bus angles and unit powers (MW), each from unit angles and from disturbances."""
    count = len(case.buses)
    laplacian = np.zeros((count, count))
    for line in case.branch:
        ends = [case.index[line.from_bus], case.index[line.to_bus]]
        laplacian[np.ix_(ends, ends)] += case.base_mva / line.x_pu * np.array([[1, -1], [-1, 1]])
    reactances = [unit.x_pu for unit in case.converter] + [unit.xd1 for unit in case.machine]
    ties = np.array([unit.rating_mva / max(x, _STIFF_PU) for unit, x in zip(case.units, reactances)])
    at_bus = np.eye(count)[[case.index[unit.bus] for unit in case.units]]
    inverse = np.linalg.inv(laplacian + at_bus.T @ (ties[:, None] * at_bus))
    angle_c, angle_e = inverse @ at_bus.T * ties, -inverse
    power_c = ties[:, None] * (np.eye(len(ties)) - at_bus @ angle_c)
    # Turning all angles together moves no power; rounding in the stiff ties must not say otherwise.
    power_c -= np.diag(power_c.sum(axis=1))
    return angle_c, angle_e, power_c, -ties[:, None] * (at_bus @ angle_e)


@lru_cache(maxsize=128)
def linear_model(case: Case, inertia: float = 1.0) -> LinearModel:
    """The plant with machine inertia scaled by `inertia`, discretised exactly for inputs held 10 ms."""
    converters, machines, units = len(case.converter), len(case.machine), len(case.units)
    size = 2 * units + machines
    angle_c, angle_e, power_c, power_e = _network(case)
    a, b, e = np.zeros((size, size)), np.zeros((size, converters)), np.zeros((size, len(case.buses)))
    speed_c, speed_d = np.zeros((units, size)), np.zeros((units, converters))
    for n, converter in enumerate(case.converter):
        row, rate = units + n, converter.filter_rad_s
        if converter.form == "vsm":
            # A VSM is a droop converter whose setpoint passes through the power filter too.
            rate = 1 / (2 * converter.vsm_inertia_s * converter.droop)
            b[row, n] = -rate / converter.rating_mva
        else:
            speed_d[n, n] = converter.droop / converter.rating_mva
        speed_c[n, row] = -converter.droop
        a[row, :units] = rate * power_c[n] / converter.rating_mva
        e[row] = rate * power_e[n] / converter.rating_mva
        a[row, row] = -rate
    weights = np.array([machine.rating_mva for machine in case.machine])
    for n, machine in enumerate(case.machine):
        unit = converters + n
        speed, governor, mass = units + unit, 2 * units + n, 2 * machine.inertia_s * inertia
        speed_c[unit, speed] = 1
        a[speed, :units] = -power_c[unit] / machine.rating_mva / mass
        e[speed] = -power_e[unit] / machine.rating_mva / mass
        a[speed, units + converters : 2 * units] = machine.damper_pu * weights / weights.sum() / mass
        a[speed, speed] -= (machine.damping_pu + machine.damper_pu) / mass
        a[speed, governor] = 1 / mass
        a[governor, [speed, governor]] = -1 / machine.droop / machine.governor_s, -1 / machine.governor_s
    a[:units], b[:units] = 2 * np.pi * case.nominal_hz * speed_c, 2 * np.pi * case.nominal_hz * speed_d

    joint = np.zeros((2 * size, 2 * size))
    joint[:size] = np.hstack([a, np.eye(size)])
    discrete = expm(joint * STEP_S)[:size]
    pmus = [case.index[bus] for bus in case.pmu.buses]
    return LinearModel(
        continuous=a,
        continuous_b=b,
        continuous_e=e,
        a=discrete[:, :size],
        b=discrete[:, size:] @ b,
        e=discrete[:, size:] @ e,
        frequency_c=case.nominal_hz * speed_c,
        frequency_d=case.nominal_hz * speed_d,
        angle_c=np.pad(angle_c[pmus], ((0, 0), (0, size - units))),
        angle_e=angle_e[pmus],
        power_c=power_c,
        power_e=power_e,
    )


def step_responses(model: LinearModel, drive: Floats, count: int) -> Floats:
    """States (time, state, input) after a unit step of each column of `drive`."""
    states = np.zeros((count, *drive.shape))
    for step in range(1, count):
        states[step] = model.a @ states[step - 1] + drive
    return states
