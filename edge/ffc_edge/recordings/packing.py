"""Gzipped recordings, unpacked into a temporary folder so that every reader sees plain files."""

import contextlib
import gzip
import re
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from ffc_base.errors import InputError, cause_of
from ffc_base.files import MIB

MAX_UNPACKED_BYTES = 1024 * MIB
_GZIP = b"\x1f\x8b\x08"
_OTHER_PACKINGS = {
    rb"PK\x03\x04": "is a zip archive or a workbook; unpack it, or save it as CSV",
    rb"\xfd7zXZ\x00": "is packed with xz; unpack it first",
    rb"BZh\d1AY&SY": "is packed with bzip2; unpack it first",
    rb"\x28\xb5\x2f\xfd": "is packed with zstd; unpack it first",
    rb"7z\xbc\xaf": "is a 7-Zip archive; unpack it first",
}


def plain_name(path: Path) -> Path:
    return path.parent / path.stem if path.suffix.lower() == ".gz" else path


def _is_gzipped(path: Path) -> bool:
    """The content decides, since Wireshark gzips under any name. A pipe is not looked into, as that would empty it."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            head = file.read(16)
    except OSError:  # Its reader meets the same error, and reports it.
        return False
    for mark, advice in _OTHER_PACKINGS.items():
        if re.match(mark, head):
            raise InputError(f"{path}: {advice}")
    return head.startswith(_GZIP)


def _pieces(path: Path) -> Iterator[bytes]:
    try:
        with gzip.open(path) as file:
            while piece := file.read(MIB):
                if file.tell() > MAX_UNPACKED_BYTES:
                    limit = f"the limit of {MAX_UNPACKED_BYTES // MIB} MiB"
                    raise InputError(f"{path}: unpacks to more than {limit}; unpack it with gunzip first")
                yield piece
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path}: its gzip data is damaged or cut short; zcat gives the part that is left") from None
    except OSError as error:
        raise InputError(f"{path}: {cause_of(error)}") from None


def _unpack(path: Path, target: Path) -> None:
    # The first pass writes nothing, so that a file that is refused has not filled the disk by then.
    for _ in _pieces(path):
        pass
    with target.open("wb") as file:
        file.writelines(_pieces(path))


@contextlib.contextmanager
def unpacked(path: Path, together: Sequence[Path] = ()) -> Iterator[Path]:
    """Where `path` can be read as a plain file, with the files that go `together` with it still beside it.

    An InputError from the block names the user's files, and not their copies.
    """
    is_gzipped = {own: _is_gzipped(own) for own in (path, *together)}
    if not any(is_gzipped.values()):
        yield path
        return
    with contextlib.ExitStack() as stack:
        try:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ffc-")))
            copies = {own: folder / plain_name(own).name for own in is_gzipped}
            for own, copy in copies.items():
                if is_gzipped[own]:
                    _unpack(own, copy)
                else:
                    copy.symlink_to(own.absolute())
        except OSError as error:
            raise InputError(f"{path}: cannot unpack it: {cause_of(error)}; set TMPDIR") from None
        try:
            yield copies[path]
        except InputError as error:
            words = str(error)
            for own, copy in copies.items():
                words = words.replace(str(copy), str(own))
            raise InputError(words) from None
