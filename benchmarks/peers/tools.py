"""Each tool's way to run a diagram of primitive blocks at a fixed step.

A runner takes a number of steps, and returns the final x0 and the seconds spent on the run alone.
"""

from __future__ import annotations

import contextlib
import ctypes
import io
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from problems import STEP

import blocksim

Runner = Callable[[int], tuple[float, float]]


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def _is_chain(diagram: blocksim.Diagram) -> bool:
    return len(diagram.graph) > 7


def _start(diagram: blocksim.Diagram) -> np.ndarray:
    return np.eye(200)[0] if _is_chain(diagram) else np.array([2.0, 0])


def _translated(diagram: blocksim.Diagram, makers: dict[str, Callable[..., Any]]) -> dict[str, Any]:
    return {
        name: makers[entry["type"]](*entry["params"].values())
        for name, entry in diagram.graph.nodes(data=True)
    }


def _links(diagram: blocksim.Diagram) -> Iterator[tuple[str, str, int]]:
    for wire in diagram.wires:
        target, _, port = wire.target.partition(".in")
        yield wire.source, target, int(port or 1) - 1


def by_blocksim(diagram: blocksim.Diagram) -> Runner:
    def run(steps: int) -> tuple[float, float]:
        diagram.solver |= {"stop_time": steps * STEP, "output_step": steps * STEP}
        result = blocksim.simulate(diagram)
        return result["x0"][-1], result.run_seconds

    return run


def by_c(diagram: blocksim.Diagram) -> Runner:
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("reference.c"), f"{folder}/reference.so"
        subprocess.run(["gcc", "-O2", "-shared", "-fPIC", "-o", library, source], check=True)
        function = getattr(ctypes.CDLL(library), "chain" if _is_chain(diagram) else "van_der_pol")
    function.argtypes = [ctypes.c_void_p, ctypes.c_double, ctypes.c_long]

    def run(steps: int) -> tuple[float, float]:
        x = _start(diagram)
        _, seconds = timed(lambda: function(x.ctypes.data, STEP, steps))
        return x[0], seconds

    return run


def by_scipy(diagram: blocksim.Diagram) -> Runner:
    from scipy.integrate import solve_ivp

    def rates(t: float, y: np.ndarray) -> Any:
        if len(y) == 2:
            return y[1], (1 - y[0] ** 2) * y[1] - y[0]
        x, v = y.reshape(2, -1)
        return np.concatenate([v, 10 * np.convolve(x, [1, -2, 1], "same") - 0.1 * v - x * x * x])

    def run(steps: int) -> tuple[float, float]:
        options = {"first_step": STEP, "max_step": STEP, "rtol": 1, "t_eval": [steps * STEP]}
        found, seconds = timed(lambda: solve_ivp(rates, (0, steps * STEP), _start(diagram), **options))
        return found.y[0, -1], seconds

    return run


def by_pathsim(diagram: blocksim.Diagram) -> Runner:
    from pathsim import Connection, Simulation, blocks, solvers

    makers = {"Integrator": blocks.Integrator, "Constant": blocks.Constant, "Gain": blocks.Amplifier}
    makers |= {"Sum": blocks.Adder, "Product": lambda _: blocks.Multiplier()}

    def run(steps: int) -> tuple[float, float]:
        made = _translated(diagram, makers)
        wires = [Connection(made[source], made[target][port]) for source, target, port in _links(diagram)]
        simulation = Simulation(list(made.values()), wires, dt=STEP, Solver=solvers.RK4, log=False)
        _, seconds = timed(lambda: simulation.run((steps - 0.5) * STEP))
        return float(made["x0"].outputs[0]), seconds

    return run


def by_jaxonomy(diagram: blocksim.Diagram) -> Runner:
    import jax
    import jaxonomy
    from jaxonomy import library

    jaxonomy.logging.set_log_level("ERROR")
    makers = {
        "Integrator": lambda start: library.Integrator(float(start)),
        "Constant": lambda value: library.Constant(float(value)),
        "Gain": lambda gain: library.Gain(float(gain)),
        "Sum": lambda signs: library.Adder(len(signs), operators=signs),
        "Product": lambda operators: library.Product(len(operators), operators=operators),
    }
    builder = jaxonomy.DiagramBuilder()
    made = {name: builder.add(block) for name, block in _translated(diagram, makers).items()}
    for source, target, port in _links(diagram):
        builder.connect(made[source].output_ports[0], made[target].input_ports[port])
    system = builder.build()
    context = system.create_context()
    options = jaxonomy.SimulatorOptions(ode_solver_method="rk4", max_minor_step_size=STEP, max_major_steps=10)

    # Compiled once for any end time, so that no timing includes its compiler.
    @jax.jit
    def final(end: Any) -> Any:
        return (
            jaxonomy.simulate(system, context, (0.0, end), options)
            .context[made["x0"].system_id]
            .continuous_state
        )

    final(STEP).block_until_ready()
    return lambda steps: timed(lambda: float(final(steps * STEP)))


def by_bdsim(diagram: blocksim.Diagram) -> Runner:
    import bdsim

    def run(steps: int) -> tuple[float, float]:
        with contextlib.redirect_stdout(io.StringIO()):
            runner = bdsim.BDSim(
                banner=False, toolboxes=False, sysargs=False, graphics=False, progress=False, quiet=True
            )
            sheet = runner.blockdiagram()
            makers = {"Integrator": lambda start: sheet.INTEGRATOR(x0=start), "Constant": sheet.CONSTANT}
            made = _translated(
                diagram, makers | {"Gain": sheet.GAIN, "Sum": sheet.SUM, "Product": sheet.PROD}
            )
            for source, target, port in _links(diagram):
                sheet.connect(made[source], made[target][port])
            sheet.compile()
            options = {"max_step": STEP, "solver_args": {"first_step": STEP, "rtol": 1}}
            found, seconds = timed(lambda: runner.run(sheet, T=steps * STEP, **options))
        return found.x[-1, 0], seconds

    return run


TOOLS = {
    "C": by_c,
    "blocksim": by_blocksim,
    "jaxonomy": by_jaxonomy,
    "SciPy": by_scipy,
    "PathSim": by_pathsim,
    "bdsim": by_bdsim,
}
