"""What stops a policy from holding steps that the optimum holds. That has foresight, no fence and no rate limit."""

from collections.abc import Iterator
from dataclasses import replace

from ffc_base.fence_terms import Fence
from ffc_edge.tools.fence_text import steady_band
from ffc_grid.baselines.optimum import largest_droop_step_mw, optimum_mw_s
from ffc_grid.case import Case
from ffc_grid.contingency import Contingency, step_at
from ffc_grid.plants.closed_loop import scores
from ffc_grid.standard import spread, standard_sizes_mw
from ffc_train.fencing import ceiling_advice, fence_for
from ffc_train.policy import TRAINED_ARM_AHEAD_S, spec_for, through_guard

_BUSES = 3


def _ceiling_mw(case: Case) -> tuple[float, float]:
    """What it allows with the frequency at rest at the limit, and the converters' whole size."""
    size_mw = sum(converter.limit_mw for converter in case.converter)
    return size_mw * steady_band(fence_for(case), case.limits.frequency_hz)[1], size_mw


def _ceiling_words(case: Case) -> str:
    return "at the limit its ceiling allows {:.3g} of the converters' {:.4g} MW".format(*_ceiling_mw(case))


def low_ceiling(case: Case) -> Iterator[str]:
    """A ceiling that keeps out even the part of the largest step which the grid cannot carry by itself."""
    (allowed_mw, size_mw), largest_mw = _ceiling_mw(case), standard_sizes_mw(case)[-1]
    needed_mw = largest_mw - largest_droop_step_mw(case, case.suite_buses[-1], min(case.ranges.inertia))
    if allowed_mw < min(needed_mw, size_mw):
        yield (
            f"fence: {_ceiling_words(case)}, and a loss of {largest_mw:g} MW needs about {needed_mw:.3g}, "
            f"so no training can hold that. {ceiling_advice(case)}"
        )


def _lost_at_full_effort(case: Case, steps: list[Contingency], fence: Fence | None) -> int:
    """By a network that always asks for more. Only the nadir counts, since a better one would let go in time."""
    spec, most_mw = spec_for(case, fence=fence), [converter.limit_mw for converter in case.converter]
    control = through_guard(replace(spec, arm_ahead_s=TRAINED_ARM_AHEAD_S), lambda _: most_mw)
    return sum(-1 in score.lost_sides for score in scores(case, steps, control))


def _large_steps(case: Case) -> list[Contingency]:
    sizes_mw, inertias = standard_sizes_mw(case)[-3:], sorted({min(case.ranges.inertia), 1.0})
    buses = spread(case.suite_buses, _BUSES)
    return [step_at(case, bus, mw, inertia=inertia) for inertia in inertias for bus in buses for mw in sizes_mw]


def fence_in_the_way(case: Case) -> Iterator[str]:
    steps = _large_steps(case)
    fenced = _lost_at_full_effort(case, steps, fence_for(case))
    if fenced and fenced > (unfenced := _lost_at_full_effort(case, steps, None)):
        yield (
            f"The fence is in the way. A network that always gives all it may loses {fenced} of {len(steps)} large "
            f"steps, and {unfenced} with no fence: {_ceiling_words(case)}. {ceiling_advice(case)}"
        )


def bottleneck(case: Case) -> str:
    for words in fence_in_the_way(case):
        return words
    holdable = [step for step in _large_steps(case) if optimum_mw_s(case, step) is not None]
    if lost := _lost_at_full_effort(case, holdable, None):
        return (
            f"The power comes too late. Even with no fence, a network that always gives all it may loses {lost} of "
            f"{len(holdable)} large steps. Lower control.delay_s or control.arm_hz, or raise control.rise_per_s."
        )
    return "Neither the fence nor the delay is in the way of large steps. Try more --polish-steps, or another --seed."
