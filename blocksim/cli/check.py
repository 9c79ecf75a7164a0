"""`blocksim check`."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING

from blocksim.errors import InputError, Problems, SimulationError

from .options import add_diagram_options, open_diagram

if TYPE_CHECKING:
    from blocksim.model.diagram import Diagram

configure = add_diagram_options


def run(args: argparse.Namespace) -> int:
    from blocksim.compiler.build import analyse

    diagram = open_diagram(args)
    analysis = analyse(diagram)
    if analysis.problems:
        raise Problems(analysis.problems)
    if analysis.has_loops:
        _solve_loops(diagram)
    for warning in analysis.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"No faults in {len(diagram.graph)} blocks and {len(diagram.wires)} wires.")
    return 0


def _solve_loops(diagram: Diagram) -> None:
    """Only Newton's method can tell whether an algebraic loop has a solution at the start."""
    from blocksim.runtime.simulation import Simulation

    try:
        Simulation(diagram).advance(0)
    except SimulationError as error:
        raise InputError(error.reason, block=error.block) from None
