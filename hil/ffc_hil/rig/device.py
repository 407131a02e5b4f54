"""The device under test, where the bench starts it: an edge process on the bench's own ptys."""

import contextlib
import json
import sys

from ffc_base.errors import InputError, cause_of
from ffc_edge.model.bundle import Bundle
from ffc_hil.rig.bench_file import BenchFile
from ffc_hil.rig.converters import PlayedConverters
from ffc_hil.rig.enclosure import Enclosure


class DeviceFailure(Exception):
    """The device does not answer, or not by the wire contract."""


def _site_file(converters: PlayedConverters) -> str:
    return "".join(
        f"[[converter]]\nbus = {bus}\n"
        f"sunspec = {{ port = {json.dumps(server.port)}, base_mw = {server.device.base_mw} }}\n"
        for bus, server in converters.by_bus.items()
    )


class LocalEdge:
    def __init__(
        self, bench: BenchFile, bundle: Bundle, pmu_port: str, setpoint_port: str, converters: PlayedConverters | None
    ) -> None:
        command = [*(bench.command or (sys.executable, "-m", "ffc_cli")), "edge", "run"]
        with contextlib.ExitStack() as stack:
            try:
                enclosure = stack.enter_context(contextlib.closing(Enclosure("ffc-bench-")))
                self._log, site, model = (enclosure.folder / name for name in ("edge.log", "site.toml", "policy.ffc"))
                command += ["--bundle", str(model), "--pmu", pmu_port, "--setpoints", setpoint_port]
                command += ["--baud", str(bench.baud)]
                model.write_bytes(bundle.to_bytes())
                if converters:
                    site.write_text(_site_file(converters))
                    command += ["--site", str(site)]
                # Not a flag, which the edge of an earlier release would refuse.
                enclosure.start(command, self._log, {"FFC_LOCKSTEP": "1" if bench.in_lockstep else ""})
            except OSError as error:
                raise InputError(f"{command[0]}: cannot start the edge: {cause_of(error)}") from None
            stack.pop_all()
        self._enclosure = enclosure

    def require_alive(self) -> None:
        if (code := self._enclosure.exit_code()) is not None:
            last_words = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise DeviceFailure(f"the edge process ended with code {code}. {last_words}".strip())

    def close(self) -> None:
        self._enclosure.close()
