"""ffc train and ffc reproduce."""

import sys
from argparse import Namespace
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

from ffc_base.errors import InputError
from ffc_base.schema import Invalid
from ffc_cli.arguments import Commands, add_command, between
from ffc_cli.output import duration, print_json, print_table, say
from ffc_cli.workers import add_worker_flags, workers_of

if TYPE_CHECKING:
    from ffc_train.learning.run import Run

_seed = between(int, 0, 2**32)


def register(commands: Commands) -> None:
    parser = add_command(commands, "train", train, "train")
    parser.add_argument("--case", help="a built-in name or a file (default: ieee14)")
    parser.add_argument("--out", type=Path, required=True, metavar="RUN", help="the run's folder")
    parser.add_argument("--recipe", choices=("default", "paper"), help="ours, or the paper's Table I")
    parser.add_argument("--seed", type=_seed, help="default: 0")
    parser.add_argument("--rounds", type=between(int, 0, 1e6), help="rounds of DDPG")
    parser.add_argument("--polish-steps", type=between(int, 0, 1e6), help="gradient steps through the plant")
    parser.add_argument("--from", type=Path, dest="earlier", metavar="RUN", help="train on from an earlier run")
    parser.add_argument("--resume", action="store_true", help="go on with an interrupted run")
    add_worker_flags(parser)

    parser = add_command(commands, "reproduce", reproduce, "all")
    parser.add_argument("--out", type=Path, default=Path("out/paper"), help="default: %(default)s")
    parser.add_argument("--episodes", type=between(int, 10, 1e6), default=10_000, help="default: %(default)s")
    parser.add_argument("--seed", type=_seed, default=0)
    parser.add_argument("--bundle", type=Path, help="an ieee14 bundle to put beside the paper's agent and MPC")


def _resumed(arguments: Namespace) -> "Run":
    from ffc_grid.case import load_case
    from ffc_train.learning.run import open_run

    run = open_run(arguments.out)
    recipe = run.settings.recipe
    for flag, given, stored in (
        ("--case", arguments.case and load_case(arguments.case), run.case),
        ("--seed", arguments.seed, run.settings.seed),
        ("--recipe", arguments.recipe, recipe.name),
        ("--rounds", arguments.rounds, recipe.rounds),
        ("--polish-steps", arguments.polish_steps, recipe.polish_steps),
    ):
        if given is not None and given != stored:
            raise InputError(
                f"{arguments.out}: was started with another {flag}; to change it, use --from and a new --out"
            )
    return run


def _created(arguments: Namespace) -> "Run":
    from ffc_grid.case import parse_case, read_case_text
    from ffc_grid.check import instability
    from ffc_grid.standard import is_judged_on_trips
    from ffc_train.fencing import too_steep
    from ffc_train.learning.recipe import RECIPES
    from ffc_train.learning.run import Settings, create_run, open_run

    earlier = open_run(arguments.earlier) if arguments.earlier else None
    text = earlier.case_text if earlier and not arguments.case else read_case_text(arguments.case or "ieee14")
    case = parse_case(text, arguments.case or "ieee14")
    if unstable := instability(case):
        raise InputError(f"{arguments.case}: {unstable}; see ffc case check")
    if case.suite.kind == "trips" and not is_judged_on_trips(case):
        raise InputError(f"{arguments.case}: its trips need the detailed plant, and it has none; see ffc case check")
    for words in too_steep(case, with_corners=False):
        raise InputError(f"{arguments.case}: {words}")
    recipe = RECIPES[arguments.recipe or (earlier.settings.recipe.name if earlier else "default")]
    if earlier:
        recipe = replace(recipe, rounds=recipe.adapting_rounds, polish_steps=recipe.adapting_polish_steps)
    given = {name: getattr(arguments, name) for name in ("rounds", "polish_steps")}
    try:
        recipe = replace(recipe, **{name: value for name, value in given.items() if value is not None})
    except Invalid:
        raise InputError("--rounds and --polish-steps are both 0, which leaves nothing to train") from None
    settings = Settings(recipe, arguments.seed or 0, earlier.folder.resolve().name if earlier else None)
    return create_run(arguments.out, text, case, settings, earlier)


def train(arguments: Namespace) -> None:
    """Train a policy for a case"""
    from ffc_base.work.campaign import Campaign
    from ffc_train.learning import trainer
    from ffc_train.outcome import outcome_of

    run = _resumed(arguments) if arguments.resume else _created(arguments)
    if not run.is_finished and run.trained_case() != run.case:
        raise InputError(
            f"{arguments.out / 'case.toml'}: was edited after training began. Put back trained-on.toml, "
            f"or train on with: ffc train --case {arguments.out / 'case.toml'} --from {arguments.out} --out NEW"
        )
    try:
        with workers_of(arguments) as workers:
            campaign = Campaign(workers, is_shown=True)
            summary = trainer.train(run, campaign)
            outcome = outcome_of(run.case, run.spec, run.load_actor().as_function(), campaign)
    except KeyboardInterrupt:
        print(f"\nTo go on: ffc train --resume --out {arguments.out}", file=sys.stderr, end="")
        raise
    if arguments.json:
        print_json(summary | {"standard_suite": asdict(outcome)})
        return
    print_table(
        ["stage", "ended at", "validation: held", "effort ratio"],
        (
            [stage, f"{best['ended_s']:.0f} s", f"{best['held_share']:.1%}", f"{best['effort_ratio']:.2f}"]
            for stage, best in summary["validation"].items()
        ),
    )
    if run.case.unread:
        say(f"The case is incomplete: its list `unread` has {len(run.case.unread)} lines. See ffc case check.")
    say(*outcome.sentences())
    say(f"Next: ffc export {arguments.out} --out policy.ffc")


def reproduce(arguments: Namespace) -> None:
    """Run the paper's experiments with the paper's recipe, and draw its figures"""
    from ffc_cli.evaluate import load_policy
    from ffc_grid.case import load_case
    from ffc_train.paper import reproduce as experiments

    ours = None
    if arguments.bundle:
        _, case, ours = load_policy(arguments.bundle)
        if case != load_case("ieee14"):
            raise InputError(f"{arguments.bundle}: is for {case.name}, and the comparison is on ieee14")
    results = experiments.reproduce(arguments.out, arguments.episodes, arguments.seed, ours)
    if arguments.json:
        print_json(results)
        return
    runs = {f"paper's plant, {name}": row for name, row in results["paper_plant"].items()}
    runs |= {f"detailed plant, {name}": row for name, row in results["detailed_plant"].items()}
    print_table(
        ["run", "held", "peak", "effort", "per decision"],
        (
            [
                name,
                "yes" if r["held"] else "no",
                f"{r['peak_hz']:.3f} Hz",
                f"{r['effort_mw_s']:.0f} MW·s",
                duration(r.get("decision_s")),
            ]
            for name, r in runs.items()
        ),
    )
    say("", *(f"Standard suite held, {name}: {held}" for name, held in results["standard_suite_held"].items()))
    say("Training: " + ", ".join(f"{name} {seconds:.0f} s" for name, seconds in results["training_s"].items()))
    say(f"Figures and results.json are in {arguments.out}")
