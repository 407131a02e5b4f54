"""A command line, a typed file or a reader of our JSON that worked with the second release still works.

`tests/data/v2/surface.json` was written by that release's own code. A later release may only add to what it lists.
"""

import json

import pytest

from support.common import DATA
from support.surface import REQUIRED, breaks, flag_values, flags, format_keys
from support.tour import tour

RELEASED = json.loads((DATA / "v2/surface.json").read_text())


def test_every_flag_is_still_taken_and_has_its_default():
    assert len(RELEASED["flags"]) > 100 and breaks(RELEASED["flags"], flags()) == []


def test_every_flag_still_accepts_the_values_that_it_did_and_means_the_same_by_them():
    released, today = json.loads((DATA / "v2/flag-values.json").read_text())["values"], flag_values()
    found = {name: {key: today[name].get(key) for key in values} for name, values in released.items()}
    assert len(released) > 40 and found == released


def test_every_key_of_a_stored_format_is_still_taken_and_has_its_default():
    assert len(RELEASED["formats"]) > 100 and breaks(RELEASED["formats"], format_keys()) == []


@pytest.mark.slow
def test_every_command_still_prints_its_json_keys_and_the_edge_its_metrics():
    today = tour()
    lost = {name: sorted(set(keys) - set(today[name])) for name, keys in RELEASED["outputs"].items()}
    assert len(lost) > 20 and {name: keys for name, keys in lost.items() if keys} == {}


def test_the_tour_has_every_command_that_printed_json():
    printing = {key.removeprefix("ffc ").removesuffix(" --json") for key in RELEASED["flags"] if key.endswith("--json")}
    assert printing == {name.partition(",")[0] for name in RELEASED["outputs"]} - {"metrics"}


@pytest.mark.parametrize(
    ("section", "key", "change", "words"),
    [
        ("flags", "ffc hil run --suite", None, "is gone"),
        ("flags", "ffc hil run --suite", {"default": "trips"}, "had the default standard"),
        ("flags", "ffc hil run --suite", {"default": REQUIRED}, "had the default standard"),
        ("flags", "ffc hil run --suite", {"takes": "StoreTrueAction 0"}, "took StoreAction"),
        ("flags", "ffc hil run --suite", {"choices": ["standard"]}, "fewer choices"),
        ("flags", "ffc export --precision", {"choices": ["int8"]}, "fewer choices"),
        ("flags", "ffc hil run --operator", {"default": REQUIRED}, "is new, and required"),
        ("formats", "inventory.canary_wait_s", {"range": [1, 3600]}, "narrower range"),
        ("formats", "inventory.device.owner", {"default": REQUIRED}, "is new, and required"),
    ],
)
def test_each_kind_of_break_is_noticed(section, key, change, words):
    today = {name: about for name, about in RELEASED[section].items() if name != key}
    if change:
        today[key] = RELEASED[section].get(key, {}) | change
    (found,) = breaks(RELEASED[section], today)
    assert found.startswith(key) and words in found


def test_a_new_command_or_table_may_require_what_it_likes():
    added = {"default": REQUIRED, "takes": "text"}
    assert breaks(RELEASED["flags"], RELEASED["flags"] | {"ffc study argument 1": added}) == []
    table = {"site.meter": added | {"default": "()"}, "site.meter.port": added}
    assert breaks(RELEASED["formats"], RELEASED["formats"] | table) == []
