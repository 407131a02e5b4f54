"""A temporary folder and a group of processes that do not outlive this one, even if it is killed."""

import contextlib
import os
import secrets
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

# Its input ends only with this process. It then removes the folder, and kills its whole group.
_REAPER = 'read line; rm -rf "$0"; kill -9 0'


class Enclosure:
    """The reaper comes first and goes last, so there is no moment at which something could be left behind."""

    def __init__(self, prefix: str) -> None:
        self.folder = Path(tempfile.gettempdir()) / f"{prefix}{secrets.token_hex(8)}"
        self._processes: list[subprocess.Popen[bytes]] = []
        # In a group of its own, or a Ctrl-C that is meant for the bench would look like the edge's death.
        self._reaper = subprocess.Popen(
            ["/bin/sh", "-c", _REAPER, self.folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )
        try:
            self.folder.mkdir(0o700)
        except OSError:
            self._end_group()
            raise

    def start(self, command: Sequence[str], log: Path) -> subprocess.Popen[bytes]:
        with log.open("wb") as file:
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, process_group=self._reaper.pid
            )
        self._processes.append(process)
        return process

    def close(self) -> None:
        for process in self._processes:
            process.kill()
            process.wait()
        shutil.rmtree(self.folder, ignore_errors=True)
        self._end_group()

    def _end_group(self) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._reaper.pid, signal.SIGKILL)
        self._reaper.communicate()
