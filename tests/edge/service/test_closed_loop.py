"""The grid answers the simulated site's converters."""

import pytest

from ffc_grid.contingency import step_at
from ffc_grid.standard import standard_suite
from simulated_site.closed_loop import play, poor_links, restart_beside_pause


@pytest.mark.slow
def test_the_large_steps_are_held_with_5_percent_of_modbus_replies_lost_or_busy(ieee14):
    steps = [step for step in standard_suite(ieee14) if abs(step.events[0].size_mw) >= 800]
    assert [play(ieee14, step, poor_links, seed=seed).held for seed, step in enumerate(steps)] == [True] * 84


@pytest.mark.parametrize("modbus", [True, False])
@pytest.mark.parametrize("after_s", [0.55, 0.85, 3.05])
def test_a_restart_in_an_event_is_no_worse_than_a_pause_as_long(ieee14, modbus, after_s):
    restarted, paused, _ = restart_beside_pause(ieee14, step_at(ieee14, 14, 1000), after_s, 1.4, modbus=modbus)
    # Twice the PMUs' noise.
    assert restarted.peak_hz <= paused.peak_hz + 0.002 and restarted.peak_hz < 0.7


@pytest.mark.parametrize("late_us", [50_000, 200_000])
def test_a_local_pmu_added_to_a_late_concentrator_makes_nothing_worse(ieee14, late_us):
    def late(site, _):
        site.pmus[-1].latency_us = late_us

    step = step_at(ieee14, 14, 1000)
    alone, added = (play(ieee14, step, late, lines=lines) for lines in (((2, 3, 4),), ((1,), (2, 3, 4))))
    assert added.peak_hz <= alone.peak_hz + 0.002 and added.effort_mw_s > 800


def test_a_late_line_added_to_two_punctual_stations_makes_nothing_worse(ieee14):
    def late(site, _):
        site.pmus[-1].latency_us = 200_000 if len(site.pmus) > 1 else 10_000

    step = step_at(ieee14, 14, 1000)
    alone, added = (play(ieee14, step, late, lines=lines) for lines in (((1, 2),), ((1, 2), (3, 4))))
    assert added.peak_hz <= alone.peak_hz + 0.002
