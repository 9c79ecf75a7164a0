"""Solves a generated diagram with nothing of blocksim, by Euler's method with a small fixed step.

The blocks' lines are joined into one Python loop. Each step follows docs/semantics.md: outputs in the order
of the wires, jumps until nothing changes, the log, and then the states. All errors vanish with the step.
"""

import math
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import networkx
import numpy as np

from .builder import TICK, Case
from .equations import COMMON_DEFAULTS, DEFAULTS, EQUATIONS, WHOLE_VECTORS, Code, edge, functions

# A smeared jump is mostly over after this many steps.
SMEAR_STEPS = 8

LOOP = """\
def run(h, nudge, noise, steps, every):
    rows, later, traces = [], [], []
{start}
    for k in range(steps):
        t = k * h
        again = True
        while again:
            again = False
{output}
{jump}
        if k % every == 0: rows.append(({logged}))
        elif k % every == {smear}: later.append(({logged}))
        traces += ({measured})
{advance}
    return rows, later, traces
"""


@dataclass
class Solution:
    """By name, each logged signal's rows or each metric's value, and the same a few steps `later`."""

    values: dict[str, np.ndarray]
    later: dict[str, np.ndarray]


class Root:
    """Finds y = g(y) for a falling g by secant steps, with bisection where one would leave the bracket."""

    TOLERANCE = 1e-9

    def __init__(self) -> None:
        self.low, self.high, self.last = -math.inf, math.inf, (math.nan, math.nan)

    def improve(self, y: float, excess: float) -> float:
        """The next guess, given g(y) - y. The solution lies between y and g(y)."""
        self.low, self.high = max(self.low, min(y, y + excess)), min(self.high, max(y, y + excess))
        change = self.last[1] - excess
        guess = y + excess * (y - self.last[0]) / change if change else math.nan
        self.last = y, excess
        return guess if self.low <= guess <= self.high else (self.low + self.high) / 2


class Reference:
    """A case's diagram as Python `source`. `noise(seed, distribution)` gives a Noise block's samples."""

    def __init__(self, case: Case, noise: Callable[[int, str], list[float]]) -> None:
        self.content, self.noise = case.content, noise
        self.level = _Level(case.content, "", case.content["parameters"], case.authority)
        code = self.level.code()
        self.source = LOOP.format(
            start=_indent(code.start, 1),
            output=_indent(code.output, 3),
            jump=_indent(code.jump, 3),
            advance=_indent(code.advance, 2),
            smear=SMEAR_STEPS,
            logged="".join(f"{self.level.variable(name)}, " for name in self.content["log"]),
            measured="".join(
                f"{self.level.variable(m['signal'])}, " for m in self.content["metrics"].values()
            ),
        )
        self.compiled = compile(self.source, "<reference>", "exec")

    def run(self, steps_in_a_tick: int, nudge: float = 0.0) -> Solution:
        """Solves it with an even number of steps in a tick. A `nudge` moves thresholds and metrics' spans.

        Raises ArithmeticError if a value overflows.
        """
        h, solver = TICK / steps_in_a_tick, self.content["solver"]
        last = round(solver["stop_time"] / h)
        names = functions(nudge) | {"Root": Root}
        exec(self.compiled, names)
        rows, later, traces = names["run"](
            h, nudge, self.noise, last + 1 + (nudge > 0), round(solver["output_step"] / h)
        )
        values, following = (
            dict(zip(self.content["log"], np.array(table, float).T)) for table in (rows, later)
        )
        metrics = self.content["metrics"]
        for index, (name, metric) in enumerate(metrics.items()):
            span = [
                round(self.level.value(metric.get(end, default)) / h)
                for end, default in (("from", 0), ("to", last * h))
            ]
            first, final = (step and step + int(np.sign(nudge)) for step in span)
            values[name] = following[name] = _measure(
                metric["stat"], np.array(traces[index :: len(metrics)][first : final + 1], float)
            )
        return Solution(values, following)


def _measure(stat: str, trace: np.ndarray) -> np.ndarray:
    integrals = {"mean": trace[:-1].mean(), "rms": np.sqrt(np.mean(trace[:-1] ** 2))}
    extremes = {"min": trace.min(), "max": trace.max(), "peak": np.abs(trace).max()}
    return np.array([(integrals | extremes | {"final": trace[-1]})[stat]])


def _indent(lines: str, depth: int = 1) -> str:
    return textwrap.indent(lines, "    " * depth)


def _when(test: str, lines: str) -> str:
    return f"if {test}:\n{_indent(lines)}" if lines.strip() else ""


def _join(*pieces: str) -> str:
    return "\n".join(piece for piece in pieces if piece)


