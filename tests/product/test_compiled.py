"""The first process after an install compiles, and the others load what it made. No result may show which."""

import os
import subprocess
import sys

import numba
import pytest

from ffc_grid.plants.detailed.kernel import compiled

_DIGESTS = """
import zlib
from ffc_grid.case import load_case
from ffc_grid.contingency import step_at
from ffc_grid.plants.plant import make_plant, run_plant

case = load_case("ieee14")
step = step_at(case, 14, 1000)
print(zlib.crc32(run_plant(case, step, make_plant("detailed", case, step)).frequency_hz))
"""


@pytest.mark.slow
def test_the_plant_is_the_same_whether_compiled_or_loaded(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, loaded = (subprocess.check_output([sys.executable, "-c", _DIGESTS], env=environment) for _ in range(2))
    assert first == loaded and len(first.split()) == 1


@pytest.mark.parametrize("trouble", ["*.nbi", "*.nbc", "no folder"])
def test_with_a_damaged_cache_or_nowhere_to_write_one_it_compiles_again(tmp_path, monkeypatch, trouble):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def double(value):
        return 2 * value

    assert compiled(double)(1) == 2 and len(list(tmp_path.rglob("*.nb?"))) == 2
    for path in tmp_path.rglob(trouble):
        path.write_bytes(b"")
    if trouble == "no folder":
        monkeypatch.setattr(os, "makedirs", lambda *_, **__: os.mkdir("/dev/null/cache"))
    assert compiled(double)(2) == 4
    assert all(path.stat().st_size for path in tmp_path.rglob("*.nb?"))
