"""The linear plant in continuous time: swing equations, governors, converters and DC power flow.

A signal is a row of weights on the states, the setpoints and the buses' disturbances, both in MW. The first states
are the units' angles (rad), the converters' power, the machines' speed and their valves, per unit on each unit's own
rating. Further lags follow.
"""

from typing import NamedTuple

import numpy as np

from ffc_grid.arrays import Floats
from ffc_grid.case import Case
from ffc_grid.diagram import FREE, INPUTS, POWER, UNDERSPEED, Diagram, Linearised
from ffc_grid.equipment import Converter, Machine
from ffc_grid.governors.governor import Start
from ffc_grid.plants.approximation import dispatches_pu, linear_governor, ramp_lag_s

# Stands in for a unit that sits directly on its bus.
_STIFF_PU = 1e-7
_MOST_LAGS_A_CONVERTER = 2


class _Governor(NamedTuple):
    diagram: Linearised
    valve_slot: int
    share: float  # of its response that counts, given its dead band and reserve


def _governor(case: Case, machine: Machine, dispatch_pu: float) -> _Governor:
    (machine, share), diagram = linear_governor(case, machine), Diagram()
    valve, power = machine.draw_governor(diagram, Start(dispatch_pu, FREE))
    return _Governor(diagram.linearised(power), valve.slot, share)


def _network(case: Case) -> tuple[Floats, Floats, Floats, Floats]:
    """Bus angles and unit powers (MW), each from unit angles and from disturbances."""
    count = len(case.buses)
    laplacian = np.zeros((count, count))
    for line in case.branch:
        ends = [case.index[line.from_bus], case.index[line.to_bus]]
        laplacian[np.ix_(ends, ends)] += case.base_mva / line.x_pu * np.array([[1, -1], [-1, 1]])
    reactances = [unit.x_pu for unit in case.converter] + [unit.xd1 for unit in case.machine]
    ties = np.array([unit.rating_mva / max(x, _STIFF_PU) for unit, x in zip(case.units, reactances)])
    ties[: len(case.converter)] *= [not converter.is_following for converter in case.converter]
    at_bus = np.eye(count)[[case.index[unit.bus] for unit in case.units]]
    inverse = np.linalg.inv(laplacian + at_bus.T @ (ties[:, None] * at_bus))
    angle_c, angle_e = inverse @ at_bus.T * ties, -inverse
    power_c = ties[:, None] * (np.eye(len(ties)) - at_bus @ angle_c)
    # Turning all angles together moves no power; rounding in the stiff ties must not say otherwise.
    power_c -= np.diag(power_c.sum(axis=1))
    return angle_c, angle_e, power_c, -ties[:, None] * (at_bus @ angle_e)


