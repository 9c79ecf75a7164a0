"""Lets a user's file of blocks import the modules that lie beside it."""

from __future__ import annotations

import ast
import contextlib
import importlib
import importlib.machinery
import importlib.util
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path

from blocksim.errors import InputError, Notice

# The folders that were added to the import path, the latest first.
_folders: list[str] = []


def allow_imports_beside(path: Path) -> None:
    """Adds the file's folder to the import path, after the installed packages.

    Coming first, a user's `signal.py` or `control.py` would replace a module that blocksim needs. Among the
    added folders the latest comes first, so that each file gets its own `helpers.py`.
    """
    folder = str(path.parent)
    if folder not in sys.path or folder in _folders:
        _folders[:] = [folder, *(other for other in _folders if other != folder)]
        sys.path[:] = [entry for entry in sys.path if entry not in _folders] + _folders
    importlib.invalidate_caches()
    _forget_namesakes(folder)
    for name in sorted(imported_names([path]) - {path.stem}):
        beside = _origin(name, folder)
        with contextlib.suppress(ImportError, ValueError):
            if beside and (found := importlib.util.find_spec(name)) and found.origin != beside:
                warnings.warn(
                    f"'{path.name}' imports '{name}', which is an installed module, and not '{beside}' "
                    "beside it. If you meant your own, rename it.",
                    Notice,
                    stacklevel=2,
                )


def _origin(name: str, folder: str) -> str | None:
    """The file of the module or package of this name in `folder`, or None."""
    spec = importlib.machinery.PathFinder.find_spec(name, [folder])
    return spec.origin if spec else None


def _forget_namesakes(folder: str) -> None:
    """Makes Python import this folder's modules afresh where an earlier folder had some of the same name.

    The earlier blocks keep the modules that they hold. An import inside one of their functions would get the
    wrong one, so that is refused.
    """
    earlier = [other for other in _folders if other != folder]
    if not earlier:
        return
    files = {name: getattr(module, "__dict__", {}).get("__file__") for name, module in sys.modules.items()}
    loaded = {
        name: Path(file)
        for name, file in files.items()
        if isinstance(file, str)
        and any(str(Path(file).parent) == f or _origin(name.partition(".")[0], f) == file for f in earlier)
    }
    for name in sorted(imported_names(loaded.values(), inside_functions=True)):
        if _origin(name, folder) and (other := next(filter(None, (_origin(name, f) for f in earlier)), None)):
            raise InputError(
                f"'{other}' and '{_origin(name, folder)}' have one name, and a function imports it. "
                "Rename one, or import it at the top of the file."
            )
    clashes = {name for name in loaded if "." not in name and _origin(name, folder)}
    for name in [name for name in sys.modules if name.partition(".")[0] in clashes]:
        del sys.modules[name]


def imported_names(paths: Iterable[Path], inside_functions: bool = False) -> set[str]:
    """The top-level names that the files' import statements give."""
    names = set()
    for path in paths:
        try:
            roots: list[ast.AST] = [ast.parse(path.read_bytes())]
        except (OSError, SyntaxError, ValueError):
            continue  # Running the file reports it.
        if inside_functions:
            roots = [node for node in ast.walk(roots[0]) if isinstance(node, ast.FunctionDef)]
        for node in (node for root in roots for node in ast.walk(root)):
            if isinstance(node, ast.Import):
                names |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.add(node.module.partition(".")[0])
    return names
