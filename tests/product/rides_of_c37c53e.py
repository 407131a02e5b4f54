"""Run by test_released.py with the second release's code on the path, so its imports are that release's."""

import random
import sys
from pathlib import Path

from ffc_base.fence_terms import Block, Fence, Point
from ffc_edge.control import snapshot
from ffc_edge.control.budget import Storage
from ffc_edge.control.controller import Controller
from ffc_edge.control.journal import Sample
from ffc_edge.control.limits import Room
from ffc_edge.control.spec import Headroom, Output, Spec, Tuning
from ffc_edge.service.record_format import Header, encode_line
from support import rough_ride


def controller_for(seed):
    own, rng = rough_ride.settings(seed), random.Random(seed)
    block = rng.choice([None, Block(0.3, 0.4, 1.5), Block(0.45, 0.2, 2.0, "inject")])
    fence = Fence((Point(0.5, 0.0), Point(0.7, 1.0)), (Point(0.15, 0.0), Point(0.647, 1.0)), 0.3, block)
    outputs = Output(1, 850.0, 600.0, 0.5), Output(2, 20.0, 10.0, 10.0)
    law = {"fence": fence, "arm_ahead_s": 0.8, "history_points": rng.choice([20, 45])} if seed % 4 else {}
    spec = Spec(50, own["pmu_buses"], outputs, 0.25, 1.5, 0.2, own["observation"], **law)
    tuning = Tuning(own["hold_s"], own["frozen_s"], 0.2, 60.0)
    return Controller(spec, rough_ride.actor, tuning, [Headroom(own["inject_mw"]), Headroom()])


def report_something(controller, rng):
    """What the service tells the controller of its converters."""
    converter, share = rng.randrange(2), rng.uniform(-1, 1)
    match rng.randrange(4):
        case 0:
            controller.report_room(converter, Room(abs(900 * share), rng.choice([5.0, 900.0])))
        case 1:
            controller.report_held(converter, rng.choice([0.0, 300 * share]))
        case 2:
            controller.report_spent(converter, 1500 * share)
        case 3:
            controller.report_loss()


def play(controller, kind, values):
    match kind:
        case "sample":
            return controller.observe(Sample(*values))
        case "storage":
            return controller.report_storage(values[0], Storage(*values[1:]))
        case "silence":
            return controller.silence(*values, 10**15)
    return getattr(controller, kind)()


def records(seed):
    """One ride as flight records that start at many points of it. The first is all of it."""
    controller, rng, journal, ticks = controller_for(seed), random.Random(seed), [], 0
    controller.journal, starts = journal.append, [(0, snapshot.take(controller))]
    for kind, *values in rough_ride.script(seed, len(controller.spec.pmu_buses)):
        if play(controller, kind, values):
            ticks += 1
            if ticks % 101 == 0:
                starts.append((len(journal), snapshot.take(controller)))
            if rng.random() < 0.02:
                report_something(controller, rng)
    header = Header(2, "", False, "", controller.spec, controller.tuning, controller.headroom)
    for at, state in starts:
        if len(journal) - at > 100:
            yield "".join(map(encode_line, [header, state, *journal[at : at + 600 if at else None]]))


if __name__ == "__main__":
    for seed in range(int(sys.argv[1])):
        for number, text in enumerate(records(seed)):
            Path(f"{seed}-{number}.ffcrec").write_text(text)
