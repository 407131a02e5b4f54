"""The AC power flow, by Newton's method. Nodes are the buses, then each converter's filter."""

import cmath
import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ffc_base.errors import InputError
from ffc_grid.arrays import Complexes, Flags, Floats
from ffc_grid.case import Case
from ffc_grid.equipment import Branch


@dataclass(frozen=True)
class Link:
    """A series branch between two nodes, per unit on the case's base."""

    start: int
    end: int
    impedance: complex
    charging: float = 0.0
    tap: complex = 1.0


@dataclass(frozen=True)
class Solution:
    voltage: Complexes
    demand: Complexes  # by node
    unit_power: Complexes  # converters at their filters, then machines


def link_of(branch: Branch, index: Mapping[int, int]) -> Link:
    impedance, tap = complex(branch.r_pu, branch.x_pu), cmath.rect(branch.tap, math.radians(branch.shift_deg))
    return Link(index[branch.from_bus], index[branch.to_bus], impedance, branch.b_pu, tap)


def links(case: Case) -> list[Link]:
    """The case's branches, then each converter's transformer."""
    return [link_of(branch, case.index) for branch in case.branch] + [
        Link(len(case.buses) + n, case.index[c.bus], complex(c.r_pu, c.x_pu) * case.base_mva / c.rating_mva)
        for n, c in enumerate(case.converter)
    ]


def shunt_admittance(case: Case, closed: list[Link]) -> Complexes:
    shunts = np.zeros(len(case.buses) + len(case.converter), complex)
    for shunt in case.shunt:
        shunts[case.index[shunt.bus]] += complex(shunt.p_mw, shunt.q_mvar) / case.base_mva
    return shunts + charging_admittance(len(shunts), closed)


def charging_admittance(count: int, closed: list[Link]) -> Complexes:
    shunts = np.zeros(count, complex)
    for link in closed:
        shunts[link.start] += 0.5j * link.charging / abs(link.tap) ** 2
        shunts[link.end] += 0.5j * link.charging
    return shunts


def add_series(matrix: Complexes, link: Link, admittance: complex) -> None:
    ends, ratio = [link.start, link.end], np.array([1 / link.tap, -1])
    matrix[np.ix_(ends, ends)] += admittance * np.outer(ratio.conj(), ratio)


def missing_ac_data(case: Case) -> str | None:
    """Why the detailed plant cannot be built from this case, if it cannot."""
    if not case.load:
        return "it has no loads"
    for n, converter in enumerate(case.converter, 1):
        if not converter.x_pu:
            return f"converter[{n}].x_pu is 0"
    for n, m in zip(case.machine_numbers, case.machine):
        if m.rotor == "classical" and not m.xd1:
            return f"machine[{n}].xd1 is 0"
        if m.rotor == "round" and not (m.xl < m.xd2 <= m.xd1 <= m.xd and m.xd2 <= m.xq1 <= m.xq):
            return f"machine[{n}] needs xl < xd2 <= xd1 <= xd and xd2 <= xq1 <= xq"
    if sum(machine.dispatch_mw is None for machine in case.machine) != 1:
        return "exactly one machine, the slack, must leave out dispatch_mw"
    return None


def why_no_detailed_plant(case: Case) -> str | None:
    """At the first of its operating points that has none."""
    for point in case.at_each_point():
        if reason := missing_ac_data(point):
            return f"at {point.point} " * bool(point.point) + reason
    return None


def admittance_matrix(shunts: Complexes, closed: list[Link]) -> Complexes:
    matrix = np.diag(shunts + charging_admittance(len(shunts), closed))
    for link in closed:
        add_series(matrix, link, 1 / link.impedance)
    return matrix


def _dc_angles(closed: list[Link], scheduled: Floats, slack: int) -> Floats:
    """A start from which Newton's method also gets past wide angles and phase shifts."""
    laplacian, power = np.zeros((len(scheduled), len(scheduled))), scheduled.copy()
    for link in closed:
        ends, stiffness = [link.start, link.end], np.copysign(1 / abs(link.impedance), link.impedance.imag)
        laplacian[np.ix_(ends, ends)] += stiffness * np.array([[1, -1], [-1, 1]])
        power[ends] += stiffness * cmath.phase(link.tap) * np.array([1, -1])
    # What is scheduled beyond the load is lost all over the network, and does not flow to the slack.
    # A weakly joined node, such as a small converter's, takes less of it. A full share would turn it so far that
    # Newton's method ends on the solution with 180° across its link.
    weights = np.minimum(np.abs(laplacian.diagonal()), np.median(np.abs(laplacian.diagonal())))
    power -= power.sum() * weights / (weights.sum() or 1.0)
    laplacian[slack, slack] += 1
    return np.asarray(np.linalg.solve(laplacian, power))


