"""Summarise a file of hydrodynamic coefficients, an elevation record, a spectrum or a buoy's sea states."""

from __future__ import annotations

import argparse
import json
import math
from pathlib import Path
from typing import Any

from blocksim.cli import sweep_options
from blocksim.errors import InputError
from blocksim.files.storage import check_output_path
from blocksim.studies.report.page import figure_text

from .hydro import summary as hydro_summary
from .seas import summary as sea_summary
from .seas.sea_files import read_sea

_UNITS = {
    "m": "hm0 hm0_max",
    "s": "tp te tz step duration",
    "W/m": "wave_power",
    "rad/s": "omega omega_range",
    "degrees": "heading headings",
    "kg/m3": "density",
}
_HEAVE_UNITS = {
    "kg": "added_mass infinite_added_mass mass",
    "N s/m": "damping",
    "N/m": "excitation stiffness",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, metavar="DATA", help="a file, or a folder of hydrodynamic results")
    parser.add_argument(
        "--omega",
        type=float,
        metavar="W",
        help="rad/s at which to give coefficients (default: 1)",
    )
    parser.add_argument("--column", default="", metavar="NAME", help="a record's column of elevations")
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE.png",
        help="coefficients with their fit, or the sea with its spectrum",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    check_output_path(args.plot, [".png", ".svg", ".pdf"])
    if args.omega is not None and not 0 < args.omega < math.inf:
        raise InputError(f"--omega {args.omega:g} is not a frequency. Give a positive one, in rad/s.")
    if hydro_summary.is_hydro(args.data):
        summary = hydro_summary.summarise(args.data, args.omega)
        if args.plot:
            hydro_summary.plot(args.data, args.plot)
    else:
        warnings: list[str] = []
        sea = read_sea(args.data, warnings.append, args.column)
        summary = sea_summary.summarise(sea) | {"warnings": warnings}
        if args.plot:
            sea_summary.plot(sea, args.data.name, args.plot)
    if args.json:
        print(json.dumps(summary))
    else:
        warnings = summary.pop("warnings")
        _print(summary)
        sweep_options.print_warnings(warnings, most=100)
    return 0


def _print(summary: dict[str, Any]) -> None:
    known = _UNITS | (_HEAVE_UNITS if "heave" in summary.get("dof", "") else {})
    units = {name: unit for unit, names in known.items() for name in names.split()}
    width = max(map(len, summary))
    for name, value in summary.items():
        if value is not None:
            print(f"{name:{width}}  {figure_text(value, 4)} {units.get(name, '')}".rstrip())
