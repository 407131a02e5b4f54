"""A draft made ready to be a case: one island, the converters in place, one slack, and a power flow that holds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ffc_base.errors import InputError
from ffc_grid.arrays import Complexes
from ffc_grid.case import MAX_UNITS, islands
from ffc_grid.importers.draft import Draft, Source
from ffc_grid.plants.detailed.power_flow import link_of, solve_voltages
from ffc_grid.translation import Keys

_USABLE_SHARE, _POWER_FACTOR, _OVERLOAD = 0.8, 0.9, 1.1
_SAME_PU, _SAME_DEGREES = 0.002, 0.2


@dataclass(frozen=True)
class NewConverter:
    bus: int
    rating_mva: float
    dispatch_mw: float
    voltage_pu: float
    # What the files say of the inverter whose place it takes.
    inverter: Keys | None = None

    @property
    def limit_mw(self) -> float:
        return _USABLE_SHARE * (self.rating_mva - abs(self.dispatch_mw))


def _keep_one_island(draft: Draft, converters: Mapping[int, float]) -> None:
    """The one with the converters, or else the largest that has a machine."""
    if unknown := [bus for bus in converters if bus not in draft.buses]:
        raise InputError(f"{draft.path}: has no bus {unknown[0]} for a converter")
    part = islands(draft.buses, draft.branches)
    powered = [part[source.bus] for source in draft.sources if source.machine]
    kept = max([part[bus] for bus in converters] or powered or [set()], key=len)
    if apart := [bus for bus in converters if bus not in kept]:
        raise InputError(f"{draft.path}: no branch joins bus {apart[0]} to the other converters")
    if kept not in powered:
        raise InputError(f"{draft.path}: no generator in service is left to be a machine")
    if len(kept) < 2:
        raise InputError(f"{draft.path}: no branch in service ends at bus {min(kept)}")
    lost_mw = sum(load.p_mw for load in draft.loads if load.bus not in kept)
    for bus in sorted(draft.buses.keys() - kept):
        draft.note("bus on another island", "ignored", f"with all on it: {lost_mw:.4g} MW of load in all", bus)
    draft.buses = {bus: voltage for bus, voltage in draft.buses.items() if bus in kept}
    draft.branches = [branch for branch in draft.branches if branch.from_bus in kept]
    draft.loads = [load for load in draft.loads if load.bus in kept]
    draft.shunts = [shunt for shunt in draft.shunts if shunt.bus in kept]
    draft.sources = [source for source in draft.sources if source.bus in kept]


def _slack_among(machines: list[Source]) -> Source:
    return max(machines, key=lambda source: (source.is_reference, source.power.real))


def _solve(draft: Draft) -> tuple[Complexes, Complexes] | None:
    """The file's own grid, before any converter."""
    index = {bus: node for node, bus in enumerate(draft.buses)}
    shunts, scheduled = np.zeros((2, len(index)), complex)
    for shunt in draft.shunts:
        shunts[index[shunt.bus]] += complex(shunt.p_mw, shunt.q_mvar) / draft.base_mva
    for load in draft.loads:
        scheduled[index[load.bus]] -= complex(load.p_mw, load.q_mvar) / draft.base_mva
    for source in draft.sources:
        scheduled[index[source.bus]] += source.power / draft.base_mva
    held = {index[source.bus]: source.voltage_pu for source in draft.sources if source.voltage_pu}
    slack = index[_slack_among([source for source in draft.sources if source.machine]).bus]
    return solve_voltages(shunts, [link_of(branch, index) for branch in draft.branches], scheduled, held, slack)


def _compare(draft: Draft, voltages: Complexes) -> None:
    is_own = [bus not in draft.made_up_buses for bus in draft.buses]
    buses, stated = (np.array(list(column))[is_own] for column in (draft.buses, draft.buses.values()))
    voltages = voltages[is_own]
    turns = voltages * stated.conj()
    off_pu, off_degrees = abs(abs(voltages) - abs(stated)), np.degrees(abs(np.angle(turns * turns.sum().conj())))
    words = f"within {off_pu.max():.2g} pu and {off_degrees.max():.2g}° of the file's"
    worst = buses[int(np.maximum(off_pu / _SAME_PU, off_degrees / _SAME_DEGREES).argmax())]
    if off_pu.max() < _SAME_PU and off_degrees.max() < _SAME_DEGREES:
        draft.note("power flow", "taken", words, f"bus {worst}")
    else:
        cause = "that is out of date, has units at their Mvar limits, or needs something that is ignored here"
        draft.note("power flow", "approximated", f"only {words}: {cause}", f"bus {worst}")


