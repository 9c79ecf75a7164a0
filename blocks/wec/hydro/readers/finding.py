"""Finds a run's files from the path that the user gives, and names the formats that are not read."""

from __future__ import annotations

import contextlib
import os
import re
from pathlib import Path

from blocksim.errors import InputError

from . import hams, nemoh, wamit
from .nemoh_case import Case
from .text import find, plain_text
from .wamit_setup import SETUP_ENDINGS

FORMATS = (
    "WAMIT's .out or .1 file, a Nemoh or HAMS folder, Capytaine's .nc file, "
    "AQWA's .AH1 file or BEMIO's .h5 file"
)
_BINARY_ENDINGS = (".nc", ".h5", ".hdf5", ".nc4")
_NEMOH_FOLDERS = ("results", "mesh", "mechanics")
_COMPANION = re.compile(
    r"(kh|hydrostatics|inertia)(_\d+)?\.dat|(radiationcoefficients|excitationforce)\.tec", re.IGNORECASE
)
_EXPORT = "Export the results in WAMIT's format, and give the .1 file."
# By ending: what a file is, and what to do instead.
_FOREIGN = {
    ending: description
    for endings, description in {
        ".lis": (
            "AQWA's listing. Run AQWA with the AHD1 option (ASCII hydrodynamic database), and give "
            "the .AH1 file."
        ),
        ".owr .owd": f"OrcaWave's. {_EXPORT}",
        ".hdb": f"Diodore's hydrodynamic database. {_EXPORT}",
        ".rao": f"in Hydrostar's format. {_EXPORT}",
        ".sif .sin .siu": f"Sesam's (Wadam or HydroD). {_EXPORT}",
        ".hyd": f"a binary database of AQWA, or DIFFRAC's. Give AQWA's .AH1 file. Otherwise: {_EXPORT}",
        ".4 .5p .6p .7 .8 .9 .12d .12s .3fk .3sc": (
            "WAMIT's, but holds no added mass and damping. Give the .1 file."
        ),
        ".gdf .pnl .stl": "a mesh. Run a boundary-element code on it, and give the results.",
    }.items()
    for ending in endings.split()
}
# By a mark near the start of a file whose ending does not tell.
_FOREIGN_MARKS = {
    rb"\Aversion https://git-lfs": "a Git LFS pointer, not the data. Fetch the file with `git lfs pull`.",
    rb"Program: Orca(Flex|Wave)": f"OrcaFlex's or OrcaWave's. {_EXPORT}",
    rb"(?i:hydrostar)|SYMMETRY_BODY": f"Hydrostar's. {_EXPORT}",
    rb"\[SOFT\]\s+DIODORE": _FOREIGN[".hdb"],
    rb"generated (by|on).*(FAST|HydroDyn)": (
        "a simulation's output, from OpenFAST. Give the .1 file of its HydroData."
    ),
}
_SNIFFED_BYTES = 4000


def refuse_foreign(path: Path, data: bytes) -> None:
    """Raises InputError, with the format's name, if the file is of a kind that is not read."""
    head = data[:_SNIFFED_BYTES]
    is_known = head.startswith((b"CDF", b"\x89HDF")) or b"WAMIT" in head or b"AQWA-LINE" in head
    marked = (what for mark, what in _FOREIGN_MARKS.items() if not is_known and re.search(mark, head))
    if what := next(marked, None) or _FOREIGN.get(path.suffix.lower()):
        kind, _, advice = what.partition(". ")
        raise InputError(f"it cannot be read as coefficients: it is {kind}. {advice}")


def main_file(path: Path) -> Path | None:
    """The file to read for this path, going by names alone; None if it is not of a hydrodynamic kind.

    Raises InputError for a folder that holds several sets of results.
    """
    if os.path.isdir(path):
        return _in_folder(path) or _in_subfolders(path)
    name, ending = path.name.lower(), path.suffix.lower()
    if ending in (
        ".out",
        ".cal",
        ".ah1",
        *wamit.NUMERIC_ENDINGS,
        *_BINARY_ENDINGS,
    ) or hams.TABLE_NAME.fullmatch(name):
        return path
    if ending == ".gz":
        return path if main_file(path.with_suffix("")) else None
    if ending in _FOREIGN or ending in (".yml", ".yaml"):
        return (find(path.parent, path.stem + ".ah1") if ending == ".lis" else None) or path
    if ending == ".tec":
        return find(path.parent, nemoh.RADIATION) or _in_folder(path.parent) or path
    if name in ("controlfile.in", "hydrostatic.in") or _COMPANION.fullmatch(name):
        return _in_folder(path.parent)
    return None


