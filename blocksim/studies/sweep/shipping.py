"""Pickles the user's blocks with the modules that they use, for a process that cannot import them.

A process that could import them gets them this way too, since their files may be edited during the sweep.
"""

from __future__ import annotations

import functools
import io
import pickle
import sys
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from blocksim.errors import InputError
from blocksim.model import registry
from blocksim.model.block import Block

from .user_code import UserCode, is_compiled

_CachedFunction = type(functools.cache(print))


def pack_blocks(kinds: Sequence[type[Block]], codes: Collection[UserCode]) -> bytes:
    """The block types and the code that they use. Raises InputError if they cannot be pickled."""
    used = {module for code in codes for module in code.modules.values() if not is_compiled(module)}
    imported = {name: module for code in codes for name, module in code.imported.items() if module in used}
    homes = {sys.modules[kind.__module__] for kind in kinds if kind.__module__ in sys.modules}
    # A module that holds something like a lock cannot be pickled, and is left for the worker to import.
    for content, modules in (((kinds, imported), used | homes), ((kinds, {}), homes)):
        try:
            return _dumps(content, modules)
        except Exception as error:  # Pickling runs the objects' own code.
            failure = error
    raise InputError(
        f"your own blocks cannot be sent to another process: {failure}. Run the sweep with one job."
    )


def unpack_blocks(packed: bytes) -> None:
    """Registers what `pack_blocks` gave, and makes its modules the ones that `import` finds."""
    kinds, imported = pickle.loads(packed)
    sys.modules.update(imported)
    for kind in kinds:
        registry.register(kind)


def _dumps(content: Any, modules: set[ModuleType]) -> bytes:
    import cloudpickle

    names = {module.__name__ for module in modules}

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, ModuleType) and value in modules:
                # The contents follow the empty module, so that modules may import each other.
                left_out = ("__builtins__", "__loader__", "__spec__")
                state = {name: item for name, item in vars(value).items() if name not in left_out}
                return _empty_module, (value.__name__,), state
            if isinstance(value, _CachedFunction) and value.__module__ in names:
                return _cached, (value.__wrapped__, value.cache_parameters())
            if isinstance(value, Path):  # Linux cannot make a Windows path.
                return Path, (value.as_posix(),)
            return super().reducer_override(value)

    registered = [module for module in modules if sys.modules.get(module.__name__) is module]
    for module in registered:
        cloudpickle.register_pickle_by_value(module)
    try:
        Pickler(file := io.BytesIO()).dump(content)
        return file.getvalue()
    finally:
        for module in registered:
            cloudpickle.unregister_pickle_by_value(module)


def _empty_module(name: str) -> ModuleType:
    return ModuleType(name)


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)
