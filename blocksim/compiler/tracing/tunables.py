"""Parameter values that are inputs of the machine code, not constants in it."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from blocksim.model.block import Algorithm, Block
from blocksim.model.parameters import BoundFormula

Key = tuple[str, ...]


def map_tunables(block: Block, change: Callable[[Key, Any], Any]) -> dict[str, Any]:
    """The block's tunable parameters, with `change` applied to each number or array in them."""
    changed: dict[str, Any] = {}
    if isinstance(block, Algorithm):
        return changed
    for name, declaration in block.declarations().items():
        value = getattr(block, name)
        if isinstance(value, BoundFormula):
            values = {inner: change((name, inner), item) for inner, item in value.values.items()}
            changed[name] = BoundFormula(value.arithmetic, values)
        elif declaration.tunable and value is not None:
            changed[name] = change((name,), value)
    return changed


def tunable_values(block: Block) -> dict[Key, np.ndarray]:
    values: dict[Key, np.ndarray] = {}
    map_tunables(block, lambda key, value: values.setdefault(key, np.asarray(value, dtype=float)))
    return values


def working_copy(block: Block, **values: Any) -> Block:
    twin = copy.copy(block)
    vars(twin).update(values)
    return twin
