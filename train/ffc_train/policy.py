"""The edge's own controller in closed loop on the linear plant."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ffc_base.fence_terms import Fence
from ffc_edge.control.controller import Actor, Controller
from ffc_edge.control.journal import Sample
from ffc_edge.control.spec import Output, Spec
from ffc_edge.model.inference import TfliteActor
from ffc_grid.arrays import STEP_US, TICK_STEPS, Floats
from ffc_grid.case import Case
from ffc_grid.contingency import Contingency
from ffc_grid.plants.closed_loop import ControlFactory, View

_START_US = 1_000_000_000
# Far enough for the largest steps to arm on their second tick. One tick later, no setpoints could hold them.
TRAINED_ARM_AHEAD_S = 0.8


def spec_for(
    case: Case, observation: Literal["consensus", "stations"] = "consensus", fence: Fence | None = None
) -> Spec:
    return Spec(
        nominal_hz=case.nominal_hz,
        pmu_buses=case.pmu.buses,
        converters=tuple(Output(c.bus, c.rating_mva, c.limit_mw, c.energy_mwh) for c in case.converter),
        arm_hz=case.arm_hz,
        rise_per_s=case.control.rise_per_s,
        release_per_s=case.control.release_per_s,
        observation=observation,
        fence=fence,
    )


class PolicyControl:
    period_steps = TICK_STEPS

    def __init__(self, spec: Spec, actor: Actor, count: int) -> None:
        self._nominal_hz = spec.nominal_hz
        self.controllers = [Controller(spec, actor) for _ in range(count)]

    def decide(self, view: View) -> Floats:
        stamps = [_START_US + step * STEP_US for step in view.frame_steps]
        setpoints = []
        for n, (controller, frames) in enumerate(zip(self.controllers, (view.pmu_hz + self._nominal_hz).tolist())):
            if n in view.given_up:
                setpoints.append(controller.guard.setpoints_mw())
                continue
            for stamp, frequencies in zip(stamps, frames):
                controller.observe(Sample(stamp, frequencies))
            tick = controller.decide()
            assert tick is not None
            setpoints.append(tick.setpoints_mw)
        return np.array(setpoints)


def through_guard(spec: Spec, actor: Actor) -> ControlFactory:
    def factory(batch: Sequence[Contingency]) -> PolicyControl:
        return PolicyControl(spec, actor, len(batch))

    return factory


@dataclass(frozen=True)
class ExportedPolicy:
    """As `through_guard`, in a form that can be sent to another process."""

    spec: Spec
    model: bytes

    def __call__(self, batch: Sequence[Contingency]) -> PolicyControl:
        return PolicyControl(self.spec, TfliteActor(self.model), len(batch))
