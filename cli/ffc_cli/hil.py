"""ffc hil: run and compare."""

import contextlib
import sys
from argparse import ArgumentParser, Namespace
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ffc_base import schema
from ffc_base.errors import InputError
from ffc_cli.arguments import Commands, add_command, add_group, baud, between, require_distinct
from ffc_cli.output import duration, number, print_json, print_table, say
from ffc_cli.workers import add_worker_flags, workers_of

if TYPE_CHECKING:
    from ffc_base.work.processes import Workers
    from ffc_base.work.unfinished import Unfinished
    from ffc_hil.bench import Bench
    from ffc_hil.rig.bench_file import BenchFile
    from ffc_hil.run.suite import Suite
    from ffc_hil.verdict.compare import Comparison, Tolerances
    from ffc_hil.verdict.result import Outcome, Result
    from ffc_hil.verdict.run import Run

_TOLERANCES = {
    "peak_hz": "a higher peak (0.01)",
    "rocof_hz_s": "a higher RoCoF (0.05)",
    "effort_share": "more effort, as a share (0.1)",
    "round_trip_s": "a longer round trip (0.02)",
    "setpoint_mw": "any difference in a setpoint (not compared)",
}
_MOST_ROWS, _WORST_ROWS = 30, 5


def _add_tolerances(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("what the comparison tolerates")
    for name, description in _TOLERANCES.items():
        flag = "--tolerate-" + name.replace("_", "-")
        group.add_argument(flag, type=between(float, 0, 1e6), dest=name, metavar="X", help=description)


def register(commands: Commands) -> None:
    group = add_group(commands, "hil", "The hardware-in-the-loop bench")
    parser = add_command(group, "run", run, "hil")
    parser.add_argument("bundle", type=Path)
    parser.add_argument(
        "--suite",
        default="standard",
        help="standard (default), trips, demo, stress, events, links, disturbances, or a file",
    )
    parser.add_argument("--case", help="play this description of the grid, and not the bundle's own")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("out/hil"),
        help="for report.html, result.json and junit.xml (%(default)s)",
    )
    parser.add_argument("--plant", choices=("detailed", "linear"), help="default: detailed, if the case has AC data")
    pace = parser.add_mutually_exclusive_group()
    pace.add_argument("--real-time", action="store_const", const=False, dest="lockstep", help="default on real ports")
    pace.add_argument("--lockstep", action="store_const", const=True, help="default for a local edge")
    parser.add_argument("--bench", type=Path, help="a bench file; flags override it")
    parser.add_argument("--pmu", dest="pmu_port", metavar="PORT", help="the port wired to a real device's PMU input")
    parser.add_argument("--setpoints", dest="setpoint_port", metavar="PORT", help="and the one wired to its output")
    parser.add_argument("--pmu-over", choices=("serial", "tcp", "udp"), help="how to play the PMUs (default: serial)")
    parser.add_argument("--baud", type=baud, help="default: 115200")
    parser.add_argument("--arm", action="store_true", help="run the edge on aarch64 under qemu")
    parser.add_argument("--sunspec", action="store_const", const=True, help="take the setpoints over Modbus")
    parser.add_argument("--number-format", choices=("float", "integer"), help="of the PMU frames (default: float)")
    parser.add_argument("--baseline", type=Path, help="compare with this saved result")
    parser.add_argument("--save-baseline", type=Path, metavar="FILE", help="keep the result here, if it passes")
    add_worker_flags(parser)
    _add_tolerances(parser)

    parser = add_command(group, "compare", compare, "hil")
    parser.add_argument("baseline", type=Path)
    parser.add_argument("result", type=Path)
    _add_tolerances(parser)


def _tolerances(arguments: Namespace) -> "Tolerances":
    from ffc_hil.verdict.compare import Tolerances

    return Tolerances(**{name: value for name in _TOLERANCES if (value := getattr(arguments, name)) is not None})


