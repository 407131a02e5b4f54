from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest
from playwright.sync_api import sync_playwright

from ffc_hil.bench import Bench
from ffc_hil.report.page import write_report
from ffc_hil.rig.bench_file import BenchFile
from ffc_hil.run.suite import Suite
from ffc_hil.verdict.run import Tally
from support.common import POLICY, ROOT, ffc
from support.models import saved, scaled

NAME = "<script>document.title='x'</script> & <b>bold</b>"


def test_the_report_in_a_real_browser(tool, bundle, tmp_path):
    Path("a.toml").write_text(
        f'[[test]]\nbuses = [3, 14]\nsizes_mw = [500, -1000]\n[[test]]\nname = "{NAME}"\nevent = [{{ share = 1 }}]'
    )
    ffc("hil", "run", POLICY, "--suite", "a.toml", "--save-baseline", "base.json")
    ffc(
        "hil",
        "run",
        saved(scaled(bundle, 0), tmp_path / "a.ffc"),
        "--suite",
        "a.toml",
        "--baseline",
        "base.json",
        code=1,
    )
    assert NAME in [case.get("name") for case in ElementTree.parse("out/hil/junit.xml").iter("testcase")]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=tool("chromium"), args=["--disable-background-networking"])
        page, requests, messages = browser.new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: messages.append(message.text))
        page.goto((tmp_path / "out/hil/report.html").as_uri())
        assert (len(requests), messages) == (1, [])
        assert page.inner_text("body").startswith("FAIL") and page.title().startswith("FAIL")
        assert NAME in page.inner_text("#test5 summary") and page.locator("script").count() == 0
        assert "UFLS relays would trip" in page.inner_text("#test5")
        assert page.locator("#test5 figcaption").all_inner_texts() == [
            "Frequency (Hz)",
            "RoCoF (Hz/s)",
            "Setpoint change (MW)",
        ]
        assert (
            page.locator("#test5 polyline.alone").first.evaluate("line => getComputedStyle(line).strokeDasharray")
            != "none"
        )
        assert (page.locator(".map td.pass").count(), page.locator(".map td.fail").count()) == (2, 3)
        assert page.locator(".diagram .bus").count() == 14 and page.locator("#latency .bar").count() > 0
        assert "peak (Hz)" in page.inner_text("#comparison")
        page.set_viewport_size({"width": 390, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        browser.close()


def test_the_report_draws_the_fence_where_it_decided_and_an_injections_band(tool, bundle, tmp_path):
    ffc("hil", "run", saved(scaled(bundle, 0), tmp_path / "a.ffc"), "--suite", ROOT / "examples/injection.toml")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=tool("chromium"), args=["--disable-background-networking"])
        page = browser.new_page()
        page.goto((tmp_path / "out/hil/report.html").as_uri())
        assert "decided in 2 of 3 tests" in page.inner_text("#fence") and page.locator("#fence polyline").count() == 3
        assert page.locator("#test3 figcaption").all_inner_texts()[1:] == ["All converters (MW)", "Converter 1 (MW)"]
        assert page.locator("#test2 .outside").count() == 6 and not page.locator("#test1 rect").count()
        assert page.locator("#test2 rect.floor").count() and page.locator("#test2 rect.ceiling").count()
        browser.close()


@pytest.mark.slow
def test_a_report_of_5000_tests_is_small_and_has_its_failures_first(tool, tmp_path):
    with Bench(POLICY, BenchFile(plant="linear")) as bench:
        played, tally = bench.run("demo").tally.drawn[0], Tally(bench.case)
        for number in range(1, 5001):
            changes = {"status": "fail", "reasons": ("too far",)} if number % 25 == 0 else {}
            outcome = replace(played.outcome, name=f"{NAME} {number}", peak_hz=number / 1e4, **changes)
            tally.add(played._replace(outcome=outcome))
        write_report(bench.conclude(Suite("many", (played.prepared.test,) * 5000), tally), None, Path("a.html"))
    assert Path("a.html").stat().st_size < 6e6
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=tool("chromium"), args=["--disable-background-networking"])
        (page := browser.new_page()).goto((tmp_path / "a.html").as_uri())
        order = page.eval_on_selector_all("[id^=test]", "all => all.map(one => Number(one.id.slice(4)))")
        assert order[:201] == [*range(5000, 0, -25), 4999] and len(set(order)) == 5000
        assert page.locator("details[open]").count() == 10 and NAME in page.inner_text("#test1")
        browser.close()
