"""Unit trips on the detailed plant, beside ANDES (GPL, a peer only) reading the same RAW and DYR files.

The frequency is the mean by inertia of the machines that stay, with no load shed. Our case needs a converter, so it
gets a grid-following one of a thousandth of the load. WECC is played without its hydro governors, for the
reason that psse_nadir.py gives. The arguments name the grids.
"""

import logging
import sys
from dataclasses import replace
from pathlib import Path

import andes
import common
import numpy as np

from ffc_grid.case import parse_case
from ffc_grid.importers.grid_file import import_grid, read_draft
from ffc_grid.plants.plant import make_plant, run_plant
from ffc_grid.trips import lost_mw, unit_trips
from psse_nadir import TROUBLE, andes_of, mean_hz, without
from psse_pairs import files_of
from support.common import DATA

SECONDS, MOST_UNITS = 10.0, 5
# WECC's units are whole regions of up to 7400 MW. The largest loss that it plans for is two units of Palo Verde.
LARGEST_LOSS_MW = 2750


def pair(name):
    return [DATA / "inputs/three_buses.raw", DATA / "inputs/base.dyr"] if name == "three buses" else files_of(name)


def our_case(raw, dyr):
    draft = read_draft(raw, dyr)
    powered = {source.bus for source in draft.sources}
    bus = max((load for load in draft.loads if load.bus not in powered), key=lambda load: load.p_mw).bus
    case = parse_case(import_grid(raw, None, {bus: sum(load.p_mw for load in draft.loads) / 1e3}, dyr).text, raw.name)
    return replace(case, converter=(replace(case.converter[0], form="following"),), shedding=())


def ours_hz(case, trip):
    trace = run_plant(case, trip, make_plant("detailed", case, trip))
    weights = np.array([machine.inertia_s * machine.rating_mva for machine in case.machine])
    weights[trip.events[0].place_among(case.machine)] = 0
    return trace.frequency_hz[:, len(case.converter) :] @ weights / weights.sum(), trace.loads.collapse


def theirs_hz(raw, dyr, case, trip):
    (event,), system = trip.events, andes_of(raw, dyr, case)
    machines = system.GENROU
    ids = {
        gen: str(id).strip().upper() for own in (system.PV, system.Slack) for gen, id in zip(own.idx.v, own.subidx.v)
    }
    lost = [(bus, ids[gen].removesuffix(".0")) for bus, gen in zip(machines.bus.v, machines.gen.v)].index(
        (event.bus, event.id)
    )
    system.add("Toggle", model="SynGen", dev=machines.idx.v[lost], t=trip.onset / 100)
    deviations_hz = mean_hz(system, case, trip.length, left_out=lost)
    angles = np.delete(system.dae.ts.x[:, machines.delta.a], lost, axis=1)
    slipped = np.flatnonzero(np.ptp(angles - angles[0], axis=1) > 2 * np.pi)
    return deviations_hz, system.dae.ts.t[slipped[0]] - trip.onset / 100 if len(slipped) else None


def span(deviations_hz):
    return f"{deviations_hz.min():+.4f} to {deviations_hz.max():+.4f} Hz"


def compare(name, raw, dyr):
    case = our_case(raw, dyr)
    trips = [replace(trip, duration_s=SECONDS) for trip in unit_trips(case) if trip.events[0].trip == "machine"]
    trips = [trip for trip in trips if lost_mw(case, trip.events[0]) <= LARGEST_LOSS_MW]
    print(name)
    for trip in sorted(trips, key=lambda trip: -lost_mw(case, trip.events[0]))[:MOST_UNITS]:
        ours, collapse = ours_hz(case, trip)
        words = f"{collapse.name} after {(collapse.step - trip.onset) / 100} s" if collapse else span(ours)
        print(f"  {trip.name}, {lost_mw(case, trip.events[0]):.0f} MW: {words};", end=" ", flush=True)
        try:
            theirs, slipped_s = theirs_hz(raw, dyr, case, trip)
        except RuntimeError as error:
            print(f"ANDES: {error}")
            continue
        words = span(theirs) + (f", and a pole slips after {slipped_s:.2f} s" if slipped_s else "")
        print(f"ANDES: {words}" + ("" if collapse or slipped_s else f"; nadir {ours.min() / theirs.min() - 1:+.1%}"))


if __name__ == "__main__":
    common.work_in("trip-nadir")
    andes.config_logger(logging.CRITICAL, file=False)
    for name in sys.argv[1:] or ("three buses", "kundur", "wecc"):
        raw, dyr = map(Path, pair(name))
        compare(name, raw, without(dyr, TROUBLE[name]) if name in TROUBLE else dyr)
