"""The offline kit: aarch64 wheels, the service unit, a site template and an installer, in one archive."""

import base64
import hashlib
import importlib.util
import io
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from importlib import metadata
from pathlib import Path

from ffc_base.errors import InputError, cause_of
from ffc_base.files import write_atomic

DEPLOY = Path(__file__).parent / "deploy"
_DISTRIBUTION = "ffc-toolchain"
_DEVICE_PACKAGES = ("ffc_base", "ffc_edge", "ffc_cli")
_PLATFORMS = ("manylinux_2_34", "manylinux_2_28", "manylinux_2_27", "manylinux2014")


def run_tool(command: list[str]) -> None:
    try:
        done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    except OSError as error:
        raise InputError(f"{command[0]}: {cause_of(error)}") from None
    if done.returncode:
        last_line = (done.stderr.strip() or done.stdout.strip()).rpartition("\n")[2]
        raise InputError(f"{' '.join(command[:4])} failed: {last_line}")


def requirements() -> list[str]:
    """What a device needs: the plain install, and Modbus."""
    lines = metadata.requires(_DISTRIBUTION) or []
    modbus = [line.split(";")[0] for line in lines if line.replace('"', "'").endswith("extra == 'sunspec'")]
    return [line for line in lines if "extra ==" not in line] + modbus


def pip_for_device(verb: str, python_version: str) -> list[str]:
    platforms = [f"--platform={platform}_aarch64" for platform in _PLATFORMS]
    return [
        sys.executable,
        "-m",
        "pip",
        verb,
        "--only-binary=:all:",
        f"--python-version={python_version}",
        *platforms,
    ]


def write_device_wheel(folder: Path) -> Path:
    """A wheel of the installed device packages, since an installation has no source tree to build from."""
    own = metadata.distribution(_DISTRIBUTION)
    stem = f"ffc_toolchain-{own.version}"
    files = {
        f"{stem}.dist-info/METADATA": (own.read_text("METADATA") or "").encode(),
        f"{stem}.dist-info/WHEEL": b"Wheel-Version: 1.0\nGenerator: ffc\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    }
    for package in _DEVICE_PACKAGES:
        found = importlib.util.find_spec(package)
        assert found and found.origin
        root = Path(found.origin).parent
        paths = (path for path in sorted(root.rglob("*")) if path.is_file() and path.suffix != ".pyc")
        files |= {path.relative_to(root.parent).as_posix(): path.read_bytes() for path in paths}
    digests = {name: base64.urlsafe_b64encode(hashlib.sha256(data).digest()).decode() for name, data in files.items()}
    record = "".join(f"{name},sha256={digests[name].rstrip('=')},{len(data)}\n" for name, data in files.items())
    files[f"{stem}.dist-info/RECORD"] = f"{record}{stem}.dist-info/RECORD,,\n".encode()
    path = folder / f"{stem}-py3-none-any.whl"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as wheel:
        for name, data in files.items():
            wheel.writestr(name, data)
    return path


def build_kit(path: Path, python_version: str) -> list[str]:
    """Returns the names of the wheels in it."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary) / "ffc-kit"
        shutil.copytree(DEPLOY, folder)
        (folder / "install.sh").chmod(0o755)
        (folder / "python-version").write_text(python_version + "\n")
        # pip comes along, since a minimal image has none.
        run_tool(
            [
                *pip_for_device("download", python_version),
                "--dest",
                str(folder / "wheels"),
                "pip",
                *requirements(),
            ]
        )
        write_device_wheel(folder / "wheels")
        files = sorted(file for file in folder.rglob("*") if file.is_file())
        sums = [f"{hashlib.sha256(file.read_bytes()).hexdigest()}  {file.relative_to(folder)}\n" for file in files]
        (folder / "SHA256SUMS").write_text("".join(sums))
        buffer = io.BytesIO()
        with tarfile.open(fileobj=buffer, mode="w:gz", compresslevel=1) as archive:
            archive.add(folder, folder.name)
        write_atomic(path, buffer.getvalue())
        return [file.name for file in files if file.suffix == ".whl"]
