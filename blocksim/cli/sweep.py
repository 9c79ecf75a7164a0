"""`blocksim sweep` runs a diagram for every combination of some settings' values."""

from __future__ import annotations

import argparse
from pathlib import Path

from blocksim.files.storage import check_output_path
from blocksim.studies.sweep.sweeps import sweep

from . import sweep_options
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
    sweep_options.add_sweep_options(parser)


def run(args: argparse.Namespace) -> int:
    diagram, vary = open_diagram(args), sweep_options.value_lists(args.vary, "--vary")
    check_output_path(args.out, [".csv"])
    check_output_path(args.report, [".html", ".htm"])
    with sweep_options.sweep_progress(args.out) as progress:
        result = sweep(
            diagram,
            vary,
            jobs=args.jobs,
            scheduler=args.scheduler,
            out=args.out,
            fresh=args.fresh,
            progress=progress,
        )
    sweep_options.print_warnings(sweep_options.failures(result) + result.warnings)
    print(f"{len(result)} runs are in '{args.out}'.")
    if args.report:
        from blocksim.studies.report.reports import report

        report(result, args.report)
    return 0
