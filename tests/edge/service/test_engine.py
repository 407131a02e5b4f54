from dataclasses import replace

from ffc_edge.control import snapshot
from ffc_edge.model.site import Site, SiteConverter
from ffc_edge.service.engine import Engine
from support.control import SPEC, grid_at, stream


def test_a_new_model_takes_over_setpoints_history_energy_and_the_sites_limits():
    engine = Engine(SPEC, lambda _: [10, 1], Site(converter=(SiteConverter(1, inject_mw=65), SiteConverter(2))), "old")
    stream(engine.controller, 0.5, grid_at(49.5))
    before = snapshot.take(engine.controller)
    engine.adopt(SPEC, lambda _: [20, 0], "new")
    assert (snapshot.take(engine.controller), engine.model_id) == (before, "new") and before.converters[
        0
    ].spent_mw_s > 0
    assert stream(engine.controller, 0.1, grid_at(49.5))[0].setpoints_mw == [65, 5]


def test_a_new_model_with_a_smaller_budget_is_held_to_it():
    engine = Engine(SPEC, lambda _: [0, 0], Site(), "old")
    smaller = replace(SPEC, converters=tuple(replace(own, energy_mwh=0.125) for own in SPEC.converters))
    engine.adopt(smaller, lambda _: [0, 0], "new")
    assert engine.controller.guard.channels[0].budget.left_mw_s(injecting=True) == 450
