"""Why a figure from the linear plant, such as training's or the gate's, may differ from the bench's."""

from collections.abc import Iterator

from ffc_grid.case import Case
from ffc_grid.plants.approximation import approximations
from ffc_grid.plants.detailed.power_flow import missing_ac_data


def unlike_the_bench(case: Case) -> Iterator[str]:
    if case.suite.kind == "trips":
        yield "The bench trips units. These are steps, which leave every machine's inertia and governor in service."
    if len(case.operating_point) > 1:
        yield f"The bench plays every operating point. These are at {case.point}, which has the least inertia."
    if case.is_judged_at_relays:
        yield f"The bench judges at the relays. Here every rotor must stay within ±{case.limits.frequency_hz:g} Hz."
    if not missing_ac_data(case):
        rough = len(list(approximations(case)))
        others = f", and has {rough} parts of this case only roughly (see ffc case check)" * bool(rough)
        yield f"The bench plays the detailed plant. The linear one has no losses and no voltages{others}."
