"""C37.118 frames from a file: a stream's raw bytes, or packets as tcpdump and Wireshark save them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from ffc_base.errors import InputError, cause_of
from ffc_base.schema import Invalid
from ffc_edge.recordings.flows import Flow, Flows, recent
from ffc_edge.recordings.packets import MARKS, Packets
from ffc_edge.wire.c37.config import Config
from ffc_edge.wire.c37.frames import Framer, Kind
from ffc_edge.wire.c37.reader import Reader

# A configuration may come late, but raw bytes that show none by here are something else.
_GIVE_UP_BYTES = 16 << 20


def is_capture(path: Path, head: bytes) -> bool:
    is_named_so = path.suffix.lower() in (".bin", ".pcap", ".pcapng")
    return is_named_so or head.startswith((b"\xaa", *MARKS)) or bool(Framer().feed(head))


@dataclass
class _Talk:
    """What one flow has carried."""

    framer: Framer = field(default_factory=Framer)
    reader: Reader = field(default_factory=Reader)
    has_frames: bool = False
    counted_bytes: int = 0


class Capture:
    """It streams, so a capture may be of any size. `notes` says afterwards what was passed over."""

    def __init__(self, path: Path) -> None:
        self.path, self.notes = path, list[str]()
        self._skipped_bytes = self._unexplained = 0
        self._has_config = self._is_snapped = False

    def frames(self) -> Iterator[tuple[bytes, Config, bytes]]:
        """Each data frame, with its sender's address and its configuration."""
        try:
            with self.path.open("rb") as file:
                yield from self._from_packets(file) if file.peek(4).startswith(MARKS) else self._from_bytes(file)
                where = f"in its first {file.tell()} bytes" if file.read(1) else "in it"
        except OSError as error:
            raise InputError(f"{self.path}: {cause_of(error)}") from None
        except Invalid as error:
            raise InputError(f"{self.path}: {error}") from None
        if not self._has_config:
            found = "data frames but no configuration frame" if self._unexplained else "no C37.118 frames"
            raise self.refusal(f"{'no whole configuration frame' if self._is_snapped else found} {where}")
        if self._skipped_bytes or self._unexplained:
            self.notes.append(
                f"Left out: {self._skipped_bytes} bytes outside good frames, "
                f"and {self._unexplained} frames that no configuration explains."
            )

    def refusal(self, cause: str) -> InputError:
        """What was passed over is often the reason."""
        return InputError(" ".join([f"{self.path}: {cause}.", *self.notes]).removesuffix("."))

    def _from_bytes(self, file: IO[bytes]) -> Iterator[tuple[bytes, Config, bytes]]:
        reader, read = Reader(), 0
        while (reader.config or read < _GIVE_UP_BYTES) and (chunk := file.read(1 << 16)):
            read += len(chunk)
            yield from ((b"", config, frame) for config, frame in reader.feed(chunk))
        self._has_config = reader.config is not None
        self._skipped_bytes, self._unexplained = reader.framer.skipped_bytes, reader.unexplained_frames
        if reader.framer.is_waiting:
            self.notes.append("It ends in the middle of a frame.")

    def _from_packets(self, file: IO[bytes]) -> Iterator[tuple[bytes, Config, bytes]]:
        """Data may come by UDP and its configuration by TCP, so each host has a reader, as well as each flow."""
        packets, talks, hosts = Packets(file), dict[Flow, _Talk](), dict[bytes, Reader]()
        for flow, payload in Flows().payloads(packets.datagrams()):
            talk = recent(talks, flow, talks.get(flow) or _Talk())
            for frame in talk.framer.feed(payload):
                talk.has_frames, host = (
                    True,
                    recent(hosts, flow.source, hosts.get(flow.source) or Reader(is_shared=True)),
                )
                if frame[1] >> 4 != Kind.DATA:
                    talk.reader.feed(frame)
                    host.feed(frame)
                    self._has_config |= host.config is not None
                elif explained := (talk.reader if talk.reader.config else host).feed(frame):
                    yield flow.source, *explained[0]
                else:
                    self._unexplained += 1
            if talk.has_frames:
                self._skipped_bytes += talk.framer.skipped_bytes - talk.counted_bytes
                talk.counted_bytes = talk.framer.skipped_bytes
        if count := packets.snapped:
            self._is_snapped = True
            self.notes.append(
                f"{'1 packet was' if count == 1 else f'{count} packets were'} cut to {packets.snap_bytes} bytes "
                "by the capture's snap length; tcpdump -s 0 keeps them whole."
            )
        if packets.is_cut_short:
            self.notes.append(f"It ends in the middle of packet {packets.count + 1}.")
        for link, count in packets.unknown_links.items():
            self.notes.append(f"Left out: {count} packets of link type {link}, which is not Ethernet, loopback or IP.")
