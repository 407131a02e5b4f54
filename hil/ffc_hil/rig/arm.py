"""An aarch64 CPython under qemu, with the aarch64 TFLite wheel. It shows behaviour, never timing.

Debian's packages are fetched with private apt state and unpacked into a cache folder, so nothing on the
host is installed or changed, and no root is needed.
"""

import fcntl
import os
import shlex
import shutil
import sys
import zipfile
from pathlib import Path

from ffc_base.errors import InputError
from ffc_base.files import write_atomic
from ffc_edge.remote import kit

# LiteRT reads this to choose its kernels, and crashes on the host's.
_CPUINFO = "".join(
    f"processor\t: {n}\nFeatures\t: fp asimd evtstrm crc32 cpuid\nCPU implementer\t: 0x41\n"
    "CPU architecture: 8\nCPU variant\t: 0x0\nCPU part\t: 0xd08\nCPU revision\t: 3\n\n"
    for n in range(os.cpu_count() or 1)
)


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ffc" / "arm"


def _unpack_debs(work: Path, architecture: str | None, packages: list[str], into: Path) -> None:
    for folder in ("lists/partial", "cache/archives/partial"):
        (work / folder).mkdir(parents=True, exist_ok=True)
    (work / "status").touch()
    settings = [
        f"Dir::State::lists={work}/lists",
        f"Dir::Cache={work}/cache",
        f"Dir::State::status={work}/status",
    ]
    if architecture:
        settings += [f"APT::Architecture={architecture}", f"APT::Architectures={architecture}"]
    apt = [
        "apt-get",
        "-qq",
        "-y",
        *(part for setting in (*settings, "Debug::NoLocking=1") for part in ("-o", setting)),
    ]
    kit.run_tool([*apt, "update"])
    kit.run_tool([*apt, "install", "--download-only", "--no-install-recommends", *packages])
    for deb in sorted((work / "cache/archives").glob("*.deb")):
        kit.run_tool(["dpkg", "-x", str(deb), str(into)])
    shutil.rmtree(work)


def _script(path: Path, command: list[str], variables: str = "") -> Path:
    write_atomic(path, f'#!/bin/sh\n{variables}exec {shlex.join(command)} "$@"\n', mode=0o755)
    return path


def _build(folder: Path) -> None:
    if not shutil.which("apt-get"):
        raise InputError("the ARM emulation is built from Debian's packages, and this host has no apt-get")
    print(f"Setting up aarch64 emulation in {folder} (once)", file=sys.stderr)
    root, host = folder / "root", folder / "host"
    _unpack_debs(folder / "apt", "arm64", ["python3", "libstdc++6"], root)
    _unpack_debs(folder / "apt", None, ["qemu-user-static"], host)
    if not (root / "lib").exists():  # newer releases keep everything under /usr
        (root / "lib").symlink_to("usr/lib")
    write_atomic(root / "proc/cpuinfo", _CPUINFO)
    python = (root / "usr/bin/python3").resolve()
    target = ["--upgrade", "--target", str(folder / "packages")]
    kit.run_tool([*kit.pip_for_device("install", python.name.removeprefix("python")), *target, *kit.requirements()])
    qemu = (host / "usr/bin/qemu-aarch64-static").resolve()
    _script(folder / "python", [str(qemu), "-cpu", "cortex-a72", "-L", str(root), str(python), "-s"])


def prepare() -> Path:
    """Returns a command that stands for `ffc` on aarch64, running this installation's own code."""
    folder = cache_folder()
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "python").exists():
            _build(folder)
        shutil.rmtree(folder / "ffc-code", ignore_errors=True)
        with zipfile.ZipFile(kit.write_device_wheel(folder)) as wheel:
            wheel.extractall(folder / "ffc-code")
        paths = shlex.quote(f"{folder / 'ffc-code'}:{folder / 'packages'}")
        return _script(folder / "ffc", [str(folder / "python"), "-P", "-m", "ffc_cli"], f"PYTHONPATH={paths} ")
