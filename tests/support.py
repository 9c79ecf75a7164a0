"""Helpers that the tests share."""

from pathlib import Path

import pytest

import blocksim

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
RELEASE_1_0 = ROOT / "tests/compatibility/release_1_0"


def shared(relative):
    """A public data file, or a skip where the folder is absent."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is absent")
    return path


def example(name, **settings):
    """An example with some values changed. `block__setting` stands for `block.setting`."""
    diagram = blocksim.load(name)
    for key, value in settings.items():
        diagram.set(key.replace("__", "."), value)
    return diagram


TIGHT = {"rtol": 1e-9, "atol": 1e-11}


def sketch(blocks, wires="", **solver):
    """A diagram from `{"name": "Type" or (Type, params)}` and chains of wires such as "a b c.in2, d c.in1".

    Tolerances are tight, unless they are given.
    """
    diagram = blocksim.Diagram(solver=TIGHT | solver)
    for name, entry in blocks.items():
        diagram.add(name, *(entry if isinstance(entry, tuple) else (entry,)))
    for chain in wires.split(","):
        ends = chain.split()
        for index, (source, target) in enumerate(zip(ends, ends[1:])):
            diagram.connect(source.partition(".")[0] if index else source, target)
    return diagram


def formula(expression, *inputs):
    return "Expression", {"inputs": list(inputs), "expression": expression}


def respond(block, source, **solver):
    """The times and a block's output, when an expression in t feeds it."""
    diagram = sketch({"u": formula(source), "y": block}, "u y", **solver)
    result = blocksim.simulate(diagram, ["y"])
    return result.time, result["y"]


def inner(blocks, wires=""):
    """The content of a Subsystem."""
    content = sketch(blocks, wires).to_dict()
    return {key: content[key] for key in ("blocks", "wires")}


EVERY_METHOD = pytest.mark.parametrize("method", ["rk4", "rk23", "rk45", "stiff", "auto"])
ADAPTIVE_METHODS = pytest.mark.parametrize("method", ["rk23", "rk45", "stiff", "auto"])
DEFAULTS = {"rtol": 1e-6, "atol": None}
"""The solver's own tolerances, in place of the tight ones."""


def area(source, **solver):
    """The integral of an expression in t."""
    return respond("Integrator", source, **solver)[1][-1]


def run(blocks, wires="", **solver):
    """Simulates a sketch at the solver's own tolerances, with every block logged."""
    return blocksim.simulate(sketch(blocks, wires, **DEFAULTS | solver), list(blocks))


def measure(blocks, wires, signal, stat, **solver):
    """One metric of a sketch, at the solver's own tolerances."""
    diagram = sketch(blocks, wires, **DEFAULTS | solver)
    diagram.metrics["it"] = {"signal": signal, "stat": stat}
    return blocksim.simulate(diagram).metrics["it"]


def ball(restitution=0.8, floor=0, **solver):
    """A ball that is thrown up at 15 m/s from 10 m above its floor, made from a reset Integrator."""
    blocks = {
        "g": ("Constant", {"value": -9.81}),
        "v": ("Integrator", {"initial": 15, "reset": "falling"}),
        "x": ("Integrator", {"initial": 10 + floor}),
        "gap": formula(f"x - {floor}", "x"),
        "bounce": ("Gain", {"gain": -restitution}),
    }
    return sketch(blocks, "g v x gap v.reset, v bounce v.reset_value", **solver)
