"""Finds the width of every signal, by tracing blocks until the widths agree."""

from __future__ import annotations

import heapq

import networkx as nx

from blocksim.errors import InputError, Problems, WidthError, is_width_error

from .flatten import Port
from .trace import Tracer

_GUESSES = (1, 2, 3, 4, 6, 8, 12, 64)
_MOST_ROUNDS = 12


def infer_widths(tracers: dict[str, Tracer]) -> None:
    """Leaves every tracer with its outputs traced.

    In a feedback loop some input is needed before its source is traced. It is guessed, and the block is
    traced again if the guess proves wrong.
    """
    flow = nx.DiGraph()
    flow.add_nodes_from(tracers)
    for path, tracer in tracers.items():
        flow.add_edges_from((path, feeder) for feeder, _ in tracer.instance.sources.values())
    order = list(nx.dfs_postorder_nodes(flow))
    rank = {path: index for index, path in enumerate(order)}
    known: dict[Port, int] = {}
    errors: dict[str, InputError] = {}
    queue = [(0, index) for index in range(len(order))]
    waiting = set(order)
    while queue:
        round_, index = heapq.heappop(queue)
        path = order[index]
        waiting.remove(path)
        tracer = tracers[path]
        errors.pop(path, None)
        shapes = tracer.output_shapes
        if error := _trace(tracer, known):
            errors[path] = error
            if not _trace_as_declared(tracer, known):
                continue
        changed = {(path, port): len(nodes) for port, nodes in tracer.outputs.items()}
        if tracer.output_shapes == shapes:
            changed = {port: width for port, width in changed.items() if known.get(port) != width}
        known |= changed
        for follower in flow.predecessors(path) if changed else ():
            if follower not in waiting and (follower in errors or not _agrees(tracers[follower], known)):
                if round_ > _MOST_ROUNDS + len(order) // 2 or (
                    round_ > _MOST_ROUNDS and max(changed.values()) > round_
                ):
                    raise WidthError(
                        "the width of its signal grows each time round a loop. Select part of it.", block=path
                    )
                waiting.add(follower)
                heapq.heappush(queue, (round_ + (rank[follower] <= index), rank[follower]))
    if errors:
        raise Problems(_first_causes(errors, flow, tracers))


def _agrees(tracer: Tracer, known: dict[Port, int]) -> bool:
    sources = tracer.instance.sources
    widths = (known.get(sources[port], len(nodes)) == len(nodes) for port, nodes in tracer.inputs.items())
    return all(widths) and tracer.input_shapes == tracer.arriving_shapes()


def _trace(tracer: Tracer, known: dict[Port, int]) -> InputError | None:
    sources = tracer.instance.sources
    widths = {port: known[source] for port, source in sources.items() if source in known}
    first_error = None
    for guess in _GUESSES if len(widths) < len(sources) else (1,):
        try:
            with tracer.blamed():
                needed = tracer.block.input_widths() if len(widths) < len(sources) else {}
            tracer.trace_outputs(dict.fromkeys(sources, guess) | dict(needed) | widths)
            return None
        except InputError as error:
            first_error = first_error or error
            # A user's block has no WidthError to raise, so any of its errors may be about the guess.
            if not (is_width_error(error) or tracer.runs_user_code):
                break
    return first_error


def _trace_as_declared(tracer: Tracer, known: dict[Port, int]) -> bool:
    """A wrong width may come from a guess upstream, which only this block's outputs can put right."""
    try:
        with tracer.blamed():
            needed = dict(tracer.block.input_widths())
        found = {port: known.get(source, 1) for port, source in tracer.instance.sources.items()}
        if needed:
            tracer.trace_outputs(found | needed)
    except InputError:
        return False
    return bool(needed)


def _first_causes(
    errors: dict[str, InputError], flow: nx.DiGraph, tracers: dict[str, Tracer]
) -> list[InputError]:
    """Leaves out the errors that may only follow from a failure upstream, which left a width unknown.

    Those are the width errors, and any error of a user's block that lies downstream of another failure.
    """
    downstream: set[str] = set()
    if any(tracers[path].runs_user_code for path in errors):
        downstream = downstream.union(*(nx.ancestors(flow, path) for path in errors))
    others = {path: error for path, error in errors.items() if not is_width_error(error)}
    certain = [e for path, e in others.items() if not (tracers[path].runs_user_code and path in downstream)]
    first = [
        e for path, e in errors.items() if path in others or not errors.keys() & set(flow.successors(path))
    ]
    return list({str(error): error for error in certain or first or errors.values()}.values())
