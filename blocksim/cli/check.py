"""`blocksim check`."""

from __future__ import annotations

import argparse
import sys

from ..model.errors import Problems
from .options import add_diagram_options, open_diagram

configure = add_diagram_options


def run(args: argparse.Namespace) -> int:
    from ..compiler.build import analyse

    diagram = open_diagram(args)
    analysis = analyse(diagram)
    if analysis.problems:
        raise Problems(analysis.problems)
    for warning in analysis.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"No faults in {len(diagram.graph)} blocks and {len(diagram.wires)} wires.")
    return 0
