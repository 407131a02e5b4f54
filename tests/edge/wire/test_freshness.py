"""The rule for old data, alone. test_lines.py plays it at the simulated site."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ffc_edge.control.journal import Sample
from ffc_edge.wire.freshness import Freshness


class Line:
    def __init__(self, live_s, **options):
        self.freshness, self.now_us, self.stamp_us = Freshness(is_only_line=True, **options), 0, 0
        self.keep_time(live_s)

    def read(self, after_us, frames):
        """Returns the age of the newest frame that is admitted, if any is."""
        self.now_us += after_us
        samples = [Sample(self.stamp_us + n * 20_000, [50.0]) for n in range(1, frames + 1)]
        self.stamp_us += frames * 20_000
        admitted = self.freshness.admit(samples, self.now_us, 0)
        return self.now_us - admitted[-1].time_us if admitted else None

    def keep_time(self, seconds):
        return [self.read(20_000, 1) for _ in range(round(seconds * 50))]


_PAUSES_US = st.sampled_from([0, 1000, 20_000, 100_000, 130_000, 400_000, 1_100_000, 10_000_000])
_READS = st.tuples(_PAUSES_US, st.sampled_from([0, 1, 5, 8, 50, 500]), st.sampled_from([1, 1, 7, 150]))


@given(st.lists(_READS, max_size=12))
def test_no_pattern_of_arrivals_gets_old_data_through_on_a_line_that_has_been_live(reads):
    line = Line(live_s=2.1)
    for after_us, frames, times in reads:
        for _ in range(times):
            age_us = line.read(after_us, min(frames, (line.now_us + after_us - line.stamp_us) // 20_000))
            assert age_us is None or age_us <= 520_000 + line.now_us / 1000


def test_a_bunched_read_and_a_jam_do_not_make_a_live_line_a_bench():
    line = Line(live_s=3)
    line.read(160_000, 1)
    line.keep_time(2)
    line.read(20_000, 8)
    assert [line.read(10_000_000, 5), line.read(2_000_000, 0), *line.keep_time(90)] == [None] * 4502
    assert line.read(0, 595) == 0


@pytest.mark.parametrize("tick_us", [1000, 50_000, 150_000, 700_000])
def test_a_harness_in_lockstep_from_its_first_frame_gets_every_answer_at_any_pace(tick_us):
    line = Line(live_s=0)
    for tick in range(200):
        pause_us = 3_000_000 if tick % 50 == 49 else tick_us
        assert line.read(pause_us, 5) is not None or line.read(130_000, 0) is not None


@pytest.mark.parametrize("is_lockstep", [False, True])
def test_one_that_has_kept_real_time_is_a_bench_only_if_the_site_says_so(is_lockstep):
    line = Line(live_s=3, is_lockstep=is_lockstep)
    assert ({line.read(1_000_000, 5), line.read(2_000_000, 0)} != {None}) == is_lockstep


def test_a_line_that_begins_with_a_backlog_is_live_once_it_has_kept_time():
    line = Line(live_s=0)
    for _ in range(20):
        line.read(1000, 5)
    line.keep_time(2.3)
    assert [line.read(1_000_000, 5), line.read(2_000_000, 0)] == [None, None]


@pytest.mark.parametrize(
    ("jump_s", "outage_s", "believed_s"), [(-37, 0, 0.5), (-27, 10, 0.5), (-5, 0, 60), (9, 10, 60)]
)
def test_after_a_jump_of_the_stamps_a_steady_lead_is_believed(jump_s, outage_s, believed_s):
    line = Line(live_s=3)
    line.stamp_us += jump_s * 10**6
    line.now_us += outage_s * 10**6
    assert line.keep_time(62).count(None) == believed_s * 50


def test_clocks_that_drift_apart_never_make_data_old():
    line = Line(live_s=3)
    assert None not in [line.read(100_090, 5) for _ in range(10_000)]
