"""Everything between the plant and the device: two lines, perhaps Modbus, perhaps a process that we started.

The rig owns PMU time, which runs on from one test to the next, as a device that is never restarted needs.
"""

import contextlib
import json
import select
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ffc_base.errors import InputError, cause_of
from ffc_edge.c37.config import encode_config
from ffc_edge.c37.data import decode_data
from ffc_edge.c37.frames import Command, encode_command
from ffc_edge.c37.reader import Reader
from ffc_edge.probe import BITS_PER_BYTE, MAX_LOAD
from ffc_edge.setpoint_line import HEADER_PREFIX
from ffc_edge.spec import TICK_US
from ffc_grid.case import Case
from ffc_hil.bench_file import BenchFile
from ffc_hil.pmu_emulator import PmuEmulator
from ffc_hil.wire import PortWire, PtyWire, Wire

if TYPE_CHECKING:
    from ffc_hil.sunspec_server import SunspecServer

ANSWER_TIMEOUT_S = 2.0
# Storage is sized so that the state of charge leaves the case's own budget whole.
_CAPACITY_PER_BUDGET = 2.5


class DeviceFailure(Exception):
    """The device does not answer, or not by the wire contract."""


@dataclass(frozen=True)
class Reply:
    time_us: int
    setpoints_mw: tuple[float, ...]
    state: int
    size: int
    arrived_s: float


class Rig:
    def __init__(self, bench: BenchFile, case: Case, bundle_path: Path) -> None:
        self.bench, self.case = bench, case
        self.emulator = PmuEmulator(case, bench.number_format == "integer")
        self.time_us = time.time_ns() // 1000 // 1_000_000 * 1_000_000
        self.servers: list[SunspecServer] = []
        self.process: subprocess.Popen[bytes] | None = None
        self._reader = Reader()
        needed = self.emulator.config.frame_size * BITS_PER_BYTE * case.pmu.frames_per_s
        if needed > MAX_LOAD * bench.baud and not bench.in_lockstep and "://" not in (bench.pmu_port or ""):
            raise InputError(f"{bench.baud} baud cannot carry the {needed} bit/s of this case's PMUs; raise --baud")
        with contextlib.ExitStack() as stack:
            self.pmu, self.setpoints = (self._open(port, stack) for port in (bench.pmu_port, bench.setpoint_port))
            if bench.sunspec or bench.converter:
                self._play_converters(stack)
            if bench.device != "ports":
                self._start_edge(bundle_path, stack)
            self._cleanup = stack.pop_all()

    def _open(self, port: str | None, stack: contextlib.ExitStack) -> Wire:
        wire: Wire = PortWire(port, self.bench.baud) if port else PtyWire(self.bench.baud, not self.bench.in_lockstep)
        stack.callback(wire.close)
        return wire

    def _play_converters(self, stack: contextlib.ExitStack) -> None:
        from ffc_hil.sunspec_server import SunspecServer

        ports = {played.bus: played.port for played in self.bench.converter}
        if ports and set(ports) != {converter.bus for converter in self.case.converter}:
            raise InputError(f"bench file: converter: case {self.case.name} needs one at each converter's bus")
        for unit in self.case.converter:
            capacity_mwh = unit.energy_mwh * _CAPACITY_PER_BUDGET
            self.servers.append(SunspecServer(unit.dispatch_mw, capacity_mwh, ports.get(unit.bus), self.bench.baud))
            stack.callback(self.servers[-1].close)

    def _start_edge(self, bundle_path: Path, stack: contextlib.ExitStack) -> None:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ffc-bench-")))
        command = [*(self.bench.command or (sys.executable, "-m", "ffc_cli")), "edge", "run"]
        command += [
            "--bundle",
            str(bundle_path.resolve()),
            "--pmu",
            self.pmu.name,
            "--setpoints",
            self.setpoints.name,
        ]
        command += ["--baud", str(self.bench.baud)]
        if self.servers:
            tables = [
                f"[[converter]]\nbus = {unit.bus}\n"
                f"sunspec = {{ port = {json.dumps(server.port)}, base_mw = {unit.dispatch_mw} }}\n"
                for unit, server in zip(self.case.converter, self.servers)
            ]
            (folder / "site.toml").write_text("".join(tables))
            command += ["--site", str(folder / "site.toml")]
        self._log = folder / "edge.log"
        try:
            with self._log.open("wb") as log:
                self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        except OSError as error:
            raise InputError(f"{command[0]}: cannot start the edge: {cause_of(error)}") from None
        stack.callback(self.process.wait)
        stack.callback(self.process.kill)

    def close(self) -> None:
        self._cleanup.close()

    def require_alive(self) -> None:
        if self.process and self.process.poll() is not None:
            last_words = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise DeviceFailure(f"the edge process ended with code {self.process.returncode}. {last_words}".strip())

    def introduce(self) -> None:
        """For a device that was running before the bench was: each side's configuration, asked or not."""
        self.pmu.send(encode_config(self.emulator.config, self.time_us))
        self.setpoints.send(encode_command(Command.SEND_CFG2, 1, self.time_us))

    def ask_for_model(self) -> None:
        self.setpoints.send(encode_command(Command.SEND_HEADER, 1, self.time_us))

    @property
    def reported_model(self) -> str | None:
        header = self._reader.header
        return header.removeprefix(HEADER_PREFIX) if header.startswith(HEADER_PREFIX) else None

    @property
    def has_converters(self) -> bool:
        """Whether the device has taken control of every converter that the bench plays."""
        return all(server.is_controlled for server in self.servers)

    def next_tick_us(self) -> int:
        return (self.time_us // TICK_US + 1) * TICK_US

    def exchange(self, timeout_s: float) -> list[Reply]:
        """Move bytes both ways, waiting at most `timeout_s` for any to come."""
        wires = (self.pmu, self.setpoints)
        waits = [timeout_s, *(wait for wire in wires if (wait := wire.pump()) is not None)]
        descriptors = [wire.descriptor for wire in wires if wire.descriptor is not None]
        ready = select.select(descriptors, [], [], max(0.0, min(waits if len(descriptors) == 2 else [*waits, 0.001])))[
            0
        ]
        now = time.perf_counter()
        commands, data = (w.read() if w.descriptor is None or w.descriptor in ready else b"" for w in wires)
        if commands and (answer := self.emulator.answer(commands, self.time_us)):
            self.pmu.send(answer)
        replies = []
        for config, frame in self._reader.feed(data):
            time_us, readings = decode_data(config, frame)
            if len(readings) != 1 or len(readings[0].analogs) != len(self.case.converter) or not readings[0].digitals:
                raise DeviceFailure(
                    f"its frames are not one station with {len(self.case.converter)} analogs and a state"
                )
            arrived_s = now + len(frame) * self.setpoints.missing_s_per_byte
            replies.append(Reply(time_us, readings[0].analogs, readings[0].digitals[0], len(frame), arrived_s))
        return replies
