"""Finds block types by name, through the entry-point group `blocksim.blocks` and `register`."""

from __future__ import annotations

import functools
import importlib
import importlib.metadata
import importlib.util
import inspect
import pkgutil
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from blocksim.errors import InputError, suggest

from .block import Block
from .neighbours import allow_imports_beside

AnyBlock = TypeVar("AnyBlock", bound=type[Block])

_registered: dict[str, type[Block]] = {}
_files: list[Path] = []


def register(block_type: AnyBlock) -> AnyBlock:
    """Makes a block class known by its name, so that diagrams can use it. It works as a decorator.

    `block_type` is a subclass of `Block`, and is returned; anything else raises InputError. It takes the
    place of any installed block type of the same name.

    Examples
    --------
    >>> @blocksim.register
    ... class Square(blocksim.Block):
    ...     def output(self, t, x, u):
    ...         return u**2
    >>> blocksim.Diagram().add("power", "Square")
    'power'
    """
    if not (isinstance(block_type, type) and issubclass(block_type, Block)):
        raise InputError(f"{block_type!r} is not a block type. Give a subclass of blocksim.Block.")
    _registered[block_type.__name__] = block_type
    return block_type


def register_file(path: Path) -> None:
    """Runs a user's Python file and registers the blocks that it defines. It may import its neighbours."""
    path = path.resolve()
    if path in _files:
        return
    name = f"blocksim_user_{len(_files)}"
    # As a package, it can also write `from . import helpers`.
    spec = importlib.util.spec_from_file_location(name, path, submodule_search_locations=[str(path.parent)])
    if spec is None or spec.loader is None or not path.is_file():
        raise InputError(f"'{path}' is not a Python file. Give the .py file that defines the blocks.")
    allow_imports_beside(path)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise InputError(f"'{path}' failed to load: {type(error).__name__}: {error}") from error
    _files.append(path)
    for block_type in _defined_in(module):
        register(block_type)


def registered_files() -> list[Path]:
    """The files given to `register_file`, which another process must load as well."""
    return list(_files)


def block_types() -> dict[str, type[Block]]:
    """Every known block type by name."""
    return _installed() | _registered


def lookup(name: str) -> type[Block] | None:
    """The block type of this name, or None."""
    return _registered.get(name) or _installed().get(name)


def find(name: str) -> type[Block]:
    """The block type of this name. Raises InputError, with a suggestion, if there is none."""
    if found := lookup(name):
        return found
    hint = suggest(name, block_types())
    if not hint.startswith("Did"):
        hint = "`blocksim blocks` lists the types; load your own with --blocks FILE.py."
    raise InputError(f"there is no block type '{name}'. {hint}")


@functools.cache
def _installed() -> dict[str, type[Block]]:
    found: dict[str, type[Block]] = {}
    # Ours load first, so that a block we add later never displaces a user's of the same name.
    points = importlib.metadata.entry_points(group="blocksim.blocks")
    for point in sorted(points, key=lambda point: (not point.module.startswith("blocksim."), point.name)):
        try:
            target = point.load()
            types = [target] if isinstance(target, type) else list(_found_under(target))
        except Exception as error:
            warnings.warn(f"the block package '{point.value}' failed to load: {error!r}", stacklevel=2)
            continue
        found |= {block_type.__name__: block_type for block_type in types}
    return found


def _found_under(module: ModuleType) -> Iterator[type[Block]]:
    yield from _defined_in(module)
    for child in pkgutil.iter_modules(getattr(module, "__path__", ())):
        if not child.name.startswith("_"):
            yield from _found_under(importlib.import_module(f"{module.__name__}.{child.name}"))


def _defined_in(module: ModuleType) -> Iterator[type[Block]]:
    """The block types that a module defines, less those named with `_` or marked `abstract = True`."""
    for name, value in vars(module).items():
        is_block = inspect.isclass(value) and value.__module__ == module.__name__ and issubclass(value, Block)
        if is_block and not name.startswith("_") and not vars(value).get("abstract"):
            yield value
