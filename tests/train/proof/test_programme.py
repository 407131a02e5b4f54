"""The programme's switches are exact, and its bound is the solver's dual one."""

import numpy as np
import pytest

from ffc_train.proof.programme import NotProved, Programme, total


def test_a_switch_is_exact_with_its_binary_and_only_a_chord_without():
    programme = Programme()
    x = programme.variable(-1, 3)
    value = programme.larger(x, -2 * x) - programme.smaller(x, 1 + 0 * x) - 0.25 * x
    programme.require(x, -0.5, 0.5)
    assert len(programme.binaries) == 2
    bound, values = programme.search(value, programme.stage(), 0, 1e-6, 100)
    assert (bound, x.at(values)) == pytest.approx((1.625, -0.5), abs=1e-4) and programme.highest(value) > 1.7


def test_a_switch_that_the_constraints_settle_needs_no_binary():
    programme = Programme()
    x = programme.variable(-1, 3)
    programme.require(x - 1)
    assert programme.positive_part(x) is x and not programme.positive_part(-x).weights.any() and not programme.binaries


def test_a_search_that_is_cut_short_still_bounds_the_best_solution():
    rng, programme = np.random.default_rng(0), Programme()
    items = [programme.binary() for _ in range(16)]
    sizes = rng.uniform(1, 2, (3, 16))
    for row in sizes:
        programme.require(row.sum() / 2 - total(size * item for size, item in zip(row, items)))
    value = total(size * item for size, item in zip(sizes.sum(axis=0), items))
    short, whole = (programme.search(value, programme.stage(), 0, 0, nodes) for nodes in (1, 10**6))
    assert short.bound > value.at(whole.values) + 1e-3 and whole.bound == pytest.approx(
        value.at(whole.values), abs=1e-4
    )


def test_an_earlier_stage_is_searched_without_what_came_later():
    programme = Programme()
    x = programme.variable(0, 2)
    stage = programme.stage()
    programme.require(1 - x)
    assert programme.search(x, stage, 0, 0, 1).bound == pytest.approx(2, abs=1e-5)
    assert programme.search(x, programme.stage(), 1.5, 0, 1) == (1.5, None)


def test_a_programme_with_no_solution_proves_nothing():
    programme = Programme()
    x = programme.variable(0, 1)
    programme.require(x - 2)
    with pytest.raises(NotProved, match="kInfeasible"):
        programme.highest(x)
