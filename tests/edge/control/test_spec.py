from dataclasses import asdict, replace

import pytest

from ffc_base import schema
from ffc_base.errors import InputError
from ffc_base.schema import Invalid
from ffc_edge.control import state as bits
from ffc_edge.control.spec import Headroom, Output, Tuning
from support.control import SPEC


def outputs(*buses):
    return tuple(Output(bus, 1, 1, 1) for bus in buses)


@pytest.mark.parametrize(("key", "make"), [("pmu_buses", lambda *buses: buses), ("converters", outputs)])
def test_from_1_to_32_stations_and_converters_each_at_its_own_bus(key, make):
    for count in (1, 32):
        assert len(getattr(replace(SPEC, **{key: make(*range(count))}), key)) == count
    for buses, words in (
        ((), "must list from 1 to 32"),
        (range(33), "must list from 1 to 32"),
        ((7, 7), "7 appears twice"),
    ):
        with pytest.raises(Invalid, match=f"^{key}: {words}$"):
            replace(SPEC, **{key: make(*buses)})


def test_wiring_is_the_nominal_frequency_and_the_buses_in_order():
    assert SPEC.is_wired_like(replace(SPEC, arm_hz=1, converters=outputs(1, 2)))
    for change in ({"nominal_hz": 60}, {"pmu_buses": (4, 3, 2, 1)}, {"converters": outputs(2, 1)}):
        assert not SPEC.is_wired_like(replace(SPEC, **change))


def test_inputs_and_outputs_have_the_names_that_bundles_store(bundle):
    assert (SPEC.inputs, SPEC.outputs) == (bundle.manifest.inputs, bundle.manifest.outputs)
    by_station = replace(SPEC, observation="stations", pmu_buses=(7,))
    assert by_station.inputs == ("deviation_hz[bus 7]", "rocof_hz_s[bus 7]")


def test_later_keys_are_stored_only_where_they_differ_from_the_first_law():
    assert asdict(SPEC) == SPEC.as_table() | {"arm_ahead_s": 0.48, "history_points": 20, "ticks_early": False}
    assert not {"arm_ahead_s", "history_points"} & set(SPEC.as_table())
    other = replace(SPEC, arm_ahead_s=0.8, history_points=45, ticks_early=True)
    assert other.as_table() == asdict(other)


def test_the_defaults_are_those_of_the_site_file():
    assert (Tuning(), Headroom()) == (Tuning(1, 1, 0.2, 3600, 30), Headroom(1e12, 1e12, 1e12))


def test_the_state_word_is_the_wire_contracts():
    names = "active holding releasing silent bad_data degraded limited shadow stopping actor_fault unsynchronised lossy"
    for bit, name in enumerate([*names.split(), "floor", "ceiling", "short_circuit", "swing", "split"]):
        assert getattr(bits, name.upper()) == 1 << bit and bits.describe(1 << bit) == name
    assert (bits.describe(0), bits.describe(0b101)) == ("idle", "active+releasing")


@pytest.mark.parametrize(
    ("sample", "key", "taken", "refused", "words"),
    [
        (SPEC, "arm_ahead_s", 0.1, 0.09, "at least 0.1"),
        (SPEC, "arm_ahead_s", 1, 1.01, "at most 1"),
        (SPEC, "history_points", 20, 19, "at least 20"),
        (SPEC, "history_points", 100, 101, "at most 100"),
        (Tuning(), "hold_s", 0, -0.1, "at least 0"),
        (Tuning(), "hold_s", 5, 5.1, "at most 5"),
        (Tuning(), "frozen_s", 0.3, 0.29, "at least 0.3"),
        (Tuning(), "frozen_s", 60, 60.1, "at most 60"),
        (Tuning(), "refill_s", 60, 59.9, "at least 60"),
        (Tuning(), "frozen_coarse_s", 0, -1, "at least 0"),
        (Tuning(), "frozen_coarse_s", 600, 600.5, "at most 600"),
        (SPEC, "nominal_hz", 60, 55, "one of 50, 60"),
        *((SPEC, key, 1e-6, 0, "above 0") for key in ("rise_per_s", "release_per_s")),
        *((SPEC, key, 10, 10.1, "at most 10") for key in ("rise_per_s", "release_per_s")),
    ],
)
def test_what_a_file_may_set(sample, key, taken, refused, words):
    assert getattr(schema.build(type(sample), asdict(sample) | {key: taken}, "a"), key) == taken
    with pytest.raises(InputError, match=f"^a: {key}: must be {words}, not"):
        schema.build(type(sample), asdict(sample) | {key: refused}, "a")
