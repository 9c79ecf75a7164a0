"""Summarise a file of hydrodynamic coefficients, an elevation record, a spectrum or a site's sea states."""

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
from .hydro.readers.conventions import FIRST_COLUMNS, TIME_CONVENTIONS
from .seas import summary as sea_summary
from .seas.sea_files import ROWS, is_marked_as_sea, read_sea
from .seas.sea_states import PERIODS, SeaStates
from .seas.spectra import JONSWAP_GAMMA

_UNITS = {
    "m": "hm0 hm0_max",
    "s": "tp te tz tm01 step duration",
    "W/m": "wave_power",
    "rad/s": "omega omega_range",
    "degrees": "heading headings spread",
    "degrees, coming from": "mean_direction",
    "kg/m3": "density",
}
_HULL_UNITS = dict.fromkeys(("centre_of_buoyancy", "centre_of_gravity", "rotation_centre"), "m")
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
    parser.add_argument(
        "--density", type=float, metavar="RHO", help="kg/m3 of the water (default: the file's)"
    )
    parser.add_argument(
        "--time-convention", choices=TIME_CONVENTIONS, default="auto", help="the phases' sign"
    )
    parser.add_argument("--first-column", choices=FIRST_COLUMNS, default="auto", help="of .1 and .3 files")
    parser.add_argument("--length-scale", type=float, metavar="L", help="m by which they are normalised")
    parser.add_argument(
        "--column", default="", metavar="NAME", help="which column, sheet or site of a sea file"
    )
    parser.add_argument(
        "--date", default="", help="show only the sea state at this time, as '2018-01-31 14:40'"
    )
    parser.add_argument(
        "--site-period",
        default="",
        type=str.lower,
        choices=["", *PERIODS],
        metavar="KIND",
        help="as for yield",
    )
    parser.add_argument("--site-rows", default="", choices=["", *ROWS], metavar="WHAT", help="as for yield")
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
    if hydro_summary.is_hydro(args.data) and not is_marked_as_sea(args.data):
        names = ("density", "time_convention", "first_column", "length_scale")
        reading = {name: getattr(args, name) for name in names}
        summary = hydro_summary.summarise(args.data, args.omega, **reading)
        if args.plot:
            hydro_summary.plot(args.data, args.plot, **reading)
    else:
        warnings: list[str] = []
        sea = read_sea(args.data, warnings.append, args.column, period=args.site_period, rows=args.site_rows)
        if args.date:
            if not isinstance(sea, SeaStates):
                raise InputError(f"'{args.data}' has no sea states over time. Leave out --date.")
            sea = sea.spectrum(args.date, JONSWAP_GAMMA, warnings.append)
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
    hull = (
        _HULL_UNITS
        | {"volume": "m3"}
        | ({} if summary.get("water_depth") == "infinite" else {"water_depth": "m"})
    )
    units |= {name: hull[kind] for name in summary if (kind := name.rpartition(".")[2]) in hull}
    width = max(len(name) for name, value in summary.items() if value is not None)
    for name, value in summary.items():
        if value is not None:
            print(f"{name:{width}}  {figure_text(value, 4)} {units.get(name, '')}".rstrip())
