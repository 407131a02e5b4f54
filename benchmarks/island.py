"""The island's trips: three seeds on the bench beside the tuned plain controllers, and then under other conditions.

The arguments are the seeds.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import common

from ffc_cli.evaluate import load_policy
from ffc_grid.case import read_case_text
from ffc_grid.contingency import Event
from ffc_grid.trips import unit_trips
from ffc_train.scores import Policy, Rival

TEXT = read_case_text("island")
NO_DROOP = TEXT.replace("droop = 0.05\nlag_s", "lag_s")
# A commitment that training has not seen: the gas turbine beside three diesel units, with the loads of midday.
EVENING = """
[[operating_point]]
name = "evening"
machine = [
    { bus = 101, id = "1", voltage_pu = 1.02, reserve_up_mw = 2, reserve_down_mw = 14 },
    { bus = 101, id = "2", dispatch_mw = 14, voltage_pu = 1.02, reserve_up_mw = 2.2, reserve_down_mw = 14 },
    { bus = 104, id = "1", dispatch_mw = 9, voltage_pu = 1.02, reserve_up_mw = 1.8, reserve_down_mw = 9 },
    { bus = 104, id = "2", dispatch_mw = 7.5, voltage_pu = 1.02, reserve_up_mw = 1.5, reserve_down_mw = 7.5 },
    { bus = 107, dispatch_mw = 20, voltage_pu = 1.02, reserve_up_mw = 10, reserve_down_mw = 16.25 },
]
converter = [{ bus = 2, dispatch_mw = 0, voltage_pu = 1 }]
load = [
    { bus = 2, p_mw = 17.92, q_mvar = 5.376 },
    { bus = 3, p_mw = 8.96, q_mvar = 2.688 },
    { bus = 4, p_mw = 5.12, q_mvar = 1.536 },
    { bus = 5, p_mw = 3.84, q_mvar = 1.152 },
    { bus = 6, p_mw = 11.52, q_mvar = 3.456 },
    { bus = 8, p_mw = 10.88, q_mvar = 3.264 },
    { bus = 9, p_mw = 5.76, q_mvar = 1.728 },
]
"""


def trained(case, name, seed=0):
    summary = common.step(f"train {name}", "train", "--case", case, "--out", name, "--seed", seed, "--jobs", 1)
    common.measured("export", name, "--out", f"{name}.ffc", "--no-envelope", "--jobs", 1)
    for lost in summary["standard_suite"]["lost"]:
        print(f"  {name}: {lost}")
    return f"{name}.ffc"


def bench(title, bundle, *flags):
    result = common.measured("hil", "run", bundle, *flags)[0]
    outcomes = result["outcomes"]
    keys = "shed_mw", "no_control_shed_mw", "least_shed_mw", "effort_mw_s"
    sums = {key: sum(own[key] for own in outcomes) for key in keys}
    print(
        f"{title}: {result['verdict']}, {sum(own['status'] == 'pass' for own in outcomes)} of {len(outcomes)};",
        "{shed_mw:.1f} MW shed ({no_control_shed_mw:.1f} with no controller, {least_shed_mw:.1f} at best),".format(
            **sums
        ),
        f"{sums['effort_mw_s']:.0f} MW·s,",
        f"{min(own['nadir_hz'] for own in outcomes):.3f} to {max(own['highest_hz'] for own in outcomes):.3f} Hz",
        *(f"\n    {own['name']}: {own['status']}, {own['reasons'][0]}" for own in outcomes if own["status"] != "pass"),
        flush=True,
    )


def rivals(bundle):
    for own in common.step("evaluate", "evaluate", bundle)["controllers"]:
        words = "{controller}: {held} of {holdable}, {shed_mw:.1f} MW shed, {effort_mw_s:.0f} MW·s; {tuning}"
        print(f"    {words.format(**own)}", flush=True)


def swings_back(path):
    """What the fence leaves of a network that always adds, and of a large load that is lost a second after a trip."""
    _, case, exported = load_policy(Path(path))
    pairs = [replace(own, events=(*own.events, Event(2, trip="load", at_s=1.0))) for own in unit_trips(case)]
    players = {"no controller": Rival(None), "the policy": Policy(exported.spec, exported.model)}
    players["a network that always adds"] = Policy(exported.spec, lambda _: [1e6])
    for title, suite in (("the trips", unit_trips(case)), ("each trip, and then the load at bus 2", pairs)):
        for name, player in players.items():
            loads = [player(case, own, "detailed").loads for own in suite]
            highest_hz, shed_mw = (
                60 + max(own.frequency_hz.max() for own in loads),
                sum(own.shed_mw[-1] for own in loads),
            )
            print(f"{title}, {name}: up to {highest_hz:.3f} Hz, {shed_mw:.1f} MW shed", flush=True)


def at_other_moments(path):
    """The suite's trips come on a tick, and real ones do not."""
    _, case, exported = load_policy(Path(path))
    for name, spec in (
        ("early ticks", exported.spec),
        ("regular ticks only", replace(exported.spec, ticks_early=False)),
    ):
        policy, trips = Policy(spec, exported.model), unit_trips(case)
        later = ([replace(own, moment_s=ms / 1e3, duration_s=3) for own in trips] for ms in range(0, 100, 10))
        shed_mw = [sum(policy(case, own, "detailed").loads.shed_mw[-1] for own in suite) for suite in later]
        print(
            f"MW shed, with the trips 0 to 90 ms after a tick and {name}:",
            *(f"{own:.1f}" for own in shed_mw),
            flush=True,
        )


def edited(name, text):
    Path(name).write_text(text)
    return name


if __name__ == "__main__":
    common.work_in("island")
    runs = [("island", f"seed{seed}", seed) for seed in sys.argv[1:] or range(3)]
    with ThreadPoolExecutor(2) as pool:
        without_droop, *bundles = pool.map(lambda own: trained(*own), [(edited("a.toml", NO_DROOP), "no-droop"), *runs])
    evening = edited("evening.toml", TEXT[: TEXT.index("[[operating_point]]")] + EVENING)
    for bundle in bundles:
        bench(bundle, bundle)
        bench("  at an operating point that it was not trained on", bundle, "--case", evening)
    rivals(bundles[0])
    swings_back(bundles[0])
    at_other_moments(bundles[0])
    bench("trained with no droop in the inverter", without_droop)
