"""A temporary folder and a command's process group that do not outlive this process, even if it is killed."""

import contextlib
import errno
import os
import secrets
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

# Each line names the group to kill, or none. Its input ends only when this process does.
_REAPER = 'group=; while read line; do group=$line; done; [ -z "$group" ] || kill -9 "-$group"; rm -rf "$0"'
# The command tells the reaper its number itself, since this process could be killed before it has.
_ANNOUNCER = 'echo $$ >&0; exec "$@" </dev/null'


class Enclosure:
    """The reaper comes first and goes last, so there is no moment at which something could be left behind."""

    def __init__(self, prefix: str) -> None:
        self.folder = Path(tempfile.gettempdir()).absolute() / f"{prefix}{secrets.token_hex(8)}"
        self._process: subprocess.Popen[bytes] | None = None
        self._exit_code: int | None = None
        self._reaper = subprocess.Popen(
            ["/bin/sh", "-c", _REAPER, self.folder],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        try:
            self.folder.mkdir(0o700)
        except OSError:
            self._dismiss_reaper()
            raise

    def start(self, command: Sequence[str], log: Path, variables: Mapping[str, str]) -> None:
        if not shutil.which(command[0]):
            number = errno.EACCES if os.sep in command[0] and os.path.exists(command[0]) else errno.ENOENT
            raise OSError(number, os.strerror(number))
        with log.open("wb") as file:
            # In a session of its own, or a Ctrl-C that is meant for the bench would look like the edge's death.
            self._process = subprocess.Popen(
                ["/bin/sh", "-c", _ANNOUNCER, "sh", *command],
                stdin=self._reaper.stdin,
                stdout=file,
                stderr=file,
                env={**os.environ, **variables},
                start_new_session=True,
            )

    def exit_code(self) -> int | None:
        """None while the command runs."""
        if self._process and self._process.poll() is not None:
            self._end_group()
        return self._exit_code

    def close(self) -> None:
        self._end_group()
        shutil.rmtree(self.folder, ignore_errors=True)
        self._dismiss_reaper()

    def _end_group(self) -> None:
        """Only once, and the reaper forgets it too: its number is then free for another process."""
        process, self._process = self._process, None
        if process and self._reaper.stdin:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            with contextlib.suppress(BrokenPipeError):
                self._reaper.stdin.write(b"\n")
            self._exit_code = process.wait()

    def _dismiss_reaper(self) -> None:
        with self._reaper:
            self._reaper.kill()
