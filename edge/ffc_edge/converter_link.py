"""A thread for each SunSpec converter, so that a slow or dead one delays nothing else.

The thread writes only when the control loop has handed it a new tick. If the loop hangs or dies, the
writes stop, and the converter's own revert timer takes it back to its base dispatch.
"""

import logging
import math
import threading
import time

from ffc_edge.guard import UNLIMITED_MW_S
from ffc_edge.site import SunspecLink
from ffc_edge.sunspec import Charge, SunspecConverter, SunspecError

log = logging.getLogger("ffc")
_CHARGE_EVERY_S = 1.0


class ConverterLink:
    def __init__(self, bus: int, link: SunspecLink, shadow: bool) -> None:
        self.bus, self._link, self._shadow = bus, link, shadow
        self.online = False
        self.errors = 0
        self.charge: Charge | None = None
        self._change_mw = 0.0
        # A converter that has fallen back to its base starts again from zero, never with a jump.
        self._rejoining = False
        self._answered_at = -math.inf
        self._wake, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True, name=f"converter {bus}")
        self._thread.start()

    def command(self, change_mw: float) -> None:
        self._change_mw = change_mw
        self._wake.set()

    def _has_lapsed(self) -> bool:
        return time.monotonic() - self._answered_at > self._link.revert_s

    def storage_mw_s(self) -> tuple[float, float]:
        """What it can inject and absorb. Once its setpoint has lapsed: nothing, until it is back."""
        if self._rejoining or (not self.online and self._has_lapsed()):
            return 0.0, 0.0
        charge = self.charge
        if charge is None:
            return UNLIMITED_MW_S, UNLIMITED_MW_S
        capacity = charge.capacity_mwh * 3600 if charge.capacity_mwh else UNLIMITED_MW_S
        return max(0, charge.share - self._link.min_soc) * capacity, max(
            0, self._link.max_soc - charge.share
        ) * capacity

    def close(self) -> None:
        self._closing.set()
        self._wake.set()
        self._thread.join(2 * self._link.timeout_s)

    def _run(self) -> None:
        last_error = ""
        while not self._closing.is_set():
            converter = SunspecConverter(self._link)
            try:
                self._serve(converter)
            except Exception as error:  # whatever the Modbus stack throws, this converter is tried again
                cause = str(error) if isinstance(error, SunspecError) else repr(error)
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
        self.online, self._answered_at = True, time.monotonic()
        log.info("converter at bus %d (%s): online, models %s", self.bus, self._link.port, sorted(converter.models))
        written_mw, read_at = None, time.monotonic()
        while True:
            self._wake.wait()
            self._wake.clear()
            closing, change_mw, now = self._closing.is_set(), self._change_mw, time.monotonic()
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
