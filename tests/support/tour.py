"""Every command that prints JSON, run once on small inputs, and the keys that each one gave.

It uses only the command line and the metrics' page, so that it runs on a released version as on today's code.
"""

import contextlib
import shutil
from pathlib import Path

from support.batteries import Alder, Birch, table_for
from support.common import DATA, eventually, ffc
from support.lines import Edge, config_of, free_port, scrape, start_relay
from support.modbus import serve

V2 = DATA / "v2"
BUNDLE = V2 / "default/policy.ffc"
_KINDS = {bool: "true or false", int: "number", float: "number", str: "text"}


def keys_in(value, place=""):
    """As "outcomes[].peak_hz: number". A null says only that the key is there."""
    found = {place} if place else set()
    if isinstance(value, dict):
        return found.union(*(keys_in(item, f"{place}.{key}".lstrip(".")) for key, item in value.items()))
    if isinstance(value, list):
        return found.union(*(keys_in(item, f"{place}[]") for item in value))
    return found | ({f"{place}: {_KINDS[type(value)]}"} if value is not None else set())


def tour():
    found = {}

    def run(name, *arguments, code=0):
        printed = ffc(*name.partition(",")[0].split(), *arguments, "--json", code=code).json
        found[name] = sorted(keys_in(printed))

    _study_and_train(run)
    _flash(run)
    with contextlib.ExitStack() as stack:
        _at_a_site(run, stack)
        found["metrics"] = _metrics(stack)
    return found


def _study_and_train(run):
    # One bus and two seconds, so that the proof and the rivals take little time.
    text = ffc("case", "show", "ieee14").out.replace("[suite]\n", "[suite]\nbuses = [14]\n")
    Path("brief.toml").write_text(text.replace("[limits]\n", "[limits]\nwindow_s = 2\n"))
    Path("random.toml").write_text("[[test]]\nrandom = 2")
    run("case check", "brief.toml")
    run("case fit", V2 / "default/event.csv", "--loss-mw", 600, "--case", "ieee14", "--bus", 14)
    run("train", "--case", "brief.toml", "--out", "first", "--rounds", 1, "--polish-steps", 1)
    run("train, from a run", "--case", "brief.toml", "--from", V2 / "default/run", "--out", "run", "--polish-steps", 1)
    run("export", "run", "--out", "a.ffc", "--no-envelope", "--precision", "float32")
    run("evaluate", "a.ffc")
    run("evaluate, unseen", "a.ffc", "--unseen", 10, "--no-baselines")
    run("envelope", "a.ffc", "--count", 10, "--jobs", 1)
    run("prove", "a.ffc", "--no-corners")
    run("hil run, random", BUNDLE, "--suite", "random.toml", "--jobs", 1, "--save-baseline", "baseline.json")
    run("hil run, baseline", BUNDLE, "--suite", "random.toml", "--baseline", "baseline.json", "--jobs", 1, code=None)
    run("hil compare", V2 / "baseline.json", V2 / "baseline.json")
    run("inspect", BUNDLE)
    run("inspect, proved", "a.ffc")
    run("reproduce", "--episodes", 10, "--bundle", BUNDLE, code=None)


def _flash(run):
    shutil.copy(V2 / "field/policy.ffc", "b.ffc")
    ffc("keygen", "key")
    ffc("sign", "b.ffc", "--key", "key")
    run("flash", BUNDLE, "--to", "device", "--trust", V2 / "default/key.pub")
    run("trust", "--to", "device", "--add", "key.pub")
    Path("fleet.toml").write_text('[[device]]\nname = "one"\nto = "device"')
    run("flash, a fleet", "b.ffc", "--inventory", "fleet.toml", code=None)
    run("status", "--to", "device")
    run("rollback", "--to", "device")


def _at_a_site(run, stack):
    run("edge report", V2 / "pilot")
    run("edge replay", "--bundle", V2 / "fenced/policy.ffc", V2 / "fenced/block.ffcrec")
    run("edge replay, a recording", "--bundle", BUNDLE, V2 / "default/event.csv")
    port = start_relay(stack, config_of(), 50)
    run("pmu probe", port, "--seconds", 1)
    run("edge check", "--bundle", BUNDLE, "--offline", "--shadow", "--pmu", port)
    vendor = Birch(dead_time_s=0.05, lag_s=0.05)
    Path("pilot.toml").write_text(f'name = "a"\n{table_for(vendor, serve(stack, vendor), is_commissioned=False)}')
    run("edge commission", "--site", "pilot.toml", "--confirm", "a", "--pmu-latency-s", 0, "--hold-s", 1, code=None)


def _metrics(stack):
    port, vendors = free_port(), (Alder(), Birch())
    tables = (table_for(own, serve(stack, own), bus) for bus, own in enumerate(vendors, 1))
    edge = Edge(stack, site=f"metrics.port = {port}\n{''.join(tables)}", model=("--bundle", BUNDLE))
    edge.run_until_online()
    eventually(lambda: ("ffc_converter_measured_mw", "2") in scrape(port), each=lambda: edge.run(50))
    named = ("ffc_state", "ffc_fence_ticks_total")
    return sorted({" ".join(key) if key[0] in named else key[0] for key in scrape(port)})