def _share_surplus(draft: Draft, surplus_mva: Mapping[int, complex]) -> None:
    """Machines take up what their bus needs. Where there is none, the others that hold its voltage do."""
    slack = _slack_among([source for source in draft.sources if source.machine])
    slack.power += surplus_mva[slack.bus].real
    for bus in {source.bus for source in draft.sources if source.voltage_pu}:
        holders = [source for source in draft.sources if source.bus == bus and source.voltage_pu]
        holders = [source for source in holders if source.machine] or holders
        total_mvar = surplus_mva[bus].imag + sum(source.power.imag for source in holders)
        weights = np.array([source.rating_mva or 1.0 for source in holders])
        for source, share in zip(holders, (weights / weights.sum()).tolist()):
            source.power = complex(source.power.real, share * total_mvar)


def _finish(draft: Draft, source: Source) -> None:
    """What depends on where a machine runs."""
    if "rating_mva" in source.guessed and abs(source.power) > _OVERLOAD * source.rating_mva:
        source.rating_mva = abs(source.power) / _POWER_FACTOR
        draft.note("rating", "guessed", "raised to carry the unit's power flow", source.name)
    if source.machine and source.range_mw:
        down_mw, up_mw = source.power.real - source.range_mw[0], source.range_mw[1] - source.power.real
        if min(down_mw, up_mw) < -1e-3 * source.rating_mva:
            draft.note("dispatch beyond the governor's limit", "approximated", "no reserve that way", source.name)
        reserves = {"reserve_up_mw": max(up_mw, 0.0), "reserve_down_mw": max(down_mw, 0.0)}
        source.machine |= {key: mw for key, mw in reserves.items() if math.isfinite(mw) and key not in source.machine}


def _place(draft: Draft, bus: int, rating_mva: float) -> NewConverter:
    replaced = [source for source in draft.sources if source.bus == bus and source.is_generator]
    dispatch_mw = sum(source.power.real for source in replaced)
    inverter = next((source.inverter for source in replaced if source.inverter), None)
    converter = NewConverter(bus, rating_mva, dispatch_mw, float(np.clip(abs(draft.buses[bus]), 0.8, 1.2)), inverter)
    if converter.limit_mw <= 0:
        words = f"it replaces {dispatch_mw:g} MW, so needs a higher rating, in {draft.path}"
        raise InputError(f"--converter {bus}:{rating_mva:g}: {words}")
    for source in replaced:
        draft.note("generator at a converter's bus", "ignored", "the converter takes its place", source.name)
        draft.sources.remove(source)
    return converter


def settle(draft: Draft, converters: Mapping[int, float]) -> list[NewConverter]:
    """Afterwards the slack is the only reference."""
    _keep_one_island(draft, converters)
    if solved := _solve(draft):
        if draft.is_solved:
            _compare(draft, solved[0])
        _share_surplus(draft, dict(zip(draft.buses, (solved[1] * draft.base_mva).tolist())))
        draft.buses = dict(zip(draft.buses, solved[0].tolist()))
    else:
        draft.note("power flow", "ignored", "no solution was found, so the file's own values stand", draft.path.name)
    placed = [_place(draft, bus, rating_mva) for bus, rating_mva in converters.items()]
    machines = [source for source in draft.sources if source.machine]
    if not machines:
        raise InputError(f"{draft.path}: no generator in service is left to be a machine")
    if len(machines) > MAX_UNITS:
        raise InputError(f"{draft.path}: has {len(machines)} machines in service; up to {MAX_UNITS} are supported")
    for machine in machines:
        _finish(draft, machine)
    slack = _slack_among(machines)
    draft.sources = [replace(source, is_reference=source is slack) for source in draft.sources]
    return placed
