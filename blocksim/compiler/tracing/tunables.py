"""Parameter values that are inputs of the machine code, not constants in it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np

from blocksim.compiler.products import is_wide
from blocksim.model.block import Algorithm, Block
from blocksim.model.parameters import BoundFormula

Key = tuple[str, ...]


def map_tunables(block: Block, change: Callable[[Key, Any], Any]) -> dict[str, Any]:
    """The block's tunable parameters, with `change` applied to each number or array in them."""
    changed: dict[str, Any] = {}
    if isinstance(block, Algorithm):
        return changed
    # A user's subclass may need the matrices of one of our blocks as numbers.
    is_ours = type(block).__module__.startswith("blocksim.")
    for name, declaration in block.declarations().items():
        value = getattr(block, name)
        if isinstance(value, BoundFormula):
            values = {inner: change((name, inner), item) for inner, item in value.values.items()}
            changed[name] = BoundFormula(value.arithmetic, values)
        elif declaration.tunable and value is not None and (is_ours or not declaration.has_fixed_zeros):
            changed[name] = change((name,), value)
    return changed


def tunable_values(block: Block) -> dict[Key, np.ndarray]:
    values: dict[Key, np.ndarray] = {}
    map_tunables(block, lambda key, value: values.setdefault(key, np.asarray(value, dtype=float)))
    return values


def tunable_items(path: str, block: Block) -> Iterator[tuple[Hashable, Any]]:
    """The key and the value of each tunable cell. A wide matrix is one item."""
    for key, values in tunable_values(block).items():
        if is_wide(values):
            yield ("tunable", path, key), values
        else:
            for index, number in enumerate(values.ravel().tolist()):
                yield ("tunable", path, key, index), number


def fixed_zero_parameters(block: Block) -> list[str]:
    """The names of the matrices whose zeros are left out of the equations."""
    return [name for name, declaration in block.declarations().items() if declaration.has_fixed_zeros]


def keeps_zeros(compiled: Block, new: Block) -> bool:
    """Whether `new` has a zero wherever the equations of a block of the same shapes leave a term out."""
    pairs = ((getattr(compiled, name), getattr(new, name)) for name in fixed_zero_parameters(compiled))
    return all(old is value or not value[old == 0].any() for old, value in pairs)


def working_copy(block: Block, **values: Any) -> Block:
    twin = copy.copy(block)
    vars(twin).update(values)
    return twin
