"""`blocksim report` writes one HTML page about a run of a diagram, or about a sweep's CSV."""

from __future__ import annotations

import argparse
from pathlib import Path

from blocksim.errors import InputError, SimulationError
from blocksim.files.storage import check_output_path
from blocksim.studies.report import reports
from blocksim.studies.sweep.journal import load_sweep

from . import sweep_options
from .options import add_diagram_options, load_blocks, open_diagram
from .outputs import keeping_rows


def configure(parser: argparse.ArgumentParser) -> None:
    add_diagram_options(parser)
    parser.add_argument("--log", action="append", default=[], metavar="BLOCK.PORT", help="plot this as well")
    parser.add_argument("--out", type=Path, metavar="FILE.html", help="default: FILE's name, in this folder")


def run(args: argparse.Namespace) -> int:
    source = Path(args.file)
    out = args.out or Path(source.stem + ".html")
    check_output_path(out, [".html", ".htm"])
    if source.suffix.lower() == ".csv":
        if args.set or args.log:
            raise InputError("a sweep's runs are made already. Leave out --set and --log.")
        load_blocks(args)
        reports.report(load_sweep(source), out)
    else:
        _report_run(args, out)
    print(f"The report is in '{out}'.")
    return 0


def _report_run(args: argparse.Namespace, out: Path) -> None:
    from blocksim.runtime.simulation import simulate

    diagram = open_diagram(args)
    diagram.log += [signal for signal in args.log if signal not in diagram.log]
    try:
        result = simulate(diagram)
    except SimulationError as error:
        if error.result is not None:
            with keeping_rows(error.result, out):
                reports.write_run_report(error.result, out, failure=str(error))
            print(f"The report, up to the failure, is in '{out}'.")
        raise
    sweep_options.print_warnings(result.warnings)
    with keeping_rows(result, out):
        reports.report(result, out)
