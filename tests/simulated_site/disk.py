"""A disk that takes time, fills up, hangs, and at a power cut loses some of what was not synced."""

import errno
import os
from fnmatch import fnmatchcase

from ffc_base.disk import Disk

_CHANGE_S, _SYNC_S = 0.001, 0.01


def _error(number):
    return OSError(number, os.strerror(number))


class Content:
    def __init__(self, data=b""):
        self.data, self.synced, self.lockers = bytearray(data), len(data), {}


class Card:
    """What is on the disk. Names change in order, as under a journalling file system."""

    def __init__(self):
        self.files, self.folders = {}, set()
        self.is_full, self.hung_until_us, self.recorded_s = False, 0, 0.0
        self._durable, self._journal = {}, []

    def put(self, path, data):
        self.rename({path: Content(data)})
        self.sync_names()

    def rename(self, changes):
        """A content of None removes the name."""
        self._journal.append(changes)
        self.files = _changed(self.files, [changes])

    def sync_names(self):
        self._durable, self._journal = self.files, []

    def after_power_cut(self, rng):
        card = Card()
        card.folders, card.is_full = set(self.folders), self.is_full
        for path, content in _changed(self._durable, self._journal[: rng.randint(0, len(self._journal))]).items():
            card.files[path] = Content(content.data[: rng.randint(content.synced, len(content.data))])
        card.sync_names()
        return card


def _changed(files, journal):
    for changes in journal:
        files = files | changes
    return {path: content for path, content in files.items() if content is not None}


class File:
    def __init__(self, disk, content):
        self._disk, self._content = disk, content
        disk.process.held.append(self)

    def write(self, data):
        self._disk.take(_CHANGE_S)
        if self._disk.card.is_full:
            self._content.data += data[: len(data) // 3]
            raise _error(errno.ENOSPC)
        self._content.data += data
        if b'["decide"' in data:
            self._disk.card.recorded_s = self._disk.process.scheduler.now_s

    def sync(self):
        self._disk.take(_SYNC_S)
        self._content.synced = len(self._content.data)

    def permit(self, mode):
        pass

    def try_lock(self, shared=False):
        lockers = self._content.lockers
        if lockers and not (shared and all(lockers.values())):
            return False
        lockers[self] = shared
        return True

    def close(self):
        self._content.lockers.pop(self, None)
        self._disk.process.held.remove(self)


class SimulatedDisk(Disk):
    """One process's view of the card."""

    def __init__(self, card, process):
        self.card, self.process = card, process

    def take(self, seconds):
        self.process.sleep(seconds + max(0, self.card.hung_until_us - self.process.scheduler.now_us) / 1e6)

    def _content(self, path):
        if (content := self.card.files.get(path)) is None:
            raise _error(errno.ENOENT)
        return content

    def open(self, path, flags, mode=0o666):
        self.process.require_alive()
        if path in self.card.files and flags & os.O_EXCL:
            raise _error(errno.EEXIST)
        if path not in self.card.files and flags & os.O_CREAT and path.parent in self.card.folders:
            self.card.rename({path: Content()})
        return File(self, self._content(path))

    def read(self, path, most=-1):
        return bytes(self._content(path).data[: None if most < 0 else most])

    def exists(self, path):
        return path in self.card.files or path in self.card.folders

    def is_folder(self, path):
        return path in self.card.folders

    def is_file(self, path):
        return path in self.card.files

    def size(self, path):
        return len(self._content(path).data)

    def resolve(self, path):
        return path

    def find(self, folder, pattern):
        return sorted(path for path in self.card.files if fnmatchcase(path.name, pattern) and path.parent == folder)

    def make_folder(self, folder, shared=False):
        self.process.require_alive()
        self.card.folders.add(folder)

    def rename(self, path, new_path):
        self.take(_CHANGE_S)
        self.card.rename({new_path: self._content(path), path: None})

    def remove(self, path):
        self.take(_CHANGE_S)
        self.card.rename({path: None})

    def sync_folder(self, folder):
        self.take(_SYNC_S)
        self.card.sync_names()