class _Level:
    """The blocks of a diagram or of one subsystem. Variables are named `prefix + block_port__element`."""

    def __init__(
        self,
        content: dict[str, Any],
        prefix: str,
        parameters: dict[str, float],
        authority: dict[str, float],
        triggered: bool = False,
    ) -> None:
        self.blocks, self.prefix, self.parameters = content["blocks"], prefix, parameters
        self.authority, self.triggered = authority, triggered
        self.sources: dict[str, dict[str, str]] = {name: {} for name in self.blocks}
        for wire in content["wires"]:
            block, port = wire["to"].split(".")
            self.sources[block][port] = wire["from"]

    def variable(self, signal: str, element: int = 0) -> str:
        return f"{self.prefix}{signal.replace('.', '_')}__{element}"

    def value(self, given: Any) -> Any:
        if isinstance(given, list):
            return [self.value(item) for item in given]
        is_formula = isinstance(given, str) and re.match(r"-?\d|t0\+", given)
        return eval(given, dict(self.parameters)) if is_formula else given

    def code(self) -> Code:
        """The lines of all blocks, with outputs in the order of the wires and algebraic loops solved."""
        codes = {
            name: self._block(name)
            for name, block in self.blocks.items()
            if block["type"] not in ("Inport", "Outport")
        }
        graph = networkx.DiGraph()
        graph.add_nodes_from(codes)
        for name, code in codes.items():
            if code.direct:
                graph.add_edges_from((feeder, name) for feeder in self._feeders(name) if feeder in codes)
        groups, outputs = networkx.condensation(graph), []
        for group in networkx.topological_sort(groups):
            members = [name for name in codes if name in groups.nodes[group]["members"]]
            outputs.append(codes[members[0]].output if len(members) == 1 else self._loop(members, codes))
        start, advance, jump = (
            _join(*(getattr(code, part) for code in codes.values())) for part in ("start", "advance", "jump")
        )
        return Code(_join(*outputs), start, advance, jump)

    def _feeders(self, name: str) -> list[str]:
        return [source.partition(".")[0] for source in self.sources[name].values()]

    def _loop(self, members: list[str], codes: dict[str, Code]) -> str:
        """The generator lists a loop's blocks in order from its junction, whose output is the unknown."""
        y, guess = self.variable(f"{members[0]}.out"), f"{members[0]}_guess"
        codes[members[0]].start += f"\n{guess} = 0.0"
        body = _join(
            f"{y} = {guess}",
            *(codes[name].output for name in [*members[1:], members[0]]),
            f"if abs({y} - {guess}) < Root.TOLERANCE: break",
            f"{guess} = root.improve({guess}, {y} - {guess})",
        )
        return f"root = Root()\nfor _ in range(200):\n{_indent(body)}\nelse: raise ArithmeticError('no root')"

    def _params(self, name: str) -> dict[str, Any]:
        block = self.blocks[name]
        given = {
            key: value if key == "expression" else self.value(value) for key, value in block["params"].items()
        }
        params = COMMON_DEFAULTS | DEFAULTS.get(block["type"], {}) | given
        if params["sample_time"] == -1:
            params["sample_time"] = self._params(self._feeders(name)[0])["sample_time"]
        return params | ({"authority": self.authority[name]} if name in self.authority else {})

    def _width(self, name: str) -> int:
        """The generator's vectors lie on chains that start at a Mux, and have two elements."""
        seen = set()
        while (
            name not in seen
            and self.blocks[name]["type"] not in ("Mux", "Demux", "Selector")
            and "in" in self.sources[name]
        ):
            seen.add(name)
            name = self.sources[name]["in"].partition(".")[0]
        return 2 if self.blocks[name]["type"] == "Mux" else 1

    def _block(self, name: str) -> Code:
        kind, params = self.blocks[name]["type"], self._params(name)
        if kind == "Expression":
            for word in params["inputs"]:
                params["expression"] = re.sub(rf"\b{word}\b", f"${word}", params["expression"])
            for word, value in self.parameters.items():
                params["expression"] = re.sub(rf"\b{word}\b", repr(value), params["expression"])
        code = self._subsystem(name, params) if kind == "Subsystem" else EQUATIONS[kind](params)
        if params["sample_time"] and not self.triggered:
            # The output is also computed at 0. In a subsystem it is zero until the first hit.
            hit = "k >= $first_hit and (k - $first_hit) % $hit_steps == 0"
            timing = (
                "$first_hit = round($sample_offset / h); $hit_steps = round($sample_time / h); $out = 0.0"
            )
            code = Code(
                _when(f"k == 0 or {hit}", code.output),
                _join(code.start, timing),
                _when(hit, code.advance),
                direct=code.direct,
            )
        elements = range(1 if kind in WHOLE_VECTORS else self._width(name))
        output, start, advance, jump = (
            _join(*(self._bind(lines, name, params, element) for element in elements))
            for lines in (code.output, code.start, code.advance, code.jump)
        )
        return Code(output, start, advance, jump, code.direct)

    def _bind(self, lines: str, name: str, params: dict[str, Any], element: int) -> str:
        def meaning(match: re.Match[str]) -> str:
            word, _, index = match[1].partition("__")
            if word in self.sources[name] or word not in params:
                return self.variable(self.sources[name].get(word, f"{name}.{word}"), int(index or element))
            value = params[word]
            if word == "gain" and isinstance(value, list):
                value = value[element]
            return f"({value!r})".replace("[", "(").replace("]", ",)")

        return re.sub(r"\$(\w+)", meaning, lines)

    def _subsystem(self, name: str, params: dict[str, Any]) -> Code:
        """A subsystem with one Inport, its first block, and one Outport, its last."""
        level = _Level(params["diagram"], f"{name}_", self.parameters, {}, "trigger" in params)
        inner, (inport, *_, outport) = level.code(), level.blocks
        settings, result = level._params(outport), level.variable(level.sources[outport]["in"])
        compute = _join(f"{level.variable(f'{inport}.out')} = ${inport}", inner.output)
        start = _join(inner.start, f"$held = {settings['initial']}; $ran = False")
        if "trigger" in params:
            fire = _join(compute, f"$held = {result}; again = True", inner.advance)
            return Code(
                f"${outport} = $held",
                start,
                jump=_join(edge("trigger", params["trigger"]), _when("$edge", fire)),
                direct=False,
            )
        idle = "$held" if settings["when_disabled"] == "hold" else settings["initial"]
        output = _join(
            _when("$enable > 0", _join(compute, f"${outport} = {result}")), f"else: ${outport} = {idle}"
        )
        advance = _when("$enable > 0", _join(f"$held = {result}; $ran = True", inner.advance))
        if params["enable"] == "reset":
            advance += "\nel" + _when("$ran", _join(inner.start, "$ran = False"))
        return Code(output, start, advance)
