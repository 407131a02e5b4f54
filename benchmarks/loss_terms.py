"""What each term of polishing's loss is worth: the default recipe beside the same with that term's weight at zero.

Each is tried on the case where it should matter, with seed 0, as int8 on the detailed plant. The arguments name terms.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import common

from ffc_edge.model.inference import TfliteActor
from ffc_export.export import closed_loop_inputs
from ffc_export.onnx_graph import read_graph, to_onnx
from ffc_export.quantise import to_tflite
from ffc_grid.case import load_case, read_case_text
from ffc_grid.contingency import step_at
from ffc_grid.scoring import score
from ffc_grid.standard import random_contingencies, standard_contingencies
from ffc_train.learning.recipe import DEFAULT
from ffc_train.learning.run import Settings, create_run
from ffc_train.learning.trainer import train
from ffc_train.scores import Policy
from support.long_event import play_long_event

TERMS = {"ieee14": ("needless_effort",), "ieee14-field": ("hunting", "common_sense")}


def tally(case, policy, suite):
    results = [score(case, own, policy(case, own, "detailed")) for own in suite]
    return f"{sum(own.held for own in results)}/{len(results)} held, {sum(own.effort_mw_s for own in results):.0f} MW·s"


def full_share_in_a_slow_deep_event(spec, actor):
    """What the network alone comes to after 20 s at 1.3 times the field case's limit."""
    sizes_mw = [[0.0] * len(spec.converters)] * spec.past_ticks
    for _ in range(200):
        changes_mw = actor([1.04] * spec.history_points + [mw for own in sizes_mw for mw in own] + [0.0])
        newest = zip(sizes_mw[0], changes_mw, spec.converters)
        sizes_mw = [[min(max(mw + change, 0), own.limit_mw) for mw, change, own in newest], *sizes_mw[:-1]]
    return sum(sizes_mw[0]) / sum(own.limit_mw for own in spec.converters)


def measure(name, term):
    case, recipe = (
        load_case(name),
        replace(DEFAULT, loss=replace(DEFAULT.loss, **dict.fromkeys(filter(None, [term]), 0.0))),
    )
    run = create_run(Path(f"{name}-{term}"), read_case_text(name), case, Settings(recipe))
    train(run)
    actor = run.load_actor()
    policy = Policy(run.spec, to_tflite(read_graph(to_onnx(actor)), closed_loop_inputs(run, run.spec, actor), "int8"))
    suite = [own for own in standard_contingencies(case) if own.events[0].bus in (1, 9, 14) and not own.start_hz]
    small = [step_at(case, 9, sign * size_mw) for size_mw in (300, 400, 450, 500, 550) for sign in (1, -1)]
    suites = {"suite": suite, "small steps": small, "random": random_contingencies(case, 40, 5, 0.7)}
    lines = [f"{title}: {tally(case, policy, own)}" for title, own in suites.items()]
    if name == "ieee14-field":
        network = TfliteActor(policy.actor)
        event = play_long_event(case, run.spec, network, reserve_mw=600, duration_s=80)
        lines.append(f"short of reserve: varies by {event.swing_mw:.0f} MW, up to {event.deviation_hz:.3f} Hz")
        lines.append(f"slow and deep: {full_share_in_a_slow_deep_event(run.spec, network):.0%} of the size")
    print(f"{name}, {f'without {term}' if term else 'every term'}: {'; '.join(lines)}", flush=True)


if __name__ == "__main__":
    common.work_in("loss")
    wanted = {
        name: [term for term in terms if term in sys.argv[1:] or not sys.argv[1:]] for name, terms in TERMS.items()
    }
    with ProcessPoolExecutor(2) as pool:
        list(
            pool.map(
                measure, *zip(*[(name, term) for name, terms in wanted.items() if terms for term in (None, *terms)])
            )
        )
