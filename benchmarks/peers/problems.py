"""The benchmark problems as diagrams, and their true answers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.linalg import expm

import blocksim

STEP = 0.01
BALL_END, KINETICS_END, LOOP_END = 19.0, 40.0, 2.0
OUTER_TIME, INNER_TIME = 0.05, 0.005


def _diagram(
    blocks: dict[str, tuple[str, dict[str, Any]]], wires: list[str], **solver: Any
) -> blocksim.Diagram:
    diagram = blocksim.Diagram(solver=solver | {"output_step": solver["stop_time"]})
    for name, (kind, params) in blocks.items():
        diagram.add(name, kind, params)
    for wire in wires:
        diagram.connect(*wire.split())
    diagram.log = ["x0.out"]
    return diagram


def van_der_pol() -> blocksim.Diagram:
    blocks: dict[str, tuple[str, dict[str, Any]]] = {
        "x0": ("Integrator", {"initial": 2}),
        "v": ("Integrator", {"initial": 0}),
        "one": ("Constant", {"value": 1}),
        "square": ("Product", {"operators": "**"}),
        "gap": ("Sum", {"signs": "+-"}),
        "damping": ("Product", {"operators": "**"}),
        "force": ("Sum", {"signs": "+-"}),
    }
    wires = "x0 square.in1,x0 square.in2,one gap.in1,square gap.in2,gap damping.in1,v damping.in2"
    wires += ",damping force.in1,x0 force.in2,force v,v x0"
    return _diagram(blocks, wires.split(","), method="rk4", step=STEP, stop_time=1)


def chain(masses: int = 100) -> blocksim.Diagram:
    blocks: dict[str, tuple[str, dict[str, Any]]] = {}
    wires = []
    for i in range(masses):
        near = [j for j in (i - 1, i + 1) if 0 <= j < masses]
        blocks |= {
            f"x{i}": ("Integrator", {"initial": float(i == 0)}),
            f"v{i}": ("Integrator", {"initial": 0}),
            f"stretch{i}": ("Sum", {"signs": "--" + "+" * len(near)}),
            f"spring{i}": ("Gain", {"gain": 10}),
            f"damper{i}": ("Gain", {"gain": 0.1}),
            f"cube{i}": ("Product", {"operators": "***"}),
            f"force{i}": ("Sum", {"signs": "+--"}),
        }
        wires += [f"x{j} stretch{i}.in{port}" for port, j in enumerate([i, i, *near], 1)]
        wires += [f"x{i} cube{i}.in{port}" for port in (1, 2, 3)]
        wires += [f"{part}{i} force{i}.in{port}" for port, part in enumerate(("spring", "damper", "cube"), 1)]
        wires += [f"stretch{i} spring{i}", f"v{i} damper{i}", f"force{i} v{i}", f"v{i} x{i}"]
    return _diagram(blocks, wires, method="rk4", step=STEP, stop_time=1)


def ball(tolerance: float) -> blocksim.Diagram:
    blocks: dict[str, tuple[str, dict[str, Any]]] = {
        "g": ("Constant", {"value": -9.81}),
        "v": ("Integrator", {"initial": 15, "reset": "falling"}),
        "x0": ("Integrator", {"initial": 10}),
        "bounce": ("Gain", {"gain": -0.8}),
    }
    wires = ["g v", "v x0", "x0 v.reset", "v bounce", "bounce v.reset_value"]
    return _diagram(blocks, wires, stop_time=BALL_END, rtol=tolerance, atol=tolerance)


def ball_answer() -> float:
    speed = math.sqrt(15**2 + 2 * 9.81 * 10)
    left = BALL_END - (15 + speed) / 9.81
    while left > 2 * (speed := 0.8 * speed) / 9.81:
        left -= 2 * speed / 9.81
    return speed * left - 9.81 * left**2 / 2


def kinetics(tolerance: float) -> blocksim.Diagram:
    rates = "[-0.04*y[0] + 1e4*y[1]*y[2], 0.04*y[0] - 1e4*y[1]*y[2] - 3e7*y[1]^2, 3e7*y[1]^2]"
    blocks: dict[str, tuple[str, dict[str, Any]]] = {
        "y": ("Integrator", {"initial": [1, 0, 0]}),
        "rates": ("Expression", {"inputs": ["y"], "expression": rates}),
        "x0": ("Selector", {}),
    }
    solver = {"method": "stiff", "stop_time": KINETICS_END, "rtol": tolerance, "atol": 1e-4 * tolerance}
    return _diagram(blocks, ["y rates", "rates y", "y x0"], **solver)


def kinetics_rates(y: Any) -> np.ndarray:
    back, fast = 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return np.array([back - 0.04 * y[0], 0.04 * y[0] - back - fast, fast])


def kinetics_answer() -> float:
    from scipy.integrate import solve_ivp

    found = solve_ivp(
        lambda t, y: kinetics_rates(y), (0, KINETICS_END), [1, 0, 0], "Radau", rtol=1e-12, atol=1e-15
    )
    return found.y[0, -1]


def loop(tolerance: float) -> blocksim.Diagram:
    """A PI position loop around a faster PI speed loop. Their hits never coincide."""
    blocks: dict[str, tuple[str, dict[str, Any]]] = {
        "demand": ("Constant", {}),
        "far": ("Sum", {"signs": "+-"}),
        "outer": ("PID", {"kp": 2, "ki": 1, "sample_time": OUTER_TIME}),
        "slow": ("Sum", {"signs": "+-"}),
        "inner": ("PID", {"kp": 4, "ki": 30, "sample_time": INNER_TIME, "sample_offset": INNER_TIME / 2}),
        "started": ("Step", {"time": INNER_TIME / 2}),
        "drive": ("Product", {}),
        "speed": ("TransferFunction", {"denominator": [0.2, 1]}),
        "x0": ("Integrator", {}),
    }
    wires = "demand far.in1,x0 far.in2,far outer,outer slow.in1,speed slow.in2,slow inner,inner drive.in1"
    wires += ",started drive.in2,drive speed,speed x0"
    return _diagram(blocks, wires.split(","), stop_time=LOOP_END, rtol=tolerance, atol=tolerance)


class SampledPI:
    """The same law in Python, for the peers and for the true answer."""

    def __init__(self, kp: float, ki: float, period: float) -> None:
        self._kp, self._rate, self._integral = kp, ki * period, 0.0

    def __call__(self, error: float) -> float:
        output = self._kp * error + self._integral
        self._integral += self._rate * error
        return output


def loop_answer() -> float:
    half = expm(np.array([[0, 1, 0], [0, -5, 5], [0, 0, 0]]) * INNER_TIME / 2)
    outer, inner = SampledPI(2, 1, OUTER_TIME), SampledPI(4, 30, INNER_TIME)
    state, wanted = np.zeros(3), 0.0
    for tick in range(round(2 * LOOP_END / INNER_TIME)):
        if tick % round(2 * OUTER_TIME / INNER_TIME) == 0:
            wanted = outer(1 - state[0])
        if tick % 2:
            state[2] = inner(wanted - state[1])
        state = half @ state
    return state[0]
