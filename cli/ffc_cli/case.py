"""ffc case: import, fit, check and show."""

import argparse
from argparse import Namespace
from pathlib import Path

from ffc_base.errors import InputError
from ffc_base.files import write_atomic
from ffc_cli import check, fit
from ffc_cli.arguments import Commands, add_command, add_group
from ffc_cli.output import say


def _converter(text: str) -> tuple[int, float]:
    try:
        bus, rating = text.split(":")
        if 0 < float(rating) < 1e6:
            return int(bus), float(rating)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError("must be BUS:MVA, such as 16:400")


def register(commands: Commands) -> None:
    group = add_group(commands, "case", "Make and check the description of a grid")
    parser = add_command(group, "import", import_case, "hil", reports=False)
    parser.add_argument(
        "file", type=Path, nargs="+", help="PSS/E .raw, or MATPOWER .m or .mat: a file for each operating point"
    )
    parser.add_argument("--dyr", type=Path, metavar="FILE", help="the dynamics that go with the .raw files")
    parser.add_argument("--out", type=Path, help="the case to write (default: standard output)")
    parser.add_argument("--hz", type=int, choices=(50, 60), help="the nominal frequency")
    parser.add_argument(
        "--converter",
        type=_converter,
        action="append",
        default=[],
        metavar="BUS:MVA",
        help="add a converter; repeat for each",
    )
    fit.register(group)
    check.register(group)
    add_command(group, "show", show, "hil", reports=False).add_argument("case", help="a built-in name or a file")


def import_case(arguments: Namespace) -> None:
    """Turn a MATPOWER or PSS/E model into a case"""
    from ffc_grid.importers.grid_file import import_grid

    if arguments.out and arguments.out.exists():
        raise InputError(f"{arguments.out}: exists, and may hold your edits; choose another name")
    if len(dict(arguments.converter)) < len(arguments.converter):
        raise InputError("--converter: names a bus twice")
    imported = import_grid(arguments.file, arguments.hz, dict(arguments.converter), arguments.dyr)
    text = imported.text
    if not arguments.out:
        print(text, end="")
        return
    write_atomic(arguments.out, text)
    marks = "FILL IN and CHECK" if "FILL IN" in text else "CHECK"
    say(*imported.table, "")
    if imported.unread:
        say("What is not read bears on the frequency. The case is incomplete until you have seen to its list `unread`.")
    say(f"Wrote {arguments.out}. Go through the lines marked {marks}, then run: ffc case check {arguments.out}")


def show(arguments: Namespace) -> None:
    """Print a case, to start your own from"""
    from ffc_grid.case import read_case_text

    print(read_case_text(arguments.case), end="")
