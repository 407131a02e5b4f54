"""A case's converters, each played by a SunSpec server."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from ffc_base.errors import InputError
from ffc_grid.case import Case
from ffc_hil.rig.bench_file import BenchFile
from ffc_hil.rig.sunspec_server import Mishap, SunspecServer, Write

# Storage is sized so that the state of charge leaves the case's own budget whole.
_CAPACITY_PER_BUDGET = 2.5


class PlayedConverters:
    def __init__(self, bench: BenchFile, case: Case) -> None:
        ports = {played.bus: played.port for played in bench.converter}
        if ports and set(ports) != {converter.bus for converter in case.converter}:
            raise InputError(f"bench file: converter: case {case.name} needs one at each converter's bus")
        self.by_bus: dict[int, SunspecServer] = {}
        self._calmed_s = 0.0
        with contextlib.ExitStack() as stack:
            for unit in case.converter:
                capacity_mwh = unit.energy_mwh * _CAPACITY_PER_BUDGET
                self.by_bus[unit.bus] = SunspecServer(unit.dispatch_mw, capacity_mwh, ports.get(unit.bus), bench.baud)
                stack.callback(self.by_bus[unit.bus].close)
            self._cleanup = stack.pop_all()

    @property
    def are_controlled(self) -> bool:
        """After faults, that takes a new setpoint: the device may still be waiting to try again."""
        return all(server.device.is_controlled and server.written_s > self._calmed_s for server in self.by_bus.values())

    @property
    def are_at_rest(self) -> bool:
        return not any(self.changes_mw)

    @property
    def changes_mw(self) -> list[float]:
        return [server.change_mw for server in self.by_bus.values()]

    def hold(self, setpoints_mw: Sequence[float]) -> bool:
        """To within a register's count, and the float32 of the setpoint line."""
        return all(
            abs(server.change_mw - mw) <= server.device.mw_per_count + 1e-6 * abs(mw)
            for server, mw in zip(self.by_bus.values(), setpoints_mw)
        )

    def take_writes(self) -> Iterator[tuple[int, Write]]:
        """Each write of a setpoint since the last call, with its converter's place in the case."""
        for index, server in enumerate(self.by_bus.values()):
            while server.setpoint_writes:
                yield index, server.setpoint_writes.popleft()

    def disturb(self, draw_mishap: Callable[[int], Mishap | None]) -> None:
        for index, server in enumerate(self.by_bus.values()):
            server.draw_mishap = partial(draw_mishap, index)

    def calm(self) -> None:
        self.disturb(lambda _: None)
        self._calmed_s = time.monotonic()

    def close(self) -> None:
        self._cleanup.close()
