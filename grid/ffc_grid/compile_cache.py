"""numba's cache of compiled code, made into what a cache should be: without it, things only take longer."""

import contextlib
from typing import Any

from numba.core.caching import FunctionCache


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a file that a power cut has emptied or damaged can fail to load in any way
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk, or a damaged index that could not be replaced
            super().save_overload(signature, compiled)


def cached(dispatcher: Any) -> Any:
    """In place of `cache=True`, which has no public way to choose the cache's class."""
    with contextlib.suppress(RuntimeError):  # there is no folder that can be written
        dispatcher._cache = _ForgivingCache(dispatcher.py_func)
    return dispatcher