def _settings(arguments: Namespace) -> "BenchFile":
    from ffc_hil.rig.bench_file import BenchFile, load_bench_file

    if bool(arguments.pmu_port) != bool(arguments.setpoint_port) or (arguments.pmu_port and arguments.arm):
        raise InputError("a real device needs both --pmu and --setpoints, and no --arm")
    table = asdict(load_bench_file(arguments.bench) if arguments.bench else BenchFile())
    names = ("plant", "lockstep", "pmu_port", "setpoint_port", "baud", "sunspec", "number_format", "pmu_over")
    table |= {name: value for name in names if (value := getattr(arguments, name)) is not None}
    table["device"] = "arm" if arguments.arm else "ports" if arguments.pmu_port else table["device"]
    settings = schema.build(BenchFile, table, "the bench's flags")
    if (arguments.scheduler is not None or (arguments.jobs or 1) > 1) and not settings.can_share_out:
        raise InputError("--jobs and --scheduler need a local edge in lockstep: no real time, real ports or --arm")
    return settings


def _play(arguments: Namespace, bench: "Bench", suite: "Suite", workers: "Workers", unfinished: "Unfinished") -> "Run":
    from ffc_base.work.campaign import Campaign
    from ffc_hil.campaign import run_campaign

    is_one_local_group = len(suite.tests) <= bench.settings.tests_per_edge and arguments.scheduler is None
    if is_one_local_group or not bench.settings.can_share_out:
        return bench.run(suite, progress=True)
    # Nothing tells whether the user's own command still starts the same edge.
    return run_campaign(bench, suite, Campaign(workers, None if bench.settings.command else unfinished, True))


def _columns(result: "Result") -> dict[str, tuple[str, str]]:
    """For each heading, an outcome's field and its format."""
    if result.judged_at == "relays":
        columns = {"nadir Hz": ("nadir_hz", ".3f"), "highest Hz": ("highest_hz", ".3f")}
        columns["rotors ± Hz"] = "rotor_peak_hz", ".3f"
    else:
        columns = {"peak Hz": ("peak_hz", ".3f"), "no controller": ("droop_peak_hz", ".3f")}
        columns["RoCoF Hz/s"] = "rocof_hz_s", ".2f"
    if result.shed_mw is not None:
        columns |= {"shed MW": ("shed_mw", ".1f"), "MW with no controller": ("no_control_shed_mw", ".1f")}
    columns["effort MW·s"] = "effort_mw_s", ".1f"
    has_optima = any(outcome.optimum_mw_s is not None for outcome in result.outcomes)
    return columns | {"optimum": ("optimum_mw_s", ".1f")} if has_optima else columns


def _cells(outcome: "Outcome", columns: dict[str, tuple[str, str]]) -> list[str]:
    """The status already says the first reason of a test that is beyond the converters."""
    figures = (number(getattr(outcome, key), form) for key, form in columns.values())
    return [outcome.name, outcome.status, *figures, "".join(outcome.reasons[outcome.status == "beyond" :][:1])]


def _print_result(result: "Result") -> None:
    from ffc_hil.verdict.run import urgency

    shown, columns = list(result.outcomes), _columns(result)
    if len(shown) > _MOST_ROWS or result.held_rate:
        ranked = sorted(shown, key=urgency)
        notable = [o for o in ranked if o.status != "pass" or o.shed_mw]
        shown = ranked[: max(len(notable), _WORST_ROWS if result.held_rate else 0)]
    if shown:
        print_table(
            ["test", "status", *columns, ""],
            (_cells(outcome, columns) for outcome in shown[:_MOST_ROWS]),
        )
    if len(shown) > _MOST_ROWS:
        say(f"... and {len(shown) - _MOST_ROWS} more")
    if result.held_rate:
        say(result.held_rate.words)
    if result.round_trip:
        say(f"Round trip: median {duration(result.round_trip.p50_s)}, p99 {duration(result.round_trip.p99_s)}.")
    say(
        f"{result.verdict.upper()}: {result.headline} (suite {result.suite}, {result.setting}).",
        *result.reasons,
        f"{result.need}.",
    )


