"""The stored bundle on ieee14 over a poor Modbus link, and through a restart in mid-event."""

from pathlib import Path

import common

from ffc_grid.case import load_case
from ffc_grid.contingency import step_at
from ffc_grid.standard import standard_suite
from simulated_site.closed_loop import play, poor_links, restart_beside_pause
from support.common import UNFENCED_POLICY

CASE = load_case("ieee14")
SUITE = """
[[test]]
sizes_mw = [800, -800, 900, -900, 1000, -1000]
link = { lost_replies = 0.025, busy_replies = 0.025 }
"""


def on_the_bench():
    Path("poor.toml").write_text(SUITE)
    result, seconds, _ = common.measured("hil", "run", UNFENCED_POLICY, "--sunspec", "--suite", "poor.toml")
    outcomes = result["outcomes"]
    passed, peak_hz = sum(o["status"] == "pass" for o in outcomes), max(o["peak_hz"] or 0 for o in outcomes)
    print(f"edge process, pymodbus, detailed plant: {passed} of {len(outcomes)} pass, peak {peak_hz:.3f} Hz,")
    print(f"  effort ratio {result['effort_ratio']:.2f}, in {seconds:.0f} s")


def at_the_simulated_site():
    steps = [step for step in standard_suite(CASE) if abs(step.events[0].size_mw) >= 800] * 5
    scores = [play(CASE, step, poor_links, "detailed", seed) for seed, step in enumerate(steps)]
    held, peak_hz = sum(score.held for score in scores), max(score.peak_hz for score in scores)
    print(f"simulated site, detailed plant: {held} of {len(scores)} held, peak {peak_hz:.3f} Hz")


def restarts():
    print("1000 MW at bus 14, linear plant. Killed after, away for, peak with a restart and with a pause:")
    for after_s in (0.45, 0.65, 0.85, 1.25, 2.05, 4.05):
        for down_s in (0.4, 1.4, 2.4):
            restarted, paused, away_s = restart_beside_pause(CASE, step_at(CASE, 14, 1000), after_s, down_s)
            print(f"  {after_s} s  {away_s:.2f} s  {restarted.peak_hz:.4f}  {paused.peak_hz:.4f} Hz")


if __name__ == "__main__":
    common.work_in("poor-links")
    restarts()
    at_the_simulated_site()
    on_the_bench()
