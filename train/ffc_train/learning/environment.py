"""The plant, the PMUs, the fence and the guard as one step for a batch of episodes.

This is a twin of `ffc_edge.control.controller` for events in one direction; a test holds the two equal.
It leaves out the energy budget, which episodes are too short to reach.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from ffc_edge.control.spec import Spec
from ffc_grid.arrays import FRAME_STEPS, STEP_S, TICK_STEPS, Flags, Floats, steps
from ffc_grid.case import Case
from ffc_grid.plants.linear import PMU_WINDOW_STEPS
from ffc_train.learning import kernel
from ffc_train.learning.episodes import FRAMES, Episodes, ticks_under_way
from ffc_train.learning.law import law_of
from ffc_train.learning.layout import OPEN, Choices, Course, Indices, Timers, World
from ffc_train.learning.recipe import Recipe
from ffc_train.learning.scales import scales_for

# The paper gives neither C_P nor C_H. With these, a tick outside the limits costs more than any effort.
_PAPER_PENALTY = 1.0


class Peak(NamedTuple):
    """For each episode, where a judged quantity comes nearest to its limit."""

    load: Floats  # 1 is on the limit
    step: Indices
    unit: Indices
    per_hz: Floats  # the load's slope by that unit's frequency at that step
    span: int  # if any, it has the opposite slope this many steps before


class Environment:
    def __init__(self, case: Case, spec: Spec, episodes: Episodes) -> None:
        self.case, self.spec, self.episodes = case, spec, episodes
        count, ticks, converters = episodes.delivered.shape
        self.tick, self._input_count = 0, len(spec.inputs)
        # What happens before this tick, such as a converter's jump at a step next to it, no policy can change.
        self.first_controlled_tick = steps(case.first_setpoint_s) // TICK_STEPS
        self.course = self._course_at_rest()
        flags = np.zeros((3, count, ticks, converters), bool)
        self.choices = Choices(np.zeros((count, ticks * FRAMES, 2), np.int64), *flags)
        self._timers = Timers(np.zeros(count, np.int64), *np.zeros((2, count), bool))

    def _course_at_rest(self) -> Course:
        (count, ticks, converters), pmus = self.episodes.delivered.shape, len(self.spec.pmu_buses)
        under_way, frames, points = ticks_under_way(self.case), ticks * FRAMES, self.spec.history_points
        shapes = (
            (self.episodes.transitions.shape[1] - (under_way + 1) * converters,),
            (self.spec.past_ticks + ticks, converters),
            (under_way + ticks, converters),
            (PMU_WINDOW_STEPS // FRAME_STEPS + frames, pmus),
            (points + frames, pmus),
            (points + frames,),
            (ticks * TICK_STEPS, len(self.case.units)),
        )
        course = Course(*(np.zeros((count, *shape), np.float32) for shape in shapes))
        course.votes_hz[:, :points] = self.episodes.start_hz[:, None]
        course.readings_hz[:, :points] = self.episodes.start_hz[:, None, None]
        return course

    @property
    def world(self) -> World:
        batch = self.episodes.batch(1 / (2 * math.pi * PMU_WINDOW_STEPS * STEP_S))
        return World(batch, self.course, self.choices, self._timers, *law_of(self.spec))

    def part(self, some: slice) -> "Environment":
        """What is played in it shows in the whole."""
        part = copy.copy(self)
        part.episodes, part.course = self.episodes[some], Course(*(own[some] for own in self.course))
        part.choices = Choices._make(own[some] for own in self.choices)
        part._timers = Timers._make(own[some] for own in self._timers)
        return part

    @property
    def setpoints_mw(self) -> Floats:
        return self.course.setpoints_mw[:, self.spec.past_ticks + self.tick - 1]

    @property
    def inputs(self) -> Floats:
        inputs = np.empty((len(self.episodes), self._input_count), np.float32)
        kernel.observe(self.world, self.tick, inputs)
        return inputs

    @property
    def armed(self) -> Flags:
        return kernel.armed(self.world, self.tick)

    def step(self, change_mw: Floats) -> None:
        # Compiled code checks no index.
        if self.tick >= self.episodes.ticks:
            raise IndexError("the episode is over")
        changes_mw = np.broadcast_to(change_mw, self.setpoints_mw.shape).astype(np.float32, order="C")
        kernel.step(self.world, self.tick, changes_mw)
        self.tick += 1

    def peaks(self, first_tick: int, end_tick: int) -> tuple[Peak, Peak]:
        """Of the frequency and of the judged RoCoF, in these ticks."""
        if first_tick < 0 or end_tick > self.episodes.ticks:
            raise IndexError("those ticks are outside the episode")
        limits, episodes, changes_hz = self.case.limits, self.episodes, self.course.changes_hz
        first, end, span = first_tick * TICK_STEPS, end_tick * TICK_STEPS, steps(limits.rocof_window_s)
        firsts, judged = np.full_like(episodes.first_judged, first), np.maximum(episodes.first_judged, first)

        def peak(limit_hz: float, start_hz: Floats, span: int, first_unit: int, firsts: Indices) -> Peak:
            value_hz, step, unit = kernel.peaks(changes_hz, start_hz, span, first_unit, firsts, end)
            # What is no number must count as lost.
            return Peak(np.fmin(np.abs(value_hz), OPEN) / limit_hz, step, unit, np.sign(value_hz) / limit_hz, span)

        rocof_limit_hz = span * STEP_S * (limits.rocof_hz_s or math.inf)
        return (
            peak(limits.frequency_hz, episodes.start_hz, 0, 0, firsts),
            peak(rocof_limit_hz, np.zeros_like(episodes.start_hz), span, len(self.spec.converters), judged),
        )

    def reward(self, recipe: Recipe) -> Floats:
        """Of the last tick."""
        frequency, rocof = (peak.load for peak in self.peaks(self.tick - 1, self.tick))
        efforts = self.setpoints_mw / scales_for(self.case).power_mw
        if recipe.is_paper:
            outside = (frequency > 1) | (rocof > 1)
            return np.asarray(-np.linalg.norm(efforts, axis=1) - _PAPER_PENALTY * outside, np.float32)
        beyond = np.maximum(np.array([frequency, rocof]) - (1 - recipe.margin), 0)
        return np.asarray(-efforts.sum(1) - recipe.frequency_cost * beyond[0] - recipe.rocof_cost * beyond[1])
