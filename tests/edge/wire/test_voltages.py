import math

import pytest

from ffc_edge.control import state as bits
from ffc_edge.control.journal import LOW_VOLTAGE
from ffc_edge.wire.c37.config import ALL_FLOAT, FLOAT_PHASORS, POLAR, Config, Phasor, Station, encode_config
from ffc_edge.wire.c37.data import Reading, encode_data
from ffc_edge.wire.pmu_line import PmuLine
from ffc_edge.wire.setpoint_line import digital_word, state_in
from ffc_edge.wire.stations import StationMatch

PHASORS = Phasor("I", is_voltage=False), Phasor("V", scale=10)


def marks(shares, data_format=ALL_FLOAT, min_voltage_v=0):
    """Bus 1's voltage goes through these shares of 200 kV. An x for a low voltage, and a ? for no reading."""
    stations = [Station(f"BUS {bus}", bus, 50, data_format, PHASORS) for bus in (3, 2, 1)]
    config, line = (
        Config(1, tuple(stations), 50),
        PmuLine([StationMatch(1, min_voltage_v=min_voltage_v), StationMatch(2)], 50),
    )
    line.feed(encode_config(config, 0))

    def reading(share):
        size = share * 2e5 / (1 if data_format & FLOAT_PHASORS else 10)
        halves = (size, 3) if data_format & POLAR else (-0.6 * size, 0.8 * size)
        return Reading(50.0, 0.0, 0, (0, 0, *(halves if data_format & FLOAT_PHASORS else map(round, halves))))

    frames = [encode_data(config, n * 20_000, [reading(0), reading(1), reading(own)]) for n, own in enumerate(shares)]
    samples = line.feed(b"".join(frames))
    assert [sample.frequencies_hz[1] for sample in samples] == [50] * len(shares)
    return "".join({50: ".", LOW_VOLTAGE: "x"}.get(sample.frequencies_hz[0], "?") for sample in samples)


@pytest.mark.parametrize("data_format", [ALL_FLOAT, FLOAT_PHASORS, POLAR, 0])
def test_a_dip_below_70_percent_marks_its_own_station_with_no_setting(data_format):
    assert marks([1] * 30 + [0.71, 0.69, 0, 1], data_format) == "." * 30 + ".xx."


def test_a_lasting_sag_becomes_the_usual_voltage_in_a_second_and_a_dead_bus_in_a_minute():
    assert 45 <= marks([1] * 150 + [0.6] * 150).count("x") <= 65
    assert 50 * 45 <= marks([1] * 150 + [0.4] * 4000).count("x") <= 50 * 65


@pytest.mark.parametrize("wild", [1e6, math.inf, math.nan])
def test_a_wild_voltage_costs_no_reading_afterwards(wild):
    assert marks([wild] * 12 + [1] * 60 + [0.3]) == "." * 72 + "x"


def test_a_phasor_that_is_always_zero_is_not_judged_unless_the_site_gives_a_least():
    assert marks([0] * 100) == "." * 100 and marks([0, 0.49, 0.51, math.nan], min_voltage_v=1e5) == "??.?"


@pytest.mark.parametrize(
    ("state", "code", "shown"),
    [
        (0, 0, 0),
        (bits.SHORT_CIRCUIT, 1, bits.SHORT_CIRCUIT),
        (bits.SWING, 2, bits.SWING),
        (bits.SPLIT, 3, bits.SPLIT),
        (bits.SWING | bits.SPLIT, 3, bits.SPLIT),
        (bits.PROTECTING, 1, bits.SHORT_CIRCUIT),
    ],
)
def test_the_protections_share_the_last_two_bits_of_the_digital_word(state, code, shown):
    word = digital_word(state | bits.CEILING | bits.ACTIVE)
    assert (word, state_in(word)) == (code << 14 | bits.CEILING | bits.ACTIVE, shown | bits.CEILING | bits.ACTIVE)
