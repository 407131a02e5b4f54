"""ffc pmu: decode and probe."""

import csv
import sys
from argparse import Namespace
from pathlib import Path

from ffc_base.files import cell
from ffc_cli.arguments import Commands, add_command, add_group, baud, between
from ffc_cli.output import number, print_json, print_table, say


def register(commands: Commands) -> None:
    group = add_group(commands, "pmu", "Tools for C37.118 lines and captures")
    add_command(group, "decode", decode, reports=False).add_argument(
        "file", type=Path, help="raw bytes, pcap or pcapng"
    )
    parser = add_command(group, "probe", probe)
    parser.add_argument("port", help="a device, tcp://HOST:PORT, udp://HOST:PORT or a pyserial URL")
    parser.add_argument("--baud", type=baud, default=115200, help="default: %(default)s")
    parser.add_argument("--idcode", type=between(int, 1, 65534), default=1, help="of the stream (%(default)s)")
    parser.add_argument(
        "--seconds", type=between(float, 0.3, 600), default=2.0, help="how long to listen (%(default)s)"
    )


def decode(arguments: Namespace) -> None:
    """Print a capture as CSV: a row for each station in each frame, as sent"""
    from ffc_edge.recordings.packing import unpacked

    with unpacked(arguments.file) as plain:
        notes = _print_frames(plain)
    for note in notes:
        print(f"{arguments.file}: {note}", file=sys.stderr)


def _print_frames(path: Path) -> list[str]:
    """Returns what was passed over."""
    from ffc_edge.recordings.capture import Capture
    from ffc_edge.tools.record_export import format_stamp
    from ffc_edge.wire.c37.config import FLOAT_FREQUENCY
    from ffc_edge.wire.c37.data import decode_data

    capture, writer = Capture(path), csv.writer(sys.stdout, lineterminator="\n")
    # Held back until there is something to head, so that a refused file prints nothing.
    heading = [["timestamp", "idcode", "station", "frequency_hz", "rocof_hz_s", "stat"]]
    for _, config, frame in capture.frames():
        writer.writerows(heading)
        heading = []
        time_us, readings = decode_data(config, frame)
        for station, reading in zip(config.stations, readings):
            frequency = format(reading.frequency_hz, ".9g" if station.format & FLOAT_FREQUENCY else ".3f")
            values = frequency, f"{reading.rocof_hz_s:.9g}", f"0x{reading.stat:04x}"
            writer.writerow([format_stamp(time_us), station.idcode, cell(station.name), *values])
    writer.writerows(heading)
    return capture.notes


def probe(arguments: Namespace) -> int:
    """Show what is on a line, and whether the baud rate can carry it"""
    from ffc_edge.model.site import Line
    from ffc_edge.tools import probe as prober

    report = prober.probe(Line(arguments.port, arguments.baud, arguments.idcode), arguments.seconds).report()
    if arguments.json:
        print_json(report)
        return bool(report["problems"])
    if "idcode" in report:
        say(
            f"Stream {report['idcode']} ({report['configuration']}): {report['frames_per_s']:g} frames/s of "
            f"{report['frame_bytes']} bytes; {report['frames_seen']} seen, {report['skipped_bytes']} stray bytes."
        )
        if report["line_load"] is not None:
            say(f"That is {report['line_load']:.0%} of what {arguments.baud} baud carries.")
        print_table(
            ["idcode", "name", "nominal", "format", "phasors", "frequency", "health"],
            (
                [
                    s["idcode"],
                    s["name"],
                    f"{s['nominal_hz']} Hz",
                    s["format"],
                    s["phasors"],
                    number(s["frequency_hz"], ".3f"),
                    s["health"],
                ]
                for s in report["stations"]
            ),
        )
    say(*([f"PROBLEM: {problem}" for problem in report["problems"]] or ["The line is in order."]))
    return bool(report["problems"])
