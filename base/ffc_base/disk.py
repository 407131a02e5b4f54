"""The few things that are asked of a disk. Each raises OSError. The simulated site puts its own in their place.

Nothing written is safe from a power cut until its file, and a new name's folder, have been synced.
"""

import contextlib
import fcntl
import os
import stat
from pathlib import Path
from typing import Protocol


class File(Protocol):
    def write(self, data: bytes) -> None: ...
    def sync(self) -> None: ...
    def permit(self, mode: int) -> None:
        """Add these permissions, where the file's owner and its file system allow that."""

    def try_lock(self, shared: bool = False) -> bool:
        """The lock lasts until the file is closed, or its process dies."""

    def close(self) -> None: ...


class _OpenFile:
    def __init__(self, path: Path, flags: int, mode: int) -> None:
        self._descriptor = os.open(path, flags, mode)

    def write(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[os.write(self._descriptor, rest) :]

    def sync(self) -> None:
        os.fsync(self._descriptor)

    def permit(self, mode: int) -> None:
        with contextlib.suppress(OSError):
            os.fchmod(self._descriptor, stat.S_IMODE(os.fstat(self._descriptor).st_mode) | mode)

    def try_lock(self, shared: bool = False) -> bool:
        try:
            fcntl.flock(self._descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def close(self) -> None:
        os.close(self._descriptor)


class Disk:
    def open(self, path: Path, flags: int, mode: int = 0o666) -> File:
        """`flags` are those of `os.open`."""
        return _OpenFile(path, flags, mode)

    def read(self, path: Path, most: int = -1) -> bytes:
        with path.open("rb") as file:
            return file.read(most)

    def exists(self, path: Path) -> bool:
        return path.exists()

    def is_folder(self, path: Path) -> bool:
        return path.is_dir()

    def is_file(self, path: Path) -> bool:
        return path.is_file()

    def size(self, path: Path) -> int:
        return path.stat().st_size

    def resolve(self, path: Path) -> Path:
        return path.resolve()

    def find(self, folder: Path, pattern: str) -> list[Path]:
        return sorted(folder.glob(pattern))

    def make_folder(self, folder: Path, shared: bool = False) -> None:
        """Those that it makes for a `shared` one can be entered by all, whatever the umask."""
        made = [path for path in (folder, *folder.parents) if shared and not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        for path in made:
            with contextlib.suppress(OSError):
                path.chmod(stat.S_IMODE(path.stat().st_mode) | 0o755)

    def rename(self, path: Path, new_path: Path) -> None:
        os.replace(path, new_path)

    def remove(self, path: Path) -> None:
        path.unlink(missing_ok=True)

    def sync_folder(self, folder: Path) -> None:
        opened = _OpenFile(folder, os.O_RDONLY, 0)
        try:
            opened.sync()
        finally:
            opened.close()


DISK = Disk()
NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_EXCL
