"""Measurements that later commands can use again, in the user's cache folder. Without it, things only take longer."""

import contextlib
import os
import time
from pathlib import Path

from ffc_base.errors import InputError
from ffc_base.work.unfinished import SUFFIX, Arrays, Unfinished

_KEPT_FOR_S = 7 * 24 * 3600


class Cache(Unfinished):
    is_announced = False

    def __init__(self, *inputs: object) -> None:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        super().__init__(Path(home, "ffc-toolchain"), *inputs)

    def save(self, name: str, arrays: Arrays) -> None:
        with contextlib.suppress(InputError, OSError):
            super().save(name, arrays)

    def remove_old_parts(self) -> None:
        with contextlib.suppress(OSError):
            for path in self.folder.glob(f"*{SUFFIX}"):
                if time.time() - path.stat().st_mtime > _KEPT_FOR_S:
                    path.unlink()