def _print_comparison(comparison: "Comparison") -> None:
    found = comparison.regressions
    if found:
        print_table(["test", "got worse", "baseline", "now"], ([r.test, r.what, r.baseline, r.now] for r in found))
    say(
        f"{f'WORSE than the baseline in {len(found)} figures' if found else 'No worse than the baseline'} "
        f"(tolerances: {comparison.tolerances}).",
        f"The largest difference in a setpoint is {comparison.largest_setpoint_difference_mw:.4g} MW.",
    )


def run(arguments: Namespace) -> int:
    """Play a suite of contingencies to an edge over two serial lines, and judge it"""
    from ffc_base.work.unfinished import Unfinished
    from ffc_grid.case import load_case
    from ffc_hil.bench import Bench
    from ffc_hil.report.junit import write_junit
    from ffc_hil.report.page import write_report
    from ffc_hil.run.suite_file import load_suite
    from ffc_hil.verdict import compare as regression
    from ffc_hil.verdict.result import EXIT_CODES, load_result, save_result

    files = [arguments.out / name for name in ("result.json", "junit.xml", "report.html")]
    inputs = [arguments.bundle, arguments.bench]
    inputs += [Path(name) for name in (arguments.suite, arguments.case) if name and Path(name).is_file()]
    inputs += [arguments.baseline]
    # If this run is refused or never ends, an earlier one's PASS must not stand in for it. An input is never removed.
    for path in files:
        with contextlib.suppress(InputError):
            require_distinct(inputs, [path])
            path.unlink(missing_ok=True)
    require_distinct(inputs, files)
    # A baseline may be renewed on purpose, by a run that passes against it.
    require_distinct([*inputs[:-1], *files[1:]], [arguments.save_baseline])
    baseline = load_result(arguments.baseline) if arguments.baseline else None
    case = load_case(arguments.case) if arguments.case else None
    with Bench(arguments.bundle, _settings(arguments), case) as bench, workers_of(arguments) as workers:
        if baseline:
            regression.require_comparable(baseline, bench.case.name, bench.plant, str(arguments.baseline))
        arguments.out.mkdir(parents=True, exist_ok=True)
        suite = load_suite(arguments.suite, bench.case)
        played = bench.bundle.files, bench.settings, suite, bench.case.at_each_point()
        unfinished = Unfinished(arguments.out / "unfinished", *played)
        done = _play(arguments, bench, suite, workers, unfinished)
    result, comparison = done.result, None
    if baseline:
        comparison = regression.compare(baseline, result, _tolerances(arguments))
        result = regression.held_against(result, baseline, comparison)
    save_result(result, files[0])
    write_junit(result, comparison, files[1])
    write_report(replace(done, result=result), comparison, files[2])
    unfinished.clear()
    code = EXIT_CODES[result.verdict]
    if arguments.save_baseline and code:
        print(f"{arguments.save_baseline} was not written, since the run did not pass.", file=sys.stderr)
    elif arguments.save_baseline:
        save_result(result, arguments.save_baseline)
    if arguments.json:
        table: dict[str, Any] = asdict(result) | {"comparison": comparison and asdict(comparison)}
        table["outcomes"] = [{k: v for k, v in o.items() if k != "setpoints_mw"} for o in table["outcomes"]]
        print_json(table)
        return code
    _print_result(result)
    if comparison:
        _print_comparison(comparison)
    say(f"The suite's digest is {result.suite_digest}.", f"Report: {arguments.out / 'report.html'}")
    return code


def compare(arguments: Namespace) -> int:
    """Show what got worse between two saved results"""
    from ffc_hil.verdict import compare as regression
    from ffc_hil.verdict.result import EXIT_CODES, load_result

    baseline, result = load_result(arguments.baseline), load_result(arguments.result)
    comparison = regression.compare(baseline, result, _tolerances(arguments), str(arguments.baseline))
    if arguments.json:
        print_json(asdict(comparison))
    else:
        _print_comparison(comparison)
    if baseline.other_case != result.other_case:
        print("The two runs were played on different descriptions of the grid.", file=sys.stderr)
    if result.count("invalid"):
        print(
            f"{result.count('invalid')} tests of {arguments.result} are invalid and were not compared.",
            file=sys.stderr,
        )
    return 1 if comparison.regressions else EXIT_CODES["invalid"] * bool(result.count("invalid"))
