"""ffc edge report, on what the real service has recorded in virtual time."""

import calendar
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from ffc_edge.model.bundle import CASE
from ffc_edge.service.uptime import Period
from ffc_grid.case import parse_case, read_case_text
from simulated_site.grid import Excursion, ScriptedGrid
from support.batteries import Alder, Birch
from support.common import DATA, ffc, refused
from support.modbus import site_with


def stopped_and_copied(site):
    site.computer.stop_service()
    site.scheduler.run(1)
    Path("records").mkdir()
    for path, content in site.computer.card.files.items():
        if path.parent.name == "records":
            Path("records", path.name).write_bytes(content.data)
    return ffc("edge", "report", "records", "--json").json


def test_a_pilots_events_energy_faults_and_availability(stack, monkeypatch, tool):
    alder, birch = vendors = Alder(dead_time_s=0.3, lag_s=0.15), Birch()
    grid = ScriptedGrid([Excursion(15, 0.9, 0.5, 4), Excursion(36, -0.9, 0.5, 4)])
    site = site_with(stack, monkeypatch, *vendors, grid=grid, top='name = "<script>alert(1)</script>"\n')
    site.until(34)
    birch.battery.gain = 0.5
    site.until(60)
    alder.state = 9
    site.until(70)
    alder.state = 3
    site.until(100)
    review = stopped_and_copied(site)
    first, second = review["events"]
    assert [event["furthest_hz"] for event in review["events"]] == pytest.approx([49.1, 50.9], abs=0.1)
    assert [own["followed"] for event in (first, second) for own in event["converters"]] == [True, True, True, False]
    told_mwh = (
        sum(mw * (later_s - at_s) for (at_s, mw), (later_s, _) in zip(alder.asked, alder.asked[1:]) if mw > 0) / 3600
    )
    assert [first["converters"][0][key] for key in ("commanded_mwh", "delivered_mwh")] == pytest.approx(
        [told_mwh] * 2, rel=0.02
    )
    assert [second["converters"][1][key] for key in ("commanded_peak_mw", "delivered_peak_mw")] == pytest.approx(
        [-600, -300], abs=1
    )
    found = review["availability"]
    assert found["faults_s"]["converter at bus 1: offline"] == pytest.approx(10, abs=1.5)
    assert found["share"] == pytest.approx(0.89, abs=0.02)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=tool("chromium")).new_page()
        page.goto(Path("out/review.html").resolve().as_uri())
        assert page.inner_text("h1") == "Review of <script>alert(1)</script>"
        assert "bus 2 DID NOT FOLLOW" in page.inner_text("body") and page.locator("details svg").count() == 6


def test_time_in_which_the_edge_did_not_run_counts_against_it(stack, monkeypatch):
    monkeypatch.setattr("ffc_edge.service.monitor.PERIOD_S", 5)
    site = site_with(stack, monkeypatch, Alder(), Birch(), grid=ScriptedGrid([]))
    site.until(21)
    site.computer.kill_service(20)
    site.until(61)
    review = stopped_and_copied(site)
    assert not review["events"] and 20 <= review["availability"]["faults_s"]["the edge was not running"] <= 25
    assert review["availability"]["share"] == pytest.approx(0.6, abs=0.05)
    assert ffc("edge", "report", "records", "--month", "2023-11", "--json").json == review
    assert ffc("edge", "report", "records", "--month", "2023-10", "--json").json["availability"] is None


def test_a_shadow_event_that_lies_in_several_files_is_one_event_and_is_recorded_for_as_long_as_asked(
    stack, monkeypatch
):
    top = "shadow = true\nrecorder.after_s = 30\nrecorder.max_mb = 1\n"
    site = site_with(stack, monkeypatch, Alder(), Birch(), top=top, grid=ScriptedGrid([Excursion(10, 0.9, 0.5, 35)]))
    site.until(90)
    ticks = site.recorded_ticks()
    (event,) = stopped_and_copied(site)["events"]
    active = [tick.time_us for tick in ticks if any(tick.setpoints_mw)]
    assert len(list(Path("records").glob("*.ffcrec"))) > 1 and event["active_s"] == len(set(active)) / 10
    assert event["shadow"] and event["converters"][0]["delivered_mwh"] is None
    assert (ticks[-1].time_us - active[-1]) / 1e6 == pytest.approx(30, abs=0.3)


def test_records_of_every_format_are_read_and_what_is_damaged_is_named():
    Path("records").mkdir()
    for number, path in enumerate(sorted(DATA.glob("v*/**/*.ffcrec"))):
        shutil.copy(path, f"records/{number}.ffcrec")
    Path("records/9.ffcrec").write_text("nonsense\n")
    Path("records/2023-11.ffcup").write_text('\n{"end_s":1700000000,"seconds":9,"avail')
    review = ffc("edge", "report", "records", "--json").json
    assert len(review["events"]) >= 2 and review["availability"] is None
    assert [words.split(": ")[0] for words in review["unread"]] == ["records/2023-11.ffcup", "records/9.ffcrec"]
    assert "has no flight records" in refused("edge", "report", ".")


