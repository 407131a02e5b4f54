"""Suite files and link faults."""

from pathlib import Path

import pytest

from ffc_base.errors import InputError
from ffc_grid.case import load_case
from ffc_hil.run.link import Link
from ffc_hil.run.suite import LinkFaults
from ffc_hil.run.suite_file import load_suite
from support.bench import run
from support.common import POLICY, UNFENCED_POLICY, slow


@pytest.mark.parametrize("suite", ["stress", slow("events"), slow("links")])
@pytest.mark.parametrize("path", [POLICY, slow(UNFENCED_POLICY)], ids=["fenced", "unfenced"])
def test_the_built_in_suites_pass(path, suite):
    assert [(o.name, o.reasons) for o in run(path, suite).result.outcomes if o.status != "pass"] == []


def test_link_faults_strike_at_their_rates():
    lossy, noisy = Link(LinkFaults(loss=0.05, delay_s=0.01, jitter_s=0.02), 1), Link(LinkFaults(bit_error_rate=1e-3), 1)
    frames, delays = zip(*(lossy.carry(bytes(100), 0) for _ in range(4000)))
    assert frames.count(b"") == pytest.approx(200, rel=0.2) and (min(delays), max(delays)) == pytest.approx(
        (0.01, 0.03), abs=1e-4
    )
    assert sum(not lossy.delivers_reply(tick, 36, 0) for tick in range(4000)) == pytest.approx(200, rel=0.2)
    assert sum(int.from_bytes(noisy.carry(bytes(100), 0)[0]).bit_count() for _ in range(1000)) == pytest.approx(
        800, rel=0.15
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("event = [{ bus = 99, size_mw = 1 }]", "test[1].event[1].bus: unknown bus 99"),
        ('event = [{ trip = "line", bus = 7, to_bus = 8 }]', "would leave an island"),
        ('event = [{ trip = "line", to_bus = 14 }]', "event[1].bus: is missing"),
        ('event = [{ trip = "line", bus = 4 }]', "event[1].to_bus: is missing"),
        ('event = [{ trip = "converter", bus = 3 }]', "no converter at bus 3"),
        ("sizes_mw = [1]\nlink = { loss = 5 }", "test[1].link.loss: must be at most 1"),
        ("sizes_mw = [1, 1]", "appears twice"),
        ("inertia = 1", "give either event"),
    ],
)
def test_a_bad_suite_is_refused(text, words):
    Path("a.toml").write_text("[[test]]\n" + text)
    with pytest.raises(InputError, match=r"^a\.toml: ") as error:
        run(suite="a.toml")
    assert words in str(error.value)


@pytest.mark.parametrize(("case", "name"), [("ieee14", "100 ms delay"), ("ieee14-field", "360 ms delay")])
def test_the_stress_suite_has_the_longest_delay_of_the_case(case, name):
    slowest = max((test.contingency for test in load_suite("stress", load_case(case)).tests), key=lambda c: c.delay_s)
    assert slowest.name == name == f"{slowest.delay_s * 1000:.0f} ms delay"