def _in_folder(folder: Path) -> Path | None:
    name, parent = folder.absolute().name.lower(), folder.absolute().parent
    case = find(folder, "Nemoh.cal") or (find(parent, "Nemoh.cal") if name in _NEMOH_FOLDERS else None)
    if case and nemoh_files(case)[0]:
        return case
    if found := _only_results(folder):
        return found
    root = parent if name == "input" else folder
    outputs = (
        find(root, *above, kind) for kind in ("Wamit_format", "Hams_format") for above in (("Output",), ())
    )
    return next(filter(None, map(_only_results, filter(None, outputs))), None) or case


def _in_subfolders(folder: Path) -> Path | None:
    """The one set of results that lies a level down; or else a file to refuse by name."""
    found = {main for each in _listed(folder) if each.is_dir() and (main := _in_folder(each))}
    foreign = (file for file in _listed(folder) if file.suffix.lower() in _FOREIGN)
    return _only(folder, sorted(found)) or min(
        foreign, key=lambda file: list(_FOREIGN).index(file.suffix.lower()), default=None
    )


def _listed(folder: Path) -> list[Path]:
    try:
        return sorted(file for file in folder.iterdir() if not file.name.startswith("."))
    except OSError:
        return []


def _only(folder: Path, found: list[Path]) -> Path | None:
    if len(found) > 1:
        first, second = (os.path.relpath(file, folder) for file in found[:2])
        raise InputError(f"'{folder}' holds both {first} and {second}. Give the file to read.")
    return found[0] if found else None


def _only_results(folder: Path) -> Path | None:
    """The folder's one file of results, or None. Raises InputError if there are several of a kind."""
    files = _listed(folder)
    # WAMIT's numeric files come before its report, which rounds phases to whole degrees.
    for endings in ((".1",), (".ah1",), (".out",), _BINARY_ENDINGS):
        if found := _only(folder, [file for file in files if file.suffix.lower() in endings]):
            return found
    return find(folder, nemoh.RADIATION) or find(folder, "OAMASS1.txt")


def nemoh_files(main: Path) -> tuple[Path | None, Path | None]:
    """RadiationCoefficients.tec and Nemoh.cal, from either. None stands for one that is missing."""
    if main.suffix.lower() == ".cal":
        return find(main.parent, "Results", nemoh.RADIATION) or find(main.parent, nemoh.RADIATION), main
    case = find(main.parent, "Nemoh.cal") or find(main.absolute().parent.parent, "Nemoh.cal")
    return find(main.parent, nemoh.RADIATION), case


def companion_files(path: Path) -> list[Path]:
    """Every file that reading `path` may open, for a sweep to watch and to send to its workers."""
    try:
        main = main_file(path)
    except InputError:
        return []
    if main is None:
        return []
    folders: list[Path | None] = [main.parent]
    others: list[Path | None] = []
    if main.suffix.lower() in (".cal", ".tec") and (case := nemoh_files(main)[1]):
        folders += [case.parent, *(find(case.parent, name) for name in _NEMOH_FOLDERS)]
        others += [case, *_meshes(case)]
    elif control := hams.control_file(main):
        others += [control, find(control.parent, "Hydrostatic.in")]
    stem = Path(main.name.lower().removesuffix(".gz")).stem
    endings = (".lis",) if main.suffix.lower() == ".ah1" else (*SETUP_ENDINGS, *wamit.NUMERIC_ENDINGS)
    own = {stem + ending + packed for ending in endings for packed in ("", ".gz")}
    own |= {main.name.lower(), *wamit.HAMS_NAMES.values()}
    found = [
        file
        for folder in filter(None, folders)
        for file in _listed(folder)
        if file.name.lower() in own or _COMPANION.fullmatch(file.name) or hams.TABLE_NAME.fullmatch(file.name)
    ]
    return sorted({file.absolute(): file for file in filter(None, others + found)}.values())


def _meshes(case_file: Path) -> list[Path | None]:
    """The meshes of a Nemoh run of several bodies, from which their hydrostatics may be needed."""
    with contextlib.suppress(InputError):
        case = Case(plain_text(case_file, lambda _: None))
        return [case.mesh_file(case_file.parent, body) for body in case.meshes if len(case.meshes) > 1]
    return []
