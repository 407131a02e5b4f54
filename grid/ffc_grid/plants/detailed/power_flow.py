"""The AC operating point, by Newton's method. Nodes are the buses, then each converter's filter."""

from dataclasses import dataclass

import numpy as np

from ffc_base.errors import InputError
from ffc_grid.arrays import Complexes
from ffc_grid.case import Case


@dataclass(frozen=True)
class Link:
    """A series branch between two nodes, per unit on the case's base."""

    start: int
    end: int
    impedance: complex
    charging: float = 0.0
    tap: float = 1.0


@dataclass(frozen=True)
class OperatingPoint:
    voltage: Complexes
    demand: Complexes  # by node
    unit_power: Complexes  # converters at their filters, then machines


def links(case: Case) -> list[Link]:
    """The case's branches, then each converter's transformer."""
    lines = [
        Link(case.index[b.from_bus], case.index[b.to_bus], complex(b.r_pu, b.x_pu), b.b_pu, b.tap) for b in case.branch
    ]
    return lines + [
        Link(len(case.buses) + n, case.index[c.bus], complex(c.r_pu, c.x_pu) * case.base_mva / c.rating_mva)
        for n, c in enumerate(case.converter)
    ]


def shunt_admittance(case: Case, closed: list[Link]) -> Complexes:
    shunts = np.zeros(len(case.buses) + len(case.converter), complex)
    for shunt in case.shunt:
        shunts[case.index[shunt.bus]] += complex(shunt.p_mw, shunt.q_mvar) / case.base_mva
    for link in closed:
        shunts[link.start] += 0.5j * link.charging / link.tap**2
        shunts[link.end] += 0.5j * link.charging
    return shunts


def add_series(matrix: Complexes, link: Link, admittance: complex) -> None:
    ends, ratio = [link.start, link.end], np.array([1 / link.tap, -1])
    matrix[np.ix_(ends, ends)] += admittance * np.outer(ratio, ratio)


def missing_ac_data(case: Case) -> str | None:
    """Why the detailed plant cannot be built from this case, if it cannot."""
    if not case.load:
        return "it has no loads"
    for n, converter in enumerate(case.converter, 1):
        if not converter.x_pu:
            return f"converter[{n}].x_pu is 0"
    for n, m in enumerate(case.machine, 1):
        if not (m.xl < m.xd2 <= m.xd1 <= m.xd and m.xd2 <= m.xq1 <= m.xq):
            return f"machine[{n}] needs xl < xd2 <= xd1 <= xd and xd2 <= xq1 <= xq"
    if sum(machine.dispatch_mw is None for machine in case.machine) != 1:
        return "exactly one machine, the slack, must leave out dispatch_mw"
    return None


def solve(case: Case) -> OperatingPoint:
    if reason := missing_ac_data(case):
        raise InputError(f"case {case.name}: no detailed plant, since {reason}")
    matrix = np.diag(shunt_admittance(case, links(case)))
    for link in links(case):
        add_series(matrix, link, 1 / link.impedance)
    count = len(matrix)
    demand = np.zeros(count, complex)
    for load in case.load:
        demand[case.index[load.bus]] += complex(load.p_mw, load.q_mvar) / case.base_mva
    nodes = np.array([*range(len(case.buses), count), *(case.index[machine.bus] for machine in case.machine)])
    dispatch = np.array([unit.dispatch_mw or 0.0 for unit in case.units]) / case.base_mva
    slack = next(n for n, unit in enumerate(case.units) if unit.dispatch_mw is None)
    scheduled = np.bincount(nodes, dispatch, count) - demand
    size, angle = np.ones(count), np.zeros(count)
    size[nodes] = [unit.voltage_pu for unit in case.units]
    free = np.concatenate([np.arange(count) != nodes[slack], ~np.isin(np.arange(count), nodes)])

    for _ in range(30):
        voltage = size * np.exp(1j * angle)
        power = voltage * np.conj(matrix @ voltage)
        surplus = power - scheduled
        mismatch = np.concatenate([surplus.real, surplus.imag])[free]
        if not 1e-11 < np.abs(mismatch).max() < 1e6:
            break
        coupling = voltage[:, None] * np.conj(matrix * voltage)
        slopes = np.hstack([1j * (np.diag(power) - coupling), (np.diag(power) + coupling) / size])
        step = np.zeros(2 * count)
        step[free] = np.linalg.lstsq(np.vstack([slopes.real, slopes.imag])[np.ix_(free, free)], mismatch)[0]
        angle, size = angle - step[:count], size - step[count:]
    if not np.abs(mismatch).max() < 1e-8:
        raise InputError(
            f"case {case.name}: the AC power flow has no solution; check base_mva, the loads and the reactances"
        )
    ratings = np.array([unit.rating_mva for unit in case.units])
    unit_power = dispatch + 1j * surplus.imag[nodes] * ratings / np.bincount(nodes, ratings, count)[nodes]
    unit_power[slack] += surplus.real[nodes[slack]]
    return OperatingPoint(voltage, demand, unit_power)
