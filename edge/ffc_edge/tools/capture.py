"""A file of raw C37.118 bytes, frame by frame."""

from collections.abc import Iterator
from pathlib import Path

from ffc_base.errors import InputError, cause_of
from ffc_edge.wire.c37.config import Config
from ffc_edge.wire.c37.reader import Reader

_PCAP_MARKS = (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x0a\x0d\x0d\x0a")
# A configuration may come late, but a file that shows none by here is something else.
_GIVE_UP_BYTES = 16 << 20


def read_capture(path: Path, reader: Reader) -> Iterator[tuple[Config, bytes]]:
    """Streams, so a capture may be of any size."""
    read = 0
    try:
        with path.open("rb") as file:
            while (chunk := file.read(1 << 16)) and (reader.config or read < _GIVE_UP_BYTES):
                if not read and chunk.startswith(_PCAP_MARKS):
                    raise InputError(f"{path}: is a pcap file; save the stream's raw bytes from Wireshark first")
                read += len(chunk)
                yield from reader.feed(chunk)
    except OSError as error:
        raise InputError(f"{path}: {cause_of(error)}") from None
    if reader.config is None:
        found = "data frames but no configuration frame" if reader.unexplained_frames else "no C37.118 frames"
        raise InputError(f"{path}: {found} in its first {read} bytes")
