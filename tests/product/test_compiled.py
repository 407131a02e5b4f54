"""The first process after an install compiles, and the others load what it made. No result may show which."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from ffc_grid.plants.detailed.kernel import compiled
from ffc_train.learning import layout

_DIGESTS = """
import zlib
import numpy as np, torch
from ffc_grid.case import load_case
from ffc_grid.contingency import step_at
from ffc_grid.plants.plant import make_plant, run_plant
from ffc_train.fencing import fence_for
from ffc_train.learning.environment import Environment
from ffc_train.learning.episodes import EpisodeBank
from ffc_train.learning.networks import Actor
from ffc_train.learning.recipe import Recipe
from ffc_train.learning.rollout import roll_out
from ffc_train.policy import spec_for

case, rng = load_case("ieee14"), np.random.default_rng(0)
step, spec, bank = step_at(case, 14, 1000), spec_for(case, fence=fence_for(case)), EpisodeBank(case, 30)
torch.manual_seed(0)
actor, episodes = Actor(case, spec, Recipe()), bank.build(bank.draw(8, rng), rng, True)
stepped, played = Environment(case, spec, episodes), Environment(case, spec, episodes)
for _ in range(30):
    stepped.step(np.float32(20))
print(zlib.crc32(b"".join(map(bytes, [*stepped.course, stepped.inputs, stepped.armed, stepped.reward(Recipe())]))))
outcome = roll_out(played, actor, np.ones(episodes.delivered.shape, np.float32))
sum(part.sum() for part in outcome).backward()
print(zlib.crc32(b"".join(map(bytes, [*played.course, actor.body[0].weight.grad.numpy()]))))
print(zlib.crc32(run_plant(case, step, make_plant("detailed", case, step)).frequency_hz))
"""


@pytest.mark.slow
def test_the_plant_the_episodes_and_the_gradients_are_the_same_whether_compiled_or_loaded(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, loaded = (subprocess.check_output([sys.executable, "-c", _DIGESTS], env=environment) for _ in range(2))
    assert first == loaded and len(first.split()) == 3


def test_a_change_of_the_layout_is_not_answered_from_the_cache(tmp_path):
    (tmp_path / "user.py").write_text("from own import Sight, compiled\n@compiled\ndef span(sight): return sight.span")
    program = "import user; print(user.span(user.Sight(**dict.fromkeys(user.Sight._fields, 0) | {'span': 3})))"
    text = Path(layout.__file__).read_text()
    swapped = text.replace("past_ticks: int\n    span: int", "span: int\n    past_ticks: int")
    assert swapped != text
    for version in (text, swapped):
        (tmp_path / "own.py").write_text(version)
        assert subprocess.check_output([sys.executable, "-B", "-c", program], cwd=tmp_path) == b"3\n"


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
