"""`blocksim run`."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from blocksim.errors import InputError, SimulationError

from .options import add_diagram_options, open_diagram, strict_json

if TYPE_CHECKING:
    from blocksim.runtime.result import Result
    from blocksim.runtime.simulation import Simulation


def configure(parser: argparse.ArgumentParser) -> None:
    add_diagram_options(parser)
    parser.add_argument(
        "--log", action="append", default=[], metavar="BLOCK.PORT", help="log this signal too"
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the log to .csv, .npz or .mat")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the log to .png, .svg or .pdf")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    diagram = open_diagram(args)
    _refuse_bad_targets(args)
    from blocksim.runtime.simulation import Simulation

    simulation = Simulation(diagram, args.log)
    if args.plot and not simulation.columns:
        raise InputError("there is nothing to plot. Add a Scope, or pass --log BLOCK.PORT.")
    shown: set[str] = set()
    try:
        _work(simulation, shown)
    except (SimulationError, KeyboardInterrupt) as error:
        reason = str(error) or f"interrupted at t = {simulation.time:g} s"
        _deliver(simulation.result(), args, shown, reason)
        if args.out:
            print(f"The rows up to t = {simulation.time:g} s are in '{args.out}'.", file=sys.stderr)
        raise
    _deliver(simulation.result(), args, shown, None)
    return 0


def _refuse_bad_targets(args: argparse.Namespace) -> None:
    """Before the run, so that a slip costs nothing."""
    from blocksim.runtime.plot import PICTURE_ENDINGS
    from blocksim.runtime.result import ENDINGS, refuse_ending

    for path, endings in ((args.out, ENDINGS), (args.plot, PICTURE_ENDINGS)):
        if path:
            refuse_ending(path, endings)
            if path.is_dir() or not path.parent.is_dir():
                raise InputError(f"'{path}' cannot be written. Name a file in a folder that exists.")


def _work(simulation: Simulation, shown: set[str]) -> None:
    from blocksim.runtime.pace import STIFF_ADVICE

    bar = None
    try:
        while not simulation.finished:
            simulation.work(0.1)
            if bar is None and not simulation.finished and sys.stderr.isatty():
                from tqdm import tqdm

                layout = "{percentage:3.0f}%|{bar}| {n:.4g} of {total:.4g} s, {remaining} left"
                bar = tqdm(total=simulation.stop_time, bar_format=layout, leave=False)
            if bar is not None:
                bar.update(simulation.time - bar.n)
            # Advice on a crawling run is of no use once it has ended.
            for warning in simulation.warnings if not shown else ():
                if warning.endswith(STIFF_ADVICE):
                    shown.add(warning[:20])
                    print(f"{'' if bar is None else chr(10)}warning: {warning}", file=sys.stderr)
    finally:
        if bar is not None:
            bar.close()


def _deliver(result: Result, args: argparse.Namespace, shown: set[str], failure: str | None) -> None:
    for warning in result.warnings:
        if warning[:20] not in shown:
            print(f"warning: {warning}", file=sys.stderr)
    if args.json:
        summary = {name: getattr(result, name) for name in ("metrics", "warnings", "statistics")}
        summary |= {"compile_seconds": result.compile_seconds, "run_seconds": result.run_seconds}
        print(json.dumps(strict_json(summary | ({"error": failure} if failure else {})), indent=2))
    elif not failure:
        _print_summary(result)
    if args.out:
        result.save(args.out)
    if args.plot:
        result.plot(args.plot)


def _print_summary(result: Result) -> None:
    figures = result.metrics or {name: column[-1] for name, column in list(result.columns().items())[1:21]}
    room = max(map(len, figures), default=0)
    for name, value in figures.items():
        print(f"{name:{room}}  {value:.6g}")
    print(
        f"Ran {result.time[-1]:g} s in {result.run_seconds:.3g} s, "
        f"after {result.compile_seconds:.3g} s to compile."
    )
