"""The release gate: the actual .tflite in closed loop, beside the float actor that it came from."""

from dataclasses import dataclass

from ffc_base.figures import told_apart
from ffc_edge.control.controller import Actor
from ffc_edge.control.spec import Spec
from ffc_grid.baselines.optimum import optimum_mw_s
from ffc_grid.case import Case
from ffc_grid.plants.closed_loop import scores
from ffc_grid.scoring import effort_ratio
from ffc_grid.standard import standard_suite
from ffc_train.policy import through_guard

MAX_EXTRA_EFFORT = 0.05


@dataclass(frozen=True)
class Gate:
    contingencies: int
    held: int
    float_held: int
    lost: tuple[str, ...]
    peak_hz: float
    effort_mw_s: float
    float_effort_mw_s: float
    effort_ratio: float | None

    @property
    def refusal(self) -> str | None:
        if self.lost:
            return f"it loses {len(self.lost)} contingencies that the float actor holds, first {self.lost[0]}"
        if self.effort_mw_s > self.float_effort_mw_s * (1 + MAX_EXTRA_EFFORT):
            own, before = told_apart(self.effort_mw_s, self.float_effort_mw_s, digits=5)
            return f"it takes {own} MW·s where the float actor takes {before}, over {MAX_EXTRA_EFFORT:.0%} more"
        return None


def run_gate(case: Case, spec: Spec, reference: Actor, candidate: Actor, trained: Spec | None = None) -> Gate:
    """The reference runs as it was `trained`, so that a fence that is added now must cost it nothing either."""
    suite = standard_suite(case)
    before = scores(case, suite, through_guard(trained or spec, reference))
    after = scores(case, suite, through_guard(spec, candidate))
    efforts = [score.effort_mw_s for score in after]
    return Gate(
        contingencies=len(suite),
        held=sum(score.held for score in after),
        float_held=sum(score.held for score in before),
        lost=tuple(c.name for c, old, new in zip(suite, before, after) if old.held and not new.held),
        peak_hz=max(score.peak_hz for score in after),
        effort_mw_s=sum(efforts),
        float_effort_mw_s=sum(score.effort_mw_s for score in before),
        effort_ratio=effort_ratio(efforts, [optimum_mw_s(case, contingency) for contingency in suite]),
    )