@pytest.mark.parametrize(("depth_hz", "percent"), [(0.3, 50), (0.9, 1)])
def test_an_event_that_needed_nothing_is_told_from_one_that_could_not_be_answered(
    stack, monkeypatch, depth_hz, percent
):
    alder, birch = vendors = Alder(), Birch()
    alder.percent = birch.percent = percent
    site = site_with(stack, monkeypatch, *vendors, grid=ScriptedGrid([Excursion(5, depth_hz, 4, 3)]))
    site.until(25)
    (event,) = stopped_and_copied(site)["events"]
    assert (event["active_s"], event["unanswered"]) == (0, percent == 1)


def test_a_meter_that_has_gone_silent_is_not_taken_to_go_on_delivering(stack, monkeypatch):
    site = site_with(stack, monkeypatch, alder := Alder(), Birch())
    site.until(12)
    alder.read = alder.write = lambda *_: None
    site.until(40)
    assert [own["delivered_mwh"] is None for own in stopped_and_copied(site)["events"][0]["converters"]] == [
        True,
        False,
    ]


def test_a_converter_that_fails_for_part_of_an_event_did_not_follow_in_that_one_alone(stack, monkeypatch):
    birch, grid = Birch(gain=0), ScriptedGrid([Excursion(10, 0.9, 0.5, 10), Excursion(40, 0.9, 0.5, 4)])
    site = site_with(stack, monkeypatch, Alder(), birch, grid=grid)
    site.until(16)
    birch.battery.gain = 1
    site.until(65)
    assert [event["converters"][1]["followed"] for event in stopped_and_copied(site)["events"]] == [False, True]


def test_an_outage_across_the_end_of_a_month_counts_in_both():
    Path("records").mkdir()
    days_s = [calendar.timegm((2026, month, day, 0, 0, 0)) for month, day in ((2, 28), (3, 2), (5, 31), (6, 2))]
    Path("records/all.ffcup").write_bytes(b"".join(Period(end_s, 86400, 86400, False, {}).encode() for end_s in days_s))
    months = [
        ffc("edge", "report", "records", "--month", f"2026-0{n}", "--json").json["availability"] for n in (3, 4, 5)
    ]
    assert [month["share"] for month in months] == pytest.approx([1 / 31, 0, 1 / 31])


@pytest.mark.parametrize("days", [-30, 30, -20_000])
@pytest.mark.parametrize("month", [(), ("--month", "2026-03")])
def test_a_wrong_date_costs_only_its_own_time(days, month):
    Path("records").mkdir()
    start_s = calendar.timegm((2026, 3, 16, 0, 0, 0))
    periods = [Period(start_s + 300 * n, 300, 288, False, {}) for n in range(1, 3)]
    periods.append(Period(start_s + 86400 * days, 20, 0, False, {"no PMU data": 20}))
    Path("records/all.ffcup").write_bytes(b"".join(period.encode() for period in periods))
    found = ffc("edge", "report", "records", *month, "--json").json["availability"]
    assert found["share"] == pytest.approx(0.96 if month else 576 / 620)
    assert any("taken to be wrong" in words for words in found["faults_s"]) == (not month)


def test_each_breach_of_the_limit_is_named_and_drawn(stack, monkeypatch):
    grid = ScriptedGrid([Excursion(5, 0.9, 0.5, 2), Excursion(25, 0.4, 0.5, 2)])
    site = site_with(stack, monkeypatch, Alder(), Birch(), grid=grid)
    site.until(45)
    assert [event["beyond_limit_s"] for event in stopped_and_copied(site)["events"]] == pytest.approx([4.2, 0], abs=0.3)
    page = Path("out/review.html").read_text()
    assert "1 beyond the frequency limit" in page and page.count("BEYOND THE LIMIT of ±0.5 Hz") == 2
    assert page.count('<polyline class="limit"') == 2


def test_an_old_record_needs_its_limit_given_and_a_small_site_is_shown_in_kwh():
    Path("records").mkdir()
    text = (DATA / "v2/activation.ffcrec").read_text()
    Path("records/1.ffcrec").write_text(text.replace('"limit_mw":600.0', '"limit_mw":2.0'))
    assert "1 whose record gives no limit" in ffc("edge", "report", "records").out
    assert "1 beyond the frequency limit" in ffc("edge", "report", "records", "--limit-hz", 0.3).out
    (event,) = ffc("edge", "report", "records", "--json").json["events"]
    page = Path("out/review.html").read_text()
    assert "Energy, kWh" in page and f"{1000 * event['converters'][0]['commanded_mwh']:.3f}" in page


@pytest.mark.parametrize(
    "text",
    [read_case_text("ieee14-field"), read_case_text("ieee14").replace("frequency_hz =", "#")],
    ids=["given", "default"],
)
def test_the_device_reads_the_limit_that_the_case_has(bundle, text):
    assert bundle.with_files({CASE: text.encode()}).limit_hz == parse_case(text, "a").limits.frequency_hz
