"""The paper's experiments, cut short."""

from pathlib import Path

import pytest

from ffc_train.learning.run import open_run
from support.common import ffc


@pytest.mark.slow
def test_the_paper_is_reproduced_and_its_policy_runs_on_the_edge():
    results = ffc("reproduce", "--episodes", 40, "--out", "paper", "--json").json
    assert results["detailed_plant"]["MPC, 3 × 250 ms"]["held"]
    assert {path.name for path in Path("paper").glob("*.png")} == {
        "training.png",
        "response-800mw.png",
        "rl-vs-mpc.png",
    }
    assert [layer.weight.shape for layer in open_run(Path("paper/paper")).load_actor().body[::2]] == [
        (128, 8),
        (128, 128),
        (2, 128),
    ]
    ffc("export", "paper/paper", "--out", "paper.ffc", "--no-envelope")
    outcomes = ffc("hil", "run", "paper.ffc", "--suite", "demo", "--json", code=None).json["outcomes"]
    assert all(o["effort_mw_s"] > 100 and o["peak_hz"] < o["droop_peak_hz"] for o in outcomes)
