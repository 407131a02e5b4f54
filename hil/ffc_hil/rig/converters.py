"""A case's converters, each played by a SunSpec server."""

import contextlib
from collections.abc import Sequence

from ffc_base.errors import InputError
from ffc_grid.case import Case
from ffc_hil.rig.bench_file import BenchFile
from ffc_hil.rig.sunspec_server import SunspecServer

# Storage is sized so that the state of charge leaves the case's own budget whole.
_CAPACITY_PER_BUDGET = 2.5


class PlayedConverters:
    def __init__(self, bench: BenchFile, case: Case) -> None:
        ports = {played.bus: played.port for played in bench.converter}
        if ports and set(ports) != {converter.bus for converter in case.converter}:
            raise InputError(f"bench file: converter: case {case.name} needs one at each converter's bus")
        self.by_bus: dict[int, SunspecServer] = {}
        with contextlib.ExitStack() as stack:
            for unit in case.converter:
                capacity_mwh = unit.energy_mwh * _CAPACITY_PER_BUDGET
                self.by_bus[unit.bus] = SunspecServer(unit.dispatch_mw, capacity_mwh, ports.get(unit.bus), bench.baud)
                stack.callback(self.by_bus[unit.bus].close)
            self._cleanup = stack.pop_all()

    @property
    def are_controlled(self) -> bool:
        return all(server.device.is_controlled for server in self.by_bus.values())

    @property
    def changes_mw(self) -> list[float]:
        return [server.change_mw for server in self.by_bus.values()]

    def hold(self, setpoints_mw: Sequence[float]) -> bool:
        """To within a register's count, and the float32 of the setpoint line."""
        return all(
            abs(server.change_mw - mw) <= server.device.mw_per_count + 1e-6 * abs(mw)
            for server, mw in zip(self.by_bus.values(), setpoints_mw)
        )

    def close(self) -> None:
        self._cleanup.close()
