"""Tasks on this machine's cores."""

import atexit
import contextlib
import gc
import math
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Protocol, TypeVar

from ffc_base.errors import InputError

R = TypeVar("R")
CGROUP = Path("/sys/fs/cgroup")
# In version 2 of control groups, and in version 1.
_QUOTA_FILES = ("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us")


class Workers(Protocol):
    def finish(self, tasks: Mapping[int, Callable[[], R]]) -> Iterator[tuple[int, R]]:
        """Each task's number and result, in whatever order they end."""

    def close(self) -> None:
        """At once, whatever is under way."""


def all_cores() -> int:
    """A container may see every core of its host, and be allowed the time of only a few."""
    cores = len(os.sched_getaffinity(0))
    for names in _QUOTA_FILES:
        with contextlib.suppress(OSError, ValueError):
            quota, period = (int(word) for name in names for word in (CGROUP / name).read_text().split())
            if quota > 0:
                return min(cores, math.ceil(quota / period))
    return cores


def collect_garbage_seldom() -> None:
    """With torch or numba loaded, each full collection walks a million objects, and so does the exit."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _start_worker() -> None:
    collect_garbage_seldom()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


@contextlib.contextmanager
def _explaining_death() -> Iterator[None]:
    try:
        yield
    except BrokenProcessPool:
        raise InputError("a worker process was killed; if memory ran out, give fewer --jobs") from None


def _as_they_end(numbers: dict[Future[R], int]) -> Iterator[tuple[int, R]]:
    with _explaining_death():
        for future in as_completed(numbers):
            yield numbers.pop(future), future.result()


class Processes:
    """One job, or one task, needs no other process."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._pool: ProcessPoolExecutor | None = None
        self._others = set(multiprocessing.active_children())

    def finish(self, tasks: Mapping[int, Callable[[], R]]) -> Iterator[tuple[int, R]]:
        """Other processes begin at once. This one works only when a result is asked for."""
        if min(self._jobs, len(tasks)) <= 1:
            return ((number, task()) for number, task in tasks.items())
        self._pool = self._pool or ProcessPoolExecutor(self._jobs, multiprocessing.get_context("spawn"), _start_worker)
        with _explaining_death():
            return _as_they_end({self._pool.submit(task): number for number, task in tasks.items()})

    def close(self) -> None:
        if self._pool:
            for process in set(multiprocessing.active_children()) - self._others:
                process.kill()
            self._pool.shutdown()
        self._pool = None
