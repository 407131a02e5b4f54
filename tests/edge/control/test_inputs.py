"""The actor is given what its layout names."""

import math
from dataclasses import replace

import pytest

from ffc_edge.control.controller import Controller
from support.control import FENCE, SPEC, stream

EXTENDED = replace(SPEC, observation="extended")


def seen(hertz, spec=EXTENDED, prepare=lambda _: None):
    asked = []
    controller = Controller(spec, lambda inputs: asked.append(inputs) or [10, 1])
    ticks = stream(controller, 0.5, lambda _: hertz)
    prepare(controller)
    ticks += stream(controller, 0.1, lambda _: hertz)
    return dict(zip(spec.inputs, asked[-1], strict=True)), ticks[-1]


@pytest.mark.parametrize("way", [1, -1])
def test_the_extended_layout_adds_the_direction_and_each_stations_mirrored_offset(way):
    inputs, _ = seen([50 - way * own for own in (0.35, 0.4, 0.42, 0.5)])
    assert EXTENDED.inputs[: len(SPEC.inputs)] == SPEC.inputs and inputs["absorbing"] == (way < 0)
    assert [inputs[f"offset_hz[bus {bus}]"] for bus in (1, 2, 3, 4)] == pytest.approx([-0.06, -0.01, 0.01, 0.09])


def test_a_station_that_is_lost_or_far_out_has_no_offset_and_nor_has_any_in_a_hidden_swing():
    inputs, _ = seen([49.6, 49.7, math.nan, 48.0])
    assert [inputs[f"offset_hz[bus {bus}]"] for bus in (1, 2, 3, 4)] == pytest.approx([0, -0.1, 0, 0])

    def hide(controller):
        controller.observer.swing.middles_hz.extend([0.3] * 20)
        controller.observer.swing.watch = lambda *_: None

    assert seen([49.6, 49.7, 49.5, 49.4], prepare=hide)[0]["offset_hz[bus 2]"] == 0


@pytest.mark.parametrize("lie_hz", [49.1, 47.5, 50.9])
def test_one_liar_cannot_start_an_actor_that_sees_the_stations_or_take_it_outside_the_fence(lie_hz):
    assert seen([50, 50, 50, lie_hz], replace(EXTENDED, fence=FENCE))[1].setpoints_mw == [0, 0]
    controller = Controller(replace(EXTENDED, fence=FENCE), lambda _: [1e6, 1e6])
    assert stream(controller, 0.8, lambda _: [49.7, 49.7, 49.7, lie_hz])[-1].setpoints_mw[0] == pytest.approx(
        181.1, abs=0.1
    )


@pytest.mark.parametrize(
    ("changes", "version"),
    [
        ({}, 1),
        ({"fence": FENCE}, 2),
        ({"fence": replace(FENCE, closes_per_s=0.2)}, 3),
        ({"fence": replace(FENCE, ahead_s=1)}, 2),
        ({"fence": replace(FENCE, ahead_s=1.5)}, 3),
        ({"fence": FENCE, "ticks_early": True}, 3),
        ({"fence": FENCE, "observation": "extended"}, 3),
    ],
)
def test_a_law_is_stored_in_the_oldest_format_that_has_it_and_with_no_key_that_this_lacks(changes, version):
    spec = replace(SPEC, **changes)
    stored = str(spec.as_table())
    assert spec.oldest_format == version
    assert any(key in stored for key in ("closes_per_s", "ticks_early", "extended", "ahead_s': 1.5")) == (version == 3)
