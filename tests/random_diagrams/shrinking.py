"""Cuts a failing case down, by steps that keep it well posed."""

import copy
from collections.abc import Callable, Iterator

import networkx

from .builder import Case


def shrink(case: Case, fails: Callable[[Case], bool]) -> Case:
    """The case with blocks, metrics and logged signals dropped for as long as `fails` holds."""
    while smaller := next(filter(fails, filter(_is_observed, _reductions(case))), None):
        case = smaller
    return case


def _is_observed(case: Case) -> bool:
    watched = case.variant[1].get("signal")
    has_output = case.content["log"] or case.content["metrics"]
    return bool(has_output) and (not watched or _block(watched) in case.content["blocks"])


def _block(end: str) -> str:
    return end.partition(".")[0]


def _reductions(case: Case) -> Iterator[Case]:
    """Drops a block with all that it feeds, or bypasses one, or drops a metric or a logged signal."""
    content = case.content
    graph = networkx.DiGraph((_block(wire["from"]), _block(wire["to"])) for wire in content["wires"])
    graph.add_nodes_from(content["blocks"])
    for group in sorted(
        dict.fromkeys(frozenset({name} | networkx.descendants(graph, name)) for name in graph),
        key=len,
        reverse=True,
    ):
        yield _without(case, group)
    for name in content["blocks"]:
        output = case.signals.get(f"{name}.out")
        in_loop = any(networkx.has_path(graph, after, name) for after in graph.successors(name))
        if not output or in_loop or content["blocks"][name]["type"] in ("Mux", "Selector"):
            continue
        for source in (case.signals[wire["from"]] for wire in content["wires"] if _block(wire["to"]) == name):
            # What it feeds was chosen for its unit and traits, and a gate for where its edges lie.
            gates = any(
                w["from"] == output.name and w["to"].endswith(("enable", "trigger", "reset"))
                for w in content["wires"]
            )
            if source.unit == output.unit and source.traits <= output.traits and not gates:
                rewired = copy.deepcopy(case)
                for wire in rewired.content["wires"]:
                    if wire["from"] == output.name:
                        wire["from"] = source.name
                yield _without(rewired, frozenset({name}))
    for key in ("metrics", "log"):
        for name in content[key]:
            smaller = copy.deepcopy(case)
            entries = smaller.content[key]
            (entries.pop if key == "metrics" else entries.remove)(name)
            yield smaller


def _without(case: Case, names: frozenset[str]) -> Case:
    case = copy.deepcopy(case)
    content = case.content
    content["blocks"] = {name: block for name, block in content["blocks"].items() if name not in names}
    content["wires"] = [wire for wire in content["wires"] if _block(wire["to"]) not in names]
    content["log"] = [signal for signal in content["log"] if _block(signal) not in names]
    content["metrics"] = {
        name: m for name, m in content["metrics"].items() if _block(m["signal"]) not in names
    }
    return case
