"""When a PMU is asked for what. The clock is the test's own."""

from itertools import pairwise

import pytest

from ffc_edge.wire.c37.config import encode_config
from ffc_edge.wire.c37.frames import Command, Framer, command_of
from ffc_edge.wire.c37.reader import Reader
from ffc_edge.wire.handshake import Handshake
from support.lines import config_of, frame_of

OFF, ON, _, CFG1, CFG2, CFG3 = Command


class Pmu:
    def __init__(self, is_on=False, answers=lambda pmu, command: command == CFG2):
        self.is_on, self.answers, self.config = is_on, answers, config_of()
        self.reader, self.now_s, self.heard = Reader(), 0.0, []
        self.handshake = Handshake(self.reader, 7)

    def run(self, seconds, is_mute=False):
        """The commands of that time. There must never be two in one write."""
        start = len(self.heard)
        for _ in range(round(seconds * 50)):
            self.now_s += 0.02
            if data := self.handshake.command(self.now_s, 0, 0):
                (command,) = map(command_of, Framer().feed(data))
                self.heard.append((self.now_s, command))
                self.is_on = {ON: True, OFF: False}.get(command, self.is_on)
                if self.answers(self, command) and not is_mute:
                    self.reader.feed(encode_config(self.config, 0))
            self.reader.feed(frame_of(self.config, 0, 50) if self.is_on and not is_mute else b"")
        assert all(later - earlier > 0.099 for (earlier, _), (later, _) in pairwise(self.heard))
        return [command for _, command in self.heard[start:]]


def only_while_off(pmu, command):
    return command == CFG2 and not pmu.is_on


@pytest.mark.parametrize(("is_on", "commands"), [(False, [CFG2, ON]), (True, [CFG2])])
def test_a_pmu_that_answers_is_never_turned_off(is_on, commands):
    pmu = Pmu(is_on)
    assert pmu.run(5) == commands and pmu.handshake.is_settled


def test_a_silent_line_is_asked_again_and_again_and_never_turned_off():
    pmu = Pmu()
    pmu.run(1)
    commands = pmu.run(20, is_mute=True)
    assert set(commands) == {CFG2, ON} and len(commands) > 40
    pmu.run(1)
    assert pmu.run(5) == []


def test_off_is_the_last_resort_for_a_relay_that_answers_only_then():
    pmu = Pmu(is_on=True, answers=only_while_off)
    assert pmu.run(5) == [CFG2, ON, CFG2, ON, CFG3, CFG1, OFF, CFG2, ON] and pmu.handshake.is_settled and pmu.is_on


def test_frames_that_stop_fitting_make_it_ask_within_a_fifth_of_a_second():
    pmu = Pmu()
    pmu.run(1)
    pmu.config = config_of((1,))
    assert pmu.run(0.2) == [CFG2] and pmu.run(2) == []


@pytest.mark.parametrize("answers", [only_while_off, lambda *_: False])
def test_a_doubted_configuration_is_asked_for_until_it_comes_or_every_way_has_been_tried(answers):
    pmu = Pmu()
    pmu.run(1)
    pmu.answers = answers
    pmu.handshake.doubt_the_config()
    assert OFF in pmu.run(5) and pmu.is_on and pmu.run(5) == []
