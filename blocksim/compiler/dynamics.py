"""What one run must compute: the diagram's equations, its logged signals and its metrics."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .equations import Equations, Meter, Store
from .graph import JUMPS, Node
from .tracing.signals import Term, choose, nodes_of, traced


class MetricPlace(NamedTuple):
    """A metric's figure comes from a slice of `finals`, or else of `extremes`."""

    meter: Meter
    is_extreme: bool
    places: slice


@dataclass
class Dynamics:
    """Lists of nodes between events, but for the stores. The largest value of each of `extremes` is kept."""

    derivatives: list[Node]
    state_names: list[str]
    initial: dict[Node, Node]
    jumps: list[Store]
    latches: list[Store]
    watched: list[Node]
    taps: list[Node]
    logs: list[Node]
    extremes: list[Node]
    finals: list[Node]
    columns: dict[str, slice]
    metric_places: dict[str, MetricPlace]
    settles_twice: bool
    slidable: frozenset[Node]
    """The diagram's own switches that cannot slide yet."""
    sliding: frozenset[Node] = frozenset()
    """Those that can."""
    released: frozenset[Node] = frozenset()
    """Corners, and switches inside derivatives, that cause no events."""


def dynamics_of(equations: Equations, signals: Sequence[str]) -> Dynamics:
    dynamics = Dynamics(
        derivatives=list(equations.derivatives),
        state_names=list(equations.state_blocks),
        initial=dict(equations.initial),
        jumps=list(equations.jumps),
        latches=equations.latches,
        watched=list(equations.watched),
        taps=[tap.signal for tap in equations.taps.values()],
        logs=[],
        extremes=[],
        finals=[],
        columns={},
        metric_places={},
        settles_twice=equations.settles_twice,
        slidable=frozenset(node for node, (op, _, _) in enumerate(equations.graph.nodes) if op in JUMPS),
    )
    for signal in signals:
        name, nodes = equations.signal(signal)
        if name not in dynamics.columns:
            dynamics.columns[name] = slice(1 + len(dynamics.logs), 1 + len(dynamics.logs) + len(nodes))
            dynamics.logs += nodes
    for name, meter in equations.meters.items():
        dynamics.metric_places[name] = _add_metric(dynamics, equations, name, meter)
    return dynamics


def _add_metric(dynamics: Dynamics, equations: Equations, name: str, meter: Meter) -> MetricPlace:
    graph, metric = equations.graph, meter.metric
    graph.owner = equations.flat.find(metric.signal)[1][0]
    time, signal = Term(graph, graph.time), traced(graph, meter.signal)
    over = 0.0 if metric.end is None else time >= metric.end
    active = (time >= metric.start if metric.start else 1.0) * (1 - over)
    if metric.stat in ("min", "max", "peak"):
        senses = {"min": [-1], "max": [1], "peak": [1, -1]}[metric.stat]
        nodes = nodes_of(graph, [np.where(active, sense * signal, -math.inf) for sense in senses])
        dynamics.extremes += nodes
        return MetricPlace(meter, True, slice(len(dynamics.extremes) - len(nodes), len(dynamics.extremes)))
    if metric.stat != "final":
        # The solver carries the integral, to its own tolerance.
        figure = graph.state(len(dynamics.derivatives))
        dynamics.derivatives += nodes_of(graph, np.where(active, signal ** (1 + (metric.stat == "rms")), 0.0))
        dynamics.state_names.append(graph.owner)
        dynamics.initial[figure] = graph.zero
    elif metric.end is None:
        figure = signal.node
    else:
        taken, value = (Term(graph, graph.cell("metric", name, part)) for part in ("taken", "value"))
        figure = choose(taken, value, signal).node
        # `taken` waits for the commit, so that the value is the one after the event.
        settled = over * (1 - Term(graph, equations.flags[0]))
        dynamics.jumps += [(value.node, figure), (taken.node, nodes_of(graph, settled)[0])]
        dynamics.watched += nodes_of(graph, over)
        dynamics.settles_twice = True
    dynamics.finals.append(figure)
    return MetricPlace(meter, False, slice(len(dynamics.finals) - 1, len(dynamics.finals)))
