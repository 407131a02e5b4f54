"""Another description of the grid, such as next year's, for a model that is already signed."""

import math
from dataclasses import replace

from ffc_base.errors import InputError
from ffc_edge.model.bundle import Bundle
from ffc_edge.model.fit import SAME_RATING_SHARE
from ffc_grid.case import Case


def fitted_to(bundle: Bundle, case: Case) -> Case:
    """The case must have the bundle's PMUs and converters. They get its order, and the size that the device goes by."""
    spec, ratings_mva = bundle.spec, {converter.bus: converter.rating_mva for converter in case.converter}
    for what, theirs, ours in (
        ("a nominal frequency of", case.nominal_hz, spec.nominal_hz),
        ("PMUs at buses", sorted(case.pmu.buses), sorted(spec.pmu_buses)),
        ("converters at buses", sorted(ratings_mva), sorted(spec.converter_buses)),
    ):
        if theirs != ours:
            raise InputError(f"case {case.name}: has {what} {theirs}, and {bundle.source} was made for {ours}")
    for output in spec.converters:
        if not math.isclose(ratings_mva[output.bus], output.rating_mva, rel_tol=SAME_RATING_SHARE):
            raise InputError(
                f"case {case.name}: its converter at bus {output.bus} has {ratings_mva[output.bus]:g} MVA, "
                f"and {bundle.source} was made for {output.rating_mva:g}"
            )

    def in_order(own: Case) -> Case:
        by_bus = {converter.bus: converter for converter in own.converter}
        converters = tuple(replace(by_bus[output.bus], limit_mw=output.limit_mw) for output in spec.converters)
        written = own.written and in_order(own.written)
        return replace(own, converter=converters, pmu=replace(own.pmu, buses=spec.pmu_buses), written=written)

    return in_order(case)
