"""When to ask a PMU for its configuration and its data. No I/O."""

from ffc_edge.wire.c37.frames import Command, encode_command
from ffc_edge.wire.pmu_line import PmuLine

_REPEAT_S, _URGENT_S = 0.5, 0.1
# At 9600 baud a large configuration takes seconds, and asking again would cut it short.
_PATIENCE_S = 3.0


class Handshake:
    def __init__(self, line: PmuLine, idcode: int) -> None:
        self._line, self._idcode = line, idcode
        self._frames = self._unanswered = self._unexplained = self._bytes = 0
        self._progress_at = self._asked_at = -_PATIENCE_S

    def restart(self) -> None:
        self._progress_at = self._asked_at = -_PATIENCE_S

    def commands(self, now_s: float, wall_us: int, bytes_read: int) -> bytes:
        """Off, a configuration request and on, while no data comes or its layout is in doubt."""
        line, busy = self._line, bytes_read != self._bytes
        self._bytes = bytes_read
        if line.frames != self._frames:
            self._frames, self._progress_at, self._unanswered = line.frames, now_s, 0
            self._unexplained = line.reader.unexplained_frames
        waited_s = now_s - max(self._progress_at, self._asked_at)
        mid_frame = busy and line.reader.framer.is_waiting and waited_s < _PATIENCE_S
        # Frames that have just stopped making sense mean a new configuration, whatever STAT says.
        puzzled = line.reader.unexplained_frames != self._unexplained and not self._unanswered
        urgent = line.config_in_doubt or (puzzled and waited_s > _URGENT_S)
        if (waited_s < _REPEAT_S or mid_frame) and not (urgent and now_s - self._asked_at > _URGENT_S):
            return b""
        requests = [Command.SEND_CFG2]
        if self._unanswered >= 3 and line.reader.unexplained_frames:
            requests += [Command.SEND_CFG3, Command.SEND_CFG1]
        line.config_in_doubt, self._asked_at = False, now_s
        self._unanswered += 1
        # Some relays answer a request only while they are off.
        return b"".join(encode_command(c, self._idcode, wall_us) for c in (Command.OFF, *requests, Command.ON))
