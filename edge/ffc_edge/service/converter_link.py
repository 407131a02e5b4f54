"""A thread for each SunSpec converter, so that a slow or dead one delays nothing else.

The thread writes only when the control loop has handed it a new tick. If the loop hangs or dies, the
writes stop, and the converter's own revert timer takes it back to its base dispatch.
"""

import logging
import math

from ffc_edge.control.budget import NOTHING, UNLIMITED, UNLIMITED_MW_S, Storage
from ffc_edge.model.site import SunspecLink
from ffc_edge.service.host import Host
from ffc_edge.service.registers import ConverterError
from ffc_edge.service.sunspec import Charge, SunspecConverter

log = logging.getLogger("ffc")
_CHARGE_EVERY_S = 1.0


class ConverterLink:
    def __init__(self, bus: int, link: SunspecLink, shadow: bool, host: Host) -> None:
        self.bus, self._link, self._shadow = bus, link, shadow
        self._clock, self._converter = host.clock, SunspecConverter(link, host.modbus(link))
        self.online = False
        self.errors = 0
        self.charge: Charge | None = None
        self._change_mw = 0.0
        # A converter that has fallen back to its base starts again from zero, never with a jump.
        self._rejoining = False
        self._answered_at = -math.inf
        self._wake, self._closing = host.clock.event(), host.clock.event()
        self._thread = host.clock.start(f"converter {bus}", self._run)

    def command(self, change_mw: float) -> None:
        self._change_mw = change_mw
        self._wake.set()

    def _has_lapsed(self) -> bool:
        return self._clock.now_s() - self._answered_at > self._link.revert_s

    def storage(self) -> Storage:
        """What it can inject and absorb. Once its setpoint has lapsed: nothing, until it is back."""
        if self._rejoining or (not self.online and self._has_lapsed()):
            return NOTHING
        charge = self.charge
        if charge is None:
            return UNLIMITED
        capacity = charge.capacity_mwh * 3600 if charge.capacity_mwh else UNLIMITED_MW_S
        above, below = charge.share - self._link.min_soc, self._link.max_soc - charge.share
        return Storage(max(0.0, above) * capacity, max(0.0, below) * capacity)

    def close(self) -> None:
        self._closing.set()
        self._wake.set()
        self._thread.join(2 * self._link.timeout_s)

    def _run(self) -> None:
        converter, last_error = self._converter, ""
        while not self._closing.is_set():
            try:
                self._serve(converter)
            except Exception as error:  # whatever the Modbus stack throws, this converter is tried again
                cause = str(error) if isinstance(error, ConverterError) else repr(error)
                if self.online or cause != last_error:
                    log.error("converter at bus %d (%s): %s", self.bus, self._link.port, cause)
                self.online, last_error = False, cause
                self.errors += 1
            converter.close()
            # Lets a late RTU reply go by, or it would be taken for the answer to the next request.
            self._closing.wait(self._link.timeout_s)

    def _serve(self, converter: SunspecConverter) -> None:
        converter.discover()
        self.charge = converter.charge()
        if not self._shadow:
            converter.set_revert()
        self._rejoining |= self._has_lapsed()
        self.online, self._answered_at = True, self._clock.now_s()
        log.info("converter at bus %d (%s): online, models %s", self.bus, self._link.port, sorted(converter.models))
        written_mw, read_at = None, self._clock.now_s()
        while True:
            self._wake.wait()
            self._wake.clear()
            closing, change_mw, now = self._closing.is_set(), self._change_mw, self._clock.now_s()
            self._rejoining &= change_mw != 0
            change_mw = 0.0 if self._rejoining else change_mw
            if change_mw != written_mw or now - self._answered_at > self._link.revert_s / 4:
                if not self._shadow:
                    converter.command(change_mw)
                written_mw, self._answered_at = change_mw, now
            if closing:
                return
            if now - read_at > _CHARGE_EVERY_S:
                self.charge, read_at = converter.charge(), now
                if not self._shadow:  # a converter that restarts forgets it
                    converter.check_revert()
