"""When a PMU is asked for its configuration."""

from ffc_edge.wire.c37.config import encode_config
from ffc_edge.wire.c37.frames import Framer, command_of
from ffc_edge.wire.handshake import Handshake
from ffc_edge.wire.pmu_line import PmuLine
from ffc_edge.wire.stations import StationMatch
from support.control import START_US
from support.lines import config_of, frame_of


def test_frames_that_no_configuration_explains_make_it_ask_at_once_and_then_for_cfg3_and_cfg1():
    line = PmuLine([StationMatch(1)], 50)
    handshake, old, new = Handshake(line, 7), config_of(), config_of((1,))

    def asked(now_s, data):
        line.feed(data)
        return [command_of(frame) for frame in Framer().feed(handshake.commands(now_s, START_US, 0))]

    assert asked(0, b"") == [1, 5, 2]
    assert asked(1, encode_config(old, 0) + frame_of(old, 0, 50)) == []
    assert asked(1.15, frame_of(new, 0, 50)) == [1, 5, 2]
    assert [asked(now_s, frame_of(new, 0, 50)) for now_s in (1.3, 2, 3, 4)] == [
        [],
        [1, 5, 2],
        [1, 5, 2],
        [1, 5, 6, 4, 2],
    ]
