from dataclasses import replace

import numpy as np
import pytest

from ffc_grid.contingency import step_at
from ffc_grid.plants.background import background_mw
from ffc_grid.plants.plant import make_plant, run_plant
from support.equipment import FIELD, MODELS


def test_wander_has_the_size_and_the_memory_that_the_case_says():
    case = replace(FIELD, wander=replace(FIELD.wander, correlation_s=2.0))
    paths = np.array([background_mw(case, step_at(case, 14, 0, wander_mw=40, seed=n), 1051) for n in range(1500)])
    assert not paths[:, :51].any()
    for after_s in (0.1, 2, 10):
        expected_mw = 40 * np.sqrt(2 * (1 - np.exp(-after_s / 2)))
        assert paths[:, 50 + round(after_s * 100)].std() == pytest.approx(expected_mw, rel=0.06)


def test_a_shorter_run_has_the_same_wander():
    step = step_at(FIELD, 14, 0, wander_mw=40)
    np.testing.assert_array_equal(background_mw(FIELD, step, 500), background_mw(FIELD, step, 900)[:500])


@pytest.mark.parametrize("name", ["following", "hydro", "reheat", "no governor"])
@pytest.mark.parametrize(("kind", "within_hz"), [("linear", 0.003), ("detailed", 0.012)])
def test_the_frequency_follows_a_recording_until_an_event_adds_to_it(name, kind, within_hz):
    case, times_s = MODELS[name], np.arange(31.0)
    offsets_hz = 0.05 + 0.06 * np.sin(times_s / 3)
    step = step_at(case, 14, 0, duration_s=25, start_hz=0.05, recorded=tuple(zip(times_s, offsets_hz)))
    step = replace(step, events=(replace(step.events[0], size_mw=300, at_s=20),))
    played_hz = run_plant(case, step, make_plant(kind, case, step)).frequency_hz[step.onset :, -1]
    off_hz = played_hz - np.interp(np.arange(len(played_hz)) / 100, times_s, offsets_hz)
    assert np.abs(off_hz[:2000]).max() < within_hz and off_hz[2000:].min() < -0.1
