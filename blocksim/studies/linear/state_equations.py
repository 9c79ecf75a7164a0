"""The states that some signals depend on, and how each of them moves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from blocksim.compiler.callees import AlgorithmCall
from blocksim.compiler.equations import Equations
from blocksim.compiler.graph import Node
from blocksim.compiler.tracing.rates import assign_rates
from blocksim.errors import InputError
from blocksim.studies.probes import state_names


class Motion:
    """The part of the equations behind `roots`, with the leaves in `fixed` replaced.

    `states` names the continuous states, which have `rates`, and then the sampled ones, which have `updates`.
    `roots` and `updates` are as at a hit of every clock. `rates` are as between hits, and so read the cells
    in `held`, which gives the value that each takes at a hit. The outputs of `algorithms` stay as they are.
    """

    def __init__(self, equations: Equations, roots: Sequence[Node], fixed: Mapping[Node, Node]) -> None:
        self._equations, self._graph = equations, equations.graph
        graph = self._graph
        self._between = dict(fixed) | dict.fromkeys(equations.flags, graph.zero)
        self._at_hit = self._between | dict.fromkeys(equations.clocks.values(), graph.one)
        self._latches = dict(equations.latches)
        self._calls = self._silence_algorithms()
        for cell, value in self._latches.items():
            if self._key(cell)[0] == "held" and not equations.flat.instances[self._key(cell)[1]].sources:
                (self._between[cell],) = graph.substitute([value], self._at_hit)
        self.roots = graph.substitute(roots, self._at_hit)
        self.held: dict[Node, Node] = {}
        self.algorithms: set[Node] = set()
        self._rates: dict[Node, Node] = {}
        self._updates: dict[Node, Node] = {}
        self._gather(roots, dict(fixed))

        names = state_names(equations)
        flowing, sampled = sorted(self._rates, key=self._key), sorted(self._updates, key=self._key)
        self.states = {state: names[self._key(state)] for state in flowing}
        self.states |= {cell: "{1}[{2}]".format(*self._key(cell)) for cell in sampled}
        self.rates = [self._rates[state] for state in flowing]
        self.updates = [self._updates[cell] for cell in sampled]

    def _key(self, leaf: Node) -> Any:
        return self._graph.nodes[leaf][2]

    def _silence_algorithms(self) -> dict[Node, Node]:
        """Puts each one's held outputs for its results, and returns the call behind each of those cells."""
        graph, calls = self._graph, {}
        for cell, value in self._latches.items():
            op, args, _ = graph.nodes[value]
            if self._key(cell)[0] == "held" and op == "select" and graph.op(args[1]) == "result":
                call = graph.nodes[args[1]][1][0]
                if isinstance(graph.nodes[call][2], AlgorithmCall):
                    self._at_hit[value], calls[cell] = cell, call
        return calls

    def _gather(self, roots: Sequence[Node], fixed: dict[Node, Node]) -> None:
        graph, equations = self._graph, self._equations
        following = dict(equations.commits)
        fixed |= {self._latches[cell]: cell for cell in self._calls}
        seen: dict[Node, Node] = {}
        pending = list(roots)
        while pending:
            # With the flags left open, a sampled output shows both its held cell and its new value.
            nodes = graph.order(graph.substitute(pending, fixed), seen)
            seen |= dict(zip(nodes, nodes))
            pending = []
            for node in nodes:
                op, _, key = graph.nodes[node]
                if op == "delayed":
                    raise InputError("its delay has no linear model. Use a fixed Delay.", block=key[0])
                if op == "state":
                    (self._rates[node],) = graph.substitute([equations.derivatives[key]], self._between)
                    pending.append(equations.derivatives[key])
                elif node in self._calls:
                    self.algorithms.add(self._calls[node])
                elif op == "cell" and key[0] in ("held", "state") and self._is_sampled(key[1]):
                    latch = self._latches[following[node] if key[0] == "state" else node]
                    (value,) = graph.substitute([latch], self._at_hit)
                    if key[0] == "held":
                        self.held[node] = value
                    elif value != following[node]:
                        self._updates[node] = value
                    pending.append(latch)

    def _is_sampled(self, path: str) -> bool:
        """A sampled source counts as still."""
        instance = self._equations.flat.instances[path]
        if instance.triggered:
            raise InputError(
                "it runs on a trigger, and so has no linear model. Cut the loop after it with --open.",
                block=path.rstrip("/"),
            )
        return instance.block.sample_time != 0 and bool(instance.sources)

    def changes_at_rest(self) -> list[Node]:
        """Zero for every state when nothing moves, whatever the clocks."""
        graph = self._graph
        sampled = list(self.states)[len(self.rates) :]
        steps = [graph.make("sub", update, cell) for cell, update in zip(sampled, self.updates)]
        return [*graph.substitute(self.rates, dict(self.held)), *steps]

    def sample_time(self) -> float:
        """The one period of its sampled blocks, or 0 if there are none."""
        equations = self._equations
        rates = assign_rates(equations.flat.instances, equations.solver)
        used = {rates[self._key(cell)[1]]: self._key(cell)[1] for cell in [*self.held, *self._updates]}
        if len(used) > 1:
            listed = ", ".join(
                f"'{block}' every {rate.period:g} s" + (f" from {rate.offset:g} s" if rate.offset else "")
                for rate, block in list(used.items())[:4]
            )
            raise InputError(
                f"a linear model has one sample time, but the outputs depend on {listed}. Give them one "
                "rate, or leave some out with --open."
            )
        return next(iter(used)).period if used else 0.0
