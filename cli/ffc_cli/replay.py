"""ffc edge replay."""

import importlib.util
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ffc_base.files import write_atomic
from ffc_cli.arguments import Commands, add_command, add_recording_flags, plot_path, require_distinct
from ffc_cli.output import number, print_json, print_table, say

if TYPE_CHECKING:
    from ffc_edge.control.state import Tick


def register(group: Commands) -> None:
    parser = add_command(group, "replay", replay)
    parser.add_argument("file", type=Path, help="a flight record, a CSV, COMTRADE, or C37.118 as raw bytes or pcap")
    parser.add_argument("--bundle", type=Path, required=True, metavar="X.ffc")
    parser.add_argument("--site", type=Path, metavar="FILE", help="for its stations and headroom")
    add_recording_flags(parser)
    parser.add_argument("--plot", type=plot_path, help="default: out/replay.png, where matplotlib is installed")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="write every tick")


def replay(arguments: Namespace) -> int:
    """Play a recording through the controller, in open loop"""
    from ffc_edge.model.bundle import read_bundle
    from ffc_edge.model.site import Site, load_site
    from ffc_edge.recordings.comtrade import files_of
    from ffc_edge.recordings.series import Choices
    from ffc_edge.recordings.span import Span
    from ffc_edge.tools.replay import replay as player

    plot = arguments.plot or (Path("out/replay.png") if importlib.util.find_spec("matplotlib") else None)
    inputs = [arguments.file, *files_of(arguments.file), arguments.bundle, arguments.site]
    require_distinct(inputs, [arguments.csv, plot])
    bundle, site = read_bundle(arguments.bundle), load_site(arguments.site) if arguments.site else Site()
    choices = Choices(arguments.column, arguments.date_order, arguments.unit)
    span = Span(arguments.start, arguments.end, arguments.date_order)
    result = player.replay(arguments.file, bundle, site, choices, span, keeps_ticks=bool(arguments.csv))
    if result.tally.kept:
        _write_ticks(arguments.csv, result.tally.kept, bundle.spec.converter_buses)
    if plot:
        from ffc_edge.tools.replay.plot import plot_replay

        plot_replay(result, bundle.spec, plot)
    if arguments.json:
        print_json(result.summary())
    else:
        _tell(result.summary())
        say(f"Plot: {plot}" if plot else "For a plot, install the plot extra.")
    return result.identical is False


def _write_ticks(path: Path, ticks: Sequence["Tick"], buses: Sequence[int]) -> None:
    from ffc_edge.control.state import describe
    from ffc_edge.tools.record_export import format_stamp

    lines = ["timestamp,frequency_hz," + "".join(f"setpoint_bus{bus}_mw," for bus in buses) + "state"]
    lines += [
        ",".join([format_stamp(t.time_us), f"{t.frequency_hz:.6f}", *map(repr, t.setpoints_mw), describe(t.state)])
        for t in ticks
    ]
    write_atomic(path, "\n".join(lines) + "\n")


def _tell(summary: dict[str, Any]) -> None:
    say(
        *summary["notes"],
        f"{summary['ticks']} ticks, {summary['ticks_without_data']} without usable data; frequency from "
        f"{number(summary['lowest_hz'], '.3f')} to {number(summary['highest_hz'], '.3f')} Hz.",
        f"Activations: {summary['activations']}; peak {summary['peak_mw']:.4g} MW; "
        f"effort {summary['effort_mw_s']:.0f} MW·s.",
    )
    if summary["events"]:
        print_table(["event at", "for s", "furthest Hz", "at", "peak MW", "MW·s", ""], map(_row, summary["events"]))
    if summary["floor_ticks"] or summary["ceiling_ticks"]:
        say(f"The floor decided on {summary['floor_ticks']} ticks, and the ceiling on {summary['ceiling_ticks']}.")
    if (identical := summary["identical_to_record"]) is not None:
        say("The setpoints are the record's, bit for bit." if identical else "The setpoints DIFFER from the record's.")


def _row(event: dict[str, Any]) -> list[str]:
    from ffc_edge.recordings.timestamps import spell

    def after(key: str) -> str:
        return "-" if event[key] is None else f"{event[key] - event['start_s']:+.1f} s"

    ran_out = f"energy ran out at {after('energy_ran_out_s')}, at {number(event['energy_ran_out_hz'], '.3f')} Hz"
    return [
        *(spell(round(event["start_s"] * 1e6)), f"{event['duration_s']:.1f}"),
        *(number(event["furthest_hz"], ".3f"), after("furthest_s")),
        *(f"{event['peak_mw']:.4g}", f"{event['effort_mw_s']:.0f}"),
        ran_out * (event["energy_ran_out_s"] is not None),
    ]
