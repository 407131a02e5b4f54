"""Run by test_released.py with the first release's code on the path, so its imports are that release's."""

import json
import sys
from dataclasses import asdict
from pathlib import Path

from ffc_edge.controller import Controller
from ffc_edge.spec import Headroom, Output, Spec, Tuning

from ffc_edge import snapshot
from support import rough_ride


def records(seed):
    """One ride as flight records that start at many points of it. The first is all of it."""
    own = rough_ride.settings(seed)
    outputs = Output(1, 850.0, 600.0, 0.5), Output(2, 20.0, 10.0, 10.0)
    spec = Spec(50, own["pmu_buses"], outputs, 0.25, 1.5, 0.2, own["observation"])
    tuning, rooms = Tuning(own["hold_s"], own["frozen_s"], 0.2, 60.0), [Headroom(own["inject_mw"]), Headroom()]
    controller = Controller(spec, rough_ride.actor, tuning, rooms)
    controller.journal, starts, ticks = [], [(0, snapshot.take(controller))], 0
    for kind, *values in rough_ride.script(seed, len(spec.pmu_buses)):
        name = {"sample": "observe", "storage": "report_storage"}.get(kind, kind)
        values += [10**15] * (kind == "silence")
        if getattr(controller, name)(*values) and (ticks := ticks + 1) % 101 == 0:
            starts.append((len(controller.journal), snapshot.take(controller)))
    header = {"format": 1, "site": "", "shadow": False, "model_id": "", "controller": asdict(spec)}
    header |= {"faults": asdict(tuning), "headroom": list(map(asdict, rooms))}
    lines = [json.dumps(entry, separators=(",", ":")) + "\n" for entry in controller.journal]
    for at, state in starts:
        head = [json.dumps(entry, separators=(",", ":")) + "\n" for entry in (["header", header], ["snapshot", state])]
        if len(lines) - at > 100:
            yield "".join(head + lines[at : at + 600 if at else None])


if __name__ == "__main__":
    for seed in range(int(sys.argv[1])):
        for number, text in enumerate(records(seed)):
            Path(f"{seed}-{number}.ffcrec").write_text(text)
