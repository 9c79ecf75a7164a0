"""A model diagram as equations, for the blocks that plan or estimate on one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from blocksim.compiler.build import build
from blocksim.compiler.graph import Node
from blocksim.compiler.tracing.flatten import Flat
from blocksim.compiler.tracing.signals import Term, nodes_of
from blocksim.compiler.tracing.tunables import tunable_items
from blocksim.errors import InputError, suggest
from blocksim.model.block import Context
from blocksim.model.diagram import Diagram
from blocksim.model.nesting import BlockEntry, Part, walk
from blocksim.model.parameters import Formula, Number
from blocksim.model.scope import Scope
from blocksim.studies.optimal.plants import Plant, unclipped
from blocksim.studies.probes import cells_of, fill_input_ports, state_names

from ..continuous import Delay


class TracedModel:
    """The `equations` of the diagram `part`, in which Inports and chosen parameters are left open.

    `widths` gives some Inports their widths. `estimated` has a node for each of the diagram parameters in
    `names`, and `nominal` has the values that the diagram gives them.
    """

    def __init__(
        self,
        part: Part,
        overrides: dict[str, Any],
        context: Context,
        widths: Mapping[str, int],
        names: Sequence[str],
    ) -> None:
        drawn = {key: part.document.get(key, empty) for key, empty in (("blocks", {}), ("wires", []))}
        diagram = Diagram.from_dict(drawn, trusted=context.trusted)
        diagram.solver["stop_time"] = context.stop_time
        scope = part.scope(overrides)
        self._context, self._flat = context, Flat(diagram, scope)
        fill_input_ports(self._flat, widths)
        self.equations = build(diagram, analysing=True, flat=self._flat)
        self.graph = graph = self.equations.graph

        self.nominal = np.array([_nominal(scope, name) for name in names])
        self.estimated = [graph.cell("estimated", name) for name in names]
        self._formulas: dict[Node, Node] = {}
        if names:
            symbols = {name: Term(graph, node) for name, node in zip(names, self.estimated)}
            for entry in walk(part.document, scope, subsystems_only=True):
                self._formulas.update(self._open_parameters(entry, symbols, scope))
            self.equations.derivatives = graph.substitute(self.equations.derivatives, dict(self._formulas))
            outputs = [node for nodes in self.equations.outputs.values() for node in nodes]
            used = graph.order(
                [*self.equations.derivatives, *graph.substitute(outputs, dict(self._formulas))]
            )
            for name in (name for name, node in zip(names, self.estimated) if node not in used):
                reason = (
                    f"'{name}' has no effect on the model's equations. Use it in a block, or leave it out."
                )
                raise InputError(reason, parameter="estimated")

    def _open_parameters(
        self, entry: BlockEntry, symbols: Mapping[str, Term], home: Scope
    ) -> Iterator[tuple[Node, Node]]:
        """The cells of a block's tunable values that follow the `symbols`, each with its formula."""
        graph, instance = self.graph, self._flat.instances.get(entry.path)
        if instance is None:
            return
        cells = dict(tunable_items(entry.path, instance.block))
        for name, declaration in entry.declarations().items():
            written: dict[tuple[str, ...], Any] = {}
            if isinstance(declaration, Formula):
                written = {(name, inner): inner for inner in getattr(instance.block, name).values}
            elif isinstance(declaration, Number) and entry.settings.get(name) is not None:
                written = {(name,): entry.settings[name]}
            for key, raw in written.items():
                nodes = nodes_of(graph, entry.scope.traced(raw, symbols, home))
                read = [each for each, symbol in symbols.items() if symbol.node in graph.order(nodes)]
                for index, node in enumerate(nodes if read else ()):
                    # A study's equations hold the matrices of linear blocks as constants.
                    if declaration.has_fixed_zeros or ("tunable", entry.path, key, index) not in cells:
                        raise InputError(
                            f"'{read[0]}' sets '{entry.path}.{name}', which the equations hold as fixed "
                            "numbers. Put its effect in a Gain or an Expression.",
                            parameter="estimated",
                        )
                    yield graph.cell("tunable", entry.path, key, index), node

    def inport(self, name: str) -> list[Node]:
        return cells_of(self.equations, name)

    def outport(self, name: str) -> list[Node]:
        """The elements of an Outport; none if there is no such port."""
        if name not in self._flat.instances:
            return []
        nodes = self.equations.between(self.equations.outputs[self._flat.instances[name].sources["in"]])
        return self.graph.substitute(nodes, dict(self._formulas)) if self._formulas else nodes

    def state_indices(self, plant: Plant) -> list[int]:
        """Where each of the plant's states lies in the Outport `state`. Raises InputError if one does not."""
        state = [unclipped(self.graph, node) for node in self.outport("state")]
        for node in (node for node in plant.states if node not in state):
            index = self.graph.nodes[node][2]
            name, path = state_names(self.equations)[index], self.equations.state_blocks[index]
            if isinstance(getattr(self._flat.instances.get(path), "block", None), Delay):
                raise InputError(
                    f"'{path}' is a Delay, whose state cannot be wired to the Outport 'state'. Put a lag "
                    "in its place, and wire that. For an estimator, delay a known input outside the model, "
                    "and give late readings in its parameter `delay`."
                )
            raise InputError(
                f"the Outport 'state' lacks the state '{name}'. Wire every state to it, unchanged."
            )
        return [state.index(node) for node in plant.states]

    def pass_on_warnings(self, plant: Plant) -> None:
        for warning in self.equations.warnings + plant.warnings:
            is_approximation = warning in self.equations.approximations
            self._context.warn(f"in its model, {warning}", approximation=is_approximation)


def _nominal(scope: Scope, name: str) -> float:
    if name not in scope.names():
        hint = suggest(name, scope.names()) if scope.names() else "Add it to the model's parameters."
        raise InputError(f"'{name}' is not a parameter of the model. {hint}", parameter="estimated")
    value = scope.lookup(name)
    if np.size(value) != 1:
        reason = f"'{name}' is a list. Give each number that is to be estimated a parameter of its own."
        raise InputError(reason, parameter="estimated")
    return float(np.ravel(value)[0])
