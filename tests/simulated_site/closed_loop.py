"""One contingency of ieee14 in closed loop: the plant follows what the simulated converters hold."""

import random
from collections import deque

import numpy as np

from ffc_grid.arrays import STEP_S, STEP_US, steps
from ffc_grid.plants.plant import make_plant
from ffc_grid.scoring import Trace, score
from simulated_site.layout import Layout
from simulated_site.site import Site

_START_S = 3
# The simulated PMU line and Modbus link take this much of the case's delay themselves.
_OWN_DELAY_S = 0.02
# From a frame to the converter's registers.
_ANSWER_S = 0.006


class PlantGrid:
    is_uniform, swing, split = False, None, None

    def __init__(self, case, contingency, kind):
        self._plant, self._length = make_plant(kind, case, contingency), contingency.length
        self._on_the_way = deque([[0.0, 0.0]] * steps(contingency.delay_s - _OWN_DELAY_S))
        self._measured = [np.zeros(4)]
        self.frequencies_hz, self.setpoints_mw = [], []

    def step(self, site):
        for output in site.outputs:
            output.look()
        self._on_the_way.append([meter.change_mw for meter in site.meters])
        self.setpoints_mw.append(self._on_the_way.popleft())
        self.frequencies_hz.append(self._plant.step(np.array(self.setpoints_mw[-1])))
        self._measured.append(self._plant.measure()[0])
        if len(self.setpoints_mw) < self._length:
            site.scheduler.at(site.scheduler.now_us + STEP_US, self.step, site)

    def is_setting_out(self, time_s, change_mw):
        return False

    def deviation_hz(self, time_s, bus=4):
        return -float(self._measured[min(max(0, steps(time_s - _START_S)), len(self._measured) - 1)][bus - 1])


def play(case, contingency, prepare, kind="linear", seed=0, **layout):
    """`prepare(site, event_s)` arranges the faults. Returns the score."""
    grid = PlantGrid(case, contingency, kind)
    with Site(random.Random(seed), Layout(**layout), grid) as site:
        site.scheduler.at(_START_S * 10**6, grid.step, site)
        prepare(site, _START_S + contingency.onset * STEP_S)
        site.scheduler.run(_START_S + contingency.length * STEP_S)
    return score(case, contingency, Trace(np.array(grid.frequencies_hz), np.array(grid.setpoints_mw)))


def poor_links(site, _):
    for converter in site.converters.values():
        converter.mishap_rates = {"lost reply": 0.025, "busy": 0.025 / 0.975}


def restart_beside_pause(case, contingency, after_s, down_s, **layout):
    """The scores of a kill -9, and of a process that stands still for as long as the converters then hear nothing.

    That time is `down_s` and the start-up, and is returned too.
    """
    silences_s = []

    def restart(site, event_s):
        def tell(*arguments, **options):
            silences_s.append(site.scheduler.now_s - event_s - after_s)
            told(*arguments, **options)

        told, site.meters[0].tell = site.meters[0].tell, tell
        site.scheduler.after(event_s + after_s, site.computer.kill_service, down_s)

    def pause(site, event_s):
        site.scheduler.after(event_s + after_s, site.computer.stall, away_s - _ANSWER_S)
        site.scheduler.after(event_s + after_s, site.trouble, away_s, "service")

    restarted = play(case, contingency, restart, **layout)
    away_s = min(seconds for seconds in silences_s if seconds > down_s)
    return restarted, play(case, contingency, pause, **layout), away_s
