"""Puts the numbers of wide matrices where machine code reads them."""

from __future__ import annotations

import operator
from collections.abc import Hashable
from typing import Any

import numpy as np

from blocksim.compiler.products import Product, Tunables, Weights


class _Reads(dict[Hashable, Any]):
    """The tunable values that have been asked for."""

    def __init__(self, tunables: Tunables) -> None:
        self._tunables = tunables

    def __missing__(self, key: Hashable) -> Any:
        return self.setdefault(key, self._tunables[key])


class Matrices:
    """For one run, the places in memory that depend on each array of weights, and the packed matrices."""

    def __init__(self) -> None:
        self._products: dict[Weights, dict[Product, int]] = {}
        self._entries: dict[Weights, dict[int, int]] = {}
        self._packed: dict[Product, tuple[np.ndarray, np.ndarray]] = {}
        # What each array's places were last filled from.
        self._reads: dict[Weights, _Reads] = {}

    def copy(self) -> Matrices:
        """One that goes its own way from here. The packed matrices are shared, since they never change."""
        twin = Matrices()
        twin._products = {weights: dict(places) for weights, places in self._products.items()}
        twin._entries = {weights: dict(places) for weights, places in self._entries.items()}
        twin._packed, twin._reads = dict(self._packed), dict(self._reads)
        return twin

    def add(self, key: tuple[Any, ...], place: int) -> None:
        """Notes the layout's place for `("matrix", product)` or `("entry", weights, index)`."""
        self._reads.pop(key[1].weights if key[0] == "matrix" else key[1], None)
        if key[0] == "matrix":
            self._products.setdefault(key[1].weights, {})[key[1]] = place
        else:
            self._entries.setdefault(key[1], {})[key[2]] = place

    def fill(self, memory: np.ndarray, tunables: Tunables) -> None:
        """Writes those of the places that are new, or that depend on a tunable value that is."""
        for weights in self._products | self._entries:
            reads = self._reads.get(weights)
            if reads is not None and all(map(operator.is_, map(tunables.__getitem__, reads), reads.values())):
                continue
            self._reads[weights] = reads = _Reads(tunables)
            values, entries = weights.values(reads), self._entries.get(weights, {})
            memory[list(entries.values())] = values.flat[list(entries)]
            for product, place in self._products.get(weights, {}).items():
                if product not in self._packed or self._packed[product][0] is not values:
                    self._packed[product] = values, product.packed(values)
                memory.view(np.int64)[place] = self._packed[product][1].ctypes.data