class Equations:
    def __init__(self, case: Case, inertia: float) -> None:
        self._case, converters, units = case, len(case.converter), len(case.units)
        self.size = 2 * units + len(case.machine)
        self._governors = [_governor(case, *pair) for pair in zip(case.machine, dispatches_pu(case))]
        room = self.size + _MOST_LAGS_A_CONVERTER * converters
        room += sum(len(governor.diagram.slots) - 1 for governor in self._governors)
        signals = np.eye(room + converters + len(case.buses))
        self._states, setpoints, disturbances = np.split(signals, [room, room + converters])
        self._inputs, self._omega = (room, room + converters), 2 * np.pi * case.nominal_hz
        self._rates = np.zeros_like(self._states)

        # A converter's power, or a machine's speed.
        self._second = self._states[units : 2 * units]
        masses = np.array([machine.inertia_s * machine.rating_mva for machine in case.machine])
        self.mean_speed = masses / masses.sum() @ self._second[converters:]
        demand_mw = disturbances + self._own_demand_mw()
        angle_c, angle_e, self.power_c, self.power_e = _network(case)
        self.bus_angles = angle_c @ self._states[:units] + angle_e @ demand_mw
        self._power_mw = self.power_c @ self._states[:units] + self.power_e @ demand_mw

        self.speeds = np.tile(self.mean_speed, (units, 1))
        for unit, converter in enumerate(case.converter):
            add = self._add_following if converter.is_following else self._add_forming
            add(unit, converter, self._lagged(setpoints[unit], ramp_lag_s(case, converter)))
        for number, machine in enumerate(case.machine):
            self._add_machine(number, machine, inertia)

    def split(self, signals: Floats) -> tuple[Floats, Floats, Floats]:
        """Their weights on the states, on the setpoints and on the disturbances."""
        states, setpoints, disturbances = np.split(signals, self._inputs, axis=-1)
        return states[..., : self.size].copy(), setpoints.copy(), disturbances.copy()

    @property
    def rates(self) -> Floats:
        return self._rates[: self.size]

    def _own_demand_mw(self) -> Floats:
        """What each bus draws by the plant's own doing."""
        case = self._case
        demand_mw = np.zeros((len(case.buses), self._states.shape[1]))
        for load in case.load:
            demand_mw[case.index[load.bus]] += load.p_mw * case.model_of(load).p_frequency * self.mean_speed
        for converter, power in zip(case.converter, self._second):
            if converter.is_following:
                demand_mw[case.index[converter.bus]] -= converter.rating_mva * power
        return demand_mw

    def _new_state(self) -> int:
        self.size += 1
        return self.size - 1

    def _lagged(self, signal: Floats, lag_s: float) -> Floats:
        if not lag_s:
            return signal
        state = self._new_state()
        self._rates[state] = (signal - self._states[state]) / lag_s
        return np.asarray(self._states[state])

    def _add_forming(self, unit: int, converter: Converter, setpoint_mw: Floats) -> None:
        setpoint_mw, droop = self._lagged(setpoint_mw, converter.power_lag_s), converter.own_droop
        filtered, rate, error_mw = self._second[unit], converter.filter_rad_s, self._power_mw[unit]
        self.speeds[unit] = -droop * filtered
        if converter.form == "vsm":
            # A VSM is a droop converter whose setpoint passes through the power filter too.
            rate, error_mw = 1 / (2 * converter.vsm_inertia_s * droop), error_mw - setpoint_mw
        else:
            self.speeds[unit] += droop * setpoint_mw / converter.rating_mva
        self._rates[len(self.speeds) + unit] = rate * error_mw / converter.rating_mva - rate * filtered
        self._rates[unit] = self._omega * self.speeds[unit]

    def _add_following(self, unit: int, converter: Converter, setpoint_mw: Floats) -> None:
        """Its angle is a filtered copy of its bus's, and it has no frequency of its own to judge."""
        bus_angle = self.bus_angles[self._case.index[converter.bus]]
        self._rates[unit] = converter.filter_rad_s * (bus_angle - self._states[unit])
        wanted = setpoint_mw / converter.rating_mva - self._rates[unit] / self._omega / converter.own_droop
        self._rates[len(self.speeds) + unit] = (wanted - self._second[unit]) / converter.power_lag_s

    def _add_machine(self, number: int, machine: Machine, inertia: float) -> None:
        case, units = self._case, len(self.speeds)
        unit, mass = len(case.converter) + number, 2 * machine.inertia_s * inertia
        self.speeds[unit] = speed = self._second[unit]
        ratings = np.array([other.rating_mva for other in case.machine])
        damper = machine.damper_pu * ratings / ratings.sum() / mass @ self._second[len(case.converter) :]
        self._rates[unit] = self._omega * speed
        electrical = self._power_mw[unit] / machine.rating_mva
        self._rates[units + unit] = (
            (self._turbine(2 * units + number, self._governors[number], speed, electrical) - electrical) / mass
            + damper
            - (machine.damping_pu + machine.damper_pu) / mass * speed
        )

    def _turbine(self, valve: int, governor: _Governor, speed: Floats, electrical: Floats) -> Floats:
        """Adds a governor's states, and returns its mechanical power."""
        diagram, share = governor.diagram, governor.share
        states = [valve if slot == governor.valve_slot else self._new_state() for slot in diagram.slots]
        mechanical = diagram.output[: len(states)] @ self._states[states]
        inputs = np.zeros((len(INPUTS), len(speed)))
        inputs[UNDERSPEED.slot] = -share * speed
        # A weakened governor that fed back all the electrical power would integrate its way to its full droop.
        # So for the share that it has lost, it feeds back its own power.
        inputs[POWER.slot] = share * electrical + (1 - share) * mechanical
        self._rates[states] = diagram.rates @ np.vstack([self._states[states], inputs])
        return np.asarray(mechanical)
