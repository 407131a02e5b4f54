"""The bench and the envelope on one core, on two and on a cluster; or else a random campaign for each bundle given."""

import contextlib
import shutil
import sys
import time
from pathlib import Path

import common
from playwright.sync_api import sync_playwright

from support.cluster import DaskCluster


def side_by_side(bundle, address):
    for command in (("hil", "run"), ("envelope",)):
        found, times_s = [], []
        for flags in (("--jobs", 1), ("--jobs", 2), ("--scheduler", address)):
            table, seconds, _ = common.measured(*command, shutil.copy(bundle, "copy.ffc"), *flags)
            found.append({key: value for key, value in table.items() if key not in ("finished", "round_trip")})
            times_s.append(seconds)
        print(
            f"{' '.join(command)}: {times_s[0]:.0f} s with one job; two are {times_s[0] / times_s[1]:.2f} as fast,",
            f"and two Dask workers {times_s[0] / times_s[2]:.2f}. The same results: {found[0] == found[1] == found[2]}",
            flush=True,
        )


def opening_s(page_path):
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        start = time.perf_counter()
        page.goto(page_path.resolve().as_uri())
        page.screenshot()
        return time.perf_counter() - start


def campaign(bundle, suite=common.ROOT / "examples/campaign.toml", plant="detailed"):
    out = Path(f"{bundle.stem}-{plant}")
    result, seconds, megabytes = common.measured("hil", "run", bundle, "--suite", suite, "--plant", plant, "--out", out)
    needed = sum(bool(outcome["needed_control"]) for outcome in result["outcomes"])
    print(f"{result['case']}, {plant} plant")
    print(f"  {result['held_rate']}; no controller loses {needed}; ratio {result['effort_ratio']:.2f}")
    print(f"  {seconds:.0f} s, {megabytes:.0f} MB; the report opens in {opening_s(out / 'report.html'):.1f} s")
    for outcome in sorted(result["outcomes"], key=lambda own: (own["status"] == "pass", -(own["peak_hz"] or 0)))[:5]:
        print(f"  {outcome['name']}: {outcome['status']}, {outcome['peak_hz']} Hz", *outcome["reasons"], flush=True)


def on_more_cores():
    with contextlib.ExitStack() as stack:
        cluster = DaskCluster(stack)
        for _ in range(2):
            cluster.add_worker()
        side_by_side(common.STORED / "policy.ffc", cluster.address)


if __name__ == "__main__":
    bundles = [Path(name).resolve() for name in sys.argv[1:]]
    common.work_in("campaigns" if bundles else "cores")
    for bundle in bundles:
        campaign(bundle)
    if bundles:
        Path("largest.toml").write_text("[[test]]\nrandom = 5000\n")
        campaign(bundles[0], "largest.toml", "linear")
    else:
        on_more_cores()
