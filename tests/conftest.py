import contextlib
import gc
import os
import shutil
import signal

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from ffc_edge.model.bundle import read_bundle
from ffc_edge.model.inference import load_actor
from ffc_edge.model.signing import generate_key
from ffc_grid.case import load_case
from support.common import POLICY, UNFENCED_POLICY

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
pytest_plugins = ["pytester"]
# A script's background jobs ignore Ctrl-C, and so would the commands that tests interrupt.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """torch, numba and the tests themselves stay to the end, so the garbage collector need not go through them."""
    gc.freeze()


@pytest.fixture(scope="session")
def ieee14():
    return load_case("ieee14")


@pytest.fixture(scope="session")
def bundle():
    return read_bundle(POLICY)


@pytest.fixture(scope="session")
def unfenced():
    return read_bundle(UNFENCED_POLICY)


@pytest.fixture(scope="session")
def actor(bundle):
    return load_actor(bundle)


@pytest.fixture(scope="session", autouse=True)
def _keep_measurements_out_of_the_users_cache(tmp_path_factory):
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def key(tmp_path):
    generate_key(tmp_path / "key")
    return tmp_path / "key"


@pytest.fixture(scope="session")
def tool():
    """A system program's path. CI installs them all, so there a missing one fails."""

    def find(name):
        if path := shutil.which(name) or shutil.which(name, path="/usr/sbin"):
            return path
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")

    return find
