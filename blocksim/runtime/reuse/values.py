"""Parts a diagram into its structure, on which machine code depends, and the numbers that a run is given."""

from __future__ import annotations

from collections.abc import Hashable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from blocksim.compiler.build import read_metrics, read_solver
from blocksim.compiler.tracing.flatten import Flat
from blocksim.compiler.tracing.slips import shared_seeds
from blocksim.compiler.tracing.tunables import data_derivations, derived_data, map_tunables, tunable_items
from blocksim.errors import InputError
from blocksim.model.block import Block
from blocksim.model.declared import Declared
from blocksim.model.diagram import Diagram
from blocksim.model.freshness import PartState, versions
from blocksim.model.nesting import Part
from blocksim.model.parameters import BoundFormula
from blocksim.model.settings import Metric, Solver


class Values(NamedTuple):
    """All that may differ between the runs of one compiled diagram."""

    tunables: dict[Hashable, Any]
    """The number in each cell, and the array of each table, by key."""
    solver: Solver
    metrics: dict[str, Metric]
    lasting: list[Any]
    """Those of the settings behind these that must stay as they are throughout a run."""


def tunable_cells(flat: Flat) -> dict[Hashable, Any]:
    """The cells of the parameters that the blocks' equations see as signals."""
    return dict(item for path, each in flat.instances.items() for item in tunable_items(path, each.block))


def values_of(diagram: Diagram, flat: Flat) -> Values:
    """Raises InputError if a setting is wrong."""
    solver, metrics = read_solver(diagram, flat.scope), read_metrics(diagram, flat.scope)
    tunables: dict[Hashable, Any] = tunable_cells(flat)
    lasting = [_without(solver, "stop_time"), [_without(each, "start", "end") for each in metrics.values()]]
    for path, instance in flat.instances.items():
        block = instance.block
        try:
            tunables.update(derived_data(path, block))
        except (ArithmeticError, ValueError) as error:
            reason = getattr(error, "reason", f"{error}. Check its parameters.")
            raise InputError(reason, block=path, parameter=getattr(error, "parameter", None)) from None
        for derivation in data_derivations(block).values():
            names = (name for name in derivation.parameters if not block.declarations()[name].tunable)
            lasting += [_comparable(getattr(block, name), block) for name in names]
    for name, metric in metrics.items():
        tunables |= {("span", name, "start"): metric.start, ("span", name, "end"): metric.end or 0.0}
    return Values(tunables, solver, metrics, lasting)


def _without(settings: Declared, *names: str) -> dict[str, Any]:
    return {name: value for name, value in vars(settings).items() if name not in names}


def late_metrics(diagram: Diagram) -> list[str]:
    """The metrics that are given a start, even if it is zero for now."""
    return [name for name, entry in diagram.metrics.items() if "from" in entry or "start" in entry]


def derived_lengths(block: Block) -> dict[str, list[int]]:
    return {name: list(map(len, getattr(block, name))) for name in data_derivations(block)}


def structure_of(diagram: Diagram, flat: Flat, values: Values) -> list[Any]:
    """All that the equations and their warnings depend on, in a form that can be compared."""
    found: list[Any] = [flat.logged, values.solver.method, values.solver.output_step is None]
    found += [
        (name, metric.signal, metric.stat, metric.magnitude, metric.expression, metric.end is None)
        for name, metric in values.metrics.items()
    ]
    found += [late_metrics(diagram), list(shared_seeds(flat)), diagram.trusted]
    found.append([(path, list(block.parameters)) for path, block in flat.subsystems.items()])
    for path, instance in flat.instances.items():
        block = instance.block
        own = {name: getattr(block, name) for name in block.declarations()}
        own |= map_tunables(block, lambda _, value: np.shape(value)) | derived_lengths(block)
        for derivation in data_derivations(block).values():
            own |= dict.fromkeys(derivation.parameters)
        found.append((path, type(block), instance.sources, instance.control, _comparable(own, block)))
    return found


def _comparable(value: Any, owner: Declared) -> Any:
    match value:
        case dict():
            return {key: _comparable(item, owner) for key, item in value.items()}
        case np.ndarray():
            return value.shape, value.tobytes()
        case Path():
            return versions(value)
        case BoundFormula():
            return value.arithmetic.text, _comparable(value.values, owner)
        case Part():
            return PartState(value, getattr(owner, "parameters", None))
    return value
