"""The frames of the setpoint line."""

import math
import struct

from ffc_edge.control import state as bits
from ffc_edge.control.spec import TICK_US, Spec
from ffc_edge.control.state import Tick
from ffc_edge.wire.c37.config import Config, Station, encode_config
from ffc_edge.wire.c37.data import STAT_UNSYNCHRONISED
from ffc_edge.wire.c37.frames import MICROSECONDS, Command, Kind, encode, seal

# The header frame's text, followed by the model's id.
HEADER_PREFIX = "ffc-edge model "
# A digital word has 16 bits, so the three protections share its last two. Of several, the first here is shown.
_PROTECTION_CODES = {
    bits.SHORT_CIRCUIT: bits.SHORT_CIRCUIT,
    bits.SPLIT: bits.SHORT_CIRCUIT | bits.SWING,
    bits.SWING: bits.SWING,
}
_PROTECTIONS = sum(_PROTECTION_CODES)


def digital_word(state: int) -> int:
    if not state & _PROTECTIONS:
        return state
    return state & ~_PROTECTIONS | next(code for bit, code in _PROTECTION_CODES.items() if state & bit)


def state_in(word: int) -> int:
    return word & ~_PROTECTIONS | sum(bit for bit, code in _PROTECTION_CODES.items() if word & _PROTECTIONS == code)


def _analog_name(bus: int) -> str:
    """A name has 16 letters, and the whole bus number must be among them."""
    return next(name for name in (f"DP_MW_BUS_{bus}", f"DP_MW_{bus}", str(bus)) if len(name) <= 16)


class SetpointEncoder:
    def __init__(self, spec: Spec, idcode: int = 1, shadow: bool = False) -> None:
        names = [name.upper() for name in bits.NAMES[: -len(_PROTECTION_CODES)]]
        station = Station(
            name="FFC",
            idcode=idcode,
            nominal_hz=spec.nominal_hz,
            analogs=tuple(map(_analog_name, spec.converter_buses)),
            digitals=(*names, "SHORT_OR_SPLIT", "SWING_OR_SPLIT"),
        )
        self.config = Config(idcode, (station,), MICROSECONDS // TICK_US)
        self._head = struct.pack(">BBHH", 0xAA, 1, self.config.frame_size, idcode)
        self._pack = struct.Struct(">6sII" + self.config.body_format[1:]).pack
        self._zeros = [0.0] * len(spec.converters) if shadow else None

    def answer(self, command: int | None, model_id: str, time_us: int) -> bytes:
        if command == Command.SEND_HEADER:
            return encode(Kind.HEADER, self.config.idcode, time_us, (HEADER_PREFIX + model_id).encode())
        if command in (Command.SEND_CFG1, Command.SEND_CFG2):
            return encode_config(self.config, time_us, Kind.CFG1 if command == Command.SEND_CFG1 else Kind.CFG2)
        return b""

    def encode(self, tick: Tick, state: int) -> bytes:
        """STAT never flags an error, which would tell a reader to drop the setpoints too."""
        frequency_hz, rocof_hz_s = (math.nan, math.nan) if state & bits.BLIND else (tick.frequency_hz, tick.rocof_hz_s)
        stat = STAT_UNSYNCHRONISED if state & (bits.SILENT | bits.UNSYNCHRONISED) else 0
        soc, fraction = tick.time_us // MICROSECONDS & 0xFFFFFFFF, tick.time_us % MICROSECONDS
        setpoints_mw = self._zeros or tick.setpoints_mw
        word = digital_word(state)
        return seal(self._pack(self._head, soc, fraction, stat, frequency_hz, rocof_hz_s, *setpoints_mw, word))
