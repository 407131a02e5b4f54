from dataclasses import replace

import pytest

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


def test_the_defaults_are_those_of_the_site_file():
    assert (Tuning(), Headroom()) == (Tuning(1, 1, 0.2, 3600), Headroom(1e12, 1e12, 1e12))


def test_the_state_word_is_the_wire_contracts():
    names = "active holding releasing silent bad_data degraded limited shadow stopping actor_fault unsynchronised lossy"
    for bit, name in enumerate(names.split()):
        assert getattr(bits, name.upper()) == 1 << bit and bits.describe(1 << bit) == name
    assert (bits.describe(0), bits.describe(0b101)) == ("idle", "active+releasing")
