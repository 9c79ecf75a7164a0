"""`blocksim optimum` finds the history of a control that maximises a metric."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from blocksim.errors import SimulationError

from .options import add_diagram_options, open_diagram, strict_json
from .outputs import check_outputs, write_outputs

if TYPE_CHECKING:
    from blocksim.studies.optimal.optimal_control import Optimum

_FIGURES = ("metric", "planned", "replayed", "baseline", "control", "limits", "step", "iterations", "seconds")


def configure(parser: argparse.ArgumentParser) -> None:
    add_diagram_options(parser)
    goal = parser.add_mutually_exclusive_group()
    goal.add_argument(
        "--maximise", "--maximize", metavar="METRIC", help="the metric to make largest (default: the first)"
    )
    goal.add_argument("--minimise", "--minimize", metavar="METRIC", help="the metric to make smallest")
    parser.add_argument(
        "--control",
        metavar="BLOCK.PORT",
        help="the signal to choose (default: what feeds the input `command`, or the block `controller`)",
    )
    parser.add_argument(
        "--limit",
        action="append",
        default=[],
        metavar="BLOCK.PORT=LIMIT",
        help="keep a signal within a magnitude or LOWER:UPPER; inf lifts a block's own limit",
    )
    parser.add_argument("--step", type=float, metavar="SECONDS", help="time for which each value is held")
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the replay to .csv, .npz or .mat")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the replay to .png, .svg or .pdf")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    diagram = open_diagram(args)
    from blocksim.studies.optimal.optimal_control import optimum

    from .sweep_options import assignments, print_warnings

    check_outputs(args.out, args.plot)
    texts = assignments(args.limit, "--limit", "buoy.position=2")
    limits = {signal: text.split(":") if ":" in text else text for signal, text in texts.items()}
    if sys.stderr.isatty():
        print("Optimising the whole run, which may take a minute or more.", file=sys.stderr)
    metric, minimise = args.maximise or args.minimise, bool(args.minimise)
    found = optimum(diagram, metric, args.control, limits=limits, step=args.step, minimise=minimise)
    try:
        print_warnings(found.warnings)
        if args.json:
            summary = {name: getattr(found, name) for name in (*_FIGURES, "converged", "warnings")}
            print(json.dumps(strict_json(summary | {"metrics": found.result.metrics}), indent=2))
        else:
            _print_summary(found)
    finally:  # The files are written even if nothing reads what is printed.
        write_outputs(found.result, args.out, args.plot)
    if not found.converged:
        raise SimulationError("the optimiser did not converge, so these figures are not an optimum.")
    return 0


def _print_summary(found: Optimum) -> None:
    kind = "A local optimum" if found.converged else "Not converged: the last try for an optimum"
    print(f"{kind} of '{found.metric}' over '{found.control}', held for steps of {found.step:.3g} s.")
    for signal, (lower, upper) in found.limits.items():
        print(f"Limit: {lower:g} <= {signal} <= {upper:g}")
    figures = {f"{found.metric}, {kind}": getattr(found, kind) for kind in ("planned", "replayed")}
    figures[f"{found.metric}, as the diagram stands"] = found.baseline
    figures |= {f"{name}, replayed": value for name, value in found.result.metrics.items()}
    for name, value in figures.items():
        print(f"{name:{max(map(len, figures))}}  {value:.6g}")
    ending = "Found in" if found.converged else "Stopped after"
    print(f"{ending} {found.iterations} iterations and {found.seconds:.3g} s.")
