"""Run a diagram for every combination of some parameters' values."""

from __future__ import annotations

import argparse
from pathlib import Path

from ..studies.sweeps import sweep
from . import studying
from .options import add_diagram_options, open_diagram


def configure(parser: argparse.ArgumentParser) -> None:
    add_diagram_options(parser)
    parser.add_argument(
        "--vary",
        action="extend",
        nargs="+",
        required=True,
        metavar="NAME=A,B,C",
        help="a name as for --set, with a list of values or a range such as 1:10 or 0.5:0.25:2",
    )
    parser.add_argument("--out", type=Path, required=True, metavar="FILE.csv", help="one row for each run")
    studying.add_sweep_options(parser)


def run(args: argparse.Namespace) -> int:
    diagram, vary = open_diagram(args), studying.value_lists(args.vary, "--vary")
    studying.refuse_unwritable(args.out, ".csv")
    studying.refuse_unwritable(args.report, ".html", ".htm")
    with studying.sweep_progress(args.out) as progress:
        result = sweep(
            diagram,
            vary,
            jobs=args.jobs,
            scheduler=args.scheduler,
            out=args.out,
            fresh=args.fresh,
            progress=progress,
        )
    studying.print_warnings(studying.failures(result) + result.warnings)
    if args.report:
        from ..studies.reports import report

        report(result, args.report)
    print(f"{len(result)} runs are in '{args.out}'.")
    return 0
