"""What a trained policy holds of the standard suite, and what is in the way of the rest."""

from collections.abc import Iterator
from dataclasses import dataclass

from ffc_base.work.campaign import Campaign
from ffc_edge.control.spec import Spec
from ffc_grid.case import Case
from ffc_grid.plants.plant import best_plant
from ffc_grid.standard import standard_contingencies
from ffc_train.bottleneck import ADVICE, Limit, examine
from ffc_train.policy import FloatActor
from ffc_train.scores import float_scores

# Each takes up to 19 more runs of the plant.
_MOST_EXAMINED = 12


@dataclass(frozen=True)
class Lost:
    name: str
    shed_mw: float
    peak_hz: float
    limit: Limit
    no_control_shed_mw: float

    def __str__(self) -> str:
        shed = f"{self.shed_mw:.4g} MW lost, and {self.no_control_shed_mw:.4g} MW with no controller"
        return f"{self.name}: {shed if self.shed_mw else f'{self.peak_hz:.3f} Hz from nominal'}"


@dataclass(frozen=True)
class Outcome:
    plant: str
    contingencies: int
    held: int
    shed_mw: float
    # Of many, some that range from the worst to the mildest.
    lost: tuple[Lost, ...]

    def sentences(self) -> Iterator[str]:
        count = f"all {self.held}" if self.held == self.contingencies else f"{self.held} of the {self.contingencies}"
        shed = f", and {self.shed_mw:.4g} MW of load is lost" * bool(self.shed_mw)
        yield f"The policy holds {count} contingencies of the standard suite on the {self.plant} plant{shed}."
        if len(self.lost) < self.contingencies - self.held:
            yield f"These are {len(self.lost)} of the others, from the worst to the mildest."
        for limit, advice in ADVICE.items():
            if lost := [own for own in self.lost if own.limit == limit]:
                name = limit.capitalize() if limit.endswith("ing") else f"The {limit}"
                yield f"{name} is the limit in these. {advice}"
            yield from (f"  {own}" for own in lost)


def outcome_of(case: Case, spec: Spec, actor: FloatActor, campaign: Campaign) -> Outcome:
    suite, plant = standard_contingencies(case), best_plant(case)
    scores = list(float_scores(case, suite, plant, spec, actor, campaign))
    lost = [pair for pair in zip(suite, scores) if not pair[1].is_unharmed]
    lost.sort(key=lambda pair: (pair[1].shed_mw, pair[1].peak_hz), reverse=True)
    examined = lost[:: max(1, -(-len(lost) // _MOST_EXAMINED))]
    findings = examine(case, spec, plant, [contingency for contingency, _ in examined], campaign)
    named = tuple(
        Lost(own.name, score.shed_mw, score.peak_hz, *found) for (own, score), found in zip(examined, findings)
    )
    return Outcome(plant, len(suite), len(suite) - len(lost), sum(score.shed_mw for score in scores), named)
