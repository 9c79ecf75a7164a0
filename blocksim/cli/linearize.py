"""`blocksim linearize` trims a diagram, and prints or saves its linear model."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

from blocksim.files.storage import check_output_path
from blocksim.studies.sweep.values import parse_value

from .options import add_diagram_options, open_diagram

if TYPE_CHECKING:
    import numpy as np

    from blocksim.studies.linear.linear_model import LinearModel

# A longer list or a larger matrix would not fit a terminal.
_MOST_PRINTED = 12


def configure(parser: argparse.ArgumentParser) -> None:
    add_diagram_options(parser)
    for flag, text in (
        ("--input", "add a small change to this signal (default: the Inports, or else the sources)"),
        ("--output", "measure this signal (default: the Outports, or else what is logged)"),
        ("--open", "cut the loop at this signal, keeping the operating point"),
    ):
        parser.add_argument(flag, action="append", metavar="BLOCK.PORT", help=text)
    parser.add_argument("--time", type=float, default=0.0, metavar="T", help="run to this time first")
    parser.add_argument("--no-trim", action="store_true", help="take the state as it is, at rest or not")
    parser.add_argument(
        "--target",
        action="append",
        default=[],
        metavar="BLOCK.PORT=VALUE",
        help="move the inputs to rest here",
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the model to .npz or .mat")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw a Bode plot to .png, .svg or .pdf")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    diagram = open_diagram(args)
    from blocksim.runtime.plot import PICTURE_ENDINGS
    from blocksim.studies.linear.linear_model import MODEL_ENDINGS
    from blocksim.studies.linear.linearization import linearize

    from .sweep_options import assignments, print_warnings

    check_output_path(args.out, MODEL_ENDINGS)
    check_output_path(args.plot, PICTURE_ENDINGS)
    targets = assignments(args.target, "--target", "plant.out=2")
    model = linearize(
        diagram,
        args.input,
        args.output,
        open_at=args.open or (),
        time=args.time,
        trim=not args.no_trim,
        targets={signal: parse_value(text) for signal, text in targets.items()},
    )
    print_warnings(model.warnings)
    if args.json:
        poles = [[pole.real, pole.imag] for pole in model.poles()]
        print(json.dumps(vars(model) | {"poles": poles}, default=lambda array: array.tolist()))
    else:
        _print_model(model)
    if args.out:
        model.save(args.out)
    if args.plot:
        model.bode(args.plot)
    return 0


def _print_model(model: LinearModel) -> None:
    # Adding 0 to a number before it is printed turns -0 into 0.
    print(f"Sampled every {model.sample_time:g} s." if model.sample_time else "Continuous.")
    states, inputs, outputs = model.states, model.inputs, model.outputs
    for kind, names, values in (
        ("States", states, model.x0),
        ("Inputs", inputs, model.u0),
        ("Outputs", outputs, model.y0),
    ):
        print(
            f"{kind}: {_shortened_list([f'{name} = {value + 0:.6g}' for name, value in zip(names, values)])}"
        )
    for name, rows, columns in (
        ("A", states, states),
        ("B", states, inputs),
        ("C", outputs, states),
        ("D", outputs, inputs),
    ):
        if max(len(rows), len(columns)) > _MOST_PRINTED:
            print(f"\n{name} is {len(rows)} x {len(columns)}. See it with --out or --json.")
        elif rows and columns:
            _print_matrix(name, getattr(model, name), rows, columns)
    poles = [
        f"{p.real + 0:.6g}" + (f" ± {p.imag:.6g}j" if p.imag else "")
        for p in model.poles()[::-1]
        if p.imag >= 0
    ]
    print(f"\nPoles: {_shortened_list(poles)}")


def _shortened_list(items: list[str]) -> str:
    more = [f"and {len(items) - _MOST_PRINTED} more"] if len(items) > _MOST_PRINTED else []
    return ", ".join(items[:_MOST_PRINTED] + more) or "none"


def _print_matrix(name: str, matrix: np.ndarray, rows: list[str], columns: list[str]) -> None:
    cells = [
        [name, *columns],
        *([row, *(f"{value + 0:.6g}" for value in values)] for row, values in zip(rows, matrix)),
    ]
    widths = [max(map(len, column)) for column in zip(*cells)]
    print()
    for first, *rest in cells:
        print(
            "  ".join([first.ljust(widths[0]), *(cell.rjust(width) for cell, width in zip(rest, widths[1:]))])
        )
