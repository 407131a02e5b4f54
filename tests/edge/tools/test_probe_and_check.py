"""`ffc pmu probe` and `ffc edge check`, on ptys."""

from functools import partial

import pytest

from ffc_edge.remote.kit import DEPLOY
from ffc_hil.rig.wire import PtyWire
from support.common import POLICY, ffc, refused
from support.lines import config_of, start_relay


@pytest.fixture
def relay(stack):
    return partial(start_relay, stack)


def test_probe_tells_what_is_on_a_line_and_whether_it_fits(relay, stack):
    port = relay(config_of(), [50.01, 50, 50, 65.536])
    report = ffc("pmu", "probe", port, "--seconds", 1, "--json").json
    assert [(s["idcode"], s["health"]) for s in report["stations"]] == [
        (1, "ok"),
        (2, "ok"),
        (3, "ok"),
        (4, "implausible"),
    ]
    assert report["line_load"] == pytest.approx(56 * 10 * 50 / 115200)
    assert (
        "19200 baud cannot carry 28000 bit/s; use 38400 baud"
        in ffc("pmu", "probe", port, "--baud", 19200, "--seconds", 1, code=1).out
    )
    silent = PtyWire(115200, paced=False)
    stack.callback(silent.close)
    assert "nothing answers" in ffc("pmu", "probe", silent.name, "--seconds", 0.3, code=1).out
    assert "nowhere: cannot open: No such file" in refused("pmu", "probe", "nowhere")


def test_check_holds_the_site_against_the_bundle_and_the_lines(relay):
    check = ["edge", "check", "--bundle", POLICY, "--shadow", "--pmu"]
    assert "PROBLEM" not in ffc(*check, relay(config_of(), 50)).out
    findings = ffc(*check, relay(config_of((1, 2, 3, 9)), 50), "--json", code=1).json["findings"]
    assert [finding["what"] for finding in findings if not finding["ok"]] == ["PMU at bus 4"]
    assert "fits the site" in ffc("edge", "check", "--bundle", POLICY, "--site", DEPLOY / "site.toml", "--offline").out
    assert "no way to command the converters" in refused("edge", "check", "--bundle", POLICY, "--pmu", "a")


@pytest.mark.parametrize(("error_s", "is_ok"), [(0.1, True), (37, False)])
def test_check_measures_the_skew_between_lines(relay, error_s, is_ok):
    lines = relay(config_of((1,)), 50), relay(config_of((2, 3, 4)), 50, -error_s, is_on=True)
    flags = "--bundle", POLICY, "--shadow", "--pmu", lines[0], "--pmu", lines[1], "--json"
    skew = ffc("edge", "check", *flags, code=int(not is_ok)).json["findings"][-1]
    assert (skew["what"], skew["ok"]) == ("skew", is_ok) and lines[1] in skew["detail"]
