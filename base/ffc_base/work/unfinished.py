"""The finished parts of a campaign on disk, so that the same command goes on where it was interrupted."""

import contextlib
import hashlib
import io
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ffc_base.files import write_atomic
from ffc_base.work.installation import installation

Arrays = dict[str, NDArray[Any]]
# A part with an array of this name is made again on resuming.
NOT_TO_KEEP = "not to keep"
SUFFIX = ".ffcpart"


class Unfinished:
    is_announced = True  # the user is told of parts that are taken up again

    def __init__(self, folder: Path, *inputs: object) -> None:
        """Parts that were made from other inputs, or by another installation, are never read."""
        self.folder = folder
        self._key = hashlib.sha256(repr((inputs, installation())).encode()).hexdigest()[:24]

    def _path(self, name: str) -> Path:
        return self.folder / f"{self._key}-{name}{SUFFIX}"

    def load(self, name: str) -> Arrays | None:
        """None if it is missing or damaged, which only costs making it again."""
        try:
            with zipfile.ZipFile(self._path(name)) as archive:
                members = {member: io.BytesIO(archive.read(member)) for member in archive.namelist()}
            return {name.removesuffix(".npy"): np.lib.format.read_array(data) for name, data in members.items()} or None
        except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
            return None

    def save(self, name: str, arrays: Arrays) -> None:
        if NOT_TO_KEEP in arrays:
            return
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, **arrays)
        write_atomic(self._path(name), buffer.getvalue())

    def clear(self) -> None:
        """Another campaign may be waiting in the same folder."""
        for path in self.folder.glob(self._path("*").name):
            path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.folder.rmdir()
