"""Flight records of every format, damaged in any way."""

import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ffc_base.errors import InputError
from ffc_edge.service.record_format import encode_line
from ffc_edge.tools.record import parse_record, replay_record
from support.common import DATA, POLICY, ffc, refused

HEADS = [(DATA / name / "activation.ffcrec").read_text().splitlines()[:40] for name in ("v1", "v2")]
HEADS += [(DATA / "v3/protections.ffcrec").read_text().splitlines()[:40]]
values = st.sampled_from([None, True, "a", [], {}, [1], -1, 0, 1.5, 10**30, -(10**30), 10**400, 1e308, float("nan")])


def places(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places(value[key])


@settings(max_examples=400)
@given(st.sampled_from(HEADS), st.sampled_from([0, 1, 1, 1, 2, 7]), st.integers(0, 999), values, st.booleans())
def test_any_change_of_one_value_replays_or_names_the_line(lines, number, place, value, remove):
    line = json.loads(lines[number])
    found = list(places(line))
    holder, key = found[place % len(found)]
    if remove:
        del holder[key]
    else:
        holder[key] = value
    text = "\n".join([*lines[:number], json.dumps(line, separators=(",", ":")), *lines[number + 1 :], ""])
    try:
        record = parse_record(text.encode(), "a.ffcrec")
        assert len(replay_record(record, record.header.controller, lambda _: [1, 1])) <= len(record.ticks)
    except InputError as error:
        assert str(error).startswith(("a.ffcrec: line ", "a.ffcrec: not a flight record"))


def test_a_record_is_written_as_its_stored_sample_is():
    text = (DATA / "v3/protections.ffcrec").read_text()
    record = parse_record(text.encode(), "a.ffcrec")
    written = "".join(map(encode_line, [record.header, record.start, *record.entries]))
    assert written == text


def test_a_newer_format_is_refused_as_that():
    text = "\n".join(HEADS[1]).replace('"format":2', '"format":4')
    with pytest.raises(InputError, match="format 4 is newer"):
        parse_record(text.encode(), "a.ffcrec")


@pytest.mark.parametrize("lines", HEADS, ids=["v1", "v2", "v3"])
def test_a_damaged_snapshot_stops_a_replay_and_not_an_export(lines):
    Path("a.ffcrec").write_text("\n".join([lines[0], "", *lines[2:], ""]))
    assert "line 2: damaged" in refused("edge", "replay", "--bundle", POLICY, "a.ffcrec")
    ffc("edge", "export", "a.ffcrec", "--csv", "a.csv", "--comtrade", "a.cfg")
    assert len(Path("a.csv").read_text().splitlines()) > 25
    Path("a.ffcrec").write_text(
        "".join(line + "\n" for line in lines if not line.startswith(('["sample', '["silence')))
    )
    assert "none of the samples" in refused("edge", "export", "a.ffcrec", "--comtrade", "a.cfg")