def _newton(matrix: Complexes, scheduled: Complexes, size: Floats, angle: Floats, free: Flags) -> Complexes | None:
    count = len(matrix)
    for _ in range(30):
        voltage = size * np.exp(1j * angle)
        power = voltage * np.conj(matrix @ voltage)
        surplus = power - scheduled
        mismatch = np.concatenate([surplus.real, surplus.imag])[free]
        # Rounding grows with the stiffest branch.
        if not 1e-11 + 1e-15 * np.abs(matrix).max() < np.abs(mismatch).max() < 1e9:
            break
        coupling = voltage[:, None] * np.conj(matrix * voltage)
        slopes = np.hstack([1j * (np.diag(power) - coupling), (np.diag(power) + coupling) / size])
        step = np.zeros(2 * count)
        step[free] = np.linalg.solve(np.vstack([slopes.real, slopes.imag])[np.ix_(free, free)], mismatch)
        angle, size = angle - step[:count], size - step[count:]
    return voltage if np.abs(mismatch).max() < 1e-6 else None


def solve_voltages(
    shunts: Complexes, closed: list[Link], scheduled: Complexes, held: Mapping[int, float], slack: int
) -> tuple[Complexes, Complexes] | None:
    """Each node's voltage, and the power that it must give beyond its schedule. `held` nodes keep their voltage."""
    matrix, nodes = admittance_matrix(shunts, closed), np.arange(len(shunts))
    size = np.array([held.get(node, 1.0) for node in range(len(nodes))])
    free = np.concatenate([nodes != slack, ~np.isin(nodes, list(held))])
    for is_flat in (False, True):
        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            angle = np.zeros(len(nodes)) if is_flat else _dc_angles(closed, scheduled.real, slack)
            if (voltage := _newton(matrix, scheduled, size, angle - angle[slack], free)) is not None:
                return voltage, voltage * np.conj(matrix @ voltage) - scheduled
    return None


def _named(case: Case) -> str:
    return f"case {case.name}" + f" at {case.point}" * bool(case.point)


@lru_cache(maxsize=32)
def solved(case: Case) -> Solution:
    if reason := missing_ac_data(case):
        raise InputError(f"{_named(case)}: no detailed plant, since {reason}")
    count = len(case.buses) + len(case.converter)
    demand = np.zeros(count, complex)
    for load in case.load:
        demand[case.index[load.bus]] += complex(load.p_mw, load.q_mvar) / case.base_mva
    nodes = np.array([*range(len(case.buses), count), *(case.index[machine.bus] for machine in case.machine)])
    dispatch = np.array([unit.dispatch_mw or 0.0 for unit in case.units]) / case.base_mva
    slack = next(n for n, unit in enumerate(case.units) if unit.dispatch_mw is None)
    held = {node: unit.voltage_pu for node, unit in zip(nodes.tolist(), case.units)}
    scheduled = np.bincount(nodes, dispatch, count).astype(complex) - demand
    if not (found := solve_voltages(shunt_admittance(case, []), links(case), scheduled, held, nodes[slack])):
        raise InputError(
            f"{_named(case)}: the AC power flow has no solution; check base_mva, the loads and the reactances"
        )
    voltage, surplus = found
    ratings = np.array([unit.rating_mva for unit in case.units])
    unit_power = dispatch + 1j * surplus.imag[nodes] * ratings / np.bincount(nodes, ratings, count)[nodes]
    unit_power[slack] += surplus.real[nodes[slack]]
    return Solution(voltage, demand, unit_power)


def can_be_solved(case: Case) -> bool:
    """At every operating point. Only then is there a detailed plant, and only that can trip a unit."""
    try:
        return all(solved(point) for point in case.at_each_point())
    except InputError:
        return False
