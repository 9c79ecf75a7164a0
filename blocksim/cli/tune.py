"""`blocksim tune` finds the settings at which a metric is largest, or smallest."""

from __future__ import annotations

import argparse
import json
import re
from typing import Any

from blocksim.errors import InputError, SimulationError, brief
from blocksim.studies.sweep.tuning import tune

from . import sweep_options
from .options import add_diagram_options, open_diagram


def configure(parser: argparse.ArgumentParser) -> None:
    add_diagram_options(parser)
    goal = parser.add_mutually_exclusive_group(required=True)
    goal.add_argument("--maximise", "--maximize", metavar="METRIC", help="the metric to make largest")
    goal.add_argument("--minimise", "--minimize", metavar="METRIC", help="the metric to make smallest")
    lists: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}
    parser.add_argument(
        "--vary", required=True, metavar="NAME=LOW:HIGH", help="a name as for --set, and its range", **lists
    )
    parser.add_argument("--over", metavar="NAME=A,B,C", help="average over these, such as seeds", **lists)
    parser.add_argument(
        "--tolerance", type=float, default=1e-4, help="share of each range to settle within (default: 1e-4)"
    )
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="local processes (default: 1)")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    diagram, metric = open_diagram(args), args.maximise or args.minimise or ""
    bounds = {
        name: _ends(text) for name, text in sweep_options.assignments(args.vary, "--vary", "k=1:50").items()
    }
    with tqdm(unit=" runs", disable=None, leave=False) as bar:

        def progress(runs: int, best: float) -> None:
            bar.set_postfix_str(f"best {best:.6g}", refresh=False)
            bar.update(runs - bar.n)

        found = tune(
            diagram,
            metric,
            bounds,
            minimise=not args.maximise,
            over=sweep_options.value_lists(args.over, "--over"),
            tolerance=args.tolerance,
            jobs=args.jobs,
            progress=progress,
        )
    if args.json:
        summary: dict[str, Any] = {"parameters": found.parameters, "metrics": {metric: found.value}}
        summary |= {"runs": len(found.runs), "converged": found.converged, "warnings": found.warnings}
        print(json.dumps(summary))
    else:
        sweep_options.print_warnings(found.warnings)
        for name, value in found.parameters.items():
            print(f"{name} = {value:.6g}")
        print(f"gives {metric} = {found.value:.6g}, the best of {len(found.runs)} runs")
    if not found.converged:
        raise SimulationError("the search did not converge, so these values may not be an optimum.")
    return 0


def _ends(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, re.split("[:,]", text))
    except ValueError:
        raise InputError(f"{brief(text)} is not a range. Write it as LOW:HIGH, such as 1e4:1e7.") from None
    return low, high
